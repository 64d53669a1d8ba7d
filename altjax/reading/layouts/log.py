"""A log with a row for each unit at each inspection, which says whether it still worked."""

from dataclasses import replace

import numpy as np

from altjax.errors import InputError
from altjax.reading import naming
from altjax.reading.cells import without
from altjax.reading.layout import Layout, Table, arranged
from altjax.reading.lives import bounds_of
from altjax.reading.lots import held_by_each
from altjax.reading.repeats import Units


class Log(Layout):
    names, roles, rank = ("log",), naming.ROW_ROLES, 90
    needs = "a column that names the unit, one of times and one of statuses"

    def fits(self) -> bool:
        return self.is_chosen

    def table(self) -> Table:
        table = arranged(self.cells, replace(self.options, layout="rows"))
        lower, upper, _ = bounds_of(table, self.cells, self.options)
        failed = np.isfinite(upper.numbers())
        time = np.where(failed, upper.numbers(), lower.numbers())
        units = Units.of(table, self.options, time, failed)
        if units is None or table.given.keys() - {"mode", "profile"} != {"time", "event"}:
            raise InputError(f"The layout 'log' needs {self.needs}, and no counts or bounds.")
        rows, header = units.rows, units.column.header
        if not rows.have_distinct_times:
            raise InputError(
                f"A unit in {header!r} has two rows at one time. Add a column that tells the lots "
                "apart, or delete the copy."
            )
        so_far = rows.running(1.0 * failed)
        table.given["event"].refuse((so_far > 0) & ~failed, "but that unit had failed before.")
        kept = np.flatnonzero(np.where(failed, so_far == 1, np.isnan(rows.following(time))))
        given = {
            "lower": lower.holding(np.where(failed, rows.previous(time), time)),
            "upper": upper,
        }
        given |= {role: table.given[role] for role in table.given.keys() & {"profile"}}
        # Only the row of the failure gives its mode.
        own = {h: c for h, c in table.others.items() if naming.is_named(h, "of a failure")}
        others = held_by_each(rows, without(table.others, own), self.cells) | own
        self.cells.notes.append(
            f"Layout 'log': each unit in {header!r} failed between its last good inspection and "
            "its first bad one, or survived to its last."
        )
        return Table(
            {role: each.take(kept) for role, each in given.items()},
            {name: each.take(kept) for name, each in others.items()},
            {**table.roles, "unit": header},
        )
