"""The tasks of `forecast`, and the verification of its intervals."""

import numpy as np
import xarray as xr

from driftline.engine.task import task
from driftline.errors import InputError
from driftline.ingest.limits import refuse_above
from driftline.methods._fields import check_same
from driftline.methods.certificate import Certificate, Check
from driftline.methods.forecast import Calendar, Forecast, forecast, stored
from driftline.methods.forecast.calendar import WEEK
from driftline.methods.forecast.totals import absent_as_zero
from driftline.storage.pieces import Concat, Piece
from driftline.tasks._counts import (
    FEWEST_COUNTS,
    MOST_JOINED,
    joined_counts,
    observed_counts,
    refuse_huge_counts,
    unit_of,
)
from driftline.tasks._retention import Retention
from driftline.tasks.forecasting import holiday_names, horizon_of, intervals_in, timeline
from driftline.tasks.trips import verify as verify_trips


@task(stage="ingest")
def gather_history(
    new: Piece, earlier: Piece | None, by: str | None, holidays: Piece | None, retention: Retention
) -> xr.Dataset:
    """The group "history": the counts of the files, after those of an earlier run."""
    source = new.open()
    before = earlier.load() if earlier else None
    unit = unit_of(source)
    by = _split_of(source, before, by) if unit == "trips" else "series"
    observed = observed_counts(source, by)
    if before is not None:
        if before.attrs["unit"] != unit:
            raise InputError(
                f"--continue-from: the earlier run read {before.attrs['unit'] or 'a series'}, and this one "
                f"reads {unit or 'a series'}; give the same kind of file"
            )
        joined = joined_counts(before, observed, unit)
        observed = retention.applied(joined, before, observed["time"].to_numpy()[0])
    remedy = "give less history or longer intervals"
    if unit == "trips":
        remedy += ", or --by total"
    refuse_above("the number of intervals times series", observed.size, MOST_JOINED, remedy)
    refuse_huge_counts(observed)

    history = xr.Dataset(
        {"observed": observed.drop_attrs()}, attrs={**observed.attrs, "unit": unit, "by": by}
    ).reset_coords()
    history["count"] = ("time", _parts(history).sum(axis=1))
    history["holiday"] = ("time", holiday_names(timeline(history, 0)[1], holidays))
    if (known := int(history["count"].count())) < FEWEST_COUNTS:
        raise InputError(
            f"only {known} intervals have a count for every series, and {FEWEST_COUNTS} are needed; give "
            "more history, or leave out an empty series with --count-columns"
        )
    return history


def _split_of(demand: xr.Dataset, before: xr.Dataset | None, asked: str | None) -> str:
    """By default companies if the trips name several, else zones if they name any, else the total."""
    if before is not None and before.attrs["unit"] == "trips":
        if asked not in (None, before.attrs["by"]):
            raise InputError(f"--by {asked}: the earlier run is by {before.attrs['by']}; leave it out")
        return str(before.attrs["by"])
    if asked in ("company", "zone") and f"{asked}_pickups" not in demand:
        column = "--company-column" if asked == "company" else "--origin-column"
        raise InputError(f"--by {asked}: the trips name no {asked}; give its column with {column}")
    several = (name for name in ("company", "zone") if demand.sizes.get(name, 0) > 1)
    return asked or next(several, "total")


def _parts(history: xr.Dataset) -> np.ndarray:
    """The counts by time and series that add up to the total."""
    return absent_as_zero(history["observed"].to_numpy(), WEEK // history.attrs["interval_seconds"])


@task(stage="estimate")
def forecast_series(history: Piece, total: Piece, start: int, stop: int, level: float) -> xr.Dataset:
    """Forecast the series from position `start` to before `stop`."""
    counts = _parts(history.load())[:, start:stop]
    return stored.of_parts(counts, Forecast.from_dataset(total.load()), level)


@task(stage="solve")
def date_forecast(
    history: Piece, total: Piece, parts: list[Piece], holidays: Piece | None, level: float
) -> xr.Dataset:
    """The group "forecast"."""
    past = history.open()
    outlook = _dated(stored.outlook(Forecast.from_dataset(total.load()), _joined(parts), level), past)
    return outlook.assign(holiday=("time", holiday_names(outlook["local_time"].to_numpy(), holidays)))


@task(stage="solve")
def total_days(total: Piece, level: float) -> xr.Dataset:
    """The group "forecast_days"."""
    return stored.daily_outlook(Forecast.from_dataset(total.load()), level)


@task(stage="solve")
def backtest_forecast(history: Piece, total: Piece, parts: list[Piece], level: float) -> xr.Dataset:
    """The group "forecast_backtest"."""
    return _named(stored.backtest(Forecast.from_dataset(total.load()), _joined(parts), level), history.open())


def _joined(parts: list[Piece]) -> xr.Dataset | None:
    return Concat("series", parts).open().load() if parts else None


def _named(dataset: xr.Dataset, history: xr.Dataset) -> xr.Dataset:
    return dataset.assign_coords(series=history["series"].to_numpy()) if "series" in dataset.dims else dataset


def _dated(outlook: xr.Dataset, history: xr.Dataset) -> xr.Dataset:
    ahead = outlook.sizes["time"]
    times, local = (values[-ahead:] for values in timeline(history, ahead))
    return _named(outlook, history).assign_coords(time=times).assign(local_time=("time", local))


def verify(tree: xr.DataTree) -> list[Certificate]:
    """Forecast again from the stored counts and holidays, and test the intervals on the held-out counts."""
    history, outlook, tried = (
        tree[name].to_dataset().load() for name in ("history", "forecast", "forecast_backtest")
    )
    days = tree["forecast_days"].to_dataset().load() if "forecast_days" in tree.children else xr.Dataset()
    parameters = tree.attrs["parameters"]
    level = parameters["level"]
    interval = history.attrs["interval_seconds"]
    ahead = intervals_in(horizon_of(parameters["horizon"], history), interval)
    times, local = timeline(history, ahead)
    is_holiday = np.concatenate([group["holiday"].to_numpy() != "" for group in (history, outlook)])
    counts = _parts(history)
    sums = xr.Dataset({"count": ("time", counts.sum(axis=1))}, {"time": times[:-ahead]})
    asked = len(is_holiday) == len(local) and (parameters["holidays"] or not is_holiday.any())
    inputs = (
        check_same("the total is the sum of the series, on an even grid of times", history, sums),
        Check("the horizon and the holidays are those that were asked for", asked),
    )
    if not all(check.passed for check in inputs):
        return [Certificate("prediction interval", "The forecast does not belong to this run.", inputs)]

    calendar = Calendar.of(local, interval, local[is_holiday])
    total = forecast(history["count"].to_numpy(), calendar)
    parts = stored.of_parts(counts, total, level) if counts.shape[1] > 1 else None
    fresh = {
        "the forecast and its intervals": (outlook, _dated(stored.outlook(total, parts, level), history)),
        "the days' totals": (days, stored.daily_outlook(total, level)),
        "the held-out forecasts": (tried, _named(stored.backtest(total, parts, level), history)),
    }
    follow = (
        check_same(f"{name} follow from the counts", *pair, stored.TOLERANCE) for name, pair in fresh.items()
    )
    checks = (*inputs, *_adds_up(outlook), stored.check_causality(total, level), *follow)
    held_out = stored.HeldOut(total.counts, calendar, fresh["the held-out forecasts"][1])
    found = stored.certify(held_out, level, checks)
    return [*found, *(verify_trips(tree) if "quality" in tree.children else [])]


def _adds_up(outlook: xr.Dataset) -> list[Check]:
    if "series_expected" not in outlook:
        return []
    sums = outlook["series_expected"].sum("series").rename("expected").to_dataset()
    return [check_same("the series' forecasts add up to the total's", outlook, sums)]
