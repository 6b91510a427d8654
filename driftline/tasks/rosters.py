"""The tasks of `call-center` that join the teams' plans, cover them with shifts and score rosters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from driftline.engine.task import task
from driftline.errors import InputError
from driftline.ingest.account import recording
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.shifts import read_roster, read_shifts
from driftline.ingest.sources import Source
from driftline.methods.call_center import Goal, StaffingPlan, WeekModel, erlang_c_plan, outlook
from driftline.methods.call_center.allowed import USUAL_SHIFTS, types_from_dataset, types_to_dataset
from driftline.methods.call_center.calibration import Calibration, calibration_of
from driftline.methods.call_center.covering import Covering
from driftline.methods.call_center.log import DAY, WEEKDAYS, clock_label, ratio, weekdays_of
from driftline.storage.pieces import Piece
from driftline.tasks.call_center import first_of_each_weekday

CELL = ("team", "date", "start")
LINE_KEY = ("date", "shift", "start", "breaks")
ROSTERS = ("planned", "given")
_GIVEN = ROSTERS.index("given")
_LINE_TYPES = {
    "team": object,
    "date": "datetime64[s]",
    "weekday": object,
    "shift": object,
    "start": object,
    "end": object,
    "breaks": object,
    "people": int,
    "hours": float,
    "cost": float,
}


def _read(read: Callable[[ReadOptions], xr.Dataset], options: ReadOptions) -> xr.Dataset:
    """Read a table of shifts with as few of the reading options as it needs.

    The options are mostly meant for the calls. Each attempt is made with its account thrown away, and the
    first that works is then repeated, so that the run gets one account of the file.
    """
    errors = []
    for tried in (ReadOptions(date_order=options.date_order), replace(options, sheet=None), options):
        try:
            with recording():
                read(tried)
        except InputError as error:
            errors.append(error)
        else:
            return read(tried)
    raise errors[0]


@task(stage="ingest")
def read_allowed_shifts(table: Source | None, options: ReadOptions = DETECT) -> xr.Dataset:
    return _read(partial(read_shifts, table.path), options) if table else types_to_dataset(USUAL_SHIFTS)


@task(stage="ingest")
def read_given_roster(table: Source, options: ReadOptions = DETECT, step: int = 1800) -> xr.Dataset:
    return _read(partial(read_roster, table.path, step=step), options)


def require_known_teams(names: Sequence[str], shifts: xr.Dataset, given: xr.Dataset | None) -> None:
    """The teams of a roster are added up for a plan of one team. Otherwise they must be the plan's."""
    named = {"--shifts": set(shifts["team"].values) - {""}}
    if given is not None and len(names) > 1:
        named["--roster"] = set(given["team"].values)
    for option, teams in named.items():
        if unknown := sorted(teams - set(names)):
            fault = f"names the team {str(unknown[0])!r}" if unknown[0] else "has rows without a team"
            remedy = f"give its column team one of {', '.join(names)}" if len(names) > 1 else "give --teams"
            raise InputError(f"{option} {fault}; {remedy}")


def pooled(calibrations: Sequence[xr.Dataset]) -> Calibration:
    """One calibration for all calls: the mean of the teams', if those differ."""
    each = [calibration_of(found) for found in calibrations]
    if len(set(each)) == 1:
        return each[0]
    return Calibration(
        *np.mean([(c.wrap_up, c.unavailable, c.patience_factor) for c in each], axis=0).tolist()
    )


def by_team(names: Sequence[str], datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    """The teams' datasets as one, along `team`."""
    joined = xr.concat(datasets, "team", data_vars="all", coords="minimal", compat="override", join="exact")
    texts = {name: values.astype(object) for name, values in joined.items() if values.dtype.kind in "UT"}
    return joined.assign(texts).assign_coords(team=np.array(names, dtype=object))


@task(stage="solve")
def make_schedule(
    names: list[str], days: Piece, models: list[Piece], plans: list[Piece], goal: Goal, shrinkage: float
) -> xr.Dataset:
    tables = []
    for piece, plan in zip(models, plans, strict=True):
        stored = piece.load()
        model = WeekModel.from_dataset(stored)
        agents = StaffingPlan.from_dataset(plan.load()).agents
        columns = {
            "scheduled": outlook.with_shrinkage(agents, shrinkage),
            "agents": agents,
            "erlang_c_agents": erlang_c_plan(model, goal),
            "expected_calls": np.where(model.days > 0, model.rate, np.nan).round(2),
            "handle_seconds": np.tile(model.handle, (len(agents), 1)).round(1),
        }
        tables.append(xr.Dataset({name: (CELL[1:], values) for name, values in columns.items()}))
    dated = days.load()
    return by_team(names, tables).assign_coords(
        date=dated["date"].values,
        start=stored["start"].values,
        weekday=("date", np.array(WEEKDAYS, dtype=object)[weekdays_of(dated["date"].values)]),
        holiday=("date", dated["holiday"].values),
    )


def basis_table(names: Sequence[str], models: Sequence[xr.Dataset]) -> xr.Dataset:
    tables = []
    for stored in models:
        model = WeekModel.from_dataset(stored)
        spread = (
            np.full(len(model.rate), model.day_spread)
            if model.forecast_error is None
            else model.forecast_error
        )
        variables = {
            "logged_hours": ("date", stored["logged_hours"].values),
            "day_spread": ("date", spread),
            "is_forecast": bool(stored["is_forecast"]),
            "assumed": str(stored["assumed"].item()),
        }
        tables.append(xr.Dataset(variables, {"date": stored["date"].values}))
    return by_team(names, tables)


def validation_table(names: Sequence[str], plans: Sequence[xr.Dataset]) -> xr.Dataset:
    """The teams' plans as one group. They differ in their open intervals, so they are padded with -1."""
    units = max(plan.sizes["unit"] for plan in plans)
    padded = [plan.pad(unit=(0, units - plan.sizes["unit"]), constant_values=-1) for plan in plans]
    return by_team(names, padded).rename_dims(weekday="date")


def plan_of(validation: xr.Dataset, team: str) -> StaffingPlan:
    """One team's plan from `validation_table`, without its padding."""
    own = validation.sel(team=team)
    return StaffingPlan.from_dataset(own.isel(unit=own["misses"].values >= 0))


def plan_table(schedule: xr.Dataset) -> xr.Dataset:
    """The first week by weekday, with the teams added up. Weekdays that the log lacks are left out."""
    rows = first_of_each_weekday(schedule, holidays_too=True)
    week = schedule.isel(date=rows[rows >= 0])
    calls = week["expected_calls"].sum("team", min_count=1).values
    work = (week["expected_calls"] * week["handle_seconds"]).sum("team").values
    handle = np.where(calls > 0, ratio(work, calls), week["handle_seconds"].mean("team").values)
    cell = ("weekday", "start")
    table = xr.Dataset(
        {
            "agents": (cell, week["agents"].sum("team").values),
            "erlang_c_agents": (cell, week["erlang_c_agents"].sum("team").values),
            "expected_calls": (cell, calls),
            "handle_seconds": (cell, handle.round(1)),
            "scheduled": (cell, week["scheduled"].sum("team").values),
        },
        {name: week[name].values for name in cell},
    )
    return table.isel(weekday=np.isfinite(calls).any(axis=1))


def covering_of(schedule: xr.Dataset, shifts: xr.Dataset, team: str) -> Covering:
    people = schedule["scheduled"].sel(team=team).values
    dates = schedule["date"].values.astype("datetime64[s]")
    return Covering.of(people, dates, types_from_dataset(shifts), team)


def possible_lines(covering: Covering, shifts: xr.Dataset, team: str) -> pd.DataFrame:
    """A line of the roster for one person on each placed shift."""
    names = shifts["shift"].values
    lines = []
    for shift, cost in zip(covering.placed, covering.cost, strict=True):
        date = covering.dates[0] + np.timedelta64(shift.day * DAY, "s")
        start = shift.begin % DAY
        hours = sum(last - first for first, last in shift.work) / 3600
        times = (clock_label(start), clock_label(start + shift.length), shift.breaks_text)
        lines.append(
            (team, date, WEEKDAYS[weekdays_of(date)], str(names[shift.kind]), *times, 1, hours, cost)
        )
    return pd.DataFrame(lines, columns=list(_LINE_TYPES))


def roster_table(lines: Sequence[pd.DataFrame], people: Sequence[np.ndarray]) -> xr.Dataset:
    """The lines that have people, with the hours and cost of all those people."""
    table = pd.concat(lines, ignore_index=True)
    for column in ("people", "hours", "cost"):
        table[column] *= np.concatenate(people)
    table = table[table["people"] > 0].sort_values(
        ["team", "date", "start", "hours", "breaks"], kind="stable"
    )
    return xr.Dataset({name: ("line", table[name].to_numpy(kind)) for name, kind in _LINE_TYPES.items()})


def found_roster(
    names: Sequence[str], schedule: xr.Dataset, shifts: xr.Dataset, covers: Sequence[xr.Dataset]
) -> xr.Dataset:
    """The roster of what `cover_with_shifts` gave for each team."""
    lines = [possible_lines(covering_of(schedule, shifts, name), shifts, name) for name in names]
    return roster_table(lines, [cover["people"].values for cover in covers])


def people_on(lines: pd.DataFrame, roster: xr.Dataset) -> np.ndarray:
    """The roster's people on each of a team's `possible_lines`."""
    key = ["team", *LINE_KEY]
    people = roster.to_dataframe().groupby(key)["people"].sum()
    return people.reindex(pd.MultiIndex.from_frame(lines[key]), fill_value=0).to_numpy()


@task(stage="solve")
def cover_with_shifts(schedule: Piece, shifts: Piece, team: str) -> xr.Dataset:
    covering = covering_of(schedule.load(), shifts.load(), team)
    people, prices = covering.solve()
    return xr.Dataset(
        {
            "people": ("placed", people),
            "price": ("constraint", prices),
            "least_cost": covering.lower_bound(prices),
            "at_work": (("date", "moment"), covering.at_work(people)),
        }
    )


def given_people(given: xr.Dataset, schedule: xr.Dataset, team: str) -> tuple[np.ndarray, np.ndarray]:
    """A team's people by date and part of a day, and which dates the roster covers."""
    dates = schedule["date"].values.astype("datetime64[s]")
    own = given.isel(line=given["team"].values == team) if schedule.sizes["team"] > 1 else given
    is_open = schedule["agents"].sel(team=team).any("start").values
    people = outlook.coarsest(outlook.people_by_minute(own, dates, is_open), schedule.sizes["start"])
    named = given["date"].values
    if np.isnat(named).any():
        return people, np.ones(len(dates), bool)
    return people, (named.min() <= dates) & (dates <= named.max())


def _rosters(cover: Piece, given: Piece | None, schedule: Piece, team: str) -> list[np.ndarray]:
    own = cover.load()["at_work"].values
    return [own, given_people(given.load(), schedule.load(), team)[0]] if given else [own]


@task(stage="solve")
def run_roster_scenarios(
    model: Piece,
    goal: Goal,
    cover: Piece,
    given: Piece | None,
    schedule: Piece,
    team: str,
    shrinkage: float,
    seed: int,
    numbers: range,
) -> xr.Dataset:
    rosters = _rosters(cover, given, schedule, team)
    sums = outlook.simulate_rosters(
        WeekModel.from_dataset(model.load()), goal, rosters, shrinkage, seed, numbers
    )
    return sums.assign(scenarios=len(numbers))


@task(stage="solve")
def score_rosters(
    model: Piece,
    cover: Piece,
    given: Piece | None,
    schedule: Piece,
    team: str,
    shrinkage: float,
    batches: list[Piece],
) -> xr.Dataset:
    sums = xr.concat([piece.load() for piece in batches], "batch", data_vars="all").sum("batch")
    rosters = _rosters(cover, given, schedule, team)
    days = WeekModel.from_dataset(model.load())
    figures = outlook.expectations(days, rosters, shrinkage, sums, int(sums["scenarios"]))
    planned = schedule.load()
    if given:
        unnamed = ~given_people(given.load(), planned, team)[1]
        for values in figures.values():
            values.values[_GIVEN, unnamed] = np.nan
    labels = {"date": planned["date"].values, "start": planned["start"].values}
    return figures.assign_coords(labels | {"roster": np.array(ROSTERS[: len(rosters)], object)})


def bound_table(names: Sequence[str], covers: Sequence[xr.Dataset]) -> xr.Dataset:
    return by_team(names, [cover[["price", "least_cost"]] for cover in covers])
