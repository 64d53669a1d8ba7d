"""The search for the best plan in fractional units: many starts, polishing, and a final check.

There are 4 starts for each choice, from 8 to 48. Unless three quarters agree, more batches follow
until six reach the best. Polishing then redraws two or three of the best plan's choices. Last, the
plan is compared by value with its neighbours, so that a wrong gradient cannot pass for a flat one.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from altjax.arrays import Flags, Floats
from altjax.design.judging.evaluation import RIDGE
from altjax.design.search.lagrangian import MOST_EVALUATIONS, WIDER_RIDGES, angles_at, broken, solve
from altjax.design.search.problem import WIDTH, Point, Problem, Settings, descend, never_met
from altjax.errors import Advice, AltjaxWarning, InputError
from altjax.interface.model import AbstractModel
from altjax.model.accuracy import Errors, refined, with_likely_panels
from altjax.numerics.solvers.descent import NO_SLOPE, RUNNING
from altjax.plans.layout import TOLERANCE

AGREEMENT = 1e-4
"""Starts agree if their criteria are within this fraction of one another."""
_ENOUGH_AGREE, _LEAST_WAVES, _MOST_WAVES = 6, 2, 6
"""Where starts disagree, batches of them are added until enough reach the best plan."""
_FRUITLESS_POLISHES, _MOST_POLISHES = 2, 8
_ON_BOUND, _NEAR_BOUND = 1e-12, 5e-3
_PROBES = (1e-3, 3e-2)
"""Changes of angle by which an optimum is tested. The longer one also steps off a bound."""
_LEAST_GAIN = 2e-7
"""A smaller gain in the log criterion is within the tolerance of a constraint or a quadrature."""
_RESUMPTIONS = 4
_FIXING = Advice("Model(fixed=...)", "--fix PARAMETER=VALUE")
_MORE_STARTS = Advice("a larger starts=", "a larger --starts")
_LOWEST_POSITION = 1e-8


class Found(NamedTuple):
    """The `best` plan of a search, on which `agreed` of its `starts` ended."""

    problem: Problem
    """The problem, with the quadrature rules that the best plan needs."""
    best: Point
    others: list[Point]
    """Where every descent ended, best first."""
    starts: int
    agreed: int
    caveats: list[AltjaxWarning]
    """Why the plan is not shown to be the best, if it is not."""


def search(problem: Problem, starts: int | None, seed: int, subsets: Sequence[Flags]) -> Found:
    """`subsets` has each choice of the groups that may have units, to be searched by itself."""

    def under(model: AbstractModel) -> tuple[Found, Errors]:
        found = _search(problem.under(model), starts, np.random.default_rng(seed), subsets)
        return found, Errors(*found.best.plan.errors)

    return refined(with_likely_panels(problem.goal.model), under)[1]


def _search(
    problem: Problem, starts: int | None, random: np.random.Generator, subsets: Sequence[Flags]
) -> Found:
    open_settings, size = problem.first_settings(), len(problem.space.names)
    fixed = [np.append(open_settings.fixed[:size], np.where(each, np.nan, 0.0)) for each in subsets]
    by_subset = [open_settings._replace(fixed=each) for each in fixed]
    searches = [_from_fresh_starts(problem, settings, starts, random) for settings in by_subset]
    every, ends = [*itertools.chain(*searches)], min(searches, key=lambda ends: _best(ends).score)
    if not math.isfinite(_best(ends).score):
        raise _impossible(problem, every)
    polished = _polished(
        problem, open_settings._replace(fixed=ends[0].settings.fixed), ends, random
    )
    best, doubt = _verified(problem, _best(ends + polished), _RESUMPTIONS)
    others = sorted(every + polished, key=lambda point: point.score)
    agreed = len(_agreeing(ends, best))
    if doubt is None and agreed < 2 and len(ends) >= WIDTH:
        doubt = (
            f"Only {agreed} of {len(ends)} starting points led directly to this plan, so there "
            f"may be a better one. Give {_MORE_STARTS}, or narrow the bounds."
        )
    caveats = [] if doubt is None else [AltjaxWarning(doubt, _MORE_STARTS)]
    return Found(problem, best, others, len(ends), agreed, caveats)


def _best(points: list[Point]) -> Point:
    return min(points, key=lambda point: point.score)


def _agreeing(points: list[Point], best: Point) -> list[Point]:
    return [point for point in points if point.score <= best.score * (1 + AGREEMENT) < math.inf]


def _wave(problem: Problem) -> int:
    return WIDTH * min(math.ceil(len(problem.space.names) / 2), 6)


def _in_order(problem: Problem, positions: Floats) -> Floats:
    """Times out of order would start with steps of no length, which a descent seldom revives."""
    for series in problem.space.series:
        positions[:, series] = np.sort(positions[:, series], axis=1)
    return positions


def _from_fresh_starts(
    problem: Problem, settings: Settings, starts: int | None, random: np.random.Generator
) -> list[Point]:
    count, ends = starts or _wave(problem), []
    for wave in range(1, 2 if starts else _MOST_WAVES + 1):
        strata = np.stack([random.permutation(count) for _ in problem.space.names], axis=1)
        positions = _in_order(problem, (strata + random.uniform(0.1, 0.9, strata.shape)) / count)
        found = solve(problem, [(angles, settings) for angles in angles_at(positions)])
        if not any(math.isfinite(point.value) for point in found):
            # A wide range of times may be useful only near its start, so spread on a log scale.
            decades = _in_order(problem, _LOWEST_POSITION**positions)
            found = solve(problem, [(angles, settings) for angles in angles_at(decades)])
        ends += found
        agreed = len(_agreeing(ends, _best(ends)))
        if 4 * agreed >= 3 * len(ends) or (wave >= _LEAST_WAVES and not 0 < agreed < _ENOUGH_AGREE):
            break
    return ends


def _polished(
    problem: Problem, settings: Settings, ends: list[Point], random: np.random.Generator
) -> list[Point]:
    """Restart from the best plan with a few choices redrawn, for as long as that improves it."""
    best, size, fruitless, found = _best(ends), len(problem.space.names), 0, []
    rough = size > 2 and 4 * len(_agreeing(ends, best)) < 3 * len(ends)
    for _ in range(_MOST_POLISHES * rough):
        shape = (_wave(problem), size)
        drawn = random.uniform(size=shape).argsort(axis=1) <= random.integers(1, 3, (shape[0], 1))
        kept = np.clip(best.position, 0.01, 0.99)
        positions = _in_order(problem, np.where(drawn, random.uniform(size=shape), kept))
        found += solve(problem, [(angles, settings) for angles in angles_at(positions)], best.score)
        fruitless = 0 if _best(found).score < best.score * (1 - AGREEMENT) else fruitless + 1
        best = _best([best, *found])
        if fruitless == _FRUITLESS_POLISHES:
            break
    if best.is_singular:
        along = _agreeing(ends + found, best)[:1] + (ends + found)[: WIDTH - 1]
        for ridge in (*WIDER_RIDGES, RIDGE):
            along = solve(problem, [(p.angles, settings._replace(ridge=ridge)) for p in along])
        found += along
    return found


def _verified(problem: Problem, best: Point, resumptions: int) -> tuple[Point, str | None]:
    """The search resumes from the best point for as long as a neighbour is better."""
    best = _snapped(problem, best)
    lower = _lower_nearby(problem, best)
    if resumptions and (lower is not None or best.outcome == RUNNING):
        (resumed,) = solve(problem, [((lower or best).angles, best.settings)])
        if resumed.score < best.score:
            return _verified(problem, resumed, resumptions - 1)
    return best, _doubt(problem, best, lower is not None)


def _lower_nearby(problem: Problem, best: Point) -> Point | None:
    """A better neighbour, if any. Values alone decide, so no gradient can mislead."""
    axes = np.eye(len(best.angles))
    moves = np.concatenate([sign * step * axes for step in _PROBES for sign in (1, -1)])
    tried = descend(problem, [(best.angles + move, best.settings) for move in moves], 1)
    lowest = min(tried, key=lambda point: point.objective)
    return lowest if best.objective - lowest.objective > _LEAST_GAIN else None


def _doubt(problem: Problem, best: Point, beaten: bool) -> str | None:
    if best.outcome == RUNNING:
        return (
            "The search was still improving when it stopped, so the plan may fall short of the "
            "best. Check its certificate, or narrow the bounds."
        )
    # A singular plan on a bound has a value but no slope, so only its neighbours can test it.
    if not beaten and (best.outcome != NO_SLOPE or np.any(best.from_bounds < _ON_BOUND)):
        return None
    fault = "is not finite" if best.outcome == NO_SLOPE else "does not lead downhill"
    return (
        f"This plan may not be optimal, because the gradient of the "
        f"{problem.goal.criterion.label} {fault} there, so the search could not reach a stationary "
        "point or a bound. Test the distribution with aj.check_distribution(distribution, params), "
        "and look in any user-defined relation or criterion for stop_gradient, rounding, or a "
        "jnp.where with an unsafe branch."
    )


def _snapped(problem: Problem, best: Point) -> Point:
    """Try moving values that are near a bound onto it, as a singular optimum is reached slowly."""
    distance = best.from_bounds
    near, nearest_first = np.sum(distance < _NEAR_BOUND), np.argsort(np.argsort(distance))
    bounds = np.round(best.position) * math.pi / 2
    starts = [
        (np.where(nearest_first < count, bounds, best.angles), best.settings)
        for count in range(near, max(near - WIDTH, 0), -1)
    ]
    tried = descend(problem, starts, MOST_EVALUATIONS)
    least = _best([best, *tried]).score
    return next((point for point in tried if point.score <= least * (1 + _LEAST_GAIN)), best)


def _impossible(problem: Problem, ends: list[Point]) -> InputError:
    nearest = min(ends, key=lambda point: point.violation)
    if not TOLERANCE < nearest.violation < np.inf:
        for name in never_met(problem, [point.position for point in ends]):
            return InputError(
                f"A valid plan requires that {name}, but that is not true of any plan within the "
                "bounds. Change the bounds of the free values, or the plan's other numbers."
            )
        return InputError(
            f"No plan in these bounds gives a finite, positive {problem.goal.criterion.label}. It "
            "takes failures, at enough different stresses, to estimate every parameter: add a "
            "level, lengthen the test, narrow the bounds, or declare a parameter known with "
            f"{_FIXING}.",
            _FIXING,
        )
    return InputError(
        "No plan within the bounds meets these requirements: "
        f"{'; and '.join(broken(problem, nearest))}. Relax them, or widen the bounds."
    )
