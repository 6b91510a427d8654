import dataclasses
import datetime
import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from driftline.engine.launch import session
from driftline.errors import InputError
from driftline.service.inbox import process_inbox
from driftline.service.months import months_due
from driftline.service.schedules import read_schedules
from driftline.storage.store import open_store
from tests.processes import write_grid
from tests.web import serving

DEPLOYMENTS = Path(__file__).parents[2] / "deployments"


def test_the_months_due_are_the_last_three_or_those_asked_for():
    today = datetime.date(2025, 2, 10)
    assert months_due(today) == ["2024-11", "2024-12", "2025-01"]
    assert months_due(today, "2024-12", "2030-01") == ["2024-12", "2025-01"]
    with pytest.raises(InputError, match="no finished month"):
        months_due(today, "2025-02")


def published(month):
    times = pd.date_range(f"{month}-02", periods=50, freq="h")
    columns = {"lpep_pickup_datetime": times, "lpep_dropoff_datetime": times + pd.Timedelta("9min")}
    trips = pd.DataFrame({**columns, "PULocationID": 1, "DOLocationID": 2})
    return {f"green_tripdata_{month}.parquet": trips.to_parquet()}


@pytest.fixture
def tlc(command, monkeypatch):
    with serving({}) as site:
        monkeypatch.setenv("DRIFTLINE_TLC_URL", site.url)
        site.backfill = lambda first, last: command(
            "backfill", "--service", "green", "--from", first, "--to", last, "--direct"
        )
        yield site


def test_a_backfill_skips_what_is_stored_or_unpublished(tlc):
    _, first, last = months_due(datetime.date.today())
    tlc.files.update(published(first))
    status, out, _ = tlc.backfill(first, last)
    assert (status, f"{first} stored as" in out, f"{last} is not published yet" in out) == (0, True, True)
    tlc.files.update(published(last))
    status, out, _ = tlc.backfill(first, last)
    assert (status, f"{first} is already stored" in out, f"{last} stored as" in out) == (0, True, True)
    assert tlc.answers == [200, 403, 200]


def test_a_month_that_must_be_out_is_an_error_when_it_is_withheld(tlc):
    status, out, said = tlc.backfill("2019-01", "2019-03")
    assert (status, out, said.count("should be out by now"), "HTTP 403" in said) == (2, "", 3, True)

    _, first, last = months_due(datetime.date.today())
    tlc.files.update(published(last))
    status, _, said = tlc.backfill(first, last)
    assert (status, f"{first} should be out by now" in said) == (3, True)


def test_a_blocking_page_is_never_taken_for_an_unpublished_month(tlc):
    tlc.refusal = b"<H1>403 ERROR</H1><H2>The request could not be satisfied.</H2>Request blocked."
    month = months_due(datetime.date.today())[-1]
    status, _, said = tlc.backfill(month, month)
    assert (status, "the request was blocked" in said) == (2, True)


class Inbox:
    """An inbox of demand tables for `network-flow`, whose network lies elsewhere."""

    def __init__(self, folder):
        self.folder = folder / "inbox"
        self.folder.mkdir()
        self.store = open_store(folder / "store")
        self.network = write_grid(folder / "grid.csv", 2)

    def receive(self, name, row):
        (self.folder / name).write_text(f"origin,destination,demand\n{row}\n")

    def turn(self, before_each_run=lambda: None):
        """The files that each new run took from the inbox, and the causes of failure."""
        with session(self.store, True, None) as start:

            def started(request):
                before_each_run()
                return start(dataclasses.replace(request, report=False))

            options = {"network": str(self.network)}
            outcome = process_inbox(started, self.store, self.folder, "network-flow", "demand", options, 0)
        inputs = [run.attributes["inputs"] for run in outcome.results]
        return [
            [file["name"] for file in files if file["name"] != "grid.csv"] for files in inputs
        ], outcome.refused


@pytest.mark.parametrize("fault", ["away", "spoiled", "away during the run"])
def test_a_good_file_is_not_blamed_for_a_fault_of_another_input(tmp_path, fault):
    inbox = Inbox(tmp_path)
    inbox.receive("monday.csv", "n0,n3,5")
    if fault == "away":
        inbox.network.unlink()
    elif fault == "spoiled":
        inbox.network.write_text("source,target,capacity\nn0,n1,-2\n")
    runs, (cause,) = inbox.turn(inbox.network.unlink) if "during" in fault else inbox.turn()
    assert (runs, "grid.csv" in cause, "next turn" in cause) == ([], True, True)

    write_grid(inbox.network, 2)
    assert inbox.turn() == ([["monday.csv"]], [])


def test_a_refused_file_is_tried_again_when_another_input_changes(tmp_path):
    inbox = Inbox(tmp_path)
    inbox.receive("monday.csv", "n7,n8,5")
    runs, (cause,) = inbox.turn()
    assert (runs, cause.startswith("monday.csv")) == ([], True)
    assert inbox.turn() == ([], [])
    write_grid(inbox.network, 3)
    assert inbox.turn() == ([["monday.csv"]], [])


def test_an_inbox_does_not_take_the_files_of_pruned_runs_again(tmp_path, command):
    inbox = Inbox(tmp_path)
    for day, row in (("monday.csv", "n0,n3,5"), ("tuesday.csv", "n0,n3,6")):
        inbox.receive(day, row)
        assert inbox.turn() == ([[day]], [])
    last = inbox.store.find("latest").id
    status, out, _ = command("prune", "--store", inbox.store.url, "--runs-older-than", 0, "--yes")
    assert (status, inbox.store.run_ids(), "the last run of a schedule" in out) == (0, [last], True)
    assert inbox.turn() == ([], [])


def test_an_inbox_takes_each_file_once_continues_and_passes_over_a_bad_one(tmp_path):
    inbox, store = tmp_path / "inbox", open_store(tmp_path / "store")
    inbox.mkdir()
    times = pd.date_range("2024-01-01", periods=24 * 32, freq="h")
    counts = np.random.default_rng(0).poisson(300 + 150 * np.sin(2 * np.pi * times.hour / 24))
    table = pd.DataFrame({"time": times, "count": counts})

    def process(settle_seconds=0):
        with session(store, True, None) as start:
            return process_inbox(start, store, str(inbox), "fleet-caps", "series", {}, settle_seconds)

    table[: 24 * 30].to_csv(inbox / "1.csv", index=False)
    assert process(settle_seconds=3600).results == []
    with ThreadPoolExecutor() as pool:
        (first,) = [run for outcome in pool.map(process, [0, 0]) for run in outcome.results]

    (inbox / "2.csv").write_text("time,count\nyesterday,many\n")
    table[24 * 30 :].to_csv(inbox / "3.csv", index=False)
    outcome = process()
    (second,) = outcome.results
    assert [reason.partition(":")[0] for reason in outcome.refused] == ["2.csv"]
    assert [source["name"] for source in second.attributes["inputs"]] == ["3.csv"]
    assert second.attributes["parameters"]["continue_from"] == first.id

    (inbox / "3.csv").rename(inbox / "4.csv")
    outcome = process()
    assert (outcome.results, outcome.refused, len(outcome.skipped)) == ([], [], 1)


def test_an_inbox_that_keeps_few_runs_stops_growing_and_loses_no_count(tmp_path):
    inbox, store = tmp_path / "inbox", open_store(tmp_path / "store")
    inbox.mkdir()
    times = pd.date_range("2024-01-01", periods=7 * 8 + 2, freq="D")
    table = pd.DataFrame({"time": times, "count": np.random.default_rng(0).poisson(300, len(times))})
    options = {"history_weeks": 4, "horizon": "1d"}
    made = []
    pieces = []
    # The third file begins the ninth week, and the first four then leave the history.
    for start, stop in itertools.pairwise([0, 55, 56, 57, 58]):
        table[start:stop].to_csv(inbox / f"{start}.csv", index=False)
        with session(store, True, None) as begin:
            made += process_inbox(
                begin, store, str(inbox), "forecast", "series", options, 0, keep_runs=1
            ).results
        pieces.append(len(store.backend.published("pieces")))
    if len({run.id[:8] for run in made}) > 1:
        pytest.skip("midnight came between the runs")
    assert [run.id for run in store.runs()] == [made[1].id, made[3].id]
    assert pieces[3] == pieces[2]
    held = [run.open()["history"]["count"].to_series() for run in store.runs()]
    assert held[0].combine_first(held[1]).tolist() == table["count"].tolist()
    with session(store, True, None) as begin:
        assert process_inbox(begin, store, str(inbox), "forecast", "series", options, 0, 1).results == []
    assert store.run_ids() == sorted([made[1].id, made[3].id])  # Two ids of one second sort by chance.


def test_the_shipped_schedules_become_deployments_that_do_not_overlap():
    from driftline.service.serve import _deployment

    deployments = [_deployment(s.flow, s) for s in read_schedules(DEPLOYMENTS / "schedules.yaml")]
    assert [(d.flow_name, d.concurrency_limit) for d in deployments] == [("tlc-month", 1), ("inbox", 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("- {name: a, flow: steer}", "schedule 1: give either cron or every_seconds"),
        ("- {name: a, flow: network-flow, cron: '* * * * *'}", "--network is required"),
        ("- !!python/object/apply:os.getcwd []", "not a readable YAML file"),
    ],
)
def test_a_bad_schedule_is_named(tmp_path, text, cause):
    (tmp_path / "schedules.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_schedules(tmp_path / "schedules.yaml")
