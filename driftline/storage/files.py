"""The files under a folder or an object-store prefix: those of a whole store, or of one Zarr hierarchy.

`Files` hides where the bytes lie. `backends` builds on it what must appear or vanish in one step.
"""

import contextlib
import errno
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from driftline.ingest.sources import is_url

T = TypeVar("T")
R = TypeVar("R")

METADATA = "zarr.json"
"""The file that makes a folder a Zarr array or group."""
DISK_THREADS = 4
"""Compression frees the GIL, and more threads than this would only take memory."""
REQUESTS_AT_ONCE = 16
_NO_LINK = {errno.EXDEV, errno.EPERM, errno.EMLINK, errno.ENOTSUP, errno.ENOSYS, errno.ENOENT, errno.EACCES}
"""Causes for which a file is written although it might have been linked."""


def joined(*parts: str | None) -> str:
    """The parts that are not empty, joined by slashes."""
    return "/".join(part for part in parts if part)


@dataclass(frozen=True)
class File:
    """A file or an object, as a listing describes it."""

    name: str
    size: int
    changed: float
    """Seconds since 1970."""
    inode: int | None = None
    links: int = 1
    """How many names the content has. Its space is freed with the last of them."""


class Files(ABC):
    """The files under `url`. Names are relative to it, as `plan/agents/zarr.json`.

    Another process may remove a file at any moment, so listing or removing what has gone is no error.
    """

    url: str
    is_remote: bool
    threads: int

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

    @abstractmethod
    def write(self, name: str, content: bytes) -> None:
        """Write a file. One that exists is replaced in one step, but a new one may be seen half written."""

    @abstractmethod
    def share(self, name: str, source: "Files", source_name: str) -> bool:
        """Give `name` the content of another file without reading it. False where that cannot be done."""

    @abstractmethod
    def download(self, name: str, target: Path) -> None:
        """Copy a file of any size to this machine, or raise `FileNotFoundError`."""

    @abstractmethod
    def has(self, name: str) -> bool:
        """Whether there is a file of this name."""

    @abstractmethod
    def under(self, name: str) -> list[File]:
        """The file of this name, or all the files in the folder of this name, however deep."""

    @abstractmethod
    def nodes(self, group: str) -> list[str]:
        """The Zarr arrays and groups at any depth below `group`, relative to it."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove one file."""

    @abstractmethod
    def remove_all(self, name: str) -> None:
        """Remove a file, or a folder with all that it holds."""

    def each(self, work: Callable[[T], R], items: Sequence[T], heavy: bool = False) -> list[R]:
        """Call `work` on every item, in threads if it is `heavy` or waits for a network."""
        if len(items) < 2 or not (heavy or self.is_remote):
            return [work(item) for item in items]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, items))


def files_at(url: str) -> Files:
    """The files in this folder or under this URL."""
    url = url.removeprefix("file://")
    return ObjectFiles(url) if is_url(url) else DiskFiles(url)


class DiskFiles(Files):
    """The files under a folder. Listing and removing do not follow symbolic links."""

    is_remote = False
    threads = min(DISK_THREADS, os.cpu_count() or 1)

    def __init__(self, folder: str | Path) -> None:
        self.url = str(folder)
        self.root = Path(folder)

    def read(self, name: str) -> bytes | None:
        try:
            return (self.root / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        path = self._with_parent(name)
        try:
            with path.open("xb") as file:
                file.write(content)
        except FileExistsError:
            # If this worker dies, another goes on with the same group and must find its metadata whole.
            beside = path.with_suffix(".new")
            beside.write_bytes(content)
            beside.replace(path)

    def share(self, name: str, source: Files, source_name: str) -> bool:
        if not isinstance(source, DiskFiles):
            return False
        path = self._with_parent(name)
        try:
            path.hardlink_to(source.root / source_name)
        except OSError as error:
            if error.errno not in _NO_LINK:
                raise
            return False
        return True

    def _with_parent(self, name: str) -> Path:
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def download(self, name: str, target: Path) -> None:
        shutil.copyfile(self.root / name, target)

    def has(self, name: str) -> bool:
        return (self.root / name).is_file()

    def under(self, name: str) -> list[File]:
        top = self.root / name
        if top.is_file():
            paths = [top]
        else:
            paths = [Path(folder, file) for folder, _, files in os.walk(top) for file in files]
        found = []
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                state = path.lstat()
                relative = path.relative_to(self.root).as_posix()
                found.append(File(relative, state.st_size, state.st_mtime, state.st_ino, state.st_nlink))
        return found

    def nodes(self, group: str) -> list[str]:
        top = self.root / group
        found = []
        pending = [top]
        while pending:
            for folder in pending.pop().iterdir():
                if (folder / METADATA).is_file():
                    found.append(folder.relative_to(top).as_posix())
                    pending.append(folder)
        return found

    def remove(self, name: str) -> None:
        (self.root / name).unlink(missing_ok=True)

    def remove_all(self, name: str) -> None:
        path = self.root / name
        # Two commands may be removing one folder, and a job clears what is abandoned under `staging/`.
        with contextlib.suppress(FileNotFoundError):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()


class ObjectFiles(Files):
    """The objects under a prefix, through fsspec."""

    is_remote = True
    threads = REQUESTS_AT_ONCE

    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        self.fs, prefix = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        self._prefix = prefix.rstrip("/")

    def key(self, name: str) -> str:
        """The name by which `fs` knows the object."""
        return joined(self._prefix, name)

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(self.key(name)))
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes) -> None:
        self.fs.pipe_file(self.key(name), content)

    def share(self, name: str, source: Files, source_name: str) -> bool:
        # An object has one name only, but the service can copy it without sending it here.
        if not (isinstance(source, ObjectFiles) and source.fs is self.fs):
            return False
        try:
            self.fs.cp_file(source.key(source_name), self.key(name))
        except FileNotFoundError:
            return False
        return True

    def download(self, name: str, target: Path) -> None:
        self.fs.get_file(self.key(name), str(target))

    def has(self, name: str) -> bool:
        return bool(self.fs.isfile(self.key(name)))

    def under(self, name: str) -> list[File]:
        found = self.fs.find(self.key(name), detail=True)
        return [
            File(key.removeprefix(f"{self._prefix}/"), about["size"], self._changed(key, about))
            for key, about in found.items()
        ]

    def _changed(self, key: str, about: dict[str, Any]) -> float:
        moment = about.get("LastModified") or self.fs.modified(key)  # S3's listing saves the request.
        return float(moment.timestamp())

    def nodes(self, group: str) -> list[str]:
        top = self.key(group)
        names = (key.removeprefix(f"{top}/") for key in self.fs.find(top))
        return [name.removesuffix(f"/{METADATA}") for name in names if name.endswith(f"/{METADATA}")]

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self.key(name))

    def remove_all(self, name: str) -> None:
        keys = self.fs.find(self.key(name))
        # `rm` removes many objects in one request, but takes a name with brackets for a pattern.
        if any(set(key) & set("*?[") for key in keys):
            for key in keys:
                self.fs.rm_file(key)
        elif keys:
            with contextlib.suppress(FileNotFoundError):
                self.fs.rm(keys)
