"""Which rows of a table of readouts follow the same units."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.data import validation
from altjax.data.column import Column, without_unit
from altjax.display.text import Caveat, number
from altjax.reading import evidence, naming
from altjax.reading.cells import Cells
from altjax.reading.options import Doubt, Reading
from altjax.reading.tally import Tally, counts

_MOST_KEYS = 8


class Lots:
    """The lot of each row, by which values are followed from one readout to the next."""

    def __init__(self, series: Indices, time: Floats) -> None:
        self.series = series
        self._order = np.lexsort((time, series))
        self._back = np.argsort(self._order)
        self._is_first = np.diff(series[self._order], prepend=-1) != 0
        self.are_followed = not self._is_first.all()
        self.have_distinct_times = bool(
            np.all(self._is_first[1:] | (np.diff(time[self._order]) > 0))
        )

    def previous(self, values: Floats) -> Floats:
        """Each row's value at its lot's previous readout; 0 for the first."""
        return np.where(self._is_first, 0.0, np.roll(values[self._order], 1))[self._back]

    def following(self, values: Floats) -> Floats:
        """Each row's value at its lot's next readout; NaN for the last."""
        return np.roll(np.where(self._is_first, np.nan, values[self._order]), -1)[self._back]

    def running(self, values: Floats) -> Floats:
        totals = np.cumsum(values[self._order])
        before = (totals - values[self._order])[self._is_first][np.cumsum(self._is_first) - 1]
        return (totals - before)[self._back]


def candidates(tally: Tally, named: Column | None) -> Iterator[Lots]:
    """Ways to sort the rows into lots, the likeliest first. `named` is the user's lot column."""
    size, time, others = len(tally.time), validation.times(tally.time), [*tally.others.values()]

    def by(*columns: Column) -> Lots:
        return Lots(evidence.series_of(columns, size), time)

    if tally.lots is not None:
        yield Lots(tally.lots, time)
        return
    names = [named] if named else [c for c in others if naming.is_named(c.header, "lot")]
    conditions = [each for each in others if evidence.is_condition(each)]
    if (lots := by(*names)).have_distinct_times:
        # Separate groups at milder stresses run for longer, but the steps of one lot rise.
        levels = (evidence.by_set_point(each, loosely=True).numbers() for each in conditions)
        are_groups = not names and any(np.any(lots.following(each) < each) for each in levels)
        if named or (_is_chained(tally, lots, names) and not are_groups):
            yield lots
    rest = [each for each in others if each not in conditions and not each.missing().any()]
    settled = [evidence.by_set_point(each) for each in conditions]
    # Within a named lot, a column such as the leakage current is a response and not a stress.
    choices = [evidence.set_points(conditions), settled] if names else [settled]
    if not names and (lots := by(*map(_loosely, conditions))).have_distinct_times:
        is_long = np.bincount(lots.series).min() > 2
        is_merged = lots.series.max() < by(*settled).series.max()
        if is_merged and (is_long or _is_chained(tally, lots, conditions)):
            yield lots
    if not (names and by(*settled).have_distinct_times):
        choices.append(conditions)
    for count in range(4):
        for more in combinations(rest[:_MOST_KEYS], count):
            found = (by(*names, *each, *more) for each in choices)
            yield from (lots for lots in found if lots.have_distinct_times)
    # Lots with no name follow one another, and each starts its times anew.
    starts = (np.diff(time) <= 0) | (np.diff(by(*settled).series) != 0)
    yield Lots(np.cumsum(np.append(0, starts)), time)


def _loosely(column: Column) -> Column:
    """The set points, if the values seldom repeat and are not round, and so may wander widely."""
    values = (without_unit(column) or column).numbers()
    is_measured = 2 * len(np.unique(values)) > len(values) and np.any(values % 5)
    return evidence.by_set_point(column, loosely=bool(is_measured))


def _is_chained(tally: Tally, lots: Lots, names: list[Column]) -> bool:
    """Whether the units on test fall by just the failures, too often for a coincidence."""
    failures = counts(tally.failures)
    units = (
        counts(tally.on_test)
        if tally.on_test
        else failures + counts(tally.survivors or tally.failures)
    )
    following = lots.following(units)
    links = (following == units - failures) & (failures > 0)
    is_sound = not np.any(following > units - failures)
    enough = max(2 - bool(names), np.sum(~np.isnan(following) & (failures > 0)) / 2)
    return bool(is_sound and links.sum() >= enough)


def held_by_each(lots: Lots, columns: dict[str, Column], cells: Cells) -> dict[str, Column]:
    """The columns that have one value for each lot, since a unit's life spans its lot's rows."""
    found = {}
    for header, column in columns.items():
        if evidence.is_constant_in(lots.series, column):
            found[header] = column
        elif settled := _at_set_points(lots, column):
            found[settled.header] = settled
            levels = ", ".join(map(number, np.unique(settled.numbers())[:12]))
            note = f"{header!r} wanders between readouts, and is read as the set points {levels}."
            cells.notes.append(Caveat(note))
        elif evidence.is_condition(column) and not evidence.is_measured(column):
            text = (
                f"Column {header!r} changes between the readouts of the same units, so it is left "
                "out. If this is a step-stress test, give the steps in a table of their own."
            )
            groups = Reading("each row is another group of units", {}, {"layout": "groups"})
            cells.doubts.append(Doubt(text, [groups]))
        else:
            cells.notes.append(f"{header!r} changes between a lot's readouts, and is left out.")
    return found


def _at_set_points(lots: Lots, column: Column) -> Column | None:
    """The column with each lot's set point, if its values only wander within each lot."""
    column = without_unit(column) or column
    values = column.numbers()
    if not np.isfinite(values).all() or (
        evidence.is_whole(column) and not evidence.is_condition(column)
    ):
        return None
    order = np.argsort(lots.series, kind="stable")
    each_lot = np.split(values[order], np.flatnonzero(np.diff(lots.series[order])) + 1)
    low, high = np.array([(each.min(), each.max()) for each in each_lot]).T
    if not evidence.wanders(column, low, high).all():
        return None
    return column.holding(np.array([*map(_roundest, each_lot)])[lots.series])


def _roundest(values: Floats) -> float:
    """The mean, rounded as far as it can be while it stays among the values."""
    rounded = [0.0, *(float(f"{values.mean():.{digits}g}") for digits in range(1, 16))]
    return next((each for each in rounded if values.min() <= each <= values.max()), values[0])
