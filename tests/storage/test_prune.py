"""`driftline prune`, and the filters of `driftline runs`."""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from driftline.engine import runner
from driftline.engine.launch import submit
from driftline.engine.request import Request
from driftline.engine.verification import recheck, run_status
from driftline.storage import leases
from driftline.storage.prune import IN_USE, bytes_freed, carry_out, plan
from driftline.storage.store import Checkpoint, Store
from tests.engine import toy

DAY = 24 * 3600


@pytest.fixture
def root(tmp_path):
    return tmp_path / "driftline-store"


def age(folder, days):
    then = time.time() - days * DAY
    for path in [folder, *folder.rglob("*")]:
        os.utime(path, (then, then))


def put(path, content=b"x"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def files_under(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


def space_taken(folder):
    return sum({path.stat().st_ino: path.stat().st_size for path in files_under(folder)}.values())


def run_on(root, monkeypatch, stamp, **parameters):
    monkeypatch.setattr(runner, "new_run_id", lambda flow: f"{stamp}-{flow}-abc123")
    return toy.run(root, **parameters)


def test_it_lists_first_and_then_frees_what_it_said_but_no_run(root, command):
    run = toy.run(root)
    Checkpoint(Store(str(root)), "abandoned").save({"x": [1.0]})
    for name in ("uploads/a1/trips.csv", "inputs/d1/grid.csv", "staging/s1/half.zarr/zarr.json"):
        put(root / name)
    shared = put(root / "pieces" / "linked.zarr" / "chunk", b"x" * 5000)
    os.link(shared, root / "also-in-a-run")
    age(root, 3)
    fresh_upload = put(root / "uploads/a2/trips.csv")
    before = files_under(root)
    space = space_taken(root)

    status, out, _ = command("prune")
    assert (status, files_under(root), "Add --yes" in out) == (0, before, True)
    for line in ("  3 cached task results ", "  1 checkpoint ", "  1 copied input ", "Kept 1 upload: used"):
        assert line in out
    listed = json.loads(command("prune", "--older-than", 0, "--json")[1])
    counts = {kind: total["count"] for kind, total in listed["kinds"].items()}
    assert counts == {"pieces": 3, "checkpoints": 1, "inputs": 1, "uploads": 1, "leftovers": 1}

    assert command("prune", "--older-than", 0, "--yes")[0] == 0
    assert space - space_taken(root) == listed["bytes"]
    assert files_under(root) - files_under(Path(run.path)) == {
        root / "driftline.json",
        root / "also-in-a-run",
        fresh_upload,
    }
    assert run_status(recheck(toy.FLOW, run)) == "complete"
    assert toy.run(root).pieces_computed == 2


def test_new_pieces_stay_by_default(root, command):
    toy.run(root)
    assert "Kept 2 cached task results: newer than --older-than 1d." in command("prune", "--yes")[1]
    assert toy.run(root).pieces_reused == 2


def test_runs_are_listed_and_removed_by_age_flow_and_status(root, command, monkeypatch):
    old = run_on(root, monkeypatch, "20200101-000000")
    short = run_on(root, monkeypatch, "20200301-235959", fault="short")
    last = run_on(root, monkeypatch, "20200302-000000")
    report = put(root / "reports" / f"{old.id}.html")

    def listed(*words):
        return [run["run"] for run in json.loads(command("runs", "--json", *words)[1])]

    assert listed() == listed("--flow", "roots") == [old.id, short.id, last.id]
    assert listed("--limit", 2) == listed("--since", "2020-03-01") == [short.id, last.id]
    assert listed("--until", "2020-03-01") == [old.id, short.id]
    assert listed("--status", "complete", "--until", "2020-03-01", "-n", 1) == [old.id]
    assert listed("--flow", "steer") == listed("--since", "30d") == []
    assert f"No run matches. {root} holds 3 runs." in command("runs", "--status", "refused")[1]

    assert short.id in command("prune", "--runs-older-than", "90d", "--status", "short")[1]
    command("prune", "--runs-older-than", "90d", "--flow", "steer", "--yes")
    assert len(listed()) == 3
    command("prune", "--runs-older-than", "2020-03-01", "--yes")
    assert (listed(), report.exists()) == ([short.id, last.id], False)
    command("prune", "--runs-older-than", "90d", "--keep", 1, "--yes")
    assert listed() == [last.id]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["prune", "--runs-older-than", "30"], "give an age such as"),
        (["prune", "--runs-older-than", "3m"], "give an age such as"),
        (["prune", "--flow", "steer"], "add --runs-older-than"),
        (["prune", "--store", ".", "--yes"], "not a Driftline store"),
        (["runs", "--flow", "stear"], "give one of"),
        (["runs", "--status", "fine"], "complete, short"),
    ],
)
def test_a_doubtful_request_is_refused(root, command, words, cause):
    Store(str(root)).prepare()
    status, _, said = command(*words)
    assert (status, cause in said) == (2, True)


def test_a_job_keeps_the_old_pieces_that_it_reuses_even_from_a_plan_made_before_it(root):
    toy.run(root, numbers=[4, 9, 16])
    age(root, 30)
    store = Store(str(root))
    earlier_plan = plan(store, DAY)

    def recipe(run, p):
        groups = toy.recipe(run, p)
        assert plan(store, DAY).kept == {("pieces", IN_USE): 2}
        assert len(carry_out(store, earlier_plan.items)) == 1
        return groups

    result = submit(Request.of(replace(toy.FLOW, recipe=recipe), {}, report=False), root, True, None)
    assert (result.status, result.pieces_reused, result.metrics["total"]) == ("complete", 2, 5)
    assert len(plan(store, DAY).items) == 2


def test_a_job_that_claims_during_a_round_of_pruning_waits_for_its_end(root):
    toy.run(root)
    store = Store(str(root))
    items = plan(store, 0).items
    with ThreadPoolExecutor() as pool:
        with leases.notice_of_pruning(store.backend) as claims:
            job = pool.submit(toy.run, root)
            while not leases.read_claims(store.backend).names:
                time.sleep(0.01)
            time.sleep(0.2)  # A job that did not wait would find the pieces meanwhile.
            assert not claims.names
            for item in items:
                item.place.withdraw(*item.entries)
        assert (job.result().pieces_computed, job.result().metrics["total"]) == (2, 5)


def test_what_a_killed_job_or_pruner_left_runs_out(root):
    toy.run(root)
    store = Store(str(root))
    leases.Lease(store.backend).claim(store.backend.published("pieces"))
    assert plan(store, 0).items == []
    put(root / leases.NOTICES / "killed", b"")
    age(root, 2)
    assert toy.run(root).pieces_reused == 2
    assert set(bytes_freed(carry_out(store, plan(store, 0).items))) == {"pieces", "leftovers"}
    assert files_under(root / leases.CLAIMS) | files_under(root / leases.NOTICES) == set()


def test_jobs_give_right_results_while_everything_is_pruned_without_pause(root):
    toy.run(root)
    store = Store(str(root))
    over = threading.Event()

    def prune_without_pause():
        removed = 0
        while not over.wait(0.002):
            removed += len(carry_out(store, plan(store, 0).items))
        return removed

    with ThreadPoolExecutor() as pool:
        pruner = pool.submit(prune_without_pause)
        try:
            # Each run shares a piece with the one before, which the pruner may or may not reach first.
            results = [toy.run(root, numbers=[n**2, (n + 1) ** 2]) for n in range(3, 8)]
        finally:
            over.set()
    assert [run.metrics["total"] for run in results] == [7, 9, 11, 13, 15]
    assert pruner.result() > 0
