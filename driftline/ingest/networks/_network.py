"""From a network file of any format to one checked dataset of directed links."""

from collections import Counter
from math import isnan
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import Account, some
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import _graphs, _planners, _repetita, _sndlib, _tntp
from driftline.ingest.networks._files import document_of, kind_of
from driftline.ingest.networks._measures import MEASURES
from driftline.ingest.networks._nodes import config_file_beside, node_file_beside
from driftline.ingest.networks._options import DETECT_LINKS, LinkOptions
from driftline.ingest.networks._records import MAX_AMOUNT, MAX_LINKS, MAX_NODES, Graph, Link, isolated, labels
from driftline.ingest.networks._tables import Request, read_links
from driftline.ingest.networks._xml import parse_xml
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.text import read_text
from driftline.ingest.zones import is_shapefile

_TEXT_PARSERS = {
    "tntp": _tntp.parse_network,
    "repetita": _repetita.parse_network,
    "gml": _graphs.from_gml,
    "visum": _planners.from_visum,
    "emme": _planners.from_emme,
}


def read_network(
    path: Path | str,
    options: ReadOptions = DETECT,
    *,
    capacity: float | None = None,
    node_file: Path | None = None,
    zone_property: str | None = None,
    links: LinkOptions = DETECT_LINKS,
    config_file: Path | None = None,
    look_beside: bool = True,
) -> xr.Dataset:
    r"""Read a network in any format that `network-flow` takes, as directed edges in the file's order.

    Args:
        path: The file of links, gzipped or not.
        options: How to read its text, where the file leaves that open.
        capacity: For the links that have none, or only a placeholder. Zero leaves them out.
        node_file: The file that places the nodes, and gives their zones.
        zone_property: The property that identifies the zones of a map.
        links: What its columns mean, where the file leaves that open.
        config_file: The `config.csv` of a GMNS network.
        look_beside: Take the node and config files that lie beside `path`, unless others are given.

    Returns:
        By `edge`: `tail`, `head`, `capacity`, `assumed`, `link_id` (empty where absent), and
        `free_flow_time`, `length`, `toll`, `bpr_b`, `bpr_power` and `routing_weight` (NaN where absent).
        A two-way link is two edges in a row. By `node`: `transit`, `terminal`, `zone`, `alias`, `x` and `y`.
        The attribute `unit` is that of the capacities, `units` has those of the other measures where they
        are known, and `notes` and `warnings` are for a report.

    Raises:
        InputError: The file is damaged, or can be read in two ways. The message names the remedy.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("links.csv").write_text("from,to,capacity (Mbit/s)\nA,B,100\nB,A,40\n")
        >>> network = read_network("links.csv")
        >>> network["capacity"].values.tolist(), network.attrs["unit"]
        ([100.0, 40.0], 'Mbit/s')
    """
    path = Path(path)
    if look_beside:
        node_file = node_file or node_file_beside(path)
        config_file = config_file or config_file_beside(path)
    beside = node_file and node_file_beside(path)
    lies_beside = bool(node_file and beside and beside.resolve() == Path(node_file).resolve())
    graph = _parse(path, Request(options, links, node_file, config_file, lies_beside), zone_property)
    network = _dataset(graph, capacity)
    if graph.account:
        _complete(graph.account, network)
    return network


def _parse(path: Path, request: Request, zone_property: str | None) -> Graph:
    kind = kind_of(path)
    file = path.name
    options = request.reading
    if kind == "json" and _graphs.is_json_graph(text := document_of(path, options)):
        return _graphs.from_json(text, file, request)
    if kind == "json" or is_shapefile(path):
        from driftline.ingest.networks._zones import from_zones

        return from_zones(path, options, zone_property)
    if kind == "archive":
        raise InputError(
            f"{file} is an archive; unpack it and name the network file. Traffic matrices go to --demand"
        )
    if kind == "omx":
        raise InputError(f"{file} holds matrices, not links; give it as --demand and the network here")
    if kind == "table":
        return read_links(path, request)
    if kind == "sndlib":
        return _sndlib.from_native(read_text(path, options), file).graph(request.links)
    if kind != "xml":
        return _TEXT_PARSERS[kind](read_text(path, options), file, request)
    return _from_xml(parse_xml(document_of(path, options), file), file, request)


def _from_xml(root: Element, file: str, request: Request) -> Graph:
    if root.tag == "graphml":
        return _graphs.from_graphml(root, file, request)
    if root.tag == "network" and root.find("links/link[@from]") is not None:
        return _graphs.from_matsim(root, file, request)
    if root.tag == "network":
        return _sndlib.from_xml(root, file).graph(request.links)
    raise InputError(
        f"{file} is XML with the root <{root.tag[:40]}>; give a GraphML, MATSim or SNDlib network"
    )


def _complete(account: Account, network: xr.Dataset) -> None:
    """Add to a reader's account what holds for every format."""
    attributes = network.attrs
    units = {"capacity": attributes["unit"] or "not stated", **attributes["units"]}
    container = account.facts.pop("format", "")
    formats = [container]
    if attributes["format"] not in ("table", container):
        formats.insert(0, attributes["format"])
    account.facts = {
        "format": " in ".join(filter(None, formats)),
        **account.facts,
        "network": f"{network.sizes['node']:,} nodes and {network.sizes['edge']:,} directed edges",
        "units": ", ".join(f"{name.replace('_', ' ')} {unit}" for name, unit in units.items()),
    }
    account.left_out |= attributes["left_out"]


def _check(graph: Graph) -> None:
    if not graph.links:
        raise InputError(f"{graph.file} holds no links; give a network with at least one")
    refuse_above(f"{graph.file}: the number of nodes", len(graph.nodes), MAX_NODES, "use a smaller network")
    refuse_above(f"{graph.file}: the number of links", len(graph.links), MAX_LINKS, "use a smaller network")
    counts = Counter(node.label for node in graph.nodes)
    if twice := [repr(label) for label, count in counts.items() if count > 1 or not label]:
        raise InputError(f"{graph.file}: the node name {some(twice)} is empty or used twice; rename it")
    for link in graph.links:
        if link.source not in counts or link.target not in counts:
            unknown = link.target if link.source in counts else link.source
            raise InputError(
                f"{graph.file}, {link.place}: there is no node {unknown!r}; add it or drop the link"
            )
        if link.capacity < 0 or link.capacity > MAX_AMOUNT:
            raise InputError(
                f"{graph.file}, {link.place}: the capacity of {_name(link)} is {link.capacity:g}; "
                f"give a positive capacity of at most {MAX_AMOUNT:g}, or drop the link"
            )


def _name(link: Link) -> str:
    return f"{isolated(link.source)} {'–' if link.both_ways else '→'} {isolated(link.target)}"


def _supplied(graph: Graph, links: list[Link], capacity: float | None) -> tuple[float, list[str]]:
    """The capacity of the links that have none, and the warning that goes with it."""
    missing = [link for link in links if isnan(link.capacity)]
    if not missing:
        unused = f"--capacity was not used: every link of {graph.file} has a capacity of its own."
        return 0.0, [] if capacity is None else [unused]
    because = f" ({graph.missing_because})" if graph.missing_because else ""
    where = graph.file
    remedy = "supply one with --capacity"
    if len(missing) == len(links):
        problem = f"none of the {len(links):,} links has a capacity{because}"
    else:
        named = some(map(_name, missing))
        problem = f"{len(missing):,} of {len(links):,} links have no capacity{because}: {named}"
        where += f", first at {missing[0].place}"
        remedy += ", or leave them out with --capacity 0"
    value = graph.default_capacity if capacity is None else capacity
    if value is None:
        raise InputError(f"{where}: {problem}; {remedy}")
    outcome = f"A capacity of {value:,.10g} is assumed for them" if value else "They are left out"
    return value, [f"In {graph.file}, {problem}. {outcome}; --capacity sets it."]


def _dataset(graph: Graph, capacity: float | None) -> xr.Dataset:
    """The graph as directed edges, without loops and links of no capacity. `capacity` fills missing ones."""
    _check(graph)
    links = [link for link in graph.links if link.source != link.target]
    supplied, warnings = _supplied(graph, links, capacity)
    if closed := [_name(link) for link in links if link.capacity == 0]:
        warnings.append(f"{len(closed):,} links of capacity 0 are left out: {some(closed)}.")
    sources, targets, capacities, _, both_ways = map(labels, zip(*graph.links, strict=True))
    stated = capacities.astype(float)
    used = np.where(np.isnan(stated), supplied * graph.lane_factor, stated)
    kept = np.flatnonzero((used > 0) & (sources != targets))
    if not kept.size:
        raise InputError(
            f"{graph.file}: no link joins two nodes with a positive capacity; give one that does"
        )
    # The link of each edge. A two-way link gives two edges in a row, of which the second runs backward.
    link = np.repeat(kept, 1 + both_ways[kept].astype(int))
    backward = np.diff(link, prepend=-1) == 0
    absent = {
        "link_id": np.full(len(stated), "", object),
        **dict.fromkeys(MEASURES, np.full(len(stated), np.nan)),
    }
    label, x, y, alias, transit, terminal, zone = zip(*graph.nodes, strict=True)
    left_out = {
        **graph.skipped,
        "link from a node to itself": len(graph.links) - len(links),
        "link with no capacity": len(links) - len(kept),
    }
    return xr.Dataset(
        {
            "tail": ("edge", np.where(backward, targets[link], sources[link])),
            "head": ("edge", np.where(backward, sources[link], targets[link])),
            "capacity": ("edge", used[link]),
            "assumed": ("edge", np.isnan(stated[link])),
            **{name: ("edge", values[link]) for name, values in (absent | graph.values).items()},
            "zone": ("node", labels(zone)),
            "transit": ("node", np.array(transit)),
            "terminal": ("node", np.array(terminal)),
            "alias": ("node", labels(alias)),
            "x": ("node", np.array(x, float)),
            "y": ("node", np.array(y, float)),
            "outline_x": ("vertex", graph.outline[:, 0]),
            "outline_y": ("vertex", graph.outline[:, 1]),
        },
        coords={"node": labels(label)},
        attrs={
            "file": graph.file,
            "format": graph.format,
            "unit": graph.unit,
            "units": graph.units,
            **({"crs": graph.crs} if graph.crs else {}),
            **({"weights": graph.weights} if graph.weights else {}),
            "links_read": graph.rows or len(graph.links),
            "left_out": {reason: count for reason, count in left_out.items() if count},
            "notes": graph.notes,
            "warnings": [*warnings, *graph.warnings],
        },
    )
