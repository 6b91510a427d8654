"""The map of where a fleet's vehicles pile up and run short."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.methods.fleet.trips import NO_ROUTE
from driftline.report.page import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HALVES = {"Before noon": range(12), "After noon": range(12, 24)}
PILE_UP = "#0072B2"
RUN_SHORT = "#D55E00"
LARGEST_DISC = 500
"""In square points."""
NAMED_ZONES = 2
"""Each panel names so many zones in which vehicles pile up, and so many in which they run short."""
ARROWS = 6
SHOWN_SHARE = 0.97
"""The map is cut to the zones that have this share of the imbalance."""


def plot(tree: xr.DataTree, labels: np.ndarray, moves: pd.DataFrame) -> Plot:
    """`moves` has the mean number of `vehicles` a day for each `hour`, `from_zone` and `to_zone`."""
    drawn = tree["fleet_map"].to_dataset()
    surplus = tree["fleet_balance"]["surplus"].to_numpy()
    has_map = bool(np.isfinite(drawn["x"]).any())

    def draw(figure: "Figure") -> None:
        points, outline = (
            _on_the_map(drawn) if has_map else _by_travel_time(tree, np.abs(surplus).sum(axis=0))
        )
        halves = np.array([surplus[hours].sum(axis=0) for hours in HALVES.values()])
        position = dict(zip(drawn["zone"].to_numpy(), points, strict=True))
        for axes, (title, hours), net in zip(figure.subplots(1, 2), HALVES.items(), halves, strict=True):
            axes.plot(*outline.T, color="#d9dde2", linewidth=0.5, zorder=0)
            _discs(axes, points, net, max(np.abs(halves).max(), 1e-9), labels)
            _arrows(axes, position, moves[moves["hour"].isin(hours)])
            _frame(axes, points, np.abs(halves).sum(axis=0))
            axes.set_title(title)

    caption = (
        "On a mean day, vehicles run short in the orange zones and pile up in the blue ones. The figures are "
        "drop-offs less pickups, and the arrows the commonest empty drives."
    )
    if not has_map:
        caption += " Zones are placed by their travel times; give --zones for a real map."
    return Plot(caption, draw, 4.8)


def _on_the_map(drawn: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    points = np.column_stack([drawn["x"], drawn["y"]])
    outline = np.column_stack([drawn["outline_x"], drawn["outline_y"]])
    latitude = np.nanmean(points[:, 1])
    stretch = (np.cos(np.radians(latitude)), 1) if abs(latitude) < 90 else (1, 1)
    return points * stretch, outline * stretch


def _by_travel_time(tree: xr.DataTree, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Classical scaling of the travel times, in which the busy zones count most."""
    seconds = tree["fleet_travel"]["travel"].to_numpy().astype(float)
    seconds[seconds >= NO_ROUTE] = seconds[seconds < NO_ROUTE].max()
    squares = ((seconds + seconds.T) / 2) ** 2
    share = (weight + 1e-9) / (weight + 1e-9).sum()
    # Centre the squared times on the weighted mean, which gives inner products, and take their two main axes.
    mean_square = squares @ share
    inner = -(squares - mean_square - mean_square[:, None] + share @ mean_square) / 2
    root = np.sqrt(share)
    values, vectors = np.linalg.eigh(inner * root * root[:, None])
    largest_two = slice(None, -3, -1)
    axes = vectors[:, largest_two] * root[:, None]
    points = inner @ axes / np.sqrt(np.maximum(values[largest_two], 1e-9))
    return points, np.zeros((0, 2))


def _discs(axes: "Axes", points: np.ndarray, net: np.ndarray, largest: float, labels: np.ndarray) -> None:
    from matplotlib.patheffects import withStroke

    colours = np.where(net > 0, PILE_UP, RUN_SHORT)
    sizes = LARGEST_DISC * np.abs(net) / largest
    axes.scatter(points[:, 0], points[:, 1], s=sizes, c=colours, alpha=0.6, linewidths=0)
    ranked = [zone for zone in np.argsort(net, kind="stable") if np.isfinite(points[zone]).all()]
    named = [zone for zone in ranked[:NAMED_ZONES] if net[zone] < 0]
    named += [zone for zone in ranked[-NAMED_ZONES:] if net[zone] > 0]
    # The labels stand in a column at the side, since the zones that matter tend to be neighbours.
    for row, zone in enumerate(sorted(named, key=lambda zone: -points[zone, 1])):
        axes.annotate(
            f"{labels[zone][:32]}: {net[zone]:+,.0f}",
            tuple(points[zone]),
            xytext=(1, 0.97 - 0.055 * row),
            textcoords="axes fraction",
            horizontalalignment="right",
            fontsize=8,
            color=colours[zone],
            path_effects=[withStroke(linewidth=3, foreground="white")],
            arrowprops={"arrowstyle": "-", "color": "#aab1bb", "linewidth": 0.5, "relpos": (0, 0.5)},
        )


def _arrows(axes: "Axes", position: dict[str, np.ndarray], moves: pd.DataFrame) -> None:
    common = moves.groupby(["from_zone", "to_zone"])["vehicles"].sum().nlargest(ARROWS)
    for (start, end), vehicles in common.items():
        if np.isfinite([position[start], position[end]]).all():
            style = {
                "arrowstyle": "-|>",
                "color": "#1c2430",
                "linewidth": 0.5 + 1.3 * vehicles / common.max(),
                "connectionstyle": "arc3,rad=0.15",
            }
            axes.annotate("", tuple(position[end]), tuple(position[start]), arrowprops=style)


def _frame(axes: "Axes", points: np.ndarray, weight: np.ndarray) -> None:
    placed = np.isfinite(points).all(axis=1)
    tail = (1 - SHOWN_SHARE) / 2
    low, high = np.quantile(
        points[placed], [tail, 1 - tail], axis=0, weights=weight[placed] + 1e-9, method="inverted_cdf"
    )
    reach = 0.7 * (high - low).max() or 1.0
    x, y = (low + high) / 2
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + 1.3 * reach), aspect="equal")
    axes.set_axis_off()
