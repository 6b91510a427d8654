"""The site's heavy work. It runs in other processes, so that a huge file cannot end the service."""

import multiprocessing
import os
import signal
import threading
import zipfile
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from driftline.engine.catalog import load_flow
from driftline.engine.flow import Run
from driftline.engine.inspection import inspect_files
from driftline.engine.parameters import without_secrets
from driftline.engine.request import Request
from driftline.engine.stored import export_run, fresh_report
from driftline.errors import DriftlineError, InputError
from driftline.flows.steps.trips import TripParameters
from driftline.ingest.account import Account
from driftline.ingest.sources import Source
from driftline.ingest.trips import tlc_url
from driftline.storage.export import Table, tables_of
from driftline.storage.store import Store, StoredRun

PROCESSES = 2
"""One long reading of files must not hold up every download."""


class Apart:
    """Calls functions in processes that are started when first needed, and again after one has died."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pool: ProcessPoolExecutor | None = None
        # The processes watch the first end of this pipe. They exit when the second, which we hold, closes.
        self._lifeline, self._held = multiprocessing.Pipe(duplex=False)

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._lock:
            pool = self._pool or self._new_pool()
            self._pool = pool
        try:
            return pool.submit(function, *arguments).result()
        except BrokenProcessPool:
            with self._lock:
                if self._pool is pool:
                    self._pool = None
            raise DriftlineError(
                "the process that did this work died, most likely for lack of memory; try with less data"
            ) from None

    def _new_pool(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(PROCESSES, context, initializer=_follow, initargs=(self._lifeline,))

    def close(self) -> None:
        """End the processes, also in the midst of their work."""
        self._held.close()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _follow(lifeline: Connection) -> None:
    """End when the service closes its end of the pipe, or dies. Ctrl-C is left to the service."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


@dataclass(kw_only=True)
class _UploadsOnly(Run):
    """A run that reads only uploads and the `published` URLs, whatever an option or a file names."""

    uploads: Path
    published: list[str]

    def files(self, locations: str | Iterable[str]) -> list[Source]:
        named = [locations] if isinstance(locations, str) else list(map(str, locations))
        for location in named:
            is_upload = Path(location).is_relative_to(self.uploads) and ".." not in Path(location).parts
            if not (is_upload or location in self.published):
                raise InputError(f"{without_secrets(location)} is not an uploaded file; upload it")
        return super().files(named)


def readings(store: str, uploads: Path, flow: str, values: Mapping[str, Any]) -> list[Account]:
    """How the flow would read its uploaded files."""
    request = Request.of(load_flow(flow), values)
    asked = request.parameters
    months = []
    if isinstance(asked, TripParameters):
        months = [tlc_url(asked.service, month) for month in asked.month]
    return inspect_files(request, Store(store), partial(_UploadsOnly, uploads=uploads, published=months))


def report(run: StoredRun, item: int | None) -> bytes:
    """The page of a run, or of one item of a batch."""
    return fresh_report(load_flow(run.flow), run, item)


def tables(run: StoredRun) -> dict[str, list[Table]]:
    """The tables of each of the run's groups. No values are read."""
    declared = {group.name: group for group in load_flow(run.flow).groups}
    tree = run.open()
    return {
        name: tables_of(tree[name].to_dataset(), declared.get(name), name)
        for name in run.attributes["groups"]
    }


def table(run: StoredRun, name: str, kind: str, folder: Path) -> Path:
    """Write the table of this name into `folder`."""
    for listed in tables(run).values():
        for found in listed:
            if found.name == name:
                return found.write(folder, kind)
    raise InputError(f"run {run.id} has no table {name!r}; its page of tables lists them")


def archive(run: StoredRun, kind: str, folder: Path) -> Path:
    """Write all that `driftline export` does into `folder`: as a zip file, if that is several files."""
    written = export_run(load_flow(run.flow), run, folder, kind)
    if len(written) == 1:
        return written[0]
    path = folder / f"{run.id}-{kind}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for file in written:
            packed.write(file, file.relative_to(folder))
    return path
