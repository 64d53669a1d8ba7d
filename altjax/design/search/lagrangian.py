"""Minimise under constraints, raising the multipliers and the penalty until they hold."""

import math
from collections.abc import Sequence

import numpy as np

from altjax.arrays import Floats
from altjax.design.constraints.statistical import Constraint
from altjax.design.search.problem import MARGIN, Point, Problem, Start, descend, slack_layout
from altjax.numerics.solvers.descent import RUNNING
from altjax.plans.layout import TOLERANCE

MOST_EVALUATIONS, _USUAL_EVALUATIONS = 600, 80
WIDER_RIDGES = (1e-3, 1e-6, 1e-9)
"""A singular optimum lies in a valley too narrow to follow, which a larger ridge widens."""
_ROUNDS = 15
_LARGEST_PENALTY, _SHARPEST = 1e7, 1e5
_STALLED = 0.8
"""A round that leaves more than this fraction of a violation has made no progress."""
_HOPELESS_PENALTY = 1e3
"""A constraint still broken when penalty × violation exceeds this cannot be met nearby."""
_OFF_THE_BOUNDS = 1e-6


def angles_at(position: Floats) -> Floats:
    return np.arcsin(np.sqrt(position))


def off_the_bounds(point: Point) -> Floats:
    """A bound is stationary whatever the problem, so a changed problem must step off it."""
    return angles_at(np.clip(point.position, _OFF_THE_BOUNDS, 1 - _OFF_THE_BOUNDS))


def solve(problem: Problem, starts: Sequence[Start], ceiling: float = math.inf) -> list[Point]:
    """Minimise from each start, abandoning any whose criterion cannot get below `ceiling`."""
    ends: dict[int, Point] = {}
    going = dict(enumerate(starts))
    for _ in range(_ROUNDS):
        points = _descended(problem, list(going.values()))
        earlier, ends = ends, ends | dict(zip(going, points, strict=True))
        going = {
            index: _next_round(ends[index])
            for index in going
            if not _is_over(problem, ends[index], earlier.get(index), ceiling)
        }
    return list(ends.values())


def _descended(problem: Problem, starts: Sequence[Start]) -> list[Point]:
    """Descend from each start. A batch waits for its slowest, so slow ones go on together."""
    points = descend(problem, starts, _USUAL_EVALUATIONS)
    slow = [at for at, point in enumerate(points) if point.outcome == RUNNING]
    singular = [at for at in slow if points[at].is_singular]
    along = [points[at] for at in singular]
    for ridge in WIDER_RIDGES:
        widened = [(p.angles, p.settings._replace(ridge=ridge)) for p in along]
        along = descend(problem, widened, _USUAL_EVALUATIONS)
    resumed = [(p.angles, points[at].settings) for at, p in zip(singular, along, strict=True)]
    for at, point in zip(singular, descend(problem, resumed, _USUAL_EVALUATIONS), strict=True):
        points[at] = min(points[at], point, key=lambda each: each.objective)
    regular = [at for at in slow if at not in singular]
    resumed = [(points[at].angles, points[at].settings) for at in regular]
    for at, point in zip(regular, descend(problem, resumed, MOST_EVALUATIONS), strict=True):
        points[at] = point
    return points


def _is_over(problem: Problem, point: Point, before: Point | None, ceiling: float) -> bool:
    settings = point.settings
    if not math.isfinite(point.objective):
        return True
    if problem.goal.criterion.has_corners and settings.sharpness < _SHARPEST:
        return False
    residuals = np.minimum(point.plan.slacks, settings.multipliers / settings.penalty)
    if np.all(np.abs(residuals) <= TOLERANCE):
        return True
    # The Lagrangian's least value is below that of any plan nearby that meets the constraints.
    floor = point.objective - settings.multipliers @ settings.multipliers / (2 * settings.penalty)
    if point.outcome != RUNNING and floor > math.log(ceiling):
        return True
    stalled = before is not None and point.violation > _STALLED * before.violation
    return stalled and settings.penalty * point.violation > _HOPELESS_PENALTY


def _next_round(point: Point) -> Start:
    settings = point.settings
    return off_the_bounds(point), settings._replace(
        multipliers=np.maximum(settings.multipliers - settings.penalty * point.plan.slacks, 0.0),
        penalty=min(4 * settings.penalty, _LARGEST_PENALTY),
        sharpness=min(8 * settings.sharpness, _SHARPEST),
    )


def slacks_by_constraint(problem: Problem, point: Point) -> list[tuple[Constraint, float]]:
    """Each constraint with its least slack, which is 0 or more where it holds."""
    asked = np.split(point.plan.slacks, np.cumsum(slack_layout(problem)[0]))[2:]
    least = (float(np.min(each + MARGIN * (each != 0), initial=np.inf)) for each in asked)
    return list(zip(problem.constraints, least, strict=False))


def broken(problem: Problem, point: Point) -> list[str]:
    """Describe each requirement that a plan fails to meet."""
    counts, names = slack_layout(problem)
    validity, shares, *_ = np.split(point.plan.slacks, np.cumsum(counts))
    found = [name for name, slack in zip(names, validity, strict=True) if slack < -TOLERANCE]
    found += ["the groups' fractions stay within their bounds and sum to 1"] * bool(
        np.any(shares < -TOLERANCE)
    )
    for constraint, slack in slacks_by_constraint(problem, point):
        found += [constraint.shortfall(slack)] * (slack < MARGIN - TOLERANCE and slack != 0)
    return list(dict.fromkeys(found))
