"""Which columns say where a trip began and ended, and who ran it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from driftline.errors import InputError
from driftline.ingest.tables import Table
from driftline.ingest.trips._format import TripColumns
from driftline.ingest.trips._labels import plain_label
from driftline.ingest.trips._names import LAST_RANK, Idea, Name
from driftline.ingest.trips._points import Points, find_points, points_in
from driftline.ingest.trips._sample import Sample

if TYPE_CHECKING:
    from driftline.ingest.zones import ZoneMap

Place = str | Points | None
"""A column of zones, or coordinates to look up in a map."""

_LABEL = (Idea.ID, Idea.NUMBER, Idea.NAME, Idea.COUNT)
"""Spanish `nombre` is a name, and French `nombre` a count."""
_MAKERS_OF_METERS = {"CMT", "VTS", "DDS"}
"""The TLC's vendors make meters. They run no vehicles."""
_MOST_SMALL_PLACES = 300
"""Among the sampled rows. More tracts or cells than this make too large a matrix to take unasked."""
_AGREEMENT = 0.8
"""A column names the map's zones if more than this share of its labels do."""
_LEDGER_SHARE = 0.9
"""If this share of the fares are negative, they are charges in a ledger and not refunds."""
_FEWEST_FARES = 10
_SIDES = {Idea.START: ("origin", "--origin-column"), Idea.END: ("destination", "--destination-column")}


@dataclass
class Locator:
    """Looks points up in a map."""

    zones: "ZoneMap"
    to_degrees: Callable[..., tuple[np.ndarray, np.ndarray]] | None = None
    """Set if the points are in the map's own projection."""

    def __post_init__(self) -> None:
        from driftline.ingest.zones import ZoneIndex

        self._index = ZoneIndex(self.zones.shapes)

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The position in the map of each point's zone, or -1."""
        return self._index.locate(*(self.to_degrees(x, y) if self.to_degrees else (x, y)))

    def read(self, table: Table, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The zones, and which rows have coordinates at all."""
        x, y = points.read(table)
        return self.locate(x, y), ~np.isnan(x)


def find_places(sample: Sample, given: TripColumns, locator: Locator | None) -> tuple[Place, Place]:
    """The origin and the destination. With a map, coordinates come before labels that are not its zones."""
    named = {Idea.START: given.origin, Idea.END: given.destination}
    labels = _labelled_pair(sample)
    places: dict[Idea, Place] = {}
    for side, (_, option) in _SIDES.items():
        if text := named[side]:
            places[side] = _given_place(sample, sample.given(text, option, 2), side, locator)
        else:
            places[side] = _found_place(sample, labels[side], side, locator)
    from_the_map = any(isinstance(place, Points) for place in places.values())
    for side, (role, _) in _SIDES.items():
        place = places[side]
        if isinstance(place, Points):
            for column in place.columns:
                sample.take(column, f"coordinates of the {role}")
        elif place:
            must_fit_the_map = from_the_map and not named[side]
            if must_fit_the_map and locator and not _are_zones(sample, place, locator):
                places[side] = None  # Stations at one end and zones at the other make no matrix.
            else:
                sample.take(place, role)
    if locator and not any(places.values()):
        raise InputError(
            f"{sample.file} has no coordinates to look up in {locator.zones.file}; name them, as "
            "--origin-column LONGITUDE,LATITUDE, or leave out --zones"
        )
    return places[Idea.START], places[Idea.END]


def _given_place(sample: Sample, columns: list[str], side: Idea, locator: Locator | None) -> Place:
    if not columns:
        return None
    points = Points(tuple(columns)) if len(columns) == 2 else points_in(sample, columns[0], side)
    if points is None or (locator is None and len(columns) == 1):
        return columns[0]
    if locator is None:
        raise InputError(f"{sample.file}: {points.shown} are coordinates; give a map of zones with --zones")
    return _fitted_to_the_map(sample, points, locator)


def _found_place(sample: Sample, column: str | None, side: Idea, locator: Locator | None) -> Place:
    points = find_points(sample, side)
    role, option = _SIDES[side]
    if points is None:
        return column
    if locator is None:
        if column is None and side is Idea.START:
            sample.guess("The trips have no zones", f"{points.shown} need a map of zones", "--zones FILE")
        return column
    if column and _names_the_maps_zones(sample, column, points, locator):
        return column
    if column:
        evidence = f"{column!r} does not name the zones of {locator.zones.file}"
        sample.guess(f"The {role} is the zone in which {points.shown} lie", evidence, option)
    return _fitted_to_the_map(sample, points, locator)


def _names_the_maps_zones(sample: Sample, column: str, points: Points, locator: Locator) -> bool:
    """Whether the labels are mostly those of the zones in which their points lie."""
    labels = np.array([plain_label(label).casefold() for label in sample.text(column)], object)
    zones = locator.locate(*points.sampled(sample))
    ids = np.array([zone.casefold() for zone in locator.zones.ids], object)
    names = np.array([name.casefold() for name in locator.zones.names], object)
    both = (zones >= 0) & (labels != "")
    if not both.any():
        return _are_zones(sample, column, locator)
    return bool(np.mean((labels == ids[zones])[both] | (labels == names[zones])[both]) > _AGREEMENT)


def _are_zones(sample: Sample, column: str, locator: Locator) -> bool:
    labels = {plain_label(label) for label in sample.labels(column)} - {""}
    return len(labels & {*locator.zones.ids, *locator.zones.names}) > _AGREEMENT * len(labels)


def _fitted_to_the_map(sample: Sample, points: Points, locator: Locator) -> Points:
    """Coordinates that miss the map may be the other way round, or in the map's own projection."""
    from driftline.ingest.zones import to_degrees

    x, y = points.sampled(sample)
    if (locator.locate(x, y) >= 0).any() or np.isnan(x).all():
        return points
    if locator.zones.projection and np.nanmedian(np.abs(x)) > 360:
        locator.to_degrees = to_degrees(locator.zones.projection)
        sample.guess(
            f"{points.shown} are in the projection of {locator.zones.file}", "they are no degrees", ""
        )
    if (locator.locate(y, x) >= 0).sum() > (locator.locate(x, y) >= 0).sum():
        sample.guess(
            f"Longitude and latitude change places in {points.shown}", "only then are they on the map", ""
        )
        return points.turned()
    return points


def _is_a_count(name: Name) -> bool:
    return name.has(Idea.COUNT) and "nombre" not in name.words


def _holds_labels(sample: Sample, name: Name) -> bool:
    if sample.kind(name.column) in ("date", "clock") or points_in(sample, name.column, Idea.START):
        return False
    return not name.has(Idea.SMALL_PLACE) or len(sample.labels(name.column)) <= _MOST_SMALL_PLACES


def _named_places(sample: Sample, side: Idea) -> list[Name]:
    """`PULocationID`, `Start Station`, `origin`, `from_id`; and for the pickup a plain `zone`."""

    def is_named_so(name: Name) -> bool:
        is_place = name.has(Idea.PLACE, Idea.SMALL_PLACE)
        on_its_side = name.side is side or (side is Idea.START and name.side is None and is_place)
        if "completed" in name.words and not is_place:  # A flag, though `completed_at` is a drop-off time.
            return False
        says_no_more = name.only(Idea.PLACE, Idea.SMALL_PLACE, Idea.TRIP, *_LABEL)
        return on_its_side and says_no_more and not _is_a_count(name)

    def preference(name: Name) -> tuple[int, ...]:
        vague = bool({"location", "loc", "place"} & set(name.words)) and not name.has(Idea.ID)
        kind_of_place = LAST_RANK if vague else name.rank(Idea.PLACE, Idea.SMALL_PLACE)
        is_name = name.has(Idea.NAME, Idea.COUNT)
        return name.side is None, kind_of_place, vague, not name.has(Idea.ID, Idea.NUMBER), is_name

    names = [name for name in sample.free if is_named_so(name) and _holds_labels(sample, name)]
    return sorted(names, key=preference)


def _labelled_pair(sample: Sample) -> dict[Idea, str | None]:
    """Origin and destination must be labels of one kind, so columns that are named alike come first."""
    starts = _named_places(sample, Idea.START)
    ends = _named_places(sample, Idea.END)
    alike = [(start, end) for start in starts for end in ends if start.subject == end.subject]
    filled = [pair for pair in alike if sample.kind(pair[0].column) != "empty"]
    if not starts and not ends:
        alike = _twins_with_common_labels(sample)
    if pairs := filled or alike:
        return {Idea.START: pairs[0][0].column, Idea.END: pairs[0][1].column}
    return {Idea.START: starts[0].column if starts else None, Idea.END: ends[0].column if ends else None}


def _twins_with_common_labels(sample: Sample) -> list[tuple[Name, Name]]:
    """`from_airport` and `to_airport`: named alike but for the side, and with mostly the same few labels."""
    sided = [n for n in sample.free if n.side and n.unknown and n.ideas <= {*_LABEL, Idea.PLACE, Idea.TRIP}]
    for start in (name for name in sided if name.side is Idea.START):
        for end in (name for name in sided if name.side is Idea.END and name.subject == start.subject):
            if sample.kind(start.column) != "text" and not start.has(Idea.ID, Idea.PLACE):
                continue
            own = sample.labels(start.column)
            few = 2 <= len(own) <= min(len(sample) / 2, _MOST_SMALL_PLACES)
            if few and 2 * len(own & sample.labels(end.column)) >= len(own) and _holds_labels(sample, start):
                sample.guess(
                    f"{start.column!r} and {end.column!r} are the origin and the destination",
                    "they are named alike and share their labels",
                    "--origin-column and --destination-column",
                )
                return [(start, end)]
    return []


def find_company(sample: Sample, given: str | None) -> str | None:
    if given:
        columns = sample.given(given, "--company-column")
    else:
        names = [name for name in sample.free if _is_company(sample, name)]
        names.sort(
            key=lambda name: (name.rank(Idea.COMPANY, Idea.VENDOR), name.has(Idea.ID), len(name.words))
        )
        columns = [name.column for name in names]
    return sample.take(columns[0], "company") if columns else None


def _is_company(sample: Sample, name: Name) -> bool:
    """`company`, `provider_name`, `Taxi Company`, `Base Number`; and `Vendor`, if it names firms."""
    beside = set(name.unknown) - {"taxi", "cab", "fleet", "service", "mobility", "license"}
    if name.side or beside or not name.ideas <= {Idea.COMPANY, Idea.VENDOR, *_LABEL}:
        return False
    if _is_a_count(name):
        return False
    if name.has(Idea.VENDOR):
        return sample.kind(name.column) == "text" and sample.labels(name.column).isdisjoint(_MAKERS_OF_METERS)
    return name.has(Idea.COMPANY) and not (sample.numbers(name.column) % 1).any()


def find_fare(sample: Sample) -> str | None:
    """The amount that is negative in a refund. The total decides where there is one."""

    def is_named_so(name: Name) -> bool:
        beside = set(name.unknown) - {"usd", "eur", "gbp"}
        about_money = name.ideas <= {Idea.FARE, Idea.TOTAL, Idea.TRIP, Idea.COMPANY, Idea.PERSON}
        is_amount = name.has(Idea.FARE) or {Idea.TOTAL, Idea.TRIP} <= name.ideas
        return is_amount and about_money and not beside and "driver" not in name.words

    def preference(name: Name) -> tuple[int, ...]:
        return not (name.has(Idea.TOTAL) and name.has(Idea.FARE)), -len(name.ideas), name.rank(Idea.FARE)

    names = list(filter(is_named_so, sample.free))
    if not names:
        return None
    column = min(names, key=preference).column
    amounts = sample.numbers(column)
    if len(amounts) >= _FEWEST_FARES and np.mean(amounts < 0) >= _LEDGER_SHARE:
        evidence = "nearly all are negative, as charges in a ledger"
        sample.guess(f"A negative {column!r} is no refund", evidence, "")
        return None
    with suppress(InputError):  # Two columns may have this name. The trips can be counted without a fare.
        return sample.take(column, "fare, to tell refunds")
    return None
