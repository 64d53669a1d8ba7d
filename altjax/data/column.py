"""A column of cells that remembers where each came from, so that an error can point at one."""

import copy
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.data import headers, numbers
from altjax.errors import Advice, InputError

Cell = str | float
_MOST_PADDED_CHARACTERS = 50_000_000
# They look like a space, or like nothing, and must not make a level of their own.
_SPACES = str.maketrans("\u00a0\u2007\u2009\u202f\u3000", " " * 5, "\ufeff\u200b\u00ad")
_AMOUNT = re.compile(
    r"([-+−]?[\d.,][\d.,'’ ]*?(?:[eE][-+]?\d+)?) ?([^\d\s.,+][^\d+]{0,15}?) ?(\+?)"
)


@dataclass(frozen=True)
class Rows:
    """What the `source` calls each row: one of the `labels`, written in the `pattern`."""

    labels: range | np.ndarray
    pattern: str = "row {} (counting from 0)"
    source: str = ""

    def name(self, index: int) -> str:
        row = self.pattern.format(self.labels[index])
        return f"{row} of {self.source}" if self.source else row


def as_cell(value: object) -> Cell:
    """A number, or trimmed text that is empty for a missing value."""
    if isinstance(value, str):
        text = value.strip()
        return text if text.isascii() else numbers.narrowed(text.translate(_SPACES).strip())
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Real) or type(value).__name__ == "Decimal":
        return float(value)  # pyright: ignore[reportArgumentType]
    return "" if value is None or str(value) in ("<NA>", "NaT") else str(value)


def as_label(value: object) -> str:
    """A cell as text, in which 1, 1.0 and "1" are the same."""
    cell = as_cell(value)
    if isinstance(cell, str):
        return cell
    return "" if math.isnan(cell) else repr(cell).removesuffix(".0")


def _distinct(values: Sequence[object]) -> tuple[np.ndarray, Indices]:
    try:
        places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    except TypeError:  # A column of lists or dicts.
        return _distinct([as_cell(value) for value in values])
    codes = np.fromiter(map(places.__getitem__, values), np.intp, len(values))
    cells = [as_cell(value) for value in places]
    # Cells that differ only in the spaces around them are one.
    merged = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    if len(merged) < len(cells):
        codes = np.array([merged[cell] for cell in cells], np.intp)[codes]
    return np.array([*merged], dtype=object), codes


class Column:
    """Row i holds `cells[codes[i]]`, so text that repeats is parsed once.

    `decimal` is None if the source does not show which decimal mark it uses.
    """

    def __init__(self, header: str, values: Any, rows: Rows, decimal: str | None = ".") -> None:
        self.header, self.rows, self.decimal = header, rows, decimal
        kind = values.dtype.kind if isinstance(values, np.ndarray) else "O"
        self.is_boolean = kind == "b"
        self.cells: np.ndarray
        if kind in "biuf":
            self.cells, self.codes = values.astype(float), np.arange(len(values))
        else:
            # Dates and durations must not pass as their count of nanoseconds.
            values = [*map(str, values)] if kind == "m" else values
            values = values.astype(str) if kind in "MS" else values
            listed = values.tolist() if isinstance(values, np.ndarray) else values
            self.cells, self.codes = _distinct(listed)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def decimal(self) -> str | None:
        return self._decimal

    @decimal.setter
    def decimal(self, mark: str | None) -> None:
        self._decimal = mark
        vars(self).pop("_parsed", None)
        vars(self).pop("_levels", None)

    def holding(self, values: np.ndarray | Sequence[object]) -> "Column":
        """A column with other values, but the same header and rows."""
        return Column(self.header, values, self.rows, self.decimal)

    def named(self, header: str) -> "Column":
        renamed = copy.copy(self)
        renamed.header = header
        return renamed

    def raw(self) -> np.ndarray:
        """Each row's cell."""
        return self.cells[self.codes]

    def take(self, chosen: np.ndarray) -> "Column":
        """Some of the rows, read as numbers or as text just as the whole column is."""
        part = copy.copy(self)
        part.is_numeric = self.is_numeric
        vars(part).pop("_levels", None)
        part.codes = self.codes[chosen]
        part.rows = replace(self.rows, labels=np.asarray(self.rows.labels)[chosen])
        return part

    def only(self, chosen: np.ndarray) -> "Column":
        """Some of the rows, as if the source had no others."""
        part = self.take(chosen)
        return part.holding(part.raw().astype(bool) if self.is_boolean else part.raw())

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells that are text."""
        cells = self.cells.tolist() if self.cells.dtype == object else []
        return [cell for cell in cells if isinstance(cell, str)]

    @cached_property
    def _parsed(self) -> Floats:
        if self.cells.dtype != object:
            return self.cells
        return np.array(numbers.parse_all(self.cells.tolist(), self.decimal), dtype=float)

    def numbers(self) -> Floats:
        """Each row's number: NaN where the cell is missing or holds none."""
        return self._parsed[self.codes]

    def missing(self) -> Flags:
        """Which rows hold nothing, or a sign for nothing such as `NA`."""
        missing = np.isnan(self._parsed)
        if self.cells.dtype == object:
            missing[missing] = [
                as_label(cell).lower() in numbers.NO_NUMBER for cell in self.cells[missing]
            ]
        return missing[self.codes]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether at least half of the filled cells hold numbers."""
        if self.cells.dtype != object:
            return True
        holds_number = ~np.isnan(self._parsed)
        holds_number[~holds_number] = [
            isinstance(cell, str) and numbers.is_number(cell) for cell in self.cells[~holds_number]
        ]
        return bool(2 * holds_number[self.codes].sum() >= (~self.missing()).sum())

    def levels(self) -> tuple[list[str], Indices]:
        """The cells in use as text (empty if missing), and each row's place among them."""
        return self._levels

    @cached_property
    def _levels(self) -> tuple[list[str], Indices]:
        if self.cells.dtype == object:
            used, places = np.unique(self.codes, return_inverse=True)
            cells = self.cells[used]
        else:
            cells, places = np.unique(self.numbers(), return_inverse=True)
        labels = [as_label(bool(cell) if self.is_boolean else cell) for cell in cells.tolist()]
        return ["" if label.lower() in numbers.MISSING else label for label in labels], places

    def labels(self) -> np.ndarray:
        """Each row's cell as text."""
        levels, places = self.levels()
        # Fixed-width text would pad every row to the length of the longest remark.
        is_small = max(map(len, levels), default=0) * len(self) <= _MOST_PADDED_CHARACTERS
        return np.array(levels, dtype=str if is_small else np.dtypes.StringDType())[places]

    def shown(self, index: int) -> str:
        """A row's cell, for a message."""
        label = as_label(self.cells[self.codes[index]])
        if not label:
            return "missing"
        return label if numbers.is_number(label) else repr(label[:60])

    def refuse(self, wrong: Flags, why: str, *advice: Advice) -> None:
        """Raise if any row is `wrong`."""
        if wrong.any():
            raise InputError(self.complaint(wrong, why), *advice)

    def complaint(self, wrong: Flags, why: str) -> str:
        """A message about the first row that is `wrong`. `why` continues "... is 5, "."""
        first, others = int(wrong.argmax()), int(wrong.sum()) - 1
        more = f" The same goes for {others:,} more row{'s' * (others > 1)}." if others else ""
        place = f"In {self.rows.name(first)}, column {self.header!r}"
        return f"{place} is {self.shown(first)}, {why}{more}"

    def readable_numbers(self) -> Floats:
        """Each row's number, with NaN only for a missing one. Other text raises."""
        values = self.numbers()
        unread = np.isnan(values) & ~self.missing()
        if unread.any():
            first = int(unread.argmax())
            why, *advice = self._why_unread(str(self.cells[self.codes[first]]))
            self.refuse(np.arange(len(self)) == first, why, *advice)
        return values

    def finite_numbers(self) -> Floats:
        """Each row's number, with none missing or infinite."""
        values = self.readable_numbers()
        self.refuse(~np.isfinite(values), "but every row needs a finite value. Fill one in.")
        return values

    def _why_unread(self, text: str) -> tuple[str, *tuple[Advice, ...]]:
        if numbers.has_two_readings(text):
            point, comma = (as_label(numbers.parse(text, mark)) for mark in ".,")
            advice = Advice('decimal="." or decimal=","', "--decimal . or --decimal ,")
            why = f"which is {point} if the decimal mark is a point and {comma} if it is a comma"
            return f"{why}. Say which with {advice}.", advice
        mark = numbers.mark_shown(text)
        if mark and self.decimal and mark != self.decimal:
            advice = Advice(f'decimal="{mark}"', f"--decimal {mark}")
            why = f"but the column is read with a decimal {numbers.MARKS[self.decimal]}"
            return f"{why}. Correct the cell, or give {advice}.", advice
        return ("which is not a number. Write plain numbers, or one unit in all cells.",)


def as_array(name: str, values: object) -> np.ndarray:
    """A list, an array, a series or a lone value as an array of at most one axis."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = values.tolist()
        array = np.asarray(values)
        if array.dtype.kind == "U" and isinstance(values, list | tuple):
            array = np.array(values, dtype=object)  # Numbers among text stay numbers.
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a flat list, with one value for each row.") from None
    if array.ndim > 1:
        raise InputError(
            f"{name} has shape {array.shape}. Give a flat list, with one value per row."
        )
    return array


def as_column(name: str, values: object, rows: Rows) -> Column:
    """`values` as a column with these rows. A lone value fills every row."""
    size = len(rows.labels)
    if not isinstance(values, Column):
        array = as_array(name, values)
        values = Column(name, array if array.ndim else np.broadcast_to(array, size), rows)
    if len(values) != size:
        raise InputError(
            f"{name} has {len(values):,} values, but the data has {size:,} rows. "
            "Give one value for each row."
        )
    return values


class Amount(NamedTuple):
    number: str
    """The number as text, with the `+` of a survivor if it has one."""
    unit: str
    """The unit as it was written."""


def amount_in(text: str) -> Amount | None:
    found = _AMOUNT.fullmatch(text) if len(text) < 60 else None
    if not found or not numbers.is_number(found[1]) or not headers.unit_named(found[2]):
        return None
    return Amount(found[1] + found[3], found[2])


def without_unit(column: Column) -> Column | None:
    """If the cells are amounts in one unit: their numbers, under a header that states the unit."""
    bare: dict[str, str] = {}
    units: dict[str | None, str] = {}
    for text in column.texts:
        if found := amount_in(text):
            bare[text], units[headers.unit_named(found.unit)] = found.number, found.unit
        elif not (numbers.is_number(text) or text.lower() in numbers.NO_NUMBER):
            return None
    stated = headers.split(column.header)
    if len(units) != 1 or (stated.measures and stated.unit not in units):
        return None
    cells = [bare.get(cell, cell) for cell in column.raw().tolist()]
    header = column.header if stated.measures else f"{column.header} ({units.popitem()[1]})"
    marks = {mark for text in bare.values() if (mark := numbers.mark_shown(text))}
    decimal = marks.pop() if len(marks) == 1 else None if "," in "".join(bare.values()) else "."
    return Column(header, cells, column.rows, decimal)
