"""A series of small windows against `solve` and `verify`, window by window."""

import numpy as np
import pytest

from driftline.methods.network_flow import Problem, State, perturbed, series, solve, verify
from driftline.methods.network_flow.certificate import Windows
from driftline.methods.network_flow.series import Series
from tests.methods.network_flow.cases import messy


def drifting(alpha=1.0, capped=False, nodes=12, columns=9):
    """Ten windows, of which one lacks a destination and one some pairs, and the state after the first."""
    base = messy(1, nodes=nodes, columns=columns)
    weights = 0.1 * np.array([perturbed(base, 0.15, seed).weight for seed in range(10)])
    weights[3, :, 2] = 0
    weights[6, 1] = 0
    problems = [Problem(base.network, w, alpha, w if capped else None, base.destinations) for w in weights]
    windows = Windows.of_weights(base.network, alpha, base.destinations, weights, capped)
    return windows, problems, solve(problems[0]).state


@pytest.mark.parametrize(("nodes", "columns"), [(12, 9), (40, 36)])
@pytest.mark.parametrize(("alpha", "capped"), [(1, False), (1, True), (0.5, False), (2, True)])
def test_every_window_is_certified_and_agrees_with_solve(alpha, capped, nodes, columns):
    windows, problems, state = drifting(alpha, capped, nodes, columns)
    solved = Series(windows, 1e-4, 10_000).solve_from(1, state)
    assert len(solved.gap) == 9
    for k, problem in enumerate(problems[1:]):
        stored = {"utility": solved.utility[k], "bound": solved.bound[k], "gap": solved.gap[k]}
        found = verify(problem, solved.flow[k], solved.traffic[k], solved.price[k], asked_gap=1e-4, **stored)
        assert found.status == "certified", found
        alone = solve(problem, gap=1e-4)
        assert solved.utility[k] <= alone.bound + 1e-9 and alone.utility <= solved.bound[k] + 1e-9
        assert solved.history[k][-1] == (solved.iterations[k], solved.gap[k])
    assert solve(problems[0], start=solved.state).status == "certified"


def test_stopping_and_resuming_changes_no_bit():
    windows, _, state = drifting(nodes=40, columns=36)
    whole = Series(windows, 1e-3, 10_000).solve_from(1, state)
    for k in range(9):
        one = Series(windows, 1e-3, 10_000).solve_from(1 + k, state, seconds=0)
        assert np.array_equal(one.flow, whole.flow[k : k + 1])
        state = State.from_arrays(one.state.to_arrays())


@pytest.mark.parametrize("kept", [0, 1])
def test_a_window_without_demand_or_unlike_the_last_is_left(kept):
    windows, _, state = drifting()
    weights = windows.weight.copy()
    weights[4, :, kept:] = 0
    changed = Series(
        Windows.of_weights(windows.network, 1.0, windows.destinations, weights, False), 1e-3, 999
    )
    solved = changed.solve_from(1, state)
    assert len(solved.gap) == 3 and changed.solve_from(4, solved.state) is None


def test_a_long_window_is_left_and_the_state_is_kept(monkeypatch):
    windows, _, state = drifting()
    monkeypatch.setattr(series, "LONGEST", 30)
    before = state.flow.copy()
    assert Series(windows, 1e-12, 10_000).solve_from(1, state) is None
    assert np.array_equal(state.flow, before)


def test_a_window_cut_short_is_feasible_and_bounded():
    windows, problems, state = drifting()
    solved = Series(windows, 1e-7, 3).solve_from(1, state)
    assert solved.iterations.tolist() == [3] * 9
    found = verify(problems[-1], solved.flow[-1], solved.traffic[-1], solved.price[-1], asked_gap=1e-7)
    assert found.status == "short"
