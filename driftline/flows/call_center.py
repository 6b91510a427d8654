"""Call logs or interval reports to a staffing plan with a guarantee, and the cheapest roster that covers it.

Takes:  a call log or an interval report (`--calls`) and a target; perhaps allowed shifts (`--shifts`), a
        roster to score (`--roster`), holidays (`--holidays`) and later calls to test on (`--test-calls`).
Runs:   read_call_logs, list_holidays or read_holidays, read_allowed_shifts, read_given_roster, form_teams,
        choose_dates, fit_ordinary_week. For each team calibrate_simulator, model_coming_days, rounds of
        choose_plans_to_try and run_design_scenarios, build_staffing_ladder, run_scaling_scenarios and
        choose_staffing. Then make_schedule, and for each team cover_with_shifts, run_roster_scenarios and
        score_rosters. For a log, track_service_times and replay_dispatch; with later calls,
        replay_later_log and look_for_shift.
Stores: roster, schedule, outlook, plan, calibration, teams, basis, model, validation, shifts, roster_bound,
        quality; calls, service and replay, or else intervals; scaling for one team's ordinary week;
        holidays and given_roster if given; with later calls test, shift, test_quality, and test_calls or
        test_intervals.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import File, Names
from driftline.errors import InputError
from driftline.examples.call_center import example
from driftline.flows.steps.calls import CallLogParameters, CallLogs
from driftline.flows.steps.forecast import ForecastParameters, ingest_holidays
from driftline.flows.steps.options import readable_by, refuse_unused, seed_of
from driftline.ingest.limits import refuse_above
from driftline.methods.call_center import Goal
from driftline.methods.call_center.calibration import calibration_of
from driftline.methods.call_center.hours import written_hours
from driftline.methods.call_center.log import weekdays_of
from driftline.methods.call_center.outlook import outlook_size
from driftline.methods.call_center.shaping import round_sizes, usual_scenarios
from driftline.methods.scaling import discards_allowed
from driftline.report import call_center as report
from driftline.storage.pieces import Piece
from driftline.storage.variables import call_center as variables
from driftline.tasks import call_center as tasks
from driftline.tasks import rosters
from driftline.tasks._call_center_checks import verify
from driftline.tasks.calls import is_report, quality_table

MAX_SCENARIOS = 200_000


OpeningHours = Annotated[str, readable_by(lambda text: written_hours(text, step=60))]


class CallCenterParameters(ForecastParameters, CallLogParameters):
    main_options = (
        "service_level",
        "answer_within",
        "opening_hours",
        "shrinkage",
        "horizon",
        "holidays",
        "shifts",
    )

    test_calls: CallLogs = Field([], description="Later calls, on which to test the simulator and the plan.")
    shifts: File | None = Field(
        None, description="Table of allowed shifts; by default 4, 6 and 8 hours from any half hour."
    )
    roster: File | None = Field(None, description="A roster to score: its shifts, or its people by interval.")
    teams: Names = Field(
        [], description="Plan teams side by side: 'each' call type, or such as sales=new+renewal,support."
    )
    opening_hours: OpeningHours | None = Field(
        None, description="Such as 'Mon-Fri 08:00-18:00, Sat 09:00-13:00'; by default those of the log."
    )
    shrinkage: float = Field(
        0.0, ge=0, le=0.9, description="Share of scheduled time lost to absence, training and the like."
    )
    max_occupancy: float | None = Field(
        None,
        ge=0.05,
        le=1,
        description="Largest share of the agents' time that an interval's calls may take.",
    )
    speed_of_answer: float | None = Field(
        None, gt=0, le=3600, description="Target mean seconds to an answer, in place of a service level."
    )
    max_abandonment: float | None = Field(
        None, gt=0, lt=1, description="Target share of calls that hang up, in place of a service level."
    )
    service_level: float = Field(0.8, gt=0, lt=1, description="Share of calls to answer in time.")
    answer_within: float = Field(20, ge=0, le=3600, description="What 'in time' means, in seconds.")
    epsilon: float = Field(0.1, gt=0, le=0.5, description="Largest probability of missing the target.")
    delta: float = Field(
        0.001, gt=0, lt=1, description="Probability that the guarantee fails: 1 - confidence."
    )
    guarantee: Literal["average", "interval", "day"] = Field(
        "interval",
        description="What epsilon applies to: an interval picked at random, each one, or each whole day.",
    )
    scenarios: int | None = Field(
        None,
        ge=1,
        le=MAX_SCENARIOS,
        description="Scenarios that validate the plan; by default 100 / epsilon.",
    )
    volume: float = Field(1.0, ge=0.01, le=100, description="Plan for this multiple of the logged calls.")
    wrap_up: float | None = Field(
        None,
        ge=0,
        le=3600,
        description="Seconds between an agent's calls that the log lacks; by default calibrated.",
    )
    least_calls: float = Field(
        1.0, gt=0, description="Intervals are open if they answer this many calls on most days."
    )
    agents: int | None = Field(
        None,
        ge=1,
        le=100_000,
        description="Agents in the dispatch replay; by default those the log shows on duty.",
    )
    memory: int = Field(
        200, ge=1, le=10**9, description="About how many calls a tracked service time rests on."
    )
    chi: float = Field(2.0, gt=0, description="Weight of an agent's overall pace in the blended forecast.")
    seed: int = seed_of("the scenarios and of all other random draws")

    @model_validator(mode="after")
    def _one_kind_of_target(self) -> Self:
        if self.speed_of_answer or self.max_abandonment:
            refuse_unused(self, ["service_level"], "is replaced by --speed-of-answer and --max-abandonment")
        if self.opening_hours:
            try:
                written_hours(self.opening_hours, 60 * self.interval)
            except InputError as error:
                raise ValueError(f"--opening-hours: {error}") from None
        return self


@dataclass(frozen=True)
class _Inputs:
    calls: Piece
    later: Piece | None
    holidays: Piece | None
    shifts: Piece
    given: Piece | None


def _read(run: Run, p: CallCenterParameters) -> _Inputs:
    options = p.read_options
    step = 60 * p.interval
    inputs = _Inputs(
        calls=p.read(run, p.calls),
        later=p.read(run, p.test_calls) if p.test_calls else None,
        holidays=ingest_holidays(run, p),
        shifts=run.call(rosters.read_allowed_shifts, run.file(p.shifts) if p.shifts else None, options),
        given=run.call(rosters.read_given_roster, run.file(p.roster), options, step) if p.roster else None,
    )
    _count_wrap_up_once(p, [piece.open() for piece in (inputs.calls, inputs.later) if piece])
    return inputs


def _count_wrap_up_once(p: CallCenterParameters, tables: list[xr.Dataset]) -> None:
    included = {bool(rows.attrs.get("wrap_up_included")) for rows in tables if not is_report(rows)}
    if len(included) > 1:
        raise InputError(
            "only one of --calls and --test-calls records wrap-up; give --wrap-up-column none to leave it "
            "out of both"
        )
    if p.wrap_up and True in included:
        raise InputError(
            "the log's service times include its own wrap-up, so --wrap-up would count it twice; leave "
            "--wrap-up out, or give --wrap-up-column none to replace the logged wrap-up"
        )


def _calibrate(run: Run, p: CallCenterParameters, inputs: _Inputs, teams: Piece) -> list[xr.Dataset]:
    """Each team's calibration. Teams that shared their agents in the log all get that of the whole log."""
    formed = teams.load()
    pools = [own if formed["separate"] else [] for own in tasks.types_by_team(formed).values()]
    fits = [(inputs.calls, inputs.later, own, p.wrap_up, p.answer_within, p.seed) for own in pools]
    return [piece.load() for piece in run.map(tasks.calibrate_simulator, fits)]


def _plan(run: Run, model: Piece, goal: Goal, scenarios: int, seed: int) -> Piece:
    """Shape a ladder of plans in rounds of design scenarios, and choose its rung on fresh ones."""
    if goal.abandonment and not model.open()["hang_up_rate"]:
        raise InputError(
            "--max-abandonment needs calls that hung up after a known wait, and --calls has none; "
            "give --service-level or --speed-of-answer instead"
        )
    validation = tasks.batches(model, scenarios)
    tried: list[Piece] = []
    for size in round_sizes(scenarios):
        plans = run.call(tasks.choose_plans_to_try, model, goal, scenarios, tried)
        rows = [(model, goal, plans, seed, numbers) for numbers in tasks.batches(model, size)]
        tried = [*tried, *run.map(tasks.run_design_scenarios, rows)]
    ladder = run.call(tasks.build_staffing_ladder, model, goal, scenarios, tried)
    factors = run.map(tasks.run_scaling_scenarios, [(model, goal, ladder, seed, n) for n in validation])
    return run.call(tasks.choose_staffing, goal, ladder, factors, seed)


def _roster(
    run: Run, p: CallCenterParameters, inputs: _Inputs, schedule: Piece, models: dict[str, Piece], size: int
) -> Groups:
    """Cover each team's plan with shifts, and simulate that roster and any given one."""
    goal = Goal.from_parameters(dict(p))
    names = list(models)
    covers = run.map(rosters.cover_with_shifts, [(schedule, inputs.shifts, name) for name in names])
    scores = []
    for (name, model), cover in zip(models.items(), covers, strict=True):
        worked = (cover, inputs.given, schedule, name, p.shrinkage)
        rows = [(model, goal, *worked, p.seed, numbers) for numbers in tasks.batches(model, size)]
        sums = run.map(rosters.run_roster_scenarios, rows)
        scores.append(run.call(rosters.score_rosters, model, *worked, sums).load())
    found = [cover.load() for cover in covers]
    return {
        "roster": rosters.found_roster(names, schedule.load(), inputs.shifts.load(), found),
        "outlook": rosters.by_team(names, scores),
        "shifts": inputs.shifts,
        "roster_bound": rosters.bound_table(names, found),
    }


def _as_read(inputs: _Inputs) -> Groups:
    groups: dict[str, Piece | xr.Dataset] = {}
    for prefix, rows in (("", inputs.calls), ("test_", inputs.later)):
        if rows:
            groups[prefix + ("intervals" if is_report(rows.open()) else "calls")] = rows
            groups[prefix + "quality"] = quality_table(rows)
    if inputs.given:
        groups["given_roster"] = inputs.given
    if inputs.holidays:
        groups["holidays"] = inputs.holidays
    return groups


def recipe(run: Run, p: CallCenterParameters) -> Groups:
    goal = Goal.from_parameters(dict(p))
    modelling = tasks.Modelling.from_parameters(dict(p))
    scenarios = p.scenarios or usual_scenarios(goal)
    refuse_above("the number of scenarios", scenarios, MAX_SCENARIOS, "raise --epsilon, or give --scenarios")
    discards_allowed(scenarios, p.epsilon, p.delta)

    inputs = _read(run, p)
    calls = inputs.calls
    teams = run.call(tasks.form_teams, calls, p.teams, modelling)
    types = tasks.types_by_team(teams.load())
    names = list(types)
    rosters.require_known_teams(names, inputs.shifts.load(), inputs.given.load() if inputs.given else None)
    days = run.call(tasks.choose_dates, calls, p.horizon, inputs.holidays, inputs.given)
    dates = days.load()["date"].values
    wants_forecast = bool(p.horizon or p.holidays)

    calibrations = _calibrate(run, p, inputs, teams)
    overall = rosters.pooled(calibrations)
    period = (str(dates[0]), len(dates), wants_forecast)
    rows = [
        (calls, own, calibration_of(found), modelling, inputs.holidays, *period)
        for own, found in zip(types.values(), calibrations, strict=True)
    ]
    models = run.map(tasks.model_coming_days, rows)
    week = run.call(tasks.fit_ordinary_week, calls, overall, modelling, inputs.holidays)
    plans = [_plan(run, model, goal, scenarios, p.seed) for model in models]
    schedule = run.call(rosters.make_schedule, names, days, models, plans, goal, p.shrinkage)

    groups = {
        **_roster(run, p, inputs, schedule, dict(zip(names, models, strict=True)), outlook_size(scenarios)),
        "schedule": schedule,
        "plan": rosters.plan_table(schedule.load()),
        "calibration": rosters.by_team(names, calibrations),
        "teams": teams,
        "basis": rosters.basis_table(names, [model.load() for model in models]),
        "model": week,
        "validation": rosters.validation_table(names, [plan.load() for plan in plans]),
        **_as_read(inputs),
    }
    # The group in which the first release stored its plan, for programs that read it.
    if len(names) == 1 and not wants_forecast and np.array_equal(weekdays_of(dates), range(7)):
        groups["scaling"] = plans[0]
    if "calls" in groups:
        service = run.call(tasks.track_service_times, calls, p.memory, p.chi, p.seed)
        options = (p.agents, p.answer_within, modelling.step, p.seed)
        groups["service"] = service
        groups["replay"] = run.call(tasks.replay_dispatch, calls, service, overall, *options)
    if inputs.later:
        groups["test"] = run.call(tasks.replay_later_log, schedule, models, teams, goal, inputs.later, p.seed)
        groups["shift"] = run.call(tasks.look_for_shift, week, calls, inputs.later, p.seed)
    return groups


FLOW = Flow(
    name="call-center",
    parameters=CallCenterParameters,
    recipe=recipe,
    groups=variables.GROUPS,
    verify=verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
    sheets=report.sheets,
)
