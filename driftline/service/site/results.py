"""The pages of stored runs: the list, each report, and the tables. Nothing is served by its path."""

import contextlib
import datetime
import itertools
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from starlette.background import BackgroundTask
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Route

from driftline.engine.catalog import load_flow
from driftline.engine.verification import item_numbers
from driftline.errors import DriftlineError, InputError
from driftline.service.site import work
from driftline.service.site.context import page, rendered, site_of
from driftline.storage.backends import Disk
from driftline.storage.listing import STATUSES, Selection, flow_of, inputs_in_brief, newest_first
from driftline.storage.store import RUN_ID, Store, StoredRun, is_batch, report_name

RUNS_A_PAGE = 50
FORMATS = ("csv", "xlsx", "parquet")


def runs(request: Request) -> Response:
    """The runs, newest first, by flow, status and date."""
    site = site_of(request)
    asked = {name: request.query_params.get(name, "") for name in ("flow", "status", "since", "until")}
    selection = Selection(
        flows=[asked["flow"]] if asked["flow"] else [],
        statuses=[asked["status"]] if asked["status"] else [],
        since=_midnight(asked["since"]),
        before=_midnight(asked["until"], days_on=1),
    )
    shown_before = request.query_params.get("skip", "0")
    skip = int(shown_before) if re.fullmatch(r"[0-9]{1,9}", shown_before) else 0
    notes: list[DriftlineError] = []
    newest = newest_first(site.store, selection, notes.append)
    found = list(itertools.islice(newest, skip, skip + RUNS_A_PAGE))
    has_older = next(newest, None) is not None
    older = request.url.include_query_params(skip=skip + RUNS_A_PAGE).query if has_older else ""
    unfinished = []
    if not (skip or any(asked.values())):
        with contextlib.suppress(DriftlineError):  # The stored runs are of use without Prefect too.
            unfinished = site.flow_runs.without_result()
    return page(
        request,
        "runs.html",
        runs=[(run, inputs_in_brief(run)) for run in found],
        asked=asked,
        flows=sorted(set(map(flow_of, site.store.run_ids()))),
        statuses=STATUSES,
        older=older,
        unfinished=unfinished,
        notes=notes,
    )


def _midnight(day: str, days_on: int = 0) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(day, "%Y-%m-%d") + datetime.timedelta(days_on) if day else None
    except (ValueError, OverflowError):
        raise InputError(f"{day!r} is not a day; write it as 2025-01-31") from None


def _run_of(request: Request) -> StoredRun:
    store = site_of(request).store
    run_id = request.path_params["run"]
    path = store.backend.locate(f"runs/{run_id}") if re.fullmatch(RUN_ID, run_id) else None
    if path is None or _leads_outside(store, path):
        raise HTTPException(404, "there is no such run; it may have been pruned")
    return store.read(run_id)


def _leads_outside(store: Store, name: str) -> bool:
    """Whether a symbolic link takes this name out of the store."""
    if not isinstance(store.backend, Disk):
        return False
    return not (store.backend.root / name).resolve().is_relative_to(store.backend.root.resolve())


def _report_of(request: Request, run: StoredRun) -> bytes:
    """The stored page. One that was never written, or was deleted, is made and stored now."""
    site = site_of(request)
    item = request.path_params.get("item")
    name = report_name(run.id, item)
    content = None if _leads_outside(site.store, name) else site.store.files.read(name)
    if content is None:
        content = site.apart(work.report, run, item)
        site.store.backend.put(name, content)
    return content


def _about(request: Request, run: StoredRun) -> dict[str, Any]:
    """What the bar above a run's pages shows."""
    flow_run = run.attributes.get("prefect_flow_run")
    in_prefect = site_of(request).prefect_link(request, flow_run) if flow_run else ""
    return {"run": run, "in_prefect": in_prefect, "item": request.path_params.get("item")}


def report(request: Request) -> Response:
    """A run's report, under the site's own links."""
    run = _run_of(request)
    items = item_numbers(run) if is_batch(run) else []
    bar = rendered(request, "above_report.html", items=items, **_about(request, run))
    return HTMLResponse(_report_of(request, run).replace(b"<body>", b"<body>" + bar.encode(), 1))


def report_file(request: Request) -> Response:
    """The report as one file, to keep or pass on."""
    run = _run_of(request)
    return HTMLResponse(
        _report_of(request, run), headers={"Content-Disposition": f'attachment; filename="{run.id}.html"'}
    )


def tables(request: Request) -> Response:
    """The tables of a run, with what each holds."""
    run = _run_of(request)
    flow = load_flow(run.flow)
    with_rows = {
        group: [table for table in listed if table.most_rows] for group, listed in work.tables(run).items()
    }
    # A group's meaning may go on to describe its attributes, which no table has.
    meanings = {group.name: group.meaning.partition(" Attribute")[0] for group in flow.groups}
    return page(
        request,
        "tables.html",
        groups=with_rows,
        meanings=meanings,
        has_sheets=flow.sheets is not None and not is_batch(run),
        **_about(request, run),
    )


def table(request: Request) -> Response:
    """One table, in the format that its name ends in."""
    name, _, kind = request.path_params["file"].rpartition(".")
    if kind not in FORMATS:
        raise HTTPException(404, f"tables come as {' or '.join(FORMATS)}")
    return _download(request, work.table, _run_of(request), name, kind)


def archive(request: Request) -> Response:
    """All that `driftline export` writes in one format."""
    if (kind := request.path_params["kind"]) not in (*FORMATS, "geojson"):
        raise HTTPException(404, f"tables come as {' or '.join(FORMATS)}")
    return _download(request, work.archive, _run_of(request), kind)


def _download(request: Request, write: Callable[..., Path], *arguments: Any) -> Response:
    """The file that `write` makes in a folder of its own, which goes once the file is sent."""
    folder = Path(tempfile.mkdtemp(prefix="driftline-download-"))
    try:
        path = site_of(request).apart(write, *arguments, folder)
    except BaseException:
        shutil.rmtree(folder)
        raise
    return FileResponse(path, filename=path.name, background=BackgroundTask(shutil.rmtree, folder))


ROUTES = [
    Route("/", runs),
    Route("/runs/{run}", report),
    Route("/runs/{run}/items/{item:int}", report),
    Route("/runs/{run}/report.html", report_file),
    Route("/runs/{run}/tables", tables),
    Route("/runs/{run}/tables/{file}", table),
    Route("/runs/{run}/export/{kind}", archive),
]
