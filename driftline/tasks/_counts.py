"""Counts by time and series from any reader, and how new ones join those of an earlier run."""

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.clock import HOUR, Clock
from driftline.ingest.limits import refuse_above

MOST_COUNTS = 2_000_000
"""Intervals times companies: nearly four years of five companies at five minutes."""
MOST_JOINED = 10 * MOST_COUNTS
FEWEST_COUNTS = 3
LARGEST_COUNT = 1e12
UNNAMED = "unknown"

_LEAST_AGREEMENT = 0.9
"""The share of shared counts that must be equal in a file that was sent again."""
_MOST_COINCIDENCE = 0.02
"""The chance that different trips would give as many equal counts."""


def observed_counts(source: xr.Dataset, by: str = "company") -> xr.DataArray:
    """Counts by time and series, without empty intervals at the ends.

    `source` is what `read_counts`, `merge_demand` or `count_arrivals` gave. Trips are kept apart `by`
    "company" or "zone", if they name any, and their checksums come along as a coordinate.
    """
    from_trips = "pickups" in source
    if "count" in source:
        table = source["count"]
    elif f"{by}_pickups" in source:
        table = source[f"{by}_pickups"].rename({by: "series"})
    else:
        name = UNNAMED if from_trips else "offered"
        table = source["pickups" if from_trips else "offered"]
        table = table.expand_dims(series=np.array([name], dtype=object), axis=1)
    table = table.sortby("series").astype(float).load()
    if "checksum" in source:
        table = table.assign_coords(checksum=("time", source["checksum"].to_numpy()))
    seconds = table["time"].to_numpy().astype("datetime64[s]").astype(np.int64)
    filled = np.flatnonzero(table.notnull().any("series"))
    if not (len(filled) and ("interval_seconds" in source.attrs or len(seconds) > 1)):
        raise InputError("the files have counts for one interval at most; give more history")
    interval = int(source.attrs.get("interval_seconds") or seconds[1] - seconds[0])
    zone = source.attrs.get("timezone", "")
    if zone and interval > HOUR:
        # Such intervals follow the local clock, on which alone they are evenly spaced.
        seconds = Clock(zone).to_local(seconds) // interval * interval
        zone = ""
    table = table.assign_coords(time=seconds.astype("datetime64[s]"))[filled[0] : filled[-1] + 1]
    return table.drop_attrs().assign_attrs(
        interval_seconds=interval,
        timezone=zone,
        from_trips=from_trips,
        skipped=source.attrs.get("skipped", {}),
        overlap="",
        keep_repeats=source.attrs.get("keep_repeats", False),
    )


def unit_of(source: xr.Dataset) -> str:
    """What a reader has counted, trips or calls; empty for a table of counts."""
    if "pickups" in source:
        return "trips"
    return "calls" if "offered" in source else ""


def refuse_huge_counts(observed: xr.DataArray) -> None:
    remedy = "check the column, or give --count-columns"
    refuse_above("the largest count", np.nanmax(observed), LARGEST_COUNT, remedy)


def joined_counts(before: xr.Dataset, new: xr.DataArray, unit: str) -> xr.DataArray:
    """`before["observed"]` continued by `new`. The attribute `overlap` says what became of shared times.

    Records of a `unit` add up, since a file may be cut in mid-interval. A table's new counts replace the old.
    """
    old = before["observed"]
    from_trips = unit == "trips"
    if not from_trips and old.sizes["series"] == new.sizes["series"] == 1:
        new = new.assign_coords(series=old["series"].to_numpy())
    names = np.array(sorted({*old["series"].to_numpy(), *new["series"].to_numpy()}), dtype=object)
    grid = _common_grid(before, new, len(names))

    def spread(table: xr.DataArray) -> np.ndarray:
        table = table.reindex(time=grid, series=names)
        # In trip records, a company without a row has had no trip.
        return (table.fillna(0).where(table.notnull().any("series")) if from_trips else table).to_numpy()

    first = spread(old)
    second = spread(new)
    both = np.isfinite(first) & np.isfinite(second)
    shared = f"The earlier run and the new files share {both.any(axis=1).sum():,} intervals"
    notes = {"overlap": "", "resent": ""}
    old_sums = _checksums(before, grid)
    new_sums = _checksums(new.to_dataset(name="observed"), grid)
    checksum = old_sums + new_sums
    may_repeat = not (new.attrs["keep_repeats"] or _are_other_trips(first, second, old_sums, new_sums))
    if not unit:
        values = np.where(np.isnan(second), first, second)
        if (first != second)[both].any():
            notes["overlap"] = f"{shared}; the new counts replace the earlier ones."
    elif may_repeat and _is_sent_again(first, second):
        values = np.fmax(first, second)
        checksum = np.where(np.nansum(second, axis=1) >= np.nansum(first, axis=1), new_sums, old_sums)
        notes["resent"] = (
            f"{shared}, so alike that they are taken for the same {unit}, and counted once. Where the counts "
            "differ, the larger stands. To have them compared row by row, give all the files to one run."
        )
    else:
        values = np.where(both, first + second, np.fmax(first, second))
        if ((first > 0) & (second > 0)).any():
            notes["overlap"] = (
                f"{shared}; the {unit} were added up, so one that stands in both is counted twice."
            )
    if unit == "calls":
        values = _zero_on_logged_days(values, grid)
    joined = xr.DataArray(values, {"time": grid, "series": names}, attrs={**new.attrs, **notes})
    if from_trips:
        joined["checksum"] = ("time", np.where(_lacks_checksum(first, old_sums), 0, checksum))
    return joined


def _checksums(counts: xr.Dataset, grid: np.ndarray) -> np.ndarray:
    """Zero where there are none: for calls, tables, and runs that were stored without them."""
    if "checksum" not in counts:
        return np.zeros(len(grid), np.int64)
    return counts["checksum"].reindex(time=grid, fill_value=0).to_numpy()


def _lacks_checksum(counts: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return (counts > 0).any(axis=1) & (sums == 0)


def _are_other_trips(
    first: np.ndarray, second: np.ndarray, first_sums: np.ndarray, second_sums: np.ndarray
) -> bool:
    """Whether the checksums show that equal counts are of different trips, as on two timetabled lines."""
    known = (first_sums != 0) & (second_sums != 0)
    as_many = known & (np.nansum(first, axis=1) == np.nansum(second, axis=1))
    same = (first_sums == second_sums)[as_many].sum()
    return bool(known.any() and same < max(_LEAST_AGREEMENT * as_many.sum(), 1))


def _zero_on_logged_days(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Fill the gaps within a day that has counts. A log ends with its last call, so none came after it."""
    days = times.astype("datetime64[D]")
    logged = np.isin(days, days[np.isfinite(values).any(axis=1)])
    return np.where(logged[:, None], np.nan_to_num(values), values)


def _common_grid(before: xr.Dataset, new: xr.DataArray, series: int) -> np.ndarray:
    for name, what in (("interval_seconds", "intervals (in seconds)"), ("timezone", "time zone")):
        if before.attrs[name] != new.attrs[name]:
            raise InputError(
                f"--continue-from: the earlier run's {what}, {before.attrs[name] or 'none'}, and the new "
                f"files', {new.attrs[name] or 'none'}, differ; use the same --interval and --timezone"
            )
    step = np.timedelta64(new.attrs["interval_seconds"], "s")
    old_times = before["time"].to_numpy()
    new_times = new["time"].to_numpy()
    if (new_times[0] - old_times[0]) % step:
        raise InputError(
            f"--continue-from: the new counts begin at {new_times[0]}, which is off the earlier run's grid "
            f"of {new.attrs['interval_seconds']} seconds; give counts for the same intervals"
        )
    first = min(old_times[0], new_times[0])
    last = max(old_times[-1], new_times[-1])
    what = "the number of intervals times series, with the earlier run and the time between"
    refuse_above(what, ((last - first) // step + 1) * series, MOST_JOINED, "check the dates, or start anew")
    return np.arange(first, last + step, step).astype("datetime64[s]")


def _is_sent_again(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two tables of trips or calls hold the same ones where both have any.

    One shared interval never shows it, since a file may be cut in the middle of an interval. Several do, if
    nearly all their counts are equal and chance does not explain that. A file may begin or end in the first
    or the last of them, so a difference there says nothing.
    """
    shared = np.flatnonzero((first > 0).any(axis=1) & (second > 0).any(axis=1))
    if len(shared) < 2:
        return False
    first, second = (np.nan_to_num(table[shared[0] : shared[-1] + 1]) for table in (first, second))
    equal = (first == second) & (first > 0)
    unequal = (first != second)[1:-1]
    # Two Poisson counts of mean n are equal with a chance of about 1 / sqrt(4 pi n).
    log_chance = -np.log(4 * np.pi * first[equal]).sum() / 2
    return bool(
        equal.any(axis=1).sum() >= 2
        and equal.sum() >= _LEAST_AGREEMENT * (equal.sum() + unequal.sum())
        and log_chance <= np.log(_MOST_COINCIDENCE)
    )
