"""A table of cells from any source, before its columns have roles."""

from collections import Counter
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from altjax.arrays import Flags
from altjax.data import numbers
from altjax.data.column import Column, Rows, as_array, as_column, as_label
from altjax.display.text import Caveat
from altjax.errors import InputError
from altjax.reading.options import Doubt

T = TypeVar("T")
_CELLS_THAT_VOTE = 1000


@dataclass
class Cells:
    """The `columns` by header, with `notes` on how they were read and any `doubts` about that.

    `expects_point` is true if the point in `1.234` can be assumed to be a decimal mark.
    """

    columns: dict[str, Column]
    notes: list[str] = field(default_factory=list)
    expects_point: bool = True
    doubts: list[Doubt] = field(default_factory=list)
    totals: Mapping[str, float] = field(default_factory=dict)
    """By header, the number in a row of totals that was left out."""
    stresses: Collection[str] = ()
    """The headers of the columns that are known to be stresses."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """By header, any text in the cell just above it."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def free(self) -> dict[str, Column]:
        """The columns that may be taken for a role without the user's word."""
        return without(self.columns, self.stresses)

    def holding(self, columns: dict[str, Column]) -> "Cells":
        """Other columns, which share these notes and doubts."""
        return replace(self, columns=columns)

    def only(self, chosen: Flags) -> "Cells":
        return self.holding({header: each.only(chosen) for header, each in self.columns.items()})

    def made(self, header: str, values: np.ndarray, rows: Rows, decimal: str | None) -> Column:
        """A column of numbers that stood in headers, where no decimal mark was looked for."""
        column = Column(header, values, rows)
        Cells({header: column}, [], self.expects_point).set_decimal(decimal)
        return column

    def set_decimal(self, decimal: str | None) -> None:
        """Give each column the stated decimal mark, or the one that the cells show."""
        votes = {header: _votes(column) for header, column in self.columns.items()}
        shown = {mark for each in votes.values() for mark in each}
        used: dict[str, list[str]] = {}
        for header, column in self.columns.items():
            if votes[header]:
                column.decimal = decimal or votes[header].most_common(1)[0][0]
            elif ambiguous := [text for text in column.texts if _is_ambiguous(text)]:
                column.decimal = decimal or self._borrowed_mark(ambiguous, shown)
                if column.decimal is None and (mark := _among_hundreds(column, ambiguous)):
                    column.decimal = mark
                    note = (
                        f"In {header!r}, the mark in {ambiguous[0]} is read as a thousands "
                        "separator, and not as a decimal mark."
                    )
                    self.notes.append(Caveat(note))
            else:
                continue
            if column.decimal:
                used.setdefault(numbers.MARKS[column.decimal], []).append(repr(header))
        if used:
            marks = [f"{mark} in {', '.join(names)}" for mark, names in used.items()]
            self.notes.append(f"Decimal mark: {'; '.join(marks if len(used) > 1 else used)}.")

    def _borrowed_mark(self, ambiguous: list[str], shown: set[str]) -> str | None:
        if self.expects_point and not any("," in text for text in ambiguous):
            return None if shown == {","} else "."
        return next(iter(shown)) if len(shown) == 1 else None


def _is_ambiguous(text: str) -> bool:
    return ("." in text or "," in text) and numbers.has_two_readings(numbers.without_plus(text))


def _among_hundreds(column: Column, ambiguous: list[str]) -> str | None:
    """The decimal mark, if `1,250` stands among whole numbers such as 310 and 820."""
    plain = [numbers.without_plus(text) for text in column.texts if not _is_ambiguous(text)]
    whole = [int(text) for text in plain if text.isdecimal()]
    marks = {"," if "," in text else "." for text in ambiguous}
    if len(marks) > 1 or not whole or sorted(whole)[len(whole) // 2] < 100 or max(whole) > 999:
        return None
    return "." if marks == {","} else ","


def _votes(column: Column) -> Counter[str]:
    texts = column.texts
    sample = [text for text in texts[:_CELLS_THAT_VOTE] if text.lower() not in numbers.NO_NUMBER]
    if 2 * sum(map(numbers.is_number, sample)) < len(sample) - 2:
        return Counter()  # A remark such as "1.2" says nothing of how numbers are written.
    return Counter(islice(filter(None, map(numbers.mark_shown, texts)), _CELLS_THAT_VOTE))


def distinct_headers(names: Sequence[object]) -> list[str]:
    """Trim the headers, and add the column's position to any that is empty or repeated."""
    trimmed = [" ".join(as_label(name).splitlines()) for name in names]
    uses = Counter(trimmed)
    return [
        (f"{name} (column {place})" if uses[name] > 1 else name) if name else f"column {place}"
        for place, name in enumerate(trimmed, start=1)
    ]


def without(columns: Mapping[str, T], taken: Container[str | None]) -> dict[str, T]:
    """The columns whose headers are not among those `taken`."""
    return {header: column for header, column in columns.items() if header not in taken}


def stacked(header: str, columns: Sequence[Column]) -> Column:
    """Stack the columns into one, in which each row keeps its name from the source."""
    rows = columns[0].rows
    labels = np.concatenate([np.asarray(each.rows.labels) for each in columns])
    cells = [cell for each in columns for cell in each.raw().tolist()]
    marks = {each.decimal for each in columns if any(map(_has_mark, each.texts))}
    decimal = marks.pop() if len(marks) == 1 else None
    return Column(header, cells, replace(rows, labels=labels), decimal)


def _has_mark(text: str) -> bool:
    return ("." in text or "," in text) and numbers.is_number(text)


def rows_in_words(labels: Sequence[object]) -> str:
    more = f" and {len(labels) - 8:,} more" if len(labels) > 8 else ""
    return f"row{'s' * (len(labels) > 1)} {', '.join(map(str, labels[:8]))}{more}"


def is_frame(source: object) -> bool:
    """Whether the source is a DataFrame of pandas or polars, or a dict of columns."""
    return isinstance(source, Mapping) or hasattr(type(source), "columns")


def _flat(cells: list[object]) -> list[object]:
    """A cell that holds a list is text, and matters only if its column is used."""
    return [str(cell) if isinstance(cell, list) else cell for cell in cells]


def frame_cells(frame: Any) -> Cells:
    """The cells of a DataFrame or a dict of columns."""
    if hasattr(type(frame), "collect"):
        raise InputError("The data is a lazy frame. Call its collect() first.")
    if hasattr(frame, "get_columns"):
        # Only polars' numbers convert to NumPy without pyarrow in every version.
        pairs = [
            (each.name, each.to_numpy() if each.dtype.is_numeric() else _flat(each.to_list()))
            for each in frame.get_columns()
        ]
    elif hasattr(frame, "items"):
        pairs = list(frame.items())
    else:
        raise InputError(f"A {type(frame).__name__} cannot be read. Convert it to pandas.")
    names = distinct_headers([name for name, _ in pairs])
    arrays = [as_array(name, values) for name, (_, values) in zip(names, pairs, strict=True)]
    size = next((len(array) for array in arrays if array.ndim), 0)
    if not size:
        raise InputError("The data has no rows. Give columns with at least one value.")
    is_pandas = hasattr(frame, "iloc")
    rows = Rows(np.asarray(frame.index), "the row with index {}") if is_pandas else None
    rows = rows or Rows(range(size))
    return Cells({n: as_column(n, array, rows) for n, array in zip(names, arrays, strict=True)})
