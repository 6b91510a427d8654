"""The metrics and the page of fleet caps."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.methods._text import rounded_up
from driftline.methods.caps.scoring import CAPS, FORECAST
from driftline.report import ingest_trips
from driftline.report._fleet_caps_run import Plan
from driftline.report._fleet_caps_warnings import warnings_of
from driftline.report._quantities import duration, span_name
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 3
_MOST_NAMED = 5
"""The first sentence gives the caps of up to so many companies."""
_LISTED_REVIEWS = 12
_SHOWN_INTERVALS = 200


def metrics(tree: xr.DataTree) -> Metrics:
    plan = Plan.of(tree)
    return {
        "mean_error": float(plan.errors[CAPS]),
        "best_baseline_error": float(plan.errors[plan.best_rule]),
        "best_baseline": plan.best_rule,
        "forecast_alone_error": float(plan.errors[FORECAST]),
        "error_bound": float(plan.caps["bound"][-1]),
        "next_interval": plan.times[-1].isoformat(),
        "next_total_cap": float(plan.caps["next_cap"].sum()),
        "filter": plan.filter_at(-1),
        "predictor": plan.predictor,
        "intervals": plan.counts.sizes["time"],
        "companies": len(plan.companies),
        "generated_split": bool(plan.counts.attrs["generated_split"]),
    }


def decision(tree: xr.DataTree) -> str:
    plan = Plan.of(tree)
    when = f"For the {span_name(plan.interval)} from {plan.times[-1]:%H:%M on %a %d %b %Y}"
    if plan.is_generated:  # The total's forecast is the one figure that the split does not touch.
        return f"{when}, expect {_next_total(plan)} in all."
    caps = np.round(plan.caps["next_cap"].values)
    each = ", ".join(f"{name} {cap:,.0f}" for name, cap in zip(plan.companies, caps, strict=True))
    among = ""
    if len(caps) > _MOST_NAMED:
        among = f" among {len(caps)} companies"
    elif len(caps) > 1:
        among = f": {each}"
    return f"{when}, allow {_whole(caps.sum(), plan.unit)}{among}."


def _whole(number: float, unit: str) -> str:
    return f"{number:,.0f} {unit.removesuffix('s') if round(number) == 1 else unit}"


def _next_total(plan: Plan) -> str:
    return _whole(float(plan.model["forecast"][-1].sum()), "pickups")


def _summary(plan: Plan) -> tuple[str, list[tuple[str, str]]]:
    """What follows the decision, and the headline. Generated companies have no part in either."""
    if plan.is_generated:
        rows = plan.backtest["row"].values
        misses = (plan.counts["count"].values[rows] - plan.model["forecast"].values[rows]).sum(axis=1)
        miss = f"{rounded_up(np.abs(misses).mean(), 3, ',')} pickups"
        return (
            "The companies are generated, so their caps only illustrate the method. For one cap on the real "
            "total, give --companies 1.",
            [("Expected next, in all", _next_total(plan)), ("Mean miss of that forecast", miss)],
        )
    saving = plan.saving(CAPS)
    compared = f"{abs(saving):.1%} {'lower' if saving >= 0 else 'higher'}"
    return (
        f"In the backtest, the error of caps set this way was {compared} than that of the best simple rule, "
        f"{plan.best_rule}.",
        [
            ("Next caps, in all", _whole(np.round(plan.caps["next_cap"].values).sum(), plan.unit)),
            ("Their error bound", f"{rounded_up(float(plan.caps['bound'][-1]), 3, ',')} {plan.unit}"),
            ("Error against the best simple rule", compared),
            ("Backtest error", f"{rounded_up(plan.errors[CAPS], 3, ',')} {plan.unit}"),
        ],
    )


def page(tree: xr.DataTree) -> Page:
    plan = Plan.of(tree)
    from_trips = "quality" in tree.children
    remark, headline = _summary(plan)
    continued = bool(tree.attrs["parameters"].get("continue_from"))
    return Page(
        "Fleet caps",
        f"{decision(tree)} {remark}",
        headline,
        [
            _next_caps(plan),
            _backtest(plan),
            _choice(plan),
            _demand(plan),
            *([ingest_trips.quality_section(tree)] if from_trips else []),
        ],
        [*warnings_of(plan, continued), *(ingest_trips.quality_warnings(tree) if from_trips else [])],
    )


def _next_caps(plan: Plan) -> Section:
    caps = plan.caps["cap"].values
    last = plan.counts["count"].values[-1]
    rows = list(zip(plan.companies, caps[-1], plan.model["forecast"].values[-1], last, caps[-2], strict=True))
    columns = (
        "company",
        f"next cap ({plan.unit})",
        "forecast (trips)",
        "last count (trips)",
        f"last cap ({plan.unit})",
    )
    largest = np.argsort(-caps.mean(axis=0), kind="stable")[:_PANELS]
    panels = {plan.companies[company][:40]: [company] for company in largest}
    which = f" of the {_PANELS} largest companies" if len(plan.companies) > _PANELS else ""
    if plan.is_generated:
        panels = {"all generated companies together": list(range(len(plan.companies)))}
        which = ", added up"

    def draw(figure: "Figure") -> None:
        scored, optimum = (plan.backtest[name].values[-_SHOWN_INTERVALS:] for name in ("row", "optimum"))
        first = max(scored[0], len(caps) - 1 - _SHOWN_INTERVALS)
        times = plan.times[first:]
        shown = scored >= first
        stack = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (title, members) in zip(stack, panels.items(), strict=True):
            best = optimum[shown][:, members].sum(axis=1)
            cap = caps[first:, members].sum(axis=1)
            axes.plot(
                plan.times[scored[shown]], best, ".", color="#8a929c", ms=3, label="best cap in hindsight"
            )
            axes.plot(times, cap, linewidth=1.2, label="cap, set in advance")
            axes.plot(times[-1:], cap[-1:], "o", color="C1", label="next cap")
            axes.set(ylabel=plan.unit, ylim=(0, None))
            axes.set_title(title, loc="left", parse_math=False)
        stack[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
        stack[-1].set_xlabel("start of interval")

    return Section(
        "Caps for the next interval",
        [
            Table(f"From {plan.times[-1]:%H:%M on %d %b %Y}. Stored caps are not rounded.", columns, rows),
            Plot(f"The latest caps{which}.", draw, 1.2 + 1.3 * len(panels)),
        ],
    )


def _backtest(plan: Plan) -> Section:
    scored = plan.times[plan.backtest["row"].values]
    errors = plan.backtest["error"].values
    daily = (scored[-1] - scored[0]).days >= 3
    rows = [
        (rule, error, np.quantile(errors[:, k], 0.95), _tenths(100 * plan.saving(str(rule))))
        for k, (rule, error) in enumerate(plan.errors.items())
    ]
    total = 100 * plan.saving(CAPS)
    predictor = 100 * plan.saving(FORECAST)
    observed, bound = plan.bounds.mean()
    verdict = "within" if observed <= bound else "above"

    def draw(figure: "Figure") -> None:
        table = plan.backtest["error"].to_pandas()[[CAPS, plan.best_rule]].set_axis(scored)
        table["error bound of these caps"] = plan.caps["bound"].values[plan.backtest["row"].values]
        means = table.groupby(scored.normalize()).mean() if daily else table
        axes = figure.subplots()
        for (name, values), style in zip(means.items(), ("-", "-", "--"), strict=True):
            axes.plot(means.index, values, style, marker="." if len(means) < 20 else "", lw=1.2, label=name)
        axes.set(
            xlabel="day" if daily else "start of interval", ylabel=f"error ({plan.unit})", ylim=(0, None)
        )
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))

    columns = (
        "rule",
        f"mean error ({plan.unit})",
        f"95th percentile ({plan.unit})",
        "gain over the best simple rule (%)",
    )
    return Section(
        "Backtest",
        [
            Text(
                f"Each cap was set before its interval was seen. The last third of the history, from "
                f"{scored[0]:%d %b %Y}, is scored by the distance from the best caps for the demand that "
                "came. The moving average was tuned on these same intervals, which favours it."
            ),
            Table("Every rule but the first solves the cost exactly for its guess of demand.", columns, rows),
            Text(
                f"Of the gain of {total:.1f}% over the best simple rule, the forecast gives {predictor:.1f} "
                f"points and the filter {_tenths(total - predictor):.1f}. The mean error, "
                f"{rounded_up(observed, 3, ',')} {plan.unit}, was {verdict} the bounds stated in advance, "
                f"which averaged {rounded_up(bound, 3, ',')}."
            ),
            Plot(f"Error {'by day' if daily else 'in each interval'}.", draw, 2.8),
            *_error_by_hour(plan),
        ],
    )


def _tenths(value: float) -> float:
    return round(value, 1) + 0  # Adding zero drops the sign of a negative zero.


def _error_by_hour(plan: Plan) -> list[Plot]:
    means = plan.bounds.groupby(plan.bounds.index.hour).mean()

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.plot(means.index, means["error"], marker=".", lw=1.2, label="mean error")
        axes.plot(means.index, means["bound"], "--", color="C2", lw=1.2, label="mean bound")
        axes.set(xlabel="hour of the day", ylabel=plan.unit, ylim=(0, None), xticks=range(0, 24, 3))
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))

    return [Plot("The error and its bound by hour of the day.", draw, 2.4)] if len(means) > 1 else []


def _choice(plan: Plan) -> Section:
    reviews = plan.reviews.load()
    held = reviews["review"].values
    blocks: list[Block] = [
        Text(
            "A review fits the model and designs each candidate on the older half of the recent history, and "
            "compares them on the newer half. The winner sets the caps until the next review. A method "
            "without an error bound must win by 1%. P and C are the prediction and correction steps."
        )
    ]
    errors, bounds = (reviews[name].values[-1] for name in ("validation_error", "bound"))
    if np.isfinite(errors).any():
        order = np.argsort(errors, kind="stable")
        methods = [label.split()[0] for label in reviews["candidate"].values[order]]
        best = np.sort(np.unique(methods, return_index=True)[1])
        caption = "The best candidate of each method at the last review. A design's bound is on its estimate."
        rows = [(reviews["candidate"].values[k], errors[k], _bound(bounds[k])) for k in order[best]]
        blocks.append(
            Table(caption, ("candidate", f"validation error ({plan.unit})", f"bound ({plan.unit})"), rows)
        )
    history = [(f"{plan.times[held[k]]:%d %b %Y %H:%M}", plan.filter_at(k)) for k in range(len(held))]
    blocks.append(Table("The latest reviews.", ("held", "chosen filter"), history[-_LISTED_REVIEWS:]))
    return Section("Choice of filter", blocks)


def _bound(value: float) -> str:
    return rounded_up(value, 4, ",") if np.isfinite(value) else ""


def _demand(plan: Plan) -> Section:
    fitted = plan.model.isel(review=-1)
    blocks: list[Block] = [_about_the_counts(plan, fitted)]
    if skipped := plan.counts.attrs["skipped"]:
        blocks.append(
            Table("Rows of the files that were left out.", ("reason", "rows"), list(skipped.items()))
        )
    return Section("Demand and cost", [*blocks, _companies(plan, fitted)])


def _about_the_counts(plan: Plan, fitted: xr.Dataset) -> Text:
    counts = plan.counts["count"].values
    missing = int(np.isnan(counts).any(axis=1).sum())
    text = f"There are {len(counts):,} intervals of {duration(plan.interval)} from {plan.times[0]:%d %b %Y}"
    text += f"; {missing:,} lack a count, and are taken as forecast and not scored." if missing else "."
    if kept := plan.caps.attrs["intervals_kept"]:
        text += f" The first {kept:,}, with their caps, are those of the earlier run."
    text += f" The predictor is the {plan.predictor}"
    text += "." if plan.predictor == "recent level" else ", corrected by the latest counts."
    if periods := [duration(p * plan.interval) for p in fitted["periods"].values if np.isfinite(p)]:
        text += f" The strongest cycles last {' and '.join(periods)}."
    return Text(text)


def _companies(plan: Plan, fitted: xr.Dataset) -> Table:
    cost = plan.settings.cost(len(plan.companies))
    sizes = [
        np.sqrt(np.abs(np.diag(fitted[name].values))) for name in ("count_noise", "forecast_noise", "drift")
    ]
    box = cost.regularizer
    constants = np.broadcast_arrays(
        cost.vehicles_per_trip, box.lower, np.where(np.isinf(box.upper), np.nan, box.upper)
    )
    caption = (
        "Demand at the last review, in trips an interval (noise, error and drift as root mean squares), "
        f"and the cost's constants, with congestion {cost.congestion:.3g}, coupling {cost.coupling:.3g}."
    )
    of_demand = ("mean", "noise", "forecast error", "drift")
    of_cost = ("vehicles a trip", "least cap", "greatest cap")
    rows = list(zip(plan.companies, fitted["mean"].values, *sizes, *constants, strict=True))
    return Table(caption, ("company", *of_demand, *of_cost), rows)
