"""The units that failed, with the size of each lot. The rest survived to the end of the test."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.data import validation
from altjax.data.column import Column
from altjax.reading import evidence, naming, tally
from altjax.reading.cells import without
from altjax.reading.layout import Layout, Table, arranged, for_rows
from altjax.reading.lives import bounds_of, end_time
from altjax.reading.naming import has_name_of, is_named
from altjax.reading.options import Blank, Question, Reading

_MOST_LIKE_COUNTS = 3
"""A count that is the same in more rows than this, in every lot, is more likely the lot's size."""
_LEAST_SIZE = 5
"""So is a count as large as this, if it recurs at all in every lot."""


class LotSizes(Layout):
    names, roles, rank = ("sizes",), (*naming.ROW_ROLES, "on_test", "ended"), 70
    needs = "a column of failure times, and one of the size of each failure's lot"

    @cached_property
    def _size(self) -> Column | None:
        free = without(self.cells.free, [self.named("count")])
        sizes = [h for h in free if has_name_of(h, "on_test") and not is_named(h, "identity")]
        sizes = [header for header in sizes if not naming.may_name(header, "count")] or sizes
        header = self.named("on_test") or (sizes[0] if len(sizes) == 1 else None)
        column = self.cells.columns.get(header or "")
        return tally.filled_down(column) if column and evidence.is_whole(column) else None

    @cached_property
    def _end(self) -> Column | None:
        free = without(self.cells.free, [self.named("time")])
        ends = [h for h, each in free.items() if is_named(h, "end of test") and each.is_numeric]
        has_time = self.options.names("time") or any(
            naming.may_name(h, "time") for h in without(free, ends)
        )
        header = self.named("ended") or (ends[0] if ends and has_time else None)
        return None if header is None else tally.filled_down(self.cells.columns[header])

    @cached_property
    def _rest(self) -> dict[str, Column]:
        taken = [each.header for each in (self._size, self._end) if each]
        rest = without(self.cells.columns, taken)
        return {h: tally.filled_down(c) if evidence.is_condition(c) else c for h, c in rest.items()}

    @cached_property
    def _lots(self) -> Indices:
        keys = [self._size, self._end, self._rest.get(self.named("lot") or "")]
        keys = [*evidence.set_points(self._rest.values()), *filter(None, keys)]
        return evidence.series_of(keys, len(self.cells))

    def fits(self) -> bool:
        if self.is_chosen or self._size is None:
            return self._size is not None
        rest, header = without(self._rest, self.cells.stresses), self._size.header
        times = [h for h, each in rest.items() if naming.may_name(h, "time") and each.is_numeric]
        rest = without(rest, [*times, self.named("time")])
        is_counted = (
            has_name_of(h, r) and c.is_numeric for h, c in rest.items() for r in naming.COUNTS
        )
        is_other = any(is_counted) or self.options.names("count", *naming.COUNTS[:2])
        is_other |= any(tally.could_count(c) and c.numbers().max() > 1 for c in rest.values())
        if is_other or not (times or self.options.names("time")) or "count" in self.options.columns:
            return False
        rows, sizes = np.bincount(self._lots), self._size.numbers()
        if not np.all(sizes >= np.maximum(rows[self._lots], 2)) or rows.mean() < 1.5:
            return False
        if not naming.may_name(header, "count") or self.options.names("on_test"):
            return True
        if self.options.end or self._end:
            return True
        has_status = any(naming.may_name(each, "event") for each in rest)
        is_tie = rows.min() <= _MOST_LIKE_COUNTS and (rows.min() < 2 or sizes.min() < _LEAST_SIZE)
        if has_name_of(header, "count") and (has_status or is_tie):
            return False
        raise Question(
            f"Column {header!r} is the same in each row of a lot, so it may be the lot's size.",
            Reading("it is the lot's size", {"on_test": header}, {"layout": "sizes"}),
            Reading("it counts the units in each row", {"count": header}),
        )

    def table(self) -> Table:
        size, lots = self._size, self._lots
        assert size is not None
        listed, rows = self._listed()
        # Whether every listed unit failed is plain from the layout, and needs no note or doubt.
        cells = self.cells if "event" in listed.given else replace(self.cells, doubts=[])
        cells = cells if listed.given.keys() & {"event", "mode"} else replace(cells, notes=[])
        lower, upper, _ = bounds_of(listed, cells, self.options)
        counts = (
            validation.counts(listed.given["count"])
            if "count" in listed.given
            else np.ones(len(rows))
        )
        left = validation.counts(size) - np.bincount(lots[rows], counts, lots.max() + 1)[lots]
        size.refuse(left < 0, "but its lot lists more units than that. Correct it.")
        firsts = np.unique(lots, return_index=True)[1]
        firsts = firsts[left[firsts] > 0]
        last = lower.holding(np.where(np.isinf(upper.numbers()), lower.numbers(), upper.numbers()))
        ends = self._ends(last, rows, left[firsts].sum())[firsts]
        origin = np.append(rows, firsts)
        place = size.take(origin)
        added = {"lower": (lower.numbers(), ends), "upper": (upper.numbers(), ends + np.inf)}
        given = {
            r: place.holding(np.append(*each)).named(lower.header) for r, each in added.items()
        }
        given["count"] = place.holding(np.append(counts, left[firsts]))
        for role in listed.given.keys() & {"entry", "profile"}:
            given[role] = self._rest[listed.roles[role]].take(origin)
        others = {header: self._rest[header] for header in listed.others}
        self.cells.notes.append(
            f"Layout 'sizes': {size.header!r} is the size of each lot, and the units that are not "
            "listed survived to the end of the test."
        )
        roles = {"on_test": size.header} | ({"ended": self._end.header} if self._end else {})
        return Table(
            given,
            for_rows(others, origin, np.arange(len(origin)) >= len(rows)),
            {**listed.roles, **roles},
            ("end",) * (self._end is None and len(firsts) > 0),
        )

    def _listed(self) -> tuple[Table, Indices]:
        """The listed units, and their rows. A lot with no failure has a row with no time."""
        named = without(self.options.columns, ("on_test", "ended"))
        options = replace(self.options, layout="rows", columns=named)
        table = arranged(self.cells.holding(self._rest), options)
        time = table.given.get("time")
        rows = np.arange(len(self.cells)) if time is None else np.flatnonzero(~time.missing())
        given = {role: each.only(rows) for role, each in table.given.items()}
        others = {header: each.take(rows) for header, each in table.others.items()}
        return table._replace(given=given, others=others), rows

    def _ends(self, last: Column, rows: Indices, survivors: float) -> Floats:
        """For each row, the time at which its lot's test ended."""
        assert self._size is not None
        if self._end is not None:
            ends = validation.times(self._end)
            last.refuse(
                last.numbers() > ends[rows], f"which is after {self._end.header!r}. Correct it."
            )
            return ends
        if survivors and self.options.end is None:
            raise Question(
                f"By {self._size.header!r}, the lots had {survivors:,.0f} more units than the "
                "table lists, but the table does not say when the test ended.",
                Reading("they survived to that time", {}, {"end": Blank("TIME")}),
            )
        return np.full(len(self.cells), end_time(self.options, last) if survivors else np.nan)
