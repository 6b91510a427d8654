"""Durations in seconds, in whatever unit a column holds them."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.calls._choices import option
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._words import is_genesys_timer, words
from driftline.ingest.clock import DAY
from driftline.ingest.tables._cells import matches

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "day": float(DAY), "hh:mm": 1.0, "mm:ss": 1.0}
"""What a plain number is worth under each unit."""
MEANING = {
    "wait": "wait",
    "abandon_wait": "wait of an abandoned call",
    "ring": "ring time",
    "talk": "talk time",
    "service": "service time",
    "hold": "hold time",
    "wrap_up": "wrap-up",
    "handle": "handle time",
    "duration": "length of the call",
}
SHORTEST_TYPICAL_CALL = 10.0
LONGEST_TYPICAL_CALL = 7200.0
"""Seconds. A median call outside these two casts doubt on the unit."""
FEWEST_TO_JUDGE = 3
SHARE_THAT_AGREES = 0.9
ROUNDING = 2.0
"""Seconds by which a sum of durations may be off, when each part was rounded to the second."""
_JUDGED_ROWS = 1000

_SPELLINGS = {
    "hh:mm": r"h?h ?mm",
    "mm:ss": r"(?:h?h ?)?m?m ?ss",
    "ms": r"ms|msec|millis|millisec(?:ond)?s?",
    "s": r"s|se[ck]s?|second[sie]?[sn]?|sekunden|segundos",
    "min": r"mins?|minut(?:es?|en|os|i)",
    "h": r"h|hrs?|hours?",
    "day": r"days?",
}
_TWO_PARTS = r"^\s*\d+:\d\d\s*$"


def unit_in(text: str) -> str | None:
    """The unit that a name ends or begins with, as "Talk (min)" and "Seconds in queue" do."""
    spaced = " ".join(words(text))
    for place in (r"(?:.* )?(?:{})", r"(?:{}) .*"):
        for unit, spelling in _SPELLINGS.items():
            if re.fullmatch(place.format(spelling), spaced):
                return unit
    return None


def given_units(units: tuple[str, ...]) -> dict[str, str]:
    """The unit of each column that --duration-unit names, and under "" that of all others."""
    given = {}
    for entry in units:
        column, _, text = entry.rpartition("=")
        if (unit := unit_in(text)) is None:
            raise InputError(f"--duration-unit {entry!r} is no unit; give one of {', '.join(SECONDS_IN)}")
        given[column.strip()] = unit
    return given


class Durations:
    """The columns of durations of one table. Each is read once, and entered in the account."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        given = given_units(reading.choices.units)
        self.default = given.pop("", None)
        """The unit of the columns that state none."""
        self.given = {reading.table.require(option="--duration-unit", given=c): u for c, u in given.items()}
        self._read: dict[str, np.ndarray] = {}

    def __contains__(self, role: str) -> bool:
        return role in self.reading.found

    def __getitem__(self, role: str) -> np.ndarray:
        """Seconds, NaN where a cell is empty."""
        if role not in self._read:
            name = self.reading.found[role]
            unit = self._unit(name)
            self.reading.use(role, f"{MEANING[role]} ({self._unit_text(role, unit)})")
            self._read[role] = self._seconds(name, unit)
            self._refuse_a_rival(role)
        return self._read[role]

    def or_unknown(self, role: str) -> np.ndarray:
        """Seconds, with NaN for a missing column."""
        if role in self:
            return self[role]
        return np.full(len(self.reading.table), np.nan)

    def or_zero(self, role: str) -> np.ndarray:
        """Seconds, with zero for an empty cell or a missing column."""
        return np.nan_to_num(self.or_unknown(role))

    def settle_unit(self, role: str, typical: np.ndarray, fits: Callable[[], bool] = lambda: False) -> None:
        """Check the unit of a column that states none, if its calls are too short or too long to believe.

        `typical` holds the calls' lengths when read as seconds. `fits` says whether the durations, in the
        unit being tried, add up to the times in the file. A unit that fits is kept; otherwise the user is
        asked.
        """
        name = self.reading.found[role]
        positive = typical[typical > 0]
        if len(positive) < FEWEST_TO_JUDGE or self._unit(name) or self._unit_text(role, None) == "h:mm:ss":
            return
        middle = float(np.median(positive))
        if SHORTEST_TYPICAL_CALL <= middle <= LONGEST_TYPICAL_CALL or fits():
            return
        if middle > LONGEST_TYPICAL_CALL:
            likely = "ms"
        else:
            likely = "hh:mm" if self.reading.column(role).form == "clock" else "min"
        self.default = likely
        self._read.clear()
        if not fits():
            self.reading.refuse(
                f"column {name!r} states no unit, and in seconds its calls are too "
                f"{'long' if likely == 'ms' else 'short'} to believe; give --duration-unit with one of "
                f"{', '.join(SECONDS_IN)}, or for this column alone as in --duration-unit '{name}={likely}'"
            )
        evidence = "they then add up to the time from start to end"
        self.reading.account.guess(f"Durations are in {likely}", evidence, "--duration-unit")

    def _unit(self, name: str) -> str | None:
        stated = self.given.get(name) or unit_in(name) or self._in_the_units_row(name) or self.default
        return stated or self._genesys_milliseconds(name) or self._fractions_of_a_day(name)

    def _in_the_units_row(self, name: str) -> str | None:
        return unit_in(self.reading.table.unit(name))

    def _genesys_milliseconds(self, name: str) -> str | None:
        if not is_genesys_timer(name):
            return None
        evidence = "Genesys Cloud names its timers so, and gives them in milliseconds"
        self.reading.account.guess("Columns such as tHandle are in ms", evidence, "--duration-unit")
        return "ms"

    def _fractions_of_a_day(self, name: str) -> str | None:
        """A spreadsheet holds 0:03:25 as 0.0023727, and shows that once the cell's format is lost."""
        first = self.reading.table.cells[name][:_JUDGED_ROWS]
        if not (pa.types.is_floating(first.type) or _matching(first, r"^\s*0[.,]\d{4}|\d[eE]-\d").any()):
            return None
        values = self.reading.table.durations(name, "nan")
        values = values[values > 0]
        whole_seconds = np.allclose(values * DAY, np.round(values * DAY), rtol=0, atol=0.05)
        few_decimals = np.allclose(values * 1000, np.round(values * 1000), rtol=0, atol=1e-9)
        if few_decimals or not whole_seconds or np.median(values) >= 1:
            return None
        evidence = "its small fractions are then whole seconds"
        self.reading.account.guess(
            f"{name!r} is in days, as a spreadsheet holds times", evidence, "--duration-unit"
        )
        return "day"

    def _seconds(self, name: str, unit: str | None) -> np.ndarray:
        table = self.reading.table
        cells = table.cells[name]
        if pa.types.is_string(cells.type) and _matching(cells[:_JUDGED_ROWS], r"^\s*:\d\d").any():
            self.reading.rewrite(name, pc.replace_substring_regex(cells, r"^\s*:", "0:"))  # As Avaya's :45.
        values = self.reading.table.durations(name, "nan")
        if unit in ("hh:mm", "h"):  # The table reads 1:30 as minutes and seconds.
            values = np.where(_matching(cells, _TWO_PARTS), values * 60, values)
        if unit is None or SECONDS_IN[unit] == 1 or pa.types.is_temporal(cells.type):
            return values
        scaled = np.round(values * SECONDS_IN[unit], 0 if unit == "day" else 6)
        states_its_unit = _matching(cells, "[:dhmsDHMS]")
        return np.where(states_its_unit, values, scaled)

    def _unit_text(self, role: str, unit: str | None) -> str:
        column = self.reading.column(role)
        if column.form == "worded" or any(cell.count(":") == 2 for cell in column.sample):
            return "h:mm:ss"
        return unit or ("mm:ss" if column.form == "clock" else "s")

    def _refuse_a_rival(self, role: str) -> None:
        if (rival := self.reading.rivals.get(role)) is None:
            return
        if not agree(self._read[role], self._seconds(rival, self._unit(rival))):
            self.reading.refuse(
                f"both {self.reading.found[role]!r} and {rival!r} could be the {MEANING[role]}, and they "
                f"differ; choose with {option(role)}"
            )


def _matching(cells: pa.Array, pattern: str) -> np.ndarray:
    return matches(pc.cast(cells, pa.string()), pattern)


def agree(
    one: np.ndarray, other: np.ndarray, rows: np.ndarray | bool = True, slack: np.ndarray | float = ROUNDING
) -> bool:
    """Whether two durations are equal, to `slack` seconds, in nearly all of the `rows` that have both."""
    excess = np.abs(one - other) - slack
    excess = excess[rows & np.isfinite(excess)]
    return len(excess) > 0 and bool(np.mean(excess <= 0) >= SHARE_THAT_AGREES)
