"""How much of its history a continued run keeps, so that a feed can go on for years."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from driftline.methods.forecast.calendar import WEEK

LEAST_WEEKS = 12
LEAST_INTERVALS = 20_000
"""By default the longer of the two stays: 12 weeks of five-minute counts, or two years of hourly ones."""


@dataclass(frozen=True)
class Retention:
    """Old counts leave in whole blocks, so that a run seldom has to work through its history again."""

    weeks: int | None = None
    """The weeks with counts that stay; None for the default."""
    block_weeks: int = 4
    needed_weeks: int = 0
    """What the flow's other options need, if that is more than the default."""

    def applied(self, joined: xr.DataArray, before: xr.Dataset, new_from: np.datetime64) -> xr.DataArray:
        """The newest part of `joined`. Its attributes count all that this run and those before it left out.

        Nothing from `new_from` on is left out, so every count of a file is in the run that read the file.
        """
        per_week = max(WEEK // joined.attrs["interval_seconds"], 1)
        counted = np.flatnonzero(joined.notnull().any("series"))
        # Weeks without counts are passed over, or one stray date in the future would end the history.
        weeks_with_counts = np.unique(counted // per_week)
        kept_weeks = self._weeks(per_week) + 1  # The latest one may have only begun.
        oldest_week = weeks_with_counts[-kept_weeks:][0]
        first_new = np.searchsorted(joined["time"].to_numpy(), new_from)
        block = self.block_weeks * per_week
        cut = int(min(oldest_week * per_week, first_new) // block * block)

        intervals = before.attrs.get("intervals_left_behind", 0) + int((counted < cut).sum())
        total = before.attrs.get("count_left_behind", 0) + float(joined[:cut].sum())
        if not intervals:
            return joined
        return joined[cut:].assign_attrs(
            intervals_left_behind=intervals, count_left_behind=total, is_cut=cut > 0
        )

    def _weeks(self, per_week: int) -> int:
        return self.weeks or max(LEAST_WEEKS, math.ceil(LEAST_INTERVALS / per_week), self.needed_weeks)
