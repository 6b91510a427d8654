"""The column of durations, which stands in for a missing drop-off time, and its unit."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from driftline.errors import InputError
from driftline.ingest.clock import HOUR
from driftline.ingest.tables import Table
from driftline.ingest.trips._format import TripFormat
from driftline.ingest.trips._moments import Times, sampled_spans
from driftline.ingest.trips._names import Idea, Name, read_name
from driftline.ingest.trips._sample import Sample
from driftline.ingest.trips._slots import common_step

_SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": float(HOUR)}
_UNIT_OF = {Idea.MILLISECOND: "ms", Idea.SECOND: "s", Idea.MINUTE: "min", Idea.HOUR: "h"}
_USUAL_TRIP = (2 * 60, 90 * 60)
"""The seconds between which the median trip is taken to lie. At most one unit fits so narrow a range."""
_TOLERANCE = 0.1
"""A duration agrees with drop-off less pickup if it is within this share of it, or within their rounding."""
_FEWEST_ROWS = 20
"""In fewer rows, the times may look rounded by chance."""
_COLUMN = "--trip-duration-column"
_UNIT = "--trip-duration-unit"


class Duration(NamedTuple):
    column: str
    unit: str
    preferred: bool = False
    """Whether it is more exact than the times, as when those are rounded to a quarter of an hour."""

    def read(self, table: Table) -> np.ndarray:
        """Seconds; NaN where a cell holds none."""
        return table.durations(self.column, missing="nan") * _SECONDS_IN[self.unit]


def find_duration(
    sample: Sample, format: TripFormat, pickup: Times, dropoff: Times | None
) -> Duration | None:
    if given := format.columns.duration:
        names = [read_name(column) for column in sample.given(given, _COLUMN)]
    else:
        names = [name for name in sample.free if _names_a_duration(sample, name)]
    for name in names:
        values = np.full(len(sample), np.nan)
        with suppress(InputError):
            values = sample.table.durations(name.column, missing="nan")
        unit = format.duration_unit or _stated_unit(sample, name)
        if sample.kind(name.column) not in ("number", "empty"):
            unit = "s"  # Cells such as 0:12:30 and "12m 30s" state their own.
        found = _tested_against_times(sample, name, values, unit, pickup, dropoff)
        if found is None and given:
            raise InputError(
                f"{sample.file}: {name.column!r} holds no durations, does not tell their unit, or is unlike "
                f"drop-off less pickup; give {_UNIT}, or --dropoff-column none to go by the durations alone"
            )
        if found:
            sample.take(name.column, f"duration ({found.unit})")
            return found
    return None


def _names_a_duration(sample: Sample, name: Name) -> bool:
    """`duration`, `trip_time`, `Trip Seconds`; and `ride_length` unless it may be a distance."""
    if name.side or not name.only(Idea.DURATION, Idea.TRIP, Idea.TIME, Idea.TOTAL, *_UNIT_OF):
        return False
    if "length" in name.words and not name.has(*_UNIT_OF):
        return sample.kind(name.column) == "clock"
    plural_unit = bool({"seconds", "minutes", "secs", "mins"} & set(name.words))
    return name.has(Idea.DURATION) or plural_unit or (name.has(Idea.TRIP) and name.has(Idea.TIME))


def _stated_unit(sample: Sample, name: Name) -> str | None:
    below_the_name = read_name(sample.table.unit(name.column))
    return next((unit for idea, unit in _UNIT_OF.items() if idea in name.ideas | below_the_name.ideas), None)


def _tested_against_times(
    sample: Sample, name: Name, values: np.ndarray, unit: str | None, pickup: Times, dropoff: Times | None
) -> Duration | None:
    """The column in the unit that makes it drop-off less pickup, or None if no unit does.

    Without drop-off times there is nothing to test, so it gets its stated unit or a likely one.
    """
    if not (values > 0).any():
        return None
    if dropoff is None:
        return _untested(sample, name, values, unit)
    spans = sampled_spans(sample, pickup, dropoff)
    both = ~np.isnan(spans + values)
    if not both.any():
        return _untested(sample, name, values, unit)
    spans = spans[both]
    step = common_step(pickup.sampled(sample).written[both])
    are_rounded = step > 60
    errors = {u: np.abs(values[both] * _SECONDS_IN[u] - spans) for u in ([unit] if unit else _SECONDS_IN)}
    # Rounding can make most spans 0, and the median error would then favour the smallest unit.
    typical = np.mean if are_rounded else np.median
    best = min(errors, key=lambda u: typical(errors[u]))
    agrees = errors[best] <= np.maximum(max(step, 60), _TOLERANCE * spans)
    if agrees.mean() > 0.5:
        return Duration(name.column, best, preferred=are_rounded and len(spans) >= _FEWEST_ROWS)
    sample.guess(
        f"Durations are drop-off less pickup, and {name.column!r} is not used",
        "the two differ in most rows",
        "--dropoff-column none",
    )
    return None


def _untested(sample: Sample, name: Name, values: np.ndarray, unit: str | None) -> Duration | None:
    if unit:
        return Duration(name.column, unit)
    median = float(np.median(values[values > 0]))
    for likely, seconds in _SECONDS_IN.items():
        if _USUAL_TRIP[0] <= median * seconds <= _USUAL_TRIP[1]:
            evidence = (
                f"only then does the median trip last a usual time, {median * seconds / 60:.0f} minutes"
            )
            sample.guess(f"{name.column!r} is in {likely}", evidence, _UNIT)
            return Duration(name.column, likely)
    sample.guess(f"{name.column!r} is not used", f"its median of {median:g} does not tell its unit", _UNIT)
    return None
