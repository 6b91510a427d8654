"""Calling a webhook when a scheduled run fails, falls short or is overdue. Prefect's automations do it."""

import datetime
import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from driftline.errors import InputError
from driftline.service.schedules import Schedule

TAG = "driftline-serve"
"""Marks the automations that `serve` owns. It replaces them at each start, and leaves all others alone."""
BLOCK = "driftline-alerts"
FAILURES = ("Failed", "Crashed", "TimedOut", "Short", "Refused", "Partial")
ENDINGS = (*FAILURES, "Completed", "Skipped", "Cancelled")
FALLEN_DUE = ("Late", "Pending")
"""A run that is due enters one of these states, whether or not it can start."""


def check_webhook(url: str) -> None:
    """Raise `InputError` unless it is a web address. The message leaves it out, as it may hold a secret."""
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.hostname
    except ValueError:
        is_usable = False
    if not is_usable:
        raise InputError("--webhook needs a whole address, such as https://hooks.example.org/driftline")


def install(webhook: str | None, schedules: Mapping[UUID, Schedule], site_url: str) -> None:
    """Give each schedule, known by its deployment's id, its automations. Without a webhook it has none."""
    from prefect.automations import AutomationCore, CallWebhook
    from prefect.blocks.webhook import Webhook
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        for automation in client.read_automations():
            if TAG in automation.tags:
                client.delete_automation(automation.id)
        if webhook is None:
            return
        block = Webhook.model_validate({"url": webhook, "headers": {"Content-Type": "application/json"}})
        block_id = block.save(BLOCK, overwrite=True)
        for deployment, schedule in schedules.items():
            for problem, trigger in _triggers(deployment, schedule).items():
                call = CallWebhook(block_document_id=block_id, payload=_payload(schedule, problem, site_url))
                name = f"{schedule.flow}/{schedule.name}: {problem}"
                definition = {"name": name, "tags": [TAG], "trigger": trigger, "actions": [call]}
                client.create_automation(AutomationCore.model_validate(definition))


def _triggers(deployment: UUID, schedule: Schedule) -> dict[str, dict[str, Any]]:
    """The trigger of each problem that a run of the deployment can have."""
    each_run = {
        "type": "event",
        "match": {"prefect.resource.id": "prefect.flow-run.*"},
        "match_related": {"prefect.resource.id": f"prefect.deployment.{deployment}"},
        "for_each": ["prefect.resource.id"],
    }
    no_ending_in_time = {
        "posture": "Proactive",
        "after": _events(FALLEN_DUE),
        "expect": _events(ENDINGS),
        "within": schedule.allowed_seconds,
    }
    return {
        "failed": {**each_run, "posture": "Reactive", "expect": _events(FAILURES)},
        "overdue": {**each_run, **no_ending_in_time},
    }


def _events(states: tuple[str, ...]) -> list[str]:
    return [f"prefect.flow-run.{state}" for state in states]


def _payload(schedule: Schedule, problem: str, site_url: str) -> str:
    """A Jinja template of the JSON that is sent. Chat services show its `text`."""
    if problem == "overdue":
        state = json.dumps("overdue")
        allowed = datetime.timedelta(seconds=round(schedule.allowed_seconds))
        message = json.dumps(f"It has not ended {allowed} after it fell due.")
    else:
        state = 'event.resource["prefect.state-name"] | lower'
        message = 'event.resource["prefect.state-message"]'
    # Each value is a Jinja expression, which may use the names before it.
    values = {
        "flow": json.dumps(schedule.flow),
        "schedule": json.dumps(schedule.name),
        "state": state,
        "message": message,
        "flow_run": 'event.resource.id.rpartition(".")[2]',
        "url": f'{json.dumps(site_url)} ~ "/started/" ~ flow_run',
        "text": '"Driftline " ~ flow ~ "/" ~ schedule ~ ": " ~ state ~ ". " ~ message ~ " " ~ url',
    }
    assignments = [f"{{% set {name} = {value} %}}" for name, value in values.items()]
    members = [f'"{name}": {{{{ {name} | tojson }}}}' for name in values]
    return "".join(assignments) + "{ " + ", ".join(members) + " }"
