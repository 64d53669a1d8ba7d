"""A row for each time, with a column of failures beside one of survivors or of units on test."""

from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np

from altjax.data import headers
from altjax.data.column import Column
from altjax.errors import InputError
from altjax.reading import evidence, naming, roles, status
from altjax.reading.cells import without
from altjax.reading.naming import COUNTS, mentions
from altjax.reading.options import Question, Reading
from altjax.reading.readouts import Counted
from altjax.reading.tally import Tally, could_count, the_rest


class CountRows(Counted):
    rank = 76

    @property
    def _is_asked(self) -> bool:
        return self.is_chosen or self.options.names(*COUNTS)

    def find(self) -> Tally | None:
        named, columns = self.options.columns, self.cells.columns
        if not self._is_asked and (self.options.codes or named.keys() & {"event", "count", "mode"}):
            return None
        found = self._by_name()
        time, passed = (
            found.get("time", found.get("upper")),
            columns.get(found.get("survivors", "")),
        )
        by_difference = (
            "on_test" in found
            and passed is not None
            and np.nanmax(passed.numbers()) > 1
            and not mentions(passed.header, "removal")
        )
        has_failures = "failures" in found or by_difference
        others = without(columns, found.values())
        has_status = status.has_status(without(others, self.cells.stresses))
        if not (time and has_failures and found.keys() & {"survivors", "on_test"}):
            if time and "event" not in named and not has_status:
                self._ask_for_the_other_count(found)
            if self._is_asked:
                raise InputError(
                    f"This layout needs {self.needs}, but only the columns {found} were found. "
                    "Name the others, with the roles time, failures, on_test and survivors."
                )
            return None
        if has_status and not self._is_asked:
            return None
        lower, failures, survivors, on_test = (
            columns.get(found.get(r, "")) for r in ("lower", *COUNTS)
        )
        if failures is None:
            assert on_test is not None
            assert survivors is not None
            failures = the_rest(on_test, survivors)
        return Tally(columns[time], lower, failures, on_test, survivors, others, found)

    def _by_name(self) -> dict[str, str]:
        wanted = ("time", "lower", "upper", *COUNTS)
        found = naming.headers_named(wanted, self.options.columns, self.cells.columns)
        taken = [*found.values(), self.named("lot")]
        for role in (each for each in wanted if each not in self.options.columns):
            free = without(self.cells.free, [*taken, *found.values()])
            if role in COUNTS:
                header = self._count(role, free)
            else:
                header = None if "time" in found else roles.recognise(role, free)
            found |= {role: header} if header else {}
        return found

    def _count(self, role: str, free: Mapping[str, Column]) -> str | None:
        """Choose among the headers that fit a role, passing over running totals."""
        fitting = [h for h in free if naming.has_name_of(h, role) and evidence.is_whole(free[h])]
        # A column `Sample` may only number the rows.
        fitting = [h for h in fitting if headers.key(h) != "sample"]
        if len(fitting) < 2:
            return next(iter(fitting), None)
        plain = [h for h in fitting if not (mentions(h, "running total") or mentions(h, "total"))]
        if len(plain) > 1 and (self._is_asked or role != "on_test"):
            doubt = f"The {role} could be in {' or '.join(map(repr, plain))}."
            if role == "failures":
                raise InputError(
                    f"{doubt} If they count different modes, add them up in one column."
                )
            raise Question(doubt, *(Reading(f"only {h!r} counts", {role: h}) for h in plain))
        return next(iter(plain), None)

    def _ask_for_the_other_count(self, found: Mapping[str, str]) -> None:
        """Raise if a count is known, or a pair is plain, and columns with no known name fit too."""
        columns = self.cells.columns
        rest = {h: c for h, c in without(self.cells.free, found.values()).items() if could_count(c)}
        role = next((each for each in COUNTS if each in found), None)
        if role is None:
            if readings := [*_opposites(rest)]:
                raise Question("The table has two counts, but not under known names.", *readings)
            return
        known = columns[found[role]]
        is_count = role == "on_test" and not self._is_asked and roles.recognise("count", columns)
        if np.nanmax(known.numbers()) <= 1 or is_count:
            return
        if readings := [
            each for column in rest.values() for each in _partners(role, known, column)
        ]:
            alone = {"survivors": "removals", "on_test": "sizes"}.get(role)
            if alone == "sizes" or mentions(known.header, "removal"):
                words = "each row is one failure"
                readings += (
                    [Reading(words, {role: known.header}, {"layout": alone})] if alone else []
                )
            doubt = (
                f"{known.header!r} looks like one of two counts, but the other was not recognised."
            )
            raise Question(doubt, *readings)


def _opposites(columns: Mapping[str, Column]) -> Iterator[Reading]:
    """The two ways to read a pair such as `Swollen` and `Not swollen`."""
    for denied, stated in permutations(columns, 2):
        if naming.is_negation(denied, stated):
            for failures, survivors in ((stated, denied), (denied, stated)):
                roles = {"failures": failures, "survivors": survivors}
                yield Reading(f"{failures!r} counts failures", roles)


def _partners(role: str, known: Column, column: Column) -> Iterator[Reading]:
    """The roles that a column could have beside the `known` count."""
    counted, values = np.nan_to_num(known.numbers()), np.nan_to_num(column.numbers())
    header, is_part = column.header, role == "on_test" and np.all(values <= counted)
    if role == "failures" and values.max() >= counted.max():
        yield Reading(f"{header!r} counts the units on test", {"on_test": header})
    if role == "failures" or (is_part and 2 * values.sum() > counted.sum()):
        yield Reading(f"{header!r} counts survivors", {"survivors": header})
    if role == "survivors" or is_part:
        yield Reading(f"{header!r} counts failures", {"failures": header})
