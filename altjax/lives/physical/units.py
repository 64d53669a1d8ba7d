"""Levels that seem to be in another unit than the one in which they are read."""

from collections.abc import Iterator

import numpy as np

from altjax.arrays import Floats
from altjax.data.observations import Data
from altjax.lives.physical.lone_levels import where_in
from altjax.lives.physical.stresses import Amount, listed
from altjax.model.doubts import Doubt
from altjax.stress.usual import DECIMAL_SLIPS, TEMPERATURES, Scale, Slip, are_set_points, within

_OVENS = (-56.0, 350.0)
"""The set points of most chambers, in degrees Celsius."""
_HOT = 200.0
"""One level alone is round in another unit too often by chance, unless it is above this."""
_ORDINARY_USE, _KELVIN_OVENS = 100.0, (320.0, 600.0)
"""For a product used at up to 100 °C, test levels in this range are probably in kelvin."""


def in_wrong_units(amount: Amount, data: Data | None) -> Iterator[Doubt]:
    for slip in amount.scale.slips:
        odd = amount.levels[within(amount.levels, slip.in_test)]
        if _are_round_if_corrected(amount.levels, amount.scale, slip):
            odd = amount.levels
        if len(odd):
            is_alone = len(odd) == 1 < len(amount.levels)
            where = f", {where_in(data, amount, odd[0])}," if data and is_alone else ""
            yield _doubt(amount, "the tested level", odd, slip, where)
            break
    else:
        yield from _too_hot(amount, has_rows=data is not None)
    yield from use_in_wrong_unit(amount, "the use level", np.array([amount.use]))


def _too_hot(amount: Amount, *, has_rows: bool) -> Iterator[Doubt]:
    """Levels in Celsius at which a product for ordinary temperatures is hardly ever tested."""
    levels = amount.levels
    if amount.scale is not TEMPERATURES["C"] or amount.use > _ORDINARY_USE or not len(levels):
        return
    hottest = levels[levels > _KELVIN_OVENS[1]]
    # Among the several levels of a data set, the check for a lone level can name the row.
    may_be_lone = has_rows and len(levels) > max(len(hottest), 2)
    if within(levels, _KELVIN_OVENS).all():
        yield _doubt(amount, "the tested level", levels, amount.scale.slips[0])
    elif len(hottest) and not may_be_lone:
        yield _doubt(amount, "the tested level", hottest, DECIMAL_SLIPS[0])


def use_in_wrong_unit(amount: Amount, what: str, levels: Floats) -> Iterator[Doubt]:
    for slip in amount.scale.slips:
        if within(levels, slip.in_use).all():
            yield _doubt(amount, what, levels, slip)


def _are_round_if_corrected(levels: Floats, scale: Scale, slip: Slip) -> bool:
    """Whether temperatures such as 104, 140 and 176 are round numbers of Celsius in disguise."""
    if scale.in_celsius is None or not len(levels) or (len(levels) == 1 and levels[0] < _HOT):
        return False
    as_read = scale.in_celsius.corrected(levels)
    meant = scale.in_celsius.corrected(slip.corrected(levels))
    is_round_already = are_set_points(levels) or are_set_points(as_read)
    return not is_round_already and are_set_points(meant) and bool(within(meant, _OVENS).all())


def _doubt(amount: Amount, what: str, levels: Floats, slip: Slip, where: str = "") -> Doubt:
    several = len(levels) > 1
    subject = f"{what}{'s' * several} {listed(levels)} of {amount.name}"
    is_decimal = slip.words == DECIMAL_SLIPS[0].words
    unit = "" if is_decimal else f", but {amount.name} is read in {amount.scale.name}"
    words = (
        f"{subject[0].upper()}{subject[1:]}{where} {'seem' if several else 'seems'} to be "
        f"{slip.words}{unit}. If so, write {listed(slip.corrected(levels))}."
    )
    return Doubt("unit", words, f"the unit of {subject}")
