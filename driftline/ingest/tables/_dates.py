"""Which of a date's three numbers is the day, which the month and which the year."""

from typing import NamedTuple

import numpy as np

from driftline.ingest.tables._cells import CellError, OpenDateOrder, Spelling

_MONTH_STARTS = (
    np.arange("1000-01", "10000-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
)
_FAR_APART = 5
"""One reading spreads the dates implausibly if they span this many times as long as in another."""
_ENOUGH_DATES = 8
"""Fewer distinct dates than this say too little by how far apart they lie."""


def days_of(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970, NaN where there is no such date. Two-digit years run from 1969 to 2068."""
    if np.isnan(month).all():
        return month.copy()
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (year >= 1000) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1000) * 12 + month - 1, 0).astype(np.intp)
    first = _MONTH_STARTS[months]
    following = _MONTH_STARTS[months + 1]
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)


def ordered_days(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, spelling: Spelling, short: bool, mark: str
) -> np.ndarray:
    """Read dates such as 01/02/2024 in the one order that fits them all, as days since 1970.

    `a`, `b` and `c` are the three numbers as written, and `mark` is the sign between them. `short` says
    that all three have two digits, so that the year may come first.
    """
    readings = {"day-first": days_of(c, b, a), "month-first": days_of(c, a, b)}
    valid = {order: ~np.isnan(days) for order, days in readings.items()}
    if short and not spelling.date_order:
        rivals = [days for order, days in readings.items() if valid[order].all()]
        _settle_the_year(_ShortDates(days_of(a, b, c), rivals, mark), spelling)
    if spelling.date_order == "year-first":
        return days_of(a, b, c) if short else np.full(len(a), np.nan)
    order = spelling.date_order or max(valid, key=lambda order: valid[order].sum())
    contrary = ~valid[order] & (valid["day-first"] | valid["month-first"])
    if contrary.any():
        raise CellError(
            contrary.argmax(),
            f"is no {order} date, unlike the others or --date-order; write all dates in one order",
        )
    if spelling.date_order:
        return readings[order]
    if (valid["day-first"] != valid["month-first"]).any():
        _settle(spelling, order, "some have a day above 12")
    elif mark == ".":
        _settle(spelling, order, "no country writes the month first with dots")
    elif (differing := valid[order] & (a != b)).any():
        raise OpenDateOrder(
            differing.argmax(),
            "can be read day first or month first; give --date-order day-first or month-first",
        )
    return readings[order]


def _settle(spelling: Spelling, order: str, evidence: str) -> None:
    spelling.date_order = order
    spelling.findings.guess(f"Dates are read {order.replace('-', ' ')}", evidence, "--date-order")


class _ShortDates(NamedTuple):
    """Dates such as 24-01-15, as days in each order that fits them all."""

    year_first: np.ndarray
    year_last: list[np.ndarray]
    mark: str


def _settle_the_year(dates: _ShortDates, spelling: Spelling) -> None:
    if np.isnan(dates.year_first).any():
        return
    if not dates.year_last:
        _settle(spelling, "year-first", "no other order fits them all")
    elif _is_one_open_date(dates):
        raise OpenDateOrder(
            0, "may have its year first or last; give --date-order year-first, day-first or month-first"
        )
    elif not any(rule(dates) for rule in _SIGNS_OF_THE_YEAR_LAST):
        _settle(spelling, "year-first", "in any other order they lie years apart")


def _is_one_open_date(dates: _ShortDates) -> bool:
    """24-01-15 in every row."""
    alone = np.ptp(dates.year_first) == 0
    return dates.mark == "-" and alone and dates.year_first[0] != dates.year_last[0][0]


def _lie_close_with_the_year_last(dates: _ShortDates) -> bool:
    """15/01/24, 16/01/24."""
    return min(map(np.ptp, dates.year_last)) <= _FAR_APART * np.ptp(dates.year_first)


def _are_sorted_only_with_the_year_last(dates: _ShortDates) -> bool:
    """15/11/21, 15/12/21, 15/01/22."""
    return any(map(_is_sorted, dates.year_last)) and not _is_sorted(dates.year_first)


def _start_or_end_months_with_the_year_last(dates: _ShortDates) -> bool:
    """31/12/21, 31/12/22, 31/12/23."""
    return any(np.isin(days + end, _MONTH_STARTS).all() for days in dates.year_last for end in (0, 1))


def _are_few_and_dotted(dates: _ShortDates) -> bool:
    """15.06.21, 15.06.22: dots nearly always put the year last."""
    return dates.mark == "." and len(np.unique(dates.year_first)) < _ENOUGH_DATES


_SIGNS_OF_THE_YEAR_LAST = (
    _lie_close_with_the_year_last,
    _are_sorted_only_with_the_year_last,
    _start_or_end_months_with_the_year_last,
    _are_few_and_dotted,
)


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days)
    return bool((steps >= 0).all() or (steps <= 0).all())


def with_conversion_undone(
    days: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, as_text: np.ndarray, spelling: Spelling
) -> np.ndarray:
    """Mend a column of which a spreadsheet converted the dates that it could, in the wrong order.

    It turns 10/03/2024 into 2024-10-03, and leaves 13/03/2024 as text because there is no month 13.
    """
    converted = (a > 31) & ~np.isnan(days)
    if (c[converted] > 12).any() or (np.maximum(a, b)[as_text] <= 12).any():
        return days
    swapped = np.where(converted, days_of(a, c, b), days)
    known = ~np.isnan(days + swapped)
    if (swapped == days)[known].all():
        return days
    as_written, if_swapped = (np.abs(np.diff(reading[known])).sum() for reading in (days, swapped))
    if as_written == if_swapped:
        raise CellError(
            (known & (swapped != days)).argmax(),
            "may have had its day and month swapped by a spreadsheet; write all dates as 2024-03-31",
        )
    if as_written < if_swapped:
        return days
    spelling.guess(
        "day and month are swapped back where a spreadsheet converted the date",
        "just the dates with a day above 12 stayed text, and the swap brings the rows' dates together",
    )
    return swapped
