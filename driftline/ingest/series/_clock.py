"""The time of day, where a table of counts keeps it apart from the date."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.clock import DAY, HOUR, length_text
from driftline.ingest.series import _names
from driftline.ingest.tables import Table

_SLOTS_IN_A_DAY = (24, 48, 96, 144, 288)
_RECURRING_SHARE = 0.7
"""Numbers are codes if at least this share of all pairs of a time and a number occur."""


def find_clock(table: Table, free: Sequence[str], days: np.ndarray, date: str) -> str | None:
    """The column among `free` that holds the time of day. `days` are the rows' dates, from column `date`."""
    named = (table.find(*aliases) for aliases in (_names.CLOCK, _names.HOUR))
    shaped = (column for column in free if table.kind(column) == "clock")
    if column := next((c for c in named if c in free), None) or next(shaped, None):
        return column
    if len(pd.unique(days)) > len(table) / 2:
        return None
    # Days repeat, so something tells their rows apart. It may be a time of day under any name.
    for column in free:
        if column == table.find(*_names.LABEL) or _names.is_identifier(column) or _names.is_calendar(column):
            continue
        if evidence := _evidence_in_values(table, column, free, days, date):
            table.findings.guess(f"{column!r} is the time of day", evidence, "--label-columns")
            return column
    return None


def _evidence_in_values(table: Table, column: str, free: Sequence[str], days: np.ndarray, date: str) -> str:
    """Why a column is the time of day, or "". Numbers that may be hours or labels are asked about."""
    if _worded_hours(table, column) is not None:
        return "it holds hours"
    if (codes := recurring_codes(table, column, days)) is None:
        return ""
    distinct = np.unique(codes)
    for rule in (_all_hours, _hours_and_minutes, _numbered_slots):
        if evidence := rule(column, distinct):
            return evidence
    if 0 <= distinct[0] <= distinct[-1] <= 24 and not any(table.kind(other) == "text" for other in free):
        raise InputError(
            f"{table.name}: column {column!r} tells the rows of one day apart, and may hold hours or "
            f"name series; give --time-column '{date}+{column}' or --label-columns '{column}'"
        )
    return ""


def _all_hours(name: str, distinct: np.ndarray) -> str:
    return "it runs from 0 to 23 on each day" if distinct.tolist() == list(range(24)) else ""


def _hours_and_minutes(name: str, distinct: np.ndarray) -> str:
    """800, 830, 900."""
    steps = np.diff(distinct // 100 * 60 + distinct % 100)
    even = len(distinct) >= 8 and np.ptp(steps) == 0 and steps[0] in (5, 10, 15, 30, 60)
    valid = (distinct % 100 < 60).all() and 1000 <= distinct[-1] <= 2400 and distinct[0] >= 0
    return "read as hhmm, its values are evenly spaced" if even and valid else ""


def _numbered_slots(name: str, distinct: np.ndarray) -> str:
    """`Settlement period` from 1 to 48."""
    whole_day = len(distinct) in _SLOTS_IN_A_DAY and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    if whole_day and _names.is_slot(name):
        return f"it numbers {len(distinct)} intervals of {length_text(DAY // len(distinct))} on each day"
    return ""


def _worded_hours(table: Table, column: str) -> np.ndarray | None:
    """The hours of `08-09` or `8h-9h`, or of `8時` in any language if all 24 are there."""
    if table.kind(column) != "text":
        return None
    codes, labels = table.categories(column)
    written = labels[:-1]  # The last label is that of a null cell.
    numbers = [list(map(int, re.findall(r"\d{1,9}", label))) for label in written]
    shapes = {re.sub(r"\d+", "0", label) for label in written}
    if len(shapes) > 1 or not all(numbers):
        return None
    hours = [found[0] for found in numbers]
    are_ranges = all(
        len(found) == 2 and found[0] < 24 and (found[1] - found[0]) % 24 == 1 for found in numbers
    )
    if (are_ranges or sorted(hours) == list(range(24))) and codes.max() < len(hours):
        return np.array(hours)[codes]
    return None


def recurring_codes(table: Table, column: str, seconds: np.ndarray) -> np.ndarray | None:
    """The column's values, if they are whole numbers and most of them recur at most times, as ids do."""
    if table.kind(column) != "number":
        return None
    try:
        values = table.numbers(column)
    except InputError:
        return None
    pairs = pd.DataFrame({"time": seconds, "code": values}).drop_duplicates()
    codes = len(pd.unique(values))
    recurs = len(pairs) >= _RECURRING_SHARE * codes * len(pd.unique(seconds))
    return values if codes > 1 and recurs and not (values % 1).any() else None


def clock_seconds(table: Table, column: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Seconds since midnight, and UTC offsets if any are written."""
    if (hours := _worded_hours(table, column)) is not None:
        return hours * HOUR, None
    if _names.is_slot(column) and table.kind(column) == "number":
        slots = table.numbers(column)
        if _numbered_slots(column, distinct := np.unique(slots)):
            return (slots - distinct[0]) * (DAY // len(distinct)), None
    return table.clock(column)
