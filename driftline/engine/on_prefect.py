"""Flow runs that Prefect's own engine runs: deployments, subflows, and runs on a server of the user's."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import prefect
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.exceptions import MissingContextError
from prefect.logging import get_run_logger
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Cancelled, Completed, Failed, State
from prefect.utilities.engine import link_state_to_flow_run_result

from driftline.engine import records
from driftline.engine.api import Api, unusable
from driftline.engine.flow_runs import CANCELLED, ending_of, run_in_flow
from driftline.engine.on_dask import Workers, executor_on
from driftline.engine.request import Request
from driftline.engine.result import RunResult
from driftline.engine.task import log
from driftline.errors import DriftlineError
from driftline.storage.store import Store


class _ToTheRunLogger(logging.Handler):
    """Sends to the Prefect UI what Driftline logs inside a flow run but outside a recipe."""

    def emit(self, line: logging.LogRecord) -> None:
        if records.current.get() is None and not getattr(line, "from_worker", False):
            with contextlib.suppress(MissingContextError):
                get_run_logger().log(line.levelno, "%s", line.getMessage())


log.addHandler(_ToTheRunLogger())


@contextlib.contextmanager
def recorded() -> Iterator[records.FlowRunRecord]:
    """The record of the Prefect flow run that we are in."""
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    run = context.flow_run
    # A deployment's run need not watch for its cancellation, since its runner then ends the process.
    cancellable = run.deployment_id is None
    with (
        get_client(sync_client=True) as client,
        records.FlowRunRecord(Api(client.request), str(run.id), run.name, cancellable).kept() as record,
    ):
        yield record


def ending_when_cancelled(function: Callable[..., State[Any]]) -> Callable[..., State[Any]]:
    """Wrap a flow's function, so that it returns the state Cancelled when its flow run is cancelled."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> State[Any]:
        try:
            return function(*args, **kwargs)
        except records.Cancelled:
            return Cancelled(message=CANCELLED)

    return run


def final_state(results: Sequence[RunResult], returned: Any) -> State[Any]:
    """The state in which a flow run ends, carrying what the flow returns."""
    ending = ending_of(results)
    state = Completed if ending.kind == "COMPLETED" else Failed
    return state(name=ending.name, message=ending.message, data=returned)


def returned_by(state: State[Any]) -> Any:
    """The runs that a final state carries, whatever their status. Any other failure is raised."""
    if state.is_cancelled():
        raise DriftlineError(CANCELLED)
    returned = getattr(state.data, "result", None)
    if not isinstance(returned, RunResult | list):
        state.result()  # This raises the flow's own exception, if it had one.
        raise DriftlineError(f"the Prefect flow run ended as {state.name}: {state.message}")
    # The link gives the graph of a user's flow an edge from this run to the tasks that take its result.
    link_state_to_flow_run_result(state, returned)
    return returned


@contextlib.contextmanager
def connected(api_url: str) -> Iterator[None]:
    """Make Prefect use this server, after checking that it answers and lets us in."""
    with temporary_settings({PREFECT_API_URL: api_url}):
        with get_client(sync_client=True) as client:
            try:
                client.read_flows(limit=1)
            except Exception as error:
                raise unusable(api_url, error) from None
        yield


def launch(request: Request, store: Store, workers: Workers) -> RunResult:
    """Run a request from this process as a flow run, which is a subflow if we are inside another."""

    @ending_when_cancelled
    def run(parameters: dict[str, Any]) -> State[Any]:
        with recorded() as record, executor_on(workers, store, record) as executor:
            result = run_in_flow(request, store, executor)
        return final_state([result], result)

    flow = prefect.Flow(run, name=request.flow.name, persist_result=False, validate_parameters=False)
    result: RunResult = returned_by(flow(request.shown_parameters(), return_state=True))
    return result
