"""Freeing a store's space: `plan` finds what can go, and `carry_out` removes it beside running jobs."""

import re
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from driftline.storage import leases, uploads
from driftline.storage.backends import ABANDONED_SECONDS, MARKER, PROBE, STAGING, Backend, Disk
from driftline.storage.files import File
from driftline.storage.listing import Selection, newest_first
from driftline.storage.retired import retire
from driftline.storage.store import RUN_ID, Store, StoredRun, report_name

ROUND_SECONDS = 2
"""Running jobs are held up for about this long at a time."""
RECOMPUTABLE = ("pieces", "checkpoints", "inputs")
"""The folders whose content a job makes again when it is missing."""
LEFTOVERS = "leftovers"

# The reasons to keep an item, as `driftline prune` prints them.
IN_USE = "in use by a job that is running, or that was killed within the last day"
TOO_NEW = "newer than --older-than"
FRESH_UPLOAD = "used within the last day, so a run may still be waiting to start"
LAST_OF_SERIES = "the last run of a schedule, from which the next one continues"
AMONG_NEWEST = "among the newest of the flow, which --keep spares"


@dataclass(frozen=True)
class Item:
    """Something that is removed as a whole."""

    kind: str
    """The folder that it lies in, or `LEFTOVERS` for what a killed process left."""
    name: str
    """The name under which a job claims it: a key, a digest or a run's id."""
    files: Sequence[File]
    place: Backend
    """Where the files lie: in the store, except for the uploads of an object store."""
    run: StoredRun | None = None

    @property
    def changed(self) -> float:
        return max(file.changed for file in self.files)

    @property
    def entries(self) -> list[str]:
        """Its names, such as `pieces/KEY.zarr`. A marker comes first, as it must be withdrawn first."""
        entries = {_entry_of(file) for file in self.files}
        return sorted(entries, key=lambda entry: (not entry.endswith(MARKER), entry))


@dataclass
class Plan:
    """What can be removed, and what was considered and stays."""

    items: list[Item] = field(default_factory=list)
    kept: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many items stay, by kind and reason."""


def plan(store: Store, older_than: float, runs: Selection | None = None, keep: int = 0) -> Plan:
    """What can go. Nothing is changed.

    Args:
        store: The store to look through.
        older_than: The least age of a piece, checkpoint, copied input or upload, in seconds.
        runs: The runs to remove, with their reports. None removes no run.
        keep: How many of each flow's newest runs stay in any case.
    """
    now = time.time()
    claims = leases.read_claims(store.backend)
    found = Plan()

    def consider(item: Item, reason_to_keep: str | None) -> None:
        reason = IN_USE if item.name in claims.names else reason_to_keep
        if reason:
            found.kept[item.kind, reason] += 1
        else:
            found.items.append(item)

    def if_too_new(item: Item) -> str | None:
        return TOO_NEW if item.changed > now - older_than else None

    # A running job may still be writing, or waiting to read, what is newer than this.
    abandoned_before = claims.since - ABANDONED_SECONDS

    for folder in RECOMPUTABLE:
        for item in _items(store.backend, folder):
            consider(item, if_too_new(item))
    for item in _items(Disk(uploads.upload_root(store)), uploads.FOLDER):
        # Claims do not protect these: a run that is queued, or a later item of a batch, has made none yet.
        consider(item, FRESH_UPLOAD if item.changed > abandoned_before else if_too_new(item))
    reports = _reports(store)
    if runs is not None:
        for item, reason in _runs(store, reports, runs, keep):
            consider(item, reason)
    for item in _leftovers(store, reports, claims):
        if item.changed < abandoned_before:
            found.items.append(item)
    return found


def _entry_of(file: File) -> str:
    """`pieces/KEY.zarr`, of any file within that."""
    return "/".join(file.name.split("/")[:2])


def _name_of(file: File) -> str:
    """KEY, of `pieces/KEY.zarr/zarr.json`, `pieces/KEY.done` and `checkpoints/KEY.npz` alike."""
    return file.name.split("/")[1].partition(".")[0]


def _items(place: Backend, folder: str, kind: str | None = None) -> list[Item]:
    """The folder's files, as one item for each key, digest or id."""
    by_name = defaultdict(list)
    for file in place.files.under(folder):
        by_name[_name_of(file)].append(file)
    return [Item(kind or folder, name, files, place) for name, files in by_name.items()]


def _reports(store: Store) -> dict[str, list[File]]:
    """The pages of each run: its own, and those of a batch's items."""
    by_run = defaultdict(list)
    for file in store.files.under("reports"):
        if named := re.fullmatch(rf"reports/({RUN_ID})(-\d+)?\.html", file.name):
            by_run[named[1]].append(file)
    return by_run


def _runs(
    store: Store, reports: dict[str, list[File]], selection: Selection, keep: int
) -> Iterator[tuple[Item, str | None]]:
    """Each selected run, with the reason to keep it if there is one."""
    newer_of_flow: Counter[str] = Counter()
    series_seen: set[str] = set()
    for run in newest_first(store, Selection(selection.flows)):
        series = run.attributes.get("series")
        reason = None
        if series and series not in series_seen:
            series_seen.add(series)
            reason = LAST_OF_SERIES
        if newer_of_flow[run.flow] < keep:
            reason = AMONG_NEWEST
        newer_of_flow[run.flow] += 1
        if selection.admits_id(run.id) and selection.admits_status(run.status):
            own = _published(store, f"runs/{run.id}")
            yield Item("runs", run.id, own + reports.get(run.id, []), store.backend, run), reason


def _published(store: Store, name: str) -> list[File]:
    """The files of a piece or a run, with its marker if it has one."""
    path = store.backend.locate(name)
    if path is None:
        return []
    return store.files.under(path.removeprefix(f"{store.url}/")) + store.files.under(name + MARKER)


def with_own_pieces(store: Store, runs: Iterable[StoredRun]) -> list[Item]:
    """These continued runs as items to remove, with their reports and the pieces that only they have used."""
    items = []
    for run in runs:
        own = _published(store, f"runs/{run.id}") + store.files.under(report_name(run.id))
        items.append(Item("runs", run.id, own, store.backend, run))
        for key in run.attributes.get("own_pieces", ()):
            items.append(Item("pieces", key, _published(store, f"pieces/{key}"), store.backend))
    return items


def _leftovers(store: Store, reports: dict[str, list[File]], claims: leases.Claims) -> Iterator[Item]:
    """Writes that never finished, claims that ran out, and the pages of runs that are gone."""
    listed = set(store.run_ids())
    yield from (item for item in _items(store.backend, STAGING, LEFTOVERS) if item.name != PROBE)
    if store.files.is_remote:  # There a run is written in place, and is listed once it has its marker.
        yield from (item for item in _items(store.backend, "runs", LEFTOVERS) if item.name not in listed)
    for run_id in reports.keys() - listed:
        yield Item(LEFTOVERS, run_id, reports[run_id], store.backend)
    if claims.expired:
        yield Item(LEFTOVERS, leases.CLAIMS, claims.expired, store.backend)


def bytes_freed(items: Iterable[Item]) -> Counter[str]:
    """The space that removing these frees, by kind. Content that is also linked elsewhere frees none."""
    links_gone: Counter[int | None] = Counter()
    freed: Counter[str] = Counter()
    for item in items:
        for file in item.files:
            links_gone[file.inode] += 1
            if links_gone[file.inode] >= file.links:
                freed[item.kind] += file.size
    return freed


def carry_out(store: Store, items: Sequence[Item]) -> list[Item]:
    """Remove the items of a plan, apart from those that a job has claimed since. Returns those removed."""
    # Runs go last: noting their inputs needs a little space, which the others free.
    removed = _remove(store, [item for item in items if item.run is None])
    retire(store, [item.run for item in items if item.run])
    return removed + _remove(store, [item for item in items if item.run])


def _remove(store: Store, items: Sequence[Item]) -> list[Item]:
    """Withdraw the items in short rounds, and do the slow deleting between them, when no job waits."""
    waiting = deque(items)
    removed = []
    while waiting:
        aside = []
        with leases.notice_of_pruning(store.backend) as claims:
            deadline = time.monotonic() + ROUND_SECONDS
            while waiting and time.monotonic() < deadline:
                item = waiting.popleft()
                if item.name not in claims.names and not _is_wanted_again(item):
                    for entry in item.entries:
                        aside += [(item.place, rest) for rest in item.place.withdraw(entry)]
                    removed.append(item)
        for place, rest in aside:
            place.files.remove_all(rest)
    return removed


def _is_wanted_again(item: Item) -> bool:
    """Whether an upload was used since the plan was made. The site touches what it gives to a run."""
    if item.kind != uploads.FOLDER:
        return False
    return any(file.changed > item.changed for file in item.place.files.under(f"{item.kind}/{item.name}"))
