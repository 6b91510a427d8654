"""The cost of cheapest routes by NumPy and SciPy alone, so that a certificate rests on none of our kernels.

SciPy is imported only for a network that is large enough to repay the import.
"""

from typing import TYPE_CHECKING

import numpy as np

from driftline.methods._graph.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    from scipy import sparse

SMALL = 20_000
"""Up to this many nodes times edges, Bellman-Ford in NumPy is about as quick as SciPy's Dijkstra."""
FEW_NODES = 450
"""Up to this many nodes, so is Floyd-Warshall in NumPy..."""
_MANY_DESTINATIONS = 1 / 4
"""...if at least this share of them are destinations."""


class Routes:
    """The permitted routes of a network: none passes through a node whose `transit` flag is false.

    For routes out of given origins, swap `tail` and `head`.
    """

    def __init__(self, tail: Integers, head: Integers, transit: Flags) -> None:
        self._tail = tail
        self._head = head
        self._transit = transit
        # The reversed graph. Edges into a closed node leave a copy of it, which nothing enters.
        closed = ~transit
        self._nodes = transit.size
        self._entry = np.where(closed, self._nodes + np.cumsum(closed) - 1, np.arange(self._nodes))
        self._size = self._nodes + int(closed.sum())
        pair = self._entry[head] * self._size + tail
        self._order = np.argsort(pair, kind="stable")
        pairs, self._first = np.unique(pair[self._order], return_index=True)
        self._rows = np.searchsorted(pairs // self._size, np.arange(self._size + 1)).astype(np.int32)
        self._columns = (pairs % self._size).astype(np.int32)

    def backward_graph(self, price: Floats) -> "sparse.csr_array":
        """The reversed graph, with the cheapest of parallel edges."""
        from scipy import sparse

        cheapest = np.minimum.reduceat(price[self._order], self._first) if price.size else np.zeros(0)
        return sparse.csr_array((cheapest, self._columns, self._rows), shape=(self._size, self._size))

    def costs_to(self, price: Floats, destinations: Integers) -> Floats:
        """The cost `[origin, column]` of the cheapest route to each destination; inf if there is none."""
        from scipy.sparse import csgraph

        found = csgraph.dijkstra(self.backward_graph(price), indices=self._entry[destinations])
        distance = found[:, : self._nodes].T
        distance[destinations, np.arange(destinations.size)] = 0.0
        return distance

    def costs_in_each(self, prices: Floats, destinations: Integers) -> Floats:
        """`costs_to` for each row of `prices[window, edge]`, as `[window, origin, column]`."""
        if self._nodes * self._tail.size <= SMALL:
            return self._bellman_ford(prices, destinations)
        if self._nodes <= min(FEW_NODES, destinations.size / _MANY_DESTINATIONS):
            return np.stack([self._floyd_warshall(price)[:, destinations] for price in prices])
        return np.stack([self.costs_to(price, destinations) for price in prices])

    def _floyd_warshall(self, price: Floats) -> Floats:
        """The costs `[origin, destination]` between all nodes."""
        cost = np.full((self._nodes, self._nodes), np.inf)
        np.minimum.at(cost, (self._tail, self._head), price)
        np.fill_diagonal(cost, 0.0)
        by_way_of = np.empty_like(cost)
        for node in np.flatnonzero(self._transit):
            np.add(cost[:, node, None], cost[node], out=by_way_of)
            np.minimum(cost, by_way_of, out=cost)
        return cost

    def _bellman_ford(self, prices: Floats, destinations: Integers) -> Floats:
        """For all windows and columns at once."""
        arrived = np.arange(self._nodes)[:, None] == destinations
        permitted = self._transit[self._head, None] | arrived[self._head]
        price = np.where(permitted[:, None], prices.T[:, :, None], np.inf)
        cost = np.where(arrived, 0.0, np.inf)[:, None].repeat(len(prices), axis=1)
        ranks = [(edges, self._tail[edges], self._head[edges]) for edges in without_repeats(self._tail)]
        for _ in range(self._nodes):
            before = cost.copy()
            for edges, tails, heads in ranks:
                cost[tails] = np.minimum(cost[tails], price[edges] + cost[heads])
            if np.array_equal(cost, before):
                break
        return cost.transpose(1, 0, 2)

    def reach(self, destinations: Integers) -> Flags:
        """Whether a permitted route leads from each origin to each destination, as `[origin, column]`."""
        # Bit j of a node's number says that it reaches column j. Python's integers hold any number of bits.
        own = [0] * self._nodes
        for column, node in enumerate(destinations.tolist()):
            own[node] |= 1 << column
        senders: list[list[int]] = [[] for _ in own]
        for tail, head in zip(self._tail.tolist(), self._head.tolist(), strict=True):
            senders[head].append(tail)
        reached = own.copy()
        transit = self._transit.tolist()
        changed = dict.fromkeys(destinations.tolist())
        while changed:
            following: dict[int, None] = {}
            for v in changed:
                passed = reached[v] if transit[v] else own[v]
                for u in senders[v]:
                    if passed & ~reached[u]:
                        reached[u] |= passed
                        following[u] = None
            changed = following
        size = destinations.size // 8 + 1
        packed = np.frombuffer(b"".join(bits.to_bytes(size, "little") for bits in reached), np.uint8)
        return np.unpackbits(packed.reshape(-1, size), 1, destinations.size, "little").view(bool)


def without_repeats(ends: Integers) -> list[Integers]:
    """The edges in sets within which no node is twice among `ends`: each node's first edge, its second..."""
    order = np.argsort(ends, kind="stable")
    rank = np.arange(ends.size) - np.searchsorted(ends[order], ends[order])
    return [order[rank == each] for each in range(rank.max(initial=-1) + 1)]
