"""From delimited text to cells."""

import csv
import re
from collections.abc import Sequence

from altjax.data.numbers import is_number
from altjax.errors import InputError
from altjax.limits import IN_A_FILE, require_within
from altjax.reading.cells import Cells
from altjax.reading.files import grid
from altjax.reading.files.grid import Hints, Row

_ALIGNED, _ONE_COLUMN = "  ", "\x1f"
# In order of preference: commas and spaces also occur inside cells.
_DELIMITERS = {
    "\t": "tab",
    ";": "semicolon",
    ",": "comma",
    "|": "bar",
    " ": "space",
    _ALIGNED: "aligned",
    _ONE_COLUMN: "none",
}
# A unit in brackets belongs to the word before it.
_SPACED_CELL = re.compile(r'"([^"]*)"|((?:^# +)?\S+(?: [(\[][^()\[\]]{1,30}[)\]])?)')
_JOINED = re.compile(r"\w[,;]\w")
_ALIGNING_GAP = re.compile(r"\s{2,}|\t")


def _split(lines: Sequence[str], delimiter: str, source: str) -> tuple[list[Row], Sequence[int]]:
    """The rows, and the number of the line on which each begins."""
    rows: list[Row]
    if delimiter == " ":
        rows = [tuple(a or b for a, b in _SPACED_CELL.findall(line.strip())) for line in lines]
    elif delimiter == _ALIGNED:
        rows = [tuple(_ALIGNING_GAP.split(line.strip())) for line in lines]
    elif not any('"' in line for line in lines):
        rows = [tuple(line.split(delimiter)) for line in lines]
    else:
        ended = (line + "\n" for line in lines)
        reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
        rows, starts = [], [1]
        try:
            for row in reader:
                rows.append(tuple(row))
                starts.append(reader.line_num + 1)
        except csv.Error as error:
            raise InputError(
                f"Row {starts[-1]} of {source} cannot be read ({error}). Close any open quote."
            ) from None
        return rows, starts[:-1]
    return rows, range(1, len(rows) + 1)


def _require_closed_quotes(
    rows: Sequence[Row], starts: Sequence[int], delimiter: str, source: str
) -> None:
    """A stray quote joins the rows after it into one cell, where they would be lost."""
    for row, start in zip(rows, starts, strict=True):
        for line in (line for cell in row if "\n" in cell for line in cell.split("\n")[1:]):
            parts = line.split(delimiter)
            if len(parts) >= len(row) and any(map(is_number, parts)):
                raise InputError(
                    f"Row {start} of {source} opens a quote that takes in the rows after it. "
                    "Close the quote or remove it."
                )


def _with_row_names(
    rows: list[Row], starts: Sequence[int], lines: Sequence[str], delimiter: str, hints: Hints
) -> list[Row]:
    """Give a header to the names of the rows, which R's `write.table` leaves without one."""
    place = grid.find_header(rows, hints)[0]
    width = len(rows[place]) + 1
    top = range(place + 1, min(place + grid.HEADER_SEARCH_ROWS, len(rows)))
    body = [at for at in top if len(grid.filled(rows[at])) > 1 and rows[at] != rows[place]]
    named = [at for at in body if len(rows[at]) == width]
    names = [rows[at][0].strip() for at in named]
    if not any(rows[at][-1].strip() for at in named) or len(named) < 0.9 * len(body):
        return rows
    # An unquoted decimal comma, or a space in a cell, also adds a cell to every row.
    are_quoted = all(lines[starts[at] - 1].startswith(f'"{rows[at][0]}"') for at in named)
    # In one short column, `1 120` and `2 340` are likelier to be thousands.
    is_long = len(names) > (2 if width > 2 else 4)
    are_counted = names == [str(each + 1) for each in range(len(names))] and is_long
    are_distinct = len(set(names)) == len(names)
    if not are_distinct or not (are_quoted or (are_counted and delimiter != ",")):
        return rows
    return [("row", *row) if row == rows[place] else row for row in rows]


def _rank(lines: Sequence[str], delimiter: str, hints: Hints) -> tuple[bool, int, bool, bool]:
    try:
        rows, starts = _split(lines, delimiter, "")
    except InputError:
        return False, -1, False, False
    rows = _with_row_names(rows, starts, lines, delimiter, hints)
    rows = [row for row, start in zip(rows, starts, strict=True) if start not in hints.skip_rows]
    place, evidence = grid.find_header(rows, hints)
    header, *body = [row for row in rows[place:] if grid.filled(row)] or [()]
    width = len(header)
    is_even = 2 * sum(len(row) == width for row in body) >= len(body)
    # Without this, one column would always fit, whatever divides the rows.
    splits = width > 1 or evidence == grid.Evidence.TIME_OVER_NUMBER
    # In `Lot,Week 1,Week 2` the spaces belong to the headers.
    splits &= delimiter != " " or len(_JOINED.findall(" ".join(header))) < 2
    return splits and is_even, evidence if splits else -1, width > 1, is_even


def _stated(delimiter: str) -> str:
    by_name = {name: sign for sign, name in _DELIMITERS.items()} | {"\\t": "\t"}
    sign = by_name.get(str(delimiter).lower(), str(delimiter))
    if sign not in _DELIMITERS and (len(sign) != 1 or sign in '"\r\n'):
        raise InputError(
            f"delimiter is {delimiter!r}. Give one character, or one of: "
            f"{', '.join(_DELIMITERS.values())}."
        )
    return sign


def text_cells(text: str, source: str, hints: Hints) -> Cells:
    """The table in CSV, TSV or space-separated text."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    require_within(source, "rows", text.count("\n"))
    lines = text.removesuffix("\n").split("\n")
    delimiter = hints.delimiter
    if delimiter is None:
        top = [line[: 5 * IN_A_FILE["columns"]] for line in lines[: grid.HEADER_SEARCH_ROWS]]
        present = "".join(top) + _ONE_COLUMN
        candidates = [sign for sign in _DELIMITERS if sign in present]
        delimiter = max(candidates, key=lambda sign: _rank(top, sign, hints))
    delimiter = _stated(delimiter)
    is_spaced = delimiter in (" ", _ALIGNED)
    gaps = text.count(delimiter) - (text.count(2 * delimiter) if is_spaced else 0)
    require_within(source, "cells", gaps // (4 if is_spaced else 1))
    rows, starts = _split(lines, delimiter, source)
    if len(rows) < len(lines):
        _require_closed_quotes(rows, starts, delimiter, source)
    rows = _with_row_names(rows, starts, lines, delimiter, hints)
    cells = grid.table_cells(rows, starts, source, hints, " " if is_spaced else delimiter)
    cells.expects_point = delimiter == "," or len(cells.columns) == 1
    name = _DELIMITERS.get(delimiter, repr(delimiter)) if len(cells.columns) > 1 else "none"
    cells.notes.insert(0, f"Delimiter: {name}.")
    return cells
