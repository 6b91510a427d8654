"""A table as it was written, and its columns read as text, numbers, times or durations."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.account import Account, record
from driftline.ingest.clock import HOUR
from driftline.ingest.findings import Findings
from driftline.ingest.tables._cells import (
    UNSAVED,
    CellError,
    OpenDateOrder,
    Spelling,
    cast_or_none,
    flags,
    has_date,
    is_text,
    kind,
    name_key,
    plain_label,
    span_text,
)
from driftline.ingest.tables._numbers import parse_numbers
from driftline.ingest.tables._times import Stamps, parse_clock, parse_durations, parse_fractions, parse_stamps

Missing = Literal["error", "nan"]
Kind = Literal["empty", "number", "date", "clock", "text"]

HEADER = "the header"
_YEARS = np.datetime64("1800-01-01", "s"), np.datetime64("2200-01-01", "s")
_SPREAD = 200
"""How many cells of a column are looked at to tell its kind."""
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


class AmbiguousDates(InputError):
    r"""Day and month cannot be told apart in the rows read so far. `ReadOptions.date_order` settles it.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.tables import read_table
        >>> _ = Path("counts.csv").write_text("day,count\n03/04/2024,12\n")
        >>> try:
        ...     read_table("counts.csv").times("day")
        ... except AmbiguousDates:
        ...     print("3 April or 4 March?")
        3 April or 4 March?
    """


@dataclass(frozen=True, eq=False)
class Table:
    r"""The rows of a file, from `read_table` or `read_batches`. A column is converted only when asked for.

    The methods that convert a column give an array with an entry for each row. For a cell that cannot be
    read, they raise an `InputError` that names its line and column.

    Attributes:
        name: The file's name, as messages give it.
        columns: The columns' names as written, trimmed. A column without one is called "column 3".
        cells: The unconverted cells of each column that was read, as Arrow arrays.
        lines: Where each row stands in the file, counted from 1.
        skipped: The lines that are not rows of the table, counted by reason.
        spelling: How the file writes numbers and dates, as far as that is known.
        has_header: Whether the file names its columns.
        line_word: What messages call a place in the file, such as "line" or "row".
        parts: For an archive or a folder: the first row that each of its files gave, and that file's name.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.tables import read_table
        >>> _ = Path("calls.csv").write_text("Agent,Talk Time\nA7,0:02:30\nB2,0:00:45\n")
        >>> table = read_table("calls.csv")
        >>> table.durations(table.require("talk_time")).tolist()
        [150.0, 45.0]
        >>> table.where(1)
        'calls.csv, line 3'
    """

    name: str
    columns: tuple[str, ...]
    cells: Mapping[str, pa.Array]
    lines: np.ndarray
    skipped: Mapping[str, int]
    spelling: Spelling
    has_header: bool = True
    line_word: str = "line"
    parts: tuple[tuple[int, str], ...] = ()

    @property
    def findings(self) -> Findings:
        """What has been settled about the file so far."""
        return self.spelling.findings

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int) -> int:
        """Where row `row` stands in the file, counted from 1."""
        return int(self.lines[row])

    def where(self, row: int) -> str:
        """The start of a message about a row: "trips.csv, line 12"."""
        name = self.name
        if self.parts:
            name = self.parts[bisect_right(self.parts, row, key=lambda part: part[0]) - 1][1]
        return f"{name}, {self.line_word} {self.line(row)}"

    def without(self, rows: np.ndarray, reason: str) -> "Table":
        """The table without the rows that are marked True, which are counted under `reason`."""
        if not rows.any():
            return self
        kept = pa.array(~rows)
        return replace(
            self,
            cells={column: cells.filter(kept) for column, cells in self.cells.items()},
            lines=self.lines[~rows],
            skipped=Counter(self.skipped) + Counter({reason: int(rows.sum())}),
            parts=tuple((int((~rows[:first]).sum()), name) for first, name in self.parts),
        )

    def unit(self, column: str) -> str:
        """The unit that the file states for a column, or "".

        It comes from a row of units, from percent signs in the cells, or from brackets after the name.
        """
        if column in self.findings.units:
            return self.findings.units[column]
        if column in self.cells and self._has_percent_signs(column):
            return "%"
        bracket = _UNIT.search(column)
        return bracket[1].strip() if bracket and not column.endswith(" of that name)") else ""

    def account(self, row: str, roles: Mapping[Any, str]) -> Account:
        """Record how this table was read, and return the account for the reader to add to.

        `row` says what one row is. `roles` gives each used column its role; a key of None is passed over.
        The account holds the format, the sheet and each guess about the file, also those made later.
        """
        used = {column: roles[column] for column in self.columns if column in roles}
        account = Account(self.name, row, len(self), used, self.others(*used), left_out=dict(self.skipped))
        self.findings.follow(account)
        if units := [f"{column!r} in {unit}" for column in used if (unit := self.findings.units.get(column))]:
            account.facts["units"] = ", ".join(units)
        record(account)
        return account

    def find(self, *aliases: str) -> str | None:
        """The column of the first alias that names one, whatever its case, spacing and punctuation.

        Failing that, a unit in brackets after the name is ignored too.
        """
        for names in (self.columns, [_UNIT.sub("", column) for column in self.columns]):
            keys = [name_key(name) or name for name in names]
            for alias in aliases:
                key = name_key(alias) or alias
                found = [column for column, other in zip(self.columns, keys, strict=True) if other == key]
                if found:
                    return self._only_one(found, alias)
        return None

    def _only_one(self, found: list[str], alias: str) -> str:
        """Of the columns that an alias fits, the one spelled exactly so, or the only one."""
        if len(found) > 1 and alias not in found:
            raise InputError(f"{self.name}: both {found[0]!r} and {found[1]!r} could be meant; rename one")
        column = alias if alias in found else found[0]
        if f"{column} (column 2 of that name)" in self.columns:
            raise InputError(f"{self.name} has two columns named {column!r}; rename or remove one")
        return column

    def require(self, *aliases: str, option: str | None = None, given: str | None = None) -> str:
        """Like `find`, but the column must exist. `given` is the user's choice through `option`."""
        if column := self.find(given) if given else self.find(*aliases):
            return column
        wanted = " or ".join(repr(alias) for alias in ([given] if given else aliases[:3]))
        there = f"its columns are {self.listing}"
        remedy = f"name the column with {option}" if option else "rename or add the column"
        if not self.has_header:
            there = "it has no header row"
            remedy = "add a first line that names the columns"
        elif len(self.columns) == 1:
            remedy += ", or give --separator"
        raise InputError(f"{self.name} has no column {wanted} ({there}); {remedy}")

    def choose(self, *aliases: str, option: str, given: str | None) -> str | None:
        """An optional column: the user's choice, which must exist, or else what `find` gives."""
        return self.require(option=option, given=given) if given else self.find(*aliases)

    def others(self, *used: str | None) -> list[str]:
        """The columns that are not among those `used`."""
        return [column for column in self.columns if column not in used]

    @property
    def listing(self) -> str:
        """The columns, as a message names them."""
        shown = ", ".join(repr(column[:40]) for column in self.columns[:30])
        return f"{shown}, ..." if len(self.columns) > 30 else shown

    def kind(self, column: str) -> Kind:
        """What most of a column's cells look like, judged from a spread of them."""
        kinds = self.kinds(column)
        return kinds.most_common(1)[0][0] if kinds else "empty"

    def kinds(self, column: str) -> Counter[Kind]:
        """How many of a spread of the column's cells look like each kind. Empty cells are not counted."""
        if column not in self._kinds:
            cells = self.cells[column]
            if pa.types.is_nested(cells.type) or _is_binary(cells):
                return Counter(["text"])
            spread = self._as_text(column, cells.take(np.arange(0, len(cells), len(cells) // _SPREAD + 1)))
            self._kinds[column] = _kinds_of(spread) or _kinds_of(self._first_values(column))
        return self._kinds[column]

    @cached_property
    def _kinds(self) -> dict[str, Counter[Kind]]:
        return {}

    def _first_values(self, column: str) -> pa.Array:
        """A sparse column may have no value in the rows that a spread picks."""
        cells = self._as_text(column, self.cells[column].drop_null())
        return cells.filter(pc.not_equal(cells, ""))[:_SPREAD]

    def text(self, column: str) -> np.ndarray:
        """Trimmed text as an object array, "" where a cell is empty."""
        codes, labels = self.categories(column)
        return labels[codes]

    def labels(self, column: str) -> np.ndarray:
        """As `text`, but an empty cell is refused."""
        names = self.text(column)
        with self._reading(column):
            if (empty := names == "").any():
                raise CellError(empty.argmax(), "is empty; fill it in or remove the row")
        return names

    def categories(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """`(codes, labels)` such that `labels[codes]` is `text(column)`. Labels may repeat."""
        cells = self._saved(column)
        if not pa.types.is_dictionary(cells.type):
            cells = pc.dictionary_encode(
                cells if pa.types.is_integer(cells.type) else self._as_text(column, cells)
            )
        labels = pc.utf8_trim_whitespace(self._as_text(column, cells.dictionary)).fill_null("")
        codes = cells.indices.cast(pa.int32()).fill_null(len(labels)).to_numpy()
        names = labels.to_numpy(zero_copy_only=False)
        for k in np.flatnonzero(~flags(pc.string_is_ascii(labels))):
            names[k] = plain_label(names[k])
        return codes, np.append(names, "")

    def numbers(self, column: str, missing: Missing = "error") -> np.ndarray:
        """Finite floats. A cell without a value is refused, or NaN with `missing="nan"`.

        48% gives 48, and `unit` then says "%".
        """
        with self._reading(column) as cells:
            return _checked(parse_numbers(cells, self.spelling), missing)

    def hundredths(self, column: str, missing: Missing = "error") -> np.ndarray:
        """As `numbers`, but 48% gives 0.48, as suits a coefficient."""
        values = self.numbers(column, missing)
        if not self._has_percent_signs(column):
            return values
        self.findings.units[column] = "fractions (5% is 0.05)"
        return values / 100

    def durations(self, column: str, missing: Missing = "error") -> np.ndarray:
        """Seconds, from a number of seconds, h:mm:ss, m:ss or "1h 5m"."""
        with self._reading(column) as cells:
            return _checked(parse_durations(cells, self.spelling), missing)

    def times(self, column: str, clock: str | None = None, missing: Missing = "error") -> np.ndarray:
        """Zone-free datetime64[s]; `clock` names a separate column with the time of day.

        A range such as 08:00-08:30 gives its start, and `findings.range_seconds` then has its length.
        Times are those written, without their UTC offsets. Only where the offsets differ by more
        than a clock change are all times moved to the first row's offset.
        """
        times, offset = self.stamps(column, clock, missing)
        times = times.copy()  # They may be a read-only view of the table's own memory.
        if offset is not None and np.nanmax(offset) - np.nanmin(offset) > HOUR:
            first = offset[~np.isnan(offset)][0]
            return times + np.nan_to_num(first - offset).astype("timedelta64[s]")
        return times

    def stamps(
        self, column: str, clock: str | None = None, missing: Missing = "error", lenient: bool = False
    ) -> Stamps:
        """Times as written, with their UTC offsets.

        A cell that is not a date is refused, and so is a date outside the years 1800 to 2199. With
        `lenient`, such a cell gives NaT and such a date is kept.
        """
        with self._reading(column) as cells:
            times, offset = parse_stamps(cells, self.spelling, lenient)
            _require_values(np.isnat(times), missing)
            if not lenient and (absurd := (times < _YEARS[0]) | (times >= _YEARS[1])).any():
                raise CellError(
                    absurd.argmax(), "is not in the years 1800 to 2199; correct or remove the row"
                )
        if clock is not None:
            seconds, offset = self.clock(clock, missing, lenient)
            times = times.astype("datetime64[D]") + seconds.astype("timedelta64[s]")
        return Stamps(times, offset)

    def clock(
        self, column: str, missing: Missing = "error", lenient: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Times of day as seconds since midnight, and their UTC offsets if any has one."""
        with self._reading(column) as cells:
            written = self._as_text(column, cells) if pa.types.is_duration(cells.type) else cells
            seconds, offset = parse_clock(written, self.spelling, lenient)
            _require_values(np.isnan(seconds), missing)
        return seconds, None if np.isnan(offset).all() else offset

    def fractions(self, column: str) -> np.ndarray:
        """The parts of a second that `times` and `stamps` leave out, from 0 to 1."""
        with self._reading(column) as cells:
            return parse_fractions(cells)

    def _has_percent_signs(self, column: str) -> bool:
        cells = self.cells[column]
        if not is_text(cells):
            return False
        return bool(pc.any(pc.match_substring(cells, "%")).as_py()) and self.kind(column) == "number"

    def _saved(self, column: str) -> pa.Array:
        """The column's cells. It is refused if one is a formula whose value the workbook has not saved."""
        cells = self.cells[column]
        may_lack = self.findings.has_unsaved_formulas and pa.types.is_string(cells.type)
        if may_lack and (unsaved := flags(pc.equal(cells, UNSAVED))).any():
            raise InputError(
                f"{self.where(int(unsaved.argmax()))}, column {column!r}: the formula has no saved value; "
                "open the workbook in a spreadsheet program, recalculate it and save it again"
            )
        return cells

    def _as_text(self, column: str, cells: pa.Array) -> pa.Array:
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_duration(cells.type):
            seconds = parse_durations(cells, self.spelling).tolist()
            return pa.array([None if np.isnan(span) else span_text(span) for span in seconds], pa.string())
        if pa.types.is_floating(cells.type):
            cells = pc.if_else(pc.is_nan(cells), None, cells)
        try:
            return pc.cast(cells, pa.string())
        except pa.ArrowException:
            raise InputError(f"{self.name}: column {column!r} holds {cells.type}; choose another") from None

    @contextmanager
    def _reading(self, column: str) -> Iterator[pa.Array]:
        """Give the cells to convert, and turn a `CellError` into an `InputError` that names its place."""
        cells = self._saved(column)
        self.spelling.column = column
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if not pa.types.is_primitive(cells.type):
            cells = self._as_text(column, cells)
        try:
            yield cells
        except CellError as error:
            value = (self._as_text(column, cells.slice(error.row, 1))[0].as_py() or "").strip()
            shown = repr(value[:60]) if value else "the cell"
            refusal = AmbiguousDates if isinstance(error, OpenDateOrder) else InputError
            raise refusal(f"{self.where(error.row)}, column {column!r}: {shown} {error.reason}") from None
        except pa.ArrowException as error:
            raise InputError(
                f"{self.name}: column {column!r} cannot be read ({error}); choose another"
            ) from None


def _is_binary(cells: pa.Array) -> bool:
    """Whether a column holds bytes that are no text, such as a geometry."""
    is_bytes = pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type)
    return is_bytes and cast_or_none(cells, pa.string()) is None


def _kinds_of(cells: pa.Array) -> Counter[Kind]:
    kinds = Counter[Kind]()
    for cell, count in Counter(cells.drop_null().to_pylist()).items():
        found = kind(cell.strip())
        if found == "time":
            kinds["date" if has_date(cell.strip()) else "clock"] += count
        elif found != "empty":
            kinds[found] += count
    return kinds


def _require_values(absent: np.ndarray, missing: Missing) -> None:
    if missing == "error" and absent.any():
        raise CellError(absent.argmax(), "holds no value; fill it in or remove the row")


def _checked(values: np.ndarray, missing: Missing) -> np.ndarray:
    if np.isinf(values).any():
        raise CellError(np.isinf(values).argmax(), "is infinite; give a finite number")
    _require_values(np.isnan(values), missing)
    return values


def single_column(table: Table, name: str, texts: Sequence[str], lines: np.ndarray) -> Table:
    """A table of only these texts, which are then converted as the cells of `table` are."""
    return replace(table, columns=(name,), cells={name: pa.array(texts, pa.string())}, lines=lines, parts=())


def header_as_cells(table: Table, headings: Sequence[str]) -> Table:
    """Some of a table's headings as the column `HEADER`, so that they can be read as dates or times."""
    header_line = max(table.line(0) - 1, 1)
    return single_column(table, HEADER, headings, np.full(len(headings), header_line))


def column_names(header: Sequence[str]) -> tuple[str, ...]:
    """Distinct names for the cells of a header row."""
    names = []
    seen = Counter[str]()
    for position, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column {position}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} (column {seen[name]} of that name)")
    return tuple(names)
