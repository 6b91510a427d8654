"""What tells the rows of a table of counts apart: their times and their labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from driftline.ingest.clock import DAY, HOUR, offset_in_name
from driftline.ingest.series import _names
from driftline.ingest.series._clock import clock_seconds, find_clock, recurring_codes
from driftline.ingest.tables import Table, name_key, without_summaries
from driftline.ingest.tables._table import HEADER, header_as_cells, single_column

_PARTS_OF_A_TIME = ("time", "hour", "start", "period", "day")
_HOUR_HEADING = re.compile(r"(?:h|hr|hour)[ _]?(\d\d?)|(\d\d?) ?(?:h|uhr)|(\d\d?)", re.I)


@dataclass
class Times:
    """The time of each count: that of its row, plus that of its column if the header holds times."""

    table: Table
    """Without the rows that sum up others."""
    seconds: np.ndarray
    """By row, since 1970, as written."""
    offset: np.ndarray | None
    roles: dict[str, str]
    by_column: dict[str, int] = field(default_factory=dict)

    @property
    def are_days(self) -> bool:
        return not ((self.seconds % DAY).any() or any(second % DAY for second in self.by_column.values()))


def read_times(table: Table, given: str | None, taken: Sequence[str]) -> Times:
    """`given` names the column of times, or a date and a time of day as `date+hour`."""
    free = table.others(*taken)
    if not given and (times := _dates_across_the_header(table) or _date_in_three_columns(table)):
        return _with_time_of_day(times, None, free)
    date, clock = _given_columns(table, given) if given else (_date_column(table), None)
    table = filled_down(table, date)
    clocks = [column for column in table.others(date) if table.kind(column) == "clock"]
    time_of_day = [clock] if clock else clocks[:1] or _named(table, _names.HOUR)
    table = without_summaries(table, [date, *time_of_day])
    stamps, offset = table.stamps(date)
    times = _with_time_of_day(Times(table, stamps.astype(np.int64), offset, {date: "time"}), clock, free)
    if times.offset is None and (utc := next(filter(_names.says_utc, times.roles), None)):
        ahead = offset_in_name(utc) or 0
        times.offset = np.full(len(table), float(ahead))
        zone = f"UTC{ahead / HOUR:+g}" if ahead else "UTC"
        table.findings.guess(f"Times are {zone}", f"the column is named {utc!r}")
    return times


def _named(table: Table, aliases: Sequence[str]) -> list[str]:
    return [column] if (column := table.find(*aliases)) else []


def _given_columns(table: Table, given: str) -> tuple[str, str | None]:
    names = [given] if table.find(given) else given.split("+", 1)
    date, *clock = (table.require(option="--time-column", given=name.strip()) for name in names)
    return date, clock[0] if clock else None


def _date_column(table: Table) -> str:
    date = table.find(*_names.TIME)
    # A column such as `time` or `hour` may hold only a part of the time.
    if date is None or (name_key(date) in _PARTS_OF_A_TIME and table.kind(date) != "date"):
        date = (
            table.find("date")
            or _finest_dates(table)
            or table.find("day")
            or _named_like_dates(table)
            or date
        )
    return date or table.require(*_names.TIME, option="--time-column")


def _finest_dates(table: Table) -> str | None:
    """The first column of dates that has many distinct values and is not named as the intervals' end."""
    dated = [column for column in table.columns if table.kind(column) == "date"]
    if len(dated) < 2:
        return next(iter(dated), None)
    distinct = {column: len(table.categories(column)[1]) for column in dated}
    date = max(dated, key=lambda c: (2 * distinct[c] > max(distinct.values()), not _names.is_end(c)))
    evidence = "of the columns of dates, it is the first that tells rows apart and names no end"
    table.findings.guess(f"{date!r} is the time", evidence, "--time-column")
    return date


def _named_like_dates(table: Table) -> str | None:
    """Dates written as numbers, under a name such as `ts`, or under none as the index of a pandas table."""
    if named := next(filter(_names.is_date, table.columns), None):
        return named
    return table.columns[0] if table.columns[0] == "column 1" and table.has_header else None


def filled_down(table: Table, column: str) -> Table:
    """A pivot table writes a date or a label once, and leaves its cell empty in the rows that share it."""
    cells = table.cells[column]
    if not pa.types.is_string(cells.type) or "" not in cells[:100].to_pylist():
        return table
    text = table.text(column)
    written = np.flatnonzero(text != "")
    once_each = (text[written][1:] != text[written][:-1]).all()
    if not (len(written) and written[0] == 0 and once_each and len(written) <= 2 * len(text) / 3):
        return table
    reading = f"In {column!r}, an empty cell repeats the one above it"
    table.findings.guess(reading, "each value is written once, above a run of empty cells")
    source = written[np.searchsorted(written, np.arange(len(text)), side="right") - 1]
    return replace(table, cells={**table.cells, column: cells.take(source)})


def _dates_across_the_header(table: Table) -> Times | None:
    """`company,2024-03-01,2024-03-02`: one row a series."""
    if header_as_cells(table, table.columns).kinds(HEADER)["date"] < 2:
        return None
    dated = [name for name in table.columns if header_as_cells(table, [name]).kind(HEADER) == "date"]
    if any(table.kind(column) == "date" for column in table.others(*dated)):
        return None
    table = without_summaries(table, table.columns[:1])
    seconds = header_as_cells(table, dated).times(HEADER).astype(np.int64)
    return Times(table, np.zeros(len(table), np.int64), None, {}, dict(zip(dated, seconds, strict=True)))


def _date_in_three_columns(table: Table) -> Times | None:
    """`year,month,day`."""
    parts = [
        column for aliases in (_names.YEAR, _names.MONTH, _names.DAY) for column in _named(table, aliases)
    ]
    if len(parts) < 3 or table.find("timestamp", "datetime", "date"):
        return None
    if table.kind(parts[2]) != "number" or any(table.kind(column) == "date" for column in table.columns):
        return None
    table = without_summaries(table, parts)
    year, month, day = (table.labels(column) for column in parts)
    name = "+".join(parts)
    days = single_column(table, name, list(year + "-" + month + "-" + day), table.lines).times(name)
    return Times(table, days.astype(np.int64), None, dict(zip(parts, ("year", "month", "day"), strict=True)))


def _with_time_of_day(times: Times, clock: str | None, free: Sequence[str]) -> Times:
    """Add the time of day to bare dates, from the column `clock`, from one found, or from the header."""
    table = times.table
    free = [column for column in free if column not in (*times.roles, *times.by_column)]
    if not clock and not times.are_days:
        return times
    if times.by_column:  # Rows may then be numbered zones, so only a name or a clock's form will do.
        clock = find_clock(table, free, np.arange(len(table)), "")
    else:
        clock = clock or find_clock(table, free, times.seconds, next(iter(times.roles)))
    if not clock:
        times.by_column = times.by_column or _hours_across_the_header(table, free)
        return times
    seconds, times.offset = clock_seconds(table, clock)
    times.roles = {column: role.replace("time", "date") for column, role in times.roles.items()}
    times.roles[clock] = "time of day"
    if (minute := table.find(*_names.MINUTE)) and minute in free and not (seconds % HOUR).any():
        seconds = seconds + 60 * table.numbers(minute)
        times.roles[minute] = "minute"
    if seconds.max() == DAY and seconds.min() > 0:
        evidence = "it follows 23:00; if the times mark the ends of intervals, they are kept as written"
        table.findings.guess("24:00 is the next midnight", evidence)
    times.seconds = times.seconds // DAY * DAY + seconds.astype(np.int64)
    return times


def _hours_across_the_header(table: Table, free: Sequence[str]) -> dict[str, int]:
    """`date,00:00,01:00` or `date,h0,h1`: one row a day. Plain numbers must be all of 0 to 23."""
    clocks = [column for column in free if re.match(r"\d\d?:\d\d|\d\d? ?[ap]m$", column, re.I)]
    if len(clocks) > 1:
        seconds, _ = header_as_cells(table, clocks).clock(HEADER)
        return dict(zip(clocks, map(int, seconds), strict=True))
    found = {column: hour for column in free if (hour := _HOUR_HEADING.fullmatch(column))}
    hours = {column: int(hour[hour.lastindex or 0]) for column, hour in found.items()}
    marked = not any(column.isdigit() for column in hours)
    if sorted(hours.values()) == list(range(24)) or (marked and sorted(hours.values()) == list(range(1, 25))):
        return {column: hour * HOUR for column, hour in hours.items()}
    if sorted(hours.values()) == list(range(1, 25)):
        reading = "The columns 1 to 24 are series, not hours"
        table.findings.guess(reading, "zones are numbered so too", "name them 00:00 to 23:00")
    return {}


def label_columns(times: Times, free: Sequence[str]) -> list[str]:
    """The columns that name each row's series. A wide table has none."""
    table = times.table
    repeats = len(table) - len(pd.unique(times.seconds))
    named = _named_as_label(times, free, repeats)
    # A few repeated times are a clock change or a fault, which some column of words may fit by chance.
    if repeats <= len(table) / 100 or (named and _tell_apart(times, named)):
        return named
    worded = [column for column in free if table.kind(column) == "text" and column not in named]
    if found := next((column for column in worded if _tell_apart(times, [*named, column])), None):
        return [*named, found]
    return _labels_in_several_columns(times, free, named, worded) or named


def _named_as_label(times: Times, free: Sequence[str], repeats: int) -> list[str]:
    """A column such as `company`. If it holds numbers, times must repeat and the counts stand elsewhere."""
    column = times.table.find(*_names.LABEL)
    if column is None or column not in free:
        return []
    counts_stand_elsewhere = len(free) > 1 or times.by_column
    return [column] if times.table.kind(column) == "text" or (repeats and counts_stand_elsewhere) else []


def _labels_in_several_columns(
    times: Times, free: Sequence[str], named: list[str], worded: list[str]
) -> list[str]:
    """Add each column of codes or words that tells more rows apart. Empty if together they do not suffice."""
    table = times.table
    coded = [c for c in free if c not in named and len(free) > 1 and _is_code(times, c)]
    chosen = list(named)
    for column in (*coded, *worded):
        if _distinct_rows(times, [*chosen, column]) > _distinct_rows(times, chosen) + len(table) / 100:
            chosen.append(column)
    if not _tell_apart(times, chosen):
        return []
    for column in coded:
        if column in chosen:
            evidence = "it tells the rows of one time apart"
            table.findings.guess(f"{column!r} names the series", evidence, "--label-columns")
    return chosen


def _is_code(times: Times, column: str) -> bool:
    if column in (times.table.find(*_names.COUNT), times.table.find(*_names.OTHER_COUNT)):
        return False
    return _names.is_identifier(column) or recurring_codes(times.table, column, times.seconds) is not None


def _distinct_rows(times: Times, columns: Sequence[str]) -> int:
    key, _ = pd.factorize(times.seconds)
    for column in columns:
        codes, labels = times.table.categories(column)
        key, _ = pd.factorize(key * len(labels) + codes)
    return int(key.max()) + 1


def _tell_apart(times: Times, columns: Sequence[str]) -> bool:
    """Whether the time and these columns tell nearly all rows apart. A clock change repeats a few."""
    return _distinct_rows(times, columns) >= 0.99 * len(times.table)
