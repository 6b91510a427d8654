"""A sheet of an xlsx, xlsb, xls or ods workbook as a table. Of a formula, the saved value is read."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.findings import Findings
from driftline.ingest.packing import ZIP, Part
from driftline.ingest.tables import _layout
from driftline.ingest.tables._cells import UNSAVED, cell_text, name_key
from driftline.ingest.tables._markup import Markup, read_markup
from driftline.ingest.tables._reading import Reading, Select
from driftline.ingest.tables._rows import Row, filled, kinds_of
from driftline.ingest.tables._table import Table
from driftline.ingest.text import read_content

MAGICS = (ZIP, b"\xd0\xcf\x11\xe0")
_JUDGED_ROWS = 60


@dataclass
class _Sheet:
    title: str
    visible: bool
    values: list[list[Any]]
    markup: Markup
    decimal: str | None

    def rows(self) -> Iterator[Row]:
        for line, values in enumerate(self.values, 1):
            yield Row(line, [cell_text(value, self.decimal) for value in values])

    @cached_property
    def top(self) -> list[list[str]]:
        return [row.cells for row in islice(self.rows(), _JUDGED_ROWS) if any(row.cells)]

    @property
    def is_table(self) -> bool:
        return sum(filled(cells) > 1 for cells in self.top) > 1

    @property
    def is_timed(self) -> bool:
        return sum("time" in kinds_of(cells) for cells in self.top) > 1

    def names_any(self, keys: set[str]) -> bool:
        return any(keys & set(map(name_key, cells)) for cells in self.top)


def workbook_batches(part: Part, reading: Reading, select: Select) -> Iterator[Table]:
    sheets = _read_sheets(part, reading)
    sheet = _choose_sheet(part.name, sheets, reading)
    reading.findings.facts["sheet"] = repr(sheet.title)
    table = _as_table(part.name, sheet, reading)
    select(table)
    yield table


def _read_sheets(part: Part, reading: Reading) -> list[_Sheet]:
    import python_calamine as calamine

    content = read_content(part, limits.WORKBOOK_BYTES)
    reading.findings.facts["format"] = "workbook"
    sheets = []
    try:
        markups = read_markup(part.name, content)
        for markup in markups.values():
            what = f"the number of cells of {part.name}"
            limits.refuse_above(what, markup.height * markup.width, limits.WORKBOOK_CELLS, "save it as CSV")
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            for about in book.sheets_metadata:
                if about.typ != calamine.SheetTypeEnum.WorkSheet:
                    continue
                sheet = book.get_sheet_by_name(about.name)
                markup = markups.get(about.name) or Markup(merged=sheet.merged_cell_ranges or [])
                values = _with_markup(sheet.to_python(skip_empty_area=False), markup)
                visible = about.visible == calamine.SheetVisibleEnum.Visible
                sheets.append(_Sheet(about.name, visible, values, markup, reading.options.decimal))
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        cause = str(error).split("\n")[0][:100]
        raise InputError(
            f"{part.name} is not a readable xlsx, xls or ods workbook ({cause}); "
            "save it again without a password, or as CSV"
        ) from None
    if not sheets:
        raise InputError(f"{part.name} is empty; give a file with data")
    return sheets


def _with_markup(values: list[list[Any]], markup: Markup) -> list[list[Any]]:
    """Put in the texts of cells without values, and repeat a merged cell down its rows."""
    if markup.texts:
        values += [[] for _ in range(markup.height - len(values))]
        for cells in values:
            cells += [""] * (markup.width - len(cells))
        for (row, column), text in markup.texts.items():
            values[row][column] = text
    for (top, column), (bottom, _) in markup.merged:
        for cells in values[top + 1 : bottom + 1]:
            if column < len(cells):
                cells[column] = values[top][column]
    return values


def _choose_sheet(name: str, sheets: Sequence[_Sheet], reading: Reading) -> _Sheet:
    if (given := reading.options.sheet) is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == given.strip().casefold():
                return sheet
        raise InputError(f"{name} has no sheet {given!r}; give --sheet one of {_titles(sheets)}")
    keys = set(map(name_key, reading.expect)) - {""}
    used = [sheet for sheet in sheets if sheet.top] or list(sheets[:1])
    left = used
    evidence = ""
    for reason, test in (
        ("the others are hidden", lambda sheet: sheet.visible),
        ("no other has the expected columns", lambda sheet: sheet.names_any(keys)),
        ("no other holds a table", lambda sheet: sheet.is_table),
    ):
        passed = list(filter(test, left))
        if 0 < len(passed) < len(left):
            left = passed
            evidence = reason
    if len(left) > 1 or any(_may_summarise(left[0], other) for other in used):
        raise InputError(f"{name} has several sheets with data ({_titles(used)}); choose one with --sheet")
    if evidence:
        reading.findings.guess(
            f"Of the sheets {_titles(used)}, {left[0].title!r} is read", evidence, "--sheet"
        )
    return left[0]


def _may_summarise(sheet: _Sheet, other: _Sheet) -> bool:
    """Whether `sheet` may only sum up `other`: a longer table with times, under less familiar names."""
    return other.visible and other.is_table and other.is_timed and len(other.values) > len(sheet.values)


def _titles(sheets: Sequence[_Sheet]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets)


def _as_table(name: str, sheet: _Sheet, reading: Reading) -> Table:
    rows = list(sheet.rows())
    sample = list(islice((row for row in rows if any(row.cells)), _layout.SAMPLE_ROWS))
    layout = _layout.find_layout(name, sample, reading, "row")
    skipped = layout.skipped.copy()
    rows = rows[layout.body[0].line - 1 :] if layout.body else []
    while rows and not any(rows[-1].cells):
        rows.pop()
    if length := _layout.footer_length(rows[-_layout.FOOTER_ROWS :], layout):
        skipped += _layout.footer_reasons(rows[-length:])
        rows = rows[:-length]
    # Cells cannot slip sideways in a sheet, so notes beside the table do it no harm.
    rows = [Row(line, cells[: layout.width]) for line, cells in rows]
    cells, lines = _layout.fit_rows(name, rows, layout, layout.kept, skipped, reading.lenient)
    numbers = np.array(lines, np.int64)
    _note_markup(sheet.markup, layout, numbers - 1, reading.findings)
    return Table(
        name, layout.columns, cells, numbers, +skipped, reading.spelling(), any(layout.header), "row"
    )


def _note_markup(markup: Markup, layout: _layout.Layout, rows: np.ndarray, findings: Findings) -> None:
    findings.has_unsaved_formulas |= UNSAVED in markup.texts.values()
    why = "hiding does not remove data"
    hidden = sum(rows.searchsorted(span.stop) - rows.searchsorted(span.start) for span in markup.hidden_rows)
    if hidden:
        findings.guess(f"Hidden rows are read too ({hidden:,})", why, "delete them from the sheet")
    first_row = rows[0] if len(rows) else 0
    merged = {column for (top, column), (bottom, _) in markup.merged if first_row <= top < bottom}
    for k in layout.kept:
        name = layout.names[k]
        if any(k in span for span in markup.hidden_columns):
            findings.guess(f"The hidden column {name!r} is read too", why, "delete it from the sheet", name)
        if k in merged:
            findings.merged.add(name)
            findings.guess(
                f"In {name!r}, a merged cell holds for each of its rows", "it spans them", "", name
            )
