"""A table with a row for each origin and a column for each destination."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.account import Account, some
from driftline.ingest.networks import _classes
from driftline.ingest.networks._columns import name_of, text_of
from driftline.ingest.networks._ends import side_of, whole_ids
from driftline.ingest.networks._records import Ends, Entries, labels, loose
from driftline.ingest.networks._units import quantities
from driftline.ingest.tables import Table
from driftline.ingest.tables._table import column_names

Known = Callable[[str], bool]
"""Whether the network has a node or zone of this name."""

MATRIX_ROW = "an origin, with a cell for each destination"
_NUMBER_PREFIX = re.compile(r"(?i)^(?:x|v|z|d|to|zone|taz|dest)[ _.]?(?=\d+$)")
"""What R and others put before a column name that is a number."""


@dataclass(frozen=True)
class Matrix:
    file: str
    rows: np.ndarray
    columns: np.ndarray
    cells: np.ndarray
    """With NaN for an empty cell."""
    account: Account
    unit: str = ""

    def entries(self, known: Known) -> Entries:
        """The cells that hold something, without the rows and columns of totals."""
        cells = np.nan_to_num(self.cells, posinf=np.inf, neginf=-np.inf)
        rows = self._without_totals(self.rows, self.columns, cells, known, "row")
        columns = self._without_totals(self.columns, self.rows, cells.T, known, "column")
        if not (rows.all() and columns.all()):
            cells = cells[np.ix_(rows, columns)]
        codes, names = pd.factorize(np.concatenate([self.rows[rows], self.columns[columns]]))
        start, end = np.nonzero(cells)
        ends = Ends(labels(names), codes[start], codes[end + len(cells)])
        if empty := cells.size - len(start):
            left_out = self.account.left_out
            left_out["empty or zero cell"] = left_out.get("empty or zero cell", 0) + empty
        if len(start) > 2 and ((ends.start <= ends.end).all() or (ends.start >= ends.end).all()):
            self.account.guess(
                "Each cell counts in one direction only, from its row to its column",
                "the other half of the matrix is empty",
                "fill in that half",
            )

        def place(entry: int) -> str:
            return f"row {names[ends.start[entry]]!r}, column {names[ends.end[entry]]!r}"

        return Entries(
            self.file, ends, cells[start, end], place, self.account, between="zones", unit=self.unit
        )

    def _without_totals(
        self, names: np.ndarray, across: np.ndarray, cells: np.ndarray, known: Known, side: str
    ) -> np.ndarray:
        """Flags for the rows that are no totals: by their names, or as a first or last row of sums."""
        totals = np.array([_classes.is_total(name) and not known(name) for name in names])
        # An unknown name at either end is suspect if the next is known, or if the other side lacks it.
        for edge in (0, len(names) - 1):
            if len(names) < 3 or totals.any() or known(names[edge]):
                continue
            if known(names[1]) or names[edge] not in across:
                totals[edge] = _classes.adds_up(cells[edge], cells.sum(axis=0) - cells[edge], len(names))
        if totals.any():
            self.account.left_out[f"{side} of totals ({some(map(repr, names[totals]))})"] = int(totals.sum())
        return ~totals


def _without_crosses(table: Table, column: str) -> Table:
    """People cross out the diagonal with an x."""
    cells = table.cells[column]
    if not pa.types.is_string(cells.type):
        return table
    crossed = pc.is_in(cells, pa.array(["x", "X", "×", "/", "\\"]))
    if not pc.any(crossed).as_py():
        return table
    return replace(table, cells={column: pc.if_else(crossed, "", cells)})


def _cells(table: Table, columns: list[str]) -> tuple[np.ndarray, str]:
    """The numbers of the columns side by side, in the unit that any of their cells state."""
    unit = ""
    values = []
    for column in columns:
        numbers, unit = quantities(
            _without_crosses(table, column), column, unit, option="the same unit in every cell"
        )
        values.append(numbers)
    return np.column_stack(values), unit


def _matching_names(headers: list[str], rows: np.ndarray) -> np.ndarray:
    """The columns' names, spelt as the rows' where they are the same."""
    spelt = {loose(name): name for name in rows} | {name: name for name in rows}
    return labels(
        spelt.get(name) or spelt.get(loose(name)) or spelt.get(_NUMBER_PREFIX.sub("", name, count=1), name)
        for name in whole_ids(labels(headers))
    )


def _with_first_row_as_header(table: Table) -> Table:
    """A header of zone numbers looks like a row of data."""
    header = column_names([text_of(table.cells[column][0].as_py()) for column in table.columns])
    cells = {name: table.cells[column][1:] for name, column in zip(header, table.columns, strict=True)}
    return replace(table, columns=header, cells=cells, lines=table.lines[1:], has_header=True)


def _mostly(flags: Sequence[bool], names: np.ndarray) -> bool:
    """Whether the flags hold for two or more names, and for most of those that are no totals."""
    return sum(flags) > max(sum(not _classes.is_total(name) for name in names) / 2, 1)


def _row_labels(table: Table, known: Known) -> np.ndarray:
    """The first column, without a prefix such as "zone" if the network knows only the bare numbers."""
    rows = whole_ids(table.text(table.columns[0]))
    if not any(map(known, rows)) and any(known(_NUMBER_PREFIX.sub("", name)) for name in rows):
        return labels(_NUMBER_PREFIX.sub("", name) for name in rows)
    return rows


def _first_row_repeats_the_labels(rows: np.ndarray, columns: np.ndarray) -> bool:
    """A first row that looks like data is a header only if it lists the rows' labels, in their order."""
    places = set(rows)
    return len(rows) > 1 and rows.tolist() == [name for name in columns if name in places]


def _header_names_places(
    table: Table, rows: np.ndarray, columns: np.ndarray, is_place: np.ndarray, known: Known
) -> bool:
    """Whether a header is that of a matrix whose first column holds the rows' labels."""
    corner = table.columns[0]
    if known(corner) and len(table) == len(table.columns):
        return False  # The first column is a destination too.
    heads_places = _mostly(is_place.tolist(), columns) or (is_place.all() and side_of(corner) is not None)
    return bool(heads_places) and any(name in columns or known(name) for name in rows)


def _origins_as_rows(matrix: Matrix, corner: str) -> Matrix:
    """The matrix, transposed if the name of its first column says that it holds destinations."""
    side = side_of(corner)
    if side == 1:
        reading = "Rows are destinations and columns are origins"
        matrix.account.guess(reading, f"the first column is {corner!r}")
        return replace(matrix, rows=matrix.columns, columns=matrix.rows, cells=matrix.cells.T)
    if side is None:
        reading = "Rows are origins and columns are destinations"
        matrix.account.guess(reading, "that is usual", "name the first column 'to'")
    return matrix


def labelled_matrix(table: Table, known: Known = lambda name: False) -> Matrix | None:
    """The table as a matrix, if its header names the same places as its first column, or the network's."""
    if len(table.columns) < 2 or len(table) > limits.COLUMNS:
        return None
    had_header = table.has_header
    if not had_header:
        table = _with_first_row_as_header(table)
    corner, *others = table.columns
    rows = _row_labels(table, known)
    columns = _matching_names(others, rows)
    places = set(rows)
    is_place = np.array([name in places or known(name) for name in columns])
    if had_header:
        is_matrix = _header_names_places(table, rows, columns, is_place, known)
    else:
        is_matrix = _first_row_repeats_the_labels(rows, columns)
    if not is_matrix:
        return None

    # A column of text beside the labels, such as the zones' names, is no destination.
    is_used = is_place | np.array([table.kind(column) not in ("text", "empty") for column in others])
    used = list(compress(others, is_used))
    cells, unit = _cells(table, used)
    account = table.account(MATRIX_ROW, {corner: "origin", **dict.fromkeys(used, "destination")})
    account.guesses = [guess for guess in account.guesses if "no header" not in guess.reading]
    account.roles = {corner: "origin", f"{used[0]} to {used[-1]}": f"{len(used):,} destinations"}
    account.facts["format"] = "matrix"
    if not unit and name_of(corner).family:
        unit = name_of(corner).unit
    return _origins_as_rows(Matrix(table.name, rows, columns[is_used], cells, account, unit), corner)


def _may_be_three_pairs(table: Table, known: Known) -> bool:
    """Three rows of origin, destination and demand are a square too."""
    if len(table) != 3 or table.has_header:
        return False
    return all(known(name) for column in table.columns[:2] for name in table.text(column))


def _is_square_of_numbers(table: Table) -> bool:
    is_square = len(table) == len(table.columns) > 1
    return is_square and not any(table.kind(column) == "text" for column in table.columns)


def unlabelled_matrix(table: Table, known: Known, places: np.ndarray) -> Matrix | None:
    """A square of numbers whose rows have no labels. `places` are the network's zones or nodes."""
    if not table.has_header and len(table) == len(table.columns) + 1:
        table = _with_first_row_as_header(table)
    if not _is_square_of_numbers(table):
        return None
    names = labels(table.columns)
    is_array = names.tolist() == [f"x{k + 1}" for k in range(len(names))]  # As `objects` writes NumPy's.
    is_named = table.has_header and not is_array
    if is_named and not all(map(known, names)):
        return None
    if not is_named and (len(names) != len(places) or _may_be_three_pairs(table, known)):
        return None
    account = table.account(MATRIX_ROW, {})
    account.unused = []
    account.facts["format"] = "matrix"
    if is_named:
        account.guess(
            "Rows are origins, in the order of the columns", "they have no labels", "add the labels"
        )
    else:
        names = numbered_zones(table.name, len(names), places, account)
    cells, unit = _cells(table, list(table.columns))
    return Matrix(table.name, names, names, cells, account, unit)


def numbered_zones(file: str, size: int, places: np.ndarray, account: Account) -> np.ndarray:
    """The labels of a matrix that has none: the network's zones, if they are numbered from 0 or 1."""
    numbers = set(map(loose, places))
    for first in (0, 1) if size == len(places) else (1,):
        names = labels(map(str, range(first, first + size)))
        if numbers.issuperset(names) and (first == 0 or "0" not in numbers):
            account.guess(
                f"Rows are origins and columns are destinations, {first} to {first + size - 1} in order",
                "the matrix has no labels",
                "add the labels",
            )
            return names
    raise InputError(
        f"{file}: the matrix has no labels, and the network's zones ({some(places)}) are not numbered so; "
        "add the labels of its rows and columns"
    )
