"""When calls arrived, were answered and ended."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.calls._columns import Column
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._words import meanings
from driftline.ingest.clock import DAY, HOUR, Clock, offset_in_name
from driftline.ingest.tables import Table
from driftline.ingest.tables._table import Missing

SECOND = np.timedelta64(1, "s")
_CLOCK_FIRST = r"^\s*(\d\d?:\d\d:\d\d(?: [A-Za-z]{2,4})?) (\d{4}-\d\d-\d\d)\s*$"
_NO_MOMENT = r"^(?:0|0000-00-00.*|1970-01-01[ T]00:00:00.*)$"
"""What databases write for a moment that never came."""


def arrivals(reading: Reading, meaning: str = "arrival") -> np.ndarray:
    """The moment of each row, from its time and its date, wherever they stand."""
    found = reading.found
    if "time" not in found:
        role = next((role for role in ("enqueue", "interval_end", "date") if role in found), None)
        if role is None:
            reading.table.require("time", "start time", option="--time-column")
            reading.refuse("nothing tells when the calls arrived; name the column with --time-column")
        found["time"] = found.pop(role)
    name = reading.use("time", meaning)
    if "date" in found and not _has_a_date(reading.column("time")):
        time = _on_the_clock(reading, reading.use("date", "date"), name)
    elif "date" not in found and reading.column("time").holds("clock fraction"):
        return _on_the_given_day(reading, name)
    else:
        time = _on_the_clock(reading, name)
    if reading.choices.day:
        reading.refuse("the file has dates of its own; leave out --date")
    return time


def _has_a_date(column: Column) -> bool:
    """Whether the times carry their date. 14.30.00 has the form of a date, but is too short for one."""
    return column.form == "stamp" and len(column.sample[0]) > len("14.30.00")


def _on_the_given_day(reading: Reading, name: str) -> np.ndarray:
    if not reading.choices.day:
        reading.refuse(
            f"column {name!r} has times of day and no date; give the day with --date, as in "
            "--date 2025-03-03, or name the column of dates with --date-column"
        )
    clock = time_of_day(reading.table, name, "error")
    steps = np.diff(clock)
    at_midnight = steps < -DAY / 2
    if at_midnight.any() and np.all(steps[~at_midnight] >= -HOUR):
        clock = clock + DAY * np.append(0, np.cumsum(at_midnight))
        reading.account.guess(
            "The rows run on past midnight, from the day given", "their times rise and then start again"
        )
    reading.account.facts["time zone"] = "the file's own clock"
    return np.datetime64(reading.choices.day, "s") + clock.astype("timedelta64[s]")


def time_of_day(table: Table, name: str, missing: Missing = "nan") -> np.ndarray:
    """Seconds since midnight."""
    day_zero = pa.array(np.zeros(len(table), "datetime64[s]"))
    dated = replace(table, cells={**table.cells, "": day_zero})
    clock = dated.stamps("", name, missing).clock
    return (clock - np.datetime64(0, "s")) / SECOND


def _stamps(
    reading: Reading, name: str, clock: str | None, missing: Missing
) -> tuple[np.ndarray, np.ndarray | None]:
    """Dates with their times as written, and their UTC offsets if the cells or the name state them."""
    _put_the_date_first(reading, name)
    times, offset = reading.table.stamps(name, clock, missing)
    if offset is None and "utc" in meanings(clock or name):
        offset = np.full(len(times), float(offset_in_name(clock or name) or 0))
    return times, offset


def _on_the_clock(reading: Reading, name: str, clock: str | None = None) -> np.ndarray:
    """Arrivals, on the clock of --timezone if it is given and the file states its own zone."""
    times, offset = _stamps(reading, name, clock, "error")
    zone = reading.choices.timezone
    reading.account.facts["time zone"] = _zone_text(offset, zone)
    if offset is None:
        return times.copy()
    utc = times - np.nan_to_num(offset).astype("timedelta64[s]")
    reading.utc = utc
    if not zone:
        return reading.table.times(name, clock)
    local = Clock(zone).to_local(utc.astype(np.int64)).astype(times.dtype)
    return np.where(np.isnan(offset), times, local)


def _zone_text(offset: np.ndarray | None, zone: str | None) -> str:
    if zone:
        return zone
    if offset is not None and not np.nan_to_num(offset).any():
        return "UTC (--timezone moves it to the center's clock)"
    return "the file's own clock"


def _put_the_date_first(reading: Reading, name: str) -> None:
    """Twilio's console writes 09:01:23 PST 2025-03-03."""
    cells = reading.table.cells[name]
    sample = pa.array(Column(reading.table, name).sample, pa.string())
    if pc.any(pc.match_substring_regex(sample, _CLOCK_FIRST)).as_py():
        reading.rewrite(name, pc.replace_substring_regex(pc.cast(cells, pa.string()), _CLOCK_FIRST, r"\2 \1"))


def since(reading: Reading, role: str, arrival: np.ndarray) -> np.ndarray:
    """Seconds from each arrival to the moment in a role's column, which may be a bare time of day."""
    name = reading.found[role]
    if reading.column(role).holds("clock fraction"):
        clock = time_of_day(reading.table, name)
        seconds = (clock - arrival.astype(np.int64)) % DAY
        seconds[(clock == 0) & (seconds > HOUR)] = np.nan  # 0:00:00 stands for "did not happen".
        # Shortly before the arrival is an error in the log, and not the next day.
        return np.where(seconds > DAY / 2, seconds - DAY, seconds)
    cells = reading.table.cells[name]
    if pa.types.is_string(cells.type) or pa.types.is_integer(cells.type):
        never = pc.match_substring_regex(pc.cast(cells, pa.string()), _NO_MOMENT)
        reading.rewrite(name, pc.if_else(never, None, cells))
    times, offset = _stamps(reading, name, None, "nan")
    if offset is None or reading.utc is None:
        return (times - arrival) / SECOND
    return (times - reading.utc) / SECOND - np.nan_to_num(offset)  # The clock may change during a call.


def require_times_of_day(reading: Reading, time: np.ndarray) -> None:
    if len(time) > 1 and np.all(time == time.astype("datetime64[D]")):
        raise InputError(
            f"{reading.table.name}: the rows have dates but no time of day; name its column with "
            "--time-column, or export the calls one by one or by interval"
        )


def grid_step(time: np.ndarray) -> int:
    """The longest step, in seconds, of a daily grid on which all the times lie."""
    return int(np.gcd.reduce(time.astype("datetime64[s]").astype(np.int64), initial=DAY))


def span_text(time: np.ndarray) -> str:
    ends = np.datetime_as_string([time.min(), time.max()], "m")
    return " to ".join(ends).replace("T", " ")
