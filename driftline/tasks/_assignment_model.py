"""Turning stored links, trips and flows into the problems of `methods.assignment`, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.networks import node_positions, some
from driftline.methods.assignment import Flows, Problem, Roads

LINK_VALUES = ("capacity", "free_flow_time", "bpr_b", "bpr_power", "length", "toll")
CLASS_VALUES = ("car_equivalent", "toll_weight", "distance_weight")
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Costs:
    """How routes are chosen. The first three have one number for each class."""

    car_equivalent: tuple[float, ...]
    toll_weight: tuple[float, ...]
    distance_weight: tuple[float, ...]
    system_optimum: bool

    @classmethod
    def asked(cls, classes: np.ndarray, options: Mapping[str, Any]) -> "Costs":
        """From the options of `assign-traffic`."""
        return cls(
            _by_class(classes, options, "car_equivalents", 1.0),
            _by_class(classes, options, "class_toll_weights", options["toll_weight"]),
            _by_class(classes, options, "class_distance_weights", options["distance_weight"]),
            options["system_optimum"],
        )

    @classmethod
    def stored(cls, windows: xr.Dataset) -> "Costs":
        equivalent, toll, distance = (tuple(windows[name].values.tolist()) for name in CLASS_VALUES)
        return cls(equivalent, toll, distance, windows.attrs["system_optimum"])


def class_numbers(words: Sequence[str]) -> dict[str, float]:
    """The choices of an option such as `truck=2.5,bus=3`, with the classes in lower case."""
    numbers = {}
    for word in words:
        name, _, text = word.rpartition("=")
        try:
            number = float(text)
        except ValueError:
            number = np.nan
        if not (name.strip() and 0 <= number < 1e12):
            raise ValueError(f"{word!r} gives no class a number of zero or more; write it as in truck=2.5")
        numbers[name.strip().casefold()] = number
    return numbers


def _by_class(
    classes: np.ndarray, options: Mapping[str, Any], name: str, otherwise: float
) -> tuple[float, ...]:
    given = class_numbers(options[name])
    if unknown := given.keys() - {own.casefold() for own in classes}:
        raise InputError(
            f"--{name.replace('_', '-')} names {min(unknown)!r}, but the demand's classes are "
            f"{some(map(repr, classes))}; use those, and give --add-classes if each file is a class"
        )
    return tuple(given.get(own.casefold(), float(otherwise)) for own in classes)


class Model:
    """A network's links, after the `changes` of a scenario if there are any.

    The links are the network's and then the added ones. `roads` has only those that are open.
    """

    def __init__(self, links: xr.Dataset, costs: Costs, changes: Arrays | None = None) -> None:
        self.costs = costs
        self._transit = links["transit"].values
        absent = np.full(links.sizes["edge"], np.nan)
        self.values = {name: links[name].values if name in links else absent for name in LINK_VALUES}
        self.values |= {end: node_positions(links, links[end].values) for end in ("tail", "head")}
        self.changed = np.zeros(0, int)
        """The link of each change."""
        if changes is not None:
            self._apply(links, changes)
        self.is_open = self.values["capacity"] != 0

    def _apply(self, links: xr.Dataset, changes: Arrays) -> None:
        edges = links.sizes["edge"]
        if (changes["edge_index"] >= edges).any():
            raise InputError("a change is to a link that the network lacks")
        added = changes["edge_index"] < 0
        self.changed = np.where(added, edges + added.cumsum() - 1, changes["edge_index"])
        for name, old in self.values.items():
            new = changes[name] if name in LINK_VALUES else node_positions(links, changes[name])
            self.values[name] = np.concatenate([old, new[added]])
            self.values[name][self.changed] = new

    def _open(self, name: str) -> np.ndarray:
        return self.values[name][self.is_open]

    @cached_property
    def roads(self) -> Roads:
        names = ("tail", "head", "free_flow_time", "capacity", "bpr_b", "bpr_power")
        tail, head, time, capacity, b, power = map(self._open, names)
        return Roads(tail, head, time, capacity, b, power, self._transit)

    @cached_property
    def fixed_cost(self) -> np.ndarray:
        """By class and open link. A link with no toll is free."""
        toll, length = (np.nan_to_num(self._open(name)) for name in ("toll", "length"))
        return np.outer(self.costs.toll_weight, toll) + np.outer(self.costs.distance_weight, length)

    def problem(self, entries: Arrays) -> tuple[Problem, float]:
        """The problem of one window's entries, and the trips that closed links cut off from it."""
        origin = entries["origin_index"]
        destination = entries["destination_index"]
        trips = entries["demand"]
        routed = np.ones(trips.size, bool) if self.is_open.all() else self.roads.connects(origin, destination)
        problem = Problem(
            self.roads,
            origin,
            destination,
            trips * routed,
            user_class=entries["class_index"],
            car_equivalents=self.costs.car_equivalent,
            fixed_cost=self.fixed_cost,
            system_optimum=self.costs.system_optimum,
        )
        return problem, float(trips[~routed].sum())

    def on_all_links(self, values: np.ndarray, closed: float) -> np.ndarray:
        """Values by open link, along their last axis, with `closed` put in for the others."""
        spread = np.full((*values.shape[:-1], self.is_open.size), closed)
        spread[..., self.is_open] = values
        return spread

    def flat(self, flows: Flows) -> dict[str, np.ndarray]:
        """The flows as they are stored."""
        counts = np.diff(flows.first)
        return {
            "class_index": np.repeat(flows.user_class.astype(np.int16), counts),
            "origin_index": np.repeat(flows.origin.astype(np.int32), counts),
            "edge_index": np.flatnonzero(self.is_open).astype(np.int32)[flows.edge],
            "flow_vehicles": flows.vehicles,
        }

    def flows(self, flat: Arrays) -> Flows:
        """Stored flows, without any on closed links."""
        user_class = flat["class_index"].astype(np.int64)
        origin = flat["origin_index"].astype(np.int64)
        # A run of flows begins wherever the origin or the class changes.
        first = np.flatnonzero(np.diff(origin, prepend=-1) | np.diff(user_class, prepend=-1))
        flows = Flows(
            origin[first],
            user_class[first],
            np.append(first, origin.size),
            flat["edge_index"],
            flat["flow_vehicles"],
        )
        flows.require_on(self.is_open.size)
        if self.is_open.all():
            return flows
        position_among_open = np.where(self.is_open, self.is_open.cumsum() - 1, -1)
        return flows.renumbered(position_among_open)


class Runs:
    """Variables along one dimension, read as consecutive runs of given lengths: one for each window."""

    _BLOCK = 2**21
    """Values read at once, so that many short runs cost few reads."""

    def __init__(self, dataset: xr.Dataset, dimension: str, counts: np.ndarray) -> None:
        self._variables = {str(n): v for n, v in dataset.variables.items() if v.dims == (dimension,)}
        self._cuts = np.concatenate([[0], np.ravel(counts).cumsum()])
        if self._cuts[-1] != dataset.sizes[dimension] or (np.diff(self._cuts) < 0).any():
            raise InputError(f"the counts of the windows do not add up to the stored {dimension} values")
        self._held = range(0)
        self._block: Arrays = {name: variable[:0].values for name, variable in self._variables.items()}

    def __getitem__(self, index: int) -> dict[str, np.ndarray]:
        first, stop = self._cuts[index : index + 2]
        if first < self._held.start or stop > self._held.stop:
            self._held = range(first, max(stop, first + self._BLOCK))
            self._block = {
                n: v[self._held.start : self._held.stop].values for n, v in self._variables.items()
            }
        own = slice(first - self._held.start, stop - self._held.start)
        return {name: values[own] for name, values in self._block.items()}


def changes_by_scenario(changes: xr.Dataset) -> dict[str, dict[str, np.ndarray]]:
    """What `Model` needs of each scenario's changes."""
    columns = {name: changes[name].values for name in ("edge_index", "tail", "head", *LINK_VALUES)}
    names = changes["scenario"].values
    rows = {name: np.flatnonzero(names == name) for name in dict.fromkeys(names)}
    return {name: {key: values[own] for key, values in columns.items()} for name, own in rows.items()}
