"""The solver against Clarabel, closed forms and its own promises."""

import copy
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from driftline.errors import InputError
from driftline.methods.certificate import Status
from driftline.methods.network_flow import (
    Network,
    Problem,
    State,
    _driver,
    _repair,
    _steps,
    awkward_instance,
    check_memory,
    memory_needed,
    paper_instance,
    perturbed,
    solve,
)
from tests.methods.network_flow.cases import assert_certified, certificate, messy


def clarabel_optimum(problem):
    import cvxpy as cp

    network, served = problem.network, problem.served
    flow = cp.Variable((network.edges, problem.destinations.size), nonneg=True)
    leaving, entering = network.incidence
    net = (leaving - entering) @ flow
    is_destination = np.arange(network.nodes)[:, None] == problem.destinations
    forbidden = ~network.transit[network.head, None] & ~is_destination[network.head]
    constraints = [
        cp.sum(flow, axis=1) <= network.capacity,
        cp.multiply(~served & ~is_destination, net) == 0,
        cp.multiply(forbidden, flow) == 0,
    ]
    if problem.cap is not None:
        constraints.append(net[served] <= problem.cap[served])
    power = 1 - problem.alpha
    each = cp.power(net[served], power) / power if power else cp.log(net[served])
    model = cp.Problem(cp.Maximize(problem.weight[served] @ each), constraints)
    model.solve(solver="CLARABEL")
    assert model.status == "optimal"
    return model.value, net.value[served]


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("alpha", [0.25, 0.5, 1, 2])
@pytest.mark.parametrize("seed", [0, 1])
def test_agrees_with_clarabel(seed, alpha, capped):
    problem = messy(seed, alpha, capped)
    optimum, traffic = clarabel_optimum(problem)
    result = solve(problem, gap=1e-5)
    assert_certified(problem, result, 1e-5)
    assert result.utility - 1e-6 * abs(optimum) <= optimum <= result.bound + 1e-6 * abs(optimum)
    assert np.abs(result.traffic[problem.served] - traffic).max() <= 0.01 * traffic.max()


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 4])
def test_one_bottleneck_is_shared_as_the_closed_form_says(alpha):
    network = Network([0, 1, 2, 2], [2, 2, 3, 3], [100.0, 100.0, 4.0, 6.0], [True] * 4)
    weight = np.array([1.0, 1.2, 0.0, 0.0])
    result = solve(Problem(network, weight[:, None], alpha, destinations=[3]), gap=1e-6)
    shares = weight ** (1 / alpha) / (weight ** (1 / alpha)).sum()
    np.testing.assert_allclose(result.traffic[:, 0], 10 * shares, rtol=1e-2)
    np.testing.assert_allclose(result.price[2:], (10 * shares[0]) ** -alpha, rtol=1e-2)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 2, 4])
def test_every_messy_problem_is_certified(alpha):
    for seed in range(30):
        problem = messy(seed, alpha, seed % 3 == 0, nodes=6 + seed, columns=1 + seed // 2, decades=seed % 7)
        assert_certified(problem, solve(problem))


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 1, 2])
@pytest.mark.parametrize(("flow_unit", "weight_unit"), [(1e6, 1), (1, 1e6), (1e-6, 1e-6)])
def test_units_change_nothing_else(alpha, capped, flow_unit, weight_unit):
    problem = messy(3, alpha, capped)
    old = problem.network
    network = Network(old.tail, old.head, old.capacity * flow_unit, old.transit)
    cap = problem.cap * flow_unit if capped else None
    scaled = Problem(network, problem.weight * weight_unit, alpha, cap, problem.destinations)
    one, other = solve(problem), solve(scaled)
    assert_certified(scaled, other)
    assert other.iterations == one.iterations
    assert other.gap == pytest.approx(one.gap, abs=1e-6)
    np.testing.assert_allclose(other.traffic / flow_unit, one.traffic, rtol=1e-4)
    prices = other.price * flow_unit**alpha / weight_unit
    np.testing.assert_allclose(prices, one.price, atol=1e-4 * one.price.max())


@pytest.mark.parametrize(
    ("shape", "nodes", "capacity_decades", "weight_decades"),
    [
        ("path", 120, 1, 1),
        ("ring", 60, 1, 1),
        ("star", 80, 6, 6),
        ("grid", 64, 6, 6),
        ("geometric", 50, 6, 1),
        ("geometric", 50, 1, 6),
    ],
)
def test_awkward_graphs_reach_a_tight_gap(shape, nodes, capacity_decades, weight_decades):
    problem = awkward_instance(shape, nodes, capacity_decades, weight_decades)
    assert_certified(problem, solve(problem, gap=1e-4, max_iterations=5000), 1e-4)


def test_pairs_left_out_are_reported_and_get_nothing():
    # 0 -> 1 -> 2, where node 1 is closed to through traffic.
    problem = Problem(Network([0, 1], [1, 2], [2.0, 3.0], [True, False, True]), np.ones((3, 3)))
    assert np.argwhere(problem.unreachable).tolist() == [[0, 2], [1, 0], [2, 0], [2, 1]]
    assert np.array_equal(problem.own_node, np.eye(3, dtype=bool))
    np.testing.assert_allclose(solve(problem).traffic, [[0, 2, 0], [0, 0, 3], [0, 0, 0]], rtol=2e-3)


def test_a_window_without_demand_passes_its_start_on():
    problem = messy(0)
    state = solve(problem).state
    empty = Problem(problem.network, 0 * problem.weight, destinations=problem.destinations)
    result = solve(empty, start=state)
    assert_certified(empty, result)
    assert result.state is state and not result.flow.any()


def test_a_network_without_edges_serves_nobody():
    problem = Problem(Network([], [], [], [True, True]), np.ones((2, 2)))
    assert problem.unreachable.sum() == 2
    assert_certified(problem, solve(problem))


@pytest.mark.parametrize("limit", [1, 7, 30])
def test_a_solve_cut_short_is_still_feasible_and_bounded(limit):
    problem, seen = paper_instance(40), []
    result = solve(problem, gap=1e-6, max_iterations=limit, progress=lambda *row: seen.append(list(row)))
    assert result.iterations == limit
    assert certificate(problem, result, 1e-6).status == result.status == Status.SHORT
    assert seen == result.history.tolist() and seen[-1] == [limit, result.gap]


def test_a_warm_start_saves_most_iterations_and_is_not_changed():
    problem = paper_instance(150)
    changed, state = perturbed(problem, 0.1), solve(problem).state
    before = state.flow.copy()
    warm, cold = solve(changed, start=state), solve(changed)
    assert_certified(changed, warm)
    assert cold.iterations <= 400 and warm.iterations <= 0.3 * cold.iterations
    assert np.array_equal(state.flow, before)


@pytest.mark.parametrize("kept", [0.95, 0.3])
def test_a_chain_of_windows_survives_changing_zero_patterns(kept):
    base, rng, state = messy(5, nodes=20, columns=14), np.random.default_rng(0), None
    for _ in range(15):
        weight = base.weight * (rng.random(base.weight.shape) < kept) * (rng.random(14) < kept)
        problem = Problem(base.network, weight, destinations=base.destinations)
        result = solve(problem, start=state)
        assert_certified(problem, result)
        state = result.state


def test_a_checkpoint_resumes_where_it_stopped(tmp_path):
    problem, states = paper_instance(60), []
    whole = solve(problem, gap=1e-4, checkpoint=states.append, checkpoint_seconds=0)
    np.savez(tmp_path / "state.npz", **states[-2].to_arrays())
    with np.load(tmp_path / "state.npz", allow_pickle=False) as arrays:
        state = State.from_arrays(arrays)
    resumed = solve(problem, gap=1e-4, start=state)
    assert_certified(problem, resumed, 1e-4)
    assert state.iterations + resumed.iterations <= 1.3 * whole.iterations


def test_saving_checkpoints_changes_no_bit():
    problem, states = paper_instance(130), []
    plain = solve(problem)
    saved = solve(problem, checkpoint=states.append, checkpoint_seconds=0)
    assert len(states) > 2 and np.array_equal(plain.flow, saved.flow)


def test_a_large_flow_is_written_as_a_small_one_is(monkeypatch):
    problem = messy(1, nodes=80, columns=70)
    small = solve(problem)
    monkeypatch.setattr(_repair, "_STAYS_IN_CACHE", 0)
    assert small.flow.any() and np.array_equal(solve(problem).flow, small.flow)


def test_blocks_sleep_and_wake_and_no_flow_is_lost(monkeypatch):
    refresh, awake = _driver.Driver._refresh, []

    def checked(self, blend):
        engine = self._engine
        before = copy.deepcopy(engine.it.F), copy.deepcopy(engine._packed)
        refresh(self, blend)
        assert np.array_equal(unpacked(*before), unpacked(engine.it.F, engine._packed))
        awake.append(unpacked(engine.it.tau, engine._packed).reshape(-1, 16).any(axis=1))
        assert awake[-1].sum() == (engine._packed.last - engine._packed.first).sum()

    def unpacked(table, packed):
        whole = np.zeros_like(table)
        blocks = table.reshape(-1, 16)
        for row, first, last in zip(whole, packed.first, packed.last, strict=True):
            row.reshape(-1, 16)[packed.column[first:last] // 16] = blocks[first:last]
        return whole

    monkeypatch.setattr(_driver.Driver, "_refresh", checked)
    problem = paper_instance(130)
    assert_certified(problem, solve(problem))
    assert awake[-1].mean() < 0.7
    assert (awake[-1] & ~awake[0]).any() and (awake[2] & ~awake[-1]).any()


def test_sleep_costs_few_iterations_where_capacities_differ_widely(monkeypatch):
    problems = [awkward_instance("geometric", 100, 6, 1, seed) for seed in range(4)]
    asleep = sum(solve(problem).iterations for problem in problems)
    for name in ("FILLING", "FILLING_UNEVENLY", "FILLED"):
        monkeypatch.setattr(_steps, name, getattr(_steps, name)._replace(detour=np.inf))
    assert asleep <= 1.15 * sum(solve(problem).iterations for problem in problems)


def test_frozen_steps_leave_no_block_asleep(monkeypatch):
    drivers = []

    def freeze(self, gap):
        self.frozen = True
        drivers.append(self)

    monkeypatch.setattr(_driver.Driver, "_watch", freeze)
    solve(paper_instance(64), max_iterations=50)
    graph, ends = drivers[0]._layout.graph, drivers[0]._layout.pairs.ends
    assert np.array_equal(drivers[0]._engine.it.tau > 0, graph.tail[:, None] != ends)


def test_a_state_from_another_network_is_refused():
    state = solve(awkward_instance("path", 9)).state
    for other in (awkward_instance("path", 10), awkward_instance("star", 9)):
        with pytest.raises(InputError, match="starting state"):
            solve(other, start=state)


def test_fixed_steps_take_over_when_the_heuristic_stalls(monkeypatch):
    problem, refresh = paper_instance(20), _driver.Driver._refresh

    def sabotage(self, blend):
        """Every later refresh throws the node prices away, which no iteration can keep up with."""
        refresh(self, blend)
        if blend:
            self._engine.it.Y[:] = 0

    monkeypatch.setattr(_driver.Driver, "_refresh", sabotage)
    monkeypatch.setattr(_driver, "GROWTH", 0)
    for name in ("FILLING", "FILLED"):
        monkeypatch.setattr(_steps, name, getattr(_steps, name)._replace(stride=8))
    assert solve(problem, max_iterations=_driver.PATIENCE).status == Status.SHORT
    monkeypatch.setattr(_driver, "PATIENCE", 50)
    assert_certified(problem, solve(problem, max_iterations=20_000))


def test_the_steps_meet_the_convergence_condition(monkeypatch):
    seen, refresh = [], _driver.Driver._refresh
    monkeypatch.setattr(
        _driver.Driver, "_refresh", lambda self, blend: (refresh(self, blend), seen.append(self))
    )
    solve(messy(2, nodes=15, columns=8, decades=4), gap=1e-5)
    it, graph = seen[-1]._engine.it, seen[-1]._layout.graph
    tau, nodes = (it.tau.astype(np.uint32) << 16).view(np.float32), np.arange(15)[:, None]
    A = (nodes == graph.tail) * 1.0 - (nodes == graph.head)
    norms = [np.linalg.norm(np.sqrt(it.sigma[:, [j]]) * A * np.sqrt(tau[:, j]), 2) for j in range(8)]
    assert 0.5 < max(norms) < 1 and _steps.RELAXATION < 2


def test_no_bit_depends_on_threads_or_on_other_callers():
    problem = paper_instance(130)
    with ThreadPoolExecutor(3) as pool:
        one, *others = pool.map(lambda threads: solve(problem, threads=threads), [1, 2, 3])
    for other in others:
        assert np.array_equal(one.flow, other.flow) and np.array_equal(one.price, other.price)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_after_a_fork():
    problem = paper_instance(100)
    solve(problem, threads=2)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_certified(problem, solve(problem, threads=2))
    )
    child.start()
    child.join()
    assert child.exitcode == 0


def test_the_memory_estimate_covers_a_solve():
    import tracemalloc

    solve(paper_instance(20))
    tracemalloc.start()
    try:
        problem = paper_instance(200)
        solve(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.6 < peak / memory_needed(200, problem.network.edges, 200) <= 1


LINE = Network([0], [1], [1.0], [True, True])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Network([0], [1], [-2.0], [True, True]), "capacity of edge 0 is -2.0"),
        (lambda: Network([0], [1], [np.nan], [True, True]), "capacity of edge 0 is nan"),
        (lambda: Network([0], [1], ["wide"], [True, True]), "capacity must hold numbers"),
        (lambda: Network([0, 1], [1, 0], [1, 1e13], [True, True]), "times that of edge 0"),
        (lambda: Network([0], [2], [1.0], [True, True]), r"head\[0\] is 2"),
        (lambda: Network([0.5], [1], [1.0], [True, True]), "integer node indices"),
        (lambda: Network([0, 1], [1], [1.0], [True, True]), "one of each"),
        (lambda: Problem(LINE, np.ones((2, 3))), "weight has shape"),
        (lambda: Problem(LINE, [[0, np.inf], [0, 0]]), "origin 0, column 1 is inf"),
        (lambda: Problem(LINE, np.ones((2, 2)), cap=-np.ones((2, 2))), "cap of origin 0"),
        (lambda: Problem(LINE, np.ones((2, 2)), alpha=0), "alpha is 0"),
        (lambda: solve(Problem(LINE, np.ones((2, 2))), gap=0), "gap is 0"),
        (lambda: solve(Problem(LINE, np.ones((2, 2))), max_iterations=0), "max_iterations is 0"),
        (lambda: solve(Problem(LINE, np.ones((2, 2))), device="tpu"), "auto, cpu or cuda"),
        (lambda: State.from_arrays({}), "lacks flow"),
        (lambda: check_memory(10**6, 10**7, 10**6), r"need [\d,.]+ GB of memory"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
