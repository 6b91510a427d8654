"""Units of capacity, demand, length, time and speed, as names of columns and cells write them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.tables import Table


class Unit(NamedTuple):
    name: str
    family: str
    """Units of one family convert into each other."""
    size: float
    """In bit/s, vehicles an hour, metres, seconds or metres a second."""


RATES = ("data", "traffic")
"""The families of capacities and demands."""

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_DATA_RATE = re.compile(r"(kilo|mega|giga|tera|[kmgt]?)/?(?:(bit|byte)s?|b)(/s|/sec|/second|ps|persec)?")
_TRAFFIC_RATE = re.compile(
    r"(veh|vehicles?|vehiculos|veic|pc[ue]?|trips|cars|kfz|fzg?|mvt|uvp|)/(\d{0,3})/?([a-z]+)"
)
_TRAFFIC_SHORTHANDS = {"vph": "veh/h", "vpd": "veh/day", "pcph": "pcu/h", "pcuph": "pcu/h"}
_PER_LANE = re.compile(r"(/(ln|lane)|(?<=ph)pl)$")
_SPELLINGS = {
    Unit("m", "length", 1.0): "m meter meters metre metres",
    Unit("km", "length", 1e3): "km kilometer kilometers kilometre kilometres",
    Unit("ft", "length", 0.3048): "ft foot feet",
    Unit("mi", "length", 1609.344): "mi mile miles",
    Unit("µs", "time", 1e-6): "us μs usec microseconds",
    Unit("ms", "time", 1e-3): "ms msec milliseconds",
    Unit("s", "time", 1.0): "s sec secs second seconds",
    Unit("min", "time", 60.0): "min mins minute minutes",
    Unit("h", "time", 3600.0): "h hr hrs hour hours std hora heure",
    Unit("day", "time", 86400.0): "d day tag jour dia",
    Unit("km/h", "speed", 1 / 3.6): "km/h kmh kph kmph km/hr",
    Unit("mph", "speed", 0.44704): "mph mi/h",
    Unit("m/s", "speed", 1.0): "m/s mps",
    Unit("ft/min", "speed", 0.00508): "ft/min",
}
_PLAIN_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_LONG_SPANS = {
    name: Unit(name, "time", days * 86400.0)
    for name, days in (("week", 7), ("month", 365 / 12), ("year", 365))
}
"""Units only after "per": by themselves these words name periods."""
_PORT_SPEED = re.compile(r"([MGT])(?:b|E|bE|igE?)?|([gt])b?")
"""How engineers write the speed of a port after its number: 10G, 100GE, 100M."""
_THOUSANDS = re.compile(r"(?<=\d) ?[kK]$")
_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)\s*([^\W\d_][^\d]*)")


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` names, if it is a known one.

    >>> parse_unit("Mbps").name, parse_unit("MB/s").size, parse_unit("veh per hour").name
    ('Mbit/s', 8000000.0, 'veh/h')
    """
    key = re.sub(r"(?:^|[\s_]+)per[\s_]+|[\s_/]+", "/", text.strip().casefold())
    return _PLAIN_UNITS.get(key) or _data_rate(key, text) or _traffic_rate(key)


def _data_rate(key: str, written: str) -> Unit | None:
    match = _DATA_RATE.fullmatch(key)
    if not match:
        return None
    prefix = match[1][:1]
    bit_or_byte = match[2]
    is_per_second = match[3] is not None
    if not (is_per_second or (prefix and bit_or_byte == "bit")):  # "Mbit" is a rate, and "MB" an amount.
        return None
    shown = prefix if prefix == "k" else prefix.upper()
    if bit_or_byte == "byte" or re.search(r"B(/s|ps)", written):
        return Unit(f"{shown}B/s", "data", 8 * _PREFIXES[prefix])
    return Unit(f"{shown}bit/s", "data", _PREFIXES[prefix])


def _traffic_rate(key: str) -> Unit | None:
    key = _PER_LANE.sub("", key)
    match = _TRAFFIC_RATE.fullmatch(_TRAFFIC_SHORTHANDS.get(key, key))
    span = (_PLAIN_UNITS.get(match[3]) or _LONG_SPANS.get(match[3])) if match else None
    if not match or not span or span.family != "time":
        return None
    spans = int(match[2] or 1) or 1  # 15 in "veh/15min"
    name = f"{match[1] or 'units'}/{spans if spans > 1 else ''}{span.name}"
    return Unit(name, "traffic", 3600 / (spans * span.size))


def unit_name(text: str) -> str:
    """The usual spelling of a known unit; any other stays as it is written."""
    unit = parse_unit(text)
    return unit.name if unit else text


def given_unit(text: str | None, option: str) -> str:
    """The unit of a rate that the user gave through `option`."""
    unit = parse_unit(text or "")
    if text and not (unit and unit.family in RATES):
        raise InputError(f"{option} {text!r} is no known rate; give one such as Mbit/s, GB/s or veh/h")
    return unit.name if unit else ""


def conversion(source: str, target: str) -> float | None:
    """The factor that turns one unit into the other, if there is one."""
    if source == target:
        return 1.0
    first, second = (parse_unit(name.removeprefix("units")) for name in (source, target))
    return first.size / second.size if first and second and first.family == second.family else None


def _cell_unit(text: str, rate: bool) -> Unit | None:
    if rate and (port := _PORT_SPEED.fullmatch(text)):
        return parse_unit(f"{port[1] or port[2]}bit/s")
    return parse_unit(text)


def has_data_rates(table: Table, column: str) -> bool:
    """Whether a column's cells are speeds of ports, such as "10G" or "100 Mbit/s"."""
    if table.kind(column) != "text":
        return False
    written = filter(None, map(_NUMBER_AND_UNIT.fullmatch, table.categories(column)[1]))
    units = [_cell_unit(match[2], rate=True) for match in written]
    return bool(units) and all(unit and unit.family == "data" for unit in units)


class _Written(NamedTuple):
    """Numbers with their units as written: that of row k is `units[codes[k]]`, or "" for a bare number."""

    values: np.ndarray
    codes: np.ndarray
    units: np.ndarray


def quantities(
    table: Table, column: str, unit: str, *, option: str = "", unit_column: str | None = None
) -> tuple[np.ndarray, str]:
    """A column's numbers in one unit, with NaN for an empty cell, and that unit.

    `unit` is that of bare numbers, if it is known. Units may also stand in the cells or in `unit_column`.
    `option` states the unit of a capacity or demand; lengths, times and speeds have none.
    """
    if unit_column:
        written = _Written(table.numbers(column, missing="nan"), *table.categories(unit_column))
        return _converted(table, column, written, unit, option)
    try:
        return table.numbers(column, missing="nan"), unit
    except InputError:
        codes, texts = table.categories(column)
        numbers, units = zip(*(_number_and_unit(text, bool(option)) for text in texts), strict=True)
        if list(numbers) == texts.tolist():  # No cell has a unit, so the fault is another.
            raise
    bare = pa.array(np.array(numbers, object)[codes], pa.string())
    values = replace(table, cells={**table.cells, column: bare}).numbers(column, missing="nan")
    return _converted(table, column, _Written(values, codes, np.array(units, object)), unit, option)


def _number_and_unit(text: str, rate: bool) -> tuple[str, str]:
    """Split "10 Gbit/s" into its two parts, and write "5k" as "5e3". Text with no known unit stays whole."""
    text = _THOUSANDS.sub("e3", text)
    parts = _NUMBER_AND_UNIT.fullmatch(text)
    return (parts[1], parts[2]) if parts and _cell_unit(parts[2], rate) else (text, "")


def _converted(
    table: Table, column: str, written: _Written, unit: str, option: str
) -> tuple[np.ndarray, str]:
    """The values in `unit` or, if that is not known, in one that they state. Zeros need no unit."""
    values, codes, texts = written
    known = [_cell_unit(text, bool(option)) for text in texts]
    names = [found.name if found else text or unit for found, text in zip(known, texts, strict=True)]
    needs_unit = np.nan_to_num(values) != 0
    target = unit or _common_unit([names[code] for code in np.unique(codes[needs_unit])])
    factors = np.array([conversion(name, target) or np.nan for name in names])[codes]
    if (stray := np.isnan(factors) & needs_unit).any():
        row = int(stray.argmax())
        own = names[codes[row]]
        problem = f"is in {own}" if own else "has no unit"
        remedy = f"state it with {option}" if option and not own else "use one unit"
        raise InputError(f"{table.where(row)}: {column!r} {problem}, while others are in {target}; {remedy}")
    return values * np.nan_to_num(factors, nan=1.0), target


def _common_unit(names: list[str]) -> str:
    """The first unit named. Speeds of ports go to bit/s, so that 10G is 1e10."""
    first = next(filter(None, names), "")
    return "bit/s" if conversion(first, "bit/s") else first
