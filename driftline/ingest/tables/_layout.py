"""Which rows of a sheet or text file are the table: its header, its body, and what surrounds them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.tables._cells import Kind, commonest, kind, name_key
from driftline.ingest.tables._header import find_header, header_rows, joined_names
from driftline.ingest.tables._reading import Reading
from driftline.ingest.tables._rows import (
    Row,
    extent,
    has_values,
    is_decoration,
    is_note,
    is_ruled_line,
    kinds_of,
)
from driftline.ingest.tables._table import column_names
from driftline.ingest.tables._words import STATISTIC, TOTAL

SAMPLE_ROWS = 200
FOOTER_ROWS = 12

EMPTY = "empty row"
TITLE = "line above the header"
FOOTER = "footer"
COMMENT = "comment"
REPEATED_HEADER = "repeated header"
UNITS = "row of units"
CUT = "last row cut short"
MISSHAPEN = "wrong number of fields"

_TIME_FORMAT = re.compile(r"[(\[]?(?:[ymdhsjt]+(?:[-/.: ][ymdhsjt]+)+|utc|ts|local|-|)[)\]]?", re.I)


@dataclass(frozen=True)
class Layout:
    """What the first rows of a file show."""

    header: list[str]
    """One cell a field; all empty when the file has no header."""
    names: tuple[str, ...]
    kept: tuple[int, ...]
    """Fields that are columns. An empty margin on the left is not."""
    body: Sequence[Row]
    skipped: Counter[str]
    """The lines above the body that are not the header."""

    @property
    def width(self) -> int:
        return len(self.header)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.names[k] for k in self.kept)

    def kinds(self, field: int) -> set[Kind]:
        return {kind(row.cells[field]) for row in self.body if len(row.cells) >= self.width}

    @cached_property
    def starts_with_labels(self) -> bool:
        """Whether the first column holds words, so that a word in it is no sign of a footer."""
        first = self.kept[0]
        top = [row.cells[first] for row in self.body[:3] if extent(row.cells) > first]
        return self.kinds(first) - {"empty"} == {"text"} and all(kind(cell) == "text" for cell in top)

    @cached_property
    def starts_with_values(self) -> bool:
        first = self.kept[0]
        return all(has_values(row.cells[first : first + 1]) for row in self.body[:2])


def find_layout(name: str, rows: Sequence[Row], reading: Reading, line_word: str = "line") -> Layout:
    """Find the header among the first rows, none of which is empty."""
    if not rows:
        raise InputError(f"{name} is empty; give a file with data")
    at, is_header, evidence = find_header(rows, reading.expect)
    if is_header:
        heads = header_rows(rows, at)
        at = heads.start
        cells = joined_names(rows[at : heads.stop])
        cells[0] = cells[0].lstrip("#").strip()
        body = rows[heads.stop :]
        width = max(extent(cells), min(_usual_extent(body), len(cells)))
        header = cells[:width]
        if len(heads) > 1:
            lines = f"{line_word.capitalize()}s {rows[at].line} to {rows[heads.stop - 1].line}"
            reading.findings.guess(f"{lines} together name the columns", "no one of them names each column")
        elif at:
            reading.findings.guess(f"{line_word.capitalize()} {rows[at].line} is the header", evidence)
    else:
        _refuse_short_rows(name, rows[:at])
        body = rows[at:]
        width = max(_usual_extent(body), extent(rows[at].cells))
        header = [""] * width
        reading.findings.guess("The table has no header", evidence)
    what = f"the number of columns of {name}"
    limits.refuse_above(what, width, limits.COLUMNS, "keep those that are needed")
    margin = min(next((k for k, cell in enumerate(row.cells) if cell), 0) for row in rows[at:])
    names = ("",) * margin + column_names(header[margin:])
    skipped = Counter({TITLE: at})
    if any(header) and _starts_with_units(body):
        reading.findings.units.update(_units(names, body[0].cells))
        skipped[UNITS] = 1
        body = body[1:]
    return Layout(header, names, tuple(range(margin, width)), body, +skipped)


def _usual_extent(rows: Sequence[Row]) -> int:
    return commonest(extent(row.cells) for row in rows)


def _refuse_short_rows(name: str, rows: Sequence[Row]) -> None:
    """Numbers above a table without a header are a spoilt row of it, not a title."""
    for line, cells in rows:
        if "text" not in kinds_of(cells) and "number" in kinds_of(cells):
            raise InputError(
                f"{name}, line {line} has fewer values than the rows below it; complete or remove it"
            )


def _starts_with_units(body: Sequence[Row]) -> bool:
    if len(body) < 2 or not has_values(body[1].cells):
        return False
    return is_decoration(body[0].cells) or _are_words_above_numbers(body[0].cells, body[1].cells)


def _are_words_above_numbers(cells: Sequence[str], below: Sequence[str]) -> bool:
    """`,vehicles,bicycles` above `2024-03-31,5,7`. A row of data would have a time."""
    pairs = [(cell, kind(value)) for cell, value in zip(cells, below, strict=False)]
    above_times = [cell for cell, found in pairs if found == "time"]
    above_numbers = [cell for cell, found in pairs if found == "number"]
    if not above_times or not any(above_numbers) or has_values(cells):
        return False
    return all(map(_TIME_FORMAT.fullmatch, above_times))


def _units(names: Sequence[str], cells: Sequence[str]) -> dict[str, str]:
    if is_ruled_line(cells):
        return {}
    units = {name: cell.strip("()[] ") for name, cell in zip(names, cells, strict=False)}
    return {name: unit for name, unit in units.items() if name and unit not in ("", "-")}


def footer_length(rows: Sequence[Row], layout: Layout) -> int:
    """How many of a file's last rows are totals, notes or empty."""
    length = 0
    for back, row in enumerate(reversed(rows), 1):
        if not any(row.cells):
            continue
        set_apart = back < len(rows) and not any(rows[-back - 1].cells)
        if not (_is_summary(row.cells, layout) or _is_closing_note(row.cells, layout, set_apart)):
            break
        length = back
    return length


def footer_reasons(footer: Sequence[Row]) -> Counter[str]:
    """The rows of a footer, counted as in `Table.skipped`."""
    return Counter(FOOTER if any(row.cells) else EMPTY for row in footer)


def _is_summary(cells: Sequence[str], layout: Layout) -> bool:
    """`Total,,1230`. `Max,5,7` counts only under numbers or times, since Max may be an agent."""
    label, *values = filter(None, cells)
    if "text" in kinds_of(values):
        return False
    in_first_column = cells[layout.kept[0] :][:1] == [label]
    return bool(
        TOTAL.fullmatch(label)
        or (STATISTIC.fullmatch(label) and in_first_column and layout.starts_with_values)
    )


def _is_closing_note(cells: Sequence[str], layout: Layout, set_apart: bool) -> bool:
    """`Exported by the planning office`, or the end of a code fence."""
    values = [cell for cell in cells if cell]
    first = values[0]
    if values == ["```"]:
        return True
    is_prose = kind(first) == "text" and re.match(r"\D|\d+ [a-z]{4}", first)  # "120 rows" is, "12b" is not.
    if len(values) >= len(layout.kept) or not is_prose:
        return False
    if layout.starts_with_labels:  # A word or two could be the label of a row without values.
        return len(values) == 1 and (set_apart or ":" in first or first.count(" ") > 2)
    is_in_first_column = cells[: layout.kept[0] + 1][-1] == first
    if not is_in_first_column:
        return False
    if first.endswith(":"):
        return True
    if set_apart:
        return set(kinds_of(values)) == {"text"}
    return len(values) == 1 and " " in first


def fit_rows(
    name: str,
    rows: Iterable[Row],
    layout: Layout,
    wanted: Sequence[int],
    skipped: Counter[str],
    lenient: bool,
) -> tuple[dict[str, pa.Array], list[int]]:
    """The wanted columns of the rows that belong to the table, and those rows' lines."""
    width = layout.width
    kept = []
    lines = []
    has_header = any(map(name_key, layout.header))
    last_kinds = layout.kinds(width - 1)
    ends_in_blanks = "empty" in last_kinds or not last_kinds

    def may_lack_an_inner_field(cells: list[str]) -> bool:
        """A short row that ends as full rows do. Any other short row only lacks its empty last cells."""
        return not ends_in_blanks and kind(cells[-1]) in last_kinds

    for line, cells in rows:
        if not any(cells):
            skipped[EMPTY] += 1
        elif is_note(cells, width):
            skipped[COMMENT] += 1
        elif cells[:width] == layout.header and has_header:
            skipped[REPEATED_HEADER] += 1
        elif any(cells[width:]) or (len(cells) < width and may_lack_an_inner_field(cells)):
            if not lenient:
                raise InputError(
                    f"{name}, line {line} has {max(extent(cells), min(len(cells), width))} fields where the "
                    f"table has {width}; correct the line, quote values that hold the separator, "
                    "or give --separator"
                )
            skipped[MISSHAPEN] += 1
        else:
            kept.append(cells if len(cells) >= width else cells + [""] * (width - len(cells)))
            lines.append(line)
    return {layout.names[k]: pa.array([cells[k] for cells in kept], pa.string()) for k in wanted}, lines
