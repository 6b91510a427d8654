"""Storing a recipe's groups in a run that is not yet published, and judging them from what was stored.

Both happen on the workers, so that the items of a batch are done side by side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from driftline.engine import progress
from driftline.engine.batch import Item, Sweep, raise_if_all_failed
from driftline.engine.flow import Executor, Flow, Groups
from driftline.engine.parameters import Parameters, recorded, without_secrets
from driftline.engine.verification import CHECKS_EDITION, metrics_of, run_status
from driftline.errors import DriftlineError
from driftline.methods.certificate import Certificate
from driftline.storage import datasets, seal
from driftline.storage.pieces import assemble

WORK = "storing and verifying"


@dataclass(frozen=True)
class Verdict:
    """What verification found in the stored groups."""

    certificates: list[Certificate]
    attributes: dict[str, Any]
    """The `status`, `metrics` and `groups`, to be stored beside the groups."""
    digests: dict[str, str]
    """Of the groups and their variables."""


def store_single(
    url: str,
    flow: Flow,
    parameters: Parameters,
    groups: Groups,
    executor: Executor,
    when_stored: Callable[[str], None],
) -> Verdict:
    """`when_stored` gets the `url` once the groups can be read, and before they are verified."""
    progress.expect(WORK, 2)
    executor.call_all(WORK, [partial(_store_groups, url, "", flow, recorded(parameters), groups)])
    when_stored(url)
    (verdict,) = executor.call_all(WORK, [partial(_judge, url, flow, list(groups))])
    return verdict


def store_batch(url: str, flow: Flow, sweep: Sweep, items: Sequence[Item], executor: Executor) -> Verdict:
    """Store every item that has a result, and the table of all. Each item gets its status and metrics."""
    datasets.set_attributes(url, {}, "items")
    ready = []
    calls = []
    for number, item in enumerate(items):
        if item.groups is not None and item.parameters is not None:
            ready.append(item)
            asked = recorded(item.parameters)
            calls.append(partial(_store_item, url, f"items/{number}", flow, asked, item.groups, item.label))
    progress.expect(WORK, len(calls))

    certificates = []
    for item, outcome in zip(ready, executor.call_all(WORK, calls), strict=True):
        if isinstance(outcome, Exception):
            item.fail(outcome)
        else:
            item.status = outcome.attributes["status"]
            item.metrics = outcome.attributes["metrics"]
            certificates += [certificate.about(item.label) for certificate in outcome.certificates]
    raise_if_all_failed(items)
    datasets.write(sweep.summary(items), url, "batch")
    summary = xr.DataTree.from_dict({"batch": datasets.open_group(url, "batch")})
    datasets.consolidate(url)

    statuses = [item.status for item in items]
    failed = statuses.count("failed")
    attributes = {
        "status": "partial" if failed else run_status(certificates),
        "metrics": {"items": len(items), "complete": statuses.count("complete"), "failed": failed},
        "groups": ["batch"],
        "sweep": {name: without_secrets(list(values)) for name, values in sweep.axes.items()},
    }
    return Verdict(certificates, attributes, seal.digests_of_groups(summary, ["batch"]))


def close(url: str, prefix: str | None, verdict: Verdict, further: dict[str, Any]) -> None:
    """Store the last attributes of a run or an item, and the digests of all that it holds."""
    added = {**verdict.attributes, **further}
    digests = seal.digests_of_attributes({**datasets.attributes_of(url, prefix), **added})
    datasets.set_attributes(url, {**added, seal.ATTRIBUTE: digests | verdict.digests}, prefix)


def _store_groups(url: str, prefix: str, flow: Flow, asked: dict[str, Any], groups: Groups) -> None:
    declared = {group.name: group for group in flow.groups}
    if undeclared := groups.keys() - declared.keys():
        raise DriftlineError(f"{flow.name} returned the group {min(undeclared)!r}; declare it in `groups`")
    opening = {"flow": flow.name, "parameters": asked, "checks_edition": CHECKS_EDITION}
    datasets.set_attributes(url, opening, prefix or None)
    for name, content in groups.items():
        dataset = declared[name].describe(assemble(content))
        place = f"{prefix}/{name}".lstrip("/")
        datasets.remove_group(url, place)  # A worker that died may have begun it.
        datasets.write(dataset, url, place)
    datasets.consolidate(url, prefix or None)


def _judge(url: str, flow: Flow, groups: Sequence[str]) -> Verdict:
    tree = datasets.open_tree(url)
    certificates = list(flow.verify(tree))
    attributes = {
        "status": run_status(certificates),
        "metrics": metrics_of(flow, tree),
        "groups": list(groups),
    }
    return Verdict(certificates, attributes, seal.digests_of_groups(tree, groups))


def _store_item(
    url: str, prefix: str, flow: Flow, asked: dict[str, Any], groups: Groups, label: str
) -> Verdict | Exception:
    """If this fails, the item fails alone and leaves nothing behind."""
    try:
        datasets.remove_group(url, prefix)  # A worker that died may have begun it.
        _store_groups(url, prefix, flow, asked, groups)
        verdict = _judge(f"{url}/{prefix}", flow, list(groups))
        close(url, prefix, verdict, {"label": label})
    except Exception as error:
        datasets.remove_group(url, prefix)
        return error
    return verdict
