"""A roster to score, as spans of time with so many people. Nobody's name is kept."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.shifts._columns import DAYS, END, INTERVAL, LENGTH, START, TEAM, Break, Columns
from driftline.ingest.tables import Table, names_a_total, read_table, words_of
from driftline.ingest.tables._cells import has_date
from driftline.ingest.tables._table import HEADER, header_as_cells
from driftline.methods.call_center.allowed import Placed
from driftline.methods.call_center.hours import weekdays_named
from driftline.methods.call_center.log import DAY
from driftline.methods.call_center.simulator import MAX_AGENTS

PEOPLE = (
    *("people", "scheduled", "agents", "staff", "staffed", "headcount", "heads", "rostered", "count"),
    *("agents scheduled", "scheduled agents", "number of agents", "agent count", "fte", "number", "n"),
)
PERSON = ("name", "agent", "employee", "person", "agent name", "employee name", "staff member")
"""Columns that are never read, and only help to find the header."""
DATE = ("date", "day", "shift date", "work date")
SPANS = (*START, *INTERVAL, "shift", "hours", "times")
EVERY_OPEN_DAY = -1
_AWAY_WORDS = {
    "off",
    "rest",
    "rdo",
    "leave",
    "al",
    "pto",
    "holiday",
    "vacation",
    "sick",
    "training",
    "meeting",
}
_SHIFT_WORDS = {"early", "mid", "late", "morning", "afternoon", "evening", "day", "night", "e", "m", "d", "n"}
_NO_DATE = np.datetime64("NaT", "s")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class _Day(NamedTuple):
    date: np.datetime64 = _NO_DATE
    weekday: int = EVERY_OPEN_DAY


class _Line(NamedTuple):
    row: int
    day: _Day
    first: float
    last: float
    people: float


def read_roster(path: str | Path, options: ReadOptions = DETECT, step: int = 1800) -> xr.Dataset:
    """Read a roster.

    Args:
        path: A table with a row for each shift (start and end, and perhaps people and breaks) or for each
            interval (start and people), by date, by weekday or for every day. Or one with a column for each
            day, whose cells hold the people of an interval or a person's hours, such as 08:00-16:00.
        options: How to read the table, where it leaves that open.
        step: Seconds that an interval lasts, if the table has only one time of day.

    Returns:
        A dataset over `line`: `people` at work from `start_minute` to `end_minute` of a `date`, or else of a
        `weekday` (0 for Monday, -1 for every open day), in a `team`.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = (table := Path(folder) / "roster.csv").write_text("name,Mon,Tue\\nA,9-17,off\\n")
        ...     read_roster(table)["end_minute"].item()
        1020
    """
    table = _without_totals(
        read_table(path, options, (*DATE, *DAYS, *START, *INTERVAL, *END, *PEOPLE, *PERSON))
    )
    days = _days_of_headings(table)
    if not days:
        table = _without_days_off(table)
    columns = Columns(table, "a shift")
    teams = columns.labels(TEAM, "team")
    if not days:
        lines = _by_row(columns, teams, step)
    elif any(_holds_people(table, column) for column in days):
        lines = _by_column(columns, days, teams, step)
    else:
        lines = _by_person(columns, days)
    lines = [line for line in lines if line.last > line.first]
    if not any(line.people for line in lines):
        raise InputError(f"{table.name} puts nobody to work; give the people of each shift or interval")
    if max(line.people for line in lines) > MAX_AGENTS:
        raise InputError(f"{table.name} has over {MAX_AGENTS:,} people at once; correct it")
    rows, when, first, last, people = zip(*lines, strict=True)
    dates = np.array([day.date for day in when], "datetime64[s]")
    if not np.isnat(dates).all():
        columns.account.facts["span"] = _span(dates)
    return xr.Dataset(
        {
            "team": ("line", teams[list(rows)]),
            "date": ("line", dates),
            "weekday": ("line", np.array([day.weekday for day in when])),
            "start_minute": ("line", (np.array(first) // 60).astype(int)),
            "end_minute": ("line", (np.array(last) // 60).astype(int)),
            "people": ("line", np.array(people, float)),
        }
    )


def _span(dates: np.ndarray) -> str:
    days = dates[~np.isnat(dates)].astype("datetime64[D]")
    return f"{days.min()} to {days.max()}"


def _without_totals(table: Table) -> Table:
    if table.kind(first := table.columns[0]) == "number":
        return table
    totals = np.array([names_a_total(text) for text in table.text(first)])
    return table if totals.all() else table.without(totals, "row of totals")


def _without_days_off(table: Table) -> Table:
    """Rows that have a word such as "off" in place of their times."""
    is_off = np.zeros(len(table), bool)
    for column in {table.find(alias) for alias in SPANS}:
        if column and table.kinds(column)["text"]:
            is_off |= [_is_away(text) for text in table.text(column)]
    return table if is_off.all() else table.without(is_off, "day off")


def _is_away(cell: str) -> bool:
    """Such as "OFF", "annual leave" or "training 09:00-12:00"."""
    before_any_time = re.split(r"\d", cell)[0]
    return not _AWAY_WORDS.isdisjoint(words_of(before_any_time))


def _days_of_headings(table: Table) -> dict[str, list[_Day]]:
    """The columns that are headed by a date or by weekdays, with their days."""
    dates = _dates_of_headings(table)
    days = {}
    for heading in table.columns:
        if heading in dates:
            days[heading] = [_Day(dates[heading])]
        elif heading.lower() not in ("all", "daily", *DAYS):
            before_a_date = re.split(r"[\s,]+(?=\d)", heading)[0]
            days[heading] = [_Day(weekday=weekday) for weekday in weekdays_named(before_a_date)]
    weekdays = [day.weekday for named in days.values() for day in named if np.isnat(day.date)]
    if len(set(weekdays)) < len(weekdays):
        raise InputError(f"{table.name} has two columns for one weekday; head them as 2025-03-03 instead")
    return {heading: named for heading, named in days.items() if named}


def _dates_of_headings(table: Table) -> dict[str, np.datetime64]:
    """The headings are read together, as a column of dates would be, to settle the order of day and month."""
    written = {}
    for heading in table.columns:
        if found := _ISO_DATE.search(heading):
            written[heading] = found[0]
        elif has_date(heading):
            written[heading] = heading
    if not written:
        return {}
    dates = header_as_cells(table, list(written.values())).times(HEADER)
    return dict(zip(written, _midnights(dates), strict=True))


def _midnights(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[D]").astype("datetime64[s]")


def _by_person(columns: Columns, days: dict[str, list[_Day]]) -> list[_Line]:
    """A column for each day, whose cells are a person's hours.

    A column of breaks applies to the days whose cell is one span. Other cells show their own breaks.
    """
    columns.account.row = "a person"
    lines = []
    for column, named in days.items():
        cells = _hours_of_a_day(columns, column)
        start = np.array([spans[0][0] if spans else 0 for spans in cells], float)
        length = np.array([spans[0][1] - spans[0][0] if len(spans) == 1 else 0 for spans in cells], float)
        for row, work in enumerate(_work(columns, start, length)):
            lines += [_Line(row, day, *span, 1) for span in work or cells[row] for day in named]
    return lines


def _hours_of_a_day(columns: Columns, column: str) -> list[list[tuple[int, int]]]:
    """For each row, the spans of work in its cell."""
    table = columns.table
    cells = columns.spans(columns.use(column, "hours"))
    for row, (spans, text) in enumerate(zip(cells, table.text(column), strict=True)):
        if _is_away(text):
            columns.account.guess("A cell such as leave or training is a day off", "it starts with that word")
            cells[row] = []
            continue
        if not spans and (re.search(r"[1-9]", text) or not _SHIFT_WORDS.isdisjoint(words_of(text))):
            raise InputError(f"{table.where(row)}: write the hours of {column!r} as 08:00-16:00")
        if not spans and text:
            columns.account.guess("A cell without hours is a day off", "it holds only words")
        cells[row] = _without_breaks(spans)
        if cells[row] != spans:
            columns.account.guess("A span inside a person's hours is a break", "a cell has both")
        if any(later[0] < earlier[1] for earlier, later in pairwise(sorted(cells[row]))):
            raise InputError(f"{table.where(row)}: the hours of {column!r} overlap; correct them")
    return cells


def _without_breaks(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """A span that lies inside an earlier one, perhaps after midnight, is cut out of it."""
    work: list[tuple[int, int]] = []
    for first, last in spans:
        for k, (begin, end) in enumerate(work):
            pause = begin + (first - begin) % DAY
            resume = pause + last - first
            if begin < pause and resume < end:
                work[k : k + 1] = [(begin, pause), (resume, end)]
                break
        else:
            work.append((first, last))
    return work


def _holds_people(table: Table, column: str) -> bool:
    """Whether a day's column counts people. Zeros alone do not show that: they may mark days off."""
    return table.kind(column) == "number" and any(re.search(r"[1-9]", text) for text in table.text(column))


def _by_column(columns: Columns, days: dict[str, list[_Day]], teams: np.ndarray, step: int) -> list[_Line]:
    """A column for each day, whose cells are the people of the row's shift or interval."""
    table = columns.table
    lines = []
    people = {column: columns.amounts(column, "people", 0) for column in days}
    start, length = _times(columns, table.others(*days)[:1])
    if np.isnan(length).all():
        length = _interval_lengths(columns, start, teams, sum(people.values(), np.zeros(len(table))), step)
    for row, work in enumerate(_work(columns, start, length)):
        for column, named in days.items():
            lines += [_Line(row, day, *span, people[column][row]) for span in work for day in named]
    return lines


def _by_row(columns: Columns, teams: np.ndarray, step: int) -> list[_Line]:
    table = columns.table
    days = _days_of_rows(columns)
    start, length = _times(columns, [])
    count = next((c for alias in PEOPLE if (c := columns.find((alias,))) and table.kind(c) == "number"), None)
    people = columns.amounts(count, "people", 0) if count else np.ones(len(table))
    if np.isnan(length).all():
        if not count:
            raise InputError(
                f"{table.name} has neither the end of each shift nor the people of each interval (its "
                f"columns are {table.listing}); add a column named end or agents"
            )
        keys = np.array([f"{team} {named}" for team, named in zip(teams, days, strict=True)])
        length = _interval_lengths(columns, start, keys, people, step)
    elif not count:
        columns.account.guess("Each row is one person", "no column is named people or agents")
    return [
        _Line(row, day, *span, people[row])
        for row, work in enumerate(_work(columns, start, length))
        for span in work
        for day in days[row]
    ]


def _days_of_rows(columns: Columns) -> list[list[_Day]]:
    table = columns.table
    named = (table.find(alias) for alias in (*DATE, *START, *INTERVAL))
    dated = next((column for column in named if column and table.kind(column) == "date"), None)
    if not dated and (serial := table.find("date")) and table.kind(serial) == "number":
        dated = serial
    if dated:
        if dated in (table.find(alias) for alias in DATE):
            columns.use(dated, "date")
        return [[_Day(date)] for date in _midnights(table.times(dated))]
    if column := columns.find((*DAYS, *DATE)):
        return [[_Day(weekday=weekday) for weekday in named] for named in columns.weekdays(column)]
    columns.account.guess("The roster holds on every day that is open", "no column has dates or weekdays")
    return [[_Day()]] * len(table)


def _times(columns: Columns, otherwise: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The start of each row, and its length or NaN. The columns `otherwise` are tried if no name fits."""
    table = columns.table
    if not columns.find(END) and (spans := columns.written_as_spans((*SPANS, *otherwise))):
        return spans
    column = columns.find((*START, *INTERVAL, *otherwise))
    if column is None and "date" in columns.account.roles.values():
        (dated,) = (name for name, role in columns.account.roles.items() if role == "date")
        column = dated if np.any(table.times(dated).astype(np.int64) % DAY) else None
    if column is None:
        raise InputError(
            f"{table.name} has no column of times (its columns are {table.listing}); name it start, or "
            "give a column for each day, headed Mon or 2025-03-03, with hours such as 08:00-16:00"
        )
    if table.kind(column) == "date":
        start = (table.times(columns.use(column, "date and start")).astype(np.int64) % DAY).astype(float)
    else:
        start = columns.clock(column, "start")
    has_length = bool(columns.find((*END, *LENGTH)))
    length = columns.length_from(start)
    off = np.isnan(start) & np.isnan(length) & has_length
    columns.refuse_first(np.isnan(start) & ~off, f"column {column!r} is empty; fill it in")
    columns.refuse_first(np.isnan(length) & ~off & has_length, "the shift has no end; fill it in")
    if off.any():
        columns.account.left_out["row without times, such as a day off"] = int(off.sum())
    return np.where(off, 0, start), np.where(off, 0, length)


def _interval_lengths(
    columns: Columns, start: np.ndarray, keys: np.ndarray, people: np.ndarray, step: int
) -> np.ndarray:
    """How long each row holds: as long as the shortest gap between two rows of one `key`.

    If the rows have gaps and every day ends with a row of nobody, each holds until the next instead.
    """
    columns.account.row = "an interval"
    rows = pd.DataFrame({"key": keys, "start": start, "people": people}).sort_values("start", kind="stable")
    repeats = rows.duplicated(["key", "start"]).sort_index().to_numpy()
    columns.refuse_first(repeats, "the interval is listed twice; remove one, or add a column named team")
    by_day = rows.groupby("key")
    gap = (by_day["start"].shift(-1) - rows["start"]).sort_index().to_numpy()
    shortest = step if np.isnan(gap).all() else int(np.nanmin(gap))
    if np.any(gap > shortest) and not by_day["people"].last().any():
        columns.account.guess("A row holds until the next", "each day ends with a row of nobody")
        return np.nan_to_num(gap)
    columns.account.facts["interval"] = f"{shortest // 60} min"
    if np.any(gap > shortest):
        columns.account.guess("Nobody works in an interval that has no row", "the rows have gaps")
    return np.full(len(start), float(shortest))


def _work(columns: Columns, start: np.ndarray, length: np.ndarray) -> list[list[tuple[int, int]]]:
    """For each row, its spans between breaks."""
    breaks = columns.breaks(start, length)
    if any(offset is None for own in breaks for offset, _ in own):
        columns.account.guess("Breaks are evenly spaced in their shift", "only their length is given")
    return [
        Placed(0, int(first), int(lasts), _spaced(own, int(lasts))).work if lasts else []
        for first, lasts, own in zip(start, length, breaks, strict=True)
    ]


def _spaced(breaks: tuple[Break, ...], length: int) -> tuple[tuple[int, int], ...]:
    """Give each break without a time its even place in the shift, on a whole minute."""
    placed = []
    for number, (offset, lasts) in enumerate(breaks, 1):
        even = length * number // (len(breaks) + 1) - lasts // 2
        placed.append((even // 60 * 60 if offset is None else offset, lasts))
    return tuple(sorted(placed))
