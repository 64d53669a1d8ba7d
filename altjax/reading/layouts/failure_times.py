"""A row for each time of failure, beside one column of numbers of units."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from altjax.arrays import Floats
from altjax.data import validation
from altjax.data.column import Column
from altjax.display.text import Caveat
from altjax.reading import evidence, naming, status, tally
from altjax.reading.cells import without
from altjax.reading.layout import Layout, Table, failures_and_survivors, for_rows
from altjax.reading.naming import has_name_of, is_named, mentions
from altjax.reading.options import Question, Reading

_READOUTS = (24, 48, 96, 168, 336, 504, 1008)
"""These numbers of hours are whole days or weeks, and are usual times of inspection."""


class _TimesAndCounts(Layout):
    counted: ClassVar[str]
    """The role of the column of numbers."""

    def has_name(self, header: str) -> bool:
        """Whether a header is a usual one for the column of numbers."""
        raise NotImplementedError

    @cached_property
    def _pair(self) -> tuple[Column, Column] | None:
        """The times and the numbers, if there is one column of each."""
        free, columns = self.cells.free, self.cells.columns
        counts = [h for h, each in free.items() if self.has_name(h) and evidence.is_whole(each)]
        if self.counted in self.options.columns:
            counts = [*filter(None, [self.named(self.counted)])]
        times = [h for h in free if naming.may_name(h, "time") and free[h].is_numeric]
        times = [named] if (named := self.named("time")) else [h for h in times if h not in counts]
        return (columns[times[0]], columns[counts[0]]) if len(times) == len(counts) == 1 else None

    @property
    def _rest(self) -> dict[str, Column]:
        taken = self._pair or ()
        return {header: each for header, each in self.cells.columns.items() if each not in taken}

    def is_all_there_is(self, time: Column) -> bool:
        """Whether every row has a plain time, and no other column has a role or could count."""
        rest = without(self._rest, self.cells.stresses)
        roles = (*naming.TIMES, "event", "count", *naming.COUNTS)
        return not (
            self.options.codes
            or self.options.columns.keys() & {"event", "count"}
            or np.isnan(time.numbers()).any()
            or any(naming.may_name(header, role) for header in rest for role in roles)
            or any(
                tally.could_count(c) or status.survivors_by_words(c).any() for c in rest.values()
            )
        )

    def split(self, failed: Floats, survived: Floats) -> Table:
        assert self._pair is not None
        time, counts = self._pair
        given, origin = failures_and_survivors(time, validation.times(time), failed, survived)
        others = for_rows(self._rest, origin, np.isinf(given["upper"].numbers()))
        return Table(given, others, {"time": time.header, self.counted: counts.header})


class Removals(_TimesAndCounts):
    """Progressive Type-II censoring: each failure, with the number of survivors removed then."""

    names, roles, rank, counted = ("removals",), ("time", "survivors"), 40, "survivors"
    needs = "a column of failure times, and one of the numbers of survivors removed"

    def has_name(self, header: str) -> bool:
        is_removal = has_name_of(header, "survivors") and mentions(header, "removal")
        return is_removal or is_named(header, "scheme")

    def fits(self) -> bool:
        if self.is_chosen or self._pair is None:
            return self._pair is not None
        time, counts = self._pair
        header, removed = counts.header, counts.numbers()
        if not self.is_all_there_is(time) or np.nanmax(removed) <= 1:
            return False
        has_zeros, is_scheme = bool(np.any(removed == 0)), is_named(header, "scheme")
        if mentions(header, "a number of") or (has_zeros and mentions(header, "withdrawal")):
            return True
        if is_scheme or has_zeros or np.nanmedian(removed) > np.median(time.numbers()):
            return is_scheme and has_zeros
        lists = {"failures": time.header, "survivors": header}
        raise Question(
            f"Column {header!r} may hold numbers of survivors, or their times.",
            Reading("that many were removed at each failure", {}, {"layout": "removals"}),
            Reading("it lists their times", lists, {"layout": "lists"}),
        )

    def table(self) -> Table:
        assert self._pair is not None
        counts = self._pair[1]
        self.cells.notes.append(
            "Layout 'removals': each time is one failure, at which the survivors counted in "
            f"{counts.header!r} were removed."
        )
        return self.split(np.ones(len(counts)), tally.counts(counts))


class TiedFailures(_TimesAndCounts):
    """The number of units that failed at each time, where all of them failed."""

    names, roles, rank, counted = (), ("time",), 75, "failures"

    def has_name(self, header: str) -> bool:
        return is_named(header, "failure count")

    def fits(self) -> bool:
        if self._pair is None or not self.is_all_there_is(self._pair[0]):
            return False
        times, failed = (each.numbers() for each in self._pair)
        if len(times) < 4 or not np.all(failed >= 1) or failed.max() == 1 or times.min() <= 0:
            return False
        # Counts at inspections, and running totals, would leave out the units that survived.
        steps = np.diff(np.unique(np.append(0, times)))
        is_regular = len(np.unique(steps)) < 0.6 * len(steps) or np.isin(times, _READOUTS).any()
        is_round = np.all(times % (10 ** np.floor(np.log10(times)) / 4) == 0)
        is_running = np.all(np.diff(failed[np.argsort(times)]) >= 0)
        is_inspected = mentions(self._pair[0].header, "inspection")
        return not (is_inspected or is_regular or is_round or is_running)

    def table(self) -> Table:
        assert self._pair is not None
        counts = self._pair[1]
        note = f"{counts.header!r} counts the failures at each time. The table has no survivors."
        self.cells.notes.append(Caveat(note))
        return self.split(validation.counts(counts), np.zeros(len(counts)))
