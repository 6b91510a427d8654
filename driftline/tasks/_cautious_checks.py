"""Check that a stored round follows from the run's options, and that its derived figures are right."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.methods import cautious
from driftline.methods._fields import check_same
from driftline.methods.cautious import Intervals, Model, Result, State
from driftline.methods.cautious.model import residual_squares
from driftline.methods.cautious.noise import NoiseRule
from driftline.methods.cautious.result import check_intervals
from driftline.methods.cautious.search import make_stencil, neighbourhood, profile_points
from driftline.methods.cautious.stored import degree_of, stated_model
from driftline.methods.certificate import Check
from driftline.tasks._cautious_setup import Setup, as_table, option_key, stated_rule

_TABLES = {"profile": "the plotted bounds", "bounds": "the bounds at the points asked for"}


def stored_checks(tree: xr.DataTree, result: Result) -> list[Check]:
    """The checks of a stored run beyond its certificate: options, labels, witnesses and tables."""
    state = result.state
    attributes = {str(name): value for name, value in tree["state"].attrs.items()}
    parameters = tree.attrs["parameters"]
    setup = Setup(**attributes["setup"])
    rules = {
        "the options of the first round are the run's": lambda: _same_options(attributes, parameters),
        "the basis and the known signs are those asked for": lambda: _same_basis(state, setup, attributes),
        "the limits and the goal are those asked for": lambda: _same_goal(state, setup, attributes),
        "the constraints, the step and the start are those asked for": lambda: _same_search(
            state, setup, attributes, parameters
        ),
        "the noise bounds and confidence follow from the noise options": lambda: _same_noise(
            state.model, setup, attributes, parameters
        ),
        "the inputs, terms and sides bear their own names": lambda: _same_labels(tree, state.model),
        "the centre is the least-squares fit": lambda: _same_center(tree, result),
        "the points proposed surround the setting, within the limits and constraints": lambda: _same_proposal(
            tree, state
        ),
        "the witnesses attain their bounds": lambda: _attained(tree, result),
    }
    checks = []
    for name, rule in rules.items():
        try:
            checks.append(Check(name, rule()))
        except InputError as error:  # Options that the stored rows could never have been run with.
            checks.append(Check(name, False, str(error)))
    return checks + _table_checks(tree, state, parameters)


def _close(stored: Any, due: Any, unit: Any = 0.0) -> bool:
    """Equal up to rounding, of the values themselves or of a `unit`."""
    return np.shape(stored) == np.shape(due) and bool(np.allclose(stored, due, rtol=1e-9, atol=1e-9 * unit))


def _same_options(attributes: Mapping[str, Any], parameters: Mapping[str, Any]) -> bool:
    """Whether the stored setup follows the options. A later round need agree only in those it gives."""
    source = attributes["source"]
    setup = attributes["setup"]
    if source["target"] != attributes["target"]:
        return False
    if parameters["continue_from"]:
        unset = asdict(Setup())
        given = [name for name in setup if parameters[name] != unset[name]]
        return all(option_key(setup[name]) == option_key(parameters[name]) for name in given)
    due = {**setup, **source.get("asked", {})}  # The first release did not record the columns asked for.
    return all(value == parameters[name] for name, value in due.items())


def _same_basis(state: State, setup: Setup, attributes: Mapping[str, Any]) -> bool:
    model = state.model
    stated = stated_model(attributes)
    if not setup.names_a_basis and (len(model.rounds) > 1 or not stated):
        # The degree was found from the data, or stated by a file that an earlier run read.
        stated = {"degree": degree_of(model.basis)}
    if len(model.rounds) > 1 or attributes.get("refuted_rounds"):
        stated = {**stated, "intercept": "1" in model.basis.names}
    due = setup.make_basis(as_table(model.rounds[:1], model.basis.inputs, stated))
    points = model.rounds[0].points
    return (
        due.names == model.basis.names
        and _close(model.basis.values(points), due.values(points), 1.0)
        and np.array_equal(model.signs, setup.make_signs(due))
    )


def _same_goal(state: State, setup: Setup, attributes: Mapping[str, Any]) -> bool:
    first = state.model.rounds[0].points
    goal = state.goal
    rows = attributes.get("refuted_rounds") or [len(first)]
    due = setup.make_goal(state.model.basis, first[: rows[0]], None, None)
    return (
        (goal.weight, goal.maximise, goal.local) == (due.weight, due.maximise, due.local)
        and _close(goal.domain.lower, due.domain.lower)
        and _close(goal.domain.upper, due.domain.upper)
    )


def _same_search(
    state: State, setup: Setup, attributes: Mapping[str, Any], parameters: Mapping[str, Any]
) -> bool:
    domain = state.goal.domain
    is_first = not parameters["continue_from"]
    if is_first != (len(state.model.rounds) == 1 and not attributes.get("refuted_rounds")):
        return False
    if is_first and bool(parameters["constraints"]) != bool(len(domain.bounds)):
        return False
    if is_first or parameters["step"]:
        # Beyond a step each way along every input, rounding decides between equally good offsets.
        star = slice(1 + 2 * np.count_nonzero(domain.width))
        due = make_stencil(state.model.basis, domain, parameters["step"])
        if not _close(state.stencil[star], due[star]):
            return False
    previous = setup.start if is_first else None
    if len(state.settings) > 1:
        previous = state.settings[-2]
    searched = domain if previous is None else neighbourhood(state.goal, state.stencil, np.array(previous))
    return (
        _close(state.searched.lower, searched.lower, domain.width)
        and _close(state.searched.upper, searched.upper, domain.width)
        and _close(state.searched.normals * domain.width, searched.normals * domain.width, 1.0)
        and _close(state.searched.bounds, searched.bounds, 1.0)
    )


def _same_noise(
    model: Model, setup: Setup, attributes: Mapping[str, Any], parameters: Mapping[str, Any]
) -> bool:
    """Only the last round's rule is stored. An earlier one was checked by the run that added it."""
    last = model.rounds[-1]
    if parameters["noise_matrix"] or not attributes["noise"]:
        from_matrix = last.noise.whitener is not None and not last.noise.risk
        return bool(parameters["noise_matrix"]) and not attributes["noise"] and from_matrix
    rule = NoiseRule(**attributes["noise"])
    asked = stated_rule(parameters, setup.confidence)
    if rule.kind == "estimated":
        as_asked = asked is None and _is_estimate(rule, model)
    else:
        as_asked = rule == asked or (asked is None and bool(parameters["continue_from"]))
    due = rule.bound(len(model.rounds), len(last.values))
    return (
        as_asked
        and rule.confidence == setup.confidence
        and last.noise.whitener is None
        and not np.any(last.noise.offset)
        and np.allclose([last.noise.energy, last.noise.risk], [due.energy, due.risk], rtol=1e-6, atol=0)
    )


def _is_estimate(rule: NoiseRule, model: Model) -> bool:
    first = model.rounds[0]
    squares = residual_squares(model.basis, first.points, first.values)
    due = rule.estimate(squares, len(first.values), len(model.basis.names))
    rounding = 1e-4 * due.value + 1e-10 * np.abs(first.values).max()
    return replace(due, value=rule.value) == rule and abs(rule.value - due.value) <= rounding


def _same_labels(tree: xr.DataTree, model: Model) -> bool:
    due = {"input": model.basis.inputs, "term": model.basis.names, "side": ("lower", "upper")}
    return all(
        tuple(group.dataset[name].values) == labels
        for group in tree.children.values()
        for name, labels in due.items()
        if name in group.coords
    )


def _same_center(tree: xr.DataTree, result: Result) -> bool:
    center = result.state.model.coefficients
    rounding = 1e-9 * np.abs(center) + 1e-6 * np.abs(result.ranges.uncertainty)
    return bool((np.abs(tree["result"]["center"].values - center) <= rounding).all())


def _same_proposal(tree: xr.DataTree, state: State) -> bool:
    proposed = tree["next"].dataset["measure_at"].values
    domain = state.goal.domain
    if not domain.contains(proposed).all() or proposed.shape != state.stencil.shape:
        return False
    if not len(domain.bounds):
        return _close(proposed, cautious.ask(state), domain.width)
    # Constraints shrink the stencil toward a point that a solver found, so only its shape is known.
    offsets = proposed - proposed[0]
    shrink = np.abs(offsets).sum() / (np.abs(state.stencil).sum() or 1.0)
    return _close(offsets, shrink * state.stencil, 1e3 * domain.width + np.abs(proposed[0]))


def _attained(tree: xr.DataTree, result: Result) -> bool:
    """One ellipsoid has closed-form witnesses. A solver's are only required to prove their bounds."""
    model = result.state.model
    if not model.is_ellipsoid:
        return True
    found = [
        (model.basis.values(result.state.setting[None]), result.state.at),
        (model.basis.to_named, result.ranges),
    ]
    for group in _TABLES.keys() & tree.children.keys():
        data = tree[group].to_dataset()
        found.append((model.basis.values(data["at"].values), Intervals.from_dataset(data)))
    for directions, bounds in found:
        reached = np.einsum("psc,pc->ps", bounds.members, directions)
        rounding = 1e-4 * bounds.uncertainty + 1e-9 * np.abs(directions) @ np.abs(model.pooled.center)
        misses = np.abs(reached - np.column_stack([bounds.lower, bounds.upper]))
        if not (misses <= rounding[:, None]).all() or (bounds.weights != 1).any() or bounds.shifts.any():
            return False
    return True


def _table_checks(tree: xr.DataTree, state: State, parameters: Mapping[str, Any]) -> list[Check]:
    model = state.model
    profile = tree["profile"]
    points, varied = profile_points(state)
    on_lines = _close(profile["at"].values, points, state.goal.domain.width)
    checks = [
        Check(
            "the plotted bounds lie on lines through the setting",
            on_lines and np.array_equal(profile.dataset["varied"].values, varied),
        ),
        Check(
            "bounds are given at points if --at was", bool(parameters["at"]) == ("bounds" in tree.children)
        ),
    ]
    for group, what in _TABLES.items():
        if group in tree.children:
            data = tree[group].to_dataset()
            directions = model.basis.values(data["at"].values)
            bounds = Intervals.from_dataset(data)
            checks.append(check_intervals(f"{what} follow from the data", model, directions, bounds))
            slopes = data[["gradient"]].copy(data={"gradient": model.gradients(data["at"].values, bounds)})
            checks.append(check_same(f"the gradients of {what} are their witnesses'", data, slopes, 1e-6))
    return checks
