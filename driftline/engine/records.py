"""What the Prefect server is told of a flow run: its task runs, its log and its heartbeats.

The process that runs the recipe sends all of it, so workers need neither Prefect nor a way to its server.
"""

import contextlib
import logging
import threading
import time
import traceback
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import httpx

from driftline import settings
from driftline.engine import lost_runs
from driftline.engine.api import Api, cause_of
from driftline.engine.task import log
from driftline.errors import DriftlineError

SEND_SECONDS = 0.25
CANCEL_SECONDS = 1
"""How often the server is asked whether the run has been cancelled."""
RECORD_SECONDS = 15
"""How long the end of a run waits for a server that does not answer."""
MOST_AT_ONCE = 500
"""Events or log lines in one request."""
LONGEST_MESSAGE = 10_000
"""In characters."""
_CANCELLED = ("CANCELLING", "CANCELLED")

current: ContextVar["FlowRunRecord | None"] = ContextVar("flow run record", default=None)
"""The record that Driftline's log lines go to."""


class Cancelled(BaseException):
    """The flow run was cancelled in Prefect. Like Ctrl-C, it ends a whole batch and not one item."""


class FlowRunRecord:
    """The record of one flow run. It is sent in the background, and buffered while the server is away.

    A `cancellable` one watches the server for a cancellation, and then sets `cancelled`.
    """

    def __init__(self, api: Api, flow_run_id: str, name: str, cancellable: bool) -> None:
        self.api = api
        self.id = flow_run_id
        self.name = name
        self.cancelled = threading.Event()
        self.tasks = 0
        """How many task runs it has."""
        self._cancellable = cancellable
        self._heartbeat_seconds = settings.heartbeat_seconds()
        self._unsent: dict[str, deque[dict[str, Any]]] = {"/events": deque(), "/logs/": deque()}
        self._sent_last: list[tuple[str, Any]] = []
        """The path and body of each request that must follow the events and the log."""
        self._ended = threading.Event()
        self._failure: Exception | None = None

    def add_line(self, level: int, message: str, task_run_id: str | None = None) -> None:
        """Add a line to the log that the UI shows."""
        if level >= logging.INFO:
            line = {
                "name": "prefect.task_runs" if task_run_id else "prefect.flow_runs",
                "level": level,
                "message": message[:LONGEST_MESSAGE],
                "timestamp": datetime.now(UTC).isoformat(),
                "flow_run_id": self.id,
                "task_run_id": task_run_id,
            }
            self._unsent["/logs/"].append(line)

    def add_failure(self, error: Exception, task_run_id: str | None = None) -> None:
        """Log an error: a known cause as its message, and any other with its traceback."""
        known = isinstance(error, DriftlineError)
        text = str(error) if known else "".join(traceback.format_exception(error))
        self.add_line(logging.ERROR, text[-LONGEST_MESSAGE:], task_run_id)

    def add_event(self, event: dict[str, Any]) -> None:
        """Queue a Prefect event, such as a task run's change of state."""
        self._unsent["/events"].append(event)

    def add_artifact(self, key: str, description: str, markdown: str) -> None:
        """Queue a Markdown artifact, which the UI shows with the flow run."""
        artifact = {"key": key, "type": "markdown", "description": description, "data": markdown}
        self._sent_last.append(("/artifacts/", {**artifact, "flow_run_id": self.id}))

    def end_as(self, kind: str, name: str, message: str) -> None:
        """Give the flow run its final state, after all else has been sent."""
        state = {"type": kind, "name": name, "message": message[:LONGEST_MESSAGE]}
        self._sent_last.append((f"/flow_runs/{self.id}/set_state", {"state": state, "force": True}))

    @contextlib.contextmanager
    def kept(self) -> Iterator["FlowRunRecord"]:
        """Send Driftline's log and heartbeats while the block lasts, and all that is left at its end."""
        sender = threading.Thread(target=self._keep_sending, name="driftline-record", daemon=True)
        token = current.set(self)
        sender.start()
        try:
            yield self
        finally:
            current.reset(token)
            self._ended.set()
            sender.join()
            if self._failure:
                log.warning("the Prefect server missed a part of this run (%s)", cause_of(self._failure))

    def was_cancelled(self) -> bool:
        """Whether a cancellation is why the run stops. It may have reached us as a signal from the runner."""
        if not (self._cancellable or self.cancelled.is_set()):
            with contextlib.suppress(httpx.HTTPError):
                return self.api("GET", f"/flow_runs/{self.id}")["state"]["type"] in _CANCELLED
        return self.cancelled.is_set()

    @property
    def is_whole(self) -> bool:
        """Whether the server has taken everything so far."""
        return self._failure is None

    def _keep_sending(self) -> None:
        heartbeat = _Every(self._heartbeat_seconds)
        state_check = _Every(CANCEL_SECONDS)
        while not self._ended.wait(SEND_SECONDS):
            with contextlib.suppress(httpx.HTTPError):  # What is unsent waits for the next round.
                if heartbeat.is_due():
                    self._send_heartbeat()
                if state_check.is_due():
                    self._follow_state()
                self._send()
        self._send_the_rest()

    def _send_heartbeat(self) -> None:
        self.api("PATCH", f"/flow_runs/{self.id}/labels", lost_runs.heartbeat())

    def _send_the_rest(self) -> None:
        deadline = time.monotonic() + RECORD_SECONDS
        while True:
            try:
                self._send()
                return
            except httpx.HTTPError as error:
                if time.monotonic() > deadline:
                    self._failure = error
                    return
                time.sleep(SEND_SECONDS)

    def _follow_state(self) -> None:
        """Notice a cancellation, and revive a run that the server has wrongly taken for lost."""
        state = self.api("GET", f"/flow_runs/{self.id}")["state"]
        if self._cancellable and state["type"] in _CANCELLED:
            self.cancelled.set()
        elif state["type"] == "CRASHED" and state["message"] == lost_runs.LOST:
            # The machine slept, or the server was away: the run was given up too soon.
            self._send_heartbeat()
            self.api.set_state(f"flow_runs/{self.id}", "Running")

    def _send(self) -> None:
        # Other threads append meanwhile, and nothing is dropped from a queue until the server has it.
        for path, unsent in self._unsent.items():
            while batch := [unsent[index] for index in range(min(len(unsent), MOST_AT_ONCE))]:
                self._post(path, batch)
                for _ in batch:
                    unsent.popleft()
        while self._sent_last:
            self._post(*self._sent_last[0])
            del self._sent_last[0]

    def _post(self, path: str, body: Any) -> None:
        try:
            self.api("POST", path, body)
        except httpx.HTTPStatusError as error:
            if error.response.is_server_error:
                raise
            self._failure = error  # It would be refused again, and must not hold up the rest.


class _Every:
    """A timer that is due at once, and then each time that `seconds` have passed."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._next = 0.0

    def is_due(self) -> bool:
        if time.monotonic() < self._next:
            return False
        self._next = time.monotonic() + self._seconds
        return True


class TaskRunRecord:
    """One task run. Its states are sent as the events from which the server records any Prefect 3 task."""

    def __init__(self, flow_run: FlowRunRecord, name: str, stage: str, fed_by: Iterable[str]) -> None:
        self.id = str(uuid.uuid4())
        self.is_running = False
        self._flow_run = flow_run
        self._state: dict[str, Any] | None = None
        self._since = datetime.now(UTC)
        name = name.replace("_", "-")
        self._fields: dict[str, Any] = {
            "name": f"{name}-{self.id[:3]}",
            "task_key": lost_runs.TASK_KEY_PREFIX + name,
            "dynamic_key": self.id,
            "tags": [stage],
            "task_inputs": {"job": [{"input_type": "task_run", "id": maker} for maker in sorted(fed_by)]},
            "expected_start_time": self._since.isoformat(),
            "flow_run_run_count": 1,
            "run_count": 0,
            "total_run_time": 0.0,
        }
        flow_run.tasks += 1
        self._enter("PENDING", "Pending")

    def start(self) -> None:
        """A worker has taken it up: for the first time, or after a failure."""
        self._fields["run_count"] += 1
        self._fields.setdefault("start_time", datetime.now(UTC).isoformat())
        self._enter("RUNNING", "Running" if self._fields["run_count"] == 1 else "Retrying")

    def await_retry(self, cause: str) -> None:
        """An attempt has failed, and another will follow."""
        self._enter("SCHEDULED", "AwaitingRetry", cause)

    def end(self, name: str, message: str | None = None) -> None:
        """Enter the final state `name`: Completed, Failed, Crashed or Cancelled."""
        if "start_time" in self._fields:
            self._fields["end_time"] = datetime.now(UTC).isoformat()
        self._enter(name.upper(), name, message)

    def _enter(self, kind: str, name: str, message: str | None = None) -> None:
        now = datetime.now(UTC)
        if self.is_running:
            self._fields["total_run_time"] += (now - self._since).total_seconds()
        self.is_running = kind == "RUNNING"
        self._since = now
        before = self._state
        self._state = {"type": kind, "name": name, "message": (message or "")[:LONGEST_MESSAGE]}
        payload = {
            "intended": {"from": before and before["type"], "to": kind},
            "initial_state": before,
            "validated_state": self._state,
            "task_run": dict(self._fields),
        }
        event = {
            "id": str(uuid.uuid4()),
            "occurred": now.isoformat(),
            "event": f"prefect.task-run.{name}",
            "resource": self._resource(kind, name),
            "related": self._related(),
            "payload": payload,
        }
        self._flow_run.add_event(event)

    def _resource(self, kind: str, name: str) -> dict[str, str]:
        return {
            "prefect.resource.id": f"prefect.task-run.{self.id}",
            "prefect.resource.name": self._fields["name"],
            "prefect.run-count": str(self._fields["run_count"]),
            "prefect.state-name": name,
            "prefect.state-type": kind,
            "prefect.state-timestamp": self._since.isoformat(),
            "prefect.orchestration": "client",
        }

    def _related(self) -> list[dict[str, str]]:
        flow_run = {
            "prefect.resource.id": f"prefect.flow-run.{self._flow_run.id}",
            "prefect.resource.name": self._flow_run.name,
            "prefect.resource.role": "flow-run",
        }
        tag = {
            "prefect.resource.id": f"prefect.tag.{self._fields['tags'][0]}",
            "prefect.resource.role": "tag",
        }
        return [flow_run, tag]


class _ToTheRecord(logging.Handler):
    """Adds Driftline's log lines to the current flow run's record."""

    def emit(self, line: logging.LogRecord) -> None:
        # A worker's line is added where it arrives, under its task run.
        if (record := current.get()) and not getattr(line, "from_worker", False):
            record.add_line(line.levelno, line.getMessage())


log.addHandler(_ToTheRecord())
if log.level == logging.NOTSET:
    log.setLevel(logging.INFO)
