"""A stored run as flat tables: one for each group and set of dimensions."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from driftline.report.page import Section
from driftline.storage.schema import Group

BLOCK_CELLS = 1_000_000
"""The most rows that are in memory at once while a table is written."""
_SINGLE_VALUES = "summary"
"""Ends the name of the one-row table of the variables without dimensions."""
_FORMULA = r"^(?![+-]?\d+(?:\.\d+)?$)(?=\s*[=+@-]|[\t\r])"
"""Matches the start of a cell that a spreadsheet would run as a formula. A signed number is none."""


@dataclass(frozen=True)
class Table:
    """The variables of a group that share their dimensions, in long form."""

    name: str
    content: xr.Dataset
    dims: list[str]
    nonzero: str | None
    """The sparse variable whose zeros are left out, if the table is that of one."""

    @property
    def columns(self) -> list[str]:
        labels = [str(name) for name, values in self.content.coords.items() if values.dims]
        return list(dict.fromkeys([*self.dims, *labels, *map(str, self.content.data_vars)]))

    @property
    def most_rows(self) -> int:
        """The number of rows, counting those that a sparse table leaves out."""
        return math.prod(self.content.sizes[dim] for dim in self.dims)

    def write(self, folder: Path, kind: str) -> Path:
        """Write it as `csv`, `parquet` or `xlsx`."""
        path = folder / f"{self.name}.{kind}"
        write = {"csv": _write_csv, "parquet": _write_parquet, "xlsx": _write_xlsx}[kind]
        write(_blocks(self.content, self.dims, self.nonzero), path)
        return path


def tables_of(dataset: xr.Dataset, group: Group | None, stem: str) -> list[Table]:
    """The group's tables, named `STEM`, or `STEM_DIMENSIONS` where there are several."""
    declared = group.variables if group else ()
    dataset = dataset.drop_vars([v.name for v in declared if not v.exported], errors="ignore")
    sparse = {variable.name for variable in declared if variable.sparse}
    labels = [variable.name for variable in declared if variable.label and variable.name in dataset]
    by_suffix = _variables_by_suffix(dataset, sparse)
    main = _main_suffix(list(by_suffix))
    tables = []
    for suffix, names in by_suffix.items():
        first = names[0]
        dims = list(map(str, dataset[first].dims))
        leading = [label for label in labels if set(dataset[label].dims) <= set(dims)]
        columns = list(dict.fromkeys([*leading, *names]))
        title = stem if suffix == main else f"{stem}_{suffix}"
        tables.append(Table(title, dataset[columns], dims, first if first in sparse else None))
    return tables


def _variables_by_suffix(dataset: xr.Dataset, sparse: set[str]) -> dict[str, list[str]]:
    """The variables of each table, by the end of its name. A sparse variable has a table to itself."""
    by_suffix: dict[str, list[str]] = {}
    for name, variable in dataset.data_vars.items():
        suffix = str(name) if name in sparse else "_".join(map(str, variable.dims))
        by_suffix.setdefault(suffix or _SINGLE_VALUES, []).append(str(name))
    return by_suffix


def _main_suffix(suffixes: list[str]) -> str | None:
    """The table that gets the group's bare name: the only one, or the only one beside the single values."""
    candidates = [suffix for suffix in suffixes if suffix != _SINGLE_VALUES] or suffixes
    return candidates[0] if len(candidates) == 1 else None


def export_group(dataset: xr.Dataset, group: Group | None, stem: Path, kind: str) -> list[Path]:
    """Write the group's tables as `STEM.csv`, or `STEM_DIMENSIONS.csv` where there are several."""
    return [table.write(stem.parent, kind) for table in tables_of(dataset, group, stem.name)]


def export_sheets(sections: Sequence[Section], stem: Path) -> Path:
    """Write `STEM.xlsx`, with a sheet to print for each section."""
    from driftline.storage.workbook import write_sheets

    path = stem.with_name(f"{stem.name}.xlsx")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_sheets(sections, path)
    return path


def slices_by_label(table: xr.DataArray, kept: Sequence[str]) -> dict[str, xr.DataArray]:
    """The table over the dimensions `kept`, once for each label of the others, named as in `time_AM`."""
    others = [dim for dim in table.dims if dim not in kept]
    slices: dict[str, xr.DataArray] = {}
    for position in np.ndindex(*(table.sizes[dim] for dim in others)):
        where = dict(zip(others, position, strict=True))
        labels = [_label(table[dim].values[index]) for dim, index in where.items() if table.sizes[dim] > 1]
        name = re.sub(r"\W+", "_", "_".join([str(table.name), *labels]))
        while name in slices:  # Labels may differ in their punctuation alone.
            name += "_"
        slices[name] = table.isel(where)
    return slices


def _label(value: object) -> str:
    return np.datetime_as_string(value, "s") if isinstance(value, np.datetime64) else str(value)


def _blocks(table: xr.Dataset, dims: Sequence[str], nonzero: str | None) -> Iterator[pd.DataFrame]:
    """The table in long form, a bounded number of cells at a time."""
    if not dims:
        yield pd.DataFrame({name: variable.values[None] for name, variable in table.variables.items()})
        return
    table = table.assign_coords({dim: np.arange(table.sizes[dim]) for dim in dims if dim not in table.coords})
    labels = [name for name in table.coords if name not in dims and table[name].dims]
    names = [*dims, *labels, *table.data_vars]
    for region in _regions(dims, [table.sizes[dim] for dim in dims]):
        block = table.isel(region)
        shape = [block.sizes[dim] for dim in dims]
        kept = np.nonzero(block[nonzero].values if nonzero else np.ones(shape, bool))
        positions = dict(zip(dims, kept, strict=True))
        columns = {}
        for name in names:
            own_positions = tuple(positions[str(dim)] for dim in block[name].dims)
            columns[name] = block[name].values[own_positions]
        yield pd.DataFrame(columns)


def _regions(dims: Sequence[str], sizes: list[int]) -> Iterator[dict[str, slice]]:
    """Consecutive parts of at most `BLOCK_CELLS` cells. An empty table has one, so that it gets a header."""
    # Cut the first dimension under which a block is small enough; walk those before it one by one.
    cut = next(i for i in range(len(dims)) if math.prod(sizes[i + 1 :]) <= BLOCK_CELLS) if all(sizes) else 0
    step = max(1, BLOCK_CELLS // max(1, math.prod(sizes[cut + 1 :])))
    for outer in np.ndindex(*sizes[:cut]):
        where = {dim: slice(i, i + 1) for dim, i in zip(dims, outer, strict=False)}
        for start in range(0, max(1, sizes[cut]), step):
            yield {**where, dims[cut]: slice(start, start + step)}


def _write_csv(blocks: Iterator[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(blocks):
            for name in frame.columns:
                if frame[name].dtype.kind == "O":
                    frame[name] = frame[name].astype(object).str.replace(_FORMULA, "'", regex=True)
            frame.to_csv(file, index=False, header=number == 0, date_format="%Y-%m-%d %H:%M:%S")


def _write_xlsx(blocks: Iterator[pd.DataFrame], path: Path) -> None:
    from driftline.storage.workbook import write_frames

    write_frames(blocks, path)


def _write_parquet(blocks: Iterator[pd.DataFrame], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def arrow(frame: pd.DataFrame) -> pa.Table:
        text = {name: "str" for name in frame.columns if frame[name].dtype.kind == "O"}
        return pa.Table.from_pandas(frame.astype(text), preserve_index=False)

    first = arrow(next(blocks))
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for frame in blocks:
            writer.write_table(arrow(frame))
