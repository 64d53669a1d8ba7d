"""Tables in which a unit has several rows, or in which no row is the end of a life."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.data import headers
from altjax.data.column import Column
from altjax.errors import InputError
from altjax.reading import evidence, naming
from altjax.reading.layout import Table
from altjax.reading.levels import level_in
from altjax.reading.lots import Lots
from altjax.reading.options import Doubt, Options, Question, Reading

_MEASUREMENTS = (
    "These look like repeated measurements, which are not life data. Give each unit one row, with "
    "the time at which it crossed its limit, or mark it as a survivor at its last time."
)
_REPAIRS = (
    "These look like repeated repairs, which are not life data, since the rows of one unit are not "
    "independent lives. Keep each unit's first row. Or, if a repair makes a unit as good as new, "
    "give the times between its failures, each under a name of its own."
)
_FEW_UNITS = 4
"""Under a header such as `ID`, fewer names than this may be those of groups."""


def check(table: Table, options: Options, time: Floats, failed: Flags) -> Iterator[Doubt]:
    """Refuse rows that are not separate lives, and doubt those that may not be."""
    given = table.given
    # With delayed entry, a unit may have a row for each span in which it was observed.
    if "entry" in given or ("count" in given and np.any(given["count"].numbers() != 1)):
        return
    if (units := Units.of(table, options, time, failed)) and units.rows.are_followed:
        yield from units.check(is_timed="time" in given)
    if "time" in given and "event" not in options.columns:
        yield from _check_responses(table.others, time, failed)


class Units:
    """The units that a `column` names, with the `time` of each row and whether it `failed`."""

    def __init__(
        self, column: Column, table: Table, options: Options, time: Floats, failed: Flags
    ) -> None:
        self.column, self.time, self.failed = column, time, failed
        self._rest = [each for each in table.others.values() if each is not column]
        self._is_named = options.names("unit")
        self._is_outright = self._is_named or _is_outright(column)
        lot = naming.headers_named(["lot"], options.columns, table.others).values()
        self._lots = [table.others[header] for header in lot]

    @classmethod
    def of(cls, table: Table, options: Options, time: Floats, failed: Flags) -> "Units | None":
        """The units, if a column names them and repeats some name."""
        if "unit" in options.columns:
            named = naming.headers_named(["unit"], options.columns, table.others).values()
            found = [table.others[header] for header in named]
        else:
            found = [each for each in table.others.values() if _repeats_names(each)]
            # A serial number that never repeats shows that another column names something else.
            if any(_is_outright(c) and c not in found for c in table.others.values()):
                found = [*filter(_is_outright, found)]
            if not found and 3 <= np.sum(~failed) < failed.sum():
                # Under any other header, only the pattern of repeated repairs shows a unit.
                rest = (c for c in table.others.values() if not evidence.is_condition(c))
                named = (c for c in rest if len(c.levels()[0]) == np.sum(~failed))
                found = [c for c in named if cls(c, table, options, time, failed).are_closed]
        found.sort(key=lambda column: (not _is_outright(column), -len(column.levels()[0])))
        return cls(found[0], table, options, time, failed) if found else None

    @cached_property
    def rows(self) -> Lots:
        """The rows of each unit. Names may restart in each lot, and at each stress."""
        keys = [self.column, *self._lots]
        if _go_on_until_they_fail(alone := self._by(keys), self.failed):
            return alone
        conditions = evidence.set_points(self._rest)
        keys += [c for c in conditions if _has_few_levels(c) or not _is_a_quantity(c)]
        by_conditions = self._by(keys)
        return self._by(keys + [c for c in self._rest if self._could_name_lots(c, by_conditions)])

    def _by(self, keys: list[Column]) -> Lots:
        series = evidence.series_of(keys, len(self.time))
        # Rows with no name are all different units.
        series = np.where(self.column.missing(), -1 - np.arange(len(series)), series)
        return Lots(np.unique(series, return_inverse=True)[1], self.time)

    def _could_name_lots(self, column: Column, units: Lots) -> bool:
        """Whether a column with no known meaning could tell units of one name apart."""
        levels, header = evidence.series_of([column], len(column)), column.header
        is_other = naming.mentions(header, "sequence") or naming.is_named(header, "of a failure")
        if is_other or column.missing().any() or not _has_few_levels(column):
            return False
        own = (self.time, self.failed)
        if any(evidence.is_constant_in(levels, column.holding(each)) for each in own):
            return False
        counts_rows = np.array_equal(column.numbers(), units.running(np.ones(len(column))))
        if counts_rows and not evidence.is_remark(column):
            return False
        tells_apart = len(np.unique(units.series * len(column) + levels)) == len(column)
        return tells_apart or _stand_together(levels)

    def check(self, *, is_timed: bool) -> Iterator[Doubt]:
        sizes, column = np.bincount(self.rows.series), self.column
        example = int(np.argmax(sizes[self.rows.series] > 1))
        text = (
            f"Column {column.header!r} names a unit in several rows: {column.shown(example)} has "
            f"{sizes[self.rows.series[example]]:,}."
        )
        if np.mean(sizes > 1) > 0.25 or sizes.max() > 2:
            if self._are_measured(sizes):
                raise InputError(f"{text} {_MEASUREMENTS}")
            if is_timed and self._are_inspected():
                raise Question(
                    f"{text} The table looks like a log of its inspections.",
                    Reading("each row is one inspection of a unit", {}, {"layout": "log"}),
                )
            if self._are_repaired(sizes):
                raise InputError(f"{text} {_REPAIRS}")
        is_odd = self._is_outright or self.are_closed or 2 * len(sizes) > len(column)
        if is_odd and not self._restart:
            dismissal = Reading("the units do differ", {"unit": None})
            yield Doubt(f"{text} Each row is read as another unit.", (), dismissal, column.header)

    @cached_property
    def _is_last(self) -> Flags:
        return np.isnan(self.rows.following(self.time))

    @cached_property
    def _share_times(self) -> bool:
        """Whether most rows are at times at which other units have rows too."""
        _, places, rows = np.unique(self.time, return_inverse=True, return_counts=True)
        return self.rows.have_distinct_times and bool(np.mean(rows[places] > 1) > 0.75)

    @cached_property
    def _restart(self) -> bool:
        """Whether the names run in order and then start again, as those of several lots do."""
        names = evidence.series_of([self.column], len(self.column))
        firsts = np.sort(np.unique(names, return_index=True)[1])
        order = np.argsort(names[firsts])[names]
        steps = np.diff(order)
        return bool(np.all((steps == 1) | ((order[1:] == 0) & (steps < 0))))

    def _are_measured(self, sizes: Indices) -> bool:
        if self.failed.any() != self.failed.all() or not self.rows.have_distinct_times:
            return False
        has_response = any(map(self._is_response, self._rest))
        is_grid = len(self.time) >= 0.9 * len(sizes) * len(np.unique(self.time))
        if self._share_times:
            return has_response or (self._is_outright and is_grid and bool(self.failed.all()))
        is_series = _stand_together(self.rows.series) and int(sizes.max()) > 2
        return has_response and self._is_outright and is_series

    def _is_response(self, column: Column) -> bool:
        if not column.is_numeric or evidence.is_constant_in(self.rows.series, column):
            return False
        is_numbering = evidence.is_serial(column) or naming.mentions(column.header, "sequence")
        return evidence.is_measured(column) or (len(column.levels()[0]) > 3 and not is_numbering)

    def _are_inspected(self) -> bool:
        recovers = np.any((self.rows.running(1.0 * self.failed) > 0) & ~self.failed)
        goes_on = 2 * np.sum(~self._is_last & ~self.failed) >= np.sum(~self._is_last)
        # A unit in a log has a row at nearly every inspection before its last.
        places = np.unique(self.time, return_inverse=True)[1] + 1.0
        is_steady = np.mean(places - self.rows.previous(places) == 1) > 0.9
        is_listed = is_steady or _stand_together(self.rows.series)
        return bool(self.rows.have_distinct_times and goes_on and is_listed and not recovers)

    @property
    def are_closed(self) -> bool:
        """Whether several units fail repeatedly, and each has a last row as a survivor."""
        repeats = self.failed & (self.rows.previous(1.0 * self.failed) > 0)
        is_closed = np.array_equal(self._is_last, ~self.failed)
        return bool(is_closed and self._is_last.sum() > 2 and repeats.sum() > 1)

    def _are_repaired(self, sizes: Indices) -> bool:
        if np.sum(~self._is_last & self.failed) < 2 or self._restart:
            return False
        if self.are_closed and (self._is_outright or len(sizes) > _FEW_UNITS):
            return True
        in_file = Lots(self.rows.series, np.arange(len(self.time), dtype=float))
        ends_working = np.all(np.isnan(in_file.following(self.time))[~self.failed])
        is_sure = self._is_named or naming.mentions(self.column.header, "serial")
        is_many = len(sizes) >= _FEW_UNITS or is_sure
        return bool(
            self._is_outright and is_many and ends_working and _stand_together(self.rows.series)
        )


def _is_outright(column: Column) -> bool:
    """Whether the header can only be that of single units, as `Part` or `Test` need not."""
    # `VIN` names a vehicle, but numbers under `Vin` are a voltage.
    return naming.is_named(column.header, "one unit") and not evidence.is_condition(column)


def _repeats_names(column: Column) -> bool:
    if not (evidence.is_identity(column) or _is_outright(column)):
        return False
    labels, places = column.levels()
    names = [label for label in labels if label]
    # A column `Unit` may hold the unit of time.
    is_unit = all(map(headers.unit_named, names[:9]))
    named_rows = int(np.array([*map(bool, labels)])[places].sum())
    return not is_unit and len(names) < named_rows


def _is_a_quantity(column: Column) -> bool:
    return column.is_numeric and not naming.is_named(column.header, "lot")


def _has_few_levels(column: Column) -> bool:
    """Whether a column has the few, recurring values of lots or of set points."""
    levels = evidence.series_of([column], len(column))
    is_few = levels.max() < evidence.MOST_LEVELS or not column.is_numeric
    return bool(2 * (levels.max() + 1) <= len(column) and (is_few or _stand_together(levels)))


def _stand_together(series: Indices) -> bool:
    """Whether the rows of each series follow one another in the file."""
    return bool(np.count_nonzero(np.diff(series)) == series.max())


def _go_on_until_they_fail(units: Lots, failed: Flags) -> bool:
    """Whether each name recurs until it fails and no longer, as in a log of a step-stress test."""
    is_last = np.isnan(units.following(1.0 * failed))
    sizes = np.bincount(units.series)[units.series]
    is_full = sizes == sizes.max()
    are_ended = is_last[failed].all() and is_full[~failed & is_last].all()
    return bool(units.have_distinct_times and are_ended and np.sum(failed & ~is_full) > 2)


def _check_responses(others: Mapping[str, Column], time: Floats, failed: Flags) -> Iterator[Doubt]:
    """Look for measurements at set times, where no unit survived or some were not aged at all."""
    has_unaged = np.sum(time == 0) > 2
    if not (failed.all() or has_unaged):
        return
    measured = [header for header, each in others.items() if evidence.is_measured(each)]
    stems = {level.words if (level := level_in(header)) else header for header in measured}
    if len(measured) > 2 and len(stems) == 1 and np.all(np.diff(time) > 0):
        raise InputError(f"The columns from {measured[0]!r} on each hold a series. {_MEASUREMENTS}")
    if measured and 3 * len(np.unique(time)) <= len(time):
        text = (
            f"Column {measured[0]!r} holds a measurement in each row, and the rows share a few "
            "times. These look like measurements of degradation, which are not life data"
        )
        if has_unaged:
            raise InputError(f"{text}. Give the time at which each unit failed.")
        dismissal = Reading("every row is a failure", {"event": None})
        yield Doubt(f"{text}, but each row is read as a failure.", (), dismissal, measured[0])
