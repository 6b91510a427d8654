"""Solve a flow problem to a certified duality gap."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from driftline.errors import InputError
from driftline.methods._graph.arrays import Floats
from driftline.methods._graph.team import Team, default_threads
from driftline.methods.certificate import Status
from driftline.methods.network_flow import _cuda, _first_run, _route_method, _start
from driftline.methods.network_flow._driver import Driver
from driftline.methods.network_flow._engine import CpuEngine
from driftline.methods.network_flow._layout import Layout
from driftline.methods.network_flow._repair import Answer
from driftline.methods.network_flow._route_method import RouteMethod
from driftline.methods.network_flow.memory import check_memory, choose_device
from driftline.methods.network_flow.problem import Problem
from driftline.methods.network_flow.result import Result, State

_ENTRIES_A_THREAD = 50_000
"""With fewer flow variables than this to itself, a thread costs more than it saves."""


def solve(
    problem: Problem,
    *,
    gap: float = 1e-3,
    max_iterations: int = 100_000,
    device: str = "cpu",
    start: State | None = None,
    progress: Callable[[int, float], None] | None = None,
    checkpoint: Callable[[State], None] | None = None,
    checkpoint_seconds: float = 30.0,
    threads: int | None = None,
) -> Result:
    """Find a feasible flow, and prices that prove it within `gap` of the optimum.

    The method is the primal-dual hybrid gradient iteration of Zhang and Boyd (2025,
    arXiv:2501.17996, equation 6), with a step for each entry scaled to the iterate, and with a
    duality gap in place of their residual. Where few nodes send to each destination, as on roads,
    a method of multipliers on lists of routes runs first, and usually reaches the gap alone.

    Args:
        problem: The network and its demand.
        gap: The duality gap to reach. It has no unit: 1e-3 means that no allocation is better than
            this one would be with about 0.1% more traffic for every pair.
        max_iterations: Stop after this many, with the status `short`.
        device: "cpu", "cuda" or "auto". "cuda" always runs the primal-dual iteration. "auto" takes a
            GPU if there is one, the problem gains from it and it is large enough.
        start: An earlier result's `state`, or a checkpoint, on a network with the same links.
        progress: Called with the iteration and the gap at each look at the gap.
        checkpoint: Called with a `State` from which the solve can be resumed.
        checkpoint_seconds: The least time between checkpoints.
        threads: By default NUMBA_NUM_THREADS, or all cores. No bit of the result depends on it.

    Returns:
        A `Result` in the problem's units. Whatever its status, the flow is feasible and `bound` is at
        least the optimal utility; `verify` rechecks both.

    Raises:
        InputError: An argument is out of range, `start` is from another network, or the device is
            absent or has too little memory.

    Example:
        >>> from driftline.methods.network_flow import Network, Problem, solve
        >>> line = Network(tail=[0, 1], head=[1, 2], capacity=[9.0, 6.0], transit=[True] * 3)
        >>> result = solve(Problem(line, weight=[[1.0], [2.0], [0.0]], destinations=[2]), gap=1e-5)
        >>> result.traffic[:, 0].round(1).tolist()
        [2.0, 4.0, 0.0]
    """
    began = saved = time.perf_counter()
    _check(gap, max_iterations, threads)
    size = (problem.network.nodes, problem.network.edges, problem.destinations.size)
    chosen = choose_device(*size, device)
    check_memory(*size, chosen)
    if not problem.total_weight:
        return Result(*_zeros(problem), 0.0, 0.0, 0.0, 0, 0.0, np.zeros((1, 2)), Status.CERTIFIED, start, gap)

    layout = Layout(problem)
    start = _start.if_helpful(layout, start)
    # A state without routes is from the primal-dual iteration, which only that can go on from.
    by_routes = device != "cuda" and _route_method.suits(layout) and (start is None or bool(start.routes))
    if by_routes or chosen == "cpu":
        _first_run.prepare("routes" if by_routes else "primal-dual")
    history = []
    with Team(max(1, min(threads or default_threads(), layout.entries // _ENTRIES_A_THREAD))) as team:
        methods = _methods(layout, team, start, gap, chosen, by_routes)
        for method in methods:
            reached = method.advance(max_iterations)
            history.append((method.iterations, reached))
            if progress is not None:
                progress(method.iterations, reached)
            if reached <= gap or method.iterations >= max_iterations:
                break
            if checkpoint is not None and time.perf_counter() - saved >= checkpoint_seconds:
                checkpoint(method.state(finished=False))
                saved = time.perf_counter()
        answer = method.answer
        state = method.state(finished=True)
        iterations = method.iterations
        del method, methods  # Free the steps before the dense flow is written.
        assert answer is not None
        values = _in_users_units(problem, layout, answer)
    status = Status.CERTIFIED if answer.gap <= gap else Status.SHORT
    seconds = time.perf_counter() - began
    return Result(*values, answer.gap, iterations, seconds, np.array(history), status, state, gap)


def _check(gap: float, max_iterations: int, threads: int | None) -> None:
    if not 0 < gap < math.inf:
        raise InputError(f"gap is {gap}; give a positive number such as 1e-3")
    if max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations}; give at least 1")
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; give at least 1")


def _methods(
    layout: Layout, team: Team, state: State | None, gap: float, device: str, by_routes: bool
) -> Iterator[RouteMethod | Driver]:
    """The method that is to advance next, without end."""
    if by_routes:
        routes = RouteMethod(layout, team, state, gap)
        while not routes.stalled:
            yield routes
        first = routes.handover()
        del routes
    else:
        first = _start.begin(layout, team, state)
    engine = (_cuda.CudaEngine if device == "cuda" else CpuEngine)(layout, team, first.F, first.price)
    driver = Driver(layout, team, engine, first, gap)
    while True:
        yield driver


def _zeros(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Traffic, flow and prices of the problem's shapes."""
    edges = problem.network.edges
    return np.zeros(problem.weight.shape), np.zeros((edges, problem.destinations.size)), np.zeros(edges)


def _in_users_units(
    problem: Problem, layout: Layout, answer: Answer
) -> tuple[Floats, Floats, Floats, float, float]:
    """The traffic, flow, prices, utility and bound."""
    routing = answer.routing
    total = problem.total_weight
    flow = np.zeros((problem.network.edges, problem.destinations.size))
    routing.write(flow, layout.numbering.flow_unit)
    return (
        layout.traffic_outward(routing.traffic()),
        flow,
        layout.price_outward(routing.price, total),
        layout.utility_outward(answer.utility, total),
        layout.utility_outward(routing.bound, total),
    )
