"""The options with which `runs` and `prune` choose among the stored runs."""

import contextlib
import datetime
import re
from typing import Annotated

import typer

from driftline.engine.catalog import flow_names
from driftline.errors import InputError
from driftline.storage.listing import STATUSES, Selection, flow_of
from driftline.storage.store import Store

FlowsOption = Annotated[
    list[str] | None, typer.Option("--flow", metavar="NAME", help="Only runs of this flow; may be repeated.")
]
StatusesOption = Annotated[
    list[str] | None,
    typer.Option("--status", metavar="|".join(STATUSES), help="Only runs of this status; may be repeated."),
]
_SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 24 * 3600, "w": 7 * 24 * 3600}
_AGE = re.compile(rf"(?P<number>\d+(\.\d+)?) ?(?P<unit>{'|'.join(_SECONDS_IN)})")
"""A bare number and `m` are refused: taking days or months for minutes would remove what was to be kept."""


def moment(option: str, text: str, *, end_of_day: bool = False) -> datetime.datetime:
    """The time, in UTC, that an age such as `7d`, a day or a time stands for.

    With `end_of_day`, a day without a time stands for the midnight that ends it.
    """
    now = datetime.datetime.now(datetime.UTC)
    if text.strip() == "0":
        return now
    with contextlib.suppress(ValueError, OverflowError):
        if age := _AGE.fullmatch(text.strip()):
            return now - datetime.timedelta(seconds=float(age["number"]) * _SECONDS_IN[age["unit"]])
        given = datetime.datetime.fromisoformat(text)
        if end_of_day and len(text) <= len("2025-01-31"):
            given += datetime.timedelta(days=1)
        return given.astimezone(datetime.UTC) if given.tzinfo else given.replace(tzinfo=datetime.UTC)
    raise InputError(
        f"{option} {text}: give an age such as 30min, 12h, 7d or 4w, or a day such as 2025-01-31"
    )


def selection_of(
    store: Store,
    flows: list[str] | None,
    statuses: list[str] | None,
    since: datetime.datetime | None,
    before: datetime.datetime | None,
) -> Selection:
    """The selection that the options ask for. A misspelt flow or status raises `InputError`."""
    known_flows = sorted({*flow_names(), *map(flow_of, store.run_ids())}) if flows else []
    return Selection(
        _among("--flow", flows, known_flows), _among("--status", statuses, list(STATUSES)), since, before
    )


def _among(option: str, given: list[str] | None, known: list[str]) -> list[str]:
    values = [value.strip() for listed in given or () for value in listed.split(",")]
    if unknown := [value for value in values if value not in known]:
        raise InputError(f"{option} {unknown[0]}: give one of {', '.join(known)}")
    return values
