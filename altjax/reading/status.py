"""Status codes: which rows are failures, and which are censored in which way."""

from collections.abc import Iterable, Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from altjax.arrays import Flags, Indices
from altjax.data import headers, numbers, vocabulary
from altjax.data.column import Column, as_label
from altjax.data.vocabulary import FALSE, INCONCLUSIVE, LETTERS, TICKS, TRUE
from altjax.display.text import Caveat
from altjax.errors import Advice, InputError
from altjax.reading.evidence import Times
from altjax.reading.naming import has_name_of, has_phrase, is_named, mentions
from altjax.reading.options import Question, Reading

_CODES = Advice('failed="CODE", censored="CODE" or left="CODE"', "--failed, --censored or --left")


class Kind(IntEnum):
    """What a row says of its unit. The values are those of R's `Surv`."""

    SURVIVED = 0
    FAILED = 1
    LEFT = 2
    INTERVAL = 3


WORDS = {
    word: Kind[status.upper()]
    for status, words in vocabulary.STATUSES.items()
    for word in words.split()
}
ANY_OTHER = "*"
_MEANINGS = ("survived", "failed", "failed before its time", "failed in its interval")


def code_key(code: object) -> str:
    """One spelling for `Right-censored` and `right censored`, or for `1`, `1.0` and `1,0`."""
    label = as_label(code)
    value = numbers.parse(label, None)
    return as_label(value) if np.isfinite(value) else headers.key(label) or label


def named_codes(options: Mapping[str, Iterable[object]]) -> dict[str, Kind]:
    """The codes that the user gave as `failed`, `censored` and `left`."""
    kinds = {"failed": Kind.FAILED, "censored": Kind.SURVIVED, "left": Kind.LEFT}
    named: dict[str, Kind] = {}
    for option, given in options.items():
        for code in given:
            if named.setdefault(code_key(code), kinds[option]) != kinds[option]:
                raise InputError(f"The status code {code!r} was given two meanings. Keep one.")
    return named


def says_survivor(label: str) -> bool:
    """Whether a cell, which may be a remark, can hardly mean anything else."""
    code = code_key(label)
    is_word = len(code) > 1 and WORDS.get(code) == Kind.SURVIVED and code not in ("right", "rc")
    return is_word or has_phrase(label, "survivor")


def survivors_by_words(column: Column) -> Flags:
    if not column.texts or len(column.texts) > 10_000:
        return np.zeros(len(column), bool)
    labels, places = column.levels()
    return np.array([says_survivor(label) for label in labels])[places]


def holds_status_words(column: Column) -> bool:
    """Whether the cells alone show that this is a column of statuses."""
    if not column.texts:
        return False
    # `OK` alone may be a check on the sample, and says nothing of its life.
    labels = [label for label in column.texts[:10_000] if code_key(label) not in INCONCLUSIVE]
    codes = {code_key(label) for label in column.texts} if len(column.texts) <= 20 else set()
    fails = any(len(code) > 1 and WORDS.get(code) == Kind.FAILED for code in codes)
    both = fails and any(WORDS.get(code) == Kind.SURVIVED for code in codes)
    plain = codes & {"failed", "failure", "fail"} or codes in LETTERS
    return bool(plain) or both or any(map(says_survivor, labels))


def holds_only_status_words(column: Column) -> bool:
    """Whether it has plain words for both failed and survived, and nothing else."""
    if not 1 < len(column.texts) <= 20 or len(column.texts) < len(column.cells):
        return False
    codes = {code_key(label) for label in column.levels()[0]}
    kinds = {WORDS.get(code) for code in codes}
    are_words = min(map(len, codes)) > 1 or codes in LETTERS
    return are_words and None not in kinds and kinds >= {Kind.FAILED, Kind.SURVIVED}


def says_all_failed(column: Column) -> bool:
    """Whether every cell is one plain word for a failure."""
    return 0 < len(column.texts) < 4 and all(
        WORDS.get(code_key(label)) == Kind.FAILED for label in column.levels()[0]
    )


def has_status(columns: Mapping[str, Column]) -> bool:
    """Whether any of these columns is a status, by its header or by its words."""
    return any(has_name_of(h, "event") or holds_only_status_words(c) for h, c in columns.items())


def has_known_codes(column: Column) -> bool:
    labels = column.levels()[0]
    return len(labels) <= 20 and {*map(code_key, labels)} <= {*WORDS, *TRUE, *FALSE, *TICKS, ""}


def with_open_ends(column: Column) -> Column:
    """The column with infinity for each word for a survivor, if its other cells are times."""
    if column.is_boolean or not column.texts or np.isnan(column.numbers()).all():
        return column
    is_text, cells = np.isnan(column.numbers()) & ~column.missing(), column.raw()
    words = {text for text in set(cells[is_text].tolist()) if not numbers.is_number(text)}
    if not words or not all(map(says_survivor, words)):
        return column
    return column.holding([np.inf if cell in words else cell for cell in cells.tolist()])


def holds_flags(column: Column) -> bool:
    """Whether the column holds both yes and no, as 1/0 or in words, and nothing else."""
    if column.is_numeric:
        return set(np.unique(column.numbers()[~column.missing()])) == {0, 1}
    codes = {headers.key(label) for label in column.texts[:20]} - {""}
    return codes <= TRUE | FALSE and bool(codes & TRUE) and bool(codes & FALSE)


def _flag_meanings(column: Column, flags: set[str], times: Times | None) -> dict[str, Kind]:
    name = column.header
    if has_phrase(name, "one is a failure"):
        return {flag: Kind(flag in TRUE) for flag in flags}
    if is_named(name, "true if survived") and not flags & {"0", "1"}:
        return {flag: Kind(flag in FALSE) for flag in flags}
    is_true = np.isin(_codes_by_row(column), list(TRUE))
    marks = set(is_true[times.described_failures].tolist()) if times else set()
    if mentions(name, "either code") and len(marks) == 1:
        return {flag: Kind((flag in TRUE) in marks) for flag in flags}
    outlasts = {yes: times is not None and times.outlast(is_true == yes) for yes in (True, False)}
    looks_reversed = outlasts[True] or (times is not None and times.gather(is_true))
    is_plain = is_named(name, "true if failed") or not looks_reversed
    if not mentions(name, "either code") and is_plain:
        return {flag: Kind(flag in TRUE) for flag in flags}
    if mentions(name, "either code") and outlasts[True] != outlasts[False]:
        return {flag: Kind((flag in TRUE) == outlasts[False]) for flag in flags}
    yes, no = min(flags & TRUE, default="1"), min(flags & FALSE, default="0")
    likeliest_first = (no, yes) if looks_reversed else (yes, no)
    raise Question(
        f"Column {column.header!r} holds {' and '.join(sorted(flags))}, and under such a header "
        f"some files mark a failure with {yes} and others with {no}.",
        *(Reading(f"{code} is a failure", {}, {"failed": code}) for code in likeliest_first),
    )


def _codes_by_row(column: Column) -> NDArray[np.str_]:
    labels, places = column.levels()
    return np.array([code_key(label)[:100] for label in labels])[places]


def _with_blanks(column: Column, codes: set[str], times: Times | None) -> dict[str, Kind]:
    """If only failures or only survivors are marked, empty cells are of the other kind."""
    name, marks = column.header, codes - {""}
    kinds = {WORDS.get(code) for code in marks}
    if kinds in ({Kind.FAILED}, {Kind.SURVIVED}):
        marked = Kind(Kind.FAILED in kinds)
    elif not marks or not marks <= TICKS | TRUE:
        return {}
    elif is_named(name, "true if failed") or (times and times.outlast(_codes_by_row(column) == "")):
        marked = Kind.FAILED
    elif is_named(name, "true if survived") or (
        times and times.outlast(_codes_by_row(column) != "")
    ):
        marked = Kind.SURVIVED
    else:
        return {}
    return dict.fromkeys(marks, marked) | {"": Kind(1 - marked)}


def _meanings(
    column: Column, codes: set[str], named: Mapping[str, Kind], times: Times | None
) -> dict[str, Kind]:
    """What each code means. `times` is `None` if the rows have bounds in place of one time."""
    if "" in codes and not named and (marked := _with_blanks(column, codes, times)):
        return marked
    # Beside T, the letter F is "false" and not "failed".
    worded = codes - {"f"} if "t" in codes else codes
    words = {code: WORDS[code] for code in worded if code in WORDS}
    meanings = words | {code: kind for code, kind in named.items() if code in codes}
    rest = codes - set(meanings)
    name = column.header
    # Under `Failures`, a 3 is a count.
    if (
        times is None
        and "3" in rest
        and rest <= {"0", "1", "2", "3"}
        and not mentions(name, "failure")
    ):
        # Other programs number 1 and 2 differently; R's numbering shows in its 0 and 3.
        doubtful = "0" not in rest or mentions(name, "either code")
        if not (doubtful and rest & {"1", "2"}):
            return meanings | {code: Kind(int(code)) for code in rest}
    flags = rest & (TRUE | FALSE)
    are_flags = flags == rest or (flags & TRUE and flags & FALSE)
    if named_flags := {code: kind for code, kind in named.items() if code in TRUE | FALSE}:
        for code, kind in named_flags.items():
            if kind in (Kind.FAILED, Kind.SURVIVED):
                same = TRUE if code in TRUE else FALSE
                meanings |= {flag: kind if flag in same else Kind(1 - kind) for flag in flags}
    elif flags and are_flags and Kind.FAILED not in named.values():
        meanings |= _flag_meanings(column, flags, times)
    rest = codes - set(meanings)
    if ANY_OTHER in named:
        return meanings | dict.fromkeys(rest, named[ANY_OTHER])
    lacking = {Kind.FAILED, Kind.SURVIVED} - set(meanings.values())
    if named.keys() & codes and len(rest) == len(lacking) == 1:
        meanings[rest.pop()] = lacking.pop()  # Of two codes, naming one settles the other.
    return meanings


def _ask(
    column: Column, labels: list[str], meanings: Mapping[str, Kind], times: Times | None
) -> None:
    """Raise `Question` if the unknown codes can be read in only a few ways."""
    distinct = list({code_key(label): label for label in labels}.values())
    unread = [label for label in distinct if code_key(label) not in meanings]
    told = [label for label in distinct if says_survivor(label)]
    by_row = _codes_by_row(column)
    last = [x for x in unread[:12] if times is not None and times.outlast(by_row == code_key(x))]
    are_numbered = {*map(code_key, distinct)} == {str(code) for code in range(len(distinct))}
    told += ["0"] * (are_numbered and len(distinct) > 2)
    if Kind.FAILED in meanings.values() and len(distinct) > 2 and not told:
        return
    is_open = len(distinct) == 2 and Kind.SURVIVED not in meanings.values()
    survivors = told[:1] or last or [each for each in unread if each and is_open]
    if not survivors or (len(told) > 1 and any(code_key(each) not in meanings for each in told)):
        return

    def reading(survivor: str) -> Reading:
        if len(distinct) > 2:
            words = f"{survivor!r} is a survivor, and the other codes are modes of failure"
            code = {} if survivor in told else {"censored": survivor}
            return Reading(words, {"mode": column.header}, code)
        if survivor in told or survivor in last:
            words = f"{survivor!r} is a survivor, and the rest failed"
            return Reading(words, {}, {"censored": survivor})
        (other,) = set(distinct) - {survivor} or {survivor}
        return Reading(f"{other!r} is a failure", {}, {"failed": other})

    raise Question(
        f"Column {column.header!r} holds {', '.join(map(repr, distinct[:12]))}, and "
        f"{unread[0]!r} is not a known status.",
        *map(reading, survivors),
    )


def _ask_about_counts(column: Column, unknown: Flags) -> None:
    """Raise `Question` if numbers that are no status codes may count units."""
    header, readings = column.header, []
    if has_name_of(header, "survivors") and {*column.numbers().tolist()} != {1, 2}:
        words = f"each time is a failure, at which {header!r} survivors were removed"
        readings = [Reading(words, {"survivors": header}, {"layout": "removals"})]
    elif is_named(header, "failure count"):
        words = f"{header!r} counts all the units in each row"
        readings = [Reading(words, {"count": header})]
    if mentions(header, "several") or mentions(header, "fraction") or readings:
        why = (
            "which is not a known status, and looks like a count or a fraction. A table of counts "
            "needs whole numbers of failures, beside a column of the units on test or of survivors."
        )
        raise Question(column.complaint(unknown, why), *readings)


def kinds_of(column: Column, named: Mapping[str, Kind], times: Times | None) -> tuple[Indices, str]:
    """Each row's `Kind`, and a note on what each code was taken to mean."""
    labels, places = column.levels()
    codes = [code_key(label) for label in labels]
    meanings = _meanings(column, set(codes), named, times)
    kinds = np.array([meanings.get(code, -1) for code in codes])[places]
    if (kinds < 0).any():
        unknown = (kinds < 0) & ~column.missing()
        if column.is_numeric and not named and unknown.any() and np.nanmax(column.numbers()) > 1:
            _ask_about_counts(column, unknown)
        # If both kinds have known words, an empty or unknown cell is a mistake, not an ambiguity.
        has_both = {Kind.FAILED, Kind.SURVIVED} <= {WORDS.get(code) for code in codes}
        if not named and not has_both:
            _ask(column, labels, meanings, times)
        column.refuse(
            (kinds < 0) & np.array([not code for code in codes])[places],
            "but every row needs a status. Fill in whether the unit failed.",
        )
        held = ", ".join(map(repr, labels[:12]))
        column.refuse(
            kinds < 0,
            f"which is not a known status (the column holds {held}). Correct it, or say what the "
            f"codes mean with {_CODES}, where {ANY_OTHER} stands for any other code.",
            _CODES,
        )
    told = {x or "empty": _MEANINGS[meanings[code]] for x, code in zip(labels, codes, strict=True)}
    listed = ", ".join(f"{label} = {meaning}" for label, meaning in sorted(told.items())[:20])
    by_flags = set(codes) == {"0", "1"} and mentions(column.header, "either code")
    is_inferred = not named and ("" in codes or by_flags)
    return kinds, (Caveat if is_inferred else str)(f"Status codes: {listed}.")
