"""Files from the user's own machine. Those chosen for one option form a bundle, in a folder of its own."""

import errno
import os
import re
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from driftline.errors import InputError
from driftline.ingest.sources import files_in

LONGEST_NAME_BYTES = 200
PROBLEM_SUFFIXES = (".json", ".yaml", ".yml", ".toml")
"""A problem file may name other files, which are then uploaded with it to an option that takes one."""
_BUNDLE = re.compile(r"[0-9a-f]{32}")


@dataclass(frozen=True)
class Uploads:
    """The folder of uploaded files. A file is never replaced, since a run may be reading it."""

    folder: Path
    limit: int
    """The most bytes of one file."""

    @property
    def limit_text(self) -> str:
        return f"{self.limit / 1e6:,.10g} MB"

    def require_size(self, name: str, size: int) -> None:
        """Refuse a file of more bytes than the limit."""
        if size > self.limit:
            raise HTTPException(
                413, f"{name} is over the limit of {self.limit_text}; compress it, or raise --upload-limit"
            )

    async def receive(self, bundle: str, name: str, content: AsyncIterator[bytes]) -> None:
        """Add a file to a bundle. It appears whole, or not at all."""
        target = self._bundle(bundle) / _safe_name(name)
        partial = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                async for block in content:
                    self.require_size(name, file.tell() + len(block))
                    await run_in_threadpool(file.write, block)
            if target.exists():
                raise HTTPException(409, f"two files are named {target.name}; rename one")
            partial.rename(target)
        except OSError as error:
            remedy = "; `driftline prune` frees space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
            raise HTTPException(507, f"{name} cannot be saved ({error.strerror}){remedy}") from None
        finally:
            partial.unlink(missing_ok=True)

    def names(self, bundle: str) -> list[str]:
        """The names of a bundle's files; none if it has been pruned."""
        return sorted(path.name for path in self._bundle(bundle).glob("[!.]*"))

    def paths(self, bundle: str, option: str, *, many: bool) -> list[str]:
        """The files of a bundle that an option is given. They are touched, so `prune` spares them a day."""
        if not self.names(bundle):
            raise InputError(f"{option}: the uploaded files are gone; choose them again")
        files = files_in(self._bundle(bundle))
        for file in self._bundle(bundle).glob("[!.]*"):
            os.utime(file)
        if not files:
            raise InputError(f"{option}: the names are those of unfinished or system files; choose the data")
        if not many and len(files) > 1:
            files = [file for file in files if file.suffix.lower() in PROBLEM_SUFFIXES]
            if len(files) != 1:
                raise InputError(f"{option} takes one file; choose one, or a zip archive of several")
        return list(map(str, files))

    def without_paths(self, message: str) -> str:
        """The message with each uploaded file under its own name."""
        return re.sub(rf"{re.escape(str(self.folder))}/{_BUNDLE.pattern}/", "", message)

    def _bundle(self, bundle: str) -> Path:
        if not _BUNDLE.fullmatch(bundle) or (self.folder / bundle).is_symlink():
            raise HTTPException(400, "there is no such upload; choose the files again")
        return self.folder / bundle


def _safe_name(name: str) -> str:
    """The name without its folders, control characters, wildcards and `#`, which names a part of a file."""
    name = re.split(r"[/\\]", name)[-1]
    name = re.sub(r"[\x00-\x1f\x7f*?#]", "_", name)
    # Its end is kept, because readers learn the format from that.
    name = name.encode(errors="replace")[-LONGEST_NAME_BYTES:].decode(errors="ignore")
    return name.lstrip(". ") or "upload"
