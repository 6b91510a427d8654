"""The metrics and the page of a study of headroom."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from driftline.ingest.networks import local_windows
from driftline.methods._text import counted, rounded_down, rounded_up
from driftline.report import _headroom_failures, _network_input
from driftline.report._headroom_run import Study, growth, listed, peak, settled
from driftline.report._network_map import COOL, Drawing
from driftline.report._network_svg import Shading
from driftline.report.page import Block, Metrics, Page, Plot, Section, Svg, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 12
_FULL = 1 + 1e-9
"""The highest peak that fits, with rounding."""
_RELIABLE_GAP = 0.05
"""With a wider gap, the prices do not show which links limit growth."""
_MEASURES = {
    "free_flow_time": "delay or travel time",
    "length": "length",
    "routing_weight": "routing weight",
    "links": "number of links",
}


def metrics(tree: xr.DataTree) -> Metrics:
    run = Study.of(tree)
    failures = run.failures
    worst = run.worst_whole
    failure_seconds = 0.0 if failures is None else float(tree["failure_witness"].attrs["seconds"])
    return {
        "utilisation": run.utilisation,
        "gap": run.gap,
        "growth_factor": 1 / run.utilisation,
        "ecmp_utilisation": run.ecmp,
        "tightest_window": run.tightest_name,
        "tightest_hour": None if run.hours is None else str(run.hours.index[0]),
        "failures": 0 if failures is None else failures.sizes["rank"],
        "worst_failure": None if worst is None else worst["failure"].item(),
        "worst_failure_utilisation": None if worst is None else float(worst["utilisation"]),
        "disconnecting_failures": None if failures is None else run.cutting,
        "overloading_failures": None if failures is None else _headroom_failures.overloading(failures),
        "iterations": int(run["iterations"].sum()),
        "solve_seconds": float(run["seconds"].sum()) + failure_seconds,
        "windows": run.headroom.sizes["window"],
        "nodes": run.headroom.sizes["node"],
        "edges": run.headroom.sizes["edge"],
    }


def _verdict(run: Study) -> str:
    reached = peak(run.utilisation)
    bound = float(run["bound"].max())
    demand = "demand that has a route" if run.tree["network_unreachable"].sizes["pair"] else "demand"
    if run.utilisation <= _FULL:
        room = f"it can grow {growth(run.utilisation)}" if run.utilisation < 1 / _FULL else "it cannot grow"
        return f"The {demand} fits, and {room}: the best routing fills no link beyond {reached}."
    most = f"{rounded_down(settled(100 / run.utilisation), 3)}%"
    if bound > _FULL:
        return f"The {demand} does not fit: the best routing peaks at {reached}, so only {most} of it fits."
    return (
        f"Whether the {demand} fits is open: {most} of it does, at a peak of {reached} for all. "
        "A smaller --gap or more --max-iterations settles it."
    )


def _when(run: Study) -> str:
    if not run.several:
        return ""
    count = run.headroom.sizes["window"]
    over = int((run["bound"] > _FULL).sum())
    overloaded = f"; {over:,} do{'es' if over == 1 else ''} not fit" if over else ""
    if run.hours is None:
        return f"That is in {run.tightest_name}, the tightest of {count:,} windows{overloaded}."
    return (
        f"The tightest hour is that from {run.hours.index[0]}, with the tightest of {count:,} windows at "
        f"{run.tightest_name.split()[-1]}{overloaded}."
    )


def _limit(run: Study) -> str:
    cut = run.cut
    if not cut.edges.size or run["gap"][run.tightest] > _RELIABLE_GAP:
        return "The gap is too wide to say which links limit growth."
    links = listed([run.names.edge(edge) for edge in cut.edges], 3)
    if not cut.is_simple:
        return f"Several cuts limit growth together, with the links {links}."
    what = "link" if cut.edges.size == 1 else "cut"
    crossing = run.names.rate(cut.demand, beside=cut.capacity)
    must = f"{crossing} must cross a capacity of {run.names.rate(cut.capacity, beside=cut.demand)}"
    return f"The limit is the {what} {links}, where {must}."


def _answer(run: Study) -> str:
    sentences = [_verdict(run), _when(run), _limit(run)]
    if run.ecmp is not None:
        sentences.append(f"Shortest-path routing (ECMP) on the links' weights peaks at {peak(run.ecmp)}.")
    if run.failures is not None:
        sentences.append(_headroom_failures.answer(run, run.failures))
    return " ".join(filter(None, sentences))


def _map(run: Study, drawing: Drawing, name: str, caption: str, top: float, marked: np.ndarray) -> Svg:
    values = 100 * run.links[name].values
    shading = Shading(values, 100 * top, "load (% of capacity)", COOL, marked, stress=True)
    return drawing.picture(caption, shading)


def _cut(run: Study, drawing: Drawing) -> Section:
    cut = run.cut
    during = f" in {run.tightest_name}" if run.several else ""
    caption = f"The best routing{during}, with the limiting links in red. {drawing.how_drawn}"
    blocks: list[Block] = [_map(run, drawing, "utilisation", caption, run.utilisation, cut.edges)]
    if not cut.edges.size:
        return Section("What limits growth", blocks)
    origins, destinations = (
        listed([run.names.node(label) for label in run["node"][nodes]], 4)
        for nodes in (cut.origins, cut.destinations)
    )
    text = (
        f"{run.names.rate(cut.demand)} of demand{during} has no route around "
        f"{'this link' if cut.edges.size == 1 else f'these {cut.edges.size:,} links'}. "
        f"It goes from {origins}, to {destinations}. "
    )
    if not cut.is_simple:
        text += "Some of it crosses several, so they limit by their prices and not by their sum. "
    text += "Widening other links does not lower the peak. After these are widened, another cut may limit."
    # Each link's share of the lower bound. Widening it by 10% gains at most a tenth of that.
    part = run.headroom["price"][run.tightest].values * run["capacity"]
    table = Table(
        f"The limiting links{f', the first {_ROWS}' if cut.edges.size > _ROWS else ''}. "
        "The gain is the most that all demand can grow further if the link is widened by 10%.",
        ["link", "capacity", "load", "gain from +10% (%)"],
        [
            (
                run.names.edge(edge),
                run.names.rate(run["capacity"][edge]),
                run.names.rate(run.links["load"].values[edge], beside=run["capacity"][edge]),
                rounded_up(settled(10 * part[edge]), 2),
            )
            for edge in cut.edges[:_ROWS]
        ],
    )
    return Section("What limits growth", [*blocks, Text(text), table])


def _routing(run: Study, drawing: Drawing) -> Section:
    from driftline.methods.headroom.certificate import cheapest_cost

    shortest = cheapest_cost(run.problem, run.problem.length)
    travelled = float(run.links["load"].values @ run.problem.length)
    text = "The command driftline export writes the routing: each link's flow toward each destination."
    if shortest > 0:
        measure = _MEASURES[run.headroom.attrs["short_by"]]
        longer = max(travelled / shortest - 1, 0.0)
        text = f"By {measure}, its routes are on average {longer:.1%} longer than the shortest. {text}"
    blocks: list[Block] = [Text(f"Among the routings of least peak, a short one was chosen. {text}")]
    columns = {"best routing (%)": run.links["utilisation"].values}
    if run.ecmp is not None:
        columns = {"shortest paths (%)": run.links["ecmp_utilisation"].values, **columns}
    leading = next(iter(columns.values()))
    fullest = np.argsort(-leading, kind="stable")[:_ROWS]
    rows = [
        [
            run.names.edge(edge),
            run.names.rate(run["capacity"][edge]),
            *(100 * use[edge] for use in columns.values()),
        ]
        for edge in fullest
    ]
    during = f" in {run.tightest_name}" if run.several else ""
    blocks.append(Table(f"The fullest links{during}.", ["link", "capacity", *columns], rows))
    if run.ecmp is not None:
        caption = f"Shortest-path routing{during}, split equally among next hops. The fullest link is in red."
        blocks.append(_map(run, drawing, "ecmp_utilisation", caption, leading.max(), fullest[:1]))
    return Section("Routing", blocks)


def _over_time(run: Study) -> Section:
    def draw(figure: "Figure") -> None:
        windows = local_windows(run.headroom)
        timed = windows.dtype.kind == "M"
        x = windows if timed else np.arange(len(windows))
        style: dict[str, Any] = {"marker": "." if len(windows) <= 60 else "", "linewidth": 1}
        axes = figure.add_subplot()
        axes.plot(x, 100 * run["utilisation"], label="least peak", zorder=3, **style)
        if run.ecmp is not None:
            axes.plot(x, 100 * run["ecmp_utilisation"], label="shortest paths", **style)
        if run.failures is not None and run.failures.attrs["windows"] > 1:
            worst = run.tree["failure_witness"].to_dataset()["utilisation"].values.max(axis=1)
            axes.plot(x, 100 * worst, label="least peak after the worst failure", **style)
        axes.set(xlabel="start of window" if timed else "window", ylabel="utilisation (%)", ylim=(0, None))
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        if not timed:
            step = -(-len(x) // 8)
            axes.set_xticks(x[::step], [name[-18:] for name in windows[::step]])

    blocks: list[Block] = [Plot("The peak utilisation of each window, each routed on its own.", draw)]
    if run.hours is not None:
        rows = [(hour, peak(top), 100 * mean) for hour, top, mean in run.hours.head(5).itertuples()]
        columns = ["hour from", "least peak of its tightest window", "mean of its windows (%)"]
        blocks.append(Table("The tightest hours.", columns, rows))
    return Section("Windows", blocks)


def _headline(run: Study) -> list[tuple[str, str]]:
    headline = [("Least peak utilisation", peak(run.utilisation))]
    headline.append(("Demand can be multiplied by", rounded_down(settled(1 / run.utilisation), 3, ",")))
    if run.ecmp is not None:
        headline.append(("Peak on shortest paths", peak(run.ecmp)))
    if (worst := run.worst_whole) is not None:
        headline.append(("After the worst failure", peak(float(worst["utilisation"]))))
    if run.failures is not None:
        headline.append(
            ("Failures that cut demand off", f"{run.cutting:,} of {run.failures.sizes['rank']:,}")
        )
    else:
        headline.append(("Gap", rounded_up(max(run.gap, 1e-9), 2)))
    return headline


def page(tree: xr.DataTree) -> Page:
    run = Study.of(tree)
    drawing = Drawing.of(run.headroom, tree["network_map"].to_dataset())
    used = float(run["total_demand"].sum())
    sections = [_cut(run, drawing)]
    if run.failures is not None:
        sections.append(_headroom_failures.section(run, run.failures, drawing))
    if run.several:
        sections.append(_over_time(run))
    sections.append(_routing(run, drawing))
    sections += _network_input.unreachable_section(tree)
    sections.append(_network_input.quality_section(tree, run.headroom, used))
    warnings = _network_input.warnings(tree, used)
    if "routing_weight" in run.headroom and run.ecmp is None:
        lacking = int((~(run["routing_weight"] >= 0)).sum())
        warnings.append(
            f"Shortest-path routing is not shown: no routing weight for {counted(lacking, 'edge')}."
        )
    return Page(
        f"Headroom of {tree['network_map'].attrs['file']}", _answer(run), _headline(run), sections, warnings
    )
