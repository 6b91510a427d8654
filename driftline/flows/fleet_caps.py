"""Caps on each company's pickups or vehicles in the next interval, with an error bound and a backtest.

Takes:  trip records (`--trips` or `--month`) or a table of counts (`--series`).
Runs:   read_counts, or tally_file, merge_demand, merge_od and merge_quality; then list_holidays or
        read_holidays, count_by_company, estimate_demand, backtest_candidates, choose_filters, track_caps,
        score_caps.
Stores: counts, model, reviews, caps, backtest; from trips, quality.
"""

from typing import Self

from pydantic import Field, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.examples.fleet_caps import example
from driftline.flows.steps.caps import CapParameters, set_caps
from driftline.flows.steps.options import Interval, Timezone, reading_options, refuse_unused
from driftline.flows.steps.series import SeriesParameters, ingest_series, refuse_other_interval
from driftline.flows.steps.trips import TRIP_OPTIONS, TripParameters, ingest_trips
from driftline.report import fleet_caps as report
from driftline.storage.variables import fleet_caps as variables
from driftline.storage.variables import ingest_trips as trips_variables
from driftline.tasks.fleet_caps import verify


class FleetCapsParameters(CapParameters, TripParameters, SeriesParameters):
    main_options = ("series", "trips", "vehicles_per_trip", "upper", "holidays", "continue_from")

    # A series brings its own interval and clock, so these two have their defaults for trips only.
    interval: Interval | None = Field(  # type: ignore[assignment]
        None, description="Length of an interval, such as 5min or 1h. By default 5min for trips."
    )
    timezone: Timezone | None = Field(  # type: ignore[assignment]
        None,
        description="Time zone of the files' clock. By default America/New_York for trips, and a series' "
        "times are taken as written.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.series) == self.has_trips:
            raise ValueError("give the demand either as --trips (or --month) or as --series, and not as both")
        if self.series:
            for_trips = (name for name in TRIP_OPTIONS if name not in ("interval", "timezone"))
            refuse_unused(self, for_trips, "applies to --trips only")
        else:
            for_series = (name for name in reading_options(SeriesParameters) if name not in TRIP_OPTIONS)
            refuse_unused(self, for_series, "applies to --series only")
        return self


def recipe(run: Run, p: FleetCapsParameters) -> Groups:
    if p.has_trips:
        given = p.model_dump(include=set(TripParameters.model_fields), exclude_none=True)
        trips = ingest_trips(run, TripParameters(**given))
        return {**set_caps(run, p, trips["demand"]), "quality": trips["quality"]}
    earlier = run.earlier(p.continue_from, "counts") if p.continue_from else None
    series = ingest_series(run, p, earlier.open().attrs["interval_seconds"] if earlier else None)
    refuse_other_interval(series, p.interval)
    return set_caps(run, p, series)


FLOW = Flow(
    name="fleet-caps",
    parameters=FleetCapsParameters,
    recipe=recipe,
    groups=(*variables.GROUPS, trips_variables.QUALITY),
    verify=verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
