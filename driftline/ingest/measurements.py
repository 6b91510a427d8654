"""A table of measurements: columns of inputs, and a target that was measured with noise."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.strd import is_strd, read_strd
from driftline.ingest.tables import Table, read_table, without_summaries
from driftline.ingest.variables import values_of, variable_columns

MAX_ROWS = 200_000
MAX_INPUTS = 50
_JUDGED_ROWS = 200
_FEWEST_ROWS = 5
"""In fewer rows, the target can be the mean of some inputs by chance."""
_CLOSER_BY = 20
"""A rounded mean is this many times closer to the true one than the repeats are to each other."""


def read_measurements(
    path: str | Path,
    options: ReadOptions = DETECT,
    target: str | None = None,
    inputs: Sequence[str] | None = None,
) -> xr.Dataset:
    """`point(row, input)` and, when a target is named, `value(row)`."""
    stated = {}
    if is_strd(path):
        reference = read_strd(path, options)
        table = reference.table
        stated = {"degree": reference.degree, "intercept": reference.intercept}
    else:
        table = read_table(path, options, expect=[*([target] if target else []), *(inputs or ())])
        table = without_summaries(table, table.columns[:1])
    refuse_above(f"the number of rows of {table.name}", len(table), MAX_ROWS, "give a part of them")
    measured = table.require(option="--target", given=target) if target else None
    columns = variable_columns(
        table, inputs, option="--inputs", taken={measured}, labels=("run",), most=MAX_INPUTS
    )
    if not columns:
        raise InputError(
            f"{table.name} has no column beside the target with numbers; add the inputs that were varied"
        )
    points = values_of(table, columns)
    values = values_of(table, [measured])[:, 0] if measured else None
    if measured and values is not None and not inputs:
        _refuse_repeats_as_inputs(table, [*columns, measured], np.column_stack([points, values]))
    roles: dict[str | None, str] = dict.fromkeys(columns, "input")
    roles[measured] = "target"
    table.account("a measurement" if measured else "a setting of the inputs", roles)
    data = xr.Dataset(
        {"point": (("row", "input"), points)},
        {"input": columns},
        {
            "file": table.name,
            "target": measured or "",
            "unused_columns": table.others(*columns, measured),
            "skipped": dict(table.skipped),
            "stated_model": stated,
        },
    )
    return data if values is None else data.assign(value=("row", values))


def _refuse_repeats_as_inputs(table: Table, columns: list[str], values: np.ndarray) -> None:
    """If the target is the mean of `y1` and `y2`, those may be repeated measurements of it and not inputs."""
    if len(table) < _FEWEST_ROWS:
        return
    target = values[:, -1]
    inputs = len(columns) - 1
    for first, last in combinations(range(inputs + 1), 2):
        if not 2 <= last - first < inputs:  # Repeats are two or more neighbours, and leave some input.
            continue
        repeats = values[:_JUDGED_ROWS, first:last]
        gap = np.abs(repeats.mean(1) - target[:_JUDGED_ROWS]).max()
        scatter = np.ptp(repeats, axis=1).mean()
        if _CLOSER_BY * gap < min(scatter, np.ptp(target)):
            raise InputError(
                f"{table.name}: the target {columns[-1]!r} is the mean of {columns[first]!r} to "
                f"{columns[last - 1]!r}, which may be repeats of it; name the inputs with --inputs"
            )
