"""The zones and companies of a file as numbers."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from driftline.ingest import limits
from driftline.ingest.tables import Table
from driftline.ingest.tables._cells import cast_or_none, text_bytes

MAX_LABELS = 10_000
_NO_LABEL = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "\\n", "<na>", "#ref!", "#value!"}


class Labels:
    """Numbers the labels of a file in the order met. Number 0 stands for no label."""

    def __init__(self, what: str, option: str) -> None:
        self._what = what
        self._option = option
        self._numbers = {"": 0}
        self._as_written: dict[str, int] = {}
        self._of_integer = np.zeros(2**16, np.int64)
        """A quick way to the number of a label that is a small integer. 0 until it has been met."""

    @property
    def names(self) -> np.ndarray:
        return np.array(list(self._numbers), dtype=object)

    def read(self, table: Table, column: str | None) -> np.ndarray:
        """The number of each row's label."""
        if column is None:
            return np.zeros(len(table), np.int64)
        cells = _plain_integers(table.cells[column])
        if pa.types.is_integer(cells.type) and not cells.null_count:
            values = cells.to_numpy()
            if values.min() >= 0 and values.max() < len(self._of_integer):
                numbers = self._of_integer.take(values, mode="wrap")
                if numbers.min() == 0:
                    for value in np.unique(values[numbers == 0]):
                        self._of_integer[value] = self._number(str(value), table)
                    numbers = self._of_integer.take(values, mode="wrap")
                return numbers
        codes, labels = table.categories(column)
        known = self._as_written
        return np.array([known.get(label) or self._number(label, table) for label in labels]).take(codes)

    def of_positions(self, table: Table, positions: np.ndarray, labels: list[str]) -> np.ndarray:
        """The numbers of `labels[positions]`, where -1 stands for no label."""
        numbers = np.zeros(len(labels) + 1, np.int64)
        for position in np.flatnonzero(np.bincount(positions + 1)[1:]):
            numbers[position] = self._number(labels[position], table)
        return numbers[positions]

    def lookalikes(self) -> list[list[str]]:
        """Labels that are one number written in several ways, such as 1234.10 and 1234.1, or 007 and 7."""
        by_value = defaultdict(list)
        for label in self._numbers:
            if re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,3})?", label):
                by_value[float(label)].append(label)
        return [sorted(labels) for labels in by_value.values() if len(labels) > 1]

    def _number(self, label: str, table: Table) -> int:
        if label not in self._as_written:
            self._as_written[label] = self._numbers.setdefault(plain_label(label), len(self._numbers))
            remedy = f"group them, or name another column with {self._option}"
            what = f"the number of {self._what} in {table.name}"
            limits.refuse_above(what, len(self._numbers) - 1, MAX_LABELS, remedy)
        return self._as_written[label]


def plain_label(label: str) -> str:
    """One spelling for a label: a zone that passed through a spreadsheet as 12.0 is zone 12."""
    if label.lower() in _NO_LABEL:
        return ""
    if re.fullmatch(r"\d{1,15}[.,]0{1,2}|\d([.,]\d+)?[eE]\+0?\d|\d[.,]\d+[eE]\d", label):
        value = float(label.replace(",", "."))
        return str(int(value)) if value.is_integer() else label
    return label


def _plain_integers(cells: pa.Array) -> pa.Array:
    """Text as integers, if every cell is a small one in its shortest spelling: 7, and not 007 or +7."""
    if cells.type != pa.string() or cells.null_count or (numbers := cast_or_none(cells, pa.int16())) is None:
        return cells
    values = numbers.to_numpy()
    # Any other spelling is longer, so it is enough to compare the totals.
    digits = len(values) + sum(np.count_nonzero(values >= 10**power) for power in range(1, 5))
    text, _ = text_bytes(cells)
    return numbers if digits == len(text) else cells
