"""Times to failure, censored or not, as a life model's likelihood takes them."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Numbers
from altjax.interface.observations import Lifetimes, Observations
from altjax.stress.exposure import Stress

EXACT, RIGHT, LEFT, INTERVAL, EMPTY = range(5)
NARROW = 1e-3
"""Intervals narrower than this fraction of their time need more care than a difference gives."""


class Rows(Observations):
    """Equal-length arrays, one entry for each row. `EMPTY` rows are padding."""

    kind: Numbers
    time: Numbers
    """The failure or censoring time, or the start of an interval. Always positive."""
    upper: Numbers | None = None
    """The end of an interval, and twice `time` on other rows."""
    entry: Numbers | None = None
    """The left-truncation time, or 0."""
    kinds: tuple[int, ...] = eqx.field(static=True, default=(EXACT, RIGHT))
    """The kinds that may occur. Only their terms are compiled."""
    narrow: bool = eqx.field(static=True, default=False)
    survivors: int | None = eqx.field(static=True, default=None)
    """If given, only this many rows, the last, may be `RIGHT`."""
    mode: Numbers | None = None
    """Where modes compete, the index of each failure's mode, or −1 if it is unknown."""

    @property
    def failed(self) -> Numbers:
        return (self.kind != RIGHT) & (self.kind != EMPTY)

    @property
    def found_at(self) -> Numbers:
        """When each unit failed, was found failed, or was last seen working."""
        if self.upper is None:
            return self.time
        return jnp.where(self.kind == INTERVAL, self.upper, self.time)

    def padded(self, size: int | None = None) -> Self:
        longer = super().padded(size)
        longer.kind[len(self.kind) :] = EMPTY
        return longer

    def lifetimes(self) -> Lifetimes:
        time, failed = jnp.asarray(self.found_at), jnp.asarray(self.failed)
        lower = jnp.where(self.kind == LEFT, 0.0, self.time)
        mode = None if self.mode is None else jnp.where(failed, self.mode, -1)
        upper = jnp.where(self.kind == RIGHT, jnp.inf, time)
        return Lifetimes(time, lower, upper, failed, mode, self.entry)

    def windows(self) -> "Rows | None":
        """For each right-truncated row, the event that let it be seen: a failure in its window.

        A window runs from the row's entry to its limit. Rows that have no limit become `EMPTY`.
        """
        if self.right_truncation is None:
            return None
        limited = (self.right_truncation < np.inf) & (self.kind != EMPTY)
        limit = jnp.where(limited, self.right_truncation, self.time)
        kind = jnp.where(limited, LEFT, EMPTY)
        if self.entry is None:
            return Rows(self.count, self.stress, kind, limit, kinds=(LEFT,))
        late = limited & (self.entry > 0)
        kind, time = jnp.where(late, INTERVAL, kind), jnp.where(late, self.entry, limit)
        upper, kinds = jnp.where(late, limit, 2 * time), (LEFT, INTERVAL)
        return Rows(self.count, self.stress, kind, time, upper, kinds=kinds, narrow=self.narrow)


def from_bounds(
    lower: np.ndarray,
    upper: np.ndarray,
    count: np.ndarray,
    entry: np.ndarray,
    stress: Stress,
    right_truncation: np.ndarray | None = None,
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
    kinds += (LEFT, INTERVAL) if inspected else ()
    ends = np.where(interval, upper, 2 * time) if inspected else None
    narrow = inspected and bool(np.any(interval & (upper < lower * (1 + NARROW))))
    if right_truncation is not None:
        narrow |= bool(np.any(right_truncation < entry * (1 + NARROW)))
    arrays = (count, stress, kind, time, ends, entry if truncated else None)
    return Rows(*arrays, kinds, narrow, right_truncation=right_truncation)
