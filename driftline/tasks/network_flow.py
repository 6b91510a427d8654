"""The task that solves windows of demand, each from the one before, and their verification."""

import math
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.engine.cluster import threads
from driftline.engine.task import checkpoint, log, task
from driftline.errors import InputError
from driftline.ingest.networks import indexed, node_positions, window_names
from driftline.methods._text import percent_up
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.storage.pieces import Piece
from driftline.storage.variables.network_flow import NETWORK
from driftline.tasks._network_checks import alpha_of as alpha_of
from driftline.tasks._network_checks import combined, consistency, have_no_route
from driftline.tasks._progress import GapLogger
from driftline.tasks.networks import stored_links, window_entries

if TYPE_CHECKING:
    from driftline.methods.network_flow import Network, Problem, State
    from driftline.methods.network_flow.series import Series, Solved

HISTORY_POINTS = 24
CHECKPOINT_SECONDS = 60.0

_DIMENSIONS = {variable.name: variable.dims.split() for variable in NETWORK.variables}
_STATE = "state_"

BLOCK_VALUES = 2**21
"""About how many values of the flow and the traffic are read for verification at a time."""
_WITNESS = ("flow", "traffic", "price")
_FIGURES = ("utility", "bound", "gap")
_TOTALS = ("load", "total_weight", "total_traffic", "demand_met")


@dataclass(frozen=True)
class Settings:
    """The options of the flow that a solve depends on. `device` may be "auto"."""

    alpha: float
    capped: bool
    gap: float
    max_iterations: int
    device: str


def _checkpoint_seconds() -> float:
    text = os.environ.get("DRIFTLINE_CHECKPOINT_SECONDS") or str(CHECKPOINT_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f"DRIFTLINE_CHECKPOINT_SECONDS is {text!r}; give a number of seconds, zero or more")
    return seconds


class _Chain:
    """The windows solved so far and the solver's latest state: all that a checkpoint holds."""

    def __init__(self, windows: list[str], settings: Settings) -> None:
        self.windows = windows
        self.settings = settings
        self.results: dict[str, np.ndarray] = {}
        self.done = 0
        self.state: State | None = None
        self.spent = 0, 0.0
        """The iterations and seconds that the current window took before this process resumed it."""
        self.interval = _checkpoint_seconds()
        self.saved = time.monotonic()
        self.progress = GapLogger()

    def resume(self) -> None:
        from driftline.methods.network_flow import State

        if (arrays := checkpoint().load()) is None:
            return
        self.done = int(arrays["done"])
        self.spent = int(arrays["spent"][0]), float(arrays["spent"][1])
        state = {name.removeprefix(_STATE): a for name, a in arrays.items() if name.startswith(_STATE)}
        self.state = State.from_arrays(state)
        for name in arrays.keys() & _DIMENSIONS.keys():
            self._room(name, arrays[name])[: self.done] = arrays[name]
        log.info("resuming from a checkpoint: %d windows and %d iterations done", self.done, self.spent[0])

    def _room(self, name: str, rows: np.ndarray) -> np.ndarray:
        if name not in self.results:
            self.results[name] = np.zeros((len(self.windows), *rows.shape[1:]), rows.dtype)
        return self.results[name]

    def _save(self, state: "State", spent: tuple[int, float]) -> None:
        arrays = {name: array[: self.done] for name, array in self.results.items()}
        arrays |= {_STATE + name: array for name, array in state.to_arrays().items()}
        checkpoint().save({**arrays, "done": self.done, "spent": np.array(spent, float)})
        self.saved = time.monotonic()

    def _log(self, iteration: int, gap: float) -> None:
        self.progress(self.spent[0] + iteration, gap, self._name())

    def _name(self) -> str:
        return f"window {self.windows[self.done]}: " if len(self.windows) > 1 else ""

    def solve_next(self, problem: "Problem") -> None:
        from driftline.methods.network_flow import solve
        from driftline.methods.network_flow.series import Solved

        began = time.monotonic()
        iterations, seconds = self.spent
        result = solve(
            problem,
            gap=self.settings.gap,
            max_iterations=max(1, self.settings.max_iterations - iterations),
            device=self.settings.device,
            threads=threads(),
            start=self.state,
            progress=self._log,
            checkpoint=lambda state: self._save(
                state, (iterations + state.iterations, seconds + time.monotonic() - began)
            ),
            checkpoint_seconds=self.interval,
        )
        self._add(problem.weight[None], np.array([problem.total_weight]), Solved.of(result))

    def solve_some(self, series: "Series") -> bool:
        """Let `series` go on until a checkpoint or a log line is due. False if it leaves the next window."""
        if self.state is None or self.spent[0]:
            return False
        due = min(self.saved + self.interval, self.progress.due)
        solved = series.solve_from(self.done, self.state, due - time.monotonic())
        if solved is None:
            return False
        self._log(solved.history[0][-1][0], solved.gap[0])
        rows = slice(self.done, self.done + len(solved.gap))
        self._add(series.windows.weight[rows], series.total_weight[rows], solved)
        return True

    def _add(self, weight: np.ndarray, total_weight: np.ndarray, solved: "Solved") -> None:
        count = len(weight)
        for name, rows in _record(weight, total_weight, solved, *self.spent).items():
            if len(self.windows) == 1:
                self.results[name] = rows  # No copy: one window may fill the memory.
            else:
                self._room(name, rows)[self.done : self.done + count] = rows
        self.done += count
        self.state = solved.state
        self.spent = 0, 0.0
        if self.state and self.done < len(self.windows) and time.monotonic() - self.saved >= self.interval:
            self._save(self.state, self.spent)


def _record(
    weight: np.ndarray, total_weight: np.ndarray, solved: "Solved", iterations: int, seconds: float
) -> dict[str, np.ndarray]:
    """The stored variables of some windows. `iterations` and `seconds` were spent before a resumption."""
    history = np.full((len(weight), HISTORY_POINTS, 2), np.nan)
    for row, kept in zip(history, solved.history, strict=True):
        if len(kept) > HISTORY_POINTS:
            row[:] = np.asarray(kept)[np.linspace(0, len(kept) - 1, HISTORY_POINTS).round().astype(int)]
        else:
            row[: len(kept)] = kept
    return {
        "weight": weight,
        "traffic": solved.traffic,
        "flow": solved.flow,
        "price": solved.price,
        "load": solved.flow.sum(axis=2),
        "utility": solved.utility,
        "bound": solved.bound,
        "gap": solved.gap,
        "total_weight": total_weight,
        "total_traffic": solved.traffic.sum(axis=(1, 2)),
        "demand_met": np.minimum(solved.traffic, weight).sum(axis=(1, 2)),
        "iterations": iterations + solved.iterations,
        "seconds": seconds + solved.seconds,
        "history_iteration": iterations + history[:, :, 0],
        "history_gap": history[:, :, 1],
    }


@task(stage="solve")
def solve_windows(
    network: Piece, demand: Piece, windows: np.ndarray, destinations: np.ndarray, settings: Settings
) -> xr.Dataset:
    """Of `demand`, only the entries of `windows` are read."""
    from driftline.methods.network_flow import Problem, check_memory, choose_device, series
    from driftline.methods.network_flow.certificate import Windows

    links = stored_links(network.open())
    graph = indexed(links)
    names = links["node"].values
    size = (graph.nodes, graph.edges, len(destinations))
    # Only the worker knows its GPU. One device serves the whole chain, and is the one that is stored.
    settings = replace(settings, device=choose_device(*size, settings.device))
    check_memory(*size, settings.device)
    entries, cuts = window_entries(demand.open(), windows)
    clock = {"timezone": entries.attrs["timezone"]}
    shown = window_names(xr.Dataset(coords={"window": windows}, attrs=clock))
    origin = entries["origin_index"].values
    amount = entries["demand"].values
    column = np.searchsorted(destinations, entries["destination_index"].values)

    def weight_of(window: int) -> np.ndarray:
        rows = slice(*cuts[window : window + 2])
        weight = np.zeros((graph.nodes, len(destinations)))
        weight[origin[rows], column[rows]] = amount[rows]
        return weight

    small = None
    if settings.device == "cpu" and series.suits(graph, len(destinations), len(windows)):
        weights = np.array([weight_of(window) for window in range(len(windows))])
        together = Windows.of_weights(graph, settings.alpha, destinations, weights, settings.capped)
        if together.served.any():
            small = series.Series(together, settings.gap, settings.max_iterations)

    chain = _Chain(shown, settings)
    chain.resume()
    while chain.done < len(windows):
        if small and chain.solve_some(small):
            continue
        weight = weight_of(chain.done)
        cap = weight if settings.capped else None
        chain.solve_next(Problem(graph, weight, alpha=settings.alpha, cap=cap, destinations=destinations))

    span = f"windows {shown[0]} to {shown[-1]}: " if len(windows) > 1 else ""
    iterations = chain.results["iterations"].sum()
    gap = chain.results["gap"].max()
    log.info("%sgap %.2e after %d iterations", span, gap, iterations)
    return (
        links.assign(
            {name: (_DIMENSIONS[name], chain.results[name]) for name in _DIMENSIONS if name in chain.results}
        )
        .assign(unreachable_weight=("window", entries["unreachable_weight"].values))
        .assign_coords(window=windows, origin=names, destination=names[destinations])
        .assign_attrs(clock)
        .assign_attrs(
            alpha=settings.alpha, capped=settings.capped, asked_gap=settings.gap, device=settings.device
        )
    )


@task(stage="solve")
def solve_network(
    network: Piece,
    demand: Piece,
    gap: float = 1e-3,
    alpha: float = 1.0,
    cap_at_demand: bool = False,
    max_iterations: int = 100_000,
) -> xr.Dataset:
    """Fair `traffic`, `flow` and `price` in every window of the demand, with the `gap` that each reached.

    The windows are solved in turn on the CPU. The flow `network-flow` also spreads and verifies them.

    Args:
        network: What `read_network` gave.
        demand: What `read_demand` or `match_trips` gave.
        gap: The duality gap to reach.
        alpha: How equal the shares are, from 0.1 to 4. 1 is proportional fairness.
        cap_at_demand: Give no pair more traffic than its demand.
        max_iterations: The most iterations for one window.

    Returns:
        The network's edges, with `traffic(window, origin, destination)` and `flow(window, edge, destination)`
        in the unit of the capacities, `price(window, edge)`, and the `gap` and `iterations` of each window.

    Example:
        >>> import pandas as pd
        >>> from driftline.tasks.networks import read_demand, read_network
        >>> network = read_network(pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "capacity": 10}))
        >>> demand = read_demand(network, pd.DataFrame({"origin": ["A"], "destination": "B", "demand": 4}))
        >>> traffic = solve_network(network, demand)["traffic"]
        >>> round(traffic.sel(origin="A", destination="B").item())
        10
    """
    plan = demand.open()
    settings = Settings(alpha, cap_at_demand, gap, max_iterations, "cpu")
    return solve_windows.function(
        network, demand, plan["window"].values, plan["column_node"].values, settings
    )


def verify(tree: xr.DataTree) -> list[Certificate]:
    """One certificate for all windows: a check passes only if it passes in each."""
    stored = tree["network"].to_dataset()
    try:
        graph = indexed(stored)
        certificate = _combined(stored, _by_window(stored, graph))
        routes = have_no_route(stored, graph, tree["network_unreachable"].to_dataset())
    except InputError as error:
        check = Check("the stored network and weights are valid", False, str(error))
        return [
            Certificate("duality gap", "The stored problem is malformed.", (check,), evidence=Evidence.PROVED)
        ]
    declared = certificate.declared
    if assumed := int(tree["network_map"]["assumed"].sum()):
        main = f"The capacity of {assumed:,} of the {graph.edges:,} edges is assumed, not measured."
        declared = (main, *declared)
    claim = certificate.claim
    lost = tree["network_unreachable"]
    if lost.sizes["pair"]:
        unreachable = float(lost["demand"].sum())
        share = unreachable / (unreachable + float(stored["total_weight"].sum()))
        claim += f" Pairs with no route, which hold {percent_up(share, 3)} of the demand, get nothing."
    return [replace(certificate.with_checks(routes, *consistency(tree)), claim=claim, declared=declared)]


def _by_window(stored: xr.Dataset, graph: "Network") -> Iterator[Certificate]:
    """Each window's certificate. The windows are read and checked a block at a time."""
    from driftline.methods.network_flow.certificate import ROUNDING, Windows, verify_each

    destinations = node_positions(stored, stored["destination"].values)
    if not np.array_equal(stored["origin"].values, stored["node"].values):
        raise InputError("the origins are not the nodes")
    asked = stored.attrs
    step = max(1, BLOCK_VALUES // ((graph.edges + graph.nodes) * len(destinations)))
    for first in range(0, stored.sizes["window"], step):
        names = ("weight", *_WITNESS, *_FIGURES, *_TOTALS)
        block = {name: _rows(stored.variables[name], first, step) for name in names}
        windows = Windows.of_weights(graph, asked["alpha"], destinations, block["weight"], asked["capped"])
        found = verify_each(
            windows,
            *(block[name] for name in _WITNESS),
            asked_gap=asked["asked_gap"],
            stored={name: block[name] for name in _FIGURES},
        )
        for certificate, error in zip(found, _error_of_totals(block, windows.total_weight()), strict=True):
            totals = Check.at_most("relative error of the stored loads and totals", error, ROUNDING)
            yield certificate.with_checks(totals)


def _rows(variable: xr.Variable, first: int, count: int) -> np.ndarray:
    """A variable that is read whole stays in memory, so that its digest need not read it again."""
    return np.asarray(variable if count >= len(variable) else variable[first : first + count], float)


def _error_of_totals(block: dict[str, np.ndarray], total_weight: np.ndarray) -> np.ndarray:
    """For each window, the largest relative error of a stored total."""
    recomputed = {
        "load": block["flow"].sum(axis=2),
        "total_weight": total_weight,
        "total_traffic": block["traffic"].sum(axis=(1, 2)),
        "demand_met": np.minimum(block["traffic"], block["weight"]).sum(axis=(1, 2)),
    }
    least = np.finfo(float).tiny
    errors = [np.abs(block[name] - ours) / np.maximum(ours, least) for name, ours in recomputed.items()]
    largest: np.ndarray = np.column_stack(errors).max(axis=1)
    return largest


def _combined(stored: xr.Dataset, certificates: Iterator[Certificate]) -> Certificate:
    """The certificate of the window with the widest gap, with the first failure of each check in any."""
    windows = window_names(stored)
    worst = combined(certificates, windows, int(np.argmax(stored["gap"].values)), "window", "the widest gap")
    if len(windows) == 1:
        return worst
    return replace(
        worst, claim=f"In each of {len(windows):,} windows, {worst.claim[:1].lower()}{worst.claim[1:]}"
    )
