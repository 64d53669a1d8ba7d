"""The rule that takes working units off test at set times."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from altjax.arguments import Choosable, chosen_later, is_known, require_positive, require_share
from altjax.arrays import ROUNDING, Array, Flags, Indices, Numbers, Real, Reals
from altjax.display.text import number
from altjax.errors import InputError, require_known
from altjax.plans.rules.censoring import Count, Rule, Slack, TypeI, not_exact, require_end, slack
from altjax.plans.rules.pool import Cohort, Pool, Stops
from altjax.stress.profile import as_tuple, require_increasing


class ProgressiveTypeI(Rule):
    """Remove working units from each group at set times, and stop at `end`.

    Args:
        times: When units are removed.
        remove: The share removed at each time; a simulation rounds it to whole units.
        end: When the test stops.
        of: `"start"` for shares of the group's starting units (all survivors, if fewer are
            left), or `"survivors"`. With `"start"`, expected information is a large-sample limit.
    """

    times: tuple[Real, ...]
    remove: tuple[Real, ...]
    end: Real
    of: str = eqx.field(static=True)
    has_limit = True

    def __init__(
        self,
        times: Choosable | Reals | Sequence[Choosable],
        remove: Choosable | Reals | Sequence[Choosable],
        end: Choosable,
        *,
        of: str = "start",
    ) -> None:
        self.times, shares = as_tuple(times), as_tuple(remove)
        self.end, self.of = chosen_later(end), of
        self.remove = shares * len(self.times) if len(shares) == 1 else shares
        require_known("base for the shares", of, ("start", "survivors"))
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
        if of == "start" and is_known(*self.remove) and np.any(sum(self.remove) > 1 + ROUNDING):
            raise InputError(f"The shares to remove sum to {sum(self.remove)}. Keep it within 1.")

    @property
    def timetable(self) -> Array:
        times = jax.lax.cummax(jnp.array([*self.times, self.end], float))
        return jnp.minimum(times, self.end)

    @property
    def removes(self) -> bool:
        return not is_known(*self.remove) or any(np.any(share) for share in self.remove)

    def goes_on(self, failures: Indices, units: int, time: float) -> Flags:
        if self.removes:
            raise not_exact("removals at set times")
        return np.full(failures.shape, time < self.end)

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
