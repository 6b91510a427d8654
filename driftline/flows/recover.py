"""A signal, or a series' daily profile, recovered despite outliers, with a bound on its error.

Takes:  a problem file (`--problem`) with observations, or a table of counts (`--series`).
Runs:   read_problem, read_observations, design_detectors, design_contrast, recover_signals; for a series,
        read_counts, arrange_by_day, recover_profiles.
Stores: problem, design, recovery; for a series, profile.
"""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import File
from driftline.errors import InputError
from driftline.examples.recover import example
from driftline.flows.steps.options import Timezone, reading_options, refuse_unused, seed_of
from driftline.flows.steps.series import Series, SeriesParameters, ingest_series
from driftline.ingest.problems import locate, read_problem_file
from driftline.ingest.sources import Source
from driftline.methods.recovery import Settings
from driftline.methods.recovery.contrast import Estimate
from driftline.methods.recovery.readings import Grouping
from driftline.report import recover as report
from driftline.storage.pieces import Concat, Piece
from driftline.storage.variables import recover as variables
from driftline.tasks.recover import (
    arrange_by_day,
    design_contrast,
    design_detectors,
    read_observations,
    read_problem,
    recover_profiles,
    recover_signals,
    verify,
)

BATCH = 64
"""Subproblems, or observations, in one task."""

_FOR_PROBLEM = ("observations", "estimate", "kappa", "seed")
_FOR_SERIES = (
    "days",
    "start",
    "end",
    "noise_sd",
    "outliers",
    "curvature",
    *reading_options(SeriesParameters),
)


def _day(given: Any) -> date:
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise ValueError("write a day as 2024-03-31") from None


Day = Annotated[date, BeforeValidator(_day)]


class RecoverParameters(SeriesParameters):
    main_options = ("series", "problem", "observations", "epsilon", "days")

    problem: File | None = Field(None, description="TOML or YAML file that names the matrices and the sets.")
    observations: File | None = Field(
        None,
        description="One observation a row, in place of those the problem file names. The design is reused.",
    )
    series: Series = Field(
        [], description="Tables of time and counts, to recover the daily profile of their sum."
    )
    epsilon: float = Field(0.05, ge=1e-12, lt=1, description="Probability that the bound fails.")
    estimate: Estimate = Field(
        "HIG", description="Contrast against outliers: HG designed, IG each reading alone, HIG both."
    )
    kappa: float | None = Field(
        None,
        gt=0,
        lt=0.5,
        description="Design H as the paper does, with this kappa. By default H is optimal.",
    )
    seed: int = seed_of("the randomised decomposition")
    days: Grouping = Field(
        "auto", description="Which days share a profile: all together, weekend apart, or each weekday apart."
    )
    start: Day | None = Field(None, description="First day of the series to use, as YYYY-MM-DD.")
    end: Day | None = Field(None, description="Last day of the series to use.")
    noise_sd: float | None = Field(
        None,
        gt=0,
        description="Standard deviation of a clean count. By default estimated for each time of day.",
    )
    outliers: int | None = Field(
        None,
        ge=1,
        le=1000,
        description="Most corrupted days at one time of day. By default the most that are flagged.",
    )
    curvature: float | None = Field(
        None,
        gt=0,
        description="Largest second difference of the profile. By default the least the counts demand.",
    )
    timezone: Timezone | None = Field(
        None, description="Time zone of the files' clock. Clock changes are then left out."
    )

    @model_validator(mode="after")
    def _one_input(self) -> Self:
        if (self.problem is None) == (not self.series):
            raise ValueError(
                "give either --problem, a file that names the matrices, or --series, a table of counts"
            )
        if self.series:
            refuse_unused(self, _FOR_PROBLEM, "applies to --problem only")
        else:
            refuse_unused(self, _FOR_SERIES, "applies to --series only")
        return self


def recipe(run: Run, p: RecoverParameters) -> Groups:
    if p.problem is None:
        days = run.call(arrange_by_day, ingest_series(run, p), (p.start, p.end))
        profile = run.call(recover_profiles, days, p.days, p.noise_sd, p.outliers, p.curvature, p.epsilon)
        return {"profile": profile}

    source = run.file(p.problem)
    stated = read_problem_file(source.path, p.read_options)
    model = stated.model_copy(update={"observations": None})
    files = _named_files(run, source, model.references())
    problem = run.call(read_problem, source.name, model, files, p.read_options, p.epsilon)

    # Observations are read before the design, so that a fault in them shows at once.
    value = p.observations or stated.observations
    if value is None:
        return {"problem": problem, "design": _design(run, p, problem)}
    name = source.name
    files = {}
    if isinstance(value, str):
        files = {value: run.file(value)} if p.observations else _named_files(run, source, [value])
        name = files[value].name
    observed = run.call(read_observations, name, problem, value, files, p.read_options)
    design = _design(run, p, problem)
    batches = [(problem, design, observed, rows) for rows in _batches(observed.open().sizes["observation"])]
    return {
        "problem": problem,
        "design": design,
        "recovery": Concat("observation", run.map(recover_signals, batches)),
    }


def _design(run: Run, p: RecoverParameters, problem: Piece) -> Piece:
    stored = problem.open()
    families: list[str] = []
    if "outliers" in stored:  # Only a sparse nuisance has detectors, and the family G needs none.
        families = ["given"] if "given_contrast" in stored else list(p.estimate.removesuffix("G"))
    jobs = [
        (problem, family, p.kappa if family == "H" else None, entries)
        for family in families
        for entries in _batches(stored.sizes["source"])
    ]
    parts: dict[str, list[Piece]] = {family: [] for family in families}
    for (_, family, _, _), piece in zip(jobs, run.map(design_detectors, jobs), strict=True):
        parts[family].append(piece)
    return run.call(design_contrast, problem, Settings(p.estimate, p.kappa, seed=p.seed), parts)


def _named_files(run: Run, problem: Source, references: Iterable[str]) -> dict[str, Source]:
    try:
        return {reference: run.file(locate(problem, reference)) for reference in references}
    except InputError as error:
        raise InputError(f"{problem.name}: {error}") from None


def _batches(count: int) -> list[range]:
    return [range(first, min(first + BATCH, count)) for first in range(0, count, BATCH)]


FLOW = Flow(
    name="recover",
    parameters=RecoverParameters,
    recipe=recipe,
    groups=variables.GROUPS,
    verify=verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
