"""The tasks of `call-center`, from the calls to each team's plan. `rosters` goes on from there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from driftline.engine.task import task
from driftline.errors import InputError
from driftline.ingest.clock import length_seconds
from driftline.ingest.limits import refuse_above
from driftline.methods import call_center
from driftline.methods.call_center import CallLog, Goal, Shifts, WeekModel, fit_week, shaping, staffing
from driftline.methods.call_center import coming as ahead
from driftline.methods.call_center.backtest import summarise, try_plans
from driftline.methods.call_center.calibration import Calibration, calibrate
from driftline.methods.call_center.history import History
from driftline.methods.call_center.hours import NOON, written_hours
from driftline.methods.call_center.log import DAY, ratio, weekdays_of
from driftline.methods.call_center.ordinary import ordinary_week
from driftline.methods.call_center.replay import replay
from driftline.methods.call_center.roster import infer_shifts
from driftline.methods.call_center.service import track_service
from driftline.methods.call_center.shift import detect_shift
from driftline.methods.call_center.teams import are_separate, teams_of
from driftline.storage.pieces import Piece
from driftline.tasks.forecasting import holiday_names

MAX_PAIRS = 2_000_000
MAX_WEEKLY_CALLS = 20_000_000
MAX_SCENARIO_CALLS = 5_000_000_000
BATCH_CALLS = 2_000_000
"""So many simulated calls take a second or more."""
_SCENARIO_OVERHEAD = 2000
"""Setting a scenario up takes about as long as simulating so many calls."""
MOST_BATCHES = 64
PLANS = ("Driftline", "Erlang C")


@dataclass(frozen=True)
class Modelling:
    """The options that shape the scenario model."""

    step: int
    volume: float
    least_calls: float
    opening_hours: str | None
    seed: int

    @classmethod
    def from_parameters(cls, p: Mapping[str, Any]) -> "Modelling":
        return cls(60 * p["interval"], p["volume"], p["least_calls"], p["opening_hours"], p["seed"])

    def week(self, log: CallLog, calibration: Calibration, holidays: Piece | None) -> WeekModel:
        hours = written_hours(self.opening_hours, self.step) if self.opening_hours else None
        past = _holiday_dates(holidays)
        return ordinary_week(log, calibration, self.step, self.volume, self.least_calls, hours, past)


def _holiday_dates(holidays: Piece | None) -> np.ndarray:
    return np.array(holidays.open()["date"].values if holidays else [], "datetime64[s]")


@task(stage="estimate")
def track_service_times(calls: Piece, memory: int, chi: float, seed: int) -> xr.Dataset:
    log = CallLog.from_dataset(calls.load())
    pairs = len(log.agents) * len(log.kinds)
    refuse_above("the number of agents times call types", pairs, MAX_PAIRS, "give --type-column none")
    return track_service(log, memory=memory, chi=chi, seed=seed).to_dataset()


@task(stage="estimate")
def fit_week_model(
    calls: Piece,
    step: int = 1800,
    wrap_up: float | None = None,
    volume: float = 1.0,
    least_calls: float = 1.0,
) -> xr.Dataset:
    """A typical week of arrivals, service times and patience, by each weekday's means and uncalibrated.

    Args:
        calls: What `read_call_logs` gave.
        step: The length of an interval, in seconds.
        wrap_up: Seconds of work after a call. By default it is estimated from the log, or is 0 if the
            log's service times include it.
        volume: Model this multiple of the logged calls.
        least_calls: Intervals are open if they have this many calls on most days.

    Returns:
        The fields of `driftline.methods.call_center.WeekModel`. Among them are `rate(weekday, start)`, the
        mean offered calls in an interval, and `planned(weekday, start)`, whether the interval is open.

    Raises:
        InputError: No interval has `least_calls` on most days.

    Example:
        >>> import pandas as pd
        >>> from driftline.tasks.calls import read_call_logs
        >>> monday = pd.date_range("2025-03-03 09:00:07", periods=60, freq="2min")
        >>> calls = read_call_logs(pd.DataFrame({"time": monday, "wait": 5, "talk_time": 180}))
        >>> fit_week_model(calls, step=3600)["rate"].sel(weekday="Monday", start="09:00").item()
        30.0
    """
    history = History.from_dataset(calls.load())
    wrap_up = history.wrap_up if wrap_up is None else wrap_up
    week = fit_week(history.log, step=step, wrap_up=wrap_up, volume=volume, least_calls=least_calls)
    return week.to_dataset()


@task(stage="estimate")
def form_teams(calls: Piece, asked: list[str], modelling: Modelling) -> xr.Dataset:
    log = History.from_dataset(calls.load(), seed=modelling.seed).log
    team = teams_of(log, asked, modelling.step, modelling.least_calls)
    return xr.Dataset(
        {"team": ("type", team), "separate": len(set(team)) > 1 and are_separate(log, team)},
        {"type": np.array(log.kinds, dtype=object)},
    )


def types_by_team(teams: xr.Dataset) -> dict[str, list[str]]:
    """Each team's call types. A single team has an empty list, which stands for all."""
    team = teams["team"].values
    names = sorted(map(str, set(team)))
    return {name: teams["type"].values[team == name].tolist() if len(names) > 1 else [] for name in names}


@task(stage="estimate")
def calibrate_simulator(
    calls: Piece, later: Piece | None, types: list[str], wrap_up: float | None, within: float, seed: int
) -> xr.Dataset:
    history = History.from_dataset(calls.load(), types, seed)
    test = History.from_dataset(later.load(), types, seed) if later else None
    return calibrate(history, wrap_up, within, seed, test)


@task(stage="estimate")
def choose_dates(
    calls: Piece, horizon: str | None, holidays: Piece | None, roster: Piece | None
) -> xr.Dataset:
    """The days of the horizon; failing that of a dated roster; failing that the next week."""
    log = History.from_dataset(calls.load()).log
    rostered = _rostered_dates(roster.load()) if roster else np.array([], "datetime64[s]")
    if horizon:
        dates = ahead.dates_from(ahead.day_after(log), math.ceil(length_seconds(horizon) / DAY))
    elif len(rostered) and not ahead.fill_next_week(log, rostered):
        days = int(np.ptp(rostered) // np.timedelta64(1, "D")) + 1
        refuse_above("the number of days of --roster", days, ahead.FURTHEST_DAYS, "give a part of it")
        dates = ahead.dates_from(np.min(rostered), days)
    else:
        dates = ahead.next_week(log)
    if len(rostered) and not np.isin(rostered, dates).any():
        span = " to ".join(map(str, dates[[0, -1]].astype("datetime64[D]")))
        raise InputError(f"--roster has no date from {span}; lengthen --horizon, or leave it out")
    return xr.Dataset({"holiday": ("date", holiday_names(dates, holidays))}, {"date": dates})


def _rostered_dates(roster: xr.Dataset) -> np.ndarray:
    """The date of each line of a roster.

    The first date is left out if it is only the eve: its shifts all start after noon and one passes
    midnight, while every later date starts in the morning.
    """
    lines = roster.to_dataframe().dropna(subset="date")
    days = lines[lines["people"] > 0].groupby("date").agg({"start_minute": "min", "end_minute": "max"})
    dates = lines["date"].to_numpy()
    if len(days) < 2:
        return dates
    starts_late = days["start_minute"].to_numpy() >= NOON // 60
    passes_midnight = days["end_minute"].iloc[0] > DAY // 60
    has_an_eve = starts_late[0] and passes_midnight and not starts_late[1:].any()
    return dates[dates > days.index[0]] if has_an_eve else dates


@task(stage="estimate")
def fit_ordinary_week(
    calls: Piece, calibration: Calibration, modelling: Modelling, holidays: Piece | None
) -> xr.Dataset:
    log = History.from_dataset(calls.load(), seed=modelling.seed).log
    return modelling.week(log, calibration, holidays).to_dataset()


@task(stage="estimate")
def model_coming_days(
    calls: Piece,
    types: list[str],
    calibration: Calibration,
    modelling: Modelling,
    holidays: Piece | None,
    first: str,
    days: int,
    wants_forecast: bool,
) -> xr.Dataset:
    """A team's `WeekModel` with a row for each date, and what else is known of those rows."""
    history = History.from_dataset(calls.load(), types, modelling.seed)
    log = history.log
    dates = ahead.dates_from(np.datetime64(first), days)
    week = modelling.week(log, calibration, holidays)
    is_forecast = wants_forecast and ahead.can_forecast(log, dates, modelling.step)
    if is_forecast:
        model = ahead.forecast_days(week, log, dates, _holiday_dates(holidays), bool(modelling.opening_hours))
    else:
        model = ahead.laid_over(week, dates)
    if not model.planned.any():
        span = " to ".join(map(str, np.unique(dates[[0, -1]].astype("datetime64[D]"))))
        raise InputError(
            f"the center is closed on every day to plan ({span}); give a longer --horizon, or a --roster "
            "of open days"
        )
    logged = _logged_hours(history)[weekdays_of(dates)]
    return (
        model.to_dataset()
        .drop_vars("weekday", errors="ignore")
        .assign(
            date=("weekday", dates),
            logged_hours=("weekday", logged),
            is_forecast=is_forecast,
            assumed=" ".join(history.assumed),
        )
    )


def _logged_hours(history: History) -> np.ndarray:
    """By weekday, the mean agent-hours on duty. NaN if the history does not show the agents."""
    shifts = history.on_duty()
    if shifts is None:
        return np.full(7, np.nan)
    recorded = history.log.recorded.reshape(-1, 7)
    hours = shifts.agents.reshape(*recorded.shape, -1).sum(axis=2) * shifts.step / 3600
    return ratio((hours * recorded).sum(axis=0), recorded.sum(axis=0), 0.0)


def batches(model: Piece, scenarios: int) -> list[range]:
    """Scenario numbers in batches of a second or more. Too much work is refused before it begins."""
    calls = float(model.open()["rate"].sum())
    remedy = "plan each team on its own, or a shorter --horizon"
    refuse_above("the number of calls in a scenario", calls, MAX_WEEKLY_CALLS, remedy)
    refuse_above(
        "the number of calls in all scenarios",
        calls * scenarios,
        MAX_SCENARIO_CALLS,
        "give fewer --scenarios",
    )
    size = math.ceil(max(BATCH_CALLS / (calls + _SCENARIO_OVERHEAD), scenarios / MOST_BATCHES))
    return [range(first, min(first + size, scenarios)) for first in range(0, scenarios, size)]


def _rounds(tried: Sequence[Piece]) -> list[shaping.Round]:
    by_round: dict[int, list[xr.Dataset]] = {}
    for batch in (piece.load() for piece in tried):
        by_round.setdefault(int(batch["round"]), []).append(batch)
    return [
        shaping.Round(found[0]["levels"].values, np.sum([batch["counts"].values for batch in found], axis=0))
        for _, found in sorted(by_round.items())
    ]


@task(stage="design")
def choose_plans_to_try(model: Piece, goal: Goal, scenarios: int, tried: list[Piece]) -> xr.Dataset:
    rounds = _rounds(tried)
    levels = shaping.next_levels(WeekModel.from_dataset(model.load()), goal, scenarios, rounds)
    return xr.Dataset({"levels": (("day", "start", "level"), levels), "round": len(rounds)})


@task(stage="design")
def run_design_scenarios(model: Piece, goal: Goal, plans: Piece, seed: int, numbers: range) -> xr.Dataset:
    chosen = plans.load()
    days = WeekModel.from_dataset(model.load())
    counts = shaping.try_levels(days, goal, chosen["levels"].values, seed, int(chosen["round"]), numbers)
    return chosen.assign(counts=(("count", "day", "start", "level", "before"), counts))


@task(stage="design")
def build_staffing_ladder(model: Piece, goal: Goal, scenarios: int, tried: list[Piece]) -> xr.Dataset:
    ladder = shaping.build_ladder(WeekModel.from_dataset(model.load()), goal, scenarios, _rounds(tried))
    return xr.Dataset({"ladder": (("rung", "weekday", "start"), ladder)})


@task(stage="solve")
def run_scaling_scenarios(model: Piece, goal: Goal, ladder: Piece, seed: int, numbers: range) -> xr.Dataset:
    days = WeekModel.from_dataset(model.load())
    factors = staffing.scaling_factors(days, goal, ladder.load()["ladder"].values, seed, numbers)
    return xr.Dataset({"factor": (("scenario", "unit"), factors)})


@task(stage="solve")
def choose_staffing(goal: Goal, ladder: Piece, batches: list[Piece], seed: int) -> xr.Dataset:
    factors = np.concatenate([piece.load()["factor"].values for piece in batches])
    return staffing.choose_plan(goal, ladder.load()["ladder"].values, factors, seed).to_dataset()


@task(stage="solve")
def replay_dispatch(
    calls: Piece,
    service: Piece,
    calibration: Calibration,
    agents: int | None,
    within: float,
    step: int,
    seed: int,
) -> xr.Dataset:
    history = History.from_dataset(calls.load())
    log = history.log
    if agents:
        shifts = Shifts.constant(agents)
    else:
        shifts = history.on_duty() or infer_shifts(
            replace(log, agents=log.agents[:0]), calibration.wrap_up + calibration.unavailable
        )
    whole = call_center.complete(log, 0.0, seed, service.open()["predicted"].values)
    return replay(log, calibration.applied_to(whole), shifts, within=within, step=step)


@task(stage="solve")
def replay_later_log(
    schedule: Piece, models: list[Piece], teams: Piece, goal: Goal, later: Piece, seed: int
) -> xr.Dataset:
    planned = schedule.load()
    rows = later.load()
    known = teams.load()
    trials = []
    for (name, types), piece in zip(types_by_team(known).items(), models, strict=True):
        model = piece.load()
        log = History.from_dataset(rows, types, seed).log
        days = ahead.dates_from(log.dates[0], len(log.dates) + 7)
        plans = np.array([planned[plan].sel(team=name).values for plan in ("agents", "erlang_c_agents")])
        chosen = _rows_for(days, planned, bool(model["is_forecast"]), log.dates[log.recorded])
        trials.append(try_plans(WeekModel.from_dataset(model), goal, plans, chosen, log, seed))
    test = summarise(trials, PLANS, log, DAY // planned.sizes["start"])
    of_no_team = int(rows["offered"].sum() - sum(np.nansum(trial.offered) for trial in trials))
    return test.assign(calls_unplanned=test["calls_unplanned"] + of_no_team)


def _rows_for(days: np.ndarray, schedule: xr.Dataset, is_forecast: bool, logged: np.ndarray) -> np.ndarray:
    """For each of `days`, the row of the schedule that is tested on it, or -1.

    A forecast is tested on its own dates, if the later log has any. Other plans go by the weekday.
    """
    dates = schedule["date"].values
    if is_forecast and np.isin(logged, dates).any():
        return np.where(np.isin(days, dates), np.searchsorted(dates, days), -1)
    return first_of_each_weekday(schedule, holidays_too=False)[weekdays_of(days)]


def first_of_each_weekday(schedule: xr.Dataset, holidays_too: bool) -> np.ndarray:
    """For Monday to Sunday, the row of its first date that is not a holiday; -1 if there is none.

    With `holidays_too`, a weekday that has only holidays gets the first of those.
    """
    rows = np.full(7, -1)
    is_holiday = schedule["holiday"].values != ""
    weekdays = weekdays_of(schedule["date"].values)
    ordinary_first = np.argsort(is_holiday, kind="stable")
    for row in ordinary_first:
        if rows[weekdays[row]] < 0 and (holidays_too or not is_holiday[row]):
            rows[weekdays[row]] = row
    return rows


@task(stage="solve")
def look_for_shift(model: Piece, calls: Piece, later: Piece, seed: int = 0) -> xr.Dataset:
    logs = (History.from_dataset(piece.load(), seed=seed).log for piece in (calls, later))
    return detect_shift(WeekModel.from_dataset(model.load()), *logs)
