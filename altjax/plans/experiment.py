"""A plan in whole units, and what one run of it yields."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.distributions.base import Distribution, defines
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.plans.censoring import Censoring, Hybrid, TypeII
from altjax.plans.layout import Layout, checked_layout, in_whole_units
from altjax.plans.outcomes import interval_rows
from altjax.plans.plan import Plan
from altjax.plans.pool import Cohort
from altjax.runtime.arrays import Numbers, Shaped
from altjax.runtime.padding import padded_size, study_size
from altjax.stress.exposure import Constant, Stress, Varying

_MOST_WASTED_ROWS = 10_000_000
"""Padding on this scale takes about as long as compiling for a closer size."""


def layout_to_run(model: Model, params: Params, plan: Plan) -> Layout:
    """A checked layout in which schemes of removal are data, so that a new one compiles nothing."""

    def is_rule(part: object) -> bool:
        return isinstance(part, Censoring)

    plan = jax.tree.map(lambda x: x.to_run() if is_rule(x) else x, plan, is_leaf=is_rule)
    return checked_layout(model, params, plan)


class Experiment(eqx.Module):
    """A plan in whole units, ready to be run."""

    layout: Layout
    group: Numbers
    """The group of each unit, padded with -1."""
    counts_survivors: bool = eqx.field(static=True, default=False)
    """Whether the survivors that leave a group together share a row."""

    @classmethod
    def of(cls, model: Model, params: Params, plan: Plan) -> "Experiment":
        return cls.of_layout(in_whole_units(layout_to_run(model, params, plan)))

    @classmethod
    def of_layout(cls, layout: Layout) -> "Experiment":
        units = np.rint(layout.n * layout.shares).astype(int)
        group = np.full(padded_size(int(units.sum())), -1, np.int32)
        group[: units.sum()] = np.repeat(np.arange(len(units)), units)
        return cls(layout, group)

    def for_a_study(
        self, true: Distribution, fitted: Distribution, replicates: int
    ) -> "Experiment":
        """With room for more units, so that the cells of a table share their kernels."""
        size, layout = len(self.group), self.layout
        spare = study_size(size) - size
        # What a sampler other than inversion draws may depend on the size of its array.
        if defines(true, "sample") or spare * replicates > _MOST_WASTED_ROWS:
            spare = 0
        counted = (
            fitted.costly_survival
            and not any(layout.inspected)
            and all(
                isinstance(rule, TypeII | Hybrid) or rule.timetable is not None
                for rule in layout.censorings
            )
        )
        return Experiment(layout, np.pad(self.group, (0, spare), constant_values=-1), counted)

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
        inspected = np.array(layout.inspected)

        parts = []
        if not inspected.all():
            timed = (self.group >= 0) & ~jnp.asarray(inspected)[group]
            time = jnp.where(timed, jnp.minimum(lives, leave), 1.0)
            # A life that is NaN keeps its row, where it spoils the fit.
            count = timed & ~(lives > leave) if self.counts_survivors else timed
            parts.append((jnp.where(lives > leave, RIGHT, EXACT), time, time, count, group))
        if self.counts_survivors:
            parts.append(_survivors(layout, members & (lives > leave), leave))
        if inspected.any():
            parts.append(_tally(layout, members & inspected[:, None], lives, leave))
        kind, time, upper, count, group = (
            jnp.concatenate(each) for each in zip(*parts, strict=True)
        )
        kind = jnp.where(count > 0, kind, EMPTY).astype(jnp.int8)
        upper = upper if inspected.any() else None
        return self._rows(kind, time, count.astype(float), upper, self._stress(group)), group

    def _rows(
        self, kind: Shaped, time: Shaped, count: Shaped, upper: Shaped, stress: Stress
    ) -> Rows:
        inspected = self.layout.inspected
        kinds = (EXACT,) * (not all(inspected)) + (RIGHT,) + (LEFT, INTERVAL) * any(inspected)
        last = time.shape[-1] - len(self.group) if self.counts_survivors else None
        return Rows(kind, time, count, stress, upper, kinds=kinds, survivors=last)

    @property
    def has_fixed_counts(self) -> bool:
        """Whether every replicate's rows have the same counts."""
        return not (self.counts_survivors or any(self.layout.inspected))

    def stacked(
        self, kind: Shaped, time: Shaped, count: Shaped, upper: Shaped
    ) -> tuple[Rows, Rows]:
        """Many replicates' rows, as the arrays that all share, and these."""
        groups = np.arange(len(self.layout.inspected))
        units = np.maximum(self.group, 0)[: 0 if all(self.layout.inspected) else None]
        group = np.append(units, np.repeat(groups, (time.shape[1] - len(units)) // len(groups)))
        counts = (self.group >= 0).astype(float) if count is None else count
        rows = self._rows(kind, time, counts, upper, self._stress(group))
        own = {id(each) for each in (kind, time, count, upper)}
        return eqx.partition(rows, lambda leaf: id(leaf) not in own)

    def _stress(self, group: Numbers) -> Stress:
        """That of rows in these groups."""
        stress, xp = self.layout.stress, jnp if isinstance(group, Array) else np
        if isinstance(stress, Constant):
            return Constant({n: xp.asarray(each)[group, 0] for n, each in stress.levels.items()})
        return Varying(stress.start, stress.levels, stress.rates, group)


def _survivors(layout: Layout, surviving: Numbers, leave: Array) -> tuple[Array, ...]:
    """A row for each group's survivors at each stop. A rule with no timetable has one stop."""
    latest = jnp.max(jnp.where(surviving, leave, 0.0), axis=1, keepdims=True)
    stops = layout.timetable()
    stops = jnp.where(stops > 0, jnp.minimum(stops, latest), latest)
    by = jnp.sum(surviving[:, None] & (leave <= stops[..., None]), axis=-1, dtype=jnp.int32)
    count = jnp.diff(by, prepend=0).ravel()
    time = jnp.where(count > 0, stops.ravel(), 1.0)
    group = jnp.asarray(np.repeat(np.arange(len(stops)), stops.shape[1]))
    return jnp.full(count.shape, RIGHT), time, time, count, group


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
