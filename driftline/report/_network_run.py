"""A stored run of `network-flow`, with the figures that several parts of its page use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from driftline.ingest.networks import window_names
from driftline.report._network_names import Names

FULL = 0.99
"""The share of its capacity at which an edge counts as full."""
ROWS = 10
_ALL_MET = 0.999
"""The share of the demand from which the rest is put down to the gap."""
_LEAST_WORTH = 0.01
"""A link whose capacity is worth less than this share of the best one's is no bottleneck."""


@dataclass(frozen=True)
class Solved:
    network: xr.Dataset
    names: Names
    weighted: bool
    """False when the weights are all one and so are no demand."""
    unreachable: float
    """The demand of all windows that no route serves."""

    @classmethod
    def of(cls, tree: xr.DataTree) -> "Solved":
        network = tree["network"].to_dataset()
        lost = tree["network_unreachable"]
        return cls(network, Names.of(tree, network), not lost.attrs.get("equal"), float(lost["demand"].sum()))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.network[name].values

    @property
    def several(self) -> bool:
        return self.network.sizes["window"] > 1

    @property
    def all_demand(self) -> float:
        return float(self["total_weight"].sum()) + self.unreachable

    @property
    def share_met(self) -> float:
        return float(self["demand_met"].sum()) / self.all_demand

    @cached_property
    def demand(self) -> np.ndarray:
        """By window, with the demand that has no route. A run that lacks it by window gets an even share."""
        if "unreachable_weight" in self.network:
            return self["total_weight"] + self["unreachable_weight"]
        return self["total_weight"] * self.all_demand / self["total_weight"].sum()

    @cached_property
    def peak(self) -> int:
        """The window of the largest demand."""
        return int(self.demand.argmax())

    @cached_property
    def at_peak(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight and the traffic in that window, by origin and destination."""
        return self.network["weight"][self.peak].values, self.network["traffic"][self.peak].values

    @property
    def peak_name(self) -> str:
        return window_names(self.network)[self.peak]

    @cached_property
    def use(self) -> np.ndarray:
        """Load over capacity, by window and edge."""
        return self["load"] / self["capacity"]

    @cached_property
    def value(self) -> np.ndarray:
        """Price times capacity, over the utility of growing all traffic; the mean over windows.

        One percent more of an edge's capacity is worth about this many percent more traffic for all.
        """
        alpha = self.network.attrs["alpha"]
        scale = self["total_weight"] if alpha == 1 else (1 - alpha) * self["utility"]
        return (self["price"] * self["capacity"] / scale[:, None]).mean(axis=0)

    @cached_property
    def bottlenecks(self) -> np.ndarray:
        """The edges whose capacity is worth most. There are none if all demand is met with room to spare."""
        met = (self["demand_met"] / self["total_weight"]).min()
        if self.network.attrs["capped"] and met >= _ALL_MET and self.use.max() < FULL:
            return np.zeros(0, int)
        ranked = np.argsort(-self.value, kind="stable")[:ROWS]
        return ranked[self.value[ranked] >= _LEAST_WORTH * self.value.max()]
