"""`driftline prune`."""

import datetime
import json
import sys
import time
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from driftline.cli.options import JsonOption, StoreOption
from driftline.cli.selection import FlowsOption, StatusesOption, moment, selection_of
from driftline.errors import InputError
from driftline.methods._text import counted
from driftline.storage.store import open_store

if TYPE_CHECKING:
    from driftline.storage.prune import Item, Plan

_NOUNS = {
    "pieces": "cached task result",
    "checkpoints": "checkpoint",
    "inputs": "copied input",
    "uploads": "upload",
    "runs": "run",
    "leftovers": "crash leftover",
}
"""What the listing calls one item of each kind."""


def prune(
    store: StoreOption = None,
    older_than: Annotated[
        str,
        typer.Option(
            metavar="AGE",
            help="Remove the cached task results (pieces), checkpoints, copied inputs and uploads "
            "older than this; 0 for all.",
        ),
    ] = "1d",
    runs_older_than: Annotated[
        str | None,
        typer.Option(metavar="AGE", help="Also remove the runs older than this, such as 90d or 2025-01-31."),
    ] = None,
    flow: FlowsOption = None,
    status: StatusesOption = None,
    keep: Annotated[
        int, typer.Option(metavar="N", min=0, help="Keep the newest N runs of each flow, however old.")
    ] = 0,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Remove what is listed, without asking.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Free space: list what can be removed, and remove it if you agree.

    It is safe beside running jobs. No run is removed without --runs-older-than.
    """
    from driftline.storage.prune import carry_out, plan

    opened = open_store(store)
    if not opened.exists:
        raise InputError(f"{opened.url} is not a Driftline store; name the right one with --store")
    if (flow or status or keep) and runs_older_than is None:
        raise InputError("--flow, --status and --keep choose among old runs; add --runs-older-than")
    selection = None
    if runs_older_than is not None:
        before = _next_whole_second(moment("--runs-older-than", runs_older_than))
        selection = selection_of(opened, flow, status, None, before)
    least_age = time.time() - moment("--older-than", older_than).timestamp()
    found = plan(opened, least_age, selection, keep)

    if as_json:
        items = carry_out(opened, found.items) if yes else found.items
        print(json.dumps({"removed": yes, **_record(items), "kept": _kept_by_reason(found)}))
        return
    print(_listing(found, opened.url, older_than), flush=True)
    if not found.items:
        return
    if not (yes or _user_agrees()):
        print("Nothing was removed. Add --yes to remove what is listed.")
        return
    removed = carry_out(opened, found.items)
    print(f"Removed {counted(len(removed), 'item')} and freed {_size(_record(removed)['bytes'])}.")
    if spared := len(found.items) - len(removed):
        print(f"Kept {counted(spared, 'listed item')} that a job has begun to use meanwhile.")


def _next_whole_second(given: datetime.datetime) -> datetime.datetime:
    """Round up, since a run's id has whole seconds and an age of 0 must take in a run of this second."""
    return given + datetime.timedelta(seconds=1) if given.microsecond else given


def _user_agrees() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and typer.confirm("Remove these?"))


def _kept_by_reason(found: "Plan") -> Counter[str]:
    kept: Counter[str] = Counter()
    for (_, reason), count in found.kept.items():
        kept[reason] += count
    return kept


def _record(items: Sequence["Item"]) -> dict[str, Any]:
    """The items' totals, as `--json` prints them."""
    from driftline.storage.prune import bytes_freed

    freed = bytes_freed(items)
    counts = Counter(item.kind for item in items)
    return {
        "bytes": freed.total(),
        "kinds": {kind: {"count": count, "bytes": freed[kind]} for kind, count in counts.items()},
        "runs": sorted(item.name for item in items if item.run),
    }


def _listing(found: "Plan", url: str, older_than: str) -> str:
    from driftline.storage.prune import TOO_NEW

    record = _record(found.items)
    lines = [f"To remove from {url}:" if found.items else f"Nothing to remove from {url}."]
    for kind, total in record["kinds"].items():
        what = counted(total["count"], _NOUNS[kind])
        lines.append(f"  {what:<32}{_size(total['bytes']):>12}")
        if kind == "runs":
            lines += [f"    {run_id}" for run_id in record["runs"]]
    for (kind, reason), count in found.kept.items():
        why = f"{reason} {older_than}" if reason == TOO_NEW else reason
        lines.append(f"Kept {counted(count, _NOUNS[kind])}: {why}.")
    return "\n".join(lines)


def _size(size: int) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size} bytes"
