"""Rows that add up the other rows, or summarise them, and so hold no units of their own."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.data.column import Column, as_label, without_unit
from altjax.display.text import Caveat
from altjax.errors import Advice, InputError
from altjax.reading import evidence, naming, status
from altjax.reading.cells import Cells, rows_in_words
from altjax.reading.options import Doubt
from altjax.reading.tally import OUT_OF, names_sizes

_MOST_TOTALS, _MOST_SUMMARIES, _LONGEST_LABEL = 2000, 20, 40
_STATISTICS: dict[str, Callable[[Floats], object]] = {
    "mean": np.mean,
    "mean life": np.mean,
    "median": np.median,
    "deviation": lambda values: np.std(values, ddof=1),
    "variance": lambda values: np.var(values, ddof=1),
}
"""The statistics whose value shows that a row is a summary. A minimum would not show it."""
_SUMMARIES = (*_STATISTICS, "statistic")


def without_totals(cells: Cells) -> Cells:
    """The cells without their rows of totals, which are known by a label or by their sums."""
    if len(cells) < 2:
        return cells
    labelled = _labelled(cells)
    summaries = _summaries(cells, labelled)
    found = summaries | _confirmed(cells, labelled, summaries)
    found |= _unlabelled(cells, found)
    if not found.any():
        return cells
    rows = rows_in_words(np.asarray(next(iter(cells.columns.values())).rows.labels)[found].tolist())
    cells.notes.append(Caveat(f"Skipped as a total or summary of other rows: {rows}."))
    last = np.flatnonzero(found & ~summaries)[-1:]
    totals = {h: each.numbers()[at] for h, each in cells.columns.items() for at in last}
    # A row that adds up even the times was made without thought, and is no check on a reading.
    is_blind = any(naming.names_a_time(header) and totals[header] > 0 for header in totals)
    return replace(cells.only(~found), totals={} if is_blind else totals)


def _series(column: Column) -> Iterator[Floats]:
    """The numbers in a column. Cells such as `2/77` give two series."""
    if column.texts and OUT_OF.fullmatch(as_label(column.raw()[-1])):
        pairs = (OUT_OF.fullmatch(as_label(cell)) for cell in column.raw())
        yield from np.array([each.groups() if each else [np.nan] * 2 for each in pairs], float).T
    else:
        values = column.numbers()
        if np.isnan(values[-1]) and len(column.texts) < _MOST_TOTALS:
            values = (without_unit(column) or column).numbers()
        yield np.where(np.isinf(values), np.nan, values)


def _numbers(cells: Cells) -> Floats:
    """The table's numbers, with a row for each of its rows."""
    return np.stack([each for column in cells.columns.values() for each in _series(column)], 1)


def _labelled(cells: Cells) -> Flags:
    found = np.zeros(len(cells), bool)
    for column in cells.columns.values():
        # Numbers and serial numbers end in a digit, and there may be millions of them.
        texts = (x for x in column.texts if not x[-1:].isdigit() or " " in x)
        if labels := {
            x for x in texts if len(x) < _LONGEST_LABEL and naming.has_phrase(x, "total")
        }:
            found |= np.array([cell in labels for cell in column.cells])[column.codes]
    return found


def _agrees(row: Floats, sums: Floats) -> Flags:
    return np.isclose(row, sums, rtol=1e-4, atol=0) & (sums != 0)


def _confirmed(cells: Cells, labelled: Flags, skipped: Flags) -> Flags:
    """The labelled rows whose numbers add up all the other rows, or the rows beside them."""
    places = np.flatnonzero(labelled)
    if not 0 < len(places) <= _MOST_TOTALS or labelled.all():
        return np.zeros_like(labelled)
    numbers, first = _numbers(cells), next(iter(cells.columns.values()))
    is_size = names_sizes(first) if naming.names_a_time(first.header) else skipped
    plain = np.nan_to_num(numbers) * ~(labelled | skipped | is_size)[:, None]
    running = np.cumsum(np.vstack([0 * plain[0], plain]), axis=0)
    edges = np.concatenate([[0], places, [len(cells)]])
    blocks, whole = np.diff(running[edges], axis=0), running[-1]
    own, is_outright = numbers[places], _is_outright(cells, places)
    has_status = np.array([_has_status(cells, at) for at in places.tolist()])
    # Under a weak label such as "All", a sum of only one number is no evidence.
    least = np.where(is_outright[:, None], 0, np.abs(plain).max(axis=0))
    agrees = _agrees(own, whole) & (own > least)
    agrees |= (_agrees(own, blocks[:-1]) | _agrees(own, blocks[1:])) & is_outright[:, None]
    # Subtotals may stand together at the end, and beside a grand total they count each unit twice.
    together = np.nansum(own, axis=0)
    if len(places) > 1 and not has_status.all():
        agrees |= (_agrees(together, whole) | _agrees(together, 2 * whole)) & (together > 2)
    # A row with a status is a unit, unless it adds up numbers of units, as each such row must.
    is_time = [naming.names_a_time(h) for h, c in cells.columns.items() for _ in _series(c)]
    agrees[has_status] &= ~np.array(is_time) & (own[has_status] > 1)
    agrees[has_status] &= agrees[has_status].any(axis=1).all()
    is_total = agrees.any(axis=1) | (np.isnan(own).all(axis=1) & is_outright)
    if not is_total.all() and len(places) > 1 and not _is_lone_label(cells, places[~is_total]):
        return np.zeros_like(labelled)  # The word is a level, such as the failure mode "Total".
    for place in places[~is_total & is_outright & ~has_status]:
        raise _does_not_add_up(cells, place)
    return np.isin(np.arange(len(cells)), places[is_total])


def _texts(cells: Cells, place: int) -> dict[str, str]:
    """The cells of a row that hold text and no number."""
    return {
        header: cell
        for header, each in cells.columns.items()
        if isinstance(cell := each.cells[each.codes[place]], str) and re.search(r"[^\W\d]|Σ", cell)
    }


def _is_outright(cells: Cells, places: Indices) -> Flags:
    """Whether each row's label has a word that can only mean a total, as "All" has not."""

    def says_total(header: str, text: str) -> bool:
        is_level = naming.names_modes(header) or naming.has_name_of(header, "event")
        return any(naming.is_named(word, "total") for word in text.split()) and not is_level

    return np.array([any(says_total(*each) for each in _texts(cells, at).items()) for at in places])


def _has_status(cells: Cells, place: int) -> bool:
    texts = _texts(cells, place).values()
    return any(status.code_key(x) in status.WORDS or status.says_survivor(x) for x in texts)


def _is_lone_label(cells: Cells, places: Indices) -> bool:
    return len(places) == 1 or bool(_is_outright(cells, places).all())


def _does_not_add_up(cells: Cells, place: int) -> InputError:
    rows = next(iter(cells.columns.values())).rows
    skip = Advice(f"skip_rows=[{rows.labels[place]}]", f"--skip-rows {rows.labels[place]}")
    fix = f"leave it out with {skip}" if rows.source else "leave it out"
    name = rows.name(place)
    return InputError(
        f"{name[0].upper()}{name[1:]} is labelled as a total, but none of its numbers is the sum "
        "of the other rows. Check that no row is missing or mistyped. If the total is of another "
        f"kind, {fix}.",
        skip,
    )


def _summaries(cells: Cells, totals: Flags) -> Flags:
    """The last rows, if their labels name statistics such as a mean.

    One of them must hold its statistic, or else all must be known and stand among serial numbers.
    """
    kinds, strays = dict[int, str](), dict[int, str]()
    for place in range(len(cells) - 1, max(len(cells) - _MOST_SUMMARIES, 1), -1):
        texts = _texts(cells, place)
        named = (k for k in _SUMMARIES for x in texts.values() if naming.has_phrase(x, k))
        kind = next(named, None)
        stray = next((h for h in texts if _is_stray(cells.columns[h], place)), None)
        is_again = kind in _STATISTICS and kind in kinds.values()
        if is_again or not (totals[place] or ((kind or stray) and not _has_status(cells, place))):
            break
        if not totals[place]:
            kinds |= {place: kind} if kind else {}
            strays |= {place: stray} if stray else {}
    order = np.arange(len(cells))
    found = np.isin(order, [*kinds, *strays]) & (order >= min(kinds, default=len(cells)))
    is_sure = kinds and kinds.keys() == strays.keys() and _name_no_units(cells, kinds, strays)
    if not (is_sure or _hold_their_statistics(cells, kinds, ~found & ~totals)):
        found[:] = False
    if left := [
        at for at in strays if not found[at] and evidence.is_identity(cells.columns[strays[at]])
    ]:
        column = cells.columns[strays[left[-1]]]
        cells.doubts.append(
            Doubt(
                f"Column {column.header!r} numbers the units, but {column.rows.name(left[-1])} has "
                f"{column.shown(left[-1])}. It is read as a unit. If it is a summary, delete it."
            )
        )
    return found


def _is_stray(column: Column, place: int) -> bool:
    """Whether the row has a label in a column that begins with numbers."""
    return bool(np.isnan(column.numbers()[place]) and not np.isnan(column.numbers()[:2]).any())


def _name_no_units(cells: Cells, kinds: Mapping[int, str], strays: Mapping[int, str]) -> bool:
    """Whether the labels stand among serial numbers, where `Max` cannot be a level."""
    return all(evidence.is_identity(cells.columns[strays[place]]) for place in kinds)


def _hold_their_statistics(cells: Cells, kinds: Mapping[int, str], rows: Flags) -> bool:
    """Whether any of the labelled rows has the statistic of the other `rows` that it names."""
    checked = {at: k for at, k in kinds.items() if k in _STATISTICS}
    if not checked:
        return False
    numbers = _numbers(cells)
    columns = [each[~np.isnan(each)] for each in numbers[rows].T]
    for place, kind in checked.items():
        wanted = [_STATISTICS[kind](each) if len(each) > 1 else np.nan for each in columns]
        if np.isclose(numbers[place], np.array(wanted, float), rtol=5e-3).any():
            return True
    return False


def _unlabelled(cells: Cells, skipped: Flags) -> Flags:
    """The last or the first row, if its numbers are the sums or the means of their columns."""
    found, kept = np.zeros_like(skipped), np.flatnonzero(~skipped)
    if len(kept) < 3:
        return found
    numbers, columns = _numbers(cells), [*cells.columns.values()]
    for place, rest in ((int(kept[-1]), kept[:-1]), (int(kept[0]), kept[1:])):
        row, sums = numbers[place], np.nansum(numbers[rest], axis=0)
        summed = np.sum(_agrees(row, sums) & (row > np.fmax.reduce(numbers[rest], axis=0)))
        if _has_status(cells, place):
            continue
        if not summed:
            found[place] = _is_unlabelled_mean(columns, place, rest)
            continue
        all_agree = bool(np.all(np.isnan(row) | np.isclose(row, sums, rtol=1e-4)))
        adds_stress = all_agree and any(
            each.numbers()[place] == np.nansum(each.numbers()[rest]) > 0
            for each in filter(evidence.is_condition, columns)
        )
        lacking = [each for each in columns if _is_lacking(each, place, rest)]
        lacks_name = len(rest) > 2 and any(map(evidence.is_descriptor, lacking))
        times = [each for each in lacking if naming.may_name(each.header, "time")]
        has_label = any(not each.missing()[place] for each in times)
        # One sum, or even two, can be a coincidence among round times and small counts.
        is_ample = summed + adds_stress > 2 + (len(rest) == 2)
        signs = bool(times) + lacks_name + (summed > 1 or (all_agree and (lacks_name or has_label)))
        if is_ample or signs > 1:
            found[place] = True
        elif all_agree and len(rest) + summed > 4:
            name = columns[0].rows.name(place)
            text = f"Each number in {name} is the sum of its column, but the row is read as data."
            cells.doubts.append(Doubt(f"{text} If it is a total, delete it."))
    return found


def _is_unlabelled_mean(columns: Sequence[Column], place: int, rest: Indices) -> bool:
    """Whether the one row with no name has nothing but the means of columns that vary."""
    filled = [each.numbers() for each in columns if not each.missing()[place]]
    return (
        len(rest) > 2
        and any(evidence.is_identity(c) and _is_lacking(c, place, rest) for c in columns)
        and all(np.isclose(each[place], each[rest].mean(), rtol=1e-3) for each in filled)
        and any(np.ptp(each[rest]) > each[place] / 10 for each in filled)
    )


def _is_lacking(column: Column, place: int, rest: Indices) -> bool:
    """Whether this row alone has no number in the column, or no name."""
    is_empty = np.isnan(column.numbers()) if column.is_numeric else column.missing()
    has_digits = any(map(str.isdigit, column.labels()[place])) if is_empty[place] else True
    return bool(not has_digits and not is_empty[rest].any())
