"""Changing a store in one step, so that a reader sees all of a piece, run or file, or none of it.

A disk does this by renaming. An object store cannot rename, so it uses marker objects.
"""

import contextlib
import errno
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path

from driftline.errors import InputError
from driftline.ingest.sources import is_url
from driftline.storage.files import DiskFiles, Files, ObjectFiles

STAGING = "staging"
"""The folder for what is being written or removed."""
PROBE = "probe"
"""The object under `STAGING` that is written to see whether an object store takes writes."""
MARKER = ".done"
"""The ending of the object that holds the address of a published hierarchy."""
ABANDONED_SECONDS = 24 * 3600
"""What has not been touched for this long was left by a process that died."""
CLAIM_PAUSES_SECONDS = (0.05, 0.2, 0.5, 1, 2)


class Backend(ABC):
    """The atomic changes of one store. Names are relative to it, as `pieces/KEY` or `reports/RUN.html`."""

    files: Files

    @property
    def url(self) -> str:
        return self.files.url

    @abstractmethod
    def publish(self, name: str, write: Callable[[str], None]) -> str:
        """Let `write` fill a new hierarchy, then make it visible as `name`. The first writer wins."""

    @abstractmethod
    def locate(self, name: str) -> str | None:
        """The address of the published hierarchy, if there is one."""

    @abstractmethod
    def published(self, folder: str) -> list[str]:
        """The names of the hierarchies that are published in this folder, sorted."""

    @abstractmethod
    def put(self, name: str, content: bytes) -> str:
        """Write or replace a small file, and return its address."""

    @abstractmethod
    def upload(self, name: str, file: Path) -> None:
        """Copy a file of any size into the store."""

    @abstractmethod
    def withdraw(self, name: str) -> list[str]:
        """Take a file or folder out of use quickly. Returns the names that are left for `remove_all`."""

    @abstractmethod
    def prepare(self) -> None:
        """Make sure that the store can be written, before any work is done."""


def backend_for(url: str) -> Backend:
    """The backend of the store in this folder or at this URL."""
    url = url.removeprefix("file://")
    return ObjectStore(url) if is_url(url) else Disk(url)


class Disk(Backend):
    """Writes under `staging/` and publishes by renaming."""

    def __init__(self, path: str | Path) -> None:
        self.root = Path(path).expanduser().absolute()
        self.files = DiskFiles(self.root)

    @contextlib.contextmanager
    def _staged(self, target: Path) -> Iterator[Path]:
        folder = self.root / STAGING / uuid.uuid4().hex
        try:
            folder.mkdir(parents=True)
            target.parent.mkdir(parents=True, exist_ok=True)
            yield folder / target.name
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def publish(self, name: str, write: Callable[[str], None]) -> str:
        target = self.root / f"{name}.zarr"
        with self._staged(target) as staged:
            write(str(staged))
            try:
                staged.rename(target)
            except OSError as error:
                another_writer_won = error.errno in (errno.ENOTEMPTY, errno.EEXIST)
                if not another_writer_won:
                    raise
        return str(target)

    def locate(self, name: str) -> str | None:
        target = self.root / f"{name}.zarr"
        return str(target) if target.is_dir() else None

    def published(self, folder: str) -> list[str]:
        return sorted(path.stem for path in (self.root / folder).glob("*.zarr"))

    def put(self, name: str, content: bytes) -> str:
        target = self.root / name
        with self._staged(target) as staged:
            staged.write_bytes(content)
            staged.replace(target)
        return str(target)

    def upload(self, name: str, file: Path) -> None:
        target = self.root / name
        with self._staged(target) as staged:
            shutil.copyfile(file, staged)
            staged.replace(target)

    def withdraw(self, name: str) -> list[str]:
        aside = f"{STAGING}/pruned-{uuid.uuid4().hex}"
        (self.root / STAGING).mkdir(exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            (self.root / name).rename(self.root / aside)
        return [aside]

    def prepare(self) -> None:
        staging = self.root / STAGING
        try:
            staging.mkdir(parents=True, exist_ok=True)
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"{self.root}: cannot hold a store ({error.strerror}); give a writable folder with --store"
            ) from None
        for folder in staging.iterdir():
            with contextlib.suppress(OSError):
                if time.time() - folder.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(folder)


class ObjectStore(Backend):
    """Writes a hierarchy under a name that no other writer has, then creates a marker that points there."""

    files: ObjectFiles

    def __init__(self, url: str) -> None:
        try:
            self.files = ObjectFiles(url)
        except (ImportError, ValueError) as error:
            raise InputError(f"store {url}: {error}; give a folder, or s3:// with the `s3` extra") from None

    def publish(self, name: str, write: Callable[[str], None]) -> str:
        own = f"{name}.{uuid.uuid4().hex[:8]}.zarr"
        try:
            write(f"{self.url}/{own}")
        except Exception:
            self._discard(own)
            raise
        winner = self._claim(name, own)
        if winner != f"{self.url}/{own}":
            self._discard(own)
        return winner

    def _claim(self, name: str, own: str) -> str:
        """Create the marker unless another writer has, and return the address that it holds.

        The winner is read from the marker, never from the answer to the request. Services word a lost race
        differently: 412, with or without the condition that failed, or 409 while the other request is under
        way and may yet fail. A request that is sent again can also lose to itself.
        """
        pauses = list(CLAIM_PAUSES_SECONDS)
        while True:
            try:
                self.files.fs.pipe_file(self.files.key(name + MARKER), own.encode(), mode="create")
                return str(self.locate(name))
            except OSError:
                if winner := self.locate(name):
                    return winner
                if not pauses:
                    raise
            time.sleep(pauses.pop(0))

    def _discard(self, name: str) -> None:
        with contextlib.suppress(OSError):  # `driftline prune` removes what is left.
            self.files.remove_all(name)

    def locate(self, name: str) -> str | None:
        marker = self.files.read(name + MARKER)
        return None if marker is None else f"{self.url}/{marker.decode()}"

    def published(self, folder: str) -> list[str]:
        try:
            keys = self.files.fs.ls(self.files.key(folder), detail=False)
        except FileNotFoundError:
            return []
        return sorted(Path(key).stem for key in keys if key.endswith(MARKER))

    def put(self, name: str, content: bytes) -> str:
        self.files.write(name, content)
        return f"{self.url}/{name}"

    def upload(self, name: str, file: Path) -> None:
        self.files.fs.put_file(str(file), self.files.key(name))

    def withdraw(self, name: str) -> list[str]:
        if name.endswith(".zarr"):
            return [name]  # It is out of use without its marker, and its name is never taken again.
        self.files.remove_all(name)
        return []

    def prepare(self) -> None:
        try:
            self.put(f"{STAGING}/{PROBE}", b"")
        except Exception as error:  # Missing credentials are not an OSError.
            raise InputError(
                f"store {self.url}: cannot be written ({error}); check the bucket and the credentials"
            ) from None
