"""One simulated run of a test."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arguments import require, whole
from altjax.data.observations import Data
from altjax.design.information import planning_point
from altjax.design.schedule import stress_of_group
from altjax.errors import InputError
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.plans.layout import Layout, checked_layout, in_whole_units, with_fine_ramps
from altjax.plans.outcomes import interval_rows
from altjax.plans.plan import Plan
from altjax.plans.pool import Cohort
from altjax.runtime.arrays import Numbers
from altjax.runtime.compiling import kernel
from altjax.runtime.padding import padded_size
from altjax.runtime.precision import float64
from altjax.runtime.settings import key_of
from altjax.stress.exposure import Constant, Stress, Varying


class Experiment(eqx.Module):
    """A plan in whole units, ready to be run."""

    layout: Layout
    group: Numbers
    """The group of each unit, padded with -1."""

    @classmethod
    def of(cls, model: Model, params: Params, plan: Plan) -> "Experiment":
        layout = in_whole_units(checked_layout(model, params, plan))
        units = np.rint(layout.n * layout.shares).astype(int)
        group = np.full(padded_size(int(units.sum())), -1, np.int32)
        group[: units.sum()] = np.repeat(np.arange(len(units)), units)
        return cls(layout, group)

    def draw(self, model: Model, params: Params, key: Array) -> Rows:
        """The rows that one run yields."""
        return self.draw_by_group(model, params, key)[0]

    def draw_by_group(self, model: Model, params: Params, key: Array) -> tuple[Rows, Array]:
        """The rows, and the group of each."""
        layout, group = self.layout, jnp.maximum(self.group, 0)
        members = self.group == np.arange(len(layout.inspected))[:, None]
        lives = Lives.of(model, params, self._stress(group)).sample(key, group.shape)
        leave = jnp.zeros(group.shape)
        for index, (rule, pool) in enumerate(zip(layout.censorings, layout.pools, strict=True)):
            cohort = Cohort(lives, members[np.array(pool)], jax.random.fold_in(key, index + 1))
            leave = jnp.where(cohort.inside, rule.leave(cohort), leave)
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


def _tally(layout: Layout, members: Array, lives: Array, leave: Array) -> tuple[Array, ...]:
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


def replicate_key(seed: np.integer | Array, index: np.integer | Array) -> Array:
    """A replicate's randomness depends on the seed and its index, and on nothing else."""
    return jax.random.fold_in(key_of(seed), index)


def checked_seed(seed: int) -> np.int64:
    seed = whole("seed", seed, least=0)
    require("seed", seed, lambda seed: seed < 2.0**63, "below 2^63")
    return np.int64(seed)


@kernel
def _sample(
    model: Model, params: Params, experiment: Experiment, seed: Array, index: Array
) -> tuple[Rows, Array]:
    return experiment.draw_by_group(model, params, replicate_key(seed, index))


@float64
def sample(
    model: Model, params: ParamsOrFit, plan: Plan, *, seed: int = 0, replicate: int = 0
) -> Data:
    """One simulated data set: the same as replicate number `replicate` of `simulate`."""
    values = planning_point(model, params)
    experiment = Experiment.of(model, values, plan)
    model = with_fine_ramps(model, values, experiment.layout)
    index = np.uint32(whole("replicate", replicate, least=0))
    rows, group = jax.tree.map(
        np.asarray, _sample(model, values, experiment, checked_seed(seed), index)
    )
    live = rows.kind != EMPTY
    kind, time, group = rows.kind[live], rows.time[live], group[live]
    if not np.all((time > 0) & (time < np.inf)):
        raise InputError(
            f"{type(model.distribution).__name__} drew a life of 0, infinity or NaN at these "
            "parameters: its formula is undefined there, or a tail runs past the range of floating "
            "point. Test it with aj.check_distribution(distribution, params)."
        )
    upper = time if rows.upper is None else np.where(kind == INTERVAL, rows.upper[live], time)
    columns: dict[str, Any] = {
        "lower": np.where(kind == LEFT, 0.0, time),
        "upper": np.where(kind == RIGHT, np.inf, upper),
        "count": rows.count[live],
        "notes": [f"Simulated data: seed {seed}, replicate {replicate}."],
    }
    if isinstance(rows.stress, Constant):
        levels = rows.stress.levels.items()
        return Data(**columns, stress={n: model.coding.decode(n, each[live]) for n, each in levels})
    groups = range(len(experiment.layout.shares))
    profiles: Any = {f"group {g}": stress_of_group(model, experiment.layout, g) for g in groups}
    return Data(**columns, profile=np.array(list(profiles))[group], profiles=profiles)
