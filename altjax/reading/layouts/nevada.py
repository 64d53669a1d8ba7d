"""Warranty returns as a Nevada chart: a row for each shipment, and a column for each period."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from altjax.arrays import Floats
from altjax.data import validation, vocabulary
from altjax.data.column import Column
from altjax.display.text import Caveat
from altjax.errors import InputError
from altjax.reading import evidence, moments, naming, tally
from altjax.reading.cells import stacked, without
from altjax.reading.layout import Layout, Table, failures_and_survivors, listed
from altjax.reading.levels import level_in

_NAMED_MONTH = re.compile(rf"({moments.MONTH})(?:[-/ ']*(\d{{4}}|\d\d))?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"((?:19|20)\d\d)[-/. ]?([QM]?)(\d\d?)", re.IGNORECASE)
_YEAR_LAST = re.compile(r"([QM]?)(\d\d?)[-/. ]((?:19|20)?\d\d)", re.IGNORECASE)
_UNITS = {"days": {1: "days", 7: "weeks"}, "months": {1: "months", 3: "quarters", 12: "years"}}


def _place(label: str) -> tuple[str, float] | None:
    """What a label such as `Feb 2025` or `Week 3` counts, and its number in that count."""
    if found := _NAMED_MONTH.fullmatch(label):
        month = vocabulary.MONTHS.index(found[1][:3].lower())
        return (
            ("months", int(found[2]) % 100 * 12 + month)
            if found[2]
            else ("months in a year", month)
        )
    if found := _YEAR_FIRST.fullmatch(label) or _YEAR_LAST.fullmatch(label):
        year, mark, part = found.groups() if found.re is _YEAR_FIRST else found.group(3, 1, 2)
        return "months", int(year) % 100 * 12 + (int(part) - 1) * (3 if mark in ("Q", "q") else 1)
    level = level_in(label)
    if level and level.number.isdecimal() and not level.unit:
        is_year = not level.words and 1980 < int(level.number) < 2100
        return ("months", int(level.number) % 100 * 12) if is_year else ("", int(level.number))
    return None


def _calendar(labels: Sequence[str]) -> tuple[str, Floats] | None:
    """The unit in which all these labels count time, and the place of each."""
    readings = []
    for order in moments.ORDERS if all(map(moments.has_date, labels)) else ():
        if all(dates := [moments.parsed(label, order) for label in labels]):
            days = np.array([each.toordinal() for each in dates if each], float)
            months = np.array([12 * each.year + each.month for each in dates if each], float)
            is_monthly = len(set(months)) == len(set(days)) and np.ptp(days) > 27
            readings.append(("months", months) if is_monthly else ("days", days))
    if readings:
        # Periods begin on the first of a month far more often than on each day in January.
        return min(readings, key=lambda each: (each[0] == "days", np.ptp(each[1])))
    places = [*map(_place, labels)]
    if not all(places) or len({each[0] for each in places if each}) > 1:
        return None
    return next(each[0] for each in places if each), np.array([x[1] for x in places if x], float)


def _through_the_years(months: Floats, after: float) -> Floats:
    """Months with no year, each taken to be the first such month since the one before."""
    return after + np.cumsum(np.diff(months, prepend=after) % 12)


class Nevada(Layout):
    names, roles, rank = ("nevada",), ("started", "on_test"), 25
    needs = (
        "a column of the periods of shipment, one of the units shipped, and a column of returns "
        "for each later period, headed as the rows are"
    )

    @cached_property
    def _periods(self) -> list[str]:
        dated = [h for h in self.cells.free if _place(h) or moments.has_date(h)]
        return [h for h in dated if self.cells.columns[h].is_numeric]

    @cached_property
    def _size(self) -> str | None:
        rest = without(self.cells.free, self._periods)
        returns = [self.cells.columns[header] for header in self._periods]
        return tally.size_of(rest, returns, self.options)

    @cached_property
    def _ages(self) -> tuple[str, str, Floats] | None:
        """The header of the shipments' periods, the unit of age, and the age in each cell."""
        rest = without(self.cells.free, [*self._periods, self._size])
        for header in [named] if (named := self.named("started")) else rest:
            labels, places = self.cells.columns[header].levels()
            if found := _calendar([*labels, *self._periods]):
                unit, (shipped, returned) = found[0], np.split(found[1], [len(labels)])
                if unit == "months in a year":
                    unit, first = "months", shipped[places[0]]
                    shipped = _through_the_years(shipped, first)
                    returned = _through_the_years(returned, first)
                step = np.gcd.reduce(np.abs(np.diff(returned)).astype(int)) or 1
                level = level_in(self._periods[0])
                unit = _UNITS.get(unit, {}).get(int(step)) or (level.words.strip() if level else "")
                ages = (returned[:, None] - shipped[places]) / step
                if self.is_chosen or self._is_staircase(header, found[0], ages):
                    return header, unit, ages
        return None

    def _is_staircase(self, header: str, calendar: str, ages: Floats) -> bool:
        """Whether the columns are periods of the calendar, and not of age."""
        if evidence.is_condition(self.cells.columns[header]) and self._periods[0].isdecimal():
            return False
        if calendar:
            return True
        counts = np.array([self.cells.columns[each].numbers() for each in self._periods])
        is_early = ages < 1
        is_empty = np.isnan(counts) | (
            naming.mentions(self._size or "", "shipment") & (counts == 0)
        )
        is_stepped = is_empty[is_early].any() and is_empty[ages < 0].all()
        return bool(is_stepped and np.all(ages.min(axis=0) <= 1))

    def fits(self) -> bool:
        if len(self._periods) < 2 or self._size is None:
            return False
        if self._ages is None and not self.has_times and (_calendar(self._periods) or [""])[0]:
            self._refuse_shipments()
        return self._ages is not None

    def _refuse_shipments(self) -> None:
        """Say why a table with a column for each month or date has no periods of shipment."""
        like = f"written as {self._periods[0]!r} is"
        for column in without(self.cells.free, [*self._periods, self._size]).values():
            labels, places = column.levels()
            is_period = np.array([bool(_calendar([x, self._periods[0]])) for x in labels])[places]
            if is_period.mean() >= 0.5:
                column.refuse(~is_period, f"which is not a period of shipment, {like}. Correct it.")
        if naming.mentions(self._size or "", "shipment"):
            raise InputError(
                "The table looks like a Nevada chart, but no column gives the periods of shipment. "
                f"Add one, {like}."
            )

    def table(self) -> Table:
        assert self._ages is not None
        assert self._size is not None
        (started, unit, ages), columns = self._ages, self.cells.columns
        for header, each in zip(self._periods, ages, strict=True):
            early = (each < 0) & (tally.counts(columns[header]) > 0)
            columns[header].refuse(early, "but those units had not been shipped yet. Correct it.")
        returns = stacked("returns", [columns[header] for header in self._periods])
        failed = tally.counts(returns).reshape(ages.shape)
        is_blank = returns.missing().reshape(ages.shape)
        # Zeros in the period of shipment are an observation only if the earlier cells are empty.
        is_seen = np.any(~is_blank[ages == 0]) and np.any(is_blank[ages < 0])
        at_once = bool(failed[ages == 0].any() or is_seen)
        ages = ages + at_once
        self._require_every_period(ages, columns[started])
        size = columns[self._size]
        left = validation.counts(size) - failed.sum(axis=0)
        size.refuse(left < 0, "but more units than that were returned. Correct it.")
        survived = (ages == ages.max(axis=0)) * left
        kept = np.flatnonzero(ages.ravel() > 0)
        time = returns.holding(ages.ravel()).named(f"Time ({unit.lower()})" if unit else "Time")
        counts = failed.ravel()[kept], survived.ravel()[kept]
        given, origin = failures_and_survivors(time.take(kept), ages.ravel()[kept] - 1, *counts)
        first = "the period of shipment" if at_once else "the period after shipment"
        self.cells.notes.append(
            Caveat(
                f"Layout 'nevada': ages are in {unit.lower() or 'periods'}, and a return in "
                f"{first} is a failure between the ages 0 and 1. Units not returned are survivors."
            )
        )
        rest = without(columns, [*self._periods, self._size, *self._totals(failed)])
        others = {h: each.take(kept[origin] % len(self.cells)) for h, each in rest.items()}
        roles = {"started": started, "on_test": self._size, "failures": listed(self._periods)}
        return Table(given, others, roles)

    def _totals(self, failed: Floats) -> list[str]:
        columns, totals = self.cells.free, failed.sum(axis=0)
        return [h for h, each in columns.items() if np.array_equal(each.numbers(), totals)]

    def _require_every_period(self, ages: Floats, started: Column) -> None:
        if np.any(np.diff(np.sort(ages[:, 0])) != 1) or np.any(ages % 1):
            raise InputError(
                f"The periods {', '.join(map(repr, self._periods))} do not follow one another at "
                "even steps from the shipments. Give a column of returns for every period."
            )
        started.refuse(
            ages.min(axis=0) > 1,
            "but the table has no returns for the periods just after that. Add them, since the "
            "number of units still in service is not known without them.",
        )
