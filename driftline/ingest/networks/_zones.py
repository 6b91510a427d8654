"""A network made from a map of zones: neighbours are linked and islands are joined."""

from math import nan
from pathlib import Path

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from driftline.ingest.account import record, some
from driftline.ingest.networks._records import Graph, Link, Node
from driftline.ingest.options import ReadOptions
from driftline.ingest.zones import outline_of, read_zones

ASSUMED_CAPACITY = 1000.0
_SLIVER = 0.01
"""Zones are neighbours when they come within this share of the median zone's width."""


def _bridges(shapes: np.ndarray, neighbours: np.ndarray) -> list[tuple[int, int]]:
    """The shortest crossings that make the zones one network: the smallest island joins first."""
    graph = coo_array((np.ones(neighbours.shape[1]), tuple(neighbours)), shape=(len(shapes),) * 2)
    count, island = connected_components(graph, directed=False)
    bridges = []
    for _ in range(count - 1):
        names, sizes = np.unique(island, return_counts=True)
        smallest = island == names[sizes.argmin()]
        inside = np.flatnonzero(smallest)
        outside = np.flatnonzero(~smallest)
        pairs, distance = shapely.STRtree(shapes[outside]).query_nearest(shapes[inside], return_distance=True)
        near, far = pairs[:, distance.argmin()]
        bridges.append((int(inside[near]), int(outside[far])))
        island[smallest] = island[outside[far]]
    return bridges


def from_zones(path: Path, options: ReadOptions, zone_property: str | None) -> Graph:
    """The network of a GeoJSON file or a shapefile of zones. It records the account of the file."""
    zone_map = read_zones(path, options, zone_property)
    record(zone_map.account)
    zones = zone_map.ids
    centres = shapely.get_coordinates(shapely.point_on_surface(zone_map.shapes))
    nodes = [
        Node(zone, x, y, alias=name)
        for zone, name, (x, y) in zip(zones, zone_map.names, centres, strict=True)
    ]

    sliver = _SLIVER * float(np.sqrt(np.median(shapely.area(zone_map.shapes))))
    coarse = shapely.simplify(zone_map.shapes, sliver / 4)
    pairs = shapely.STRtree(coarse).query(coarse, predicate="dwithin", distance=sliver)
    neighbours = pairs[:, pairs[0] < pairs[1]]
    bridges = _bridges(coarse, neighbours)
    links = [
        Link(zones[a], zones[b], nan, f"zone {zones[a]}", both_ways=True)
        for a, b in [*sorted(map(tuple, neighbours.T)), *bridges]
    ]
    notes = ["Zones are linked both ways where they touch. These are not roads."]
    if bridges:
        crossings = some((f"{zones[a]} – {zones[b]}" for a, b in bridges), 12)
        notes.append(f"{len(bridges):,} islands were joined at their shortest crossing: {crossings}.")
    rings = shapely.get_rings(shapely.get_parts(shapely.simplify(coarse, 3 * sliver)))
    return Graph(
        zone_map.file,
        f"zones {zone_map.account.facts['format']}",
        nodes,
        links,
        notes=notes,
        missing_because="a map of zones states none",
        default_capacity=ASSUMED_CAPACITY,
        outline=outline_of(rings),
    )
