"""Which columns of a table hold counts, tested against their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.account import some
from driftline.ingest.clock import DAY, HOUR
from driftline.ingest.series import _names
from driftline.ingest.series._rows import Times
from driftline.ingest.tables import Table, computed_columns, counts_rows, name_key
from driftline.ingest.tables._cells import is_text, matches

OPTION = "--count-columns"
_SUPPRESSED = (
    r"(?i)^\s*(?:(?:[<≤]=?|(?:less|fewer) than|under) ?\d+|[01] ?(?:-|–|to) ?\d\d?|\*+|\.\.+|…|[:xsc]|"
    r"\[[a-z]\]|suppressed|withheld|redacted|masked|confidential)\s*$"
)
_FILLERS = {10**digits - 1 for digits in range(3, 10)}
_JUDGED_ROWS = 1000
_ENOUGH_ROWS = 24
"""Fewer rows than this can follow the calendar, or look smooth, by chance."""
_ROUGH = 0.5
_SMOOTH = 0.1
"""A `roughness` above the first is that of counts, and one below the second is too little for them."""
_LEVEL = 0.55
_RHYTHMIC = 0.3
"""A `daily_swing` above the first shows little daily rhythm, and one below the second a strong one."""
_SMALL_COUNT = 5
"""Beside counts that stay as low as this, a column of 0 and 1 is a count too."""
_MOST_COMPARED = 12
"""Among more columns than this, as among a city's zones, some differ from the others by nature."""


@dataclass
class Counts:
    values: dict[str, np.ndarray]
    """By column, NaN where a cell is empty or suppressed."""
    suppressed: int


def find_counts(times: Times, free: Sequence[str], given: Sequence[str]) -> Counts:
    """The columns `given`, or else those among `free` that hold counts."""
    table = times.table
    columns = list(given or times.by_column) or _named_count(table, free) or _possible_counts(table, free)
    read = {column: _numbers(table, column) for column in columns}
    values = {column: numbers for column, (numbers, _) in read.items()}
    if len(values) > 1 and not times.by_column:
        values = _warned_of_totals(table, values) if given else _without_other_numbers(times, values)
    for column, numbers in values.items():
        _refuse_what_is_no_count(table, column, numbers, bool(given))
    return Counts(values, sum(read[column][1] for column in values))


def _named_count(table: Table, free: Sequence[str]) -> list[str]:
    named = table.find(*_names.COUNT)
    if named not in free or name_key(named or "") == "y":
        named = table.find(*_names.OTHER_COUNT)
    if not named or named not in free:
        return []
    rivals = [c for c in free if c != named and table.kind(c) == "number" and not _reason_in_name(table, c)]
    if rivals:
        reading = f"{named!r} alone is read, and not {_listed(rivals)}"
        table.findings.guess(reading, "its name says that it holds the counts", OPTION)
    return [named]


def _listed(columns: Sequence[str]) -> str:
    return some(map(repr, columns), 4)


def _possible_counts(table: Table, free: Sequence[str]) -> list[str]:
    numeric = [column for column in free if _holds_numbers(table, column)]
    reasons = {column: _reason_in_name(table, column) for column in numeric}
    kept = [column for column in numeric if not reasons[column]]
    kept = kept or _only_numbers_there_are(table, free, numeric)
    by_reason: dict[str, list[str]] = {}
    for column in numeric:
        if column not in kept:
            by_reason.setdefault(reasons[column], []).append(column)
    for reason, columns in by_reason.items():
        _leave_out(table, columns, reason)
    return kept


def _only_numbers_there_are(table: Table, free: Sequence[str], numeric: list[str]) -> list[str]:
    """If no column is named like counts, take the measurements: a flow can recover temperatures too.

    Without any numbers, a single column is taken, so that its fault is named.
    """
    columns = [column for column in numeric or free if not _is_bookkeeping(column)]
    if not columns or (not numeric and len(columns) > 1):
        raise InputError(
            f"{table.name} has no column of counts (its columns are {table.listing}); "
            f"name the column with {OPTION}"
        )
    return columns


def _holds_numbers(table: Table, column: str) -> bool:
    """A column of counts with many unreadable cells is still one, so that its fault is named."""
    kind = table.kind(column)
    if kind == "text" and table.kinds(column)["number"] >= table.kinds(column).total() / 5:
        return True
    return kind == "number" or (kind == "text" and _suppressed(table, column).mean() >= 0.5)


def _is_bookkeeping(column: str) -> bool:
    return _names.is_row_number(column) or _names.is_calendar(column) or _names.is_identifier(column)


def _reason_in_name(table: Table, column: str) -> str:
    if _is_bookkeeping(column):
        return "such a name belongs to the calendar or to an identifier"
    if _names.is_measurement(column, table.unit(column)):
        return "such a name or unit belongs to a measurement or a derived figure, not to a count"
    return ""


def _leave_out(table: Table, columns: Sequence[str], evidence: str) -> None:
    table.findings.guess(
        f"{_listed(columns)} {'is' if len(columns) == 1 else 'are'} left out", evidence, OPTION
    )


def _suppressed(table: Table, column: str) -> np.ndarray:
    cells = table.cells[column]
    return matches(cells, _SUPPRESSED) if is_text(cells) else np.zeros(len(cells), bool)


def _numbers(table: Table, column: str) -> tuple[np.ndarray, int]:
    """A column's numbers, and how many of its cells are suppressed."""
    try:
        return _without_fillers(table, column, table.numbers(column, missing="nan"))
    except InputError:
        suppressed = _suppressed(table, column)
        if not suppressed.any():
            raise
    cells = pc.if_else(suppressed, None, table.cells[column])
    reading = (
        f"In {column!r}, cells such as {table.text(column)[suppressed.argmax()]!r} are missing, not zero"
    )
    table.findings.guess(reading, "they stand for counts that were withheld", column=column)
    return replace(table, cells={column: cells}).numbers(column, missing="nan"), int(suppressed.sum())


def _without_fillers(table: Table, column: str, values: np.ndarray) -> tuple[np.ndarray, int]:
    """A logger may write 9999 where it has no count."""
    largest = np.nanmax(values, initial=0)
    if largest not in _FILLERS:
        return values, 0
    fillers = values == largest
    if not 0 < 10 * np.nanmax(values[~fillers], initial=0) < largest:
        return values, 0
    evidence = "it is all nines, and over ten times any other count"
    table.findings.guess(f"In {column!r}, {largest:.0f} stands for no count", evidence, column=column)
    return np.where(fillers, np.nan, values), int(fillers.sum())


@dataclass
class _Column:
    """The first rows of a column of numbers, without the empty ones."""

    name: str
    values: np.ndarray
    seconds: np.ndarray
    before_the_times: bool

    @cached_property
    def is_fractional(self) -> bool:
        return len(self.values) >= _ENOUGH_ROWS / 3 and bool((self.values % 1 != 0).mean() > 0.5)

    @cached_property
    def roughness(self) -> float:
        """Half the mean squared step, over the mean. Counts of independent events give 1 or more."""
        if len(self.values) < 2 * _ENOUGH_ROWS or self.values.mean() <= 0:
            return np.nan
        return float(np.mean(np.diff(self.values) ** 2) / 2 / self.values.mean())

    @cached_property
    def daily_swing(self) -> float:
        """The mean of the day's quietest three hours, over that of its busiest."""
        parts = pd.Series(self.values).groupby(self.seconds % DAY // (3 * HOUR)).agg(["mean", "size"])
        if len(parts) < 4 or parts["size"].min() < _ENOUGH_ROWS / 2 or parts["mean"].max() < 3:
            return np.nan
        return float(parts["mean"].min() / parts["mean"].max())

    @property
    def is_level_reading(self) -> bool:
        """Like a humidity: up to 100, alike by day and night, and not spread as events at one rate are."""
        if not self.daily_swing > _LEVEL or self.values.max() > 100:
            return False
        # For Poisson counts, the variance over the mean is 1 with this standard error.
        standard_error = np.sqrt(2 / len(self.values))
        dispersion = self.values.var() / self.values.mean()
        return bool(abs(dispersion - 1) > 4 * standard_error)

    @property
    def is_flag(self) -> bool:
        """Only 0 and 1, with so many ones that a count would have reached 2."""
        ones = self.values.sum()
        # Poisson counts with as many events in n rows would hold about ones^2 / 2n twos; here, over six.
        return bool(np.isin(self.values, (0, 1)).all() and ones**2 > 12 * len(self.values))


def _without_other_numbers(times: Times, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    table = times.table
    first_time = min(map(table.columns.index, times.roles), default=0)
    before = set(table.columns[:first_time])
    calendar = _calendar(times.seconds[:_JUDGED_ROWS])
    columns = []
    reasons = {}
    for name, numbers in values.items():
        known = np.flatnonzero(~np.isnan(numbers[:_JUDGED_ROWS]))
        column = _Column(name, numbers[known], times.seconds[known], name in before)
        reasons[name] = _numbers_the_rows(column) or _follows_the_calendar(column, calendar[:, known])
        columns.append(column)
    if all(reasons.values()):
        reasons = dict.fromkeys(values, "")
    kept = [name for name in values if not reasons[name]]
    reasons |= computed_columns(kept, np.column_stack([values[name] for name in kept]))
    for name in filter(reasons.get, values):
        _leave_out(table, [name], reasons[name])
    _ask_about_measurements(table, [column for column in columns if not reasons[column.name]])
    return {name: numbers for name, numbers in values.items() if not reasons[name]}


def _numbers_the_rows(column: _Column) -> str:
    telling = column.before_the_times or len(column.values) >= _ENOUGH_ROWS
    return "it counts the rows" if telling and counts_rows(column.values) else ""


def _calendar(seconds: np.ndarray) -> np.ndarray:
    """One row for each number that a calendar gives the times."""
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    weekday = index.day_of_week.to_numpy()
    from_sunday = (weekday + 1) % 7
    dates = (index.year, index.quarter, index.month, index.isocalendar().week, index.day, index.day_of_year)
    weekdays = (weekday, weekday + 1, from_sunday, from_sunday + 1, weekday >= 5, weekday < 5)
    return np.array([*dates, *weekdays, index.hour, index.minute], float)


def _follows_the_calendar(column: _Column, calendar: np.ndarray) -> str:
    """The weekday under any name, or a value such as a holiday's flag that holds for whole days."""
    values = column.values
    if len(values) < _ENOUGH_ROWS:
        return ""
    varies = np.ptp(values) > 0
    may_be_a_year = values[0] > 1900  # Any other constant, such as 0, matches the calendar by chance.
    with_the_same_end = calendar[calendar[:, -1] == values[-1]]
    if (varies or may_be_a_year) and (with_the_same_end == values).all(1).any():
        return "it repeats the calendar of the times"
    same_day = np.diff(column.seconds // DAY) == 0
    within_days = same_day.mean() > 0.8 and np.diff(column.seconds)[same_day].any()
    if varies and within_days and not np.diff(values)[same_day].any():
        return "it changes only from one day to the next"
    return ""


def _unlike_the_counts(columns: Sequence[_Column]) -> dict[str, str]:
    """The columns that do not behave as counts while others do, each with how it differs."""
    whole = [column for column in columns if not column.is_fractional]
    if not whole:
        return {}
    doubts = {column.name: "holds fractions" for column in columns if column.is_fractional}
    rough = [column for column in whole if column.roughness > _ROUGH]
    if rough:
        doubts |= {c.name: "changes too little for a count" for c in whole if c.roughness < _SMOOTH}
    if len(whole) > _MOST_COMPARED:
        return doubts
    unnumbered = [column for column in whole if not re.search(r"\d", column.name)]  # "zone 7" is a series.
    has_large_counts = any(column.values.max(initial=0) > _SMALL_COUNT for column in rough)
    if has_large_counts:
        doubts |= {column.name: "holds only 0 and 1" for column in unnumbered if column.is_flag}
    counts_have_a_rhythm = any(c.daily_swing < _RHYTHMIC for c in unnumbered if c.name not in doubts)
    if counts_have_a_rhythm:
        doubts = {c.name: "has little daily rhythm" for c in unnumbered if c.is_level_reading} | doubts
    return doubts


def _ask_about_measurements(table: Table, columns: Sequence[_Column]) -> None:
    """Beside what are plainly counts, a column that is unlike counts may be a series or a measurement."""
    if doubts := _unlike_the_counts(columns):
        name = next(iter(doubts))
        counts = [column.name for column in columns if column.name not in doubts]
        example = f", such as {OPTION} '{','.join(counts)}'" if len(counts) <= 6 else ""
        raise InputError(
            f"{table.name}: column {name!r} {doubts[name]}, unlike {_listed(counts)}, so it may be a "
            f"measurement; name all the columns of counts with {OPTION}{example}"
        )


def _warned_of_totals(table: Table, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for name, evidence in computed_columns(list(values), np.column_stack(list(values.values()))).items():
        table.findings.guess(
            f"{name!r} is a series of its own, though {evidence}", f"{OPTION} names it", OPTION
        )
    return values


def _refuse_what_is_no_count(table: Table, column: str, values: np.ndarray, given: bool) -> None:
    if (values < 0).any():
        row = int((values < 0).argmax())
        other = "" if given else f"; if the column holds no counts, name those that do with {OPTION}"
        raise InputError(
            f"{table.where(row)}, column {column!r}: the count {values[row]:g} is negative; "
            f"correct it, or leave the cell empty if it is unknown{other}"
        )
    if column in table.findings.merged:
        raise InputError(
            f"{table.name}, column {column!r}: a merged cell gives one count for several rows; "
            "give each row its own count"
        )
    if not given and _names.is_measurement(column, table.unit(column)):
        reading = f"{column!r} is read as counts, though it is named like a measurement"
        table.findings.guess(reading, "no other column holds counts", OPTION)
