"""verify accepts a witness worked out by hand, and refuses each way of spoiling one."""

import numpy as np
import pytest

from driftline.errors import InputError
from driftline.methods._graph import reference
from driftline.methods.certificate import Status
from driftline.methods.network_flow import Network, Problem, _recheck, perturbed, solve, verify
from driftline.methods.network_flow._recheck import Windows
from driftline.methods.network_flow.certificate import verify_each
from tests.methods.network_flow.cases import messy

# Origins 0 and 1 share the edge 1 -> 2 of capacity 3. A detour through the closed node 3 is forbidden.
NETWORK = Network([0, 1, 0, 3, 2], [1, 2, 3, 2, 1], [5.0, 3.0, 9.0, 9.0, 9.0], [True, True, True, False])
WEIGHT = [[1.0], [2.0], [0.0], [0.0]]
PROBLEM = Problem(NETWORK, WEIGHT, destinations=[2])
OPTIMUM = 2 * np.log(2)


@pytest.fixture(autouse=True, params=["by NumPy", "by SciPy"])
def either_library(request, monkeypatch):
    """Small networks are checked without SciPy. Every test here runs both ways."""
    if request.param == "by SciPy":
        monkeypatch.setattr(reference, "SMALL", 0)
        monkeypatch.setattr(reference, "FEW_NODES", 0)
        monkeypatch.setattr(_recheck, "FEW_NODES", 0)


def check(problem=PROBLEM, flow=(1, 3, 0, 0, 0), traffic=(1, 2, 0, 0), price=(0, 1, 0, 0, 0), **stored):
    return verify(problem, np.c_[list(flow)], np.c_[list(traffic)], price, **stored)


def test_the_optimum_has_no_gap():
    assert check(asked_gap=1e-12, utility=OPTIMUM, bound=OPTIMUM, gap=0).status == Status.CERTIFIED


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_the_claim_states_the_growth_that_would_reach_the_optimum(alpha):
    best = np.array([1, 2 ** (1 / alpha)]) * 3 / (1 + 2 ** (1 / alpha))
    a, b = best / 1.05
    problem = Problem(NETWORK, WEIGHT, alpha, destinations=[2])
    found = check(problem, (a, a + b, 0, 0, 0), (a, b, 0, 0), (0, best[0] ** -alpha, 0, 0, 0))
    assert found.status == Status.SHORT and "with 5% more" in found.claim


@pytest.mark.parametrize(
    ("spoil", "failing"),
    [
        ({"flow": (1.001, 3.001, 0, 0, 0), "traffic": (1.001, 2, 0, 0)}, "load over capacity"),
        ({"flow": (1, 2.9, 0, 0, 0)}, "relative imbalance"),
        ({"traffic": (1.000001, 2, 0, 0)}, "relative imbalance"),
        ({"flow": (1, 3, 0, 0, 1), "traffic": (1, 1, 0, 0)}, "relative imbalance"),
        ({"flow": (0, 2, 1, 1, 0)}, "closed node"),
        ({"flow": (1, 3, 0, 1, 0), "traffic": (1, 2, 0, 1)}, "pair left out"),
        ({"flow": (1, 3, -1, -1, 0)}, "flow is finite"),
        ({"flow": (1, np.nan, 0, 0, 0)}, "flow is finite"),
        ({"flow": (1, 3, 0, 0)}, "flow is finite"),
        ({"flow": (0, 2, 0, 0, 0), "traffic": (0, 2, 0, 0)}, "prices bound"),
        ({"price": (0, 1, -0.01, 0, 0)}, "price is finite"),
        ({"price": (0, 0, 0, 0, 0)}, "prices bound"),
        ({"price": (0, 2, 0, 0, 0), "bound": OPTIMUM}, "stored bound"),
        ({"utility": OPTIMUM + 1e-6}, "stored utility"),
        ({"gap": -1e-6}, "stored gap"),
        ({"problem": Problem(NETWORK, WEIGHT, cap=np.full((4, 1), 1.5), destinations=[2])}, "over its cap"),
    ],
)
def test_a_spoiled_witness_is_refused(spoil, failing):
    found = check(**spoil)
    assert found.status == Status.REFUSED
    assert any(failing in each.name for each in found.checks if not each.passed)


def test_distances_take_the_cheaper_of_parallel_edges_and_keep_free_ones():
    network = Network([0, 0, 1], [1, 1, 2], [1.0] * 3, [True] * 3)
    assert network.distances(np.array([5.0, 2.0, 0.0]), np.array([2, 0])).tolist() == [
        [2, 0],
        [0, np.inf],
        [0, np.inf],
    ]


@pytest.mark.parametrize(("alpha", "capped"), [(1, False), (0.5, True)])
def test_windows_checked_together_get_the_verdicts_that_they_get_alone(alpha, capped):
    base = messy(1)
    weights = np.array([perturbed(base, 0.5, seed).weight for seed in range(7)])
    weights[5] = 0
    problems = [Problem(base.network, w, alpha, w if capped else None, base.destinations) for w in weights]
    results = [solve(problem) for problem in problems]
    flow, traffic, price, gap = (
        np.array([getattr(result, name) for result in results])
        for name in ("flow", "traffic", "price", "gap")
    )
    flow[1, 0, 0] = np.nan
    price[2, 0] = -1
    traffic[3] *= 1.001
    gap[4] += 1e-6
    windows = Windows.of_weights(base.network, alpha, base.destinations, weights, capped)
    together = list(verify_each(windows, flow, traffic, price, asked_gap=1e-3, stored={"gap": gap}))
    assert [found.status for found in together] == ["certified", *["refused"] * 4, "certified", "certified"]
    for k, found in enumerate(together):
        alone = verify(problems[k], flow[k], traffic[k], price[k], gap=gap[k])
        assert found.claim == alone.claim
        assert [(c.name, c.passed) for c in found.checks] == [(c.name, c.passed) for c in alone.checks]

    weights[6, 1, 2] = -1
    with pytest.raises(InputError, match="weight of origin 1, column 2"):
        Windows.of_weights(base.network, alpha, base.destinations, weights, capped)
