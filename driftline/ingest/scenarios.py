"""A table of sampled linear constraints: one row a constraint, one column a variable."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import Account
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables import Table, read_table, without_summaries
from driftline.ingest.variables import values_of, variable_columns
from driftline.methods.scaling import Scenarios

MAX_VARIABLES = 100
MAX_ROWS = 5_000_000
MAX_ROWS_IN_SCENARIO = 1000
BOUND = ("bound", "rhs", "limit", "capacity", "right hand side")
SCENARIO = ("scenario", "scenario id", "sample", "draw")
SENSE = ("sense", "relation")
LABELS = ("constraint", "name", "label")
_SIGNS = {"<=": 1.0, "≤": 1.0, "<": 1.0, "le": 1.0, ">=": -1.0, "≥": -1.0, ">": -1.0, "ge": -1.0}


def read_scenarios(
    path: str | Path,
    options: ReadOptions = DETECT,
    variables: Sequence[str] | None = None,
    bound_column: str | None = None,
    scenario_column: str | None = None,
) -> xr.Dataset:
    """Rows `coefficients @ x <= bound`. Rows with the same scenario label were drawn together."""
    named = [name for name in (bound_column, scenario_column, *(variables or ())) if name]
    table = read_table(path, options, expect=(*named, *BOUND, *SCENARIO))
    refuse_above(f"the number of rows of {table.name}", len(table), MAX_ROWS, "give a random part of them")
    table = without_summaries(table, table.columns[:1])
    # "b" is the bound only as the last column, where it cannot be the second of variables a, b, c.
    aliases = (*BOUND, "b") if table.columns[-1].lower() == "b" else BOUND
    bound = table.require(*aliases, option="--bound-column", given=bound_column)
    scenario = table.choose(*SCENARIO, option="--scenario-column", given=scenario_column)
    sense = table.find(*SENSE) or _column_of_signs(table)
    columns = variable_columns(
        table,
        variables,
        option="--variables",
        taken={bound, scenario, sense},
        labels=LABELS,
        most=MAX_VARIABLES,
        are_drawn=True,
    )
    if not columns:
        raise InputError(f"{table.name} has no column of coefficients; add one for each variable")
    if not variables:
        _refuse_probabilities(table, columns)
    sign = _signs(table, sense) if sense else np.ones(len(table))
    normals = values_of(table, columns, as_fractions=True) * sign[:, None]
    bounds = values_of(table, [bound], as_fractions=True)[:, 0] * sign
    labels = table.labels(scenario).astype(str) if scenario else None
    scenarios = Scenarios.of(normals, bounds, labels, tuple(columns))
    refuse_above(
        f"the number of rows in one scenario of {table.name}",
        np.diff(scenarios.starts).max(),
        MAX_ROWS_IN_SCENARIO,
        "check --scenario-column: each independent draw needs a label of its own",
    )
    roles: dict[str | None, str] = dict.fromkeys(columns, "coefficient")
    roles |= {bound: "bound", scenario: "scenario", sense: "sense"}
    account = table.account(
        "a constraint of a scenario" if scenario else "a scenario of one constraint", roles
    )
    account.facts["scenarios"] = f"{len(scenarios):,}"
    if not scenario:
        _note_possible_scenarios(table, account)
    return scenarios.to_dataset().assign_attrs(
        file=table.name,
        bound_column=bound,
        scenario_column=scenario or "",
        unused_columns=table.others(*columns, bound, scenario, sense),
        skipped=dict(table.skipped),
        repeated_scenarios=_repeated(scenarios),
    )


def _refuse_probabilities(table: Table, columns: Sequence[str]) -> None:
    column = table.find("probability", "prob", "p", "weight", "likelihood")
    if column and column in columns and np.isclose(table.hundredths(column).sum(), 1, atol=0.01):
        raise InputError(
            f"{table.name}: column {column!r} adds up to 1, as probabilities do, but the rows must be "
            "equally likely; draw rows with these probabilities, or name the variables with --variables"
        )


def _column_of_signs(table: Table) -> str | None:
    """Under any name, a column of <= and >= gives each row's sense."""
    worded = (column for column in table.columns if table.kind(column) == "text")
    return next((column for column in worded if re.fullmatch("[<>]=?|[≤≥]|==?", table.text(column)[0])), None)


def _note_possible_scenarios(table: Table, account: Account) -> None:
    """Rows that share a date or a word may have been drawn together, and then count as one draw."""
    for column in account.unused:
        if table.kind(column) in ("text", "date") and column != table.find(*LABELS):
            distinct = len(np.unique(table.categories(column)[0]))
            if 1 < distinct <= len(table) / 2:
                reading = f"Each row is a draw of its own, though rows share their {column!r}"
                account.guess(reading, "no column is named as the scenario", f"--scenario-column '{column}'")


def _signs(table: Table, column: str) -> np.ndarray:
    codes, labels = table.categories(column)
    signs = np.array([_SIGNS.get(label.lower(), 0.0) for label in labels])[codes]
    if not signs.all():
        row = int((signs == 0).argmax())
        raise InputError(
            f"{table.where(row)}, column {column!r}: {labels[codes[row]][:20]!r} is no inequality; "
            "write <= or >="
        )
    return signs


def _repeated(scenarios: Scenarios) -> int:
    """How many scenarios equal an earlier one. They are kept, since discrete draws do repeat."""
    rows = np.column_stack([scenarios.normals, scenarios.bounds])
    distinct = {rows[start:stop].tobytes() for start, stop in pairwise(scenarios.starts)}
    return len(scenarios) - len(distinct)
