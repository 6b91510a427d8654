"""A table of the shifts that a roster may use."""

from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.shifts._columns import DAYS, END, LENGTH, START, TEAM, Columns
from driftline.ingest.tables import read_table
from driftline.methods.call_center.allowed import HOUR, ShiftType, types_to_dataset
from driftline.methods.call_center.hours import weekdays_named
from driftline.methods.call_center.log import clock_label

NAME = ("shift", "name", "shift name", "label", "code", "id")
COST = ("cost", "shift cost", "cost per shift", "price", "pay")
RATE = ("hourly cost", "cost per hour", "hourly rate", "rate", "hourly wage", "wage")
MOST = ("most", "max", "maximum", "limit", "max people", "max agents", "max staff", "available")
WINDOW = ("earliest start", "latest start")
TICKS = {"x", "y", "yes", "true", "1", "✓", "✔"}
NO_TICKS = {"", "-", "n", "no", "false", "0"}
MOST_SHIFTS = 5000


def read_shifts(path: str | Path, options: ReadOptions = DETECT) -> xr.Dataset:
    """Read the shifts that a roster may use.

    Args:
        path: A table with a row for each shift: its start and its end or length, and perhaps a name, breaks,
            a cost, weekdays, a team and the most people on a day. Without a start, any half hour will do.
        options: How to read the table, where it leaves that open.

    Returns:
        A dataset over `shift`, with times in minutes and NaN for those left open.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = (table := Path(folder) / "shifts.csv").write_text("start,end\\n22:00,06:00\\n")
        ...     read_shifts(table)["minutes"].item()
        480.0
    """
    table = read_table(path, options, (*NAME, *START, *END, *LENGTH, *COST))
    refuse_above(f"the number of shifts in {table.name}", len(table), MOST_SHIFTS, "leave their starts open")
    columns = Columns(table, "an allowed shift")
    start, length = _times(columns)
    breaks = columns.breaks(start, length)
    hours = (length - [sum(lasts for _, lasts in own) for own in breaks]) / HOUR
    cost = _costs(columns, hours)
    most = _most_people(columns)
    weekdays = _weekdays(columns)
    teams = columns.labels(TEAM, "team")
    names = _names(columns.labels(NAME, "name"), start, length)
    types = [
        ShiftType(
            name=names[row],
            length=int(length[row]),
            cost=float(cost[row]),
            start=None if np.isnan(start[row]) else int(start[row]) % (24 * HOUR),
            breaks=breaks[row],
            weekdays=tuple(day in weekdays[row] for day in range(7)),
            most=float(most[row]),
            team=teams[row],
        )
        for row in range(len(table))
    ]
    return types_to_dataset(types)


def _times(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The start of each shift, NaN where it is left open, and its length."""
    may_hold_spans = (*START, "time", "times", *LENGTH, *NAME)
    if not columns.find(END) and (spans := columns.written_as_spans(may_hold_spans)):
        return spans
    table = columns.table
    column = columns.find(START)
    if not column and (window := columns.find(WINDOW)):
        raise InputError(
            f"{table.name} limits the starts by column {window!r}; give a row for each allowed start "
            "instead, in a column named start"
        )
    if not columns.find(LENGTH) and not (column and columns.find(END)):
        raise InputError(
            f"{table.name} does not say how long its shifts are (its columns are {table.listing}); "
            "give the columns start and end, or start and hours"
        )
    start = columns.clock(column, "start") if column else np.full(len(table), np.nan)
    length = columns.length_from(start)
    columns.refuse_first(np.isnan(length), "the shift has no length; give its start and end, or its hours")
    if np.isnan(start).any():
        columns.account.guess("A shift may start at any half hour", "it has no start")
    return start, length


def _weekdays(columns: Columns) -> list[list[int]]:
    """From a column of days, or from ticks in a column for each weekday. Otherwise every day."""
    table = columns.table
    if column := columns.find(DAYS):
        return columns.weekdays(column)
    ticked = {column: named for column in table.columns if (named := weekdays_named(column))}
    if not ticked:
        return [list(range(7))] * len(table)
    found: list[list[int]] = [[] for _ in range(len(table))]
    for column, named in ticked.items():
        cells = [text.lower() for text in table.text(columns.use(column, "allowed on that day"))]
        is_unclear = np.array([cell not in TICKS | NO_TICKS for cell in cells])
        columns.refuse_first(is_unclear, f"write x in column {column!r} if the shift is allowed, or nothing")
        for days, cell in zip(found, cells, strict=True):
            days += named if cell in TICKS else []
    return found


def _costs(columns: Columns, hours: np.ndarray) -> np.ndarray:
    if column := columns.find(COST):
        cost = columns.amounts(column, "cost of the shift")
    elif column := columns.find(RATE):
        cost = columns.amounts(column, "cost of an hour") * hours
    else:
        columns.account.guess("A shift costs its hours without breaks", "no column gives a cost")
        cost = hours
    columns.refuse_first((cost <= 0) | (cost > 1e9), "give the shift a cost above 0 and below a billion")
    return cost


def _most_people(columns: Columns) -> np.ndarray:
    if column := columns.find(MOST):
        return np.floor(columns.amounts(column, "most people a day", np.inf))
    return np.full(len(columns.table), np.inf)


def _names(written: np.ndarray, start: np.ndarray, length: np.ndarray) -> list[str]:
    """Shifts without a name are called by their times, and names that repeat are numbered."""
    seen: Counter[str] = Counter()
    names = []
    for name, first, lasts in zip(written, start, length, strict=True):
        if not name and np.isnan(first):
            name = f"{lasts / HOUR:g} hours"
        elif not name:
            name = f"{clock_label(int(first))}-{clock_label(int(first + lasts))}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names
