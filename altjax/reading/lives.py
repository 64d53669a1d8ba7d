"""From columns with roles to the bounds on each life."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from altjax.arrays import Flags, Indices
from altjax.data import numbers, validation
from altjax.data.column import Column
from altjax.display.text import Caveat, number
from altjax.errors import InputError
from altjax.reading import modes, status
from altjax.reading.cells import Cells
from altjax.reading.evidence import Times, describes_failures, is_remark
from altjax.reading.layout import Table
from altjax.reading.naming import mentions
from altjax.reading.options import Blank, Doubt, Options, Question, Reading
from altjax.reading.status import Kind


class Bounds(NamedTuple):
    """The `lower` and `upper` bound on each life, and whether the option `end` gave any."""

    lower: Column
    upper: Column
    uses_end: bool = False


def bounds_of(table: Table, cells: Cells, options: Options) -> Bounds:
    """The notes and doubts of `cells` get what was assumed."""
    if options.codes and not table.given.keys() & {"event", "mode"}:
        coded = {code for each in options.codes.values() for code in map(status.code_key, each)}
        holding = [
            h
            for h, c in table.others.items()
            if coded & {*map(status.code_key, c.levels()[0][:50])}
        ]
        raise Question(
            "Status codes were given, but no status column was found.",
            *(Reading(f"{header!r} is the status", {"event": header}) for header in holding),
        )
    return (_from_times if "time" in table.given else _from_bounds)(table, cells, options)


def end_time(options: Options, time: Column) -> float:
    """The option `end` as a time, which none of these times may exceed."""
    times = np.where(np.isinf(time.numbers()), np.nan, time.numbers())
    if isinstance(options.end, Blank):
        return float(np.fmax.reduce(times))
    end = numbers.parse(options.end or "", options.decimal)
    if not 0 < end < np.inf:
        raise InputError(
            f"end is {options.end!r}. Give a plain number above 0, in the table's unit."
        )
    time.refuse(times > end, f"which is after the end ({number(end)}). Correct one of the two.")
    return end


def _without_plus(time: Column) -> tuple[Column, Flags]:
    """The times without the mark of a survivor, and which rows had one."""
    if not any(text[-1:] == "+" or text[:1] == ">" for text in time.texts):
        return time, np.zeros(len(time), dtype=bool)
    marked = np.array(
        [isinstance(c, str) and "" != numbers.without_plus(c) != c for c in time.cells]
    )
    cells = time.cells.copy()
    cells[marked] = [numbers.without_plus(cell) for cell in cells[marked]]
    return time.holding(cells[time.codes]), marked[time.codes]


def _kinds(table: Table, cells: Cells, options: Options, times: Times, *, timed: bool) -> Indices:
    codes, evidence = status.named_codes(options.codes), times if timed else None
    if "event" not in table.given:
        return modes.kinds_by_mode(table.given["mode"], codes, evidence, cells)
    kinds, note = status.kinds_of(table.given["event"], codes, evidence)
    cells.notes.append(note)
    if times.witness is not None:
        _check_against(times, table.given["event"], kinds, cells, is_told=bool(codes))
    elif not codes and status.holds_flags(table.given["event"]):
        cells.doubts += _described_survivors(table, kinds == Kind.SURVIVED)
    return kinds


def _check_against(
    times: Times, event: Column, kinds: Indices, cells: Cells, *, is_told: bool
) -> None:
    """Question a status by which only survivors have a failure mode."""
    described, survived = times.described_failures, kinds == Kind.SURVIVED
    if (
        times.witness is None
        or not described.any()
        or survived.all()
        or not survived[described].all()
    ):
        return
    code = event.labels()[described][0] or "an empty cell"
    text = (
        f"Only the rows with the status {code} have an entry in {times.witness.header!r}, but "
        f"{code} under {event.header!r} is read as a survivor."
    )
    if not is_told and status.holds_flags(event):
        raise Question(text, Reading(f"{code} is a failure", {}, {"failed": code}))
    cells.doubts.append(Doubt(f"{text} Check the codes.", is_grave=True))


def _described_survivors(table: Table, survived: Flags) -> Iterator[Doubt]:
    """Doubt the status if a column of words, under any header, is filled for just the survivors."""
    event = table.given["event"]
    for header, column in table.others.items():
        is_other = column.is_numeric or is_remark(column) or mentions(header, "removal")
        if is_other or not np.array_equal(describes_failures(column), survived):
            continue
        if len(np.unique(column.levels()[1][survived])) > 1 and not survived.all():
            code, other = (event.labels()[rows][0] for rows in (survived, ~survived))
            yield Doubt(
                f"Only the rows with the status {code} have an entry in {header!r}, as if it named "
                f"failure modes, but {code} under {event.header!r} is read as a survivor.",
                [Reading(f"{code} is a failure", {}, {"failed": code})],
                Reading(f"{other} is a failure", {}, {"failed": other}),
            )


def _from_times(table: Table, cells: Cells, options: Options) -> Bounds:
    time, marked = _without_plus(table.given["time"])
    values = time.readable_numbers()
    is_open = ~np.isfinite(values) & np.isfinite(values).any()
    longest = np.max(values, where=np.isfinite(values), initial=0)
    values = validation.times(time.holding(np.where(is_open, longest, values)))
    times = Times(values, table.given.get("count"), table.others)
    if event := table.given.get("event", table.given.get("mode")):
        kinds = _kinds(table, cells, options, times, timed=True)
        event.refuse(
            marked & (kinds != Kind.SURVIVED),
            "but the + after that row's time, or its empty date, marks a survivor. Correct one of "
            "the two.",
        )
        event.refuse(
            kinds == Kind.INTERVAL,
            "but the row has only one time. Give the interval in columns `lower` and `upper`.",
        )
    else:
        may_be_empty = options.end is not None or mentions(time.header, "failure")
        marked = marked | (is_open & (may_be_empty | ~time.missing()))
        kinds = np.where(marked, Kind.SURVIVED, Kind.FAILED)
        _note_no_status(cells, options, times, marked)
    if is_open.any():
        why = "but a finite time is needed."
        time.refuse(is_open & (kinds != Kind.SURVIVED), f"{why} Fill it in.")
        if options.end is None:
            why += " For a survivor, give the time when it was last seen working."
            time = time.holding(np.where(is_open, np.nan, values))
            words = "the units with no time were still running then"
            raise Question(time.complaint(is_open, why), Reading(words, {}, {"end": Blank("TIME")}))
        values = np.where(is_open, end_time(options, time), values)
    lower = np.where(kinds == Kind.LEFT, 0, values)
    upper = np.where(kinds == Kind.SURVIVED, np.inf, values)
    return Bounds(time.holding(lower), time.holding(upper), bool(is_open.any()))


def _note_no_status(cells: Cells, options: Options, times: Times, marked: Flags) -> None:
    note, is_said = (
        "There is no status column, so every row is a failure",
        "event" in options.columns,
    )
    if marked.any():
        cells.notes.append(f"{note} unless its time marks a survivor, as 1000+ does.")
        return
    cells.notes.append(f"{note}." if is_said else Caveat(f"{note}."))
    if not is_said and (tied := times.tie_at_the_end()):
        text = (
            f"{note}, yet {tied:,.0f} units share the longest time, as survivors do. Mark "
            "survivors with a status, or a + after the time."
        )
        cells.doubts.append(Doubt(text, (), Reading("all failed", {"event": None})))


def _from_bounds(table: Table, cells: Cells, options: Options) -> Bounds:
    lower, upper = table.given["lower"], table.given["upper"]
    upper, is_beyond = _without_plus(upper)
    if is_beyond.any():
        lower = lower.holding(np.where(is_beyond, upper.numbers(), lower.readable_numbers()))
        upper = upper.holding(np.where(is_beyond, np.inf, upper.readable_numbers()))
    if (event := table.given.get("event", table.given.get("mode"))) is None:
        return Bounds(lower, upper)
    kinds = _kinds(table, cells, options, Times(lower.numbers(), None, table.others), timed=False)
    watched = Reading("they are ages", {"entry": lower.header, "time": upper.header})
    says_start = mentions(lower.header, "start") and "lower" not in options.columns
    all_spans = np.all((lower.numbers() < upper.numbers()) & np.isfinite(upper.numbers()))
    if says_start and all_spans and np.all(kinds <= Kind.FAILED):
        raise Question(
            f"{lower.header!r} and {upper.header!r} may be the inspections around a failure, or "
            "the ages between which a unit was observed.",
            Reading("they are inspections", {"lower": lower.header}),
            watched,
        )
    if mentions(lower.header, "last inspection"):
        # ReliaSoft's survivor worked to the end of its state, whenever it was last inspected.
        ended = (kinds == Kind.SURVIVED) & np.isfinite(upper.readable_numbers())
        lower = lower.holding(np.where(ended, upper.numbers(), lower.readable_numbers()))
    low, high = lower.readable_numbers(), upper.readable_numbers()
    has_low, has_high = ~np.isnan(low), ~np.isnan(high) & (high != np.inf)
    is_span = has_low & has_high & (low != high)
    survived, left = kinds == Kind.SURVIVED, kinds == Kind.LEFT
    unfit = (survived & is_span) | (left & is_span & (low != 0))
    if (unfit := unfit | ((kinds == Kind.INTERVAL) & (~has_high | (low == high)))).any():
        why = (
            f"which does not fit that row's {lower.header!r} and {upper.header!r}. A failure in an "
            "interval needs two different times, and any other row just one."
        )
        raise Question(event.complaint(unfit, why), *[watched] * ("lower" not in options.columns))
    latest = np.where(has_high, high, low)
    new_low = np.where(survived & ~has_low, latest, np.where(left, np.nan, low))
    return Bounds(lower.holding(new_low), upper.holding(np.where(survived, np.inf, latest)))
