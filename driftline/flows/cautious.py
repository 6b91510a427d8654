"""Guaranteed bounds from noisy measurements, the best safe setting, and where to measure next.

Takes:  a table of trials (`--table`, `--target`), a basis and a bound on the noise.
Runs:   load_measurements, first_round or next_round, assess_setting, propose_points, profile_bounds; with
        `--at`, bounds_at.
Stores: state, result, next, profile; with `--at`, bounds.
"""

from dataclasses import fields
from typing import Literal, Self

from pydantic import Field, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import File, Names, Numbers, TableParameters
from driftline.examples.cautious import example
from driftline.methods.cautious.noise import NoiseRule
from driftline.report import cautious as report
from driftline.storage.pieces import Piece
from driftline.storage.variables.cautious import GROUPS
from driftline.tasks import cautious as tasks
from driftline.tasks._cautious_setup import Setup, stated_rule
from driftline.tasks.cautious import load_measurements, load_noise_matrix, verify
from driftline.tasks.safe_region import load_scenarios


class CautiousParameters(TableParameters):
    main_options = ("target", "inputs", "noise_rms", "noise_sd", "maximise", "continue_from")

    table: File = Field(description="Measurements: columns of inputs and a target, or a NIST StRD file.")
    target: str | None = Field(None, description="Column that was measured. Needed in the first round.")
    inputs: Names | None = Field(None, description="Columns that were varied. By default all the others.")
    continue_from: str | None = Field(
        None, description="An earlier run, or 'latest', that this table continues."
    )
    basis: Literal["linear", "polynomial", "radial"] | None = Field(
        None,
        description="Kind of basis. By default the lowest degree that the data do not refute, or the model "
        "that a NIST file states.",
    )
    degree: int | None = Field(None, ge=1, le=20, description="Degree of a polynomial basis; 2 if not given.")
    centers: int | None = Field(None, ge=1, le=149, description="Number of bells of a radial basis.")
    width: float | None = Field(None, ge=1e-6, le=100, description="Bells' width, as a share of the range.")
    intercept: bool | None = Field(None, description="Whether the basis has a constant; it has by default.")
    terms: Names | None = Field(None, description="Your own basis, such as '1,x,log(y),x^2+y^2'.")
    nonnegative: Names | None = Field(None, description="Terms whose true coefficient is known to be >= 0.")
    nonpositive: Names | None = Field(None, description="Terms whose true coefficient is known to be <= 0.")
    noise_rms: float | None = Field(
        None, ge=0, le=1e100, description="Bound on the errors' root mean square; one on each error will do."
    )
    noise_energy: float | None = Field(None, ge=0, description="Bound on a round's sum of squared errors.")
    noise_sd: float | None = Field(
        None,
        ge=0,
        le=1e100,
        description="Standard deviation of Gaussian errors. Estimated if no noise option is given.",
    )
    noise_matrix: File | None = Field(None, description="Matrix P of a general bound [1 w] P [1 w]' >= 0.")
    confidence: float = Field(
        Setup.confidence,
        gt=0,
        lt=1,
        description="Probability that the bounds of all rounds hold, for Gaussian errors.",
    )
    maximise: bool = Field(False, description="Seek the highest guaranteed value instead of the lowest.")
    weight: float = Field(
        0.0, ge=0, le=1e6, description="Price of uncertainty, added to the guaranteed value."
    )
    lower: Numbers | None = Field(
        None, description="Lower limits of the inputs. By default the least measured."
    )
    upper: Numbers | None = Field(
        None, description="Upper limits of the inputs. By default the most measured."
    )
    constraints: File | None = Field(None, description="Linear constraints: a column an input, and a bound.")
    step: Numbers | None = Field(
        None, description="Reach of the next points; a quarter of each range at first."
    )
    local: bool = Field(False, description="Move the setting only within the last points' reach each round.")
    start: Numbers | None = Field(None, description="Setting to start from; with --local, to stay near.")
    at: File | None = Field(None, description="Table of points at which to give the bounds too.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.target or self.continue_from):
            raise ValueError("--target is required; name the column that was measured")
        noises = (self.noise_rms, self.noise_energy, self.noise_sd, self.noise_matrix)
        if sum(option is not None for option in noises) > 1:
            raise ValueError("give only one of --noise-rms, --noise-energy, --noise-sd and --noise-matrix")
        implied = {"polynomial": self.degree, "radial": self.centers or self.width, "own": self.terms}
        kinds = {kind for kind, given in implied.items() if given}
        if self.basis:
            kinds.add(self.basis)
        if len(kinds) > 1 or (self.terms and self.intercept is not None):
            raise ValueError(
                "the options describe different bases; give --degree for a polynomial one, "
                "--centers and --width for a radial one, or --terms alone"
            )
        return self


def _read_table(run: Run, p: CautiousParameters, earlier: Piece | None) -> Piece:
    if earlier is None:
        return run.call(load_measurements, run.file(p.table), p.read_options, p.target, p.inputs)
    before = earlier.open()
    fixed = {"target", "inputs", "constraints", *(field.name for field in fields(Setup))}
    tasks.require_same_setup(before, p.model_dump(include=fixed, exclude_defaults=True))
    inputs = list(map(str, before["input"].values))
    return run.call(load_measurements, run.file(p.table), p.read_options, before.attrs["target"], inputs)


def recipe(run: Run, p: CautiousParameters) -> Groups:
    earlier = run.earlier(p.continue_from, "state") if p.continue_from else None
    table = _read_table(run, p, earlier)
    inputs = list(map(str, table.open()["input"].values))
    matrix = constraints = points = None
    if p.noise_matrix:
        matrix = run.call(load_noise_matrix, run.file(p.noise_matrix), p.read_options)
    if p.constraints:
        constraints = run.call(load_scenarios, run.file(p.constraints), p.read_options, inputs, None, None)
    if p.at:
        points = run.call(load_measurements, run.file(p.at), p.read_options, None, inputs)

    if earlier:
        rule = stated_rule(p.model_dump(), earlier.open().attrs["setup"]["confidence"])
        state = run.call(tasks.next_round, earlier, table, rule, matrix, p.step)
    else:
        setup = Setup(**{field.name: getattr(p, field.name) for field in fields(Setup)})
        rule = stated_rule(p.model_dump(), p.confidence)
        if not (rule or matrix):
            rule = NoiseRule("estimated", confidence=p.confidence)
        state = run.call(tasks.first_round, table, setup, rule, matrix, constraints, p.step)
    groups = {
        "state": state,
        "result": run.call(tasks.assess_setting, state),
        "next": run.call(tasks.propose_points, state),
        "profile": run.call(tasks.profile_bounds, state),
    }
    if points:
        groups["bounds"] = run.call(tasks.bounds_at, state, points)
    return groups


FLOW = Flow(
    name="cautious",
    parameters=CautiousParameters,
    recipe=recipe,
    groups=GROUPS,
    verify=verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
