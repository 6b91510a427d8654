"""Verifying a stored run: the flow's own certificates, and all else that the run shows."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from driftline.engine.flow import Flow
from driftline.methods.certificate import Certificate, Check, Evidence, Status
from driftline.report.page import Metrics
from driftline.storage import seal
from driftline.storage.datasets import open_tree, plain
from driftline.storage.store import StoredRun, is_batch

CHECKS_EDITION = 2
"""Raise it when a release changes a metric, or adds a test that an earlier run may not meet.

A run of an earlier edition that disagrees with today's figures is `short`, not `refused`: it was not
spoiled, only judged by other rules. Runs of the first edition have neither this number nor digests.
"""
METRIC_TOLERANCE = 1e-6
"""The relative difference allowed in a metric, since another processor rounds differently."""
ZERO_TOLERANCE = 1e-12
"""The absolute difference allowed, for a metric that is zero but for rounding."""
MOST_NAMED = 5
"""How many faults a message lists."""
KIND = "stored run"


def run_status(certificates: Sequence[Certificate]) -> str:
    """`complete` when every certificate holds as asked; else the worse of `short` and `refused`."""
    found = {certificate.status for certificate in certificates}
    if not found or Status.REFUSED in found:
        return "refused"
    return "short" if Status.SHORT in found else "complete"


def metrics_of(flow: Flow, tree: xr.DataTree) -> Metrics:
    """The flow's metrics as a run stores them. JSON has no NaN or infinity, so they become None."""
    metrics: Metrics = plain(flow.metrics(tree))
    for name, value in metrics.items():
        if isinstance(value, float) and not math.isfinite(value):
            metrics[name] = None
    return metrics


def item_numbers(run: StoredRun) -> list[int]:
    """The items of a batch that were stored."""
    summary = open_tree(run.path)["batch"].to_dataset()
    return [int(number) for number in summary["item"].values[summary["status"].values != "failed"]]


def open_item(run: StoredRun, number: int) -> xr.DataTree:
    """One item of a batch, which has the groups and attributes of a run of its own."""
    return open_tree(f"{run.path}/items/{number}")


def recheck(flow: Flow, run: StoredRun) -> list[Certificate]:
    """Recompute every certificate and metric from the stored inputs and witnesses.

    The flow's certificates come first. One of the kind "stored run" follows only if something is amiss.
    """
    try:
        if is_batch(run):
            return _recheck_batch(flow, run)
        return recheck_result(flow, run.open())
    except Exception as error:
        return [_unreadable(error)]


def recheck_result(flow: Flow, tree: xr.DataTree) -> list[Certificate]:
    """As `recheck`, for a run that is no batch, or for one item of a batch."""
    certificates: list[Certificate] = []
    # Spoiled arrays can break a verifier in any way, and none of those ways is a pass.
    try:
        certificates += flow.verify(tree)
        status = run_status(certificates)
        if status != "refused":
            certificates += _faults_of_digests(tree) or _faults_of_figures(flow, tree, status)
    except Exception as error:
        certificates.append(_unreadable(error))
    return certificates


def _recheck_batch(flow: Flow, run: StoredRun) -> list[Certificate]:
    root = run.open()
    summary = root["batch"].to_dataset().load()
    certificates = []
    misreported = []
    for number in item_numbers(run):
        try:
            item = open_item(run, number)
            certificates += [found.about(item.attrs["label"]) for found in recheck_result(flow, item)]
            if not _is_listed_rightly(summary, number, item):
                misreported.append(f"item {number}")
        except Exception as error:
            certificates.append(_unreadable(error).about(f"item {number}"))
    if misreported:
        certificates.append(_refusal("the batch's table has each item's own status and metrics", misreported))
    return [*certificates, *_faults_of_digests(root)]


def _is_listed_rightly(summary: xr.Dataset, number: int, item: xr.DataTree) -> bool:
    """Whether the batch's table has the status and the metrics that the item itself has."""
    row = {name: plain(column.values.ravel()[number]) for name, column in summary.data_vars.items()}
    for name, value in item.attrs["metrics"].items():
        listed = row.get(f"metric_{name}", row.get(name))
        if value is not None and listed not in (value, str(value)):
            return False
    return bool(row["status"] == item.attrs["status"])


def _faults_of_digests(tree: xr.DataTree) -> list[Certificate]:
    """A refusal if anything differs from the run's digests; else nothing."""
    if "checks_edition" not in tree.attrs and seal.ATTRIBUTE not in tree.attrs:
        return []  # The first edition stored no digests.
    changed = seal.changed_parts(tree)
    return [_refusal("nothing was changed after the run was stored", changed)] if changed else []


def _faults_of_figures(flow: Flow, tree: xr.DataTree, status: str) -> list[Certificate]:
    """A certificate that says how the stored metrics or status differ from those recomputed; else nothing."""
    metrics = metrics_of(flow, tree)
    differences = [
        f"{name} is stored as {stored} and recomputed as {metrics.get(name)}"
        for name, stored in tree.attrs["metrics"].items()
        if not _agrees(stored, metrics.get(name))
    ]
    if tree.attrs.get("checks_edition") == CHECKS_EDITION:
        if tree.attrs["status"] != status:
            differences.append(f"the status is stored as {tree.attrs['status']} and recomputed as {status}")
        if differences:
            return [_refusal("the metrics and the status follow from the data", differences)]
    if not differences:
        return []
    shortfall = (
        f"{_first_few(differences)}. The run was edited, or the release that stored it worked these out in "
        "another way; use the recomputed figures, or run it again."
    )
    recomputed = Check("the metrics can be recomputed from the data", bool(metrics))
    claim = "The stored metrics were compared with the stored data."
    return [Certificate(KIND, claim, (recomputed,), shortfall=shortfall, evidence=Evidence.BOOKKEEPING)]


def _agrees(stored: Any, recomputed: Any) -> bool:
    if isinstance(stored, float) and isinstance(recomputed, int | float):
        return math.isclose(stored, recomputed, rel_tol=METRIC_TOLERANCE, abs_tol=ZERO_TOLERANCE)
    return bool(stored == recomputed)


def _first_few(faults: Sequence[str]) -> str:
    more = f"; and {len(faults) - MOST_NAMED:,} more" if len(faults) > MOST_NAMED else ""
    return "; ".join(faults[:MOST_NAMED]) + more


def _refusal(condition: str, faults: Sequence[str]) -> Certificate:
    check = Check(condition, False, _first_few(faults))
    return Certificate(
        KIND, "The run is whole, and as it was stored.", (check,), evidence=Evidence.BOOKKEEPING
    )


def _unreadable(error: Exception) -> Certificate:
    return _refusal("the stored data can be checked", [f"{type(error).__name__}: {error}"])
