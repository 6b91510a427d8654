"""Verification of a `call-center` run: all that it stores is worked out again from inputs and witnesses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from driftline.methods import call_center
from driftline.methods._fields import check_same
from driftline.methods._text import percent, percent_up, rounded_down
from driftline.methods.call_center import Goal, WeekModel
from driftline.methods.call_center.allowed import USUAL_SHIFTS, types_to_dataset
from driftline.methods.call_center.calibration import (
    ABANDONMENT,
    ASSUMED_UNAVAILABLE,
    FIGURES,
    LEVEL,
    SPEED,
    calibration_of,
    figure_text,
    mismatches,
)
from driftline.methods.call_center.outlook import chances, outlook_size
from driftline.methods.call_center.shaping import usual_scenarios
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.storage.pieces import InMemory
from driftline.tasks import _call_center_weekly as weekly
from driftline.tasks import call_center as tasks
from driftline.tasks import rosters
from driftline.tasks.calls import quality_table


class _Stored:
    """A run's groups and options."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.p: Mapping[str, Any] = tree.attrs["parameters"]
        self.groups = {str(name): node.to_dataset().load() for name, node in tree.children.items()}
        self.goal = Goal.from_parameters(self.p)
        self.modelling = tasks.Modelling.from_parameters(self.p)
        self.scenarios = self.p["scenarios"] or usual_scenarios(self.goal)
        self.calls = self.groups.get("calls", self.groups.get("intervals"))
        self.later = self.groups.get("test_calls", self.groups.get("test_intervals"))
        self.holidays = self.groups.get("holidays")
        self.given = self.groups.get("given_roster")

    def same(self, group: str, what: str, recomputed: xr.Dataset) -> Check:
        return check_same(what, self.groups[group], recomputed)


def verify(tree: xr.DataTree) -> list[Certificate]:
    """Each team's promise, then the test on a later log, the roster's cost, and the simulated rosters."""
    if "schedule" not in tree:
        return weekly.verify(tree)
    run = _Stored(tree)
    p = run.p
    teams = tasks.form_teams.compute(run.calls, p["teams"], run.modelling)
    types = tasks.types_by_team(teams)
    names = list(types)
    calibrations = _calibrations(run, types, bool(teams["separate"]))
    days = tasks.choose_dates.compute(run.calls, p["horizon"], run.holidays, run.given)
    period = (str(days["date"].values[0]), days.sizes["date"], bool(p["horizon"] or p["holidays"]))
    models = [
        tasks.model_coming_days.compute(
            run.calls, own, calibration_of(found), run.modelling, run.holidays, *period
        )
        for own, found in zip(types.values(), calibrations, strict=True)
    ]
    week = tasks.fit_ordinary_week.compute(
        run.calls, rosters.pooled(calibrations), run.modelling, run.holidays
    )
    plans = [rosters.plan_of(run.groups["validation"], name) for name in names]
    witnesses = [plan.to_dataset() for plan in plans]
    schedule = rosters.make_schedule.compute(names, days, models, witnesses, run.goal, p["shrinkage"])
    shared = [
        run.same("teams", "the teams are those that were asked for", teams),
        run.same("calibration", "the calibration and its tests repeat", rosters.by_team(names, calibrations)),
        run.same("model", "the ordinary week is the one that the stored calls give", week),
        run.same("basis", "the spreads and the logged hours follow too", rosters.basis_table(names, models)),
        run.same("schedule", "the schedule is the chosen rung, on the right dates", schedule),
        run.same("plan", "the plan by weekday is the schedule's first week", rosters.plan_table(schedule)),
        Check(
            "the scenarios are as many as asked, from the run's seed",
            all((plan.scenarios, plan.seed) == (run.scenarios, p["seed"]) for plan in plans),
        ),
        *_findings(run),
    ]
    if "scaling" in run.groups:
        shared.append(run.same("scaling", "the week's witness is the team's", witnesses[0]))
    if not all(check.passed for check in shared):
        claim = "The stored plan does not belong to the stored calls."
        return [Certificate("confidence bound", claim, tuple(shared), evidence=Evidence.STATISTICAL)]

    certificates = []
    for name, model, plan, found in zip(names, models, plans, calibrations, strict=True):
        promise = _with_calibration(
            call_center.verify(WeekModel.from_dataset(model), run.goal, plan), found, model
        )
        certificates.append(promise.about(name) if len(names) > 1 else promise)
    certificates[0] = certificates[0].with_checks(*shared, *_dispatch(run, calibrations))
    if run.later is not None:
        test = tasks.replay_later_log.compute(schedule, models, teams, run.goal, run.later, p["seed"])
        shift = tasks.look_for_shift.compute(week, run.calls, run.later, p["seed"])
        certificates.append(weekly.backtest_certificate(run.goal, run.groups, test, shift))
    cost, covers = _roster_cost(run, names, schedule)
    return [*certificates, cost, *_simulated_rosters(run, names, models, covers, schedule)]


def _calibrations(run: _Stored, types: Mapping[str, list[str]], separate: bool) -> list[xr.Dataset]:
    def calibrated(own: list[str]) -> xr.Dataset:
        options = (run.p["wrap_up"], run.goal.within, run.p["seed"])
        return tasks.calibrate_simulator.compute(run.calls, run.later, own, *options)

    return [calibrated(own) for own in types.values()] if separate else [calibrated([])] * len(types)


def _findings(run: _Stored) -> list[Check]:
    logs = {"quality": run.calls, "test_quality": run.later}
    return [
        run.same(
            group, f"the group {group} has the reader's counts", quality_table(InMemory("", "", dataset=rows))
        )
        for group, rows in logs.items()
        if rows is not None
    ]


def _dispatch(run: _Stored, calibrations: list[xr.Dataset]) -> list[Check]:
    if "calls" not in run.groups:
        return []
    p = run.p
    service = tasks.track_service_times.compute(run.calls, p["memory"], p["chi"], p["seed"])
    options = (p["agents"], run.goal.within, run.modelling.step, p["seed"])
    replayed = tasks.replay_dispatch.compute(run.calls, service, rosters.pooled(calibrations), *options)
    return [
        run.same("service", "the service times are tracked as stored", service),
        run.same("replay", "the dispatch rules do as stored in a new replay", replayed),
    ]


def _with_calibration(promise: Certificate, found: xr.Dataset, model: xr.Dataset) -> Certificate:
    """The promise, with how far its simulator was shown to match the log."""
    calibration = calibration_of(found)
    assumed = [text] if (text := str(model["assumed"].item())) else []
    faults = mismatches(found)
    shortfall = ""
    if calibration.basis == "assumed":
        standing = f"The simulator is uncalibrated: {calibration.lacking}."
        assumed.insert(
            0,
            f"Agents are taken to be unavailable for a further {ASSUMED_UNAVAILABLE:.0%} of each call's "
            f"service time ({calibration.unavailable:.0f} s), as at one real center; see --wrap-up.",
        )
    elif calibration.basis == "given":
        standing = f"The simulator is uncalibrated: it takes the given wrap-up of {calibration.wrap_up:g} s."
    elif faults:
        standing = "The simulator could not be calibrated to match the log."
    else:
        standing = f"The simulator is calibrated: on held-out days {_held_out(found)}."
    if faults:
        remedy = (
            "Leave --wrap-up out to have it fitted."
            if calibration.basis == "given"
            else "Check the columns of waits and agents with `driftline inspect`, give --teams if queues "
            "have agents of their own, or plan from weeks in which the center worked as it does now."
        )
        shortfall = f"The simulator does not match the log: {'; '.join(faults)}. {remedy}"
    return replace(
        promise,
        claim=f"{promise.claim} {standing}",
        declared=(promise.declared[0], *assumed, *promise.declared[1:]),
        shortfall=" ".join(filter(None, (promise.shortfall, shortfall))),
    )


def _held_out(found: xr.Dataset) -> str:
    logged, replayed = (found[name].sel(period="held-out days").values for name in ("logged", "replayed"))
    main = SPEED if np.isnan(logged[LEVEL]) else LEVEL
    shown = [k for k in (main, ABANDONMENT) if np.isfinite(logged[k])]
    return ", and ".join(
        f"its {FIGURES[k]} is {figure_text(k, replayed[k])} against the logged {figure_text(k, logged[k])}"
        for k in shown
    )


def _roster_cost(
    run: _Stored, names: list[str], schedule: xr.Dataset
) -> tuple[Certificate, list[xr.Dataset]]:
    """The proof of the roster's cost, and each team's people at work, which are simulated next."""
    shifts, roster, bounds = (run.groups[name] for name in ("shifts", "roster", "roster_bound"))
    coverings = [rosters.covering_of(schedule, shifts, name) for name in names]
    lines = [rosters.possible_lines(c, shifts, name) for c, name in zip(coverings, names, strict=True)]
    people = [rosters.people_on(own, roster) for own in lines]
    least = np.array([c.lower_bound(y) for c, y in zip(coverings, bounds["price"].values, strict=True)])
    cost = float(roster["cost"].sum())
    checks = [
        run.same("roster", "each line is an allowed shift, at its cost", rosters.roster_table(lines, people)),
        Check(
            "the roster covers the schedule at every moment, within the limits on shifts",
            all(covering.is_met_by(own) for covering, own in zip(coverings, people, strict=True)),
        ),
        run.same(
            "roster_bound", "the bound follows from the prices", xr.Dataset({"least_cost": ("team", least)})
        ),
    ]
    if not run.p["shifts"]:
        checks.append(run.same("shifts", "the shifts are the usual ones", types_to_dataset(USUAL_SHIFTS)))
    bound = float(least.sum())
    if cost <= bound * (1 + 1e-9):
        comparison = "No roster of the allowed shifts that does so costs less."
    else:
        comparison = (
            f"Any roster of the allowed shifts that does so costs at least {rounded_down(bound, 7, ',')}, "
            f"so at most {percent_up(1 - bound / cost)} could be saved."
        )
    certificate = Certificate(
        kind="roster's cost",
        claim=f"The roster covers the plan and costs {cost:,.2f}. {comparison}",
        checks=tuple(checks),
        declared=(
            "Anyone can work any allowed shift. Rest between shifts and weekly hours are not modelled.",
        ),
        evidence=Evidence.PROVED,
    )
    at_work = [covering.at_work(own) for covering, own in zip(coverings, people, strict=True)]
    return certificate, [xr.Dataset({"at_work": (("date", "moment"), own)}) for own in at_work]


def _simulated_rosters(
    run: _Stored, names: list[str], models: list[xr.Dataset], covers: list[xr.Dataset], schedule: xr.Dataset
) -> list[Certificate]:
    from scipy.stats import binom

    goal = run.goal
    size = outlook_size(run.scenarios)
    scores = []
    for name, model, cover in zip(names, models, covers, strict=True):
        worked = (cover, run.given, schedule, name, run.p["shrinkage"])
        sums = rosters.run_roster_scenarios.compute(model, goal, *worked, run.p["seed"], range(size))
        scores.append(rosters.score_rosters.compute(model, *worked, [sums]))
    outlook = rosters.by_team(names, scores)
    check = run.same("outlook", "the rosters do as stored in redrawn scenarios", outlook)
    units = "days" if goal.unit == "day" else "intervals"
    sentences = []
    for roster, subject in zip(outlook["roster"].values, ("the roster", "The given roster"), strict=False):
        met = chances(outlook.sel(roster=roster), "day" if goal.unit == "day" else "interval")
        if len(met):
            sentences.append(
                f"{subject} met the target in {percent(met.mean(), 3)} of {units}, and the weakest of them "
                f"in {percent(met.min(), 3)} of the scenarios."
            )
    # More agents can now and then do worse, so the roster is held to the plan's promise too.
    own = chances(outlook.sel(roster="planned"), goal.unit)
    most_misses = round(size * (1 - own.min()))
    chance_of_so_many = binom.sf(most_misses - 1, size, goal.epsilon)
    refuted = chance_of_so_many < goal.delta / len(own)
    certificate = Certificate(
        kind="simulated roster",
        claim=f"In {size:,} further scenarios, with its breaks and shrinkage, {' '.join(sentences)}",
        checks=(check,),
        declared=("The scenarios are drawn from the plan's model, and everyone keeps to the roster.",),
        shortfall=f"That is clearly below the {percent(1 - goal.epsilon)} promised." if refuted else "",
        evidence=Evidence.MEASURED,
    )
    return [certificate]
