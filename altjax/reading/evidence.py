"""Evidence, from a column's header and values, of what the column holds."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.data import headers, numbers, vocabulary
from altjax.data.column import Column, without_unit
from altjax.reading.naming import has_phrase, is_named

MOST_LEVELS = 12
"""A column with more values than this is seldom a stress that was set."""
_DEGREES_APART, _DEGREES_IN_ALL = 3.0, 8.0
"""How far a measured temperature may be from its next value, and how far it may wander in all."""
_FRACTION_APART, _FRACTION_IN_ALL = 0.025, 0.1
"""The same for any other stress, as fractions of its size."""


def is_condition(column: Column) -> bool:
    """Whether the header, or a unit in the cells, names a stress or a lot."""
    parts = headers.split((without_unit(column) or column).header)
    quantity = parts.quantity or parts.measures
    is_measured = len(column.header) > 1 and quantity not in (None, "time")
    is_measured |= column.is_numeric and headers.quantity_of(column.header) is not None
    return is_measured or is_named(column.header, "condition")


def is_remark(column: Column) -> bool:
    return is_named(column.header, "remark")


def holds_numbered_dates(column: Column) -> bool:
    """Whether it holds dates from 1980 to 2050: as 20250131, or as a spreadsheet's day number."""
    values = column.numbers()[~column.missing()]
    if not len(values) or not np.isfinite(values).all():
        return False
    parts = np.stack([values // 10_000, values // 100 % 100, values % 100], axis=1)
    is_spelled = len(values) > 1 and np.all((parts >= (1980, 1, 1)) & (parts <= (2050, 12, 31)))
    is_counted = np.all((values > 29_220) & (values < 55_154))
    return bool(is_spelled or (is_counted and "date" in headers.words(column.header)))


def is_identity(column: Column) -> bool:
    """Whether the header says that it names the units."""
    return is_named(column.header, "identity") or column.header.strip() == "#"


def is_serial(column: Column) -> bool:
    """Whether it names or numbers the rows."""
    if is_identity(column):
        return True
    if len(column) < 3 or len(column.levels()[0]) < len(column):
        return False
    values = np.sort(column.numbers())
    return not column.is_numeric or bool(is_whole(column) and np.ptp(values) < 1.2 * len(values))


def is_descriptor(column: Column) -> bool:
    """Whether it describes each row, by its condition or by its serial number."""
    return is_condition(column) or is_serial(column)


def is_whole(column: Column) -> bool:
    """Whether it could hold numbers of units. An empty cell could mean 0."""
    values = column.numbers()[~column.missing()]
    is_counted = np.all(np.isfinite(values) & (values >= 0) & (values == np.floor(values)))
    return bool(len(values) and is_counted and not column.is_boolean)


def is_like_counts(column: Column, time: Column | None) -> bool:
    """Whether its values are those of counts. `time` is `None` if the rows have two bounds."""
    values = column.numbers()
    if not is_whole(column) or (len(values) > 2 and is_serial(column)):
        return False
    if time is None:  # Intervals are seldom listed one unit at a time.
        return True
    is_distinct = len(values) > 2 and len(np.unique(values)) == len(values)
    # Survivors gather at the longest time.
    is_last = time.numbers()[np.nanargmax(values)] == np.fmax.reduce(time.numbers())
    is_heaped = is_last and len(values) > 2 and values.max() >= 4 * np.median(values)
    return bool((np.any(values == 1) and not is_distinct) or is_heaped)


def is_measured(column: Column) -> bool:
    """Whether it holds measurements, which seldom repeat and are not round as set points are."""
    values = (without_unit(column) or column).numbers()
    values = values[np.isfinite(values)]
    if len(values) < max(4, len(column) / 2) or holds_numbered_dates(column):
        return False
    is_varied = len(np.unique(values)) > min(len(values) / 2, MOST_LEVELS)
    return bool(is_varied and np.mean(values % 1 > 0) > 0.25)


def describes_failures(column: Column) -> Flags:
    """Which cells hold something other than a sign or a word for no failure."""
    labels, places = column.levels()
    nothing = {*numbers.NO_NUMBER, "0", *vocabulary.STATUSES["survived"].split()}
    is_said = [
        not ({x.lower(), headers.key(x)} & nothing or has_phrase(x, "survivor")) for x in labels
    ]
    return np.array(is_said)[places]


def wanders(column: Column, low: Floats, high: Floats, *, in_all: bool = True) -> Flags:
    """Whether each pair of a stress's values could be two measurements of one set point."""
    parts = headers.split(column.header)
    if "temperature" in (parts.quantity, parts.measures) or "temp" in parts.stem:
        return high - low <= (_DEGREES_IN_ALL if in_all else _DEGREES_APART)
    return high - low <= np.abs(high) * (_FRACTION_IN_ALL if in_all else _FRACTION_APART)


def by_set_point(column: Column, *, loosely: bool = False) -> Column:
    """The column with one value for each cluster of measurements around a set point."""
    amounts = without_unit(column) or column
    if not amounts.is_numeric or not np.isfinite(amounts.numbers()).all():
        return column
    values, places = np.unique(amounts.numbers(), return_inverse=True)
    is_first = np.append(True, ~wanders(amounts, values[:-1], values[1:], in_all=loosely))
    cluster = np.cumsum(is_first) - 1
    low, high = values[is_first], values[np.roll(is_first, -1)]
    is_one = wanders(amounts, low, high)[cluster]
    return amounts.holding(np.where(is_one, low[cluster], values)[places])


def set_points(columns: Iterable[Column]) -> list[Column]:
    """The set points of the conditions among these columns. Other measurements are left out."""
    settled = [by_set_point(each) for each in columns if is_condition(each)]
    return [each for each in settled if not is_measured(each)]


def is_constant_in(series: Indices, column: Column) -> bool:
    """Whether the rows of each series share one level of the column."""
    levels = series_of([column], len(series))
    return len(np.unique(series * (levels.max() + 1) + levels)) == len(np.unique(series))


def series_of(columns: Iterable[Column], size: int) -> Indices:
    """For each row, which of the combinations of these columns' levels it has."""
    code = np.zeros(size, np.intp)
    for column in columns:
        labels, places = column.levels()
        # 85 and 85.0 are one level, and so are `Lot A` and `lot a`.
        values = column.numbers()
        if not (column.is_numeric and np.array_equal(np.isnan(values), column.missing())):
            spelled = np.array([" ".join(label.casefold().split()) for label in labels], object)
            values = np.unique(spelled, return_inverse=True)[1][places]
        places = np.unique(values, return_inverse=True)[1]
        code = np.unique(code * len(labels) + places, return_inverse=True)[1]
    return code


class Times:
    """The rows' times, with the units and the condition of each."""

    def __init__(self, times: Floats, count: Column | None, others: Mapping[str, Column]) -> None:
        self.times = times
        self.units = np.ones(len(times)) if count is None else np.nan_to_num(count.numbers())
        self._others = others

    @cached_property
    def conditions(self) -> Indices:
        """For each row, which of the test's conditions it has."""
        return series_of(set_points(self._others.values()), len(self.times))

    @cached_property
    def witness(self) -> Column | None:
        """A column that only failures fill in, such as that of the failure mode."""
        fitting = (c for c in self._others.values() if is_named(c.header, "of a failure"))
        return next((each for each in fitting if describes_failures(each).any()), None)

    @property
    def described_failures(self) -> Flags:
        """The rows that the `witness` shows to be failures, if it leaves any other row empty."""
        named = np.zeros(len(self.times), bool)
        named = named if self.witness is None else describes_failures(self.witness)
        return named & ~named.all()

    def outlast(self, marked: Flags) -> bool:
        """Whether the marked rows, and no others, are tied at the longest time, as survivors are.

        That may hold over the whole table, or within each condition.
        """
        if not marked.any() or marked.all():
            return False
        for series in (np.zeros(len(marked), np.intp), self.conditions):
            longest = np.full(series.max() + 1, -np.inf)
            np.fmax.at(longest, series, self.times)
            tied = np.bincount(series, self.units * marked)
            last = (self.times == longest[series]) & (tied[series] > 0)
            if tied.max() > 1 and np.array_equal(last, marked):
                return True
        return False

    def gather(self, marked: Flags) -> bool:
        """Whether the marked rows cluster at the longest time, while the others are spread out."""
        last = self.times == np.nanmax(self.times)
        ours, theirs = (self.units[last & each].sum() for each in (marked, ~marked))
        spreads = [len(np.unique(self.times[each])) for each in (marked, ~marked)]
        return bool(ours >= 3 and ours > 2 * theirs and 2 * spreads[0] <= spreads[1])

    def tie_at_the_end(self) -> float:
        """The number of units at the longest time, if too many to have failed then, or else 0."""
        distinct, places = np.unique(self.times, return_inverse=True)
        *earlier, last = np.bincount(places, self.units)
        return float(last) if len(distinct) > 2 and last >= 3 * max(earlier) else 0.0
