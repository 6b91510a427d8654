"""A time that stands in one column or in several, and the span between two such times."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.clock import DAY, END, HOUR, offset_in_name
from driftline.ingest.tables import Table, with_half_days
from driftline.ingest.trips._sample import Sample

_NO_TIME = np.iinfo(np.int64).min


class Moments(NamedTuple):
    written: np.ndarray
    """Clock readings in seconds since 1970. A missing one is the least int64, which is NumPy's NaT."""
    offset: np.ndarray | None
    """UTC offsets in seconds, NaN where none is stated."""

    @property
    def known(self) -> np.ndarray:
        return (self.written > 0) & (self.written < END)


@dataclass(frozen=True)
class Times:
    """A time that stands in one column, or in a date and a time of day."""

    date: str
    clock: str | None = None
    hours: bool = False
    """Whether `clock` is a number of hours."""
    minutes: str | None = None
    utc: bool = False
    """Whether the name says UTC, or an offset from it."""
    year_and_month: tuple[str, ...] = ()
    """If there are such columns, `date` is the day of the month."""
    half_day: str | None = None
    """A column of AM and PM."""

    @property
    def columns(self) -> list[str]:
        return list(filter(None, (*self.year_and_month, self.date, self.clock, self.minutes, self.half_day)))

    @property
    def shown(self) -> str:
        return " with ".join(map(repr, self.columns))

    def read(self, table: Table) -> Moments:
        if self.year_and_month:
            table = self._with_whole_dates(table)
        if self.half_day:
            table = with_half_days(table, self.clock or self.date, self.half_day)
        times, offset = table.stamps(self.date, None if self.hours else self.clock, "nan", lenient=True)
        written = times.view(np.int64)
        if self.clock and self.hours:
            seconds = HOUR * table.numbers(self.clock, missing="nan")
            if self.minutes:
                seconds += 60 * table.numbers(self.minutes, missing="nan")
            valid = (seconds >= 0) & (seconds <= DAY) & ~np.isnat(times)
            since_midnight = np.where(valid, seconds, 0).round().astype(np.int64)
            written = np.where(valid, written // DAY * DAY + since_midnight, _NO_TIME)
        if self.utc:
            ahead = float(offset_in_name(" ".join(self.columns)) or 0)
            offset = np.full(len(written), ahead) if offset is None else np.nan_to_num(offset, nan=ahead)
        return Moments(written, offset)

    def _with_whole_dates(self, table: Table) -> Table:
        year, month, day = (table.numbers(c, missing="nan") for c in (*self.year_and_month, self.date))
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
        return replace(table, cells={**table.cells, self.date: pa.array(dates)})

    def sampled(self, sample: Sample) -> Moments:
        """The times of the sampled rows, in the first order of day and month that reads them."""
        for table in sample.date_readings():
            with suppress(InputError):
                return self.read(table)
        return Moments(np.full(len(sample), _NO_TIME), None)


def ends_after(starts: Moments, ends: Moments, pickup: Times, dropoff: Times) -> Moments:
    """A time of day that borrows the pickup's date moves to the next day if the trip passed midnight."""
    if dropoff.date != pickup.date:
        return ends
    past_midnight = ends.known & (ends.written < starts.written - DAY // 2)
    return Moments(ends.written + DAY * past_midnight, ends.offset)


def sampled_spans(sample: Sample, pickup: Times, dropoff: Times) -> np.ndarray:
    """Drop-off less pickup by the clock; NaN where one is missing, or they lie days apart."""
    starts = pickup.sampled(sample)
    ends = ends_after(starts, dropoff.sampled(sample), pickup, dropoff)
    spans = ends.written.astype(float) - starts.written
    return np.where(starts.known & ends.known & (np.abs(spans) < 2 * DAY), spans, np.nan)


def written_spans(sample: Sample, pickup: Times, dropoff: Times) -> np.ndarray:
    """Those of `sampled_spans` that are known."""
    spans = sampled_spans(sample, pickup, dropoff)
    return spans[~np.isnan(spans)]
