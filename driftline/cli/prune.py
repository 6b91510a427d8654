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
from driftline.storage.store import open_store

if TYPE_CHECKING:
    from driftline.storage.prune import Item, Plan


def prune(
    store: StoreOption = None,
    older_than: Annotated[
        str,
        typer.Option(metavar="AGE", help="Least age of pieces, checkpoints, inputs and uploads; 0 for any."),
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
    if opened.files.read("driftline.json") is None:
        raise InputError(f"{opened.url} is not a Driftline store; name the right one with --store")
    if (flow or status or keep) and runs_older_than is None:
        raise InputError("--flow, --status and --keep choose among old runs; add --runs-older-than")
    selection = None
    if runs_older_than is not None:
        # The time in a run's id is cut to whole seconds.
        before = moment("--runs-older-than", runs_older_than)
        before += datetime.timedelta(seconds=1 if before.microsecond else 0)
        selection = selection_of(opened, flow, status, None, before)
    least_age = time.time() - moment("--older-than", older_than).timestamp()
    found = plan(opened, least_age, selection, keep)

    if as_json:
        items = carry_out(opened, found.items) if yes else found.items
        print(json.dumps({"removed": yes, **_record(items), "kept": found.kept}))
        return
    print(_listing(found, opened.url), flush=True)
    if not found.items:
        return
    if not (yes or (sys.stdin and sys.stdin.isatty() and typer.confirm("Remove these?"))):
        print("Nothing was removed. Add --yes to remove what is listed.")
        return
    removed = carry_out(opened, found.items)
    print(f"Removed {len(removed):,} items and freed {_size(_record(removed)['bytes'])}.")
    if spared := len(found.items) - len(removed):
        print(f"Kept {spared:,} that a job has begun to use meanwhile.")


def _record(items: Sequence["Item"]) -> dict[str, Any]:
    from driftline.storage.prune import bytes_freed

    freed = bytes_freed(items)
    counts = Counter(item.kind for item in items)
    return {
        "bytes": freed.total(),
        "kinds": {kind: {"count": count, "bytes": freed[kind]} for kind, count in counts.items()},
        "runs": sorted(item.name for item in items if item.run),
    }


def _listing(found: "Plan", url: str) -> str:
    record = _record(found.items)
    lines = [f"To remove from {url}:" if found.items else f"Nothing to remove from {url}."]
    for kind, total in record["kinds"].items():
        lines.append(f"  {kind:<12}{total['count']:>8,}{_size(total['bytes']):>12}")
        if kind == "runs":
            lines += [f"    {run_id}" for run_id in record["runs"]]
    lines += [f"Kept {count:,}: {reason}." for reason, count in found.kept.items()]
    return "\n".join(lines)


def _size(size: int) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size} bytes"
