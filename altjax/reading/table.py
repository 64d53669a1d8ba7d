"""From a table of columns to life data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from altjax.data import headers, numbers, validation
from altjax.data.column import Column
from altjax.data.observations import FRAME_PROFILES, FRAME_STRESS, Data, with_profiles
from altjax.errors import InputError, Mend
from altjax.reading import profiles as profile_tables
from altjax.reading import roles, status
from altjax.reading.cells import Cells, frame_cells, is_frame
from altjax.reading.status import Kind
from altjax.stress.profile import Profile
from altjax.support.text import Doubt


@dataclass(frozen=True)
class Options:
    """What the user has said about a table, which is then not guessed."""

    columns: roles.Named = field(default_factory=dict)
    codes: Mapping[str, Kind] = field(default_factory=dict)
    decimal: str | None = None


class _Frame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> object: ...


Source = Data | _Frame | Mapping[str, object]
Profiles = Profile | _Frame | Mapping[str, object] | None


def as_data(source: Any, profiles: Profiles = None) -> Data:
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
            f"aj.read(data, profile={str(profiles)!r})."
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
        if not error.mends:
            raise
        where = (
            "Those options belong to aj.read(table, ...), whose result goes in the table's place."
        )
        raise InputError(f"{error} {where}", *error.mends) from None


def from_frame(frame: Any, profiles: Any, options: Options) -> Data:
    """Life data from a DataFrame or a dict of columns."""
    kept = frame.attrs if hasattr(frame, "iloc") else {}
    profiles = kept.get(FRAME_PROFILES) if profiles is None else profiles
    stress = set(kept.get(FRAME_STRESS, ())) - set(options.columns.values())
    return from_cells(frame_cells(frame), profiles, options, frozenset(stress))


def from_cells(
    cells: Cells, profiles: Any, options: Options, known_stress: frozenset[str] = frozenset()
) -> Data:
    """Life data from cells, with notes on each choice made in reading them."""
    cells.set_decimal(options.decimal)
    columns, notes = cells.columns, cells.notes
    unknown = {header: each for header, each in columns.items() if header not in known_stress}
    found = roles.assign(unknown, options.columns)
    notes.append(f"Roles: {', '.join(f'{role} = {name!r}' for role, name in found.items())}.")
    given = {role: columns[header] for role, header in found.items()}
    times = [found[role] for role in ("time", "lower", "upper", "entry") if role in found]
    headers.require_one_time_unit(times)
    if options.codes and "event" not in given:
        as_event = roles.option("event", "Status")
        raise InputError(
            f"Status codes were given, but no status column was found. Name it, as in {as_event}.",
            as_event,
        )
    if profiles is None and any(options.columns.get(role) for role in roles.STEP_ROLES):
        mend = Mend("profile=FILE", "--profile FILE")
        raise InputError(
            "The roles start, duration and end belong to a profile's table. Give it with "
            f"{mend}, or use the roles time, lower, upper and entry.",
            mend,
        )
    lives = _from_times if "time" in given else _from_bounds
    lower, upper = lives(given, options, notes)
    stress = {
        header: _one_spelling(column, notes)
        for header, column in columns.items()
        if header not in found.values()
    }
    profiles, profile_notes = _as_profiles(profiles, options, times)
    return Data(
        lower=lower,
        upper=upper,
        count=given.get("count"),
        entry=given.get("entry"),
        stress=stress,
        profile=given.get("profile"),
        profiles=profiles,
        notes=notes + profile_notes,
        time_name=_time_name(found.get("time"), times),
    )


def _time_name(header: str | None, times: list[str]) -> str:
    if header is not None and headers.key(header) != "time":
        return header
    unit = next(filter(None, map(headers.time_unit, times)), None)
    return "Time" if unit is None else f"Time ({unit})"


def _as_profiles(profiles: Any, options: Options, times: list[str]) -> tuple[Any, list[str]]:
    is_ready = isinstance(profiles, Mapping) and (
        not profiles or any(isinstance(each, Profile) for each in profiles.values())
    )
    if is_frame(profiles) and not is_ready:
        profiles = frame_cells(profiles)
    if not isinstance(profiles, Cells):
        return profiles, []
    profiles.set_decimal(options.decimal)
    return profile_tables.from_cells(profiles, options.columns, times)


def _without_plus(time: Column) -> tuple[Column, NDArray[np.bool_]]:
    """The times without any `+` after them, and which rows had one."""
    if not any(text.endswith("+") for text in time.texts):
        return time, np.zeros(len(time), dtype=bool)
    marked = np.array([isinstance(c, str) and len(c) > 1 and c[-1] == "+" for c in time.cells])
    cells = time.cells.copy()
    cells[marked] = [numbers.without_plus(cell) for cell in cells[marked]]
    return time.holding(cells[time.codes]), marked[time.codes]


def _from_times(
    given: Mapping[str, Column], options: Options, notes: list[str]
) -> tuple[Column, Column]:
    time, marked = _without_plus(given["time"])
    values = validation.times(time)
    if event := given.get("event"):
        kinds, note = status.kinds_of(event, options.codes, has_bounds=False)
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
        note = f"{note} unless a + follows its time." if marked.any() else Doubt(f"{note}.")
    notes.append(note)
    lower = np.where(kinds == Kind.LEFT, 0, values)
    return time.holding(lower), time.holding(np.where(kinds == Kind.SURVIVED, np.inf, values))


def _from_bounds(
    given: Mapping[str, Column], options: Options, notes: list[str]
) -> tuple[Column, Column]:
    lower, upper, event = given["lower"], given["upper"], given.get("event")
    if event is None:
        return lower, upper
    kinds, note = status.kinds_of(event, options.codes, has_bounds=True)
    notes.append(note)
    says_start = "start" in headers.key(lower.header) and "lower" not in options.columns
    all_spans = np.all((lower.numbers() < upper.numbers()) & np.isfinite(upper.numbers()))
    if says_start and all_spans and np.all(kinds <= Kind.FAILED):
        as_lower = roles.option("lower", lower.header)
        as_entry = roles.option("entry", lower.header)
        as_time = roles.option("time", upper.header)
        raise InputError(
            f"{lower.header!r} and {upper.header!r} may be the inspections around a failure, or "
            f"the ages between which a unit was watched. For the first, give "
            f"{as_lower}. For the second, give "
            f"{as_entry} with {as_time}.",
            as_lower,
            as_entry,
            as_time,
        )
    return status.bounds_by_status(lower, upper, event, kinds)


def _one_spelling(column: Column, notes: list[str]) -> Column:
    """The column with levels such as `New` and `NEW` made one."""
    if column.is_numeric:
        return column
    labels, places = column.levels()
    first: dict[str, str] = {}
    spelled = [first.setdefault(label.casefold(), label) for label in labels]
    changed = [(old, new) for old, new in zip(labels, spelled, strict=True) if old != new]
    if not changed:
        return column
    examples = ", ".join(f"{old!r} as {new!r}" for old, new in changed[:3])
    notes.append(f"Letter case is ignored in {column.header!r}: read {examples}.")
    return column.holding(np.array(spelled, dtype=object)[places])
