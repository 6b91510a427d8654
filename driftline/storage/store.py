"""The run store: immutable pieces, finished runs, their reports, and checkpoints."""

import io
import json
import os
import re
import secrets
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from driftline import settings
from driftline.errors import DriftlineError, InputError
from driftline.ingest.account import Account
from driftline.storage.backends import backend_for
from driftline.storage.files import METADATA

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

FORMAT_VERSION = 1
STORE_FILE = "driftline.json"
"""The file that makes a folder a store. It holds the format version."""
RUN_PREFIX = "run:"
"""Marks a stored run where an option would take a file, as in `--trips run:latest`."""

RUN_ID = r"\d{8}-\d{6}-[a-z0-9-]+-[0-9a-f]{6}"
"""The day and time in UTC, the flow, and a random part."""
_ENDING = r"(\.[0-9a-f]{8})?\.zarr"
"""What follows the id in a run's path. An object store adds the writer's own random part."""
_RUN_PATH = re.compile(rf"(?P<store>.+)/runs/(?P<id>{RUN_ID}){_ENDING}/?")


def open_store(location: str | os.PathLike[str] | None = None) -> "Store":
    """The store in this folder or at this URL; by default `DRIFTLINE_STORE`. Nothing is written yet."""
    return Store(os.fspath(location or settings.default_store()))


def names_a_run(location: str) -> bool:
    """Whether the value of a file option is `run:NAME`, or a run's whole id or path."""
    if _RUN_PATH.fullmatch(location):
        return True
    is_reference = location.startswith(RUN_PREFIX) or re.fullmatch(RUN_ID, location) is not None
    return is_reference and not os.path.exists(location)  # noqa: PTH110 - it is false for a name too long


def new_run_id(flow: str) -> str:
    """An id of the form `RUN_ID` for a run that starts now."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{flow}-{secrets.token_hex(3)}"


def report_name(run_id: str, item: int | None = None) -> str:
    """Where a store keeps the page of a run, or of one item of a batch."""
    return f"reports/{run_id}.html" if item is None else f"reports/{run_id}-{item}.html"


@dataclass(frozen=True)
class StoredRun:
    """A finished run. Only `open` reads arrays."""

    id: str
    path: str
    attributes: Mapping[str, Any]

    @property
    def flow(self) -> str:
        return str(self.attributes["flow"])

    @property
    def status(self) -> str:
        return str(self.attributes["status"])

    @property
    def metrics(self) -> dict[str, Any]:
        return dict(self.attributes["metrics"])

    @property
    def accounts(self) -> list[Account]:
        """How each input file was read."""
        return [Account.from_json(stored) for stored in self.attributes.get("readings", ())]

    def record(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "run": self.id,
            "flow": self.flow,
            "status": self.status,
            "path": self.path,
            "metrics": self.metrics,
        }

    def open(self) -> "xr.DataTree":
        """The run's groups, read lazily."""
        from driftline.storage.datasets import open_tree

        return open_tree(self.path)


def is_batch(run: StoredRun) -> bool:
    """Whether the run is a sweep, whose items are stored within it."""
    return "sweep" in run.attributes


class Store:
    """A folder or object-store prefix that holds runs."""

    def __init__(self, url: str) -> None:
        self.backend = backend_for(url)
        self.files = self.backend.files
        self.url = self.backend.url
        marker = self.files.read(STORE_FILE)
        self.exists = marker is not None
        if marker is not None:
            what = f"store {self.url}"
            _check_version(_parse(marker, what), what)

    def prepare(self) -> None:
        """Create the store if need be, and check that it can be written."""
        self.backend.prepare()
        if not self.exists:
            self.backend.put(STORE_FILE, json.dumps({"format_version": FORMAT_VERSION}).encode())
            self.exists = True

    def run_ids(self) -> list[str]:
        """The ids of the finished runs, sorted. No run is read."""
        return self.backend.published("runs")

    def runs(self, on_damage: Callable[[DriftlineError], None] | None = None) -> list[StoredRun]:
        """Every finished run, oldest first. One that cannot be read goes to `on_damage`, or is raised."""
        found = []
        for run_id in self.run_ids():
            try:
                found.append(self.read(run_id))
            except DriftlineError as error:
                if on_damage is None:
                    raise
                on_damage(error)
        return sorted(found, key=lambda run: run.attributes["created"])

    def find(self, name: str) -> StoredRun:
        """The run with this id or path, or with an id that holds this text, or the `latest`."""
        if place := _RUN_PATH.fullmatch(name):
            home = Store(place["store"])  # A path may lead into another store.
            if home.backend.locate(f"runs/{place['id']}"):
                return home.read(place["id"])
        ids = self.run_ids()
        if not ids:
            raise InputError(f"store {self.url} holds no runs; name the right one with --store")
        if name == "latest":
            runs = self.runs(on_damage=lambda error: None)
            return runs[-1] if runs else self.read(ids[-1])
        last_part = name.rstrip("/").rpartition("/")[2]
        name = re.sub(f"{_ENDING}$", "", last_part)
        matches = [name] if name in ids else [run_id for run_id in ids if name in run_id]
        if not matches:
            raise InputError(f"there is no run {name!r} in {self.url}; `driftline runs` lists the ids")
        if len(matches) > 1:
            raise InputError(
                f"{len(matches):,} runs match {name!r} in {self.url}; give more of the id, "
                f"such as {matches[-1]}. `driftline runs` lists the ids"
            )
        return self.read(matches[0])

    def holds(self, run: StoredRun) -> bool:
        """Whether `run` lies in this store."""
        return self.backend.locate(f"runs/{run.id}") == run.path

    def read(self, run_id: str) -> StoredRun:
        """The run with exactly this id, which `run_ids` has listed."""
        path = str(self.backend.locate(f"runs/{run_id}"))
        root = self.files.read(f"{path.removeprefix(self.url + '/')}/{METADATA}")
        attributes = _parse(root or b"", f"run {run_id}").get("attributes", {})
        _check_version(attributes, f"run {run_id}")
        return StoredRun(run_id, path, attributes)


def _parse(content: bytes, what: str) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        raise DriftlineError(f"{what} is damaged: its metadata cannot be read") from None


def _check_version(attributes: Mapping[str, Any], what: str) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise DriftlineError(f"{what} is damaged: it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, and this Driftline reads up to {FORMAT_VERSION}; "
            "upgrade Driftline"
        )


@dataclass(frozen=True)
class Checkpoint:
    """The latest saved state of an unfinished piece. It is removed once the piece is published."""

    store: Store | None
    """None for a task that runs outside a recipe. Nothing is saved then."""
    key: str

    @property
    def _name(self) -> str:
        return f"checkpoints/{self.key}.npz"

    def save(self, arrays: "Mapping[str, Any]") -> None:
        """Replace the saved state by these arrays."""
        import numpy as np

        if self.store is None:
            return
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        self.store.backend.put(self._name, buffer.getvalue())

    def load(self) -> "dict[str, np.ndarray] | None":
        """The saved arrays; None if there are none, or if they are damaged."""
        import numpy as np

        content = self.store.files.read(self._name) if self.store else None
        if content is None:
            return None
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as saved:
                return dict(saved)
        except (ValueError, EOFError, zipfile.BadZipFile):
            return None

    def clear(self) -> None:
        """Remove the saved state."""
        if self.store:
            self.store.files.remove(self._name)
