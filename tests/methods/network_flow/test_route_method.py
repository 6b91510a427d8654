"""The route method against Clarabel and the primal-dual iteration, and its hand-over to the latter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from driftline.errors import InputError
from driftline.methods.certificate import Status
from driftline.methods.network_flow import Network, Problem, State, _route_method, perturbed, solve
from driftline.methods.network_flow.instances import awkward_instance
from tests.methods.network_flow.cases import assert_certified, certificate, messy
from tests.methods.network_flow.test_solver import clarabel_optimum


def town(seed=1, nodes=144, zones=14, decades=1):
    """A grid of streets, with trips only between a few zones."""
    grid = awkward_instance("grid", nodes, decades, decades, seed)
    chosen = np.random.default_rng(seed).choice(nodes, zones, replace=False)
    weight = np.zeros((nodes, zones))
    weight[chosen] = grid.weight[chosen][:, chosen]
    return Problem(grid.network, weight, destinations=chosen)


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(_route_method, "suits", lambda layout: True)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_agrees_with_clarabel(always, alpha, capped):
    problem = messy(0, alpha, capped)
    optimum, traffic = clarabel_optimum(problem)
    result = solve(problem, gap=1e-5)
    assert result.state.routes
    assert_certified(problem, result, 1e-5)
    assert result.utility - 1e-6 * abs(optimum) <= optimum <= result.bound + 1e-6 * abs(optimum)
    assert np.abs(result.traffic[problem.served] - traffic).max() <= 0.01 * traffic.max()


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 4])
def test_every_messy_problem_is_certified(always, alpha):
    for seed in range(20):
        problem = messy(seed, alpha, seed % 3 == 0, nodes=6 + seed, columns=1 + seed // 2, decades=seed % 7)
        assert_certified(problem, solve(problem))


def test_sparse_demand_takes_fewer_iterations_by_routes_and_has_no_cycle(monkeypatch):
    problem = town()
    result = solve(problem)
    monkeypatch.setattr(_route_method, "suits", lambda layout: False)
    other = solve(problem)
    assert result.state.routes and not other.state.routes
    assert_certified(problem, result)
    assert result.iterations < other.iterations / 2
    assert result.utility <= other.bound and other.utility <= result.bound
    network = problem.network
    for flow in result.flow.T:
        used = sparse.csr_array(
            (flow[flow > 0], (network.tail[flow > 0], network.head[flow > 0])), (144, 144)
        )
        assert csgraph.connected_components(used, connection="strong")[0] == 144


def test_a_saved_warm_start_saves_most_iterations_and_is_not_changed(tmp_path):
    problem = town()
    np.savez(tmp_path / "state.npz", **solve(problem).state.to_arrays())
    with np.load(tmp_path / "state.npz", allow_pickle=False) as arrays:
        state = State.from_arrays(arrays)
    before = state.routes["flow"].copy()
    changed = perturbed(problem, 0.1)
    warm = solve(changed, start=state)
    assert_certified(changed, warm)
    assert warm.iterations <= 0.4 * solve(changed).iterations
    assert np.array_equal(state.routes["flow"], before)


def test_a_chain_of_windows_survives_pairs_and_destinations_that_come_and_go():
    base = town()
    rng = np.random.default_rng(0)
    state = None
    for _ in range(8):
        weight = base.weight * (rng.random(base.weight.shape) < 0.95) * (rng.random(14) < 0.95)
        problem = Problem(base.network, weight, destinations=base.destinations)
        result = solve(problem, start=state)
        assert_certified(problem, result)
        state = result.state


def test_a_checkpoint_resumes_where_it_stopped():
    problem = town()
    states = []
    whole = solve(problem, checkpoint=states.append, checkpoint_seconds=0)
    resumed = solve(problem, start=states[-4])
    assert_certified(problem, resumed)
    assert states[-4].iterations + resumed.iterations <= 1.3 * whole.iterations


@pytest.mark.parametrize("limit", [1, 7, 30])
def test_a_solve_cut_short_is_still_feasible_and_bounded(limit):
    problem = town()
    result = solve(problem, gap=1e-6, max_iterations=limit)
    assert result.history[-1].tolist() == [limit, result.gap]
    assert certificate(problem, result, 1e-6).status == result.status == Status.SHORT


@pytest.mark.parametrize("working", [0, 40])
def test_the_primal_dual_iteration_takes_over_from_a_stall(monkeypatch, working):
    iterate = _route_method.RouteMethod._iterate
    monkeypatch.setattr(
        _route_method.RouteMethod,
        "_iterate",
        lambda self, count: iterate(self, count * (self.iterations < working)),
    )
    problem = town()
    result = solve(problem)
    assert_certified(problem, result)
    assert not result.state.routes and (np.diff(result.history[:, 0]) > 0).all()


def test_routes_that_would_not_fit_the_memory_are_left_to_the_primal_dual_iteration(always, monkeypatch):
    monkeypatch.setattr(_route_method, "_ALWAYS_ROOM", 0)
    problem = awkward_instance("path", 40)
    result = solve(problem)
    assert_certified(problem, result)
    assert not result.state.routes


def test_no_bit_depends_on_threads():
    problem = town(nodes=484, zones=50)
    one, two = (solve(problem, threads=threads, max_iterations=12) for threads in (1, 2))
    assert one.state.routes and np.array_equal(one.flow, two.flow) and np.array_equal(one.price, two.price)


def test_a_state_stays_usable_when_capacities_change():
    problem = town()
    old = problem.network
    network = Network(old.tail, old.head, old.capacity[::-1], old.transit)
    changed = Problem(network, problem.weight, destinations=problem.destinations)
    assert_certified(changed, solve(changed, start=solve(problem).state))


@pytest.mark.parametrize("name", ["first_route", "first_edge", "edge", "flow"])
def test_damaged_routes_are_refused(name):
    problem = town()
    state = solve(problem, max_iterations=4).state
    damaged = state.routes[name].astype(np.int64)
    damaged[1] = -1
    with pytest.raises(InputError, match="routes are damaged"):
        solve(problem, start=replace(state, routes={**state.routes, name: damaged}))
