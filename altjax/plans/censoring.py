"""Rules that stop a test at a time or at a count of failures."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arguments import Choosable, Free, is_known, require, whole
from altjax.errors import InputError, unknown
from altjax.plans.pool import Cohort, Pool, Stops, ending_at
from altjax.runtime.arrays import Numbers, Real, Shaped
from altjax.runtime.precision import is_traced
from altjax.support.text import number

Slack = tuple[str, Real]
"""A condition on a plan in words, and a number of order 1 that is negative where it is broken."""
Count = tuple[Shaped, Literal["units", "share of all", "share of a group"]]
"""A number in a plan that stands for whole units, and how it is given."""


def slack(earlier: Real, later: Real) -> Array:
    """How far `later` is above `earlier`, relative to both; 1 if it is infinite."""
    finite = jnp.isfinite(later)
    later = jnp.where(finite, later, 1.0)
    return jnp.where(finite, (later - earlier) / (jnp.abs(later) + jnp.abs(earlier) + 1e-100), 1.0)


def require_end(name: str, time: Choosable) -> None:
    require(name, time, lambda t: t > 0, "a time above 0")


class Censoring(eqx.Module):
    """The base of the rules that end a test."""

    @property
    def is_pooled(self) -> bool:
        """Whether one rule serves all groups together."""
        return True

    @property
    def timetable(self) -> Array | None:
        """The times of the stops, where they are set beforehand."""
        return None

    @property
    def is_additive(self) -> bool:
        """Whether a unit's information is the same whatever other units are on test."""
        return True

    def stops(self, pool: Pool) -> Stops:
        """The large-sample limit of the rule."""
        raise NotImplementedError

    def leave(self, cohort: Cohort) -> Array:
        """When each unit would be taken off test in one replicate."""
        raise NotImplementedError

    def to_run(self) -> "Censoring":
        """The rule in the form that replicates are drawn with."""
        return self

    def check_units(self, units: float) -> None:
        """Raise if the rule cannot apply to this many units."""

    def slacks(self, units: Real) -> Iterator[Slack]:
        yield from ()

    def counts(self) -> Iterator[Count]:
        yield from ()

    def in_whole_units(self, units: Numbers, watched: Real) -> "Censoring":
        """The rule with its counts rounded as a run rounds them.

        `units` has every group of the plan, and the rule watches `watched` of them in all.
        """
        return self

    def describe(self, units: Mapping[int, int]) -> str:
        """The rule in words, for these units in each of its groups."""
        raise NotImplementedError


class TypeI(Censoring):
    """Stop at a fixed `time`."""

    time: Shaped

    def __check_init__(self) -> None:
        require_end("The censoring time", self.time)

    @property
    def timetable(self) -> Array:
        return jnp.asarray(self.time, float)[None]

    def stops(self, pool: Pool) -> Stops:
        return ending_at(self.time)

    def leave(self, cohort: Cohort) -> Array:
        return jnp.asarray(self.time, float)

    def describe(self, units: Mapping[int, int]) -> str:
        return f"Stop at {number(self.time)}" if self.time < math.inf else "Run until all fail"


class TypeII(Censoring):
    """Stop at a count of failures. Its expected information is a large-sample limit.

    Args:
        failures: The count, r.
        fraction: Or r as a share of the units, rounded down in a simulation.
        pooled: Count over all groups, which stop together; or, if false, in each group.
    """

    failures: Shaped | None = None
    fraction: Shaped | None = eqx.field(default=None, kw_only=True)
    pooled: bool = eqx.field(static=True, default=True, kw_only=True)

    def __check_init__(self) -> None:
        if (self.failures is None) == (self.fraction is None):
            raise InputError("Give a count of failures, as in TypeII(75), or else fraction=0.75.")
        if self.fraction is not None:
            require(
                "fraction", self.fraction, lambda x: (x > 0) & (x <= 1), "above 0, and 1 at most"
            )
        elif is_known(self.failures):
            if isinstance(self.failures, float) and 0 < self.failures < 1:
                raise InputError(f"failures is {self.failures}. For a share, give fraction=...")
            whole("failures", self.failures)
        else:
            require("failures", self.failures, lambda r: r >= 1, "1 or more")

    @property
    def is_pooled(self) -> bool:
        return self.pooled

    @property
    def is_additive(self) -> bool:
        return not self.pooled and self.fraction is not None

    def _failures_among(self, units: Real) -> Shaped:
        return self.failures if self.fraction is None else self.fraction * units

    def stops(self, pool: Pool) -> Stops:
        failed = self._failures_among(pool.n) / pool.n
        return ending_at(pool.time_at(jnp.asarray(failed, float)[None])[0])

    def leave(self, cohort: Cohort) -> Array:
        rank = self._whole_failures(jnp.sum(cohort.inside))
        return cohort.failure_time(rank.astype(int), cohort.inside)

    def _whole_failures(self, units: Real) -> Shaped:
        wanted = self._failures_among(units)
        xp = jnp if is_traced(wanted) else np
        return xp.maximum(xp.floor(wanted + 1e-9), 1) if self.failures is None else xp.round(wanted)

    def counts(self) -> Iterator[Count]:
        if self.fraction is None:
            yield self.failures, "units"
        else:
            yield self.fraction, "share of all" if self.pooled else "share of a group"

    def in_whole_units(self, units: Numbers, watched: Real) -> "TypeII":
        if self.fraction is None:
            return eqx.tree_at(lambda rule: rule.failures, self, self._whole_failures(watched))
        watched = watched + (watched < 0.5)
        fraction = self._whole_failures(watched) / watched
        return eqx.tree_at(lambda rule: rule.fraction, self, fraction)

    def check_units(self, units: float) -> None:
        least = self.failures.lower if isinstance(self.failures, Free) else self.failures
        if least is not None and is_known(least) and np.any(least > units + 1e-6):
            raise InputError(
                f"The test would stop at r = {np.max(least):g} failures, but there are only "
                f"n = {units:g} units to fail. Await fewer failures, or add units."
            )

    def slacks(self, units: Real) -> Iterator[Slack]:
        if self.failures is not None:
            yield "no more failures are awaited than there are units", slack(self.failures, units)

    def describe(self, units: Mapping[int, int]) -> str:
        count = f"Stop at failure {int(self._whole_failures(sum(units.values()))):,}"
        return count + " over all groups" * (len(units) > 1)


class Hybrid(Censoring):
    """Stop at a `time` or at a count of failures, whichever is `"first"`, or `"last"`.

    The count is given as for `TypeII`. Expected information is a large-sample limit, and is
    roughest where the two rules are about to coincide.
    """

    time: Shaped
    count: TypeII
    stop: str = eqx.field(static=True)

    def __init__(
        self,
        time: Choosable,
        failures: Choosable | None = None,
        *,
        fraction: Choosable | None = None,
        pooled: bool = True,
        stop: str = "first",
    ) -> None:
        require_end("The censoring time", time)
        if stop not in ("first", "last"):
            raise unknown("stop", stop, ("first", "last"))
        self.time, self.stop = time, stop
        self.count = TypeII(failures, fraction=fraction, pooled=pooled)

    @property
    def is_pooled(self) -> bool:
        return self.count.is_pooled

    @property
    def is_additive(self) -> bool:
        return self.count.is_additive

    def _either(self, time: Array) -> Array:
        return (jnp.minimum if self.stop == "first" else jnp.maximum)(time, self.time)

    def stops(self, pool: Pool) -> Stops:
        return ending_at(self._either(self.count.stops(pool).times[0]))

    def leave(self, cohort: Cohort) -> Array:
        return self._either(self.count.leave(cohort))

    def check_units(self, units: float) -> None:
        self.count.check_units(units)

    def slacks(self, units: Real) -> Iterator[Slack]:
        return self.count.slacks(units)

    def counts(self) -> Iterator[Count]:
        return self.count.counts()

    def in_whole_units(self, units: Numbers, watched: Real) -> "Hybrid":
        return eqx.tree_at(lambda rule: rule.count, self, self.count.in_whole_units(units, watched))

    def describe(self, units: Mapping[int, int]) -> str:
        return f"{self.count.describe(units)} or at {number(self.time)}, whichever is {self.stop}"
