"""Ingesting the monthly trip files of New York's Taxi and Limousine Commission (TLC) as they appear."""

import datetime
import re
from collections.abc import Mapping, Sequence, Set
from typing import Any

from driftline.engine.catalog import load_flow
from driftline.engine.launch import Start
from driftline.engine.request import Request
from driftline.errors import InputError
from driftline.ingest.sources import NotPublished
from driftline.service.series import Outcome, turn_of
from driftline.storage.pieces import fingerprint
from driftline.storage.store import Store

PUBLICATION_LAG_MONTHS = 3
"""The TLC usually publishes a month within this many, so a schedule asks for the last so many."""
LONGEST_LAG_MONTHS = 5
"""An older month must have been published. If the server does not give it, that is an error."""
FIRST_TLC_MONTH = "2009-01"


def months_due(today: datetime.date, first: str | None = None, last: str | None = None) -> list[str]:
    """The months from `first` to `last`; by default the last few, any of which may just have appeared."""
    last_finished = _month_number(f"{today:%Y-%m}") - 1
    end = min(_month_number(last), last_finished) if last else last_finished
    start = _month_number(first) if first else end - PUBLICATION_LAG_MONTHS + 1
    if start > end:
        raise InputError(
            f"there is no finished month from {first} to {last or 'now'}; "
            f"give a first month no later than {_month_name(end)}"
        )
    return [_month_name(number) for number in range(start, end + 1)]


def _month_name(number: int) -> str:
    year, month = divmod(number, 12)
    return f"{year}-{month + 1:02}"


def _month_number(month: str) -> int:
    """Months since the year 0."""
    found = re.fullmatch(r"(20\d\d)-(0[1-9]|1[0-2])", month)
    if not found or month < FIRST_TLC_MONTH:
        raise InputError(f"month {month!r}: write it as YYYY-MM, from {FIRST_TLC_MONTH} on")
    return 12 * int(found[1]) + int(found[2]) - 1


def ingest_months(
    start: Start, store: Store, months: Sequence[str], service: str, options: Mapping[str, Any]
) -> Outcome:
    """One `ingest-trips` run for each month that is published and not yet in the store."""
    flow = load_flow("ingest-trips")
    series = f"tlc-{service}-{fingerprint(options)[:8]}"
    requests = {month: Request.of(flow, {**options, "month": month, "service": service}) for month in months}
    outcome = Outcome()
    withheld: dict[str, NotPublished] = {}
    with turn_of(store, series, flow.name) as earlier:
        stored = {run.attributes["month"] for run in earlier}
        for month, request in requests.items():
            if month in stored:
                outcome.skipped.append(f"{month} is already stored")
                continue
            try:
                outcome.results.append(start(request.marked(series=series, month=month)))
                stored.add(month)
            except NotPublished as error:
                withheld[month] = error
            except InputError as error:
                outcome.refused.append(f"{month}: {error}")
    for month, answer in withheld.items():
        if _may_still_come(month, stored, datetime.date.today()):
            outcome.skipped.append(f"{month} is not published yet")
        else:
            outcome.refused.append(f"{month} should be out by now, but {answer}")
    return outcome


def _may_still_come(month: str, stored: Set[str], today: datetime.date) -> bool:
    """Months appear in order, and within a few months of their end."""
    is_recent = _month_number(f"{today:%Y-%m}") - _month_number(month) <= LONGEST_LAG_MONTHS
    return is_recent and month > max(stored, default="")
