"""A column of failure times beside a column of survivors' times."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from altjax.data import headers, vocabulary
from altjax.data.column import Column
from altjax.display.text import Caveat
from altjax.reading import evidence, naming, roles, status
from altjax.reading.cells import stacked, without
from altjax.reading.layout import Layout, Table, listed

_OF_A_LIST = re.compile(
    "|".join(vocabulary.PHRASES[each] for each in ("of survivors", "of failures"))
    + rf"|{naming.REPEAT.pattern}|\.1$",
    re.IGNORECASE,
)
_KINDS = {"failures": "failure times", "survivors": "survivor times"}


class _List(NamedTuple):
    """The header of one list's times, and that of its counts."""

    times: str | None
    counts: str | None


class Lists(Layout):
    names, roles, rank = ("lists",), ("failures", "survivors"), 50
    needs = "a column of the times of failures, and one of the times of survivors"

    def _list_of(self, role: str) -> _List:
        columns = self.cells.free
        fitting = [header for header in columns if naming.has_name_of(header, role)]
        counts = [header for header in fitting if naming.mentions(header, "a number of")]
        times = [h for h in fitting if h not in counts and columns[h].is_numeric]
        times += [h for h in columns if naming.is_named(headers.split(h).stem, _KINDS[role])]
        times = [h for h in dict.fromkeys(times) if not status.holds_flags(columns[h])]
        header = self.named(role) or (times[0] if len(times) == 1 else None)
        if header is None and self.is_chosen and role == "failures":
            header = roles.recognise("time", columns)
        return _List(header, next((h for h in counts if h != header), self._frequency_of(header)))

    def _frequency_of(self, header: str | None) -> str | None:
        """The column of counts that follows a list, if each list has its own."""
        columns = self.cells.columns
        counts = [
            h for h in self.cells.free if naming.may_name(re.sub(r"[ ._]*\d$", "", h), "count")
        ]
        following = dict(zip(columns, [*columns][1:], strict=False)).get(header or "")
        if header is None or following not in counts:
            return None
        is_own = np.array_equal(columns[following].missing(), columns[header].missing())
        return (
            following if is_own and (len(counts) > 1 or columns[header].missing().any()) else None
        )

    @cached_property
    def _lists(self) -> tuple[_List, _List]:
        return self._list_of("failures"), self._list_of("survivors")

    @property
    def _rest(self) -> dict[str, Column]:
        return without(self.cells.columns, (*self._lists[0], *self._lists[1]))

    def fits(self) -> bool:
        (failures, survivors), rest = self._lists, without(self._rest, self.cells.stresses)
        if self.options.names(*naming.TIMES) or failures.times is None:
            return False
        if self.is_chosen:
            return True
        has_other = any(map(naming.names_a_time, rest)) or status.has_status(rest)
        if not all(map(self.options.names, self.roles)):
            # Two columns of counts have zeros, or their times beside them under an unknown name.
            lists = [self.cells.columns[each.times] for each in self._lists if each.times]
            unexplained = any(c.is_numeric and not evidence.is_descriptor(c) for c in rest.values())
            is_ragged = any(each.missing().any() for each in lists)
            has_zeros = any(np.any(each.numbers() == 0) for each in lists)
            has_other |= has_zeros or (unexplained and not is_ragged)
        is_complete = bool(survivors.times or (failures.counts and not rest))
        return is_complete and not has_other and not self.options.codes

    def table(self) -> Table:
        columns, (failures, survivors) = self.cells.columns, self._lists
        pairs = [(columns[times], counts) for times, counts in self._lists if times]
        headers.require_one_time_unit(times.header for times, _ in pairs)
        time = stacked(pairs[0][0].header, [times for times, _ in pairs])
        kept, height = np.flatnonzero(~time.missing()), len(self.cells)
        counts = [
            columns[each] if each else times.holding(np.ones(height)) for times, each in pairs
        ]
        event = time.holding(np.repeat(["failed", "survived"][: len(pairs)], height)).named("list")
        given = {"time": time, "event": event, "count": stacked(counts[0].header, counts)}
        rest = f"{survivors.times!r} the times of survivors" if survivors.times else "none survived"
        note = f"Layout 'lists': {failures.times!r} holds the times of failures, and {rest}."
        is_even = len(kept) == 2 * height and not self.is_chosen
        self.cells.notes.append(Caveat(note) if is_even else note)
        found = {"failures": failures.times, "survivors": survivors.times}
        found["count"] = listed(each for _, each in pairs if each)
        return Table(
            {role: each.take(kept) for role, each in given.items()},
            {h: each.take(kept) for h, each in _beside_each_list(self._rest, len(pairs)).items()},
            {role: header for role, header in found.items() if header},
        )


def _beside_each_list(rest: Mapping[str, Column], lists: int) -> dict[str, Column]:
    """A column holds for both lists, unless its header names one, or each list has its own."""
    sides: dict[str, list[Column | None]] = {}
    for header, column in rest.items():
        name = _OF_A_LIST.sub("", header).strip(" _.")
        if name in ("", header) or lists == 1:
            known = sides.get(header, [None] * lists)
            sides[header] = [each or column for each in known]
        else:
            pair = sides.setdefault(name, [None, None])
            is_second = naming.has_phrase(header, "of survivors") or (
                pair[0] and not naming.has_phrase(header, "of failures")
            )
            pair[int(bool(is_second))] = column
    found = {}
    for name, pair in sides.items():
        first = next(filter(None, pair))
        header = name if all(pair) else first.header
        found[header] = stacked(header, [each or first.holding([""] * len(first)) for each in pair])
    return found
