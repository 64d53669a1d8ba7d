"""From a workbook to cells: xlsx, xlsb, xls or ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    CellError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from altjax.data.numbers import is_number
from altjax.errors import Advice, InputError, unknown
from altjax.limits import require_within
from altjax.reading.cells import Cells
from altjax.reading.files import grid
from altjax.reading.files.grid import Evidence, Hints

Rows = list[list[object]]
Span = tuple[int, int, int]
"""The first row, the last row and the column of a cell that is merged downward."""

_NO_VALUE = "an error, or a formula with no saved value"
_FILLED_CELL = rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]{0,200}(?<!/)>"""
_UNSAVED_FORMULA = (
    rb"""(?![^<>]*\st=["']str["'])(?=[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>)"""
)
_VALUELESS_CELL = rb"<c%s[^<>]*?%s" % (_UNSAVED_FORMULA, _FILLED_CELL)
_FORMAT_OF_LARGE = rb"""\ss=["']\d+["'](?=[^<>]*>(?:<f[^<]*</f>)?<v>-?(?:\d{7}|[\d.]+[eE]\+?\d))"""
_CHUNK_BYTES = 1 << 22
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    CalamineError,
    EOFError,
    KeyError,
    RuntimeError,
    OverflowError,
)


def _chunks(archive: zipfile.ZipFile, part: str, end: bytes) -> Iterator[bytes]:
    """Read a part in pieces that finish with `end`. Raise if it is larger than it claims."""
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
    def __init__(self, raw: bytes, source: str) -> None:
        self.source, self.book = source, CalamineWorkbook.from_filelike(io.BytesIO(raw))
        self.merged: dict[str, list[Span]] = {}

    def visible_sheets(self) -> list[str]:
        return [
            sheet.name
            for sheet in self.book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def _load(self, sheet: str) -> tuple[CalamineSheet, list[Span]]:
        loaded = self.book.get_sheet_by_name(sheet, load_merged_cells=True)
        ranges = loaded.merged_cell_ranges
        return loaded, [(top, low, left) for (top, left), (low, right) in ranges if left == right]

    def rows(self, sheet: str) -> Rows:
        loaded, self.merged[sheet] = self._load(sheet)
        require_within(self.source, "cells", (loaded.total_height + 1) * (loaded.total_width + 1))
        return [
            [_NO_VALUE if isinstance(cell, CellError) else cell for cell in row]
            for row in loaded.to_python(skip_empty_area=False, preserve_errors=True)
        ]


class _Ods(_Workbook):
    """An ods workbook. The loader expands all repeated cells, so they are counted first."""

    def __init__(self, raw: bytes, source: str, archive: zipfile.ZipFile) -> None:
        self.spans: dict[str, list[Span]] = {}
        with archive.open("content.xml") as content:
            for _, element in ElementTree.iterparse(content):
                if element.tag.endswith("}table"):
                    self._measure(element, source)
                    element.clear()
        super().__init__(raw, source)

    def _measure(self, table: ElementTree.Element, source: str) -> None:
        def setting(element: ElementTree.Element, name: str) -> list[str]:
            return [value for key, value in element.items() if key.endswith(f"}}{name}")]

        name, height, widest = "".join(setting(table, "name")), 0, 0
        spans = self.spans.setdefault(name, [])
        for row in table.iterfind(".//{*}table-row"):
            width, top = 0, height
            height += int([*setting(row, "number-rows-repeated"), 1][0])
            for cell in row:
                for spanned in setting(cell, "number-rows-spanned"):
                    spans.append((top, top + int(spanned) - 1, width))
                width += int([*setting(cell, "number-columns-repeated"), 1][0])
                if len(cell) or setting(cell, "value-type"):
                    widest = max(widest, width)
                    require_within(source, "cells", height * widest)

    def _load(self, sheet: str) -> tuple[CalamineSheet, list[Span]]:
        # The loader does not report merged cells in this format.
        loaded = self.book.get_sheet_by_name(sheet, load_merged_cells=False)
        return loaded, self.spans.get(sheet, [])


class _Xlsx(_Workbook):
    """An xlsx workbook, whose sheets are measured before they are loaded."""

    def __init__(self, raw: bytes, source: str, archive: zipfile.ZipFile) -> None:
        self.archive, self.parts, self.longest_text = archive, _sheet_parts(archive), 0
        for part in archive.namelist():
            if part.lower().endswith("sharedstrings.xml"):
                for chunk in _chunks(archive, part, b"si>"):
                    self.longest_text = max(self.longest_text, *map(len, chunk.split(b"si>")))
        super().__init__(raw, source)

    def rows(self, sheet: str) -> Rows:
        # The loader fills the whole rectangle, so one far cell in a tiny file can take gigabytes.
        height = width = texts = 0
        unsaved = []
        for chunk in _chunks(self.archive, self.parts[sheet], b"row>"):
            if places := re.findall(_FILLED_CELL, chunk):
                letters, digits = map(set, zip(*places, strict=True))
                width = max(width, *map(_column_number, letters))
                height = max(height, *map(int, digits))
            texts += chunk.count(b't="s"')
            if b"<f" in chunk:
                unsaved += re.findall(_VALUELESS_CELL, chunk)
            require_within(self.source, "cells", height * width)
            require_within(self.source, "characters of text, at worst", texts * self.longest_text)
        try:
            rows = super().rows(sheet)
        except OverflowError:
            rows = _Workbook(self._with_plain_large_numbers(sheet), self.source).rows(sheet)
        # A formula with no saved value loads as empty, which could pass for a survivor.
        for letters, digits in unsaved:
            row, column = int(digits) - 1, _column_number(letters) - 1
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = _NO_VALUE
        return rows

    def _with_plain_large_numbers(self, sheet: str) -> bytes:
        """Copy the workbook without the formats of numbers too large for a date or a duration."""
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as plain:
            for part in self.archive.namelist():
                contents = self.archive.read(part)
                if part == self.parts[sheet]:
                    contents = re.sub(_FORMAT_OF_LARGE, b"", contents)
                plain.writestr(part, contents)
        return copy.getvalue()


def _opened(raw: bytes, source: str) -> _Workbook:
    if not zipfile.is_zipfile(io.BytesIO(raw)) or not raw.startswith(b"PK"):
        return _Workbook(raw, source)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    require_within(source, "bytes when unpacked", sum(p.file_size for p in archive.infolist()))
    if "xl/workbook.bin" in archive.namelist():
        return _Workbook(raw, source)
    return (_Ods if "content.xml" in archive.namelist() else _Xlsx)(raw, source, archive)


def _choose(
    book: _Workbook, sheet: str | int | None, hints: Hints, option: str
) -> tuple[str, Rows]:
    names = book.book.sheet_names
    if sheet is not None:
        by_place = {str(place): name for place, name in enumerate(names, start=1)}
        known = by_place | {name.strip().casefold(): name for name in names}
        if (name := known.get(str(sheet).strip().casefold())) is None:
            raise unknown("sheet", sheet, names)
        return name, book.rows(name)
    sheets = {name: rows for name in book.visible_sheets() if (rows := book.rows(name))}
    if not sheets:
        raise InputError(f"{book.source} is empty. It needs a header row and rows of data.")
    evidence = {name: grid.find_header(rows, hints)[1] for name, rows in sheets.items()}
    tables = [name for name in sheets if evidence[name] >= Evidence.NAMES_A_TIME] or list(sheets)
    if len(tables) > 1:
        advice = Advice(f'{option}="{tables[0]}"', f'--{option.replace("_", "-")} "{tables[0]}"')
        raise InputError(
            f"{book.source} has tables on several sheets: {', '.join(map(repr, tables))}. Choose "
            f"one, as in {advice}.",
            advice,
        )
    return tables[0], sheets[tables[0]]


def workbook_cells(
    raw: bytes, source: str, sheet: str | int | None, hints: Hints, option: str
) -> Cells:
    """The table on the chosen sheet, or on the only sheet that has one."""
    try:
        book = _opened(raw, source)
        name, rows = _choose(book, sheet, hints, option)
    except _DAMAGE as error:
        raise InputError(
            f"{source} cannot be read as a workbook ({error}). Save it again as xlsx or CSV, "
            "with no password."
        ) from None
    header = grid.find_header(rows, hints)[0]
    for top, bottom, column in book.merged.get(name, []):
        # A merged word holds for each row. A merged number may be a count for all of them.
        is_inside = header < top < len(rows) and column < len(rows[top])
        if is_inside and isinstance(word := rows[top][column], str) and not is_number(word):
            for row in rows[top : bottom + 1]:
                row[column] = word if grid.filled(row) else ""
    cells = grid.table_cells(list(rows), range(1, len(rows) + 1), source, hints, None)
    others = ", ".join(repr(other) for other in book.book.sheet_names if other != name)
    cells.notes.insert(0, f"Read {source}, sheet {name!r}{f' (not {others})' if others else ''}.")
    return cells
