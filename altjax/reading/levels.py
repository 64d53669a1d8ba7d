"""Headers that hold a value, such as `85 C`, `168h` or `Week 3`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from altjax.data import headers, numbers
from altjax.data.column import Column, Rows, amount_in
from altjax.reading.cells import Cells
from altjax.reading.naming import is_named
from altjax.reading.options import Options

_LEVEL = re.compile(r"(\D*?)[ =_:@]*([-−]?\d[\d.,]*\D*)")
_UNIT_AFTER_NUMBER = re.compile(r"(?<![^\W_])\d[\d.]* ?([%°]?[^\W\d_]+)")


class Level(NamedTuple):
    """A header such as `Temp 85 C`: the `words` before its `number`, and the `unit` after it."""

    words: str
    number: str
    unit: str


def level_in(header: str) -> Level | None:
    if not (found := _LEVEL.fullmatch(header)):
        return None
    if numbers.is_number(found[2]):
        return Level(found[1], found[2], "")
    amount = amount_in(found[2])
    return amount and Level(found[1], amount.number, amount.unit)


def stress_name(names: Sequence[str]) -> str | None:
    """The name of the stress, if all these headers are levels of one quantity."""
    levels = [*map(level_in, names)]
    kinds = {each and (headers.key(each.words), headers.unit_named(each.unit)) for each in levels}
    if len(kinds) > 1 or not levels or levels[0] is None:
        return None
    words, _, unit = levels[0]
    quantity = headers.split(f"x ({unit})").measures or headers.split(words).quantity
    if quantity in (None, "time"):
        return None
    name = words.strip() if headers.split(words).quantity else str(quantity).capitalize()
    return f"{name} ({unit})" if unit else name


def names_one_lot(header: str) -> bool:
    """Whether a header names one lot or one condition, as `Lot A` and `85C/85%RH` do."""
    words = headers.words(header)
    units = (headers.split(f"x ({each})").measures for each in _UNIT_AFTER_NUMBER.findall(header))
    is_lot = len(words) == 2 and is_named(words[0], "lot") and not is_named(header, "lot")
    return (is_lot and len(words[1]) < 3) or any(each not in (None, "time") for each in units)


def levels_of(names: Sequence[str], cells: Cells, options: Options, rows: Rows) -> Column:
    """The level in each of these headers, for the rows of their columns one under another."""
    levels, name = [*map(level_in, names)], stress_name(names)
    is_numeric = all(levels) and len({each[::2] for each in levels if each}) == 1
    shown = [each.number for each in levels if each] if name or is_numeric else list(names)
    name = options.columns.get("stress") or name or "level"
    values = np.repeat(np.array(shown, object), len(rows.labels) // len(names))
    return cells.made(name, values, rows, options.decimal)
