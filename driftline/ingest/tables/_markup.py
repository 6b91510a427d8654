"""What the XML of a sheet says beyond its values: merged, hidden and uncomputed cells, errors, and size."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any

from defusedxml import ElementTree

from driftline.ingest import limits
from driftline.ingest.tables._cells import UNSAVED

Cell = tuple[int, int]
"""Row and column, counted from 0."""


@dataclass
class Markup:
    """What one sheet's XML says that calamine does not report."""

    height: int = 0
    width: int = 0
    texts: dict[Cell, str] = field(default_factory=dict)
    """Cells that are not empty, though they have no value."""
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)


def read_markup(name: str, content: bytes) -> dict[str, Markup]:
    """By sheet, for xlsx and ods. The binary formats give none."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        what = f"the unpacked size of {name} in bytes"
        limits.refuse_above(what, size, limits.WORKBOOK_BYTES, "save it as CSV")
        if "content.xml" in archive.namelist():
            return _ods_sheets(archive)
        return {} if "xl/workbook.bin" in archive.namelist() else _xlsx_sheets(archive)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Any) -> dict[str, str]:
    return {_local(key): value for key, value in element.attrib.items()}


def _xlsx_sheets(archive: zipfile.ZipFile) -> dict[str, Markup]:
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target")) for link in relations}
    book = archive.read("xl/workbook.xml")
    never_computed = b'fullCalcOnLoad="1"' in book
    sheets = [
        _attributes(each) for each in ElementTree.fromstring(book).iter() if _local(each.tag) == "sheet"
    ]
    return {
        sheet["name"]: _xlsx_sheet(archive.read(posixpath.normpath(targets[sheet["id"]])[1:]), never_computed)
        for sheet in sheets
        if sheet.get("id") in targets
    }


_PLACE = rb"""\br=["']([A-Z]+)(\d+)["']"""
_IS_HIDDEN = rb"""\bhidden=["'](?:1|true)["']"""
_FORMULA = re.compile(rb"<c ([^>]*)>\s*<f\b(?:[^>]*/>|[^>]*>[^<]*</f>)\s*(?:<v>([^<]*)</v>)?")


def _xlsx_size(xml: bytes) -> tuple[int, int]:
    """The rows and columns that a sheet takes when it is read. Empty cells with only a format take none."""
    if places := re.findall(rb"<c [^>]*?" + _PLACE + rb"[^>/]*>", xml):
        height = max(map(int, {row for _, row in places}))
        return height, max(map(_column_number, {letters for letters, _ in places})) + 1
    # Cells need not state their places.
    rows = xml.split(b"<row")[1:]
    height = max([len(rows), *map(int, re.findall(rb'<row [^>]*?\br="(\d+)"[^>/]*>', xml))])
    return height, max((row.count(b"<c") for row in rows), default=0)


def _xlsx_sheet(xml: bytes, never_computed: bool) -> Markup:
    """Patterns find the few cells that matter many times faster than a parser walks them all."""
    if b"<!DOCTYPE" in xml:
        raise ValueError("it declares XML entities")
    if prefix := re.search(rb"<(\w+:)worksheet", xml[:2000]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    markup = Markup()
    markup.height, markup.width = _xlsx_size(xml)
    for first, last in re.findall(rb"""<mergeCell ref=["'](\w+):(\w+)""", xml):
        markup.merged.append((_cell(first), _cell(last)))
    if b"hidden=" in xml:
        for tag in re.findall(rb"<row [^>]*" + _IS_HIDDEN + rb"[^>]*", xml):
            markup.hidden_rows.append(range(_number(tag, b"r") - 1, _number(tag, b"r")))
        for tag in re.findall(rb"<col [^>]*" + _IS_HIDDEN + rb"[^>]*", xml):
            markup.hidden_columns.append(range(_number(tag, b"min") - 1, _number(tag, b"max")))
    marked = _unsaved_formulas(xml, never_computed) if b"<f" in xml else []
    if b't="e"' in xml:
        marked += re.findall(rb'<c ([^>]*t="e"[^>]*)>(?:<f\b(?:[^>]*/>|[^>]*>[^<]*</f>))?<v>([^<]*)', xml)
    for tag, text in marked:
        if place := re.search(_PLACE, tag):
            markup.texts[_cell(place[1] + place[2])] = text.decode()
    return markup


def _unsaved_formulas(xml: bytes, never_computed: bool) -> list[tuple[bytes, bytes]]:
    """A program that writes formulas without computing them saves no value, or 0 for every one."""
    formulas = _FORMULA.findall(xml)
    if not (never_computed and all(value == b"0" for _, value in formulas)):
        formulas = [(tag, value) for tag, value in formulas if not value and b't="str"' not in tag]
    return [(tag, UNSAVED.encode()) for tag, _ in formulas]


def _number(tag: bytes, attribute: bytes) -> int:
    found = re.search(rb"\b" + attribute + rb"""=["'](\d+)""", tag)
    return int(found[1]) if found else 0


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _cell(place: bytes) -> Cell:
    letters = place.rstrip(b"0123456789")
    return int(place[len(letters) :]) - 1, _column_number(letters)


def _ods_sheets(archive: zipfile.ZipFile) -> dict[str, Markup]:
    sheets = {}
    markup = Markup()
    row = column = 0
    with archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            tag = _local(element.tag)
            if tag not in ("table", "table-column", "table-row"):
                continue
            attributes = _attributes(element)
            hidden = attributes.get("visibility", "visible") != "visible"
            if tag == "table-column":
                columns = range(column, column + int(attributes.get("number-columns-repeated", 1)))
                if hidden:
                    markup.hidden_columns.append(columns)
                column = columns.stop
            elif tag == "table-row":
                rows = range(row, row + int(attributes.get("number-rows-repeated", 1)))
                if hidden:
                    markup.hidden_rows.append(rows)
                _mark_ods_row(markup, element, rows)
                row = rows.stop
            else:
                sheets[attributes.get("name", "")] = markup
                markup = Markup()
                row = column = 0
            element.clear()
    return sheets


def _mark_ods_row(markup: Markup, element: Any, rows: range) -> None:
    column = 0
    for cell in element:
        attributes = _attributes(cell)
        columns = range(column, column + int(attributes.get("number-columns-repeated", 1)))
        column = columns.stop
        if (span := int(attributes.get("number-rows-spanned", 1))) > 1:
            markup.merged.append(((rows.start, columns.start), (rows.start + span - 1, columns.start)))
        text = " ".join("".join(line.itertext()) for line in cell if _local(line.tag) == "p")
        if not (text or "value-type" in attributes or "formula" in attributes):
            continue
        markup.height = max(markup.height, rows.stop)
        markup.width = max(markup.width, columns.stop)
        if attributes.get("value-type", "error") == "error" and len(rows) * len(columns) <= limits.COLUMNS:
            markup.texts |= {(r, c): text or UNSAVED for r in rows for c in columns}
