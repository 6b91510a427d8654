"""The iteration on a GPU: launches of `kernels.cu` through CuPy.

CuPy is imported only when a GPU is asked for. A CUDA context made before a Dask-CUDA cluster starts
would leave all its workers on one device.
"""

import re
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from driftline.errors import InputError
from driftline.methods._graph.adjacency import Graph
from driftline.methods._graph.arrays import Floats
from driftline.methods._graph.lanes import LANES
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _steps
from driftline.methods.network_flow._layout import Layout

OPTIONS = ("--std=c++17",)
"""CuPy adds `-ftz=true` itself, and NVRTC before 12.9 refuses an option that is given twice."""
WARP = 32
BLOCK = 256
"""The most threads in a block; a power of two."""
_SLICES = 32
"""Runs of nodes whose sums are taken side by side."""
_SWEEPERS = 16
"""Warps that share the nodes of one group of columns while its cheapest routes are found."""


def source() -> str:
    """The kernels, after the constants that they share with the CPU."""
    text = resources.files(__package__).joinpath("kernels.cu").read_text("utf-8")
    constants = {**vars(_steps), "LANES": LANES, "WARP": WARP, "BLOCK": BLOCK}
    lines = []
    for name in sorted(constants.keys() & re.findall(r"\b[A-Z_]+\b", text)):
        value = constants[name]
        kind, suffix = ("float", "f") if isinstance(value, float) else ("int", "")
        lines.append(f"constexpr {kind} {name} = {value!r}{suffix};")
    return "\n".join([*lines, text])


def _cupy() -> Any:
    try:
        import cupy
    except ImportError:
        raise InputError("CuPy is not installed; install driftline[gpu] or use --device cpu") from None
    return cupy


def free_memory() -> int:
    """The bytes that the current device can still give. Raises InputError if there is no device."""
    cupy = _cupy()
    try:
        free = cupy.cuda.runtime.memGetInfo()[0]
    except RuntimeError as error:
        raise InputError(f"no CUDA device can be used ({error}); use --device cpu") from None
    return int(free + cupy.get_default_memory_pool().free_bytes())


class CudaEngine:
    """An `_engine.Engine` whose iterate stays on the device. Launches queue up between looks at the gap."""

    def __init__(self, layout: Layout, team: Team, F: Floats | None, price: Floats) -> None:
        self._xp = cupy = _cupy()
        module = cupy.RawModule(code=source(), options=OPTIONS)
        self._kernel = cache(module.get_function)
        self.it = layout.allocate(F, price, cupy.zeros, cupy.asarray)
        self._fresh = True
        graph = layout.graph
        self._nodes = graph.transit.size
        self._edges = price.size
        self._graph = Graph(*map(cupy.asarray, graph._replace(capacity=graph.capacity.astype(np.float32))))
        self._ends = cupy.asarray(
            np.pad(layout.pairs.ends, (0, layout.width - layout.columns.size), constant_values=-1)
        )
        self._width = np.int32(layout.width)
        self._groups = -(-layout.width // WARP)
        self._alpha = np.float32(layout.pairs.alpha)
        self._capped = np.int32(layout.pairs.cap.size > 0)
        # Narrow rows get one warp; each thread of a wider block still has several columns to itself.
        self._threads = min(BLOCK, max(WARP, 1 << (layout.width // 8).bit_length()))

    def _by_row(self, name: str, rows: int, *arguments: Any) -> None:
        """Launch one block for each row of an edge or node table."""
        self._kernel(name)((rows,), (self._threads,), (self._width, *arguments))

    def iterate(self, count: int, tolerance: float) -> Floats:
        g = self._graph
        it = self.it
        for rho, lead in np.array(_steps.relaxations(count, self._fresh), np.float32):
            self._by_row(
                "update_edges", self._edges,
                g.tail, g.head, g.capacity, it.F, it.tau, it.Y, it.price, rho, np.float32(tolerance),
            )  # fmt: skip
            self._by_row(
                "update_nodes", self._nodes,
                g.first_out, g.first_in, g.entering, it.F, it.Y, it.sigma, it.net, it.weight, it.cap,
                self._capped, self._alpha, rho, lead,
            )  # fmt: skip
        self._fresh = False
        return it.price.get().astype(np.float64)

    def upload(self, array: Floats) -> Any:
        return self._xp.asarray(array)

    def flow(self) -> Any:
        return self.it.F

    def _sweep(self, name: str, toll: Any, D: Any, *arguments: Any) -> None:
        """Fill `D` with the route costs, one block for each WARP columns."""
        g = self._graph
        stamps = self._xp.zeros((self._groups, self._nodes), np.int32)
        self._kernel(name)(
            (self._groups,), (WARP * _SWEEPERS,),
            (self._width, np.int32(self._nodes), g.first_out, g.head, g.transit, toll, self._ends, D, stamps,
             *arguments),
        )  # fmt: skip

    def exact_costs(self, price: Floats) -> Any:
        D = self._xp.zeros((self._nodes, int(self._width)), np.float64)
        self._sweep("shortest_exactly", self._xp.asarray(price), D)
        return D

    def measure(self, toll: Floats, slack: float = 0.0) -> Floats:
        g = self._graph
        it = self.it
        nodes = np.int32(self._nodes)
        it.toll.set(toll.astype(np.float32))
        sums = self._xp.zeros((_SLICES, _steps.SUMS, int(self._width)), np.float32)
        self._sweep("shortest", it.toll, it.D, np.float32(slack))
        self._kernel("measure")(
            (self._groups * _SLICES,), (WARP,),
            (self._width, nodes, np.int32(_SLICES), g.first_out, it.toll, it.F, it.Y, it.D, it.net,
             it.weight, it.cap, self._capped, self._alpha, sums),
        )  # fmt: skip
        return sums.get().sum(axis=0, dtype=np.float64)

    def refresh(self, column: Floats, blend: bool) -> None:
        g = self._graph
        it = self.it
        rows = self._xp.asarray(column)
        flag = np.int32(blend)
        self._by_row(
            "refresh_nodes", self._nodes,
            it.Y, it.D, it.sigma, it.weight, it.cap, self._capped, self._alpha, rows,
        )  # fmt: skip
        self._by_row(
            "refresh_edges", self._edges,
            g.tail, g.head, g.capacity, g.transit, it.toll, it.F, it.tau, it.Y, it.D, it.sigma, rows, flag,
        )  # fmt: skip
        self._by_row(
            "refresh_duals", self._nodes,
            g.first_out, g.first_in, g.entering, it.tau, it.D, it.sigma,
        )  # fmt: skip
