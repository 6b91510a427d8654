"""The primal-dual iteration on the CPU. `kernels.cu` is its twin for CUDA.

With F the flow (edge by column), Y the node prices (node by column) and net the outflow less the
inflow at each node, one iteration is

    F+ = argmin over F >= 0, sum(F[e]) <= c[e] of |F - (F + tau (Y[tail] - Y[head]))|^2 / tau
    Y+ = the root of Y+ = Y + sigma (demand(Y+) - net(2 F+ - F)), held at or above zero

after which both move `rho` times as far. This is equation (6) of Zhang and Boyd with Y negated and a
step for each entry. A zero `tau` forbids an edge to a column, or lets it sleep until the next refresh.
A zero `sigma` pins a destination's price.

Each function is one pass over the nodes `first:last` or their edges. `it` is a `_layout.Iterate`, whose
F and tau are reached through `packed` (a `_packing.Packed`). A pass over edges adds what the nodes need to
`slots` (an `_engine.Slots`), while each row is still in cache; the pass over nodes that follows takes the
sums out and leaves zeros.
"""

from typing import Any

import numpy as np

from driftline.methods._graph.lanes import (
    LANES,
    add,
    any_positive,
    between,
    exp,
    if_positive,
    larger,
    load,
    log,
    magnitude,
    prefetch,
    smaller,
    spread,
    sqrt,
    store,
    total,
    upper_half,
)
from driftline.methods._graph.team import inlined, inner
from driftline.methods.network_flow import _steps
from driftline.methods.network_flow._packing import AHEAD, along, put, take
from driftline.methods.network_flow._steps import FAR, TINY

Array = Any
Lanes = Any
FLOW, STEP = range(2)
"""The rows of the scratch space `work`, which holds the blocks of one edge."""
_FLUSH = 1e-23
"""Adding this and taking it away again rounds what is below TINY to zero. Subnormal numbers are slow."""


@inlined
def _take_sum(sums: Array, first: int, last: int, j: int) -> Lanes:
    found = spread(0)
    for slot in range(first, last):
        found += load(sums, slot, j)
        store(sums, slot, j, 0)
    return found


@inlined
def demand(w: Lanes, price: Lanes, alpha: float) -> Lanes:
    """The traffic at which the marginal utility equals `price`; zero without weight."""
    if alpha == 1:
        return w / larger(price, TINY)
    return if_positive(w, exp((log(larger(w, TINY)) - log(larger(price, TINY))) * (1 / alpha)), 0)


@inlined
def spending(w: Lanes, t: Lanes, alpha: float) -> Lanes:
    """Traffic times its marginal utility."""
    return w if alpha == 1 else w * exp((1 - alpha) * log(larger(t, TINY)))


@inlined
def _price_change(
    work: Array, blocks: int, loads: Lanes, slopes: Lanes, c: float, mu: Any, tolerance: float
) -> Any:
    """Newton's method for the change in the price `mu` at which the row in `work` fits the capacity `c`."""
    shift = np.float32(0)
    for _ in range(_steps.PROJECTION_STEPS):
        excess = total(loads) - np.float32(c)
        slope = total(slopes)
        before = shift
        shift += excess / slope
        if not (slope > 0 and shift > -mu):
            shift = np.float32(-mu)
        if abs(excess) <= tolerance * c or shift == before:
            break
        loads = slopes = spread(0)
        for i in range(blocks):
            t = load(work, STEP, LANES * i)
            z = load(work, FLOW, LANES * i) - t * shift
            loads += larger(z, 0)
            slopes = if_positive(z, slopes + t, slopes)
    return shift


@inner
def update_edges(
    first: int,
    last: int,
    graph: Any,
    it: Any,
    slots: Any,
    packed: Any,
    rho: float,
    tolerance: float,
    work: Array,
) -> None:
    """Step each edge's blocks into `work`, find its price, and write them back projected and relaxed."""
    for e in range(np.uint32(graph.first_out[first]), np.uint32(graph.first_out[last])):
        u = graph.tail[e]
        v = graph.head[e]
        leaving = slots.of_tail[e]
        entering = slots.of_head[e]
        mu = it.price[e]
        start = packed.first[e]
        blocks = packed.last[e] - start
        loads = slopes = spread(0)
        for i in range(blocks):
            k = np.uintp(start + i)
            j = packed.column[k]
            prefetch(packed.tau, k, AHEAD)
            prefetch(slots.sums, entering, j)
            t = load(packed.tau, k, 0)
            z = load(packed.F, k, 0) + t * (load(it.Y, u, j) - load(it.Y, v, j) - mu)
            store(work, FLOW, LANES * i, z)
            store(work, STEP, LANES * i, t)
            loads += larger(z, 0)
            slopes = if_positive(z, slopes + t, slopes)
        shift = _price_change(work, blocks, loads, slopes, graph.capacity[e], mu, tolerance)
        it.price[e] = mu + shift
        for i in range(blocks):
            k = np.uintp(start + i)
            j = packed.column[k]
            prefetch(packed.F, k, AHEAD)
            projected = larger(load(work, FLOW, LANES * i) - load(work, STEP, LANES * i) * shift, 0)
            z = rho * projected + ((1 - rho) * load(packed.F, k, 0) + _FLUSH) - _FLUSH
            store(packed.F, k, 0, z)
            add(slots.sums, leaving, j, z)
            store(slots.sums, entering, j, load(slots.sums, entering, j) - z)


@inlined
def _dual_prox(v: Lanes, s: Lanes, w: Lanes, alpha: float) -> Lanes:
    """The root of y = v + s demand(y)."""
    if alpha == 1:
        # That of y^2 - v y - s w, in the form that does not cancel.
        half = 0.5 * (magnitude(v) + sqrt(v * v + 4 * s * w))
        return if_positive(v, half, s * w / larger(half, TINY))
    # With x = log y, solve log(y + max(-v, 0)) = log(s demand(y) + max(v, 0)), which is nearly linear.
    a = log(larger(s, TINY)) + log(larger(w, TINY)) * (1 / alpha)
    size = log(larger(magnitude(v), TINY))
    x = a * (alpha / (1 + alpha))
    x = if_positive(v, larger(x, size), smaller(x, alpha * (a - size)))
    for _ in range(_steps.NEWTON_STEPS):
        own = exp(x)
        asked = exp(a - x * (1 / alpha))
        left = own + larger(0 - v, 0)
        right = asked + larger(v, 0)
        x -= log(left / right) / (own / left + asked / (alpha * right))
    return if_positive(w, exp(x), larger(v, 0))


@inner
def update_nodes(first: int, last: int, it: Any, slots: Any, alpha: float, rho: float, lead: float) -> None:
    """Move Y, against the net outflow extrapolated by `lead` times its last change."""
    for u in range(first, last):
        for j in range(0, it.Y.shape[1], LANES):
            now = _take_sum(slots.sums, slots.first[u], slots.first[u + 1], j)
            y = load(it.Y, u, j)
            s = load(it.sigma, u, j)
            v = y - s * (now + lead * (now - load(it.net, u, j)))
            new = _dual_prox(v, s, load(it.weight, u, j), alpha)
            if it.cap.size:
                new = larger(smaller(new, v + s * load(it.cap, u, j)), 0)
            new = y + rho * (new - y)
            store(it.Y, u, j, if_positive(magnitude(new) - TINY, new, 0))
            store(it.net, u, j, now)


@inner
def refresh_nodes(first: int, last: int, it: Any, alpha: float, column: Array) -> None:
    """Pull Y to the route costs D, and leave in `sigma` each node's spending plus its column's mean."""
    for u in range(first, last):
        for j in range(0, it.Y.shape[1], LANES):
            d = load(it.D, u, j)
            w = load(it.weight, u, j)
            pull = load(column, _steps.PULL, j)
            y = if_positive(FAR - d, (1 - pull) * load(it.Y, u, j) + pull * d, 0)
            store(it.Y, u, j, y)
            t = demand(w, larger(y, d), alpha)
            if it.cap.size:
                t = smaller(t, load(it.cap, u, j))
            store(it.sigma, u, j, spending(w, t, alpha) + load(column, _steps.MEAN_SPENDING, j))


@inlined
def _primal_step(
    it: Any, u: int, v: int, j: int, flow: Lanes, detour: Lanes, column: Array, limit: float
) -> Lanes:
    """gain (flow + floor) / price, for a block of an edge from `u` to `v`. The floor is at most `limit`."""
    here = load(it.D, u, j)
    level = load(column, _steps.PRICE_LEVEL, j)
    own = larger(load(it.Y, u, j), here) + level
    inverse = 1 / larger(own, larger(load(it.Y, v, j), smaller(load(it.D, v, j), here)) + level)
    near = load(column, _steps.NEAR, j) * own
    closeness = near / (near + larger(detour, 0))
    money = load(it.sigma, u, j)
    floor = smaller(load(column, _steps.FLOOR, j) * closeness * money * inverse, limit)
    return larger(load(column, _steps.GAIN, j) * (flow + floor) * inverse, TINY)


@inner
def refresh_edges(
    first: int,
    last: int,
    graph: Any,
    it: Any,
    slots: Any,
    packed: Any,
    column: Array,
    blend: bool,
    direction: Any,
) -> None:
    """Set each tau to its `_primal_step`, or with `blend` to a mean of that and the old one, and pack anew.

    A block sleeps if it has no flow and the edge is a detour for all its columns.
    """
    begin = graph.first_out[first]
    end = graph.first_out[last]
    blocks = it.D.shape[1] // LANES
    first_edge, edge_stop = along(begin, end, direction)
    first_block, block_stop = along(np.int64(0), blocks, direction)
    place = first_edge * blocks + first_block
    for e in range(first_edge, edge_stop, direction):
        u = graph.tail[e]
        v = graph.head[e]
        toll = it.toll[e]
        leaving = slots.of_tail[e]
        entering = slots.of_head[e]
        limit = _steps.FLOOR_LIMIT * graph.capacity[e]
        # Only a destination is at distance zero, so this admits a closed head for its own column alone.
        reach = FAR if graph.transit[v] else TINY
        k, stop = along(packed.first[e], packed.last[e], direction)
        start = place
        for block in range(first_block, block_stop, direction):
            j = LANES * block
            flow, old, k = take(packed, j, k, stop, direction)
            here = load(it.D, u, j)
            there = load(it.D, v, j)
            allowed = smaller(here, reach - there)
            detour = toll + there - here
            promising = smaller(allowed, load(column, _steps.DETOUR, j) * toll - detour)
            if not any_positive(larger(flow, promising)):
                continue
            t = _primal_step(it, u, v, j, flow, detour, column, limit)
            if blend:
                old *= load(column, _steps.GAIN_CHANGE, j)
                t = if_positive(old, larger(between(t, old), TINY), t)
            t = if_positive(allowed, upper_half(t), 0)
            place = put(packed, j, place, direction, flow, t)
            add(slots.sums, leaving, j, t)
            add(slots.sums, entering, j, t)
        packed.first[e] = start if direction > 0 else place + 1
        packed.last[e] = place if direction > 0 else start + 1


@inner
def refresh_duals(first: int, last: int, it: Any, slots: Any) -> None:
    """Set each dual step from the sum of the primal steps at its node."""
    for u in range(first, last):
        for j in range(0, it.sigma.shape[1], LANES):
            steps = _take_sum(slots.sums, slots.first[u], slots.first[u + 1], j)
            free = smaller(steps, load(it.D, u, j))  # Zero at the destination, and where no edge is allowed.
            store(it.sigma, u, j, if_positive(free, _steps.DUAL_STEP / steps, 0))
