"""What the text of one cell looks like, and what is known about how a file spells its values."""

import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.findings import Findings

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "(null)", "none", "\\n", "-", "--", "–", "—", "."}
)
"""Spellings of "no value" in a column of numbers or times, in lower case."""

# Full-width letters and signs become ASCII, unusual spaces become plain ones, and invisible marks go.
_PLAIN: dict[int, str] = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN |= dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " ") | {0x200B: "", 0x200E: "", 0x200F: ""}

_DAY_ZERO = dt.datetime(1899, 12, 31)
"""The day on which a spreadsheet puts a time that has no date."""
_LONGEST_CLOCK = dt.timedelta(days=31)

Kind = Literal["empty", "number", "time", "text"]

UNSAVED = "=(no saved value)"
"""Stands in a sheet's cell whose formula has never been computed."""

MONTH_NAMES = (
    "jan january januar janvier janv enero ene",
    "feb february februar février févr febrero",
    "mar march märz mär mrz mars marzo",
    "apr april avril avr abril abr",
    "may mai mayo",
    "jun june juni juin junio",
    "jul july juli juillet juil julio",
    "aug august août agosto ago",
    "sep sept september septembre septiembre",
    "oct october oktober okt octobre octubre",
    "nov november novembre noviembre",
    "dec december dezember dez décembre déc diciembre dic",
)
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
ZONE_NAME = r"z|utc|mes?z|msk|[a-z]{2,3}t"
RANGE_MARK = r" ?(?:[-–—~]|to|bis) ?"

_NUMBER = re.compile(
    r"[-+−(]?[$€£]?(?:\d{1,3}(?: \d{3})+(?:[.,]\d+)?|\d[\d.,'’]*|[.,]\d+)(?:[eEdD][-+]?\d+)?(?: ?%)?[-)]?"
    r"|[-+]?inf",
    re.I,
)
_MONTH = rf"(?:{'|'.join(' '.join(MONTH_NAMES).split())})\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = (
    rf"{WEEKDAY}(?:\d{{1,4}}[-/.年]\d\d?[-/.月]\d{{1,4}}日?|{_DAY}[- ]{_MONTH}[- ]\d{{2,4}}"
    rf"|{_MONTH} {_DAY},? \d{{4}}|\d{{4}}\. ?\d\d?\. ?\d\d?\.|\d\d?\. \d\d?\. \d{{4}})"
)
_CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]\.?m\.?)?"
_ZONE = rf"(?: ?(?:{ZONE_NAME}))?(?: ?[-+]\d\d?(?::?\d\d)?)?"
_MOMENT = rf"(?:(?:{_DATE})(?:,? at |,?[ t]+))?{_CLOCK}"
_HOUR = r"\d\d?(?: ?[ap]\.?m\.?| uhr|h\d\d)"
_TIME = re.compile(
    rf"{_DATE}|{_MOMENT}(?:{_ZONE}|{RANGE_MARK}{_MOMENT}| uhr)|(?:(?:\d\d?|{_HOUR}){RANGE_MARK})?{_HOUR}"
    rf"|\d+ days?,? {_CLOCK}",
    re.I,
)


@lru_cache(maxsize=2**14)  # The first rows of a file are looked at many times.
def kind(cell: str) -> Kind:
    cell = plain_label(cell)
    if cell.lower() in MISSING:
        return "empty"
    if _TIME.fullmatch(cell):
        return "time"
    return "number" if _NUMBER.fullmatch(cell) or cell == UNSAVED else "text"


def has_date(time: str) -> bool:
    """Whether a cell of the kind "time" starts with a date."""
    return bool(re.match(_DATE, plain_label(time), re.I))


def cell_text(value: object, decimal: str | None) -> str:
    """A value of a sheet or of JSON, as text that reads back as the same value."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        if text[-4:-3] == "." and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text):
            text += "0"  # So that its point is never taken for a thousands mark.
        return text.replace(".", ",") if decimal == "comma" else text
    if isinstance(value, dt.timedelta):
        return span_text(value.total_seconds())
    if isinstance(value, dt.time):
        return span_text(_snapped(dt.datetime.combine(_DAY_ZERO, value)) - _DAY_ZERO).zfill(8)
    if isinstance(value, dt.date):
        moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
        if _DAY_ZERO <= moment < _DAY_ZERO + _LONGEST_CLOCK:  # A sheet shows 24:00 as 1 January 1900.
            return span_text(_snapped(moment) - _DAY_ZERO)
        return str(_snapped(moment))
    return "" if value is None else str(value)


def _snapped(moment: dt.datetime) -> dt.datetime:
    """Round 07:59:59.999 up. A sheet holds times as fractions of a day, which can fall just short."""
    return moment + dt.timedelta(microseconds=1000) if moment.microsecond == 999_000 else moment


def span_text(span: float | dt.timedelta) -> str:
    """Seconds as h:mm:ss."""
    total = span.total_seconds() if isinstance(span, dt.timedelta) else span
    minutes, seconds = divmod(round(abs(total), 3), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return f"-{clock}" if total < 0 else clock


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Reduce a column's name to a key that its other spellings share.

    Args:
        name: The name as written.

    Returns:
        Its letters and digits, in lower case.

    Example:
        >>> name_key("Pickup Date-Time"), name_key("pickup_datetime")
        ('pickupdatetime', 'pickupdatetime')
    """
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c.isalnum())


def plain_label(label: str) -> str:
    """A label with composed accents, ordinary spaces and letters of ordinary width."""
    return label if label.isascii() else unicodedata.normalize("NFC", label.translate(_PLAIN)).strip()


def usual_spellings(labels: Iterable[str]) -> dict[str, str]:
    """Choose one spelling for labels that differ only in case, spacing or a final full stop.

    Args:
        labels: The labels as written, in any order.

    Returns:
        For each label, the chosen spelling: the shortest, and among those one in mixed case if there is one.

    Example:
        >>> usual_spellings(["ACME CAB", "Acme Cab", "acme  cab."])["ACME CAB"]
        'Acme Cab'
    """

    def key(label: str) -> str:
        return " ".join(label.casefold().split()).removesuffix(".")

    def tidiness(label: str) -> tuple[int, bool, bool, str]:
        return -len(label), not label.islower(), not label.isupper(), label

    tidiest_last = sorted(set(labels), key=tidiness)
    chosen = {key(label): label for label in tidiest_last}
    return {label: chosen[key(label)] for label in tidiest_last}


def blank_to_null(cells: pa.Array) -> pa.Array:
    """Trim text, and make every spelling of "no value" null."""
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        plain = [cell and plain_label(cell) for cell in cells.to_pylist()]
        cells = pa.array(plain, pa.string())
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(sorted(MISSING))), None, cells)


def commonest(values: Iterable[int]) -> int:
    """The value that occurs most often, and of equally frequent ones the first. 0 if there are none."""
    counts = Counter(values)
    return counts.most_common(1)[0][0] if counts else 0


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def text_bytes(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of a column of `pa.string()`, not copied. Cell k is `content[edges[k] : edges[k + 1]]`."""
    _, offsets, data = cells.buffers()
    edges = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells) + 1]
    content = np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]]
    return content, edges - edges[0] if edges[0] else edges


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(cells, pattern))


def cast_or_none(cells: pa.Array, to: pa.DataType) -> pa.Array | None:
    """A cast that fails is slow on a long column, so it is first tried on a few cells."""
    try:
        pc.cast(cells[:16], to)
        return pc.cast(cells, to)
    except pa.ArrowInvalid:
        return None


def spread(cells: pa.Array, count: int = 200) -> pa.Array:
    """The first cells, and as many from all over the column."""
    if len(cells) <= count:
        return cells
    rest = np.linspace(count // 2, len(cells) - 1, count // 2).astype(np.int64)
    return cells.take(np.concatenate([np.arange(count // 2), rest]))


def arrow_copy(content: bytes) -> pa.Buffer:
    """`content` in Arrow's own memory.

    Arrow's threads may let go of their input after a read has returned. To let go of a Python object they
    need the interpreter, and if that is shutting down by then, the process aborts.
    """
    buffer = pa.allocate_buffer(len(content))
    memoryview(buffer).cast("B")[:] = content
    return buffer


def flags(values: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with False for null."""
    return values.fill_null(False).to_numpy(zero_copy_only=False)


@dataclass
class Spelling:
    """How a file writes numbers and dates. All its columns share this, so one can settle the others."""

    decimal: str | None = None
    """The user's choice."""
    date_order: str | None = None
    """The user's choice, or what the dates read so far have shown."""
    decimal_seen: str | None = None
    """What the first rows of the file show, in any column."""
    point_may_group: bool = False
    """Whether 1.234 may well mean 1234, as in a file with semicolons."""
    findings: Findings = field(default_factory=Findings)
    column: str | None = None
    """The column that is being converted."""

    def guess(self, reading: str, evidence: str, option: str = "") -> None:
        """Note how the column that is being converted was read."""
        self.findings.guess(f"In {self.column!r}, {reading}", evidence, option, self.column)


class CellError(Exception):
    """A cell that cannot be read. The table adds the file, line, column and value to the reason."""

    def __init__(self, row: SupportsInt, reason: str) -> None:
        super().__init__(reason)
        self.row = int(row)
        self.reason = reason


class OpenDateOrder(CellError):
    """Dates that can be read day first and month first."""
