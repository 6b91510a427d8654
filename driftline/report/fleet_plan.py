"""The metrics and the page of a fleet plan."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.ingest.trips import length_text
from driftline.methods._text import counted, percent
from driftline.methods.fleet.plan import Backtest
from driftline.report import _fleet_map, ingest_trips
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LISTED_DAYS = 7
LISTED_ZONES = 10
LISTED_MOVES = 12
COARSE_SECONDS = 300
"""Times rounded to this or more change which trips overlap."""
PARTS_OF_DAY = (0, 6, 10, 16, 20, 24)
"""The hours at which the parts of a day begin, for the tables of zones and of moves."""
_PART_NAMES = [f"{start:02}–{stop:02}" for start, stop in pairwise(PARTS_OF_DAY)]


class _Run:
    """The stored groups, and the figures that several sections share."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        self.level = tree.attrs["parameters"]["service_level"]
        self.plan = tree["fleet_plan"].to_dataset()
        self.days = tree["fleet_days"].to_dataset().to_dataframe()
        self.hours = tree["fleet_hours"].to_dataset().load()
        self.test = Backtest(self.hours, tree["fleet_backtest"].to_dataset())
        self.vehicles = pd.Series(self.plan["vehicles"].to_numpy(), self.plan["local_time"].to_numpy())

    @cached_property
    def labels(self) -> np.ndarray:
        """Each zone as the page names it."""
        zones = zip(self.plan["zone"].to_numpy(), self.plan["zone_name"].to_numpy(), strict=True)
        return np.array([_zone_label(zone, name) for zone, name in zones], dtype=object)

    @cached_property
    def moves(self) -> pd.DataFrame:
        """The empty drives of a mean day, by hour of the day."""
        moves = self.tree["fleet_moves"].to_dataset().to_dataframe()
        moves["hour"] = moves["local_hour"].dt.hour
        moves["vehicles"] = moves["vehicles"] / len(self.days)
        return moves.groupby(["hour", "from_zone", "to_zone", "minutes"], as_index=False)["vehicles"].sum()

    @property
    def has_zones(self) -> bool:
        return self.plan.sizes["zone"] > 1


def _zone_label(zone: str, name: str) -> str:
    if name and name != zone:
        return f"{name} ({zone})"
    return f"zone {zone}" if zone.isdigit() else zone


def metrics(tree: xr.DataTree) -> Metrics:
    run = _Run(tree)
    last_week = run.test.last_week
    return {
        "peak_vehicles": int(run.vehicles.max()),
        "vehicle_hours": int(run.vehicles.sum()),
        "coverage": run.test.coverage,
        "least_fleet": int(run.days["least_fleet"].max()),
        "carrying_coverage": run.test.carrying_coverage,
        "last_week_extra_hours": last_week.extra_hours if last_week else None,
        "empty_hours_a_day": float(run.days["empty_hours"].mean()),
    }


def page(tree: xr.DataTree) -> Page:
    plan = plan_page(tree)
    sections = [*plan.sections, ingest_trips.quality_section(tree)]
    return replace(plan, sections=sections, warnings=[*plan.warnings, *ingest_trips.quality_warnings(tree)])


def plan_page(tree: xr.DataTree) -> Page:
    """The page without what concerns the files."""
    run = _Run(tree)
    headline = [
        ("At the peak", f"{run.vehicles.max():,} vehicles"),
        (f"Over {_span(len(run.vehicles))}", f"{run.vehicles.sum():,} vehicle-hours"),
    ]
    if not run.test.lacking(run.level):
        headline.append(("Held-out hours with enough", percent(run.test.coverage, 3)))
    headline.append(("Least fleet, busiest logged day", f"{run.days['least_fleet'].max():,} vehicles"))
    sections = [_schedule(run), *([_where(run)] if run.has_zones else []), _test(run), _logged_days(run)]
    return Page("Fleet plan", _answer(run), headline, sections, _warnings(run))


def _span(hours: int) -> str:
    days = round(hours / 24)
    return f"{days} days" if days > 1 else counted(hours, "hour")


def _answer(run: _Run) -> str:
    vehicles = run.vehicles
    answer = (
        f"For the {_span(len(vehicles))} from {vehicles.index[0]:%a %d %b %Y}, have {vehicles.max():,} "
        f"vehicles in service at the peak, on {vehicles.idxmax():%A %d %b at %H:%M}, and {vehicles.min():,} "
        f"in the quietest hour: {vehicles.sum():,} vehicle-hours in all, as in the schedule."
    )
    if run.test.lacking(run.level):
        return f"{answer} The files are too short to test this plan, so take it as a rough guess."
    return (
        f"{answer} On {run.test.days} held-out days, plans made this way had enough vehicles in "
        f"{percent(run.test.coverage, 3)} of the hours, against a target of {percent(run.level)}."
    )


def _warnings(run: _Run) -> list[str]:
    warnings = []
    if not run.has_zones:
        warnings.append(
            "The trips name no zones, so no empty driving is counted and more vehicles are needed than "
            "shown. Name the columns with --origin-column and --destination-column, or give --zones for "
            "coordinates."
        )
    if (step := ingest_trips.time_step(run.tree)) >= COARSE_SECONDS:
        warnings.append(
            f"Every pickup lies on a grid of {length_text(step)}. If that is rounding and not a timetable, "
            "the files do not show which trips overlap, and the numbers of vehicles can be far off. Give "
            "exact times if you have them."
        )
    drawn = run.tree["fleet_map"].to_dataset()
    if run.has_zones and drawn.sizes["vertex"] and not np.isfinite(drawn["x"]).any():
        warnings.append("No zone of the trips is on the map; name its property with --zone-property.")
    return warnings


def _schedule(run: _Run) -> Section:
    vehicles = run.vehicles
    # An hour that the clock shows twice is listed once, with the larger number.
    by_day = vehicles.groupby([vehicles.index.hour, vehicles.index.normalize()]).max().unstack()
    shown = by_day.iloc[:, :LISTED_DAYS]
    rows = [
        [f"{hour:02}:00", *map(_whole, row)] for hour, row in zip(shown.index, shown.to_numpy(), strict=True)
    ]
    caption = "Vehicles in service in each hour"
    if by_day.shape[1] > LISTED_DAYS:
        caption += f", for the first {LISTED_DAYS} days"
    blocks: list[Block] = [
        Plot("The plan, after the last logged week.", lambda figure: _draw_plan(run, figure), 2.8),
        Table(caption, ["from", *(f"{day:%a %d %b}" for day in shown.columns)], rows),
    ]
    if run.plan.sizes["company"] > 1:
        blocks.append(_companies(run))
    if run.has_zones:
        blocks.insert(1, _fleet_map.plot(run.tree, run.labels, run.moves))
    if run.vehicles.max() > run.days["least_fleet"].max():
        blocks.append(_why_above_the_least_fleet(run))
    blocks.append(
        Text(
            "A vehicle is in service while it carries passengers, drives empty to its next pickup, or "
            "waits for it. `driftline export` writes the schedule by hour, company and zone as "
            "fleet_plan_zone_vehicles.csv, and the empty drives as fleet_moves.csv."
        )
    )
    return Section("The schedule", blocks)


def _why_above_the_least_fleet(run: _Run) -> Text:
    peak = int(run.vehicles.to_numpy().argmax())
    text = (
        f"The peak of {run.vehicles.iloc[peak]:,} is above the {run.days['least_fleet'].max():,} vehicles "
        f"that would have served any logged day. That hour is expected to need "
        f"{float(run.plan['expected'][peak]):,.0f}, and the rest is a margin as wide as the forecast's past "
        "misses, unusual days included."
    )
    if run.plan.sizes["company"] > 1:
        text += " Each company has its own vehicles and margin, while the least fleet is shared."
    if not run.tree.attrs["parameters"]["holidays"]:
        text += " If the files hold holidays, name them with --holidays."
    return Text(text)


def _whole(value: float) -> float | int:
    return value if np.isnan(value) else int(value)


def _draw_plan(run: _Run, figure: "Figure") -> None:
    axes = figure.subplots()
    past = run.hours.isel(time=slice(-7 * 24, None))
    needed = past["needed"].sum("company", min_count=1)
    carrying = past["carrying"].sum("company", min_count=1)
    lines = {
        "needed, with empty driving": (past["local_time"], needed, "#555555"),
        "carrying passengers, at most": (past["local_time"], carrying, "#b5bcc6"),
        "plan": (run.vehicles.index, run.vehicles, "C0"),
        "expected need": (run.vehicles.index, run.plan["expected"], "C5"),
    }
    for label, (times, values, colour) in lines.items():
        axes.step(times, values, where="post", color=colour, linewidth=1.0, label=label)
    axes.set(ylabel="vehicles", ylim=(0, None))
    axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))


def _companies(run: _Run) -> Table:
    vehicles = run.plan["company_vehicles"].to_numpy()
    rows = [
        (
            name,
            int(own.max()),
            f"{run.vehicles.index[own.argmax()]:%a %d %b, %H:%M}",
            int(own.sum()),
            percent(coverage, 3) if run.test.tested.any() else "not tested",
        )
        for name, own, coverage in zip(
            run.plan["company"].to_numpy(), vehicles.T, run.test.company_coverage, strict=True
        )
    ]
    columns = ("company", "vehicles at its peak", "when", "vehicle-hours", "held-out hours with enough")
    return Table("Each company, serving its own trips", columns, rows)


def _part_of_day(hours: np.ndarray) -> np.ndarray:
    return np.searchsorted(PARTS_OF_DAY, hours, side="right") - 1


def _where(run: _Run) -> Section:
    placed = pd.DataFrame(run.plan["zone_vehicles"].to_numpy().sum(axis=1), columns=run.labels)
    by_part = placed.groupby(_part_of_day(run.vehicles.index.hour)).mean().T
    top = by_part.loc[placed.sum().nlargest(LISTED_ZONES).index]
    blocks: list[Block] = [
        Table(
            "Vehicles to have ready in the busiest zones, in a mean hour of each part of the day",
            ["zone", *(_PART_NAMES[part] for part in top.columns)],
            list(top.round().astype(int).itertuples()),
        )
    ]
    moves = run.moves.assign(part=_part_of_day(run.moves["hour"]))
    common = (
        moves.groupby(["part", "from_zone", "to_zone", "minutes"])["vehicles"].sum().nlargest(LISTED_MOVES)
    )
    label = dict(zip(run.plan["zone"].to_numpy(), run.labels, strict=True))
    rows = [
        (_PART_NAMES[part], label[start], label[end], int(np.ceil(minutes)), round(vehicles))
        for (part, start, end, minutes), vehicles in common.sort_index().items()
        if round(vehicles)
    ]
    if rows:
        columns = ("hours", "from", "to", "minutes", "vehicles on a mean day")
        blocks.append(Table("The commonest empty drives of the least fleet", columns, rows))
    else:
        blocks.append(Text("No empty drive between two zones recurs on most days."))
    return Section("Where to have them, and where to move them", blocks)


def _test(run: _Run) -> Section:
    test = run.test
    title = "The plan on held-out days"
    if not test.tested.any():
        return Section(title, [Text(f"No plan could be tested. {test.lacking(run.level)}", warning=True)])
    blocks: list[Block] = [
        Text(
            "On each day of the last third of the log, a plan was made from the hours before it. Against the "
            f"vehicles that those hours needed, the plans were enough in {percent(test.coverage, 3)} of the "
            "hours. Against those that were carrying passengers at once, in "
            f"{percent(test.carrying_coverage, 3)}."
        ),
        Plot("The first held-out plan, and what came.", lambda figure: _draw_test(run, figure), 2.6),
    ]
    if rule := test.last_week:
        days = len(rule.needed) / run.plan.sizes["company"] / 24
        rows = [
            (name, percent(float(np.mean(rule.needed <= planned)), 3), round(planned.sum() / days))
            for name, planned in (
                ("This plan", rule.planned),
                ("Same as last week", rule.before),
                ("Same as last week, raised with hindsight to cover as many hours", rule.raised),
            )
        ]
        blocks.append(Table("On the same hours", ("rule", "hours with enough", "vehicle-hours a day"), rows))
    return Section(title, blocks)


def _draw_test(run: _Run, figure: "Figure") -> None:
    test = run.test
    logged = test.targets[0] < run.hours.sizes["time"]
    times = run.hours["local_time"].to_numpy()[test.targets[0, logged]]
    planned = test.planned[0, logged]
    needed = test.needed[0, logged]
    short = (needed > planned).any(axis=1)
    axes = figure.subplots()
    axes.step(times, planned.sum(axis=1), where="mid", label="plan")
    axes.step(times, needed.sum(axis=1), where="mid", color="#555555", linewidth=0.9, label="needed")
    whose = "too few" if planned.shape[1] == 1 else "too few for a company"
    axes.plot(times[short], needed.sum(axis=1)[short], "o", color="C1", markersize=4, label=whose)
    axes.set(ylabel="vehicles", ylim=(0, None))
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def _logged_days(run: _Run) -> Section:
    days = run.days
    share = days["empty_hours"].sum() / (days["empty_hours"].sum() + days["carrying_hours"].sum())
    text = (
        "With every trip known beforehand and one fleet for all companies, the busiest day could have been "
        f"served by {days['least_fleet'].max():,} vehicles. Such fleets drive empty for {share:.0%} of "
        "their driving time."
    )
    rows = [
        (
            f"{day.Index:%a %d %b %Y}",
            day.trips,
            day.most_carrying,
            day.least_fleet,
            int(np.ceil(day.empty_hours)),
        )
        for day in days.itertuples()
    ]
    columns = ("day", "trips", "most carrying at once", "least fleet", "its empty driving (h)")
    return Section("The fewest vehicles for each logged day", [Text(text), Table("Each day", columns, rows)])
