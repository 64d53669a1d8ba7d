"""A plan in whole units, and what one run of it yields."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Numbers, Shaped
from altjax.cautions import warn
from altjax.compiling.batching import Blocking
from altjax.compiling.kernels import kernel
from altjax.compiling.padding import padded_size, study_size
from altjax.distributions.base import Distribution, defines
from altjax.errors import InputError
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.model.specification import competition_of, modes_of
from altjax.plans.layout import Layout, checked_layout, in_whole_units
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import Rule, is_rule, nested
from altjax.plans.rules.changes import so_far
from altjax.plans.rules.firsts import FirstUnobserved
from altjax.plans.rules.pool import Cohort
from altjax.plans.rules.user_defined import Recorded, recorded, require_times
from altjax.plans.tallies import inspected_rows, survivor_rows
from altjax.scope.precision import is_traced
from altjax.scope.settings import replicate_key
from altjax.stress.exposure import Constant, Stress, Varying

_MOST_WASTED_ROWS = 10_000_000
"""Padding on this scale takes about as long as compiling for a closer size."""
_TRIALS = 64


def layout_to_run(model: Model, params: Params, plan: Plan) -> Layout:
    """A checked layout in which schemes of removal are data, so that a new one compiles nothing."""
    plan = jax.tree.map(lambda x: x.to_run() if is_rule(x) else x, plan, is_leaf=is_rule)
    return checked_layout(model, params, plan)


class Fates(NamedTuple):
    """What becomes of each unit in one run."""

    lives: Array
    leave: Array
    """When it would be taken off test."""
    stress: Stress
    """As in a `Layout`, with the steps as they came."""
    mode: Array | None


class Experiment(eqx.Module):
    """A plan in whole units, ready to be run."""

    layout: Layout
    group: Numbers
    """The group of each unit, padded with -1."""
    counts_survivors: bool = eqx.field(static=True, default=False)
    """Whether the survivors that leave a group together share a row."""

    @classmethod
    def of(cls, model: Model, params: Params, plan: Plan) -> "Experiment":
        layout = in_whole_units(layout_to_run(model, params, plan))
        return cls.of_layout(layout).tried(model, params)

    @classmethod
    def of_layout(cls, layout: Layout) -> "Experiment":
        units = np.rint(layout.n * layout.shares).astype(int)
        group = np.full(padded_size(int(units.sum())), -1, np.int32)
        group[: units.sum()] = np.repeat(np.arange(len(units)), units)
        members = group == np.arange(len(units))[:, None]
        pools = zip(layout.censorings, layout.pools, strict=True)
        censorings = tuple(recorded(rule, members[list(pool)]) for rule, pool in pools)
        changes = tuple(recorded(rule, members) for rule in layout.changes)
        return cls(replace(layout, censorings=censorings, changes=changes), group)

    @property
    def units(self) -> int:
        return int(np.sum(self.group >= 0))

    @property
    def blocking(self) -> Blocking:
        return Blocking.for_rows(len(self.group))

    def tried(self, model: Model, params: Params) -> "Experiment":
        """Itself, once a user's rules have been seen to give sound times on a few runs."""
        rules = (*self.layout.censorings, *self.layout.changes)
        own = [part for rule in rules for part in nested(rule) if isinstance(part, Recorded)]
        if own and not is_traced((params, self)) and not any(map(np.isnan, params.values())):
            leave, foresees = map(np.asarray, _trial(model, params, self))
            require_times(own[0].name, leave)
            if foresees.any():
                warn(
                    f"{own[0].name} looks ahead: when it takes units off depends on lives that had "
                    "not ended by then. No test can be run so, and the likelihood does not hold "
                    "for its data."
                )
        return self

    def for_a_study(
        self, true: Distribution, fitted: Distribution | None, replicates: int
    ) -> "Experiment":
        """With room for more units, so that the cells of a table share their kernels.

        `fitted` is the law whose likelihood is maximised, if nothing else reads the rows.
        """
        size, layout = len(self.group), self.layout
        spare = study_size(size) - size
        # What a sampler other than inversion draws may depend on the size of its array.
        if defines(true, "sample") or spare * replicates > _MOST_WASTED_ROWS:
            spare = 0
        counted = (
            fitted is not None
            and fitted.costly_survival
            and not any(layout.inspected)
            and all(
                rule.timetable is not None or (rule.has_limit and not rule.removes)
                for rule in layout.censorings
            )
        )
        return Experiment(layout, np.pad(self.group, (0, spare), constant_values=-1), counted)

    def draw(self, model: Model, params: Params, key: Array) -> Rows:
        """The rows that one run yields."""
        return self.draw_by_group(model, params, key)[0]

    def fates(self, model: Model, params: Params, key: Array) -> Fates:
        stress, group, times = self.layout.stress, jnp.maximum(self.group, 0), []

        def lives_under(stress: Stress) -> tuple[Array, Array | None]:
            return Lives.of(model, params, _of_rows(stress, group)).draw(key, group.shape)

        stress = so_far(stress, times) if self.layout.changes else stress
        lives, mode = lives_under(stress)
        for index, rule in enumerate(self.layout.changes):
            leave = self.leave(lives, key)
            cohort = Cohort(lives, self._members, jax.random.fold_in(key, 2**31 + index))
            if (time := rule.leave(cohort.as_seen(leave))).ndim:
                raise InputError(f"change_at needs one time, but {rule.name} gives one a unit.")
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
    def _hides_failures(self) -> bool:
        return any(rule.hides_failures for rule in self.layout.censorings)

    @property
    def _members(self) -> Numbers:
        return self.group == np.arange(len(self.layout.inspected))[:, None]

    def draw_by_group(self, model: Model, params: Params, key: Array) -> tuple[Rows, Array]:
        """The rows, and the group of each."""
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
            causes = {-1: True} if mode is None else {k: mode == k for k in causes_of(model)}
            *tally, tallied = inspected_rows(
                layout, members & inspected[:, None], lives, leave, causes
            )
            parts.append(tally)
            mode = (
                mode
                if mode is None
                else jnp.append(mode[: len(mode) * (not inspected.all())], tallied)
            )
        kind, time, upper, count, group = (
            jnp.concatenate(each) for each in zip(*parts, strict=True)
        )
        kind = jnp.where(count > 0, kind, EMPTY).astype(jnp.int8)
        upper = upper if inspected.any() or self._hides_failures else None
        rows = self._rows(kind, time, count.astype(float), upper, _of_rows(stress, group))
        return replace(rows, mode=mode), group

    def _rows(
        self, kind: Shaped, time: Shaped, count: Shaped, upper: Shaped, stress: Stress
    ) -> Rows:
        inspected = self.layout.inspected
        kinds = (EXACT,) * (not all(inspected)) + (RIGHT,) + (LEFT, INTERVAL) * (upper is not None)
        last = time.shape[-1] - len(self.group) if self.counts_survivors else None
        return Rows(kind, time, count, stress, upper, kinds=kinds, survivors=last)

    @property
    def has_fixed_counts(self) -> bool:
        """Whether every replicate's rows have the same counts."""
        return not (self.counts_survivors or any(self.layout.inspected))

    def blank(self, causes: int) -> Rows:
        """Rows with the shapes of a replicate's, for a model with so many `causes_of`."""
        layout = self.layout
        size = len(self.group) * (not all(layout.inspected))
        if any(layout.inspected) or self.counts_survivors:
            tables = jax.eval_shape(_tables, layout)
            size += tables[0].size * self.counts_survivors + sum(each.size for each in tables[1:])
            size += max(causes - 1, 0) * sum(each.size for each in tables[2:])
        ones = np.ones((1, size))
        upper = ones + 1 if any(layout.inspected) or self._hides_failures else None
        kind, mode = np.zeros((2, 1, size), np.int8)
        common, own = self.stacked(kind, ones.copy(), ones, upper, None, mode if causes else None)
        return eqx.combine(jax.tree.map(lambda each: each[0], own), common)

    def differing(self, rows: Rows) -> dict[str, Shaped]:
        """The arrays in which replicates differ, as `stacked` takes them."""
        count = None if self.has_fixed_counts else rows.count
        start = rows.stress.start if isinstance(rows.stress, Varying) else None
        arrays = {"kind": rows.kind, "time": rows.time, "count": count, "upper": rows.upper}
        return arrays | {"start": start if self.layout.changes else None, "mode": rows.mode}

    def stacked(
        self, kind: Shaped, time: Shaped, count: Shaped, upper: Shaped, start: Shaped, mode: Shaped
    ) -> tuple[Rows, Rows]:
        """Many replicates' rows, as the arrays that all share, and these."""
        groups = np.arange(len(self.layout.inspected))
        units = np.maximum(self.group, 0)[: 0 if all(self.layout.inspected) else None]
        group = np.append(units, np.repeat(groups, (time.shape[1] - len(units)) // len(groups)))
        counts = (self.group >= 0).astype(float) if count is None else count
        stress = _of_rows(self.layout.stress, group)
        stress = stress if start is None else replace(stress, start=start)
        rows = replace(self._rows(kind, time, counts, upper, stress), mode=mode)
        own = {id(each) for each in (kind, time, count, upper, start, mode)}
        return eqx.partition(rows, lambda leaf: id(leaf) not in own)


def causes_of(model: Model) -> list[int]:
    """What a simulated failure's mode may be; −1 is unknown."""
    modes = [*range(len(modes_of(model)))]
    return [*modes, -1] if modes and competition_of(model).masked else modes


def _tables(layout: Layout) -> list[Array]:
    """The stops, and for inspections the tables that each give a row to every entry."""
    stops = layout.timetable()
    return [stops, stops, layout.inspection_times()[:, 1:]] if any(layout.inspected) else [stops]


def _of_rows(stress: Stress, group: Numbers) -> Stress:
    """A layout's stress, for rows in these groups."""
    if isinstance(stress, Constant):
        xp = jnp if isinstance(group, Array) else np
        return Constant({n: xp.asarray(each)[group, 0] for n, each in stress.levels.items()})
    return Varying(stress.start, stress.levels, stress.rates, group)


@kernel
def _trial(model: Model, params: Params, experiment: Experiment) -> tuple[Array, Array]:
    """When units leave in a few runs, and whether a change to the future changed the past."""
    inside = experiment.group >= 0

    def run(index: Array) -> tuple[Array, Array]:
        key = replicate_key(np.int64(0), index)
        lives, leave, *_ = experiment.fates(model, params, key)
        now = jnp.minimum(lives, leave)[index % jnp.sum(inside)]
        stretch = jnp.exp(jax.random.normal(jax.random.fold_in(key, 0), lives.shape))
        known = jnp.minimum(now, leave)
        other = jnp.where(lives > known, known + (lives - known) * stretch, lives)
        ours = jnp.minimum(jnp.minimum(lives, leave), now)
        theirs = jnp.minimum(jnp.minimum(other, experiment.leave(other, key)), now)
        return jnp.where(inside, leave, 1.0), jnp.any(inside & ~jnp.isclose(ours, theirs, atol=0))

    return jax.lax.map(run, np.arange(_TRIALS, dtype=np.uint32))
