"""Metrics and page of a `call-center` run."""

from functools import cached_property, partial

import numpy as np
import xarray as xr

from driftline.methods._text import percent
from driftline.methods.call_center import Goal, StaffingPlan
from driftline.methods.call_center.guarantee import epsilon_certified, promise
from driftline.methods.call_center.history import History
from driftline.methods.call_center.hours import hours_text
from driftline.methods.call_center.log import CallLog, weekdays_of
from driftline.methods.call_center.outlook import with_shrinkage
from driftline.methods.call_center.patience import Patience
from driftline.methods.call_center.replay import LOGGED
from driftline.methods.call_center.scenarios import usual_days
from driftline.methods.call_center.teams import are_separate
from driftline.report import _call_center_dated as dated
from driftline.report import _call_center_plots as plots
from driftline.report import _call_center_roster as rostered
from driftline.report import ingest_calls
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

OPTIMISM = 0.05
"""An uncalibrated replay that beats the log's service level by more than this is worth a warning."""
DRIFT = 0.1
"""A warning is given if the log's last two weeks differ by this share from its ordinary week."""
TURNED_AWAY = 0.02
"""A warning is given if more than this share of the calls come outside the opening hours."""
RECENT_DAYS = 14


class _Run:
    """The stored groups, and the figures that several sections share.

    A run of release 0.1.0 has only the plan by weekday, and its `dated` is None.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        self.parameters = tree.attrs["parameters"]
        self.goal = Goal.from_parameters(self.parameters)
        self.plan = self.group("plan").load()
        self.model = self.group("model").load()
        self.tested = "test" in tree
        self.dated = dated.Dated(tree) if "schedule" in tree else None
        if self.dated:
            self.epsilon = self.dated.epsilon
        else:
            self.epsilon = epsilon_certified(self.goal, StaffingPlan.from_dataset(self.group("scaling")))
        self.people = self.plan.get("scheduled", self.plan["agents"])
        erlang_c = with_shrinkage(self.plan["erlang_c_agents"].values, self.parameters.get("shrinkage", 0))
        self.weekly = float(self.people.sum()) * self.parameters["interval"] / 60
        self.erlang_weekly = float(erlang_c.sum()) * self.parameters["interval"] / 60
        self.units = "days" if self.goal.unit == "day" else "intervals"

    def group(self, name: str) -> xr.Dataset:
        return self.tree[name].to_dataset()

    def rows(self, prefix: str = "") -> xr.Dataset:
        """The calls or the intervals that were read; with the prefix "test_", the later ones."""
        return self.group(f"{prefix}calls" if f"{prefix}calls" in self.tree else f"{prefix}intervals")

    @cached_property
    def log(self) -> CallLog:
        return History.from_dataset(self.rows().load(), seed=self.parameters["seed"]).log

    @cached_property
    def replay(self) -> xr.Dataset:
        return self.group("replay").load()

    @property
    def shifted(self) -> list[str]:
        shift = self.group("shift")
        return list(shift["quantity"].values[shift["shifted"].values])

    @property
    def outside(self) -> float:
        """The share of calls that come outside the opening hours."""
        rate = self.model["rate"]
        return float(rate.where(~self.model["planned"]).sum() / rate.sum())


def metrics(tree: xr.DataTree) -> Metrics:
    run = _Run(tree)
    figures: Metrics = {
        **ingest_calls.metrics(tree),
        "agent_hours": run.weekly,
        "erlang_c_agent_hours": run.erlang_weekly,
        "peak_agents": int(run.people.max()),
        "epsilon": run.epsilon,
    }
    if "replay" in tree:
        for source, level in run.replay["overall_service_level"].to_series().items():
            figures[f"{source.replace('-', '_')}_service_level"] = None if np.isnan(level) else float(level)
    if run.tested:
        test = run.group("test")
        for name in ("intervals_met", "days_met", "agent_hours"):
            figures[f"test_{name}"], figures[f"erlang_c_test_{name}"] = test[name].values.tolist()
        figures["shift_detected"] = bool(run.shifted)
    return figures | dated.metrics(run.dated) if run.dated else figures


def page(tree: xr.DataTree) -> Page:
    run = _Run(tree)
    answer, headline, sections = _roster_first(run, run.dated) if run.dated else _week_first(run)
    quality = ingest_calls.quality_blocks(run.rows(), run.group("quality"))
    if run.tested:
        met = percent(float(run.group("test")[f"{run.units}_met"][0]), 3)
        answer += f" Replayed on the later calls, {met} of {run.units} met the target."
        headline.append((f"Later {run.units} met", met))
        sections.append(_test(run))
        quality += ingest_calls.quality_blocks(run.rows("test_"), run.group("test_quality"), "the later log")
    if run.dated:
        sections += [rostered.calibration_section(run.dated), _plan(run)]
    sections.append(_demand(run))
    if "replay" in tree:
        sections += [_dispatch(run), _service(run)]
    sections.append(Section("Input quality", quality))
    return Page("Call-center staffing plan", answer, headline[:5], sections, _warnings(run))


def sheets(tree: xr.DataTree) -> list[Section]:
    run = _Run(tree)
    return rostered.sheets(run.dated) if run.dated else [Section("Timetable", [_timetable(run)])]


def _roster_first(run: _Run, days: dated.Dated) -> tuple[str, list[tuple[str, str]], list[Section]]:
    source = f"the calls of {ingest_calls.period(run.rows())}"
    sections = [rostered.given_section(days)] if days.is_scored else []
    sections.append(rostered.roster_section(days, source))
    return dated.answer(days), dated.headline(days), sections


def _week_first(run: _Run) -> tuple[str, list[tuple[str, str]], list[Section]]:
    answer = (
        f"Staff {run.weekly:,.0f} agent-hours a week, with {int(run.people.max())} agents at the peak. Then "
        f"{promise(run.goal, 60 * run.parameters['interval'], run.epsilon)}, if coming weeks are like the "
        "scenarios."
    )
    headline = [
        ("This plan, a week", f"{run.weekly:,.0f} agent-hours"),
        ("Erlang C, a week", f"{run.erlang_weekly:,.0f} agent-hours"),
    ]
    return answer, headline, [_plan(run)]


def _warnings(run: _Run) -> list[str]:
    warnings = ingest_calls.log_warnings(run.group("quality"))
    days = run.model["days"].max("start").to_series()
    if absent := list(days.index[days == 0]):
        warnings.append(f"The log has no {' or '.join(absent)}, so there is no plan for that.")
    if days.max() < 2:
        warnings.append(
            "No weekday occurs twice in the log, so the scenarios lack day-to-day variation and the plan "
            "may be too lean. Give four weeks or more."
        )
    if run.dated:
        warnings += dated.warnings(run.dated) + _of_the_calls(run, run.dated)
    else:
        warnings += _optimism(run)
    columns = run.rows().attrs["columns"].values()
    if run.parameters["wrap_up"] and any("handle" in roles and "wrap_up" not in roles for roles in columns):
        warnings.append(
            "--wrap-up is added to the log's handle time, which usually includes wrap-up already."
        )
    if run.tested:
        if run.shifted:
            warnings.append(f"The later log differs from the scenarios in: {'; '.join(run.shifted)}.")
        planned_from = run.rows()["time"].values.astype("datetime64[D]")
        if np.isin(run.group("test")["day"].values.astype("datetime64[D]"), planned_from).any():
            warnings.append("The later log shares days with the one planned from, so it is no fair test.")
    return warnings


def _of_the_calls(run: _Run, days: dated.Dated) -> list[str]:
    log = run.log
    warnings = []
    if run.outside > TURNED_AWAY:
        warnings.append(
            f"{run.outside:.0%} of the calls come outside the opening hours and get no agents; "
            "--opening-hours sets other hours."
        )
    if run.parameters["opening_hours"]:
        warnings += _of_new_hours(log, run.model["planned"].values, days.step)
    types = len(np.unique(log.kind[log.agent >= 0]))
    if len(days.teams) == 1 and types > 1 and are_separate(log, log.kinds):
        warnings.append(
            "In the log each agent keeps to one call type, yet the plan is for one team that takes all. "
            "If they cannot, give --teams each."
        )
    change = _recent_change(run, days.step)
    if abs(change) > DRIFT and not days.basis["is_forecast"].all():
        warnings.append(
            f"The log's last two weeks had {abs(change):.0%} {'more' if change > 0 else 'fewer'} calls than "
            "the ordinary week that is planned for. If that lasts, plan from a forecast with --horizon 7d."
        )
    return warnings


def _recent_change(run: _Run, step: int) -> float:
    """The share by which the calls of the log's last days exceed those of the ordinary week."""
    log = run.log
    last = np.flatnonzero(log.recorded)[-1]
    recent = np.arange(max(last + 1 - RECENT_DAYS, 0), last + 1)
    counts = usual_days(log, step)[recent] * run.parameters["volume"]
    expected = run.model["rate"].values[weekdays_of(log.dates[recent])][np.isfinite(counts)].sum()
    return float(np.nansum(counts) / expected - 1) if expected else 0.0


def _of_new_hours(log: CallLog, planned: np.ndarray, step: int) -> list[str]:
    calls = np.nansum(log.totals(step).reshape(-1, *planned.shape), axis=0)
    unseen = planned & (calls == 0)
    if not unseen.any():
        return []
    return [
        f"The log has no calls in {unseen.sum() * step / 3600:g} of the week's open hours, such as "
        f"{hours_text(unseen).split(',')[0]}, so they are planned for almost none. If the center was closed "
        "then, schedule more."
    ]


def _optimism(run: _Run) -> list[str]:
    logged, simulated = run.replay["overall_service_level"].sel(source=[LOGGED, "shared"]).values
    if not simulated > logged + OPTIMISM or run.parameters["agents"] is not None:
        return []
    return [
        f"With the agents that the log shows on duty, the simulator reaches a service level of "
        f"{simulated:.0%} where the log has {logged:.0%}. Run call-center again, which calibrates it."
    ]


def _plan(run: _Run) -> Section:
    text = (
        f"Agents at their desks, from the calls of {ingest_calls.period(run.rows())}. Erlang C aims at the "
        f"target on average, not at a probability: it takes {run.erlang_weekly:,.0f} agent-hours a week, and "
        f"this plan {run.weekly:,.0f}. {run.outside:.2%} of calls come outside the opening hours."
    )
    height = 2.6 if run.plan.sizes["weekday"] <= 4 else 4.2
    blocks: list[Block] = [Plot("Agents by interval", partial(plots.plan, run.plan), height), Text(text)]
    if run.dated:
        blocks += rostered.timetables(run.dated, run.dated.schedule["scheduled"], "People to schedule")
    else:
        blocks.append(_timetable(run))
    return Section("The plan", blocks)


def _test(run: _Run) -> Section:
    test = run.group("test").load()
    shift = run.group("shift").load()
    shares = ("intervals_met", "days_met", "overall_service_level", "overall_abandonment")
    rows = [
        (name, float(test["agent_hours"][k]), *(round(100 * float(test[s][k]), 1) for s in shares))
        for k, name in enumerate(test["plan"].values)
    ]
    kept = float(test[f"{run.units}_met"][0]) >= 1 - run.goal.epsilon - 1e-12
    missed = test["missed"].isel(plan=0)
    verdict = (
        f"The plan {'kept' if kept else 'broke'} its promise of {percent(1 - run.goal.epsilon)} "
        f"of {run.units}. "
        f"It missed {int(missed.sum()):,} of {int(test['tested'].sum()):,} intervals, "
        f"{int((missed & shift['surge']).sum()):,} of them in a surge: a count that the model exceeds "
        f"once in a thousand. {int((test['tested'] & (test['offered'] == 0)).sum()):,} intervals had no "
        f"call and count as met; {int(test['calls_unplanned']):,} calls came outside planned hours. "
    )
    if run.shifted:
        verdict += f"Shift detected in: {'; '.join(run.shifted)}."
    else:
        verdict += "No shift was detected" + ("." if kept else "; a short log can fall below by chance.")
    return Section(
        f"The plan replayed on {ingest_calls.period(run.rows('test_'))}",
        [
            Text(verdict, warning=not kept),
            Table(
                "Both plans on the same calls",
                [
                    "Plan",
                    "Agent-hours",
                    "Intervals met, %",
                    "Whole days met, %",
                    "Service level, %",
                    "Abandoned, %",
                ],
                rows,
            ),
            Plot("Intervals that met the target", partial(plots.misses, test, shift), 3.8),
            Table(
                "Has the traffic shifted?",
                ["Quantity", "Assumed", "Later log", "p-value", "Shifted"],
                list(shift[["assumed", "found", "p_value", "shifted"]].to_dataframe().itertuples()),
            ),
            Plot("Calls a day, against the model", partial(plots.volume, test, shift), 2.6),
        ],
    )


def _dispatch(run: _Run) -> Section:
    scales = {"mean_wait": 1, "wait_p98": 1, "service_level": 100, "abandonment": 100, "occupancy": 100}
    rows = [
        (
            plots.source_label(source),
            *(round(s * float(run.replay[f"overall_{n}"][k]), 1) for n, s in scales.items()),
        )
        for k, source in enumerate(run.replay["source"].values)
    ]
    agents = run.parameters["agents"]
    staff = f"{agents} agents throughout" if agents else "the agents that the log shows on duty"
    return Section(
        "Dispatch rules",
        [
            Text(
                f"The logged calls, simulated with {staff}. The last two rules give each agent a queue and "
                "fill it by the tracked service times. Waits run to the answer or the hang-up."
            ),
            Table(
                "Over the whole log",
                [
                    "Rule",
                    "Mean wait, s",
                    "98th percentile, s",
                    "Service level, %",
                    "Abandoned, %",
                    "Occupancy, %",
                ],
                rows,
            ),
            Plot("By time of day", partial(plots.replay, run.replay, run.parameters["least_calls"]), 4.4),
        ],
    )


def _service(run: _Run) -> Section:
    service = run.group("service").drop_vars("predicted").load()
    errors = service[["mean_absolute_error", "rms_error", "bias"]].to_dataframe().round(1)
    blocks: list = [
        Plot(
            "The commonest types: tracked by SPSA (solid) and running mean (dotted)",
            partial(plots.service, service),
        ),
        Table(
            "Forecasts of each call's service time, from earlier calls only",
            ["Forecast", "Mean absolute error, s", "Root mean square error, s", "Bias, s"],
            list(errors.itertuples()),
        ),
    ]
    if service.sizes["agent"]:
        top = service.isel(
            type=np.argsort(-service["type_calls"].values)[:6],
            agent=np.argsort(-service["agent_calls"].values.sum(axis=1))[:10],
        )
        calls = service["agent_calls"].sel(agent=top["agent"]).values.sum(axis=1)
        rows = zip(top["agent"].values, calls, *top["forecast"].values.round().T, strict=True)
        columns = ["Agent", "Calls", *(f"{kind}, s" for kind in top["type"].values)]
        blocks.append(Table("Latest blended forecast for the busiest agents", columns, list(rows)))
    return Section("Service times", blocks)


def _demand(run: _Run) -> Section:
    patience = Patience.from_dataset(run.model)
    median = patience.median * float(run.model.get("patience_factor", 1))
    text = (
        f"Half of all callers would give up within {median:.0f} s, if not answered first."
        if patience.hazard
        else "The log shows no abandoned call with a wait, so callers are taken never to give up."
    )
    log = run.log
    thin = log.recorded & np.isnan(usual_days(log, 60 * run.parameters["interval"])).all(axis=1)
    if thin.any():
        dates = ", ".join(map(str, log.dates[thin].astype("datetime64[D]")))
        text += f" Left out of the rates, with under a quarter of their weekday's usual calls: {dates}."
    return Section(
        "Arrivals and patience",
        [
            Plot("An ordinary week, and the patience that the calls show", partial(plots.demand, run.model)),
            Text(text),
        ],
    )


def _timetable(run: _Run) -> Table:
    agents = run.plan["agents"].values
    rows: list = [
        (start, *agents[:, k]) for k, start in enumerate(run.plan["start"].values) if agents[:, k].any()
    ]
    rows.append(("Agent-hours", *(agents.sum(axis=1) * run.parameters["interval"] / 60)))
    return Table("Agents", ["From", *run.plan["weekday"].values], rows)
