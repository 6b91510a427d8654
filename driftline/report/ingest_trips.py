"""The report of `ingest-trips`, and the part on trip files that other flows' reports include."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.ingest.clock import DAY, HOUR
from driftline.ingest.trips import (
    ESTIMATED,
    NEVER_SHOWN,
    OFF_THE_MAP,
    OTHER_OFFSET,
    OUTSIDE,
    REPEATED,
    length_text,
)
from driftline.report._quantities import local_times
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOP = 10
_MOST_POINTS = 1600
"""A longer series is drawn by the hour, or by the day."""
_NOTABLE_SHARE = 0.02
"""A fault in more of the rows than this gets a warning."""
_REMEDIES = {
    OUTSIDE: " If they belong, give --period.",
    REPEATED: " To count them, give --repeated-trips keep.",
}
_BLOCK_CELLS = 2**20
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def metrics(tree: xr.DataTree) -> Metrics:
    """Needs the group "quality" only."""
    quality = tree["quality"]
    rows = {name: int(quality[name].sum()) for name in ("rows_read", "rows_in_period", "rows_kept")}
    trips = {"trips": int(quality["trips"].sum())} if "trips" in quality else {}
    return {**rows, **trips, "files": quality.sizes["file"]}


def page(tree: xr.DataTree) -> Page:
    demand = tree["demand"].to_dataset()
    rows = metrics(tree)
    trips = rows.get("trips", rows["rows_kept"])
    interval = demand.attrs["interval_seconds"]
    pickups = pd.Series(
        demand["pickups"].values, local_times(demand["time"].values, demand.attrs["timezone"])
    )
    if (step := time_step(tree)) > interval:  # Shorter intervals would show peaks that are only rounding.
        pickups = pickups.groupby(pickups.index.floor(f"{step}s")).sum(min_count=1)
        interval = step
    known = pickups.dropna()
    length = _length(interval)
    days = known.index.normalize().nunique()
    busiest = f"interval of {length} began on {known.idxmax():%a %d %b %Y, %H:%M}"
    if interval == DAY:
        busiest = f"day was {known.idxmax():%a %d %b %Y}"
    answer = (
        f"{trips:,} trips were picked up from {known.index[0]:%d %b %Y} to {known.index[-1]:%d %b %Y}. "
        f"The busiest {busiest} and had {known.max():,.0f}."
    )
    headline = [
        ("Trips", f"{trips:,}"),
        ("Rows dropped", f"{int(rows['rows_read'] or 0) - int(rows['rows_kept'] or 0):,}"),
        ("Days with data", f"{days:,} of {pickups.index.normalize().nunique():,}"),
        (f"Mean pickups in {length}", f"{known.mean():,.1f}"),
    ]
    plots: list[Block] = [
        Plot(
            "Pickups over time. A break in the line is missing data.",
            partial(_draw_series, pickups, interval, demand.attrs["timezone"]),
        )
    ]
    if interval <= HOUR and days >= 7:
        plots.append(Plot("The mean week, by local time.", partial(_draw_week, known * HOUR / interval), 2.6))
    sections = [Section("Demand", plots)]
    if leaders := _leaders(tree):
        sections.append(Section("Where and who", leaders))
    return Page("Trip demand", answer, headline, [*sections, quality_section(tree)], quality_warnings(tree))


def quality_section(tree: xr.DataTree) -> Section:
    """What became of the rows of the trip files. Needs the group "quality" only."""
    quality = tree["quality"].to_dataset().load()
    blocks: list[Block] = [_files_table(quality)]
    read = int(quality["rows_read"].sum())
    for name, caption, heading in (("dropped", "Rows dropped", "Reason"), ("noted", "Also found", "Oddity")):
        if counts := _by_key(quality, name):
            rows = [(key, count, round(100 * count / read, 3)) for key, count in counts.items()]
            blocks.append(Table(caption, (heading, "Rows", "Share of rows (%)"), rows))
    if ESTIMATED in _by_key(quality, "noted"):
        blocks.append(
            Text(
                "When the clock was put back, two hours had the same readings. Their pickups are placed by "
                "the drop-off time where that settles it, and otherwise shared evenly between the two."
            )
        )
    if "trips" not in quality:  # A run of version 0.1 has no section on how its files were read.
        blocks += [Text(f"Columns read: {columns}.") for columns in dict.fromkeys(quality["columns"].values)]
    return Section("Quality of the trip files", blocks)


def _files_table(quality: xr.Dataset) -> Table:
    rows = []
    for position in range(quality.sizes["file"]):
        file = quality.isel(file=position)
        period = f"{_day(file['first_day'])} to {_day(file['last_day'])}"
        counts = [file[name].item() for name in ("rows_read", "rows_in_period", "rows_kept")]
        rows.append((file["file"].item(), period, file["period_source"].item(), *counts))
    return Table("Trip files", ("File", "Period", "Period from", "Rows read", "In the period", "Kept"), rows)


def quality_warnings(tree: xr.DataTree) -> list[str]:
    """What a user must know about the trip files. Needs the group "quality" only."""
    quality = tree["quality"].to_dataset().load()
    return [*_of_rows(quality), *_of_rounded_times(tree), *_of_periods(quality)]


def _of_rows(quality: xr.Dataset) -> Iterator[str]:
    read = int(quality["rows_read"].sum())
    for reason, count in _by_key(quality, "dropped").items():
        if count > _NOTABLE_SHARE * read or reason == REPEATED:
            yield f"{count:,} of {read:,} rows were dropped: {reason}.{_REMEDIES.get(reason, '')}"
    noted = _by_key(quality, "noted")
    zone = quality.attrs["timezone"]
    for note in (NEVER_SHOWN, OTHER_OFFSET):
        if noted.get(note, 0) > 0:
            yield f"{noted[note]:,} rows have a {note}. If their clock is not {zone}, give --timezone."
    for side in ("pickup", "drop-off"):
        if (count := noted.get(OFF_THE_MAP.format(side), 0)) > _NOTABLE_SHARE * read:
            yield (
                f"{count:,} of {read:,} rows have their {side} in no zone of the map, so they are missing "
                "from the counts between zones. If they belong, give --zones a larger map."
            )


def _of_rounded_times(tree: xr.DataTree) -> Iterator[str]:
    if "demand" in tree.children and tree["demand"].attrs["interval_seconds"] % (step := time_step(tree)):
        yield (
            f"Pickup times are given only to {_length(step)}, so the stored counts of shorter intervals are "
            f"uneven. Give --interval {length_text(step)}."
        )


def _of_periods(quality: xr.Dataset) -> Iterator[str]:
    days = (quality["last_day"] - quality["first_day"]).values // np.timedelta64(1, "D") + 1
    if len(short := np.flatnonzero(quality["days_with_rows"].values < days)):
        first = short[0]
        others = f", and {len(short) - 1} more files lack days" if len(short) > 1 else ""
        yield (
            f"{quality['file'].values[first]} has rows on {int(quality['days_with_rows'][first]):,} of its "
            f"{days[first]:,} days{others}. A day without rows in any file is missing, not zero."
        )
    spans = quality[["service", "first_day", "last_day"]].to_dataframe().query("service != ''")
    if len(spans.groupby("service").agg({"first_day": "min", "last_day": "max"}).drop_duplicates()) > 1:
        yield "The services cover different periods, so totals are not comparable over time."


def time_step(tree: xr.DataTree) -> int:
    """The seconds to which the coarsest file rounds its pickup times."""
    return int(tree["quality/time_step"].max()) if "time_step" in tree["quality"] else 1


def _by_key(quality: xr.Dataset, name: str) -> dict[str, int]:
    totals = quality[name].sum("file")
    return dict(zip(totals[totals.dims[0]].values, map(int, totals.values), strict=True))


def _day(time: xr.DataArray) -> str:
    return str(time.values.astype("datetime64[D]"))


def _length(seconds: int) -> str:
    size, unit = next(pair for pair in ((HOUR, "h"), (60, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size} {unit}"


def _summed(counts: xr.DataArray) -> np.ndarray:
    """The sum over the first dimension, read in blocks."""
    step = max(1, _BLOCK_CELLS * len(counts) // counts.size)
    blocks = (counts.variable[start : start + step].values for start in range(0, len(counts), step))
    return np.asarray(sum(np.nansum(block, axis=0, dtype=np.float64) for block in blocks))


def _leaders(tree: xr.DataTree) -> list[Block]:
    demand = tree["demand"].to_dataset()
    od = tree["od"].to_dataset()
    tables: list[Block] = []
    for name, caption in (("company", "Largest companies"), ("zone", "Busiest pickup zones")):
        if f"{name}_pickups" in demand:
            totals = _summed(demand[f"{name}_pickups"])
            tables.append(_largest(caption, totals, {name.title(): demand[name].values}))
    if od.sizes["window"]:
        zones = od["origin"].values
        tables.append(_largest("Busiest pairs of zones", _summed(od["trips"]), {"From": zones, "To": zones}))
    return tables


def _largest(caption: str, totals: np.ndarray, labels: dict[str, np.ndarray]) -> Table:
    """The largest cells of `totals`. `labels` has a heading and the labels for each of its axes."""
    rows = []
    for cell in np.argsort(-totals, axis=None, kind="stable")[:_TOP]:
        if trips := totals.flat[cell]:
            place = np.unravel_index(cell, totals.shape)
            names = [axis[k] for axis, k in zip(labels.values(), place, strict=True)]
            rows.append((*names, int(trips), round(100 * trips / totals.sum(), 1)))
    return Table(caption, (*labels, "Trips", "Share (%)"), rows)


def _draw_series(pickups: pd.Series, interval: int, timezone: str, figure: "Figure") -> None:
    known = np.flatnonzero(pickups.notna())
    pickups = pickups.iloc[known[0] : known[-1] + 1]
    span = len(pickups) * interval
    step = next((s for s in (interval, HOUR) if s >= interval and span / s <= _MOST_POINTS), DAY)
    if step > interval:
        pickups = pickups.groupby(pickups.index.floor(f"{step}s")).mean() * step / interval
    axes = figure.subplots()
    axes.plot(pickups.index, pickups.values, linewidth=0.9, marker="." if pickups.count() < 60 else "")
    axes.set(xlabel=f"local time ({timezone})", ylabel=f"pickups in {_length(step)}", ylim=(0, None))


def _draw_week(hourly_rate: pd.Series, figure: "Figure") -> None:
    means = hourly_rate.groupby([hourly_rate.index.day_of_week, hourly_rate.index.hour]).mean()
    axes = figure.subplots()
    week = means.unstack().reindex(index=range(7), columns=range(24))
    image = axes.imshow(week, aspect="auto", cmap="Blues", extent=(0, 24, 6.5, -0.5), vmin=0)
    axes.set(xlabel="hour of the day", xticks=range(0, 25, 3), yticks=range(7), yticklabels=_WEEKDAYS)
    axes.grid(False)
    figure.colorbar(image, label="pickups an hour")
