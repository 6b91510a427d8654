"""A stored study of headroom, and the figures and phrases that several parts of its page use."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.ingest.networks import indexed, local_windows, node_positions, window_names
from driftline.methods._text import percent_up, rounded_down, rounded_up
from driftline.report._network_names import Names

if TYPE_CHECKING:
    from driftline.methods.headroom import Cut, Problem


def settled(value: float) -> float:
    """The first ten digits, so that a rounding error does not turn 50% into 50.1% or 49.9%."""
    return float(f"{value:.10g}")


def peak(utilisation: float, digits: int = 3) -> str:
    """A peak that a routing reaches, as a percentage rounded up."""
    return f"{rounded_up(settled(100 * utilisation), digits, ',')}%"


def growth(utilisation: float) -> str:
    """How much all demand can grow, rounded down."""
    factor = settled(1 / utilisation)
    if factor >= 3:
        return f"{rounded_down(factor, 3, ',')}-fold"
    return f"by {rounded_down(settled(100 * (factor - 1)), 3)}%"


def share_lost(share: float) -> str:
    return percent_up(min(settled(share), 1.0), 3)


def listed(names: list[str], shown: int) -> str:
    """Such as "A, B and C", or "A, B and 5 more". A single name is never replaced by "1 more"."""
    if len(names) > shown + 1:
        return f"{', '.join(names[:shown])} and {len(names) - shown:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


@dataclass(frozen=True)
class Study:
    tree: xr.DataTree
    headroom: xr.Dataset
    links: xr.Dataset
    """The group `headroom_links`."""
    failures: xr.Dataset | None
    names: Names

    @classmethod
    def of(cls, tree: xr.DataTree) -> "Study":
        links = tree["headroom_links"].to_dataset().load()
        failures = tree["failures"].to_dataset().load() if "failures" in tree.children else None
        return cls(tree, tree["headroom"].to_dataset(), links, failures, Names.of(tree, links))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.headroom[name].values

    @property
    def several(self) -> bool:
        return self.headroom.sizes["window"] > 1

    @cached_property
    def tightest(self) -> int:
        return int(self["utilisation"].argmax())

    @property
    def tightest_name(self) -> str:
        return window_names(self.headroom)[self.tightest]

    @property
    def utilisation(self) -> float:
        return float(self["utilisation"][self.tightest])

    @property
    def ecmp(self) -> float | None:
        """The highest peak of shortest-path routing in any window."""
        return float(self["ecmp_utilisation"].max()) if "ecmp_utilisation" in self.headroom else None

    @property
    def gap(self) -> float:
        """The widest gap of any window and failure."""
        return max(float(part["gap"].max()) for part in (self.headroom, self.failures) if part is not None)

    @cached_property
    def hours(self) -> pd.DataFrame | None:
        """The highest and mean peak of each clock hour, tightest first, if some hour has several windows."""
        starts = local_windows(self.headroom)
        if starts.dtype.kind != "M":
            return None
        hour = pd.DatetimeIndex(starts).strftime("%Y-%m-%d %H:00")
        if hour.is_unique:
            return None
        by_hour = pd.Series(self["utilisation"]).groupby(hour).agg(["max", "mean"])
        return by_hour.sort_values("max", ascending=False, kind="stable")

    @cached_property
    def problem(self) -> "Problem":
        """The problem of the tightest window."""
        from driftline.methods.headroom import Problem

        measure = self.headroom.attrs["short_by"]
        return Problem(
            indexed(self.headroom),
            self.headroom["demand"][self.tightest].values,
            node_positions(self.headroom, self["destination"]),
            self[measure] if measure in self.headroom else None,
        )

    @cached_property
    def cut(self) -> "Cut":
        from driftline.methods.headroom import limiting_cut

        return limiting_cut(self.problem, self.headroom["price"][self.tightest].values)

    @property
    def cutting(self) -> int:
        """How many failures cut demand off. They are ranked first."""
        return 0 if self.failures is None else int((self.failures["lost"] > 0).sum())

    @property
    def worst_whole(self) -> xr.Dataset | None:
        """The failure of the highest peak among those that cut no demand off."""
        if self.failures is None or self.cutting == self.failures.sizes["rank"]:
            return None
        return self.failures.isel(rank=self.cutting)
