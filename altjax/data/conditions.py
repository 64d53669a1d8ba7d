"""The test conditions in a set of data, with the units, failures and survivors at each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.data.provenance import Provenance
from altjax.display.conditions import PROFILE, START, Condition, ConditionTable, Shown
from altjax.stress.profile import Profile, Series

_MOST_ROWS = 12
_BANDS = 4
_WIDE_GAP = 0.1
"""Measured levels are split where they leave a gap of this fraction of their range."""
_SAMPLE = 2000
_ROLES = {
    "time": "the time",
    "event": "the status",
    "lower": "the last time seen working",
    "upper": "the first time seen failed",
    "count": "the number of units",
    "entry": "the age at entry",
    "right_truncation": "the age of right truncation",
    "mode": "the failure mode",
    "profile": "the stress profile",
    "on_test": "the number on test",
    "started": "the start date",
    "ended": "the end date",
}
Levels = Mapping[str, np.ndarray]


class Lives(Protocol):
    """The part of `Data` that is tallied."""

    lower: Floats
    upper: Floats
    count: Floats
    entry: Floats
    stress: Mapping[str, np.ndarray]
    profile: np.ndarray | None
    profiles: Mapping[str, Profile]


class Tally(NamedTuple):
    """Arrays with an entry for each condition. Each step of a profile is a condition."""

    levels: Levels
    ends: Levels
    """The levels at `last_time`. They differ from `levels` only on a ramp."""
    failures: Floats
    survivors: Floats
    last_time: Floats
    steps: Levels = {}
    """Under profiles, the time at which each step starts, and its profile if there are several."""
    on_test: Floats | None = None
    """Under profiles, the number of units that were observed in each step."""


def distinct(values: np.ndarray) -> tuple[np.ndarray, Indices]:
    """The sorted distinct values, and the place of each value among them."""
    # Few levels are the rule, and looking them up is far quicker than sorting a million labels.
    found = np.unique(values[:: max(len(values) // _SAMPLE, 1)])
    places = np.minimum(np.searchsorted(found, values), len(found) - 1)
    if np.array_equal(found[places], values):
        return found, places
    return np.unique(values, return_inverse=True)


def groups_of(columns: Sequence[np.ndarray], size: int) -> tuple[Indices, Indices]:
    """One row for each combination of the columns' values, and the combination of every row."""
    group = np.zeros(size, np.intp)
    for values in columns:
        found, places = distinct(values)
        group = distinct(group * len(found) + places)[1] if group.any() else places
    examples = np.zeros(group.max() + 1, np.intp)
    examples[group] = np.arange(size)
    return examples, group


def tally_of(data: Lives, held: Levels, stepped: Mapping[str, str]) -> Tally:
    """Tally the data by the `held` level of each row, and by the steps of their profiles.

    `stepped` gives the profiles' header for each stress that changes with time.
    """
    live = data.count > 0
    # Rows that hold no unit make no condition, unless there are no others.
    live = live if live.any() else ~live
    failed, count = np.isfinite(data.upper[live]), data.count[live]
    time = np.where(failed, data.upper[live], data.lower[live])
    held = {name: values[live] for name, values in held.items()}
    if stepped:
        names = np.array([*data.profiles][:1]) if data.profile is None else data.profile[live]
        followed = np.broadcast_to(names, time.shape)
        ends = _Ends(time, failed, count)
        return _by_step(data.profiles, followed, held, stepped, ends, data.entry[live])
    examples, group = groups_of([*held.values()], len(time))
    levels = {name: values[examples] for name, values in held.items()}
    return Tally(levels, levels, *_Ends(time, failed, count).totals(group, len(examples)))


class _Ends(NamedTuple):
    """When and how the units of each row left the test."""

    time: Floats
    failed: np.ndarray
    units: Floats

    def totals(self, group: Indices, size: int) -> tuple[Floats, Floats, Floats]:
        last = np.zeros(size)
        np.maximum.at(last, group, self.time)
        failures = np.bincount(group, self.units * self.failed, size).astype(float)
        return failures, np.bincount(group, self.units, size) - failures, last


def _by_step(
    profiles: Mapping[str, Profile],
    followed: np.ndarray,
    held: Levels,
    stepped: Mapping[str, str],
    ends: _Ends,
    entry: Floats,
) -> Tally:
    names, which = distinct(followed)
    used = [profiles[str(name)] for name in names]
    width = max(len(each.start) for each in used)
    start = np.array([[*each.start, *[np.inf] * (width + 1 - len(each.start))] for each in used])
    step, first = np.zeros((2, len(which)), np.intp)
    for later in start.T[1:width]:
        step += later[which] < ends.time
        first += later[which] <= entry
    examples, group = groups_of([which, *held.values()], len(which))
    totals = ends.totals(group * width + step, len(examples) * width)
    failures, survivors, last = (each.reshape(-1, width) for each in totals)
    on_test = np.cumsum((failures + survivors)[:, ::-1], axis=1)[:, ::-1]
    reached = (on_test > 0) | (np.arange(width) == 0)
    groups, steps = np.nonzero(reached)
    profile = which[examples[groups]]
    goes_on = (on_test > failures + survivors)[reached]
    last = np.where(goes_on, start[profile, steps + 1], last[reached])
    levels = {name: values[examples[groups]] for name, values in held.items()}
    final, begins = dict(levels), start[profile, steps]
    for name, header in stepped.items():
        level = _padded([each.levels for each in used], header, width, np.nan)[profile, steps]
        rate = _padded([each.rates for each in used], header, width, 0.0)[profile, steps]
        levels[name], final[name] = level, level + rate * (last - begins) if rate.any() else level
    labels = ({PROFILE: names[profile]} if len(names) > 1 else {}) | {START: begins}
    counts = failures[reached], survivors[reached]
    entered = np.bincount(group * width + np.minimum(first, step), ends.units, on_test.size)
    entered = entered.reshape(-1, width)
    unseen = entered.sum(axis=1, keepdims=True) - np.cumsum(entered, axis=1)
    return Tally(levels, final, *counts, last, labels, (on_test - unseen)[reached])


def _padded(given: Sequence[Series | None], header: str, width: int, absent: float) -> np.ndarray:
    """A table of profile by step."""
    series = [(each.get(header) if isinstance(each, dict) else each) or (absent,) for each in given]
    table = np.array([[*each, *each[-1:] * (width - len(each))] for each in series])
    return table if table.dtype.kind == "U" else table.astype(float)


def table_of(
    tally: Tally, time_unit: str | None, factors: Mapping[str, tuple[Floats, Floats]] = {}
) -> ConditionTable:
    """Make a short table, by pooling conditions if there are many.

    `factors` has the acceleration factors at `levels` and at `ends`, by failure mode.
    """
    units, rows = tally.failures + tally.survivors, []
    for members in _pools(tally):

        def shown(*columns: np.ndarray, members: Indices = members) -> Shown:
            return _shown(np.concatenate([each[members] for each in columns]))

        # A unit that went through several of the pooled steps is counted at the first of them.
        reached = None if tally.on_test is None else _reaching(tally, tally.on_test, members)
        rows.append(
            Condition(
                {name: shown(each, tally.ends[name]) for name, each in tally.levels.items()},
                {name: shown(each) for name, each in tally.steps.items()},
                len(members),
                int(units[members].sum()),
                reached,
                int(tally.failures[members].sum()),
                float(tally.last_time[members].max()),
                {mode: shown(*ends) for mode, ends in factors.items()},
            )
        )
    return ConditionTable(rows, time_unit)


def _reaching(tally: Tally, on_test: Floats, members: Indices) -> int:
    history = np.cumsum(tally.steps[START] == 0)[members]
    return int(on_test[members[np.unique(history, return_index=True)[1]]].sum())


def _pools(tally: Tally) -> list[Indices]:
    """The conditions that each row of the table stands for."""
    size = len(tally.failures)
    if size <= _MOST_ROWS:
        return [*np.arange(size)[:, None]]
    columns = [*(tally.steps or tally.levels).values()]
    coarse = [_coarser(each) for each in columns]
    _, group = groups_of(coarse, size)
    if not group.any() and len(columns) == 1:
        group = np.arange(size)
    if group.max() >= _MOST_ROWS:
        units = np.bincount(group, tally.failures + tally.survivors)
        largest = np.sort(np.argsort(-units, kind="stable")[: _MOST_ROWS - 1])
        place = np.full(len(units), _MOST_ROWS - 1)
        place[largest] = np.arange(len(largest))
        group = place[group]
    return [np.flatnonzero(group == each) for each in range(group.max() + 1)]


def _coarser(values: np.ndarray) -> Indices:
    """Put many numbers into a few bands, and many labels into one."""
    found, places = distinct(values)
    if len(found) <= _MOST_ROWS:
        return places
    if found.dtype.kind != "f":
        return np.zeros_like(places)
    known = found[np.isfinite(found)]
    gaps = np.diff(known)
    wide = gaps > _WIDE_GAP * np.ptp(known)
    cuts = known[1:][wide]
    # Levels that wander around set points leave most of their range empty.
    if gaps[wide].sum() < np.ptp(known) / 2:
        cuts = np.union1d(cuts, known[len(known) * np.arange(1, _BANDS) // _BANDS])
    return np.where(np.isnan(values), _MOST_ROWS, np.searchsorted(cuts, values, side="right"))


def _shown(values: np.ndarray) -> Shown:
    if values.dtype.kind != "f":
        return str(values[0]) if np.all(values == values[0]) else None
    lowest, highest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return (lowest, highest) if lowest < highest else lowest


def conditions_read(data: Lives, provenance: Provenance, time_unit: str | None) -> ConditionTable:
    """Tally the data by their profiles, and by the columns that seem to be stresses or lots."""
    series = [each.levels for each in data.profiles.values()]
    stepped = {h: h for each in series for h in (each if isinstance(each, dict) else ["stress"])}
    named = (each for each in provenance.conditions if each in data.stress and each not in stepped)
    return table_of(tally_of(data, {each: data.stress[each] for each in named}, stepped), time_unit)


def roles_in_words(roles: Mapping[str, str], stresses: Mapping[str, str] = {}) -> list[str]:
    """The line that says which column played which role, if any did."""
    played = [(h, _ROLES.get(role, f"the {role.replace('_', ' ')}")) for role, h in roles.items()]
    words = [f"{header!r} gives {role}" for header, role in played if header]
    words += [
        f"{header!r} is a stress"
        if header == name
        else f"the stress {name} is the column {header!r}"
        for name, header in stresses.items()
    ]
    return [f"Columns: {'; '.join(words)}"] * bool(words)


def described(data: Lives, provenance: Provenance, time_unit: str | None) -> list[str]:
    """The lines of `repr(Data)` that give the columns' roles and the test conditions."""
    lines = roles_in_words(provenance.roles)
    if not provenance.conditions and not data.profiles:
        return lines
    table = conditions_read(data, provenance, time_unit)
    return [*lines, *(f"\n{part}" for part in table.parts()), ""]
