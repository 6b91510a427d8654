"""Positions for nodes that have no coordinates."""

import numpy as np

MOST_REFINED = 1000
"""The most nodes for which every pair's distance is taken into account."""
_PIVOTS = 60
_MAJORISING_STEPS = 60
_SETTLED = 2e-3
"""Majorising ends when the mean step is this share of the network's diameter."""
_NEW_POSITION_SHARE = 0.8
_LEAST_SQUARE = 1e-6
_BLOCK_ROWS = 64
"""So many rows of the tables of pairs fit the processor's cache."""
_JITTER_HOPS = 0.05
_GOLDEN_ANGLE = 2.4
_ASIDE = 0.03
"""How far a node is put from its neighbours' centre, as a share of the map's size."""


def completed(points: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Put each node without coordinates near its neighbours that have some."""
    points = points.copy()
    size = len(points)
    node, neighbour = _both_ways(tail, head)
    placed = np.isfinite(points).all(axis=1)
    turn = _GOLDEN_ANGLE * np.arange(size)  # It keeps nodes with the same neighbours apart.
    aside = _ASIDE * np.ptp(points[placed], axis=0).max() * np.column_stack([np.cos(turn), np.sin(turn)])
    while (usable := ~placed[node] & placed[neighbour]).any():
        count = np.bincount(node[usable], minlength=size)
        sums = np.zeros_like(points)
        np.add.at(sums, node[usable], points[neighbour[usable]])
        ready = count > 0
        points[ready] = sums[ready] / count[ready, None] + aside[ready]
        placed |= ready
    points[~placed] = points[placed].min(axis=0) + aside[~placed]
    return points


def laid_out(size: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Positions whose distances follow hop counts: pivot scaling, then stress majorisation if it is small.

    The layouts of networkx take many seconds at a thousand nodes, or tangle road networks.
    """
    rng = np.random.default_rng(0)
    if size <= MOST_REFINED:
        hops = hops_between_all(size, tail, head)
        return _majorised(_scaled(hops[:, :: max(1, size // _PIVOTS)], rng), hops)
    return _scaled(_hops_from(rng.choice(size, _PIVOTS, replace=False), size, tail, head), rng)


def hops_between_all(size: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """The fewest links between each two nodes, in either direction. With no route, one more than the most.

    All searches advance together, with a bit for each. That takes less time than importing SciPy's.
    """
    itself = np.arange(size)
    node, neighbour = _both_ways(np.append(tail, itself), np.append(head, itself))
    neighbour = neighbour[np.argsort(node, kind="stable")]
    first_neighbour = np.searchsorted(np.sort(node), itself)
    whole_words = -(-size // 64) * 64
    reached = np.packbits(np.eye(size, whole_words, dtype=bool), axis=1).view(np.uint64)
    hops = np.zeros((size, size), np.uint16)
    while True:
        hops += np.unpackbits((~reached).view(np.uint8), axis=1, count=size)
        further = np.bitwise_or.reduceat(reached[neighbour], first_neighbour)
        if np.array_equal(further, reached):
            return hops.astype(np.float32)
        reached = further


def _hops_from(pivots: np.ndarray, size: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    links = csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
    hops: np.ndarray = shortest_path(links, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _both_ways(tail: np.ndarray, head: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate([tail, head]), np.concatenate([head, tail])


def _scaled(hops: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Classical scaling, from each node's hops to some pivots."""
    squares = hops.astype(float) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points: np.ndarray = vectors[:, :2] * np.sqrt(sizes[:2])
    points *= hops.max() / np.ptp(points, axis=0).max()
    return points + rng.normal(0, _JITTER_HOPS, points.shape)


def _majorised(points: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Move the points so that their distances come nearer to the hop counts, the short ones above all."""
    points = points.astype(np.float32)
    pull = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weight = pull**2
    total = weight.sum(axis=1, keepdims=True)
    settled = _SETTLED * hops.max()
    for _ in range(_MAJORISING_STEPS):
        before = points.copy()
        for first in range(0, len(points), _BLOCK_ROWS):
            rows = slice(first, first + _BLOCK_ROWS)
            push = pull[rows] / _distances(points[rows], points)
            apart = push.sum(axis=1, keepdims=True) * points[rows] - push @ points
            target = (weight[rows] @ points + apart) / total[rows]
            points[rows] += _NEW_POSITION_SHARE * (target - points[rows])
        if np.abs(points - before).mean() < settled:
            break
    return points.astype(float)


def _distances(some: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y = points.T.copy()
    squares = (some[:, :1] - x) ** 2 + (some[:, 1:] - y) ** 2
    distances: np.ndarray = np.sqrt(squares + _LEAST_SQUARE)
    return distances
