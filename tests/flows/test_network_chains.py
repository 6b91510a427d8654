"""Windows of demand solved in chains: warm starts, reuse, checkpoints and progress."""

import logging
from functools import partial

import numpy as np
import pytest

from driftline.methods import network_flow as method
from driftline.storage.store import Checkpoint
from driftline.tasks import _progress
from driftline.tasks.networks import chain_length
from tests.flows.small_networks import ring, written


@pytest.fixture
def files(tmp_path):
    return partial(written, tmp_path)


def test_chains_are_warm_started_and_changed_data_recomputes_only_its_chain(run_flow, files):
    links, pairs = ring(12)
    first = run_flow("network-flow", **files(links, pairs))
    iterations = first.open()["network"]["iterations"].values.reshape(3, 4)
    assert iterations[:, 1:].mean() < iterations[:, 0].mean()
    changed = [pair for pair in pairs if pair[:2] != (0, 1) or "05:00" not in pair[3]]
    second = run_flow("network-flow", **files(links, changed))
    assert (second.pieces_computed, second.pieces_reused) == (2, 3)  # The demand and one chain.
    weight = second.open()["network"]["weight"].sel(origin="0", destination="1")
    assert np.flatnonzero(weight.values == 0).tolist() == [5]


def test_chains_follow_the_size_of_the_problem():
    assert [chain_length(30, 350_000), chain_length(2016, 360), chain_length(2016, 10**8)] == [8, 256, 1]


@pytest.mark.parametrize("inside_a_window", [False, True])
def test_an_interrupted_chain_resumes_from_its_checkpoint(run_flow, files, monkeypatch, inside_a_window):
    monkeypatch.setenv("DRIFTLINE_CHECKPOINT_SECONDS", "0")
    parameters, save, solve, starts = {**files(*ring(4)), "gap": 1e-5}, Checkpoint.save, method.solve, []

    def save_then_crash(self, arrays):
        save(self, arrays)
        if arrays["done"] == 2 and (arrays["spent"][0] > 0) == inside_a_window:
            crashed.update(arrays)
            raise KeyError("crash")

    def recorded(problem, **options):
        starts.append(options["start"])
        return solve(problem, **options)

    crashed = {}
    with monkeypatch.context() as patch, pytest.raises(KeyError, match="crash"):
        patch.setattr(Checkpoint, "save", save_then_crash)
        run_flow("network-flow", **parameters)
    monkeypatch.setattr(method, "solve", recorded)
    result = run_flow("network-flow", **parameters)
    stored = result.open()["network"]
    assert result.status == "complete" and len(starts) == 2
    np.testing.assert_array_equal(starts[0].price, crashed["state_price"])
    np.testing.assert_array_equal(stored["flow"][:2], crashed["flow"])
    assert stored["history_iteration"][2, 0] > crashed["spent"][0]


def test_a_resumed_chain_of_small_windows_gives_the_same_bits(run_flow, files, monkeypatch):
    parameters, save, saved = files(*ring(24)), Checkpoint.save, []

    def save_then_crash(self, arrays):
        save(self, arrays)
        saved.append(arrays["done"])
        if arrays["done"] == 5 and saved.count(5) == 1:
            raise KeyError("crash")

    with monkeypatch.context() as patch:
        patch.setenv("DRIFTLINE_CHECKPOINT_SECONDS", "0")
        patch.setattr(Checkpoint, "save", save_then_crash)
        with pytest.raises(KeyError, match="crash"):
            run_flow("network-flow", **parameters)
        resumed = run_flow("network-flow", **parameters).open()["network"]
    assert [done for done in saved if done][:7] == [1, 2, 3, 4, 5, 6, 7]
    # Another limit gives the chain another key, so it is solved anew.
    whole = run_flow("network-flow", **parameters, max_iterations=99_999).open()["network"]
    for name in ("flow", "traffic", "price", "gap", "iterations", "history_gap"):
        np.testing.assert_array_equal(resumed[name], whole[name])


def test_the_gap_is_logged_as_it_falls(run_flow, files, monkeypatch, caplog):
    monkeypatch.setattr(_progress, "LOG_SECONDS", 0)
    with caplog.at_level(logging.INFO, "driftline"):
        run_flow("network-flow", **files(ring(1)[0]), gap=1e-5)
    gaps = [
        float(message.rpartition(" ")[2]) for message in caplog.messages if message.startswith("iteration")
    ]
    assert len(gaps) > 1 and gaps[-1] < gaps[0]
