"""The pictures of a `call-center` report. Each takes its datasets first and the figure last."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.methods.call_center import Policy
from driftline.methods.call_center.replay import LOGGED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HOURS = "time of day, h"


def source_label(source: str) -> str:
    return "as logged" if source == LOGGED else Policy(source).label


def _edges(dataset: xr.Dataset) -> np.ndarray:
    return np.linspace(0, 24, dataset.sizes["start"] + 1)


def _limits(dataset: xr.Dataset, used: xr.DataArray) -> tuple[float, float]:
    """The hours outside which `used` is zero on every day."""
    at = np.flatnonzero(used.values.any(axis=0))
    edges = _edges(dataset)
    return (edges[at[0]], edges[at[-1] + 1]) if len(at) else (0, 24)


def _panels(figure: "Figure", titles: list[str], hours: tuple[float, float]) -> list["Axes"]:
    """A panel of agents by time of day for each of up to eight days."""
    days = len(titles)
    rows = math.ceil(days / 4)
    grid = figure.subplots(rows, math.ceil(days / rows), sharey=True, squeeze=False)
    for axes in grid.flat[days:]:
        axes.remove()
    for axes, title in zip(grid.flat, titles, strict=False):
        axes.set(title=title, xticks=range(0, 25, 4), xlim=hours)
        axes.yaxis.get_major_locator().set_params(integer=True)
    figure.supxlabel(HOURS, fontsize=9)
    figure.supylabel("agents", fontsize=9)
    return list(grid.flat[:days])


def plan(table: xr.Dataset, figure: "Figure") -> None:
    panels = _panels(figure, list(table["weekday"].values), _limits(table, table["agents"]))
    for day, axes in enumerate(panels):
        axes.stairs(table["agents"][day], _edges(table), fill=True, alpha=0.75, label="this plan")
        axes.stairs(table["erlang_c_agents"][day], _edges(table), linewidth=1.3, label="Erlang C")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def coverage(schedule: xr.Dataset, at_work: xr.DataArray, labels: list[str], figure: "Figure") -> None:
    edges = _edges(schedule)
    panels = _panels(figure, labels, _limits(schedule, schedule["scheduled"] + at_work.fillna(0)))
    for day, axes in enumerate(panels):
        axes.stairs(at_work[day].fillna(0), edges, fill=True, alpha=0.45, label="at work")
        axes.stairs(
            schedule["scheduled"][day], edges, color="black", linewidth=1.2, label="needed by the plan"
        )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def risk(outlook: xr.Dataset, labels: list[str], epsilon: float, figure: "Figure") -> None:
    from matplotlib.colors import BoundaryNorm, ListedColormap

    bounds = 100 * np.array(
        [0, epsilon / 4, epsilon / 2, epsilon, (1 + 3 * epsilon) / 4, (1 + epsilon) / 2, 1]
    )
    colours = ListedColormap(["#e3f0f8", "#b5d7ec", "#74b3d8", "#f6c58f", "#e58a3c", "#a83c00"])
    axes = figure.subplots()
    rows = np.arange(len(labels) + 1) - 0.5
    missed = 100 * (1 - outlook["chance_met"]) * (1 - 1e-9)  # Exactly epsilon is still blue.
    mesh = axes.pcolormesh(_edges(outlook), rows, missed, cmap=colours, norm=BoundaryNorm(bounds, colours.N))
    ticks = np.arange(0, len(labels), math.ceil(len(labels) / 28))
    axes.set(xlabel=HOURS, xticks=range(0, 25, 2), ylim=(rows[-1], rows[0]))
    axes.set_xlim(_limits(outlook, missed.notnull()))
    axes.set_yticks(ticks, [labels[tick] for tick in ticks])
    axes.grid(False)
    figure.colorbar(mesh, label="% of scenarios", format="%.3g")


def misses(test: xr.Dataset, shift: xr.Dataset, figure: "Figure") -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = {"met": "#cfe5f3", "missed": "#D55E00"}
    edges = _edges(test)
    days = test["day"].values.astype("datetime64[D]")
    ticks = np.arange(0, len(days), math.ceil(len(days) / 10))
    day, slot = np.nonzero(shift["surge"].values)
    for axes, name in zip(figure.subplots(1, 2, sharey=True), test["plan"].values, strict=True):
        state = test["missed"].sel(plan=name).where(test["tested"])
        rows = np.arange(len(days) + 1) - 0.5
        axes.pcolormesh(edges, rows, state, cmap=ListedColormap(list(colours.values())), vmin=0, vmax=1)
        (dots,) = axes.plot(
            (edges[slot] + edges[slot + 1]) / 2, day, "k.", markersize=4, label="surge of calls"
        )
        axes.set(title=f"{name} plan", xlabel=HOURS, xticks=range(0, 25, 2), ylim=(rows[-1], rows[0]))
        axes.set_xlim(_limits(test, test["tested"]))
        axes.set_yticks(ticks, [str(date) for date in days[ticks]])
        axes.grid(False)
    patches = [Patch(color=colour, label=label) for label, colour in colours.items()]
    figure.legend(handles=[*patches, dots], loc="outside upper right", ncols=3)


def volume(test: xr.Dataset, shift: xr.Dataset, figure: "Figure") -> None:
    axes = figure.subplots()
    days = test["day"].values
    axes.bar(days, test["offered"].where(test["tested"]).sum("start"), alpha=0.75, label="later log")
    axes.plot(days, shift["expected"].sum("start"), "k_", markersize=11, markeredgewidth=2, label="expected")
    axes.set_ylabel("calls a day, in planned hours")
    figure.legend(loc="outside upper right", ncols=2)


def replay(figures: xr.Dataset, least_calls: float, figure: "Figure") -> None:
    panels = {
        "mean_wait": ("mean wait, s", 1),
        "wait_p98": ("98th percentile of wait, s", 1),
        "service_level": ("service level, %", 100),
        "abandonment": ("abandoned, %", 100),
        "occupancy": ("occupancy, %", 100),
    }
    edges = _edges(figures)
    grid = figure.subplots(2, 3, sharex=True)
    middle = (edges[1:] + edges[:-1]) / 2
    busy = figures["calls"] >= min(least_calls, float(figures["calls"].max()))
    for axes, (name, (label, scale)) in zip(grid.flat, panels.items(), strict=False):
        for source in figures["source"].values:
            style: dict = {"color": "black", "linewidth": 1.8} if source == LOGGED else {"linewidth": 1.1}
            values = scale * figures[name].sel(source=source).where(busy)
            axes.plot(middle, values, label=source_label(source), **style)
        axes.set(ylabel=label, ylim=(0, None))
    grid[1, 2].plot(middle, figures["agents"].where(busy), color="black")
    grid[1, 2].set(ylabel="mean agents on duty", ylim=(0, None))
    grid[1, 2].xaxis.get_major_locator().set_params(integer=True, nbins=6)
    figure.supxlabel(HOURS, fontsize=9)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4)


def service(tracked: xr.Dataset, figure: "Figure") -> None:
    axes = figure.subplots()
    for index in np.argsort(-tracked["type_calls"].values)[:5]:
        kind = tracked.isel(type=index)
        (line,) = axes.plot(
            kind["day"], kind["tracked"], marker=".", label=" " + str(kind["type"].item())[:30]
        )
        axes.plot(kind["day"], kind["running_mean"], ":", color=line.get_color())
    axes.set(ylabel="service time, s", ylim=(0, None))
    figure.legend(loc="outside right upper")


def demand(model: xr.Dataset, figure: "Figure") -> None:
    impatient = bool(model["hang_up_rate"] > 0)
    rates = figure.add_subplot(1, 1 + impatient, 1)
    for weekday in model["weekday"].values[model["days"].values.any(axis=1)]:
        day = model.sel(weekday=weekday)
        rates.stairs(day["rate"].where(day["days"] > 0), _edges(model), baseline=None, label=weekday[:3])
    rates.set(xlabel=HOURS, ylabel="mean offered calls an interval", xticks=range(0, 25, 4))
    figure.legend(loc="outside upper left", ncols=7)
    if impatient:
        patience = figure.add_subplot(1, 2, 2)
        patience.step(model["waited"], 100 * model["still_waiting"], where="post")
        patience.set(xlabel="time waited, s", ylabel="callers who would still wait, %", ylim=(0, 102))
