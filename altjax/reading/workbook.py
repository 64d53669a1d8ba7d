"""From an xlsx workbook to cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from altjax.errors import InputError, Mend, unknown
from altjax.reading import layout
from altjax.reading.cells import Cells
from altjax.reading.layout import Evidence, Hints
from altjax.reading.limits import require_within

_FILLED_CELL = rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]{0,200}(?<!/)>"""
_ERROR = rb"""(?=[^<>]*\st=["']e["'])"""
_UNSAVED_FORMULA = (
    rb"""(?![^<>]*\st=["']str["'])(?=[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>)"""
)
_VALUELESS_CELL = rb"<c(?:%s|%s)[^<>]*?%s" % (_ERROR, _UNSAVED_FORMULA, _FILLED_CELL)
_CHUNK_BYTES = 1 << 22
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    CalamineError,
    EOFError,
    KeyError,
    RuntimeError,
)


def _chunks(archive: zipfile.ZipFile, part: str, end: bytes) -> Iterator[bytes]:
    """A part in pieces that finish with `end`. One that is larger than it claims raises."""
    rest = b""
    with archive.open(part) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            whole, found, rest = (rest + chunk).rpartition(end)
            yield whole + found
            if len(rest) > 4 * _CHUNK_BYTES:
                raise zipfile.BadZipFile("one row or text runs on for megabytes")
    yield rest


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): "xl/" + targets[link].lstrip("/").removeprefix("xl/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
        for name, link in sheet.items()
        if name.endswith("}id")
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


class _Workbook:
    """A workbook whose sheets are measured before they are loaded."""

    def __init__(self, raw: bytes, source: str) -> None:
        self.source, self.archive = source, zipfile.ZipFile(io.BytesIO(raw))
        unpacked = sum(part.file_size for part in self.archive.infolist())
        require_within(source, "bytes when unpacked", unpacked)
        self.longest_text = 0
        for part in self.archive.namelist():
            if part.lower().endswith("sharedstrings.xml"):
                for chunk in _chunks(self.archive, part, b"si>"):
                    self.longest_text = max(self.longest_text, *map(len, chunk.split(b"si>")))
        self.parts = _sheet_parts(self.archive)
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def visible_sheets(self) -> list[str]:
        return [
            sheet.name
            for sheet in self.book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def rows(self, sheet: str) -> list[Any]:
        # The loader fills the whole rectangle, so one far cell in a tiny file can take gigabytes.
        height = width = texts = 0
        errors = []
        for chunk in _chunks(self.archive, self.parts[sheet], b"row>"):
            if places := re.findall(_FILLED_CELL, chunk):
                letters, digits = map(set, zip(*places, strict=True))
                width = max(width, *map(_column_number, letters))
                height = max(height, *map(int, digits))
            texts += chunk.count(b't="s"')
            if b't="e"' in chunk or b"<f" in chunk:
                errors += re.findall(_VALUELESS_CELL, chunk)
            require_within(self.source, "cells", height * width)
            require_within(self.source, "characters of text, at worst", texts * self.longest_text)
        rows = self.book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        # Errors and formulas with no saved value load as empty, which could pass for a survivor.
        for letters, digits in errors:
            row, column = int(digits) - 1, _column_number(letters) - 1
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = "an error, or a formula with no saved value"
        return rows


def _choose(book: _Workbook, sheet: str | int | None, hints: Hints, option: str) -> tuple[str, Any]:
    names = list(book.parts)
    if sheet is not None:
        by_place = {str(place): name for place, name in enumerate(names, start=1)}
        known = by_place | {name.strip().casefold(): name for name in names}
        if (name := known.get(str(sheet).strip().casefold())) is None:
            raise unknown("sheet", sheet, names)
        return name, book.rows(name)
    sheets = {name: rows for name in book.visible_sheets() if (rows := book.rows(name))}
    if not sheets:
        raise InputError(f"{book.source} is empty. It needs a header row and rows of data.")
    tables = [
        name
        for name, rows in sheets.items()
        if layout.find_header(rows, hints)[1] >= Evidence.NAMES_A_TIME
    ] or list(sheets)
    if len(tables) > 1:
        mend = Mend(f'{option}="{tables[0]}"', f'--{option.replace("_", "-")} "{tables[0]}"')
        raise InputError(
            f"{book.source} has tables on several sheets: {', '.join(map(repr, tables))}. Choose "
            f"one, as in {mend}.",
            mend,
        )
    return tables[0], sheets[tables[0]]


def workbook_cells(
    raw: bytes, source: str, sheet: str | int | None, hints: Hints, option: str
) -> Cells:
    """The table on the chosen sheet, or on the only sheet that has one."""
    try:
        book = _Workbook(raw, source)
        name, rows = _choose(book, sheet, hints, option)
    except _DAMAGE as error:
        raise InputError(
            f"{source} cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    cells = layout.table_cells(rows, range(1, len(rows) + 1), source, hints, None)
    others = ", ".join(repr(other) for other in book.parts if other != name)
    cells.notes.insert(0, f"Read {source}, sheet {name!r}{f' (not {others})' if others else ''}.")
    return cells
