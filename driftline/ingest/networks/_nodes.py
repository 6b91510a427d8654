"""What a file says about nodes: positions, names, zones and centroids. Also the files beside a network."""

import re
from collections import defaultdict
from collections.abc import Sequence
from math import isnan
from pathlib import Path

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.account import Account, some
from driftline.ingest.networks._columns import Columns, Role, name_of
from driftline.ingest.networks._direction import NO, YES
from driftline.ingest.networks._ends import whole_ids
from driftline.ingest.networks._options import LinkOptions
from driftline.ingest.networks._records import Ends, Node, loose
from driftline.ingest.networks._units import unit_name
from driftline.ingest.options import ReadOptions
from driftline.ingest.tables import read_table

NODE_ID = Role(
    "id", "node id", "nodeid node id no nr n i knoten noeud nodo osmid name", "node id no nr number"
)
_X = Role("x", "x", "longitude lon lng long x easting", "coord coordinate koord pos node")
_Y = Role("y", "y", "latitude lat y northing", "coord coordinate koord pos node")
_NAME = Role("name", "name", "name label", "node")
_ZONE = Role("zone", "zone", "zone taz bezirk zona", "id no nr number")
_CENTROID = Role("centroid", "whether it is a centroid", "centroid zone centroide", "is flag")
_TRANSIT = Role("transit", "whether routes may pass through it", "transit through thru", "is allow")
_TYPE = Role("type", "whether it is a centroid", "type kind", "node")

_LINK_WORDS = {"link": "node", "edge": "node", "arc": "node", "strecken": "knoten", "kanten": "knoten"}
_LINK_WORD = re.compile(rf"(?i)(?<![a-z])({'|'.join(_LINK_WORDS)})(?=s?(?![a-z]))")
_NEARLY_ALL = 0.9
_EARTH_METRES = 6_371_000.0


def _names_links(path: Path) -> bool:
    """Whether a file's name is that of a table of links, such as `link.csv` or `city_edges.xlsx`."""
    return _LINK_WORD.search(path.name.partition(".")[0]) is not None


def link_file_among(paths: Sequence[Path]) -> Path | None:
    """The table of links in a network's folder, if just one file is named so."""
    named = [path for path in paths if _names_links(path)]
    plain = [path for path in named if _LINK_WORD.fullmatch(path.name.partition(".")[0].removesuffix("s"))]
    found = plain or named
    return found[0] if len(found) == 1 else None


def _beside(path: Path, names: Sequence[str]) -> Path | None:
    wanted = [name.lower() + packing for name in names for packing in ("", ".gz")]
    there = {file.name.lower(): file for file in path.parent.iterdir()} if path.parent.is_dir() else {}
    return next((there[name] for name in wanted if name in there and there[name].is_file()), None)


def node_file_beside(path: Path) -> Path | None:
    """Find the file of nodes that goes with a file of links, by its name.

    That is `node.csv` for `link.csv`, `city_nodes.csv` for `city_edges.csv`, and `X_node.tntp` for
    `X_net.tntp`, in any case and gzipped or not.

    Args:
        path: The file of links.

    Returns:
        The file of nodes in the same folder, or None if there is none.

    Example:
        >>> from pathlib import Path
        >>> Path("node.csv").touch()
        >>> node_file_beside(Path("link.csv")).name
        'node.csv'
    """
    if tntp := re.fullmatch(r"(.*)_net(\.tntp|\.txt)(\.gz)?", path.name, re.IGNORECASE):
        return _beside(path, [f"{tntp[1]}_{word}{tntp[2]}" for word in ("node", "nodes")])
    if not _names_links(path):
        return None
    name = _LINK_WORD.sub(lambda word: _LINK_WORDS[word[1].lower()], path.name.removesuffix(".gz"), count=1)
    stem = name.partition(".")[0]
    is_document = re.search(r"(?i)\.(geojson|json|tntp|xml|graphml|gml|shp)$", name)
    return _beside(path, [f"{stem}.csv"] if is_document else [name, f"{stem}.csv"])


def config_file_beside(path: Path) -> Path | None:
    """The `config.csv` in which GMNS states the units of `link.csv`."""
    return _beside(path, ["config.csv"]) if path.name.lower().startswith("link.") else None


def read_config(path: Path, options: ReadOptions) -> tuple[dict[str, str], str]:
    """The units of lengths and speeds, and the coordinate system, from a GMNS `config.csv`."""
    try:
        table = read_table(path, options, expect=("dataset name", "long length", "speed", "crs"))
    except InputError:
        return {}, ""  # Another program's file of this name.
    meanings = {"long length": "unit of length", "speed": "unit of speed", "crs": "coordinate system"}
    found = {name: table.find(name) for name in meanings}
    table.account("the settings of a network", {found[name]: meanings[name] for name in meanings})
    length, speed, crs = (table.text(column)[0] if column else "" for column in found.values())
    return {"length": unit_name(length), "speed": unit_name(speed)}, crs


def _coordinates(columns: Columns, role: Role) -> np.ndarray:
    """Positions only place nodes in a drawing, so an unreadable one counts as absent."""
    if (column := columns.take(role)) is None:
        return np.full(len(columns.table), np.nan)
    try:
        return columns.table.numbers(column, missing="nan")
    except InputError:
        return columns.readable_numbers(column)


def _flags(columns: Columns, column: str | None, words: frozenset[str]) -> np.ndarray:
    return np.zeros(len(columns.table), bool) if column is None else columns.holds(column, words)


def _centroids(columns: Columns) -> np.ndarray:
    def is_flag(column: str) -> bool:
        return name_of(column).key != "zone" and columns.values(column) <= YES | NO

    def centroid_words(column: str) -> frozenset[str]:
        return frozenset(v for v in columns.values(column) if "centroid" in v or v in ("zone", "taz"))

    if flag := columns.take(_CENTROID, is_flag):
        return _flags(columns, flag, YES)
    kind = columns.take(_TYPE, lambda column: bool(centroid_words(column)))
    return _flags(columns, kind, centroid_words(kind) if kind else frozenset())


def _terminals(names: np.ndarray, zones: np.ndarray, centroid: np.ndarray) -> np.ndarray:
    """For each zone, the node that stands for it: its centroid, its only node, or the node of its number."""
    members = defaultdict(list)
    for node, zone in enumerate(zones):
        if zone:
            members[zone].append(node)
    terminal = np.zeros(len(names), bool)
    for zone, nodes in members.items():
        nodes = [node for node in nodes if centroid[node]] or nodes
        if len(nodes) > 1:
            nodes = [node for node in nodes if loose(names[node]) == loose(zone)]
        if len(nodes) == 1:
            terminal[nodes[0]] = True
    return terminal


def _with_strays(names: np.ndarray, zones: np.ndarray) -> np.ndarray:
    """If nearly every zone holds the node of its own number, each such node is put in that zone.

    Zones that were assigned by position miss a node that lies just outside its own.
    """
    listed = set(zones) - {""}
    if np.count_nonzero(names == zones) < _NEARLY_ALL * len(listed):
        return zones
    return np.where([name in listed for name in names], names, zones)


def _zones(columns: Columns, names: np.ndarray, centroid: np.ndarray) -> np.ndarray:
    """The zone of each node, or "". A centroid without one is a zone of its own name."""
    column = columns.take(_ZONE)
    zones = whole_ids(columns.table.text(column)) if column else np.full(len(columns.table), "", object)
    zones = np.where(centroid & (zones == ""), names, zones)
    if np.count_nonzero(zones == "0") > 1:  # Many programs write 0 for no zone.
        zones[zones == "0"] = ""
    return zones if centroid.any() else _with_strays(names, zones)


def described_nodes(
    columns: Columns, names: np.ndarray, notes: Account, options: LinkOptions, others: bool = False
) -> list[Node]:
    """The nodes of a table with a row for each of `names`. `others` says that the network has more nodes."""
    table = columns.table
    x = _coordinates(columns, _X)
    y = _coordinates(columns, _Y)
    name_column = columns.take(_NAME)
    aliases = table.text(name_column) if name_column else np.full(len(table), "", object)
    centroid = _centroids(columns)
    zones = _zones(columns, names, centroid)
    terminal = _terminals(names, zones, centroid)

    closed = _flags(columns, columns.take(_TRANSIT), NO)
    if options.centroids == "closed":
        closed |= centroid | terminal
    elif options.centroids is None and centroid.any() and (others or not centroid.all()):
        closed |= centroid
        notes.facts["centroids"] = f"{centroid.sum():,}, closed to through traffic"
    elif options.centroids is None and terminal.any():
        evidence = "every node is a centroid" if centroid.all() else "none is marked as a centroid"
        notes.guess("Routes may pass through the nodes of zones", evidence, "--centroids closed")
    if terminal.sum() < 2:  # Without two zones, demand runs between the ordinary nodes.
        terminal |= zones == ""
    described = (names, x.tolist(), y.tolist(), aliases, (~closed).tolist(), terminal.tolist(), zones)
    return list(map(Node, *described))


def read_node_table(
    path: Path, linked: np.ndarray, reading: ReadOptions, options: LinkOptions, optional: bool
) -> list[Node]:
    """The nodes that the links name, and the nodes of zones, as a node file describes them."""
    table = read_table(path, reading, expect=("node id", "x coord", "y coord", "zone id", "id", "x", "y"))
    return nodes_of_table(Columns(table), linked, options, optional)


def _likeliest_ids(columns: Columns, linked: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The column that names the most linked nodes, and its names spelt as the links spell them."""
    spelt = {loose(name): name for name in linked} | {name: name for name in linked}

    def names_in(column: str) -> list[str]:
        written = whole_ids(columns.table.text(column))
        return [spelt.get(name) or spelt.get(loose(name), name) for name in written]

    is_linked = set(linked)
    candidates = [*columns.matches(NODE_ID), *columns.matches(_NAME), columns.table.columns[0]]
    shared = {column: len(is_linked.intersection(names_in(column))) for column in candidates}
    best = max(shared, key=lambda column: shared[column])
    return (best, np.array(names_in(best), object)) if shared[best] else None


def _pass_over(columns: Columns, linked: np.ndarray, optional: bool) -> None:
    """A table that lists none of the linked nodes is left unused if it is `optional`, and else refused."""
    if not optional:
        raise InputError(
            f"{columns.table.name} has no column of ids with nodes such as {some(linked, 3)}; give --nodes "
            "the file that belongs to the links"
        )
    evidence = f"no column of ids holds nodes such as {some(linked, 3)}"
    columns.notes.guess("This file is not used", evidence, "--nodes")
    columns.account("a node")


def nodes_of_table(
    columns: Columns, linked: np.ndarray, options: LinkOptions, optional: bool = True
) -> list[Node]:
    """The `linked` nodes and the nodes of zones, as a table of nodes describes them."""
    table = columns.table
    if (found := _likeliest_ids(columns, linked)) is None:
        _pass_over(columns, linked, optional)
        return [Node(name) for name in linked]
    identifier, names = found
    table.labels(columns.use(identifier, NODE_ID.meaning))  # It refuses an empty cell.
    if (again := pd.Index(names).duplicated()).any():
        row = int(again.argmax())
        raise InputError(f"{table.where(row)}: the node {names[row]!r} is listed twice; remove one row")

    is_linked = set(linked)
    listed = set(names)
    unlisted = [name for name in linked if name not in listed]
    described = described_nodes(columns, names, columns.notes, options, others=bool(unlisted))
    nodes = [node for node in described if node.label in is_linked or (node.zone and node.terminal)]
    if len(nodes) < len(described):
        columns.notes.left_out["node with no link"] = len(described) - len(nodes)
    if unlisted:
        columns.notes.guess(f"The nodes {some(unlisted)} are ordinary ones", "this file does not list them")
    columns.account("a node")
    has_zones = any(node.zone for node in nodes)
    return [*nodes, *(Node(name, terminal=not has_zones) for name in unlisted)]


def _metres_in_unit(crs: str) -> float | None:
    """The metres in one unit of a projected system. None for degrees, and NaN if the system is unknown."""
    if re.fullmatch(r"(?i)(epsg:?)?\s*4326|wgs\s*84", crs):
        return None
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
    except pyproj.exceptions.CRSError:
        return np.nan
    return None if system.is_geographic else system.axis_info[0].unit_conversion_factor


def straight_metres(nodes: list[Node], ends: Ends, crs: str) -> np.ndarray:
    """The distance between the ends of each link; NaN where positions or their units are unknown."""
    unknown = np.full(len(ends.start), np.nan)
    placed = {node.label: (node.x, node.y) for node in nodes if not isnan(node.x)}
    if not placed:
        return unknown
    points = np.array([placed.get(name, (np.nan, np.nan)) for name in ends.names])
    # Whole numbers are those of a sketch, and not degrees.
    seem_degrees = not (np.abs(points) > (180, 90)).any() and (points % 1 > 0).mean() > _NEARLY_ALL
    if not crs and not seem_degrees:
        return unknown
    step = points[ends.end] - points[ends.start]
    if crs and (metres := _metres_in_unit(crs)) is not None:
        return np.hypot(*step.T) * metres
    # Over the length of a link, the earth is as good as flat.
    east = step[:, 0] * np.cos(np.radians(points[ends.start, 1]))
    return np.radians(np.hypot(east, step[:, 1])) * _EARTH_METRES
