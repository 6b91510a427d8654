"""Iterations of the flow solver, with default settings, on the paper's, real and awkward networks."""

import numpy as np

from benchmarks._flow_problems import checked, real_problems, windows
from benchmarks.harness import DATA, record, timed
from driftline.methods.network_flow import Problem, awkward_instance, paper_instance, perturbed, solve
from driftline.methods.network_flow._recheck import Windows
from driftline.methods.network_flow.certificate import verify_each
from driftline.methods.network_flow.experiments import TABLE_1
from driftline.methods.network_flow.series import Series, Solved

AWKWARD = (("path", 500), ("ring", 300), ("star", 300), ("grid", 400), ("geometric", 200))
MOST_ITERATIONS = {"Anaheim": 400, "ChicagoSketch": 600}
DECADES = ((1, 1), (6, 1), (1, 6), (6, 6))


def iterations(problem: Problem, gap: float = 1e-3) -> int:
    return checked(problem, solve(problem, gap=gap), gap).iterations


def table_1() -> None:
    for nodes, neighbours in TABLE_1:
        counts = [iterations(paper_instance(nodes, neighbours, seed)) for seed in range(5)]
        name = f"n = {nodes}, q = {neighbours}: most iterations on seeds 0 to 4"
        record(
            name, max(counts), at_most=400, detail=f"{counts}; the paper has {TABLE_1[nodes, neighbours][1]}"
        )


def warm_start(name: str, problem: Problem, target: float | None) -> None:
    changed = perturbed(problem, 0.1)
    cold = iterations(changed)
    warm = checked(changed, solve(changed, start=solve(problem).state)).iterations
    name = f"{name}: % of iterations saved by a warm start after a 10% change"
    record(name, 100 * (1 - warm / cold), at_least=target, detail=f"{warm} against {cold}")


def awkward() -> None:
    for shape, nodes in AWKWARD:
        problems = [awkward_instance(shape, nodes, *decades) for decades in DECADES]
        loose, tight = ([iterations(problem, gap) for problem in problems] for gap in (1e-3, 1e-4))
        detail = f"{loose}, and {tight} to 1e-4, for decades of capacity and weight {list(DECADES)}"
        record(f"{shape} of {nodes} nodes: most iterations", max(loose), detail=detail)


def real() -> None:
    for name, problem in real_problems():
        result = checked(problem, solve(problem))
        detail = (
            f"{iterations(problem, 1e-4)} to 1e-4; mean utility {result.utility / problem.total_weight:.5f}"
        )
        limit = MOST_ITERATIONS.get(name)
        record(f"{name}: iterations", result.iterations, at_most=limit, detail=detail)
        if name in ("Anaheim", "ChicagoSketch"):
            warm_start(name, problem, 70)


def check_together(together: Windows, runs: list[Solved]) -> None:
    """Verify all windows at once, as a stored run is verified."""
    names = ("flow", "traffic", "price", "utility", "bound", "gap")
    stored = {name: np.concatenate([getattr(run, name) for run in runs]) for name in names}
    witness = [stored.pop(name) for name in names[:3]]
    for certificate in verify_each(together, *witness, asked_gap=1e-3, stored=stored):
        if certificate.status != "certified":
            raise SystemExit(f"not certified: {certificate}")


def abilene_week() -> None:
    problems = list(windows("sndlib/abilene.xml", "sndlib/abilene_5min_20040301-20040307.tar.gz"))
    network = problems[0].network
    ends = problems[0].destinations
    weights = np.array([problem.weight for problem in problems])

    def together() -> Windows:
        return Windows.of_weights(network, 1.0, ends, weights, capped=False)

    def as_a_series() -> list[Solved]:
        """As the flow `network-flow` solves a chain."""
        series = Series(together(), 1e-3, 100_000)
        runs: list[Solved] = []
        done = 0
        state = None
        while done < len(weights):
            run = series.solve_from(done, state) if state else None
            runs.append(run or Solved.of(solve(problems[done], start=state)))
            done += len(runs[-1].gap)
            state = runs[-1].state
        return runs

    def one_by_one() -> None:
        state = None
        for weight in weights:
            state = solve(Problem(network, weight, destinations=ends), start=state).state

    solving, runs = timed(as_a_series, 3)
    checking, _ = timed(lambda: check_together(together(), runs))
    mean = sum(run.iterations.sum() for run in runs) / len(weights)
    detail = f"{len(weights):,} warm-started windows, {mean:.0f} iterations each; `verify` {checking:.2g} s"
    record("Abilene week: seconds to solve as a series", solving, detail=detail)
    record("Abilene week: seconds with a call of `solve` for each window", timed(one_by_one)[0])


def main() -> None:
    table_1()
    for nodes in (100, 300, 1000):
        warm_start(f"n = {nodes}", paper_instance(nodes), 70)
    awkward()
    if DATA.is_dir():
        real()
        abilene_week()


if __name__ == "__main__":
    main()
