"""The days that a file covers. Pickups dated outside them are strays."""

import re
from typing import NamedTuple

import numpy as np

from driftline.errors import InputError

_MONTH_IN_NAME = re.compile(r"(?<!\d)(20\d\d|19[7-9]\d)([-_. ]?)(0[1-9]|1[0-2])(\2\d\d(?!\d))?(?!\d)")
_BUSY_SHARE = 0.02
"""A day is busy if it has this share of the rows of a usual day."""
_STRAY_SHARE = 0.01
"""Fewer rows than this are strays, if they lie beyond a gap of a month or in quiet months."""
_FAR_STRAY_SHARE = 0.26
"""Beyond a gap of a year, up to a quarter of the rows are."""


class Period(NamedTuple):
    """Local days since 1970, from `start` up to but not including `stop`."""

    start: int
    stop: int
    source: str


def _days(first: str, last: str, source: str) -> Period:
    """From the start of a year, month or day to the end of another."""
    edges = np.datetime64(first), np.datetime64(last) + 1
    start, stop = (int(edge.astype("datetime64[D]").astype(np.int64)) for edge in edges)
    return Period(start, stop, source)


def parse_period(text: str) -> Period | None:
    """Read a period as `--period` takes it.

    Args:
        text: A year, a month or a day; two of them around "..", both included; or the word "data".

    Returns:
        The days from `start` up to but not including `stop`, counted from 1970-01-01. "data" gives None.

    Raises:
        InputError: The text is none of these, or the period ends before it starts.

    Example:
        >>> period = parse_period("2024-02")
        >>> period.start, period.stop - period.start
        (19754, 29)
    """
    if text.strip().lower() == "data":
        return None
    date = r"((?:19[7-9]\d|20\d\d)(?:-\d\d){0,2})"
    found = re.fullmatch(rf"{date}(?: ?(?:\.\.|/|,| to ) ?{date})?", text.strip())
    try:
        if found and (period := _days(found[1], found[2] or found[1], "--period")).start < period.stop:
            return period
    except ValueError:
        pass
    raise InputError("write a period as 2024, 2024-03 or 2024-03-01..2024-03-15, or give 'data'")


def choose_period(file_name: str, given: str | None, rows_by_day: np.ndarray) -> Period:
    """The user's period; else the month in the file's name, if most rows bear it out; else the data's."""
    if given and (period := parse_period(given)):
        return period
    if not given and (month := _month_in_name(file_name)):
        period = _days(month, month, "file name")
        if 2 * rows_by_day[period.start : period.stop].sum() >= rows_by_day.sum():
            return period
    return _period_of_data(rows_by_day)


def _month_in_name(file_name: str) -> str | None:
    """The month of `trips_2024-03.csv`. A name with a whole date, or with two months, gives none."""
    found = _MONTH_IN_NAME.findall(file_name)
    if len(found) != 1:
        return None
    year, _, month, day = found[0]
    return None if day else f"{year}-{month}"


def _period_of_data(rows_by_day: np.ndarray) -> Period:
    days = np.flatnonzero(rows_by_day)
    days = _without_distant_days(days, rows_by_day[days])
    days = _without_quiet_months(days, rows_by_day[days])
    return Period(int(days[0]), int(days[-1]) + 1, "data")


def _without_distant_days(days: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Leave out the first and last days, where they hold few rows and a long gap sets them apart."""
    gaps = np.diff(days)
    stray_share = np.select([gaps > 366, gaps > 31], [_FAR_STRAY_SHARE, _STRAY_SHARE], 0)
    share_before = np.cumsum(rows)[:-1] / rows.sum()
    first = np.flatnonzero(share_before < stray_share).max(initial=-1) + 1
    last = np.flatnonzero(1 - share_before < stray_share).min(initial=len(days) - 1)
    return days[first : last + 1]


def _without_quiet_months(days: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Leave out the months before the first and after the last with a busy day, if they hold few rows."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    usual = np.quantile(rows, 0.5, weights=rows, method="inverted_cdf")
    busy = months[rows >= _BUSY_SHARE * usual]
    inside = (months >= busy[0]) & (months <= busy[-1])
    return days[inside] if rows[~inside].sum() < _STRAY_SHARE * rows.sum() else days
