"""The plans that a Bayesian search goes on to simulate."""

from collections.abc import Callable, Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.bayes.large_sample import PosteriorVariance
from altjax.bayes.prior import Prior
from altjax.bayes.proposals import sobol
from altjax.design.constraints import Candidate, Constraint
from altjax.design.evaluation import Goal
from altjax.design.optimum import optimize, origin_of
from altjax.design.search import Problem
from altjax.errors import InputError
from altjax.model.model import Model
from altjax.plans.layout import TOLERANCE, Layout, checked_layout
from altjax.plans.plan import Plan
from altjax.runtime.arrays import Floats
from altjax.runtime.compiling import kernel

Constraints = Constraint | Sequence[Constraint]
ConstraintsByPlan = Constraints | Callable[[Plan], Constraints]

_SHORTLIST = 8
_SCREENED = 128
_LEAST_DISTANCE = 0.15
"""Between two plans of the shortlist, as a share of a choice's range."""


def _listed(constraints: Constraints) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Sequence) else (constraints,)
    for each in listed:
        if not isinstance(each, Constraint):
            raise InputError(f"{each!r} is not a constraint. Pass one such as aj.MaxFailures(5).")
    return listed


@kernel
def _slacks(goal: Goal, layout: Layout, constraints: tuple[Constraint, ...]) -> list[Array]:
    candidate = Candidate(layout, goal.expected(layout), {}, {})
    return [each.slacks(candidate) for each in constraints]


def allowed(
    model: Model,
    prior: Prior,
    criterion: PosteriorVariance,
    plans: dict[Hashable, Plan],
    constraints: ConstraintsByPlan,
) -> dict[Hashable, Plan]:
    """Those of the plans that meet the constraints on average over the prior."""
    if not callable(constraints) and not _listed(constraints):
        return plans
    goal, kept, misses = Goal.of(model, prior, criterion), {}, []
    for label, plan in plans.items():
        listed = _listed(constraints(plan) if callable(constraints) else constraints)
        layout = checked_layout(model, goal.params, plan)
        slacks = [float(np.min(each)) for each in _slacks(goal, layout, listed)]
        if all(slack >= -TOLERANCE for slack in slacks):
            kept[label] = plan
        else:
            misses.append((min(slacks), listed[int(np.argmin(slacks))]))
    if not kept:
        slack, constraint = max(misses, key=lambda miss: miss[0])
        raise InputError(f"No plan meets: {constraint.shortfall(slack)}. Relax that, or add plans.")
    return kept


@kernel
def _screen(problem: Problem, positions: Array) -> tuple[Array, Array]:
    def one(position: Array) -> tuple[Array, Array]:
        choices = problem.space.choices(position)
        layout = problem.layout(choices)
        value = problem.goal.value(problem.goal.informations(layout)[0])
        for slacks in problem.slacks(choices, layout):
            value = jnp.where((slacks >= -TOLERANCE).all(), value, np.inf)
        return choices, value

    return jax.lax.map(one, positions)


def shortlist(
    model: Model,
    prior: Prior,
    criterion: PosteriorVariance,
    plan: Plan,
    constraints: ConstraintsByPlan,
    seed: int,
) -> dict[str, Plan]:
    """The large-sample optimum, and then the best plans that differ from it and from each other.

    The criterion errs when failures are few, so the true best may lie some way from its optimum.
    """
    if callable(constraints):
        raise InputError(
            "Constraints that depend on the plan are for a list of plans. With Free values, give "
            "the constraints themselves."
        )
    best = optimize(model, prior.params, plan, criterion, constraints=constraints, seed=seed)
    space = origin_of(best).problem.space
    # The box is sampled a little beyond its faces, since good plans often lie on them.
    spread = sobol(_SCREENED, len(space.names), seed)
    positions = np.clip(1.2 * spread - 0.1, 0, 1)
    choices, values = map(np.asarray, _screen(origin_of(best).problem, positions))
    taken, found = [origin_of(best).position], [np.array(list(best.choices.values()))]
    for index in np.argsort(values)[: np.isfinite(values).sum()]:
        distance = np.abs(positions[index] - np.array(taken)).max(axis=1).min()
        if distance >= _LEAST_DISTANCE and len(taken) < _SHORTLIST:
            taken.append(positions[index])
            found.append(choices[index])

    def label(each: Floats) -> str:
        return ", ".join(f"{n} = {v:.5g}" for n, v in zip(space.names, each, strict=True))

    return {label(each): jax.tree.map(float, space.fill(each)) for each in found}
