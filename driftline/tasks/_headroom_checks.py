"""Verifying a stored study of headroom: each window's proof, each failure's, and the tables made of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest import networks
from driftline.methods._text import percent_up, rounded_up
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.tasks._headroom_tables import (
    failure_table,
    link_table,
    routing_weights,
    starts_of,
    tightest_window,
)
from driftline.tasks._network_checks import combined, have_no_route, input_checks

if TYPE_CHECKING:
    from driftline.methods.headroom import Network, Problem

_BLOCK_VALUES = 2**21
_ROUNDING = 1e-9
_REROUTING = "After a failure, all traffic may be routed anew, and not only that which the failure hits."


def verify(tree: xr.DataTree) -> list[Certificate]:
    """One certificate for all windows, and one for all failures: a check passes only if it passes in each."""
    stored = tree["headroom"].to_dataset()
    witness = tree["failure_witness"].to_dataset().load() if "failure_witness" in tree.children else None
    try:
        graph = networks.indexed(stored)
        certificates = [_intact(tree, stored, graph)]
        if witness is not None:
            _require_fitting(stored, witness)
            certificates.append(_failures(tree, stored, witness, graph))
    except InputError as error:
        check = Check("the stored network, demand and failures are valid", False, str(error))
        return [Certificate("duality gap", "The run is malformed.", (check,), evidence=Evidence.PROVED)]
    asked = bool(tree.attrs.get("parameters", {}).get("failures"))
    certificates[0] = certificates[0].with_checks(
        _same(
            "the table of links follows from the routing", tree, "headroom_links", link_table(stored, witness)
        ),
        Check("failures are stored if they were asked for", asked == (witness is not None)),
    )
    return certificates


def _same(name: str, tree: xr.DataTree, group: str, recomputed: xr.Dataset) -> Check:
    """Stricter than `check_same`: no variable may be extra, and each number is judged by its own size."""
    stored = tree[group].to_dataset()
    names = {*map(str, stored.variables), *map(str, recomputed.variables)}
    different = sorted(
        n for n in names if not (n in stored and n in recomputed and _equal(stored[n], recomputed[n]))
    )
    return Check(name, not different, f"it differs in {', '.join(different)}" if different else "")


def _equal(stored: xr.DataArray, recomputed: xr.DataArray) -> bool:
    if stored.shape != recomputed.shape or recomputed.dtype.kind != "f":
        return bool(np.array_equal(stored.values, recomputed.values))
    return bool(np.allclose(stored.values, recomputed.values, _ROUNDING, 0.0, equal_nan=True))


def _error(stored: np.ndarray, recomputed: np.ndarray | float) -> float:
    return float(np.max(np.abs(stored - recomputed) / np.maximum(recomputed, np.finfo(float).tiny)))


def _windows(stored: xr.Dataset, names: list[str]) -> Iterator[dict[str, Any]]:
    """The named variables of each window, read a bounded block at a time."""
    step = max(1, _BLOCK_VALUES // (stored.sizes["edge"] * stored.sizes["destination"]))
    for first in range(0, stored.sizes["window"], step):
        block = {name: stored.variables[name][first : first + step].values for name in names}
        for index in range(len(block[names[0]])):
            yield {name: values[index] for name, values in block.items()}


def _destinations(stored: xr.Dataset) -> np.ndarray:
    if not np.array_equal(stored["origin"].values, stored["node"].values):
        raise InputError("the origins are not the nodes")
    return networks.node_positions(stored, stored["destination"].values)


def _by_window(stored: xr.Dataset, graph: "Network") -> Iterator[Certificate]:
    from driftline.methods import headroom

    ends = _destinations(stored)
    weight = routing_weights(stored)
    if (weight is not None) != ("ecmp_load" in stored and "ecmp_utilisation" in stored):
        raise InputError("shortest-path loads are stored if and only if every link has a weight")
    for window in _windows(stored, [str(name) for name in stored.data_vars if "window" in stored[name].dims]):
        problem = headroom.Problem(graph, window["demand"], ends)
        result = headroom.Result(
            window["utilisation"], window["bound"], window["flow"], window["price"], 0, 0.0
        )
        totals = {"load": result.flow.sum(axis=1), "total_demand": problem.total_demand}
        if weight is not None:
            totals["ecmp_load"] = headroom.ecmp_load(problem, weight)
            totals["ecmp_utilisation"] = (totals["ecmp_load"] / graph.capacity).max()
        error = np.max([_error(window[name], total) for name, total in totals.items()])
        yield headroom.verify(problem, result, gap=stored.attrs["asked_gap"]).with_checks(
            Check.at_most("relative error of the stored loads and totals", error, _ROUNDING),
            Check.agrees("the gap", window["gap"], result.gap, _ROUNDING, 1e-15),
        )


def _intact(tree: xr.DataTree, stored: xr.Dataset, graph: "Network") -> Certificate:
    names = networks.window_names(stored)
    tightest = tightest_window(stored)
    found = combined(_by_window(stored, graph), names, tightest, "window", "the highest peak")
    claim = found.claim
    if len(names) > 1:
        claim = f"In the tightest of {len(names):,} windows ({names[tightest]}), {_lowered(claim)}"
    unreachable = tree["network_unreachable"].to_dataset()
    if lost := float(unreachable["demand"].sum()):
        share = lost / (lost + float(stored["total_demand"].sum()))
        claim += (
            f" That is without the pairs that have no route, which hold {percent_up(share, 3)} of the demand."
        )
    declared = found.declared
    if assumed := int(tree["network_map"]["assumed"].sum()):
        declared = (
            f"The capacity of {assumed:,} of the {graph.edges:,} edges is assumed, not measured.",
            *declared,
        )
    asked = tree.attrs.get("parameters", {}).get("gap", stored.attrs["asked_gap"])
    return replace(found, claim=claim, declared=declared).with_checks(
        Check.agrees("the gap to reach is the one asked for", stored.attrs["asked_gap"], asked, _ROUNDING),
        have_no_route(stored, graph, unreachable),
        *input_checks(tree, stored.rename(total_demand="total_weight")),
    )


def _lowered(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]


def _require_fitting(stored: xr.Dataset, witness: xr.Dataset) -> None:
    """Refuse a witness whose counts, edges or windows do not fit, before tables are made from it."""
    for count, dimension in (("failed_edges", "member"), ("changes", "change"), ("prices", "priced")):
        counts = witness[count].values
        if counts.min() < 0 or counts.sum() != witness.sizes[dimension]:
            raise InputError(f"{count} does not count the entries of the failures")
    for name in ("failed_edge", "priced_edge"):
        edges = witness[name].values
        if edges.min(initial=0) < 0 or edges.max(initial=0) >= stored.sizes["edge"]:
            raise InputError(f"{name} names an edge that the network lacks")
    if not np.isin(witness["window"].values, stored["window"].values).all():
        raise InputError("the failures are of windows that the run lacks")
    if ("ecmp_utilisation" in witness) != ("ecmp_utilisation" in stored):
        raise InputError("shortest-path peaks are stored for the failures if and only if for the windows")


def _problems(stored: xr.Dataset, witness: xr.Dataset, graph: "Network") -> Iterator["Problem"]:
    from driftline.methods.headroom import Problem

    ends = _destinations(stored)
    for window in _windows(stored.sel(window=witness["window"].values), ["demand"]):
        yield Problem(graph, window["demand"], ends)


def _by_failure(stored: xr.Dataset, witness: xr.Dataset, graph: "Network") -> Iterator[Certificate]:
    from driftline.methods import headroom

    failures = networks.edges_by_failure(witness)
    weight = routing_weights(stored)
    values = {str(name): variable.values for name, variable in witness.items()}
    changes = starts_of(witness["changes"])
    prices = starts_of(witness["prices"])

    def outcome(window: int, failure: int) -> headroom.Outcome:
        case = window * len(failures) + failure
        changed = slice(changes[case], changes[case + 1])
        priced = slice(prices[case], prices[case + 1])
        return headroom.Outcome(
            utilisation=float(values["utilisation"][window, failure]),
            bound=float(values["bound"][window, failure]),
            lost=float(values["lost"][window, failure]),
            change_column=values["change_column"][changed],
            change_edge=values["change_edge"][changed],
            change_share=values["change_share"][changed],
            priced_edge=values["priced_edge"][priced],
            price=values["price"][priced],
        )

    for window, problem in enumerate(_problems(stored, witness, graph)):
        outcomes = [outcome(window, failure) for failure in range(len(failures))]
        certificates = headroom.verify_failures(
            problem, values["next_edge"][window], failures, outcomes, gap=stored.attrs["asked_gap"]
        )
        for failure, certificate in enumerate(certificates):
            if weight is not None:
                peak = (headroom.ecmp_load(problem, weight, failures[failure]) / graph.capacity).max()
                reported = values["ecmp_utilisation"][window, failure]
                certificate = certificate.with_checks(
                    Check.agrees("the shortest-path peak", reported, peak, _ROUNDING)
                )
            yield certificate


def _failures(tree: xr.DataTree, stored: xr.Dataset, witness: xr.Dataset, graph: "Network") -> Certificate:
    table = failure_table(stored, witness)
    windows = networks.window_names(witness.assign_attrs(timezone=stored.attrs["timezone"]))
    failures = witness["failure"].values
    cases = [
        f"{failure} in {window}" if len(windows) > 1 else failure
        for window in windows
        for failure in failures
    ]
    lead = int(witness["utilisation"].values.argmax())
    found = combined(_by_failure(stored, witness, graph), cases, lead, "case", "the highest peak")
    return replace(
        found.about("failures"), claim=_claim(stored, table), declared=(_REROUTING, *found.declared)
    ).with_checks(
        _same("the ranking follows from the failures' proofs", tree, "failures", table),
        *_as_asked(tree, stored, witness),
    )


def _claim(stored: xr.Dataset, table: xr.Dataset) -> str:
    from driftline.methods.headroom.certificate import percent_range

    count = table.sizes["rank"]
    cutting = table["lost"].values > 0
    when = ""
    if table.attrs["windows"] > 1:
        when = " in every window"
    elif stored.sizes["window"] > 1:
        when = " in the tightest window"
    what = f"each of {count:,} failures" if count > 1 else "the failure"
    gap = rounded_up(max(float(table["gap"].max()), _ROUNDING), 2)
    claim = f"The least peak after {what} is known{when} to a gap of {gap}."
    if not cutting.all():
        worst = table.isel(rank=int(cutting.sum()))
        lower, upper = percent_range(
            float(worst["bound"]), float(worst["utilisation"]), stored.attrs["asked_gap"]
        )
        claim += (
            f" The highest with no demand cut off is {lower} to {upper}, without {worst['failure'].item()}."
        )
    if cutting.any():
        most = percent_up(min(float(table["lost_share"].max()), 1.0), 3)
        claim += f" Failures that cut demand off: {int(cutting.sum()):,}, which lose at most {most} of it."
    return claim


def _as_asked(tree: xr.DataTree, stored: xr.Dataset, witness: xr.Dataset) -> Iterator[Check]:
    asked = tree.attrs.get("parameters", {})
    windows = stored["window"].values
    if asked.get("failure_windows") == "tightest":
        windows = windows[[tightest_window(stored)]]
    yield Check("the windows are those asked for", np.array_equal(witness["window"].values, windows))
    if (kind := asked.get("failures")) in networks.EACH_FAILURE:
        due = networks.each_failure(stored, kind)
        complete = all(np.array_equal(witness[name].values, due[name].values) for name in due.variables)
        yield Check(f"every one of the {kind} fails, with all its edges", complete)
