"""A level that lies far from the rest, or that one row has in place of a set point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.data.conditions import distinct
from altjax.data.observations import Data, row_name, stress_column
from altjax.display.text import counted
from altjax.lives.physical.stresses import Amount, listed
from altjax.model.doubts import Doubt
from altjax.stress.relations import Transformed
from altjax.stress.usual import DECIMAL_SLIPS, WRONG_SIGN, Slip, are_set_points, within

_FAR, _FAR_IF_A_SLIP_FITS, _FAR_FOR_ONE_ROW, _FAR_AMONG_MANY = 10.0, 2.0, 1.0, 0.3
"""The gaps at which a level is far, as multiples of the range of the use level and the others."""
_MANY_LEVELS, _MOST_SET_POINTS, _MOST_WARNINGS = 20, 12, 3
_LEAST_OTHER_ROWS, _MOST_SURVIVING = 5, 0.9


class _Column(NamedTuple):
    """The distinct `levels` of a stress, with the rows, units and survivors at each."""

    levels: Floats
    rows: Indices
    units: Floats
    survivors: Floats
    example: Indices


def lone_levels(
    amount: Amount, relation: Transformed | None, data: Data, *, is_alone: bool
) -> Iterator[Doubt]:
    """Find the levels of a stress that stand apart from its others.

    `is_alone` says that the model has no other stress, which could make up for a mild level.
    """
    column = _column(amount, data)
    if column is None or len(column.levels) < 2:
        return
    found = dict[int, Slip | None](_strays(amount, column))
    for place in (0, len(column.levels) - 1):
        if place not in found and _is_far(amount, relation, column, place):
            found[place] = _slip_into_range(amount, column, place)
    if not found and amount.is_stress:
        found |= _below_use(amount, column) if is_alone else ()
        found |= _out_of_step(amount, column, data)
    for place, slip in [*found.items()][:_MOST_WARNINGS]:
        yield _doubt(amount, column, place, slip, data)


def _column(amount: Amount, data: Data) -> _Column | None:
    header, series = data.header(amount.name), [each.levels for each in data.profiles.values()]
    if any(not isinstance(each, dict) or header in each for each in series):
        if any(each.rates is not None for each in data.profiles.values()):
            return None
        # The steps of a profile are in no row of the data.
        nothing = np.zeros(len(amount.levels), np.intp)
        return _Column(amount.levels, nothing, nothing * 0.0, nothing * 0.0, nothing)
    live = np.flatnonzero(data.count > 0)
    if not len(live):
        return None
    levels, places = distinct(stress_column(data, amount.name, as_amounts=True)[live])
    example, count = np.zeros(len(levels), np.intp), data.count[live]
    example[places[::-1]] = live[::-1]
    units, survivors = (
        np.bincount(places, count * each) for each in (1, np.isinf(data.upper[live]))
    )
    return _Column(levels, np.bincount(places), units * 1.0, survivors * 1.0, example)


def where_in(data: Data, amount: Amount, level: float) -> str:
    """Say which rows hold a level."""
    column = _column(amount, data)
    if column is None or not column.rows.any():
        return "in the profile"
    place = column.levels.searchsorted(level)
    rows = column.rows[place]
    others = f" and {counted(rows - 1, 'other row')}" * bool(rows > 1)
    return f"in {row_name(data, int(column.example[place]))}{others}"


def _slips(amount: Amount) -> tuple[Slip, ...]:
    return (*DECIMAL_SLIPS, *amount.scale.slips, WRONG_SIGN)


def _strays(amount: Amount, column: _Column) -> Iterator[tuple[int, Slip]]:
    """Levels of one row that a common slip would turn into a set point of the test."""
    levels, is_shared = column.levels, column.rows > 1
    alone = np.flatnonzero((column.rows == 1) & (levels != amount.use))
    is_designed = 0 < is_shared.sum() <= _MOST_SET_POINTS and 5 * len(alone) < column.rows.sum()
    if not amount.is_stress or not is_designed or len(alone) > _MOST_SET_POINTS:
        return
    for place in alone.tolist():
        level, set_points = levels[place], levels[is_shared]
        is_inside = min(set_points[0], amount.use) < level < set_points[-1]
        if column.units[place] > 1 and is_inside:
            continue
        if column.survivors[place] > 1 and level < set_points[0]:
            # A mild group with no failures often has one row, unless another level lacks that row.
            set_points = levels[is_shared & (column.survivors == 0)]
        set_points = np.append(set_points, [amount.use] * int(amount.use < level))
        for slip in DECIMAL_SLIPS if is_inside else _slips(amount):
            if _is_among(slip.corrected(level), set_points, slip):
                yield place, slip
                break


def _below_use(amount: Amount, column: _Column) -> Iterator[tuple[int, Slip]]:
    """Find a level below the use level at which units failed, if ten times it would fit."""
    (level, *_), others, slip = column.levels, column.levels[1:], DECIMAL_SLIPS[1]
    if not 0 < level < amount.use < others[0] or len(others) < 2:
        return
    is_step = not column.rows.any()
    top = others[-1] + (0 if is_step else (others[-1] - amount.use) / 2)
    has_failures = is_step or column.survivors[0] <= _MOST_SURVIVING * column.units[0]
    if has_failures and within(slip.corrected(level), (amount.use, top)):
        yield 0, slip


def _out_of_step(amount: Amount, column: _Column, data: Data) -> Iterator[tuple[int, Slip]]:
    """A step whose decimal point alone keeps a profile from rising throughout."""
    header = data.header(amount.name)
    for series in (each.levels for each in data.profiles.values() if not column.rows.any()):
        steps = np.array(series.get(header, ()) if isinstance(series, dict) else series, float)
        falls = np.flatnonzero(np.diff(steps) <= 0)
        if len(steps) < 4 or len(falls) != 1:
            continue
        for at, slip in zip((falls[0], falls[0] + 1), DECIMAL_SLIPS, strict=False):
            rises = np.diff(np.where(np.arange(len(steps)) == at, slip.corrected(steps), steps))
            if rises.min() > rises.max() / 4 and steps[at] in column.levels:
                yield int(column.levels.searchsorted(steps[at])), slip


def _is_among(level: Floats, others: Floats, slip: Slip) -> bool:
    return bool(np.isclose(level, others, rtol=1e-9, atol=0.16 * bool(slip.plus)).any())


def _is_far(amount: Amount, relation: Transformed | None, column: _Column, place: int) -> bool:
    others = np.delete(column.levels, place)
    if len(others) < 2:
        return False
    spaced = np.asarray if relation is None else relation.spaced
    with np.errstate(all="ignore"):
        rest, level = spaced(np.append(others, amount.use)), spaced(column.levels[place])
        gap = max(level - rest.max(), rest.min() - level) / np.ptp(rest)
    other_rows = column.rows.sum() - column.rows[place]
    if amount.is_stress and column.rows[place] == 1 and other_rows >= _LEAST_OTHER_ROWS:
        if len(others) >= _MANY_LEVELS and _slip_into_range(amount, column, place):
            return bool(gap > _FAR_AMONG_MANY)
        if len(others) >= _MANY_LEVELS or other_rows >= 2 * len(others):
            return bool(gap > _FAR_FOR_ONE_ROW)
    is_explained = amount.is_stress and _slip_into_range(amount, column, place)
    return bool(gap > (_FAR_IF_A_SLIP_FITS if is_explained else _FAR))


def _slip_into_range(amount: Amount, column: _Column, place: int) -> Slip | None:
    """The slip whose correction best puts a level with the others, if any does."""
    level, others = column.levels[place], np.append(np.delete(column.levels, place), amount.use)
    is_measured = len(others) > _MOST_SET_POINTS
    margin = 0.0 if is_measured else np.ptp(others)
    span = (np.nextafter(others.min(), -np.inf), others.max() + margin)
    near = [slip for slip in _slips(amount) if within(slip.corrected(level), span)]
    exact = [slip for slip in near if _is_among(slip.corrected(level), others, slip)]
    # Among set points, one row can only have been meant to be at one of them.
    if exact or (column.rows[place] == 1 and not is_measured):
        return next(iter(exact), None)
    rounded = [slip for slip in near if are_set_points(slip.corrected(level))]
    # Any temperature can be converted into a milder one, so only a round result is evidence.
    return next(iter(rounded or [slip for slip in near if is_measured or not slip.plus]), None)


def _doubt(amount: Amount, column: _Column, place: int, slip: Slip | None, data: Data) -> Doubt:
    level = column.levels[place]
    subject, where = f"level {listed(level)} of {amount.name}", where_in(data, amount, level)
    remedy = "Check that value and its unit."
    if slip is not None:
        remedy = f"It may be {listed(slip.corrected(level))}, {slip.words}."
    words = (
        f"The {subject}, {where}, stands apart from the other levels "
        f"({listed(np.delete(column.levels, place))}), so it may govern the result. {remedy}"
    )
    return Doubt("lone-level", words, f"the {subject}")
