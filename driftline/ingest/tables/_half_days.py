"""Times on a twelve-hour clock whose AM and PM stand in a column of their own, or nowhere."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.clock import DAY, HOUR
from driftline.ingest.tables._table import Table

_MARK = re.compile(r"[ap]\.? ?m\.?", re.I)
_TWELVE_HOUR_TIME = r"(?:^|[ T])(?:0?[1-9]|1[0-2]):\d\d(?::\d\d)?$"
_JUDGED_ROWS = 2000
_TWELVE_HOUR_SHARE = 0.9
"""Of the rows with AM or PM, at least this share must have a time from 1:00 to 12:59."""


def half_day_column(table: Table, time: str) -> str | None:
    """The column of AM and PM that follows the column `time`, if the times need it."""
    position = table.columns.index(time) + 1
    if position == len(table.columns):
        return None
    following = table.columns[position]
    marks = table.cells[following][:_JUDGED_ROWS]
    # The first row alone rules out nearly every column, and is quick to look at.
    if not (pa.types.is_string(marks.type) and _are_marks(marks[:1]) and _are_marks(marks)):
        return None
    marked = pc.not_equal(_texts(marks), "").true_count
    times = _texts(table.cells[time][:_JUDGED_ROWS])
    twelve_hour = pc.match_substring_regex(times, _TWELVE_HOUR_TIME).true_count
    return following if marked and twelve_hour >= _TWELVE_HOUR_SHARE * marked else None


def _are_marks(cells: pa.Array) -> bool:
    return all(_MARK.fullmatch(mark) for mark in _texts(cells).unique().to_pylist() if mark)


def with_half_days(table: Table, time: str, marks: str) -> Table:
    """The table with each time followed by its AM or PM."""
    joined = pc.binary_join_element_wise(_texts(table.cells[time]), _texts(table.cells[marks]), " ")
    return replace(table, cells={**table.cells, time: pc.utf8_trim_whitespace(joined)})


def joined_half_days(table: Table) -> Table:
    """A whole table, with each column of AM and PM made a part of the times before it."""
    for time in table.columns:
        if time in table.columns and (marks := half_day_column(table, time)):
            table = replace(with_half_days(table, time, marks), columns=tuple(table.others(marks)))
            table.findings.guess(f"{marks!r} is a part of {time!r}", "it holds AM and PM")
    return table


def refuse_a_bare_twelve_hour_clock(table: Table, seconds: np.ndarray) -> None:
    """Stop if rows in order of time go from twelve o'clock back to the morning's hours of the same day."""
    hour = seconds % DAY // HOUR
    if not len(hour) or hour.max() != 12 or hour.min() == 0:
        return
    falls = (np.diff(hour) < 0) & (np.diff(seconds // DAY) == 0)
    after_noon = falls & (hour[:-1] == 12) & (hour[1:] == 1)
    days = seconds[1:][falls] // DAY
    # Rows by agent or by queue go back many times a day. A twelve-hour clock does so at most twice.
    if after_noon.sum() > falls.sum() / 2 and len(days) <= 2 * len(np.unique(days)):
        raise InputError(
            f"{table.where(int(after_noon.argmax()) + 1)}: one o'clock follows twelve; add AM and PM, or "
            "write the afternoon as 13:00 and on"
        )


def _texts(cells: pa.Array) -> pa.Array:
    try:
        return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    except pa.ArrowException:  # Lists and records have no text.
        return pa.array([""] * len(cells), pa.string())
