"""The general equivalence theorem: a bound on how much better any plan on a region can be."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from altjax.design.evaluation import Goal
from altjax.errors import InputError
from altjax.model.accuracy import Errors, refined
from altjax.numerics.linalg import invert
from altjax.plans.layout import Layout, arrange
from altjax.plans.plan import Group, Plan
from altjax.runtime.arrays import Real, Shaped
from altjax.runtime.compiling import BALANCED, kernel
from altjax.stress.exposure import Constant
from altjax.stress.factors import AccelerationFactor, Categorical, parts
from altjax.stress.profile import as_tuple
from altjax.support.text import Summarised, Summary

_SHARPNESSES = (1e2, 1e3, 1e4, 1e5)


Region = Sequence[float] | Mapping[str, Sequence[float]] | None
"""The lowest and highest level of each stress."""


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Summarised):
    """How near a plan is to the best among all plans on a region, at any levels and shares.

    The plans compared have the same units, censoring and inspection scheme.
    """

    applies: bool
    """Whether the theorem covers this plan. If not, `note` says why and the bound is NaN."""
    efficiency_bound: float
    """The plan's efficiency is at least this, as checked on the grid of `levels`."""
    note: str
    levels: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """The grid by column, with the plan's own levels last."""
    sensitivity: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """What a unit at each level is worth, against the plan's average. The best plan keeps this
    at 1 or below, and at 1 on its own levels."""
    grid_size: int = 0
    """How many of the `levels` are the grid."""

    def _summary(self) -> Summary:
        if not self.applies:
            return Summary("The equivalence theorem does not apply", [self.note])
        bound = np.floor(1e4 * self.efficiency_bound) / 100
        return Summary(f"Efficiency is at least {bound:.2f}%", [self.note])


def grid_points(stresses: int) -> int:
    """The number of levels of each stress that are checked."""
    return {1: 401, 2: 41, 3: 15}.get(stresses, 7)


def _obstacle(plan: Plan, layout: Layout) -> str | None:
    if not isinstance(layout.stress, Constant):
        return "It covers levels and shares under constant stress, not steps or ramps."
    if not layout.stress.levels:
        return "The model has no stress, so there are no levels to choose."
    groups = plan.arguments.get("groups", ())
    if any(group.censoring is not None or group.inspection is not None for group in groups):
        return "It needs one censoring rule and one inspection scheme for all groups."
    if not layout.censorings[0].is_additive:
        return (
            "The test stops at a count of failures, so a unit's information depends on the other "
            "units, and the criterion is not convex in the shares."
        )
    return None


def certify(goal: Goal, plan: Plan, layout: Layout, reach: Layout, region: Region) -> Certificate:
    """`reach` has levels at the ends of the plan's `Free` ranges, along a leading axis."""
    if (obstacle := _obstacle(plan, layout)) is not None:
        return Certificate(False, np.nan, obstacle)
    coding = goal.model.coding
    given = {} if region is None else coding.by_column(region)
    axes = {name: _axis(goal, name, given.get(name), reach) for name in coding.columns}
    grid = np.array(list(itertools.product(*axes.values()))).T
    levels = {
        name: np.append(values, layout.stress.levels[name])
        for name, values in zip(axes, grid, strict=True)
    }
    _, found = refined(goal.model, lambda model: _certify(goal.under(model), plan, layout, levels))
    sensitivity, bound, singular = map(np.asarray, found)
    ends = ({name: axis[i] for name, axis in axes.items()} for i in (0, -1))
    note = "Among all plans with levels from " + " to ".join(map(coding.describe, ends)) + "."
    if singular:
        note += " The plan is singular, so the sensitivity is that of a regular plan beside it."
    return Certificate(
        True, float(np.minimum(bound, 1.0)), note, levels, sensitivity, grid.shape[1]
    )


def _axis(goal: Goal, column: str, ends: object, reach: Layout) -> Shaped:
    coding = goal.model.coding
    used = np.unique(reach.stress.levels[column])
    for relation in parts(coding.relations):
        if isinstance(relation, AccelerationFactor) and relation.column == column:
            return coding.use[column] + np.arange(2.0)
        if isinstance(relation, Categorical) and relation.column == column:
            return coding.encode(column, list(relation.levels))
    if ends is not None:
        used = coding.encode(column, as_tuple(ends))
        coding.check(column, used)
        if len(used) != 2:
            raise InputError(f"The region of {column} is {ends!r}; give (lowest, highest).")
    return np.unique(np.linspace(used.min(), used.max(), grid_points(len(coding.columns))))


def _sensitivities(
    goal: Goal, plan: Plan, layout: Layout, levels: Mapping[str, Array]
) -> tuple[tuple[Array, Array, Array], Errors]:
    model, params = plan.planned_for or (goal.model, goal.params)
    arrangement, criterion = plan.arrange(model, params), goal.criterion

    def all_units_at(level: Mapping[str, Array]) -> tuple[Array, Errors]:
        alone = arrangement._replace(groups=[Group(level, 1.0)], slacks=())
        return goal.informations(arrange(model, params, layout.n, alone))

    at_levels, errors = jax.lax.map(
        all_units_at, levels, batch_size=None if criterion.has_corners else 16
    )
    own = jnp.tensordot(layout.shares, at_levels[-len(layout.shares) :], 1)
    singular = jnp.any(jax.vmap(invert)(own + goal.earlier).least_pivot < 1e-9)

    def judge(informations: Array, sharpness: Real) -> tuple[Array, Array]:
        values, pull_back = jax.vjp(goal.values, informations)
        weights = jax.grad(lambda v: jnp.log(criterion.combine(v, sharpness)))(values)
        (slope,) = pull_back(weights)
        degree = -jnp.sum(slope * (informations + goal.earlier))
        sensitivity = 1 - jnp.sum(slope * (at_levels - informations), axis=(1, 2, 3)) / degree
        # The tangent bounds a weighted mean of the scenarios, which for `Worst` is below the worst.
        floor = criterion.combine(values, None)
        if criterion.has_corners:
            floor = jnp.exp(jnp.sum(weights * values * jnp.log(values)))
        ratio = floor / criterion.combine(goal.values(own), None)
        return sensitivity, ratio ** (1 / degree) / jnp.max(sensitivity)

    # A singular plan has no gradient. Judge it through a neighbour, which spreads a sliver of the
    # units over the grid with weights that are improved by the multiplicative algorithm.
    sliver = jnp.where(singular, 1e-4, 0.0)

    def improve(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        spread, best, best_bound = state
        mixed = (1 - sliver) * own + sliver * jnp.tensordot(spread, at_levels, 1)
        sensitivity, bound = judge(mixed, jnp.array(_SHARPNESSES)[index % len(_SHARPNESSES)])
        spread = spread * jnp.sqrt(jnp.maximum(sensitivity, 1e-12))
        better = bound > best_bound
        return (
            spread / spread.sum(),
            jnp.where(better, sensitivity, best),
            jnp.fmax(bound, best_bound),
        )

    even = jnp.full(len(at_levels), 1 / len(at_levels), float)
    rounds = jnp.where(singular, 2000, len(_SHARPNESSES))
    _, sensitivity, bound = jax.lax.fori_loop(
        0, rounds, improve, (even, even * jnp.nan, jnp.zeros(()))
    )
    # The error at a level matters as far as a unit there is worth anything.
    worth = jnp.clip(jnp.nan_to_num(sensitivity), 0.0, 1.0)[:, None]
    return (sensitivity, bound, singular), jax.tree.map(lambda each: worth * each, errors)


_certify = kernel(_sensitivities, BALANCED)
