"""Parquet files, batch by batch, with their columns in the types that the file declares."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.packing import Part
from driftline.ingest.tables._cells import arrow_copy
from driftline.ingest.tables._reading import Reading, Select
from driftline.ingest.tables._table import Table, column_names
from driftline.ingest.text import read_content

BATCH_ROWS = 2**16
MAGIC = b"PAR1"
_LEAST_CELL_BYTES = 4


def parquet_batches(part: Part, reading: Reading, select: Select) -> Iterator[Table]:
    name = part.name
    source = _source(part)
    spelling = reading.spelling()
    reading.findings.facts["format"] = "Parquet"
    try:
        metadata = pq.read_metadata(source)
        labels = [column.path for column in metadata.schema if column.path in reading.labels]
        with pq.ParquetFile(
            source, metadata=metadata, read_dictionary=labels, pre_buffer=False, buffer_size=2**20
        ) as file:
            stored = file.schema_arrow.names
            names = dict(zip(column_names(stored), stored, strict=True))
            # pandas stores its row numbers as a column, which is data only if it holds times.
            columns = tuple(
                column
                for column, field in zip(names, file.schema_arrow, strict=True)
                if not column.startswith("__index_level_") or pa.types.is_temporal(field.type)
            )
            chosen = select(Table(name, columns, {}, np.empty(0, np.int64), {}, spelling))
            size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
            # A column of repeats is tiny in the file, but takes some bytes a cell once it is read.
            size = max(size, metadata.num_rows * len(chosen) * _LEAST_CELL_BYTES)
            limits.refuse_above(
                f"the unpacked size of {name} in bytes", size, reading.limit, "split the file"
            )
            if len(set(stored)) < len(stored):
                raise InputError(f"{name} has two columns of one name; rename or remove one")
            row = 1
            for batch in file.iter_batches(
                reading.batch_rows or BATCH_ROWS, columns=[names[column] for column in chosen]
            ):
                cells = {column: batch[names[column]] for column in chosen}
                yield Table(name, columns, cells, np.arange(row, row + len(batch)), {}, spelling, True, "row")
                row += len(batch)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).split("\n")[0][:100]
        raise InputError(f"{name} is cut short or damaged ({cause}); download or save it again") from None


def _source(part: Part) -> Path | pa.Buffer:
    """The file itself, or its content if it is packed."""
    with part.open() as file:
        if part.path and file.read(4) == MAGIC:
            return part.path
    return arrow_copy(read_content(part, limits.WORKBOOK_BYTES))
