"""A request as a flow run of a Prefect server: its artifact and its final state. Prefect is not imported."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import httpx

from driftline.engine import lost_runs
from driftline.engine.api import FINAL_STATES, Api, of_own_server, unusable
from driftline.engine.on_dask import OnDask, Workers, executor_on
from driftline.engine.records import Cancelled, FlowRunRecord
from driftline.engine.request import Request
from driftline.engine.result import RunResult
from driftline.engine.runner import execute
from driftline.engine.server import page_on_site
from driftline.errors import DriftlineError
from driftline.report import summary
from driftline.storage.store import Store

POLL_SECONDS = 0.05
STALLED_SECONDS = 5
"""A server that has recorded no further task run for this long is not waited for."""
CANCELLED = "the run was cancelled in Prefect. Finished pieces are kept, and a new run reuses them"


class Ending(NamedTuple):
    """The final state of a flow run."""

    kind: str
    name: str
    message: str


def ending_of(results: Sequence[RunResult]) -> Ending:
    """The state in which a flow run with these results ends. It is failed unless all are complete.

    The site finds the stored runs of a flow run by reading this message.
    """
    message = "; ".join(f"{result.id}: {result.status}" for result in results)
    for result in results:
        if result.status != "complete":
            return Ending("FAILED", result.status.capitalize(), message)
    return Ending("COMPLETED", "Completed", message)


def run_in_flow(request: Request, store: Store, executor: OnDask) -> RunResult:
    """Run a request as part of the executor's flow run, and leave its summary as an artifact."""
    result = execute(request.marked(prefect_flow_run=executor.record.id), store, executor)
    places = [("Run", result.id), ("Data", result.path), ("Report", result.report or "not written")]
    executor.record.add_artifact(
        f"driftline-{result.flow}",
        summary.literal(result.page.title),
        summary.markdown(result.page, result.certificates, places, page_on_site(store.url, result.id)),
    )
    return result


def launch(request: Request, store: Store, workers: Workers, api_url: str, stops_next: bool) -> RunResult:
    """Run a request as a new flow run of a server that Driftline started.

    `stops_next` says that the server stops after this run, so it must first have recorded all of it.
    """
    with of_own_server(api_url) as api:
        try:
            record = _new_flow_run(api, request)
        except httpx.HTTPError as error:
            raise unusable(api_url, error) from None
        try:
            with record.kept():
                return _run_to_its_end(request, store, workers, record)
        finally:
            if stops_next and record.is_whole:
                _wait_until_written(record)


def _new_flow_run(api: Api, request: Request) -> FlowRunRecord:
    asked = {
        "flow_id": api("POST", "/flows/", {"name": request.flow.name})["id"],
        "parameters": {"parameters": request.shown_parameters()},
        "labels": lost_runs.heartbeat(),
        "state": {"type": "RUNNING", "name": "Running"},
    }
    created = api("POST", "/flow_runs/", asked)
    return FlowRunRecord(api, created["id"], created["name"], cancellable=True)


def _run_to_its_end(request: Request, store: Store, workers: Workers, record: FlowRunRecord) -> RunResult:
    try:
        with executor_on(workers, store, record) as executor:
            result = run_in_flow(request, store, executor)
    except Cancelled:
        record.end_as("CANCELLED", "Cancelled", CANCELLED)
        raise DriftlineError(CANCELLED) from None
    except Exception as error:
        record.add_failure(error)
        record.end_as("FAILED", "Failed", f"{type(error).__name__}: {error}")
        raise
    except BaseException:
        record.end_as("CRASHED", "Crashed", "The command was interrupted.")
        raise
    record.end_as(*ending_of([result]))
    return result


def _wait_until_written(record: FlowRunRecord) -> None:
    """Wait until the server has saved the final state of every task run, which it does in the background."""
    ended = {
        "flow_runs": {"id": {"any_": [record.id]}},
        "task_runs": {"state": {"type": {"any_": FINAL_STATES}}},
    }
    written = 0
    deadline = time.monotonic() + STALLED_SECONDS
    while written < record.tasks and time.monotonic() < deadline:
        try:
            count = record.api("POST", "/task_runs/count", ended)
        except httpx.HTTPError:
            return
        if count > written:
            written = count
            deadline = time.monotonic() + STALLED_SECONDS
        else:
            time.sleep(POLL_SECONDS)
