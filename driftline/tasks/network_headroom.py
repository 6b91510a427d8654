"""The tasks that find the least peak utilisation of each window, intact and after each failure."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from driftline.engine.task import task
from driftline.ingest import networks
from driftline.ingest.options import ReadOptions
from driftline.ingest.sources import Source
from driftline.storage.pieces import Piece
from driftline.storage.schema import Group
from driftline.storage.variables.network_headroom import FAILURE_WITNESS, HEADROOM
from driftline.tasks._headroom_checks import verify as verify
from driftline.tasks._headroom_tables import routing_weights
from driftline.tasks._progress import GapLogger
from driftline.tasks.networks import stored_links, window_entries

if TYPE_CHECKING:
    from driftline.methods.headroom import Problem

_MEASURES = ("free_flow_time", "length", "routing_weight")
"""What routes may be short in, in order of preference. Failing these, it is the number of links."""
_ENTRIES = {"changes": ("change_column", "change_edge", "change_share"), "prices": ("priced_edge", "price")}
"""The lists of a failure's witness, by the variable that counts their entries."""


@dataclass(frozen=True)
class Accuracy:
    gap: float
    max_iterations: int


class Chain(NamedTuple):
    """Consecutive windows of a demand on a network. Of `demand`, only their entries are read."""

    network: Piece
    demand: Piece
    windows: np.ndarray
    destinations: np.ndarray


def _short_by(links: xr.Dataset) -> str:
    """The first of `_MEASURES` that every link has, or "links"."""
    for name in _MEASURES:
        values = links[name].values if name in links else np.zeros(1)
        if (np.isfinite(values) & (values >= 0)).all() and values.any():
            return name
    return "links"


@cache
def _load_kernels(for_failures: bool) -> None:
    """Solve a tiny problem, so that the time to compile or load the kernels is not counted as solving."""
    from driftline.methods import headroom

    network = headroom.Network(
        np.array([0, 0, 1]), np.array([2, 1, 2]), np.arange(1.0, 4.0), np.ones(3, bool)
    )
    problem = headroom.Problem(network, [[1.0], [0.0], [0.0]], [2])
    headroom.solve(problem)
    if for_failures:
        headroom.solve_failures(problem, headroom.plan_standby(problem), [[0]])


def _problems(chain: Chain, links: xr.Dataset) -> Iterator["Problem"]:
    from driftline.methods.headroom import Problem

    graph = networks.indexed(links)
    measure = _short_by(links)
    length = links[measure].values if measure in links else None
    entries, cuts = window_entries(chain.demand.open(), chain.windows)
    origin = entries["origin_index"].values
    column = np.searchsorted(chain.destinations, entries["destination_index"].values)
    amount = entries["demand"].values
    for rows in map(slice, cuts, cuts[1:]):
        demand = np.zeros((graph.nodes, len(chain.destinations)))
        demand[origin[rows], column[rows]] = amount[rows]
        yield Problem(graph, demand, chain.destinations, length)


def _declared(group: Group, values: dict[str, Any]) -> dict[str, tuple[list[str], np.ndarray]]:
    """The values as variables, with the dimensions that the group declares for them."""
    dimensions = {variable.name: variable.dims.split() for variable in group.variables}
    return {name: (dimensions[name], np.asarray(value)) for name, value in values.items()}


@task(stage="ingest")
def list_failures(network: Piece, kind: str) -> xr.Dataset:
    return networks.each_failure(network.load(), kind)


@task(stage="ingest")
def read_failures(network: Piece, failures: Source, options: ReadOptions) -> xr.Dataset:
    return networks.read_failures(failures.path, network.load(), options)


@task(stage="solve")
def solve_headroom(chain: Chain, accuracy: Accuracy) -> xr.Dataset:
    from driftline.methods.headroom import ecmp_load, solve

    links = stored_links(chain.network.open())
    weight = routing_weights(links)
    _load_kernels(for_failures=False)
    progress = GapLogger()
    found = defaultdict(list)
    for problem in _problems(chain, links):
        result = solve(problem, gap=accuracy.gap, max_iterations=accuracy.max_iterations, progress=progress)
        for name in ("flow", "price", "utilisation", "bound", "gap", "iterations", "seconds"):
            found[name].append(getattr(result, name))
        found["demand"].append(problem.demand)
        found["total_demand"].append(problem.total_demand)
        found["load"].append(result.flow.sum(axis=1))
        if weight is not None:
            load = ecmp_load(problem, weight)
            found["ecmp_load"].append(load)
            found["ecmp_utilisation"].append((load / problem.network.capacity).max())
    names = links["node"].values
    return (
        links.assign(_declared(HEADROOM, found))
        .assign_coords(window=chain.windows, origin=names, destination=names[chain.destinations])
        .assign_attrs(
            asked_gap=accuracy.gap, short_by=_short_by(links), timezone=chain.demand.open().attrs["timezone"]
        )
    )


@task(stage="solve")
def plan_standby(chain: Chain, accuracy: Accuracy) -> xr.Dataset:
    from driftline.methods import headroom

    problems = list(_problems(chain, stored_links(chain.network.open())))
    _load_kernels(for_failures=True)
    began = time.perf_counter()
    plans = [
        headroom.plan_standby(problem, gap=accuracy.gap, max_iterations=accuracy.max_iterations)
        for problem in problems
    ]
    return xr.Dataset(
        {
            "next_edge": (("window", "column", "node"), np.array([plan.next_edge for plan in plans])),
            "price": (("window", "edge"), np.array([plan.price for plan in plans])),
        },
        {"window": chain.windows},
        {"seconds": time.perf_counter() - began},
    )


@task(stage="solve")
def solve_failures(
    chain: Chain, standby: Piece, failures: list[np.ndarray], accuracy: Accuracy
) -> xr.Dataset:
    """The part of `failure_witness` that these failures have in the chain's windows."""
    from driftline.methods import headroom

    links = stored_links(chain.network.open())
    weight = routing_weights(links)
    plans = standby.load()
    _load_kernels(for_failures=True)
    outcomes = []
    ecmp = []
    seconds = 0.0
    for problem, next_edge, price in zip(
        _problems(chain, links), plans["next_edge"].values, plans["price"].values, strict=True
    ):
        began = time.perf_counter()
        outcomes += headroom.solve_failures(
            problem,
            headroom.Standby(next_edge, price),
            failures,
            gap=accuracy.gap,
            max_iterations=accuracy.max_iterations,
        )
        seconds += time.perf_counter() - began
        if weight is not None:
            loads = (headroom.ecmp_load(problem, weight, edges) for edges in failures)
            ecmp += [(load / problem.network.capacity).max() for load in loads]

    by_case = {name: [getattr(case, name) for case in outcomes] for name in ("utilisation", "bound", "lost")}
    if ecmp:
        by_case["ecmp_utilisation"] = ecmp
    entries: dict[str, np.ndarray] = {}
    for count, names in _ENTRIES.items():
        by_case[count] = [getattr(case, names[0]).size for case in outcomes]
        entries |= {name: np.concatenate([getattr(case, name) for case in outcomes]) for name in names}
    tables = {name: np.reshape(values, (-1, len(failures))) for name, values in by_case.items()}
    return xr.Dataset(_declared(FAILURE_WITNESS, tables | entries), attrs={"seconds": seconds})


@task(stage="solve")
def merge_failures(failures: Piece, standby: list[Piece], parts: list[list[Piece]]) -> xr.Dataset:
    """The group `failure_witness`. `parts` has a row for each chain, and in it a piece for some failures."""
    plans = [piece.load() for piece in standby]
    solved = [[piece.load() for piece in row] for row in parts]
    tables = [str(name) for name, values in solved[0][0].items() if values.ndim == 2]
    merged = {name: np.block([[part[name].values for part in row] for row in solved]) for name in tables}
    for count, names in _ENTRIES.items():
        for name in names:
            merged[name] = np.concatenate([_by_window(row, count, name) for row in solved])
    merged["next_edge"] = np.concatenate([plan["next_edge"].values for plan in plans])
    seconds = sum(part.attrs["seconds"] for row in (plans, *solved) for part in row)
    return (
        failures.load()
        .assign(_declared(FAILURE_WITNESS, merged))
        .assign_coords(window=np.concatenate([plan["window"].values for plan in plans]))
        .assign_attrs(seconds=seconds)
    )


def _by_window(row: list[xr.Dataset], count: str, name: str) -> np.ndarray:
    """The entries of one chain's pieces, put window by window."""
    split = [np.split(part[name].values, np.cumsum(part[count].values.sum(axis=1))[:-1]) for part in row]
    return np.concatenate([entries for window in zip(*split, strict=True) for entries in window])
