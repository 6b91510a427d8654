"""The layout of NIST's Statistical Reference Datasets: a long description, then columns of numbers."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.options import ReadOptions
from driftline.ingest.tables import Table
from driftline.ingest.tables._cells import Spelling
from driftline.ingest.tables._table import column_names
from driftline.ingest.text import first_bytes, read_text


@dataclass(frozen=True)
class Reference:
    """The data, and the polynomial that the description asks to fit. Certified values are not read."""

    table: Table
    degree: int
    intercept: bool


def is_strd(path: str | Path) -> bool:
    return b"nist/itl strd" in first_bytes(path, 200).replace(b"\0", b"").lower()


def read_strd(path: str | Path, options: ReadOptions) -> Reference:
    name = Path(path).name
    spelling = Spelling(options.decimal or "point")
    spelling.findings.facts["format"] = "NIST reference data"
    lines = read_text(path, options, findings=spelling.findings).split("\n")
    heads = [i for i, line in enumerate(lines) if line.strip().lower().startswith("data:")]
    description = "\n".join(lines[: heads[-1]] if heads else [])
    stated = re.search(r"(\d{1,9})\s+Observations", description, re.IGNORECASE)
    model = re.search(r"(\d{1,3})\s+Parameters?\s+\(B([01])", description)
    if not (stated and model):
        raise InputError(
            f"{name} starts as a NIST reference file, but is cut short or is not one for linear regression; "
            "give the whole file, or its data as CSV"
        )
    table = _table_below(heads[-1], lines, name, spelling)
    if len(table) != int(stated[1]) or not len(table):
        raise InputError(
            f"{name} states {stated[1]} observations and holds {len(table)}; give the whole file"
        )
    intercept = model[2] == "0"  # The parameters begin with B0, or else with B1.
    parameters = int(model[1])
    has_one_input = len(table.columns) == 2  # NIST's models of several inputs are linear in each.
    degree = parameters - intercept if has_one_input else 1
    spelling.findings.facts["stated model"] = (
        f"of degree {degree}, {'with' if intercept else 'without'} a constant"
    )
    return Reference(table, degree, intercept)


def _table_below(head: int, lines: list[str], name: str, spelling: Spelling) -> Table:
    """The numbers below `lines[head]`, which names the columns after "Data:"."""
    columns = column_names(lines[head].split(":", 1)[1].split())
    rows = {i + 1: cells for i in range(head + 1, len(lines)) if (cells := lines[i].split())}
    for number, cells in rows.items():
        if len(cells) != len(columns):
            raise InputError(
                f"{name}, line {number}: {len(cells)} values stand under {len(columns)} names; correct it"
            )
    by_column = {c: pa.array([cells[j] for cells in rows.values()]) for j, c in enumerate(columns)}
    return Table(name, columns, by_column, np.array(list(rows)), {}, spelling)
