"""How running jobs and `driftline prune` keep out of each other's way, through the store alone.

A job writes a claim on a name, waits until the notices of pruning that it then finds have gone, and only
then looks whether the thing exists. A pruner puts up a notice, reads the claims, withdraws what nobody has
claimed, and takes its notice down. Each writes before it reads, so at least one of them sees the other.
"""

import contextlib
import json
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from driftline.storage.backends import ABANDONED_SECONDS, Backend
from driftline.storage.files import File

CLAIMS = "running"
NOTICES = "pruning"
RENEW_SECONDS = 600
"""How often a job renews its claims. Those of a killed job expire after `ABANDONED_SECONDS`."""
NOTICE_SECONDS = 300
"""Jobs ignore a notice that is older than this, because its pruner must have been killed."""
POLL_SECONDS = 0.1


class Lease:
    """The claims of one job, which last as long as its `with` block."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._token = uuid.uuid4().hex
        self._claimed: set[str] = set()
        self._written: list[str] = []
        self._lock = threading.Lock()
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._renew, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._over.set()
            with contextlib.suppress(OSError):  # A claim that is left behind runs out by itself.
                for name in self._written:
                    self._backend.files.remove(name)

    def claim(self, names: Iterable[str]) -> None:
        """From now on, whatever has one of these names (a key, a digest or a run's id) is not pruned."""
        with self._lock:
            if new := set(names) - self._claimed:
                self._write(new)
                self._wait_for_pruners()
                self._claimed |= new

    def _write(self, names: Iterable[str]) -> None:
        name = f"{CLAIMS}/{self._token}.{len(self._written)}.json"
        self._written.append(name)
        self._backend.put(name, json.dumps(sorted(names)).encode())

    def _wait_for_pruners(self) -> None:
        """Wait for the notices that are up now. A pruner that comes later will read our claim."""
        waiting_for = self._notices()
        while waiting_for:
            time.sleep(POLL_SECONDS)
            waiting_for &= self._notices()

    def _notices(self) -> set[str]:
        oldest = time.time() - NOTICE_SECONDS
        return {file.name for file in self._backend.files.under(NOTICES) if file.changed > oldest}

    def _renew(self) -> None:
        while not self._over.wait(RENEW_SECONDS):
            with self._lock, contextlib.suppress(OSError):
                if not self._over.is_set():
                    self._write(())


@dataclass(frozen=True)
class Claims:
    """What the jobs under way have claimed, at one moment."""

    names: frozenset[str]
    since: float
    """When the oldest of these jobs began, in seconds since 1970; without any job, the moment itself."""
    expired: list[File]
    """What killed jobs and pruners left behind."""


def read_claims(backend: Backend) -> Claims:
    """The claims in a store."""
    now = time.time()
    files = backend.files
    by_job: dict[str, list[File]] = defaultdict(list)
    for file in files.under(CLAIMS):
        job = file.name.partition(".")[0]  # The name is `running/JOB.NUMBER.json`.
        by_job[job].append(file)

    names: set[str] = set()
    starts = []
    expired = [file for file in files.under(NOTICES) if file.changed < now - ABANDONED_SECONDS]
    for written in by_job.values():
        if max(file.changed for file in written) < now - ABANDONED_SECONDS:
            expired += written
            continue
        starts.append(min(file.changed for file in written))
        for file in written:
            with contextlib.suppress(ValueError):  # A power cut can spoil the file, and it ends the job too.
                names.update(json.loads(files.read(file.name) or "[]"))
    return Claims(frozenset(names), min(starts, default=now), expired)


@contextlib.contextmanager
def notice_of_pruning(backend: Backend) -> Iterator[Claims]:
    """Put up a notice and give the claims. A job that claims more waits until the block ends."""
    name = f"{NOTICES}/{uuid.uuid4().hex}"
    backend.files.write(name, b"")  # An empty file can be made on a full disk too.
    try:
        yield read_claims(backend)
    finally:
        backend.files.remove(name)
