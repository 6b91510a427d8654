"""The TNTP text format of Transportation Networks for Research: links, node positions and trips."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account, record, some
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks._columns import name_of, table_of
from driftline.ingest.networks._direction import FORWARD
from driftline.ingest.networks._links import CAPACITY, ENDS, Format, graph_of, link_columns
from driftline.ingest.networks._records import MAX_NODES, Ends, Entries, Graph, Node, labels, number
from driftline.ingest.networks._tables import Request
from driftline.ingest.networks._units import parse_unit
from driftline.ingest.text import read_text

_METADATA = re.compile(r"<([^<>]*)>(.*)")
_ORIGIN = re.compile(r"origin\s*([0-9]+)(.*)", re.IGNORECASE)
_USUAL_COLUMNS = (
    "init_node",
    "term_node",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_MOST_FIELDS = 100
_LARGEST_ID = 2**53
"""Fields are read as floats, which hold whole numbers exactly below this."""
_UNLIMITED = (99_999, 999_999, 9_999_999)
_ROUNDING = 1e-3
"""Share of the declared total by which rounded trips may fall short of it."""

Lines = list[tuple[int, str]]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for line, content in enumerate(text.split("\n"), start=1):
        if content := content.partition("~")[0].strip():
            yield line, content


def _split(text: str) -> tuple[dict[str, str], Lines]:
    """The values of the `<KEY> value` lines, and the other lines with their numbers."""
    metadata = {}
    body = []
    for line, content in _lines(text):
        if match := _METADATA.match(content):
            metadata[" ".join(match[1].upper().split())] = match[2].strip()
        else:
            body.append((line, content))
    return metadata, body


def _whole(text: str, where: str, what: str) -> int:
    value = number(text, where, what)
    if not 0 <= value < _LARGEST_ID or not value.is_integer():
        raise InputError(f"{where}: {what} is {text!r}; give a whole number, zero or more")
    return int(value)


def _declared(metadata: dict[str, str], key: str, file: str) -> int | None:
    return _whole(metadata[key], file, f"<{key}>") if key in metadata else None


def _holds_trips(metadata: dict[str, str], body: Lines) -> bool:
    return "TOTAL OD FLOW" in metadata or bool(body and _ORIGIN.match(body[0][1]))


def _positions(text: str, file: str) -> dict[str, tuple[float, float]]:
    """The x and y of each node of a `_node` file."""
    positions: dict[str, tuple[float, float]] = {}
    for line, content in _split(text)[1]:
        fields = content.replace(";", " ").split()
        where = f"{file}, line {line}"
        if not positions and content[0].isalpha():  # The header.
            continue
        if len(fields) < 3:
            raise InputError(f"{where}: expected a node, x and y; complete the row or move the file away")
        node = str(_whole(fields[0], where, "the node"))
        positions[node] = number(fields[1], where, "x"), number(fields[2], where, "y")
    record(Account(file, "the position of a node", len(positions)))
    return positions


def _fields(body: Lines, file: str) -> list[np.ndarray]:
    """The columns of the links. A short row has NaN for what it lacks."""
    rows = [content.replace(";", " ").split() for _, content in body]
    for (line, content), fields in zip(body, rows, strict=True):
        if len(fields) < 3:
            raise InputError(
                f"{file}, line {line}: expected a link's two nodes and its capacity, found {content[:40]!r}; "
                "if the file is cut short, fetch it again"
            )
    refuse_above(f"{file}: the number of fields in a row", max(map(len, rows)), _MOST_FIELDS, "correct it")
    return [_numbers_or_text(cells) for cells in zip_longest(*rows, fillvalue="nan")]


def _numbers_or_text(cells: tuple[str, ...]) -> np.ndarray:
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return labels(cells)


def _check_first_fields(fields: list[np.ndarray], body: Lines, file: str) -> None:
    """Refuse the first row whose nodes are not whole numbers, or whose capacity is no number."""
    if all(field.dtype == float and np.isfinite(field).all() for field in fields[:3]):
        nodes = np.concatenate(fields[:2])
        if nodes.min() >= 0 and nodes.max() < _LARGEST_ID and not (nodes % 1).any():
            return
    for line, content in body:
        first = content.replace(";", " ").split()
        for cell in first[:2]:
            _whole(cell, f"{file}, line {line}", "the node")
        number(first[2], f"{file}, line {line}", "the capacity")


def _column_names(head: str, count: int) -> list[str]:
    """The names in the last comment above the links if they fit the fields, and otherwise the usual ones."""
    usual = [*_USUAL_COLUMNS, *(f"field {k + 1}" for k in range(len(_USUAL_COLUMNS), count))][:count]
    for comment in reversed(re.findall(r"~(.*)", head)):
        comment = comment.replace(";", " ").strip()
        for names in (re.split(r"\s*\t\s*", comment), comment.split()):
            if len(set(names)) == len(names) == count and CAPACITY.match(name_of(names[2])):
                return [*usual[:2], *names[2:]]
    return usual


def _format(head: str) -> Format:
    """The units, and what else is said of the capacity, in the header that the file was converted from."""
    original = re.search(r"(?i)<ORIGINAL HEADER>(.*)", head)
    header = f"{original[1] if original else ''} {head[-400:]}"
    words = {"capacity": "capacity", "length": "length", "free_flow_time": "time|fftt"}
    stated = {name: re.search(rf"(?i)(?:{word})\s*\(([^()]+)\)", header) for name, word in words.items()}
    units = {name: unit.name for name, found in stated.items() if found and (unit := parse_unit(found[1]))}
    heading = f"({stated['capacity'][1]})" if stated["capacity"] else ""
    return Format("TNTP", units, capacity_heading=heading)


def _nodes(
    ids: np.ndarray, metadata: dict[str, str], file: str, request: Request
) -> tuple[list[Node], list[str]]:
    """The linked nodes and the zones, and the notes on them."""
    node_file = request.node_file
    positions = _positions(read_text(node_file, request.reading), node_file.name) if node_file else {}
    node_count = _declared(metadata, "NUMBER OF NODES", file) or 0
    zones = min(_declared(metadata, "NUMBER OF ZONES", file) or 0, node_count)
    if ids.min() > zones:  # The nodes keep the ids of another model, so the count does not name the zones.
        zones = 0
    first_through = _declared(metadata, "FIRST THRU NODE", file) or 0
    if request.links.centroids:
        first_through = zones + 1 if request.links.centroids == "closed" else 0
    nodes = [
        Node(
            str(node),
            *positions.get(str(node), (np.nan, np.nan)),
            transit=node >= first_through,
            terminal=not zones or node <= zones,
        )
        for node in np.union1d(ids, np.arange(1, zones + 1)).tolist()
    ]
    notes = []
    if first_through > 1:
        notes.append(f"Traffic may start or end at nodes below {first_through}, but not pass through them.")
    if node_count > len(nodes):
        notes.append(f"{node_count - len(nodes):,} declared nodes have no link and are left out.")
    return nodes, notes


def _check_counts(ends: np.ndarray, metadata: dict[str, str], body: Lines, file: str) -> list[str]:
    """Refuse a file that holds less, or more nodes, than it declares. More links get a warning."""
    node_count = _declared(metadata, "NUMBER OF NODES", file)
    refuse_above(f"{file}: the number of nodes", node_count or 0, MAX_NODES, "use a smaller network")
    if node_count is not None and len(np.unique(ends)) > node_count:
        row = int((ends.max(axis=0) > node_count).argmax())
        raise InputError(
            f"{file}, line {body[row][0]}: node {ends[:, row].max()} is beyond <NUMBER OF NODES> "
            f"{node_count}; correct one or the other"
        )
    warnings = []
    link_count = _declared(metadata, "NUMBER OF LINKS", file)
    if link_count is not None and len(body) != link_count:
        mismatch = f"{file} declares {link_count:,} links and holds {len(body):,}"
        if len(body) < link_count:
            raise InputError(f"{mismatch}, so it is cut short; fetch it again, or correct <NUMBER OF LINKS>")
        warnings.append(f"{mismatch}; all were read.")
    if len(body) > 1 and body[-2][1].endswith(";") and not body[-1][1].endswith(";"):
        raise InputError(f"{file}, line {body[-1][0]}: no closing ';', so it is cut short; fetch it again")
    return warnings


def parse_network(text: str, file: str, request: Request) -> Graph:
    metadata, body = _split(text)
    if _holds_trips(metadata, body):
        raise InputError(f"{file} holds TNTP trips, not links; give it as --demand and the _net file here")
    if not body:
        raise InputError(f"{file} holds no links; give a network with at least one")
    fields = _fields(body, file)
    _check_first_fields(fields, body, file)
    pairs = np.array(fields[:2], np.int64)
    warnings = _check_counts(pairs, metadata, body, file)
    ids, codes = np.unique(pairs, return_inverse=True)
    ends = Ends(labels(map(str, ids.tolist())), *codes.reshape(2, -1))
    nodes, notes = _nodes(ids, metadata, file, request)

    first_line = body[0][0]
    head = "\n".join(text.split("\n", first_line)[: first_line - 1])
    names = _column_names(head, len(fields))
    table = table_of(file, dict(zip(names, fields, strict=True)), [line for line, _ in body], "line")
    columns = link_columns(table, request.links)
    for name, role in zip(names, ENDS, strict=False):
        columns.use(name, role)
    format = replace(_format(head), ways=np.full(len(body), FORWARD))
    graph = graph_of(columns, ends, nodes, format, request.links)

    warnings += _warn_of_unlimited_links(graph)
    graph = replace(graph, notes=notes, warnings=warnings, weights=_weights(metadata, file))
    if request.links.keep_placeholders or any(link.capacity != 1 for link in graph.links):
        return graph
    return replace(
        graph,
        links=[link._replace(capacity=np.nan) for link in graph.links],
        missing_because="every capacity in the file is 1, a placeholder",
    )


def _warn_of_unlimited_links(graph: Graph) -> list[str]:
    unlimited = [f"{link.source} → {link.target}" for link in graph.links if link.capacity in _UNLIMITED]
    if not unlimited:
        return []
    return [
        f"{len(unlimited):,} links of {graph.file} have a capacity of all nines, a placeholder for no limit, "
        f"which is used as it stands: {some(unlimited)}."
    ]


def _weights(metadata: dict[str, str], file: str) -> dict[str, float]:
    """The time that a unit of toll and a unit of distance are worth, where the file states it."""
    keys = {"toll": "TOLL FACTOR", "distance": "DISTANCE FACTOR"}
    return {name: number(metadata[key], file, f"<{key}>") for name, key in keys.items() if metadata.get(key)}


def parse_trips(text: str, file: str) -> Entries:
    metadata, body = _split(text)
    if not _holds_trips(metadata, body):
        raise InputError(f"{file} holds no TNTP trips (no 'Origin' line); give the _trips file as --demand")
    origin = ""
    origins = []
    destinations = []
    values = []
    lines = []
    for line, content in body:
        where = f"{file}, line {line}"
        if match := _ORIGIN.match(content):
            origin = match[1].lstrip("0") or "0"
            content = match[2]
        for entry in filter(str.strip, content.split(";")):
            destination, colon, value = entry.partition(":")
            if not (colon and origin):
                raise InputError(
                    f"{where}: expected 'destination : trips;' under an 'Origin' line, found "
                    f"{entry.strip()[:40]!r}; if the file is cut short, fetch it again"
                )
            origins.append(origin)
            destinations.append(str(_whole(destination, where, "the destination")))
            values.append(number(value, where, "the demand"))
            lines.append(line)

    return Entries(
        file,
        Ends.of(origins, destinations),
        np.array(values),
        lambda row: f"line {lines[row]}",
        Account(file, "the demand of a pair", len(values), facts={"format": "TNTP trips"}),
        between="zones",
        warnings=_check_total(values, metadata, file),
    )


def _check_total(values: list[float], metadata: dict[str, str], file: str) -> list[str]:
    """Refuse a file that holds clearly fewer trips than it declares. Other differences get a warning."""
    # A negative entry is refused later with its line, which is more use than a wrong total.
    if "TOTAL OD FLOW" not in metadata or min(values, default=0) < 0:
        return []
    declared = number(metadata["TOTAL OD FLOW"], file, "<TOTAL OD FLOW>")
    total = sum(values)
    mismatch = f"{file} declares {declared:,.2f} trips and holds {total:,.2f}"
    if total < declared * (1 - _ROUNDING):
        raise InputError(f"{mismatch}, so it is cut short; fetch it again, or correct <TOTAL OD FLOW>")
    differs_in_two_decimals = abs(total - declared) > 1e-9 * declared + 0.005
    return [f"{mismatch}; check that it is whole."] if differs_in_two_decimals else []
