"""What a header names, which unit it states, and which header a name means."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from altjax.data.vocabulary import MULTIPLES, PLURALS, QUANTITIES, STRESSES, UNITS
from altjax.errors import InputError
from altjax.stress.relations import temperature_unit

_SPELLINGS = {
    spelling: (quantity, unit.split("|")[0])
    for quantity, units in UNITS.items()
    for unit in units.split()
    for spelling in unit.split("|")
}
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_AMBIGUOUS_UNITS = ("a", "n", "w", "k", "f", "percent", "fraction")
"""These end many headers that name no stress, such as `lot_a` and `yield_percent`."""


def words(text: str) -> list[str]:
    """The lower-case words of `Temp (°C)`, `temp_c` or `TempC`."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+", text.replace("%", " percent ").replace("/", " per ").casefold())


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """The text without case, spaces or punctuation."""
    return "".join(words(text))


def unit_named(text: str) -> str | None:
    """The standard spelling of the unit that the text names, if it is a known one."""
    return _SPELLINGS.get(key(text), (None, None))[1]


@dataclass(frozen=True)
class Header:
    """A header, as the `words` that name a quantity and the `unit` after them."""

    words: tuple[str, ...]
    unit: str | None

    @property
    def stem(self) -> str:
        return "".join(self.words)

    @property
    def measures(self) -> str | None:
        """What the unit measures, if it is a known one."""
        return _SPELLINGS.get(self.unit or "", (None,))[0]

    @property
    def quantity(self) -> str | None:
        """The quantity, if the header names one and says no more."""
        return QUANTITIES.get(self.stem) if self.words else self.measures


@lru_cache(maxsize=4096)
def split(header: str) -> Header:
    """Split a header into its words and the unit that ends it."""
    if bracketed := _BRACKETED.fullmatch(header[:200]):
        name, inside = bracketed.groups()
        degrees = None if "/" in inside else temperature_unit(inside)  # Not the F of `(S/F)`.
        unit = unit_named(inside) or (degrees or "").lower()
        if not unit and unit_named(name):  # `Hours (total)`
            return split(name)
        return Header(tuple(words(name)), unit or key(inside) or None)
    parts = words(header)
    for start in range(max(len(parts) - 3, 0), len(parts)):
        if unit := unit_named("".join(parts[start:])):
            name = parts[:start]
            while name and name[-1] in ("in", "per", "deg", "degrees"):
                name.pop()
            return Header(tuple(name), unit)
    if joined := re.fullmatch(r"(temp|temperature)([ckf])", "".join(parts)):
        return Header((joined[1],), joined[2])
    return Header(tuple(parts), None)


def time_unit(header: str) -> str | None:
    """The unit of time or use that a header states."""
    parts = split(header)
    return parts.unit if parts.measures == "time" else None


def time_unit_in_words(header: str) -> str | None:
    """Name the unit of time that a header states, in the plural, such as `"hours"`."""
    # In `Hours to failure` the unit does not end the header. A `min` there may be a minimum.
    plurals = (each for each in words(header) if each.endswith("s") and len(each) > 2)
    inside = {time_unit(f"({each})") for each in plurals} - {None}
    if not (unit := time_unit(header) or (inside.pop() if len(inside) == 1 else None)):
        return None
    unit = PLURALS.get(unit, unit)
    for multiple, pattern in MULTIPLES.items():
        if re.search(pattern, header.replace("_", " ").lower()):
            return f"{multiple} {unit}" if multiple else None
    return unit


def short_time_unit(header: str) -> str | None:
    """The unit of time as a new header would state it: by its symbol, if that says it all."""
    symbol, in_words = time_unit(header), time_unit_in_words(header)
    return symbol if PLURALS.get(symbol or "", symbol) == in_words else in_words


def quantity_of(header: str) -> str | None:
    """The physical quantity that a header names, or whose unit it states."""
    parts = split(re.sub(r"(?<=[a-zA-Z])\d$", "", header))
    if (len(header) < 2 and header != "V") or parts.measures == "time":
        return None
    is_bracketed = header.endswith((")", "]")) and parts.unit not in ("percent", "fraction", "n")
    if parts.measures and (is_bracketed or parts.unit not in _AMBIGUOUS_UNITS):
        return parts.measures
    last = parts.words[-1] if parts.words else ""
    names = (key(header), parts.stem, last)
    named = (q for x in names for q in STRESSES if re.fullmatch(STRESSES[q], x))
    return next(named, None) or QUANTITIES.get(last)


def require_one_time_unit(headers: Iterable[str]) -> None:
    """Raise if headers of times state different units."""
    by_unit = {unit: header for header in headers if (unit := time_unit_in_words(header))}
    if len(by_unit) > 1:
        raise InputError(
            f"Columns {' and '.join(map(repr, by_unit.values()))} state different units of time. "
            "Convert them to one unit, and say so in the headers."
        )


def _is_synonym(asked: Header, offered: Header) -> bool:
    if not offered.words and asked.unit is not None and asked.unit == offered.unit:
        return True
    last_word = QUANTITIES.get(offered.words[-1]) if offered.words else None
    return asked.quantity is not None and asked.quantity in (offered.quantity, last_word)


def matches(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that fit the name most closely. Raises if they fit in all but their unit."""
    headers = list(dict.fromkeys(headers))
    if name in headers:
        return [name]
    if alike := [header for header in headers if key(header) == key(name) != ""]:
        return alike
    asked = split(name)
    # A header of one letter, such as `k`, is taken for a unit only if the name states that unit.
    offered = {h: split(h) for h in headers if len(h) > 1 or split(h).unit == asked.unit}
    same_stem = [each for each, parts in offered.items() if parts.stem == asked.stem != ""]
    same_stem += [each for each in headers if len(each) == 1 and key(each) == asked.stem]
    synonyms = [each for each, parts in offered.items() if _is_synonym(asked, parts)]
    for fitting in (same_stem, synonyms):
        agreeing = [each for each in fitting if split(each).unit in (None, asked.unit)]
        if found := fitting if asked.unit is None else agreeing:
            return found
    if clashing := same_stem + synonyms:
        raise InputError(
            f"{name!r} and the column {clashing[0]!r} state different units. "
            f"Use the name {clashing[0]!r}, with values in its unit, or convert the column."
        )
    return []


def only_match(name: str, fitting: Iterable[str]) -> str | None:
    """The one header that fits, if any does."""
    fitting = list(dict.fromkeys(fitting))
    if len(fitting) > 1:
        raise InputError(
            f"{name!r} could mean the column {' or '.join(map(repr, fitting))}. "
            "Spell the one you mean exactly."
        )
    return fitting[0] if fitting else None
