"""A row for each unit, or for each group of identical units."""

import numpy as np

from altjax.data.column import Column
from altjax.display.text import Caveat
from altjax.reading import moments, naming, roles, status
from altjax.reading.cells import without
from altjax.reading.layout import Layout, Table
from altjax.reading.naming import is_named

_SIDES = {"left": "entry", "l": "entry", "right": "right_truncation", "r": "right_truncation"}
_NO_SIDE = ("", "none", "no", "n", "0", "untruncated", "nottruncated")


class Rows(Layout):
    names, roles, rank = ("rows",), naming.ROW_ROLES, 100

    def fits(self) -> bool:
        return True

    def table(self) -> Table:
        named = {self.named(role) for role in naming.ROW_ROLES}
        side = next((h for h in self.cells.free if self._gives_side(h) and h not in named), None)
        columns = without(self.cells.columns, [side])
        as_times = {header: self._as_times(each) for header, each in columns.items()}
        found = roles.assign(self.cells.holding(as_times), self.options)
        given = {
            role: (as_times if role in naming.TIMES else columns)[header]
            for role, header in found.items()
        }
        # The failure mode gives the status, and is still a column that a model may use.
        others = without(columns, {header for role, header in found.items() if role != "mode"})
        limits = [role for role in ("entry", "right_truncation") if role in given]
        if side is not None and len(limits) == 1:
            given |= _by_side(given.pop(limits[0]), self.cells.columns[side])
        elif side is not None:
            others[side] = self.cells.columns[side]
        elif limits == ["entry"] and self._ends_after_life(given):
            given["right_truncation"] = given.pop("entry")
        if "entry" in given and (is_new := given["entry"].missing()).any():
            given["entry"] = given["entry"].holding(np.where(is_new, 0, given["entry"].raw()))
            note = (
                f"An empty cell in {given['entry'].header!r} is read as a unit observed from new."
            )
            self.cells.notes.append(Caveat(note))
        headers = {role: found.get(role) or found[limits[0]] for role in given}
        return Table(given, others, headers)

    def _gives_side(self, header: str) -> bool:
        """Whether a column says of each row whether it is truncated on the left or the right."""
        column = self.cells.columns[header]
        is_worded = not column.is_numeric and naming.mentions(header, "truncation")
        return is_worded or is_named(header, "side of truncation")

    def _as_times(self, column: Column) -> Column:
        """The column as times, if it has durations such as `31:15:00` or words for survivors."""
        if naming.names_a_time(column.header) and not self.has_times:
            column = moments.as_hours(column) or column
        return status.with_open_ends(column)

    def _ends_after_life(self, given: dict[str, Column]) -> bool:
        """Whether a truncation on no stated side must be on the right."""
        limit, last = given["entry"], given.get("time") or given["upper"]
        is_open = is_named(limit.header.partition("(")[0], "either truncation")
        is_later = ~(limit.numbers() < last.numbers()) & ~limit.missing()
        return (
            is_open
            and not self.options.names("entry")
            and bool(is_later.any() and np.all(is_later | limit.missing()))
        )


def _by_side(limit: Column, side: Column) -> dict[str, Column]:
    labels, places = side.levels()
    codes = [status.code_key(label).removesuffix("truncated") for label in labels]
    wanted = np.array([_SIDES.get(code, "") for code in codes])[places]
    is_plain = np.array([status.code_key(label) in _NO_SIDE for label in labels])[places]
    values = limit.readable_numbers()
    is_unlimited = ~np.isfinite(values) | (values == 0)
    is_blank = side.missing() & ~is_unlimited
    side.refuse(((wanted == "") & ~is_plain) | is_blank, "but it must be Left, Right or None.")
    limit.refuse((wanted != "") & np.isnan(values), "but that row is truncated. Give the age.")
    return {
        role: limit.holding(np.where(wanted == role, values, none))
        for role, none in (("entry", 0.0), ("right_truncation", np.inf))
        if np.any(wanted == role)
    }
