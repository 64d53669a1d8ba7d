"""Censoring schemes that take working units off test after failures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from altjax import limits
from altjax.arguments import Free, require, require_fraction, whole
from altjax.arrays import Array, Flags, Floats, Indices, Numbers, Real
from altjax.compiling.sizes import study_size
from altjax.display.text import number
from altjax.errors import InputError
from altjax.plans.rules.censoring import Censoring, Rule, Slack, TypeII, not_exact, slack
from altjax.plans.rules.courses import Courses
from altjax.plans.rules.firsts import as_part
from altjax.plans.rules.pool import Cohort, Pool, Stops
from altjax.plans.rules.taking_off import Stages, failures_before_removal
from altjax.stress.profile import as_tuple


class _AfterFailures(Rule):
    until: Real | None
    stop: Rule | None
    pooled: bool = eqx.field(static=True)

    def _settle(self, until: float | None, stop: Censoring | None, pooled: bool) -> None:
        if isinstance(until, Free):
            raise InputError("until cannot be Free. Rank a few values with aj.compare_plans.")
        if until is not None:
            require("until", until, lambda time: time >= 0, "a time, 0 or more")
        self.until, self.pooled = until, bool(pooled)
        self.stop = None if stop is None else as_part(stop, "stop")
        if self.stop is not None and self.stop.removes:
            raise _not_a_stop(self.stop)
        if self.stop is not None and pooled and not self.stop.is_pooled:
            raise InputError(
                "`stop` counts failures in each group, but the removals count them over all "
                f"groups. Give {self.name} pooled=False too."
            )

    @property
    def parts(self) -> tuple[Rule, ...]:
        return () if self.stop is None else (self.stop,)

    @property
    def removes(self) -> bool:
        return True

    def _leave(self, cohort: Cohort, awaited: Numbers, removed: Numbers) -> Array:
        """At each stage some more failures are awaited, and then survivors are removed."""
        awaited, removed = jnp.asarray(awaited, int), jnp.asarray(removed, int)
        is_plain = self.until is None and self.stop is None
        # The last removal is of all remaining units, which only a plain scheme knows beforehand.
        stages = jnp.sum(awaited > 0) - (not is_plain)
        until = math.inf if self.until is None else self.until
        removed_after = failures_before_removal(cohort, Stages(awaited, removed, stages, until))
        leave = jnp.where(removed_after < 0, math.inf, cohort.lives[removed_after])
        if is_plain:
            return leave
        if self.stop is None:
            return jnp.minimum(leave, cohort.as_seen(leave).failure_time(jnp.sum(awaited)))
        if (end := self.stop.leave(cohort.as_seen(leave))).ndim:
            raise _not_a_stop(self.stop)
        return jnp.minimum(leave, end)

    def _ending(self, failures: int) -> Rule:
        return TypeII(failures) if self.stop is None else self.stop

    def _in_words(self, removals: str, failures: int, units: Mapping[int, int]) -> str:
        until = "" if self.until is None else f", but none after {number(self.until)}"
        removing = f"Remove survivors at random: {removals}{until}. " if removals else ""
        return removing + self._ending(failures).describe(units)


def _not_a_stop(rule: Rule) -> InputError:
    return InputError(
        f"`stop` must give one time for all units, but {rule.name} takes them off one by one. "
        "Build it from TypeI, TypeII, Earliest and Latest."
    )


class ProgressiveTypeII(_AfterFailures):
    """Remove working units at random after each failure (progressive Type-II censoring).

    The test stops at the last planned failure, unless `stop` is given.

    Args:
        removals: The number of survivors to remove after each planned failure, R₁ to Rₘ. The m
            failures and all the removals must add up to the number of units on test.
        until: A time after which no planned removal is made, which gives adaptive progressive
            censoring. By default there is no such time.
        stop: A scheme that ends the test in place of the last planned failure, such as
            `aj.Hybrid(1000, 10)`. It counts the observed failures among the same units. All
            remaining units leave when it stops the test.
        pooled: If true (the default), failures are counted and units are removed over all groups
            together. If false, the scheme runs separately in each group.

    Example:
        Of 10 units, remove 2 after the first failure and the last 4 after the fourth.

        >>> import altjax as aj
        >>> plan = aj.plans.partial(10, 0.5, aj.ProgressiveTypeII([2, 0, 0, 4]))

    References:
        Balakrishnan (2007), "Progressive censoring methodology: an appraisal", Test 16.
    """

    removals: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        removals: Sequence[int],
        *,
        until: float | None = None,
        stop: Censoring | None = None,
        pooled: bool = True,
    ) -> None:
        self.removals = tuple(whole("A removal", each, least=0) for each in as_tuple(removals))
        limits.SIMULATED_UNITS.check("removals", self._units)
        if not self.removals:
            raise InputError("removals is empty. Give a count, 0 or more, for each failure.")
        self._settle(until, stop, pooled)

    def __repr__(self) -> str:
        given = {"until": self.until, "stop": self.stop}
        others = "".join(f", {name}={each!r}" for name, each in given.items() if each is not None)
        return f"ProgressiveTypeII(removals={self.removals}{others}, pooled={self.pooled})"

    @property
    def has_limit(self) -> bool:
        return self.stop is None or self.stop.has_limit

    @property
    def first_removal(self) -> int:
        return int(self._stages[0]) + 1

    @property
    def _units(self) -> int:
        return len(self.removals) + sum(self.removals)

    @property
    def _stages(self) -> np.ndarray:
        """The failures, from 0, at which something happens."""
        return np.append(np.flatnonzero(self.removals[:-1]), len(self.removals) - 1)

    def stops(self, pool: Pool) -> Stops:
        removals, stages = np.array(self.removals), self._stages
        at_risk = np.cumsum(removals[::-1] + 1)[::-1]
        times = pool.time_at(jnp.asarray(1 - np.cumprod(1 - 1 / at_risk)[stages]))
        shares = removals[stages[:-1]] / (at_risk[stages[:-1]] - 1)
        if self.until is None and self.stop is None:
            leaving = jnp.asarray(np.append(shares, 1))
            return Stops(times, leaving, leaving)
        courses = Courses.certain(len(shares))
        if self.until is not None:
            courses = Courses.until(self.until, pool, at_risk, stages[:-1])
        ends = jax.vmap(lambda made: self._end_after(made, pool))(courses.removals_made)
        return courses.stops(times[:-1], shares, ends)

    def _end_after(self, made: Array, pool: Pool) -> Array:
        """When a test ends in which only the first so many removals are made."""
        stages = self._stages[:-1]
        counts = np.array(self.removals)[stages] * (np.arange(len(stages)) < made)
        removed = jnp.zeros(self._units).at[stages + 1].set(counts)
        on_test = np.arange(self._units, 0, -1) - jnp.cumsum(removed)
        failed = jnp.append(0.0, 1 - jnp.cumprod(1 - 1 / jnp.maximum(on_test, 1)))
        seen = np.linspace(0, 1, self._units + 1)
        # The stop counts failures among this scheme's units, whatever the size of the pool.
        thinned = replace(pool, n=self._units, latent=lambda share: jnp.interp(share, seen, failed))
        return self._ending(len(self.removals)).stops(thinned).times[-1]

    def at_risk(self, units: Floats) -> Indices:
        planned = np.cumsum(np.array(self.removals[::-1]) + 1)[::-1]
        return np.append(planned, np.arange(self.removals[-1], 0, -1))

    def goes_on(self, failures: Indices, units: int, time: float) -> Flags:
        if self.until is not None:
            raise not_exact("removals that end at a time, with `until`")
        return self._ending(len(self.removals)).goes_on(failures, units, time)

    def to_run(self) -> RemovalScheme:
        stages, size = self._stages, study_size(self._units)
        tables = (np.diff(stages, prepend=-1), np.array(self.removals)[stages])
        awaited, removed = (np.pad(each, (0, size - len(stages))).astype(float) for each in tables)
        return RemovalScheme(self.until, self.stop, self.pooled, awaited, removed)

    def leave(self, cohort: Cohort) -> Array:
        return self.to_run().leave(cohort)

    def check_units(self, units: float) -> None:
        self.to_run().check_units(units)

    def slacks(self, units: Real) -> Iterator[Slack]:
        return self.to_run().slacks(units)

    def describe(self, units: Mapping[int, int]) -> str:
        steps = [f"{self.removals[i]} after failure {i + 1}" for i in self._stages[:-1]]
        return self._in_words(", ".join(steps), len(self.removals), units)


class RemovalScheme(_AfterFailures):
    """`ProgressiveTypeII` as arrays of a fixed length, so that all schemes share their kernels."""

    awaited: Numbers
    """The number of failures to wait for in each stage, padded with 0."""
    removed: Numbers

    def leave(self, cohort: Cohort) -> Array:
        return self._leave(cohort, self.awaited, self.removed)

    def check_units(self, units: float) -> None:
        failures, removals = int(self.awaited.sum()), int(self.removed.sum())
        if abs(units - failures - removals) > 0.5:
            raise InputError(
                f"{failures} failures and {removals} removals make {failures + removals} units, "
                f"but {units:g} are on test. Change the removals or the number of units."
            )
        super().check_units(units)

    def slacks(self, units: Real) -> Iterator[Slack]:
        words = "the failures and removals add up to the units"
        needed = self.awaited.sum() + self.removed.sum()
        yield from ((words, slack(needed, units)), (words, slack(units, needed)))
        yield from super().slacks(units)


class BinomialRemovals(_AfterFailures):
    """Remove a random number of working units after each failure.

    This is progressive Type-II censoring with binomial removals. With n units, the number removed
    after a failure is Binomial(n − failures − earlier removals, p). The scheme has no large-sample
    form, so it can be simulated but not used in `aj.optimize`.

    Args:
        failures: The number of failures at which the test stops.
        p: The probability, from 0 to 1, that each unit which the test can spare is removed after a
            failure.
        until: A time after which no planned removal is made, which gives adaptive progressive
            censoring. By default there is no such time.
        stop: A scheme that ends the test in place of the last planned failure, such as
            `aj.Hybrid(1000, 10)`. It counts the observed failures among the same units. All
            remaining units leave when it stops the test.
        pooled: If true (the default), failures are counted and units are removed over all groups
            together. If false, the scheme runs separately in each group.

    Example:
        >>> import altjax as aj
        >>> plan = aj.plans.partial(40, 0.5, aj.BinomialRemovals(failures=20, p=0.1))
    """

    failures: Real
    p: Real
    first_removal = 1

    def __init__(
        self,
        failures: int,
        p: float,
        *,
        until: float | None = None,
        stop: Censoring | None = None,
        pooled: bool = True,
    ) -> None:
        require_fraction("p", p)
        self.failures, self.p = whole("failures", failures), p
        self._settle(until, stop, pooled)

    def leave(self, cohort: Cohort) -> Array:
        size, inside = len(cohort.lives), cohort.inside
        # Each unit that can be spared waits a geometric number of failures for its turn.
        uniform = jax.random.uniform(jax.random.fold_in(cohort.key, 2), (size,))
        waits = jnp.where(self.p > 0, jnp.floor(jnp.log1p(-uniform) / jnp.log1p(-self.p)), jnp.inf)
        spare = inside & (jnp.cumsum(inside) > self.failures)
        turns = jnp.minimum(waits, self.failures - 1).astype(int)
        removed = jnp.zeros(size, int).at[turns].add(spare)
        return self._leave(cohort, np.arange(size) < self.failures, removed)

    def check_units(self, units: float) -> None:
        TypeII(self.failures).check_units(units)
        super().check_units(units)

    def describe(self, units: Mapping[int, int]) -> str:
        removals = f"after each failure, each that can be spared with probability {number(self.p)}"
        return self._in_words(removals, int(self.failures), units)
