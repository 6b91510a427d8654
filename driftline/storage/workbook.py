"""Tables as Excel workbooks. Text stays text, whatever it starts with."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from driftline.errors import InputError
from driftline.report.page import Section, Table, Text

# Excel's limits on a sheet.
MOST_ROWS = 1_048_576
LONGEST_NAME = 31
# Widths of columns, in characters.
_NARROWEST = 12
_WIDEST = 45
_PADDING = 3
# Heights of rows, in points.
_LINE_HEIGHT = 15
_ROW_PADDING = 4

_RULE = Side("thin", color="B8BEC8")
_BAND = PatternFill("solid", fgColor="EEF2F7")
_HEAD = PatternFill("solid", fgColor="1C3D5A")


def _cell(sheet: Any, value: object) -> Any:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and np.isinf(value):
        value = str(value)
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value) or None)
        if value:
            cell.data_type = "s"  # It would otherwise be a formula if it starts with an equals sign.
        return cell
    return WriteOnlyCell(sheet, None if pd.isna(value) else value)


def write_frames(frames: Iterator[pd.DataFrame], path: Path) -> None:
    """One plain table, from its consecutive parts."""
    parts = []
    rows = 1
    for frame in frames:
        rows += len(frame)
        if rows > MOST_ROWS:
            raise InputError(f"{path.stem} has more rows than a sheet holds; use --format csv, or --group")
        parts.append(frame)
    book = Workbook(write_only=True)
    sheet = book.create_sheet(_sheet_name(path.stem))
    sheet.freeze_panes = "A2"
    sheet.append([_cell(sheet, name) for name in parts[0].columns])
    for frame in parts:
        for row in frame.itertuples(index=False):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def write_sheets(sections: Sequence[Section], path: Path) -> None:
    """A sheet for each section, with its texts above its table, laid out to be printed."""
    book = Workbook(write_only=True)
    for section in sections:
        sheet = book.create_sheet(_sheet_name(section.title, book.sheetnames))
        texts = [block.text for block in section.blocks if isinstance(block, Text)]
        (table,) = (block for block in section.blocks if isinstance(block, Table))
        _lay_out(sheet, table, texts)
        title = _cell(sheet, table.caption)
        title.font = Font(bold=True, size=14)
        sheet.append([title])
        for text in texts:
            note = _cell(sheet, text)
            note.alignment = Alignment(wrap_text=True, vertical="top")
            sheet.append([note])
        _append_table(sheet, table)
    book.save(path)


def _sheet_name(title: str, taken: Sequence[str] = ()) -> str:
    name = re.sub(r"[][:*?/\\'\x00-\x1f]", " ", title)[:LONGEST_NAME].strip()
    if name.casefold() in map(str.casefold, taken):
        name = f"{name[: LONGEST_NAME - len(' 9999')]} {len(taken) + 1}"
    return name


def _column_width(table: Table, number: int) -> int:
    cells = [row[number] for row in table.rows]
    is_last = number == len(table.columns) - 1
    if is_last and all(cell == "" for cell in cells):
        return _WIDEST  # The column is left to be filled in by hand.
    texts = [table.columns[number], *(cell for cell in cells if isinstance(cell, str))]
    return min(max(max(map(len, texts)) + _PADDING, _NARROWEST), _WIDEST)


def _lay_out(sheet: Any, table: Table, texts: list[str]) -> None:
    """Set the sizes and the page, for the title in row 1, then a row for each text, then the table."""
    widths = [_column_width(table, number) for number in range(len(table.columns))]
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    for row, text in enumerate(texts, 2):
        sheet.merged_cells.add(f"A{row}:{get_column_letter(len(widths))}{row}")
        lines = len(text) // sum(widths) + 1  # Excel does not fit the height of merged cells itself.
        sheet.row_dimensions[row].height = _LINE_HEIGHT * lines + _ROW_PADDING
    header = len(texts) + 2
    sheet.freeze_panes = f"B{header + 1}"
    sheet.print_title_rows = f"{header}:{header}"
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0


def _append_table(sheet: Any, table: Table) -> None:
    """Rows with the same first cell, such as one day's, share a band."""
    border = Border(_RULE, _RULE, _RULE, _RULE)
    centred = Alignment(horizontal="center")
    header = [_cell(sheet, name) for name in table.columns]
    for cell in header:
        cell.font = Font(bold=True, color="FFFFFF")
        cell.fill = _HEAD
        cell.alignment = centred
    sheet.append(header)
    shaded = False
    for number, row in enumerate(table.rows):
        if number and row[0] != table.rows[number - 1][0]:
            shaded = not shaded
        cells = [_cell(sheet, value) for value in row]
        for cell in cells:
            cell.border = border
            cell.alignment = centred
            if shaded:
                cell.fill = _BAND
        sheet.append(cells)
