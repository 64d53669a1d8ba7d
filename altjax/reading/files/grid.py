"""Where the table lies among a file's rows: its header, and the rows that are not data."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from operator import itemgetter
from typing import Any

import numpy as np

from altjax.data import headers
from altjax.data.column import Column, Rows, as_label
from altjax.data.numbers import is_number
from altjax.display.text import Caveat
from altjax.errors import InputError
from altjax.limits import require_within
from altjax.reading import naming
from altjax.reading.cells import Cells, distinct_headers, rows_in_words

Row = Sequence[Any]
HEADER_SEARCH_ROWS = 200
_NO_UNIT = ("", "-", "–", "—", "#")


class Evidence(IntEnum):
    """How sure it is that a row is the header."""

    NONE = 0
    TEXT_OVER_NUMBERS = 1
    NAMES_A_TIME = 2
    TIME_OVER_NUMBER = 3


@dataclass(frozen=True)
class Hints:
    """The headers that the user named, the numbers of the rows to leave out, and the format."""

    names: Collection[str] = ()
    skip_rows: Collection[int] = ()
    numbers_in_header: bool = False
    """Whether the layout has a column for each level or time, which may be headed by a number."""
    delimiter: str | None = None
    encoding: str | None = None


def filled(row: Row) -> list[str]:
    """The cells of a row that hold something."""
    return [label for label in map(as_label, row) if label]


def _is_units(row: Row) -> bool:
    cells = filled(row)
    return bool(cells) and all(
        headers.unit_named(cell) or cell in _NO_UNIT or cell[0] + cell[-1] in ("()", "[]")
        for cell in cells
    )


def _is_value(cell: object) -> bool:
    """A number, or what opens as a date, an amount or a tally such as `2/50` does."""
    return is_number(cell) or re.match(r"([A-Za-z]{3,9} )?\d", as_label(cell)) is not None


def _heads_columns(cells: Sequence[str], below: Row, hints: Hints) -> bool:
    """Whether the numbers in a row are headers: readout times, or stress levels."""
    words = [cell for cell in cells if not is_number(cell)]
    words += filled(below)[:1] if any(map(naming.names_a_time, words)) else []
    return hints.numbers_in_header or any(naming.has_name_of(word, "on_test") for word in words)


def _without_alignment(rows: list[Row], place: int) -> list[Row] | None:
    """The rows with their empty cells closed up, if tabs were doubled to line the columns up."""
    header, body = rows[place], [row for row in rows[place + 1 :] if filled(row)]
    gaps = [at for at, cell in enumerate(header) if not as_label(cell) and filled(header[at:])]
    is_even = all(len(filled(row)) == len(filled(header)) for row in body)
    moved = any(as_label(row[at]) for row in body for at in gaps if at < len(row))
    return [filled(row) for row in rows] if is_even and moved else None


def find_header(rows: Sequence[Row], hints: Hints) -> tuple[int, Evidence]:
    """The place of the likeliest header among the first rows."""
    top = [(place, row) for place, row in enumerate(rows[:HEADER_SEARCH_ROWS]) if filled(row)]
    named = {headers.key(name) for name in hints.names}
    best, best_rank = 0, (Evidence.NONE, 0)
    data_seen = False
    for order, (place, row) in enumerate(top):
        cells = filled(row)
        if best_rank[0] and cells == filled(rows[best]):
            break  # A repeat of the header must not hide the rows above it.
        numeric = sum(map(is_number, cells))
        below = next((each for _, each in top[order + 1 : order + 3] if not _is_units(each)), ())
        is_first = not data_seen and not best_rank[0]
        if numeric > 1 and is_first and _heads_columns(cells, below, hints):
            return place, Evidence.TIME_OVER_NUMBER
        if 2 * numeric >= len(cells):
            data_seen = data_seen or numeric > 1 or numeric == len(cells)
            continue
        times = [
            column
            for column, label in enumerate(map(as_label, row[:100]))
            if label and (naming.names_a_time(label) or headers.key(label) in named)
        ]
        if any(is_number(cell) for column, cell in enumerate(below) if column in times):
            return place, Evidence.TIME_OVER_NUMBER
        if times and not numeric and (len(cells) > 1 or len(filled(below)) < 2):
            rank = (Evidence.NAMES_A_TIME, len(cells))
        elif not numeric and not data_seen and any(map(_is_value, below)):
            rank = (Evidence.TEXT_OVER_NUMBERS, len(cells))
        else:
            continue
        if rank > best_rank:
            best, best_rank = place, rank
    return best, best_rank[0]


class _Body:
    """The rows under the header, and a record of those that were skipped or repaired."""

    def __init__(self, header: Row, source: str, delimiter: str | None) -> None:
        self.header, self.source, self.delimiter = header, source, delimiter
        self.header_cells = filled(header)
        self.rows: list[Row] = []
        self.numbers: list[int] = []
        self.account: dict[str, list[int]] = defaultdict(list)

    def add(self, rows: Sequence[Row], numbers: Sequence[int]) -> None:
        width, first_header = len(self.header), self.header[0]
        for row, number in zip(rows, numbers, strict=True):
            first = row[0] if len(row) == width else ""
            opens_plainly = not isinstance(first, str) or first.lstrip()[:1].isalnum()
            is_plain = first != first_header and opens_plainly
            if is_plain or (row := self._repaired(row, number)):
                self.rows.append(row)
                self.numbers.append(number)

    def _repaired(self, row: Row, number: int) -> Row:
        """The row at the header's width, or nothing if it holds no data."""
        cells, width = filled(row), len(self.header)
        if not cells:
            self.account["Skipped as empty"].append(number)
        elif cells == self.header_cells:
            self.account["Skipped as a repeat of the header"].append(number)
        elif cells[0].startswith(("# ", "```")) and not any(map(is_number, cells[1:])):
            self.account["Skipped as a comment"].append(number)
        elif self.delimiter == " " and len(row) != width and _is_prose(cells):
            return [" ".join(cells), *[""] * (width - 1)]
        elif len(row) >= width and not filled(row[width:]):
            return row[:width]
        elif self.delimiter == "\t" and len(cells) == width:
            self.account["Doubled tabs were read as one"].append(number)
            return cells
        elif len(row) < width and self.delimiter != " ":
            self.account["Missing cells at the end were read as empty"].append(number)
            return [*row, *[""] * (width - len(row))]
        else:
            advice = (
                "Give every column a header, even one of row names. Write NA for an empty cell, "
                "and put text with spaces in quotes"
                if self.delimiter == " "
                else "Give every column a header, and put cells that hold the delimiter in quotes"
            )
            raise InputError(
                f"Row {number} of {self.source} has {len(row)} cells ({_quoted(cells)}), but the "
                f"header has {width}. {advice}."
            )
        return ()


def _is_prose(cells: Sequence[str]) -> bool:
    return not any(character.isdigit() for cell in cells for character in cell)


def _quoted(cells: Sequence[str]) -> str:
    text = " | ".join(cells[:12])
    return repr(text if len(text) <= 70 else text[:67] + "...")


def _footer_start(rows: Sequence[Row], first: int, width: int) -> int:
    """The row at which any remarks below the table begin. An empty row comes before them."""
    start = len(rows)
    for place in range(len(rows) - 1, first, -1):
        cells = filled(rows[place])
        if not cells:
            start = place
        elif width < 2 or len(cells) > 1 or not cells[0].strip("*#( ")[:1].isalpha():
            break
    return start


def table_cells(
    rows: list[Row], numbers: Sequence[int], source: str, hints: Hints, delimiter: str | None
) -> Cells:
    """The table among a file's rows. Every row that is left out is named in the notes."""
    notes = []
    if unwanted := set(hints.skip_rows):
        if absent := unwanted.difference(numbers):
            raise InputError(f"skip_rows names row {min(absent)}, but {source} has no such row.")
        rows = [row for row, number in zip(rows, numbers, strict=True) if number not in unwanted]
        numbers = [number for number in numbers if number not in unwanted]
        notes.append(f"Skipped as asked: {rows_in_words(sorted(unwanted))}.")
    if not any(map(filled, rows)):
        raise InputError(f"{source} is empty. It needs a header row and at least one row of data.")
    place, evidence = find_header(rows, hints)
    has_gaps = delimiter == "\t" and evidence and "" in rows[place]
    if has_gaps and (closed := _without_alignment(rows, place)):
        rows = closed
        notes.append("Tabs that only line up the columns are read as one.")
    if evidence == Evidence.NONE:
        header, first = [""] * max(map(len, rows[:HEADER_SEARCH_ROWS])), 0
        notes.append(Caveat("There is no header row, so the columns are named by their position."))
    else:
        header, first = [as_label(cell) for cell in rows[place]], place + 1
        if first < len(rows) and _is_units(rows[first]):
            for column, unit in enumerate(map(as_label, rows[first][: len(header)])):
                ending = f" ({unit.strip('()[]')})"
                is_said = unit in _NO_UNIT or header[column].endswith(ending)
                header[column] += "" if is_said else ending
            notes.append(f"Row {numbers[first]} holds units, which were added to the headers.")
            first += 1
    require_within(source, "columns", len(header))
    require_within(source, "cells", len(header) * len(rows))

    body = _Body(rows[place] if evidence else header, source, delimiter)
    last = _footer_start(rows, first, len(filled(header)))
    outside = {"above the header": range(place), "below the table": range(last, len(rows))}
    for where, places in outside.items():
        for each in places:
            if cells := filled(rows[each]):
                notes.append(f"Skipped row {numbers[each]}, {where}: {_quoted(cells)}.")
            else:
                body.account["Skipped as empty"].append(numbers[each])
    body.add(rows[first:last], numbers[first:last])
    if not body.rows:
        raise InputError(f"{source} has a header ({_quoted(header)}) but no rows of data under it.")
    for what, found in body.account.items():
        note = f"{what}: {rows_in_words(sorted(found))}."
        notes.append(note if what.startswith("Skipped") else Caveat(note))

    places = Rows(np.array(body.numbers), "row {}", source)
    columns, titles = {}, {}
    above = [*map(as_label, rows[place - 1])] if evidence and place else []
    for index, name in enumerate(distinct_headers(header)):
        titles |= {name: above[index]} if above[index:] and above[index] else {}
        column = Column(name, list(map(itemgetter(index), body.rows)), places)
        if header[index] or filled(column.cells.tolist()):
            columns[name] = column
    return Cells(columns, notes, titles=titles)
