"""The page of a tracking analysis."""

import json
from functools import partial

import numpy as np
import xarray as xr

from driftline.methods._text import counted, nearest, rounded_down, rounded_up
from driftline.methods.robust_tracking import Judgement, Model, Problem, Scenario
from driftline.methods.robust_tracking.assessment import Assessment, omitted_uncertainty
from driftline.methods.robust_tracking.certificate import (
    instability,
    late_error,
    phase_warning,
    promised_index,
    tracking_error,
)
from driftline.methods.robust_tracking.stored import Stored, assessed, stored, stored_noise
from driftline.methods.robust_tracking.trials import HeldOut
from driftline.report import _track_plant_plots as plots
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

_GAINS = ("disturbance_bound", "output_gain", "input_gain")
_FIGURES = ("bound", "steady_bound", "bias", *_GAINS, "input_bound")
_LONGEST_LABEL = 24
"""The characters of a column's name that fit beside an axis."""


def metrics(tree: xr.DataTree) -> Metrics:
    run = stored(tree)
    problem, judgement, scenario = run
    figures: Metrics = {name: float(tree["record"][name]) for name in _FIGURES}
    figures |= {
        "index": float(judgement.history[-1]),
        "minimum_phase": problem.minimum_phase,
        "robustly_stable": not instability(*run),
        "delay": problem.model.delay,
        "samples": len(judgement.log),
        "cancel_radius": problem.cancel_radius,
    }
    if assessment := assessed(tree, run):
        figures |= {"nominal_bound": _nominal_bound(run), "failed_tests": len(assessment.failures)}
    if scenario:
        error = tracking_error(judgement, scenario)
        figures |= {"peak_error": float(np.abs(error).max()), "late_error": late_error(judgement, scenario)}
    return figures


def _nominal_bound(run: Stored) -> float:
    """The bound if the model were exact, and no disturbance went beyond those of the log."""
    problem, judgement, _ = run
    residuals = judgement.log.residuals(problem.model)
    half_range = (np.nanmax(residuals) - np.nanmin(residuals)) / 2
    return float(problem.loop.index(0.0, (half_range, 0.0, 0.0), problem.reference_bound))


def page(tree: xr.DataTree) -> Page:
    run = stored(tree)
    problem, judgement, scenario = run
    assessment = assessed(tree, run)
    failed = assessment.shortfall if assessment else ""
    found = {name: float(tree["record"][name]) for name in _FIGURES}
    stands = bool(np.isfinite(found["bound"])) and not failed  # Whether the bound may be claimed.
    source = tree["record"].attrs.get("source", {"input": "input", "output": "output"})
    warnings = [failed or instability(*run), phase_warning(problem), *_grid_warnings(problem, judgement)]
    if assessment:
        if stands:
            warnings += [omitted_uncertainty(problem, assessment), _gentleness(problem)]
        warnings += _log_warnings(tree, run, found, stands)
        sections = _log_sections(tree, run, assessment, found, stands)
    else:
        sections = _simulation_sections(tree, run, found)
    return Page(
        title="Tracking in a simulated loop" if scenario else f"Tracking, judged by {source['name']}",
        answer=_answer(run, assessment, found, source["output"]),
        headline=_headline(problem, found, stands),
        warnings=[warning for warning in warnings if warning],
        sections=sections,
    )


def _log_sections(
    tree: xr.DataTree, run: Stored, assessment: Assessment, found: dict[str, float], stands: bool
) -> list[Section]:
    source = tree["record"].attrs["source"]
    input_name = source["input"][:_LONGEST_LABEL]
    output_name = source["output"][:_LONGEST_LABEL]
    unit = f"units of {output_name}"
    evidence: list[Block] = [_tests_table(assessment), _residuals_plot(run, assessment.held_out, unit)]
    if stands:
        evidence.append(_make_up(run, assessment, found))
    return [
        Section("The model against the log", evidence),
        Section("The estimate", [_estimates_plot(run, unit)]),
        Section("Model and controller", _model_blocks(tree, run.problem)),
        Section("Input quality", [_signals_plot(run, input_name, output_name), _quality(tree, run)]),
    ]


def _simulation_sections(tree: xr.DataTree, run: Stored, found: dict[str, float]) -> list[Section]:
    problem, judgement, scenario = run
    assert scenario is not None
    unit = "output units"
    error = Plot("The tracking error.", partial(plots.draw_error, judgement, scenario, found["bound"]))
    return [
        Section("The closed loop", [error, _simulation_table(run, scenario, found)]),
        Section("The estimate", [_residuals_plot(run, None, unit), _estimates_plot(run, unit)]),
        Section("Model and controller", _model_blocks(tree, problem)),
        Section("Signals", [_signals_plot(run, "input", "output")]),
    ]


def _residuals_plot(run: Stored, held_out: HeldOut | None, unit: str) -> Plot:
    draw = partial(plots.draw_residuals, run.problem, run.judgement, held_out, unit)
    return Plot("The disturbance, sample by sample.", draw)


def _estimates_plot(run: Stored, unit: str) -> Plot:
    draw = partial(plots.draw_estimates, run.problem, run.judgement, unit)
    return Plot("The index of each bias, and how the least of them rose, if any sample raised it.", draw)


def _signals_plot(run: Stored, input_name: str, output_name: str) -> Plot:
    return Plot("The signals.", partial(plots.draw_signals, run.judgement, input_name, output_name))


def _within(bound: float) -> str:
    return f"±{rounded_up(bound, 4)}"


def _headline(problem: Problem, found: dict[str, float], stands: bool) -> list[tuple[str, str]]:
    delay = ("Delay", counted(problem.model.delay, "sample"))
    if not stands:
        return [("Tracking bound", "none"), delay]
    return [
        ("Tracking bound", _within(found["bound"])),
        ("At a set point", _within(found["steady_bound"])),
        ("Bias and disturbance", f"{found['bias']:.3g} ±{rounded_up(found['disturbance_bound'], 3)}"),
        (
            "Output, input gain",
            f"{rounded_up(found['output_gain'], 2)}, {rounded_up(found['input_gain'], 2)}",
        ),
        delay,
    ]


def _answer(run: Stored, assessment: Assessment | None, found: dict[str, float], output: str) -> str:
    problem, judgement, scenario = run
    if assessment and assessment.failures:
        failure = assessment.failures[0]
        return f"Do not rely on this model's controller: {failure.cause}. {failure.remedy}"
    if not np.isfinite(found["bound"]):
        return "No tracking bound can be given, because the known perturbations are too large for this model."
    centre = nearest(problem.model.output_offset, problem.reference_bound, 4)
    reach = f"within ±{rounded_down(problem.reference_bound, 4)} of {centre}"
    opening = f"As far as {'the simulated disturbance' if scenario else 'the log'} shows"
    if assessment and not assessment.uncertainty.fitted:
        opening = "If the given model is right"
    if assessment and omitted_uncertainty(problem, assessment):
        opening = "If the model is exact"
    subject = "the output" if scenario else output
    steady = _within(found["steady_bound"])
    moving = _within(found["bound"])
    if steady == moving:
        answer = f"{opening}, the model's controller keeps {subject} within {moving} of any reference {reach}"
        answer += ", once it has settled."
    else:
        answer = (
            f"{opening}, the model's controller holds {subject} to {steady} at any set point {reach}, once "
            "it has settled. "
        )
        if found["bound"] < problem.reference_bound:
            answer += f"It follows a reference that moves in that range, however fast, to {moving}."
        else:
            answer += f"Move the set point slowly: for a quick reference the bound is only {moving}."
    if scenario:
        answer += f" In the last fifth of the run the error reached {late_error(judgement, scenario):.4g}."
    return answer


def _tests_table(assessment: Assessment) -> Table:
    rows = [(finding.test, finding.passed, finding.found) for finding in assessment.findings]
    return Table("A bound is claimed only if the model passes every test.", ("test", "passed", "found"), rows)


def _make_up(run: Stored, assessment: Assessment, found: dict[str, float]) -> Text:
    """Explain how much of the bound comes from the disturbance, and how much from the model's uncertainty."""
    text = (
        "If the model were exact and the log held the worst disturbance, the bound would be "
        f"{_within(_nominal_bound(run))}. "
    )
    if assessment.uncertainty.fitted and run.problem.disturbance_range:
        text += (
            f"The fit's uncertainty and a margin for unseen disturbances raise it to "
            f"{_within(found['bound'])}. "
            "A longer log, larger moves of the input or a smaller --reference-bound narrow the difference. "
        )
    else:
        text += "Gains of 0 mean that the log does not show an error in the model, not that there is none. "
    return Text(
        f"{text}To allow for a plant that changes, give --output-gain and --input-gain. One bad measurement "
        "can set the bound, so look at the samples nearest to the dashed lines."
    )


def _gentleness(problem: Problem) -> str:
    """The warning for a controller that leaves stable zeros uncancelled; empty for any other."""
    if problem.loop.minimum_phase or not problem.minimum_phase:
        return ""
    return (
        f"The controller leaves the model's zeros of modulus {problem.cancel_radius:g} or more uncancelled, "
        "to bear errors in the model, so it lags a quick reference. Use the one that the report prints: "
        "the bound does not cover one that cancels them."
    )


def _grid_warnings(problem: Problem, judgement: Judgement) -> list[str]:
    biases = problem.biases
    if len(biases) > 2 and judgement.estimates.best in (0, len(biases) - 1):
        return [
            "The best bias is at an end of the grid; a wider --bias-min and --bias-max may lower the bound."
        ]
    return []


def _log_warnings(tree: xr.DataTree, run: Stored, found: dict[str, float], stands: bool) -> list[str]:
    problem = run.problem
    log = run.judgement.log
    source = tree["record"].attrs["source"]
    warnings = []
    if source["by_position"]:
        warnings.append(
            f"{source['input']!r} was taken as the input and {source['output']!r} as the output, by their "
            "order. If that is wrong, give --input-column and --output-column."
        )
    if tree["record"].attrs["same_row"] and not tree.attrs["parameters"]["input_timing"]:
        warnings.append(
            "The output responds to the input of its own row, so each input is taken to have acted before "
            "its row was measured. If it was set afterwards, as in a log of a feedback loop, give "
            "--input-timing next-row."
        )
    if "fit" in tree.children and not problem.minimum_phase:
        for output_order, input_order, delay, timing, *_, zero in _structures(tree):
            if zero < 1:
                warnings.append(
                    f"The best minimum-phase fit is --output-order {output_order} --input-order "
                    f"{input_order} --delay {delay} --input-timing {timing}."
                )
                break
    if stands:
        outputs, inputs = (np.nanmax(x) - np.nanmin(x) for x in (log.outputs, log.inputs))
        if found["steady_bound"] >= outputs / 2:
            warnings.append(
                f"The bound is no tighter than the ±{outputs / 2:.4g} that the output covered in the log."
            )
        if found["input_bound"] > inputs:
            warnings.append(
                f"At worst the controller moves {source['input']} by "
                f"±{rounded_up(found['input_bound'], 3)}, where the log covers ±{inputs / 2:.3g}. The log "
                "says nothing about such inputs, and a limited actuator voids the bound. Move the reference "
                "slowly."
            )
    return warnings


def _simulation_table(run: Stored, scenario: Scenario, found: dict[str, float]) -> Table:
    problem = run.problem
    true = scenario.gains_about(problem.model)
    estimated = [found[name] for name in _GAINS]
    promised = promised_index(problem, scenario)
    return Table(
        "The estimates explain this run's disturbance with the least index; they need not approach the true "
        "values. The true gains include the model's difference from the plant.",
        ("", "bias", "disturbance bound", "output gain", "input gain", "loop gain", "index"),
        [
            (
                "True",
                scenario.bias,
                *true,
                rounded_up(float(problem.loop.loop_gain(true)), 4),
                rounded_up(promised, 4) if promised < np.inf else None,
            ),
            (
                "Estimated",
                found["bias"],
                *(rounded_up(gain, 4) for gain in estimated),
                rounded_up(float(problem.loop.loop_gain(estimated)), 4),
                rounded_up(run.judgement.history[-1], 4),
            ),
        ],
    )


def _structures(tree: xr.DataTree) -> list[tuple]:
    fit = tree["fit"].to_dataset()
    orders = [fit[name].values.tolist() for name in ("output_order", "input_order", "delay")]
    timing = np.where(fit["same_row"].values, "same-row", "next-row").tolist()
    behind = fit["score"].values - fit["score"].values[0]
    return list(zip(*orders, timing, behind, fit["spread"].values, fit["largest_zero"].values, strict=True))


def _model_blocks(tree: xr.DataTree, problem: Problem) -> list[Block]:
    model = problem.model
    loop = problem.loop
    on_inputs = np.convolve(loop.F, loop.S)
    options = ["--input-timing same-row"] if tree["record"].attrs.get("same_row") else []
    if problem.cancel_radius < 1:
        options.append(f"--cancel-radius {problem.cancel_radius:g}")
    given_with = f" (with {' '.join(options)})" if options else ""
    blocks: list[Block] = [
        Text(f"As a --model file{given_with}: {_as_json(model)}"),
        Text(
            f"The controller, in deviations from the offsets: [{_listed(on_inputs)}] · (u(t), u(t−1), …) = "
            f"r(t+{loop.preview}) − [{_listed(loop.G)}] · (y(t), y(t−1), …) − {loop.F.sum():.10g} × bias, "
            f"with a bias of {float(tree['record']['bias']):.10g}."
        ),
        Table(
            "The loop is robustly stable while the first norm times the output gain, plus the second times "
            "the input gain, is below 1.",
            ("quantity", "value"),
            [
                ("Norm from the disturbance to the output", rounded_up(loop.to_output, 4)),
                ("Norm from the disturbance to the input", rounded_up(loop.to_input, 4)),
                ("Norm from the reference to the input", rounded_up(loop.reference_to_input, 4)),
                ("Largest pole (below 1 is stable without control)", np.abs(model.poles).max(initial=0.0)),
                ("Largest zero (below 1 is minimum phase)", np.abs(model.zeros).max(initial=0.0)),
            ],
        ),
    ]
    if "fit" in tree.children:
        columns = (
            "output order",
            "input order",
            "delay",
            "input timing",
            "BIC behind",
            "residual rms",
            "largest zero",
        )
        caption = "The model is the first of these least-squares fits."
        if Model.from_dataset(tree["fit"].to_dataset()).delay > tree["fit"].dataset["delay"].values[0]:
            caption += " Its first input lag, which may be chance, is left to the uncertainty gains."
        if (noise := stored_noise(tree["fit"].to_dataset())).size:
            caption = (
                "The best least-squares fits. The model predicts better than they do, with a filter for its "
                f"disturbance v: [{_listed(noise.ar)}] · (v(t), v(t−1), …) = [{_listed(noise.ma)}] · "
                "(w(t), w(t−1), …), where w is white noise."
            )
        blocks.append(Table(caption, columns, _structures(tree)))
    return blocks


def _as_json(model: Model) -> str:
    return json.dumps({name: np.asarray(value).tolist() for name, value in vars(model).items()})


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value + 0.0:.10g}" for value in values)


def _quality(tree: xr.DataTree, run: Stored) -> Table:
    source = tree["record"].attrs["source"]
    judged = int(np.isfinite(run.judgement.log.residuals(run.problem.model)).sum())
    interval = f"{source['interval']:g} {source['interval_unit']}".strip() if source["interval"] else None
    return Table(
        f"What was read from {source['name']}.",
        ("item", "value"),
        [
            ("Input column", source["input"]),
            ("Output column", source["output"]),
            ("Time column", source["time"] or "none: rows are taken as evenly spaced"),
            ("Sampling interval", interval),
            ("Rows read", source["rows"]),
            ("Samples absent, by the time column", source["absent_rows"]),
            ("Empty cells", source["empty_cells"]),
            ("Samples judged", judged),
            (
                "Samples not judged: missing, or too soon after a gap or the start",
                len(run.judgement.log) - judged,
            ),
            *((f"Lines skipped: {reason}", count) for reason, count in source["skipped"].items()),
        ],
    )
