"""Threads for one solve.

numba's own thread pools are process-wide: one aborts after a fork, another when two threads call it.
These are plain threads that run kernels without the GIL and end with the solve. Work is cut into
parts that do not depend on the number of threads, so neither does any bit of the result.
"""

import sys
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from driftline.methods._jit import kernel

T = TypeVar("T")

# `_nrt=False` is a private option of numba, and no public one turns reference counting off. With the
# counting, threads contend for the counts of the arrays that they share. pyproject.toml bounds numba's
# version for this option and for the atomics below, and tests/methods/graph/test_team.py guards both.
outer = kernel(_nrt=False)
"""For kernels that Python calls, and that neither make nor return an array."""
inner = kernel(no_cpython_wrapper=True, cache=False, _nrt=False)
"""For kernels that make no array and that only other kernels call. Their code is cached in the caller's."""
inlined = kernel(no_cpython_wrapper=True, cache=False, _nrt=False, forceinline=True)
"""As `inner`, for small kernels in the hottest loops."""
allocating = kernel(no_cpython_wrapper=True, cache=False)
"""As `inner`, for kernels that make arrays."""

MOST_PARTS = 256
_SAMPLE_SECONDS = 0.03
"""How long the team works before it judges whether it gets more than one core."""
_RUNS_ALONE = 18
"""How many kernels the caller then runs alone, if it does not."""
# Places in `tickets`, on separate cache lines.
_THREADS = 0
_CLAIMED = 16
_FINISHED = 32
_TAKEN = 48
_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


def default_threads() -> int:
    """NUMBA_NUM_THREADS if it is set, otherwise the cores that this process may use."""
    return int(numba.config.NUMBA_NUM_THREADS)


def pinned(called: Any) -> Any:
    """A kernel that has been called, for further calls with arguments of the same types and no others.

    numba takes longer to tell the types of thirty arrays than a small network takes for an iteration.
    """
    signatures = list(called.overloads)
    return called.get_overload(signatures[0]) if len(signatures) == 1 else called


class Team:
    """The calling thread and `threads - 1` others.

    On a busy machine, threads that meet after every pass mostly wait for whichever has no core. So when
    the team gets hardly more than one core between them, the caller runs the next kernels alone.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._others = threads - 1
        self._pool = ThreadPoolExecutor(self._others, "network") if self._others else None
        self._alone = 0
        self._wall = self._cpu = 0.0

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def run(self, work: Callable[..., None], *arguments: Any) -> None:
        """Call `work(tickets, *arguments)` on every thread. They share it out by `claim` or `take`."""
        tickets = np.zeros(_TAKEN + MOST_PARTS, np.int64)
        tickets[_THREADS] = self.threads
        if self._pool is None or self._alone:
            self._alone = max(self._alone - 1, 0)
            work(tickets, *arguments)
            return
        wall = time.perf_counter()
        cpu = time.process_time()
        self._everywhere(work, tickets, *arguments)
        self._wall += time.perf_counter() - wall
        self._cpu += time.process_time() - cpu
        if self._wall >= _SAMPLE_SECONDS:
            self._alone = _RUNS_ALONE if self._cpu < 1.1 * self._wall else 0
            self._wall = self._cpu = 0.0

    def map(self, work: Callable[[int], T], items: range) -> list[T]:
        """`[work(item) for item in items]`, with each item taken by whichever thread is free."""
        if self._pool is None or len(items) == 1:
            return [work(item) for item in items]
        results: dict[int, T] = {}
        waiting = deque(items)

        def drain() -> None:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                results[item] = work(item)

        self._everywhere(drain)
        return [results[item] for item in items]

    def _everywhere(self, work: Callable[..., None], *arguments: Any) -> None:
        others = [self._pool.submit(work, *arguments) for _ in range(self._others)] if self._pool else []
        work(*arguments)
        for other in others:
            if not other.cancel():
                other.result()


# numba offers no atomic operation on the CPU. These are written with its public extension API.


def _counter(context: Any, builder: Any, kind: Any, value: Any, index: int) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, value).data, [ir.IntType(64)(index)])


@intrinsic
def claim(typing: Any, tickets: Any) -> Any:
    """The next of the numbers 0, 1, 2, ... that no thread has had."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, tickets, values[0], _CLAIMED)
        return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "monotonic")

    return types.int64(tickets), generate


@intrinsic
def _raise_to(typing: Any, tickets: Any, index: Any, value: Any) -> Any:
    """Atomically raise `tickets[index]` to `value`, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = builder.gep(_counter(context, builder, tickets, values[0], 0), [values[1]])
        return builder.atomic_rmw("max", cell, values[2], "monotonic")

    return types.int64(tickets, types.int64, types.int64), generate


@inner
def take(tickets: Any, thread: int, phase: int, step: int, parts: int) -> int:
    """The part that `thread` tries at this step of a phase, or -1 if another thread has taken it.

    Threads work toward each other in pairs from fixed starts. So a part mostly stays in one core's
    cache from phase to phase, yet a thread that is late or descheduled holds up at most one part.
    """
    backward = thread % 2
    start = (thread + backward) * parts // tickets[_THREADS]
    part = (start - 1 - step if backward else start + step) % parts
    return part if _raise_to(tickets, _TAKEN + part, phase + 1) <= phase else -1


@intrinsic
def finish(typing: Any, tickets: Any, count: Any) -> Any:
    """Count parts as finished, and publish what they wrote."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        counter = _counter(context, builder, tickets, values[0], _FINISHED)
        builder.atomic_rmw("add", counter, values[1], "acq_rel")

    return types.none(tickets, types.int64), generate


@intrinsic
def wait_for(typing: Any, tickets: Any, count: Any) -> Any:
    """Give way to other threads until `count` parts are finished."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        counter = _counter(context, builder, tickets, values[0], _FINISHED)
        give_way = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), _YIELD)
        test, idle, ready = (builder.append_basic_block(name) for name in ("test", "idle", "ready"))
        builder.branch(test)
        with builder.goto_block(test):
            finished = builder.load_atomic(counter, "acquire", 8, typ=ir.IntType(64))
            builder.cbranch(builder.icmp_signed("<", finished, values[1]), idle, ready)
        with builder.goto_block(idle):
            builder.call(give_way, [])
            builder.branch(test)
        builder.position_at_end(ready)

    return types.none(tickets, types.int64), generate
