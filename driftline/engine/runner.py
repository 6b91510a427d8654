"""From a request to a published run: recipe, storing, verification, report."""

import contextlib
import platform
import time
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

from driftline import __version__
from driftline.engine import keys, painter, storing
from driftline.engine.batch import run_items
from driftline.engine.flow import Executor, Run
from driftline.engine.request import Request
from driftline.engine.result import RunResult
from driftline.engine.task import log
from driftline.engine.verification import CHECKS_EDITION
from driftline.report.page import Page
from driftline.storage import datasets
from driftline.storage.leases import Lease
from driftline.storage.store import FORMAT_VERSION, Store, new_run_id, report_name

RECORDED_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "xarray", "zarr", "prefect", "dask")
"""A run records the versions of these."""


def execute(request: Request, store: Store, executor: Executor) -> RunResult:
    """Run the recipe, publish the run with its certificates, and render its report."""
    with Lease(store.backend) as lease:
        return _execute(request, Run(store, executor, request.held, lease.claim))


def _execute(request: Request, run: Run) -> RunResult:
    started = time.perf_counter()
    flow = request.flow
    store = run.store
    with contextlib.closing(request.held):
        if request.sweep:
            run_items(flow, run, request.items)
        else:
            groups = flow.recipe(run, request.parameters)
    run_id = new_run_id(flow.name)
    run.claim([run_id])

    def write(url: str) -> None:
        datasets.set_attributes(url, _provenance(request, run, run_id))
        log.info(storing.WORK, extra={"counted": True})
        if request.sweep:
            verdict = storing.store_batch(url, flow, request.sweep, request.items, run.executor)
        else:
            assert request.parameters is not None
            verdict = storing.store_single(url, flow, request.parameters, groups, run.executor, painter.begin)
        ending = {
            "certificates": [asdict(certificate) for certificate in verdict.certificates],
            "created": datetime.now(UTC).isoformat(),
            "seconds": time.perf_counter() - started,
        }
        storing.close(url, None, verdict, ending)

    store.backend.publish(f"runs/{run_id}", write)
    stored = store.find(run_id)
    result = RunResult(stored.id, stored.path, stored.attributes, flow)
    return _with_report(result, store) if request.report else result


def _with_report(result: RunResult, store: Store) -> RunResult:
    log.info("writing the report")
    html, page = painter.painted(result) or _rendered(result)
    reported = replace(result, report=store.backend.put(report_name(result.id), html.encode()))
    vars(reported)["page"] = page  # The summary needs it next, and it can be slow to make.
    return reported


def _rendered(result: RunResult) -> tuple[str, Page]:
    from driftline.report.html import render

    return render(result.page, result.certificates, result.attributes), result.page


def _provenance(request: Request, run: Run, run_id: str) -> dict[str, Any]:
    """Where the run came from. The inputs of a run that it builds on are its inputs too."""
    parameters = request.shown_parameters()
    inputs = [
        {"name": source.name, "origin": source.origin, "sha256": source.digest}
        for source in run.inputs.values()
    ]
    inputs += [source for earlier in run.built_on.values() for source in earlier.attributes["inputs"]]
    versions = {name: keys.version_of(name) for name in RECORDED_PACKAGES}
    attributes = {
        "format_version": FORMAT_VERSION,
        "checks_edition": CHECKS_EDITION,
        "run": run_id,
        "flow": request.flow.name,
        "parameters": parameters,
        "seed": parameters.get("seed"),
        "inputs": inputs,
        "readings": [account.to_json() for account in run.accounts],
        "versions": {"driftline": __version__, "python": platform.python_version(), **versions},
        "pieces": {"computed": len(run.computed), "reused": len(run.reused)},
    }
    if parameters.get("continue_from"):
        attributes["own_pieces"] = sorted(run.computed)  # They serve no other run, and can go with this one.
    if run.built_on:
        attributes["built_on"] = list(run.built_on)
    if any(earlier.attributes.get("generated") for earlier in run.built_on.values()):
        attributes["generated"] = True
    return {**attributes, **request.marks}
