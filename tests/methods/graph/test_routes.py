"""The three ways to find cheapest routes agree, with closed nodes, parallel edges and free edges."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from driftline.methods._graph import dijkstra, reference, sweeps
from driftline.methods._graph.adjacency import in_clusters, renumber
from driftline.methods._graph.reference import Routes
from driftline.methods._jit import kernel


@kernel()
def search(graph, cost, root, outward):
    tree = dijkstra.new_tree(graph.transit.size, cost.size)
    if outward:
        return tree, dijkstra.routes_from(graph, cost, root, tree)
    return tree, dijkstra.routes_to(graph, cost, root, tree)


@kernel()
def sweep(graph, cost, ends):
    found = np.empty((graph.transit.size, sweeps.GROUP))
    sweeps.shortest(graph, cost, ends, found, np.empty(graph.transit.size, np.int8))
    return found


def random_graph(seed):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(30, size=(2, 110))
    graph = renumber(tail, head, rng.random(30) < 0.8, np.ones(110)).graph
    return graph, rng.integers(6, size=graph.tail.size).astype(float)


@pytest.mark.parametrize("outward", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_the_heap_finds_scipys_costs_and_a_tree_that_has_them(seed, outward):
    graph, cost = random_graph(seed)
    parent, child = (graph.tail, graph.head) if outward else (graph.head, graph.tail)
    expected = Routes(child, parent, graph.transit).costs_to(cost, np.arange(30))
    for root in range(30):
        tree, reached = search(graph, cost, root, outward)
        assert np.array_equal(tree.distance, expected[:, root])
        order = tree.order[:reached].tolist()
        assert sorted(order) == np.flatnonzero(np.isfinite(tree.distance)).tolist()
        for node in order[1:]:
            edge = tree.edge[node]
            assert order.index(parent[edge]) < order.index(child[edge])
            assert tree.distance[node] == tree.distance[parent[edge]] + cost[edge]


@pytest.mark.parametrize("seed", range(5))
def test_the_sweeps_find_scipys_costs(seed):
    graph, cost = random_graph(seed)
    expected = Routes(graph.tail, graph.head, graph.transit).costs_to(cost, np.arange(30))
    assert np.array_equal(sweep(graph, cost, np.arange(30))[:, :30], np.minimum(expected, sweeps.FAR))


@pytest.mark.parametrize("seed", range(10))
def test_numpy_alone_finds_scipys_order_costs_and_reach(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(40, size=(2, 15 * seed))
    transit = rng.random(40) < 0.8
    links = sparse.csr_array((np.ones(tail.size), (tail, head)), (40, 40))
    order = csgraph.reverse_cuthill_mckee(links + links.T, symmetric_mode=True)
    assert np.array_equal(renumber(tail, head, transit, np.ones(tail.size)).nodes, order)

    routes = Routes(tail, head, transit)
    ends = rng.integers(40, size=8 * seed + 1)
    prices = rng.integers(6, size=(3, tail.size)).astype(float)
    expected = np.stack([routes.costs_to(price, ends) for price in prices])
    assert np.array_equal(routes.costs_in_each(prices, ends), expected)
    assert np.array_equal(routes.reach(ends), np.isfinite(expected[0]))
    monkeypatch.setattr(reference, "SMALL", -1)  # Floyd-Warshall, where the destinations are many.
    assert np.array_equal(routes.costs_in_each(prices, ends), expected)


@pytest.mark.parametrize("seed", range(5))
def test_clusters_hold_every_entry_once(seed):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(40, size=(2, 15 * seed))
    graph = renumber(tail, head, np.ones(40, bool), np.ones(tail.size)).graph
    assert sorted(in_clusters(graph, rng.integers(40, size=50), 4)) == list(range(50))


def test_clusters_of_a_grid_are_more_compact_than_runs_of_its_numbering():
    node = np.arange(400).reshape(20, 20)
    tail, head = np.r_[node[:-1].ravel(), node[:, :-1].ravel()], np.r_[node[1:].ravel(), node[:, 1:].ravel()]
    graph, nodes, _, _ = renumber(tail, head, np.ones(400, bool), np.ones(tail.size))

    def spread(order):
        return np.array(np.divmod(nodes[order], 20)).reshape(2, -1, 16).std(axis=2).mean()

    assert spread(in_clusters(graph, np.arange(400), 16)) < 0.5 * spread(np.arange(400))
