"""Check that a stored `track-plant` run follows from its options and its signals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.methods._fields import check_same
from driftline.methods.certificate import Check
from driftline.methods.robust_tracking import Judgement, Log, Model, Problem, judge
from driftline.methods.robust_tracking.assessment import Assessment
from driftline.methods.robust_tracking.certificate import conclusions
from driftline.methods.robust_tracking.fitting import Candidate, structures
from driftline.methods.robust_tracking.identification import Orders
from driftline.methods.robust_tracking.model import PAPER_MODEL
from driftline.methods.robust_tracking.posing import Settings, least_gains, sine_scenario, true_gains
from driftline.methods.robust_tracking.stored import Stored, stored_noise
from driftline.tasks._naming import names_column

_REFITTED = 1e-5
"""The relative tolerance for figures that a regression gives."""


def checks(tree: xr.DataTree, run: Stored, assessment: Assessment | None) -> list[Check]:
    """The checks of a stored run beyond its certificate. Each names what differs."""
    asked = tree.attrs["parameters"]
    differing = {
        "the stored bias, gains and bounds follow from the estimates": _conclusions(tree, run),
        "the estimates and their history follow from the signals": _estimates(run),
        "the problem is the one that the options and the data pose": _problem(run, asked, assessment),
        "the signals are of the kind and timing that the options ask": _signals(tree, run, asked),
    }
    if "fit" in tree.children:
        differing["the model judged is the one fitted, among the stored structures"] = _fit(tree, run, asked)
    found = [Check(name, not names, ", ".join(names)) for name, names in differing.items()]
    if run.scenario:
        found.append(_scenario(tree["simulation"].to_dataset(), run.problem, run.scenario.plant, asked))
    return found


def _failing(conditions: Mapping[str, Any]) -> list[str]:
    return [name for name, holds in conditions.items() if not holds]


def _close(stored: Any, fresh: Any, rtol: float = 1e-9, atol: Any = 0.0) -> bool:
    return np.shape(stored) == np.shape(fresh) and np.allclose(stored, fresh, rtol, atol)


def _holds(dataset: xr.Dataset, model: Model) -> bool:
    return check_same("the model", dataset, model.to_dataset()).passed


def _conclusions(tree: xr.DataTree, run: Stored) -> list[str]:
    record = tree["record"]
    return _failing({name: _close(float(record[name]), value) for name, value in conclusions(*run).items()})


def _rounding(run: Stored) -> float:
    """The rounding error allowed in the output, with room for another processor's arithmetic."""
    return 1e-9 * float(np.nanmax(np.abs(run.judgement.log.outputs)))


def _estimates(run: Stored) -> list[str]:
    problem, judgement, _ = run
    estimates = judgement.estimates
    levels = problem.loop.disturbance_bound(
        problem.biases, estimates.gains, problem.reference_bound, problem.printed_index
    )
    again = judge(problem, judgement.log)
    # A sample on the edge of the dead zone may count in one reading and not in another.
    slack = _rounding(run) / (1 - problem.loop_gain_limit)
    return _failing(
        {
            "cuts": _cuts_match_their_samples(run),
            "levels": _close(estimates.levels, levels, 1e-6, slack)
            and _close(estimates.levels, again.estimates.levels, 1e-3, slack),
            "index": _close(judgement.history, again.history, 1e-3, slack * problem.loop.to_output),
            "chosen_bias": _same_biases_chosen(problem, judgement, again, slack),
        }
    )


def _same_biases_chosen(problem: Problem, stored: Judgement, again: Judgement, slack: float) -> bool:
    """Two neighbouring biases can tie, so each choice may differ by one step of the grid."""
    biases = problem.biases
    spacing = np.diff(biases).max(initial=0.0)
    stored_ends_at_best = stored.chosen[-1] == biases[stored.estimates.best]
    should_end_at_best = again.chosen[-1] == biases[again.estimates.best]
    return bool(
        np.isin(stored.chosen, biases).all()
        and _close(stored.chosen, again.chosen, 0.0, 1.001 * spacing + slack)
        and (stored_ends_at_best or not should_end_at_best)
    )


def _cuts_match_their_samples(run: Stored) -> bool:
    """Each cut holds three figures of a sample, and last that sample's number. -1 stands for the floor."""
    problem, judgement, _ = run
    log = judgement.log
    candidates, slots = np.isfinite(judgement.estimates.cuts[..., 0]).nonzero()
    cuts = judgement.estimates.cuts[candidates, slots]
    if not np.isin(cuts[:, 3], np.arange(-1, len(log))).all():
        return False
    samples = cuts[:, 3].astype(int)
    fresh = log.peaks(problem.model, problem.memory)[samples]
    fresh[:, 0] = np.abs(log.residuals(problem.model)[samples] - problem.biases[candidates])
    is_floor = samples < 0
    fresh[is_floor] = np.outer(problem.least_disturbance[candidates[is_floor]], [1.0, 0.0, 0.0])
    on_input = 1e-9 * np.nanmax(np.abs(log.inputs), initial=0.0)
    return _close(cuts[:, :3], fresh, 1e-6, np.array([_rounding(run), _rounding(run), on_input]))


def _problem(run: Stored, asked: Mapping[str, Any], assessment: Assessment | None) -> list[str]:
    problem, judgement, _ = run
    settings = Settings.of(asked)
    try:
        if assessment is None:
            model = problem.model if asked["model"] else PAPER_MODEL
            posed = settings.for_simulation(model, asked["bias"], asked["disturbance_bound"])
        else:
            # The option and the model's uncertainty came together, so older runs have neither.
            known = assessment.uncertainty if "cancel_radius" in asked else None
            posed = settings.for_log(problem.model, judgement.log, least_gains(asked), known)
    except InputError as error:
        return [str(error)]
    rounding = _rounding(run)
    width = rounding + _REFITTED * float(np.ptp(posed.disturbance_range or (0.0,)))
    negligible_gains = 1e-7 / np.array([problem.loop.to_output, problem.loop.to_input])
    exact = ("memory", "loop_gain_limit", "printed_index", "cancel_radius")
    return _failing(
        {
            "model": _holds(problem.model.to_dataset(), posed.model),
            "biases": _close(problem.biases, posed.biases, 0.0, rounding),
            "reference_bound": _close(problem.reference_bound, posed.reference_bound),
            "dead_zone": _close(problem.dead_zone, posed.dead_zone, 1e-6),
            "least_gains": _close(problem.least_gains, posed.least_gains, _REFITTED, negligible_gains),
            "steady_gains": _close(
                problem.steady_gains or (0, 0), posed.steady_gains or (0, 0), _REFITTED, negligible_gains
            ),
            "disturbance_range": _close(
                problem.disturbance_range or (), posed.disturbance_range or (), 0.0, width
            ),
            **{name: getattr(problem, name) == getattr(posed, name) for name in exact},
        }
    )


def _signals(tree: xr.DataTree, run: Stored, asked: Mapping[str, Any]) -> list[str]:
    simulated = run.scenario is not None
    fitted = "fit" in tree.children
    conditions = {
        "log": simulated == (not asked["log"]) == run.judgement.log.at_rest,
        "model": fitted == bool(asked["log"] and not asked["model"]),
    }
    if not simulated:
        same_row = tree["record"].attrs["same_row"]
        detected = fitted and not asked["input_timing"]
        expected = (
            tree["fit"].dataset["same_row"].values[0] if detected else asked["input_timing"] == "same-row"
        )
        conditions["input_timing"] = same_row == expected
        source = tree["record"].attrs["source"]
        columns = {"input": source["input"], "output": source["output"], "time": source["time"] or "none"}
        for role, column in columns.items():
            conditions[f"{role}_column"] = names_column(asked[f"{role}_column"], column)
    return _failing(conditions)


def _scenario(stored: xr.Dataset, problem: Problem, plant: Model, asked: Mapping[str, Any]) -> Check:
    drive = (asked[name] for name in ("disturbance", "frequency", "steps", "seed"))
    plant = plant if asked["plant"] else problem.model
    drawn = sine_scenario(problem, plant, asked["bias"], true_gains(asked), *drive)
    return check_same("the simulation is the one that the options ask", stored, drawn.to_dataset())


def _fit(tree: xr.DataTree, run: Stored, asked: Mapping[str, Any]) -> list[str]:
    fit = tree["fit"].to_dataset()
    model = run.problem.model
    orders = Orders(*(asked[name] for name in Orders._fields))
    noise = stored_noise(fit)
    largest = (len(model.a) - 1, len(model.b) - model.delay)
    table = [Candidate(*row) for row in zip(*(fit[name].values for name in Candidate._fields), strict=True)]
    return _failing(
        {
            "a, b or the offsets": _holds(fit, model),
            "noise": noise.ar[0] == noise.ma[0] == 1 and noise.invertible,
            "output_order": orders.output_order in (None, largest[0]),
            "input_order": orders.input_order in (None, largest[1]),
            "delay": orders.delay in (None, model.delay),
            "structures": _structures_match(table, _as_recorded(tree, run), orders, asked["input_timing"]),
        }
    )


def _as_recorded(tree: xr.DataTree, run: Stored) -> Log | None:
    """The log before it was realigned; None if that lost its first input for good."""
    log = run.judgement.log
    attributes = tree["record"].attrs
    if not attributes["same_row"]:
        return log
    if "first_input" not in attributes:
        return None
    return Log(np.array([attributes["first_input"], *log.inputs[:-1]], float), log.outputs)


def _structure(fit: Candidate) -> tuple[int, int, int, bool]:
    return fit.output_order, fit.input_order, fit.delay, fit.same_row


def _figures(fit: Candidate) -> tuple[float, float, float]:
    return fit.score, fit.spread, fit.largest_zero


def _structures_match(table: list[Candidate], log: Log | None, orders: Orders, timing: str | None) -> bool:
    """Whether a new search of the log gives the stored table of fits, with the same one first."""
    if log is None:
        return True
    spread = float(np.nanstd(log.outputs))

    def agrees(row: Candidate, fresh: Candidate | None) -> bool:
        if fresh is None:
            return False
        if max(row.spread, fresh.spread) < 1e-7 * spread:  # The figures of an exact fit are rounding errors.
            return True
        return _close(_figures(row), _figures(fresh), _REFITTED, np.array([1e-3, 0.0, 1e-6]))

    for same_row in [timing == "same-row"] if timing else [None, False]:
        try:
            found = structures(log, *orders, same_row)
        except InputError:
            continue
        by_orders = {_structure(candidate): candidate for candidate in found}
        is_best = agrees(table[0], found[0])
        if is_best and all(agrees(row, by_orders.get(_structure(row))) for row in table):
            return True
    return False
