"""A stored assignment, and the figures and phrases that several parts of its page use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from driftline.ingest.networks import conversion
from driftline.report._network_map import Drawing
from driftline.report._network_names import Names, amount
from driftline.report._network_svg import Shading
from driftline.report.page import Svg

ROWS = 10


@dataclass(frozen=True)
class Assigned:
    tree: xr.DataTree

    def group(self, name: str) -> xr.Dataset:
        return self.tree[name].to_dataset()

    @cached_property
    def links(self) -> xr.Dataset:
        return self.group("assignment").load()

    @cached_property
    def windows(self) -> xr.Dataset:
        return self.group("assignment_windows")

    @cached_property
    def names(self) -> Names:
        return Names.of(self.tree, self.links)

    @cached_property
    def drawing(self) -> Drawing:
        return Drawing.of(self.links, self.group("network_map"))

    def __getitem__(self, name: str) -> np.ndarray:
        """A variable of the links, in the busiest window."""
        return self.links[name].values

    @cached_property
    def peak(self) -> int:
        return int(self.windows["trips"].values.argmax())

    def at_peak(self, name: str) -> np.ndarray:
        return self.windows[name][self.peak].values

    @property
    def several(self) -> bool:
        return self.windows.sizes["window"] > 1

    @property
    def during(self) -> str:
        return f" in the busiest window, {self.links.attrs['window']}" if self.several else ""

    @property
    def system_optimum(self) -> bool:
        return bool(self.windows.attrs["system_optimum"])

    @cached_property
    def delay(self) -> np.ndarray:
        """The time that each link's vehicles lose in all."""
        return self.at_peak("vehicles").sum(axis=0) * (self["time"] - self["free_flow_time"])

    @property
    def has_capacities(self) -> bool:
        """False where they are all 1, because the file folds them into b."""
        return bool((self["capacity"] != 1).any())

    @property
    def time_unit(self) -> str:
        """Empty if the file states none."""
        unit = self.links["free_flow_time"].attrs.get("unit", "")
        return unit if conversion(unit, "h") else ""

    @property
    def in_time(self) -> str:
        """The unit of time in brackets, to follow the name of a column."""
        return f" ({self.time_unit})" if self.time_unit else ""

    def time(self, value: float) -> str:
        return f"{amount(value)} {self.time_unit or 'time units'}"

    @property
    def total_unit(self) -> str:
        return "vehicle-hours" if self.time_unit else "vehicle time units"

    @property
    def to_total_unit(self) -> float:
        return conversion(self.time_unit, "h") or 1.0

    def total(self, value: float) -> str:
        return f"{amount(value * self.to_total_unit)} {self.total_unit}"

    def map(
        self,
        caption: str,
        values: np.ndarray,
        label: str,
        colours: tuple[str, str],
        marked: np.ndarray,
        top: float = 0.0,
    ) -> Svg:
        return link_map(self.drawing, caption, values, label, colours, marked, top)


def link_map(
    drawing: Drawing,
    caption: str,
    values: np.ndarray,
    label: str,
    colours: tuple[str, str],
    marked: np.ndarray,
    top: float,
) -> Svg:
    """The links coloured by `values`, up to `top` or else the largest."""
    top = top or float(values.max()) or 1.0
    return drawing.picture(f"{caption} {drawing.how_drawn}", Shading(values, top, label, colours, marked))


def largest(values: np.ndarray, count: int = ROWS) -> np.ndarray:
    """The positions of the largest values that are positive."""
    ranked = np.argsort(-values, kind="stable")[:count]
    return ranked[values[ranked] > 0]
