"""Numbers as people write them, with either decimal mark and with thousands separated."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

MARKS = {".": "point", ",": "comma"}
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})
# These stand for a missing number, but may be a real level of a text column.
NO_NUMBER = MISSING | {"none", "-", "--", "–", "—", ".", "*", "•"}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_INFINITE = re.compile(r"\+?(?:inf|infinity|∞)", re.IGNORECASE)
_TWO_READINGS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GAPS = " '’\u00a0\u2009\u202f"
# Not Unicode's general folding, which would turn 10³ into 103.
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{grouping}{_GAPS}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    whole = rf"\d+|{thousands}" + (f"|{lakhs}" if grouping == "," else "")
    return re.compile(
        rf"[+\-−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+\-−]?\d+)?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("−", "-", "," + _GAPS), ",": str.maketrans("−,", "-.", "." + _GAPS)}


def has_two_readings(text: str) -> bool:
    """Whether the text, like `1,234`, is a different number under each decimal mark."""
    return _TWO_READINGS.fullmatch(text) is not None


def parse(text: str, decimal: str | None) -> float:
    """The number in the text, or NaN. With no mark given, only text with one reading is read."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    if decimal is None and has_two_readings(text):
        return math.nan
    for mark in decimal or MARKS:
        if _GRAMMARS[mark].fullmatch(text):
            return float(text.translate(_TO_PLAIN[mark]))
    return math.inf if _INFINITE.fullmatch(text) else math.nan


def parse_all(cells: Sequence[Any], decimal: str | None) -> list[float]:
    """The number in each cell, or NaN. Cells that are not text are numbers already."""
    # A clean column needs no pattern matched cell by cell.
    with contextlib.suppress(TypeError, ValueError):
        if decimal and not re.search(rf"[^0-9eE+\-{decimal}]", "".join(cells)):
            return [float(cell.replace(decimal, ".") or "nan") for cell in cells]
    return [parse(cell, decimal) if isinstance(cell, str) else cell for cell in cells]


def without_plus(text: str) -> str:
    """The text without the mark of a survivor's time, as in `1000+` or `>1000`."""
    return text.removesuffix("+").removeprefix(">").strip()


def is_number(cell: object) -> bool:
    """Whether a cell holds a number under either mark, or a survivor's time."""
    if not isinstance(cell, str):
        return isinstance(cell, float | int)
    text = without_plus(cell.strip())
    return any(grammar.fullmatch(text) for grammar in _GRAMMARS.values())


def narrowed(text: str) -> str:
    """A number typed in full-width characters as ASCII. Other text is left as it is."""
    narrow = text.translate(_FULL_WIDTH)
    return narrow if narrow != text and is_number(narrow) else text


def mark_shown(text: str) -> str | None:
    """The decimal mark, if the text is a number under that mark alone."""
    if "." not in text and "," not in text:
        return None
    text = without_plus(text)
    fitting = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]
    return fitting[0] if len(fitting) == 1 else None
