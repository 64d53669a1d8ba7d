"""One run of a life test: what becomes of each unit, and the rows that record it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Numbers, Real, is_nan
from altjax.compiling.batching import division_here
from altjax.compiling.kernels import kernel
from altjax.distributions.base import defines
from altjax.errors import InputError, warn
from altjax.interface.batches import Stack
from altjax.interface.experiment import Experiment, stress_in_groups
from altjax.interface.observations import Observations
from altjax.lives.base import LifeModel
from altjax.lives.planning.outcomes import interval_rows
from altjax.lives.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.model.parameters import Params
from altjax.model.specification import Specification
from altjax.plans.layout import Layout
from altjax.plans.rules.censoring import Rule, nested
from altjax.plans.rules.firsts import FirstUnobserved
from altjax.plans.rules.pool import Cohort
from altjax.plans.rules.user_defined import Recorded, require_times
from altjax.scope.precision import is_traced
from altjax.scope.settings import replicate_key
from altjax.stress.exposure import Stress, Varying, so_far

_TRIALS = 64


class Fates(NamedTuple):
    """What becomes of each unit in one run: its entry of `lives`, and its `mode` if any compete."""

    lives: Array
    leave: Array
    """When it would be taken off test."""
    stress: Stress
    """The stress as a `Layout` holds it, with the times at which the steps came in this run."""
    mode: Array | None


class LifeTest(Experiment):
    counts_survivors: bool = eqx.field(static=True, default=False)
    """Whether the survivors that leave a group together share a row."""

    def tried(self, model: LifeModel, params: Params) -> Self:
        """Check on a few runs that user-defined schemes give valid times, and return `self`."""
        rules = (*self.layout.censorings, *self.layout.changes)
        user_defined = [
            part for rule in rules for part in nested(rule) if isinstance(part, Recorded)
        ]
        if user_defined and not is_traced((params, self)) and not any(map(is_nan, params.values())):
            leave, foresees = map(np.asarray, _trial(model, params, self))
            require_times(user_defined[0].name, leave)
            if foresees.any():
                warn(
                    f"{user_defined[0].name} looks ahead: the time at which it removes a unit "
                    "depends on failures that have not happened yet. No real test can be run that "
                    "way, and the likelihood is not valid for its data. Base each removal only on "
                    "earlier failures."
                )
        return self

    def for_a_study(self, true: Specification, fitted: Specification | None, fits: int) -> Self:
        """Pad the test to a size that suits the device, so that similar tests share kernels."""
        assert isinstance(true, LifeModel)
        group, layout, units = self.group, self.layout, self.units
        # What a sampler other than inversion draws may depend on the size of its array.
        if not defines(true.distribution, "sample"):
            spare = division_here().rows_for(units, fits) - units
            group = np.pad(group[:units], (0, spare), constant_values=-1)
        costly = isinstance(fitted, LifeModel) and fitted.distribution.costly_survival
        counted = costly and not any(layout.inspected) and all(map(_few_stops, layout.censorings))
        return type(self)(layout, group, counted)

    def fates(self, model: LifeModel, params: Params, key: Array) -> Fates:
        stress, group, times = self.layout.stress, jnp.maximum(self.group, 0), []

        def lives_under(stress: Stress) -> tuple[Array, Array | None]:
            return model.life(params, stress_in_groups(stress, group)).draw(key, group.shape)

        stress = so_far(stress, times) if self.layout.changes else stress
        lives, mode = lives_under(stress)
        for index, rule in enumerate(self.layout.changes):
            leave = self.leave(lives, key)
            cohort = Cohort(lives, self._members, jax.random.fold_in(key, 2**31 + index))
            if (time := rule.leave(cohort.as_seen(leave))).ndim:
                raise InputError(
                    f"change_at needs one time, but {rule.name} gives a time for each unit. Use a "
                    "scheme that stops all units together, such as aj.TypeII."
                )
            end = jnp.max(jnp.where(cohort.inside, jnp.minimum(lives, leave), 0.0))
            times.append(jnp.clip(time, times[-1] if times else 0.0, end))
            stress = so_far(self.layout.stress, times)
            # Rounding must not move a failure across the change that it may have set off.
            later, mode = lives_under(stress)
            later = jnp.maximum(later, times[-1] * (1 + 2.0**-51))
            lives = jnp.where(lives <= times[-1], lives, later)
        return Fates(lives, self.leave(lives, key), stress, mode)

    def leave(self, lives: Array, key: Array) -> Array:
        leave = jnp.zeros(lives.shape)
        for rule, cohort in self._cohorts(lives, key):
            leave = jnp.where(cohort.inside, rule.leave(cohort), leave)
        return leave

    def _cohorts(self, lives: Array, key: Array) -> list[tuple[Rule, Cohort]]:
        pools = enumerate(zip(self.layout.censorings, self.layout.pools, strict=True), 1)
        return [
            (rule, Cohort(lives, self._members[np.array(pool)], jax.random.fold_in(key, index)))
            for index, (rule, pool) in pools
        ]

    @property
    def _members(self) -> Numbers:
        return self.group == np.arange(len(self.layout.inspected))[:, None]

    def draw(self, model: LifeModel, params: Params, key: Array) -> Rows:
        layout, group, members = self.layout, jnp.maximum(self.group, 0), self._members
        lives, leave, stress, mode = self.fates(model, params, key)
        inspected = np.array(layout.inspected)

        parts = []
        if not inspected.all():
            timed = (self.group >= 0) & ~jnp.asarray(inspected)[group]
            kind, time = jnp.where(lives > leave, RIGHT, EXACT), jnp.minimum(lives, leave)
            for rule, cohort in self._cohorts(lives, key):
                if isinstance(rule, FirstUnobserved):
                    found = rule.found_at(cohort, leave)
                    kind, time = jnp.where(found > 0, LEFT, kind), jnp.maximum(found, time)
            time = jnp.where(timed, time, 1.0)
            # A life that is NaN keeps its row, where it spoils the fit.
            count = timed & ~(lives > leave) if self.counts_survivors else timed
            parts.append((kind, time, time, count, group))
        if self.counts_survivors:
            parts.append(survivor_rows(layout, members & (lives > leave), leave))
        if inspected.any():
            causes = {-1: True} if mode is None else {k: mode == k for k in model.causes}
            watched = members & inspected[:, None]
            *tally, tallied = inspected_rows(layout, watched, lives, leave, causes)
            parts.append(tally)
            if mode is not None:
                mode = jnp.append(mode[: len(mode) * (not inspected.all())], tallied)
        kind, time, upper, count, group = map(jnp.concatenate, zip(*parts, strict=True))
        kind = jnp.where(count > 0, kind, EMPTY).astype(jnp.int8)
        hides_failures = any(rule.hides_failures for rule in layout.censorings)
        upper = upper if inspected.any() or hides_failures else None
        rows = self._rows(kind, time, count.astype(float), upper, stress_in_groups(stress, group))
        return replace(rows, mode=mode)

    def _rows(
        self, kind: Numbers, time: Numbers, count: Numbers, upper: Numbers | None, stress: Stress
    ) -> Rows:
        inspected = self.layout.inspected
        kinds = (EXACT,) * (not all(inspected)) + (RIGHT,) + (LEFT, INTERVAL) * (upper is not None)
        last = time.shape[-1] - len(self.group) if self.counts_survivors else None
        return Rows(count, stress, kind, time, upper, kinds=kinds, survivors=last)

    def varying(self, drawn: Observations) -> object:
        assert isinstance(drawn, Rows)
        counted = self.counts_survivors or any(self.layout.inspected)
        stress = drawn.stress
        start = stress.start if self.layout.changes and isinstance(stress, Varying) else None
        count = drawn.count if counted else None
        return drawn.kind, drawn.time, count, drawn.upper, start, drawn.mode

    def stacked(self, varying: object) -> Stack[Rows]:
        kind, time, count, upper, start, mode = arrays = cast("tuple", varying)
        groups = np.arange(len(self.layout.inspected))
        units = np.maximum(self.group, 0)[: 0 if all(self.layout.inspected) else None]
        group = np.append(units, np.repeat(groups, (time.shape[1] - len(units)) // len(groups)))
        counts = self.count if count is None else count
        stress = stress_in_groups(self.layout.stress, group)
        stress = stress if start is None else replace(stress, start=start)
        rows = replace(self._rows(kind, time, counts, upper, stress), mode=mode)
        own = {id(each) for each in arrays}
        return Stack.of(*eqx.partition(rows, lambda leaf: id(leaf) not in own))


def _few_stops(rule: Rule) -> bool:
    return rule.timetable is not None or (rule.has_limit and not rule.removes)


@kernel
def _trial(model: LifeModel, params: Params, experiment: LifeTest) -> tuple[Array, Array]:
    """When units leave in a few runs, and whether a change to the future changed the past."""
    inside = experiment.group >= 0

    def run(index: Array) -> tuple[Array, Array]:
        key = replicate_key(np.int64(0), index)
        lives, leave, *_ = experiment.fates(model, params, key)
        now = jnp.minimum(lives, leave)[index % jnp.sum(inside)]
        factor = jnp.exp(jax.random.normal(jax.random.fold_in(key, 0), lives.shape))
        known = jnp.minimum(now, leave)
        other = jnp.where(lives > known, known + (lives - known) * factor, lives)
        ours = jnp.minimum(jnp.minimum(lives, leave), now)
        theirs = jnp.minimum(jnp.minimum(other, experiment.leave(other, key)), now)
        return jnp.where(inside, leave, 1.0), jnp.any(inside & ~jnp.isclose(ours, theirs, atol=0))

    return jax.lax.map(run, np.arange(_TRIALS, dtype=np.uint32))


def survivor_rows(layout: Layout, surviving: Numbers, leave: Array) -> tuple[Array, ...]:
    """A row for each group's survivors at each stop. A scheme with no timetable has one stop."""
    latest = jnp.max(jnp.where(surviving, leave, 0.0), axis=1, keepdims=True)
    stops = layout.timetable()
    stops = jnp.where(stops > 0, jnp.minimum(stops, latest), latest)
    by = jnp.sum(surviving[:, None] & (leave <= stops[..., None]), axis=-1, dtype=jnp.int32)
    count = jnp.diff(by, prepend=0).ravel()
    time = jnp.where(count > 0, stops.ravel(), 1.0)
    group = jnp.asarray(np.repeat(np.arange(len(stops)), stops.shape[1]))
    return jnp.full(count.shape, RIGHT), time, time, count, group


def inspected_rows(
    layout: Layout, members: Numbers, lives: Array, leave: Array, causes: Mapping[int, Real]
) -> tuple[Array, ...]:
    """Inspected units as counts: failures in each interval by cause, and survivors at each stop.

    The last array has each row's cause.
    """
    inspections, stops = layout.inspection_times(), layout.timetable()

    def counts(among: Array, times: Array, edges: Array) -> Array:
        by = jnp.sum((members & among)[:, None] & (times <= edges[..., None]), -1, dtype=jnp.int32)
        return jnp.diff(by, prepend=0)

    kind, time, upper = (jnp.tile(each, len(causes)) for each in interval_rows(inspections))
    by_cause = ((lives <= leave) & each for each in causes.values())
    failures = jnp.hstack([counts(each, lives, inspections[:, 1:]) for each in by_cause])
    mode = np.append(np.repeat([*causes], inspections.shape[1] - 1), [-1] * stops.shape[1])
    survivors = counts(lives > leave, leave, stops)
    failed = (kind, time, upper, failures)
    left = (jnp.full(stops.shape, RIGHT), stops, stops, survivors)
    kind, time, upper, count = map(jnp.hstack, zip(failed, left, strict=True))
    time, upper = (jnp.where(count > 0, each, 1.0).ravel() for each in (time, upper))
    group = jnp.asarray(np.repeat(np.arange(len(kind)), kind.shape[1]))
    mode = jnp.tile(mode, len(kind)).astype(jnp.int8)
    return kind.ravel(), time, upper, count.ravel(), group, mode
