"""The times, lengths, tolls, delay curves and routing weights of links."""

import re
from dataclasses import dataclass, replace

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account
from driftline.ingest.networks._columns import Columns, Role, name_of
from driftline.ingest.networks._units import conversion, parse_unit, quantities

_LINK = "link edge arc road segment"
_FREE = f"{_LINK} free flow ff vdf travel base 0 1 prt iv"
ROLES = {
    "free_flow_time": Role(
        "time",
        "free-flow time",
        "fftt fft freeflowtime fftime t0 time tt delay latency fahrzeit reisezeit temps tiempo tempo",
        _FREE,
        ("time",),
        sided=True,
    ),
    "length": Role(
        "length",
        "length",
        "length len distance dist lange laenge longueur longitud distancia lunghezza lengte comprimento",
        f"{_LINK} shape",
        ("length",),
        sided=True,
    ),
    "toll": Role("toll", "toll", "toll maut peage peaje pedaggio", f"{_LINK} vdf cost", sided=True),
    "bpr_b": Role("b", "b of the delay curve", "b alpha", "bpr vdf 1", sided=True),
    "bpr_power": Role("power", "power of the delay curve", "power beta", "bpr vdf 1", sided=True),
    "routing_weight": Role(
        "weight", "routing weight", "metric weight cost", f"{_LINK} igp ospf isis te routing", sided=True
    ),
    "speed": Role(
        "speed",
        "free-flow speed",
        "freespeed ffs speed v0 maxspeed geschwindigkeit vitesse velocidad velocita snelheid",
        f"{_FREE} limit posted",
        ("speed",),
        sided=True,
    ),
}
MEASURES = tuple(name for name in ROLES if name != "speed")
"""The variables that every network has over its edges, beside their capacity."""

_LENGTH_UNITS = ("m", "km", "ft", "mi")
_LONGEST_IN_KM = 50
"""If most lengths are above this, they are in metres or feet."""
_DETOUR = (0.9, 1.45)
"""The usual range of a link's length over the straight line between its nodes."""
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


@dataclass(frozen=True)
class Measure:
    """A number for each row in each direction, with NaN where there is none."""

    forward: np.ndarray
    backward: np.ndarray
    unit: str = ""
    sided: bool = False


def _readable(columns: Columns, column: str, unit: str) -> tuple[np.ndarray, str]:
    """A measure's cells. One that is no number counts as absent: not every flow needs the measure."""
    table = columns.table
    try:
        if table.kind(column) == "clock":
            return table.durations(column, missing="nan"), "s"
        return quantities(table, column, unit)
    except InputError:
        values = columns.readable_numbers(column)
    codes, texts = columns.cells(column)
    unread = np.isnan(values) & np.array([bool(text) for text in texts])[codes]
    columns.notes.left_out[f"cell of {column!r} that is no number"] = int(unread.sum())
    return values, unit


def read_measures(columns: Columns, units: dict[str, str]) -> dict[str, Measure]:
    """Those of `ROLES` that the table has. `units` are the format's own, for names that state none."""
    found = {}
    for name, role in ROLES.items():
        if name == "speed" and ("length" not in found or "free_flow_time" in found):
            continue  # A speed serves only to turn a length into a time that the file lacks.
        if sides := columns.take_sides(role):
            forward, unit = _readable(
                columns, sides.forward, name_of(sides.forward).unit or units.get(name, "")
            )
            sided = sides.backward != sides.forward
            backward = _readable(columns, sides.backward, unit)[0] if sided else forward
            found[name] = Measure(forward, backward, unit, sided)
    return found


def least_numbers(columns: Columns, column: str) -> np.ndarray:
    """The smallest number in each cell. OpenStreetMap may list several, as in "2;3" or "[2, 3]"."""
    codes, texts = columns.table.categories(column)
    listed = [_NUMBER.findall(text.replace(",", ".") if "[" not in text else text) for text in texts]
    return np.array([min(map(float, numbers), default=np.nan) for numbers in listed])[codes]


def with_unit_by_map(length: Measure, straight_metres: np.ndarray, notes: Account) -> Measure:
    """Lengths in the unit that the nodes' positions show, where theirs is unknown or cannot be right."""
    usable = (length.forward > 0) & (straight_metres > 0)
    if not usable.any():
        return length
    ratio = float(np.median(length.forward[usable] / straight_metres[usable]))
    detours = {unit: ratio * (conversion(unit, "m") or np.nan) for unit in _LENGTH_UNITS}
    fitting = [unit for unit, detour in detours.items() if _DETOUR[0] <= detour <= _DETOUR[1]]
    is_off_tenfold = abs(np.log10(detours.get(length.unit, 1.0))) > 1
    if not fitting or (length.unit and not is_off_tenfold):
        return length
    notes.guess(
        f"Lengths are in {fitting[0]}" + (f", and not in {length.unit} as stated" if length.unit else ""),
        f"they are then {detours[fitting[0]]:.2f} times the straight line between their nodes",
    )
    return replace(length, unit=fitting[0])


def time_from_speed(length: Measure, speed: Measure, notes: Account) -> Measure:
    """Free-flow times in minutes."""
    speed_unit = speed.unit or ("mph" if length.unit in ("mi", "ft") else "km/h")
    small, large = ("ft", "mi") if speed_unit == "mph" else ("m", "km")
    mostly_long = np.count_nonzero(length.forward > _LONGEST_IN_KM) > len(length.forward) / 2
    length_unit = length.unit or (small if mostly_long else large)
    metres = parse_unit(length_unit)
    pace = parse_unit(speed_unit)
    if not (metres and pace):
        return Measure(*np.full((2, len(length.forward)), np.nan))
    notes.facts["free-flow time"] = "length over speed, in minutes"
    if not (length.unit and speed.unit):
        notes.guess(
            f"For free-flow times, lengths are in {length_unit} and speeds in {speed_unit}",
            "the file does not state both units",
            "add them to the names, as in 'length (m)' and 'speed (mph)'",
        )

    def minutes(lengths: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        ratio = np.divide(lengths, speeds, out=np.full(len(lengths), np.nan), where=speeds > 0)
        return ratio * metres.size / pace.size / 60

    return Measure(minutes(length.forward, speed.forward), minutes(length.backward, speed.backward), "min")
