"""Splitting lines into fields, and telling which separator a file uses."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from driftline.errors import InputError
from driftline.ingest.tables._cells import kind, name_key
from driftline.ingest.tables._rows import JUDGED_CELLS, Row, filled, kinds_of

SPACES = " "
NONE = "\x1f"
"""The separator of a file with one column: a character that text does not hold."""

_HEADER_ROWS = 30
"""The header is looked for among so many rows."""
_JUDGED_ROWS = 12
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";", "pipe": "|"}
DESCRIBED = {
    "\t": "tab-separated text",
    SPACES: "space-separated text",
    ",": "comma-separated text",
    ";": "semicolon-separated text",
    NONE: "text with one column",
}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\d+[-/.]\d+[-/.]\d+ \d+:\d\S*(?: [AaPp][Mm]\b)?|\S+)')


def named_separator(given: str) -> str:
    separator = _NAMED.get(given.lower(), given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r\0' or separator.isalnum():
        raise InputError(f"--separator {given!r} cannot be used; give one sign such as ';', 'tab' or 'space'")
    return separator


def split_words(line: str, width: int | None = None) -> list[str]:
    """Split at runs of spaces. A date and its time stay together, unless `width` needs them apart."""
    words = line.split()
    if '"' not in line and (len(words) == width or ":" not in line):
        return words
    return [quoted.replace('""', '"').strip() or plain for quoted, plain in _WORD.findall(line)]


def split_rows(text: str, separator: str, first_line: int = 1, width: int | None = None) -> Iterator[Row]:
    """Every row of `text`, the empty ones too."""
    if separator == SPACES:
        for line, content in enumerate(io.StringIO(text), first_line):
            yield Row(line, split_words(content, width))
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    for cells in reader:
        if separator == "\t" and width and len(cells) < width:
            cells = _with_lost_tabs(cells, width)
        yield Row(line, [cell.strip() for cell in cells])
        line = first_line + reader.line_num


def _with_lost_tabs(cells: list[str], width: int) -> list[str]:
    """Split a short row at its spaces too, if that makes it whole. An editor may turn a tab into spaces."""
    words = " ".join(cells).split()
    return words if len(words) == width and all(cells) and not cells[0].startswith("#") else cells


def detect_separator(sample: str, expect: Iterable[str], decimal: str | None) -> str:
    """The separator that gives the most rows one width, and the most cells that are plain values."""
    keys = {name_key(alias) for alias in expect}
    lines = [line.strip() for line in sample.split("\n") if line.strip()]
    # Trimming hides an empty first or last cell, but the tab beside it shows that there are columns.
    if not any("\t" in line for line in lines) and _one_column(lines, decimal):
        return NONE
    scores = {}
    for separator in ("\t", ";", "|", ",", SPACES):
        if separator in sample:
            try:
                rows = [row.cells for row in split_rows(sample, separator) if any(row.cells)]
            except csv.Error:
                continue
            if (score := _score(rows, keys, separator)) is not None:
                scores[separator] = max(score, 0)
    return max(scores, key=lambda separator: scores[separator], default=NONE)


def _one_column(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether each line is one value, though it may hold a comma or a space."""
    kinds = [kind(line) for line in lines]
    below_titles = kinds[max(len(kinds) // 3, 1) :] or kinds
    if not lines or "text" in below_titles:
        return False
    words = [line for line, found in zip(lines, kinds, strict=True) if found == "text"]
    name = words[-1] if words else ""
    if sorted(name.lower().split()) == ["date", "time"]:
        return False
    if any(re.search(r":\d\d,", line) for line in lines):  # A count after a time, or a part of a second.
        return bool(name) and "," not in name
    numbers = [line for line, found in zip(lines, kinds, strict=True) if found == "number"]
    return _are_single_numbers(numbers, name, decimal)


def _are_single_numbers(lines: Sequence[str], name: str, decimal: str | None) -> bool:
    """`1 234` and `1,5` are one number under a single name, and two without a name or under two."""
    single_name = bool(name) and not re.search("[ ,]", name)
    if any(" " in line for line in lines):
        return single_name
    commas = {line.count(",") for line in lines}
    if commas <= {0} or decimal == "comma":
        return True
    has_two_decimals = any(re.search(r"\..*,|,.*\..*\.", line) for line in lines)
    return single_name and commas <= {0, 1} and not has_two_decimals


class _Split(NamedTuple):
    """The first rows of a file, split at one separator."""

    separator: str
    rows: Sequence[list[str]]
    regular: Sequence[list[str]]
    """The rows of the usual width."""
    keys: set[str]
    """The expected names."""

    def share(self, test: Callable[[str], bool]) -> float:
        """Of the cells in the last regular rows, the share that pass the test."""
        cells = [cell for row in self.regular[-_JUDGED_ROWS:] for cell in row[:JUDGED_CELLS] if cell]
        return sum(map(test, cells)) / max(len(cells), 1)


def _rows_have_one_width(split: _Split) -> float:
    return len(split.regular) / len(split.rows)


def _cells_are_plain_values(split: _Split) -> float:
    """`1,5;2,5` gives two numbers at the semicolon, and the word `5;2` at the comma."""
    return split.share(lambda cell: kind(cell) != "text")


def _an_expected_name_stands_alone(split: _Split) -> float:
    return any(
        filled(row) > 1 and split.keys & set(map(name_key, row[:JUDGED_CELLS]))
        for row in split.rows[:_HEADER_ROWS]
    )


def _a_row_could_be_the_header(split: _Split) -> float:
    return any(len(row) > 1 and set(kinds_of(row)) <= {"text", "empty"} for row in split.rows[:_HEADER_ROWS])


def _cells_hold_other_separators(split: _Split) -> float:
    """A cell that still holds a tab or semicolon was probably split at the wrong sign."""
    return split.share(lambda cell: any(sign in cell for sign in "\t;|"))


def _words_hold_commas(split: _Split) -> float:
    """`Le Mans,Bonn` split at the space."""
    return split.separator == SPACES and split.share(lambda cell: "," in cell and kind(cell) == "text")


def _spaces_also_occur_in_names(split: _Split) -> float:
    return split.separator == SPACES


def _commas_also_occur_in_numbers(split: _Split) -> float:
    return split.separator == ","


# Each rule gives 0 to 1. The small weights only break ties.
_WEIGHTS = {
    _rows_have_one_width: 1,
    _cells_are_plain_values: 1,
    _an_expected_name_stands_alone: 1,
    _a_row_could_be_the_header: 0.25,
    _cells_hold_other_separators: -1,
    _words_hold_commas: -1,
    _spaces_also_occur_in_names: -0.3,
    _commas_also_occur_in_numbers: -0.01,
}
_LEAST_SHARE_SPLIT = 0.3


def _score(rows: Sequence[list[str]], keys: set[str], separator: str) -> float | None:
    """The evidence for a separator. None if it splits too few rows to be one."""
    later = rows[len(rows) // 3 :]
    widths = Counter(len(cells) for cells in later if len(cells) > 1)
    if not widths or widths.total() < _LEAST_SHARE_SPLIT * len(later):
        return None
    width = widths.most_common(1)[0][0]
    split = _Split(separator, rows, [cells for cells in rows if len(cells) == width], keys)
    return sum(weight * rule(split) for rule, weight in _WEIGHTS.items())
