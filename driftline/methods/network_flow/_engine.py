"""What the driver asks of a device, and the CPU's answer."""

from functools import cache, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from driftline.methods._graph.arrays import Floats, Integers
from driftline.methods._graph.lanes import LANES
from driftline.methods._graph.sweeps import GROUP, shortest
from driftline.methods._graph.team import MOST_PARTS, Team, claim, finish, outer, pinned, take, wait_for
from driftline.methods.network_flow import _estimate, _kernels, _packing, _steps
from driftline.methods.network_flow._layout import Iterate, Layout, aligned_zeros

Array = Any

_ENTRIES_A_PART = 40_000
"""A smaller part of the flow is not worth a thread."""
_ENTRIES_A_FILL = 250_000
"""Nor is a smaller part of a table that is filled with zeros."""
_SLOTS_AN_EDGE = 1 / 8
"""More parts let more threads work, but take more slots. This many are allowed beyond one a node..."""
_USUAL_PARTS = 4
"""...and as many as this number of parts takes."""

EDGES, NODES, ROUTES, SUMS, PULL, PRIMAL_STEPS, DUAL_STEPS = range(7)
"""The passes. A plan has a row for each: the pass, and up to two numbers that it takes."""
_MEASURE = np.array([(ROUTES, 0.0, 0.0), (SUMS, 0.0, 0.0)])


class Engine(Protocol):
    """Holds the iterate. Only vectors, of one number an edge or a few a column, cross this interface."""

    it: Iterate
    """Its `F` and `tau` may be packed. Only `flow` makes them tables by edge and column."""

    def upload(self, array: Floats) -> Any:
        """The array on the device."""

    def flow(self) -> Any:
        """`it.F`, by edge and column."""

    def iterate(self, count: int, tolerance: float) -> Floats:
        """Run `count` iterations, projecting to a relative `tolerance`, and return the edge prices."""

    def measure(self, toll: Floats, slack: float = 0.0) -> Floats:
        """Set `it.D` to the route costs under `toll`, and return the sums that `_steps` lists.

        `slack` is as in `sweeps.shortest`.
        """

    def exact_costs(self, price: Floats) -> Any:
        """The route costs `[node, column]` in double precision, or None if the host is to find them."""

    def refresh(self, column: Floats, blend: bool) -> None:
        """Scale the steps to the iterate, after a `measure`. With `blend`, old steps count too."""


class Slots(NamedTuple):
    """Where edges add their rows for their two ends. Each part has its own row of `sums` for each node
    that it touches, so no two threads write to one row and the order of additions is fixed."""

    first: Integers
    """Node `u` has the rows `first[u]:first[u + 1]`."""
    of_tail: Integers
    """The row for each edge's tail; `of_head` likewise."""
    of_head: Integers
    sums: Floats


class _Space(NamedTuple):
    """What the passes need beside the iterate."""

    parts: Integers
    """Part `p` is the nodes `parts[p]:parts[p + 1]`, with the edges that leave them."""
    ends: Integers
    column: Floats
    sums: Floats
    """`[part, sum, column]`."""
    row: Floats
    """Scratch space for each thread, as are the rest."""
    found: Floats
    stale: Integers


class CpuEngine:
    """An `Engine` whose passes the threads of a team share."""

    def __init__(self, layout: Layout, team: Team, F: Floats | None, price: Floats) -> None:
        self._layout = layout
        self._team = team
        self._fresh = True
        self._passes = run_passes
        self._repacked = False  # Since the flow was last whole.
        self._direction = 1  # Of the next packing.
        self.it = layout.allocate(F, price, self._zeros, np.asarray)
        nodes = layout.graph.transit.size
        parts, first, of_tail, of_head = _partition(layout)
        self._slots = Slots(first, of_tail, of_head, self._zeros((first[-1], layout.width)))
        self._packed = _packing.Packed.whole(self.it.F, self.it.tau)
        self._space = _Space(
            parts=parts,
            ends=layout.pairs.ends,
            column=np.empty((_steps.COLUMN_FACTS, layout.width), np.float32),
            sums=aligned_zeros((parts.size - 1, _steps.SUMS, layout.width)),
            row=aligned_zeros((team.threads, 2, layout.width)),
            found=aligned_zeros((team.threads, nodes, GROUP)),
            stale=np.empty((team.threads, nodes), np.int8),
        )

    def _zeros(self, shape: tuple[int, int], dtype: DTypeLike = np.float32) -> Array:
        """Zeros that are written at once. A fresh page that is read first stops all cores when written."""
        table = aligned_zeros(shape, dtype)
        threads = self._team.threads
        if threads > 1:
            rows = max(len(table) // threads + 1, _ENTRIES_A_FILL // table.shape[1])
            self._team.map(lambda first: table[first : first + rows].fill(0), range(0, len(table), rows))
        return table

    def restart(self, F: Floats | None, price: Floats, weight: Floats, cap: Floats) -> None:
        """Become as a new engine for this flow and these prices, with other padded weights and caps."""
        it = self.it
        self.flow()[:] = 0 if F is None else F
        it.price[:] = price
        it.weight[:] = weight
        it.cap[:] = cap
        it.Y.fill(0)
        it.net.fill(0)
        self._fresh = True
        self._direction = 1

    def iterate(self, count: int, tolerance: float) -> Floats:
        self.run(_iterations(count, self._fresh), tolerance)
        self._fresh = False
        return self.it.price.astype(np.float64)

    def upload(self, array: Floats) -> Any:
        return array

    def flow(self) -> Any:
        if self._repacked and not self._packed.is_whole():
            bounds = self._layout.graph.first_out[self._space.parts].tolist()
            blocks = self._layout.width // LANES

            def unpack(part: int) -> None:
                _packing.unpack(self._packed, bounds[part], bounds[part + 1], blocks, self._direction)

            self._team.map(unpack, range(len(bounds) - 1))
        self._repacked = False
        return self.it.F

    def exact_costs(self, price: Floats) -> None:
        return None

    def measure(self, toll: Floats, slack: float = 0.0) -> Floats:
        self.it.toll[:] = toll
        self._space.sums.fill(0)
        self.run(_MEASURE, slack)
        sums: Floats = np.add.reduce(self._space.sums.astype(np.float64))
        return sums

    def refresh(self, column: Floats, blend: bool) -> None:
        self._space.column[:] = column
        self.run(_refreshing(blend, self._direction))
        self._direction = -self._direction
        self._repacked = True

    def run(self, plan: Floats, tolerance: float = 0.0) -> None:
        layout = self._layout
        tables = (layout.graph, self.it, self._slots, self._packed, self._space)
        self._team.run(self._passes, plan, *tables, layout.pairs.alpha, tolerance)
        if self._passes is run_passes:
            self._passes = pinned(run_passes)


@lru_cache(maxsize=64)
def _iterations(count: int, fresh: bool) -> Floats:
    steps = _steps.relaxations(count, fresh)
    return np.array([(kind, rho, lead) for rho, lead in steps for kind in (EDGES, NODES)])


@cache
def _refreshing(blend: bool, direction: int) -> Floats:
    return np.array([(PULL, 0, 0), (PRIMAL_STEPS, blend, direction), (DUAL_STEPS, 0, 0)], float)


def _partition(layout: Layout) -> tuple[Integers, Integers, Integers, Integers]:
    """The parts and the indices of their slots. They depend on the problem's size, not on the threads."""
    graph = layout.graph
    nodes = graph.transit.size
    edges = graph.tail.size
    chosen = (np.array([0, nodes]), np.arange(nodes + 1), graph.tail, graph.head)
    count = 2
    while count <= min(layout.entries // _ENTRIES_A_PART, MOST_PARTS):
        parts = np.searchsorted(graph.first_out, np.arange(count + 1) * edges // count)
        parts[-1] = nodes
        part = np.repeat(np.arange(count), np.diff(graph.first_out[parts]))
        keys = np.array([graph.tail, graph.head], np.int64) * count + part
        used, slot = np.unique(keys.ravel(), return_inverse=True)
        if count > _USUAL_PARTS and used.size > nodes + _SLOTS_AN_EDGE * edges:
            break
        slot = slot.astype(np.uint32)
        chosen = (parts, np.searchsorted(used, np.arange(nodes + 1) * count), slot[:edges], slot[edges:])
        count *= 2
    return chosen


@outer
def run_passes(
    tickets: Array,
    plan: Array,
    graph: Any,
    it: Any,
    slots: Any,
    packed: Any,
    space: Any,
    alpha: float,
    tolerance: float,
) -> None:
    """Run the passes of `plan` in turn. Threads take a pass's parts, and meet before the next pass."""
    parts = space.parts.size - 1
    groups = (space.ends.size + GROUP - 1) // GROUP
    thread = claim(tickets)
    for phase in range(plan.shape[0]):
        kind = plan[phase, 0]
        value = plan[phase, 1]
        other = plan[phase, 2]
        wait_for(tickets, phase * parts)
        for step in range(parts):
            part = take(tickets, thread, phase, step, parts)
            if part < 0:
                continue
            first = space.parts[part]
            last = space.parts[part + 1]
            if kind == EDGES:
                _kernels.update_edges(
                    first, last, graph, it, slots, packed, value, tolerance, space.row[thread]
                )
            elif kind == NODES:
                _kernels.update_nodes(first, last, it, slots, alpha, value, other)
            elif kind == ROUTES:
                found = space.found[thread]
                for group in range(part * groups // parts, (part + 1) * groups // parts):
                    column = GROUP * group
                    ends = space.ends[column : column + GROUP]
                    shortest(graph, it.toll, ends, found, space.stale[thread], tolerance)
                    _estimate.keep_costs(column, found, it.D)
            elif kind == SUMS:
                _estimate.add_sums(first, last, graph, it, packed, alpha, space.sums[part])
            elif kind == PULL:
                _kernels.refresh_nodes(first, last, it, alpha, space.column)
            elif kind == PRIMAL_STEPS:
                _kernels.refresh_edges(
                    first, last, graph, it, slots, packed, space.column, value > 0, np.int64(other)
                )
            else:
                _kernels.refresh_duals(first, last, it, slots)
            finish(tickets, 1)
