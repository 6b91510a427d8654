"""The loop that the CPU and the GPU share: iterate, estimate the gap, rescale the steps, certify."""

import math
from functools import lru_cache

import numpy as np

from driftline.methods._graph.arrays import Floats
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _steps
from driftline.methods.network_flow._engine import Engine
from driftline.methods.network_flow._layout import Layout
from driftline.methods.network_flow._repair import Answer, Given, Routing, to_host
from driftline.methods.network_flow._start import Start, floor_budget, state_of
from driftline.methods.network_flow.result import State

GROWTH = 0.12
"""Looks at the gap are the rule's stride apart, or this share of the iterations done if that is more..."""
LONGEST = 500
"""...up to this many."""
SHORTEST = 5
"""When the gap is nearly met, the next look comes when it should be, but not sooner than this."""
FILLED_GAP = 0.14
"""A flow that started at zero is filling down to this gap, for at most LONGEST iterations."""
WARM_ITERATIONS = 60
"""So many iterations of a warm start follow its own rule."""
ENVELOPE_AFTER = 40
"""For alpha < 1, `_envelope` is tried once the gap has not halved in this many iterations."""
PATIENCE = 2000
"""The steps are frozen when the gap has not halved in this many iterations, or in 3/4 of all so far."""
REPAIR_LOSS = 0.45
"""The share of the mismatch's value that the repair is expected to lose."""
LOOSE = 0.02
TIGHT = 1e-5
"""A projection takes its last Newton step at a relative overload of about the gap, within these limits."""
SLACK = 0.2
MOST_SLACK = 3e-3
"""The estimate's route costs pass over savings below SLACK times the gap, and at most below this share."""
CAUTION = 1.02
"""The exact gap is expected to be this factor above its estimate, times what was last seen."""
RECHECK = 1.25
"""While the estimate meets the target, the exact gap is taken after this factor more iterations."""
MOST_GAIN_CHANGE = 2.0
"""One refresh changes a column's gain by at most this factor."""
_SCRATCH_COLUMNS = 64
"""`_envelope` takes as much scratch space as this many columns of the flow."""


class Driver:
    """One solve. Heuristic steps are used while they halve the gap; otherwise fixed ones until they do.

    With fixed steps the iteration is plain PDHG in rescaled variables, in which the coupling matrix has
    a norm below 1, so it converges (Zhang and Boyd 2025, section 2.2). In exact arithmetic the gap
    therefore halves again and again either way.
    """

    def __init__(self, layout: Layout, team: Team, engine: Engine, start: Start, target: float) -> None:
        self._layout = layout
        self._team = team
        self._engine = engine
        self._target = target
        self._gain = start.gain
        self._warm = start.rule in (_steps.WARM, _steps.SMALL_WINDOW)
        self._rule = start.rule
        self.iterations = start.iterations
        self.frozen = False
        self.answer: Answer | None = None
        self._price = start.price  # The best prices so far.
        self._bound = math.inf  # Their bound.
        self._scale = layout.total_weight  # The gap's divisor.
        self._estimate = math.inf  # Of the gap.
        self._rate = 0.0  # How fast the estimate's logarithm falls.
        self._optimism = CAUTION  # The exact gap over its estimate.
        self._certified_at = 0  # The iteration at which the exact gap was last taken.
        self._milestone = (start.iterations, math.inf)  # When the gap last halved, and that gap.
        self._sums = engine.measure(start.price, 0.0 if self._warm else MOST_SLACK)
        self._refresh(blend=False)

    def advance(self, limit: int) -> float:
        """Run to the next look at the gap, but not past `limit` iterations in all, and return the gap."""
        count = min(self._stride(), limit - self.iterations)
        tolerance = TIGHT if self.frozen else min(max(self._estimate, TIGHT), LOOSE)
        price = self._engine.iterate(count, tolerance)
        self.iterations += count
        if self._rule is _steps.SMALL_WINDOW and self.iterations == count:
            # The first look nearly always finds the gap met, so an estimate would only add to its cost.
            self._price = self._usable(price)
            if (gap := self._certify()) <= self._target:
                return gap
        if self._layout.pairs.alpha < 1 and self.iterations >= self._milestone[0] + ENVELOPE_AFTER:
            self._measure(self._envelope(price))
        before = self._estimate
        self._estimate = self._measure(price)
        if 0 < self._estimate < before < math.inf:
            self._rate = math.log(before / self._estimate) / count
        gap = self._estimate * self._optimism
        if gap <= self._target or self.iterations >= min(self._due(), limit):
            gap = self._certify()
        if not gap <= self._target and self.iterations < limit:
            was_frozen = self.frozen
            self._watch(gap)
            self._rule = self._next_rule(gap)
            if not (was_frozen and self.frozen):
                self._refresh(blend=True)
        return gap

    def state(self, finished: bool) -> State:
        F = to_host(self._engine.flow())
        if not finished and F is self._engine.it.F:
            F = F.copy()
        return state_of(self._layout, F, self._price, self._gain, 0 if finished else self.iterations, {})

    def next_start(self, rule: _steps.Rule) -> Start:
        """The start of another solve in the same layout, without the way through a `State`."""
        return Start(self._engine.flow().copy(), self._price, self._gain, rule)

    def _next_rule(self, gap: float) -> _steps.Rule:
        filling = self._rule in (_steps.FILLING, _steps.FILLING_UNEVENLY)
        if filling and (gap < FILLED_GAP or self.iterations >= LONGEST):
            return _steps.FILLED
        if self._warm and self.iterations >= WARM_ITERATIONS:
            return _steps.USUAL
        return self._rule

    def _due(self) -> float:
        """When the exact gap is next taken whatever the estimate says, since that can err either way."""
        if self._estimate <= self._target and self._certified_at:
            return RECHECK * self._certified_at
        return 2 * self._certified_at + PATIENCE

    def _stride(self) -> int:
        usual = min(max(self._rule.stride, int(GROWTH * self.iterations)), LONGEST)
        excess = self._estimate * self._optimism / self._target
        if not (self._rate and 1 < excess < math.inf):
            return usual
        needed = 1.1 * math.log(excess) / self._rate + 2  # A little more, since convergence slows.
        return int(min(max(needed, SHORTEST, usual / 4), usual))

    def _gap_ahead(self) -> float:
        """A low guess at the gap that the next look will find."""
        return self._target if self._warm or self.frozen else max(self._estimate / 4, self._target)

    def _usable(self, price: Floats) -> Floats:
        """The iterate's prices, made fit for a bound."""
        layout = self._layout
        return layout.best_multiple(layout.positive(price, floor_budget(self._target, self._scale)))

    def _measure(self, price: Floats) -> float:
        """Estimate, in single precision, the gap that `_certify` would find."""
        layout = self._layout
        price = self._usable(price)
        self._sums = self._engine.measure(price, min(SLACK * self._gap_ahead(), MOST_SLACK))
        totals: list[float] = self._sums.sum(axis=1).tolist()
        if not math.isfinite(sum(totals)):
            return math.inf
        bound = layout.worth(price) + totals[_steps.SURPLUS]
        if bound < self._bound:
            self._price = price
            self._bound = bound
        self._scale = max(totals[_steps.SPENDING], _steps.TINY)
        expected = totals[_steps.UTILITY] - REPAIR_LOSS * totals[_steps.REPAIR]
        return max(self._bound - expected, 0.0) / self._scale

    def _envelope(self, price: Floats) -> Floats:
        """Prices raised to each edge's largest drop in Y, so that no route is cheaper than its origin's Y.

        For alpha < 1 the bound grows as a power of 1 / cost, so one negligible pair with a route that
        is still free can spoil it. These prices rule that out.
        """
        graph = self._layout.graph
        it = self._engine.it
        raised = price.copy()
        step = max(_SCRATCH_COLUMNS * price.size // self._layout.width, 1)
        for first in range(0, price.size, step):
            rows = slice(first, first + step)
            head = graph.head[rows]
            # Only a destination is at distance zero, so this admits a closed head for its own column alone.
            reach = np.where(graph.transit[head, None], _steps.FAR, _steps.TINY).astype(np.float32)
            allowed = self._engine.upload(reach) - it.D[head] > 0
            drop = (it.Y[graph.tail[rows]] - it.Y[head]) * allowed
            raised[rows] = np.maximum(price[rows], to_host(drop.max(axis=1)))
        return raised

    def _certify(self) -> float:
        it = self._engine.it
        self.answer = None  # Two sets of routes would not fit the memory that was promised.
        costs = self._engine.exact_costs(self._price)
        given = Given(self._engine.flow(), it.Y, it.net, costs)
        routing = Routing(self._layout, self._team, self._price, given)
        self.answer = Answer.of(self._layout, routing)
        self._certified_at = self.iterations
        gap = self.answer.gap
        if 0 < self._estimate < math.inf and math.isfinite(gap):
            self._optimism = CAUTION * gap / self._estimate
        return gap

    def _watch(self, gap: float) -> None:
        at, level = self._milestone
        if gap <= level / 2:
            self._milestone = (self.iterations, gap)
            self.frozen = False
        elif self.iterations - at >= max(PATIENCE, 3 * at):
            self.frozen = True

    def _refresh(self, blend: bool) -> None:
        """Larger primal steps for columns whose routes lag, smaller for those whose traffic does."""
        rule = self._rule
        sums = self._sums + _steps.TINY
        column = _facts_of(rule, self._gain.size).copy()
        if blend:
            ratio = rule.balance * np.maximum(sums[_steps.ROUTING], _steps.TINY) / sums[_steps.DEMAND]
            change = _within(ratio**_steps.BALANCE_RATE, 1 / MOST_GAIN_CHANGE, MOST_GAIN_CHANGE)
            gain = _within(self._gain * change, *_steps.GAIN_RANGE)
            column[_steps.GAIN] = gain * rule.damping
            column[_steps.GAIN_CHANGE] = gain / self._gain
            self._gain = gain
        else:
            column[_steps.GAIN] = self._gain
            column[_steps.PULL] = 1.0
        if self.frozen:
            column[_steps.DETOUR] = math.inf  # Convergence is proved only with every block awake.
        spending = sums[_steps.SPENDING]
        least = _steps.LEAST_SPENDING * float(np.add.reduce(spending)) / spending.size
        column[_steps.PRICE_LEVEL] = np.minimum(rule.level * spending / sums[_steps.TRAFFIC], _steps.FAR)
        column[_steps.MEAN_SPENDING] = (spending + least) / self._layout.graph.transit.size
        self._engine.refresh(column, blend)


@lru_cache(maxsize=16)
def _facts_of(rule: _steps.Rule, width: int) -> Floats:
    """The table for `Engine.refresh`, with the rows that the rule alone sets."""
    column = np.ones((_steps.COLUMN_FACTS, width), np.float32)
    column[_steps.FLOOR] = rule.floor
    column[_steps.NEAR] = rule.near
    column[_steps.DETOUR] = rule.detour
    column[_steps.PULL] = rule.pull
    return column


def _within(values: Floats, low: float, high: float) -> Floats:
    """Unlike `np.clip`, this turns NaN into `low`."""
    return np.fmin(np.fmax(values, low), high)
