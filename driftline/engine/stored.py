"""Showing a stored run: its recorded certificates, its report and its tables."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from driftline.engine.flow import Flow
from driftline.engine.verification import item_numbers, open_item, recheck, recheck_result, run_status
from driftline.errors import InputError
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.report import batch
from driftline.report.page import Page
from driftline.storage.export import export_group, export_sheets
from driftline.storage.geojson import export_links
from driftline.storage.omx import export_matrices
from driftline.storage.store import StoredRun, is_batch

_NEEDED_BY = {"geojson": "links of a network", "omx": "tables from every zone to every zone"}
"""What a run must have for each format that does not suit every group."""


def recorded_certificates(run: StoredRun) -> list[Certificate]:
    """The certificates as they were found when the run was stored."""
    return [
        Certificate(
            kind=record["kind"],
            claim=record["claim"],
            checks=tuple(Check(**check) for check in record["checks"]),
            declared=tuple(record["declared"]),
            shortfall=record["shortfall"],
            evidence=Evidence(record["evidence"]) if record.get("evidence") else None,
        )
        for record in run.attributes["certificates"]
    ]


def page_of(flow: Flow, run: StoredRun) -> Page:
    """What the report of a run or a batch says."""
    tree = run.open()
    return batch.page(tree) if is_batch(run) else flow.page(tree)


def fresh_report(flow: Flow, run: StoredRun, item: int | None = None) -> bytes:
    """The HTML page of a run, or of one item of a batch, with its certificates recomputed."""
    from driftline.report.html import render

    attributes = dict(run.attributes)
    if item is None:
        page = page_of(flow, run)
        certificates = recheck(flow, run)
    else:
        _require_item(run, item)
        tree = open_item(run, item)
        page = flow.page(tree)
        certificates = recheck_result(flow, tree)
        attributes |= {str(name): value for name, value in tree.attrs.items()}
    if (status := run_status(certificates)) != "complete":
        attributes["status"] = status
    return render(page, certificates, attributes).encode()


def _require_item(run: StoredRun, item: int) -> None:
    if not is_batch(run):
        raise InputError(f"run {run.id} has no stored item {item}, since it is not a batch; leave out --item")
    if item not in item_numbers(run):
        raise InputError(f"run {run.id} has no stored item {item}; the batch's own report lists them")


def export_run(
    flow: Flow, run: StoredRun, folder: Path, kind: str, only: Sequence[str] | None = None
) -> list[Path]:
    """Write every group, or those in `only`, as tables. The items of a batch go to folders of their own."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError(f"{folder}: a file is in the way; give --output a folder")
    trees = {folder: run.open()}
    if is_batch(run):
        trees |= {folder / f"item-{number}": open_item(run, number) for number in item_numbers(run)}
    names = list(dict.fromkeys(name for tree in trees.values() for name in tree.attrs["groups"]))
    if unknown := set(only or ()) - set(names):
        raise InputError(f"run {run.id} has no group {min(unknown)!r}; its groups are {', '.join(names)}")

    written = []
    for place, tree in trees.items():
        written += _export_tree(flow, tree, place, kind, only)
    if kind in _NEEDED_BY and not written:
        where = f" in {', '.join(only)}" if only else ""
        raise InputError(
            f"--format {kind} writes the {_NEEDED_BY[kind]}, and run {run.id} has none{where}; "
            "use --format csv"
        )
    return written


def _export_tree(
    flow: Flow, tree: xr.DataTree, folder: Path, kind: str, only: Sequence[str] | None
) -> list[Path]:
    """Export a run, a batch's own table, or one item of a batch."""
    if kind == "xlsx" and not only and flow.sheets and "sweep" not in tree.attrs:
        return [export_sheets(flow.sheets(tree), folder / flow.name)]
    declared = {group.name: group for group in flow.groups}
    written = []
    for name in tree.attrs["groups"]:
        if only and name not in only:
            continue
        if kind == "geojson":
            written += export_links(tree, name, folder)
        elif kind == "omx":
            written += export_matrices(tree, name, folder)
        else:
            folder.mkdir(parents=True, exist_ok=True)
            written += export_group(tree[name].to_dataset(), declared.get(name), folder / name, kind)
    return written
