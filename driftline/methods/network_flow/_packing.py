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
from driftline.methods._graph.team import inlined, inner

Array = Any
Lanes = Any
_AHEAD = 64
"""Blocks to prefetch ahead."""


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
        bounds = np.arange(0, (edges + 1) * blocks, blocks, dtype=np.uint32)
        column = np.empty((edges, blocks), np.uint32)
        column[:] = np.arange(0, width, LANES)
        return cls(
            bounds[:-1], bounds[1:].copy(), column.ravel(), F.reshape(-1, LANES), tau.reshape(-1, LANES)
        )


@inlined
def prefetch_ahead(table: Array, block: Any, direction: int = 1) -> None:
    prefetch(table, block, direction * _AHEAD * LANES)


@inlined
def in_turn(step: int, begin: int, end: int, direction: int) -> int:
    """The member of `begin:end` that is visited at this step."""
    return begin + step if direction > 0 else end - 1 - step


@inlined
def take(packed: Any, e: int, j: int, k: int, direction: int) -> tuple[Lanes, Lanes, int]:
    """The flow and steps of an edge from the column `j` on, if its next block `k` holds them, or else zeros.

    The third result is the edge's next block after that.
    """
    if packed.first[e] <= k < packed.last[e] and packed.column[np.uintp(k)] == j:
        prefetch_ahead(packed.F, k, direction)
        prefetch_ahead(packed.tau, k, direction)
        return load(packed.F, k, 0), load(packed.tau, k, 0), k + direction
    return spread(0), spread(0), k


@inlined
def put(packed: Any, j: int, place: int, direction: int, flow: Lanes, step: Lanes) -> int:
    """Write a block, and return the next place."""
    prefetch_ahead(packed.F, place, direction)
    prefetch_ahead(packed.tau, place, direction)
    packed.column[np.uintp(place)] = j
    store(packed.F, place, 0, flow)
    store(packed.tau, place, 0, step)
    return place + direction


@inlined
def close_row(packed: Any, e: int, start: int, place: int, direction: int) -> None:
    """Note that the edge's blocks were put from `start` up to, but not at, `place`."""
    packed.first[e] = start if direction > 0 else place + 1
    packed.last[e] = place if direction > 0 else start + 1


@inner
def unpack(first: int, last: int, graph: Any, packed: Any, blocks: int, direction: int) -> None:
    """Wake every block of the edges that leave the nodes `first:last`. Those that slept have no steps yet."""
    begin = graph.first_out[first]
    end = graph.first_out[last]
    place = in_turn(0, begin * blocks, end * blocks, direction)
    for row in range(end - begin):
        e = in_turn(row, begin, end, direction)
        k = in_turn(0, packed.first[e], packed.last[e], direction)
        start = place
        for block in range(blocks):
            j = LANES * in_turn(block, 0, blocks, direction)
            flow, step, k = take(packed, e, j, k, direction)
            place = put(packed, j, place, direction, flow, step)
        close_row(packed, e, start, place, direction)
