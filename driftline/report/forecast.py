"""The metrics and the page of a forecast."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.ingest.account import some
from driftline.methods._text import percent, rounded_down, rounded_up
from driftline.methods.forecast.calendar import DAY, WEEK
from driftline.methods.forecast.scoring import failed_tests
from driftline.methods.forecast.totals import absent_as_zero
from driftline.report import ingest_trips
from driftline.report._continued import history_notes
from driftline.report._forecast_run import Outlook
from driftline.report._quantities import amount, duration, span_name
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 31
_MOST_SERIES = 15
_AMPLE_DAYS = 35
"""With less history, caution widens the range of a day's total by a sixth or more."""
_GREY = "#6b7480"


def metrics(tree: xr.DataTree) -> Metrics:
    run = Outlook.of(tree)
    held_out = run.held_out
    return {
        "mean_error": held_out.one_step.mean_error,
        "horizon_error": held_out.ahead.mean_error,
        "coverage": held_out.one_step.coverage,
        "worst_hour_coverage": held_out.one_step.worst_hour_coverage,
        "horizon_coverage": held_out.ahead.coverage,
        "last_week_error": held_out.simple_errors[1],
        "expected_total": float(run.coming["expected"].sum()),
        "next_interval": run.coming.index[0].isoformat(),
        "horizon_intervals": len(run.coming),
        "intervals": len(run.past),
        "series": run.history.sizes["series"],
    }


def page(tree: xr.DataTree) -> Page:
    run = Outlook.of(tree)
    from_trips = "quality" in tree.children
    ahead = run.held_out.ahead
    peak = run.coming.iloc[run.coming["expected"].argmax()]
    headline = [
        (f"Expected in {duration(run.horizon)}", run.counted(_about(run.coming["expected"].sum()))),
        (f"Plan for, in the busiest {span_name(run.interval)}", run.counted(_up(peak["upper"]))),
    ]
    if len(ahead):
        headline.append((f"Held out, within the {percent(run.level)} range", _share(ahead.coverage)))
        headline.append(("Mean miss over the horizon", run.counted(rounded_up(ahead.mean_error, 3, ","))))
    return Page(
        "Forecast",
        f"{_decision(run)} {_trust(run)}",
        headline,
        [
            _coming(run),
            *([_series(run)] if "series_expected" in run.ahead else []),
            _test(run),
            _history(run),
            *([ingest_trips.quality_section(tree)] if from_trips else []),
        ],
        [*_warnings(run), *(ingest_trips.quality_warnings(tree) if from_trips else [])],
    )


def _about(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _up(value: float) -> str:
    return f"{math.ceil(value):,}" if value >= 100 else rounded_up(value, 3)


def _down(value: float) -> str:
    return f"{math.floor(value):,}" if value >= 100 else rounded_down(value, 3)


def _share(coverage: float) -> str:
    return f"{math.floor(1000 * coverage + 1e-9) / 10:g}%"


def _when(run: Outlook, time: pd.Timestamp) -> str:
    return f"{time:%a %d %b %Y}" if run.interval >= DAY else f"{time:%H:%M on %a %d %b %Y}"


def _decision(run: Outlook) -> str:
    coming = run.coming
    peak = coming.iloc[coming["expected"].argmax()]
    most = f"up to {run.counted(_up(peak['upper']))}"
    span = f"the {span_name(run.interval)} from {_when(run, peak.name)} ({_about(peak['expected'])} expected)"
    if len(coming) == 1:
        return f"Plan for {most} in {span}."
    total = f"Expect about {_about(coming['expected'].sum())} in all."
    start = _when(run, coming.index[0]).removeprefix("00:00 on ")
    plan = f"In the {span_name(run.horizon)} from {start}, plan for"
    if run.interval == DAY:
        day = f"{peak.name:%a %d %b} ({_about(peak['expected'])} expected)"
        return f"{plan} {most} on the busiest day, {day}. {total}"
    if run.days is None or len(run.days) == 1:
        return f"{plan} {most} at the peak, {span}. {total}"
    day = run.days.iloc[run.days["expected"].argmax()]
    return (
        f"{plan} up to {run.counted(_up(day['upper']))} on {day.name:%a %d %b}, "
        f"the busiest day ({_about(day['expected'])} expected), and up to "
        f"{_up(peak['upper'])} in the busiest {span_name(run.interval)}, from {peak.name:%H:%M on %a %d %b}. "
        f"{total}"
    )


def _trust(run: Outlook) -> str:
    held_out = run.held_out
    if held_out.lacking(run.level):
        return "The history is too short to test these ranges, so take them as rough."
    held = f"On held-out days, {percent(run.level)} ranges held {_share(held_out.ahead.coverage)} of counts"
    if failed_tests(held_out.one_step, held_out.ahead, held_out.days, run.level):
        return f"{held}, but they failed a test: leave more room."
    return f"{held}."


def _draw_band(axes: "Axes", table: pd.DataFrame, level: float) -> None:
    marker = "o" if len(table) < 20 else ""
    label = f"{percent(level)} range"
    if len(table) == 1:
        axes.vlines(table.index, table["lower"], table["upper"], lw=6, alpha=0.25, label=label)
    else:
        axes.fill_between(table.index, table["lower"], table["upper"], alpha=0.25, lw=0, label=label)
    axes.plot(table.index, table["expected"], color="C0", marker=marker, ms=3, lw=1.2, label="forecast")


def _finish(axes: "Axes", run: Outlook) -> None:
    axes.set(ylabel=f"{run.history.attrs['unit'] or 'count'} in {duration(run.interval)}", ylim=(0, None))
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def _coming(run: Outlook) -> Section:
    coming = run.coming

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        latest = run.past.iloc[-max(len(coming) // 2, 28) :]
        axes.plot(latest.index, latest, color=_GREY, lw=0.8, label="counted")
        _draw_band(axes, coming, run.level)
        _finish(axes, run)

    ranges = f"{percent(run.level)} range"
    if run.days is None:
        table = coming
        columns: tuple[str, ...] = ("from", "expected", ranges, "holiday")
        rows: list[tuple[str, ...]] = [
            (_when(run, time), _about(row["expected"]), _range(row), row["holiday"])
            for time, row in table[:_MOST_ROWS].iterrows()
        ]
    else:
        table = run.days
        columns = (
            "day",
            "expected",
            ranges,
            f"busiest {span_name(run.interval)}",
            f"its {ranges}",
            "holiday",
        )
        rows = [_day_row(day, row, coming) for day, row in table[:_MOST_ROWS].iterrows()]
    if not any(row[-1] for row in rows):  # No holiday lies ahead.
        columns = columns[:-1]
        rows = [row[:-1] for row in rows]
    caption = f"About {percent(run.level)} of counts fall within their range, and half of the rest above it. "
    if len(table) > _MOST_ROWS:
        caption += f"These are the first {_MOST_ROWS} rows. "
    caption += "The export has every interval."
    return Section(
        "What to expect", [Plot("The latest counts and the forecast.", draw), Table(caption, columns, rows)]
    )


def _range(row: pd.Series) -> str:
    return f"{_down(row['lower'])} to {_up(row['upper'])}"


def _day_row(day: pd.Timestamp, total: pd.Series, coming: pd.DataFrame) -> tuple[str, ...]:
    intervals = coming[coming.index.normalize() == day]
    peak = intervals.iloc[intervals["expected"].argmax()]
    when = f"{peak.name:%H:%M}"
    return (
        f"{day:%a %d %b %Y}",
        _about(total["expected"]),
        _range(total),
        when,
        _range(peak),
        peak["holiday"],
    )


def _series(run: Outlook) -> Section:
    expected = run.ahead["series_expected"].values
    sums = expected.sum(axis=0)
    order = np.argsort(-sums, kind="stable")
    rows = []
    for k in order[:_MOST_SERIES]:
        peak = expected[:, k].argmax()
        coverage = float(run.tried["series_coverage"][k])
        rows.append(
            (
                str(run.ahead["series"].values[k]),
                _about(sums[k]),
                _when(run, run.coming.index[peak]),
                _up(float(run.ahead["series_upper"][peak, k])),
                _share(coverage) if np.isfinite(coverage) else "",
            )
        )
    if len(rest := order[_MOST_SERIES:]):
        rows.append((f"the other {len(rest):,}", _about(sums[rest].sum()), "", "", ""))
    by = run.history.attrs["by"]
    columns = (
        by,
        f"expected in {duration(run.horizon)}",
        "its peak",
        "plan for, then",
        "held out, within range",
    )
    caption = "The expected counts add up to the total. Their ranges do not, since misses partly cancel."
    return Section(f"By {by}", [Table(caption, columns, rows)])


def _test(run: Outlook) -> Section:
    held_out = run.held_out
    rows = run.tried["row"].values
    scores = {
        "one step ahead": held_out.one_step,
        f"up to {duration(run.horizon)} ahead": held_out.ahead,
        "whole days' totals": held_out.days,
    }
    table = [
        (
            name,
            len(score),
            rounded_up(score.mean_error, 4, ","),
            _share(score.coverage),
            _share(score.worst_hour_coverage) if len(score.by_hour()) > 1 else "",
        )
        for name, score in scores.items()
        if score
    ]
    text = (
        f"The last third of the history, from {run.past.index[rows[0]]:%d %b %Y}, is held out: each of these "
        "forecasts, and its range, was made from earlier counts alone."
    )
    ours, simple = held_out.simple_errors
    if simple > 0:
        text += (
            f" Over the horizon, repeating the last known {_season(run)} missed by {amount(simple)} on "
            f"average, where this forecast missed by {amount(ours)}."
        )
    columns = (
        "forecast",
        "trials",
        "mean miss",
        f"within the {percent(run.level)} range",
        "in the worst hour",
    )
    blocks: list[Block] = [Text(text), Table("Held-out forecasts against what came.", columns, table)]

    complete = np.flatnonzero((held_out.targets[:, -1:] < len(run.past)).any(axis=1))
    if len(complete) and len(run.coming) > 1:

        def draw(figure: "Figure") -> None:
            came = run.past.iloc[held_out.targets[complete[-1]]]
            made = {name: run.tried[name].values[complete[-1]] for name in ("expected", "lower", "upper")}
            axes = figure.subplots()
            axes.plot(came.index, came, ".", color=_GREY, ms=3 if len(came) < 500 else 1.5, label="counted")
            _draw_band(axes, pd.DataFrame(made, came.index), run.level)
            _finish(axes, run)

        blocks.append(Plot("The latest held-out forecast of a whole horizon, and what came.", draw, 2.8))
    return Section("How it did on held-out days", blocks)


def _season(run: Outlook) -> str:
    """What the simple rule repeats."""
    return "week" if run.interval <= DAY else "count"


def _history(run: Outlook) -> Section:
    past = run.past
    text = f"There are {len(past):,} intervals of {duration(run.interval)} from {past.index[0]:%d %b %Y}."
    if missing := int(past.isna().sum()):
        text += (
            f" {missing:,} lack a count, and are neither learnt from nor scored. A time of the day or week "
            "that never has one is taken to be closed."
        )
    if zone := run.history.attrs["timezone"]:
        text += f" Times are those of {zone}."
    names = pd.Series(run.history["holiday"].values, past.index.normalize())
    holidays = names[(names != "") & ~names.index.duplicated()]
    if len(holidays):
        latest = ", ".join(f"{name} ({day:%d %b %Y})" for day, name in holidays[-3:].items())
        which = ", the latest" if len(holidays) > 3 else ""
        text += f" Holidays in it: {len(holidays):,}{which}: {latest}."
    elif not run.parameters["holidays"]:
        text += " No holidays were given, so every day is an ordinary one; --holidays names them."
    return Section("History", [Text(text)])


def _warnings(run: Outlook) -> list[str]:
    facts = run.history.attrs
    warnings = history_notes(run.history)
    if facts["timezone"] == "UTC" and not run.parameters["timezone"]:
        warnings.append("Hours and days are those of UTC. To follow a local clock, give --timezone.")
    if len(run.past) * run.interval / DAY < _AMPLE_DAYS:
        warnings.append(
            f"The history is short, so the ranges are made wider for safety. They narrow as it grows to "
            f"{_AMPLE_DAYS} days and beyond."
        )
    ours, simple = run.held_out.simple_errors
    if ours > 1.05 * simple + 1e-6 * run.past.max():
        warnings.append(
            f"On held-out days, repeating the last known {_season(run)} did better than this forecast."
        )
    if (run.coming["holiday"] != "").any() and not (run.history["holiday"].values != "").any():
        warnings.append(
            "A holiday lies ahead and the history has none, so it is forecast as halfway between a working "
            "day and the week's day of rest, with a wider range."
        )
    if facts["unit"] == "" and run.history.sizes["series"] > 1:
        warnings += _gaps_in_series(run)
    if "series_coverage" in run.tried:
        with_twice_the_misses = 2 * run.level - 1
        poor = run.tried["series"].values[run.tried["series_coverage"].values < with_twice_the_misses]
        if len(poor):
            warnings.append(
                f"The ranges of {some(poor)} missed over twice as many held-out counts as they should. "
                "Leave more room there."
            )
    return warnings


def _gaps_in_series(run: Outlook) -> list[str]:
    observed = run.history["observed"].values
    filled = absent_as_zero(observed, WEEK // run.interval)
    warnings = []
    if zeros := int((np.isnan(observed) & np.isfinite(filled)).sum()):
        warnings.append(
            f"{zeros:,} absent counts are taken as zero: the table lists small counts but never a zero, or "
            "their series had not begun or had ended. Leave out a series with --count-columns."
        )
    partial = np.isnan(filled).any(axis=1) & np.isfinite(filled).any(axis=1)
    if partial.mean() > 0.01:
        warnings.append(
            f"In {partial.sum():,} intervals only some series have a count, so the total is unknown there. "
            "If an absent count means that none came, write 0."
        )
    return warnings
