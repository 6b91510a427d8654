"""Series that add up their counts as time goes on, as the display of a counter does."""

import numpy as np

from driftline.errors import InputError
from driftline.ingest.series._names import is_running_total

_ENOUGH_STEPS = 12
_JUDGED_TIMES = 5000
_SPARSE_SHARE = 0.3
"""A total that stands still in more than this share of its steps adds up rare events."""


def is_running(name: str, values: np.ndarray, choice: bool | None, file: str) -> bool:
    """Whether a series is a running total. If only its values say so, the user is asked."""
    if choice is not None:
        return choice
    known = values[:_JUDGED_TIMES][~np.isnan(values[:_JUDGED_TIMES])]
    if is_running_total(name) and _only_rises_or_restarts(known):
        return True
    if _rises_unevenly_for_long(known) and _only_rises_or_restarts(known):
        raise InputError(
            f"{file}: {name!r} keeps rising, as a running total or a counter's reading does; give "
            "--running-totals to count its increases, or --no-running-totals if these are the counts"
        )
    return False


def _only_rises_or_restarts(values: np.ndarray) -> bool:
    """A fall to under half is a restart of the counter."""
    falls = np.diff(values) < 0
    return len(values) > 1 and bool((values[1:][falls] < values[:-1][falls] / 2).all())


def _rises_unevenly_for_long(values: np.ndarray) -> bool:
    """Whether it mostly rises, by steps as uneven as counts are. A steady ramp may be a count itself."""
    steps = np.diff(values)
    rises = steps[steps > 0]
    if len(rises) < _ENOUGH_STEPS or (steps < 0).sum() > len(rises) / (_ENOUGH_STEPS - 1):
        return False
    changes = np.diff(steps[steps >= 0])
    turns = np.count_nonzero(np.diff(np.sign(changes[np.abs(changes) > 1])))  # Rounding moves a step by 1.
    is_sparse = (steps == 0).mean() > _SPARSE_SHARE
    return bool(is_sparse or (len(np.unique(rises)) > 3 and turns > len(rises) / 10))


def increases(values: np.ndarray) -> np.ndarray:
    """Each total less the one before. After a restart it is the total itself, and after a gap unknown."""
    steps = np.diff(values, prepend=np.nan)
    previous = values - steps
    restarted = (steps < 0) & (values < previous / 2)
    steps = np.where(restarted, values, np.where(steps < 0, np.nan, steps))
    first = int(np.isnan(values).argmin())
    if values[first] <= np.nanmax(steps, initial=0):  # The first total is so small that it began at 0.
        steps[first] = values[first]
    return steps
