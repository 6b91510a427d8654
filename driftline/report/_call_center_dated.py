"""The dated plan of a `call-center` run: its figures, its first sentences and its warnings."""

import numpy as np
import pandas as pd
import xarray as xr

from driftline.methods.call_center import Goal, StaffingPlan
from driftline.methods.call_center.calibration import FIGURES, LEVEL, SPEED, calibration_of
from driftline.methods.call_center.guarantee import epsilon_certified, promise
from driftline.methods.call_center.log import ratio
from driftline.methods.call_center.shaping import usual_scenarios
from driftline.report.page import Metrics

NOTABLE_EXTRA = 0.02
"""Fewer scenarios are worth a warning if they cost this share more hours."""
FIGURE_NAMES = {
    "service_level": ("Service level, %", 100),
    "speed_of_answer": ("Speed of answer, s", 1),
    "abandonment": ("Abandoned, %", 100),
    "occupancy": ("Occupancy, %", 100),
}


def day_label(date: np.datetime64) -> str:
    day = pd.Timestamp(date)
    return f"{day:%a} {day.day} {day:%b}"


class Dated:
    """The stored groups of the dated plan, and the figures that several sections share."""

    def __init__(self, tree: xr.DataTree) -> None:
        def group(name: str) -> xr.Dataset:
            return tree[name].to_dataset().load()

        self.parameters = tree.attrs["parameters"]
        self.goal = Goal.from_parameters(self.parameters)
        self.step = 60 * self.parameters["interval"]
        self.schedule = group("schedule")
        self.outlook = group("outlook")
        self.basis = group("basis")
        self.calibration = group("calibration")
        self.validation = group("validation")
        self.types = group("teams")["team"].to_series()
        self.roster = group("roster").to_dataframe()
        self.least_cost = float(group("roster_bound")["least_cost"].sum())
        self.teams = [str(name) for name in self.schedule["team"].values]
        self.dates = self.schedule["date"].values
        self.is_scored = self.outlook.sizes["roster"] > 1
        plans = (StaffingPlan.from_dataset(self.validation.sel(team=name)) for name in self.teams)
        self.epsilon = max(epsilon_certified(self.goal, plan) for plan in plans)
        self.hours = float(self.roster["hours"].sum())
        self.needed = self.in_hours(self.schedule["scheduled"])
        # Teams that shared their agents in the log each show the hours of all who took their calls.
        is_known = len(self.teams) == 1 or bool(group("teams")["separate"])
        self.logged = self.basis["logged_hours"].where(is_known)
        self.logged_hours = float(self.logged.sum(skipna=False))

    def in_hours(self, people: xr.DataArray) -> float:
        return float(people.sum()) * self.step / 3600

    @property
    def roster_name(self) -> str:
        """What the page calls the roster that the run made."""
        return "Proposed roster" if self.is_scored else "This roster"

    @property
    def period(self) -> str:
        """Such as "Mon 3 Mar to Sun 9 Mar 2025"."""
        first, last = pd.DatetimeIndex(self.dates[[0, -1]])
        end = f"{day_label(last)} {last.year}"
        if first == last:
            return end
        year = "" if first.year == last.year else f" {first.year}"
        return f"{day_label(first)}{year} to {end}"

    def overall(self, roster: str, team: str | None = None) -> dict[str, float]:
        """A roster's figures over all its intervals. Each is weighted by what it is a share or mean of."""
        scored = self.outlook.sel(roster=roster, team=[team] if team else self.teams)
        calls = scored["calls"]
        weights = {
            "service_level": calls,
            "speed_of_answer": calls * (1 - scored["abandonment"]),
            "abandonment": calls,
            "occupancy": scored["people"],
        }
        figures = {name: float(scored[name].weighted(w.fillna(0)).mean()) for name, w in weights.items()}
        return figures | {
            "hours": self.in_hours(scored["people"]),
            "intervals_met": float(scored["chance_met"].mean()),
            "intervals_short": int(self.falls_short(roster).sel(team=scored["team"]).sum()),
            "intervals": int(scored["chance_met"].count()),
        }

    def compared(self, period: str, source: str, figure: str) -> float:
        """A logged or replayed share of the calibration, over all teams' calls."""
        own = self.calibration.sel(period=period, figure=figure)
        sums = (own[source] * own["calls"]).where(own["calls"] > 0, 0).values
        return float(ratio(sums.sum(), own["calls"].values.sum()))

    def falls_short(self, roster: str) -> xr.DataArray:
        """Where the target is missed more often than epsilon allows, or occupancy is above its cap."""
        scored = self.outlook.sel(roster=roster)
        return (scored["chance_met"] < 1 - self.goal.epsilon - 1e-9) | (
            scored["occupancy"] > (self.goal.occupancy or 1)
        )

    @property
    def extra_for_few_scenarios(self) -> float:
        """The share of hours that the plan adds because it was validated on fewer scenarios than usual.

        The ladder's lowest rung is shaped to be the plan that the usual number would give.
        """
        if int(self.validation["scenarios"][0]) >= usual_scenarios(self.goal):
            return 0.0
        return float(self.schedule["agents"].sum() / self.validation["ladder"].isel(rung=0).sum()) - 1


def metrics(run: Dated) -> Metrics:
    cost = float(run.roster["cost"].sum())
    own = run.overall("planned")
    figures: Metrics = {
        "planned_days": len(run.dates),
        "teams": len(run.teams),
        "scheduled_hours": run.needed,
        "roster_hours": run.hours,
        "roster_shifts": int(run.roster["people"].sum()),
        "roster_cost": cost,
        "roster_least_cost": run.least_cost,
        "logged_agent_hours": run.logged_hours,
        "calibrated": bool((run.calibration["basis"] == "fitted").all()),
        "unavailable_seconds": float(run.calibration["unavailable"].mean()),
        **{f"roster_{name}": own[name] for name in (*FIGURE_NAMES, "intervals_met")},
    }
    if run.is_scored:
        given = run.overall("given")
        names = ("hours", *FIGURE_NAMES, "intervals_met", "intervals_short")
        figures |= {f"given_roster_{name}": given[name] for name in names}
    if run.parameters["test_calls"]:
        for source, key in (("logged", "logged"), ("replayed", "replay")):
            for figure in FIGURES[:SPEED]:
                figures[f"test_{key}_{figure.replace(' ', '_')}"] = run.compared("later log", source, figure)
    return {name: None if pd.isna(value) else value for name, value in figures.items()}


def answer(run: Dated) -> str:
    teams = f" in {len(run.teams)} teams" if len(run.teams) > 1 else ""
    shrinkage = f", with {100 * share:g}% shrinkage" if (share := run.parameters["shrinkage"]) else ""
    logged = ""
    if run.logged_hours > 0:
        logged = f", where the log shows {run.logged_hours:,.0f} on such days"
        if (level := run.compared("all days", "logged", FIGURES[LEVEL])) >= 0:
            logged += f" and a service level of {level:.0%}"
    shifts = run.roster["people"].sum()
    roster = f"{shifts:,} shifts{teams} for {run.period}: {run.hours:,.0f} hours{shrinkage}{logged}."
    risk = f"{promise(run.goal, run.step, run.epsilon)}, if those days are like the scenarios."
    if not run.is_scored:
        return f"Roster {roster} Under the plan that they cover, {risk}"
    given = run.overall("given")
    verdict = (
        f"falls short in {given['intervals_short']:,} of" if given["intervals_short"] else "holds in all"
    )
    speed = (
        f" a speed of answer of {given['speed_of_answer']:.0f} s," if given["speed_of_answer"] >= 0 else ""
    )
    return (
        f"Your roster of {given['hours']:,.0f} hours {verdict} {given['intervals']:,} open intervals: expect "
        f"{given['service_level']:.0%} of calls answered within {run.goal.within:g} s,{speed} and "
        f"{given['abandonment']:.1%} abandoned. The cheapest roster found that keeps the promise has "
        f"{roster} Under its plan, {risk}"
    )


def headline(run: Dated) -> list[tuple[str, str]]:
    figures = [("Your roster", f"{run.overall('given')['hours']:,.0f} hours")] if run.is_scored else []
    figures.append((run.roster_name, f"{run.hours:,.0f} hours"))
    if run.logged_hours > 0:
        figures.append(("On duty in the log", f"{run.logged_hours:,.0f} hours"))
    figures.append(("Needed by the plan", f"{run.needed:,.0f} hours"))
    level = run.overall("planned")["service_level"]
    return [*figures, ("Expected service level", f"{level:.1%}")]


def warnings(run: Dated) -> list[str]:
    found = []
    p = run.parameters
    if run.extra_for_few_scenarios > NOTABLE_EXTRA:
        found.append(
            f"With only {p['scenarios']:,} scenarios the guarantee takes about "
            f"{run.extra_for_few_scenarios:.0%} more agent-hours than with the usual "
            f"{usual_scenarios(run.goal):,}. Leave --scenarios out to save them."
        )
    for team in run.teams:
        calibration = calibration_of(run.calibration.sel(team=team))
        if calibration.basis == "assumed":
            found.append(
                f"The simulator is uncalibrated{for_team(run, team)}, as {calibration.lacking}. Agents are "
                f"taken to be unavailable for {calibration.unavailable:.0f} s after each call; --wrap-up "
                "gives your own figure."
            )
    if (p["horizon"] or p["holidays"]) and not run.basis["is_forecast"].all():
        found.append(
            "These dates cannot be forecast: that takes 14 days of calls, and dates in the year after them. "
            "Each day, holiday or not, is planned as an ordinary day of its weekday."
        )
    return found


def for_team(run: Dated, team: str) -> str:
    return f" for {team}" if len(run.teams) > 1 else ""
