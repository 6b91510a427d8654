"""Counts from the next interval to weeks ahead, with intervals that held-out days have tested.

Takes:  a table of counts (`--series`), trip records (`--trips` or `--month`) or call logs (`--calls`).
Runs:   read_counts; or tally_file, merge_demand, merge_od and merge_quality; or read_call_logs and
        count_arrivals. Then list_holidays or read_holidays, gather_history, forecast_total, forecast_series,
        date_forecast, total_days, backtest_forecast.
Stores: forecast, forecast_days, history, forecast_backtest; from trips, quality.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import validate
from driftline.examples.forecast import example
from driftline.flows.steps.calls import CallLogParameters, CallLogs
from driftline.flows.steps.forecast import ForecastParameters, forecast_counts, ingest_holidays
from driftline.flows.steps.options import Interval, Timezone, history_weeks, refuse_unused
from driftline.flows.steps.series import SeriesParameters, ingest_series, refuse_other_interval
from driftline.flows.steps.trips import TripParameters, ingest_trips
from driftline.methods.forecast.calendar import WEEK
from driftline.report import forecast as report
from driftline.storage.pieces import Piece
from driftline.storage.variables import forecast as variables
from driftline.storage.variables import ingest_trips as trips_variables
from driftline.tasks import forecast as tasks
from driftline.tasks._retention import Retention
from driftline.tasks.calls import count_arrivals
from driftline.tasks.forecasting import horizon_of

Reader = SeriesParameters | TripParameters | CallLogParameters
_READERS: dict[type[Reader], str] = {
    SeriesParameters: "--series",
    TripParameters: "--trips",
    CallLogParameters: "--calls",
}
MOST_TASKS = 16
"""The series are forecast in up to so many tasks."""


class CountForecastParameters(ForecastParameters, SeriesParameters, TripParameters, CallLogParameters):
    main_options = ("series", "trips", "calls", "horizon", "level", "holidays")

    calls: CallLogs = Field([], description="Call logs or interval reports. Or run:ID, a run that read them.")
    level: float = Field(0.9, ge=0.5, le=0.999, description="Share of counts that the intervals should hold.")
    by: Literal["company", "zone", "total"] | None = Field(
        None, description="How to split --trips. By default by company if they name several, else by zone."
    )
    continue_from: str | None = Field(
        None, description="An earlier run, or 'latest', that these files continue."
    )
    history_weeks: int | None = history_weeks()
    # Each kind of file has its own defaults for these.
    interval: Interval | None = Field(  # type: ignore[assignment]
        None, description="Length of an interval, such as 1h. By default 5min for trips, 30min for calls."
    )
    timezone: Timezone | None = Field(  # type: ignore[assignment]
        None, description="Time zone of the files' clock. By default America/New_York for trips."
    )
    time_column: str | None = Field(None, description="Column of times in --series or --calls.")

    @field_validator("interval", mode="before")
    @classmethod
    def _in_minutes(cls, given: Any) -> Any:
        """Switch off the inherited rule, which is for calls only. `reader` applies it to those."""
        return given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.series) + self.has_trips + bool(self.calls) != 1:
            raise ValueError("give the counts as one of --series, --trips (or --month) and --calls")
        used = {"interval", *type(self.reader).model_fields}
        for model, option in _READERS.items():
            refuse_unused(self, sorted(model.model_fields.keys() - used), f"applies to {option}")
        if not self.has_trips:
            refuse_unused(self, ["by"], "applies to --trips")
        return self

    @property
    def reader(self) -> Reader:
        """The options of the kind of file that was given."""
        model: type[Reader] = TripParameters
        if self.series:
            model = SeriesParameters
        elif self.calls:
            model = CallLogParameters
        given = self.model_dump(include=self.model_fields_set & model.model_fields.keys(), exclude_none=True)
        return validate(model, given)  # type: ignore[return-value]

    def settled_by(self, option: str, run_id: str, earlier: Mapping[str, Any]) -> dict[str, Any]:
        return self.reader.settled_by(option, run_id, earlier)


def recipe(run: Run, p: CountForecastParameters) -> Groups:
    earlier = run.earlier(p.continue_from, "history") if p.continue_from else None
    counts, groups = _read(run, p, earlier)
    holidays = ingest_holidays(run, p)
    # The horizon is tested on the last third of the history.
    retention = Retention(p.history_weeks, needed_weeks=math.ceil(3 * (p.horizon_seconds or 0) / WEEK))
    history = run.call(tasks.gather_history, counts, earlier, p.by, holidays, retention)

    past = history.open()
    total = forecast_counts(run, history, horizon_of(p.horizon, past), holidays)
    series = past.sizes["series"]
    size = math.ceil(series / MOST_TASKS)
    starts = range(0, series, size) if series > 1 else ()
    parts = run.map(tasks.forecast_series, [(history, total, k, k + size, p.level) for k in starts])
    outlook = run.call(tasks.date_forecast, history, total, parts, holidays, p.level)
    days = run.call(tasks.total_days, total, p.level)
    return {
        "forecast": outlook,
        **({"forecast_days": days} if days.open().data_vars else {}),
        "history": history,
        "forecast_backtest": run.call(tasks.backtest_forecast, history, total, parts, p.level),
        **groups,
    }


def _read(run: Run, p: CountForecastParameters, earlier: Piece | None) -> tuple[Piece, dict[str, Piece]]:
    """The counts by interval, and the groups of the reader that the run keeps."""
    reader = p.reader
    if isinstance(reader, TripParameters):
        trips = ingest_trips(run, reader)
        return trips["demand"], {"quality": trips["quality"]}
    if isinstance(reader, CallLogParameters):
        return run.call(count_arrivals, reader.read(run, reader.calls), 60 * reader.interval), {}
    series = ingest_series(run, reader, earlier.open().attrs["interval_seconds"] if earlier else None)
    refuse_other_interval(series, p.interval)
    return series, {}


FLOW = Flow(
    name="forecast",
    parameters=CountForecastParameters,
    recipe=recipe,
    groups=(*variables.GROUPS, trips_variables.QUALITY),
    verify=tasks.verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
