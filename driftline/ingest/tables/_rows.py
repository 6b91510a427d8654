"""One row of a sheet or text file, and what it looks like."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from driftline.ingest.tables._cells import Kind, kind

JUDGED_CELLS = 40
"""A wide row is judged by so many of its first cells."""
_UNIT = (
    r"[kmgtµ]?(?:m|g|s|w|wh|v|a|hz|pa|l|b|bit|bps)|secs?|seconds?|min(?:ute)?s?|hr?s?|hours?|days?|mi|miles?|"
    r"mph|veh|pcs|units?|count|(?:°|deg ?)[cf]?|[%$€£]|usd|eur|gbp|m?bar|psi|rpm|ppm|k?n|nm|k|ft|m[23²³]|"
    r"(?:hh?:)?mm?(?::ss)?"
)
_UNIT_CELL = re.compile(rf"[(\[].*[^\d\s.,+-].*[)\]]|[(\[]-[)\]]|(?:{_UNIT})(?:/(?:{_UNIT}))?|-|", re.I)
_RULE = re.compile(r"[-=+:| ]*[-=]{3}[-=+:| ]*|")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed."""


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1]), 0)


def kinds_of(cells: Sequence[str]) -> tuple[Kind, ...]:
    return tuple(kind(cell) for cell in cells[:JUDGED_CELLS])


def has_values(cells: Sequence[str]) -> bool:
    return bool({"number", "time"} & set(kinds_of(cells)))


def is_note(cells: Sequence[str], width: int) -> bool:
    """Whether a row is a comment or a code fence. `#1002,abandoned,` is a row, and so is any full one."""
    first = cells[0]
    if not first.startswith(("#", "```")) or filled(cells) >= width:
        return False
    if filled(cells) == 1:
        return True
    if re.fullmatch(r"# ?\d+", first):
        return False
    return len(cells) < width or first == "#" or " " in first


def is_ruled_line(cells: Sequence[str]) -> bool:
    return all(map(_RULE.fullmatch, cells))


def is_decoration(cells: Sequence[str]) -> bool:
    """Whether a row holds only units, or only a ruled line."""
    if any(kind(cell) == "number" for cell in cells):
        return False
    # Letters that are units can as well be names, as in "a,b", so they do not suffice.
    marked = any(len(cell) > 1 or not cell.isalpha() for cell in cells if cell)
    return (marked and all(map(_UNIT_CELL.fullmatch, cells))) or is_ruled_line(cells)
