"""Heartbeats, and marking as crashed the runs whose heartbeats have stopped."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from driftline import settings
from driftline.engine.api import OPEN_STATES, Api

LABEL = "driftline.alive-until"
"""The label of a flow run that says by when its next heartbeat is overdue."""
MISSED_HEARTBEATS = 8
"""A run that has missed this many heartbeats in a row is taken for lost."""
LOST = "Its heartbeats stopped: the process that ran it was killed, or lost the server."
LEFT_BEHIND = "Its flow run ended before it did."
TASK_KEY_PREFIX = "driftline."
"""Tells the task runs of a recipe from those of a user's own flow."""
PAGE = 200
"""The most records that the server gives in one answer."""


def heartbeat() -> dict[str, str]:
    """The labels that a run sets at each heartbeat."""
    return {LABEL: (datetime.now(UTC) + _longest_silence()).isoformat()}


def _longest_silence() -> timedelta:
    return timedelta(seconds=MISSED_HEARTBEATS * settings.heartbeat_seconds())


def mark_lost_runs(api: Api) -> None:
    """End the flow runs whose heartbeat is overdue, and the task runs of flow runs that have ended."""
    now = datetime.now(UTC)
    going = {"state": {"type": {"any_": ["RUNNING", "CANCELLING"]}}}
    for run in list(_all(api, "flow_runs", {"flow_runs": going})):
        due = (run["labels"] or {}).get(LABEL)
        if due and datetime.fromisoformat(due) < now:
            ending = "Cancelled" if run["state_type"] == "CANCELLING" else "Crashed"
            api.set_state(f"flow_runs/{run['id']}", ending, LOST)
            _end_tasks(api, {"id": {"any_": [run["id"]]}})
    # Flow runs that ended just now are left out: the server may not have saved their last task states yet.
    _end_tasks(api, {"end_time": {"before_": (now - _longest_silence()).isoformat()}})


def _end_tasks(api: Api, flow_runs: dict[str, Any]) -> None:
    unfinished = {"state": {"type": {"any_": OPEN_STATES}}}
    for task in list(_all(api, "task_runs", {"flow_runs": flow_runs, "task_runs": unfinished})):
        if task["task_key"].startswith(TASK_KEY_PREFIX):
            api.set_state(f"task_runs/{task['id']}", "Crashed", LEFT_BEHIND)


def _all(api: Api, kind: str, filters: dict[str, Any]) -> Iterator[dict[str, Any]]:
    offset = 0
    while page := api("POST", f"/{kind}/filter", {**filters, "offset": offset, "limit": PAGE}):
        yield from page
        if len(page) < PAGE:
            return
        offset += PAGE
