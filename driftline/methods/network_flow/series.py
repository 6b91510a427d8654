"""Many windows of demand on one small network, each started from the one before.

On a network of a dozen nodes an iteration takes a microsecond, and `solve` spends most of its time on
setting up and on changing units. A `Series` does both once for all windows. The iteration, the repair and
the bound are those of `solve`.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from driftline.methods._graph.arrays import Floats, Integers
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _start, _steps
from driftline.methods.network_flow._driver import Driver
from driftline.methods.network_flow._engine import CpuEngine
from driftline.methods.network_flow._layout import Layout, Pairs
from driftline.methods.network_flow._recheck import Windows
from driftline.methods.network_flow._repair import Answer
from driftline.methods.network_flow.problem import Network, Problem
from driftline.methods.network_flow.result import Result, State

FEWEST_WINDOWS = 8
"""Fewer do not repay the setting up."""
MOST_FLOWS = 5_000
"""Edges times destinations. On a larger network the iterations outweigh the rest of `solve`."""
LONGEST = 2_000
"""A window that needs more iterations is left to `solve`, which can report progress and save checkpoints."""


class Solved(NamedTuple):
    """The fields of a `Result` for each of some windows in a row, and the state after the last."""

    traffic: Floats
    flow: Floats
    price: Floats
    utility: Floats
    bound: Floats
    gap: Floats
    iterations: Integers
    seconds: Floats
    history: Sequence[Any]
    state: State | None

    @classmethod
    def of(cls, result: Result) -> "Solved":
        """One window. Nothing is copied, since it may fill the memory."""
        stacked: list[Any] = [np.asarray(getattr(result, name))[None] for name in cls._fields[:-1]]
        return cls._make([*stacked, result.state])


class _Window(NamedTuple):
    """One solved window, in the layout's units."""

    answer: Answer
    history: list[tuple[int, float]]
    seconds: float


def suits(network: Network, columns: int, windows: int) -> bool:
    """Whether a `Series` is quicker than `solve` for each window."""
    return windows >= FEWEST_WINDOWS and network.edges * columns <= MOST_FLOWS


class Series:
    """Solves those of its windows that a warm start suits, and leaves the others to `solve`.

    A window's result depends only on the windows and on the state that it starts from, so a series can
    be stopped and resumed anywhere. At least one of the windows must have a served pair.
    """

    def __init__(self, windows: Windows, gap: float, max_iterations: int) -> None:
        self.windows = windows
        self._gap = gap
        self._max_iterations = max_iterations
        self.total_weight = windows.total_weight()
        self._team = Team(1)

        # One layout serves all windows, so it has every pair that any of them serves.
        ever_served = windows.served.any(axis=0)
        every_pair = Problem(windows.network, ever_served, windows.alpha, None, windows.destinations)
        self._layout = layout = Layout(every_pair)
        total = np.where(self.total_weight > 0, self.total_weight, 1.0)
        self._weight = layout.weights_inward(windows.weight * windows.served, total[:, None, None])
        self._cap = np.zeros((total.size, 0, 0)) if windows.cap is None else layout.caps_inward(windows.cap)
        share = self._weight / layout.total_weight
        self._like_the_last = [False, *_start.are_alike(share[1:], share[:-1].astype(np.float32))]
        self._padded_weight = layout.padded(self._weight)
        self._padded_cap = layout.padded(self._cap)
        self._turn_to(0)
        self._engine = CpuEngine(layout, self._team, None, np.ones(layout.graph.tail.size))

    def solve_from(self, first: int, state: State, seconds: float = math.inf) -> Solved | None:
        """Solve the windows from `first` on, for about so many `seconds`, or up to one that is left.

        The result is None if the first is left to `solve`.
        """
        self._turn_to(first)
        if state.routes or _start.if_helpful(self._layout, state) is None:
            return None
        start = _start.as_it_is(self._layout, state, _steps.SMALL_WINDOW)
        solved: list[_Window] = []
        for index in range(first, self.total_weight.size):
            if solved and (seconds <= 0 or not self._like_the_last[index]):
                break
            began = time.perf_counter()
            self._turn_to(index)
            self._engine.restart(start.F, start.price, self._padded_weight[index], self._padded_cap[index])
            driver = Driver(self._layout, self._team, self._engine, start, self._gap)
            if (history := self._run(driver)) is None:
                break
            assert driver.answer is not None
            start = driver.next_start(_steps.SMALL_WINDOW)
            solved.append(_Window(driver.answer, history, time.perf_counter() - began))
            seconds -= solved[-1].seconds
        if not solved:
            return None
        self._turn_to(first + len(solved) - 1)
        assert start.F is not None
        state = _start.state_of(self._layout, start.F, start.price, start.gain, 0, {})
        return self._in_users_units(first, solved, state)

    def _turn_to(self, index: int) -> None:
        pairs = self._layout.pairs
        self._layout.pairs = Pairs(pairs.ends, self._weight[index], self._cap[index], pairs.alpha)

    def _run(self, driver: Driver) -> list[tuple[int, float]] | None:
        """The history of the gap, or None if the window takes too long."""
        history = []
        while driver.iterations < LONGEST:
            reached = driver.advance(self._max_iterations)
            history.append((driver.iterations, reached))
            if reached <= self._gap or driver.iterations >= self._max_iterations:
                return history
        return None

    def _in_users_units(self, first: int, solved: list[_Window], state: State) -> Solved:
        layout = self._layout
        total_weight = self.total_weight[first : first + len(solved)]
        routings = [window.answer.routing for window in solved]
        flow = np.zeros((len(solved), self.windows.network.edges, self.windows.destinations.size))
        for routing, table in zip(routings, flow, strict=True):
            routing.write(table, layout.numbering.flow_unit)
        traffic = np.array([routing.traffic() for routing in routings])
        price = np.array([routing.price for routing in routings])
        utility = np.array([window.answer.utility for window in solved])
        bound = np.array([routing.bound for routing in routings])
        return Solved(
            traffic=layout.traffic_outward(traffic),
            flow=flow,
            price=layout.price_outward(price, total_weight[:, None]),
            utility=layout.utility_outward(utility, total_weight),
            bound=layout.utility_outward(bound, total_weight),
            gap=np.array([window.answer.gap for window in solved]),
            iterations=np.array([window.history[-1][0] for window in solved]),
            seconds=np.array([window.seconds for window in solved]),
            history=[window.history for window in solved],
            state=state,
        )
