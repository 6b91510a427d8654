"""A network as a table: a row for each link, as GMNS and AequilibraE have it, or a matrix of capacities."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.account import some
from driftline.ingest.networks import _matrices, _nodes
from driftline.ingest.networks._columns import Columns
from driftline.ingest.networks._ends import END_NAMES, find_ends, no_ends, read_ends
from driftline.ingest.networks._links import CAPACITY, ENDS, Format, graph_of, link_columns
from driftline.ingest.networks._options import LinkOptions
from driftline.ingest.networks._records import Ends, Graph, Link, Node, loose
from driftline.ingest.networks._units import given_unit
from driftline.ingest.options import ReadOptions
from driftline.ingest.tables import name_key, read_table


@dataclass(frozen=True)
class Request:
    """All that the user gave with a network's file."""

    reading: ReadOptions
    links: LinkOptions
    node_file: Path | None
    config_file: Path | None
    nodes_lie_beside: bool = False
    """Whether the node file is the one found beside the links, which may belong to another network."""

    def nodes(self, ends: Ends) -> list[Node]:
        """The nodes that the links name, as the node file describes them if there is one."""
        if self.node_file:
            return _nodes.read_node_table(
                self.node_file, ends.names, self.reading, self.links, self.nodes_lie_beside
            )
        return [Node(name) for name in ends.names]


def format_by_columns(columns: Columns, otherwise: str) -> Format:
    """The convention that a table follows, told from the columns that mark it."""
    keys = set(map(name_key, columns.table.columns))
    if {"fromnodeid", "tonodeid"} <= keys:
        return Format("GMNS")
    if {"anode", "bnode"} <= keys and keys & {"capacityab", "direction", "modes"}:
        return Format("AequilibraE", {"length": "m"} if "distance" in keys else {})
    if keys & {"fromnodeno", "vonknotnr"}:
        return Format("Visum")
    if "permlanes" in keys:
        return Format("MATSim", {"length": "m", "speed": "m/s"})
    if "highway" in keys and keys & {"osmid", "oneway", "id"}:
        return Format("OpenStreetMap", {"length": "m", "speed": "km/h"})
    return Format(otherwise)


def read_links(path: Path, request: Request) -> Graph:
    table = read_table(path, request.reading, expect=(*END_NAMES, "capacity", "cap", "bandwidth"))
    columns = link_columns(table, request.links)
    if not request.links.columns and (matrix := _matrices.labelled_matrix(table)):
        return graph_of_matrix(matrix, request)
    found = find_ends(columns, ENDS)
    if found is None:
        raise no_ends(columns, ENDS)
    if not (columns.given or columns.matches(CAPACITY)) and table.find("demand", "trips"):
        raise InputError(f"{table.name} holds demands, not links; give it as --demand and the network here")
    ends = read_ends(table, *found)
    format = format_by_columns(columns, "table")
    if request.config_file:
        units, crs = _nodes.read_config(request.config_file, request.reading)
        format = replace(format, units=units, crs=crs)
    graph = graph_of(columns, ends, request.nodes(ends), format, request.links)
    return replace(graph, warnings=_likely_slips(graph, ends.names))


def graph_of_matrix(matrix: _matrices.Matrix, request: Request) -> Graph:
    """A link from each row to each column whose cell holds a capacity."""
    entries = matrix.entries(known=lambda name: False)
    two_way = request.links.direction == "two-way"
    names, start, end = entries.ends
    links = [
        Link(names[start[k]], names[end[k]], float(value), entries.place(k), two_way)
        for k, value in enumerate(entries.value)
    ]
    entries.account.guess("Each cell is the capacity of a link", "the file is a matrix, given as the network")
    unit = given_unit(request.links.capacity_unit, "--capacity-unit") or entries.unit
    return Graph(matrix.file, "matrix", request.nodes(entries.ends), links, unit, account=entries.account)


def _likely_slips(graph: Graph, names: np.ndarray) -> list[str]:
    """What is valid in a table of links, but more often a mistake."""
    warnings = []
    rows = pd.DataFrame([(link.source, link.target, link.capacity) for link in graph.links])
    rows = rows.assign(**graph.values)
    if (repeats := np.flatnonzero(rows.duplicated())).size:
        warnings.append(
            f"{len(repeats):,} rows of {graph.file} (the first is {graph.links[repeats[0]].place}) repeat an "
            "earlier row exactly. They count as parallel links; remove them if they are copies."
        )
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(loose(name.rstrip(".")), []).append(repr(name))
    if alike := [" and ".join(group) for group in spellings.values() if len(group) > 1]:
        warnings.append(
            f"{graph.file} has nodes spelt almost alike, which count as different: {some(alike)}."
        )
    return warnings
