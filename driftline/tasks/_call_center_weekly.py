"""Verification of a `call-center` run that has only a plan by weekday, as release 0.1.0 stored it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from driftline.methods import call_center
from driftline.methods._fields import check_same
from driftline.methods._text import percent
from driftline.methods.call_center import CallLog, Goal, Shifts, StaffingPlan, WeekModel
from driftline.methods.call_center.replay import LOGGED, replay
from driftline.methods.call_center.roster import infer_shifts
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.tasks import call_center as tasks


def verify(tree: xr.DataTree) -> list[Certificate]:
    p = tree.attrs["parameters"]
    goal = Goal.from_parameters(p)
    groups = {str(name): node.to_dataset().load() for name, node in tree.children.items()}
    calls = groups["calls"]
    model = tasks.fit_week_model.compute(
        calls, 60 * p["interval"], p["wrap_up"], p["volume"], p["least_calls"]
    )
    fits = check_same("the scenario model is the one that the stored calls give", groups["model"], model)
    if not fits.passed:
        return [Certificate("confidence bound", "The stored model does not belong to the calls.", (fits,))]
    week = WeekModel.from_dataset(groups["model"])
    plan = StaffingPlan.from_dataset(groups["scaling"])
    promise = call_center.verify(week, goal, plan)
    if not promise.checks[0].passed:
        return [promise]
    plans = dict(zip(tasks.PLANS, (plan.agents, call_center.erlang_c_plan(week, goal)), strict=True))
    service = tasks.track_service_times.compute(calls, p["memory"], p["chi"], p["seed"])
    checks = (
        fits,
        check_same("the plan table is the chosen rung", groups["plan"], _plan_table(model, *plans.values())),
        check_same("the service times are tracked as stored", groups["service"], service),
        _dispatch(tree, week, service),
    )
    standing = "The simulator is uncalibrated: the release that stored this run did not fit it."
    promise = replace(promise, claim=f"{promise.claim} {standing}").with_checks(*checks)
    if "test" not in tree:
        return [promise]
    later = groups["test_calls"]
    test = call_center.backtest(week, goal, plans, CallLog.from_dataset(later), p["seed"])
    return [
        promise,
        backtest_certificate(goal, groups, test, tasks.look_for_shift.compute(model, calls, later)),
    ]


def _plan_table(model: xr.Dataset, agents: np.ndarray, erlang_c: np.ndarray) -> xr.Dataset:
    week = WeekModel.from_dataset(model)
    cell = ("weekday", "start")
    table = xr.Dataset(
        {
            "agents": (cell, agents),
            "erlang_c_agents": (cell, erlang_c),
            "expected_calls": (cell, np.where(week.days > 0, week.rate, np.nan).round(2)),
            "handle_seconds": (cell, np.tile(week.handle, (7, 1)).round(1)),
        },
        {name: model[name].values for name in cell},
    )
    return table.isel(weekday=week.days.any(axis=1))


def _dispatch(tree: xr.DataTree, week: WeekModel, service: xr.Dataset) -> Check:
    p = tree.attrs["parameters"]
    log = CallLog.from_dataset(tree["calls"].to_dataset().load())
    shifts = Shifts.constant(p["agents"]) if p["agents"] else infer_shifts(log, week.wrap_up, longest_quiet=0)
    whole = call_center.complete(log, week.wrap_up, p["seed"], service["predicted"].values)
    replayed = replay(log, whole, shifts, within=p["answer_within"], step=week.step)
    stored = tree["replay"].to_dataset()
    if "checks_edition" not in tree.attrs and np.isnan(log.wait).any():
        # The first release counted unknown waits in the log's own figures in another way.
        stored = stored.drop_sel(source=LOGGED)
        replayed = replayed.drop_sel(source=LOGGED)
    return check_same("the dispatch rules do as stored in a new replay", stored, replayed)


def backtest_certificate(
    goal: Goal, groups: Mapping[str, xr.Dataset], test: xr.Dataset, shift: xr.Dataset
) -> Certificate:
    """For runs of every release. `test` and `shift` are recomputed, and `groups` are stored."""
    units = "days" if goal.unit == "day" else "intervals"
    share = float(test[f"{units}_met"][0])
    is_kept = share >= 1 - goal.epsilon - 1e-12
    shortfall = ""
    if not is_kept:
        shortfall = (
            f"That is below the {percent(1 - goal.epsilon)} promised. See the report for what shifted, "
            "and plan again from recent calls or with --volume."
        )
    return Certificate(
        kind="backtest",
        evidence=Evidence.MEASURED,
        claim=f"Replayed on the later log, the plan met the target in {percent(share, 3)} "
        f"of the planned {units}.",
        checks=(
            check_same("the stored test is that of a new replay", groups["test"], test),
            check_same("the tests for a shift follow from the two logs", groups["shift"], shift),
        ),
        declared=(
            "The replay is simulated: arrivals and service times are the later log's, and what it cannot "
            "show (the patience of answered callers, the service of abandoned ones) is drawn at random.",
        ),
        shortfall=shortfall,
    )
