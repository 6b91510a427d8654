"""Which links fail together: each link, each node, or the groups that a table lists."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import Account, some
from driftline.ingest.networks._labels import node_positions
from driftline.ingest.networks._records import loose
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables import Table, read_table

EACH_FAILURE = ("links", "nodes")
"""The words that stand for a list of failures."""

_GROUP = ("group", "failure", "srlg", "scenario", "event", "risk group", "shared risk group", "case", "name")
_LINK = ("link", "links", "edge", "edges", "circuit")
_NODE = ("node", "nodes", "router", "site")
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("tail", "head"),
    ("from node", "to node"),
    ("a node", "b node"),
    ("node a", "node b"),
    ("init node", "term node"),
    ("source", "destination"),
    ("origin", "destination"),
    ("src", "dst"),
    ("start", "end"),
    ("node1", "node2"),
    ("a", "b"),
    ("u", "v"),
)
_LISTED = re.compile(r"\s*[;,|+]\s*")

Pair = frozenset[int]


class _Links:
    """The edges of a network, by the two nodes that they join."""

    def __init__(self, network: xr.Dataset) -> None:
        self.file = network.attrs.get("file", "the network")
        self.nodes = network["node"].values
        tail = node_positions(network, network["tail"].values).tolist()
        head = node_positions(network, network["head"].values).tolist()
        self.ends = list(zip(tail, head, strict=True))
        self.between: dict[Pair, list[int]] = defaultdict(list)
        self.at: dict[int, list[int]] = defaultdict(list)
        for edge, ends in enumerate(self.ends):
            if ends[0] != ends[1]:
                self.between[frozenset(ends)].append(edge)
                self.at[ends[0]].append(edge)
                self.at[ends[1]].append(edge)

    def name(self, edge: int) -> str:
        return " – ".join(self.nodes[end] for end in self.ends[edge])


def _dataset(failures: Iterable[tuple[str, Iterable[int]]]) -> xr.Dataset:
    listed = [(name, sorted(edges)) for name, edges in failures]
    return xr.Dataset(
        {
            "failed_edges": ("failure", np.array([len(edges) for _, edges in listed], np.int32)),
            "failed_edge": ("member", np.array([edge for _, edges in listed for edge in edges], np.int32)),
        },
        {"failure": np.array([name for name, _ in listed], dtype=object)},
    )


def each_failure(network: xr.Dataset, kind: str) -> xr.Dataset:
    """One failure for each pair of linked nodes ("links"), or for each node that has a link ("nodes").

    Failure after failure, `failed_edge` lists the edges, and `failed_edges` says how many each has.
    """
    links = _Links(network)
    if kind == "nodes":
        return _dataset((links.nodes[node], links.at[node]) for node in sorted(links.at))
    return _dataset((links.name(edges[0]), edges) for edges in links.between.values())


def edges_by_failure(failures: xr.Dataset) -> list[np.ndarray]:
    return np.split(failures["failed_edge"].values, np.cumsum(failures["failed_edges"].values)[:-1])


class _Index:
    """Finds a name's positions in several lists. An exact match in any is preferred to a loose one."""

    def __init__(self, *namings: np.ndarray) -> None:
        self._tiers: list[tuple[bool, dict[str, list[int]]]] = []
        for is_loose in (False, True):
            for names in namings:
                found = defaultdict(list)
                for position, name in enumerate(names):
                    found[loose(name) if is_loose else name].append(position)
                self._tiers.append((is_loose, dict(found)))

    def get(self, name: str) -> list[int]:
        for is_loose, found in self._tiers:
            if name and (positions := found.get(loose(name) if is_loose else name)):
                return positions
        return []

    def names_in(self, cell: str) -> list[str]:
        """A cell holds one name, or several with commas, semicolons, bars, plus signs or spaces between."""
        if self.get(cell):
            return [cell]
        parts = [part for part in _LISTED.split(cell) if part]
        words = cell.split()
        return words if len(parts) == 1 and all(map(self.get, words)) else parts


class _Rows:
    """Reads each row of a table of failures as the edges that it names."""

    def __init__(self, table: Table, network: xr.Dataset) -> None:
        self.table = table
        self.links = _Links(network)
        self.ids = network["link_id"].values
        self.by_id = _Index(self.ids)
        self.by_name = _Index(self.links.nodes, network["alias"].values)

    def failures(self, groups: np.ndarray | None, columns: Sequence[str | None]) -> dict[str, set[int]]:
        """The edges of each failure. `columns` are those of the two ends, the link ids and the nodes.

        Without `groups`, a failure is named after what its row names.
        """
        table = self.table
        cells = [table.text(column) if column else [""] * len(table) for column in columns]
        failures: dict[str, set[int]] = defaultdict(set)
        for row, (start, end, ids, nodes) in enumerate(zip(*cells, strict=True)):
            edges = self.at_nodes(row, nodes)
            if start or end:
                edges |= self.between_ends(row, start, end, ids)
                links = f"{start} – {end}"
            else:
                edges |= self.with_ids(row, ids)
                links = ids
            if not edges:
                raise InputError(
                    f"{table.where(row)}: no link fails; name a link or a linked node, or remove the row"
                )
            name = " + ".join(filter(None, (links, nodes))) if groups is None else groups[row]
            failures[name] |= edges
        return failures

    def _node(self, row: int, name: str) -> int:
        found = self.by_name.get(name)
        if len(found) != 1:
            problem = f"has several nodes named {name!r}" if found else f"has no node {name!r}"
            raise InputError(
                f"{self.table.where(row)}: {self.links.file} {problem}; its nodes are "
                f"{some(self.links.nodes)}; correct the name or remove the row"
            )
        return found[0]

    def at_nodes(self, row: int, cell: str) -> set[int]:
        nodes = [self._node(row, name) for name in self.by_name.names_in(cell)]
        return {edge for node in nodes for edge in self.links.at[node]}

    def between_ends(self, row: int, start: str, end: str, link: str) -> set[int]:
        if not (start and end):
            raise InputError(f"{self.table.where(row)}: one end of the link is empty; name both its nodes")
        edges = self.links.between.get(frozenset((self._node(row, start), self._node(row, end))))
        if not edges:
            raise InputError(
                f"{self.table.where(row)}: {self.links.file} has no link between {start!r} and {end!r}; "
                "correct the names or remove the row"
            )
        if (named := self.by_id.get(link)) and not set(named) & set(edges):
            raise InputError(
                f"{self.table.where(row)}: in {self.links.file} the link {link!r} is not between {start!r} "
                f"and {end!r}; correct the id or the nodes"
            )
        return set(edges)

    def with_ids(self, row: int, cell: str) -> set[int]:
        edges: set[int] = set()
        for name in self.by_id.names_in(cell):
            if not (named := self.by_id.get(name)):
                known = some(dict.fromkeys(filter(None, self.ids)))
                there = f"its ids are {known}" if known else "it gives its links no ids"
                raise InputError(
                    f"{self.table.where(row)}: {self.links.file} has no link {name!r} ({there}); correct the "
                    "id, or name the link's two nodes in columns source and target"
                )
            for edge in named:
                edges.update(self.links.between.get(frozenset(self.links.ends[edge]), ()))
        return edges


def _spellings(names: Iterable[str]) -> list[str]:
    return [f"{name}{ending}" for name in names for ending in ("", " id", " ids", " name")]


def _end_columns(table: Table) -> tuple[str, str] | tuple[None, None]:
    for first, second in _ENDS:
        start = table.find(*_spellings([first]))
        end = table.find(*_spellings([second]))
        if start and end:
            return start, end
    return None, None


def _group_column(table: Table, *used: str | None) -> str | None:
    """The column that names the failures. Any other column with repeated values is asked about."""
    if named := table.find(*_spellings(_GROUP)):
        return named
    repeating = [
        c for c in table.others(*used) if len(set(table.text(c))) < len(table) and any(table.text(c))
    ]
    if repeating:
        raise InputError(
            f"{table.name}: {repeating[0]!r} repeats its values, and may say which rows fail together; "
            "name it 'group' if so, and otherwise remove it"
        )
    return None


def _group_names(cells: np.ndarray, account: Account) -> np.ndarray:
    """Names that differ only in case and spacing are one group, under the first spelling."""
    first: dict[str, str] = {}
    names = np.array([first.setdefault(" ".join(cell.split()).casefold(), cell) for cell in cells], object)
    for cell, name in zip(cells[cells != names], names[cells != names], strict=True):
        account.guess(f"{cell!r} is the group {name!r}", "they differ only in case or spacing", "rename one")
    return names


def read_failures(path: str | Path, network: xr.Dataset, options: ReadOptions = DETECT) -> xr.Dataset:
    """The failures that a table lists, in the form of `each_failure`.

    A row names a link by its id or its two nodes, or a node. Rows of the same `group` fail together.
    """
    table = read_table(
        path, options, ("group", "failure", "srlg", "link", "link_id", "source", "from", "node")
    )
    start, end = _end_columns(table)
    link = table.find(*_spellings(_LINK))
    node = table.find(*_spellings(_NODE))
    if not (start or link or node):
        there = f"its columns are {table.listing}" if table.has_header else "it has no header row"
        raise InputError(
            f"{table.name} names no links or nodes ({there}); give it a column link_id, columns source and "
            "target, or a column node, and a column group for what fails together"
        )
    group = _group_column(table, start, end, link, node)
    roles = {group: "failure", start: "one end", end: "other end", link: "link id", node: "node"}
    account = table.account("a link or node that fails", roles)

    groups = _group_names(table.labels(group), account) if group else None
    failures = _Rows(table, network).failures(groups, (start, end, link, node))
    account.facts["failures"] = f"{len(failures):,}"
    if not group:
        account.guess("Each row is a failure of its own", "no column is named group", "add a column group")
    if start or link:
        account.facts["links"] = "a link takes out all links between its two nodes, in both directions"
    return _dataset(failures.items())
