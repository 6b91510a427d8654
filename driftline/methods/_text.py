"""Format the figures of a claim. Bounds round outward, since the nearest digit could claim too much."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

MOST_DIGITS = 17
"""Enough to tell any two double-precision numbers apart."""


def _rounded(value: float | Decimal, digits: int, way: str, separator: str = "") -> str:
    if not math.isfinite(value):
        return f"{value:g}"
    exact = Context(prec=digits, rounding=way).create_decimal(Decimal(str(value))).normalize()
    reads_well_in_full = -5 < exact.adjusted() < max(digits, 12)
    if reads_well_in_full:
        return f"{exact + 0:{separator}f}"  # Adding zero drops the sign of a negative zero.
    mantissa, _, exponent = f"{exact:e}".partition("e")
    return f"{mantissa}e{int(exponent):+03d}"


def rounded_up(value: float, digits: int = 7, separator: str = "") -> str:
    """An upper bound, to this many significant digits. `separator` may be "," to group thousands.

    >>> rounded_up(0.12341, 4), rounded_up(10_000_003, 4, ",")
    ('0.1235', '10,010,000')
    """
    return _rounded(value, digits, ROUND_CEILING, separator)


def rounded_down(value: float, digits: int = 7, separator: str = "") -> str:
    """A lower bound, to this many significant digits.

    >>> rounded_down(-0.12341, 4)
    '-0.1235'
    """
    return _rounded(value, digits, ROUND_FLOOR, separator)


def counted(count: int, noun: str) -> str:
    """The count with its noun, as in `1 run` and `1,200 runs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def digits_to_resolve(size: float, step: float, least: int = 6) -> int:
    """The significant digits that show a number of this size to about a hundredth of `step`."""
    if not (0 < step < math.inf and 0 < abs(size) < math.inf):
        return least
    return int(min(max(math.log10(abs(size)) - math.log10(step) + 3, least), MOST_DIGITS))


def nearest(value: float, step: float, least: int = 6) -> str:
    """A value that is no bound, such as a setting, with digits enough for differences of `step` to show.

    >>> nearest(10_000_003.0, step=5)
    '10000003'
    """
    return _rounded(value, digits_to_resolve(value, step, least), ROUND_HALF_EVEN)


def outward(lower: float, upper: float, least: int = 6) -> tuple[str, str]:
    """The ends of an interval that holds the truth, rounded away from it, with digits to tell them apart."""
    digits = digits_to_resolve(max(abs(lower), abs(upper)), upper - lower, least)
    return rounded_down(lower, digits), rounded_up(upper, digits)


def inward(lower: float, upper: float, least: int = 4) -> tuple[str, str]:
    """The ends of a safe interval, rounded into it.

    >>> inward(25000.2534, 25000.7481)
    ('25000.26', '25000.74')
    """
    if lower >= upper:
        return rounded_up(lower, MOST_DIGITS), rounded_down(upper, MOST_DIGITS)
    digits = digits_to_resolve(max(abs(lower), abs(upper)), upper - lower, least)
    return rounded_up(lower, digits), rounded_down(upper, digits)


def percent_up(share: float, digits: int = 2) -> str:
    """A share that is an upper bound, such as a gap or a risk.

    >>> percent_up(0.000943), percent_up(0.07)
    ('0.095%', '7%')
    """
    return _rounded(Decimal(str(float(share))) * 100, digits, ROUND_CEILING) + "%"


def percent(share: float, least: int = 6) -> str:
    """A guaranteed probability, rounded down, with digits enough to tell it from certainty.

    >>> percent(1 - 0.1), percent(2 / 3), percent(1 - 1e-9)
    ('90%', '66.6666%', '99.9999999%')
    """
    digits = max(least, 2 - math.floor(math.log10(1 - share))) if share < 1 else least
    return _rounded(Decimal(f"{100 * share:.14g}"), min(digits, 14), ROUND_FLOOR) + "%"
