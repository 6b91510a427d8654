"""Logs with a row for each phase or event of a call: queued, talking, on hold, wrapping up, ended."""

import numpy as np
import pandas as pd

from driftline.ingest.calls._choices import NONE
from driftline.ingest.calls._columns import Column
from driftline.ingest.calls._durations import Durations
from driftline.ingest.calls._legs import NO_ID, call_ids
from driftline.ingest.calls._moments import SECOND, since
from driftline.ingest.calls._outcomes import ABANDONED, ANSWERED, OTHER, OUTCOMES
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._words import meanings

WAIT, WORK, WRAP_UP, MENU, OVER, UNKNOWN = range(6)
_PHASES = {
    WRAP_UP: {"wrap"},
    OVER: {"end", "abandon"},
    WORK: {"talk", "answer", "connected", "hold"},
    WAIT: {"queue", "enqueue", "wait", "ring", "offered"},
    MENU: {"menu", "start", "created"},
}
"""The meanings of a label's words that give each phase. The first that applies counts."""
_OWN_COLUMNS = ("talk", "handle", "service", "wait", "answer")
_MOST_LABELS = 20


def _phase(label: str) -> int:
    return next((phase for phase, said in _PHASES.items() if said & meanings(label)), UNKNOWN)


def find_phases(reading: Reading) -> str | None:
    """The column that names the phases, if most calls have a row of waiting and one of work."""
    found = reading.found
    if found.keys().isdisjoint(("id", "first_id")) or not found.keys().isdisjoint(_OWN_COLUMNS):
        return None
    for name in reading.table.columns:
        column = Column(reading.table, name)
        if column.form != "text":
            continue
        codes, labels = reading.table.categories(name)
        if len(labels) > _MOST_LABELS:
            continue
        phases = np.array([_phase(label) for label in labels])[codes]
        ids = call_ids(reading)
        worked = np.unique(ids[(phases == WORK) & (ids != NO_ID)])
        if len(worked) and np.isin(worked, ids[phases == WAIT]).mean() > 0.5:
            return name
    return None


def phases_as_legs(reading: Reading, name: str, start: np.ndarray) -> dict[str, np.ndarray]:
    """The outcome, wait and service time of each row. Merged as legs are, they give those of the calls."""
    reading.found = {role: column for role, column in reading.found.items() if column != name}
    reading.found["phase"] = name
    codes, labels = reading.table.categories(reading.use("phase", "phase of the call"))
    phases = np.array([_phase(label) for label in labels])[codes]
    reading.refuse_first(
        phases == UNKNOWN,
        f"each row is a phase of a call, and this one in column {name!r} is not known; write queue, talk, "
        "hold, wrap-up or end, or remove such rows",
    )
    seconds = _lengths(reading, start)
    works = (phases == WORK) | (phases == WRAP_UP)
    reading.refuse_first(seconds < 0, "the phase has a negative length; correct it")
    if reading.choices.wrap_up == NONE:
        seconds = np.where(phases == WRAP_UP, 0, seconds)
    else:
        reading.wrap_up_included = bool((seconds[phases == WRAP_UP] > 0).any())
    reading.account.row = "a phase of a call"
    return {
        "outcome": OUTCOMES[np.select([works, phases == WAIT], [ANSWERED, ABANDONED], OTHER)],
        "offered": works | (phases == WAIT),
        "wait": np.where(phases == WAIT, seconds, 0),
        "service": np.where(works, seconds, np.nan),
    }


def _lengths(reading: Reading, start: np.ndarray) -> np.ndarray:
    """As the file states them, or else up to the call's next row."""
    if "duration" in reading.found:
        return Durations(reading)["duration"]
    if "end" in reading.found:
        reading.use("end", "end of the phase")
        return since(reading, "end", start)
    rows = pd.Series((start - start.min()) / SECOND).sort_values(kind="stable")
    following = rows.groupby(call_ids(reading)[rows.index]).shift(-1)
    return (following - rows).sort_index().to_numpy()
