"""What the page of a headroom study says of its failures."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.ingest.networks import isolated
from driftline.methods._text import counted
from driftline.report._headroom_run import Study, peak, share_lost
from driftline.report._network_map import WARM, Drawing
from driftline.report._network_svg import Shading
from driftline.report.page import Block, Plot, Section, Svg, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 15
_LIMITS_SHOWN = 3
_SAME_PEAK = 1e-3
"""Peaks that differ by more than this share are not called equal, however wide the gap."""


def overloading(failures: xr.Dataset) -> int:
    """After how many failures the demand that still has a route provably does not fit."""
    return int((failures["bound"] > 1 + 1e-7).sum())


def _name(run: Study, failure: xr.Dataset) -> str:
    name = failure["failure"].item()
    kind = run.tree.attrs.get("parameters", {}).get("failures")
    if kind == "nodes":
        return f"node {run.names.node(name)}"
    if kind == "links":
        return " – ".join(map(run.names.node, name.split(" – ")))
    return isolated(name)


def answer(run: Study, failures: xr.Dataset) -> str:
    sentences = [_worst_without_a_cut(run, failures), _cuts(run, failures), _remaining_peak(run, failures)]
    if run.several and failures.attrs["windows"] == 1:
        sentences.append("Failures were studied in the tightest window only.")
    return " ".join(filter(None, sentences))


def _worst_without_a_cut(run: Study, failures: xr.Dataset) -> str:
    worst = run.worst_whole
    if worst is None:
        return ""
    whole = " that cuts nothing off" if run.cutting else ""
    if worst["utilisation"] * (1 - min(run.gap, _SAME_PEAK)) <= run.utilisation:
        return f"No failure{whole} raises that least peak."
    which = "The worst failure" if failures.sizes["rank"] > 1 else "The failure"
    when = f" ({worst['worst_window'].item()})" if failures.attrs["windows"] > 1 else ""
    return f"{which}{whole}, {_name(run, worst)}, leaves a peak of {peak(float(worst['utilisation']))}{when}."


def _cuts(run: Study, failures: xr.Dataset) -> str:
    if not run.cutting:
        return ""
    first = failures.isel(rank=0)
    share = f"{run.cutting:,} of {counted(failures.sizes['rank'], 'failure')}"
    cut = "cuts demand off," if run.cutting == 1 else "cut demand off, at worst"
    return f"{share} {cut} {share_lost(float(first['lost_share']))} of it without {_name(run, first)}."


def _remaining_peak(run: Study, failures: xr.Dataset) -> str:
    """If every failure cuts demand off, the highest peak of what is left."""
    highest = failures.isel(rank=int(failures["utilisation"].values.argmax()))
    if run.worst_whole is not None or not highest["utilisation"] > 0:
        return ""
    reached = peak(float(highest["utilisation"]))
    return f"The remaining demand peaks highest without {_name(run, highest)}, at {reached}."


def _limits(text: str) -> str:
    names = text.split("; ")
    return "; ".join(names if len(names) <= _LIMITS_SHOWN else [*names[:_LIMITS_SHOWN], "…"])


def _table(run: Study, failures: xr.Dataset, caption: str, ranks: np.ndarray) -> Table:
    from driftline.methods.headroom.certificate import percent_range

    gap = run.headroom.attrs["asked_gap"]
    rows = []
    for failure in (failures.isel(rank=rank) for rank in ranks[:_ROWS]):
        lower, upper = percent_range(float(failure["bound"]), float(failure["utilisation"]), gap)
        row: dict[str, object] = {"failure": _name(run, failure)}
        if failures["lost"].values[ranks[:_ROWS]].any():
            row["demand lost"] = run.names.rate(float(failure["lost"]))
            row["share lost"] = share_lost(float(failure["lost_share"]))
        row["least peak"] = upper
        row["no routing below"] = lower
        if "ecmp_utilisation" in failures:
            row["shortest paths"] = peak(float(failure["ecmp_utilisation"]), 4)
        if failures.attrs["windows"] > 1:
            row["worst window"] = failure["worst_window"].item()
        row["then limited by"] = _limits(failure["limited_by"].item())
        rows.append(row)
    return Table(caption, list(rows[0]), [list(row.values()) for row in rows])


def _profile(run: Study, failures: xr.Dataset) -> Plot:
    def draw(figure: "Figure") -> None:
        axes = figure.add_subplot()
        order = np.argsort(-failures["utilisation"].values, kind="stable")
        peaks = 100 * failures["utilisation"].values[order]
        cutting = failures["lost"].values[order] > 0
        place = np.arange(1, len(order) + 1)
        for chosen, marker, label in (
            (~cutting, ".", "nothing cut off"),
            (cutting, "x", "some demand cut off"),
        ):
            if chosen.any():
                axes.plot(place[chosen], peaks[chosen], marker, markersize=5, label=label)
        axes.axhline(100 * run.utilisation, color="#777777", linewidth=1, label="intact")
        if peaks.max() > 80:
            axes.axhline(100, color="C3", linestyle="--", linewidth=1, label="capacity")
        axes.set(xlabel="failures, from the highest peak down", ylabel="least peak (%)", ylim=(0, None))
        axes.locator_params(axis="x", integer=True)
        axes.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1))

    return Plot(
        "The least peak utilisation after each failure, of the demand that still has a route.", draw, 2.8
    )


def _map(run: Study, drawing: Drawing) -> list[Svg]:
    rise = 100 * np.nan_to_num(run.links["failure_utilisation"].values - run.utilisation).clip(0)
    if not rise.max() > 100 * run.gap * run.utilisation:
        return []
    marked = np.argsort(-rise, kind="stable")[:4]
    label = "rise of the least peak (percentage points)"
    caption = "Each link by the most that a failure which includes it raises the network's least peak."
    return [drawing.picture(caption, Shading(rise, rise.max(), label, WARM, marked))]


def section(run: Study, failures: xr.Dataset, drawing: Drawing) -> Section:
    count = failures.sizes["rank"]
    text = f"Of {counted(count, 'failure')}, {overloading(failures):,} would overload the network"
    text += " even with the best routing."
    if run.several and failures.attrs["windows"] == 1:
        text += f" Only the window {run.tightest_name} was studied; a failure may be worse in another."
    if run.tree.attrs.get("parameters", {}).get("failures") == "nodes":
        text += " The demand that starts or ends at a failed node counts as lost."
    by_peak = np.argsort(-failures["utilisation"].values, kind="stable")
    blocks: list[Block] = [
        Text(f"{text} Each failure has its own proof, and driftline export lists them all."),
        _table(run, failures, "The failures that leave the highest peak.", by_peak),
    ]
    if run.cutting and count > _ROWS:
        caption = "The failures that cut most demand off. The peak is that of the remaining demand."
        blocks.append(_table(run, failures, caption, np.arange(run.cutting)))
    return Section("Failures", [*blocks, _profile(run, failures), *_map(run, drawing)])
