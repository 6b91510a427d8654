"""Which files the pruned runs of a series had read. Without this an inbox would count them again."""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterable

from driftline.storage.store import Store, StoredRun

FOLDER = "retired"


def retire(store: Store, runs: Iterable[StoredRun]) -> None:
    """Note the inputs of these runs. Call it before they are removed."""
    digests: dict[str, set[str]] = defaultdict(set)
    for run in runs:
        if series := run.attributes.get("series"):
            digests[series] |= {source["sha256"] for source in run.attributes["inputs"]}
    for series, read in digests.items():
        # Only the notes that were merged into the new one are removed, so two commands at once lose nothing.
        notes = _notes(store, series)
        merged = sorted(read.union(*notes.values()))
        store.backend.put(f"{FOLDER}/{series}.{uuid.uuid4().hex}.json", json.dumps(merged).encode())
        for name in notes:
            store.files.remove(name)


def retired_inputs(store: Store, series: str) -> set[str]:
    """The SHA-256 of each file that a pruned run of the series had read."""
    return {digest for digests in _notes(store, series).values() for digest in digests}


def _notes(store: Store, series: str) -> dict[str, list[str]]:
    """The series' notes by name. They are read again if one is replaced meanwhile."""

    def names() -> set[str]:
        prefix = f"{FOLDER}/{series}."
        return {file.name for file in store.files.under(FOLDER) if file.name.startswith(prefix)}

    while True:
        notes = {name: json.loads(store.files.read(name) or "[]") for name in names()}
        if notes.keys() == names():
            return notes
