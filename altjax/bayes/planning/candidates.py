"""The plans that a Bayesian search goes on to simulate."""

from collections.abc import Callable, Hashable

import numpy as np
from jax import Array

from altjax.bayes.planning.large_sample import PosteriorVariance
from altjax.bayes.posteriors.importance import sobol
from altjax.bayes.priors.prior import Prior
from altjax.compiling.kernels import kernel
from altjax.design.constraints.statistical import Candidate, Constraint, Constraints, bound_to
from altjax.design.judging.evaluation import Goal
from altjax.design.optimum import optimize, origin_of
from altjax.design.search.problem import Point
from altjax.errors import InputError
from altjax.interface.model import AbstractModel
from altjax.plans.layout import TOLERANCE, Layout, checked_layout, in_whole_units
from altjax.plans.plan import Plan

ConstraintsByPlan = Constraints | Callable[[Plan], Constraints]

_SHORTLIST = 8
_SCREENED = 128
_LEAST_DISTANCE = 0.15
"""Between two plans of the shortlist, as a share of a choice's range."""


@kernel
def _slacks(goal: Goal, layout: Layout, constraints: tuple[Constraint, ...]) -> list[Array]:
    candidate = Candidate(layout, goal.expected(layout), {}, {})
    return [each.slacks(candidate) for each in constraints]


def allowed(
    model: AbstractModel,
    prior: Prior,
    criterion: PosteriorVariance,
    plans: dict[Hashable, Plan],
    constraints: ConstraintsByPlan,
) -> dict[Hashable, Plan]:
    """Those of the plans that meet the constraints on average over the prior."""
    if not callable(constraints) and not bound_to(model, constraints):
        return plans
    goal, kept, misses = Goal.of(model, prior, criterion), {}, []
    for label, plan in plans.items():
        listed = bound_to(model, constraints(plan) if callable(constraints) else constraints)
        layout = in_whole_units(checked_layout(model, goal.params, plan))
        units = np.round(layout.n * layout.shares)
        slacks = [
            float(np.min(each, initial=1.0)) if constraint.has_room_for(units) else -1.0
            for constraint, each in zip(listed, _slacks(goal, layout, listed), strict=True)
        ]
        if all(slack >= -TOLERANCE for slack in slacks):
            kept[label] = plan
        else:
            misses.append((min(slacks), listed[int(np.argmin(slacks))]))
    if not kept:
        slack, constraint = max(misses, key=lambda miss: miss[0])
        raise InputError(f"No plan meets: {constraint.shortfall(slack)}. Relax that, or add plans.")
    return kept


def shortlist(
    model: AbstractModel,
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
    origin = origin_of(best)
    # The box is sampled a little beyond its faces, since good plans often lie on them.
    spread = sobol(_SCREENED, len(best.choices), seed)
    screened = filter(None, origin.runnable(np.clip(1.2 * spread - 0.1, 0, 1)))
    taken = [origin.chosen]
    for point in sorted(screened, key=lambda point: point.score):
        distance = min(np.abs(point.position - each.position).max() for each in taken)
        if distance >= _LEAST_DISTANCE and len(taken) < _SHORTLIST:
            taken.append(point)

    def label(point: Point) -> str:
        pairs = zip(best.choices, point.plan.choices, strict=True)
        return ", ".join(f"{name} = {value:.5g}" for name, value in pairs)

    return {label(point): origin.plan_at(point, pinned=False) for point in taken}
