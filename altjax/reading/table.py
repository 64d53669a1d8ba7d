"""From a table of columns to life data."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from altjax.arrays import Flags, Indices
from altjax.data import headers, numbers, observations, validation
from altjax.data.column import Column
from altjax.data.observations import Data, with_profiles, with_provenance
from altjax.data.provenance import Provenance
from altjax.display.text import Caveat, number
from altjax.errors import Advice, AltjaxWarning, InputError, warn
from altjax.reading import evidence, roles, status
from altjax.reading import profiles as profile_tables
from altjax.reading.arranging import arranged
from altjax.reading.cells import Cells, frame_cells, is_frame, without
from altjax.reading.evidence import Times
from altjax.reading.options import AmbiguousTableError, Options, Reading, Table, option
from altjax.reading.status import Kind
from altjax.reading.unused import data_warnings
from altjax.stress.profile import Profile

# In a terminal each reading gets a line of its own.
_GIVE, _OR = Advice(" To settle this, give ", "\nGive "), Advice(" Or give ", "\nOr give ")


class DataFrame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> object: ...


Source = Data | DataFrame | Mapping[str, object]
Profiles = Profile | DataFrame | Mapping[str, object] | None


def as_data(source: object, profiles: Profiles = None) -> Data:
    """Life data from a `Data`, a pandas or polars DataFrame, or a dict of columns.

    `profiles` is a `Profile`, a dict of them by name, or a table of steps.
    """
    if isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data is the path {str(source)!r}. Read it first: aj.read({str(source)!r})."
        )
    if isinstance(profiles, str | os.PathLike):
        raise InputError(
            f"profiles is the path {str(profiles)!r}. Read it with the data: "
            f"aj.read(data, profiles={str(profiles)!r})."
        )
    if isinstance(source, Data):
        if profiles is None:
            return source
        return with_profiles(source, *_as_profiles(profiles, Options(), []))
    if not is_frame(source):
        raise InputError(
            f"The data is a {type(source).__name__}. Give a DataFrame, a dict of columns, "
            "aj.Data(time, event) or aj.read(path)."
        )
    try:
        return from_frame(source, profiles, Options())
    except InputError as error:
        if not error.advice:
            raise
        where = "Those options belong to aj.read(table, ...). Use its result in place of the table."
        raise InputError(f"{error} {where}", *error.advice) from None


def from_frame(frame: Any, profiles: object, options: Options) -> Data:
    """Life data from a DataFrame or a dict of columns."""
    kept = frame.attrs if hasattr(frame, "iloc") else {}
    profiles = kept.get(observations.FRAME_PROFILES) if profiles is None else profiles
    stress = set(kept.get(observations.FRAME_STRESS, ())) - set(options.columns.values())
    return from_cells(frame_cells(frame), profiles, options, frozenset(stress))


def from_cells(
    cells: Cells, profiles: object, options: Options, known_stress: frozenset[str] = frozenset()
) -> Data:
    """Life data from cells, with notes on each choice made in reading them."""

    def meaning(reading: Reading) -> str:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AltjaxWarning)
                data = _data(cells, profiles, reading.applied_to(options), known_stress)
        except InputError:
            return reading.words
        units, failed = data.count.sum(), data.count[np.isfinite(data.upper)].sum()
        longest = number(data.lower.max())
        totals = f"{units:,.0f} units, {failed:,.0f} failed"
        return f"{reading.words}: {totals}, and the longest time seen working is {longest}"

    try:
        return _data(cells, profiles, options, known_stress)
    except AmbiguousTableError as question:
        text = _OR.python.join(f"{each.advice} if {meaning(each)}." for each in question.readings)
        raise InputError(f"{question.doubt}{_GIVE}{text}", *question.advice, _GIVE, _OR) from None


def _data(cells: Cells, profiles: object, options: Options, known_stress: frozenset[str]) -> Data:
    notes = list(cells.notes)
    table = arranged(cells, options, known_stress, notes)
    given = table.given
    times = [given[role].header for role in ("time", "lower", "upper", "entry") if role in given]
    headers.require_one_time_unit(times)
    if options.codes and not given.keys() & {"event", "mode"}:
        as_event = option("event", "Status")
        raise InputError(
            f"Status codes were given, but no status column was found. Name it, as in {as_event}.",
            as_event,
        )
    if profiles is None and any(options.columns.get(role) for role in roles.STEP_ROLES):
        advice = Advice("profiles=FILE", "--profiles FILE")
        raise InputError(
            "The roles start, duration and end belong to a profile's table. Give it with "
            f"{advice}, or use the roles time, lower, upper and entry.",
            advice,
        )
    lower, upper = (_from_times if "time" in given else _from_bounds)(table, options, notes)
    stress = {header: _one_spelling(column, notes) for header, column in table.others.items()}
    histories, profile_notes = _as_profiles(profiles, options, times)
    data = Data(
        lower=lower,
        upper=upper,
        count=given.get("count"),
        entry=given.get("entry"),
        stress=stress,
        profile=given.get("profile"),
        profiles=histories,
        notes=notes + profile_notes,
        time_name=_time_name(given["time"].header if "time" in given else None, times),
    )
    survived = np.isinf(data.upper)
    rest = without(table.others, known_stress)
    unknown = {header: each for header, each in rest.items() if each is not given.get("mode")}
    ends = Times(np.where(survived, data.lower, data.upper), given.get("count"), table.others)
    found = data_warnings(Table(given, unknown), options.columns, ends, survived)
    headers_by_role = {role: column.header for role, column in given.items()}
    conditions = tuple(h for h, each in table.others.items() if evidence.is_condition(each))
    return with_provenance(
        data, Provenance(headers_by_role, conditions, found | dict(table.data_warnings))
    )


def _time_name(header: str | None, times: list[str]) -> str:
    if header is not None and headers.key(header) != "time":
        return header
    unit = next(filter(None, map(headers.time_unit, times)), None)
    return "Time" if unit is None else f"Time ({unit})"


def _as_profiles(profiles: object, options: Options, times: list[str]) -> tuple[Any, list[str]]:
    is_ready = isinstance(profiles, Mapping) and (
        not profiles or any(isinstance(each, Profile) for each in profiles.values())
    )
    if is_frame(profiles) and not is_ready:
        profiles = frame_cells(profiles)
    if not isinstance(profiles, Cells):
        return profiles, []
    profiles.set_decimal(options.decimal)
    return profile_tables.from_cells(profiles, options.columns, times)


def _without_plus(time: Column) -> tuple[Column, Flags]:
    """The times without any `+` after them, and which rows had one."""
    if not any(text.endswith("+") for text in time.texts):
        return time, np.zeros(len(time), dtype=bool)
    marked = np.array([isinstance(c, str) and len(c) > 1 and c[-1] == "+" for c in time.cells])
    cells = time.cells.copy()
    cells[marked] = [numbers.without_plus(cell) for cell in cells[marked]]
    return time.holding(cells[time.codes]), marked[time.codes]


def _kinds(table: Table, options: Options, times: Times | None, notes: list[str]) -> Indices:
    codes = status.named_codes(options.codes)
    if "event" in table.given:
        kinds, note = status.kinds_of(table.given["event"], codes, times)
    else:
        kinds, note = status.kinds_by_mode(table.given["mode"], codes, times)
    notes.append(note)
    return kinds


def _from_times(table: Table, options: Options, notes: list[str]) -> tuple[Column, Column]:
    time, marked = _without_plus(table.given["time"])
    values = validation.times(time)
    times = Times(values, table.given.get("count"), table.others)
    if event := table.given.get("event", table.given.get("mode")):
        kinds = _kinds(table, options, times, notes)
        event.refuse(
            marked & (kinds != Kind.SURVIVED),
            "but the + after that row's time marks a survivor. Correct one of the two.",
        )
        event.refuse(
            kinds == Kind.INTERVAL,
            "but the row has only one time. Give the interval in columns `lower` and `upper`.",
        )
    else:
        kinds = np.where(marked, Kind.SURVIVED, Kind.FAILED)
        note = "There is no status column, so every row is a failure"
        is_said = "event" in options.columns
        if marked.any():
            notes.append(f"{note} unless a + follows its time.")
        else:
            notes.append(f"{note}." if is_said else Caveat(f"{note}."))
        if not (marked.any() or is_said) and (tied := times.tie_at_the_end()):
            advice = option("event", None)
            message = (
                f"{note}, yet {tied:,.0f} units share the longest time, as survivors do. Mark "
                f"survivors with a status, or a + after the time. If all failed, give {advice}."
            )
            warn(AltjaxWarning(message, advice))
    lower = np.where(kinds == Kind.LEFT, 0, values)
    return time.holding(lower), time.holding(np.where(kinds == Kind.SURVIVED, np.inf, values))


def _from_bounds(table: Table, options: Options, notes: list[str]) -> tuple[Column, Column]:
    lower, upper = table.given["lower"], table.given["upper"]
    if (event := table.given.get("event", table.given.get("mode"))) is None:
        return lower, upper
    kinds = _kinds(table, options, None, notes)
    says_start = "start" in headers.key(lower.header) and "lower" not in options.columns
    all_spans = np.all((lower.numbers() < upper.numbers()) & np.isfinite(upper.numbers()))
    if says_start and all_spans and np.all(kinds <= Kind.FAILED):
        raise AmbiguousTableError(
            f"{lower.header!r} and {upper.header!r} may be the inspections around a failure, or "
            "the ages between which a unit was observed.",
            Reading("they are inspections", {"lower": lower.header}),
            Reading("they are ages", {"entry": lower.header, "time": upper.header}),
        )
    if headers.key(lower.header).startswith("lastinspect"):
        # ReliaSoft's survivor worked to the end of its state, whenever it was last inspected.
        ended = (kinds == Kind.SURVIVED) & np.isfinite(upper.readable_numbers())
        lower = lower.holding(np.where(ended, upper.numbers(), lower.readable_numbers()))
    return status.bounds_by_status(lower, upper, event, kinds)


def _one_spelling(column: Column, notes: list[str]) -> Column:
    """Merge levels that differ only in case or spacing, such as `New` and `NEW`."""
    if column.is_numeric:
        return column
    labels, places = column.levels()
    first: dict[str, str] = {}
    spelled = [first.setdefault(" ".join(label.casefold().split()), label) for label in labels]
    changed = [(old, new) for old, new in zip(labels, spelled, strict=True) if old != new]
    if not changed:
        return column
    examples = ", ".join(f"{old!r} as {new!r}" for old, new in changed[:3])
    notes.append(f"Letter case and spacing are ignored in {column.header!r}: read {examples}.")
    return column.holding(np.array(spelled, dtype=object)[places])
