"""The forecasting stage that fleets and call centers share: holidays, the calendar and the forecast."""

import numpy as np
import xarray as xr

from driftline.engine.task import task
from driftline.errors import InputError
from driftline.ingest.clock import DAY, Clock, length_seconds
from driftline.ingest.holidays import country_holidays, read_holiday_table
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.sources import Source
from driftline.methods.forecast import Calendar, forecast
from driftline.methods.forecast.forecasting import LONGEST_HORIZON
from driftline.storage.pieces import Piece
from driftline.tasks._counts import observed_counts


@task(stage="ingest")
def list_holidays(code: str) -> xr.Dataset:
    return country_holidays(code)


@task(stage="ingest")
def read_holidays(table: Source, options: ReadOptions = DETECT) -> xr.Dataset:
    return read_holiday_table(table.path, options)


def holiday_names(local_times: np.ndarray, holidays: Piece | None) -> np.ndarray:
    """The name of the holiday on which each time falls, or ""."""
    dates = local_times.astype("datetime64[D]").astype("datetime64[s]")
    if holidays is None:
        return np.full(len(dates), "", dtype=object)
    return holidays.load()["name"].to_series().reindex(dates, fill_value="").to_numpy(dtype=object)


def timeline(counts: xr.Dataset | xr.DataArray, ahead: int) -> tuple[np.ndarray, np.ndarray]:
    """The start of each interval and of `ahead` more: as stored, and on the local clock.

    `counts` has `time` and the attributes `interval_seconds` and `timezone`.
    """
    first = counts["time"].to_numpy()[0].astype("datetime64[s]").astype(np.int64)
    seconds = first + counts.attrs["interval_seconds"] * np.arange(counts.sizes["time"] + ahead)
    local = Clock(zone).to_local(seconds) if (zone := counts.attrs["timezone"]) else seconds
    return seconds.astype("datetime64[s]"), local.astype("datetime64[s]")


def calendar_of(counts: xr.Dataset | xr.DataArray, ahead: int, holidays: Piece | None = None) -> Calendar:
    """The calendar of the counts' intervals and of `ahead` more."""
    dates = holidays.open()["date"].to_numpy() if holidays else ()
    return Calendar.of(timeline(counts, ahead)[1], counts.attrs["interval_seconds"], dates)


def horizon_of(asked: str | None, counts: xr.Dataset) -> int:
    """The horizon in seconds. By default a week, or the whole days that a shorter history can test."""
    if asked:
        return length_seconds(asked)
    interval = int(counts.attrs["interval_seconds"])
    known = np.flatnonzero(counts["count"].notnull())
    last_third = known[2 * len(known) // 3]
    held_out = int(counts.sizes["time"] - last_third) * interval
    horizon = min(7 * DAY, held_out // DAY * DAY, LONGEST_HORIZON * interval)
    return max(horizon, interval)


def intervals_in(horizon_seconds: int, interval_seconds: int) -> int:
    """The whole intervals that cover a horizon."""
    intervals = -(-horizon_seconds // interval_seconds)
    if intervals > LONGEST_HORIZON:
        raise InputError(
            f"--horizon is {intervals:,} intervals, above the limit of {LONGEST_HORIZON:,}; "
            "shorten it, or use longer intervals"
        )
    return intervals


@task(stage="estimate")
def forecast_total(counts: Piece, horizon_seconds: int, holidays: Piece | None = None) -> xr.Dataset:
    """Forecast the sum of all series, as a dataset for `methods.forecast.Forecast.from_dataset`.

    Its coordinate `row` has the start of each past and coming interval, in UTC if there is a `timezone`.

    Args:
        counts: What `read_counts`, `merge_demand` or `count_arrivals` gave.
        horizon_seconds: How far to forecast from the end of the counts.
        holidays: A dataset whose coordinate `date` lists them.
    """
    source = counts.open()
    if "observed" in source:  # It has been put on the grid, and added up, by `gather_history`.
        total = source["count"].assign_attrs(source.attrs)
    else:
        total = observed_counts(source, by="none").sum("series", skipna=False, keep_attrs=True)
    ahead = intervals_in(horizon_seconds, total.attrs["interval_seconds"])
    found = forecast(total.to_numpy(), calendar_of(total, ahead, holidays)).to_dataset()
    return found.assign_coords(row=timeline(total, ahead)[0]).assign_attrs(timezone=total.attrs["timezone"])
