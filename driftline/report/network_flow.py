"""The metrics and the page of a solved network."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.ingest.networks import isolated, local_windows, window_names
from driftline.methods._text import percent, percent_up, rounded_down, rounded_up
from driftline.report import _network_input
from driftline.report._network_map import COOL, WARM, Drawing
from driftline.report._network_names import Names, amount
from driftline.report._network_svg import Shading
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FULL = 0.99
"""The share of its capacity at which an edge counts as full."""
_RELIABLE_GAP = 0.05
_ROWS = 10
_CURVES = 40
_BLOCK_VALUES = 2**21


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
    run = _Solved.of(tree)
    return {
        **figures,
        "demand_met_share": run.share_met if run.weighted else None,
        "unreachable_share": run.unreachable / run.all_demand,
    }


def _share(value: float) -> str:
    """A share that is served. 99.96% is not all."""
    return percent(value, 3) if 0.999 < value < 1 - 1e-6 else f"{value:.1%}"


@dataclass(frozen=True)
class _Solved:
    """A stored run, and the figures that several parts of the page use."""

    network: xr.Dataset
    names: Names
    weighted: bool
    """False when the weights are all one and so are no demand."""
    unreachable: float
    """The demand of all windows that no route serves."""

    @classmethod
    def of(cls, tree: xr.DataTree) -> "_Solved":
        network = tree["network"].to_dataset()
        lost = tree["network_unreachable"]
        return cls(network, Names.of(tree, network), not lost.attrs.get("equal"), float(lost["demand"].sum()))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.network[name].values

    @property
    def several(self) -> bool:
        return self.network.sizes["window"] > 1

    @property
    def all_demand(self) -> float:
        return float(self["total_weight"].sum()) + self.unreachable

    @property
    def share_met(self) -> float:
        return float(self["demand_met"].sum()) / self.all_demand

    @cached_property
    def demand(self) -> np.ndarray:
        """By window, with the demand that has no route. A run that lacks it by window gets an even share."""
        if "unreachable_weight" in self.network:
            return self["total_weight"] + self["unreachable_weight"]
        return self["total_weight"] * self.all_demand / self["total_weight"].sum()

    @cached_property
    def peak(self) -> int:
        """The window of the largest demand."""
        return int(self.demand.argmax())

    @cached_property
    def at_peak(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight and the traffic in that window, by origin and destination."""
        return self.network["weight"][self.peak].values, self.network["traffic"][self.peak].values

    @property
    def peak_name(self) -> str:
        return window_names(self.network)[self.peak]

    @cached_property
    def use(self) -> np.ndarray:
        """Load over capacity, by window and edge."""
        return self["load"] / self["capacity"]

    @cached_property
    def value(self) -> np.ndarray:
        """Price times capacity, over the utility of growing all traffic; the mean over windows.

        One percent more of an edge's capacity is worth about this many percent more traffic for all.
        """
        alpha = self.network.attrs["alpha"]
        scale = self["total_weight"] if alpha == 1 else (1 - alpha) * self["utility"]
        return (self["price"] * self["capacity"] / scale[:, None]).mean(axis=0)

    @cached_property
    def bottlenecks(self) -> np.ndarray:
        """The edges whose capacity is worth most. There are none if all demand is met with room to spare."""
        met = (self["demand_met"] / self["total_weight"]).min()
        if self.network.attrs["capped"] and met >= 0.999 and self.use.max() < FULL:
            return np.zeros(0, int)
        ranked = np.argsort(-self.value, kind="stable")[:_ROWS]
        return ranked[self.value[ranked] >= 0.01 * self.value.max()]


def _answer(run: _Solved) -> str:
    opening = "The"
    if run.several:
        opening = f"In the busiest of {len(run['gap']):,} windows ({run.peak_name}), the"
    sentences = [f"{opening} network {_what_is_carried(run)}."]
    if run.unreachable:
        share = percent_up(run.unreachable / run.all_demand, 3)
        sentences.append(f"No route serves {share} of all the {'demand' if run.weighted else 'pairs'}.")
    return " ".join([*sentences, _best_upgrade(run)])


def _what_is_carried(run: _Solved) -> str:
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


def _best_upgrade(run: _Solved) -> str:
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


def _bottleneck_table(run: _Solved, mean: str) -> Table:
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


def _links(run: _Solved, drawing: Drawing) -> Section:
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


def _main_route(drawing: Drawing, flow: np.ndarray, origin: int, destination: int) -> tuple[str, float]:
    """The route that takes the larger part at each fork, and the share of the pair's traffic on it."""
    path = [origin]
    share = 1.0
    while path[-1] != destination and len(path) <= len(drawing.names):
        leaving = drawing.tail == path[-1]
        onward = np.bincount(drawing.head[leaving], flow[leaving], len(drawing.names))
        if not onward.max() > 0:
            return "none", np.nan
        path.append(int(onward.argmax()))
        share *= onward.max() / onward.sum()
    names = [isolated(name) for name in drawing.names[path]]
    return " → ".join(names if len(names) <= 9 else [*names[:4], "…", *names[-4:]]), 100 * share


def _first_rows(key: np.ndarray, tie_break: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` least keys, in order, without sorting a million pairs."""
    last = min(count, len(key)) - 1
    candidates = np.flatnonzero(~(key > np.partition(key, last)[last]))
    return candidates[np.lexsort((tie_break[candidates], key[candidates]))[:count]]


def _columns_of(flow: xr.Variable, columns: np.ndarray) -> dict[int, np.ndarray]:
    """The flow to some destinations. It is read in blocks of edges, since the whole can take gigabytes."""
    step = max(1, _BLOCK_VALUES // flow.shape[1])
    blocks = [flow[first : first + step].values[:, columns] for first in range(0, len(flow), step)]
    return dict(zip(columns, np.concatenate(blocks).T, strict=True))


def _pairs(run: _Solved, drawing: Drawing) -> Section:
    weight, traffic = run.at_peak
    ends = run["destination"]
    origins, columns = np.nonzero(weight)
    ratio = traffic[origins, columns] / weight[origins, columns]
    during = f" in the busiest window, {run.peak_name}" if run.several else ""
    largest = _first_rows(-weight[origins, columns], -traffic[origins, columns], _ROWS)
    worst = _first_rows(ratio, ratio, _ROWS // 2)
    flow = _columns_of(run.network["flow"].variable[run.peak], columns[np.append(largest, worst)])

    def table(caption: str, order: np.ndarray) -> Table:
        rows = []
        for origin, column in zip(origins[order], columns[order], strict=True):
            end = int(np.flatnonzero(drawing.names == ends[column])[0])
            amounts = weight[origin, column], traffic[origin, column]
            route = _main_route(drawing, flow[column], origin, end)
            rows.append([drawing.names[origin], ends[column], *amounts, *route])
        names = [
            "origin",
            "destination",
            "demand" if run.weighted else "weight",
            f"traffic ({run.names.unit})",
        ]
        return Table(f"{caption}{during}.", [*names, "main route", "on it (%)"], rows)

    blocks: list[Block] = [table("The largest pairs", largest)]
    if len(ratio) > _ROWS and (not run.network.attrs["capped"] or ratio.min() < FULL):
        blocks.append(table("The pairs that get least for their weight", worst))
    blocks.append(Text("The command driftline export writes every pair's traffic and every link's flow."))
    return Section("Traffic and routes", blocks)


def _over_time(run: _Solved) -> Section:
    def draw(figure: "Figure") -> None:
        windows = local_windows(run.network)
        timed = windows.dtype.kind == "M"
        x = windows if timed else np.arange(len(windows))
        marker = "." if len(windows) <= 60 else ""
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


def _convergence(run: _Solved) -> Section:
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
    run = _Solved.of(tree)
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
            _pairs(run, drawing),
            *([_over_time(run)] if run.several else []),
            _convergence(run),
            *_network_input.unreachable_section(tree),
            _network_input.quality_section(tree, run.network, used),
        ],
        _network_input.warnings(tree, used),
    )
