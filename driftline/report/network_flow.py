"""The metrics and the page of a solved network."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.ingest.networks import local_windows
from driftline.methods._text import percent, percent_up, rounded_down, rounded_up
from driftline.report import _network_input, _network_pairs
from driftline.report._network_map import COOL, WARM, Drawing
from driftline.report._network_names import amount
from driftline.report._network_run import FULL, Solved
from driftline.report._network_svg import Shading
from driftline.report.page import Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RELIABLE_GAP = 0.05
_MARKED_WINDOWS = 60
_CURVES = 40


def metrics(tree: xr.DataTree) -> Metrics:
    network = tree["network"].to_dataset()
    figures: Metrics = {
        "gap": float(network["gap"].values.max()),
        "mean_utility": float(network["utility"].values[0] / network["total_weight"].values[0]),
        "iterations": int(network["iterations"].sum()),
        "solve_seconds": float(network["seconds"].sum()),
        "windows": network.sizes["window"],
        "nodes": network.sizes["node"],
        "edges": network.sizes["edge"],
        "unreachable_pairs": tree["network_unreachable"].sizes["pair"],
        "device": network.attrs["device"],
    }
    if "unreachable_weight" not in network:
        return figures
    run = Solved.of(tree)
    return {
        **figures,
        "demand_met_share": run.share_met if run.weighted else None,
        "unreachable_share": run.unreachable / run.all_demand,
    }


def _share(value: float) -> str:
    """A share that is served. 99.96% is not all."""
    return percent(value, 3) if 0.999 < value < 1 - 1e-6 else f"{value:.1%}"


def _answer(run: Solved) -> str:
    opening = "The"
    if run.several:
        opening = f"In the busiest of {len(run['gap']):,} windows ({run.peak_name}), the"
    sentences = [f"{opening} network {_what_is_carried(run)}."]
    if run.unreachable:
        share = percent_up(run.unreachable / run.all_demand, 3)
        sentences.append(f"No route serves {share} of all the {'demand' if run.weighted else 'pairs'}.")
    return " ".join([*sentences, _best_upgrade(run)])


def _what_is_carried(run: Solved) -> str:
    peak = run.peak
    weight, traffic = run.at_peak
    pairs = np.count_nonzero(weight)
    carried = run["total_traffic"][peak]
    demand = run.demand[peak]
    sharing = f"{run.names.rate(carried)}, shared fairly among {pairs:,} pair{'' if pairs == 1 else 's'}"
    if run.network.attrs["capped"]:
        return f"carries {sharing}: {_share(carried / demand)} of the demand"
    if not run.weighted:
        return f"can carry {sharing} of equal weight"
    least = (traffic[weight > 0] / weight[weight > 0]).min()
    pair = "pair with a route that is" if run.unreachable else "pair"
    return (
        f"can carry {sharing}: {amount(carried / demand)} times the demand in all, "
        f"and {rounded_down(least, 3, ',')} times for the {pair} served worst"
    )


def _best_upgrade(run: Solved) -> str:
    if not run["gap"].max() <= _RELIABLE_GAP:
        return "The gap is too wide to trust the prices of the links."
    if not run.bottlenecks.size:
        return f"No link holds {'the rest' if run.unreachable else 'traffic'} back."
    best = run.bottlenecks[0]
    return (
        f"Capacity is worth most on {run.names.edge(best)}, "
        f"where 10% more is worth up to about {10 * run.value[best]:.2g}% more traffic for every pair"
        f"{', on average over the windows' if run.several else ''}."
    )


def _bottleneck_table(run: Solved, mean: str) -> Table:
    columns = {
        f"capacity ({run.names.unit})": run["capacity"],
        "load (%)": 100 * run.use.mean(axis=0),
        "price (utility per unit)": run["price"].mean(axis=0),
        "gain from +10% (%)": 10 * run.value,
    }
    if run.several:
        columns["windows full (%)"] = 100 * (run.use >= FULL).mean(axis=0)
    return Table(
        f"Where more capacity is worth most{mean}. The gain is the growth of every pair's traffic that would "
        "be as good. It is an upper estimate: another link may fill first.",
        ["link", *columns],
        [[run.names.edge(edge), *(values[edge] for values in columns.values())] for edge in run.bottlenecks],
    )


def _links(run: Solved, drawing: Drawing) -> Section:
    use = 100 * run.use.mean(axis=0)
    best = run.bottlenecks
    mean = ", mean over the windows" if run.several else ""
    loads = Shading(use, 100, "load (% of capacity)", COOL)
    load = drawing.picture(f"Load of each link{mean}. {drawing.how_drawn}", loads)
    if not best.size:
        return Section("Bottlenecks", [Text("There are none: no link's capacity limits the traffic."), load])
    gain = 10 * run.value
    prices = drawing.picture(
        f"Price of each link, as the worth of its capacity{mean}. {drawing.how_drawn}",
        Shading(gain, gain.max(), "gain from 10% more capacity (%)", WARM, marked=best[:3]),
    )
    meaning = (
        "Loads are those of the fair allocation, in which a route may be of any length. They are no forecast."
    )
    if run.weighted and not run.network.attrs["capped"]:
        meaning += " Pairs take all they can get, also beyond their demand; --cap-at-demand stops that."
    return Section("Bottlenecks", [_bottleneck_table(run, mean), prices, load, Text(meaning)])


def _over_time(run: Solved) -> Section:
    def draw(figure: "Figure") -> None:
        windows = local_windows(run.network)
        timed = windows.dtype.kind == "M"
        x = windows if timed else np.arange(len(windows))
        marker = "." if len(windows) <= _MARKED_WINDOWS else ""
        amounts, met, full = figure.subplots(3, sharex=True)
        amounts.plot(x, run.demand, marker=marker, linewidth=1, label="demand")
        amounts.plot(x, run["total_traffic"], marker=marker, linewidth=1, label="fair traffic")
        if run["total_traffic"].max() > 5 * run["total_weight"].max():
            amounts.set_yscale("log")
        amounts.set_ylabel(run.names.unit)
        amounts.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
        met.plot(x, 100 * run["demand_met"] / run.demand, marker=marker, linewidth=1, color="C2")
        met.set(ylabel="demand met (%)", ylim=(0, 105))
        full.plot(x, (run.use >= FULL).sum(axis=1), marker=marker, linewidth=1, color="C3")
        full.set(ylabel="full links", ylim=(0, None), xlabel="start of window" if timed else "window")
        if not timed:
            step = math.ceil(len(x) / 8)
            full.set_xticks(x[::step], [name[-18:] for name in windows[::step]])

    return Section("Windows", [Plot("Demand, traffic and full links in each window.", draw, 4.8)])


def _convergence(run: Solved) -> Section:
    asked = run.network.attrs["asked_gap"]
    iterations = run["iterations"]

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, 2 if run.several else 1, squeeze=False)[0]
        slowest = iterations.argmax()
        steps = run["history_iteration"]
        gaps = np.maximum(run["history_gap"], 1e-3 * asked)  # A gap of zero has no place on a log scale.
        others = range(0, len(iterations), math.ceil(len(iterations) / _CURVES)) if run.several else ()
        for window in others:
            panels[0].plot(steps[window], gaps[window], ".-", color="#c3c9d1", linewidth=0.7, markersize=2)
        panels[0].plot(steps[slowest], gaps[slowest], ".-", label="slowest window" if run.several else "gap")
        panels[0].axhline(asked, color="C1", linestyle="--", linewidth=1, label="asked")
        panels[0].set(xlabel="iteration", ylabel="duality gap (no unit)", yscale="log", xlim=(0, None))
        # Plain decades read as the gap does in the text, and take half as long to draw.
        panels[0].yaxis.set_major_formatter("{x:g}")
        panels[0].minorticks_off()
        panels[0].legend()
        if run.several:
            panels[1].plot(np.arange(1, len(iterations) + 1), iterations, ".", markersize=3)
            panels[1].set(xlabel="window, in order", ylabel="iterations", ylim=(0, None))

    alpha = run.network.attrs["alpha"]
    utility = "log(traffic)" if alpha == 1 else f"traffic^{1 - alpha:.4g} / {1 - alpha:.4g}"
    text = (
        f"The solver maximised the sum over pairs of weight × {utility}, in {iterations.sum():,} iterations "
        f"on the {run.network.attrs['device'].replace('cuda', 'GPU').upper()}."
    )
    return Section("Convergence", [Text(text), Plot("The gap as it falls.", draw, 2.8)])


def page(tree: xr.DataTree) -> Page:
    run = Solved.of(tree)
    drawing = Drawing.of(run.network, tree["network_map"].to_dataset())
    used = float(run["total_weight"].sum())
    peak = " at the peak" if run.several else ""
    headline = [(f"Traffic{peak}", run.names.rate(run["total_traffic"][run.peak]))]
    if run.weighted:
        headline.append(("Demand met, in all", _share(run.share_met)))
    headline += [
        (f"Full links{peak}", f"{np.count_nonzero(run.use[run.peak] >= FULL):,} of {len(drawing.tail):,}"),
        ("Largest gap" if run.several else "Gap", rounded_up(max(float(run["gap"].max()), 0.0), 2)),
    ]
    return Page(
        f"Fair flow on {tree['network_map'].attrs['file']}",
        _answer(run),
        headline,
        [
            _links(run, drawing),
            _network_pairs.section(run, drawing),
            *([_over_time(run)] if run.several else []),
            _convergence(run),
            *_network_input.unreachable_section(tree),
            _network_input.quality_section(tree, run.network, used),
        ],
        _network_input.warnings(tree, used),
    )
