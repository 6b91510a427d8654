"""Columns without a role whose values behave as a wait or as an agent's time does."""

import shlex
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from driftline.errors import InputError
from driftline.ingest.calls._choices import option
from driftline.ingest.calls._columns import Column
from driftline.ingest.calls._durations import unit_in
from driftline.ingest.calls._privacy import is_personal, names_callers
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._words import UNKNOWN, meanings
from driftline.ingest.clock import HOUR

_NO_DURATION = {"id", "number", "count", "calls", "priority", "share", "extreme", "menu", "sequence", "phone"}
_FEWEST_VALUES = 8
"""Fewer distinct values may be codes or scores."""
_FEWEST_UNANSWERED = 3
_CLOSE_CORRELATION = 0.9


def unused_durations(reading: Reading) -> Iterator[tuple[Column, np.ndarray]]:
    """Each column without a role that may hold durations, with its seconds, and zero for an empty cell."""
    for name in reading.table.others(*reading.found.values()):
        column = Column(reading.table, name)
        if meanings(name) & _NO_DURATION or names_callers(name) or is_personal(name):
            continue
        if len(set(column.sample)) >= _FEWEST_VALUES and column.holds("number worded short"):
            with suppress(InputError):
                seconds = np.nan_to_num(reading.table.durations(name, "nan"))
                if seconds.min() >= 0 and np.median(seconds) < HOUR:
                    yield column, seconds


def _is_surely_a_duration(column: Column) -> bool:
    named_so = meanings(column.name) & {"time", "span"} or unit_in(column.table.unit(column.name))
    return bool(named_so or unit_in(column.name) or column.form != "number")


def question_unused_durations(
    reading: Reading, answered: np.ndarray, wait: np.ndarray, service: np.ndarray
) -> None:
    """Ask about, or point out, a column that may be the wait or a missing part of the service time."""
    choices = reading.choices
    lacks_work = _may_lack_work(reading)
    lacks_wait = not (choices.wait or np.isfinite(wait).any())
    if not answered.any() or not (lacks_work or lacks_wait):
        return
    for column, seconds in unused_durations(reading):
        only_if_answered = (~answered).sum() >= _FEWEST_UNANSWERED and not seconds[~answered].any()
        if only_if_answered and lacks_work:
            _question_an_agents_time(reading, column, seconds[answered], service[answered])
        elif not only_if_answered and lacks_wait:
            reading.account.guess(f"{column.name!r} is not the wait", "it is not named so", "--wait-column")


def _question_an_agents_time(
    reading: Reading, column: Column, seconds: np.ndarray, service: np.ndarray
) -> None:
    """A column that only answered calls fill may be their whole service time, or a part that it lacks."""
    if not np.isfinite(service).any():
        # A file whose times had to be named is in a language whose durations are not recognised either.
        is_duration = bool(reading.choices.time) or _is_surely_a_duration(column)
        _question_work(reading, column, "service", is_duration)
    elif _may_be_a_part(column.name, seconds, service):
        role = "wrap_up" if "hold" in reading.found else "hold"
        _question_work(reading, column, role, _is_surely_a_duration(column))


def _may_lack_work(reading: Reading) -> bool:
    """Whether the service time may lack a part: no columns make up the whole, and the user named none."""
    choices = reading.choices
    is_whole = "handle" in reading.used or {"hold", "wrap_up"} <= reading.used.keys()
    return not (is_whole or choices.service or choices.hold or choices.wrap_up)


def _question_work(reading: Reading, column: Column, role: str, is_duration: bool) -> None:
    if is_duration:
        reading.refuse(
            f"only answered calls have time in {column.name!r}, so it may be an agent's; count it with "
            f"{option(role)} {shlex.quote(column.name)}, or leave it out with {option(role)} none"
        )
    evidence = "only answered calls have it, but it is not named as a duration"
    reading.account.guess(f"{column.name!r} is no part of the service time", evidence, option(role))


def _may_be_a_part(name: str, seconds: np.ndarray, service: np.ndarray) -> bool:
    """Whether a column may be a part of the service time that was not recognised.

    It is not if all the words of its name are known, or if it follows the service time closely, as the
    same time in another unit does.
    """
    if UNKNOWN not in meanings(name) or np.ptp(seconds) == 0 or np.ptp(np.nan_to_num(service)) == 0:
        return False
    return bool(np.corrcoef(seconds, np.nan_to_num(service))[0, 1] < _CLOSE_CORRELATION)


def refuse_parts_without_the_talk(reading: Reading) -> None:
    """For a table in which no talk or handle time was found."""
    if part := reading.found.get("hold") or reading.found.get("wrap_up"):
        reading.refuse(
            f"{part!r} is a part of the service time, but no talk time is recognised; name its column "
            "with --service-column, and this one with --hold-column or --wrap-up-column, or give "
            "--service-column none"
        )
