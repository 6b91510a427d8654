"""The site's view of Prefect: starting a flow run, and seeing what came of it."""

import datetime
import logging
import re
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import httpx

from driftline.engine.api import FINAL_STATES, cause_of
from driftline.errors import DriftlineError
from driftline.storage.listing import STATUSES
from driftline.storage.store import RUN_ID

MOST_LISTED = 10
LOG_LINES = 8
_ERROR_PREFIX = re.compile(r"^(Flow run encountered an exception: )?((Input|Driftline)Error: )?")
"""What Prefect puts before the message of one of our errors."""
_STORED_RUN = re.compile(rf"(?:^|; )({RUN_ID}): (?:{'|'.join(STATUSES)})\b")
"""One run in the message that `engine.flow_runs.ending_of` writes."""


@dataclass(frozen=True)
class FlowRun:
    """A flow run as Prefect has it at one moment."""

    id: str
    flow: str
    state: str
    has_ended: bool
    message: str
    due: str

    @classmethod
    def of(cls, record: Mapping[str, Any], flow: str) -> "FlowRun":
        """From a flow run as the REST API gives it, and its flow's name."""
        state = record["state"]
        message = _ERROR_PREFIX.sub("", state["message"] or "")
        due = record["expected_start_time"] or record["created"]
        return cls(record["id"], flow, state["name"], state["type"] in FINAL_STATES, message, due)

    @property
    def stored(self) -> list[str]:
        """The ids of the runs that it stored, which its final message lists."""
        return _STORED_RUN.findall(self.message)


@dataclass(frozen=True)
class FlowRuns:
    """The flow runs of a Prefect server. If it does not answer, `DriftlineError` is raised."""

    api: Callable[[str, str, Any], Any]

    def start(self, flow: str, parameters: Mapping[str, Any]) -> str:
        """Queue a run of the flow's own deployment, and return its id."""
        deployment = self._ask("GET", f"/deployments/name/{flow}/{flow}")
        # With the key, a request that is sent again starts no second run.
        asked = {"parameters": {"parameters": parameters}, "idempotency_key": uuid.uuid4().hex}
        return str(self._ask("POST", f"/deployments/{deployment['id']}/create_flow_run", asked)["id"])

    def find(self, flow_run: str) -> FlowRun | None:
        """The flow run with this id, if the server has it."""
        return next(iter(self._matching({"id": {"any_": [flow_run]}})), None)

    def without_result(self) -> list[FlowRun]:
        """The newest of the last day's runs that are under way, or that failed with nothing stored."""
        now = datetime.datetime.now(datetime.UTC)
        due = {"after_": (now - datetime.timedelta(days=1)).isoformat(), "before_": now.isoformat()}
        names = ["Scheduled", "Late", "Pending", "Submitting", "Running", "Failed", "Crashed"]
        return self._matching({"expected_start_time": due, "state": {"name": {"any_": names}}})

    def last_lines(self, flow_run: str) -> list[str]:
        """The end of the run's log."""
        # Errors are left out, since their lines are tracebacks.
        logs = {"flow_run_id": {"any_": [flow_run]}, "level": {"le_": logging.WARNING}}
        newest = self._ask(
            "POST", "/logs/filter", {"logs": logs, "sort": "TIMESTAMP_DESC", "limit": LOG_LINES}
        )
        return [line["message"] for line in reversed(newest)]

    def _matching(self, conditions: Mapping[str, Any]) -> list[FlowRun]:
        asked = {"flow_runs": conditions, "sort": "EXPECTED_START_TIME_DESC", "limit": MOST_LISTED}
        records = self._ask("POST", "/flow_runs/filter", asked)
        if not records:
            return []
        their_flows = {"flows": {"id": {"any_": [record["flow_id"] for record in records]}}}
        names = {flow["id"]: flow["name"] for flow in self._ask("POST", "/flows/filter", their_flows)}
        return [FlowRun.of(record, names.get(record["flow_id"], "")) for record in records]

    def _ask(self, method: str, path: str, body: Any = None) -> Any:
        try:
            return self.api(method, path, body)
        except httpx.HTTPError as error:
            raise DriftlineError(
                f"the Prefect server cannot be used ({cause_of(error)}); try again in a minute"
            ) from None
