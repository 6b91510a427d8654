"""The CPU's passes for the estimate of the gap, which rests on the cheapest routes to every destination."""

from typing import Any

import numpy as np

from driftline.methods._graph.lanes import (
    LANES,
    add,
    if_positive,
    larger,
    load,
    log,
    magnitude,
    prefetch,
    smaller,
    spread,
    store,
)
from driftline.methods._graph.sweeps import GROUP
from driftline.methods._graph.team import inlined, inner
from driftline.methods.network_flow import _steps
from driftline.methods.network_flow._kernels import demand, spending
from driftline.methods.network_flow._packing import AHEAD
from driftline.methods.network_flow._steps import FAR, TINY

Array = Any
Lanes = Any
_ROWS_AHEAD = 8
"""Rows to prefetch ahead, since the processor does not foresee strides as long as a row."""


@inlined
def keep_costs(first: int, found: Array, D: Array) -> None:
    """Copy the route costs of one group of columns into `D`, from the column `first` on."""
    for u in range(D.shape[0]):
        for i in range(0, GROUP, LANES):
            if first + i < D.shape[1]:
                prefetch(D, u + _ROWS_AHEAD, first + i)
                store(D, u, first + i, load(found, u, i))


@inner
def _utility(w: Lanes, t: Lanes, alpha: float) -> Lanes:
    """Up to a constant, which near alpha = 1 would swamp single precision and is left out."""
    if abs(1 - alpha) > _steps.NEARLY_LOG:
        return spending(w, t, alpha) * (1 / (1 - alpha))
    x = log(larger(t, TINY))
    bent = (1 - alpha) * x
    return w * x * (1 + bent * (1 / 2 + bent * (1 / 6)))


@inner
def add_sums(first: int, last: int, graph: Any, it: Any, packed: Any, alpha: float, sums: Array) -> None:
    """Add to each column's `sums` what the nodes `first:last` and their edges give. `_steps` lists them."""
    width = it.D.shape[1]
    for u in range(first, last):
        for j in range(0, width, LANES):
            d = load(it.D, u, j)
            d = if_positive(FAR - d, d, 0)
            y = load(it.Y, u, j)
            w = load(it.weight, u, j)
            out = load(it.net, u, j)
            most = load(it.cap, u, j) if it.cap.size else spread(FAR)
            best = smaller(demand(w, d, alpha), most)
            asked = smaller(demand(w, if_positive(y, y, d), alpha), most)
            offer = smaller(larger(out, _steps.OFFER * asked), smaller(asked * (1 / _steps.OFFER), most))
            modest = smaller(best, asked)
            miss = magnitude(out - asked)
            order = smaller(_steps.DEMAND_ERROR + 0.5 * miss / larger(asked, TINY), 1)
            add(sums, _steps.SURPLUS, j, _utility(w, best, alpha) - d * best)
            add(sums, _steps.UTILITY, j, _utility(w, offer, alpha) - d * (offer - out))
            add(sums, _steps.SPENDING, j, spending(w, modest, alpha))
            add(sums, _steps.TRAFFIC, j, modest)
            add(sums, _steps.ROUTING, j, 0 - d * out)
            add(sums, _steps.DEMAND, j, larger(d, y) * miss * order)
            add(sums, _steps.REPAIR, j, d * magnitude(offer - out))
        for e in range(graph.first_out[u], graph.first_out[u + 1]):
            toll = it.toll[e]
            for k in range(packed.first[e], packed.last[e]):
                prefetch(packed.F, k, AHEAD)
                add(sums, _steps.ROUTING, packed.column[np.uintp(k)], toll * load(packed.F, k, 0))
