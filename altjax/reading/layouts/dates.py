"""Lives from the dates or clock times at which they began and ended."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from altjax.arrays import Flags, Floats
from altjax.data.column import Column, as_label
from altjax.display.text import Caveat
from altjax.errors import InputError, require_known
from altjax.reading import moments, naming, status
from altjax.reading.cells import without
from altjax.reading.layout import Layout, Table, arranged, listed
from altjax.reading.naming import mentions
from altjax.reading.options import Blank, Question, Reading

_DAY = 86_400
_SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "years": 365.25 * _DAY,
}
_STRETCH = 3
"""With the year first, dates that spread this many times as far are taken to be misread."""


class Dates(Layout):
    names, rank = ("dates",), 10
    roles = ("started", "ended", "event", "count", "mode", "entry")
    needs = "a column of the dates on which lives began, and one of those on which they ended"

    def fits(self) -> bool:
        is_asked = self.is_chosen or self.options.names("started", "ended")
        return (is_asked or not self.has_times) and self._ends is not None

    @cached_property
    def _moments(self) -> dict[str, tuple[Column, list[str]]]:
        found = moments.found_in(self.cells.free)
        # Where no unit has failed yet, or none is still running, a column of dates is empty.
        empty = (h for h, each in self.cells.free.items() if each.missing().all())
        dated = [h for h in empty if mentions(h, "failure date") or h == self.named("ended")]
        return found | {h: (self.cells.columns[h], [h]) for h in dated if len(found) == 1}

    @cached_property
    def _ends(self) -> tuple[str, list[str]] | None:
        """The header of the start dates, and one or two headers of end dates (failures first)."""
        dated = {header: column for header, (column, _) in self._moments.items()}
        started, ended = (self.options.columns.get(role) for role in ("started", "ended"))
        last = [naming.header_named(ended, dated)] if ended else []
        begins = [h for h in dated if mentions(h, "first date") and h not in last]
        begins = [naming.header_named(started, dated)] if started else begins
        ends = [h for what in ("failure date", "last date") for h in dated if mentions(h, what)]
        ends = last or [h for h in dict.fromkeys(ends) if h not in begins]
        failures_come_first = len(ends) == 2 and mentions(ends[0], "failure date")
        if len(begins) == 1 and (len(ends) == 1 or failures_come_first):
            return begins[0], ends
        if len(dated) != 2:
            return None
        raise Question(
            f"There is no column of times, but {' and '.join(map(repr, dated))} hold dates.",
            *(
                Reading(f"a life runs from {a!r} to {b!r}", {"started": a, "ended": b})
                for a, b in ([*dated], [*dated][::-1])
            ),
        )

    def table(self) -> Table:
        assert self._ends is not None
        first, lasts = self._ends
        begin, ends = self._moments[first][0], [self._moments[header][0] for header in lasts]
        is_open = [each.missing() | status.survivors_by_words(each) for each in ends]
        running = is_open[0] & is_open[-1]
        end = ends[0].holding(np.where(is_open[0], ends[-1].raw(), ends[0].raw()))
        lives = self._lives(begin, end, running)
        has_day = moments.has_date(as_label(begin.raw()[0]))
        unit = self.options.time_unit or (
            "days" if has_day and not np.any(lives % _DAY) else "hours"
        )
        require_known("time_unit", unit, _SECONDS)
        until = " or ".join([*map(repr, lasts), *[f"{self.options.end}"] * bool(running.any())])
        note = f"Layout 'dates': each life runs from {first!r} to {until}, in {unit}."
        caveat = "There are no dates, so each life is assumed to end on the day it began."
        self.cells.notes.append(note if has_day else Caveat(f"{note} {caveat}"))

        used = {each for header in (first, *lasts) for each in self._moments[header][1]}
        rest, time = without(self.cells.columns, used), f"Time ({unit})"
        made = {time: Column(time, lives / _SECONDS[unit], begin.rows)}
        named = {**self.options.columns, "time": time, "started": None, "ended": None}
        has_status = self.options.names("event") or status.has_status(rest)
        if is_open[0].any() and not has_status and (len(ends) > 1 or running.any()):
            made["event"] = Column("event", np.where(is_open[0], "survived", "failed"), begin.rows)
            named["event"] = "event"
        elif running.any():
            # The status must agree with the empty date, as it must with a + after a time.
            pairs = zip(made[time].raw().tolist(), running, strict=True)
            made[time] = made[time].holding([f"{x!r}+" if plus else x for x, plus in pairs])
        options = replace(self.options, layout="rows", columns=named)
        table = arranged(self.cells.holding(made | rest), options)
        roles = {r: h for r, h in table.roles.items() if h not in made or h in rest}
        return table._replace(
            roles={"started": first, "ended": listed(lasts)} | roles,
            settings=("time_unit", "date_order", *["end"] * bool(running.any())),
        )

    def _lives(self, begin: Column, end: Column, running: Flags) -> Floats:
        """The lives in seconds, in the one order of day, month and year that suits the dates."""
        order, last_day = self.options.date_order, self.options.end
        if order is not None:
            require_known("date_order", order, moments.ORDERS)
        if running.any() and last_day is None:
            why = "so that unit was still running, but the table does not say until when."
            words = "the units with no end date were still running on that date"
            raise Question(end.complaint(running, why), Reading(words, {}, {"end": Blank("DATE")}))
        read = {each: self._span(begin, end, running, each) for each in moments.ORDERS}
        read = {order: read[order]} if order else read
        valid = {each: span for each, span in read.items() if np.all(span[1] >= span[0])}
        if not valid:
            nearest = min(read.values(), key=lambda span: np.sum(~(span[1] >= span[0])))
            raise self._fault(begin, end, running, *nearest)
        spread = {each: np.ptp(span) for each, span in valid.items()}
        if spread.get("ymd", 0) > _STRETCH * min(spread.values()):
            del valid["ymd"]
        lives = [last - first for first, last in valid.values()]
        if any(not np.array_equal(each, lives[0]) for each in lives):
            raise Question(
                f"The dates in {begin.header!r} and {end.header!r} can be read in several ways.",
                *(
                    Reading(moments.ORDERS[each], {}, {"date_order": each})
                    for each in sorted(valid, key=spread.__getitem__)
                ),
            )
        last = next(iter(valid.values()))[1]
        if running.any():
            late = last > last[running][0]
            end.refuse(late, f"which is after the end ({last_day}). Correct one of the two.")
        return lives[0]

    def _span(self, begin: Column, end: Column, running: Flags, order: str) -> Floats:
        """The moments at which the lives begin, and those at which they end."""
        span = np.stack([moments.seconds(begin, order), moments.seconds(end, order)])
        if isinstance(self.options.end, Blank):
            span[1, running] = np.fmax.reduce(span, axis=None) + _DAY
        elif running.any():
            span[1, running] = moments.seconds(end.holding([self.options.end]), order)[0]
        return span

    def _fault(
        self, begin: Column, end: Column, running: Flags, first: Floats, last: Floats
    ) -> InputError:
        unfit = "which is not a date that fits the others. Correct it."
        begin.refuse(np.isnan(first), unfit)
        end.refuse(np.isnan(last) & ~running, unfit)
        if np.isnan(last).any():
            return InputError(f"end is {self.options.end!r}. Give a date, as in 2025-03-31.")
        begin.refuse(running & (last < first), f"which is after the end ({self.options.end}).")
        why = f"which is before its {begin.header!r}. Correct it, or add the date."
        return InputError(end.complaint(last < first, why))
