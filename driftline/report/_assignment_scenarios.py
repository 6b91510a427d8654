"""Before and after: what the page of an assignment says of its scenarios."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from driftline.ingest.networks import node_positions, some
from driftline.report._assignment_run import Assigned, largest, link_map
from driftline.report._network_map import COOL, WARM
from driftline.report._network_names import amount
from driftline.report.page import Block, Section, Table, Text

_SHOWN = 30
_CHANGES_NAMED = 3
_NOTABLE = 0.1
"""The share of the largest change in volume that a map takes in."""


class Scenarios:
    """The scenarios of a run. Their figures are sums over the windows."""

    def __init__(self, run: Assigned) -> None:
        self.run = run
        self.stored = run.group("scenarios")
        self.changes = run.group("scenario_changes").load()
        self.names = self.stored["scenario"].values
        self.before = float(run.windows["total_time"].sum())
        self.change = self.stored["total_time_change"].values.sum(axis=1)
        self.lost = self.stored["lost_trips"].values.sum(axis=1)

    @cached_property
    def ranked(self) -> np.ndarray:
        """The best first. Trips that are cut off take no time, so their scenarios come last."""
        return np.lexsort((self.change, self.lost))

    @cached_property
    def leading(self) -> int:
        """The scenario that saves most, or if none saves any, the one that hurts most."""
        best = self.ranked[0]
        return int(best if self.change[best] < 0 and not self.lost[best] else self.ranked[-1])

    def _percent(self, index: int) -> float:
        return 100 * self.change[index] / self.before if self.before else 0.0

    def _effect(self, index: int) -> str:
        if self.lost[index]:
            return f"leaves {amount(self.lost[index])} trips with no route"
        if abs(self._percent(index)) < 1e-7:
            return "changes nobody's travel time"
        verb = "saves" if self.change[index] < 0 else "adds"
        return (
            f"{verb} {self.run.total(abs(self.change[index]))} ({amount(abs(self._percent(index)))}% of all)"
        )

    def answer(self) -> str:
        best = self.ranked[0]
        worst = self.ranked[-1]
        over = f" over the {self.run.windows.sizes['window']:,} windows" if self.run.several else ""
        if best == worst:
            return f"The scenario “{self.names[best]}” {self._effect(best)}{over}."
        return (
            f"The best of {len(self.names):,} scenarios{over} is “{self.names[best]}”, which "
            f"{self._effect(best)}; the worst is “{self.names[worst]}”, which {self._effect(worst)}."
        )

    def warnings(self) -> list[str]:
        if not self.lost.any():
            return []
        return [
            f"Closures cut trips off in {np.count_nonzero(self.lost):,} of the scenarios. Those trips "
            "are in no total time, so these totals cannot be compared with the others."
        ]

    def _described(self, index: int) -> str:
        own = np.flatnonzero(self.changes["scenario"].values == self.names[index])
        action, tail, head = (self.changes[name].values for name in ("action", "tail", "head"))
        node = self.run.names.node
        named = [f"{action[k]} {node(tail[k])} → {node(head[k])}" for k in own]
        return some(named, _CHANGES_NAMED)

    def _ranking(self) -> Table:
        run = self.run
        shown = self.ranked
        caption = "Total travel time after each scenario, the best first"
        if len(shown) > _SHOWN:
            shown = np.concatenate([shown[: _SHOWN // 2], shown[-_SHOWN // 2 :]])
            caption = f"The {_SHOWN // 2} best and worst of {len(self.names):,} scenarios"
        rows = [
            [
                self.names[index],
                self._described(index),
                (self.before + self.change[index]) * run.to_total_unit,
                None if self.lost[index] else self.change[index] * run.to_total_unit,
                None if self.lost[index] else self._percent(index),
                self.lost[index],
            ]
            for index in shown
        ]
        return Table(
            f"{caption}. Before, it is {run.total(self.before)}.",
            ["scenario", "changes", f"total ({run.total_unit})", "change", "change (%)", "trips cut off"],
            rows,
        )

    @cached_property
    def _after(self) -> xr.Dataset:
        """The network's own links after the leading scenario, in the busiest window."""
        return self.stored[["volume", "time", "volume_change"]].isel(
            scenario=self.leading, window=self.run.peak
        )

    @cached_property
    def _added(self) -> xr.Dataset:
        """The links that the leading scenario adds."""
        own = self.changes["scenario"].values == self.names[self.leading]
        return self.changes.isel(window=self.run.peak, change=own & (self.changes["action"].values == "add"))

    def _maps(self) -> Iterator[Block]:
        """A map of the links that gain traffic and one of those that lose it, cut to where that happens."""
        run = self.run
        change = np.append(self._after["volume_change"].values, self._added["volume"].values)
        top = float(np.abs(change).max())
        if not top > 0:
            return
        tail, head = (node_positions(run.links, self._added[end].values) for end in ("tail", "head"))
        whole = replace(
            run.drawing, tail=np.append(run.drawing.tail, tail), head=np.append(run.drawing.head, head)
        )
        drawing, shown = whole.around(np.flatnonzero(np.abs(change) >= _NOTABLE * top))
        for moved, verb, colours in ((change[shown], "gain", WARM), (-change[shown], "lose", COOL)):
            if moved.max() >= _NOTABLE * top:
                caption = f"The links that {verb} traffic with “{self.names[self.leading]}”{run.during}."
                yield link_map(
                    drawing, caption, np.maximum(moved, 0), "cars", colours, largest(moved, 1), top
                )

    def _before_and_after(self) -> Table:
        run = self.run
        added = zip(*(self._added[key].values for key in ("tail", "head", "volume", "time")), strict=True)
        rows: list[list[object]] = [
            [f"{a} → {b} (new)", None, cars, None, taken] for a, b, cars, taken in added
        ]
        volume, time, change = (self._after[key].values for key in ("volume", "time", "volume_change"))
        for e in largest(np.abs(change)):
            taken = "closed" if np.isnan(time[e]) else time[e]
            rows.append([run.names.edge(e), run["volume"][e], volume[e], run["time"][e], taken])
        times = [f"time {when}{run.in_time}" for when in ("before", "after")]
        caption = f"The links that change most with “{self.names[self.leading]}”{run.during}."
        return Table(caption, ["link", "volume before", "volume after", *times], rows)

    def section(self) -> Section:
        caveat = (
            "The trips stay the same in every scenario; only their routes change. Check a very small "
            "difference by running again with a smaller --gap."
        )
        return Section("Scenarios", [self._ranking(), *self._maps(), self._before_and_after(), Text(caveat)])
