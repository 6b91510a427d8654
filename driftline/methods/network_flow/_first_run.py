"""Compile a solve's kernels side by side, the first time that they are needed.

numba compiles on one thread of a process. So while this process compiles the repair's kernels, a second
one compiles the method's and leaves them in numba's cache on disk. Each does so by running its kernels
on a network of two nodes. If the second process fails, this one compiles the rest when it gets there.
"""

import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from driftline.methods._graph.lanes import LANES
from driftline.methods._graph.team import Team, default_threads
from driftline.methods._jit import before_compiling
from driftline.methods.network_flow._engine import CpuEngine
from driftline.methods.network_flow._layout import Layout, aligned_zeros
from driftline.methods.network_flow._packing import Packed, unpack
from driftline.methods.network_flow._repair import Given, Routing
from driftline.methods.network_flow._route_method import RouteMethod
from driftline.methods.network_flow.problem import Network, Problem

_LONGEST_WAIT = 120
"""Seconds."""
_HELPER = f"""
import gc, os, sys
gc.disable()
sys.path[:] = sys.argv[2:]
import {__name__} as own
own.run_method(sys.argv[1])
os._exit(0)
"""
"""The second process collects no garbage and ends without tidying up, which would take a second."""


@cache
def prepare(method: str) -> None:
    """Load or compile the kernels for the `method` "routes" or "primal-dual", once in a process."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start_helper(kernel: Any) -> None:
        if kernel.stats.cache_path is None or default_threads() == 1 or getattr(sys, "frozen", False):
            return
        command = [sys.executable, "-c", _HELPER, method, *map(str, sys.path)]
        quiet = subprocess.DEVNULL
        with suppress(OSError):
            helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        with before_compiling(start_helper):
            _run_repair()
            if method != "routes":
                _run_unpack()
        for helper in helpers:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_LONGEST_WAIT)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def run_method(method: str) -> None:
    """What the second process does."""
    layout = _two_nodes()
    if method == "routes":
        routes = RouteMethod(layout, Team(1), None, target=-np.inf)
        routes.advance(limit=1000)
        routes.state(finished=True)
    else:
        CpuEngine(layout, Team(1), None, np.ones(1)).measure(np.ones(1))


def _run_repair() -> None:
    layout = _two_nodes()
    F = aligned_zeros((1, layout.width))
    routing = Routing(layout, Team(1), np.ones(1), Given(F))
    routing.fit()
    routing.add_to(F, 1.0)
    routing.write(np.zeros((1, 1)), 1.0)


def _run_unpack() -> None:
    unpack(Packed.whole(np.zeros((1, LANES), np.float32), np.zeros((1, LANES), np.uint16)), 0, 1, 1, 1)


def _two_nodes() -> Layout:
    network = Network(np.array([0]), np.array([1]), np.ones(1), np.ones(2, dtype=bool))
    return Layout(Problem(network, [[1.0], [0.0]], destinations=[1]))
