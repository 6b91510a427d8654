"""The one way in for tables: CSV and its relatives, workbooks, JSON and Parquet, whole or in parts.

The kind of file, its encoding, separator, header row, decimal mark and date order are told from its
content, and `Table.account` says what was settled. Where the content leaves one open, the error names the
option that settles it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.ahead import ahead
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables._cells import name_key, usual_spellings
from driftline.ingest.tables._files import batches_of
from driftline.ingest.tables._half_days import half_day_column as half_day_column
from driftline.ingest.tables._half_days import joined_half_days as joined_half_days
from driftline.ingest.tables._half_days import (
    refuse_a_bare_twelve_hour_clock as refuse_a_bare_twelve_hour_clock,
)
from driftline.ingest.tables._half_days import with_half_days as with_half_days
from driftline.ingest.tables._layout import CUT, MISSHAPEN
from driftline.ingest.tables._matrix import as_matrix
from driftline.ingest.tables._matrix import shape_text as shape_text
from driftline.ingest.tables._reading import Reading, Select
from driftline.ingest.tables._summaries import computed_columns as computed_columns
from driftline.ingest.tables._summaries import counts_rows as counts_rows
from driftline.ingest.tables._summaries import names_a_total as names_a_total
from driftline.ingest.tables._summaries import without_summaries as without_summaries
from driftline.ingest.tables._table import AmbiguousDates, Table
from driftline.ingest.tables._words import is_planned as is_planned
from driftline.ingest.tables._words import without_accents as without_accents
from driftline.ingest.tables._words import words_of as words_of

__all__ = [
    "DAMAGED",
    "AmbiguousDates",
    "Table",
    "name_key",
    "read_batches",
    "read_matrix",
    "read_table",
    "usual_spellings",
]

DAMAGED = (CUT, MISSHAPEN)
"""The reasons in `Table.skipped` that stand for rows of data. They occur only with `lenient`."""


def read_table(
    path: str | Path, options: ReadOptions = DETECT, expect: Sequence[str] = (), *, lenient: bool = False
) -> Table:
    r"""Read a whole table into memory.

    Args:
        path: The file; or an archive or a folder of parts, whose files are read as one table.
        options: How to read it, where the file leaves that open.
        expect: Likely column names. They help to find the header row and the sheet, and need not occur.
        lenient: Leave out a row with the wrong number of fields, and count it in `Table.skipped`, as suits
            a log. By default such a row is refused.

    Returns:
        The table, which has at least one row.

    Raises:
        InputError: The file is damaged, empty or too large, or can be read in two ways.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("prices.csv").write_text("item;price\ntea;1,5\nmilk;0,75\n")
        >>> read_table("prices.csv").numbers("price").tolist()
        [1.5, 0.75]
    """
    reading = Reading(options, expect, lenient, limits.TEXT_BYTES)
    batches = []
    cells = 0
    for batch in batches_of(Path(path), reading, lambda table: table.columns):
        cells += len(batch) * len(batch.columns)
        what = f"the number of cells of {batch.name}"
        limits.refuse_above(what, cells, limits.TABLE_CELLS, "split the file")
        batches.append(batch)
    if len(batches) == 1:
        return batches[0]
    first = batches[0]
    starts = accumulate(map(len, batches), initial=0)
    return replace(
        first,
        cells={c: _joined(first, c, [batch.cells[c] for batch in batches]) for c in first.columns},
        lines=np.concatenate([batch.lines for batch in batches]),
        skipped=sum((Counter(batch.skipped) for batch in batches), Counter[str]()),
        parts=tuple(
            (row, name) for row, batch in zip(starts, batches, strict=False) for _, name in batch.parts
        ),
    )


def _joined(table: Table, column: str, pieces: list[pa.Array]) -> pa.Array:
    """Parts of one table may give a column different types, such as whole and fractional numbers."""
    if len({piece.type for piece in pieces}) == 1:
        return pa.concat_arrays(pieces)
    try:
        tables = [pa.table({column: piece}) for piece in pieces]
        return pa.concat_tables(tables, promote_options="permissive")[column].combine_chunks()
    except pa.ArrowException:
        try:
            return pa.concat_arrays([piece.cast(pa.string()) for piece in pieces])
        except pa.ArrowException:
            raise InputError(f"the files of {table.name} give {column!r} different types; mend one") from None


def read_batches(
    path: str | Path,
    options: ReadOptions,
    expect: Sequence[str],
    select: Select,
    *,
    lenient: bool = False,
    labels: Sequence[str] = (),
) -> Iterator[Table]:
    r"""Read a table of any size in consecutive batches of rows, in bounded memory.

    Args:
        path: The file; or an archive or a folder of parts, whose files are read as one table.
        options: How to read it, where the file leaves that open.
        expect: Likely column names. They help to find the header row and the sheet, and need not occur.
        select: A function that is given the table without its rows, and returns the columns to read.
        lenient: Leave out a row with the wrong number of fields, and count it in `Table.skipped`.
        labels: Columns with few distinct values, which can then be read more quickly.

    Yields:
        A table for each batch, with the cells of the selected columns.

    Raises:
        InputError: The file is damaged or empty, or can be read in two ways.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("trips.csv").write_text("zone,fare\nnorth,12\nsouth,30\n")
        >>> batches = read_batches("trips.csv", ReadOptions(), ["fare"], lambda table: ["fare"])
        >>> print(sum(batch.numbers("fare").sum() for batch in batches))
        42.0
    """
    reading = Reading(options, expect, lenient, limits.STREAM_BYTES, labels=labels)
    yield from ahead(batches_of(Path(path), reading, select))
    pa.default_memory_pool().release_unused()


def read_start(
    path: str | Path, options: ReadOptions, expect: Sequence[str], rows: int, *, lenient: bool = False
) -> tuple[Table, bool]:
    """The first rows with every column, and whether they are known to be the whole table.

    From about `rows` of them, a reader chooses its columns before it calls `read_batches`.
    """
    reading = Reading(options, expect, lenient, limits.STREAM_BYTES, batch_rows=rows)
    batches = batches_of(Path(path), reading, lambda table: table.columns)
    position, first = next((k, batch) for k, batch in enumerate(batches) if len(batch))
    # A text that was cut to about `rows` goes on, and to ask for more would parse a whole block.
    was_cut = first.line_word == "line" and rows // 2 < len(first) <= rows
    return first, position == 0 and not was_cut and next(batches, None) is None


def read_matrix(path: str | Path, options: ReadOptions = DETECT) -> np.ndarray:
    r"""Read a table of numbers as a matrix. A header row, and row labels under an empty name, are left out.

    Args:
        path: The file.
        options: How to read it, where the file leaves that open.

    Returns:
        Finite floats, of shape (rows, columns). A cell such as 5% gives 0.05.

    Raises:
        InputError: A cell is empty or is not a number.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("A.csv").write_text("1,2,3\n4,5,6\n")
        >>> read_matrix("A.csv").tolist()
        [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]
    """
    return as_matrix(read_table(path, options))
