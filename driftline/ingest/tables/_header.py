"""Which of a file's first rows name its columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from driftline.ingest.tables._cells import has_date, name_key
from driftline.ingest.tables._rows import Row, extent, filled, has_values, is_decoration, kinds_of

FEWEST_DATES = 3
"""So many dates in a row are headings even without an expected name. Two may be an export's period."""


class Header(NamedTuple):
    at: int
    """The index of the table's first row."""
    is_header: bool
    evidence: str


class _Sample:
    """The first rows of a file. A row is named by its index in `rows`.

    Attributes:
        usual_fill: How many cells most rows of the lower half fill.
        wide: The rows that fill enough cells to belong to the table.
        kinds: For each wide row, what its cells look like.
        usual_kinds: The commonest of those in the lower half.
        first_data: The first row with values of the usual kinds; `len(rows)` if there is none.
        worded: The wide rows with words and no values.
        hits: For each wide row, how many of the expected names it holds.
    """

    def __init__(self, rows: Sequence[Row], expect: Iterable[str]) -> None:
        self.rows = rows
        fills = Counter(self.fill(k) for k in range(len(rows) // 2, len(rows)))
        self.usual_fill = max(fills, key=lambda fill: (fills[fill], fill))
        least = max(min(self.usual_fill, 2), (self.usual_fill + 1) // 2)
        # Titles and comments fill fewer cells than the table's rows.
        self.wide = [k for k in range(len(rows)) if self.fill(k) >= least] or list(range(len(rows)))
        self.kinds = {k: kinds_of(rows[k].cells[: extent(rows[k].cells)]) for k in self.wide}
        later = reversed(self.wide[len(self.wide) // 2 :])
        self.usual_kinds = Counter(self.kinds[k] for k in later).most_common(1)[0][0]
        valued = [k for k in self.wide if {"number", "time"} & set(self.kinds[k])]
        self.first_data = next((k for k in valued if self.kinds[k] == self.usual_kinds), len(rows))
        self.worded = [k for k in self.wide if k not in valued and "text" in self.kinds[k]]
        keys = {name_key(alias) for alias in expect} - {""}
        self.hits = {k: len(keys & set(map(name_key, rows[k].cells))) if keys else 0 for k in self.wide}

    def fill(self, k: int) -> int:
        return filled(self.rows[k].cells)

    def spans_the_table(self, k: int) -> bool:
        """Whether the row could name every column. That of the row labels may go without a name."""
        return self.fill(k) >= self.usual_fill - 1

    @property
    def above(self) -> list[int]:
        """The wide rows down to the first that holds the usual values."""
        return [k for k in self.wide if k <= self.first_data]

    @property
    def names_above(self) -> list[int]:
        """The rows of words above the values, without units and ruled lines under other words."""
        return [
            k
            for k in self.worded
            if k < self.first_data and not (k - 1 in self.worded and is_decoration(self.rows[k].cells))
        ]


def find_header(rows: Sequence[Row], expect: Iterable[str]) -> Header:
    """The table's first row, by the first rule that applies."""
    sample = _Sample(rows, expect)
    for rule in (
        _dates_above_hours_or_words,
        _words_with_expected_names,
        _fullest_row_of_a_table_of_words,
        _words_above_the_first_values,
        _expected_name_among_values,
    ):
        if found := rule(sample):
            return found
    return _first_cell_unlike_its_column(sample)


def _dates_above_hours_or_words(sample: _Sample) -> Header | None:
    """`name,2025-03-03,2025-03-04` above `A,08:00-16:00,off`: the only row of the table with dates."""
    dated = list(islice((k for k in sample.wide if _date_columns(sample, k)), 2))
    if len(dated) != 1 or dated[0] == sample.wide[-1]:
        return None
    at = dated[0]
    columns = _date_columns(sample, at)
    first_cell = sample.rows[at].cells[0]
    is_named = sample.hits[at] > 0 and not first_cell.endswith(":")
    if not (is_named or len(columns) >= FEWEST_DATES) or not sample.spans_the_table(at):
        return None
    if any(hits >= max(sample.hits[at], 1) for k, hits in sample.hits.items() if k != at):
        return None  # Another row has as many expected names.
    below = _kinds_below(sample, at, columns)
    if "number" in below and "time" not in below:
        return None
    return Header(at, True, "it is the only row with dates")


def _kinds_below(sample: _Sample, at: int, columns: list[int]) -> set[str]:
    return {kind for k in sample.wide if k > at for c, kind in enumerate(sample.kinds[k]) if c in columns}


def _date_columns(sample: _Sample, k: int) -> list[int]:
    cells = sample.rows[k].cells
    return [c for c, kind in enumerate(sample.kinds[k]) if kind == "time" and has_date(cells[c])]


def _words_with_expected_names(sample: _Sample) -> Header | None:
    """`time,count`. Details of an export, such as `Date:,today`, can hold one such name by chance."""
    named = [
        k
        for k in sample.worded
        if sample.hits[k] >= (2 if k > sample.first_data else 1) and not sample.rows[k].cells[0].endswith(":")
    ]
    if not named:
        return None
    return Header(max(named, key=lambda k: (sample.hits[k], sample.fill(k))), True, "it holds expected names")


def _fullest_row_of_a_table_of_words(sample: _Sample) -> Header | None:
    """`from,to` above `Bonn,Köln`."""
    if sample.first_data < len(sample.rows):
        return None
    at = max(sample.names_above[:10] or sample.wide, key=sample.fill)
    return Header(at, True, "it is the first row that fills the columns")


def _words_above_the_first_values(sample: _Sample) -> Header | None:
    """`a,b` above `1,2`."""
    worded = sample.names_above
    if not worded:
        return None
    best = max(worded, key=lambda k: (min(sample.fill(k), sample.usual_fill), k))
    # Words right below what can only be names are a spoilt row of data, not a second header.
    while best - 1 in worded and _can_only_be_names(sample.rows[best - 1], sample.rows[best]):
        best -= 1
    if not sample.spans_the_table(best):
        return None
    return Header(best, True, "it is the row of words above the first values")


def _expected_name_among_values(sample: _Sample) -> Header | None:
    """`time,7,12`, where zones name the columns."""
    last = len(sample.rows) - 1
    named = [k for k in sample.above if sample.hits[k] and (k < sample.first_data or k == last)]
    return Header(named[-1], True, "it holds an expected name") if named else None


def _first_cell_unlike_its_column(sample: _Sample) -> Header:
    """`,7,12` above `7,0,5`. Failing that, the table has no header."""
    usual = sample.usual_kinds
    first = next((k for k in sample.above if extent(sample.rows[k].cells) >= len(usual)), sample.above[0])
    kinds = sample.kinds[first]
    if kinds[0] != usual[0] and (kinds[0] == "text" or not sample.rows[first].cells[0]):
        return Header(first, True, "its first cell is unlike those below it")
    if usual[0] == "text" and set(kinds[1:]) == {"time"} and "time" not in usual:
        return Header(first, True, "it holds times, and the rows below it do not")
    return Header(first, False, "its first row is like the others")


def _can_only_be_names(upper: Row, lower: Row) -> bool:
    names = [cell for cell in upper.cells if cell]
    plain = all(re.fullmatch(r"\w+", name) for name in names) and len(set(names)) == len(names)
    return plain and upper.line + 1 == lower.line and len(names) >= filled(lower.cells)


def header_rows(rows: Sequence[Row], at: int) -> range:
    """The rows that together name the columns, of which row `at` is one."""
    first = last = at
    while last + 2 < len(rows) and _continues_the_header(rows[first : last + 1], rows[last + 1 :]):
        last += 1
    while first and _groups_the_names(rows[first - 1], rows[first : last + 1]):
        first -= 1
    return range(first, last + 1)


def _continues_the_header(header: Sequence[Row], below: Sequence[Row]) -> bool:
    """Whether the first of the rows `below` is a further line of the header."""
    cells = below[0].cells
    if below[0].line != header[-1].line + 1 or not has_values(below[1].cells) or is_decoration(cells):
        return False
    names = joined_names(header)
    if not names[0] and cells[0] and not has_values(cells):
        return _names_only_the_row_labels(names, cells)
    return _names_the_columns_of_a_group(names, below)


def _names_only_the_row_labels(names: list[str], cells: list[str]) -> bool:
    """`time,,` below `,Amber,Birch`, as pandas writes it."""
    return len(names) > 1 and not any(name and cell for name, cell in zip(names, cells, strict=False))


def _names_the_columns_of_a_group(names: list[str], below: Sequence[Row]) -> bool:
    """`,Amber,Birch` below `time,Company,`."""
    cells = below[0].cells
    data = below[1].cells
    lead = next(k for k, cell in enumerate(data) if cell)
    if lead >= min(len(names), len(cells)):
        return False
    padded = names + [""] * len(cells)
    # Whether it names a column whose name above is empty, or the same as its neighbour's.
    spanned = any(cell and padded[k] in ("", padded[k - 1]) for k, cell in enumerate(cells) if k > lead)
    if not spanned or not has_values(cells):
        return spanned
    # A row with values, such as the numbers of zones, is told from data by its lack of a label of its own.
    others_have_labels = all(row.cells[lead:][:1] != [""] for row in below[1:])
    return cells[lead] in ("", names[lead]) and others_have_labels


def _groups_the_names(upper: Row, header: Sequence[Row]) -> bool:
    """`time,North,,South,` above `,in,out,in,out`, whose names alone do not tell the columns apart."""
    if upper.line + 1 != header[0].line or filled(upper.cells) < 2 or upper.cells[0].startswith("#"):
        return False
    if has_values(upper.cells) or upper.cells[0].endswith(":") or extent(upper.cells) > len(header[0].cells):
        return False
    return _distinct(joined_names([upper, *header])) > _distinct(joined_names(header))


def _distinct(names: Sequence[str]) -> int:
    return len(set(names) - {""})


def joined_names(header: Sequence[Row]) -> list[str]:
    """Each column's lowest name. Where names repeat, that of the group above is put before them."""
    width = max(len(row.cells) for row in header)
    *uppers, names = (row.cells + [""] * (width - len(row.cells)) for row in header)
    for upper in reversed(uppers):
        groups = _spread_right(upper)
        counts = Counter(filter(None, names))
        ambiguous = {group for group, name in zip(groups, names, strict=True) if counts[name] > 1}
        names = [
            f"{group} {name}".strip() if name and group in ambiguous and group != name else name or above
            for name, above, group in zip(names, upper, groups, strict=True)
        ]
    return names


def _spread_right(cells: Sequence[str]) -> list[str]:
    """Repeat each group's name over its columns. It is written above the first of them only."""
    spread = [""]
    for cell in cells:
        spread.append(cell or spread[-1])
    return spread[1:]
