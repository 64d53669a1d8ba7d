"""A plan in whole units, and what one run of it yields."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.plans.layout import Layout, checked_layout, in_whole_units
from altjax.plans.outcomes import interval_rows
from altjax.plans.plan import Plan
from altjax.plans.pool import Cohort
from altjax.runtime.arrays import Numbers
from altjax.runtime.padding import padded_size
from altjax.stress.exposure import Constant, Stress, Varying


class Experiment(eqx.Module):
    """A plan in whole units, ready to be run."""

    layout: Layout
    group: Numbers
    """The group of each unit, padded with -1."""

    @classmethod
    def of(cls, model: Model, params: Params, plan: Plan) -> "Experiment":
        return cls.of_layout(in_whole_units(checked_layout(model, params, plan)))

    @classmethod
    def of_layout(cls, layout: Layout) -> "Experiment":
        units = np.rint(layout.n * layout.shares).astype(int)
        group = np.full(padded_size(int(units.sum())), -1, np.int32)
        group[: units.sum()] = np.repeat(np.arange(len(units)), units)
        return cls(layout, group)

    def draw(self, model: Model, params: Params, key: Array) -> Rows:
        """The rows that one run yields."""
        return self.draw_by_group(model, params, key)[0]

    def fates(self, model: Model, params: Params, key: Array) -> tuple[Array, Array]:
        """Each unit's life, and when it would be taken off test."""
        layout, group = self.layout, jnp.maximum(self.group, 0)
        lives = Lives.of(model, params, self._stress(group)).sample(key, group.shape)
        leave = jnp.zeros(group.shape)
        for index, (rule, pool) in enumerate(zip(layout.censorings, layout.pools, strict=True)):
            cohort = Cohort(
                lives, self._members[np.array(pool)], jax.random.fold_in(key, index + 1)
            )
            leave = jnp.where(cohort.inside, rule.leave(cohort), leave)
        return lives, leave

    @property
    def _members(self) -> Numbers:
        return self.group == np.arange(len(self.layout.inspected))[:, None]

    def draw_by_group(self, model: Model, params: Params, key: Array) -> tuple[Rows, Array]:
        """The rows, and the group of each."""
        layout, group, members = self.layout, jnp.maximum(self.group, 0), self._members
        lives, leave = self.fates(model, params, key)
        failed, inspected = lives <= leave, np.array(layout.inspected)

        parts, kinds = [], [RIGHT]
        if not inspected.all():
            timed = (self.group >= 0) & ~jnp.asarray(inspected)[group]
            time = jnp.where(timed, jnp.minimum(lives, leave), 1.0)
            parts.append((jnp.where(failed, EXACT, RIGHT), time, time, timed, group))
            kinds += [EXACT]
        if inspected.any():
            parts.append(_tally(layout, members & inspected[:, None], lives, leave))
            kinds += [LEFT, INTERVAL]
        kind, time, upper, count, group = (
            jnp.concatenate(each) for each in zip(*parts, strict=True)
        )
        kind = jnp.where(count > 0, kind, EMPTY).astype(jnp.int8)
        upper = upper if inspected.any() else None
        rows = Rows(kind, time, count.astype(float), self._stress(group), upper, kinds=tuple(kinds))
        return rows, group

    def _stress(self, group: Array) -> Stress:
        stress = self.layout.stress
        if isinstance(stress, Constant):
            return Constant(
                {name: jnp.asarray(each)[group, 0] for name, each in stress.levels.items()}
            )
        return Varying(stress.start, stress.levels, stress.rates, group)


def _tally(layout: Layout, members: Numbers, lives: Array, leave: Array) -> tuple[Array, ...]:
    """Inspected units as counts: failures in each interval, and survivors at each stop."""
    inspections, stops = layout.inspection_times(), layout.timetable()

    def counts(among: Array, times: Array, edges: Array) -> Array:
        by = jnp.sum((members & among)[:, None] & (times <= edges[..., None]), -1, dtype=jnp.int32)
        return jnp.diff(by, prepend=0)

    kind, time, upper = interval_rows(inspections)
    failures = counts(lives <= leave, lives, inspections[:, 1:])
    survivors = counts(lives > leave, leave, stops)
    pairs = (
        (kind, jnp.full(stops.shape, RIGHT)),
        (time, stops),
        (upper, stops),
        (failures, survivors),
    )
    kind, time, upper, count = (jnp.concatenate(pair, axis=1) for pair in pairs)
    time, upper = (jnp.where(count > 0, each, 1.0).ravel() for each in (time, upper))
    group = np.repeat(np.arange(len(kind)), kind.shape[1])
    return kind.ravel(), time, upper, count.ravel(), jnp.asarray(group)
