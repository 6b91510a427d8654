"""A series of recurring runs. What it has done is read from its finished runs, so a crash loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from filelock import FileLock

from driftline import settings
from driftline.engine.result import RunResult
from driftline.storage.listing import Selection, newest_first
from driftline.storage.pieces import fingerprint
from driftline.storage.store import Store, StoredRun


@dataclass
class Outcome:
    """The result of one turn of a series: one look into an inbox, or for new months."""

    results: list[RunResult] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """Why there was nothing to do, for each month or folder."""
    refused: list[str] = field(default_factory=list)
    """The cause, for each input that could not be used."""


@contextmanager
def turn_of(store: Store, series: str, flow: str) -> Iterator[list[StoredRun]]:
    """Wait for any overlapping run of the series on this machine, then give its finished runs in order."""
    folder = settings.home() / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f"{fingerprint([store.url, series])}.lock"):
        runs = newest_first(store, Selection([flow]))
        yield [run for run in runs if run.attributes.get("series") == series][::-1]
