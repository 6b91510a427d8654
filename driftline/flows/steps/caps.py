"""The parameters and the steps of setting fleet caps, for every flow that does."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from driftline.engine.flow import Run
from driftline.engine.parameters import Integers, Names, Numbers
from driftline.flows.steps.forecast import HolidayParameters, ingest_holidays
from driftline.flows.steps.options import history_weeks, seed_of
from driftline.methods.caps.settings import METHODS, Settings
from driftline.storage.pieces import Piece
from driftline.tasks._retention import Retention
from driftline.tasks.fleet_caps import (
    backtest_candidates,
    choose_filters,
    estimate_demand,
    score_caps,
    track_caps,
)
from driftline.tasks.series import MOST_COMPANIES, count_by_company

MOST_PAIRS = 64
_EACH = "One value, or one for each company in alphabetical order."


class CapParameters(HolidayParameters):
    companies: int | None = Field(
        None,
        ge=1,
        le=MOST_COMPANIES,
        description="Split the total among this many generated companies; 1 gives one cap for all. "
        "By default the files' own companies, or five generated ones if they name none.",
    )
    seed: int = seed_of("the generated split")
    vehicles_per_trip: Numbers = Field(
        [1.0], description=f"Vehicles that a pickup needs. At 1, caps are in pickups. {_EACH}"
    )
    congestion: float = Field(
        0.02, ge=0, le=1e6, description="Weight of the term that lowers each cap, by up to one."
    )
    coupling: float | None = Field(
        None, ge=0, le=1, description="Pull of the caps toward each other; 0.5 / companies unless given."
    )
    lower: Numbers = Field([0.0], description=f"Least cap. {_EACH}")
    upper: Numbers = Field([], description=f"Greatest cap; none unless given. {_EACH}")
    methods: Names = Field(list(METHODS), description="The methods that compete.")
    prediction_steps: Integers = Field([1, 5], description="Numbers of prediction steps, P, to try.")
    correction_steps: Integers = Field([1, 5], description="Numbers of correction steps, C, to try.")
    schedule_by: Literal["grid", "sos"] = Field(
        "grid", description="Design the scheduled gain on a grid, or by the slower sum of squares."
    )
    review_weeks: int = Field(
        4, ge=1, le=520, description="Weeks between the reviews that refit the model and choose a filter."
    )
    continue_from: str | None = Field(
        None, description="An earlier run, or 'latest', that these files continue."
    )
    history_weeks: int | None = history_weeks()

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        for name, least, most in (
            ("vehicles_per_trip", 1e-9, 1e9),
            ("lower", 0, 1e12),
            ("upper", 0, 1e12),
            ("prediction_steps", 1, 1000),
            ("correction_steps", 1, 1000),
        ):
            if wrong := [value for value in getattr(self, name) if not least <= value <= most]:
                raise ValueError(f"--{name.replace('_', '-')} is {wrong[0]:g}; give {least:g} to {most:g}")
        if len(set(self.prediction_steps)) * len(set(self.correction_steps)) > MOST_PAIRS:
            raise ValueError(
                f"--prediction-steps and --correction-steps make more than {MOST_PAIRS} pairs; give fewer"
            )
        # Building the cost refuses lists of unequal length before any file is read.
        self.cap_settings.cost(max(1, *map(len, (self.vehicles_per_trip, self.lower, self.upper))))
        return self

    @property
    def cap_settings(self) -> Settings:
        return Settings.from_options(dict(self))


def set_caps(run: Run, p: CapParameters, demand: Piece) -> dict[str, Piece]:
    """The groups of `variables.fleet_caps`, from the demand of `ingest_trips` or from a series.

    An earlier run's reviews and state are taken over only if its counts, settings and forecasts still hold.
    Otherwise the joined history is worked through from its start, as by one long run on the counts kept.
    """
    settings = p.cap_settings
    names = ("counts", "model", "reviews", "caps")
    earlier = {name: run.earlier(p.continue_from, name) for name in names} if p.continue_from else {}
    holidays = ingest_holidays(run, p)
    # Old counts are dropped in whole periods between reviews, so that the reviews keep their dates.
    retention = Retention(p.history_weeks, settings.review_weeks, needed_weeks=2 * settings.review_weeks)
    counts = run.call(count_by_company, demand, earlier.get("counts"), p.companies, p.seed, retention)
    settings.cost(counts.open().sizes["company"])  # Refuses a wrong number of values before work is spread.

    model = run.call(estimate_demand, counts, settings.review_weeks, holidays)
    if earlier and not _still_holds(earlier, counts, model, settings):
        earlier = {}
    since = earlier["counts"].open().sizes["time"] if earlier else 0
    has_a_new_review = model.open()["review"][-1] >= since
    if has_a_new_review:
        rows = [(counts, model, settings, batch, since) for batch in settings.batches()]
        reviews = run.call(choose_filters, counts, run.map(backtest_candidates, rows), earlier.get("reviews"))
    else:
        reviews = earlier["reviews"]
    caps = run.call(track_caps, counts, model, reviews, settings, earlier.get("caps"))
    backtest = run.call(score_caps, counts, model, caps, settings)
    return {"counts": counts, "model": model, "reviews": reviews, "caps": caps, "backtest": backtest}


def _still_holds(earlier: dict[str, Piece], counts: Piece, model: Piece, settings: Settings) -> bool:
    """Whether the earlier run's counts, settings and forecasts are those of this one.

    The forecasts can differ on the same counts: with other holidays, or if another release made them.
    """
    if not counts.open().attrs["unchanged"] or earlier["caps"].open().attrs["settings"] != settings.to_json():
        return False
    before = earlier["model"].open()["forecast"].to_numpy()
    return np.allclose(before, model.open()["forecast"][: len(before)], rtol=1e-9, atol=1e-9)
