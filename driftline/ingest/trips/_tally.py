"""One trip file as sparse counts, with an account of every row."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.ahead import ahead
from driftline.ingest.clock import DAY, END, HOUR
from driftline.ingest.tables import DAMAGED
from driftline.ingest.trips._account import give_account
from driftline.ingest.trips._checksums import Checksums
from driftline.ingest.trips._counts import Counts, StoredCounts
from driftline.ingest.trips._format import TripFormat
from driftline.ingest.trips._overlap import without_repeats
from driftline.ingest.trips._period import Period, choose_period
from driftline.ingest.trips._placing import IMPOSSIBLE, UNDATED
from driftline.ingest.trips._records import Records, TripFile, one_pass
from driftline.ingest.trips._rows import COUNT_OPTION, MAX_TRIPS
from driftline.ingest.trips._slots import Slots
from driftline.ingest.trips._tlc import service_named

if TYPE_CHECKING:
    from driftline.ingest.zones import ZoneMap

MAX_INTERVALS = 5_000_000
NO_TIME = "no readable pickup time"
OUTSIDE = "pickup outside the period"
UNPLACED = (*DAMAGED, NO_TIME, OUTSIDE)
"""The reasons for which a row is not among those in the period."""


def tally_trips(
    path: str | Path,
    format: TripFormat,
    interval: int = 300,
    window: int = DAY,
    period: str | None = None,
    repeated: np.ndarray | None = None,
    zones: "ZoneMap | None" = None,
) -> xr.Dataset:
    r"""Count a file's trips by interval and zone, by interval and company, and by window and pair of zones.

    Args:
        path: The trip records: a row a trip, or rows that each carry a number of trips.
        format: Their time zone, and their columns where those are not recognised.
        interval: The length of an interval of pickups, in seconds.
        window: The span of each origin-destination matrix, in seconds.
        period: The days that the file covers, such as "2024-03". By default its name or its data tell.
        repeated: The fingerprints of trips to leave out, from `repeated_trips`.
        zones: The map in which coordinates are looked up, from `driftline.ingest.zones.read_zones`.

    Returns:
        Sparse counts for the `merge_*` functions. The attributes say what became of every row.

    Raises:
        InputError: If the file cannot be read, or leaves open what its rows mean.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("trips.csv").write_text("pickup_time\n2024-03-04 08:01\n2024-04-04 08:07\n")
        >>> tally = tally_trips("trips.csv", TripFormat("Europe/Berlin"), period="2024-03")
        >>> tally.attrs["rows_kept"], tally.attrs["dropped"]
        (1, {'pickup outside the period': 1})
    """

    def work(file: TripFile) -> xr.Dataset:
        tally = _Tally(file, interval, min(window or DAY, DAY))
        for records in ahead(without_repeats(file, repeated)):
            tally.add(records)
        counted = tally.finish(period)
        give_account(file, counted.attrs)
        return counted

    return one_pass(Path(path), format, zones, work)


class _Tally:
    """Everything is counted by local day, so that the period can be settled after the last row."""

    def __init__(self, file: TripFile, interval: int, window: int) -> None:
        self.file = file
        self.intervals = Slots(interval, file.clock)
        self.windows = Slots(window, file.clock)
        self.by_zone = Counts()
        self.by_company = Counts()
        self.by_pair = Counts()
        self.checksums = Checksums(file)
        self.rows_read = 0
        self.rows = _by_day()
        self.weighted = {"trips": _by_day(), "trips_unpaired": _by_day()}
        self.stated_intervals: set[int] = set()
        """Those with a row of counts, which is data even if it says 0."""
        self.without = {"zone": _by_day(), "company": _by_day(), "pair": _by_day()}
        self.dropped: dict[str, np.ndarray] = defaultdict(_by_day)
        self.noted: dict[str, np.ndarray] = defaultdict(_by_day)

    def add(self, records: Records) -> None:
        day = records.day
        self.rows_read += len(day)
        _count_days(self.rows, day)
        keep = day > IMPOSSIBLE
        for reason, rows in records.faults.items():
            _count(self.dropped[reason], day, rows & keep)
            keep &= ~rows
        for note, rows in records.notes.items():
            _count(self.noted[note], day, rows & keep)
        has_origin = records.origin > 0
        paired = keep & has_origin & (records.destination > 0)
        _count(self.without["zone"], day, keep & ~has_origin)
        _count(self.without["pair"], day, keep & ~paired)
        if self.file.layout.company:
            _count(self.without["company"], day, keep & (records.company == 0))

        interval = self.intervals.index(records.local, records.utc)
        if records.weight is not None:
            self._add_weights(day, records.weight, keep, paired)
            self.stated_intervals.update(np.unique(interval[keep]).tolist())
        self.checksums.add(records, interval, keep)
        _add(self.by_zone, keep, records.weight, interval, records.origin)
        if self.file.layout.company:
            _add(self.by_company, keep, records.weight, interval, records.company)
        window = day if self.windows.seconds == DAY else self.windows.index(records.local, records.utc)
        _add(self.by_pair, paired, records.weight, window, records.origin, records.destination)

    def _add_weights(self, day: np.ndarray, weight: np.ndarray, keep: np.ndarray, paired: np.ndarray) -> None:
        np.add.at(self.weighted["trips"], day[keep], weight[keep])
        np.add.at(self.weighted["trips_unpaired"], day[keep & ~paired], weight[keep & ~paired])
        what = f"the number of trips in {self.file.path.name}"
        remedy = f"split the file, or name another column with {COUNT_OPTION}"
        limits.refuse_above(what, self.weighted["trips"].sum(), MAX_TRIPS, remedy)

    def finish(self, given_period: str | None) -> xr.Dataset:
        file = self.file
        name = file.path.name
        period = period_of(file, self.rows, given_period)
        days = slice(max(period.start, IMPOSSIBLE + 1), period.stop)
        start, stop = map(int, self.intervals.first_of([period.start, period.stop]))
        refuse_long_span(f"the period of {name}", stop - start)
        self.intervals.refuse_crossing_midnight(range(period.start, period.stop + 1), "--interval")
        self.windows.refuse_crossing_midnight(range(period.start, period.stop + 1), "--window")
        counts = {
            **self.by_zone.variables("zone", start, stop),
            **self.by_company.variables("company", start, stop),
            **self.by_pair.variables("pair", *map(int, self.windows.first_of([period.start, period.stop]))),
        }
        pickups: np.ndarray = np.zeros(stop - start)
        if entries := StoredCounts(xr.Dataset(counts), "zone").read(start, stop):
            pickups = np.bincount(entries.slot - start, entries.trips, stop - start)
        on_day_with_rows = self.rows[self.intervals.day(np.arange(start, stop))] > 0
        has_row = pickups > 0
        stated = np.fromiter(self.stated_intervals, np.int64) - start
        has_row[stated[(stated >= 0) & (stated < len(pickups))]] = True
        usual_silence = max(HOUR, file.time_step) // self.intervals.seconds
        pickups[~_observed(has_row, on_day_with_rows, usual_silence)] = np.nan

        damaged = {reason: file.skipped[reason] for reason in DAMAGED}
        in_period = int(self.rows[days].sum())
        dropped = {
            **damaged,
            NO_TIME: int(self.rows[UNDATED]),
            OUTSIDE: int(self.rows[IMPOSSIBLE:].sum()) - in_period,
            **{reason: int(rows[days].sum()) for reason, rows in self.dropped.items()},
        }
        noted = {note: int(rows[days].sum()) for note, rows in self.noted.items()}
        noted |= {
            f"{reason}, not read as a trip": n for reason, n in file.skipped.items() if reason not in DAMAGED
        }
        kept = in_period - sum(dropped[reason] for reason in self.dropped)
        without = {name: int(rows[days].sum()) for name, rows in self.without.items()}
        if not file.layout.company:
            without["company"] = kept
        trips = {"trips": kept, "trips_unpaired": without["pair"]}
        if file.layout.count:
            trips = {name: int(by_day[days].sum()) for name, by_day in self.weighted.items()}
        return xr.Dataset(
            {
                **counts,
                "pickups": ("interval", pickups),
                "checksum": ("interval", self.checksums.between(start, stop)),
                "zones": ("zone", file.zones.names),
                "companies": ("company", file.companies.names),
            },
            attrs={
                "file": name,
                "service": service_named(name),
                "columns": file.layout.columns,
                "has_counts": file.layout.count is not None,
                "time_step": file.time_step,
                "timezone": file.clock.name,
                "interval_seconds": self.intervals.seconds,
                "pair_slot_seconds": self.windows.seconds,
                "first_interval": start,
                "period": list(period),
                "days_with_rows": int(np.count_nonzero(self.rows[days])),
                "rows_read": self.rows_read + sum(damaged.values()),
                "rows_in_period": in_period,
                "rows_kept": kept,
                **trips,
                "rows_without": without,
                "dropped": {reason: count for reason, count in dropped.items() if count},
                "noted": {note: count for note, count in noted.items() if count},
            },
        )


def period_of(file: TripFile, rows_by_day: np.ndarray, given: str | None) -> Period:
    """The days that a file covers, once it is read. A file of mostly unreadable rows is refused."""
    name = file.path.name
    dated = rows_by_day.copy()
    dated[: IMPOSSIBLE + 1] = 0
    if sum(file.skipped[reason] for reason in DAMAGED) > rows_by_day.sum():
        raise InputError(
            f"{name}: most rows have other fields than the header; mend them, or give --separator"
        )
    if rows_by_day[UNDATED] > dated.sum():
        raise InputError(
            f"{file.first_undated} is not a date and time, nor are most others; write them as "
            "2024-03-31 14:30:00, or name the right column with --pickup-column"
        )
    if not dated.any():
        raise InputError(
            f"{name} has no pickup from 1970 to 2099; name the right column with --pickup-column"
        )
    return choose_period(name, given, dated)


def refuse_long_span(what: str, intervals: int) -> None:
    remedy = "give a longer --interval or a shorter --period"
    limits.refuse_above(f"the number of intervals in {what}", intervals, MAX_INTERVALS, remedy)


def _by_day() -> np.ndarray:
    return np.zeros(END // DAY + 1, np.int64)


def _count_days(totals: np.ndarray, days: np.ndarray) -> None:
    counts = np.bincount(days)
    totals[: len(counts)] += counts


def _count(totals: np.ndarray, days: np.ndarray, rows: np.ndarray) -> None:
    if rows.any():
        _count_days(totals, days[rows])


def _add(
    counts: Counts,
    rows: np.ndarray,
    weight: np.ndarray | None,
    slot: np.ndarray,
    first: np.ndarray,
    second: np.ndarray | None = None,
) -> None:
    part = slice(None) if rows.all() else rows
    second = None if second is None else second[part]
    if weight is None:
        counts.add(slot[part], first[part], second)
    else:
        counts.add_weighted(slot[part], first[part], second, weight[part])


def _observed(has_row: np.ndarray, on_day_with_rows: np.ndarray, usual_silence: int) -> np.ndarray:
    """The intervals that the file covers: those of its days with rows, less a long gap at its start or end.

    An export may stop at noon. A gap is long if it is over `usual_silence` intervals, and over twice as
    long as any other.
    """
    observed = on_day_with_rows.copy()
    intervals = np.flatnonzero(observed)
    busy = np.flatnonzero(has_row[intervals])
    if len(busy):
        longest = max(2 * (np.diff(busy).max(initial=1) - 1), usual_silence)
        for edge in (intervals[: busy[0]], intervals[busy[-1] + 1 :]):
            observed[edge] = len(edge) <= longest
    return observed
