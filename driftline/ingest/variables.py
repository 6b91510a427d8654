"""Tables with a column a variable: which columns those are, and their values."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from driftline.errors import InputError
from driftline.ingest.limits import refuse_above
from driftline.ingest.tables import Table, computed_columns, counts_rows, name_key, names_a_total, words_of

LARGEST = 1e100
"""Products of larger numbers may overflow."""
_ROW_LABELS = ("id", "index", "row", "column 1", "Unnamed: 0", "pt type", "center pt")
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes", "description")
_DATES = ("date", "datum", "fecha", "timestamp", "datetime")
_COUNTER = re.compile(
    r"no|nr|n[º°]|num(?:ber|mer|ero|éro)?|id|idx|index|row|line|order|seq\w*|serial|lfd|trial|run|test|"
    r"exp(?:eriment\w*)?|obs\w*|sample|case|record|entry|batch|specimen|measurement|point|item|iter\w*|"
    r"versuch\w*|lauf|messung|probe|essai|mesure|ensayo|ensaio|prueba|prova|proef|meting"
)
_UNCERTAINTY = re.compile(r"st(?:d|dev|ddev|derr)|uncertainty")
_SYMBOL = re.compile(r"[^\W\d_]\d*")
_AMOUNT = re.compile(r"[<>~≈]? ?[-+−]?\d[\d.,]* ?(?:[^\W\d]|[°/²³]){0,8}")
_SURE_COUNTER_ROWS = 8
"""In fewer rows, a variable may well take the values 1, 2, 3, ..."""
_MOST_COMPUTED = 2
"""A table with more surplus columns than this is refused as too wide, without a search for computed ones."""


def variable_columns(
    table: Table,
    given: Sequence[str] | None,
    *,
    option: str,
    taken: Collection[str | None],
    labels: Sequence[str],
    most: int,
    are_drawn: bool = False,
) -> list[str]:
    """The columns `given` through `option`, or else all columns of numbers that have no other role.

    `are_drawn` says that the values are random, so that a column which counts the rows is no variable.
    """
    if given:
        columns = [table.require(option=option, given=name) for name in given]
        if len(set(columns) - set(taken)) < len(columns):
            raise InputError(f"{option} names a column twice, or one that has another role; remove it")
    else:
        others = {*taken, *map(table.find, (*labels, *_ROW_LABELS, *_REMARKS))}
        columns = [column for column in table.others(*others) if _holds_numbers(table, column, option)]
        if 1 < len(columns) <= most + _MOST_COMPUTED:
            columns = _without_computed(table, columns, taken, option, are_drawn)
    refuse_above(f"the number of variables of {table.name}", len(columns), most, f"choose with {option}")
    return columns


def _holds_numbers(table: Table, column: str, option: str) -> bool:
    """Dates and words are left out. Numbers that are hard to read are kept, so that their fault is named."""
    kinds = table.kinds(column)
    kind = "date" if column == table.find(*_DATES) else table.kind(column)
    if kind == "number" or (kind == "text" and kinds["number"] >= kinds.total() / 5):
        return True
    if kind == "text" and _are_amounts(table, column):
        raise InputError(
            f"{table.name}: column {column!r} holds numbers with words or units; move the unit to the "
            f"header, or name the other columns with {option}"
        )
    holds = {"text": "words", "empty": "nothing", "clock": "times"}.get(kind, "dates")
    table.findings.guess(f"{column!r} is left out", f"it holds {holds}, not numbers")
    return False


def _are_amounts(table: Table, column: str) -> bool:
    """`50 °C`, `65 °C`. Labels such as `1a` and `1b` have no unit in common."""
    cells = [cell for cell in table.text(column)[:200] if cell]
    units = {re.sub(r"[\W\d]", "", cell) for cell in cells}
    return all(map(_AMOUNT.fullmatch, cells)) and (len(units) == 1 or all(" " in cell for cell in cells))


def _without_computed(
    table: Table, columns: list[str], taken: Collection[str | None], option: str, are_drawn: bool
) -> list[str]:
    """The columns without counters, uncertainties and totals, unless that would leave none."""
    reasons = {}
    for column in columns:
        if _counts_rows(table, column) and _is_counter(table, column, option, are_drawn):
            reasons[column] = "it counts the rows"
        elif _is_label(table, column):
            reasons[column] = "it numbers the rows"
        if _is_uncertainty(column, taken):
            reasons[column] = "it is named as an uncertainty"
    if any(map(names_a_total, columns)):
        computed = computed_columns(columns, values_of(table, columns), by_name=False)
        reasons |= {column: evidence for column, evidence in computed.items() if names_a_total(column)}
    if len(reasons) == len(columns):
        return columns
    for column, evidence in reasons.items():
        table.findings.guess(f"{column!r} is left out", evidence, option)
    return [column for column in columns if column not in reasons]


def _is_label(table: Table, column: str) -> bool:
    """`Sample ID` or `StdOrder`, with a whole number of its own in each row."""
    words = [word for word in words_of(column) if word not in ("std", "standard")]
    if not words or not all(map(_COUNTER.fullmatch, words)) or len(table) < 3:
        return False
    values = table.numbers(column)
    are_dense = np.ptp(values) < 2 * len(values)  # Unlike a `batch` of 16, 32 and 64.
    return bool(are_dense and not (values % 1).any() and len(np.unique(values)) == len(values))


def _is_uncertainty(column: str, taken: Collection[str | None]) -> bool:
    """`energy_std` beside the target `energy`."""
    rests = ([word for word in words_of(column) if word not in words_of(name)] for name in taken if name)
    return any(_UNCERTAINTY.fullmatch("".join(rest)) for rest in rests)


def _counts_rows(table: Table, column: str) -> bool:
    """Whether the column runs 1, 2, 3, ... It is converted only if its first or last cell is 0 or 1."""
    ends = {str(table.cells[column][row].as_py()).strip() for row in (0, len(table) - 1)}
    return any(re.fullmatch(r"0*[01](?:[.,]0*)?", end) for end in ends) and counts_rows(table.numbers(column))


def _is_counter(table: Table, column: str, option: str, are_drawn: bool) -> bool:
    """Whether a column that runs 1, 2, 3, ... only numbers the rows. It could also be a variable."""
    if not name_key(column) or any(map(_COUNTER.fullmatch, words_of(column))):
        return True
    is_long = len(table) >= _SURE_COUNTER_ROWS
    if is_long and are_drawn:
        return True
    if is_long and column == table.columns[0] and table.has_header and not _SYMBOL.fullmatch(column):
        raise InputError(
            f"{table.name}: column {column!r} counts the rows, so it may be a label or a variable; "
            f"name the variables with {option}"
        )
    evidence = "it is not named like a row's number"
    table.findings.guess(f"{column!r} is a variable, though it counts the rows", evidence, option)
    return False


def values_of(table: Table, columns: Sequence[str], *, as_fractions: bool = False) -> np.ndarray:
    """The columns side by side, with a finite number of at most `LARGEST` in every cell.

    5% is 5, or 0.05 with `as_fractions`.
    """
    read = table.hundredths if as_fractions else table.numbers
    values = np.column_stack([read(column) for column in columns])
    if (huge := np.abs(values) > LARGEST).any():
        row, column = np.argwhere(huge)[0]
        raise InputError(
            f"{table.where(row)}, column {columns[column]!r}: the number is above 1e100; use a larger unit"
        )
    return values
