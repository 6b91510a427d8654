"""Rows and columns that are computed from the others: totals, means and counters."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.tables._cells import cast_or_none, is_text, kind
from driftline.ingest.tables._parts import Shapes
from driftline.ingest.tables._table import Table
from driftline.ingest.tables._words import STATISTIC, TOTAL, WITH_TOTAL, words_of

SUMMARY = "row that sums up others"

_MOST_CANDIDATES = 20_000
_SMALL_TABLE = 5000
"""Rows of a table that someone may have summed up by hand, without a label in its first column."""
_JUDGED_ROWS = 2000
_JUDGED_COLUMNS = 50
_JUDGED_CELLS = 40_000
_LEAST_JUDGED_ROWS = 100
_ANY_SUBSET_UP_TO = 12
"""Among so many other columns, every subset is tried as the parts of a sum."""
_LONGEST_RUN = 100
"""Among more, only runs of neighbours are tried, up to this length."""
_PROBED_ROWS = 3
_MOST_SUBSETS = 20
"""So many of the subsets that add up in the probed rows are tested on all rows."""
_AGREEING_SHARE = 0.9
"""A column counts as computed if it agrees in this share of the rows."""
_LEAST_DISTINCT = 4
"""Fewer distinct values than this can add up by chance."""
_ALL = re.compile(r"all|alle|tous|todos|tutti|overall|combined|both|citywide|all [a-z]+", re.I)


def without_summaries(table: Table, keys: Sequence[str]) -> Table:
    """The table without its totals and means, wherever they stand and whatever they are called.

    `keys` are the columns that say which row is which. In a column of numbers or times, a word for a
    summary suffices. Any other word, or an empty cell, must stand beside the sum or mean of other rows.
    """
    named = np.zeros(len(table), bool)
    suspect = np.zeros(len(table), bool)
    for key in keys:
        rows, labels = _odd_cells(table, key)
        suspect[rows] = True
        if len(rows) and table.kind(key) != "text":
            named[rows] |= [bool(WITH_TOTAL.search(label) or STATISTIC.fullmatch(label)) for label in labels]
    if len(table) <= _SMALL_TABLE:
        suspect |= _hold_a_word_for_a_summary(table, table.others(*keys))
    suspect[-1] |= _ends_in_its_sum(table, keys[0])
    if not 0 < suspect.sum() <= min(_MOST_CANDIDATES, len(table) - 2):
        return table
    values = _readable_numbers(table.without(named, SUMMARY), keys)
    summary = named.copy()
    summary[~named] = _sum_up_others(values, suspect[~named])
    if summary.any():
        evidence = (
            "is labelled as a summary" if named[summary.argmax()] else "holds the sum or mean of others"
        )
        reading = f"Rows that sum up others are left out, the first at {table.where(int(summary.argmax()))}"
        table.findings.guess(reading, f"it {evidence}")
    return table.without(summary, SUMMARY)


def _hold_a_word_for_a_summary(table: Table, columns: Sequence[str]) -> np.ndarray:
    """The rows in which a column of text says no more than "Total", "Mean" or the like."""
    found = np.zeros(len(table), bool)
    for column in columns:
        if table.kind(column) == "text":
            cells = _texts(table, column)
            found |= [bool(TOTAL.fullmatch(cell) or STATISTIC.fullmatch(cell)) for cell in cells]
    return found


def _texts(table: Table, column: str) -> list[str]:
    cells = table.cells[column]
    if not pa.types.is_string(cells.type):
        return [""] * len(table)
    return [cell or "" for cell in cells.to_pylist()]


def _ends_in_its_sum(table: Table, column: str) -> bool:
    """Whether the last number is the sum of those above it, as in a total without a label."""
    if not _LEAST_DISTINCT + 2 <= len(table) <= _SMALL_TABLE or table.kind(column) != "number":
        return False
    with suppress(InputError):
        values = table.numbers(column)
        return bool(values[-1] > values[:-1].max() * 2 and np.isclose(values[:-1].sum(), values[-1]))
    return False


def _odd_cells(table: Table, column: str) -> tuple[np.ndarray, list[str]]:
    """The rows whose cell in a key column may mark a summary, and those cells."""
    cells = table.cells[column]
    if not is_text(cells):
        rows = np.flatnonzero(cells.is_null().to_numpy(zero_copy_only=False))
        return rows, [""] * len(rows)
    if _are_all_values(cells):
        return np.empty(0, np.intp), []
    shapes = Shapes(cells.cast(pa.string()).fill_null(""))
    distinct = [shape.strip() for shape in shapes.distinct.to_pylist()]
    if table.kind(column) == "text":
        odd = np.array([bool(WITH_TOTAL.search(shape) or STATISTIC.fullmatch(shape)) for shape in distinct])
        # Among labels, a last one that is like no other may be a summary in any language.
        odd[shapes.codes[-1]] |= len(distinct) < len(cells) and (shapes.codes == shapes.codes[-1]).sum() == 1
    else:
        odd = np.array([kind(shape) in ("text", "empty") for shape in distinct])
    rows = np.flatnonzero(odd[shapes.codes])
    return rows, pc.utf8_trim_whitespace(shapes.cells.take(rows)).to_pylist()


def _are_all_values(cells: pa.Array) -> bool:
    """The quick way to see that a large column has no word and no empty cell."""
    content = np.frombuffer(cells.buffers()[2] or b"", np.uint8)
    if content.max(initial=0) < ord("A") and not cells.null_count and pc.min(pc.binary_length(cells)).as_py():
        return True
    return any(cast_or_none(cells, to) is not None for to in (pa.float64(), pa.timestamp("s")))


def _readable_numbers(table: Table, keys: Sequence[str]) -> np.ndarray:
    columns = []
    for column in table.others(*keys):
        with suppress(InputError):  # The reader names such a fault, if it needs the column.
            if table.kind(column) == "number":
                columns.append(table.numbers(column, missing="nan"))
    return np.column_stack(columns) if columns else np.empty((len(table), 0))


def _sum_up_others(values: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Which suspect rows hold a statistic of all other rows, or of the run of rows above or below them."""
    found = np.zeros(len(values), bool)
    rows = np.flatnonzero(suspect)
    edges = [-1, *rows, len(values)]
    overall = list(_statistics(values[~suspect], every=True))
    for k, row in enumerate(rows):
        above = values[edges[k] + 1 : row]
        below = values[row + 1 : edges[k + 2]]
        rivals = (*overall, *_statistics(above), *_statistics(below))
        given = ~np.isnan(values[row])
        if given.any() and values[row, given].any():
            found[row] = any(_rounds_to(rival[given], values[row, given]) for rival in rivals)
    return found


def _statistics(block: np.ndarray, every: bool = False) -> Iterator[np.ndarray]:
    """The columns' sums and means; with `every`, also their medians, deviations and extremes."""
    if len(block) < 2 or not block.size:
        return
    with warnings.catch_warnings(action="ignore"):  # A column may be empty in these rows.
        found = [np.nansum(block, 0), np.nanmean(block, 0)]
        if every and block.shape[1] > 1:
            found += [np.nanmedian(block, 0), np.nanstd(block, 0, ddof=1), np.nanstd(block, 0)]
            found += [np.nanmin(block, 0), np.nanmax(block, 0)]
    # A statistic that some row equals says nothing, as when all rows are alike.
    yield from (each for each in found if not (block == each).all(1).any())


def _rounds_to(exact: np.ndarray, written: np.ndarray) -> bool:
    """Whether each written number is the exact one, to as many decimals as it has."""
    places = np.arange(10)[:, None]
    scaled = written * 10.0**places
    decimals = (np.abs(scaled - np.round(scaled)) > 1e-6).sum(0)
    half_a_unit = 0.5001 * 10.0**-decimals
    float_error = 1e-12 * np.abs(exact)
    return bool((np.abs(exact - written) <= half_a_unit + float_error).all())


def counts_rows(values: np.ndarray) -> bool:
    """Whether a column runs 0, 1, 2, ... or 1, 2, 3, ..., upward or downward."""
    if len(values) < 3 or min(values[0], values[-1]) not in (0, 1):
        return False
    steps = np.diff(values)
    return bool((steps == 1).all() or (steps == -1).all())


def names_a_total(name: str) -> bool:
    return bool(WITH_TOTAL.search(" ".join(words_of(name))) or _ALL.fullmatch(name))


class _Column(NamedTuple):
    """A column that may be computed from the others, with these side by side."""

    name: str
    values: np.ndarray
    position: int
    """How many of the others stand before it."""
    other_names: Sequence[str]
    others: np.ndarray

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values)) >= _LEAST_DISTINCT

    def agrees(self, computed: np.ndarray, tolerance: float = 0.0) -> bool:
        telling = (self.values != 0) | (computed != 0)
        close = np.abs(computed - self.values) <= tolerance + 1e-6 * np.abs(self.values)
        return bool(telling.any() and close[telling].mean() >= _AGREEING_SHARE)


def computed_columns(names: Sequence[str], values: np.ndarray, by_name: bool = True) -> dict[str, str]:
    """The columns of `values` that are computed from the others, each with the evidence.

    With `by_name`, a column named as a total need not add up exactly.
    """
    rules = (*_SIGNS_OF_COMPUTING, _named_total_above_its_parts) if by_name else _SIGNS_OF_COMPUTING
    if len(names) < 2:
        return {}
    rows = _judged(values)
    candidates = _candidates(names, rows)
    kept = list(range(len(names)))
    found: dict[str, str] = {}
    # Subtotals go first, so that a grand total is then the sum of all that is left. A mean is smaller than
    # the total that hides it, and so needs a second round.
    for _ in range(2):
        for k in candidates:
            rest = [j for j in kept if j != k]
            if not 0 < len(rest) < len(kept):
                continue
            column = _Column(names[k], rows[:, k], kept.index(k), [names[j] for j in rest], rows[:, rest])
            if evidence := next(filter(None, (rule(column) for rule in rules)), None):
                found[names[k]] = evidence
                kept = rest
        if not found:
            break
    return found


def _candidates(names: Sequence[str], rows: np.ndarray) -> list[int]:
    """The columns that are worth testing, the smallest first."""
    by_size = np.argsort(np.abs(rows).sum(0), kind="stable").tolist()
    largest = set(by_size[-_JUDGED_COLUMNS:])
    return [k for k in by_size if names_a_total(names[k]) or (k in largest and _may_be_computed(rows, k))]


def _may_be_computed(rows: np.ndarray, k: int) -> bool:
    """Among many columns, a computed one stands at an end, or beside the parts that it exceeds."""
    if rows.shape[1] <= _ANY_SUBSET_UP_TO + 1 or k in (0, rows.shape[1] - 1):
        return True
    return max((rows[:, k] >= rows[:, j]).mean() for j in (k - 1, k + 1)) >= _AGREEING_SHARE


def _judged(values: np.ndarray) -> np.ndarray:
    """The first rows that have a value, with 0 for those that are missing."""
    top = values[: 50 * _JUDGED_ROWS]
    filled = top[~np.isnan(top).all(1)]
    count = np.clip(_JUDGED_CELLS // top.shape[1], _LEAST_JUDGED_ROWS, _JUDGED_ROWS)
    return np.nan_to_num(filled[:count])


def _sum_of_others(column: _Column) -> str | None:
    """`Bridge` beside `East` and `West`."""
    named = names_a_total(column.name)
    if not (named or column.varies):
        return None
    for parts in _subsets_that_may_add_up(column):
        chosen = column.others[:, parts]
        # Multiples of one profile add up by chance: 1x + 2x = 3x.
        independent = named or np.linalg.matrix_rank(chosen - chosen.mean(0)) > 1
        if len(parts) > 1 and independent and column.agrees(chosen.sum(1)):
            listed = [repr(column.other_names[k]) for k in parts]
            return f"it is the sum of {' + '.join(listed) if len(parts) <= 4 else f'{len(parts)} others'}"
    return None


def _subsets_that_may_add_up(column: _Column) -> Iterator[list[int]]:
    """All others; then, judged by the busiest rows, any subset of a few or a run of neighbours among many."""
    count = len(column.other_names)
    yield list(range(count))
    probes = np.argsort(np.abs(column.values))[-_PROBED_ROWS:]
    if count <= _ANY_SUBSET_UP_TO:
        subsets = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    else:
        places = np.arange(count)
        first = max(column.position - _LONGEST_RUN, 0)
        last = min(column.position + _LONGEST_RUN, count)
        ends = np.arange(first, last + 1)[:, None]
        subsets = (places >= np.minimum(ends, column.position)) & (places < np.maximum(ends, column.position))
    hits = np.isclose(subsets @ column.others[probes].T, column.values[probes]).sum(1)
    for subset in subsets[hits >= min(2, len(probes))][:_MOST_SUBSETS]:
        yield np.flatnonzero(subset).tolist()


def _mean_of_others(column: _Column) -> str | None:
    """A last column that is the mean of those before it, perhaps rounded."""
    others = column.others
    named = any(map(STATISTIC.fullmatch, words_of(column.name)))
    at_an_end = column.position in (0, others.shape[1])
    # Agreeing to within the rounding says something only if the numbers vary by much more than that.
    rounding = 0.5
    varies_widely = (
        np.ptp(others, axis=1).mean() > 8 * rounding and column.values.std() > 4 * rounding and column.varies
    )
    is_candidate = others.shape[1] > 1 and (named or (at_an_end and varies_widely))
    if is_candidate and column.agrees(others.mean(1), rounding):
        return "it is the mean of the others"
    return None


def _running_total_of_others(column: _Column) -> str | None:
    """`3, 8, 9` beside `3, 5, 1`."""
    steps = column._replace(values=np.diff(column.values))
    if not steps.varies or (steps.values < 0).mean() > 1 - _AGREEING_SHARE:
        return None
    if steps.agrees(column.others[1:].sum(1)):
        return "it is the running total of the others"
    for name, other in zip(column.other_names, column.others.T, strict=True):
        if steps.agrees(other[1:]):
            return f"it is the running total of {name!r}"
    return None


def _named_total_above_its_parts(column: _Column) -> str | None:
    """`Total` beside only some of its parts, or `Mill Total` beside `Mill East` and a faulty `Mill West`."""
    if not names_a_total(column.name):
        return None
    whole = TOTAL.fullmatch(column.name) or _ALL.fullmatch(column.name)
    stem = {word for word in words_of(column.name) if not TOTAL.fullmatch(word)}
    parts = [
        k
        for k, name in enumerate(column.other_names)
        if not names_a_total(name) and (whole or stem <= set(words_of(name)))
    ]
    if parts and (column.values >= column.others[:, parts].max(1)).mean() >= _AGREEING_SHARE:
        return "it is named as a total, and is at least as large as each of its parts"
    return None


_SIGNS_OF_COMPUTING = (_sum_of_others, _mean_of_others, _running_total_of_others)
