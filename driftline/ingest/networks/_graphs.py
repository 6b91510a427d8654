"""Graphs with attributes on nodes and edges: GraphML, GML, MATSim, node-link JSON and a GeoJSON of lines."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from driftline.errors import InputError
from driftline.ingest.networks import _direction
from driftline.ingest.networks._columns import Columns, table_of_records, text_of
from driftline.ingest.networks._direction import BOTH, FORWARD
from driftline.ingest.networks._ends import find_ends, read_ends
from driftline.ingest.networks._links import ENDS, graph_of, link_columns
from driftline.ingest.networks._nodes import NODE_ID, described_nodes
from driftline.ingest.networks._records import Ends, Graph, Node, labels
from driftline.ingest.networks._tables import Request, format_by_columns

Attributes = Mapping[str, object]
Point = tuple[float, float]


class Edge(NamedTuple):
    source: str
    target: str
    two_way: bool | None
    """None where the file does not say."""
    attributes: Attributes


def _nodes(
    file: str, raw: Sequence[tuple[str, Attributes]], links: Columns, request: Request
) -> dict[str, Node]:
    """By id. Nodes go by their `label` attribute if that tells them all apart, and else by their id."""
    keys = [key for key, _ in raw]
    if len(set(keys)) < len(keys):
        raise InputError(f"{file}: two nodes have the same id; give each its own")
    columns = Columns(table_of_records(file, [attributes for _, attributes in raw], "node"))
    label = columns.table.find("label")
    names = columns.table.text(columns.use(label, "name")).tolist() if label else []
    by_name = bool(names) and all(names) and len(set(names)) == len(names)
    nodes = described_nodes(columns, labels(names if by_name else keys), links.notes, request.links)
    if names:
        aliases = keys if by_name else names
        nodes = [node._replace(alias=alias) for node, alias in zip(nodes, aliases, strict=True)]
    if columns.notes.roles:
        links.notes.facts["attributes of nodes used"] = ", ".join(columns.notes.roles)
    return dict(zip(keys, nodes, strict=True))


def _two_way_unless_twinned(columns: Columns, ends: Ends, request: Request, evidence: str) -> np.ndarray:
    """The ways of links in a format that gives them no direction."""
    ways = np.full(len(ends.start), BOTH)
    if request.links.direction or _direction.has_column(columns, ends):
        return ways
    twinned = _direction.listed_both_ways(ends, ways == BOTH, columns.notes, least=_direction.MOSTLY_TWINNED)
    if not twinned.any():
        columns.notes.guess("Each link is two-way", evidence, "--direction one-way")
    return np.where(twinned, FORWARD, ways)


def _refuse_lost_direction(columns: Columns, ends: Ends, edges: list[Edge]) -> None:
    """An undirected graph keeps no order of an edge's ends, so it cannot say which way is the one way."""
    ways = _direction.stated_ways(Columns(columns.table), ends)
    undirected = np.array([edge.two_way is True for edge in edges])
    if (lost := undirected & np.isin(ways, (FORWARD, _direction.BACKWARD))).any():
        raise InputError(
            f"{columns.table.where(int(lost.argmax()))} is marked as one-way in an undirected graph; save a "
            "directed graph, or give --direction two-way"
        )


def _ends_of(edges: list[Edge], nodes: Mapping[str, Node], file: str) -> Ends:
    """The ends of the edges, by their nodes' labels in place of their ids."""
    for count, edge in enumerate(edges, start=1):
        if unknown := [end for end in (edge.source, edge.target) if end not in nodes]:
            raise InputError(
                f"{file}, edge {count}: there is no node with the id {unknown[0]!r}; add it or drop the edge"
            )
    sources = (nodes[edge.source].label for edge in edges)
    targets = (nodes[edge.target].label for edge in edges)
    return Ends.of(sources, targets)


def _graph(
    file: str, name: str, raw_nodes: Sequence[tuple[str, Attributes]], edges: list[Edge], request: Request
) -> Graph:
    if not edges:
        raise InputError(f"{file} holds no links; give a network with at least one")
    columns = link_columns(table_of_records(file, [edge.attributes for edge in edges], "edge"), request.links)
    nodes = _nodes(file, raw_nodes, columns, request)
    ends = _ends_of(edges, nodes, file)
    if edges[0].two_way is None:
        ways = _two_way_unless_twinned(columns, ends, request, "the file does not say that it is directed")
    else:
        ways = np.array([BOTH if edge.two_way else FORWARD for edge in edges])
    if any(edge.two_way for edge in edges) and not (request.links.direction or request.links.columns):
        _refuse_lost_direction(columns, ends, edges)
    format = replace(format_by_columns(columns, name), ways=ways)
    described = request.nodes(ends) if request.node_file else list(nodes.values())
    return replace(graph_of(columns, ends, described, format, request.links), format=name)


def from_matsim(root: Element, file: str, request: Request) -> Graph:
    """MATSim's network.xml. Its capacities are those of whole links, for the span `capperiod`."""
    period = root.findall("links")[0].get("capperiod", "01:00:00")
    span = re.fullmatch(r"(\d{1,3}):(\d\d)(?::00)?", period)
    minutes = 60 * int(span[1]) + int(span[2]) if span else 0
    if not minutes:
        raise InputError(f"{file}: capperiod is {period[:20]!r}; give a length of time such as 01:00:00")
    unit = "veh/h" if minutes == 60 else f"veh/{minutes}min"
    renamed = {"capacity": f"capacity ({unit})", "length": "length (m)", "freespeed": "freespeed (m/s)"}
    nodes = [(node.get("id", ""), node.attrib) for node in root.iterfind("nodes/node")]
    edges = []
    for link in root.iterfind("links/link"):
        # MATSim takes every link as one-way, whatever its attribute `oneway` says.
        own = {renamed.get(k, k): v for k, v in link.attrib.items() if k not in ("from", "to", "oneway")}
        edges.append(Edge(link.get("from", ""), link.get("to", ""), False, own))
    return _graph(file, "MATSim", nodes, edges, request)


def from_graphml(root: Element, file: str, request: Request) -> Graph:
    """Read from the element tree, since networkx merges parallel edges that share a key."""
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{file} holds {len(graphs)} graphs; give a file with exactly one")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name", str(key.get("id"))) for key in keys}
    defaults = {
        tag: {names[key.get("id")]: key.findtext("default") for key in keys if key.get("for", "all") in kinds}
        for tag, kinds in (("node", ("node", "all")), ("edge", ("edge", "all")))
    }

    def attributes(element: Element) -> Attributes:
        given = {names[data.get("key")]: data.text for data in element if data.get("key") in names}
        return {**defaults[element.tag], **given}

    directed = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    nodes = [(node.get("id", ""), attributes(node)) for node in graphs[0].iter("node")]
    found = list(graphs[0].iter("edge"))
    edges = [
        Edge(e.get("source", ""), e.get("target", ""), e.get("directed", directed) == "false", attributes(e))
        for e in found
    ]
    # networkx writes the key of an edge among its parallels as its id, and that names no link.
    ids = [edge.get("id") for edge in found]
    if len(set(ids)) == len(ids) > 1 and all(ids) and "id" not in defaults["edge"] and ids[0] != "0":
        edges = [
            e._replace(attributes={"id": key, **e.attributes}) for e, key in zip(edges, ids, strict=True)
        ]
    return _graph(file, "GraphML", nodes, edges, request)


def from_gml(text: str, file: str, request: Request) -> Graph:
    import networkx

    # Published files have parallel edges without saying so, which networkx would refuse.
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except Exception as error:  # Malformed input surfaces as TypeError, AttributeError and more.
        raise InputError(
            f"{file} is not valid GML ({str(error)[:120]}); if it is cut short, fetch or export it again"
        ) from None
    nodes = [(str(key), attributes) for key, attributes in graph.nodes(data=True)]
    edges = [Edge(str(a), str(b), not graph.is_directed(), data) for a, b, data in graph.edges(data=True)]
    return _graph(file, "GML", nodes, edges, request)


def is_json_graph(text: str) -> bool:
    """Whether JSON holds nodes and links, or lines, and not the polygons of zones."""
    if '"features"' in text:
        return 'LineString"' in text and 'Polygon"' not in text
    return '"links"' in text or '"edges"' in text


def from_json(text: str, file: str, request: Request) -> Graph:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON ({error}); if it is cut short, fetch it again") from None
    if "features" in document:
        return _from_lines(_objects(document, "features", file), file, request)
    return _from_node_link(document, file, request)


def _objects(document: dict[str, Any], key: str, file: str) -> list[dict[str, Any]]:
    items = document.get(key)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{file}: {key!r} is not a list of objects; save the graph as node-link JSON")
    return items


def _from_node_link(document: dict[str, Any], file: str, request: Request) -> Graph:
    """As networkx and D3 write it."""
    edges = _node_link_edges(document, file, request)
    named = dict.fromkeys(end for edge in edges for end in (edge.source, edge.target))
    listed = _objects(document, "nodes", file) if "nodes" in document else [{"id": end} for end in named]
    keys = [text_of(node.get("id", node.get("name", count))) for count, node in enumerate(listed)]
    if _are_positions(set(named), keys):
        edges = [
            edge._replace(source=keys[int(edge.source)], target=keys[int(edge.target)]) for edge in edges
        ]
    nodes = [(key, {**_position(node), **node}) for key, node in zip(keys, listed, strict=True)]
    return _graph(file, "node-link JSON", nodes, edges, request)


def _node_link_edges(document: dict[str, Any], file: str, request: Request) -> list[Edge]:
    links = _objects(document, "links" if "links" in document else "edges", file)
    first_links = link_columns(table_of_records(file, links[:100], "edge"), request.links)
    found = find_ends(first_links, ENDS)
    if found is None:
        raise InputError(
            f"{file}: its links have no 'source' and 'target'; name their ends with --link-columns "
            "source=KEY,target=KEY"
        )
    source, target = found
    two_way = not document["directed"] if "directed" in document else None
    edges = []
    for link in links:
        # --link-columns is checked against the attributes again, so the ends that it may name stay there.
        attributes = link if request.links.columns else {key: link[key] for key in link if key not in found}
        edges.append(Edge(text_of(link.get(source)), text_of(link.get(target)), two_way, attributes))
    return edges


def _are_positions(ends: set[str], ids: list[str]) -> bool:
    """D3 refers to nodes by their place in the list, and not by their ids."""
    return not ends <= set(ids) and all(end.isdecimal() and int(end) < len(ids) for end in ends)


def _position(node: dict[str, Any]) -> Attributes:
    position = node.get("pos")
    return dict(zip("xy", position, strict=False)) if isinstance(position, list) else {}


def _points(feature: dict[str, Any], where: str) -> list[Point]:
    """The point of a Point, or the two ends of a line."""
    try:
        kind = feature["geometry"]["type"]
        coordinates = feature["geometry"]["coordinates"]
        if kind == "MultiLineString":
            coordinates = [point for line in coordinates for point in line]
        points = [coordinates] if kind == "Point" else [coordinates[0], coordinates[-1]]
        return [(round(float(point[0]), 7), round(float(point[1]), 7)) for point in points]
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        raise InputError(f"{where} is neither a line nor a point; repair or remove it") from None


def _properties(feature: dict[str, Any]) -> Attributes:
    given = feature.get("properties")
    return {"id": feature.get("id"), **(given if isinstance(given, dict) else {})}


def _from_lines(features: list[dict[str, Any]], file: str, request: Request) -> Graph:
    """Each line is a link. Its properties name its nodes, or else the points at its ends do."""
    shapes = [(_points(f, f"{file}, feature {count}"), _properties(f)) for count, f in enumerate(features, 1)]
    lines = [(points, properties) for points, properties in shapes if len(points) == 2]
    spots = [(points[0], properties) for points, properties in shapes if len(points) == 1]
    columns = link_columns(table_of_records(file, [line[1] for line in lines], "line"), request.links)
    described = _nodes_of_points(spots, file, columns, request)

    format = format_by_columns(columns, "GeoJSON of lines")
    if found := find_ends(columns, ENDS):
        ends = read_ends(columns.table, *found)
    else:
        ends = _ends_by_position([line[0] for line in lines], described)
        columns.notes.guess(
            "Lines join only where their ends meet, and an end with no point feature is named by its x and y",
            "no properties name their nodes",
            "--link-columns source=PROPERTY,target=PROPERTY",
        )
        format = replace(
            format, ways=_two_way_unless_twinned(columns, ends, request, "a line has no direction")
        )
    position = {ends.names[end]: last for end, ((_, last), _) in zip(ends.end, lines, strict=True)}
    position |= {ends.names[start]: first for start, ((first, _), _) in zip(ends.start, lines, strict=True)}
    has_zones = any(node.zone for node in described)
    nodes = {name: Node(name, *position[name], terminal=not has_zones) for name in ends.names}
    nodes |= {node.label: node for node in (request.nodes(ends) if request.node_file else described)}
    return replace(
        graph_of(columns, ends, list(nodes.values()), format, request.links), format="GeoJSON of lines"
    )


def _nodes_of_points(
    spots: list[tuple[Point, Attributes]], file: str, links: Columns, request: Request
) -> list[Node]:
    """The nodes that point features describe. Points without ids describe none."""
    places = [{**properties, "x": x, "y": y} for (x, y), properties in spots]
    columns = Columns(table_of_records(file, places, "point"))
    if identifier := columns.take(NODE_ID):
        return described_nodes(columns, columns.table.labels(identifier), links.notes, request.links)
    return []


def _ends_by_position(lines: list[list[Point]], nodes: list[Node]) -> Ends:
    named = {(node.x, node.y): node.label for node in nodes}
    starts, ends = (
        [named.get(line[side]) or f"{line[side][0]:.12g} {line[side][1]:.12g}" for line in lines]
        for side in (0, 1)
    )
    return Ends.of(starts, ends)
