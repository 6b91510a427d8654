"""What a planner must know before acting on caps. Each rule gives its warning, or nothing."""

from dataclasses import replace

import numpy as np

from driftline.methods.caps.reviews import FIRST_REVIEW
from driftline.methods.caps.scoring import CAPS, FORECAST
from driftline.methods.demand.forecasting import predictor_name
from driftline.methods.filters import contraction, minimize
from driftline.methods.forecast.calendar import WEEK
from driftline.report._continued import history_notes
from driftline.report._fleet_caps_run import Plan
from driftline.report._quantities import amount, duration

_FAR = 0.25
"""The share of a company's own cap by which the coupling may move it without a warning."""
_LAGGING = 1.05
"""The caps lag if their error is more than this times that of the forecast alone."""
_LEFT_OVER = 0.01
"""Enough steps leave this share of the distance to the best caps."""


def warnings_of(plan: Plan, continued: bool) -> list[str]:
    rules = (
        _generated_companies,
        _pulled_by_coupling,
        _short_history,
        _no_filter,
        _beaten_by_a_simple_rule,
        _too_few_steps,
        _above_the_bound,
        _at_the_limits,
    )
    found = [rule(plan) for rule in rules]
    found += history_notes(plan.counts)
    if plan.counts.attrs.get("is_cut"):
        found.append(
            "The oldest weeks left the history with this run, so the rest was worked through again. Past "
            "caps may differ from those that the earlier run gave."
        )
    elif continued and not plan.caps.attrs["intervals_kept"]:
        found.append(
            "The earlier run's counts, companies, settings or forecasts have changed, so the whole history "
            "was worked through again. Past caps may differ from those it gave."
        )
    return [warning for warning in found if warning]


def _generated_companies(plan: Plan) -> str:
    if not plan.is_generated:
        return ""
    return (
        f"The {len(plan.companies)} companies are generated: each trip was given to one at random "
        f"(seed {plan.counts.attrs['seed']}). Only their total is data."
    )


def _pulled_by_coupling(plan: Plan) -> str:
    """Compare the best caps for the backtest's mean demand with and without the coupling."""
    if plan.is_generated:
        return ""
    cost = plan.settings.cost(len(plan.companies))
    demand = plan.counts["count"].values[plan.backtest["row"].values].mean(axis=0)
    coupled = minimize(cost, demand)
    alone = minimize(replace(cost, coupling=0.0), demand)
    pull = np.abs(coupled - alone) / (alone + 1)
    if not (far := int((pull > _FAR).sum())):
        return ""
    worst = pull.argmax()
    others = f" The caps of {far - 1} more are moved by over {_FAR:.0%}." if far > 1 else ""
    return (
        f"The coupling pulls the cap of {plan.companies[worst]} to about {amount(coupled[worst])} "
        f"{plan.unit}, where its own demand calls for {amount(alone[worst])}.{others} For caps that follow "
        "each company's demand, give --coupling 0."
    )


def _short_history(plan: Plan) -> str:
    richest = predictor_name(10**9, plan.interval)  # The one that a history of any length would get.
    if plan.predictor != richest:
        return (
            f"The history, {duration(plan.counts.sizes['time'] * plan.interval)}, is too short for the "
            f"{richest}, so the forecast falls back to the {plan.predictor}. Give a week or more."
        )
    if richest == "recent level" and plan.interval < WEEK:
        return "The interval does not divide a week, so the forecast knows the weekly pattern poorly."
    return ""


def _no_filter(plan: Plan) -> str:
    if plan.filter_at(-1) != "start-up":
        return ""
    return (
        f"No filter could be chosen: a review needs more than {FIRST_REVIEW} intervals, with counts in "
        "both halves of its window. The start-up filter, which follows the forecast, sets the caps."
    )


def _beaten_by_a_simple_rule(plan: Plan) -> str:
    if plan.saving(CAPS) >= 0:
        return ""
    return f"A simple rule, {plan.best_rule}, did better than these caps in the backtest."


def _too_few_steps(plan: Plan) -> str:
    cost = plan.settings.cost(len(plan.companies))
    enough = int(np.ceil(np.log(_LEFT_OVER) / np.log(contraction(cost, 1))))
    if max(plan.settings.prediction_steps) >= enough or plan.errors[CAPS] <= _LAGGING * plan.errors[FORECAST]:
        return ""
    return (
        "The filters take too few steps for this cost, and lag behind the forecast. "
        f"Try --prediction-steps {enough}."
    )


def _above_the_bound(plan: Plan) -> str:
    error, bound = plan.bounds.mean()
    if not error > bound + 1e-9:
        return ""
    return "In the backtest the error was above its bound: demand was becoming harder to forecast."


def _at_the_limits(plan: Plan) -> str:
    box = plan.settings.cost(len(plan.companies)).regularizer
    optimum = plan.backtest["optimum"].values
    share = np.mean((optimum >= box.upper) | ((optimum <= box.lower) & (optimum > 0)))
    if share <= 0.5:
        return ""
    return f"{share:.0%} of the best caps lie at a limit. Do --lower and --upper suit this demand?"
