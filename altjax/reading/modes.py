"""Columns of failure modes in which a code, or an empty cell, marks the survivors."""

from collections.abc import Mapping

import numpy as np

from altjax.arrays import Indices
from altjax.data import numbers
from altjax.data.column import Column
from altjax.display.text import Caveat
from altjax.reading import evidence
from altjax.reading.cells import Cells
from altjax.reading.evidence import Times
from altjax.reading.naming import mentions
from altjax.reading.options import Doubt, Question, Reading
from altjax.reading.status import ANY_OTHER, Kind, code_key, says_survivor, survivors_by_words

_MOST_MODES, _MOST_OFFERED = 50, 4


def tells_the_status(column: Column) -> bool:
    """Whether a column of failure modes shows survivors: by a word, by 0, or by having no mode."""
    says_failure = mentions(column.header, "failure") and not column.missing().all()
    codes = column.numbers()
    has_zero = evidence.is_whole(column) and np.any(codes == 0) and np.any(codes > 1)
    has_none = "none" in map(code_key, column.texts[:_MOST_MODES])
    return bool(says_failure or has_zero or has_none or survivors_by_words(column).any())


def kinds_by_mode(
    column: Column, named: Mapping[str, Kind], times: Times | None, cells: Cells
) -> Indices:
    """Each row's `Kind`. The notes and doubts of `cells` get what was assumed."""
    labels, places = column.levels()
    codes = {*map(code_key, labels)}
    # Among the modes A and B, a C is more likely a third mode than "censored".
    letters = {"s"} if codes >= {"a", "b"} else {"s", "c"}

    def kind(label: str) -> Kind:
        none = label.lower() in numbers.NO_NUMBER or code_key(label) in ("0", *letters)
        return named.get(code_key(label), Kind(not (none or says_survivor(label))))

    marks = {code_key(label) for label in labels if not kind(label)}
    for label in (each for each in labels if code_key(each) in letters - named.keys()):
        # O and S may be open and short circuits.
        if marks - letters or "o" in codes:
            raise Question(
                f"In {column.header!r}, {label!r} may be a failure mode, or mark a survivor.",
                Reading("it is a mode of failure", {}, {"failed": label}),
                Reading("those units survived", {}, {"censored": label}),
            )
    modes = {place: label for place, label in enumerate(labels) if kind(label) == Kind.FAILED}
    for place, label in [*modes.items()][:_MOST_MODES] if not named else ():
        if times and (times.outlast(places == place) or times.gather(places == place)):
            raise Question(
                f"In {column.header!r}, {label!r} marks the units at the longest time.",
                Reading("they survived", {}, {"censored": label}),
                Reading("it is a mode of failure", {}, {"failed": label}),
            )
    if times and not named and len(modes) == len(labels):
        text = (
            f"Every row is read as a failure, by one of the modes in {column.header!r}: "
            f"{', '.join(map(repr, labels[:12]))}. One of them may mark a survivor."
        )
        last = [labels[at] for at in np.unique(places[times.times == times.times.max()])]
        readings = [Reading(f"{x!r} is a survivor", {}, {"censored": x}) for x in last]
        all_failed = Reading("all failed", {}, {"failed": ANY_OTHER})
        cells.doubts.append(Doubt(text, readings[:_MOST_OFFERED], all_failed))
    survivors = ", ".join(repr(each) if each else "empty" for each in labels if not kind(each))
    marked = f"These cells mark a survivor: {survivors}" if survivors else "No unit survived"
    note = f"{column.header!r} names each failure's mode. {marked}."
    cells.notes.append(Caveat(note) if codes & {"", "0", *letters} else note)
    return np.array([*map(kind, labels)])[places]
