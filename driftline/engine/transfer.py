"""Input files for workers that cannot see them: they travel through the store, under `inputs/DIGEST/`."""

import contextlib
import os
import shutil
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

from driftline.errors import DriftlineError, InputError
from driftline.ingest.sources import Source, shapefile_parts
from driftline.storage.store import Store

UNUSED_SECONDS = 24 * 3600
"""A worker keeps its copy of an input for this long after it last used it."""


class NotInTheStore(Exception):
    """A worker sees an input neither where it lies nor in the store."""


@dataclass(frozen=True)
class Parcel:
    """An input with all its files: those of a folder, or a shapefile's parts."""

    source: Source
    files: dict[str, tuple[int, int] | None]
    """The size and time of each, by its path from the folder in which the source lies."""

    @classmethod
    def of(cls, source: Source) -> "Parcel":
        if source.path.is_dir():
            paths = [path for path in source.path.rglob("*") if path.is_file()]
        else:
            paths = [source.path, *shapefile_parts(source.path)]
        return cls(source, {path.relative_to(source.path.parent).as_posix(): _stamp(path) for path in paths})

    def _stored_name(self, file: str) -> str:
        return f"inputs/{self.source.digest}/{file}"

    def send(self, store: Store) -> None:
        """Copy to the store what it lacks."""
        lacking = [file for file in self.files if not store.files.has(self._stored_name(file))]
        if lacking and Source.of(self.source.path).digest != self.source.digest:
            raise InputError(f"{self.source.origin}: it changed while the run was reading it; run again")
        for file in lacking:
            store.backend.upload(self._stored_name(file), self.source.path.parent / file)

    def receive(self, store: Store, copies: Path) -> Source:
        """The source as this machine can read it: in place if it is there, and else as a copy in `copies`."""
        beside = self.source.path.parent
        if all(stamp and _stamp(beside / file) == stamp for file, stamp in self.files.items()):
            return self.source
        folder = copies / self.source.digest / self.source.name
        if not folder.is_dir():
            _drop_unused(copies)
            self._download(store, folder)
        os.utime(folder.parent)  # This marks the copy as used.
        return replace(self.source, path=folder / self.source.name)

    def _download(self, store: Store, folder: Path) -> None:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            staged = Path(scratch, "input")
            for file in self.files:
                (staged / file).parent.mkdir(parents=True, exist_ok=True)
                try:
                    store.files.download(self._stored_name(file), staged / file)
                except FileNotFoundError:
                    raise NotInTheStore(self.source.origin) from None
            if Source.of(staged / self.source.name).digest != self.source.digest:
                # The store's copy is damaged. Once it is removed, the submitter sends the input again.
                for file in self.files:
                    store.files.remove(self._stored_name(file))
                raise NotInTheStore(self.source.origin)
            try:
                staged.rename(folder)
            except OSError as error:
                if not folder.is_dir():  # Otherwise another thread was first.
                    raise DriftlineError(f"{folder}: a worker cannot keep an input here ({error})") from None


def _stamp(path: Path) -> tuple[int, int] | None:
    """The file's size and time of change, or None if this machine does not have it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _drop_unused(copies: Path) -> None:
    for folder in copies.glob("*"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > UNUSED_SECONDS:
                shutil.rmtree(folder)
