"""The certificates of a stored assignment: one for the network as it is, and one for its scenarios."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.networks import node_positions, window_names
from driftline.methods._fields import check_same
from driftline.methods._text import percent_up
from driftline.methods.assignment.certificate import KIND, ROUNDING, Figures, certify, check_values
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.tasks import _assignment_analysis as analysis
from driftline.tasks._assignment_model import Arrays, Costs, Model, Runs, changes_by_scenario
from driftline.tasks._network_checks import combined, history_check, input_checks

_FIGURES = ("objective", "total_time", "gap")
_OF_A_CASE = (*_FIGURES, "volume", "time", "trips", "lost_trips", "volume_change", "total_time_change")
"""What is stored for each scenario and window."""


class _Stored:
    """The parts of a run that every certificate needs."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        self.links = self.group("assignment").load()
        self.windows = self.group("assignment_windows").load()
        self.names = window_names(self.windows)
        self.asked_gap = self.windows.attrs["asked_gap"]
        self.model = Model(self.links, Costs.stored(self.windows))
        demand = self.group("assignment_demand")
        window = demand["window_index"].values
        if window.min() < 0 or window.max() >= len(self.names) or (np.diff(window) < 0).any():
            raise InputError("the trips are not in order of window")
        self.entries = Runs(demand, "entry", np.bincount(window, minlength=len(self.names)))
        self.flows = Runs(self.group("assignment_flows"), "flow", self.windows["flow_count"].values)

    def group(self, name: str) -> xr.Dataset:
        return self.tree[name].to_dataset()

    def has(self, name: str) -> bool:
        return name in self.tree.children


def verify(tree: xr.DataTree) -> list[Certificate]:
    """A check passes only if it passes in every window, and in every scenario."""
    try:
        run = _Stored(tree)
        return [_as_it_is(run), *([_scenarios(run)] if run.has("scenarios") else [])]
    except InputError as error:
        check = Check("the stored links, trips and flows are valid", False, str(error))
        return [Certificate(KIND, "The stored problem is malformed.", (check,), evidence=Evidence.PROVED)]


def _as_it_is(run: _Stored) -> Certificate:
    """The certificate of the network without changes."""
    widest = int(run.windows["gap"].values.argmax())
    certificate = combined(_by_window(run), run.names, widest, "window", "the widest gap")
    claim = certificate.claim
    if len(run.names) > 1:
        claim = f"Of {len(run.names):,} windows, {run.names[widest]} has the widest gap. {claim}"
    lost = run.group("network_unreachable")
    if unreachable := float(lost["demand"].sum()):
        share = unreachable / (unreachable + float(run.windows["trips"].sum()))
        claim += f" Pairs with no route, which hold {percent_up(share, 3)} of the demand, are left out."
    ends = (node_positions(run.links, lost[end].values) for end in ("origin", "destination"))
    routed = int(run.model.roads.connects(*ends).sum()) if lost.sizes["pair"] else 0
    # The checks of the input are those of `network-flow`, and expect its names.
    as_network = run.links.assign(total_weight=run.windows["trips"]).assign_coords(destination=[])
    checks = [
        Check.at_most("pairs left out as unreachable that have a route", routed, 0),
        *_as_asked(run, run.tree.attrs["parameters"]),
        *_busiest_window(run),
        *_analyses(run),
        history_check(run.windows),
        *input_checks(run.tree, as_network.assign_attrs(timezone=run.windows.attrs["timezone"])),
    ]
    declared = (*_assumed(run), *certificate.declared)
    return replace(certificate.with_checks(*checks), claim=claim, declared=declared)


def _assumed(run: _Stored) -> list[str]:
    assumed = list(run.links.attrs["assumed"])
    if count := int(run.tree["network_map"]["assumed"].sum()):
        edges = run.links.sizes["edge"]
        assumed.insert(0, f"The capacity of {count:,} of the {edges:,} edges is assumed, not measured.")
    return assumed


def _by_window(run: _Stored) -> Iterator[Certificate]:
    stored = {name: variable.values for name, variable in run.windows.data_vars.items()}
    for index in range(len(run.names)):
        problem, _ = run.model.problem(run.entries[index])
        flows = run.model.flows(run.flows[index])
        figures = Figures(*(stored[name][index] for name in Figures._fields))
        certificate = certify(problem, flows, run.asked_gap, figures)
        checks = [Check.agrees("stored trips", stored["trips"][index], problem.trips.sum(), ROUNDING)]
        if certificate.checks[0].passed:
            vehicles = flows.by_class(problem.classes, problem.roads.edges)
            checks.append(check_values("vehicles by class", stored["vehicles"][index], vehicles))
        if problem.system_optimum:
            tolls = problem.roads.marginal_toll(figures.volume)
            checks.append(check_values("marginal tolls", stored["marginal_toll"][index], tolls))
        yield certificate.with_checks(*checks)


def _as_asked(run: _Stored, asked: Mapping[str, Any]) -> Iterator[Check]:
    same_costs = run.model.costs == Costs.asked(run.windows["user_class"].values, asked)
    curves = [name for name in ("bpr_b", "bpr_power") if asked[name] is not None]
    same_curves = all((run.links[name].values == asked[name]).all() for name in curves)
    yield Check(
        "the weights, car equivalents, curves and aim are those asked for", same_costs and same_curves
    )
    yield Check.agrees("the gap to reach is the one asked for", run.asked_gap, asked["gap"], ROUNDING)


def busiest_window(links: xr.Dataset, windows: xr.Dataset) -> xr.Dataset:
    """The links, with their traffic in the window of the most trips."""
    busiest = int(windows["trips"].values.argmax())
    names = [name for name in ("volume", "time", "marginal_toll") if name in windows]
    links = links.assign({name: ("edge", windows[name][busiest].values) for name in names})
    return links.assign(volume_over_capacity=links["volume"] / links["capacity"]).assign_attrs(
        window=window_names(windows)[busiest]
    )


def _busiest_window(run: _Stored) -> Iterator[Check]:
    expected = busiest_window(run.links, run.windows)
    same = check_same("the links carry the traffic of the busiest window", run.links, expected)
    yield replace(same, passed=same.passed and run.links.attrs["window"] == expected.attrs["window"])
    labelled = [
        run.group(name) for name in ("assignment_windows", "select_link", "scenarios") if run.has(name)
    ]
    ends = run.links[["tail", "head"]]
    yield Check("every table has the same links", all(check_same("", own, ends).passed for own in labelled))


def _analyses(run: _Stored) -> Iterator[Check]:
    model = run.model
    if run.has("skims"):
        stored = run.group("skims")
        zones = node_positions(run.links, stored["origin_node"].values)
        skims = analysis.skims(model, run.windows["time"].values, zones)
        yield check_same("the skims are those of the cheapest routes at the stored times", stored, skims)
    if run.has("select_link"):
        stored = run.group("select_link")
        zones = node_positions(run.links, stored["origin_node"].values)
        each = ((model.problem(run.entries[k])[0], model.flows(run.flows[k])) for k in range(len(run.names)))
        users = analysis.link_users(each, stored["edge_index"].values, zones)
        yield check_same("the users of the selected links follow from the flows", stored, users)


def _scenarios(run: _Stored) -> Certificate:
    stored = run.group("scenarios")
    scenarios = stored["scenario"].values
    several = len(run.names) > 1
    names = [f"{name!r} in {window}" if several else repr(name) for name in scenarios for window in run.names]
    widest = int(stored["gap"].values.argmax())
    certificate = combined(_by_scenario(run, stored), names, widest, "case", "the widest gap")
    lead = f"The scenario {names[widest]} has the widest gap of {len(names):,}." if len(names) > 1 else ""
    claim = f"{lead} {certificate.claim}".strip()
    if cutting := np.count_nonzero(stored["lost_trips"].values.any(axis=1)):
        claim += f" Trips that have no route in {cutting:,} of the scenarios are counted as lost."
    declared = (*_assumed(run), *certificate.declared)
    return replace(certificate, claim=claim, declared=declared).about("scenarios")


def _by_scenario(run: _Stored, stored: xr.Dataset) -> Iterator[Certificate]:
    changes = run.group("scenario_changes").load()
    by_scenario = changes_by_scenario(changes)
    if list(by_scenario) != list(stored["scenario"].values):
        raise InputError("the scenarios are not those of the changes")
    flows = Runs(run.group("scenario_flows"), "flow", stored["flow_count"].values)
    windows = len(run.names)
    for number, (name, own_changes) in enumerate(by_scenario.items()):
        model = Model(run.links, run.model.costs, own_changes)
        own = {str(key): variable.values for key, variable in stored.isel(scenario=number).data_vars.items()}
        rows = changes["scenario"].values == name
        for window in range(windows):
            reported = {key: own[key][window] for key in _OF_A_CASE}
            of_changed = {key: changes[key].values[window, rows] for key in ("volume", "time")}
            yield _case(run, model, window, reported, of_changed, flows[number * windows + window])


def _case(
    run: _Stored, model: Model, window: int, reported: Mapping[str, Any], of_changed: Arrays, flows: Arrays
) -> Certificate:
    """One window of one scenario.

    `reported` has its stored figures, whose volumes and times are those of the network's own links.
    `of_changed` has the volume and time of each change, and so also those of the added links.
    """
    edges = run.links.sizes["edge"]
    problem, lost = model.problem(run.entries[window])
    added = model.changed >= edges
    volume = np.append(reported["volume"], of_changed["volume"][added])
    time = np.append(reported["time"], of_changed["time"][added])
    figures = Figures(volume[model.is_open], time[model.is_open], *(reported[key] for key in _FIGURES))
    expected = {
        "trips": problem.trips.sum(),
        "lost_trips": lost,
        "volume_change": volume[:edges] - run.windows["volume"].values[window],
        "total_time_change": figures.total_time - run.windows["total_time"].values[window],
    }
    return certify(problem, model.flows(flows), run.asked_gap, figures).with_checks(
        Check.at_most("volume on closed links", np.abs(volume[~model.is_open]).sum(), 0.0),
        check_values("volumes of the changed links", of_changed["volume"], volume[model.changed]),
        check_values("times of the changed links", of_changed["time"], time[model.changed]),
        *(check_values(key.replace("_", " "), reported[key], np.array(due)) for key, due in expected.items()),
    )
