"""From a path to batches of rows: the kind of each file, and the files of an archive or folder as one."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.findings import Findings
from driftline.ingest.packing import Part, parts_of
from driftline.ingest.tables import _json, _parquet, _workbook
from driftline.ingest.tables._cells import Spelling, name_key
from driftline.ingest.tables._delimited import delimited_batches
from driftline.ingest.tables._reading import Reading, Select
from driftline.ingest.tables._table import Table
from driftline.ingest.text import first_bytes


def batches_of(path: Path, reading: Reading, select: Select) -> Iterator[Table]:
    """The rows of the table at `path`, of which there must be some."""
    rows = 0
    with parts_of(path, reading.limit) as parts:
        if len(parts) == 1 and not parts[0].keys:
            batches = _part_batches(replace(parts[0], name=path.name), reading, select)
        else:
            batches = _Parts(path.name, reading, select).batches(parts)
        for batch in batches:
            rows += len(batch)
            yield batch
    if not rows:
        raise InputError(f"{path.name} has no rows of data; give a table with a header and at least one row")


def _part_batches(part: Part, reading: Reading, select: Select) -> Any:
    start = first_bytes(part, 256)
    if start.startswith(_parquet.MAGIC):
        return _parquet.parquet_batches(part, reading, select)
    if start.startswith(_workbook.MAGICS):
        return _workbook.workbook_batches(part, reading, select)
    if _json.starts_as_json(start):
        return _json.json_batches(part, reading, select)
    return delimited_batches(part, reading, select)


class _HeaderSeen(Exception):
    """Ends a reading as soon as the columns are known."""


class _Parts:
    """Files with the same columns, in any order and spelling, read as one table."""

    def __init__(self, name: str, reading: Reading, select: Select) -> None:
        self.name = name
        self.reading = reading
        self.select = select
        self.first: Part | None = None
        self.columns: tuple[str, ...] = ()
        self.chosen: Sequence[str] = ()
        self.spelling: Spelling | None = None
        self.own: dict[str, str] = {}
        """The name that each column has in the file being read. The folders' keys have none."""

    def batches(self, parts: Sequence[Part]) -> Iterator[Table]:
        parts = [part for part in parts if first_bytes(part, 1)]
        if parts and not parts[0].path:  # The members of an archive have no path.
            parts = self._without_other_tables(parts)
        self.reading.findings.facts["files"] = f"{len(parts):,}, read as one table"
        if keys := list(dict.fromkeys(key for part in parts for key in part.keys)):
            self.reading.findings.facts["folder names"] = f"read as {', '.join(map(repr, keys))}"
        for part in parts:
            for batch in _part_batches(part, self.reading, partial(self._select, part)):
                cells = {column: self._cells(part, batch, column) for column in self.chosen}
                yield self._as_whole(batch, cells, ((0, part.name),))

    def _without_other_tables(self, parts: Sequence[Part]) -> list[Part]:
        """An archive of trips may also hold a list of stations, which has none of the expected columns."""
        expected = set(map(name_key, self.reading.expect))
        columns = [self._columns_of(part) for part in parts]
        widths = {len(names) for names in columns if names & expected}
        kept = []
        for part, names in zip(parts, columns, strict=True):
            if not widths or len(names) in widths or names & expected:
                kept.append(part)
            else:
                self.reading.findings.guess(f"{part.name} is left out", "it has none of the expected columns")
        return kept

    def _columns_of(self, part: Part) -> set[str]:
        def stop(head: Table) -> Sequence[str]:
            raise _HeaderSeen(head.columns)

        try:
            with closing(_part_batches(part, replace(self.reading, findings=Findings()), stop)) as batches:
                next(batches)
        except _HeaderSeen as seen:
            return set(map(name_key, seen.args[0]))
        return set()

    def _select(self, part: Part, head: Table) -> list[str]:
        """The chosen columns as this file spells them. The caller chooses once, from the first file."""
        columns = (*head.columns, *(key for key in part.keys if key not in head.columns))
        if self.first is None:
            self.first = part
            self.columns = columns
            self.spelling = head.spelling
            self.chosen = self.select(self._as_whole(head, {}, ()))
        by_key = {name_key(column): column for column in columns}
        own = {c: c if c in columns else by_key.get(name_key(c), "") for c in self.columns}
        if differing := sorted({c for c in own if not own[c]} | (set(columns) - set(own.values()))):
            raise InputError(
                f"{part.name} and {self.first.name} differ in the column {differing[0][:40]!r}; "
                "give the files that belong together one by one, unpacked"
            )
        self.own = {column: name for column, name in own.items() if name in head.columns}
        return [self.own[column] for column in self.chosen if column in self.own] or [head.columns[0]]

    def _cells(self, part: Part, batch: Table, column: str) -> pa.Array:
        if column in self.own:
            return batch.cells[self.own[column]]
        values = {name_key(key): value for key, value in part.keys.items()}
        return pa.repeat(values[name_key(column)], len(batch))

    def _as_whole(
        self, table: Table, cells: dict[str, pa.Array], parts: tuple[tuple[int, str], ...]
    ) -> Table:
        assert self.spelling
        return replace(
            table, name=self.name, columns=self.columns, cells=cells, spelling=self.spelling, parts=parts
        )
