"""What a header says of its column, by the words in `data/vocabulary.py`."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

from altjax.data import headers, vocabulary
from altjax.errors import InputError, unknown
from altjax.reading.options import Named

ROW_ROLES = (
    *("time", "event", "lower", "upper", "count"),
    *("entry", "right_truncation", "profile", "mode"),
)
"""The roles in a table with a row for each unit."""
TIMES = ("time", "lower", "upper", "entry", "right_truncation")
COUNTS = ("failures", "survivors", "on_test")
STEP_ROLES = ("start", "duration", "end")
IN_ANY_LAYOUT = ("unit", "lot", "stress", "profile", *STEP_ROLES)
ROLES = tuple(dict.fromkeys((*ROW_ROLES, *COUNTS, "started", "ended", *IN_ANY_LAYOUT)))
REPEAT = re.compile(r" \(column \d+\)$")
"""The ending that tells a repeated header from its twins."""


def is_named(header: str, kind: str) -> bool:
    """Whether the whole header is one of the vocabulary's `NAMES` of this kind."""
    return re.fullmatch(vocabulary.NAMES[kind], headers.key(REPEAT.sub("", header))) is not None


def mentions(header: str, what: str) -> bool:
    """Whether a part of the header is one of the vocabulary's `MENTIONS` of this kind."""
    return re.search(vocabulary.MENTIONS[what], headers.key(header)) is not None


def has_phrase(text: str, what: str) -> bool:
    return re.search(vocabulary.PHRASES[what], text[:200], re.IGNORECASE) is not None


@lru_cache(maxsize=4096)
def has_name_of(header: str, role: str, *, weak: bool = False) -> bool:
    """Whether a header is a usual one for a role or, if `weak`, one that may also mean it."""
    pattern = (vocabulary.WEAK_ROLES if weak else vocabulary.ROLES).get(role)
    header = REPEAT.sub("", header)
    parts = headers.split(header)
    is_time = role in (*TIMES, "failures", "survivors")
    is_count = role in ("count", "on_test") and parts.unit == "n"  # `Count (n)`, not newtons.
    unit_fits = parts.measures is None or (is_time and parts.measures == "time") or is_count
    names = [headers.key(header), *([parts.stem] if unit_fits else [])]
    if role == "time" and parts.measures == "time":
        # `Hours` or `Test hours` alone names a time, but `s` or `d` does not.
        is_bare = not weak and len(header) > 2
        names += [parts.stem + "time"] if is_bare or parts.words else []
    if role == "time" and weak and re.match(r"t\b|t_", header):
        return unit_fits and parts.stem == "t"  # A capital T is as likely a temperature.
    return pattern is not None and any(re.fullmatch(pattern, name) for name in names)


def may_name(header: str, role: str) -> bool:
    return has_name_of(header, role) or has_name_of(header, role, weak=True)


def names_a_time(header: str) -> bool:
    """Whether a header is a usual one for times, of units or of steps."""
    return any(may_name(header, role) for role in ("time", "lower", "upper"))


def names_modes(header: str) -> bool:
    """Whether a header is one that columns of failure modes have."""
    return may_name(header, "mode")


def is_negation(header: str, of: str) -> bool:
    """Whether a header is another one with a word such as "not" added."""
    key, plain = headers.key(header), headers.key(of)
    return any(
        key[: found.start()] + key[found.end() :] == plain
        for word in vocabulary.NEGATIONS
        for found in re.finditer(word, key)
    )


def named_roles(columns: object) -> dict[str, str | None]:
    """The user's `columns` option, checked. None or empty text says that a role has no column."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f'columns is {columns!r}. Give headers by role: {{"time": "Hours"}}.')
    named = {}
    for given, header in (columns or {}).items():
        role = str(given).strip().lower()
        role = "event" if role == "status" else role
        if role not in ROLES:
            raise unknown("column role", given, ROLES)
        named[role] = None if header is None else str(header).strip() or None
    return named


def header_named(name: str, columns: Collection[str]) -> str:
    """The header that the user named outright."""
    found = headers.only_match(name, headers.matches(name, columns))
    if found is None:
        raise unknown("column", name, columns)
    return found


def headers_named(wanted: Iterable[str], named: Named, columns: Collection[str]) -> dict[str, str]:
    """The header of each of these roles for which the user named one."""
    return {role: header_named(name, columns) for role in wanted if (name := named.get(role))}
