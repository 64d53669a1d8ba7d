"""Status codes: which rows are failures, and which are censored in which way."""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from altjax.data import headers, numbers
from altjax.data.column import Column, as_label
from altjax.errors import InputError, Mend

_CODES = Mend('failed="CODE", censored="CODE" or left="CODE"', "--failed, --censored or --left")
_NO_STATUS = Mend('columns={"event": None}', "--column event=")


class Kind(IntEnum):
    """What a row says of its unit. The values are those of R's `Surv`."""

    SURVIVED = 0
    FAILED = 1
    LEFT = 2
    INTERVAL = 3


_WORDS = {
    word: kind
    for kind, words in {
        Kind.FAILED: "f fail fails failed failure exact event observed dead died death broken "
        "uncensored notcensored",
        Kind.SURVIVED: "s c r rc + censored censor cens suspended suspension suspend susp right "
        "rightcensored survived survivor running alive working removed withdrawn runout unfailed "
        "notfailed nofailure pass passed ok",
        Kind.LEFT: "l lc left leftcensored",
        Kind.INTERVAL: "i ic interval intervalcensored",
    }.items()
    for word in words.split()
}
# Spreadsheets save TRUE and FALSE in their own language.
_TRUE = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero"}
_FALSE = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
_MEANINGS = ("survived", "failed", "failed before its time", "failed in its interval")
_SAYS_SURVIVED = re.compile(
    r"(is|right)?(censored|suspended|suspension|survived|alive|running|runout|passed)"
)
_CASTS_DOUBT = re.compile(r"cens|susp|surviv|alive|running|runout|pass|result|not|unfail|^c$|\d")
_SAYS_ONE_FAILED = re.compile(r"1\s*[=:]\s*fail|fail\w*\s*[=:]\s*1", re.IGNORECASE)


def code_key(code: object) -> str:
    """One spelling for `Right-censored` and `right censored`, or for `1`, `1.0` and `1,0`."""
    label = as_label(code)
    value = numbers.parse(label, None)
    return as_label(value) if np.isfinite(value) else headers.key(label) or label


def named_codes(**options: Any) -> dict[str, Kind]:
    """The codes that the user gave as `failed`, `censored` and `left`."""
    kinds = {"failed": Kind.FAILED, "censored": Kind.SURVIVED, "left": Kind.LEFT}
    named: dict[str, Kind] = {}
    for option, given in options.items():
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        for code in given if is_many else [] if given is None else [given]:
            if named.setdefault(code_key(code), kinds[option]) != kinds[option]:
                raise InputError(f"The status code {code!r} was given two meanings. Keep one.")
    return named


def holds_status_words(column: Column) -> bool:
    """Whether the cells alone show that this is a column of statuses."""
    if not column.texts or len(column.cells) > 20:
        return False
    codes = {code_key(label) for label in column.levels()[0]}
    plain = {"failed", "failure", "fail", "censored", "suspended", "suspension", "survived"}
    return bool(codes & plain) or codes in ({"f", "s"}, {"f", "c"})


def holds_flags(column: Column) -> bool:
    """Whether the column holds both yes and no, as 1/0 or in words, and nothing else."""
    if column.is_numeric:
        return set(np.unique(column.numbers()[~column.missing()])) == {0, 1}
    codes = {headers.key(label) for label in column.texts[:20]} - {""}
    return codes <= _TRUE | _FALSE and bool(codes & _TRUE) and bool(codes & _FALSE)


def _flag_meanings(column: Column, flags: set[str]) -> dict[str, Kind]:
    name = headers.key(column.header)
    if _SAYS_ONE_FAILED.search(column.header) or not _CASTS_DOUBT.search(name):
        return {flag: Kind(flag in _TRUE) for flag in flags}
    if _SAYS_SURVIVED.fullmatch(name) and not flags & {"0", "1"}:
        return {flag: Kind(flag in _FALSE) for flag in flags}
    yes, no = min(flags & _TRUE, default="1"), min(flags & _FALSE, default="0")
    one, other = (Mend(f'failed="{code}"', f"--failed {code}") for code in (yes, no))
    raise InputError(
        f"Column {column.header!r} holds {' and '.join(sorted(flags))}, and under such a header "
        f"some files mark a failure with {yes} and others with {no}. Say which code means "
        f"failed: {one} or {other}.",
        one,
        other,
    )


def _meanings(
    column: Column, codes: set[str], named: Mapping[str, Kind], has_bounds: bool
) -> dict[str, Kind]:
    # Beside T, the letter F is "false" and not "failed".
    worded = codes - {"f"} if "t" in codes else codes
    words = {code: _WORDS[code] for code in worded if code in _WORDS}
    meanings = words | {code: kind for code, kind in named.items() if code in codes}
    rest = codes - set(meanings)
    name = headers.key(column.header)
    # Under `Failures`, a 3 is a count.
    if has_bounds and "3" in rest and rest <= {"0", "1", "2", "3"} and "fail" not in name:
        # Other programs number 1 and 2 differently; R's numbering shows in its 0 and 3.
        doubtful = "0" not in rest or _CASTS_DOUBT.search(name)
        if not (doubtful and rest & {"1", "2"}):
            return meanings | {code: Kind(int(code)) for code in rest}
    flags = rest & (_TRUE | _FALSE)
    are_flags = flags == rest or (flags & _TRUE and flags & _FALSE)
    if named_flags := {code: kind for code, kind in named.items() if code in _TRUE | _FALSE}:
        for code, kind in named_flags.items():
            if kind in (Kind.FAILED, Kind.SURVIVED):
                same = _TRUE if code in _TRUE else _FALSE
                meanings |= {flag: kind if flag in same else Kind(1 - kind) for flag in flags}
    elif flags and are_flags and Kind.FAILED not in named.values():
        meanings |= _flag_meanings(column, flags)
    rest = codes - set(meanings)
    lacking = {Kind.FAILED, Kind.SURVIVED} - set(meanings.values())
    if named.keys() & codes and len(rest) == len(lacking) == 1:
        meanings[rest.pop()] = lacking.pop()  # Of two codes, naming one settles the other.
    return meanings


def kinds_of(
    column: Column, named: Mapping[str, Kind], has_bounds: bool
) -> tuple[NDArray[np.int_], str]:
    """Each row's `Kind`, and a note on what each code was taken to mean."""
    labels, places = column.levels()
    codes = [code_key(label) for label in labels]
    column.refuse(
        np.array([not code for code in codes])[places],
        "but every row needs a status. Fill in whether the unit failed.",
    )
    meanings = _meanings(column, set(codes), named, has_bounds)
    kinds = np.array([meanings.get(code, -1) for code in codes])[places]
    if (kinds < 0).any():
        held = ", ".join(map(repr, labels[:12]))
        column.refuse(
            kinds < 0,
            f"which is not a known status (the column holds {held}). Correct "
            f"it, or say what the codes mean with {_CODES}. If this is no status column, give "
            f"{_NO_STATUS}.",
            _CODES,
            _NO_STATUS,
        )
    told = {label: _MEANINGS[meanings[code]] for label, code in zip(labels, codes, strict=True)}
    listed = ", ".join(f"{label} = {meaning}" for label, meaning in sorted(told.items()))
    return kinds, f"Status codes: {listed}."


def bounds_by_status(
    lower: Column, upper: Column, status: Column, kinds: NDArray[np.int_]
) -> tuple[Column, Column]:
    """The bounds that each row's status and times give together."""
    low, high = lower.readable_numbers(), upper.readable_numbers()
    has_low, has_high = ~np.isnan(low), ~np.isnan(high) & (high != np.inf)
    is_span = has_low & has_high & (low != high)
    survived, left = kinds == Kind.SURVIVED, kinds == Kind.LEFT
    watched = Mend(
        f'columns={{"entry": "{lower.header}", "time": "{upper.header}"}}',
        "--column entry=... --column time=...",
    )
    status.refuse(
        (survived & is_span)
        | (left & is_span & (low != 0))
        | ((kinds == Kind.INTERVAL) & (~has_high | (low == high))),
        f"which does not fit that row's {lower.header!r} and {upper.header!r}. A failure in an "
        "interval needs two different times, and any other row just one. Correct the row, or if "
        f"the first time is when watching began, give {watched}.",
        watched,
    )
    latest = np.where(has_high, high, low)
    new_low = np.where(survived & ~has_low, latest, np.where(left, np.nan, low))
    return lower.holding(new_low), upper.holding(np.where(survived, np.inf, latest))
