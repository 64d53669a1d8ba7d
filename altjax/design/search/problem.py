"""A design problem as one smooth function, and the kernel that descends it from many points.

A position in the cube is sin² of an unbounded angle. A bound is then an ordinary stationary
point, which a descent reaches exactly. Constraints enter by an augmented Lagrangian. Whatever
tells one descent from another is data, so the search, the breaking of ties and the rounding to
whole units all share one compilation.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from altjax.arrays import Array, Flags, Floats, Numbers
from altjax.compiling.kernels import balanced_kernel, kernel
from altjax.compiling.threads import in_threads
from altjax.design.constraints.statistical import Candidate, Constraint
from altjax.design.judging.evaluation import RIDGE, Goal
from altjax.design.search.space import Space
from altjax.interface.model import AbstractModel
from altjax.model.accuracy import Errors
from altjax.numerics.linalg import invert
from altjax.numerics.solvers.descent import minimize
from altjax.plans.layout import TOLERANCE, Layout, lay_out
from altjax.scope.settings import standard_settings
from altjax.tracing.modules import Module

T = TypeVar("T")

WIDTH = 8
"""The number of descents in one call of the kernel, which lasts as long as the slowest of them."""
MARGIN = 2 * TOLERANCE
"""A constraint must hold by this margin, so that it holds exactly and not only within tolerance."""
_EXACT = 1e-12
"""A slack this small is one that round numbers meet exactly, and needs no margin."""
_SOFT_RIDGE = 1e-9
"""This ridge gives the GAV of a singular plan a finite slope."""
_LEAST_PIVOT = 1e-7
UNUSED = 1e-6
"""A group with a smaller fraction of the units counts as empty."""
EQUAL = 1e-6
"""Plans are equally good if their criteria are within this fraction of one another."""


class Settings(NamedTuple):
    """The fixed values and the penalties under which one descent runs."""

    fixed: Floats
    """A value for each choice, and then units for each group; NaN for what is not fixed."""
    whole: bool
    """Whether counts of failures and of removals are rounded too."""
    multipliers: Floats
    """The Lagrange multipliers."""
    penalty: float
    """The weight of the penalty on a broken constraint."""
    sharpness: float
    """How closely the smooth form of a criterion follows its corners."""
    ridge: float
    """The fraction by which the diagonal of the information is raised."""
    tie_break: float
    """The weight of the log GAV beside the log criterion."""


class Problem(Module):
    goal: Goal
    space: Space
    constraints: tuple[Constraint, ...]
    optional_groups: bool = eqx.field(static=True, default=False)

    def under(self, model: AbstractModel) -> "Problem":
        return Problem(self.goal.under(model), self.space, self.constraints, self.optional_groups)

    def layout(self, choices: Array) -> Layout:
        return lay_out(self.goal.model, self.goal.params, self.space.fill(choices))

    def first_settings(self) -> Settings:
        """The settings that a search begins with, in which nothing is fixed."""
        fixed = np.full(len(self.space.names) + len(self.space.share_choices), np.nan)
        multipliers = np.zeros(sum(slack_layout(self)[0]))
        return Settings(fixed, False, multipliers, 100.0, 10.0, RIDGE, 0.0)

    def has_room_for(self, units: Floats) -> bool:
        return all(constraint.has_room_for(units) for constraint in self.constraints)

    def slacks(self, choices: Array, layout: Layout) -> list[Numbers]:
        """The slacks of the plan's validity, of the fractions' bounds, and of each constraint."""
        space, asked = self.space, []
        if self.constraints:
            values = dict(zip(space.names, choices, strict=True))
            spans = dict(zip(space.names, space.upper - space.lower, strict=True))
            expected = self.goal.expected(layout)
            candidate = Candidate(layout, expected, values, spans, self.optional_groups)
            asked = [each.slacks(candidate) for each in self.constraints]
        asked = [jnp.where(jnp.abs(each) < _EXACT, 0.0, each - MARGIN) for each in asked]
        return [layout.slacks, space.share_slacks(choices), *asked]


class Judged(NamedTuple, Generic[T]):
    """A plan, in the numbers that a search decides by.

    `choices` has the value of each `Free`, `units` the size of each group, and `informations` a
    matrix for each scenario. `log_gav` is the mean log GAV, and `least_pivot` is 0 if singular.
    """

    choices: T
    units: T
    given_units: T
    """The units that the plan's fractions would give if no group's size were fixed."""
    levels: T
    """The stress levels, with a row for each group."""
    slacks: T
    """The slacks from `Problem.slacks`, and then those that keep units near `given_units`."""
    informations: T
    log_gav: T
    least_pivot: T
    errors: T
    """The quadrature errors, in the order of the fields of `Errors`."""


def _judge(problem: Problem, angles: Array, settings: Settings) -> Judged[Array]:
    goal, space = problem.goal, problem.space
    fixed, units = jnp.split(settings.fixed, [len(space.names)])
    choices = jnp.where(jnp.isnan(fixed), space.choices(jnp.sin(angles) ** 2), fixed)
    plan, is_fixed, given = space.fill(choices), ~jnp.isnan(units), []

    def allot(shares: Array) -> Array:
        given.append(plan.n * shares)
        held, weights = jnp.where(is_fixed, units, 0.0) / plan.n, ~is_fixed * (shares + 1e-12)
        rest = (
            jnp.maximum(1 - jnp.sum(held), 0.0) * weights / (jnp.sum(weights) + jnp.all(is_fixed))
        )
        return jnp.where(jnp.any(is_fixed), held + rest, shares)

    layout = lay_out(goal.model, goal.params, plan, allot)
    rules = [(each.censorings, each.changes) for each in (layout.with_whole_counts(), layout)]
    rules = jax.tree.map(lambda a, b: a if a is b else jnp.where(settings.whole, a, b), *rules)
    layout = replace(layout, censorings=rules[0], changes=rules[1])
    choices, units = space.with_shares(choices, layout.shares), layout.n * layout.shares
    slacks = problem.slacks(choices, layout)
    if isinstance(plan.arguments.get("shares"), str):
        # These fractions follow from the levels, and must stay within a unit of any fixed sizes.
        slacks.append(jnp.concatenate([1 + units - given[0], 1 - units + given[0]]) / layout.n)
    informations, errors = goal.informations(layout)
    matrices = informations + goal.earlier + 1e-30 * np.eye(len(goal.earlier))
    inverses = jax.vmap(invert, (0, None))(matrices, _SOFT_RIDGE)
    levels = [each.reshape(len(units), -1) for each in layout.stress.levels.values()]
    return Judged(
        choices,
        jnp.asarray(units),
        given[0],
        jnp.concatenate([jnp.zeros((len(units), 0)), *levels], axis=1),
        jnp.concatenate(slacks),
        informations,
        jnp.mean(jax.vmap(lambda each: each.log_det)(inverses)),
        jnp.min(inverses.least_pivot),
        jnp.max(jnp.stack(errors), axis=1),
    )


class Point(NamedTuple):
    """The `plan` at the `angles` that a descent has reached under `settings`, and its `outcome`."""

    angles: Floats
    settings: Settings
    plan: Judged[Floats]
    value: float
    """The criterion."""
    objective: float
    """The function that is minimised: the log criterion, with the constraints' penalty."""
    outcome: int

    @property
    def position(self) -> Floats:
        return np.sin(self.angles) ** 2

    @property
    def from_bounds(self) -> Floats:
        """How far each choice is from its nearer bound, in the cube."""
        return np.abs(self.position - np.round(self.position))

    @property
    def violation(self) -> float:
        worst = np.max(-self.plan.slacks, initial=0.0)
        return np.inf if np.isnan(worst) else float(worst)

    @property
    def score(self) -> float:
        """The criterion with any tie-break, or infinity for a plan that is not allowed."""
        if not (self.violation <= TOLERANCE and self.value > 0):
            return np.inf
        return self.value * math.exp(self.settings.tie_break * self.plan.log_gav)

    @property
    def used(self) -> Flags:
        """Which groups have units."""
        return self.plan.units > UNUSED * self.plan.units.sum()

    @property
    def is_singular(self) -> bool:
        return bool(self.plan.least_pivot < _LEAST_PIVOT)


Start = tuple[Floats, Settings]
"""Angles, and the settings to descend from them with."""


@balanced_kernel
def _descend_all(
    problem: Problem,
    angles: Float[Array, "starts choices"],
    settings: Settings,
    evaluations: Int[Array, " starts"],
) -> tuple[object, ...]:
    goal = problem.goal

    def objective(angles: Array, settings: Settings) -> tuple[Array, Judged[Array]]:
        plan = _judge(problem, angles, settings)
        values = goal.values(plan.informations, settings.ridge)
        smooth = jnp.log(goal.criterion.combine(values, settings.sharpness))
        excess = jnp.maximum(settings.multipliers - settings.penalty * plan.slacks, 0.0)
        cost = jnp.sum(excess**2) / (2 * settings.penalty)
        return smooth + cost + settings.tie_break * plan.log_gav, plan

    size, steps = angles.shape[1], _shapes(problem)[1].steps
    groups, levels = len(steps), len(goal.model.coding.columns) * max(steps)
    scenarios = len(next(iter(goal.criterion.scenarios(goal.params).values())))
    shapes = Judged(
        *((size,), (groups,), (groups,), (groups, levels), settings.multipliers.shape[1:]),
        *((scenarios, *goal.earlier.shape), (), (), (len(Errors._fields),)),
    )
    nothing = Judged(*(jnp.full(shape, jnp.nan, float) for shape in shapes))
    best = minimize(objective, angles, settings, nothing, evaluations)
    value = jax.vmap(goal.value)(best.aux.informations)
    value = jnp.where(jnp.isfinite(best.value), value, jnp.inf)
    return best.x, best.aux, value, best.value, best.outcome


@kernel
def _slacks(problem: Problem, choices: Array) -> tuple[list[Numbers], Layout]:
    layout = problem.layout(choices)
    return problem.slacks(choices, layout), layout


def _shapes(problem: Problem) -> tuple[list[Numbers], Layout]:
    # Calling through a kernel reuses its trace.
    return jax.eval_shape(lambda *args: _slacks(*args), problem, problem.space.lower)


def slack_layout(problem: Problem) -> tuple[list[int], tuple[str, ...]]:
    """The length of each part of `Judged.slacks`, and the names of the validity conditions."""
    slacks, layout = _shapes(problem)
    shares_follow_levels = isinstance(problem.space.template.arguments.get("shares"), str)
    links = 2 * len(layout.steps) * shares_follow_levels
    return [*(each.size for each in slacks), links], layout.slack_names


def never_met(problem: Problem, positions: Sequence[Numbers]) -> list[str]:
    """The plan's validity conditions that hold at none of these positions."""
    layouts = [_slacks(problem, problem.space.choices(each))[1] for each in positions]
    held = np.any([layout.slacks >= -TOLERANCE for layout in layouts], axis=0)
    return [name for name, holds in zip(layouts[0].slack_names, held, strict=True) if not holds]


def descend(problem: Problem, starts: Sequence[Start], evaluations: int) -> list[Point]:
    """Minimise from each start. With `evaluations=1`, only evaluate the starts."""

    @standard_settings()
    def descended(batch: Sequence[Start]) -> list[Point]:
        allowed = np.where(np.arange(WIDTH) < len(batch), evaluations, 0)
        angles, settings = zip(*batch, *[batch[0]] * (WIDTH - len(batch)), strict=True)
        stacked = Settings._make(map(np.array, zip(*settings, strict=True)))
        found = _descend_all(problem, np.array(angles), stacked, allowed)
        ends, plans, *rest = jax.device_get(found)
        values, objectives, outcomes = (each.tolist() for each in rest)
        judged = (Judged(*(each[i] for each in plans)) for i in range(len(batch)))
        return [*map(Point, ends, settings, judged, values, objectives, outcomes)]

    batches = (starts[first : first + WIDTH] for first in range(0, len(starts), WIDTH))
    return [point for points in in_threads(descended, batches) for point in points]
