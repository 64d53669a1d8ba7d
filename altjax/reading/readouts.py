"""What the counts at each time mean: exact failures, readouts of a lot, or separate groups."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from altjax.arrays import Floats
from altjax.data import validation
from altjax.data.column import Column
from altjax.display.text import Caveat
from altjax.errors import InputError
from altjax.reading import evidence, naming
from altjax.reading.layout import Layout, Table, failures_and_survivors
from altjax.reading.lots import Lots, candidates, held_by_each
from altjax.reading.naming import has_name_of, is_negation, mentions
from altjax.reading.options import Doubt, Options, Question, Reading
from altjax.reading.tally import Tally, counts, filled_down

MEANINGS = {
    "counts": "failures and survivors left the test at the times given",
    "readouts": "the failures at each readout are new ones",
    "cumulative": "the failures are running totals",
    "groups": "each row is a separate group, inspected once",
}


class _Rows(NamedTuple):
    """For each row: failures from `since` to its time, and survivors taken off then."""

    since: Floats
    failed: Floats
    removed: Floats


class Counted(Layout):
    """The base of the layouts that count failures. A subclass says where the counts are."""

    names, roles = tuple(MEANINGS), ("time", "lower", "upper", *naming.COUNTS)
    needs = "times, numbers of failures, and numbers of units on test or of survivors"

    def find(self) -> Tally | None:
        """The counts, if the table keeps them in this way."""
        raise NotImplementedError

    @cached_property
    def _found(self) -> tuple[Tally, Lots, dict[str, _Rows]] | None:
        if (tally := self.find()) is None:
            return None
        others = {header: _unmerged(each, tally.time) for header, each in tally.others.items()}
        tally, first = tally._replace(others=others), None
        wanted = {self.options.layout} if self.is_chosen else {"readouts", "cumulative"}
        for lots in candidates(tally, others.get(self.named("lot") or "")):
            readings = _readings(tally, lots)
            first = first or (tally, lots, readings)
            if lots.are_followed and readings.keys() & wanted:
                return tally, lots, readings
        return first

    @cached_property
    def _meanings(self) -> list[str]:
        """The names of the layouts that the counts leave open, which may include "rows"."""
        assert self._found is not None
        tally, lots, readings = self._found
        if self.options.layout:
            return [self.options.layout]
        if tally.lots is not None:
            followed = {name: each for name, each in readings.items() if name != "groups"}
            return _likeliest(tally, lots, followed or readings)
        found = _likeliest(tally, lots, readings)
        return (
            _against_status(tally, lots, found) if _could_be_status(tally, self.options) else found
        )

    def fits(self) -> bool:
        return self._found is not None and self._meanings != ["rows"]

    def table(self) -> Table:
        assert self._found is not None
        (tally, lots, readings), meanings = self._found, self._meanings
        is_followed = "rows" not in meanings and meanings not in (["counts"], ["groups"])
        if is_followed and tally.lots is None:
            _require_conditions(tally)
        if len(meanings) > 1:
            words = MEANINGS | {"rows": f"{tally.failures.header!r} is a status, not a count"}
            raise Question(
                f"The counts under {tally.failures.header!r} fit more than one layout.",
                *(Reading(words[each], {}, {"layout": each}) for each in meanings),
                *_as_timed_failures(tally, lots),
            )
        if not meanings or meanings[0] not in readings:
            raise InputError(
                f"The counts under {tally.failures.header!r} do not add up"
                f"{f' as {meanings[0]}' if meanings else ''}: more units fail than are on test, a "
                "total falls, or the number on test rises. Correct them, or add a column that "
                "tells the lots apart."
            )
        rows, note = readings[meanings[0]], f"Layout {meanings[0]!r}: {MEANINGS[meanings[0]]}."
        if not self.is_chosen and np.any((rows.failed > 1) & (rows.since == tally.time.numbers())):
            note = Caveat(f"{note} If the times are inspections, choose the layout 'readouts'.")
        if not self.is_chosen and meanings == ["cumulative"] and tally.on_test is None:
            note = Caveat(f"{note} If each row is a separate group, choose the layout 'groups'.")
            self.cells.doubts += [_could_be_groups(tally)] * _is_verdict(tally)
        self.cells.notes.append(note)
        given, origin = failures_and_survivors(tally.time, *rows)
        others = held_by_each(lots, tally.others, self.cells) if is_followed else tally.others
        for doubt in _other_counts(tally, lots):
            self.cells.doubts.append(
                doubt if doubt.header in others else doubt._replace(header=None)
            )
        return Table(given, {h: each.take(origin) for h, each in others.items()}, tally.roles)


def _could_be_groups(tally: Tally) -> Doubt:
    return Doubt(
        f"The counts under {tally.failures.header!r} are read as running totals, but they also "
        "fit separate groups of one size.",
        [Reading(MEANINGS["groups"], {}, {"layout": "groups"})],
        Reading("they are running totals", {}, {"layout": "cumulative"}),
    )


def _as_timed_failures(tally: Tally, lots: Lots) -> Iterator[Reading]:
    """The reading as exact times, if each row has failures and each lot's size never changes."""
    size, failures = tally.on_test, counts(tally.failures)
    if size is None or not tally.roles.keys() >= {"time", "on_test"} or failures.min() < 1:
        return
    if np.median(failures) == 1 and evidence.is_constant_in(lots.series, size):
        words = "the times are those of the failures, in lots of that size"
        roles = {"count": tally.failures.header, "on_test": size.header}
        yield Reading(words, roles, {"layout": "sizes"})


def _other_counts(tally: Tally, lots: Lots) -> Iterator[Doubt]:
    """Doubt unused columns that could count removed units, unless they repeat the others."""
    failures, units = counts(tally.failures), counts(tally.on_test or tally.failures)
    totals = lots.running(failures)
    told = (totals, failures - lots.previous(failures), units - failures, units - totals)
    told += (failures + counts(tally.survivors),) if tally.survivors else ()
    for header, column in tally.others.items():
        is_plain = evidence.is_descriptor(column) or evidence.is_remark(column)
        if is_plain or not evidence.is_whole(column):
            continue
        values = np.nan_to_num(column.numbers())
        is_within = not tally.on_test or np.all(values <= units)
        is_few = values.min() < 10 and values.any() and is_within
        if is_few and not any(np.array_equal(values, each) for each in told):
            text = (
                f"Column {header!r} is not used, but it could count units. If they failed, add "
                f"them to {tally.failures.header!r}."
            )
            taken_off = [Reading("they were taken off", {"survivors": header})]
            yield Doubt(text, taken_off * (tally.survivors is None), header=header)


def _unmerged(column: Column, time: Column) -> Column:
    """Fill in a condition whose cell was merged over its readouts."""
    is_merged = not np.any(column.missing()[1:] & ~(np.diff(time.numbers()) > 0))
    return filled_down(column) if is_merged and evidence.is_condition(column) else column


def _require_conditions(tally: Tally) -> None:
    """Refuse a row with no condition: it would start a new lot, of units that do not exist."""
    for column in filter(evidence.is_condition, tally.others.values()):
        missing = column.missing()
        column.refuse(missing & ~missing.all(), "but it tells the lots apart. Fill it in.")
        if column.is_numeric:
            column.refuse(np.isinf(column.readable_numbers()), "which is no level. Correct it.")


def _readings(tally: Tally, lots: Lots) -> dict[str, _Rows]:
    time, failures = validation.times(tally.time), counts(tally.failures)
    since = lots.previous(time)
    since = since if tally.lower is None else np.nan_to_num(tally.lower.readable_numbers())
    beside = None if tally.survivors is None else counts(tally.survivors)
    found = {}
    if tally.on_test is not None:
        units = validation.counts(tally.on_test)
    else:
        assert beside is not None
        units = failures + beside
        is_inspected = tally.lower is not None or mentions(tally.time.header, "inspection")
        found["counts"] = _Rows(since if is_inspected else time, failures, beside)
        if tally.survivors is not None and mentions(tally.survivors.header, "removal"):
            found["readouts"] = _Rows(since, failures, beside)
    new = {"readouts": failures, "cumulative": failures - lots.previous(failures)}
    change = lots.following(units) - units
    for layout, failed in new.items():
        earlier = lots.running(failed) - failed
        is_after_failures = not np.nan_to_num(lots.following(units + failed) - units).any()
        if tally.on_test is None:
            entering = failed + units - failures
        elif not np.nan_to_num(change).any():
            entering = units - earlier
            if beside is not None and not np.array_equal(units - failures, beside):
                entering -= lots.running(beside) - beside
        elif is_after_failures and np.nan_to_num(change + failed).any():
            entering = units + failed
        else:
            entering = units
        removed = entering - failed - np.nan_to_num(lots.following(entering))
        if failed.min() >= 0 and removed.min() >= 0:
            found.setdefault(layout, _Rows(since, failed, removed))
    if np.all(failures <= units):
        found["groups"] = _Rows(0 * time, failures, units - failures)
    if tally.on_test is not None and beside is not None:
        # A third column must be the rest of the units, or those taken off.
        goes_on = ~np.isnan(change)
        if not np.array_equal(units - failures, beside):
            taken_off = beside[goes_on]
            return {n: r for n, r in found.items() if np.array_equal(r.removed[goes_on], taken_off)}
        if change[goes_on].any():
            found.pop("cumulative", None)
    return found


def _likeliest(tally: Tally, lots: Lots, readings: Mapping[str, _Rows]) -> list[str]:
    """The layouts that the table leaves open, without those that give the same units."""
    beside = tally.on_test or tally.survivors
    assert beside is not None
    if "counts" in readings and mentions(beside.header, "removal"):
        return ["counts"]
    if mentions(tally.failures.header, "running total"):
        return ["cumulative"]
    if mentions(tally.failures.header, "new"):
        return ["readouts"]
    followed = [name for name in ("readouts", "cumulative") if name in readings]
    # The numbers on test may fall by just the failures, which separate groups would not.
    units = counts(beside)
    falls = units > lots.following(units)
    chained = [name for name in followed if np.any(falls & (readings[name].removed == 0))]
    # Failed and not failed add up to one total in separate groups of one size too.
    if chained == ["cumulative"] and is_negation(beside.header, tally.failures.header):
        left = ["cumulative", "groups"]
    elif chained:
        removals = {name: np.count_nonzero(readings[name].removed) for name in chained}
        left = [name for name in chained if removals[name] == min(removals.values())]
    elif followed and (tally.lower is not None or mentions(beside.header, "still on test")):
        left = followed
    elif "counts" in readings and not followed and _is_verdict(tally):
        left = ["groups"]
    elif "counts" in readings and not followed and not readings["counts"].removed.all():
        left = ["counts"]
    else:
        left = list(readings)
    distinct: dict[bytes, str] = {}
    for name in left:
        rows = readings[name]
        distinct.setdefault(np.stack([rows.since * (rows.failed > 0), *rows[1:]]).tobytes(), name)
    return list(distinct.values())


def _is_verdict(tally: Tally) -> bool:
    """Whether the survivors are those that passed an inspection, and not those taken off test."""
    passed, failed = tally.survivors, tally.failures
    assert passed is not None
    is_said = mentions(passed.header, "verdict") or is_negation(passed.header, failed.header)
    is_said |= mentions(tally.time.header, "inspection")
    return is_said and tally.lower is None and bool(np.mean(counts(passed) > 0) > 0.5)


def _could_be_status(tally: Tally, options: Options) -> bool:
    is_flag = bool(np.nanmax(tally.failures.numbers()) <= 1) and tally.survivors is None
    return is_flag and not options.names("failures", "on_test")


def _against_status(tally: Tally, lots: Lots, layouts: list[str]) -> list[str]:
    """Add the layout "rows" if 0 and 1 could be the status of all the units in a row."""
    assert tally.on_test is not None
    units, failures = tally.on_test.numbers(), np.nan_to_num(tally.failures.numbers())
    following = lots.following(units)
    goes_on = ~np.isnan(following)
    is_several = mentions(tally.failures.header, "several")
    is_count = has_name_of(tally.on_test.header, "count") or len(tally.on_test.header) == 1
    if not is_count and units.max() > 1 and not evidence.is_serial(tally.on_test):
        return layouts
    # As a status, these rows would say that many units failed at one moment.
    crowds = np.any((failures == 1) & (units > 1))
    steady = np.all((following <= units)[goes_on])
    like_counts = crowds or (is_several and goes_on.any() and units.max() > 1)
    if not (layouts and steady and like_counts):
        return ["rows"]
    is_exact = goes_on.any() and np.array_equal(following[goes_on], (units - failures)[goes_on])
    if len(layouts) == 1 and is_exact and crowds and units.min() >= 10:
        return layouts
    return [*layouts, "rows"] if is_several or units[failures == 1].max() >= 5 else ["rows"]
