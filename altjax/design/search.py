"""Multi-start search for the best plan, with constraints by an augmented Lagrangian.

A position in the cube is sin² of an unbounded angle. A bound is then an ordinary stationary
point, which the search reaches exactly.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from altjax.design.constraints import Candidate, Constraint
from altjax.design.evaluation import Goal
from altjax.design.space import Space
from altjax.errors import InputError, Mend
from altjax.model.accuracy import Errors, refined
from altjax.model.model import Model
from altjax.numerics.descent import NO_SLOPE, RUNNING, minimize
from altjax.plans.layout import TOLERANCE, Layout, lay_out
from altjax.runtime.arrays import Floats, Numbers, Scalar
from altjax.runtime.compiling import BALANCED, kernel

_ROUNDS = 14
_NEAR_BOUND = 5e-3
_SHARPEST = 1e5
_MOST_EVALUATIONS = 600
_PROBES = (1e-3, 3e-2)
"""Changes of angle by which an optimum is tested. The longer one also steps off a bound."""
_LEAST_GAIN = 2e-7
"""In the log criterion. A smaller one is within the tolerance of a constraint or a quadrature."""
_RESUMPTIONS = 4
_FIXING = Mend("Model(fixed=...)", "--fix PARAMETER=VALUE")


class Problem(eqx.Module):
    goal: Goal
    space: Space
    constraints: tuple[Constraint, ...]

    def under(self, model: Model) -> "Problem":
        return Problem(self.goal.under(model), self.space, self.constraints)

    def layout(self, choices: Array) -> Layout:
        return lay_out(self.goal.model, self.goal.params, self.space.fill(choices))

    def slacks(self, choices: Array, layout: Layout) -> list[Numbers]:
        """The plan's own conditions, the shares' bounds, and then each constraint's."""
        space, asked = self.space, []
        if self.constraints:
            named = (
                dict(zip(space.names, v, strict=True)) for v in (choices, space.upper - space.lower)
            )
            candidate = Candidate(layout, self.goal.expected(layout), *named)
            # The margin makes a constraint hold outright, not only within the tolerance.
            asked = [each.slacks(candidate) - 2 * TOLERANCE for each in self.constraints]
        return [layout.slacks, space.share_slacks(choices), *asked]


class Iterates(NamedTuple):
    """Where each start has got to."""

    angles: Floats
    choices: Floats
    value: Floats
    slacks: Floats
    outcome: Floats
    objective: Floats
    """What is descended: the log criterion, with the constraints' penalty."""
    errors: Floats
    """Those of `Errors`, along the last axis."""

    def start(self, index: int | np.integer) -> "Iterates":
        return Iterates(*(each[index] for each in self))

    @property
    def violation(self) -> Floats:
        return np.nan_to_num(np.max(-self.slacks, axis=-1, initial=0.0), nan=np.inf)

    @property
    def score(self) -> Floats:
        """The criterion, or infinity for a plan that is not allowed."""
        return np.where((self.violation <= TOLERANCE) & (self.value > 0), self.value, np.inf)


@kernel
def all_slacks(problem: Problem, choices: Array) -> list[Numbers]:
    return problem.slacks(choices, problem.layout(choices))


def _descend(
    problem: Problem,
    angles: Float[Array, "starts choices"],
    prices: Float[Array, "starts slacks"],
    stiffness: Scalar,
    sharpness: Scalar,
    evaluations: Int[Array, ""],
) -> tuple[Array, ...]:
    """The fields of `Iterates`."""
    goal = problem.goal

    def objective(angles: Array, price: Array) -> tuple[Array, tuple[Array, ...]]:
        choices = problem.space.choices(jnp.sin(angles) ** 2)
        layout = problem.layout(choices)
        informations, errors = goal.informations(layout)
        smooth = goal.criterion.combine(goal.values(informations), sharpness)
        slacks = jnp.concatenate(problem.slacks(choices, layout))
        charge = jnp.sum(jnp.maximum(price - stiffness * slacks, 0.0) ** 2) / (2 * stiffness)
        return jnp.log(smooth) + charge, (
            choices,
            informations,
            slacks,
            jnp.max(jnp.stack(errors), axis=1),
        )

    scenarios = len(next(iter(goal.criterion.scenarios(goal.params).values())))
    nothing = (
        jnp.zeros(angles.shape[1]),
        jnp.zeros((scenarios, *goal.earlier.shape)),
        jnp.full(prices.shape[1], jnp.nan),
        jnp.zeros(len(Errors._fields)),
    )
    best = minimize(objective, angles, prices, nothing, evaluations)
    choices, informations, slacks, errors = best.aux
    value = jnp.where(jnp.isfinite(best.value), jax.vmap(goal.value)(informations), jnp.inf)
    return best.x, choices, value, slacks, best.outcome, best.value, errors


_descend_all = kernel(_descend, BALANCED)


class _Penalty(NamedTuple):
    prices: Floats
    stiffness: float
    sharpness: float

    def descend(
        self, problem: Problem, angles: Floats, evaluations: int = _MOST_EVALUATIONS
    ) -> Iterates:
        settings = (self.prices, np.float64(self.stiffness), np.float64(self.sharpness))
        return Iterates(
            *map(np.asarray, _descend_all(problem, angles, *settings, np.int64(evaluations)))
        )

    def of_start(self, index: int | np.integer) -> "_Penalty":
        """With one start's prices for all."""
        return self._replace(prices=np.tile(self.prices[index], (len(self.prices), 1)))


def _solve(problem: Problem, angles: Floats, penalty: _Penalty) -> tuple[Iterates, _Penalty]:
    """Descend, raising the price of broken constraints until they hold."""
    prices, stiffness, sharpness = penalty
    for remaining in range(_ROUNDS, -1, -1):
        iterates = _Penalty(prices, stiffness, sharpness).descend(problem, angles)
        slacks = np.nan_to_num(iterates.slacks)
        balanced = np.all(np.abs(np.minimum(slacks, prices / stiffness)) <= TOLERANCE)
        sharp = sharpness >= _SHARPEST or not problem.goal.criterion.has_corners
        if (balanced and sharp) or not remaining:
            return iterates, _Penalty(prices, stiffness, sharpness)
        prices = np.maximum(prices - stiffness * slacks, 0.0)
        stiffness, sharpness = min(4 * stiffness, 1e7), min(8 * sharpness, _SHARPEST)
        # A bound is stationary whatever the prices, so step off it before they change.
        position = np.clip(np.sin(iterates.angles) ** 2, 1e-6, 1 - 1e-6)
        angles = np.arcsin(np.sqrt(position))
    raise AssertionError


class Found(NamedTuple):
    problem: Problem
    """With the rules of quadrature that the best plan needs."""
    best: Iterates
    """A single start."""
    doubt: str | None
    """Why the plan is not shown to be a stationary point or a bound, if it is not."""


def search(problem: Problem, starts: int, seed: int) -> Found:
    def under(model: Model) -> tuple[Found, Errors]:
        found = _search(problem.under(model), starts, seed)
        return found, Errors(*found.best.errors)

    return refined(problem.goal.model, under)[1]


def _search(problem: Problem, starts: int, seed: int) -> Found:
    size, random = len(problem.space.names), np.random.default_rng(seed)
    strata = np.stack([random.permutation(starts) for _ in range(size)], axis=1)
    positions = (strata + random.uniform(0.1, 0.9, strata.shape)) / starts
    counts = [
        each.size for each in jax.eval_shape(lambda *args: all_slacks(*args), problem, positions[0])
    ]
    unpriced = _Penalty(np.zeros((starts, sum(counts))), 100.0, 10.0)
    iterates, penalty = _solve(problem, np.arcsin(np.sqrt(positions)), unpriced)
    if not np.isfinite(iterates.value).any():
        # A generous range of times may be useful only in its first sliver: spread over decades.
        iterates, penalty = _solve(problem, np.arcsin(np.sqrt(1e-8**positions)), unpriced)
    if not np.isfinite(iterates.score).any():
        raise _impossible(problem, iterates, counts)
    return _proved(problem, iterates, penalty, _RESUMPTIONS)


def _proved(problem: Problem, iterates: Iterates, penalty: _Penalty, resumptions: int) -> Found:
    """The best start, from which the search resumes for as long as a neighbour is better."""
    index = np.argmin(iterates.score)
    penalty = penalty.of_start(index)
    best = _snapped(problem, iterates.start(index), penalty)
    lower = _lower_nearby(problem, best, penalty)
    if resumptions and (lower is not None or best.outcome == RUNNING):
        angles = np.tile(best.angles if lower is None else lower, (len(iterates.angles), 1))
        iterates, penalty = _solve(problem, angles, penalty)
        if iterates.score.min() < best.score:
            return _proved(problem, iterates, penalty, resumptions - 1)
    return Found(problem, best, _doubt(problem, best, lower is not None))


def _lower_nearby(problem: Problem, best: Iterates, penalty: _Penalty) -> Floats | None:
    """The angles of a better neighbour, if any. Values alone decide, so no gradient can mislead."""
    size, starts = len(best.angles), len(penalty.prices)
    moves = np.concatenate([sign * step * np.eye(size) for step in _PROBES for sign in (1, -1)])
    tried = np.resize(best.angles + moves, (-(-len(moves) // starts), starts, size))
    values = np.concatenate([penalty.descend(problem, each, 1).objective for each in tried])
    gains = best.objective - values
    return np.concatenate(tried)[np.argmax(gains)] if gains.max() > _LEAST_GAIN else None


def _doubt(problem: Problem, best: Iterates, beaten: bool) -> str | None:
    position = np.sin(best.angles) ** 2
    # A singular plan on a bound has a value but no slope, and its neighbours vouch for it.
    sloped = best.outcome != NO_SLOPE or np.any(np.abs(position - np.round(position)) < 1e-12)
    if sloped and not beaten and best.outcome != RUNNING:
        return None
    if best.outcome == RUNNING:
        return (
            "The search was still improving when it stopped, so the plan may fall short of the "
            "best. Check its certificate, or narrow the bounds."
        )
    fault = "is not finite" if best.outcome == NO_SLOPE else "does not lead downhill"
    return (
        f"This plan is not an optimum that can be trusted: the gradient of the "
        f"{problem.goal.criterion.label} {fault} there, so the search could not reach a stationary "
        "point or a bound. Test the distribution with aj.check_distribution(distribution, params), "
        "and look in a relation or criterion of your own for stop_gradient, rounding, or a "
        "jnp.where with an unsafe branch."
    )


def _snapped(problem: Problem, best: Iterates, penalty: _Penalty) -> Iterates:
    """Try values that are near a bound on it: the search only creeps up to a singular optimum."""
    position = np.sin(best.angles) ** 2
    near = np.abs(position - np.round(position)) < _NEAR_BOUND
    if not near.any():
        return best
    nearest_first = np.argsort(np.argsort(np.abs(position - np.round(position))))
    counts = np.maximum(near.sum() - np.arange(len(penalty.prices)), 1)
    angles = np.where(
        nearest_first < counts[:, None], np.round(position) * math.pi / 2, best.angles
    )
    iterates = penalty.descend(problem, angles)
    as_good = iterates.score <= min(best.score, iterates.score.min()) * (1 + 1e-8)
    return iterates.start(np.argmax(as_good)) if as_good.any() else best


def _impossible(problem: Problem, iterates: Iterates, counts: list[int]) -> InputError:
    nearest = int(np.argmin(iterates.violation))
    if not TOLERANCE < iterates.violation[nearest] < np.inf:
        return InputError(
            f"No plan in these bounds gives a finite, positive {problem.goal.criterion.label}. It "
            "takes failures, at enough different stresses, to estimate every parameter: add a "
            "level, lengthen the test, narrow the bounds, or declare a parameter known with "
            f"{_FIXING}.",
            _FIXING,
        )
    own, shares, *asked = np.split(iterates.slacks[nearest], np.cumsum(counts)[:-1])
    names = jax.eval_shape(
        lambda choices: problem.layout(choices), iterates.choices[nearest]
    ).slack_names
    broken = [name for name, gap in zip(names, own, strict=True) if gap < -TOLERANCE]
    broken += ["the shares keep their bounds and sum to 1"] * bool(np.any(shares < -TOLERANCE))
    for constraint, slacks in zip(problem.constraints, asked, strict=True):
        broken += [constraint.shortfall(slacks.min())] * bool(slacks.min() < -TOLERANCE)
    return InputError(
        f"No plan in these bounds meets: {'; and '.join(dict.fromkeys(broken))}. "
        "Relax that, widen the bounds, or add units."
    )
