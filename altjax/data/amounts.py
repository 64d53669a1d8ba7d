"""Cells that carry their unit, such as `85C` or `1,000 h`."""

import re
from typing import NamedTuple

from altjax.data import headers, numbers
from altjax.data.column import Column

_AMOUNT = re.compile(
    r"([-+−]?[\d.,][\d.,'’ ]*?(?:[eE][-+]?\d+)?) ?([^\d\s.,+][^\d+]{0,15}?) ?(\+?)"
)


class Amount(NamedTuple):
    number: str
    """With the `+` of a survivor, if it has one."""
    unit: str
    """As it was written."""


def amount_in(text: str) -> Amount | None:
    found = _AMOUNT.fullmatch(text) if len(text) < 60 else None
    if not found or not numbers.is_number(found[1]) or not headers.unit_named(found[2]):
        return None
    return Amount(found[1] + found[3], found[2])


def without_unit(column: Column) -> Column | None:
    """If the cells are amounts in one unit: their numbers, under a header that states the unit."""
    bare: dict[str, str] = {}
    units: dict[str | None, str] = {}
    for text in column.texts:
        if found := amount_in(text):
            bare[text], units[headers.unit_named(found.unit)] = found.number, found.unit
        elif not (numbers.is_number(text) or text.lower() in numbers.NO_NUMBER):
            return None
    stated = headers.split(column.header)
    if len(units) != 1 or (stated.measures and stated.unit not in units):
        return None
    cells = [bare.get(cell, cell) for cell in column.raw().tolist()]
    header = column.header if stated.measures else f"{column.header} ({units.popitem()[1]})"
    marks = {mark for text in bare.values() if (mark := numbers.mark_shown(text))}
    decimal = marks.pop() if len(marks) == 1 else None if "," in "".join(bare.values()) else "."
    return Column(header, cells, column.rows, decimal)
