"""The columns that tables of shifts and rosters share: times of day, lengths, breaks and weekdays."""

import re
from functools import cached_property

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account
from driftline.ingest.tables import Table, words_of
from driftline.methods.call_center.allowed import GRID, HOUR
from driftline.methods.call_center.hours import NOON, weekdays_named, written_spans
from driftline.methods.call_center.log import DAY

START = ("start", "start time", "shift start", "from", "begin", "starts", "time in", "in")
INTERVAL = ("time", "interval", "interval start", "timestamp", "datetime", "period", "slot", "hour")
END = ("end", "end time", "shift end", "to", "until", "finish", "ends", "stop", "time out", "out")
LENGTH = ("length", "duration", "shift length", "hours", "length hours", "duration hours", "minutes")
DAYS = ("weekday", "weekdays", "days", "day", "day of week", "dow")
TEAM = ("team", "queue", "skill")
LONGEST_BREAK = 2 * HOUR
"""A longer time in a column called only "break" is the time of day at which it starts."""
LONGEST_LIKELY = 16 * HOUR
"""A shift that starts by noon, ends after midnight and lasts this long may be "9 to 5" without its PM."""
_BREAK_WORDS = {"break", "breaks", "lunch", "meal", "pause", "rest"}
_START_WORDS = {"start", "starts", "from", "begin", "at"}
_END_WORDS = {"end", "ends", "to", "until", "finish"}
_AFTER_WORDS = {"after", "offset"}
_MINUTE_WORDS = {"min", "mins", "minute", "minutes", "m"}
_HOUR_WORDS = {"h", "hr", "hrs", "hour", "hours"}
_LENGTH_WORDS = {"length", "duration", *_MINUTE_WORDS, *_HOUR_WORDS}
_NO_BREAK = {"", "-", "none", "no", "0", "n/a"}

Break = tuple[int | None, int]


class Columns:
    """A table whose rows are spans of work. Times are seconds. Each column read is noted with its role."""

    def __init__(self, table: Table, row: str) -> None:
        self.table = table
        self.account: Account = table.account(row, {})

    def use(self, column: str, role: str) -> str:
        self.account.roles[column] = role
        self.account.unused = self.table.others(*self.account.roles)
        return column

    def find(self, aliases: tuple[str, ...]) -> str | None:
        """The first column of these names that is not empty and has no role yet."""
        found = (self.table.find(alias) for alias in aliases)
        free = (column for column in found if column and column not in self.account.roles)
        return next((column for column in free if self.table.kind(column) != "empty"), None)

    def refuse_first(self, wrong: np.ndarray, message: str) -> None:
        if wrong.any():
            raise InputError(f"{self.table.where(int(wrong.argmax()))}: {message}")

    def amounts(self, column: str, role: str, otherwise: float | None = None) -> np.ndarray:
        """Numbers of zero or more. Empty cells are refused, unless there is an `otherwise`."""
        values = self.table.numbers(self.use(column, role), "error" if otherwise is None else "nan")
        self.refuse_first(values < 0, f"column {column!r} is negative; correct it")
        if otherwise == 0 and np.isnan(values).any():
            self.account.guess("An empty cell of people is nobody", "some have no number")
        return values if otherwise is None else np.where(np.isnan(values), otherwise, values)

    def labels(self, aliases: tuple[str, ...], role: str) -> np.ndarray:
        """The text of the column with one of these names; all empty if there is none."""
        column = self.find(aliases)
        return self.table.text(self.use(column, role)) if column else np.full(len(self.table), "", object)

    def spans(self, column: str) -> list[list[tuple[int, int]]]:
        """For each row, the spans such as 08:00-16:00 that its cell holds."""
        if self.table.kind(column) == "date":
            return [[] for _ in range(len(self.table))]
        found = []
        for row, text in enumerate(self.table.text(column)):
            try:
                found.append(written_spans(text))
            except InputError as error:
                raise InputError(f"{self.table.where(row)}: {error}") from None
        return found

    def clock(self, column: str, role: str) -> np.ndarray:
        """Times of day, NaN where empty. Small numbers are hours."""
        self.use(column, role)
        if self.table.kind(column) == "number":
            hours = self.amounts(column, role, np.nan)
            if 1 < np.nanmax(hours) <= 24:
                self.refuse_first(hours * 4 % 1 > 0, f"column {column!r} is no time; write it as 08:30")
                return hours * HOUR
        return 60 * np.round(self.table.clock(column, "nan")[0] / 60)

    def lengths(self, column: str, role: str, most_hours: float) -> np.ndarray:
        """Lengths of time, NaN where empty. Bare numbers are hours up to `most_hours`, else minutes."""
        self.use(column, role)
        if self.table.kind(column) == "clock":
            return self.clock(column, role)
        if self.table.kind(column) != "number":
            return self.table.durations(column, "nan")
        values = self.amounts(column, role, np.nan)
        said = {*words_of(column), self.table.unit(column).lower()}
        in_hours = bool(said & _HOUR_WORDS) or (not said & _MINUTE_WORDS and np.nanmax(values) <= most_hours)
        if not said & (_HOUR_WORDS | _MINUTE_WORDS):
            reading = f"{column!r} is in {'hours' if in_hours else 'minutes'}"
            self.account.guess(reading, f"its largest value is {np.nanmax(values):g}")
        return 60 * np.round(values * (60 if in_hours else 1))

    def written_as_spans(self, aliases: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray] | None:
        """The start and length, if one of these columns has a span such as 08:00-16:00 in every row."""
        for column in filter(None, (self.find((alias,)) for alias in aliases)):
            if all(len(cell) == 1 for cell in self.spans(column)):
                first, last = np.array(self.spans(self.use(column, "start and end")), float)[:, 0].T
                return first, last - first
        return None

    def length_from(self, start: np.ndarray) -> np.ndarray:
        """From the column of the end or else of the length. NaN where neither says."""
        length = np.full(len(start), np.nan)
        if end := self.find(END):
            # A shift that ends when it starts lasts a whole day.
            length = (self.clock(end, "end") - start - 1) % DAY + 1
            if self.table.kind(end) != "date" and not self.find(LENGTH):
                is_overnight = (start <= NOON) & (start + length > DAY)
                self.refuse_first(
                    is_overnight & (length >= LONGEST_LIKELY) & (length < DAY),
                    "the shift could end in the afternoon or at night; write its end as 17:00, or give "
                    "its hours instead",
                )
        if np.isnan(length).any() and (column := self.find(LENGTH)):
            length = np.where(np.isnan(length), self.lengths(column, "length", 24), length)
        self.refuse_first((length <= 0) | (length > DAY), "a shift lasts from a minute to a day; correct it")
        return length

    def weekdays(self, column: str) -> list[list[int]]:
        """For each row, the weekdays that it names; all of them where it is empty."""
        found = []
        for row, text in enumerate(self.table.text(self.use(column, "weekdays"))):
            joined = re.sub(r"\s*[-–]\s*|\s+to\s+", "-", text or "all")
            named = [weekdays_named(part) for part in re.split(r"[\s,;/+&|]+", joined) if part]
            if not all(named):
                where = self.table.where(row)
                raise InputError(f"{where}: column {column!r} names no weekday; write Mon, or Mon-Fri")
            found.append(sorted({day for days in named for day in days}))
        return found

    def breaks(self, start: np.ndarray, length: np.ndarray) -> list[tuple[Break, ...]]:
        """For each row its breaks: the start within the shift, or None if that is left open, and the length.

        Columns such as "lunch start" and "lunch minutes" describe one break, and "break 2" another.
        A row of length 0 is a day off, and has none.
        """
        found: list[list[Break]] = [[] for _ in start]
        for group in self._break_groups:
            read = self._written_breaks if any(self.spans(group[0])) and len(group) == 1 else self._break
            for row, more in enumerate(read(group, start)):
                found[row] += more if length[row] else []
        fits = np.array([_fit(breaks, whole) for breaks, whole in zip(found, length, strict=True)])
        self.refuse_first(~fits, "a break overlaps another or is not inside the shift; correct it")
        return [tuple(breaks) for breaks in found]

    @cached_property
    def _break_groups(self) -> list[list[str]]:
        """For each break, the columns that describe it."""
        groups: dict[frozenset[str], list[str]] = {}
        for column in self.table.others(*self.account.roles):
            said = set(words_of(column))
            if said & _BREAK_WORDS and "paid" not in said and self.table.kind(column) != "empty":
                name = said - _START_WORDS - _END_WORDS - _AFTER_WORDS - _LENGTH_WORDS - {"time", "unpaid"}
                groups.setdefault(frozenset(name), []).append(column)
        return list(groups.values())

    def _written_breaks(self, group: list[str], start: np.ndarray) -> list[list[Break]]:
        """From one column of spans, such as 12:00-12:30."""
        (column,) = group
        spans = self.spans(column)
        has_spans = np.array([bool(cell) for cell in spans])
        says_none = np.array([text.lower() in _NO_BREAK for text in self.table.text(column)])
        self.use(column, "breaks")
        self.refuse_first(~has_spans & ~says_none, f"write column {column!r} as 12:00-12:30 in every row")
        self._require_start(start, has_spans)
        return [
            [(int(first - begin) % DAY, last - first) for first, last in cell]
            for cell, begin in zip(spans, start, strict=True)
        ]

    def _break(self, group: list[str], start: np.ndarray) -> list[list[Break]]:
        """From columns of its start, its end, its length or the time worked before it."""
        at, end, offset, length = np.full((4, len(start)), np.nan)
        for column in group:
            said = set(words_of(column))
            if said & _AFTER_WORDS:
                offset = self.lengths(column, "time worked before a break", 12)
            elif said & _END_WORDS:
                end = self.clock(column, "end of a break")
            elif said & _START_WORDS or (not said & _LENGTH_WORDS and self._is_time_of_day(column)):
                at = self.clock(column, "start of a break")
            else:
                length = self.lengths(column, "length of a break", LONGEST_BREAK / HOUR)
        self._require_start(start, np.isfinite(at))
        offset = np.where(np.isnan(at), offset, (at - start) % DAY)
        length = np.where(np.isnan(length), (end - at) % DAY, length)
        if (untimed := np.isfinite(offset) & np.isnan(length)).any():
            self.account.guess(f"A break lasts {GRID // 60} minutes", "only its start is given")
            length[untimed] = GRID
        return [
            [(None if np.isnan(after) else int(after), int(lasts))] if lasts > 0 else []
            for after, lasts in zip(offset, length, strict=True)
        ]

    def _require_start(self, start: np.ndarray, timed: np.ndarray) -> None:
        message = (
            "a break has a time of day, but its shift has no start; give one, or only the break's minutes"
        )
        self.refuse_first(timed & np.isnan(start), message)

    def _is_time_of_day(self, column: str) -> bool:
        is_clock = self.table.kind(column) == "clock"
        return is_clock and bool(np.nanmax(self.table.clock(column, "nan")[0]) > LONGEST_BREAK)


def _fit(breaks: list[Break], length: float) -> bool:
    """Whether the breaks lie inside the shift, apart from each other, and take at most half of it."""
    if not breaks:
        return True
    fixed = sorted((offset, offset + lasts) for offset, lasts in breaks if offset is not None)
    edges = [0, *(edge for span in fixed for edge in span), length]
    return bool(np.all(np.diff(edges) > 0)) and sum(lasts for _, lasts in breaks) <= length / 2
