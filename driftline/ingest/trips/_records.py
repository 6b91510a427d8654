"""The rows of a trip file in any layout, as batches of clean trips. Counting them is a separate step."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.clock import DAY, HOUR, Clock
from driftline.ingest.tables import AmbiguousDates, Table, read_batches, read_start
from driftline.ingest.tables._cells import text_bytes
from driftline.ingest.trips._format import TripFormat
from driftline.ingest.trips._ids import Ids, IdsRepeat, id_digests
from driftline.ingest.trips._labels import Labels
from driftline.ingest.trips._layout import find_layout
from driftline.ingest.trips._moments import ends_after
from driftline.ingest.trips._names import Idea
from driftline.ingest.trips._places import Locator, Place
from driftline.ingest.trips._placing import IMPOSSIBLE, UNDATED, Placed, duration_notes, place
from driftline.ingest.trips._points import Points, find_points
from driftline.ingest.trips._rows import are_totals, read_counts
from driftline.ingest.trips._sample import SAMPLE_ROWS, Sample
from driftline.ingest.trips._slots import common_step

if TYPE_CHECKING:
    from driftline.ingest.zones import ZoneMap

T = TypeVar("T")

NO_TRIP = "no trip by its status"
REFUND = "negative fare"
NO_COUNT = "no readable number of trips"
TOTAL = "total of other rows"
SAME_ID = "trip already in this file"
REPEATED = "trip already in another file"
SHARED_ID = "trip with the id of another"
OFF_THE_MAP = "{} in no zone of the map"
NO_COORDINATES = "{} without coordinates"

_FEWEST_ROWS_ON_A_GRID = 20
"""In fewer rows, the times may look rounded by chance."""
_STEMS = ("pickup", "tpep_pickup", "lpep_pickup", "trip_pickup", "pu", "trip_start", "start", "departure")
_ENDINGS = ("datetime", "timestamp", "time", "at", "date", "location_id", "zone_id", "zone", "station_id", "")
_USUAL_NAMES = (
    *(f"{stem}_{ending}" for stem in _STEMS for ending in _ENDINGS),
    *("started_at", "picked_up_at", "datetime", "timestamp", "time", "date", "origin", "from", "zone"),
)
"""These only help to find the header row and the sheet."""


class Records(NamedTuple):
    """One batch. Times are seconds since 1970; labels are numbers from `Labels`, and 0 stands for none."""

    day: np.ndarray
    local: np.ndarray
    utc: np.ndarray
    duration: np.ndarray
    """Seconds; negative where the file does not tell."""
    origin: np.ndarray
    destination: np.ndarray
    company: np.ndarray
    weight: np.ndarray | None
    """The trips that each row stands for. None if each is one."""
    trip_id: np.ndarray | None
    """A digest of each row's id."""
    faults: dict[str, np.ndarray]
    """For each reason to drop a row, the rows that have it."""
    notes: dict[str, np.ndarray]
    """For each oddity that does not drop a row, the rows that have it."""

    @property
    def clean(self) -> np.ndarray:
        """The rows that have a pickup time and no fault."""
        clean = self.day > IMPOSSIBLE
        for rows in self.faults.values():
            clean &= ~rows
        return clean


def _expected(format: TripFormat) -> list[str]:
    return [*filter(None, astuple(format.columns)), *_USUAL_NAMES]


def has_coordinates(path: Path, format: TripFormat) -> bool:
    """Whether a map of zones would be of use in reading the file."""
    start, _ = read_start(path, format.options, _expected(format), SAMPLE_ROWS, lenient=True)
    named = any("," in (column or "") for column in (format.columns.origin, format.columns.destination))
    return named or find_points(Sample(start), Idea.START) is not None


class TripFile:
    """One pass over a file; get one from `one_pass`. Its attributes are complete after the last batch."""

    def __init__(
        self, path: Path, format: TripFormat, zones: "ZoneMap | None", repeated_ids: np.ndarray | None
    ) -> None:
        self.path = path
        self.format = format
        self.clock = Clock(format.timezone)
        self.locator = Locator(zones) if zones else None
        self.table, self._is_whole = read_start(
            path, format.options, _expected(format), SAMPLE_ROWS, lenient=True
        )
        """The latest batch."""
        self.layout = find_layout(Sample(self.table), format, self.locator)
        self.zones = Labels("zones", "--origin-column")
        self.companies = Labels("companies", "--company-column")
        self.skipped: Counter[str] = Counter()
        self.first_undated = ""
        self._step = DAY
        self._rows = 0
        self.has_offsets = False
        self._on_the_map = 0
        self._off_the_map = 0
        self._ids = None
        if column := self.layout.trip_id:
            self._ids = Ids(column, format.columns.trip_id is not None, repeated_ids)

    @property
    def time_step(self) -> int:
        """The seconds to which the pickup times are rounded: 1 if they are not, and a day for dates."""
        if self.layout.pickup.hours and not self.layout.pickup.minutes:
            return min(self._step, HOUR)
        by_chance = self._rows < _FEWEST_ROWS_ON_A_GRID and self._step < DAY and not self.layout.count
        return 1 if by_chance else self._step

    def __iter__(self) -> Iterator[Records]:
        for table in self.tables():
            self.table = table
            self.skipped.update(table.skipped)
            if len(table):
                yield self._records(table)
        if self.layout.status:
            self.layout.status.refuse_unclear(self.table.name)
        if self.locator and self._off_the_map and not self._on_the_map:
            raise InputError(
                f"none of the points in {self.table.name} lies in a zone of {self.locator.zones.file}; "
                "give --zones a map of the trips' area, in longitude and latitude or with its .prj file"
            )
        if self._ids:
            self._ids.finish(self.table.name)

    def tables(self) -> Iterator[Table]:
        if self._is_whole:
            return iter([self.table])
        columns = self.layout.columns
        labels = [columns[role] for role in ("origin", "destination", "company", "status") if role in columns]
        used = list(self.layout.roles)
        expected = _expected(self.format)
        return read_batches(
            self.path, self.format.options, expected, lambda _: used, lenient=True, labels=labels
        )

    def _records(self, table: Table) -> Records:
        layout = self.layout
        day, local, utc, duration, faults, notes = self._times(table)
        if layout.status:
            faults = {NO_TRIP: layout.status.no_trip(table), **faults}
        if layout.fare:
            faults[REFUND] = _negative(table, layout.fare)
        origin = self._zones(table, layout.origin, "pickup", notes)
        destination = self._zones(table, layout.destination, "drop-off", notes)
        company = self.companies.read(table, layout.company)
        weight = None
        if layout.count:
            weight = read_counts(table, layout.count)
            faults[NO_COUNT] = weight < 0
            faults[TOTAL] = _totals(self.zones, origin) | _totals(self.zones, destination)
            faults[TOTAL] |= _totals(self.companies, company)
        ids = id_digests(table, layout.trip_id) if layout.trip_id else None
        records = Records(day, local, utc, duration, origin, destination, company, weight, ids, faults, notes)
        if self._ids and ids is not None:
            faults[SAME_ID], notes[SHARED_ID] = self._ids.sort_out(ids, company, local, records.clean)
        return records

    def _times(self, table: Table) -> Placed:
        layout = self.layout
        starts = layout.pickup.read(table)
        ends = None
        if layout.dropoff:
            ends = ends_after(starts, layout.dropoff.read(table), layout.pickup, layout.dropoff)
        placed = place(self.clock, starts, ends)
        if layout.duration:
            wanted = (placed.duration < 0) | layout.duration.preferred
            if wanted.any():
                seconds = layout.duration.read(table)
                wanted &= (seconds >= 0) & (seconds < 366 * DAY)
                placed.duration[wanted] = seconds[wanted].round()
        if layout.dropoff or layout.duration:
            placed.notes.update(duration_notes(placed.duration))
        self.has_offsets |= starts.offset is not None
        self._rows += len(table)
        if self._step > 1:
            self._step = common_step(placed.local[placed.day > IMPOSSIBLE], self._step)
        if not self.first_undated and placed.day.min() == UNDATED:
            row = int(placed.day.argmin())
            cells = " ".join(table.text(column)[row][:60] for column in layout.pickup.columns)
            self.first_undated = f"{table.where(row)}, column {layout.pickup.shown}: {cells!r}"
        return placed

    def _zones(self, table: Table, where: Place, what: str, notes: dict[str, np.ndarray]) -> np.ndarray:
        if not isinstance(where, Points):
            return self.zones.read(table, where)
        assert self.locator is not None
        positions, has_point = self.locator.read(table, where)
        off_the_map = has_point & (positions < 0)
        notes[OFF_THE_MAP.format(what)] = off_the_map
        notes[NO_COORDINATES.format(what)] = ~has_point
        self._on_the_map += int((positions >= 0).sum())
        self._off_the_map += int(off_the_map.sum())
        return self.zones.of_positions(table, positions, self.locator.zones.ids)


def _totals(labels: Labels, numbers: np.ndarray) -> np.ndarray:
    """A label such as "All" is a total only beside others."""
    totals = are_totals(labels.names)
    return totals[numbers] & (not totals[1:].all())


def _negative(table: Table, column: str) -> np.ndarray:
    """The rows with a negative amount. Of text, only the few cells that may hold a sign are converted."""
    cells = table.cells[column]
    if cells.type != pa.string() or cells.null_count:
        return _below_zero(table, column)
    text, edges = text_bytes(cells)
    # As signed bytes, the minus, the bracket and all beyond ASCII come before the point.
    signs = np.flatnonzero(text.view(np.int8) < ord("."))
    if len(signs) > len(cells) // 4:
        return _below_zero(table, column)
    rows = np.unique(edges.searchsorted(signs, side="right") - 1)
    negative = np.zeros(len(cells), bool)
    if len(rows):
        negative[rows] = _below_zero(
            replace(table, cells={column: cells.take(rows)}, lines=table.lines[rows]), column
        )
    return negative


def _below_zero(table: Table, column: str) -> np.ndarray:
    """Only the sign matters, so a cell that is no number, or whose marks are in doubt, does no harm."""
    try:
        return table.numbers(column, missing="nan") < 0
    except InputError:
        codes, labels = table.categories(column)
        return np.array([re.match(r"\D{0,2}[-−(].*[1-9]", label) is not None for label in labels])[codes]


def one_pass(path: Path, format: TripFormat, zones: "ZoneMap | None", work: Callable[[TripFile], T]) -> T:
    """Do `work`, which iterates over the batches of a file.

    It is begun anew if later rows change how earlier ones are read: when they settle the order of day and
    month, or repeat a trip id.
    """
    repeated_ids = None
    while True:
        try:
            return work(TripFile(path, format, zones, repeated_ids))
        except IdsRepeat as found:
            repeated_ids = found.repeated
        except AmbiguousDates:
            if format.options.date_order:
                raise
            order = _late_date_order(TripFile(path, format, zones, None))
            if order is None:
                raise
            format = replace(format, options=replace(format.options, date_order=order))


def _late_date_order(file: TripFile) -> Any:
    """Read on until some row settles the order of day and month. None if no row does."""
    for table in file.tables():
        for times in filter(None, (file.layout.pickup, file.layout.dropoff)):
            with suppress(AmbiguousDates):
                if len(table):
                    times.read(table)
        if table.spelling.date_order:
            return table.spelling.date_order
    return None
