"""What a layout is, and the choice of the one that fits a table."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.data.column import Column
from altjax.errors import InputError
from altjax.reading import evidence, naming
from altjax.reading.cells import Cells
from altjax.reading.options import Options


class Table(NamedTuple):
    """A table with a row for each unit or group of identical units, whatever its layout was."""

    given: dict[str, Column]
    """The columns that have a role, by role."""
    others: dict[str, Column]
    """The stresses and all other columns, by header."""
    roles: Mapping[str, str]
    """The headers that the source has for each role."""
    settings: tuple[str, ...] = ()
    """Which of the options `end`, `time_unit` and `date_order` the layout has used."""


class Layout(ABC):
    """One way to arrange life data. Defining a subclass makes the reader try it.

    A layout adds to the notes and doubts of its `cells` only in `table`. Either method may raise a
    `Question`.
    """

    names: ClassVar[tuple[str, ...]]
    """The values of the option `layout` that ask for it."""
    roles: ClassVar[tuple[str, ...]]
    """The roles that it takes in the option `columns`, besides those that any layout takes."""
    rank: ClassVar[int]
    """Layouts are tried from the lowest rank up, so the more particular ones have lower ranks."""
    needs: ClassVar[str] = ""
    """What a table must have, for the error if the layout is asked for and does not fit."""
    kinds: ClassVar[list[type["Layout"]]] = []

    def __init_subclass__(cls) -> None:
        if "rank" in vars(cls):
            Layout.kinds.append(cls)
            Layout.kinds.sort(key=lambda kind: kind.rank)

    def __init__(self, cells: Cells, options: Options) -> None:
        self.cells, self.options = cells, options
        self.is_chosen = options.layout in self.names

    @abstractmethod
    def fits(self) -> bool:
        """Whether the table has this layout."""

    @abstractmethod
    def table(self) -> Table:
        """Convert the table, which is known to fit."""

    def named(self, role: str) -> str | None:
        """The header that the user named for a role."""
        name = self.options.columns.get(role)
        return naming.header_named(name, self.cells.columns) if name else None

    @property
    def has_times(self) -> bool:
        """Whether a column of times was named or is recognised, so that no other can hold them."""
        return self.options.names(*naming.TIMES) or any(
            naming.names_a_time(h) and each.is_numeric and not evidence.holds_numbered_dates(each)
            for h, each in self.cells.free.items()
        )


def layout_names() -> list[str]:
    return list(dict.fromkeys(name for kind in reversed(Layout.kinds) for name in kind.names))


def arranged(cells: Cells, options: Options) -> Table:
    """Convert the cells by the first layout that fits them, of those that take the roles named."""
    named = {role for role, header in options.columns.items() if header} - {*naming.IN_ANY_LAYOUT}
    kinds = [kind for kind in Layout.kinds if options.layout in (None, *kind.names)]
    for kind in sorted(kinds, key=lambda kind: len(named - {*kind.roles})):
        if (layout := kind(cells, options)).fits():
            return layout.table()
    raise InputError(
        f"The layout {options.layout!r} needs {kinds[-1].needs}, but the table has only "
        f"{', '.join(map(repr, cells.columns))}. Rearrange the table, or choose another layout."
    )


def listed(names: Iterable[str]) -> str:
    """Several headers that share a role."""
    return ", ".join(names)


def for_rows(columns: Mapping[str, Column], origin: Indices, added: Flags) -> dict[str, Column]:
    """The columns for new rows. Survivors that were `added` take no failure's name or mode."""
    found = {}
    for header, column in columns.items():
        found[header] = column = column.take(origin)
        if evidence.is_identity(column) or naming.is_named(header, "of a failure"):
            found[header] = column.holding(np.where(added, "", column.raw().astype(object)))
    return found


def failures_and_survivors(
    time: Column, since: Floats, failed: Floats, survived: Floats
) -> tuple[dict[str, Column], Indices]:
    """Split each row into its failures, from `since` to its time, and its survivors at that time.

    Returns the columns `lower`, `upper` and `count`, and the row from which each new one came.
    """
    count = np.stack([failed, survived], axis=1).ravel()
    if not len(kept := np.flatnonzero(count > 0)):
        raise InputError("The table counts no units. Fill in the counts.")
    values, place = time.numbers(), time.take(kept // 2)
    lower = np.stack([since, values], axis=1).ravel()
    upper = np.stack([values, np.full(len(values), np.inf)], axis=1).ravel()
    given = {"lower": place.holding(lower[kept]), "upper": place.holding(upper[kept])}
    return given | {"count": place.holding(count[kept]).named("count")}, kept // 2
