"""Call logs and interval reports, from any system that exports them as a table.

Only times, durations, outcome, type, agent and priority are kept. No message quotes a cell,
since a damaged row can put a caller's number in any column.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.calls import _asterisk
from driftline.ingest.calls._choices import CallColumns
from driftline.ingest.calls._columns import EXPECTED
from driftline.ingest.calls._labels import numbered
from driftline.ingest.calls._legs import NO_ID, merge_legs
from driftline.ingest.calls._log import read_log
from driftline.ingest.calls._privacy import cells_withheld
from driftline.ingest.calls._reading import MIX, Rows, row_digests
from driftline.ingest.calls._reports import read_report, report_columns
from driftline.ingest.calls.findings import DROPPED, oddities
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables import Table, joined_half_days, read_table

__all__ = ["CallColumns", "Duplicates", "read_calls"]

MAX_CALLS = 30_000_000
MAX_DAYS = 3660
MAX_LABELS = {"type": 500, "agent": 10_000, "priority": 100}

Duplicates = Literal["refuse", "drop", "keep"]
USUAL = CallColumns()


@dataclass(frozen=True)
class _File:
    """A file's rows, and what is needed to find those that repeat after its cells are gone."""

    rows: Rows
    rows_read: int
    digests: np.ndarray

    @property
    def table(self) -> Table:
        return self.rows.reading.table

    @property
    def identifies_rows(self) -> bool:
        """Whether two equal rows are surely one. Without a call id, they may well be two calls."""
        return self.rows.interval is not None or "id" in self.rows.reading.used


def read_calls(
    paths: str | Path | Sequence[str | Path],
    options: ReadOptions = DETECT,
    columns: CallColumns = USUAL,
    duplicates: Duplicates = "refuse",
    reports: bool = False,
) -> xr.Dataset:
    r"""Read the inbound calls of the files in order of time, along the dimension `call`.

    Args:
        paths: Call logs. The legs of a call are merged, and outbound calls are counted and left out.
        options: How to read the tables, where they leave it open.
        columns: The columns, words and units that are not recognised.
        duplicates: Whether to "refuse", "drop" or "keep" rows that repeat in every column. Only rows with
            a call id, or of a report, are refused: without an id, two equal rows may be two calls.
        reports: Whether interval reports are read too. They give a dataset along `row`, with the variables
            of the stored group `intervals` and the attribute `interval_seconds`.

    Returns:
        `time`, `outcome`, `offered`, `wait` (s), `service` (s), `type`, `agent` and `priority`. `attrs` holds
        `rows_read`, the `quality` counts, the `columns` that each file was read from, and
        `wrap_up_included`, which is 1 if the log's wrap-up is part of `service`.

    Raises:
        InputError: If a file cannot be read, or can be read in two ways. The message names the remedy.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("calls.csv").write_text(
        ...     "time,wait,service,outcome\n"
        ...     "2025-03-03 09:00:12,5,180,answered\n"
        ...     "2025-03-03 09:01:40,42,,abandoned\n"
        ... )
        >>> calls = read_calls("calls.csv")
        >>> calls["outcome"].values.tolist(), calls["wait"].values.tolist()
        (['answered', 'abandoned'], [5.0, 42.0])
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    files: list[_File] = []
    for path in paths:
        with cells_withheld():
            table = _asterisk.read_without_header(Path(path), options)
            if not table:
                table = read_table(path, options, (*columns.named, *EXPECTED))
            count = len(table) + sum(file.rows_read for file in files)
            refuse_above(f"the number of calls up to {table.name}", count, MAX_CALLS, "give a shorter period")
            files.append(_read_file(table, columns, alone=len(paths) == 1))
        if not reports and files[-1].rows.interval:
            raise InputError(
                f"{table.name} is an interval report, and a row for each call is needed; give a call log, "
                "or read it with reports=True"
            )
    if not files:
        raise InputError("no call log was given; name at least one file")
    _refuse_unlike_files(files)
    _check_span(files)
    return _joined(files, _without_repeats(files, duplicates))


def _read_file(table: Table, columns: CallColumns, alone: bool) -> _File:
    table = joined_half_days(table)
    if _asterisk.is_queue_log(table):
        rows = _asterisk.read_queue_log(table, columns)
    elif found := report_columns(table, columns):
        rows = read_report(table, found, columns)
    else:
        rows = read_log(table, columns)
    reading = rows.reading
    reading.findings |= {f"lines skipped: {reason}": count for reason, count in table.skipped.items()}
    digests = _digests(rows, alone)
    reading.table = replace(reading.table, cells={})
    return _File(rows, len(table), digests)


def _digests(rows: Rows, alone: bool) -> np.ndarray:
    """A hash of each whole row, or of a report's interval and labels. It finds repeats, and is not kept."""
    digests = pd.util.hash_array(rows.values["time"].astype(np.int64)) * MIX + rows.keys.astype(np.uint64)
    if rows.interval:
        return digests
    # Within one file, only rows with the same time and id need a closer look.
    suspects = pd.Index(digests).duplicated(keep=False) | (not alone)
    if not suspects.any():
        return digests
    table = rows.reading.table.without(~suspects, "")
    flat = [column for column in table.columns if not pa.types.is_nested(table.cells[column].type)]
    digests[suspects] = row_digests(table, sorted(flat))
    return digests


def _where(files: Sequence[_File], row: int) -> str:
    """The file and line of a row, which is counted through all the files."""
    starts = np.cumsum([0, *(len(file.table) for file in files)])
    index = int(np.searchsorted(starts, row, "right")) - 1
    return files[index].table.where(row - starts[index])


def _refuse_unlike_files(files: Sequence[_File]) -> None:
    def kind(file: _File) -> str:
        interval = file.rows.interval
        return f"a report by {interval // 60} minutes" if interval else "a call log"

    first = files[0]
    for file in files[1:]:
        if kind(file) != kind(first):
            raise InputError(
                f"{first.table.name} is {kind(first)} and {file.table.name} is {kind(file)}; "
                "read each kind in a run of its own"
            )
        if file.rows.reading.wrap_up_included != first.rows.reading.wrap_up_included:
            raise InputError(
                f"only one of {first.table.name} and {file.table.name} records wrap-up; give "
                "--wrap-up-column none to leave it out of both"
            )


def _check_span(files: Sequence[_File]) -> None:
    time = np.concatenate([file.rows.values["time"] for file in files])
    refuse_above(
        f"the number of days from {_where(files, int(time.argmin()))} to {_where(files, int(time.argmax()))}",
        (time.max() - time.min()) / np.timedelta64(1, "D"),
        MAX_DAYS,
        "correct a stray date, or give a shorter period",
    )


def _without_repeats(files: Sequence[_File], duplicates: Duplicates) -> list[dict[str, np.ndarray]]:
    """The variables of each file, with repeated rows settled and then with the legs of each call merged."""
    digests = np.concatenate([file.digests for file in files])
    repeats = pd.Index(digests).duplicated()
    certain = repeats & np.concatenate([np.full(len(file.table), file.identifies_rows) for file in files])
    if duplicates == "refuse" and certain.any():
        row = int(certain.argmax())
        how = "in its interval and queue" if files[0].rows.interval else "in every column"
        raise InputError(
            f"{_where(files, row)} repeats {_where(files, int(np.argmax(digests == digests[row])))} {how} "
            f"(repeats in all: {certain.sum():,}); remove them, or give --repeated-calls drop or keep"
        )
    starts = np.cumsum([len(file.table) for file in files])[:-1]
    by_file = np.split(repeats, starts)
    return [_settled(file.rows, own, duplicates) for file, own in zip(files, by_file, strict=True)]


def _settled(rows: Rows, repeats: np.ndarray, duplicates: Duplicates) -> dict[str, np.ndarray]:
    reading = rows.reading
    values = rows.values
    keys = rows.keys
    if duplicates == "drop" and repeats.any():
        reading.findings[DROPPED] = int(repeats.sum())
        reading.account.left_out["repeated row"] = int(repeats.sum())
        values = {name: column[~repeats] for name, column in values.items()}
        keys = keys[~repeats]
    elif repeats.any():
        reading.findings["repeated rows, kept"] = int(repeats.sum())
        if not rows.interval:  # A repeat that is kept is a call of its own, and no leg of the first.
            keys = np.where(repeats, NO_ID, keys)
    return values if rows.interval or not len(keys) else merge_legs(reading, values, keys)


def _checked_labels(labels: np.ndarray, role: str, files: Sequence[_File]) -> np.ndarray:
    """Too many labels are refused. If those of one file may name callers, all are replaced by numbers."""
    what = f"the number of different values of {role} in {files[0].table.name}"
    remedy = f"name another column with --{role}-column, or give it 'none'"
    refuse_above(what, len(pd.unique(labels)), MAX_LABELS[role], remedy)
    is_masked = any(role in file.rows.reading.masked for file in files)
    return numbered(labels, role) if is_masked else labels


def _joined(files: Sequence[_File], parts: Sequence[dict[str, np.ndarray]]) -> xr.Dataset:
    readings = [file.rows.reading for file in files]
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for role in MAX_LABELS.keys() & values.keys():
        values[role] = _checked_labels(values[role], role, files)
    interval = files[0].rows.interval
    order = np.argsort(values["time"], kind="stable")
    dataset = xr.Dataset({name: ("row" if interval else "call", c[order]) for name, c in values.items()})
    quality: Counter[str] = Counter()
    for counts in (*(reading.findings for reading in readings), oddities(dataset)):
        quality.update(counts)
    return dataset.assign_attrs(
        rows_read=sum(file.rows_read for file in files),
        quality={finding: count for finding, count in quality.items() if count},
        columns={reading.table.name: reading.used for reading in readings},
        wrap_up_included=int(readings[0].wrap_up_included),
        **({"interval_seconds": interval} if interval else {}),
    )
