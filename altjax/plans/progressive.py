"""Rules that take working units off test along the way."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arguments import Choosable, is_known, require_positive, require_share, whole
from altjax.errors import InputError, unknown
from altjax.numerics.selection import kth_smallest
from altjax.plans.censoring import Censoring, Count, Slack, TypeI, require_end, slack
from altjax.plans.pool import Cohort, Pool, Stops
from altjax.runtime.arrays import Numbers, Real, Reals, Shaped
from altjax.runtime.padding import study_size
from altjax.stress.profile import as_tuple, require_increasing
from altjax.support.text import number

_SHUFFLED_IN_ONE_ROUND = 1625


class ProgressiveTypeI(Censoring):
    """Remove working units from each group at set times, and stop at `end`.

    Args:
        times: When units are removed.
        remove: The share removed at each time; a simulation rounds it to whole units.
        end: When the test stops.
        of: `"start"` for shares of the group's starting units (all survivors, if fewer are
            left), or `"survivors"`. With `"start"`, expected information is a large-sample limit.
    """

    times: tuple[Shaped, ...]
    remove: tuple[Shaped, ...]
    end: Shaped
    of: str = eqx.field(static=True)

    def __init__(
        self,
        times: Choosable | Reals | Sequence[Choosable],
        remove: Choosable | Reals | Sequence[Choosable],
        end: Choosable,
        *,
        of: str = "start",
    ) -> None:
        self.times, shares, self.end, self.of = as_tuple(times), as_tuple(remove), end, of
        self.remove = shares * len(self.times) if len(shares) == 1 else shares
        if of not in ("start", "survivors"):
            raise unknown("base for the shares", of, ("start", "survivors"))
        if len(self.remove) != len(self.times):
            raise InputError(
                f"There are {len(self.times)} removal times but {len(shares)} shares to remove. "
                "Give one share, or one for each time."
            )
        for time, share in zip(self.times, self.remove, strict=True):
            require_positive("A removal time", time)
            require_share("remove", share)
        require_end("end", end)
        require_increasing("The times and then the end", (*self.times, end))
        if of == "start" and is_known(*self.remove) and np.any(sum(self.remove) > 1 + 1e-9):
            raise InputError(f"The shares to remove sum to {sum(self.remove)}. Keep it within 1.")

    @property
    def timetable(self) -> Array:
        times = jax.lax.cummax(jnp.array([*self.times, self.end], float))
        return jnp.minimum(times, self.end)

    def stops(self, pool: Pool) -> Stops:
        times = self.timetable

        def leaving(survival: Array) -> Array:
            kept, shares = jnp.ones(len(survival)), []
            for index, share in enumerate(self.remove):
                at_risk = kept * survival[:, index] if self.of == "start" else jnp.ones_like(kept)
                enough = at_risk > jnp.maximum(share, 1e-100)
                shares.append(jnp.where(enough, share / jnp.where(enough, at_risk, 1.0), 1.0))
                kept = kept * (1 - shares[-1])
            return jnp.stack([*shares, jnp.ones_like(kept)], axis=1)

        survival = pool.lives.survival(times[None])
        return Stops(times, leaving(survival), leaving(jnp.ones_like(survival)))

    def leave(self, cohort: Cohort) -> Array:
        times, members = self.timetable, cohort.members
        leave = jnp.full(cohort.lives.shape, times[-1])
        for index, share in enumerate(self.remove):
            working = members & (cohort.lives > times[index]) & (leave > times[index])
            base = jnp.sum(members if self.of == "start" else working, axis=1, keepdims=True)
            # Units in a group are exchangeable, so the first survivors are a random choice.
            removed = working & (jnp.cumsum(working, axis=1) <= jnp.round(share * base))
            leave = jnp.where(jnp.any(removed, axis=0), times[index], leave)
        return leave

    def slacks(self, units: Real) -> Iterator[Slack]:
        for earlier, later in pairwise((*self.times, self.end)):
            yield "the times are in order and before the end", slack(earlier, later)
        if self.of == "start":
            yield "the shares removed sum to 1 at most", 1 - sum(self.remove)

    def counts(self) -> Iterator[Count]:
        for share in self.remove if self.of == "start" else ():
            yield share, "share of a group"

    def in_whole_units(self, units: Numbers, watched: Real) -> "ProgressiveTypeI":
        if self.of != "start":
            return self
        units = units + (units < 0.5)
        by_group = tuple((share * units).round() / units for share in self.remove)
        return eqx.tree_at(lambda rule: rule.remove, self, by_group)

    def describe(self, units: Mapping[int, int]) -> str:
        def taken(share: float) -> str:
            if self.of != "start":
                return f"{100 * share:.4g}% of the survivors" * (share > 0)
            counts = {group: round(share * size) for group, size in units.items()}
            where = " from group {}" * (len(units) > 1)
            listed = ", ".join(f"{n:,}{where.format(group)}" for group, n in counts.items() if n)
            return listed and f"{100 * share:.4g}% of the starting units, which is {listed}"

        removals = [
            f"At {number(time)}, remove working units: {words}. "
            for time, share in zip(self.times, self.remove, strict=True)
            if (words := taken(float(share)))
        ]
        return "".join(removals) + TypeI(self.end).describe(units)


class ProgressiveTypeII(Censoring):
    """After the i-th failure, remove `removals[i]` survivors at random; stop at the last.

    The failures and the removals must add up to the units on test. Failures are counted over all
    groups, unless `pooled` is false. Expected information is a large-sample limit.
    """

    removals: tuple[int, ...] = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)

    def __init__(self, removals: Sequence[int], *, pooled: bool = True) -> None:
        self.removals = tuple(whole("A removal", each, least=0) for each in as_tuple(removals))
        self.pooled = pooled
        if not self.removals:
            raise InputError("removals is empty. Give a count, 0 or more, for each failure.")

    @property
    def is_pooled(self) -> bool:
        return self.pooled

    @property
    def is_additive(self) -> bool:
        return False

    @property
    def _units(self) -> int:
        return len(self.removals) + sum(self.removals)

    @property
    def _stages(self) -> np.ndarray:
        """The failures, from 0, at which something happens."""
        return np.append(np.flatnonzero(self.removals[:-1]), len(self.removals) - 1)

    def stops(self, pool: Pool) -> Stops:
        removals = np.array(self.removals)
        at_risk = np.cumsum(removals[::-1] + 1)[::-1]
        surviving = np.cumprod(1 - 1 / at_risk)[self._stages]
        leaving = jnp.asarray(np.append((removals[:-1] / (at_risk[:-1] - 1))[self._stages[:-1]], 1))
        return Stops(pool.time_at(jnp.asarray(1 - surviving)), leaving, leaving)

    def to_run(self) -> "RemovalScheme":
        stages, size = self._stages, study_size(self._units)
        tables = (np.diff(stages, prepend=-1), np.array(self.removals)[stages])
        awaited, removed = (np.pad(each, (0, size - len(stages))).astype(float) for each in tables)
        return RemovalScheme(awaited, removed, self.pooled)

    def leave(self, cohort: Cohort) -> Array:
        return self.to_run().leave(cohort)

    def check_units(self, units: float) -> None:
        self.to_run().check_units(units)

    def slacks(self, units: Real) -> Iterator[Slack]:
        return self.to_run().slacks(units)

    def describe(self, units: Mapping[int, int]) -> str:
        steps = [f"{self.removals[i]} after failure {i + 1}" for i in self._stages[:-1]]
        removing = f"Remove survivors at random: {', '.join(steps)}. " if steps else ""
        where = " over all groups" * (len(units) > 1)
        return f"{removing}Stop at failure {len(self.removals)}{where}"


class RemovalScheme(Censoring):
    """`ProgressiveTypeII` as arrays of a fixed length, so that all schemes share their kernels.

    At each stage some more failures are awaited, and then survivors are removed.
    """

    awaited: Numbers
    """Padded with 0."""
    removed: Numbers
    pooled: bool = eqx.field(static=True)

    @property
    def is_pooled(self) -> bool:
        return self.pooled

    def leave(self, cohort: Cohort) -> Array:
        awaited, removed = (jnp.asarray(each, int) for each in (self.awaited, self.removed))
        fixed = cohort._replace(lives=jax.lax.stop_gradient(cohort.lives))
        turns = _random_order(cohort.key, cohort.lives.size)

        def stage(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            working, removed_after = state
            failing = fixed.nth_failing(awaited[index], working)
            working &= fixed.lives > fixed.lives[failing]
            last = jnp.where(removed[index] > 0, kth_smallest(turns, working, removed[index]), -1)
            taken = working & (turns <= last)
            return working & ~taken, jnp.where(taken, failing, removed_after)

        first = cohort.inside, jnp.full(cohort.lives.shape, -1, jnp.int32)
        _, removed_after = jax.lax.fori_loop(0, jnp.sum(awaited > 0), stage, first)
        return jnp.where(removed_after < 0, math.inf, cohort.lives[removed_after])

    def check_units(self, units: float) -> None:
        failures, removals = int(self.awaited.sum()), int(self.removed.sum())
        if abs(units - failures - removals) > 0.5:
            raise InputError(
                f"{failures} failures and {removals} removals make {failures + removals} units, "
                f"but {units:g} are on test. Change one or the other."
            )

    def slacks(self, units: Real) -> Iterator[Slack]:
        words = "the failures and removals add up to the units"
        needed = self.awaited.sum() + self.removed.sum()
        yield from ((words, slack(needed, units)), (words, slack(units, needed)))


def _random_order(key: Array, size: int) -> Array:
    """Distinct whole numbers, in the order that `jax.random.permutation` gives the units."""
    if size > _SHUFFLED_IN_ONE_ROUND:
        return jnp.argsort(jax.random.permutation(key, size))
    # That order is by these bits, so it needs no sort, and padding does not change it.
    bits = jax.random.bits(jax.random.split(key)[1], (size,), jnp.uint32)
    return bits.astype(int) * size + np.arange(size)
