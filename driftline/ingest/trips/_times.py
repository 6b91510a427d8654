"""Which columns hold the pickup and drop-off times."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from driftline.errors import InputError
from driftline.ingest.clock import DAY, HOUR, Clock, zone_name
from driftline.ingest.tables import half_day_column, refuse_a_bare_twelve_hour_clock
from driftline.ingest.trips._format import TripFormat
from driftline.ingest.trips._moments import Times, written_spans
from driftline.ingest.trips._names import Idea, Name, read_name
from driftline.ingest.trips._sample import Sample

_NAMES_A_TIME = (Idea.MOMENT, Idea.TIME, Idea.DATE)
_PART_OF_A_TIME = (Idea.DAY, Idea.HOUR, Idea.MINUTE, Idea.SECOND, Idea.MILLISECOND)
_ABOUT_TIME = (*_NAMES_A_TIME, *_PART_OF_A_TIME, Idea.UTC, Idea.ZONE_LETTERS, Idea.TRIP)
_BOOKKEEPING = {"updated", "modified", "exported", "loaded", "inserted", "paid", "accepted", "assigned"}
_LARGEST_CLOCK_NUMBER = 240_000
"""A time of day written as hhmmss."""

# How surely a name means the wanted time, from the surest.
_ITS_SIDE, _PLAIN, _ITS_SIDE_AND_MORE, _REQUEST, _ANY_DATE, _NEVER = range(6)


def find_times(sample: Sample, format: TripFormat) -> tuple[Times, Times | None]:
    """The pickup time, and the drop-off time if the file has one."""
    given = format.columns
    named_end = sample.given(given.dropoff, "--dropoff-column", 2) if given.dropoff else []
    pickup = _find_pickup(sample, given.pickup, named_end)
    dropoff = _find_dropoff(sample, given.dropoff, named_end, pickup)
    pickup, dropoff = _in_utc_if_named_so(sample, pickup, dropoff)
    if dropoff:
        _refuse_ends_before_starts(sample, pickup, dropoff)
    if pickup.sampled(sample).offset is None and not given.pickup:
        _refuse_another_clock(sample, pickup, format.timezone)
    return pickup, dropoff


def _find_pickup(sample: Sample, given: str | None, reserved: list[str]) -> Times:
    if given:
        pickup = _completed(sample, sample.given(given, "--pickup-column", 2), Idea.START)
    else:
        pickup = _best_pickup(sample, reserved)
    if pickup is None:
        sample.table.require(option="--pickup-column", given="pickup_time")  # Its message lists the columns.
        raise InputError(f"{sample.file}: a pickup time is needed; name its column with --pickup-column")
    if not given:
        _refuse_an_unused_hour(sample, pickup)
        _refuse_a_booking_before_the_pickup(sample, pickup)
    pickup = _with_half_day(sample, pickup)
    refuse_a_bare_twelve_hour_clock(sample.table, pickup.sampled(sample).written)
    _take(sample, pickup, "pickup")
    return pickup


def _find_dropoff(sample: Sample, given: str | None, named: list[str], pickup: Times) -> Times | None:
    """`named` are the columns that the user's choice, `given`, stands for."""
    dropoff = _completed(sample, named, Idea.END) if given else _best_dropoff(sample)
    if dropoff is None and not given:
        dropoff = _clock_on_the_pickups_day(sample, pickup)
    elif dropoff and dropoff.clock is None and sample.kind(dropoff.date) == "clock":
        dropoff = replace(pickup, clock=dropoff.date, hours=False, minutes=None)
    if dropoff is None:
        return None
    dropoff = _with_half_day(sample, dropoff)
    if _has_no_time_of_day(sample, dropoff) and len(written_spans(sample, pickup, dropoff)):
        return None  # A date alone says nothing of the trip's duration.
    _take(sample, dropoff, "drop-off")
    return dropoff


def _take(sample: Sample, times: Times, what: str) -> None:
    if times.date not in sample.roles:
        sample.take(times.date, f"{what} date" if times.clock else f"{what} time")
    for column, part in zip(times.year_and_month, ("year", "month"), strict=False):
        sample.take(column, f"{what} {part}")
    if times.clock:
        sample.take(times.clock, f"{what} hour" if times.hours else f"{what} time of day")
    if times.minutes:
        sample.take(times.minutes, f"{what} minute")
    if times.half_day:
        sample.take(times.half_day, f"AM or PM of the {what}")


def _with_half_day(sample: Sample, times: Times) -> Times:
    return replace(times, half_day=half_day_column(sample.table, times.clock or times.date))


def _sureness(name: Name, side: Idea) -> int:
    if name.side is side and name.only(*_ABOUT_TIME):
        return _ITS_SIDE
    if name.side not in (side, None) or name.has(Idea.CANCELLED):
        return _NEVER
    if name.side is side:
        return _REQUEST if name.has(Idea.REQUEST) else _ITS_SIDE_AND_MORE
    if side is Idea.END:
        return _NEVER
    if name.only(*_ABOUT_TIME) and name.ideas:
        return _PLAIN
    return _REQUEST if name.has(Idea.REQUEST) else _ANY_DATE


def _is_clock(sample: Sample, name: Name) -> bool:
    """14:30; or, in a column named as a time or an hour, 14, 1430, 2 PM or 14h30."""
    kind = sample.kind(name.column)
    if kind == "clock":
        return not name.has(Idea.DURATION)
    if not name.has(Idea.TIME, Idea.HOUR) or name.has(Idea.DATE, Idea.DURATION) or name.unknown:
        return False
    if kind == "text":
        return not len(sample.moments(name.column))
    values = sample.numbers(name.column)
    spreadsheet_dates = (values % 1).any() and values.min() > 24
    return len(values) > 0 and values.max() <= _LARGEST_CLOCK_NUMBER and not spreadsheet_dates


def _is_date(sample: Sample, name: Name) -> bool:
    """Numbers can be dates only under a name that says so."""
    named_so = name.has(*_NAMES_A_TIME, Idea.DAY) or (name.side is not None and name.only(Idea.UTC))
    if sample.kind(name.column) != "date" and (not named_so or _is_clock(sample, name)):
        return False
    return len(sample.moments(name.column)) > 0


def _has_no_time_of_day(sample: Sample, times: Times) -> bool:
    dated = sample.moments(times.date)
    return times.clock is None and len(dated) > 0 and not (dated % DAY).any()


def _clocks(sample: Sample, side: Idea) -> list[Name]:
    """The columns that may hold the time of day of one side, the likeliest first."""
    about_time = [name for name in sample.free if _sureness(name, side) < _NEVER]
    clocks = [name for name in about_time if _is_clock(sample, name)]
    return sorted(clocks, key=lambda name: (_sureness(name, side), name.has(Idea.TRIP), name.has(Idea.HOUR)))


def _with_clock(sample: Sample, date: str, clock: Name) -> Times:
    """A date with its time of day. A clock that is a number of hours is joined by a column of minutes."""
    values = sample.numbers(clock.column)
    if not _are_hours(values):
        return Times(date, clock.column)
    minutes = (n for n in sample.free if n.has(Idea.MINUTE) and n.only(Idea.MINUTE) and n.side is clock.side)
    return Times(date, clock.column, True, next((name.column for name in minutes), None))


def _are_hours(values: np.ndarray) -> bool:
    """Numbers up to 24 are hours, unless they are all fractions of a day."""
    if not len(values):
        return False
    are_fractions = values.max() < 1 and values.any()
    return bool(values.max() <= 24 and not are_fractions)


def _with_its_time_of_day(sample: Sample, date: Name, side: Idea) -> Times:
    """A date is joined with the column that holds the rest of it."""
    alone = Times(date.column)
    clocks = [clock for clock in _clocks(sample, side) if clock.column != date.column]
    if not _has_no_time_of_day(sample, alone):
        clocks = [clock for clock in clocks if _overrides_the_time(sample, clock, date)]
    if not clocks:
        return alone
    if len(clocks) > 1 and _sureness(clocks[0], side) == _ANY_DATE:
        raise InputError(
            f"{sample.file}: {date.column!r} holds dates only, and both {clocks[0].column!r} and "
            f"{clocks[1].column!r} may be their time of day; name the two that belong together, as "
            f"--pickup-column '{date.column},{clocks[0].column}'"
        )
    return _with_clock(sample, date.column, clocks[0])


def _overrides_the_time(sample: Sample, clock: Name, date: Name) -> bool:
    """`Start Time` beside `Start Date` is the time of day, even if the dates carry one of their own."""
    named_as_date = date.has(Idea.DATE) and not date.has(Idea.TIME)
    is_its_time = clock.side is date.side and clock.only(Idea.TIME, Idea.UTC)
    return named_as_date and is_its_time and sample.kind(clock.column) == "clock"


def _completed(sample: Sample, columns: list[str], side: Idea) -> Times | None:
    """The columns that the user named, with the date or the time of day that they lack."""
    names = [read_name(column) for column in columns]
    if not names:
        return None
    if len(names) == 2:
        date, clock = names if len(sample.moments(columns[0])) else reversed(names)
        return _with_clock(sample, date.column, clock)
    if not _is_clock(sample, names[0]):
        return _with_its_time_of_day(sample, names[0], side)
    dates = [name for name in sample.free if _sureness(name, side) < _NEVER and _is_date(sample, name)]
    if not dates:
        return Times(columns[0])
    return _with_clock(sample, min(dates, key=lambda name: _sureness(name, side)).column, names[0])


def _candidates(sample: Sample, names: list[Name], side: Idea) -> dict[Name, Times]:
    """The columns that hold dates. One that is clearly meant counts even if unreadable, to name its fault."""
    readable = [name for name in names if _is_date(sample, name)]
    found = {name: _with_its_time_of_day(sample, name, side) for name in readable}
    joined = {column for times in found.values() for column in times.columns}
    for name in names:
        meant = _sureness(name, side) <= _PLAIN and name.has(*_NAMES_A_TIME) and not _is_clock(sample, name)
        if meant and name.column not in joined and (name.side or not readable):
            found[name] = Times(name.column)
    return found


def _surest(times: Times, side: Idea) -> int:
    return min(_sureness(read_name(column), side) for column in times.columns)


def _ranked(sample: Sample, found: dict[Name, Times], side: Idea) -> list[Times]:
    """The surest name first; then a column with values, with a time of day, and in local time."""

    def preference(name: Name) -> tuple[int, ...]:
        times = found[name]
        empty = sample.kind(name.column) == "empty"
        words = (name.rank(*_NAMES_A_TIME), name.rank(side), len(name.words))
        return _surest(times, side), empty, _has_no_time_of_day(sample, times), name.has(Idea.UTC), *words

    return [found[name] for name in sorted(found, key=preference)]


def _are_equally_vague(best: Times, others: list[Times], side: Idea) -> bool:
    return bool(others) and _surest(best, side) == _surest(others[0], side) > _PLAIN


def _note_a_vague_name(sample: Sample, times: Times, side: Idea, what: str, option: str) -> None:
    if max(_sureness(read_name(column), side) for column in times.columns) > _PLAIN:
        sample.guess(f"{times.shown} is the {what} time", "no column is named more plainly so", option)


def _best_pickup(sample: Sample, reserved: list[str]) -> Times | None:
    """The likeliest pickup time outside the `reserved` columns. Two equally vague ones are asked about."""
    side = Idea.START
    names = [n for n in sample.free if n.column not in reserved and _sureness(n, side) < _NEVER]
    found = _candidates(sample, names, side)
    if not found and (in_parts := _year_month_and_day(sample)):
        return in_parts
    found = found or {name: Times(name.column) for name in names if name.words in (("pickup",), ("start",))}
    if not found:
        return None
    best, *others = _ranked(sample, found, side)
    if _has_no_time_of_day(sample, best):
        best = next((times for times in others if _falls_on_the_same_days(sample, times, best)), best)
    elif _are_equally_vague(best, others, side):
        raise InputError(
            f"{sample.file}: both {best.shown} and {others[0].shown} may be the pickup time; "
            "name it with --pickup-column"
        )
    _note_a_vague_name(sample, best, side, "pickup", "--pickup-column")
    return best


def _best_dropoff(sample: Sample) -> Times | None:
    """The likeliest drop-off time. A file can do without one, so of two equally vague ones none is used."""
    side = Idea.END
    found = _candidates(sample, [name for name in sample.free if _sureness(name, side) < _NEVER], side)
    if not found:
        return None
    best, *others = _ranked(sample, found, side)
    if _are_equally_vague(best, others, side):
        return None
    _note_a_vague_name(sample, best, side, "drop-off", "--dropoff-column")
    return best


def _year_month_and_day(sample: Sample) -> Times | None:
    """A pickup date in three columns of numbers, with its time of day if there is one."""
    columns = {name.subject: name.column for name in sample.free if name.side is not Idea.END}
    year, month, day = (columns.get((word,)) for word in ("year", "month", "day"))
    if not (year and month and day and all(len(sample.numbers(c)) for c in (year, month, day))):
        return None
    clocks = _clocks(sample, Idea.START)
    times = _with_clock(sample, day, clocks[0]) if clocks else Times(day)
    return replace(times, year_and_month=(year, month))


def _falls_on_the_same_days(sample: Sample, times: Times, dates: Times) -> bool:
    written = times.sampled(sample).written
    same = written // DAY == dates.sampled(sample).written // DAY
    return bool(same.mean() > 0.9 and (written[same] % DAY).any())


def _clock_on_the_pickups_day(sample: Sample, pickup: Times) -> Times | None:
    """A drop-off time without a date of its own."""
    clocks = [name.column for name in _clocks(sample, Idea.END) if not name.has(Idea.HOUR)]
    if not clocks:
        return None
    return Times(pickup.date, clocks[0], year_and_month=pickup.year_and_month)


def _in_utc_if_named_so(sample: Sample, pickup: Times, dropoff: Times | None) -> tuple[Times, Times | None]:
    """Mark the times whose names say UTC.

    If only one name does, the other time is UTC too when the shortest trips then last under an hour.
    """

    def named_so(times: Times) -> bool:
        in_name = any(read_name(column).has(Idea.UTC) for column in times.columns)
        return in_name and not _has_no_time_of_day(sample, times)

    if dropoff is None:
        return replace(pickup, utc=named_so(pickup)), None
    marked = [named_so(pickup), named_so(dropoff)]
    if marked[0] != marked[1]:
        spans = written_spans(sample, pickup, dropoff)
        if len(spans) and 0 <= np.quantile(spans, 0.1) < HOUR:
            marked = [True, True]
            evidence = "one is named so, and they lie minutes apart"
            sample.guess(f"{pickup.shown} and {dropoff.shown} are both UTC", evidence, "")
    return replace(pickup, utc=marked[0]), replace(dropoff, utc=marked[1])


def _refuse_an_unused_hour(sample: Sample, pickup: Times) -> None:
    """If the dates have no time of day, a column of whole numbers up to 23 or 24 may be their hour."""
    if not _has_no_time_of_day(sample, pickup):
        return
    for name in sample.free:
        hours = np.unique(sample.numbers(name.column))
        if not name.only(*_ABOUT_TIME) and name.ideas:
            continue
        if len(hours) >= 12 and hours[0] >= 0 and hours[-1] in (23, 24) and not (hours % 1).any():
            raise InputError(
                f"{sample.file}: {pickup.date!r} holds dates only, and {name.column!r} may be their hour; "
                f"give --pickup-column '{pickup.date},{name.column}', or else --pickup-column '{pickup.date}'"
            )


def _refuse_a_booking_before_the_pickup(sample: Sample, pickup: Times) -> None:
    """The time of a request serves as the pickup time, unless the file has a later, unrecognised time."""
    if _sureness(read_name(pickup.date), Idea.START) != _REQUEST:
        return
    for name in sample.free:
        unexplained = _sureness(name, Idea.START) == _ANY_DATE and _BOOKKEEPING.isdisjoint(name.words)
        if not unexplained or name.column in pickup.columns or sample.kind(name.column) != "date":
            continue
        if np.count_nonzero(written_spans(sample, pickup, Times(name.column)) > 0) > len(sample) / 2:
            raise InputError(
                f"{sample.file}: {pickup.shown} is the time of a request, and the later {name.column!r} "
                "may be the pickup time; name one of them with --pickup-column"
            )


def _refuse_ends_before_starts(sample: Sample, pickup: Times, dropoff: Times) -> None:
    spans = written_spans(sample, pickup, dropoff)
    backwards = (spans < 0) & (spans > -DAY)
    on_one_clock = (pickup.sampled(sample).offset is None) == (dropoff.sampled(sample).offset is None)
    if on_one_clock and len(spans) >= 10 and backwards.mean() > 0.5:
        raise InputError(
            f"{sample.file}: {dropoff.shown} is before {pickup.shown} in most rows; if they are the other "
            "way round, name them with --pickup-column and --dropoff-column; if they follow different "
            "clocks, give --dropoff-column none"
        )


def _refuse_another_clock(sample: Sample, pickup: Times, timezone: str) -> None:
    """Times without an offset are read on the clock of --timezone, unless the file says otherwise."""
    clock = Clock(timezone)
    for rule in (_letters_in_the_name, _column_of_time_zones, _twin_in_utc):
        if sign := rule(sample, pickup, clock):
            raise InputError(
                f"{sample.file}: its times do not seem to follow the clock of {clock.name}, since {sign}; "
                "give their zone with --timezone, or confirm them with "
                f"--pickup-column '{','.join(pickup.columns[:2])}'"
            )


def _letters_in_the_name(sample: Sample, pickup: Times, clock: Clock) -> str:
    """`Start Time (CET)`."""
    own = {str(datetime(2024, month, 1, tzinfo=ZoneInfo(clock.name)).tzname()).lower() for month in (1, 7)}
    names = (read_name(column) for column in pickup.columns)
    foreign = [name for name in names if name.has(Idea.ZONE_LETTERS) and own.isdisjoint(name.words)]
    return f"a column is named {foreign[0].column!r}" if foreign else ""


def _column_of_time_zones(sample: Sample, pickup: Times, clock: Clock) -> str:
    """`timezone`, which holds Europe/Paris."""
    starts = pickup.sampled(sample)
    local = starts.written[starts.known]
    for name in sample.free:
        if name.has(Idea.TIMEZONE) and name.side is not Idea.END:
            for label in sorted(sample.labels(name.column))[:20]:
                with suppress(InputError):
                    if (Clock(zone_name(label)).to_utc(local).first != clock.to_utc(local).first).any():
                        return f"{name.column!r} says {label}"
    return ""


def _twin_in_utc(sample: Sample, pickup: Times, clock: Clock) -> str:
    """`start_time_utc` beside `start_time_local`."""
    local = pickup.sampled(sample)
    for name in sample.free:
        if name.has(Idea.UTC) and _sureness(name, Idea.START) <= _PLAIN and _is_date(sample, name):
            utc = Times(name.column).sampled(sample)
            both = local.known & utc.known
            ahead = local.written[both] - utc.written[both]
            own = clock.to_local(utc.written[both]) - utc.written[both]
            are_offsets = both.any() and not (ahead % (HOUR // 4)).any()  # Those are whole quarter hours.
            if are_offsets and np.mean(ahead != own) > 0.5:
                return f"they are {np.median(ahead) / HOUR:+g} hours from {name.column!r}"
    return ""
