"""The problem as the kernels want it: renumbered for locality, free of units, in padded single precision."""

import math
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from driftline.methods._graph.adjacency import Graph, in_clusters, renumber
from driftline.methods._graph.arrays import Floats, Integers
from driftline.methods._graph.lanes import LANES
from driftline.methods.network_flow._steps import FAR, TINY
from driftline.methods.network_flow.problem import Network, Problem

SPARSE = 1 / 8
"""Demand is sparse if the pairs are at most this share of nodes times destinations."""
_VISIBLE = 5e-16
"""A share of a sum that double precision does not lose."""
_CACHE_LINE = 64
_WORTH_ALIGNING = 1 << 14
"""Bytes."""
_TYPICAL_ROUTE = 5
"""Edges. The unit of weight is chosen so that prices are near 1 if routes are about this long."""


@dataclass(frozen=True)
class Numbering:
    """A network renumbered so that neighbours are close in memory. Loops are left out."""

    graph: Graph
    nodes: Integers
    """The user's index of each node; `edges` likewise."""
    edges: Integers
    position: Integers
    """Our index of each of the user's nodes."""
    flow_unit: float
    fingerprint: int
    """Of the links, but not of their capacities: a state stays usable when only those change."""


_numberings: WeakKeyDictionary[Network, Numbering] = WeakKeyDictionary()


def numbering(network: Network) -> Numbering:
    """The network's numbering, which is found once and kept while the network lives."""
    if network not in _numberings:
        _numberings[network] = _renumber(network)
    return _numberings[network]


def _renumber(network: Network) -> Numbering:
    graph, nodes, edges, position = renumber(network.tail, network.head, network.transit, network.capacity)
    unit = float(np.exp(np.log(graph.capacity).mean()))
    fingerprint = zlib.crc32(graph.tail.tobytes() + graph.head.tobytes() + graph.transit.tobytes())
    return Numbering(
        graph._replace(capacity=graph.capacity / unit), nodes, edges, position, unit, fingerprint
    )


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An array that starts on a cache line, so that no block of lanes straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _WORTH_ALIGNING:
        return np.zeros(shape, dtype)
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % _CACHE_LINE)


class Pairs(NamedTuple):
    """The demand in double precision, `[column, node]`. `cap` is empty when there is none."""

    ends: Integers
    weight: Floats
    cap: Floats
    alpha: float


class Iterate(NamedTuple):
    """Everything that the iteration reads and writes, on one device."""

    F: Any
    """Flow, `[edge, column]`."""
    tau: Any
    """Primal steps, `[edge, column]`, as the upper 16 bits of single-precision numbers."""
    price: Any
    """The multiplier of each edge's last projection."""
    toll: Any
    """The strictly positive edge prices that were last measured."""
    Y: Any
    """Node prices. This and all that follow are `[node, column]`."""
    sigma: Any
    net: Any
    D: Any
    weight: Any
    cap: Any


class Layout:
    """One problem's columns that have demand, ordered so that each block's destinations lie close together.

    A block is LANES columns. Their flows take much the same edges, so on the others the block can sleep.
    """

    def __init__(self, problem: Problem) -> None:
        self.numbering = numbering(problem.network)
        self.graph = self.numbering.graph
        columns = np.flatnonzero(problem.served.any(axis=0))
        ends = self.numbering.position[problem.destinations[columns]]
        self.served = np.count_nonzero(problem.served)
        """The number of pairs."""
        self.sparse = bool(self.served <= SPARSE * problem.network.nodes * columns.size)
        # The route method, which takes sparse demand, needs more iterations with the columns in clusters.
        clustered = ends.size > LANES and not self.sparse
        order = in_clusters(self.graph, ends, LANES) if clustered else ends.argsort(kind="stable")
        self.columns = columns[order]
        """The user's index of each column."""
        self.width = -(-columns.size // LANES) * LANES
        self.entries = self.graph.tail.size * self.width

        typical_traffic = self.graph.tail.size / (_TYPICAL_ROUTE * self.served)
        self.total_weight: float = self.served * typical_traffic**problem.alpha
        weight = self.weights_inward(problem.weight * problem.served, problem.total_weight)
        cap = np.zeros((0, 0)) if problem.cap is None else self.caps_inward(problem.cap)
        self.pairs = Pairs(ends[order], weight, cap, problem.alpha)
        self.scratch = threading.local()
        """Where the repair keeps its scratch space."""
        self._users_edges = problem.network.edges
        self._users_columns = problem.destinations.size

    # The ways in and out also take many windows at once, on a first axis. `total` is the user's total weight.

    def weights_inward(self, weight: Floats, total: Any) -> Floats:
        return self._inward(weight, total / self.total_weight)

    def caps_inward(self, cap: Floats) -> Floats:
        return self._inward(cap, self.numbering.flow_unit)

    def _inward(self, table: Floats, unit: Any) -> Floats:
        ours = table.take(self.columns, axis=-1).swapaxes(-1, -2).take(self.numbering.nodes, axis=-1)
        ours /= unit
        return ours

    def traffic_outward(self, traffic: Floats) -> Floats:
        users = np.zeros((*traffic.shape[:-2], traffic.shape[-1], self._users_columns))
        users[..., self.columns] = traffic.take(self.numbering.position, axis=-1).swapaxes(-1, -2)
        users *= self.numbering.flow_unit
        return users

    def price_outward(self, price: Floats, total: Any) -> Floats:
        users = np.zeros((*price.shape[:-1], self._users_edges))
        unit = total / self.total_weight / self.numbering.flow_unit**self.pairs.alpha
        users[..., self.numbering.edges] = price * unit
        return users

    def utility_outward(self, utility: Any, total: Any) -> Any:
        alpha = self.pairs.alpha
        unit = self.numbering.flow_unit
        offset = total * math.log(unit) if alpha == 1 else 0.0
        return total / self.total_weight * unit ** (1 - alpha) * utility + offset

    def worth(self, price: Floats) -> float:
        """What all the capacity costs at these prices. A BLAS would add in an order of its threads' own."""
        return float(np.add.reduce(self.graph.capacity * price))

    def positive(self, price: Floats, budget: float = 0.0) -> Floats:
        """Raise prices off zero, at a cost of about `budget` to the bound.

        A free route makes the bound infinite. The second floor keeps each edge's price visible in a
        double-precision sum, so that cheapest routes never run in a circle.
        """
        floor: Any = max(_VISIBLE * float(np.add.reduce(price)), 10 * TINY)
        if budget:
            floor = budget / price.size / self.graph.capacity + floor
        return np.minimum(np.maximum(price, floor), FAR / (10 * price.size))

    def best_multiple(self, price: Floats) -> Floats:
        """The multiple of the prices with the least bound, where a formula gives it; otherwise the prices."""
        if self.pairs.alpha == 1 and not self.pairs.cap.size:
            return price * (self.total_weight / self.worth(price))
        return price

    def padded(self, table: Floats) -> Floats:
        """`[column, node]` as `[node, width]` in single precision, with nothing rounded to 0 or inf."""
        out = aligned_zeros((*table.shape[:-2], table.shape[-1], self.width))
        if table.size:
            single = np.minimum(table, FAR, out=np.empty(table.shape, np.float32), casting="same_kind")
            np.maximum(single, TINY, out=single, where=table > 0)
            out[..., : table.shape[-2]] = single.swapaxes(-1, -2)
        return out

    def allocate(
        self, F: Floats | None, price: Floats, zeros: Callable[..., Any], upload: Callable[..., Any]
    ) -> Iterate:
        """An iterate on the device that `zeros` and `upload` serve."""
        edges = (price.size, self.width)
        nodes = (self.graph.transit.size, self.width)
        return Iterate(
            F=zeros(edges, np.float32) if F is None else upload(F),
            tau=zeros(edges, np.uint16),
            price=upload(price.astype(np.float32)),
            toll=upload(price.astype(np.float32)),
            weight=upload(self.padded(self.pairs.weight)),
            cap=upload(self.padded(self.pairs.cap)),
            **{name: zeros(nodes, np.float32) for name in ("Y", "sigma", "net", "D")},
        )
