"""Doubts about columns that have no role, but could hold counts, statuses or times."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from altjax.arrays import Flags
from altjax.data.column import Column
from altjax.reading import evidence, naming, status
from altjax.reading.evidence import Times
from altjax.reading.options import Doubt, Named, Reading
from altjax.reading.tally import could_count

_MOST_CODES = 12


class _Suspicion(NamedTuple):
    """The `reason` why a column could have a `role`, and the `readings` that would give it one."""

    role: str
    reason: str
    readings: Sequence[Reading]
    is_grave: bool = False


class Unused(NamedTuple):
    """The `columns` that have no role, beside those that were `given` or `named` one."""

    columns: Mapping[str, Column]
    given: Mapping[str, Column]
    named: Named
    times: Times
    survived: Flags

    @property
    def wants_status(self) -> bool:
        has_status = self.survived.any() or bool(self.given.keys() & {"event", "mode"})
        return not has_status and "event" not in self.named

    def doubts(self) -> Iterator[Doubt]:
        """The first doubt about each column. It matters only if the model leaves it unused too."""
        for header, column in self.columns.items():
            if found := next(self._suspicions(column), None):
                dismissal = None if found.role in self.given else Reading("not", {found.role: None})
                text = f"Column {header!r} is not used, but {found.reason}."
                yield Doubt(text, found.readings, dismissal, header, found.is_grave)

    def _suspicions(self, column: Column) -> Iterator[_Suspicion]:
        header, times, (labels, places) = column.header, self.times, column.levels()
        is_check = set(map(status.code_key, labels[:9])) <= {"ok", "pass", "passed", ""}
        says_survivor = np.any(status.survivors_by_words(column) & ~self.survived)
        if says_survivor and "event" not in self.named and not is_check:
            reason = "it has words for a survivor on rows that count as failures"
            yield _Suspicion("event", reason, _as_status(header), self.wants_status)
        sides = {"entry": "left", "right_truncation": "right"}
        if naming.mentions(header, "truncation") and not self.named.keys() & sides:
            readings = [Reading(f"it truncates on the {x}", {r: header}) for r, x in sides.items()]
            yield _Suspicion("entry", "its header names truncation", readings)
        if evidence.is_condition(column):
            return
        is_plain = evidence.is_serial(column) or evidence.is_remark(column)
        if not is_plain:
            yield from self._as_earlier_times(column)
        if evidence.is_whole(column) and not is_plain:
            yield from self._as_counts(column)
        if self.wants_status and len(labels) <= 1000:
            ends = np.unique(places[times.times == np.nanmax(times.times)])[:_MOST_CODES]
            if any(times.outlast(places == x) or times.gather(places == x) for x in ends):
                reason = "it marks the rows at the longest time, as a status marks survivors"
                yield _Suspicion("event", reason, _as_status(header), is_grave=True)
        if self.wants_status and not is_plain:
            yield from self._as_survivors(column)

    def _as_survivors(self, column: Column) -> Iterator[_Suspicion]:
        values, levels = column.numbers(), len(column.levels()[0])
        is_measured = column.is_numeric and not np.any(np.abs(values) <= 9)
        if 1 < levels <= min(_MOST_CODES, len(column) - 1) and not is_measured:
            reason = "it could be the status, without which every row is a failure"
            yield _Suspicion("event", reason, _as_status(column.header))
        longest = np.nanmax(self.times.times)
        if column.is_numeric and np.any(values >= longest):
            is_list = column.missing().any() or np.sum(values == np.nanmax(values)) > 1
            if is_list and np.nanmax(values) < 10 * longest and levels > 1:
                reading = Reading("it does", {"survivors": column.header}, {"layout": "lists"})
                yield _Suspicion("event", "it could list the times of survivors", [reading])

    def _as_earlier_times(self, column: Column) -> Iterator[_Suspicion]:
        header, times, values = column.header, self.times.times, column.numbers()
        time = self.given.get("time")
        if time is None or self.named.keys() & {"lower", "entry"} or "entry" in self.given:
            return
        if not (np.all(values <= times) and np.any(values < times) and values.max() > 0):
            return
        if np.isin(values, np.append(0, times)).all():
            reading = Reading("failures lie between them", {"lower": header, "upper": time.header})
            yield _Suspicion("lower", "it could be the inspection before each time", [reading])
        elif naming.mentions(header, "entry"):
            reading = Reading("observation began then", {"entry": header})
            yield _Suspicion("entry", "it could be the age at which observation began", [reading])

    def _as_counts(self, column: Column) -> Iterator[_Suspicion]:
        header, values = column.header, np.nan_to_num(column.numbers())
        is_timed = self.wants_status and "upper" not in self.given
        if "count" in self.given:
            if is_timed and np.all(values <= self.times.units):
                reason = "it could be the number of each row's units that failed"
                reading = Reading(f"{header!r} counts failures", {"failures": header})
                yield _Suspicion("event", reason, [reading])
            return
        levels, repeats = np.unique(values, return_counts=True)
        # Levels of a stress recur, and are seldom as small as the counts of a few failures.
        like_levels = len(levels) > 1 and levels[0] >= 10 and repeats.min() > 1
        is_other = levels[-1] <= 1 or levels[0] >= 1000 or (like_levels and not self.wants_status)
        if "count" in self.named or is_other:
            return
        readings = [*self._pairs(column)] if is_timed else []
        if 2 * len(levels) <= len(values) and np.all(levels >= np.maximum(repeats, 2)):
            words = f"{header!r} is the size of each lot"
            readings.append(Reading(words, {"on_test": header}, {"layout": "sizes"}))
        elif levels[0] > 0:  # A row with a count of 0 would be dropped.
            readings.append(Reading(f"{header!r} counts the units in each row", {"count": header}))
        elif is_timed and not readings:
            words = f"{header!r} counts the survivors removed at each failure"
            readings.append(Reading(words, {"survivors": header}, {"layout": "removals"}))
        is_heaped = values.max() >= 4 * max(np.median(values), 1) and self.survived[values.argmax()]
        is_grave = levels[0] > 0 and (is_heaped or ("upper" in self.given and len(levels) > 1))
        reason = "it could be a number of units, without which each row is one unit"
        yield _Suspicion("count", reason, readings, bool(is_grave))

    def _pairs(self, column: Column) -> Iterator[Reading]:
        """The readings of this column and another as two counts."""
        partners = [c for c in self.columns.values() if c is not column and could_count(c)]
        pairs = [pair for each in partners[:2] for pair in permutations([column, each])]
        for role, words in (("on_test", "the units on test"), ("survivors", "survivors")):
            for failures, other in (pair for pair in pairs if not _is_balanced(pair[0])):
                if role == "survivors" or np.all(failures.numbers() <= other.numbers()):
                    said = f"{failures.header!r} counts failures and {other.header!r} {words}"
                    yield Reading(said, {"failures": failures.header, role: other.header})


def _as_status(header: str) -> list[Reading]:
    role = "mode" if naming.names_modes(header) else "event"
    return [Reading(f"{header!r} gives the status", {role: header})]


def _is_balanced(column: Column) -> bool:
    """Whether each value recurs equally often, as the levels of a designed test do."""
    repeats = np.bincount(column.levels()[1])
    return bool(repeats.min() == repeats.max() > 1)
