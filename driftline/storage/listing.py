"""Choosing among a store's runs. An id holds its run's flow and time, so most runs need not be read."""

import datetime
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from driftline.errors import DriftlineError
from driftline.storage.store import Store, StoredRun

STATUSES = ("complete", "short", "refused", "partial")
NAMED_INPUTS = 2
_STAMP_LENGTH = len("20250101-120000")


def flow_of(run_id: str) -> str:
    """The flow's name within a run's id."""
    return run_id[_STAMP_LENGTH + 1 :].rpartition("-")[0]


def inputs_in_brief(run: StoredRun) -> str:
    """The names of a run's first files, and how many more it read."""
    names = [source["name"] for source in run.attributes["inputs"]]
    more = f" and {len(names) - NAMED_INPUTS:,} more" if len(names) > NAMED_INPUTS else ""
    return ", ".join(names[:NAMED_INPUTS]) + more


@dataclass(frozen=True)
class Selection:
    """Which runs are wanted. A field that is left empty admits every run."""

    flows: Sequence[str] = ()
    statuses: Sequence[str] = ()
    since: datetime.datetime | None = None
    """In UTC, as the time in a run's id is."""
    before: datetime.datetime | None = None

    def admits_id(self, run_id: str) -> bool:
        stamp = run_id[:_STAMP_LENGTH]
        if self.since and stamp < _stamp(self.since):
            return False
        if self.before and stamp >= _stamp(self.before):
            return False
        return not self.flows or flow_of(run_id) in self.flows

    def admits_status(self, status: str) -> bool:
        return not self.statuses or status in self.statuses


def _stamp(moment: datetime.datetime) -> str:
    return f"{moment.year:04}{moment:%m%d-%H%M%S}"


def newest_first(
    store: Store, selection: Selection, on_damage: Callable[[DriftlineError], None] = lambda error: None
) -> Iterator[StoredRun]:
    """The selected runs. Each is read when it is asked for; one that cannot be goes to `on_damage`."""
    ids = filter(selection.admits_id, reversed(store.run_ids()))
    # An id has whole seconds only, so the runs of one second are ordered by their stored time.
    for _, of_one_second in itertools.groupby(ids, key=lambda run_id: run_id[:_STAMP_LENGTH]):
        runs = []
        for run_id in of_one_second:
            try:
                runs.append(store.read(run_id))
            except DriftlineError as error:
                on_damage(error)
        for run in sorted(runs, key=lambda run: run.attributes["created"], reverse=True):
            if selection.admits_status(run.status):
                yield run
