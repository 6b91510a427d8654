"""Columns of text to numbers, with either decimal mark and with thousands marks."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.tables._cells import CellError, Spelling, blank_to_null, cast_or_none, flags, matches


def _grammar(decimal: str, group: str) -> str:
    """The pattern of a number. Its whole part may be 1234567, 1,234,567 or, as in India, 12,34,567."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return rf"^[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


_GRAMMAR = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TIDY = (
    ("’", "'"),  # The Swiss thousands mark.
    ("[−–]", "-"),
    (r"^'|^=?\"|\"$| ?[$€£¥] ?", ""),  # A spreadsheet's quotes, and currencies.
    (r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2"),  # Accountants write -5 as (5) or 5-.
    (r"(\d)[dD]([-+]\d)", r"\1e\2"),  # Fortran's exponent.
)
_MANY = 20
"""Of so many decimals in their shortest form, some would have fewer than three places."""
_GROUPED_BY_POINT = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"


def decimal_shown(cells: pa.Array) -> str | None:
    """The decimal mark, if some cells can be read with just one mark and none with just the other."""
    point, comma = (matches(cells, _GRAMMAR[mark]) for mark in ("point", "comma"))
    by_point = (point & ~comma).any()
    by_comma = (comma & ~point).any()
    if by_point == by_comma:
        return None
    return "point" if by_point else "comma"


def parse_numbers(cells: pa.Array, spelling: Spelling) -> np.ndarray:
    """Floats, NaN where a cell holds no value."""
    if not pa.types.is_string(cells.type):
        if pa.types.is_temporal(cells.type):
            raise CellError(0, "is a time, not a number; choose another column")
        return _floats(cells)
    if (values := _plain_numbers(cells, spelling)) is not None:
        return values
    cells = blank_to_null(cells)
    if (values := _plain_numbers(cells, spelling)) is not None:
        return values
    if matches(cells, r"[^-+\d.,eE]|-$").any():
        cells = _without_percent_signs(cells, spelling)
        for pattern, replacement in _TIDY:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    mark = _decimal_mark(cells, spelling)
    cells = pc.replace_substring_regex(cells, "[, ']" if mark == "point" else "[. ']", "")
    return _floats(pc.replace_substring(cells, ",", "."))


def _plain_numbers(cells: pa.Array, spelling: Spelling) -> np.ndarray | None:
    """The quick way, for numbers as programs write them."""
    if spelling.decimal == "comma" or (values := cast_or_none(cells, pa.float64())) is None:
        return None
    numbers = _floats(values)
    if spelling.decimal or spelling.decimal_seen == "point":
        return numbers
    if spelling.decimal_seen == "comma" or spelling.point_may_group:
        return None if matches(cells, _GROUPED_BY_POINT).any() else numbers
    return None if _points_among_whole_numbers(cells, numbers) else numbers


def _points_among_whole_numbers(cells: pa.Array, values: np.ndarray) -> bool:
    """Whether a column reads like 936, 1.107, 756, which are alike only if the point marks thousands."""
    if not ((values >= 100) & (values < 1000)).any():
        return False
    fractional = values[values != np.floor(values)]
    fractional = fractional[~np.isnan(fractional)]
    if not len(fractional) or np.abs(fractional * 1000 - np.round(fractional * 1000)).max() > 1e-6:
        return False
    pointed = flags(pc.match_substring(cells, "."))
    if not matches(cells.filter(pointed), _GROUPED_BY_POINT).all():
        return False
    return bool(np.median(fractional) < 100 and (values[~pointed] >= 100).any())


def _without_percent_signs(cells: pa.Array, spelling: Spelling) -> pa.Array:
    """48% is 48, in the unit "%". Beside it, 0.5 could be half or half a percent."""
    signed = matches(cells, r"\d ?%\)?$")
    if not signed.any():
        return cells
    bare = ~signed & matches(cells, r"^[-+]?[\d.,]*[1-9][\d.,]*$")
    if bare.any():
        raise CellError(bare.argmax(), "has no percent sign, unlike other rows; write all in one way")
    spelling.findings.units[spelling.column or ""] = "%"
    return pc.replace_substring_regex(cells, r"(\d) ?%", r"\1")


def _floats(cells: pa.Array) -> np.ndarray:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def _decimal_mark(cells: pa.Array, spelling: Spelling) -> str:
    absent = flags(cells.is_null())
    fits = {mark: matches(cells, grammar) | absent for mark, grammar in _GRAMMAR.items()}
    neither = ~(fits["point"] | fits["comma"])
    if neither.any():
        raise CellError(neither.argmax(), "is not a number; correct the cell")
    mark = spelling.decimal or max(fits, key=lambda mark: fits[mark].sum())
    if not fits[mark].all():
        cause = f"--decimal {mark} was given" if spelling.decimal else f"other rows have a decimal {mark}"
        raise CellError(fits[mark].argmin(), f"cannot be read, as {cause}; use one decimal mark throughout")
    if spelling.decimal:
        return mark
    if not (fits["point"].all() and fits["comma"].all()):
        if mark == "comma":
            spelling.findings.facts["decimal mark"] = mark
        return mark
    return _mark_before_three_digits(cells, spelling)


def _cannot_be_decimals(cells: pa.Array, marked: int) -> bool:
    """Whether 1,200 beside 987 must be in thousands.

    Fixed decimals would write 987,000, and the shortest form would write 1,2. `marked` is the number of
    cells with a point or a comma.
    """
    not_shortest = marked >= _MANY or (marked > 2 and matches(cells, r"[.,]\d\d0$").any())
    return bool(not_shortest and matches(cells, r"^\d{3}$").sum() > 1)


def _mark_before_three_digits(cells: pa.Array, spelling: Spelling) -> str:
    """The decimal mark of a column in which every number, like 1,234, can be read with either."""
    marked = matches(cells, "[.,]")
    if not marked.any():
        return "point"
    written = "comma" if matches(cells, ",").any() else "point"
    if spelling.decimal_seen:
        if "comma" in (written, spelling.decimal_seen):
            reading = f"the {written} marks {'decimals' if written == spelling.decimal_seen else 'thousands'}"
            spelling.guess(reading, f"other numbers have a decimal {spelling.decimal_seen}", "--decimal")
        return spelling.decimal_seen
    if written == "point" and not spelling.point_may_group:
        values = cast_or_none(cells, pa.float64())
        if values is None or not _points_among_whole_numbers(cells, _floats(values)):
            return "point"
    if _cannot_be_decimals(cells, int(marked.sum())):
        evidence = "three digits always follow it, and the numbers below 1000 are whole"
        spelling.guess(f"the {written} marks thousands", evidence, f"--decimal {written}")
        return "point" if written == "comma" else "comma"
    raise CellError(
        marked.argmax(),
        "may hold a decimal mark or a thousands mark; give --decimal point if a point marks decimals, "
        "or --decimal comma if a comma does",
    )
