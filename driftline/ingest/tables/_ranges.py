"""Cells that hold a range of times, such as 08:00-08:30, which a UTC offset can resemble."""

import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.clock import DAY, HOUR
from driftline.ingest.tables._cells import RANGE_MARK, Spelling, commonest, spread

_HALF_DAY = DAY // 2
_DATE = r"\S*\d[-/.]\S+[-/.]\d+,? "


def _clock(name: str) -> str:
    return (
        rf"(?P<{name}_hour>\d\d?)(?:[:.h]?(?P<{name}_minute>\d\d))?(?::(?P<{name}_second>\d\d))?"
        rf"(?: ?(?P<{name}_half>[ap])\.?m\.?| ?h| uhr)?"
    )


_RANGE = re.compile(
    rf"(?P<date>.*\d{{2}},? |)(?P<start>{_clock('start')})(?P<mark>{RANGE_MARK})(?:{_DATE})?{_clock('end')}",
    re.I,
)


class _Range(NamedTuple):
    date: str
    start: int
    """Seconds since midnight."""
    length: int
    may_be_offset: bool

    @property
    def start_text(self) -> str:
        return f"{self.date}{self.start // HOUR:02}:{self.start // 60 % 60:02}:{self.start % 60:02}"


def range_starts(cells: pa.Array, spelling: Spelling) -> pa.Array:
    """The column with each range cut to its start, if it is a column of ranges."""
    column = spelling.column or ""
    if column not in spelling.findings.range_seconds:
        sample = spread(cells).drop_null().to_pylist()
        ranges = [found for cell in sample if (found := _parse(cell))]
        if len(ranges) <= len(sample) / 2 or not any(rule(ranges) for rule in _SIGNS_OF_RANGES):
            return cells
        length = commonest(found.length for found in ranges)
        spelling.findings.range_seconds[column] = length
        spelling.guess("each range of times stands for its start", f"the ranges last {length / 60:g} min")
    encoded = pc.dictionary_encode(cells)
    starts = [
        found.start_text if (found := _parse(cell)) else cell for cell in encoded.dictionary.to_pylist()
    ]
    return pa.array(starts, pa.string()).take(encoded.indices)


def _parse(cell: str) -> _Range | None:
    found = _RANGE.fullmatch(" ".join(cell.split()))
    if not found:
        return None
    start = _seconds(found, "start")
    end = _seconds(found, "end")
    if start is None or end is None:
        return None
    if found["end_half"] and not found["start_half"]:  # In 11:30-12:00 PM, the start is in the morning.
        morning = start % _HALF_DAY
        start = min(morning, morning + _HALF_DAY, key=lambda time: (end - time - 1) % DAY)
    length = (end - start) % DAY
    if length % 300 in (240, 299):  # 08:00-08:29 and 08:00:00-08:29:59 last half an hour.
        length += -length % 300
    like_offset = found["mark"] in ("-", " -") and not (found["end_half"] or found["end_second"])
    return _Range(found["date"], start, length, like_offset and end <= _HALF_DAY)


def _seconds(found: re.Match[str], name: str) -> int | None:
    hour, minute, second = (int(found[f"{name}_{unit}"] or 0) for unit in ("hour", "minute", "second"))
    if hour > 24 or minute > 59 or second > 59:
        return None
    if half := found[f"{name}_half"]:
        hour = hour % 12 + 12 * (half.lower() == "p")
    return hour * HOUR + minute * 60 + second


def _are_no_offsets(ranges: list[_Range]) -> bool:
    """08:00 to 09:00, or 14:00-15:00."""
    return sum(not found.may_be_offset for found in ranges) > len(ranges) / 10


def _move_with_their_starts(ranges: list[_Range]) -> bool:
    """08:00-09:00, 09:00-10:00. An offset stays the same while the time moves."""
    starts = {found.start for found in ranges}
    ends = {(found.start + found.length) % DAY for found in ranges}
    equally_long = len({found.length for found in ranges}) == 1
    return len(ends) >= len(starts) >= (2 if equally_long else 4)


def _are_one_short_slot(ranges: list[_Range]) -> bool:
    """08:00-09:00 in every row of a column without dates."""
    return len(set(ranges)) == 1 and not ranges[0].date and 0 < ranges[0].length <= HOUR


_SIGNS_OF_RANGES = (_are_no_offsets, _move_with_their_starts, _are_one_short_slot)
