"""A network as kernels want it: edges sorted by tail, and neighbours close in memory."""

from typing import NamedTuple

import numpy as np

from driftline.methods._graph.arrays import Flags, Floats, Integers


class Graph(NamedTuple):
    """Edges sorted by tail: node `u` owns `first_out[u]:first_out[u + 1]`, and likewise within `entering`."""

    tail: Integers
    head: Integers
    first_out: Integers
    first_in: Integers
    entering: Integers
    transit: Flags
    capacity: Floats


class Renumbered(NamedTuple):
    """A graph, and the way between its indices and the user's."""

    graph: Graph
    nodes: Integers
    """The user's index of each node; `edges` likewise."""
    edges: Integers
    position: Integers
    """Our index of each of the user's nodes."""


def renumber(tail: Integers, head: Integers, transit: Flags, capacity: Floats) -> Renumbered:
    """Number the nodes in reverse Cuthill-McKee order, and sort the edges. Loops are left out."""
    count = transit.size
    nodes = _cuthill_mckee(tail, head, count)[::-1].copy()
    position = np.argsort(nodes)
    tail = position[tail]
    head = position[head]
    edges = np.lexsort((head, tail))
    edges = edges[tail[edges] != head[edges]]
    tail = tail[edges].astype(np.uint32)  # Unsigned indices skip a check in numba.
    head = head[edges].astype(np.uint32)
    entering = np.argsort(head, kind="stable").astype(np.uint32)
    first_out = np.searchsorted(tail, np.arange(count + 1))
    first_in = np.searchsorted(head[entering], np.arange(count + 1))
    graph = Graph(tail, head, first_out, first_in, entering, transit[nodes], capacity[edges])
    return Renumbered(graph, nodes, edges, position)


def in_clusters(graph: Graph, chosen: Integers, size: int) -> Integers:
    """An order of the entries of `chosen` in which each run of `size` nodes lies close together.

    A run is what a breadth-first search finds from the lowest node that is left.
    """
    count = graph.transit.size
    node, neighbour = _links(graph.tail, graph.head, count)
    neighbours = neighbour.tolist()
    first = np.searchsorted(node, np.arange(count + 1)).tolist()
    left: dict[int, list[int]] = {}
    for entry, u in enumerate(chosen.tolist()):
        left.setdefault(u, []).append(entry)
    order: list[int] = []
    for seed in sorted(left):
        if seed not in left:
            continue
        full = min((len(order) // size + 1) * size, chosen.size)
        seen = {seed}
        found = [seed]
        for u in found:
            order += left.pop(u, ())
            if len(order) >= full:
                break
            new = [v for v in neighbours[first[u] : first[u + 1]] if v not in seen]
            seen.update(new)
            found += new
    return np.array(order, np.int64)


def _links(tail: Integers, head: Integers, count: int) -> tuple[Integers, Integers]:
    """Each node with each of its neighbours, whichever way the edges point, sorted and without repeats."""
    ends = np.array([tail, head], np.int64)
    keys = np.sort(ends * count + ends[::-1], axis=None)
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)


def _cuthill_mckee(tail: Integers, head: Integers, count: int) -> Integers:
    """Breadth-first order, with nodes of low degree first, whichever way the edges point.

    SciPy finds the same order, but importing its graph module takes longer than most solves.
    """
    node, neighbour = _links(tail, head, count)
    loops = node[node == neighbour]
    degree = np.bincount(np.concatenate([node, loops]), minlength=count).astype(np.int32)
    neighbours = neighbour[np.lexsort((degree[neighbour], node))].tolist()
    first = np.searchsorted(node, np.arange(count + 1)).tolist()
    seen = [False] * count
    order: list[int] = []
    for seed in np.argsort(degree).tolist():
        if seen[seed]:
            continue
        seen[seed] = True
        component = [seed]
        for u in component:
            for v in neighbours[first[u] : first[u + 1]]:
                if not seen[v]:
                    seen[v] = True
                    component.append(v)
        order += component
    return np.array(order, np.int64)
