"""The page of a worst-case analysis."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.methods._text import outward, rounded_down, rounded_up
from driftline.methods.worst_case import Problem, Rate, WorstCase, on_quadratics
from driftline.methods.worst_case.certificate import looseness, statement
from driftline.methods.worst_case.rate import quadratic_rate
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXIS_LABELS = {
    "distance": "distance to the minimiser / starting distance",
    "value": "(f - f*) / starting distance²",
    "gradient": "gradient's norm / starting distance",
}
_MINOR_AXIS = 0.02
"""An axis on which the run extends less than this share of its longest does not count as used."""


def _load(tree: xr.DataTree) -> tuple[Problem, WorstCase, Rate | None]:
    problem = Problem.from_dataset(tree["method"].to_dataset())
    rate = Rate.from_dataset(tree["rate"].to_dataset()) if "rate" in tree.children else None
    return problem, WorstCase.from_dataset(tree["worst_case"].to_dataset(), problem), rate


def metrics(tree: xr.DataTree) -> Metrics:
    problem, result, rate = _load(tree)
    return {
        "bound": result.bound,
        "rate": rate.rate if rate else None,
        "on_quadratics": float(on_quadratics(problem)[-1]),
        "attained": result.attained,
        "gap": result.gap,
    }


def page(tree: xr.DataTree) -> Page:
    problem, result, rate = _load(tree)
    quadratics = on_quadratics(problem)
    answer = f"{statement(problem, result.bound)}. "
    if result.attained > 1.001 * quadratics[-1]:
        answer += f"Quadratics are not the worst case: they reach only about {quadratics[-1]:.4g}."
    elif result.gap < 1e-3:
        answer += "A quadratic comes within about 0.1% of that."
    headline = [
        ("Proved bound", rounded_up(result.bound)),
        ("Attained by the example", rounded_down(result.attained)),
    ]
    if rate:
        headline.append(("Rate a step", " to ".join(outward(quadratic_rate(problem), rate.rate))))
    if problem.mu:
        headline.append(("Condition number", f"{problem.smoothness / problem.mu:.6g}"))
    return Page(
        title=f"Worst case of {problem.name}",
        answer=answer.strip(),
        headline=headline,
        warnings=_warnings(problem, result),
        sections=[
            Section(
                "The worst run",
                [
                    Plot(
                        "The run that is worst at the last step. Another may be worse at an earlier one.",
                        partial(_draw_run, result, quadratics),
                    )
                ],
            ),
            Section("The function that causes it", _function_blocks(problem, result)),
            Section("In the long run", [_rate_text(problem, rate)]),
            Section("The method", [_method_table(problem)]),
        ],
    )


def _warnings(problem: Problem, result: WorstCase) -> list[str]:
    if problem.criterion != "distance":
        return []
    if result.attained > 1 + 1e-9:
        return ["The method can end further from the minimiser than its starting state."]
    if problem.mu == 0:
        return [
            "With --mu 0 a function can be as flat as it likes, so no method is sure to come closer to the "
            "minimiser. To compare methods, give --criterion value or --criterion gradient."
        ]
    return []


def _function_blocks(problem: Problem, result: WorstCase) -> list[Block]:
    distances = np.linalg.norm(result.trajectory, axis=1, keepdims=True)
    directions = result.trajectory / np.maximum(distances, 1e-300)
    lengths = np.linalg.svd(directions, compute_uv=False)
    used = int((lengths > _MINOR_AXIS * lengths[0]).sum())
    return [
        Text(
            f"The function is stored in closed form, in {result.trajectory.shape[1]} dimensions, of which "
            f"the run makes real use of {used}."
        ),
        Plot(
            "Left: the run on its two main axes. Right: the curvature between the minimiser and each point.",
            partial(_draw_function, problem, result),
        ),
    ]


def _rate_text(problem: Problem, rate: Rate | None) -> Text:
    if rate is not None:
        floor = quadratic_rate(problem)
        proved = (
            f"The distance changes by a factor of at most {outward(floor, rate.rate)[1]} a step, proved with "
            f"a window of {rate.window} past steps."
        )
        return Text(f"{proved} {looseness(floor, rate.rate)}", warning=rate.rate >= 1)
    if problem.mu == 0:
        return Text("With --mu 0 no method gains a fixed factor a step. Sweep --steps to see the bound fall.")
    if problem.criterion != "distance":
        return Text("The asymptotic rate is computed for --criterion distance.")
    return Text("The method changes from step to step, so no asymptotic rate is computed.")


def _method_table(problem: Problem) -> Table:
    def written(matrix: np.ndarray) -> str:
        return "; ".join(" ".join(f"{entry + 0.0:.5g}" for entry in row) for row in np.atleast_2d(matrix))

    rows = [[k, *(written(m[k]) for m in (problem.A, problem.B, problem.C))] for k in range(problem.steps)]
    rows.append([problem.steps, None, None, written(problem.C[-1])])
    return Table(
        "The next state is A x + B ∇f(y), where y = C x. The bound is taken at the last y.",
        ("step", "A", "B", "C"),
        [["every", *rows[0][1:]]] if problem.time_invariant else rows,
    )


def _draw_run(result: WorstCase, quadratics: np.ndarray, figure: "Figure") -> None:
    axes = figure.subplots()
    measured = [result.function.measure(result.criterion, point) for point in result.trajectory]
    axes.semilogy(measured, marker="o", markersize=4, label="on the worst function")
    axes.semilogy(quadratics, linestyle="--", label="on the worst quadratic for each step")
    axes.semilogy(
        len(quadratics) - 1, result.bound, "k_", markersize=16, markeredgewidth=2, label="proved bound"
    )
    axes.set(xlabel="step", ylabel=AXIS_LABELS[result.criterion])
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def _draw_function(problem: Problem, result: WorstCase, figure: "Figure") -> None:
    plane, curvatures = figure.subplots(1, 2)
    y = result.trajectory
    main = np.linalg.svd(y, full_matrices=False)[2][:2]
    path = np.pad(y @ main.T, ((0, 0), (0, 2 - len(main)))).T
    plane.plot(*path, marker="o", markersize=3, linewidth=0.8)
    plane.plot(*path[:, 0], "s", label="first point")
    plane.plot(*path[:, -1], "D", label="last point")
    plane.plot(0, 0, "k+", markersize=10, label="minimiser")
    plane.set(xlabel="first axis (starting distances)", ylabel="second axis (starting distances)")
    plane.set_aspect("equal", adjustable="datalim")
    plane.legend()
    secants = [result.function.gradient(point) @ point / max(point @ point, 1e-300) for point in y[:-1]]
    curvatures.plot(secants, marker="o", markersize=4)
    for limit in (problem.mu, problem.smoothness):
        curvatures.axhline(limit, color="grey", linestyle=":")
    curvatures.set(xlabel="step", ylabel="curvature, ∇f(y)·y / |y|²")
    curvatures.locator_params(axis="x", integer=True)
