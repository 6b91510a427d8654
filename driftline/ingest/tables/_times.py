"""Columns of text to dates, times of day and durations. All work is done on whole columns."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.clock import DAY, HOUR
from driftline.ingest.tables._cells import (
    MONTH_NAMES,
    WEEKDAY,
    ZONE_NAME,
    CellError,
    Spelling,
    blank_to_null,
    cast_or_none,
    flags,
    matches,
)
from driftline.ingest.tables._dates import days_of, ordered_days, with_conversion_undone
from driftline.ingest.tables._numbers import parse_numbers
from driftline.ingest.tables._parts import Parts, Shapes
from driftline.ingest.tables._ranges import range_starts

_EXCEL_EPOCH_DAYS = 25_569
"""A spreadsheet's number for 1970-01-01."""
_LARGEST_OFFSET = 15 * HOUR
SHEET_DAYS = (20_000, 80_000)
"""Numbers in this range are a spreadsheet's days, from 1954 to 2119."""
UNIX_SECONDS = (3e8, 4e9)
"""Numbers in this range are Unix time, from 1979 to 2096."""

_MONTHS = {name: month for month, names in enumerate(MONTH_NAMES, 1) for name in names.split()}
# CST and IST are left out, since each names several zones.
_ZONES_BY_HOURS = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "mdt",
    -5: "est cdt",
    -4: "edt",
    -3: "brt",
    0: "z utc gmt wet",
    1: "cet mez bst west wat",
    2: "cest mesz eet sast cat",
    3: "eest msk eat",
    8: "hkt sgt awst",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_ZONE_HOURS = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}
# Beside CDT, CST is American; beside GMT, IST is Irish.
_SETTLED_BY_TWIN = {"cst": ("cdt", -6), "ist": ("gmt", 1)}

_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)?"
)
_ZONE = rf" ?(?P<zone>{ZONE_NAME})? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
_DATE = (
    WEEKDAY + r"(?P<a>\d{1,4}|[a-zà-ÿ]{3,10})(?:st|nd|rd|th)?(?P<mark>[-/. 年]) ?"
    r"(?P<b>\d\d?|[a-zà-ÿ]{3,10})(?:st|nd|rd|th)?[-/., 月]{1,2}(?P<c>\d{4}|\d\d?)[.日]?"
)
_STAMP = rf"^{_DATE}(?:(?:,? (?:at |- )?|[t_:]){_CLOCK}{_ZONE})?$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d(?::?\d\d.*)?))?$"
_SPAN = (
    r"^(?P<sign>-)?(?:(?P<days>\d+)(?: days?,? |\.))?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d(?:[.,]\d+)?)$"
)
_AMOUNT = r"\d+(?:[.,]\d+)?"
_WORDED_SPAN = (
    rf"^(?P<sign>-)?p?(?:(?P<days>{_AMOUNT}) ?d(?:ays?)? ?)?t?(?:(?P<hours>{_AMOUNT}) ?h(?:(?:ou)?rs?)? ?)?"
    rf"(?:(?P<minutes>{_AMOUNT}) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<seconds>{_AMOUNT}) ?s(?:ec(?:ond)?s?)?)?$"
)
_NUMERIC = r"^(?P<value>\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)$"
_FIRST_DAY_OF_A_SHEET = r"^(?:1900-01-01|0?1[./]0?1[./]1900)[ t]"
_NO_DATE = "is not a date and time; write it as 2024-03-31 14:30:00"


class Stamps(NamedTuple):
    clock: np.ndarray
    """datetime64[s] as written, NaT where there is no value."""
    offset: np.ndarray | None = None
    """Seconds ahead of UTC, NaN where none is written. None when no row has one."""


def parse_stamps(cells: pa.Array, spelling: Spelling, lenient: bool = False) -> Stamps:
    """Read dates with or without a time. With `lenient`, a cell that is no date gives NaT."""
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return _typed_stamps(cells)
    cells = pc.cast(cells, pa.string())
    if (times := cast_or_none(cells, pa.timestamp("s"))) is not None:
        return _typed_stamps(times)
    cells = range_starts(blank_to_null(cells), spelling)
    if (times := cast_or_none(cells, pa.timestamp("us"))) is not None:
        return _typed_stamps(times)
    shapes = _tidy(cells)
    present = flags(cells.is_valid())
    if shapes.match(_NUMERIC).sum() > present.sum() / 2:
        seconds, offset = _numeric_stamps(shapes, spelling)
    else:
        seconds, offset = _written_stamps(shapes, spelling)
    unread = present & np.isnan(seconds)
    if unread.any() and not lenient:
        raise CellError(unread.argmax(), _NO_DATE)
    return Stamps(seconds.astype("datetime64[s]"), None if np.isnan(offset).all() else offset)


def _typed_stamps(cells: pa.Array) -> Stamps:
    def seconds(values: pa.Array) -> np.ndarray:
        times = values.to_numpy(zero_copy_only=False)
        per_second = {"ms": 10**3, "us": 10**6, "ns": 10**9}.get(np.datetime_data(times.dtype)[0])
        if per_second and not values.null_count:  # Many times quicker than a change of unit.
            return (times.view(np.int64) // per_second).view("datetime64[s]")
        return times.astype("datetime64[s]", copy=False)

    if getattr(cells.type, "tz", None) is None:
        return Stamps(seconds(cells))
    clock = seconds(pc.local_timestamp(cells))
    return Stamps(clock, (clock - seconds(cells)) / np.timedelta64(1, "s"))


def _tidy(cells: pa.Array) -> Shapes:
    """In lower case, with single spaces, and without a spreadsheet's leading apostrophe."""
    shapes = Shapes(pc.utf8_lower(cells))
    if shapes.match(r"\s\s|^'").any():
        return Shapes(pc.utf8_ltrim(pc.replace_substring_regex(shapes.cells, r"\s\s+", " "), "'"))
    return shapes


def _time_of_day(parts: Parts) -> np.ndarray:
    """Seconds since midnight, NaN where the clock reading is impossible."""
    hour, minute, second = (parts.number(group, 0) for group in ("hour", "minute", "second"))
    twelve_hour = parts.length("half") > 0
    valid = parts.matched & (minute < 60) & (second <= 60) & ~(twelve_hour & (hour > 12))
    hour = np.where(twelve_hour, hour * (hour != 12) + 12 * parts.equals("half", "p"), hour)
    seconds = hour * HOUR + minute * 60 + second
    return np.where(valid & (seconds <= DAY), seconds, np.nan)


def _offset(parts: Parts, spelling: Spelling) -> np.ndarray:
    """Seconds ahead of UTC, from "+02:00" or else from "CEST". NaN where neither tells."""
    written = parts.number("zh") * HOUR + parts.number("zm", 0) * 60
    written = np.where(parts.equals("sign", "-"), -written, written)
    names = parts.words("zone")
    hours = _ZONE_HOURS | {name: hour for name, (twin, hour) in _SETTLED_BY_TWIN.items() if twin in names}
    if "bst" in names:
        spelling.guess("BST is one hour ahead of UTC", "it mostly stands for British Summer Time")
    for name in sorted(names - hours.keys()):
        reading = f"times marked {name.upper()} are taken as the local clock's"
        spelling.guess(reading, "the abbreviation does not name one zone", "--timezone")
    return np.where(np.isnan(written), parts.looked_up("zone", hours) * HOUR, written)


def _written_stamps(shapes: Shapes, spelling: Spelling) -> tuple[np.ndarray, np.ndarray]:
    """Dates in three parts, as seconds since 1970 on their own clock, and their UTC offsets."""
    if shapes.match(r"^\d{8}").any():
        shapes = Shapes(
            pc.utf8_rtrim(pc.replace_substring_regex(shapes.cells, _COMPACT, r"\1-\2-\3 \4"), " ")
        )
    parts = Parts(shapes, _STAMP)
    a, b, c = (parts.number(group) for group in "abc")  # The three parts of the date, in their written order.
    named_a = parts.looked_up("a", _MONTHS)
    named_b = parts.looked_up("b", _MONTHS)
    year_first = a > 31
    days = np.where(year_first, days_of(a, np.fmax(b, named_b), c), days_of(c, named_b, a))
    days = np.where(np.isnan(named_a), days, days_of(c, named_a, b))
    is_open = ~year_first & ~np.isnan(a + b)  # Such as 01/02/2024, whose order the other rows must settle.
    if len(rows := np.flatnonzero(is_open)):
        short = bool((parts.length("c")[rows] == 2).all() and (parts.length("a")[rows] == 2).all())
        mark = next((mark for mark in ".-" if parts.equals("mark", mark)[rows].all()), "/")
        try:
            days[rows] = ordered_days(a[rows], b[rows], c[rows], spelling, short, mark)
        except CellError as error:
            raise type(error)(rows[error.row], error.reason) from None
        if year_first.any():
            days = with_conversion_undone(days, a, b, c, is_open, spelling)
    offset = _offset(parts, spelling)
    return np.where(np.abs(offset) > _LARGEST_OFFSET, np.nan, days * DAY + _time_of_day(parts)), offset


def _days_of_six_digits(value: np.ndarray, spelling: Spelling) -> np.ndarray:
    """YYMMDD, unless the order is known or the first two digits vary more than the last, as days do."""
    first = value // 10_000
    middle = value // 100 % 100
    last = value % 100
    first_varies_more = np.nanmax(first) - np.nanmin(first) > np.nanmax(last) - np.nanmin(last)
    if np.nanmax(first) <= 31 and (spelling.date_order or first_varies_more):
        return ordered_days(first, middle, last, spelling, False, "")
    return days_of(first, middle, last)


def _numeric_stamps(shapes: Shapes, spelling: Spelling) -> tuple[np.ndarray, np.ndarray]:
    """Spreadsheet serial days, YYMMDD, YYYYMMDD[hh[mm[ss]]], or Unix time in s, ms, µs or ns."""
    value = Parts(shapes, _NUMERIC).number("value")
    typical = np.nanmedian(value)
    no_offset = np.full(len(value), np.nan)
    if shapes.match(r"^\d{6}$")[~np.isnan(value)].all():
        return _days_of_six_digits(value, spelling) * DAY, no_offset
    if SHEET_DAYS[0] <= typical < SHEET_DAYS[1]:
        spelling.guess("numbers are a spreadsheet's days since 1900", "they lie between 20,000 and 80,000")
        seconds = np.round((value - _EXCEL_EPOCH_DAYS) * DAY)
        return np.where(value < SHEET_DAYS[1], seconds, np.nan), no_offset
    if any(_begins_with_a_year(typical, form) for form in ("MMDD", "MMDDhhmm", "MMDDhhmmss")):
        return _written_stamps(shapes, spelling)
    if _begins_with_a_year(typical, "MMDDhh"):  # Unix time of the 2030s looks the same, but gives no dates.
        seconds, offset = _written_stamps(shapes, spelling)
        if (np.isnan(seconds) == np.isnan(value)).all():
            return seconds, offset
    for unit, per_second in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)):
        if UNIX_SECONDS[0] <= typical / per_second < UNIX_SECONDS[1]:
            spelling.guess(f"numbers are Unix time in {unit}, which is UTC", "only that gives recent dates")
            return np.where(value / per_second < 1e10, value // per_second, np.nan), np.zeros(len(value))
    return no_offset, no_offset


def _begins_with_a_year(number: float, rest: str) -> bool:
    """Whether a number is a year followed by as many digits as `rest` has letters."""
    return bool(1900 <= number / 10 ** len(rest) < 2100)


def parse_clock(cells: pa.Array, spelling: Spelling, lenient: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight, and UTC offsets. A date before the time is ignored."""
    cells = range_starts(blank_to_null(pc.cast(cells, pa.string())), spelling)
    shapes = _tidy(cells)
    present = flags(cells.is_valid())
    if shapes.match(r"^\d[.,]\d{3}").any():  # Fractions of a day, as a spreadsheet holds them.
        fraction = Parts(shapes, _NUMERIC).number("value")
        if (fraction[present] <= 1).all():
            return np.round(fraction * DAY), np.full(len(cells), np.nan)
    if shapes.match(r"^\d{3,6}$").any():  # hhmm or hhmmss, whose leading zeros may be lost.
        shapes = Shapes(pc.utf8_lpad(shapes.cells, 6 if shapes.match(r"^\d{5,6}$").any() else 4, "0"))
    parts = Parts(shapes, rf"^(?:\d+[-/.]\d+[-/.]\d+[ t])?{_CLOCK}{_ZONE}$")
    seconds = _time_of_day(parts)
    dated = shapes.match(r"^\d+[-/.]\d+[-/.]\d+[ t]")
    if dated.any() and not dated[present].all():  # A sheet shows 24:00 as 1 January 1900.
        seconds = np.where(matches(shapes.cells, _FIRST_DAY_OF_A_SHEET), seconds + DAY, seconds)
    unread = present & np.isnan(seconds)
    if unread.any() and not lenient:
        raise CellError(unread.argmax(), "is not a time of day; write it as 14:30:00")
    return seconds, _offset(parts, spelling)


def parse_fractions(cells: pa.Array) -> np.ndarray:
    """The part of a second that `parse_stamps` and `parse_clock` drop from each time."""
    cells = pc.cast(cells, pa.string())
    content = cells.buffers()[2].to_pybytes()
    if b"." not in content and b"," not in content:
        return np.zeros(len(cells))
    found = pc.extract_regex(cells, r":\d\d:\d\d[.,](?P<digits>\d+)")
    digits = pc.struct_field(found, "digits").fill_null("0")
    return pc.cast(pc.binary_join_element_wise("0.", digits, ""), pa.float64()).to_numpy()


def parse_durations(cells: pa.Array, spelling: Spelling) -> np.ndarray:
    """Seconds, from a number of seconds, h:mm:ss, m:ss, "1h 5m 3s" or PT1H5M3S."""
    if pa.types.is_duration(cells.type):
        return cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
    if pa.types.is_time(cells.type):
        cells = pc.cast(cells, pa.string())
    if not pa.types.is_string(cells.type) or not matches(cells, "[:dhmsDHMS]").any():
        return parse_numbers(cells, spelling)
    cells = blank_to_null(cells)
    shapes = _tidy(cells)
    seconds = np.full(len(cells), np.nan)
    for pattern in (_SPAN, _WORDED_SPAN):
        parts = Parts(shapes, pattern)
        units = {"days": DAY, "hours": HOUR, "minutes": 60, "seconds": 1}
        total = sum(parts.number(unit, 0) * size for unit, size in units.items())
        read = sum(parts.length(unit) for unit in units) > 0
        seconds = np.where(read, np.where(parts.equals("sign", "-"), -total, total), seconds)
    # A spreadsheet shows a duration as a time of day, at times on its day zero.
    as_clock = matches(shapes.cells, r"\d ?[ap]\.?m\.?$|^(?:1899-12-3[01]|1900-01-00)[ t]")
    if as_clock.any():
        seconds = np.where(as_clock, parse_clock(pc.if_else(as_clock, cells, None), spelling)[0], seconds)
    rest = np.isnan(seconds)
    try:
        return np.where(rest, parse_numbers(pc.if_else(rest, cells, None), spelling), seconds)
    except CellError as error:
        raise CellError(error.row, "is not a duration; give seconds or h:mm:ss") from None
