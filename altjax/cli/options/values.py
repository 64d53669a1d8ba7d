"""From the text of a flag to numbers, ranges and stress levels."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from altjax.arguments import Free
from altjax.data import headers
from altjax.errors import InputError, unknown
from altjax.lives.model import Model

T = TypeVar("T")


def number(flag: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"{flag} has {text!r}, which is not a number. Write one such as 1500 or 0.25, with no "
            "comma or unit."
        )
    return value


def amount(flag: str, text: str, name: str | None = None) -> Any:
    """A number; or for the search, a range (`50..120`) or set points (`50..120by10`, `60or85`)."""
    if re.search(r"\d\s*or\s*[-+.\d]", text):
        return Free.among([number(flag, each) for each in text.split("or")], name)
    lower, dots, upper = text.partition("..")
    upper, by, step = upper.partition("by")
    if not dots:
        return number(flag, text)
    if upper.startswith(".") or number(flag, lower) >= number(flag, upper):
        raise InputError(f"{flag} has the range {text!r}. Write it from low to high, as 0.5..2.")
    spacing = number(flag, step) if by else None
    return Free(number(flag, lower), number(flag, upper), name, step=spacing)


def pair(flag: str, text: str, form: str, mark: str = "=") -> tuple[str, str]:
    """The two sides of the last `mark`, since a column's name may hold one too."""
    name, _, value = (part.strip() for part in text.rpartition(mark))
    if not name or not value:
        raise InputError(f"{flag} is {text!r}. Write it as {form}.")
    return name, value


def once_each(flag: str, pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = value
    return found


def assignments(
    flag: str, texts: Sequence[str] | None, form: str = "PARAMETER=VALUE"
) -> dict[str, float]:
    pairs = (pair(flag, text, form) for text in texts or ())
    return once_each(flag, ((name, number(flag, value)) for name, value in pairs))


def stress_named(flag: str, name: str, columns: Sequence[str]) -> str:
    """The model's stress that a name means, matched as a file's headers are."""
    found = headers.only_match(name, headers.matches(name, columns))
    if found is None:
        raise unknown(f"stress in {flag}", name, columns)
    if headers.split(name).unit not in (None, headers.split(found).unit):
        raise InputError(
            f"{flag} has {name!r}, whose unit may not be that of {found!r}. Give both one name."
        )
    return found


def level(flag: str, text: str, model: Model, coded: bool = True) -> tuple[str, Any]:
    """The column and the level of `[COLUMN=]LEVEL`."""
    columns = model.coding.columns
    if "=" in text or len(columns) > 1:
        name, text = pair(flag, text, f"COLUMN=LEVEL, for one of {', '.join(columns)}")
        column = stress_named(flag, name, columns)
    elif columns:
        (column,) = columns
    else:
        raise InputError(f"{flag} gives a level, but the model has no stress. Add --stress.")
    return column, text if coded and column in dict(model.coding.labels) else amount(flag, text)


def condition(
    flag: str, texts: Sequence[str] | None, model: Model, coded: bool = True
) -> dict[str, Any]:
    """Set levels by column. Unless `coded`, they are numbers even for a column of labels."""
    levels = once_each(flag, (level(flag, text, model, coded) for text in texts or ()))
    if any(isinstance(each, Free) for each in levels.values()):
        raise InputError(f"{flag} has a range. Give one level of each stress.")
    return levels


def listed(text: str) -> list[str]:
    """The `NAME=VALUE` parts of one flag. A comma that no `=` follows is part of a name."""
    return re.split(r",(?=[^,]*=)", text)
