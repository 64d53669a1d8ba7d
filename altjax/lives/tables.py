"""A user's table or arrays become a life model's rows, and a drawn replicate becomes data.

Column names are resolved here, and nowhere else.
"""

import functools
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax
import numpy as np

from altjax.arrays import Numbers
from altjax.data import headers
from altjax.data.observations import Data, header_with_unit, provenance_of, stress_column
from altjax.errors import Advice, InputError, require_known, warn
from altjax.interface.batches import Stack
from altjax.lives.base import L, LifeModel
from altjax.lives.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows, from_bounds
from altjax.model.coding import group_columns
from altjax.plans.layout import stress_of_group
from altjax.reading.naming import names_modes
from altjax.stress.exposure import Constant, Stress
from altjax.stress.factors import Level, label, parts
from altjax.stress.profile import Profile, Series
from altjax.stress.relations import Arrhenius, temperature_unit

_NO_CAUSE = ("", "nan", "na", "n/a", "?", "unknown", "masked")
_ROLES = ("time", "event", "lower", "upper", "count", "entry", "right_truncation")
Columns = Mapping[str, np.ndarray]


def from_data(model: LifeModel, data: Data) -> Rows:
    limits = data.right_truncation if is_right_truncated(data) else None
    stress = stress_of(model, data)
    return from_bounds(data.lower, data.upper, data.count, data.entry, stress, limits)


def is_right_truncated(data: Data) -> bool:
    return bool(np.any(np.isfinite(data.right_truncation) & (data.count > 0)))


def mode_column(among: Sequence[str]) -> str | None:
    """The header that names failure modes, if one does."""
    return next((header for header in among if names_modes(header)), None)


def header_of_modes(column: str, data: Data) -> str:
    found = headers.only_match(column, headers.matches(column, data.stress))
    if column == "mode":
        found = provenance_of(data).roles.get("mode") or found or mode_column([*data.stress])
    if found is not None and found in data.stress:
        return found
    fix = Advice("column=...", "--mode-column")
    raise InputError(
        f"The data have no column {column!r} with each failure's mode. Their columns are: "
        f"{', '.join(data.stress) or 'none'}. Name it with {fix}.",
        fix,
    )


def coded_modes(column: str, labels: Sequence[str], data: Data) -> np.ndarray:
    """The index of each failure's mode among the labels, or −1."""
    header, failed = header_of_modes(column, data), np.isfinite(data.upper) & (data.count > 0)
    places = dict.fromkeys(_NO_CAUSE, -1) | {x.strip().casefold(): i for i, x in enumerate(labels)}
    found, which = np.unique(data.stress[header][failed], return_inverse=True)
    words = [label(each).strip() for each in found.tolist()]
    for word in (each for each in words if each.casefold() not in places):
        raise InputError(
            f"{header!r} has the mode {word!r}, but the model has {', '.join(labels)}. Add it as "
            "a mode, or mark those units as survivors. If the cause is not known, leave it blank."
        )
    modes = np.full(len(data), -1, np.int8)
    modes[failed] = np.array([places[word.casefold()] for word in words], int)[which]
    return modes


def levels_found(model: LifeModel, datasets: Sequence[Data]) -> dict[str, list[Level]]:
    """Check the data's columns against the model, and list the levels of its group columns."""
    for relation in parts(model.coding.relations):
        if isinstance(relation, Arrhenius):
            header = header_with_unit(datasets[0], relation.column)
            unit = temperature_unit(header)
            if unit is None and not (headers.split(header).unit or "").isascii():
                warn(
                    f"The unit in {header!r} cannot be read, and is taken to be {relation.unit}. "
                    "If the header looks garbled, name the file's encoding."
                )
            if unit not in (None, relation.unit, temperature_unit(relation.column)):
                fix = Advice(f"unit={unit!r}", f"arrhenius-{str(unit).lower()}")
                raise InputError(
                    f"The column {header!r} is in {unit}, but the model reads it as "
                    f"{relation.unit}. Give {fix}, and the use level in that unit.",
                    fix,
                )
    for data in datasets:
        if data_warnings := provenance_of(data).warnings:
            warn(*(data_warnings[h] for h in model.unused_columns(data) if h in data_warnings))
    groups = group_columns(model.coding.relations)
    found = {name: {x for data in datasets for x in _levels_in(data, name)} for name in groups}
    return {n: sorted(found[n], key=lambda level: (isinstance(level, str), level)) for n in groups}


def unused_columns(model: LifeModel, data: Data) -> list[str]:
    """The headers of the columns that have no role, and are not stresses of this model."""
    used = {found for name in model.coding.columns for found in headers.matches(name, data.stress)}
    return [header for header in data.stress if header not in used]


def _column(model: LifeModel, data: Data, name: str) -> np.ndarray:
    return stress_column(data, name, name not in group_columns(model.coding.relations))


def _levels_in(data: Data, column: str) -> list[Level]:
    header = data.header(column)
    series = [_series(profile.levels, header) for profile in data.profiles.values()]
    if any(each is not None for each in series):
        return [v if isinstance(v, str) else float(v) for each in series for v in each or ()]
    return np.unique(stress_column(data, column, as_amounts=False)).tolist()


def _series(given: Series | None, header: str) -> tuple | None:
    return given.get(header) if isinstance(given, dict) else given


def stress_of(model: LifeModel, data: Data) -> Stress:
    """The checked, coded stress on each row."""
    coding = model.coding
    if not data.profiles or not coding.columns:
        try:
            columns = {name: _column(model, data, name) for name in coding.columns}
            return Constant(coding.levels(columns))
        except InputError as error:
            if data.profile is None:
                raise
            fix = Advice("profiles=FILE to aj.read", "--profiles FILE")
            raise InputError(
                f"{error} The rows name stress profiles, but none is given: add {fix}.", fix
            ) from None
    headers = {name: data.header(name) for name in coding.columns}
    for profile in data.profiles.values():
        if not isinstance(profile.levels, dict):
            coding.by_column(profile.levels)
    tables = [each.levels for each in data.profiles.values()]
    stepped = [n for n in headers if any(_series(each, headers[n]) is not None for each in tables)]
    held = {n: coding.encode(n, _column(model, data, n)) for n in headers if n not in stepped}
    names = np.full(len(data), next(iter(data.profiles))) if data.profile is None else data.profile
    labels, code = np.unique(names, return_inverse=True)
    # Each mix of a profile and constant levels becomes a profile of its own.
    if held:
        mixes, code = np.unique(np.stack([code, *held.values()], 1), axis=0, return_inverse=True)
    else:
        mixes = np.arange(len(labels))[:, None]
    profiles = []
    for index, *constants in mixes.tolist():
        label = str(labels[int(index)])
        require_known("profile", label, data.profiles)
        profile = data.profiles[label]
        levels = {name: _series(profile.levels, headers[name]) or () for name in stepped}
        if lacking := [name for name, series in levels.items() if not series]:
            raise InputError(f"Profile {label!r} has no levels of {lacking[0]}. Add them.")
        rates = {name: _series(profile.rates, headers[name]) for name in stepped}
        rates = {name: series for name, series in rates.items() if series is not None}
        levels |= dict(zip(held, constants, strict=True))
        profiles.append(Profile(profile.start, levels, rates or None))
    stress = coding.profiles(profiles, code.ravel())
    if stress.rates is not None:
        # The last step has no end of its own, so its ramp is checked as far as the data go.
        last_seen = np.where(np.isinf(data.upper), data.lower, data.upper)
        last_seen = np.where(np.isinf(data.right_truncation), last_seen, data.right_truncation)
        elapsed = last_seen - stress.start[stress.which, -1]
        which, elapsed = stress.which[elapsed > 0], elapsed[elapsed > 0]
        for name, rates in stress.rates.items():
            coding.check(name, stress.levels[name][which, -1] + rates[which, -1] * elapsed)
    return stress


def as_table(model: LifeModel, rows: Rows, note: str, more: Mapping[str, np.ndarray] = {}) -> Data:
    """Convert drawn rows to `Data`. `more` has further columns, with an entry for each row."""
    live = np.flatnonzero(rows.kind != EMPTY)
    rows, columns = rows.take(live), {name: each[live] for name, each in more.items()}
    if not np.all((rows.time > 0) & (rows.time < np.inf)):
        raise InputError(
            f"{model.family_name} drew a life of 0, infinity or NaN at these "
            "parameters: its formula is undefined there, or a tail runs past the range of floating "
            "point. Test it with aj.check_distribution(distribution, params)."
        )
    kind, stress = rows.kind, rows.stress
    upper = rows.time if rows.upper is None else np.where(kind == INTERVAL, rows.upper, rows.time)
    lower, upper = np.where(kind == LEFT, 0.0, rows.time), np.where(kind == RIGHT, np.inf, upper)
    table = functools.partial(Data, lower=lower, upper=upper, count=rows.count, notes=[note])
    if isinstance(stress, Constant):
        levels = {name: model.coding.decode(name, each) for name, each in stress.levels.items()}
        return table(stress=levels | columns)
    groups = range(len(stress.start))
    profiles: dict = {f"group {index}": stress_of_group(model, stress, index) for index in groups}
    return table(stress=columns, profile=np.array([*profiles])[stress.which], profiles=profiles)


def read_arrays(
    model: L, columns: Columns, shape: tuple[int, int]
) -> tuple[L, Callable[[slice], Stack[Rows]]]:
    """Read many data sets from arrays, which is far quicker than reading each as a table."""
    # Levels need every set only where a group column differs between sets.
    groups = group_columns(model.coding.relations)
    grouped = any(name in columns and columns[name].shape == shape for name in groups)
    sample = flattened(columns, shape, slice(None if grouped else 1))
    model = model.adapted([sample])
    levels = model.coding.levels({n: columns[sample.header(n)] for n in model.coding.columns})
    levels = {name: each for name, each in levels.items() if np.ndim(each)}
    # The sets share one search, so all are taken as right-truncated if any is.
    limits = columns.get("right_truncation", np.array([]))
    limited = bool(np.isfinite(limits).any()) if limits.dtype == float else True

    def rows_of(some: slice) -> Rows:
        def part(values: Numbers) -> Numbers:
            return values[some] if np.ndim(values) == 2 else values

        roles = {name: part(columns[name]) for name in _ROLES if name in columns}
        stress = Constant(jax.tree.map(part, levels))
        if plain := _plain_rows(roles, stress):
            return plain
        data = flattened({name: columns[name] for name in roles}, shape, some)
        flat = (data.lower, data.upper, data.count, data.entry, data.right_truncation)
        lower, upper, count, entry, limits = (each.reshape(-1, shape[1]) for each in flat)
        count = count if np.ndim(roles.get("count", 1)) == 2 else count[0]
        return from_bounds(lower, upper, count, entry, stress, limits if limited else None)

    def stack(some: slice) -> Stack[Rows]:
        try:
            rows = rows_of(some)
        except InputError:
            for index in range(shape[0])[: some.stop]:
                _name_the_set(columns, shape, index)
            raise
        # A row of lives has no axis of its own, so only those that vary between sets have two.
        return Stack.of(*eqx.partition(rows, lambda leaf: leaf.ndim < 2))

    return model, stack


def flattened(columns: Columns, shape: tuple[int, int], some: slice) -> Data:
    """Some of the sets, end to end in one table."""
    flat = {name: np.broadcast_to(each, shape)[some].ravel() for name, each in columns.items()}
    roles: dict = {name: flat.pop(name) for name in _ROLES if name in flat}
    return Data(**roles, stress=flat)


def _plain_rows(roles: Mapping[str, Numbers], stress: Constant) -> Rows | None:
    """Check plain times in two passes. Building a `Data` would take a third of the fit's time."""
    time, event = roles.get("time"), roles.get("event")
    if len(roles) != 2 or time is None or event is None or time.ndim != 2:
        return None
    flags = event.dtype == bool or np.all((event == 0) | (event == 1))
    if not (flags and time.dtype == float and time.min() > 0 and time.max() < np.inf):
        return None
    kind = np.where(event, np.int8(EXACT), np.int8(RIGHT))
    return Rows(np.ones(time.shape[1]), stress, kind, time)


def _name_the_set(columns: Columns, shape: tuple[int, int], index: int) -> None:
    try:
        flattened(columns, shape, slice(index, index + 1))
    except InputError as error:
        raise InputError(f"In the data set at index {index}: {error}", *error.advice) from None
