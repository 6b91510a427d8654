"""The text exports of PTV Visum and of Emme, which hold several tables in one file."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account
from driftline.ingest.networks._columns import Columns, table_of
from driftline.ingest.networks._direction import FORWARD
from driftline.ingest.networks._ends import find_ends, no_ends, read_ends
from driftline.ingest.networks._links import ENDS, Format, graph_of, link_columns
from driftline.ingest.networks._measures import MEASURES
from driftline.ingest.networks._nodes import nodes_of_table
from driftline.ingest.networks._records import Ends, Entries, Graph, Link, Node, number
from driftline.ingest.networks._tables import Request
from driftline.ingest.tables import Table
from driftline.ingest.tables._cells import Spelling

Rows = list[tuple[int, list[str]]]

_VISUM_TABLES = {"STRECKE": "LINK", "KNOTEN": "NODE", "ANBINDUNG": "CONNECTOR"}
_EMME_NODE = ("centroid", "id", "x", "y")
_EMME_LINK = ("from", "to", "length", "modes", "type", "lanes", "vdf", "ul1", "ul2", "ul3")


def _table(file: str, header: list[str] | tuple[str, ...], rows: Rows) -> Table:
    columns = {name: [row[k] if k < len(row) else "" for _, row in rows] for k, name in enumerate(header)}
    return table_of(file, columns, [line for line, _ in rows], "line")


def _nodes(own: Table | None, ends: Ends, request: Request) -> list[Node]:
    """The nodes as the file's `own` table describes them, unless the user gave a file of nodes."""
    if own is None or request.node_file:
        return request.nodes(ends)
    return nodes_of_table(Columns(own), ends.names, request.links)


def _visum_tables(text: str, file: str, request: Request) -> dict[str, Table]:
    """Each table opens with a line such as `$LINK:NO;FROMNODENO;TONODENO`."""
    sections: dict[str, tuple[list[str], Rows]] = {}
    header: list[str] = []
    rows: Rows = []
    separator = ";"
    for line, content in enumerate(text.split("\n"), start=1):
        if content.startswith("$"):
            name, _, names = content[1:].partition(":")
            separator = "\t" if "\t" in names else ";"
            header = [name.strip() for name in names.split(separator)]
            rows = []
            sections[_VISUM_TABLES.get(name.upper(), name.upper())] = header, rows
        elif content.strip() and not content.startswith("*"):
            rows.append((line, content.split(separator)))
    tables = {}
    for name in sections.keys() & _VISUM_TABLES.values():
        header, rows = sections[name]
        if odd := [line for line, row in rows if len(row) != len(header)]:
            raise InputError(f"{file}, line {odd[0]}: expected {len(header)} fields; export the file again")
        if rows:
            tables[name] = replace(_table(file, header, rows), spelling=Spelling(request.reading.decimal))
    return tables


def from_visum(text: str, file: str, request: Request) -> Graph:
    """A `.net` file, or the `.att` file of the links."""
    tables = _visum_tables(text, file, request)
    if "LINK" not in tables:
        raise InputError(f"{file} holds no table of links; export the links, and give matrices as --demand")
    columns = link_columns(tables["LINK"], request.links)
    if (found := find_ends(columns, ENDS)) is None:
        raise no_ends(columns, ENDS)
    ends = read_ends(columns.table, *found)
    nodes = _nodes(tables.get("NODE"), ends, request)
    format = Format("Visum", ways=np.full(len(columns.table), FORWARD))
    graph = graph_of(columns, ends, nodes, format, request.links)
    return _with_connectors(graph, tables["CONNECTOR"], request) if "CONNECTOR" in tables else graph


def _with_connectors(graph: Graph, table: Table, request: Request) -> Graph:
    """Zones are numbered apart from nodes, so each becomes a node of its own, such as "zone 7"."""
    wanted = (("zoneno", "bezirknr", "beznr"), ("nodeno", "knotnr"), ("direction", "richtung"))
    found = [table.require(*names) for names in wanted]
    account = table.account("a connector", dict(zip(found, ("zone", "node", "direction"), strict=True)))
    account.guess("A connector carries as much as all the links at its node", "Visum gives it no capacity")
    at_node: dict[str, float] = {}
    for link in graph.links:
        for end in (link.source, link.target):
            at_node[end] = at_node.get(end, 0.0) + link.capacity
    zones, nodes, ways = map(table.labels, found)
    links = []
    for row, (zone, node, way) in enumerate(zip(zones, nodes, ways, strict=True)):
        link = Link(f"zone {zone}", node, at_node.get(node, 0.0), f"line {table.line(row)}")
        if node in at_node and set(way.upper()) & set("OQ"):  # Origin, or Quelle.
            links.append(link)
        if node in at_node and set(way.upper()) & set("DZ"):  # Destination, or Ziel.
            links.append(link._replace(source=node, target=link.source))
    is_open = request.links.centroids == "open"
    centroids = [Node(f"zone {zone}", transit=is_open, zone=zone) for zone in dict.fromkeys(zones)]
    filling = {"link_id": "", **dict.fromkeys(MEASURES, 0.0)}
    return replace(
        graph,
        nodes=[*(node._replace(terminal=False) for node in graph.nodes), *centroids],
        links=[*graph.links, *links],
        values={
            name: np.append(values, [filling[name]] * len(links)) for name, values in graph.values.items()
        },
        lane_factor=np.append(graph.lane_factor, np.ones(len(links))),
        rows=(graph.rows or 0) + len(table),
    )


def visum_demand(text: str, file: str) -> Entries:
    """A matrix in the format `$O`, with a line for each pair, or `$V`, with the zones and then every cell."""
    lines = [(line, content.split()) for line, content in enumerate(text.split("\n"), start=1)]
    kind = next(fields[0] for _, fields in lines if fields).partition(";")[0].upper()
    rows = [(line, fields) for line, fields in lines if fields and not fields[0].startswith("*")][1:]
    rows = list(takewhile(lambda row: not row[1][0].startswith("$"), rows))  # Up to the next section.
    if "M" in kind:
        rows = rows[1:]  # The first row holds the number of the mode.
    if not re.fullmatch(r"\$[OV][MR]*", kind) or len(rows) < 3:
        raise InputError(f"{file} holds no matrix in Visum's format $O or $V; export it as one, or as OMX")
    _period, (factor_line, factor_fields), *body = rows
    factor = number(factor_fields[0], f"{file}, line {factor_line}", "the factor")
    pairs = body if kind.startswith("$O") else _pairs_of_cells(body, file)
    entries = _entries(file, "Visum", pairs)
    entries.account.facts["factor"] = f"{factor:g}"
    return replace(entries, value=entries.value * factor)


def _pairs_of_cells(rows: Rows, file: str) -> Rows:
    """The format `$V` holds the number of zones, their names, and the cells row by row, on any lines."""
    cells = [(line, field) for line, fields in rows for field in fields]
    size = int(number(cells[0][1], file, "the number of zones"))
    if len(cells) != 1 + size + size**2:
        raise InputError(f"{file} does not hold the cells of {size:,} zones; export it again")
    zones = [field for _, field in cells[1 : size + 1]]
    values = cells[size + 1 :]
    return [(line, [zones[k // size], zones[k % size], cell]) for k, (line, cell) in enumerate(values)]


def _entries(file: str, format: str, pairs: Rows) -> Entries:
    if odd := [line for line, fields in pairs if len(fields) != 3]:
        raise InputError(f"{file}, line {odd[0]}: expected an origin, a destination and a demand; correct it")
    return Entries(
        file,
        Ends.of((fields[0] for _, fields in pairs), (fields[1] for _, fields in pairs)),
        np.array([number(fields[2], f"{file}, line {line}", "the demand") for line, fields in pairs]),
        lambda row: f"line {pairs[row][0]}",
        Account(file, "the demand of a pair", len(pairs), facts={"format": format}),
        between="zones",
    )


def _emme_sections(text: str, file: str) -> dict[str, Rows]:
    """The rows of nodes and links. `t` opens a section, `c` is a comment, and `a` or `a*` adds a row."""
    sections: dict[str, Rows] = {"nodes": [], "links": []}
    section = ""
    for line, content in enumerate(text.split("\n"), start=1):
        code, *fields = content.split() or ["c"]
        if code == "t" and fields:
            section = fields[0]
        elif code[0] != "c" and section in sections:
            if code not in ("a", "a*") or len(fields) < 2:
                raise InputError(f"{file}, line {line} adds no node or link; export the whole base network")
            if section == "nodes":
                fields.insert(0, "yes" if code == "a*" else "no")  # Whether it is a centroid.
            sections[section].append((line, fields))
    return sections


def from_emme(text: str, file: str, request: Request) -> Graph:
    """A base network's transaction file."""
    sections = _emme_sections(text, file)
    if not sections["links"]:
        raise InputError(f"{file} holds no links; give the base network, and matrices as --demand")
    columns = link_columns(_table(file, _EMME_LINK, sections["links"]), request.links)
    ends = read_ends(columns.table, columns.use("from", "source"), columns.use("to", "target"))
    node_table = _table(file, _EMME_NODE, sections["nodes"]) if sections["nodes"] else None
    format = Format("Emme", ways=np.full(len(columns.table), FORWARD))
    return graph_of(columns, ends, _nodes(node_table, ends, request), format, request.links)


def emme_demand(text: str, file: str) -> Entries:
    """A full matrix, whose lines read `origin destination: value destination: value`."""
    pairs: Rows = []
    matrices = re.findall(r"(?m)^a\s+matrix\s*=\s*\S+(?:\s+\S+\s+(?:default=)?([-\d.]+))?", text)
    if len(matrices) != 1 or number(matrices[0] or 0, file, "the default"):
        raise InputError(f"{file} holds no single matrix with a default of 0; export one, or export to OMX")
    for line, content in enumerate(text.split("\n"), start=1):
        origin, *rest = content.replace(":", " ").split() or ["c"]
        if origin[0] not in "acdt":  # Those letters begin commands and comments.
            pairs += [(line, [origin, *rest[k : k + 2]]) for k in range(0, len(rest), 2)]
    return _entries(file, "Emme", pairs)
