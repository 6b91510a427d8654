"""The metrics and the page of an assignment of traffic."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.ingest.networks import local_windows, some, window_names
from driftline.methods._text import rounded_up
from driftline.report import _network_input
from driftline.report._assignment_run import ROWS, Assigned, largest
from driftline.report._assignment_scenarios import Scenarios
from driftline.report._network_map import COOL, WARM
from driftline.report._network_names import amount
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKED = 3
"""So many links are marked on a map."""
_SELECTED_SHOWN = 4
_NOTICEABLE = 1.01
"""A link's time over its free-flow time, from which the answer names it."""
_WINDOWS_LISTED = 24
_IMPLAUSIBLE_SLOWING = 10
"""Trips that take this many times their free-flow time point to a slip in the units."""


def metrics(tree: xr.DataTree) -> Metrics:
    windows = tree["assignment_windows"].to_dataset()
    solves = [windows, *([tree["scenarios"].to_dataset()] if "scenarios" in tree.children else [])]
    return {
        "objective": float(windows["objective"].sum()),
        "gap": max(float(own["gap"].max()) for own in solves),
        "total_time": float(windows["total_time"].sum()),
        "iterations": sum(int(own["iterations"].sum()) for own in solves),
        "solve_seconds": sum(float(own["seconds"].sum()) for own in solves),
        "trips": float(windows["trips"].sum()),
        "unreachable_trips": float(tree["network_unreachable"]["demand"].sum()),
        "windows": windows.sizes["window"],
        "scenarios": solves[-1].sizes.get("scenario", 0),
    }


def _delay_share(run: Assigned) -> float:
    total = float(run.at_peak("total_time"))
    return float(run.delay.sum()) / total if total else 0.0


def _over_capacity(run: Assigned) -> int:
    return int(np.count_nonzero(run["volume_over_capacity"] > 1))


def _answer(run: Assigned) -> str:
    trips = float(run.at_peak("trips"))
    total = float(run.at_peak("total_time"))
    state = "At the system optimum" if run.system_optimum else "At equilibrium"
    text = (
        f"{state}{run.during}, {amount(trips)} trips take {run.time(total / trips)} on average and "
        f"{run.total(total)} in all, of which {amount(100 * _delay_share(run))}% is delay from congestion."
    )
    if not run.delay.max() > 0:
        return text
    if run.system_optimum:
        dearest = int(run["marginal_toll"].argmax())
        return (
            f"{text} Tolls would bring it about; the highest, on {run.names.edge(dearest)}, is worth "
            f"{run.time(run['marginal_toll'][dearest])} a car."
        )
    worst = int(run.delay.argmax())
    if run["time"][worst] < _NOTICEABLE * run["free_flow_time"][worst]:
        return text
    load = f", {run['volume_over_capacity'][worst]:.0%} of its capacity," if run.has_capacities else ""
    return (
        f"{text} Most time is lost on {run.names.edge(worst)}, where {amount(run['volume'][worst])} "
        f"cars{load} take {run.time(run['time'][worst])} instead of {amount(run['free_flow_time'][worst])}."
    )


def _congestion_map(run: Assigned, marked: np.ndarray) -> Block:
    """The colours end at a fixed level, so that one jammed link does not make all others look empty."""
    if run.has_capacities:
        load = 100 * run["volume_over_capacity"]
        caption = f"Volume over capacity{run.during}."
        return run.map(caption, load, "volume (% of capacity)", WARM, marked, top=min(load.max(), 150))
    slowing = 100 * (run["time"] / np.maximum(run["free_flow_time"], 1e-300) - 1).clip(0)
    caption = f"Delay{run.during}. Every capacity in the file is 1, so volume over capacity says nothing."
    return run.map(caption, slowing, "delay (% of free-flow time)", WARM, marked, top=min(slowing.max(), 100))


def _worst_links(run: Assigned, worst: np.ndarray) -> Table:
    columns = {"volume (cars)": run["volume"]}
    if run.has_capacities:
        columns["capacity"] = run["capacity"]
        columns["volume / capacity"] = run["volume_over_capacity"]
    columns[f"free-flow time{run.in_time}"] = run["free_flow_time"]
    columns[f"time{run.in_time}"] = run["time"]
    columns[f"delay ({run.total_unit})"] = run.delay * run.to_total_unit
    if run.system_optimum:
        columns[f"toll a car{run.in_time}"] = run["marginal_toll"]
    rows = [[run.names.edge(edge), *(values[edge] for values in columns.values())] for edge in worst]
    return Table(f"Where most time is lost{run.during}.", ["link", *columns], rows)


def _traffic(run: Assigned) -> Section:
    worst = largest(run.delay)
    blocks: list[Block] = [
        _congestion_map(run, worst[:_MARKED]),
        _worst_links(run, worst) if len(worst) else Text("No link is slowed."),
        run.map(f"Volume{run.during}.", run["volume"], "cars", COOL, marked=np.zeros(0, int)),
    ]
    if run.system_optimum:
        tolls = run["marginal_toll"]
        caption = (
            "The tolls that make the system optimum an equilibrium: the time that one more car "
            "costs the others."
        )
        blocks.append(run.map(caption, tolls, f"toll a car{run.in_time}", WARM, largest(tolls, _MARKED)))
    blocks.append(
        Text(
            "The command driftline export writes every link; --format geojson as a map, and --format "
            "omx the skims."
        )
    )
    return Section("Traffic", blocks)


def _classes(run: Assigned) -> list[Section]:
    if run.windows.sizes["user_class"] == 1:
        return []
    demand = run.group("assignment_demand")
    own = demand["window_index"].values == run.peak
    trips = np.bincount(
        demand["class_index"].values[own], demand["demand"].values[own], run.windows.sizes["user_class"]
    )
    mean = (run.at_peak("vehicles") * run["time"]).sum(axis=1) / np.where(trips > 0, trips, np.nan)
    stated = (
        run.windows[name].values
        for name in ("user_class", "car_equivalent", "toll_weight", "distance_weight")
    )
    columns = [
        "class",
        "car equivalent",
        "toll weight",
        "distance weight",
        "trips",
        f"mean time{run.in_time}",
    ]
    rows = list(zip(*stated, trips, mean, strict=True))
    return [Section("Classes", [Table(f"The classes{run.during}.", columns, rows)])]


def _select_link(run: Assigned) -> Section:
    stored = run.group("select_link").isel(window=run.peak)
    zones = stored["origin"].values
    blocks: list[Block] = []
    for index, edge in enumerate(stored["edge_index"].values[:_SELECTED_SHOWN]):
        name = run.names.edge(edge)
        trips = stored["trips"][index].values.sum(axis=0)
        if not trips.any():
            blocks.append(Text(f"Nobody uses {name}{run.during}."))
            continue
        pairs = zip(*np.unravel_index(largest(trips.ravel()), trips.shape), strict=True)
        rows = [[zones[o], zones[d], trips[o, d], 100 * trips[o, d] / trips.sum()] for o, d in pairs]
        caption = (
            f"The largest of the {np.count_nonzero(trips):,} pairs whose {amount(trips.sum())} vehicles use "
            f"{name}{run.during}."
        )
        blocks += [
            run.map(
                f"Where the users of {name} drive.",
                stored["vehicles"][index].values,
                "vehicles",
                COOL,
                np.array([edge]),
            ),
            Table(caption, ["origin", "destination", "vehicles", "share of the link (%)"], rows),
        ]
    caveat = (
        "Equilibrium fixes a link's volume, but not who makes it up: where routes tie, other mixes of pairs "
        "are as right as this one. The export has every selected link and pair."
    )
    return Section("Select link", [*blocks, Text(caveat)])


def _skims(run: Assigned) -> Section:
    stored = run.group("skims").isel(window=run.peak)
    demand = run.group("assignment_demand")
    own = np.flatnonzero(demand["window_index"].values == run.peak)
    entries = demand.isel(entry=own[largest(demand["demand"].values[own], ROWS)]).load()
    zone_at = {node: index for index, node in enumerate(stored["origin_node"].values)}
    origin, destination = (
        [zone_at[node] for node in run["node"][entries[end].values]]
        for end in ("origin_index", "destination_index")
    )
    user_class = entries["class_index"].values
    columns = {
        "origin": stored["origin"].values[origin],
        "destination": stored["destination"].values[destination],
    }
    if stored.sizes["user_class"] > 1:
        columns["class"] = stored["user_class"].values[user_class]
    columns["trips"] = entries["demand"].values
    for name in ("time", "cost", "length", "toll"):
        if name in stored:
            unit = run.in_time if name in ("time", "cost") else ""
            columns[name + unit] = stored[name].values[user_class, origin, destination]
    caption = (
        f"The cheapest routes of the largest pairs{run.during}. The export has all "
        f"{stored.sizes['origin']:,} zones."
    )
    return Section("Skims", [Table(caption, list(columns), list(zip(*columns.values(), strict=True)))])


def _over_time(run: Assigned) -> Section:
    trips = run.windows["trips"].values
    total = run.windows["total_time"].values
    if len(trips) <= _WINDOWS_LISTED:
        columns = ["window", "trips", f"mean time{run.in_time}", f"total ({run.total_unit})", "gap"]
        gaps = [rounded_up(max(gap, 0.0), 2) for gap in run.windows["gap"].values]
        rows = zip(
            window_names(run.windows), trips, total / trips, total * run.to_total_unit, gaps, strict=True
        )
        return Section("Windows", [Table("Each window is assigned by itself.", columns, list(rows))])

    def draw(figure: "Figure") -> None:
        windows = local_windows(run.windows)
        timed = windows.dtype.kind == "M"
        x = windows if timed else np.arange(1, len(windows) + 1)
        upper, lower = figure.subplots(2, sharex=True)
        upper.plot(x, trips, linewidth=1)
        upper.set(ylabel="trips", ylim=(0, None))
        lower.plot(x, total / trips, linewidth=1, color="C1")
        lower.set(ylabel=f"mean time{run.in_time}", xlabel="start of window" if timed else "window, in order")

    return Section("Windows", [Plot("Trips and their mean time in each window.", draw, 4.0)])


def _convergence(run: Assigned) -> Section:
    asked = run.windows.attrs["asked_gap"]

    def draw(figure: "Figure") -> None:
        axes = figure.add_subplot()
        axes.plot(
            run.at_peak("history_iteration"), np.maximum(run.at_peak("history_gap"), 1e-16), ".-", label="gap"
        )
        axes.axhline(asked, color="C1", linestyle="--", linewidth=1, label="asked")
        axes.set(xlabel="iteration", ylabel="relative gap (no unit)", yscale="log", xlim=(0, None))
        axes.legend()

    return Section("Convergence", [Plot(f"The relative gap as it falls{run.during}.", draw, 2.8)])


def _of_weights(run: Assigned) -> list[str]:
    """Warnings about tolls that count for nothing, and about weights that differ from the file's."""
    asked = run.tree.attrs["parameters"]
    found = []
    tolled = np.count_nonzero(run["toll"] > 0) if "toll" in run.links else 0
    weighed = run.windows["toll_weight"].values.any()
    if tolled and not weighed:
        which = "1 link has" if tolled == 1 else f"{tolled:,} links have"
        found.append(f"{which} a toll, which nobody heeds here; --toll-weight says what it is worth.")
    if weighed and "toll" not in run.links and not asked["changes"]:
        found.append("The network has no tolls to weigh; --link-columns toll=COLUMN names their column.")
    for name, stated in run.tree["network_map"].attrs.get("weights", {}).items():
        if stated != asked[f"{name}_weight"]:
            found.append(
                f"The network's file weighs the {name} by {stated:g}; to use that, give "
                f"--{name}-weight {stated:g}."
            )
    return found


def _warnings(run: Assigned) -> list[str]:
    asked = run.tree.attrs["parameters"]
    found = [
        *_network_input.warnings(run.tree, float(run.windows["trips"].sum()), hard_limits=False),
        *run.links.attrs["assumed"],
        *_of_weights(run),
    ]
    if run.windows.sizes["user_class"] > 1 and not asked["car_equivalents"]:
        classes = some(run.windows["user_class"].values)
        found.append(f"A vehicle of every class ({classes}) counts as one car; --car-equivalents sets that.")
    if _delay_share(run) > 1 - 1 / _IMPLAUSIBLE_SLOWING:
        found.append(
            f"Trips take over {_IMPLAUSIBLE_SLOWING} times as long as on empty roads. Check that the "
            "demand and the capacities cover the same span of time; --demand-unit and --capacity-unit "
            "state theirs."
        )
    if asked["skims"] and "skims" not in run.tree.children:
        found.append(
            "No skims are stored, since they would be too large; run fewer windows or classes at once."
        )
    return found


def page(tree: xr.DataTree) -> Page:
    run = Assigned(tree)
    trips = float(run.at_peak("trips"))
    peak = " at the peak" if run.several else ""
    headline = [
        (f"Trips{peak}", amount(trips)),
        ("Mean time", run.time(float(run.at_peak("total_time")) / trips)),
        ("Share that is delay", f"{amount(100 * _delay_share(run))}%"),
    ]
    if run.has_capacities:
        headline.append(("Links over capacity", f"{_over_capacity(run):,} of {run.links.sizes['edge']:,}"))
    gap = max(float(metrics(tree)["gap"] or 0), np.finfo(float).eps)
    headline.append(("Relative gap", rounded_up(gap, 2)))
    answer = _answer(run)
    warnings = _warnings(run)
    sections = [_traffic(run)]
    if "scenarios" in tree.children:
        scenarios = Scenarios(run)
        answer = f"{scenarios.answer()} Without changes: {answer[0].lower()}{answer[1:]}"
        warnings += scenarios.warnings()
        sections.insert(0, scenarios.section())
    sections += [
        *([_select_link(run)] if "select_link" in tree.children else []),
        *_classes(run),
        *([_skims(run)] if "skims" in tree.children else []),
        *([_over_time(run)] if run.several else []),
        _convergence(run),
        *_network_input.unreachable_section(tree),
        _network_input.quality_section(tree, run.links, float(run.windows["trips"].sum()), hard_limits=False),
    ]
    return Page(f"Traffic on {tree['network_map'].attrs['file']}", answer, headline, sections, warnings)
