"""Observations as the likelihood takes them, and how data become rows."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from altjax.data.observations import Data
from altjax.errors import InputError, unknown
from altjax.model.groups import group_columns
from altjax.model.model import Model
from altjax.runtime.precision import Numeric
from altjax.stress.exposure import Constant, Stress, Varying
from altjax.stress.factors import parts
from altjax.stress.profile import Profile
from altjax.stress.relations import Arrhenius
from altjax.stress.units import temperature_unit

EXACT, RIGHT, LEFT, INTERVAL, EMPTY = range(5)
NARROW = 1e-3
"""Intervals narrower than this share of their time need more care than a difference gives."""


class Rows(eqx.Module):
    """Equal-length arrays, one entry for each row. `EMPTY` rows are padding."""

    kind: Numeric
    time: Numeric
    """The failure or censoring time, or the start of an interval. Always positive."""
    count: Numeric
    stress: Stress
    upper: Numeric | None = None
    """The end of an interval, and twice `time` on other rows."""
    entry: Numeric | None = None
    """The left-truncation time, or 0."""
    kinds: tuple[int, ...] = eqx.field(static=True, default=(EXACT, RIGHT))
    """The kinds that may occur. Only their terms are compiled."""
    narrow: bool = eqx.field(static=True, default=False)

    @property
    def failed(self) -> Numeric:
        return (self.kind != RIGHT) & (self.kind != EMPTY)


def from_bounds(
    lower: Numeric, upper: Numeric, count: Numeric, entry: Numeric, stress: Stress
) -> Rows:
    """Rows from checked NumPy bounds on each life, of any shape."""
    truncated = bool(np.any(entry))
    lower = np.maximum(lower, entry) if truncated else lower
    kind = np.full(lower.shape, INTERVAL, np.int8)
    kind[lower == upper] = EXACT
    kind[upper == np.inf] = RIGHT
    kind[(lower == 0) & (kind == INTERVAL)] = LEFT
    kind[(count == 0) | ((lower == 0) & (kind == RIGHT))] = EMPTY
    time = np.where(kind == LEFT, upper, lower)
    if (empty := kind == EMPTY).any():
        time, count = np.where(empty, time.max() or 1.0, time), np.where(empty, 0.0, count)
    interval = kind == INTERVAL
    # Kinds come in pairs, so that similar data sets share a kernel.
    inspected = bool(interval.any() or (kind == LEFT).any())
    kinds = (EXACT, RIGHT) if not inspected or (kind == EXACT).any() else (RIGHT,)
    return Rows(
        kind,
        time,
        count,
        stress,
        np.where(interval, upper, 2 * time) if inspected else None,
        entry if truncated else None,
        kinds + ((LEFT, INTERVAL) if inspected else ()),
        inspected and bool(np.any(interval & (upper < lower * (1 + NARROW)))),
    )


def pad(rows: Rows, size: int) -> Rows:
    """Lengthen NumPy rows along their last axis with empty ones."""

    def longer(values: Numeric, fill: Numeric = None) -> Numeric:
        if values is None:
            return None
        padded = np.empty((*values.shape[:-1], size), values.dtype)
        padded[..., : values.shape[-1]] = values
        padded[..., values.shape[-1] :] = values[..., :1] if fill is None else fill
        return padded

    stress = rows.stress
    if isinstance(stress, Constant):
        stress = Constant({name: longer(levels) for name, levels in stress.levels.items()})
    else:
        stress = Varying(stress.start, stress.levels, stress.rates, longer(stress.which))
    columns = (longer(rows.kind, EMPTY), longer(rows.time), longer(rows.count, 0.0), stress)
    return Rows(*columns, longer(rows.upper), longer(rows.entry), rows.kinds, rows.narrow)


def from_data(model: Model, data: Data) -> Rows:
    """The rows of `data` for a model that `adapt` has fitted to its levels."""
    return from_bounds(data.lower, data.upper, data.count, data.entry, stress_of(model, data))


def adapt(model: Model, datasets: Sequence[Data]) -> Model:
    """The model with the levels that its group columns take in these data."""
    for relation in parts(model.coding.relations):
        if isinstance(relation, Arrhenius):
            header = datasets[0].header(relation.column)
            unit = temperature_unit(header)
            if unit not in (None, relation.unit, temperature_unit(relation.column)):
                raise InputError(
                    f"The column {header!r} is in {unit}, but the model reads it as "
                    f"{relation.unit}. Give unit={unit!r}, and the use level in that unit."
                )
    found = {
        column: sorted(
            {level for data in datasets for level in _levels_in(data, column)}, key=_order
        )
        for column in group_columns(model.coding.relations)
    }
    return model._rebuilt(_found=found) if found else model


def _order(level: Any) -> tuple[bool, Any]:
    return isinstance(level, str), level


def _levels_in(data: Data, column: str) -> list[Any]:
    header = data.header(column)
    series = [_series(profile.levels, header) for profile in data.profiles.values()]
    if any(each is not None for each in series):
        return [v if isinstance(v, str) else float(v) for each in series for v in each or ()]
    return np.unique(data.column(column)).tolist()


def _series(given: Any, header: str) -> Any:
    return given.get(header) if isinstance(given, dict) else given


def stress_of(model: Model, data: Data) -> Stress:
    """The checked, coded stress on each row."""
    coding = model.coding
    if not data.profiles or not coding.columns:
        try:
            return Constant(coding.levels({name: data.column(name) for name in coding.columns}))
        except InputError as error:
            if data.profile is None:
                raise
            raise InputError(
                f"{error} The rows name stress profiles, but none is given: add "
                "profile=FILE to aj.read, or --profile FILE."
            ) from None
    headers = {name: data.header(name) for name in coding.columns}
    for profile in data.profiles.values():
        if not isinstance(profile.levels, dict):
            coding.by_column(profile.levels)
    stepped = [
        name
        for name, header in headers.items()
        if any(_series(each.levels, header) is not None for each in data.profiles.values())
    ]
    held = {name: coding.encode(name, data.column(name)) for name in headers if name not in stepped}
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
        if label not in data.profiles:
            raise unknown("profile", label, data.profiles)
        profile = data.profiles[label]
        levels = {name: _series(profile.levels, headers[name]) for name in stepped}
        if lacking := [name for name, series in levels.items() if series is None]:
            raise InputError(f"Profile {label!r} has no levels of {lacking[0]}. Add them.")
        rates = {name: _series(profile.rates, headers[name]) for name in stepped}
        rates = {name: series for name, series in rates.items() if series is not None}
        levels |= dict(zip(held, constants, strict=True))
        profiles.append(Profile(profile.start, levels, rates or None))
    stress = coding.profiles(profiles, code.ravel())
    if stress.rates is not None:
        # The last step has no end of its own, so its ramp is checked as far as the data go.
        elapsed = (
            np.where(np.isinf(data.upper), data.lower, data.upper) - stress.start[stress.which, -1]
        )
        which, elapsed = stress.which[elapsed > 0], elapsed[elapsed > 0]
        for name, rates in stress.rates.items():
            coding.check(name, stress.levels[name][which, -1] + rates[which, -1] * elapsed)
    return stress
