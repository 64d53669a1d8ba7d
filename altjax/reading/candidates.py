"""The columns that could hold the times, where no header says so."""

import re
from collections.abc import Mapping
from itertools import permutations

import numpy as np

from altjax.data import headers
from altjax.data.column import Column
from altjax.display.text import number
from altjax.reading import evidence
from altjax.reading.naming import COUNTS, has_name_of, is_named
from altjax.reading.options import Reading


def could_be_times(columns: Mapping[str, Column]) -> list[Reading]:
    """The ways to find times among these columns: never in serial numbers, dates or stresses."""
    scores = {h: _score(each) for h, each in columns.items() if not evidence.is_descriptor(each)}
    if not any(scores.values()):
        numeric = [header for header, each in columns.items() if _score(each)]
        are_samples = len(numeric) > 1 and _are_alike(numeric)
        scores = {h: _score(columns[h]) for h in numeric if are_samples or is_named(h, "variable")}
    scores = dict(sorted(((h, n) for h, n in scores.items() if n), key=lambda pair: -pair[1]))
    plain = {h: n for h, n in scores.items() if not _counts_units(columns[h])}
    for lower, upper in permutations([*plain][:4], 2):
        if _are_bounds(columns[lower], columns[upper]):
            words = f"failures lie from {lower!r} to {upper!r}"
            return [Reading(words, {"lower": lower, "upper": upper})]
    samples = [Reading("each column is a sample of times", {}, {"layout": "wide"})]
    if len(plain) > 1 and _are_alike([*plain]) and len(columns[next(iter(plain))]) > 2:
        return samples
    # A list of survivors may have only one or two times.
    gapped = [header for header in scores if columns[header].missing().any()]
    pair = gapped + [h for h in scores if h not in gapped][: len(gapped) == 1]
    if len(pair) == 2:
        pair.sort(key=lambda h: (has_name_of(h, "survivors"), not has_name_of(h, "failures")))
        words = f"{pair[0]!r} lists failures and {pair[1]!r} survivors"
        roles = {"failures": pair[0], "survivors": pair[1]}
        lists = [Reading(words, roles, {"layout": "lists"})]
        is_ragged = all(not np.any(np.diff(columns[h].missing().astype(int)) < 0) for h in pair)
        alone = [_alone(columns[h]) for h in pair if h not in gapped and not is_ragged]
        return (
            samples + lists
            if _are_alike([f"sample {h}" for h in pair])
            else lists + samples * is_ragged
        ) + alone
    likely = [header for header in plain if 2 * plain[header] > max(plain.values())]
    if len(gapped) > 2 or (len(likely) > 1 and _are_alike(likely) and len(columns[likely[0]]) > 2):
        return samples
    return [_alone(columns[header]) for header in likely]


def _counts_units(column: Column) -> bool:
    is_large = is_named(column.header, "variable") and np.nanmedian(column.numbers()) >= 1000
    return not is_large and any(has_name_of(column.header, role) for role in COUNTS)


def _score(column: Column) -> float:
    """How much a column is like times, which are more varied than levels and larger than counts."""
    values = column.numbers()[np.isfinite(column.numbers())]
    if not column.is_numeric or not len(values) or values.min() < 0:
        return 0
    is_whole = bool(np.all(values % 1 == 0))
    is_small = is_whole and np.median(values) <= 3 and len(values) > 1
    if is_small or evidence.holds_numbered_dates(column):
        return 0
    size = np.log(2 + np.median(values)) if is_whole else 7
    # The number on test falls slowly, and times seldom lie so close together.
    return (
        len(np.unique(values)) * size / (4 if is_whole and values.max() < 1.6 * values.min() else 1)
    )


def _are_bounds(lower: Column, upper: Column) -> bool:
    """Whether they are in order in every row, and share their values as inspections do."""
    low, high = lower.numbers(), upper.numbers()
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    if len(low) < 3 or np.any(low > high) or not np.all(has_low | has_high):
        return False
    is_shared = np.isin(np.unique(low[has_low]), np.append(0, high)).mean() > 0.5
    # A current-status table has one bound in each row, and each time in both columns.
    is_paired = np.isin(high[has_high], low).mean() > 0.5 and len(np.unique(high)) > 3
    return bool(is_shared and (np.any(has_low & has_high) or is_paired))


def _are_alike(names: list[str]) -> bool:
    """Whether the headers differ only in a number or a letter, as those of samples do."""
    stems = {tuple(re.sub(r"\d+|^.$", "", word) for word in headers.words(h)) for h in names}
    return len(stems) == 1 and any(stems.pop())


def _alone(column: Column) -> Reading:
    values = column.numbers()[np.isfinite(column.numbers())]
    span = f"from {number(values.min())} to {number(values.max())}"
    return Reading(f"{column.header!r} has the times, {span}", {"time": column.header})
