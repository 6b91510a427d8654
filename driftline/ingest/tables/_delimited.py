"""Text tables, block by block. Arrow parses regular blocks; any other block is read row by row."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.packing import Part
from driftline.ingest.tables import _layout
from driftline.ingest.tables._cells import arrow_copy, commonest, flags, kind, matches
from driftline.ingest.tables._numbers import decimal_shown
from driftline.ingest.tables._reading import Reading, Select
from driftline.ingest.tables._rows import Row, has_values, kinds_of
from driftline.ingest.tables._separator import (
    DESCRIBED,
    SPACES,
    detect_separator,
    named_separator,
    split_rows,
)
from driftline.ingest.tables._table import Table
from driftline.ingest.text import read_blocks

_SAMPLE_BYTES = 2**16
"""The layout is found from about this much of the text, but from `_LEAST_SAMPLE_LINES` at least."""
_LEAST_SAMPLE_LINES = 12
_LEAST_SPLIT_BYTES = 2**14
"""A block is not cut into pieces smaller than this."""
_VALUES = ("number", "time")
_HEADER_MARKERS = ("#", "%", "Data:")
_DECLARATION = re.compile(rb'"?sep=(.)"?[,;\t ]*\n', re.I)
_MARKUP = re.compile(rb"\s*(?:<[?!]|<html|version https://git-lfs)", re.I)


def delimited_batches(part: Part, reading: Reading, select: Select) -> Iterator[Table]:
    name = part.name
    try:
        blocks = _whole_records(read_blocks(part, reading.options, reading.limit, reading.findings))
        first, is_last = next(blocks)
        reader = _Reader(name, first, reading)
        reader.choose(select)
        body = reader.after_header(first)
        if reading.batch_rows and not is_last:
            cut = _after_lines(body, reading.batch_rows)
            if cut < len(body) and body.count(b'"', 0, cut) % 2 == 0:
                yield reader.read(body[:cut], False)
                body = body[cut:]
        for block, last in chain([(body, is_last)], blocks):
            yield reader.read(block, last)
    except csv.Error as error:
        raise InputError(
            f"{name} cannot be split into fields ({error}); look for an unclosed quote"
        ) from None


def _whole_records(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Blocks that do not end inside a quoted field, and whether each is the last, which is never tiny."""
    held = next(blocks, b"")
    for block in blocks:
        open_quote = b'"' in held and held.count(b'"') % 2 and len(held) < limits.LINE_BYTES
        if open_quote or len(block) < _LEAST_SPLIT_BYTES:
            held += block
        else:
            yield held, False
            held = block
    yield held, True


def _after_lines(block: bytes, count: int) -> int:
    """The position at which the first `count` lines end."""
    position = 0
    for _ in range(count):
        position = block.find(b"\n", position) + 1
        if not position:
            return len(block)
    return position


def _ends_inside_quotes(row: bytes) -> bool:
    """`7,"Main St`, but not `7,12" pipe`, whose quote opens no field."""
    return row.count(b'"') % 2 == 1 and re.search(rb'(?:^|[,;\t|])"[^"]*$', row) is not None


class _Reader:
    """The layout of one file, found from its first block, and the place reached in it."""

    def __init__(self, name: str, first: bytes, reading: Reading) -> None:
        self.name = name
        self.lenient = reading.lenient
        if _MARKUP.match(first):
            raise InputError(f"{name} is not a table, but a web page, XML or a Git LFS pointer; give CSV")
        self.separator, rows = _first_rows(first, reading)
        described = DESCRIBED.get(self.separator, f"text separated by {self.separator!r}")
        reading.findings.facts["format"] = described
        self.layout = _layout.find_layout(name, rows, reading)
        body = self.layout.body
        self.skipped = self.layout.skipped.copy()
        self.line = body[0].line if body else rows[-1].line + 1
        self.fields = commonest(len(row.cells) for row in body)
        """How many fields most rows have. Separators at the end of a line make that more than the width."""
        self.spelling = reading.spelling()
        cells = pa.array([cell for row in body for cell in row.cells], pa.string())
        self.spelling.decimal_seen = decimal_shown(cells)
        self.spelling.point_may_group = self.separator in ";\t"
        self.wanted = self.layout.kept

    def choose(self, select: Select) -> None:
        chosen = set(select(self._table({}, np.empty(0, np.int64))))
        self.wanted = tuple(k for k in self.layout.kept if self.layout.names[k] in chosen)

    def after_header(self, first: bytes) -> bytes:
        return first[_after_lines(first, self.line - 1) :]

    def read(self, block: bytes, last: bool) -> Table:
        if last:
            block = self._without_end(block)
        parts = list(self._parse(block))
        cells = parts[0][0]
        if len(parts) > 1:
            cells = {name: pa.concat_arrays([part[name] for part, _ in parts]) for name in cells}
        table = self._table(cells, np.concatenate([lines for _, lines in parts]))
        self.skipped = Counter()
        return table

    def _table(self, cells: dict[str, pa.Array], lines: np.ndarray) -> Table:
        layout = self.layout
        return Table(
            self.name, layout.columns, cells, lines, +self.skipped, self.spelling, any(layout.header)
        )

    def _rows(self, block: bytes, line: int) -> Iterator[Row]:
        return split_rows(block.decode(), self.separator, line, self.layout.width)

    def _without_end(self, block: bytes) -> bytes:
        """The last block without its footer, and without a last row that was cut short."""
        start = len(block.rstrip())
        for _ in range(_layout.FOOTER_ROWS):
            start = max(block.rfind(b"\n", 0, start), 0)
        start += start > 0
        if block.count(b'"', start) % 2 and block.count(b'"', 0, start) % 2:
            return block  # The last lines begin inside a quoted field, so they cannot be split by themselves.
        rows = list(self._rows(block[start:], 0))
        if length := _layout.footer_length(rows, self.layout):
            self.skipped += _layout.footer_reasons(rows[-length:])
            return block[: start + _after_lines(block[start:], rows[-length].line)]
        if block.endswith(b"\n") or not rows or not any(rows[-1].cells):
            return block
        at = start + _after_lines(block[start:], rows[-1].line)
        short = len(rows[-1].cells) < min(self.fields, self.layout.width)
        if short or _ends_inside_quotes(block[at:]):
            if not self.lenient:
                line = self.line + block.count(b"\n", 0, at)
                raise InputError(
                    f"{self.name}, line {line}: the file ends in the middle of a row; "
                    "download or save it again, or remove that line"
                )
            self.skipped[_layout.CUT] += 1
            return block[:at]
        return block

    def _parse(self, block: bytes) -> Iterator[tuple[dict[str, pa.Array], np.ndarray]]:
        """Parse with Arrow, halving an irregular block until its odd rows lie in a small part."""
        quoted = b'"' in block
        if (cells := self._regular(block, quoted)) is not None:
            count = len(next(iter(cells.values())))
            yield cells, np.arange(self.line, self.line + count)
            self.line += count
            return
        middle = block.find(b"\n", len(block) // 2) + 1
        if _LEAST_SPLIT_BYTES < middle < len(block) and not (quoted and block.count(b'"', 0, middle) % 2):
            yield from self._parse(block[:middle])
            yield from self._parse(block[middle:])
            return
        rows = list(self._rows(block, self.line))
        if quoted:
            self._refuse_unclosed_quote(rows)
        cells, lines = _layout.fit_rows(self.name, rows, self.layout, self.wanted, self.skipped, self.lenient)
        yield cells, np.array(lines, np.int64)
        self.line += block.count(b"\n")

    def _refuse_unclosed_quote(self, rows: list[Row]) -> None:
        """A field whose later lines look like rows has a quote that is not closed."""
        for line, cells in rows:
            for cell in cells:
                if "\n" in cell and any(map(self._looks_like_a_row, cell.split("\n")[1:])):
                    raise InputError(f"{self.name}, line {line}: a quote is not closed; close or remove it")

    def _looks_like_a_row(self, text: str) -> bool:
        """Whether text has a row's separators, and a number or time where the table has one."""
        if text.count(self.separator) < max(self.fields - 1, 1):
            return False
        if not any(has_values(row.cells) for row in self.layout.body):
            return True
        kinds = kinds_of([cell.strip(' "') for cell in text.split(self.separator)][: self.layout.width])
        in_place = [found in self.layout.kinds(k) for k, found in enumerate(kinds) if found in _VALUES]
        return any(in_place) or '"' in text

    def _regular(self, block: bytes, quoted: bool) -> dict[str, pa.Array] | None:
        """The wanted columns, if every line of the block is one row of the usual width."""
        layout = self.layout
        if self.fields < layout.width or not self.wanted:
            return None
        if self.separator == SPACES:
            if quoted or b"#" in block:
                return None
            block = b"\n".join(map(b" ".join, map(bytes.split, block.split(b"\n"))))
        if quoted and self._has_spaces_before_a_quote(block):
            return None
        first = layout.kept[0]
        surplus = range(layout.width, self.fields)
        table = self._arrow_table(block, quoted, {first, *self.wanted, *surplus})
        if table is None:
            return None
        if quoted and len(table) != block.count(b"\n") + (not block.endswith(b"\n")):
            return None  # A field spans lines, so the rows' line numbers are not known.
        if any(pc.max(pc.binary_length(table[str(k)])).as_py() for k in surplus):
            return None  # A row has a value beyond the last column.
        cells = {layout.names[k]: table[str(k)].combine_chunks() for k in self.wanted}
        leading = table[str(first)]
        return None if self._may_hold_other_lines(leading, cells) else cells

    def _has_spaces_before_a_quote(self, block: bytes) -> bool:
        """Arrow would take such a quote for text."""
        pattern = rb'(?m)(?:^|%b) +"' % re.escape(self.separator.encode())
        return b' "' in block and re.search(pattern, block) is not None

    def _arrow_table(self, block: bytes, quoted: bool, fields: set[int]) -> pa.Table | None:
        """Some fields as text, named by their positions. None if a row has another number of fields."""
        read = [str(k) for k in sorted(fields)]
        try:
            return arrow_csv.read_csv(
                arrow_copy(block),
                arrow_csv.ReadOptions(column_names=[str(k) for k in range(self.fields)]),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=quoted, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False, include_columns=read, column_types=dict.fromkeys(read, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _may_hold_other_lines(self, leading: pa.ChunkedArray, cells: dict[str, pa.Array]) -> bool:
        """Whether `fit_rows` might take a line for an empty row, a comment or a repeated header."""
        first = self.layout.kept[0]
        name = self.layout.header[first]
        least, greatest = pc.min_max(leading).as_py().values()
        # The quick way out: "", spaces and "#" sort before "$", and a code fence begins with "`".
        if least >= "$" and greatest < "`" and not least.strip() <= name <= greatest:
            return False
        leading = pc.utf8_trim_whitespace(leading.combine_chunks())
        if name and pc.any(pc.equal(leading, name)).as_py():
            return True
        marked = flags(pc.starts_with(leading, "#")) | flags(pc.starts_with(leading, "```"))
        if marked.any() and not matches(leading.filter(marked), r"^#(?:[^ ]+| \d+)$").all():
            return True
        blank = marked | flags(pc.equal(leading, ""))
        for column, others in cells.items():  # An empty row or a comment leaves the other columns empty.
            if blank.any() and column != self.layout.names[first]:
                blank = blank & flags(pc.equal(pc.utf8_trim_whitespace(others), ""))
        return bool(blank.any())


def _first_rows(first: bytes, reading: Reading) -> tuple[str, list[Row]]:
    """The separator, and the rows that are not empty among the first."""
    declared = _DECLARATION.match(first)
    end = min(_after_lines(first, _layout.SAMPLE_ROWS), first.find(b"\n", _SAMPLE_BYTES) + 1 or len(first))
    end = max(end, _after_lines(first, _LEAST_SAMPLE_LINES))
    start = declared.end() if declared else 0
    sample = first[start:end].decode()
    if given := reading.options.separator or (declared and declared[1].decode(errors="replace")):
        separator = named_separator(given)
    else:
        separator = detect_separator(sample, reading.expect, reading.options.decimal)
    first_line = 2 if declared else 1
    rows = [row for row in split_rows(sample, separator, first_line) if any(row.cells)]
    if _has_unnamed_row_labels(sample, separator, rows):
        reading.findings.guess("The first column labels the rows", "the header has no name for it, as in R")
        return separator, [Row(rows[0].line, ["", *rows[0].cells]), *rows[1:]]
    return separator, _spaced_rows(sample, rows, first_line) if separator == SPACES else rows


def _has_unnamed_row_labels(sample: str, separator: str, rows: list[Row]) -> bool:
    """R's `write.table` starts each row, but not the header, with a label: quoted, or the row's number."""
    if len(rows) < 2 or has_values(rows[0].cells) or not all(rows[0].cells):
        return False
    if any(len(row.cells) != len(rows[0].cells) + 1 for row in rows[1:]) or not rows[1].cells[-1]:
        return False
    labels = [row.cells[0] for row in rows[1:]]
    quoted = all(line.startswith('"') for line in sample.split("\n") if line)
    numbered = separator != "," and labels == [str(k) for k in range(1, len(rows))]
    return len(set(labels)) == len(labels) and (quoted or (numbered and len(rows[0].cells) > 1))


def _spaced_rows(sample: str, rows: list[Row], first_line: int) -> list[Row]:
    """Rows of a space-separated file, in which a line of prose has fields as any row has.

    Prose above the table is kept as one cell. A marker before the names ("#", "Data:") is dropped.
    """
    if not rows:
        return rows
    width = commonest(len(row.cells) for row in rows[-9:])
    words = len(sample.split("\n")[rows[-1].line - first_line].split())
    if words > width and _has_a_name_for_each(words, rows):
        return [row for row in split_rows(sample, SPACES, first_line, words) if any(row.cells)]
    if (at := _marked_header(rows, width)) is not None:
        return [*_as_prose(rows[:at]), Row(rows[at].line, rows[at].cells[1:]), *rows[at + 1 :]]
    start = next((k for k, row in enumerate(rows) if len(row.cells) == width and row.cells[0] != "#"), 0)
    if any(kind(row.cells[0]) == "number" for row in rows[:start]):
        return rows
    return _as_prose(rows[:start]) + rows[start:]


def _has_a_name_for_each(words: int, rows: list[Row]) -> bool:
    """`date time count` above `2024-03-04 08:00 12`: the date and the time are then two columns."""
    return any(len(row.cells) == words and ":" not in "".join(row.cells) for row in rows[:3])


def _marked_header(rows: list[Row], width: int) -> int | None:
    """The index of the last row like `# x y` that stands above one like `1 2`."""
    for k in reversed(range(len(rows) - 1)):
        cells = rows[k].cells
        is_marked = len(cells) == width + 1 and cells[0] in _HEADER_MARKERS
        if is_marked and len(rows[k + 1].cells) == width and not any(cell[0].isdigit() for cell in cells):
            return k
    return None


def _as_prose(rows: list[Row]) -> list[Row]:
    return [Row(row.line, [" ".join(row.cells)]) for row in rows]
