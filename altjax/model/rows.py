"""Observations as the likelihood takes them."""

from dataclasses import replace

import equinox as eqx
import numpy as np

from altjax.arrays import Numbers, Shaped
from altjax.stress.exposure import Constant, Stress, Varying

EXACT, RIGHT, LEFT, INTERVAL, EMPTY = range(5)
NARROW = 1e-3
"""Intervals narrower than this share of their time need more care than a difference gives."""


class Rows(eqx.Module):
    """Equal-length arrays, one entry for each row. `EMPTY` rows are padding."""

    kind: Numbers
    time: Numbers
    """The failure or censoring time, or the start of an interval. Always positive."""
    count: Numbers
    stress: Stress
    upper: Numbers | None = None
    """The end of an interval, and twice `time` on other rows."""
    entry: Numbers | None = None
    """The left-truncation time, or 0."""
    kinds: tuple[int, ...] = eqx.field(static=True, default=(EXACT, RIGHT))
    """The kinds that may occur. Only their terms are compiled."""
    narrow: bool = eqx.field(static=True, default=False)
    survivors: int | None = eqx.field(static=True, default=None)
    """If given, only this many rows, the last, may be `RIGHT`."""
    labels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True, default=())
    """On a replicate that a user holds: what its codes of text stand for."""
    mode: Numbers | None = None
    """Where modes compete: the place of each failure's among them, or −1 if it is unknown."""

    @property
    def failed(self) -> Shaped:
        return (self.kind != RIGHT) & (self.kind != EMPTY)


def from_bounds(
    lower: np.ndarray, upper: np.ndarray, count: np.ndarray, entry: np.ndarray, stress: Stress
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

    def longer(values: Numbers | None, fill: float | None = None) -> Shaped:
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
    columns += (longer(rows.upper), longer(rows.entry))
    return Rows(*columns, rows.kinds, rows.narrow, mode=longer(rows.mode))


def take(rows: Rows, index: np.ndarray) -> Rows:
    """These of some NumPy rows, along their last axis."""
    stress, arrays = rows.stress, ("kind", "time", "count", "upper", "entry", "mode")
    if isinstance(stress, Constant):
        stress = Constant({name: levels[..., index] for name, levels in stress.levels.items()})
    else:
        stress = replace(stress, which=stress.which[..., index])
    taken = {n: each[..., index] for n in arrays if (each := getattr(rows, n)) is not None}
    return replace(rows, stress=stress, survivors=None, **taken)
