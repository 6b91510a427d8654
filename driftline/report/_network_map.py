"""A network to be drawn: on its map where it has coordinates, and otherwise laid out by its own links."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import xarray as xr

from driftline.ingest.networks import node_positions
from driftline.report import _network_layout
from driftline.report._network_svg import Shading, network_svg
from driftline.report.page import Svg

WARM = ("#E69F00", "#8c1d04")
COOL = ("#56B4E9", "#003f66")
_LARGEST_DEGREES = (180, 90)
# How far the surroundings of some edges reach from their centre, as shares of their size and the map's.
_REACH_OF_EDGES = 0.65
_REACH_OF_MAP = 0.04


@dataclass(frozen=True)
class Drawing:
    names: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    points: Callable[[], np.ndarray]
    """Gives the nodes' positions. Laying them out is slow, and only a report needs it."""
    outline: np.ndarray
    caveat: str
    """Says which positions do not come from the file. Empty if all do."""

    @classmethod
    def of(cls, network: xr.Dataset, places: xr.Dataset) -> "Drawing":
        names = network["node"].values
        tail = node_positions(network, network["tail"].values)
        head = node_positions(network, network["head"].values)
        points = np.column_stack([places["x"].values, places["y"].values])
        outline = np.column_stack([places["outline_x"].values, places["outline_y"].values])
        placed = points[np.isfinite(points).all(axis=1)]
        most_are_placed = 2 * len(placed) > len(points)
        if not (most_are_placed and np.ptp(placed, axis=0).max() > 0):
            by_links = partial(_network_layout.laid_out, len(names), tail, head)
            lack = "too few distinct coordinates" if len(placed) else "no coordinates"
            caveat = f"The file has {lack}, so nodes are placed by their links."
            return cls(names, tail, head, cache(by_links), outline[:0], caveat)
        if (np.abs(placed) <= _LARGEST_DEGREES).all():  # Degrees of longitude shrink toward the poles.
            stretch = np.cos(np.radians(placed[:, 1].mean())), 1
            points = points * stretch
            outline = outline * stretch
        on_map = partial(_network_layout.completed, points, tail, head)
        caveat = ""
        if unplaced := len(points) - len(placed):
            caveat = f"Nodes without coordinates ({unplaced:,} of {len(points):,}) are placed by their links."
        return cls(names, tail, head, cache(on_map), outline, caveat)

    def around(self, edges: np.ndarray) -> tuple["Drawing", np.ndarray]:
        """The part of the drawing that surrounds some edges, and which edges it has."""
        points = self.points()
        ends = points[np.concatenate([self.tail[edges], self.head[edges]])]
        centre = (ends.min(axis=0) + ends.max(axis=0)) / 2
        reach = _REACH_OF_EDGES * np.ptp(ends, axis=0).max() + _REACH_OF_MAP * np.ptp(points, axis=0).max()
        near = (np.abs(points - centre) <= reach).all(axis=1)
        if 2 * near.sum() > len(near):
            return self, np.ones(len(self.tail), bool)
        kept = near[self.tail] & near[self.head]
        new_number = near.cumsum() - 1
        part = replace(
            self,
            names=self.names[near],
            tail=new_number[self.tail[kept]],
            head=new_number[self.head[kept]],
            points=lambda: points[near],
            outline=self.outline[:0],
        )
        return part, kept

    @property
    def how_drawn(self) -> str:
        """For a caption."""
        return f"Each direction is drawn on its right-hand side. {self.caveat}".rstrip()

    def picture(self, caption: str, shading: Shading) -> Svg:
        """The map, with each edge coloured and thickened by its value."""
        return Svg(
            caption,
            lambda: network_svg(self.names, self.points(), self.tail, self.head, self.outline, shading),
        )
