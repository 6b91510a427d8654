"""The first rows of a trip file, with all their columns: the evidence for the role of each."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.account import Guess
from driftline.ingest.findings import Findings
from driftline.ingest.tables import Table
from driftline.ingest.tables._table import Kind
from driftline.ingest.trips._format import NO_COLUMN
from driftline.ingest.trips._names import Name, read_name

SAMPLE_ROWS = 2000
_FEW_ROWS = 25
"""Enough to tell numbers from dates and text."""


class Sample:
    """The sampled rows, and the roles given to their columns so far.

    Columns are looked at here that may never be used. So a column that cannot be read raises no error,
    and what it shows of decimal marks or date order is not kept for the file.
    """

    def __init__(self, table: Table) -> None:
        cells = {column: values[:SAMPLE_ROWS] for column, values in table.cells.items()}
        self._table = replace(table, cells=cells, lines=table.lines[:SAMPLE_ROWS])
        few = np.arange(0, len(self), len(self) // _FEW_ROWS + 1)
        self._few = replace(
            self._table, cells={c: values.take(few) for c, values in cells.items()}, lines=few
        )
        self._kinds: dict[str, Kind] = {}
        self.file = table.name
        self.names = [read_name(column) for column in table.columns]
        self.roles: dict[str, str] = {}
        self.guesses: list[Guess] = []

    def __len__(self) -> int:
        return len(self._table)

    @property
    def free(self) -> list[Name]:
        """The columns that have no role yet."""
        return [name for name in self.names if name.column not in self.roles]

    @property
    def table(self) -> Table:
        """The rows, with a fresh copy of the file's `Spelling` for a conversion to change."""
        findings = Findings(units=dict(self._table.findings.units))
        return replace(self._table, spelling=replace(self._table.spelling, findings=findings))

    def take(self, column: str, role: str) -> str:
        """Give a column its role. It is refused if another has the same name."""
        self._table.find(column)
        self.roles[column] = f"{self.roles[column]} and {role}" if column in self.roles else role
        return column

    def guess(self, reading: str, evidence: str, option: str) -> None:
        self.guesses.append(Guess(reading, evidence, option))

    def given(self, text: str, option: str, most: int = 1) -> list[str]:
        """The columns that the user named: none, one, or up to `most` with commas between."""
        if column := self._table.find(text):
            return [column]
        if text.strip().lower() == NO_COLUMN:
            return []
        parts = text.split(",") if text.count(",") < most else [text]
        return [self._table.require(option=option, given=part.strip() or text) for part in parts]

    def kind(self, column: str) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = "text"
            with suppress(InputError):
                kind = self._few.kind(column)
                self._kinds[column] = self._table.kind(column) if kind == "empty" else kind
        return self._kinds[column]

    def text(self, column: str) -> np.ndarray:
        with suppress(InputError):
            return self.table.text(column)
        return np.full(len(self), "", object)

    def may_hold(self, column: str, pattern: str) -> bool:
        """A quick look for text that matches, whatever its case."""
        cells = self._table.cells[column]
        if not pa.types.is_primitive(cells.type):
            with suppress(pa.ArrowException):
                found = pc.match_substring_regex(cells.cast(pa.string()), pattern, ignore_case=True)
                return bool(pc.any(found).as_py())
        return False

    def labels(self, column: str) -> set[str]:
        return set(self.text(column)) - {""}

    def numbers(self, column: str) -> np.ndarray:
        """The numbers among the cells, or none if the column holds anything else."""
        if self.kind(column) == "number":
            with suppress(InputError):
                values = self.table.numbers(column, missing="nan")
                return values[~np.isnan(values)]
        return np.empty(0)

    def date_readings(self) -> Iterator[Table]:
        """The rows as they are, and then with each order of day and month that they may leave open."""
        yield self.table
        for order in ("day-first", "month-first"):
            table = self.table
            table.spelling.date_order = order
            yield table

    def moments(self, column: str) -> np.ndarray:
        """The dates among the cells in seconds, or none if most cells that hold anything are no dates."""
        for table in self.date_readings():
            with suppress(InputError):
                times = table.stamps(column, None, "nan", lenient=True)[0]
                dated = times[~np.isnat(times)].view(np.int64)
                if 2 * len(dated) > len(self) or 2 * len(dated) > (self.text(column) != "").sum():
                    return dated
                break
        return np.empty(0, np.int64)
