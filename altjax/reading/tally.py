"""The columns of a table that counts failures, wherever its layout keeps them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.data import validation
from altjax.data.column import Column, as_label
from altjax.reading import evidence, naming
from altjax.reading.options import Options, Question, Reading

OUT_OF = re.compile(r"(\d+) ?(?:/|of) ?(\d+)")
"""A cell such as `2/77`."""


class Tally(NamedTuple):
    """The columns of a table of counts.

    A row counts the `failures` at `time`, or since `lower`, beside the units `on_test` or the
    `survivors`. The columns with no role are in `others`, by header, and `roles` has the source's
    headers. If the layout shows which rows follow the same units, `lots` numbers them.
    """

    time: Column
    lower: Column | None
    failures: Column
    on_test: Column | None
    survivors: Column | None
    others: dict[str, Column]
    roles: Mapping[str, str]
    lots: Indices | None = None


def counts(column: Column) -> Floats:
    """The column's counts, with 0 for an empty cell."""
    values = np.where(column.missing(), 0.0, column.readable_numbers())
    return validation.counts(column.holding(values))


def could_count(column: Column) -> bool:
    """Whether a column with no role could hold numbers of units."""
    if not evidence.is_whole(column) or evidence.is_remark(column) or evidence.is_identity(column):
        return False
    values = column.numbers()
    is_numbering = len(values) > 4 and np.all(np.diff(values) == 1)
    return not (is_numbering or evidence.is_condition(column) or np.nanmin(values) >= 1000)


def filled_down(column: Column) -> Column:
    """Fill in a cell that was merged over several rows, and so fills only the first."""
    missing = column.missing()
    if missing[0] or not missing.any():
        return column
    last_filled = np.maximum.accumulate(np.where(missing, 0, np.arange(len(column))))
    return column.holding(column.raw()[last_filled])


def names_sizes(time: Column) -> Flags:
    """Which rows have a word such as `Units` in place of a time, and so give the lots' sizes."""
    labels, places = time.levels()
    are_said = [x[:1].isalpha() and naming.has_name_of(x, "on_test") for x in labels]
    return np.array(are_said)[places]


def size_of(rest: Mapping[str, Column], parts: Sequence[Column], options: Options) -> str | None:
    """The header of the lots' sizes, which must not be the total of the failures in `parts`."""
    if named := options.columns.get("on_test"):
        return naming.header_named(named, rest)
    totals = np.nansum([each.numbers() for each in parts], axis=0)
    sizes = [
        header
        for header, each in rest.items()
        if naming.has_name_of(header, "on_test")
        and each.is_numeric
        and not (naming.mentions(header, "total") and np.array_equal(each.numbers(), totals))
    ]
    sizes = [header for header in sizes if not naming.is_named(header, "identity")] or sizes
    return sizes[0] if len(sizes) == 1 else None


def the_rest(on_test: Column, survivors: Column) -> Column:
    rest = on_test.readable_numbers() - survivors.finite_numbers()
    survivors.refuse(rest < 0, f"which is more than its {on_test.header!r}. Correct one of them.")
    return survivors.holding(rest).named(f"{on_test.header} − {survivors.header}")


def pairs(cells: Column) -> tuple[Column, Column] | None:
    """Split cells such as `2/77` or `77/2` into the units counted and the units on test."""
    if not cells.texts or not len(cells) or not OUT_OF.fullmatch(as_label(cells.raw()[0])):
        return None
    found = [OUT_OF.fullmatch(as_label(cell)) for cell in cells.raw()]
    if not all(found):
        return None
    first, second = np.array([pair.groups() for pair in found if pair], float).T
    first, second = (second, first) if np.all(first > second) else (first, second)
    return cells.holding(first), cells.holding(second).named("units on test")


def as_failures(tally: Tally, lots: Indices, header: str, options: Options) -> Tally:
    """Cells whose header does not say what they count may count the units that passed."""
    assert tally.on_test is not None
    if options.names("survivors"):
        passed = tally.failures.named(header)
        roles = {("survivors" if r == "failures" else r): h for r, h in tally.roles.items()}
        failures = the_rest(tally.on_test, passed)
        return tally._replace(failures=failures, survivors=passed, roles=roles)
    found, order = tally.failures.numbers(), np.lexsort((tally.time.numbers(), lots))
    never_rises = np.all(np.diff(found[order])[np.diff(lots[order]) == 0] <= 0)
    is_most = np.mean(2 * found > tally.on_test.numbers()) >= 0.5
    is_told = options.names("failures") or naming.has_name_of(header, "failures")
    if never_rises and is_most and not is_told:
        raise Question(
            "The counts cover most of the units and never rise, so they may be of survivors.",
            Reading("they count survivors", {"survivors": header}),
            Reading("they count failures", {"failures": header}),
        )
    return tally
