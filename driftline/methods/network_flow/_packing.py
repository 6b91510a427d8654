"""How the CPU holds the flow while it iterates: only the blocks that are awake, one after another.

A block is LANES columns of one edge. It sleeps while it has neither flow nor steps, which is so for much
of the table, since an edge leads away from about half of the destinations. Packing is in place: the
edges of a part keep to the memory that their rows have in the whole table.

A part's blocks lie against one end of that memory. Packing them anew starts from the other end, so
nothing is overwritten before it is read, however many blocks wake. The `direction` of a pass, 1 or -1,
therefore alternates. With all blocks awake the table is whole, and either direction will do.
"""

from typing import Any, NamedTuple

import numpy as np

from driftline.methods._graph.arrays import Floats, Integers
from driftline.methods._graph.lanes import LANES, load, prefetch, spread, store
from driftline.methods._graph.team import inlined, outer

Array = Any
Lanes = Any
AHEAD = 64 * LANES
"""Entries to prefetch ahead."""


class Packed(NamedTuple):
    """Edge `e` has the blocks `first[e]:last[e]`."""

    first: Integers
    last: Integers
    column: Integers
    """The first column of each block."""
    F: Floats
    """The iterate's `F` as `[block, lane]`; `tau` likewise."""
    tau: Integers

    @classmethod
    def whole(cls, F: Floats, tau: Integers) -> "Packed":
        """These tables, with every block awake."""
        edges, width = F.shape
        blocks = width // LANES
        bounds = np.arange(0, (edges + 1) * blocks, blocks)
        column = np.empty((edges, blocks), np.uint32)
        column[:] = np.arange(0, width, LANES)
        return cls(
            bounds[:-1], bounds[1:].copy(), column.ravel(), F.reshape(-1, LANES), tau.reshape(-1, LANES)
        )

    def is_whole(self) -> bool:
        return bool(np.add.reduce(self.last - self.first) == self.column.size)


@inlined
def along(begin: Any, end: int, direction: int) -> tuple[int, int]:
    """The start and the stop of a `range` over `begin:end` in this direction."""
    return (begin, end) if direction > 0 else (end - 1, begin - 1)


@inlined
def take(packed: Any, j: int, k: int, stop: int, direction: int) -> tuple[Lanes, Lanes, int]:
    """An edge's flow and steps from the column `j` on, if its next block `k` holds them, or else zeros.

    The third result is the edge's next block after that. Its blocks end at `stop`.
    """
    if k == stop or packed.column[np.uintp(k)] != j:
        return spread(0), spread(0), k
    prefetch(packed.F, k, direction * AHEAD)
    prefetch(packed.tau, k, direction * AHEAD)
    return load(packed.F, k, 0), load(packed.tau, k, 0), k + direction


@inlined
def put(packed: Any, j: int, place: int, direction: int, flow: Lanes, step: Lanes) -> int:
    """Write a block, and return the next place."""
    prefetch(packed.F, place, direction * AHEAD)
    prefetch(packed.tau, place, direction * AHEAD)
    packed.column[np.uintp(place)] = j
    store(packed.F, place, 0, flow)
    store(packed.tau, place, 0, step)
    return place + direction


@outer
def unpack(packed: Any, begin: int, end: int, blocks: int, direction: int) -> None:
    """Give the edges `begin:end` of one part all their `blocks`. Those that slept hold zeros."""
    first_edge, edge_stop = along(begin, end, direction)
    first_block, block_stop = along(np.int64(0), blocks, direction)
    for e in range(first_edge, edge_stop, direction):
        k, stop = along(packed.first[e], packed.last[e], direction)
        for block in range(first_block, block_stop, direction):
            flow, step, k = take(packed, LANES * block, k, stop, direction)
            put(packed, LANES * block, e * blocks + block, direction, flow, step)
        packed.first[e] = e * blocks
        packed.last[e] = (e + 1) * blocks
