"""A column of times for each stress level, with or without its statuses and counts."""

from functools import cached_property

import numpy as np

from altjax.data.column import Column
from altjax.reading import evidence, naming, status
from altjax.reading.cells import stacked, without
from altjax.reading.layout import Layout, Table, listed
from altjax.reading.levels import level_in, levels_of, stress_name


class Wide(Layout):
    names, roles, rank = ("wide",), (), 80
    needs = (
        "two or more columns of times, each headed by its stress level, and a column of statuses "
        "after every one of them or none"
    )

    @cached_property
    def _samples(self) -> dict[str, dict[str, Column]]:
        """By the header of each sample's times, its columns by role."""
        samples: dict[str, dict[str, Column]] = {}
        last: dict[str, Column] = {}
        for header, column in self.cells.free.items():
            is_sample = level_in(header) or (self.is_chosen and not evidence.is_serial(column))
            if last and (role := _role_beside(column, last["time"])) and role not in last:
                last[role] = column
            elif column.is_numeric and is_sample:
                samples[header] = last = {"time": column}
        return samples

    def fits(self) -> bool:
        if not self.is_chosen and (self.has_times or stress_name([*self._samples]) is None):
            return False
        shapes = {tuple(each) for each in self._samples.values()}
        return len(self._samples) > 1 and len(shapes) == 1

    def table(self) -> Table:
        samples = [*self._samples.values()]
        parts = {role: [each[role] for each in samples] for role in samples[0]}
        given = {role: stacked(each[0].header, each) for role, each in parts.items()}
        given["time"] = given["time"].named("time")
        kept = np.flatnonzero(~given["time"].missing())
        stress = levels_of([*self._samples], self.cells, self.options, given["time"].rows)
        note = f"Layout 'wide': each column holds the times at one level of {stress.header!r}."
        self.cells.notes.append(note)
        rest = without(self.cells.columns, {c.header for each in parts.values() for c in each})
        others = {header: each.take(kept % len(self.cells)) for header, each in rest.items()}
        return Table(
            {role: each.take(kept) for role, each in given.items()},
            {stress.header: stress.take(kept)} | others,
            {role: listed(each.header for each in columns) for role, columns in parts.items()},
        )


def _role_beside(column: Column, times: Column) -> str | None:
    """The role of a column that belongs to `times`, as in Minitab's worksheets."""
    if not np.array_equal(column.missing(), times.missing()):
        return None
    name = level.words if (level := level_in(column.header)) else column.header
    if naming.may_name(name, "count") and evidence.is_whole(column):
        return "count"
    is_said = naming.may_name(name, "event") or level is not None
    is_worded = is_said and not column.is_numeric and len(column.levels()[0]) <= 4
    return "event" if is_worded or status.has_known_codes(column) else None
