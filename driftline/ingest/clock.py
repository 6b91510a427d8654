"""Local clock time and UTC, as whole seconds since 1970, for many times at once."""

import re
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from driftline.errors import InputError

HOUR = 3600
DAY = 86_400
END = 4_102_444_800
"""The start of 2100. Clock changes are known from 1970 until then."""

_UNITS = {
    r"s|secs?|seconds?": 1,
    r"|m|t|mins?|minutes?": 60,
    r"h|hrs?|hours?|hourly": HOUR,
    r"d|days?|daily": DAY,
    r"w|weeks?|weekly": 7 * DAY,
}


def length_seconds(text: str) -> int:
    """A length of time such as "5min", "1h" or "day". A bare number is minutes."""
    found = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)? ?([a-z]*)", text.strip().lower())
    if found and found[0]:
        number, unit = found.groups()
        size = next((size for pattern, size in _UNITS.items() if re.fullmatch(pattern, unit)), 0)
        seconds = float(number or 1) * size
        if seconds >= 1 and seconds.is_integer():
            return int(seconds)
    raise InputError("write a length of time such as 5min, 1h or day")


def offset_in_name(name: str) -> int | None:
    """The seconds ahead of UTC that a column's name states, as `time (UTC+2)` does."""
    stated = re.search(r"(?:utc|gmt) ?([-+−]) ?(\d\d?)(?::?(\d\d))?(?!\d)", name, re.I)
    if not stated:
        return None
    sign, hours, minutes = stated.groups()
    seconds = int(hours) * HOUR + int(minutes or 0) * 60
    return seconds if sign == "+" else -seconds


def length_text(seconds: int) -> str:
    """A length of time as `length_seconds` takes it, such as "15min"."""
    for unit, size in (("d", DAY), ("h", HOUR), ("min", 60)):
        if seconds % size == 0:
            return f"{seconds // size}{unit}"
    return f"{seconds}s"


class Instants(NamedTuple):
    """What clock readings can mean in UTC. They differ only in an hour that the clock shows twice."""

    first: np.ndarray
    second: np.ndarray
    skipped: np.ndarray
    """True where the clock never showed the reading. It is then taken as if not yet put forward."""


class Clock:
    """The clock of one time zone."""

    def __init__(self, timezone: str) -> None:
        self.name = zone_name(timezone)
        self.changes, self.offsets = _changes(self.name)

    def to_local(self, utc: np.ndarray) -> np.ndarray:
        """What the clock showed at each instant."""
        return utc + self.offsets[np.searchsorted(self.changes, utc, side="right")]

    def to_utc(self, local: np.ndarray) -> Instants:
        """The instants at which the clock showed each reading."""
        low, high = (local.min(), local.max()) if len(local) else (0, 0)
        start, stop = np.searchsorted(self.changes, [low - DAY, high + DAY])
        changes = self.changes[start:stop]
        offsets = self.offsets[start : stop + 1]
        if not len(changes):
            utc = local - offsets[0]
            return Instants(utc, utc, np.zeros(len(local), bool))
        # Around each change lies a span of readings that the clock shows twice or never.
        span_start = changes + np.minimum(offsets[:-1], offsets[1:])
        span_end = changes + np.maximum(offsets[:-1], offsets[1:])
        # Within such a span, the offset from before the change and that from after it give two instants.
        by_old = local - offsets[np.searchsorted(span_end, local, side="right")]
        by_new = local - offsets[np.searchsorted(span_start, local, side="right")]
        return Instants(first=by_old, second=np.maximum(by_old, by_new), skipped=by_new < by_old)


def zone_name(timezone: str) -> str:
    """The IANA name of a time zone, in its proper case."""
    try:
        return ZoneInfo(timezone).key
    except (KeyError, ValueError, OSError):
        wanted = timezone.strip().replace(" ", "_").casefold()
        if found := next((name for name in available_timezones() if name.casefold() == wanted), None):
            return found
        raise InputError(
            f"{timezone!r} is no time zone; give a name such as America/New_York, Europe/Berlin or UTC"
        ) from None


@cache
def _changes(timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """The instants at which the clock changes, and the UTC offsets before, between and after them."""

    def offset(utc: np.ndarray) -> np.ndarray:
        times = pd.DatetimeIndex(utc.astype("datetime64[s]"), tz="UTC")
        return times.tz_convert(timezone).tz_localize(None).to_numpy().astype(np.int64) - utc

    weeks = np.arange(0, END, 7 * DAY)
    weekly = offset(weeks)
    changed = np.flatnonzero(np.diff(weekly))
    # Bisect each week in which the offset changed, down to the second.
    before = weeks[changed]
    after = weeks[changed + 1]
    while (after - before > 1).any():
        middle = (before + after) // 2
        unchanged = offset(middle) == weekly[changed]
        before = np.where(unchanged, middle, before)
        after = np.where(unchanged, after, middle)
    return after, np.append(weekly[0], weekly[changed + 1])
