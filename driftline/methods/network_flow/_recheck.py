"""The figures that a certificate rests on, recomputed for many windows at once by NumPy and SciPy alone.

Every array has the window as its first axis. A single problem is one window.
"""

from typing import NamedTuple

import numpy as np

from driftline.methods._graph.arrays import Flags, Floats, Integers
from driftline.methods._graph.reference import FEW_NODES, without_repeats
from driftline.methods.network_flow import fairness
from driftline.methods.network_flow.problem import Network, Problem

_COLUMNS_AT_ONCE = 256
"""On a large network, columns are checked this many at a time, so that no copy of a large table is made."""
_PAIRS = (1, 2)
"""The axes of the origin and the column."""


class Windows(NamedTuple):
    """Problems that differ only in their weights and caps."""

    network: Network
    alpha: float
    destinations: Integers
    weight: Floats
    cap: Floats | None
    served: Flags

    @classmethod
    def of(cls, problem: Problem) -> "Windows":
        cap = None if problem.cap is None else problem.cap[None]
        tables = (problem.weight[None], cap, problem.served[None])
        return cls(problem.network, problem.alpha, problem.destinations, *tables)

    @classmethod
    def of_weights(
        cls, network: Network, alpha: float, destinations: Integers, weight: Floats, capped: bool
    ) -> "Windows":
        """The windows of `weight`, each `capped` at its own weights or not. Raises as `Problem` does."""
        valid = (np.isfinite(weight) & (weight >= 0)).all(axis=_PAIRS)
        Problem(network, weight[valid.argmin()], alpha, None, destinations)  # The first bad one, if any.
        elsewhere = np.arange(network.nodes)[:, None] != destinations
        served = (weight > 0) & network.connects(destinations) & elsewhere
        return cls(network, alpha, destinations, weight, weight if capped else None, served)

    def total_weight(self) -> Floats:
        total: Floats = self.weight.sum(axis=_PAIRS, where=self.served)
        return total

    def only(self, chosen: Flags) -> "Windows":
        cap = None if self.cap is None else self.cap[chosen]
        return self._replace(weight=self.weight[chosen], cap=cap, served=self.served[chosen])


class Figures(NamedTuple):
    """What one window's witness shows. The first five are the largest over edges, nodes or pairs."""

    load: float
    """Over the capacity."""
    imbalance: float
    """Between what leaves a node and what enters or starts there, over the larger of the two."""
    through_closed: float
    left_out: float
    """Traffic of a pair that is not served."""
    share_of_cap: float
    utility: float
    bound: float
    total_weight: float


def figures(windows: Windows, flow: Floats, traffic: Floats, price: Floats) -> list[Figures]:
    """The figures of each window. The arrays must have the right shapes, and be finite and not negative."""
    network = windows.network
    largest = np.zeros((3, len(flow)))
    utility = np.zeros(len(flow))
    bound = price @ network.capacity
    at_once = FEW_NODES if network.nodes <= FEW_NODES else _COLUMNS_AT_ONCE
    for first in range(0, windows.destinations.size, at_once):
        part = slice(first, first + at_once)
        ends = windows.destinations[part]
        served = windows.served[:, :, part]
        window = np.repeat(np.arange(len(flow)), served.sum(axis=_PAIRS))
        weight = windows.weight[:, :, part][served]
        carried = traffic[:, :, part][served]
        cap = None if windows.cap is None else windows.cap[:, :, part][served]
        distance = network._routes.costs_in_each(price, ends)[served]
        utility += np.bincount(window, fairness.utilities(weight, carried, windows.alpha), len(flow))
        bound += np.bincount(window, fairness.surpluses(weight, distance, windows.alpha, cap), len(flow))
        largest[:2] = np.maximum(
            largest[:2], _conservation(network, ends, flow[:, :, part], traffic[:, :, part])
        )
        if cap is not None:
            np.maximum.at(largest[2], window, carried / cap)
    imbalance, through_closed, share_of_cap = largest
    load = (flow.sum(axis=2) / network.capacity).max(axis=1, initial=0.0)
    left_out = traffic.max(axis=_PAIRS, where=~windows.served, initial=0.0)
    found = (load, imbalance, through_closed, left_out, share_of_cap, utility, bound, windows.total_weight())
    return [Figures(*row) for row in np.column_stack(found).tolist()]


def _conservation(network: Network, ends: Integers, flow: Floats, traffic: Floats) -> tuple[Floats, Floats]:
    """The largest relative imbalance at a node, and the largest flow through a closed one."""
    out, into = _sums_at_nodes(network, flow)
    into[:, ends, np.arange(ends.size)] = 0.0  # A destination absorbs what arrives and sends nothing on.
    through_closed = into[:, ~network.transit].max(axis=_PAIRS, initial=0.0)
    into += traffic
    through = np.maximum(np.maximum(out, into), np.finfo(float).tiny)
    return (np.abs(out - into) / through).max(axis=_PAIRS), through_closed


def _sums_at_nodes(network: Network, flow: Floats) -> tuple[Floats, Floats]:
    """What leaves, and what enters, each `[window, node, column]`."""
    if network.nodes <= FEW_NODES:
        return _sum_by(network.tail, flow, network.nodes), _sum_by(network.head, flow, network.nodes)
    leaving, entering = network.incidence
    tables = [np.ascontiguousarray(table) for table in flow]
    return np.stack([leaving @ table for table in tables]), np.stack([entering @ table for table in tables])


def _sum_by(end: Integers, flow: Floats, nodes: int) -> Floats:
    """The sum of the flow over the edges that have each node as this `end`, without SciPy."""
    sums = np.zeros((len(flow), nodes, flow.shape[2]))
    for edges in without_repeats(end):
        sums[:, end[edges]] += flow[:, edges]
    return sums
