"""A plant's recorded input and output, on an even grid of samples."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.clock import DAY, HOUR
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.quality import bad_rows
from driftline.ingest.tables import Table, name_key, read_table, without_summaries, words_of

MAX_SAMPLES = 2_000_000
_INPUT = ("input", "u", "control", "mv", "op")
_OUTPUT = ("output", "y", "measurement", "pv")
_TIME = ("time", "timestamp", "datetime", "seconds", "sample", "step")
_SHORT_TIME = ("t", "ts", "k", "index", "column 1")
_TIME_WORD = re.compile(r"(?:date)?time(?:stamp)?|date|created|logged|zeit(?:stempel)?|datum|heure|fecha")
_SET_POINT = re.compile(r"set|setpoint|sp|ref|reference|target|sollwert|consigne|consigna")
_ACTUATOR = re.compile(r"control(?:ler)?|pid|regulator|valve|heater|actuator")
_IGNORE_TIME = "or give --time-column none if the rows are evenly spaced"
_STEADY_SHARE = 0.9
"""A column runs steadily if more than this share of its steps go the same way."""
_MOST_JITTER = 0.25
"""How far a time may lie from the grid, in intervals."""


def read_plant_log(
    path: Path,
    options: ReadOptions = DETECT,
    input_column: str | None = None,
    output_column: str | None = None,
    time_column: str | None = None,
) -> xr.Dataset:
    """`input` and `output` by sample, NaN where a cell or row is missing. `source` describes the file."""
    given = [name for name in (input_column, output_column, time_column) if name]
    table = read_table(path, options, expect=(*given, *_INPUT, *_OUTPUT, *_TIME))
    refuse_above(f"the number of rows of {table.name}", len(table), MAX_SAMPLES, "split the log")
    table = without_summaries(table, table.columns[:1])
    chosen = [
        table.choose(option=option, given=name)
        for option, name in (("--input-column", input_column), ("--output-column", output_column))
    ]
    time = _time_column(table, time_column, chosen)
    columns, by_position = _signal_columns(table, time, *chosen)
    clock = _clock_beside(table, time)
    positions, interval, unit = _positions(table, time, clock) if time else (np.arange(len(table)), None, "")
    signals = np.full((2, positions.max() + 1), np.nan)
    signals[:, positions] = [table.numbers(column, missing="nan") for column in columns]
    empty_cells = int(np.isnan(signals[:, positions]).sum())
    quality, bad = bad_rows(table)
    signals[:, positions[bad]] = np.nan

    roles = {
        columns[0]: "input",
        columns[1]: "output",
        time: "time",
        clock: "time of day",
        quality: "quality",
    }
    account = table.account("a sample", roles)
    account.facts |= _time_facts(table, time, positions, interval, unit)
    faults = {"empty cell": empty_cells, f"sample marked as bad in {quality!r}": int(bad.sum())}
    account.left_out |= {reason: count for reason, count in faults.items() if count}
    source = {
        "name": table.name,
        "input": columns[0],
        "output": columns[1],
        "by_position": by_position,
        "time": time,
        "interval": interval,
        "interval_unit": unit,
        "rows": len(table),
        "absent_rows": signals.shape[1] - len(table),
        "empty_cells": int(np.isnan(signals[:, positions]).sum()),
        "skipped": dict(table.skipped),
    }
    return xr.Dataset(
        {"input": ("sample", signals[0]), "output": ("sample", signals[1])}, attrs={"source": source}
    )


def _time_column(table: Table, given: str | None, taken: list[str | None]) -> str | None:
    if given:
        return None if given.lower() == "none" else table.require(option="--time-column", given=given)
    free = table.others(*taken)
    for rule in (_holds_times, _named_as_time, _counts_steadily):
        if column := rule(table, free):
            return column
    table.findings.guess("The rows are evenly spaced, oldest first", "no column holds times", "--time-column")
    return None


def _holds_times(table: Table, free: list[str]) -> str | None:
    return next((column for kind in ("date", "clock") for column in free if table.kind(column) == kind), None)


def _named_as_time(table: Table, free: list[str]) -> str | None:
    """`time` or `logged_at`. It is taken even if it is hard to read, since order and gaps matter."""
    if (column := table.find(*_TIME)) in free:
        return column
    named = [column for column in free if any(map(_TIME_WORD.fullmatch, words_of(column)))]
    return next(
        (column for column in named if table.kind(column) == "text" or _is_steady(table, column)), None
    )


def _counts_steadily(table: Table, free: list[str]) -> str | None:
    """`t`, `k` or the first column, if it runs steadily. The name is not enough: `t` may be a temperature."""
    for column in dict.fromkeys([table.find(*_SHORT_TIME), table.columns[0]]):
        if column and column in free and len(table.columns) > 2 and _is_steady(table, column):
            table.findings.guess(f"{column!r} is the time", "it runs steadily one way", "--time-column")
            return column
    return None


def _is_steady(table: Table, column: str) -> bool:
    if table.kind(column) != "number":
        return False
    steps = np.diff(table.numbers(column, missing="nan"))
    return bool(len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) > _STEADY_SHARE)


def _clock_beside(table: Table, time: str | None) -> str | None:
    """The column with the time of day, if the column `time` holds only dates."""
    if time is None or table.kind(time) != "date":
        return None
    clock = next((column for column in table.columns if table.kind(column) == "clock"), None)
    return clock if clock and not (table.times(time).astype(np.int64) % DAY).any() else None


def _signal_columns(table: Table, time: str | None, u: str | None, y: str | None) -> tuple[list[str], bool]:
    """The input's and the output's column, and whether only their order told them apart."""
    free = table.others(time, u, y)
    u = u or _named(table, _INPUT, free) or _output_of_the_controller(table, free)
    y = y or _named(table, _OUTPUT, [column for column in free if column != u])
    rest = [column for column in free if column not in (u, y) and table.kinds(column)["number"]]
    unnamed = [u, y].count(None)
    if unnamed and (len(rest) != unnamed or any(map(_is_set_point, rest))):
        raise InputError(
            f"{table.name}: it is not clear which numbers are the plant's input and output (the columns are "
            f"{table.listing}); name them with --input-column and --output-column"
        )
    columns = [u or rest[0], y or rest[-1]]
    if len({*columns, time}) < 3:
        raise InputError(f"{table.name}: one column is given two roles; name a different one for each")
    by_position = unnamed == 2
    if unnamed:
        table.findings.guess(
            f"{columns[0]!r} is the input and {columns[1]!r} the output",
            "they stand in that order" if by_position else "one is named so, and no third holds numbers",
            "--input-column and --output-column",
        )
    return columns, by_position


def _is_set_point(column: str) -> bool:
    return any(map(_SET_POINT.fullmatch, words_of(column)))


def _named(table: Table, aliases: tuple[str, ...], free: list[str]) -> str | None:
    """The column of that name, even if it cannot be read: no other may take its place."""
    exact = table.find(*aliases)
    if exact in free and (exact == table.find(aliases[0]) or _holds_digits(table, exact)):
        return exact
    containing = [
        column for column in free if aliases[0] in name_key(column) and _holds_digits(table, column)
    ]
    return containing[0] if len(containing) == 1 else None


def _output_of_the_controller(table: Table, free: list[str]) -> str | None:
    """`controller output` or `valve output`, which is the plant's input."""
    named = [c for c in free if "output" in words_of(c) and any(map(_ACTUATOR.fullmatch, words_of(c)))]
    return named[0] if len(named) == 1 and _holds_digits(table, named[0]) else None


def _holds_digits(table: Table, column: str) -> bool:
    kind = table.kind(column)
    return kind == "number" or (kind == "text" and bool(re.match(r"[-+]?\d", table.text(column)[0])))


def _time_facts(
    table: Table, time: str | None, positions: np.ndarray, interval: float | None, unit: str
) -> dict[str, str]:
    if time is None or interval is None:
        return {}
    first, last = (table.without(positions != end, "").text(time)[0] for end in (0, positions.max()))
    facts = {"span": f"{first} to {last}", "interval": f"{interval:g} {unit or table.unit(time)}".strip()}
    if (np.diff(positions) < 0).any():
        facts["order"] = "by time, which is not that of the rows"
    if absent := positions.max() + 1 - len(table):
        facts["samples without a row"] = f"{absent:,}"
    return facts


def _positions(table: Table, column: str, clock: str | None) -> tuple[np.ndarray, float | None, str]:
    """Each row's place on the grid, the grid's spacing, and the spacing's unit."""
    times, unit = _elapsed(table, column, clock)
    if len(times) < 2:
        return np.zeros(len(times), int), None, unit
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if not steps.all():
        row = int(order[steps.argmin() + 1])
        raise InputError(
            f"{table.where(row)}: the time in {column!r} repeats; remove one row, {_IGNORE_TIME}"
        )
    interval = float(f"{np.quantile(steps, 0.5, method='lower'):.9g}")
    counts = np.round(steps / interval)
    uneven = (np.abs(steps / interval - counts) > _MOST_JITTER) | (counts == 0)
    if uneven.any():
        at = int(uneven.argmax())
        raise InputError(
            f"{table.where(int(order[at + 1]))}: the time in {column!r} moves by {steps[at]:g}, but the "
            f"usual step is {interval:g}; resample the log, {_IGNORE_TIME}"
        )
    what = f"the number of samples that {table.name} spans, gaps included,"
    refuse_above(what, counts.sum() + 1, MAX_SAMPLES, "correct its times or split it")
    positions = np.zeros(len(times), int)
    positions[order[1:]] = np.cumsum(counts)
    return positions, interval, unit


def _elapsed(table: Table, column: str, clock: str | None) -> tuple[np.ndarray, str]:
    """Each row's time as a number, and its unit: "s", or "" if the column holds plain numbers."""
    kind = table.kind(column)
    if kind == "number":
        return table.numbers(column), ""
    if kind == "clock":
        return _clock_readings(table, column), "s"
    try:
        times, offset = table.stamps(column, clock)
    except InputError as error:
        if kind != "text":
            raise
        if re.fullmatch(r"[\d.,]+ ?[a-z]{1,7}", table.text(column)[0], re.I):
            return table.durations(column), "s"
        raise InputError(f"{error}, {_IGNORE_TIME}") from None
    seconds = (times - times[0]) / np.timedelta64(1, "s")
    if offset is not None:
        seconds -= np.nan_to_num(offset)
    steps = np.diff(seconds)
    if len(steps) and steps[0] and (steps == steps[0]).all():
        return seconds, "s"  # Whole seconds make the grid, so their fractions are the logger's jitter.
    return np.round(seconds + table.fractions(clock or column), 9), "s"


def _clock_readings(table: Table, column: str) -> np.ndarray:
    """Seconds from readings without a date, which may pass midnight. 14:05 may be h:mm or m:ss."""
    seconds = table.durations(column)
    if not re.fullmatch(r"\d+:\d\d(?:[.,]\d+)?", table.text(column)[0]):
        return np.unwrap(seconds, period=DAY)
    if seconds.max() <= DAY / 60 and not (seconds % 1).any():
        evidence = "none is beyond 24:00"
        table.findings.guess(f"{column!r} holds hours and minutes", evidence, "write the times as 0:14:05")
        return np.unwrap(60 * seconds, period=DAY)
    return np.unwrap(seconds, period=HOUR) if seconds.max() < HOUR else seconds
