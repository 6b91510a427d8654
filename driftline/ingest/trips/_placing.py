"""Clock readings to instants: UTC offsets, clock changes, and drop-offs that cannot be true."""

from typing import NamedTuple

import numpy as np

from driftline.ingest.clock import DAY, END, HOUR, Clock
from driftline.ingest.trips._moments import Moments

UNDATED = 0
"""The day of a row without a readable pickup time."""
IMPOSSIBLE = 1
"""The day of a row dated before 1970 or after 2099."""
UNKNOWN_DURATION = -1

BACKWARDS = "drop-off before pickup"
ESTIMATED = "pickup in an hour that the clock showed twice"
NEVER_SHOWN = "pickup in an hour that the clock skipped"
OTHER_OFFSET = "UTC offset unlike that of the time zone"
PLACEHOLDER = "placeholder for a drop-off time"
NO_DROPOFF = "trip without a drop-off time"
INSTANT = "trip of zero duration"
LONG = "trip of over three hours"

# In any time zone, a time between these has a day that is none of the two marks above, and is before 2100.
_EARLIEST = 3 * DAY
_LATEST = END - 2 * DAY
_YEAR = 366 * DAY
_LONG_TRIP = 3 * HOUR


class Placed(NamedTuple):
    day: np.ndarray
    local: np.ndarray
    utc: np.ndarray
    duration: np.ndarray
    faults: dict[str, np.ndarray]
    notes: dict[str, np.ndarray]


class _Pickups(NamedTuple):
    local: np.ndarray
    first: np.ndarray
    """The instant in UTC. In an hour that the clock showed twice, it is the earlier of two."""
    second: np.ndarray
    """The later of those two, and elsewhere the same as `first`."""
    unsure: np.ndarray
    """The rows in which the two differ, in order of time."""


class _Dropoffs(NamedTuple):
    local: np.ndarray
    """Where the drop-off is not `known`, the pickup's reading stands in."""
    first: np.ndarray
    second: np.ndarray
    known: np.ndarray


def place(clock: Clock, starts: Moments, ends: Moments | None) -> Placed:
    """The local day, local time, UTC time and duration of each trip."""
    usable = (starts.written >= _EARLIEST) & (starts.written < _LATEST)
    all_usable = usable.all()
    local = starts.written if all_usable else _with_stand_ins(starts.written, usable)
    pickups, notes = _pickups(clock, local, starts.offset)
    faults = {}
    if ends is None:
        utc = _chosen_instants(pickups, None)
        duration = np.full(len(local), UNKNOWN_DURATION)
    else:
        dropoffs, notes[PLACEHOLDER] = _dropoffs(clock, ends, local)
        by_the_clock = starts.offset is None and ends.offset is None
        faults[BACKWARDS] = _backwards(pickups, dropoffs, by_the_clock)
        utc = _chosen_instants(pickups, dropoffs)
        duration = _durations(local, utc, dropoffs)
    if starts.offset is not None or notes[NEVER_SHOWN].any():
        local = clock.to_local(utc)
    day = local // DAY
    if not all_usable:
        day[~usable] = IMPOSSIBLE
        day[np.isnat(starts.written.view("datetime64[s]"))] = UNDATED
    return Placed(day, local, utc, duration, faults, notes)


def _with_stand_ins(written: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Put the first usable time in place of each other one, so that arithmetic on them cannot overflow."""
    return np.where(usable, written, written[usable.argmax()].clip(0, END))


def _pickups(
    clock: Clock, local: np.ndarray, offset: np.ndarray | None
) -> tuple[_Pickups, dict[str, np.ndarray]]:
    """The instants that each pickup can mean, and the notes on them. A stated UTC offset settles it."""
    first, second, never_shown = clock.to_utc(local)
    notes = {NEVER_SHOWN: never_shown}
    if offset is not None:
        stated = ~np.isnan(offset)
        exact = local - np.nan_to_num(offset).astype(np.int64)
        notes[OTHER_OFFSET] = stated & (offset != 0) & (exact != first) & (exact != second)
        notes[NEVER_SHOWN] = never_shown & ~stated
        first = np.where(stated, exact, first)
        second = np.where(stated, exact, second)
    # Far from any clock change, the two are one array and need no comparing.
    notes[ESTIMATED] = np.zeros(len(local), bool) if second is first else first != second
    unsure = np.flatnonzero(notes[ESTIMATED])
    unsure = unsure[np.argsort(local[unsure], kind="stable")]
    return _Pickups(local, first, second, unsure), notes


def _dropoffs(clock: Clock, ends: Moments, pickup_local: np.ndarray) -> tuple[_Dropoffs, np.ndarray]:
    """The instants that each drop-off can mean, and the rows in which it is a placeholder."""
    known, placeholder = _believable(ends, pickup_local)
    local = ends.written if known.all() else np.where(known, ends.written, pickup_local)
    first, second = _instants(clock, local, ends.offset)
    return _Dropoffs(local, first, second, known), placeholder


def _backwards(pickups: _Pickups, dropoffs: _Dropoffs, by_the_clock: bool) -> np.ndarray:
    """The trips that end before they start, however their times are read."""
    backwards = dropoffs.known & (dropoffs.second < pickups.first)
    if by_the_clock:  # A pickup in a skipped hour is placed an hour late, which is no fault of its trip.
        backwards &= dropoffs.local < pickups.local
    return backwards


def _chosen_instants(pickups: _Pickups, dropoffs: _Dropoffs | None) -> np.ndarray:
    """Each pickup in UTC, with a choice made for those in an hour that the clock showed twice."""
    unsure = pickups.unsure
    if not len(unsure):
        return pickups.first
    # With nothing else to go by, pickups take turns between the two hours.
    later = np.arange(len(unsure)) % 2 == 1
    if dropoffs is not None:
        ends_after_both_hours = dropoffs.first[unsure] > pickups.second[unsure]
        # A trip that seems to end before it began started in the first hour and ended in the second.
        crosses_the_change = dropoffs.local[unsure] < pickups.local[unsure]
        later = (later | ends_after_both_hours) & ~crosses_the_change
    utc = pickups.first.copy()
    utc[unsure[later]] = pickups.second[unsure[later]]
    return utc


def _durations(local: np.ndarray, utc: np.ndarray, dropoffs: _Dropoffs) -> np.ndarray:
    duration = dropoffs.first - utc
    # A negative one ended in the second of two hours, or began in an hour that the clock skipped.
    odd = np.flatnonzero(duration < 0)
    to_the_second = dropoffs.second[odd] - utc[odd]
    by_the_clock = dropoffs.local[odd] - local[odd]
    duration[odd] = np.where(to_the_second >= 0, to_the_second, by_the_clock)
    duration[~dropoffs.known] = UNKNOWN_DURATION
    return duration


def duration_notes(duration: np.ndarray) -> dict[str, np.ndarray]:
    return {INSTANT: duration == 0, LONG: duration > _LONG_TRIP, NO_DROPOFF: duration < 0}


def _believable(ends: Moments, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows with a real drop-off time, and those with a placeholder such as 1989-01-01 00:00.

    A placeholder lies over a year from the pickup, or is a midnight of days before.
    """
    placeholder = np.zeros(len(local), bool)
    known = np.ones(len(local), bool)
    # Only a drop-off over two days before its pickup, or over a year after it, needs a closer look.
    since_earliest = ends.written - local
    since_earliest += 2 * DAY
    # Viewed as unsigned, a negative number is very large, so one comparison tests both ends.
    odd = np.flatnonzero(since_earliest.view(np.uint64) > _YEAR + 2 * DAY)
    ended = ends.written[odd]
    absent = np.isnat(ended.view("datetime64[s]"))
    far = (ended < local[odd] - _YEAR) | (ended > local[odd])
    placeholder[odd] = ~absent & (far | (ended % DAY == 0))
    known[odd] = ~absent & ~placeholder[odd]
    return known, placeholder


def _instants(clock: Clock, local: np.ndarray, offset: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later instant that each reading can mean."""
    first, second, _ = clock.to_utc(local)
    if offset is None:
        return first, second
    exact = local - np.nan_to_num(offset).astype(np.int64)
    return np.where(np.isnan(offset), first, exact), np.where(np.isnan(offset), second, exact)
