"""An exactly conserved flow, held as sparse routes, and the exact bound at the same prices."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from driftline.methods._graph.arrays import Floats, Integers
from driftline.methods._graph.sweeps import GROUP
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _repair_kernels as kernels
from driftline.methods.network_flow import fairness
from driftline.methods.network_flow._layout import Layout, aligned_zeros

_NOTHING = np.zeros((0, 0), np.float32)
_STAYS_IN_CACHE = 1 << 24
"""Bytes."""


class Sent(NamedTuple):
    """The flow to one group of destinations.

    A column's routes are the entries `start[j]:start[j + 1]` of `edge` and `amount`, listed so that the
    edges out of a node come before all the edges into it.
    """

    start: Integers
    edge: Integers
    amount: Floats
    traffic: Floats
    """`[column, node]`."""
    loads: Floats


class _Search(NamedTuple):
    """Scratch space: a column's edges in use, and the state of the search through them."""

    flow: Floats
    used: Integers
    before: Integers
    """How many of the edges before each are in use."""
    first: Integers
    cursor: Integers
    stack: Integers
    mark: Integers
    total: Floats
    """The sum of each node's splits."""
    through: Floats
    """What passes each node."""
    order: Integers
    """Two rows: the nodes as the last column's search settled them, and as this one's does."""


class Given(NamedTuple):
    """What a `Routing` is made from. The first four are `[edge or node, column]`, and may be on a GPU."""

    F: Any = None
    """Its splits are followed. Without it, the cheapest routes are."""
    Y: Any = None
    """With `net`, it chooses the traffic as in `_repair_kernels.offer`."""
    net: Any = None
    costs: Any = None
    """The exact route costs, if they are known."""
    traffic: Floats | None = None
    """`[column, node]`, if it is already chosen."""


_PRICES_ALONE = Given()


class Routing:
    """Traffic sent through the splits of a flow, or along cheapest routes where the flow gives none."""

    def __init__(self, layout: Layout, team: Team, price: Floats, given: Given = _PRICES_ALONE) -> None:
        self._layout = layout
        self._team = team
        self.price = price
        self._firsts = range(0, layout.columns.size, GROUP)
        found = team.map(lambda first: self._send(first, given), self._firsts)
        self._groups, surplus, paid = zip(*found, strict=True)
        self.loads: Floats = reduce(np.add, [group.loads for group in self._groups])
        self.paid: float = sum(paid)
        """What the traffic that is asked for at these prices pays."""
        self.bound: float = layout.worth(price) + sum(surplus)

    def _send(self, first: int, given: Given) -> tuple[Sent, float, float]:
        graph = self._layout.graph
        pairs = self._layout.pairs
        nodes = graph.transit.size
        edges = graph.tail.size
        part = slice(first, first + GROUP)
        ends = pairs.ends[part]
        if given.costs is None:
            D = route_costs(self._layout, self.price, ends)
        else:
            D = given.costs[:, part].copy().get()

        traffic = np.empty((ends.size, nodes))
        Y, offset = _on_host(given.Y, part)
        net, _ = _on_host(given.net, part)
        surplus, paid = kernels.offer(
            pairs.weight[part], pairs.cap[part], pairs.alpha, D, Y, net, offset, traffic
        )
        if given.traffic is not None:
            traffic[:] = given.traffic[part]

        flows, in_use = _as_rows(given.F, first, ends.size)
        room = in_use + ends.size * nodes
        start = np.zeros(ends.size + 1, np.int64)
        sent = Sent(start, np.empty(room, np.uint32), np.empty(room), traffic, np.zeros(edges))
        kernels.send(graph, ends, self.price, D, flows, sent, _scratch(self._layout))
        return sent, surplus, paid

    def fit(self) -> float:
        """Thin the traffic until it fits every capacity, and return its utility."""
        graph = self._layout.graph
        pairs = self._layout.pairs
        share = graph.capacity / np.maximum(self.loads, graph.capacity)

        def thin(first: int) -> float:
            part = slice(first, first + GROUP)
            sent = self._groups[first // GROUP]
            work = np.empty((3, graph.transit.size))
            return kernels.thin(graph, pairs.ends[part], pairs.weight[part], pairs.alpha, sent, share, work)

        return sum(self._team.map(thin, self._firsts))

    def add_to(self, F: Floats, factor: float) -> None:
        """Add the flow, times `factor`, to an iterate's."""
        self._team.map(
            lambda first: kernels.add_to(F, first, self._groups[first // GROUP], factor), self._firsts
        )

    def write(self, flow: Floats, factor: float) -> None:
        """Write the flow, times `factor`, into zeros whose edges and columns are in the user's order."""
        rows = self._layout.numbering.edges
        columns = self._layout.columns

        def write_group(first: int) -> None:
            sent = self._groups[first // GROUP]
            kernels.write(flow, rows, columns[first:], sent, 0, len(sent.traffic), factor)

        if flow.nbytes <= _STAYS_IN_CACHE:
            self._team.map(write_group, self._firsts)
            return
        # In the user's order, neighbouring columns fill a cache line while it is still in cache.
        order = columns.argsort().tolist()

        def write_some(first: int) -> None:
            for ours in order[first : first + GROUP]:
                group, j = divmod(ours, GROUP)
                kernels.write(flow, rows, columns[ours - j :], self._groups[group], j, j + 1, factor)

        self._team.map(write_some, self._firsts)

    def traffic(self) -> Floats:
        """`[column, node]`."""
        return np.concatenate([group.traffic for group in self._groups])


class Answer(NamedTuple):
    """A feasible flow with its prices and bound, all exact, in the layout's units."""

    routing: Routing
    utility: float
    gap: float

    @classmethod
    def of(cls, layout: Layout, routing: Routing) -> "Answer":
        """Fit `routing` to the capacities, and find its gap."""
        utility = routing.fit()
        gap = fairness.relative_gap(utility, routing.bound, layout.total_weight, layout.pairs.alpha)
        return cls(routing, utility, gap)


def route_costs(layout: Layout, price: Floats, ends: Integers) -> Floats:
    """The exact cost `[node, column]` of the cheapest routes to a group of destinations."""
    nodes = layout.graph.transit.size
    D = aligned_zeros((nodes, GROUP), np.float64)
    kernels.route_costs(layout.graph, price, ends, D, np.empty(nodes, np.int8))
    return D


def _scratch(layout: Layout) -> _Search:
    """The calling thread's scratch space, which it keeps while the layout lives."""
    if not hasattr(layout.scratch, "search"):
        nodes = layout.graph.transit.size
        edges = layout.graph.tail.size
        layout.scratch.search = _Search(
            flow=np.empty(edges + 1),
            used=np.empty(edges + 1, np.uint32),
            before=np.empty(edges + 1, np.uint32),
            first=np.empty(nodes + 1, np.uint32),
            cursor=np.empty(nodes + 1, np.uint32),
            stack=np.empty(nodes + 1, np.uint32),
            mark=np.empty(nodes, np.int8),
            total=np.empty(nodes),
            through=np.empty(nodes),
            order=np.empty((2, nodes), np.uint32),
        )
    search: _Search = layout.scratch.search
    return search


def _on_host(table: Any, part: slice) -> tuple[Floats, int]:
    """A table on the host with these columns of one on either device, and where they start in it."""
    if table is None:
        return _NOTHING, 0
    if isinstance(table, np.ndarray):
        return table, part.start
    return table[:, part].copy().get(), 0


def _as_rows(table: Any, first: int, count: int) -> tuple[Floats, int]:
    """`count` columns of a table on either device as rows on the host, and their positive entries' number."""
    if table is None:
        return _NOTHING, 0
    if not isinstance(table, np.ndarray):
        fetched = table[:, first : first + count].T.copy().get()
        return fetched, int(np.count_nonzero(fetched > 0))
    rows = np.empty((count, table.shape[0]), np.float32)
    return rows, kernels.transpose(table, first, rows)


def to_host(array: Any) -> Any:
    return array if isinstance(array, np.ndarray) else array.get()
