"""Finding the origins and destinations of a demand among the nodes and zones of a network."""

from collections import Counter
from collections.abc import Iterable
from functools import cache

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import some
from driftline.ingest.networks._records import Entries, loose


class Naming:
    """One way to name nodes. A name that two nodes have finds neither."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact = self._unambiguous(self.names)
        self._relaxed: dict[str, int] | None = None

    @staticmethod
    def _unambiguous(names: list[str]) -> dict[str, int]:
        counts = Counter(names)
        return {name: index for index, name in enumerate(names) if name and counts[name] == 1}

    def position(self, name: str) -> int:
        if name in self._exact or not self._exact:
            return self._exact.get(name, -1)
        if self._relaxed is None:
            self._relaxed = self._unambiguous([loose(name) for name in self.names])
        return self._relaxed.get(loose(name), -1)

    def positions(self, names: np.ndarray) -> np.ndarray:
        """Each name's node, or -1."""
        return np.array([self.position(str(name)) for name in names], np.int32)


def _fewest_unknown(*found: np.ndarray) -> np.ndarray:
    return min(found, key=lambda positions: np.count_nonzero(positions < 0))


class Places:
    """The nodes of a network by label, alias or zone. One naming serves a whole file: they never mix."""

    def __init__(self, network: xr.Dataset) -> None:
        self.file = network.attrs["file"]
        self.nodes = network["node"].values
        terminal = network["terminal"].values
        self.zones = network["zone"].values if "zone" in network else np.full(len(self.nodes), "", object)
        self.has_zones = any(self.zones)
        self._labels = Naming(self.nodes)
        self._aliases = Naming(network["alias"].values)
        self._zones = Naming(np.where(terminal, self.zones, ""))
        self.terminals = (self.zones if self.has_zones else self.nodes)[terminal]
        """The names of the zones, or of the nodes where there are none."""
        self.has = cache(self._has)  # Each file of a long series asks for the same names.

    def _has(self, name: str) -> bool:
        return any(naming.position(name) >= 0 for naming in (self._labels, self._aliases, self._zones))

    def of_zones(self, names: np.ndarray) -> np.ndarray:
        """The node of each zone of a trip file, or -1."""
        return _fewest_unknown(*(n.positions(names) for n in (self._zones, self._labels, self._aliases)))

    def of_entries(self, entries: Entries, between: str | None) -> tuple[np.ndarray, np.ndarray]:
        """The node of each row's origin and destination. `between` is the value of --demand-between."""
        names, start, end = entries.ends
        used = np.zeros(len(names), bool)
        used[start] = used[end] = True
        positions = np.full(len(names), -1, np.int32)
        positions[used] = self._chosen(entries, names[used], between)
        if (unknown := used & (positions < 0)).any():
            row = int((unknown[start] | unknown[end]).argmax())
            raise InputError(
                f"{entries.file}, {entries.place(row)}: unknown node {some(map(repr, names[unknown]))}; the "
                f"nodes of {self.file} are {some(self.nodes)}{self._about_zones(entries)}; correct the name "
                "or remove the row"
            )
        return positions[start], positions[end]

    def _about_zones(self, entries: Entries) -> str:
        if self.has_zones:
            return f", and its zones are {some(filter(None, self.terminals))}"
        return " (--nodes names a file that gives nodes their zones)" if entries.between == "zones" else ""

    def _chosen(self, entries: Entries, names: np.ndarray, between: str | None) -> np.ndarray:
        """The node of each name, by the one naming that suits the file."""
        as_nodes = self._labels.positions(names)
        if entries.between == "positions":
            return _fewest_unknown(self._aliases.positions(names), as_nodes)
        if (as_nodes < 0).any():
            as_nodes = _fewest_unknown(as_nodes, self._aliases.positions(names))
        if between == "zones" and not self.has_zones:
            raise InputError(
                f"--demand-between zones: {self.file} has no zones; name its node file with --nodes"
            )
        if not self.has_zones or (between or entries.between) == "nodes":
            return as_nodes
        return self._zones_or_nodes(entries, names, as_nodes, between)

    def _zones_or_nodes(
        self, entries: Entries, names: np.ndarray, as_nodes: np.ndarray, between: str | None
    ) -> np.ndarray:
        """For a network with zones, when neither the user nor the file says that the names are nodes."""
        as_zones = self._zones.positions(names)
        no_zones = names[as_zones < 0]
        all_are_nodes = (as_nodes >= 0).all()
        said_to_be_zones = "zones" in (between, entries.between)
        if said_to_be_zones or not all_are_nodes:
            self._refuse_spread_zones(entries, no_zones)
        readings_differ = ((as_zones >= 0) & (as_zones != as_nodes)).any()
        if not readings_differ and not between:
            return as_nodes
        if all_are_nodes and not said_to_be_zones:
            if len(no_zones):
                return as_nodes
            raise InputError(
                f"{entries.file}: {some(names, 3)} are both zones and other nodes of {self.file}; give "
                "--demand-between zones or --demand-between nodes"
            )
        if all_are_nodes and len(no_zones):
            raise InputError(
                f"{entries.file}: {self.file} has no zone {some(map(repr, no_zones))}; give it a "
                "node in the node file or, if the demand is between nodes, give --demand-between nodes"
            )
        if not between:
            entries.account.guess(
                "Origins and destinations are zones, each at its node in the node file",
                "the network has zones of these names",
                "--demand-between nodes",
            )
        return _fewest_unknown(as_zones, as_nodes)

    def _refuse_spread_zones(self, entries: Entries, unplaced: np.ndarray) -> None:
        for name in unplaced:
            if len(nodes := self.nodes[self.zones == name]):
                raise InputError(
                    f"{entries.file}: the zone {name!r} has several nodes ({some(nodes)}) and no one "
                    "centroid; set node_type to centroid for one of them in the node file or, if the "
                    "demand is between nodes, give --demand-between nodes"
                )
