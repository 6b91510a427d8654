"""Coordinates of pickups and drop-offs: in two columns, as a point in one, or as the ends of a route."""

import json
import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.tables import Table
from driftline.ingest.trips._names import Idea, Name
from driftline.ingest.trips._sample import Sample

_NUMBER = r"-?\d+(?:\.\d+)?(?:[eE]-?\d+)?"
_PAIR = rf"(?P<x>{_NUMBER})[\s,;]+(?P<y>{_NUMBER})"
_VALUE = rf"""['"]?\s*:\s*['"]?(?P<value>{_NUMBER})"""
_FORMS = {
    "features": r"(?s)Feature.*coordinates.*coordinates",
    "line": rf"(?i)^\s*(?:\[\s*\[|(?:srid=\d+;)?linestring|\{{.*linestring).*?{_PAIR}",
    "named": rf"(?i)lat(?:itude)?{_VALUE}",
    "point": rf"(?i)^\s*(?:(?:srid=\d+;)?point\s*z?\s*\(|\[|\{{.*coordinates\D*?)\s*{_PAIR}",
    "latitude first": r"^\s*\(?-?\d{1,3}\.\d{3,}\s*[,; ]\s*-?\d{1,3}\.\d{3,}\)?\s*$",
}
"""How a cell may hold coordinates: MDS's route, a line, {"lat": ...}, WKT or GeoJSON, and "40.7, -74.0"."""
_ROUTES = ("features", "line")
_ROUTE_WORDS = {"route", "polyline", "path", "trajectory", "track", "line"}
_ABOUT_POSITION = (Idea.LONGITUDE, Idea.LATITUDE, Idea.POINT, Idea.PLACE, Idea.TRIP)


@dataclass(frozen=True)
class Points:
    columns: tuple[str, ...]
    """A longitude and a latitude, or one column of the `form`."""
    form: str = ""
    last: bool = False
    """Whether the end of a route is wanted."""
    swapped: bool = False

    @property
    def shown(self) -> str:
        return " and ".join(map(repr, self.columns))

    def read(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """x and y, which are NaN where a row has none. Receivers without a fix write 0, 0."""
        if self.form:
            x, y = _parsed(_as_text(table.cells[self.columns[0]]), self.form, self.last)
        else:
            x, y = (table.numbers(column, missing="nan") for column in self.columns)
        absent = ((x == 0) & (y == 0)) | np.isnan(x + y)
        x = np.where(absent, np.nan, x)
        y = np.where(absent, np.nan, y)
        return (y, x) if self.swapped else (x, y)

    def sampled(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        try:
            return self.read(sample.table)
        except InputError:
            return np.full(len(sample), np.nan), np.full(len(sample), np.nan)

    def turned(self) -> "Points":
        return replace(self, swapped=not self.swapped)


def find_points(sample: Sample, side: Idea) -> Points | None:
    """The coordinates of one side. Those that name no side are the pickup's."""
    sides = (side, None) if side is Idea.START else (side,)
    for wanted in sides:
        names = sorted((name for name in sample.names if name.side is wanted), key=lambda n: len(n.unknown))
        if points := _two_columns(sample, names) or _one_column(sample, names):
            return points
    routes = (name for name in sample.names if name.has(Idea.POINT) or _ROUTE_WORDS & set(name.words))
    found = (points_in(sample, name.column, side) for name in routes)
    return next((points for points in found if points and points.form in _ROUTES), None)


def points_in(sample: Sample, column: str, side: Idea) -> Points | None:
    """The coordinates that most cells of one column hold, if they do."""
    if sample.kind(column) not in ("text", "number"):
        return None
    try:
        cells = [
            cell for cell in _as_text(sample.table.cells[column][:50]).to_pylist() if cell and cell != "[]"
        ]
    except pa.ArrowException:
        return None
    for form, pattern in _FORMS.items():
        if 2 * sum(re.search(pattern, cell) is not None for cell in cells) > len(cells):
            return Points((column,), form, last=side is Idea.END and form in _ROUTES)
    return None


def _two_columns(sample: Sample, names: list[Name]) -> Points | None:
    def first(idea: Idea, other: Idea) -> str | None:
        named = (
            n for n in names if n.has(idea) and not n.has(other) and (n.side or n.only(*_ABOUT_POSITION))
        )
        return next((name.column for name in named if sample.kind(name.column) in ("number", "empty")), None)

    x = first(Idea.LONGITUDE, Idea.LATITUDE)
    y = first(Idea.LATITUDE, Idea.LONGITUDE)
    return Points((x, y)) if x and y else None


def _one_column(sample: Sample, names: list[Name]) -> Points | None:
    named = (name for name in names if name.side or (name.ideas and name.only(*_ABOUT_POSITION)))
    found = (points_in(sample, name.column, Idea.START) for name in named)
    return next((points for points in found if points and points.form not in _ROUTES), None)


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_nested(cells.type):
        return pa.array([json.dumps(cell, default=str) for cell in cells.to_pylist()], pa.string())
    return cells.cast(pa.string())


def _parsed(cells: pa.Array, form: str, last: bool) -> tuple[np.ndarray, np.ndarray]:
    def group(pattern: str, name: str) -> np.ndarray:
        text = pc.struct_field(pc.extract_regex(cells, pattern), name)
        return np.asarray(text.cast(pa.float64()).to_numpy(zero_copy_only=False))

    if form == "features":
        ends = np.array([_end_of_route(cell or "", last) for cell in cells.to_pylist()]).reshape(-1, 2)
        return ends[:, 0], ends[:, 1]
    if form == "named":
        return group(rf"(?i)(?:lng|lon|long|longitude){_VALUE}", "value"), group(_FORMS[form], "value")
    if form == "latitude first":
        return group(_PAIR, "y"), group(_PAIR, "x")
    # The last pair of a line follows a bracket or a comma, and may have a height after it.
    if not last:
        pattern = _FORMS[form]
    elif pc.any(pc.match_substring(cells, "[")).as_py():
        pattern = rf"\[\s*{_PAIR}[^\[]*$"
    else:
        pattern = rf"[(,]\s*{_PAIR}[^,]*$"
    return group(pattern, "x"), group(pattern, "y")


def _end_of_route(route: str, last: bool) -> tuple[float, float]:
    """In MDS before version 2 a route is a collection of points, each with its `timestamp`."""
    points = re.findall(rf"coordinates\D*?{_PAIR}", route)
    if not points:
        return np.nan, np.nan
    times = [float(time) for time in re.findall(rf"timestamp{_VALUE}", route)]
    order = np.argsort(times, kind="stable") if len(times) == len(points) else np.arange(len(points))
    x, y = points[order[-1 if last else 0]]
    return float(x), float(y)
