"""The sections and sheets of a `call-center` report on its rosters, their risk and the calibration."""

from functools import partial
from typing import SupportsFloat

import numpy as np
import pandas as pd
import xarray as xr

from driftline.methods._text import percent
from driftline.methods.call_center.calibration import FIGURES, SPEED, calibration_of
from driftline.methods.call_center.hours import spans_text, stretches
from driftline.methods.call_center.log import clock_label
from driftline.report import _call_center_plots as plots
from driftline.report._call_center_dated import FIGURE_NAMES, Dated, answer, day_label, for_team
from driftline.report.page import Block, Plot, Section, Table, Text

MOST_PLOTTED_TEAMS = 6


def _rounded(value: SupportsFloat, digits: int = 1) -> float:
    return round(float(value), digits)


def _with_team(run: Dated, caption: str, columns: list[str], rows: list[tuple]) -> Table:
    """The rows start with the team, which is left out if there is only one."""
    if len(run.teams) == 1:
        return Table(caption, columns, [row[1:] for row in rows])
    return Table(caption, ["Team", *columns], rows)


def _dated_label(run: Dated, date: np.datetime64) -> str:
    holiday = run.schedule["holiday"].to_series().get(date, "")
    return f"{day_label(date)} ({holiday})" if holiday else day_label(date)


def _unbroken(text: str) -> str:
    """The text with no place at which a page may wrap it."""
    return text.replace(" ", "\N{NO-BREAK SPACE}").replace("–", "–\N{WORD JOINER}")


def _days(run: Dated) -> Table:
    rows = []
    by_day = dict(iter(run.roster.groupby(["team", "date"])))
    for team in run.teams:
        own = run.schedule.sel(team=team)
        logged = run.logged.sel(team=team).to_series()
        for date in sorted({*run.dates, *run.roster["date"][run.roster["team"] == team].to_numpy()}):
            lines = by_day.get((team, pd.Timestamp(date)), run.roster[:0])
            is_planned = date in run.dates  # A night shift may begin on the eve of the first date.
            is_open = own["agents"].sel(date=date).values > 0 if is_planned else np.zeros(1, bool)
            if is_open.any() or len(lines) or run.schedule["holiday"].sel(date=date).item():
                people = lines.groupby(["start", "end"])["people"].sum()
                shifts = ", ".join(_unbroken(f"{n} × {start}–{end}") for (start, end), n in people.items())
                hours = (_rounded(lines["hours"].sum()), _rounded(logged.get(date, np.nan), 0))
                opening = spans_text(is_open) or ("closed" if is_planned else "the eve")
                rows.append((team, _dated_label(run, date), opening, int(people.sum()), *hours, shifts))
    return _with_team(run, "Shifts by day", ["Day", "Open", "People", "Hours", "In the log", "Shifts"], rows)


def _teams(run: Dated) -> Table:
    rows = [
        (
            team,
            ", ".join(run.types.index[run.types == team]),
            round(float(run.schedule["expected_calls"].sel(team=team).sum())),
            int(run.schedule["scheduled"].sel(team=team).max()),
            _rounded(run.roster["hours"][run.roster["team"] == team].sum()),
            _rounded(run.logged.sel(team=team).sum(skipna=False), 0),
        )
        for team in run.teams
    ]
    return Table("Teams", ["Team", "Call types", "Calls", "People at the peak", "Hours", "In the log"], rows)


def _coverage(run: Dated, roster: str) -> list[Block]:
    week = slice(0, 7)
    blocks: list[Block] = []
    for team in run.teams[:MOST_PLOTTED_TEAMS]:
        schedule = run.schedule.sel(team=team).isel(date=week)
        at_work = run.outlook["people"].sel(team=team, roster=roster).isel(date=week)
        shown = (schedule["agents"].any("start") | (at_work > 0).any("start")).values
        if shown.any():
            labels = [day_label(date) for date in schedule["date"].values[shown]]
            draw = partial(plots.coverage, schedule.isel(date=shown), at_work.isel(date=shown), labels)
            caption = f"People by interval{for_team(run, team)}"
            if len(run.dates) > 7:
                caption += ", in the first week"
            blocks.append(Plot(caption, draw, 2.6 if shown.sum() <= 4 else 4.2))
    return blocks


def roster_section(run: Dated, source: str) -> Section:
    is_forecast = bool(run.basis["is_forecast"].all())
    rates = "a forecast from" if is_forecast else "an ordinary week of"
    text = (
        f"The plan is for {rates} {source}{'' if is_forecast else '; --horizon plans from a forecast'}. "
        f"It needs {run.needed:,.0f} hours, and whole shifts add {run.hours - run.needed:,.0f}. "
        "The export command, with --format xlsx, writes the roster with its breaks, ready to print."
    )
    if run.logged_hours > 0:
        text += " The log's hours are those in which agents took calls or waited for one, without absence."
    teams = [_teams(run)] if len(run.teams) > 1 else []
    blocks = [*teams, _days(run), Text(text), *_coverage(run, "planned"), *_risk(run)]
    return Section("The roster and its risk", blocks)


def _totals(run: Dated) -> Table:
    rows = []
    for team in run.teams:
        for roster, name in zip(run.outlook["roster"].values, (run.roster_name, "Yours"), strict=False):
            total = run.overall(roster, team)
            figures = (_rounded(scale * total[key]) for key, (_, scale) in FIGURE_NAMES.items())
            rows.append(
                (team, name, _rounded(total["hours"]), *figures, _rounded(100 * total["intervals_met"]))
            )
    columns = ["Roster", "Hours", *(label for label, _ in FIGURE_NAMES.values()), "Intervals met, %"]
    return _with_team(run, "What to expect, over all open intervals", columns, rows)


def _risk_maps(run: Dated, roster: str) -> list[Block]:
    labels = [day_label(date) for date in run.dates]
    height = min(1.2 + 0.2 * len(labels), 6)
    return [
        Plot(
            f"Chance of missing the target{for_team(run, team)}",
            partial(plots.risk, run.outlook.sel(team=team, roster=roster), labels, run.goal.epsilon),
            height,
        )
        for team in run.teams[:MOST_PLOTTED_TEAMS]
    ]


def _shortfalls(run: Dated) -> Table:
    rows = []
    for team in run.teams:
        short = run.falls_short("given").sel(team=team).values
        scored = run.outlook.sel(team=team, roster="given")
        lacking = np.ceil(run.schedule["scheduled"].sel(team=team).values - scored["people"].values)
        chance, level = (scored[name].values for name in ("chance_met", "service_level"))
        for day, date in enumerate(run.dates):
            for first, last in stretches(short[day]):
                span = f"{clock_label(first * run.step)}–{clock_label(last * run.step)}"
                lowest = (
                    _rounded(100 * np.fmin.reduce(values[day, first:last])) for values in (chance, level)
                )
                rows.append(
                    (team, day_label(date), span, *lowest, max(int(lacking[day, first:last].max()), 0))
                )
    columns = [
        "Day",
        "When",
        "Lowest chance of the target, %",
        "Lowest service level, %",
        "People to add, at most",
    ]
    return _with_team(run, "Where it falls short", columns, rows)


def by_interval(run: Dated, roster: str) -> Table:
    scored = run.outlook.sel(roster=roster).drop_vars("day_met").assign(needed=run.schedule["scheduled"])
    frame = scored.assign(short=run.falls_short(roster)).to_dataframe(["team", "date", "start"])
    frame = frame.dropna(subset="chance_met").reset_index()
    columns = {
        "Day": frame["date"].map(day_label),
        "From": frame["start"],
        "Calls": frame["calls"].round(1),
        "People": frame["people"].round(1),
        "Needed": frame["needed"],
        **{label: (scale * frame[key]).round(1) for key, (label, scale) in FIGURE_NAMES.items()},
        "Chance of the target, %": (100 * frame["chance_met"]).round(1),
    }
    if roster == "given":
        columns["Short"] = frame["short"].map({True: "short", False: ""})
    rows = list(zip(frame["team"], *columns.values(), strict=True))
    return _with_team(run, "What to expect in each interval", list(columns), rows)


def given_section(run: Dated) -> Section:
    cap = f", or its occupancy is above {run.goal.occupancy:.0%}" if run.goal.occupancy else ""
    text = (
        f"An interval falls short if it has {run.goal.target} in under {percent(1 - run.goal.epsilon)} of "
        f"the scenarios{cap}. People to add are those that the plan has beyond yours."
    )
    shortfalls = [table] if (table := _shortfalls(run)).rows else []
    maps = _risk_maps(run, "given")
    blocks = [
        _totals(run),
        Text(text),
        *maps,
        *shortfalls,
        *_coverage(run, "given"),
        by_interval(run, "given"),
    ]
    return Section("Your roster", blocks)


def _risk(run: Dated) -> list[Block]:
    text = (
        "The roster itself, simulated with its breaks and shrinkage on scenarios that neither shaped nor "
        f"validated the plan. The target is {run.goal.target}."
    )
    return [Text(text), *([] if run.is_scored else [_totals(run)]), *_risk_maps(run, "planned")]


def calibration_section(run: Dated) -> Section:
    rows = []
    texts = []
    for team in run.teams:
        own = run.calibration.sel(team=team)
        found = calibration_of(own)
        texts.append(
            f"After each call{for_team(run, team)}, an agent has {found.wrap_up:.0f} s of wrap-up and is "
            f"unavailable for {found.unavailable:.0f} s more ({found.basis}). Callers are "
            f"{found.patience_factor:.2f} times as patient as the log suggests."
        )
        for period in own["period"].values:
            for number, figure in enumerate(FIGURES):
                scale, unit = (1, "s") if number == SPEED else (100, "%")
                values = [
                    scale * own[n].sel(period=period, figure=figure)
                    for n in ("logged", "replayed", "allowed")
                ]
                if np.isfinite(values[:2]).all():
                    rows.append((team, str(period), f"{figure}, {unit}", *map(_rounded, values)))
    blocks: list[Block] = [Text(text) for text in texts]
    if rows:
        columns = ["Days", "Figure", "Logged", "Replayed", "Allowed difference"]
        blocks.append(_with_team(run, "The calls replayed under the agents who took them", columns, rows))
        blocks.append(
            Text(
                "Held-out days are every third, replayed with a fit on the others. The speed of answer is "
                "fitted and judged only where there is no service level."
            )
        )
    return Section("Does the simulator match the log?", blocks)


def timetables(run: Dated, values: xr.DataArray, caption: str) -> list[Table]:
    """For each team and week, a row for each interval and a column for each day."""
    tables = []
    for team in run.teams:
        for first in range(0, len(run.dates), 7):
            week = values.sel(team=team).isel(date=slice(first, first + 7))
            week = week.isel(date=(week > 0).any("start").values, start=(week > 0).any("date").values)
            if week.size:
                labels = [day_label(date) for date in week["date"].values]
                rows = [
                    (str(start), *row) for start, row in zip(week["start"].values, week.values.T, strict=True)
                ]
                tables.append(
                    Table(f"{caption}{for_team(run, team)}, from {labels[0]}", ["From", *labels], rows)
                )
    return tables


def sheets(run: Dated) -> list[Section]:
    """A workbook to pin up: each team's shifts, its people by interval, and what to expect."""
    found = []
    for team in run.teams:
        lines = run.roster[run.roster["team"] == team]
        rows = [
            (_dated_label(run, line.date), line.shift, line.start, line.end, line.breaks, line.people, "")
            for line in lines.itertuples()
        ]
        columns = ["Day", "Shift", "Start", "End", "Breaks", "People", "Names"]
        note = (
            f"{lines['people'].sum():,} shifts, {lines['hours'].sum():,.0f} hours. Target: {run.goal.target}."
        )
        table = Table(f"Roster{for_team(run, team)}, {run.period}", columns, rows)
        found.append(Section(f"Roster{for_team(run, team)}", [Text(note), table]))
    at_work = run.outlook["people"].sel(roster="planned").round(1)
    found += [Section(table.caption, [table]) for table in timetables(run, at_work, "At work")]
    found.append(Section("What to expect", [Text(answer(run)), by_interval(run, "planned")]))
    if run.is_scored:
        found.append(Section("Your roster", [by_interval(run, "given")]))
    return found
