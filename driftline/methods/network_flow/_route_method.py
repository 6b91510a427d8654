"""The route method, for networks on which few of the nodes send to each destination, as on roads.

There most of a table of flows by edge and destination is zero, and a price takes many iterations to
travel along a long route. So this method lists a few routes for each pair, and is a method of
multipliers on the capacities. With `multiplier` from the last iteration, an edge's price is

    max(0, multiplier + stiffness (load - capacity))

An iteration lets each pair in turn move flow to its cheaper routes and adjust its traffic, and then
takes the prices as the new multipliers. Every few iterations the cheapest routes are found. They join
the lists, and they give the bound. Nothing here is proved to converge, so the method reports when it
has stalled, and the primal-dual iteration takes over from its flow and prices.
"""

import math

import numpy as np

from driftline.methods._graph.arrays import Floats, Integers
from driftline.methods._graph.sweeps import GROUP
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _route_kernels as kernels
from driftline.methods.network_flow import _start, _steps, fairness
from driftline.methods.network_flow._layout import Layout, aligned_zeros
from driftline.methods.network_flow._pool import Pool, from_saved, to_saved
from driftline.methods.network_flow._repair import Answer, Given, Routing, route_costs
from driftline.methods.network_flow._steps import FAR, TINY
from driftline.methods.network_flow.result import State

FEWEST_NODES = 100
"""The method is used for sparse demand on a network of at least this size."""
STRIDE = 4
"""Iterations between searches for cheapest routes."""
PATIENCE = 60
"""The method has stalled when the gap has not halved in this many iterations, or in half of all so far."""
STIFFNESS = 0.7
"""A load of twice the capacity adds the multiplier to the price, and this share of its routes' worth."""
MEMORY = 0.3
"""A search takes each price as at least this share of the last search's, so that it does not swing."""
FITTINGS = 4
"""How often the routes are scaled to their tightest edge before their utility is taken..."""
NEARLY = 10
"""...once the gap is within this factor of the target, or at the end. Until then, once."""
_MOST_GROWTH = 2.0
"""One fitting raises a route's flow by at most this factor."""
_ALWAYS_ROOM = 1 << 22
"""The routes may hold this many edges, or as many as the table of flows has entries."""
_SPARE_EDGES = 32
"""The room for a pair's new route at the first attempt."""


def suits(layout: Layout) -> bool:
    """Whether the route method is expected to be the quicker one."""
    return layout.sparse and layout.graph.transit.size >= FEWEST_NODES


class RouteMethod:
    """One solve, with the interface of `_driver.Driver`. Once `stalled` is set, call only `handover`."""

    def __init__(self, layout: Layout, team: Team, state: State | None, target: float) -> None:
        self._layout = layout
        self._team = team
        self._target = target
        self.iterations = 0
        self.stalled = False
        self.answer: Answer | None = None

        pairs = layout.pairs
        self._column, self._origin = np.nonzero(pairs.weight)
        self._weight = pairs.weight[self._column, self._origin]
        self._cap = (
            pairs.cap[self._column, self._origin] if pairs.cap.size else np.full(self._weight.size, FAR)
        )
        self._keys = pairs.ends[self._column] * layout.graph.transit.size + self._origin

        self._gap = 1.0
        self._scale = layout.total_weight  # The gap's divisor.
        self._milestone = (0, math.inf)  # The iteration at which the gap last halved, and that gap.
        self._bound = math.inf
        if state is None:
            self._multiplier = _start.first_prices(layout)
            self._pool = Pool.with_room(0, 0, 0)
            spans: np.ndarray = np.zeros((self._keys.size, 2), np.int64)
        else:
            self._multiplier = state.price * layout.total_weight
            self._pool, spans = from_saved(state.routes, self._keys, layout.graph.tail.size)
        self._searched = self._best_price = self._multiplier
        cost = self._search(spans)
        if cost is not None:
            self._send_demand(cost, cold=state is None)

    def advance(self, limit: int) -> float:
        """Run to the next look at the gap, but not past `limit` iterations in all, and return the gap."""
        count = min(STRIDE, limit - self.iterations)
        self._iterate(count)
        self.iterations += count
        first = self._pool.first_route
        self._search(np.stack([first[:-1], first[1:]], axis=1))
        last = self.iterations >= limit
        flow = self._fitted(FITTINGS if last or self._gap <= NEARLY * self._target else 1)
        gap = self._gap_of(flow)
        if gap <= self._target or last:
            gap = self._certify(flow)
        self._gap = min(gap, 1.0) if gap > 0 else self._gap
        at, level = self._milestone
        if gap < level / 2:
            self._milestone = (self.iterations, gap)
        elif self.iterations - at >= max(PATIENCE, at):
            self.stalled = True
        return gap

    def state(self, finished: bool) -> State:
        return _start.state_of(
            self._layout,
            self._table(self._pool.flow),
            self._multiplier,
            np.ones(self._layout.width),
            0 if finished else self.iterations,
            to_saved(self._pool, self._keys),
        )

    def handover(self) -> _start.Start:
        """Where the primal-dual iteration goes on."""
        if not self.iterations or not self._milestone[1] < 1:
            return _start.begin(self._layout, self._team, None)._replace(iterations=self.iterations)
        F = self._table(self._fitted(FITTINGS))
        return _start.Start(F, self._best_price, np.ones(self._layout.width), _steps.USUAL, self.iterations)

    def _search(self, spans: Integers) -> Floats | None:
        """Add each pair's cheapest route to its routes `spans[pair]`, take the bound, and return the costs.

        If the routes would take too much memory, the method is stalled and the result is None.
        """
        layout = self._layout
        self._searched = np.maximum(self._multiplier, MEMORY * self._searched)
        budget = _start.floor_budget(self._target, self._scale)
        price = layout.best_multiple(layout.positive(self._searched, budget))
        pairs = np.column_stack([self._origin, self._column % GROUP, spans])
        cost = np.empty(self._origin.size)

        def renew(first: int) -> Pool | None:
            own = slice(*np.searchsorted(self._column, [first, first + GROUP]))
            D = route_costs(layout, price, layout.pairs.ends[first : first + GROUP])
            cost[own] = D[pairs[own, 0], pairs[own, 1]]
            return self._renewed(pairs[own], price, D)

        pools = self._team.map(renew, range(0, layout.columns.size, GROUP))
        surpluses = fairness.surpluses(self._weight, cost, layout.pairs.alpha, self._cap)
        bound = layout.worth(price) + float(surpluses.sum())
        if bound < self._bound or self._bound == math.inf:
            self._bound = bound
            self._best_price = price
        if any(pool is None for pool in pools):
            self.stalled = True
            return None
        self._pool = Pool.joined([pool for pool in pools if pool is not None])
        return cost

    def _renewed(self, pairs: Integers, price: Floats, D: Floats) -> Pool | None:
        """The new routes of one group's pairs; None if they exceed the group's share of the memory."""
        layout = self._layout
        old = self._pool
        first = pairs[:, 2]
        last = pairs[:, 3]
        routes = int((last - first).sum()) + len(pairs)
        held = int((old.first_edge[last] - old.first_edge[first]).sum())
        share = max(len(pairs) / self._origin.size, GROUP / layout.width)
        most = int(share * max(layout.entries, _ALWAYS_ROOM))
        room = held + _SPARE_EDGES * len(pairs)
        while True:
            new = Pool.with_room(len(pairs), routes, min(room, most))
            if kernels.renew(layout.graph, price, D, pairs, old, new, self._gap) != kernels.NO_ROOM:
                return new
            if room >= most:
                return None
            room *= 2

    def _send_demand(self, cost: Floats, cold: bool) -> None:
        """Give each pair what it asks for at `cost`, shared as its routes' flows are or else equally."""
        layout = self._layout
        pool = self._pool
        alpha = layout.pairs.alpha
        traffic = fairness.demand(self._weight, cost, alpha, self._cap)
        if cold and not layout.pairs.cap.size:
            ratio = float((traffic * cost).sum()) / layout.worth(self._best_price)
            traffic /= ratio
            self._multiplier = self._searched = self._best_price * ratio**alpha
        share = pool.flow + pool.by_route(pool.by_pair(pool.flow) == 0)
        pool.flow[:] = share * pool.by_route(traffic / pool.by_pair(share))
        kernels.least_along(pool, layout.graph.capacity, pool.flow)

    def _iterate(self, count: int) -> None:
        capacity = self._layout.graph.capacity
        alpha = self._layout.pairs.alpha
        stiffness = (self._multiplier + STIFFNESS * self._route_worth()) / capacity
        price = self._multiplier + stiffness * (self._loads(self._pool.flow) - capacity)
        links = np.column_stack([price, stiffness])
        owner = np.full(capacity.size, -1)
        for _ in range(count):
            kernels.balance(self._pool, self._weight, self._cap, alpha, links, owner)
            multiplier = np.maximum(links[:, kernels.PRICE], 0)
            links[:, kernels.PRICE] += multiplier - self._multiplier
            self._multiplier = multiplier

    def _route_worth(self) -> Floats:
        """For each edge, the marginal utility of the pairs with a route on it: a harmonic mean by traffic."""
        pool = self._pool
        traffic = np.maximum(pool.by_pair(pool.flow), TINY)
        marginal = self._weight / traffic**self._layout.pairs.alpha
        total = self._loads(pool.by_route(traffic))
        response = self._loads(pool.by_route(traffic / marginal))
        return np.divide(total, response, out=np.zeros(total.size), where=response > 0)

    def _loads(self, flow: Floats) -> Floats:
        loads = np.zeros(self._layout.graph.tail.size)
        kernels.add_along(self._pool, flow, loads)
        return loads

    def _fitted(self, fittings: int) -> Floats:
        """The routes' flows, each scaled to the room on its tightest edge and under its cap."""
        pool = self._pool
        capacity = self._layout.graph.capacity
        flow = pool.flow.copy()
        for _ in range(fittings):
            factor = pool.by_route(self._cap / np.maximum(pool.by_pair(flow), self._cap / _MOST_GROWTH))
            kernels.least_along(pool, capacity / np.maximum(self._loads(flow), TINY), factor)
            flow *= factor
        return flow

    def _gap_of(self, flow: Floats) -> float:
        layout = self._layout
        alpha = layout.pairs.alpha
        utility = fairness.utility(self._weight, self._pool.by_pair(flow), alpha)
        if alpha != 1 and math.isfinite(utility):
            self._scale = (1 - alpha) * utility
        return fairness.relative_gap(utility, self._bound, layout.total_weight, alpha)

    def _table(self, flow: Floats) -> Floats:
        """The routes' flows as `F[edge, column]`."""
        F = aligned_zeros((self._layout.graph.tail.size, self._layout.width))
        kernels.add_to(F, self._pool, self._pool.by_route(self._column), flow)
        return F

    def _certify(self, flow: Floats) -> float:
        """Repair as after the primal-dual iteration, which also cancels any cycle that the routes form."""
        layout = self._layout
        self.answer = None
        traffic = np.zeros(layout.pairs.weight.shape)
        traffic[self._column, self._origin] = np.minimum(self._pool.by_pair(flow), self._cap)
        routing = Routing(layout, self._team, self._best_price, Given(self._table(flow), traffic=traffic))
        self.answer = Answer.of(layout, routing)
        return self.answer.gap
