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

from altjax.design.constraints import Candidate, Constraint
from altjax.design.evaluation import Goal
from altjax.design.space import Space
from altjax.errors import InputError
from altjax.numerics.compiling import BALANCED, kernel
from altjax.numerics.descent import minimize
from altjax.numerics.precision import Numeric
from altjax.plans.layout import TOLERANCE, Layout, lay_out

_ROUNDS = 14
_NEAR_BOUND = 5e-3
_SHARPEST = 1e5


class Problem(eqx.Module):
    goal: Goal
    space: Space
    constraints: tuple[Constraint, ...]

    def layout(self, choices: Array) -> Layout:
        return lay_out(self.goal.model, self.goal.params, self.space.fill(choices))

    def gaps(self, choices: Array, layout: Layout) -> list[Array]:
        """The plan's own conditions, the shares' bounds, and then each constraint's."""
        space, asked = self.space, []
        if self.constraints:
            named = (
                dict(zip(space.names, v, strict=True)) for v in (choices, space.upper - space.lower)
            )
            candidate = Candidate(layout, self.goal.expected(layout), *named)
            # The margin makes a constraint hold outright, not only within the tolerance.
            asked = [each._gaps(candidate) - 2 * TOLERANCE for each in self.constraints]
        return [layout.gaps, space.share_gaps(choices), *asked]


class Lanes(NamedTuple):
    """Where each start has got to."""

    angles: Numeric
    choices: Numeric
    value: Numeric
    gaps: Numeric
    settled: Numeric

    @property
    def violation(self) -> Numeric:
        return np.nan_to_num(np.max(-self.gaps, axis=-1, initial=0.0), nan=np.inf)

    @property
    def score(self) -> Numeric:
        """The criterion, or infinity for a plan that is not allowed."""
        return np.where((self.violation <= TOLERANCE) & (self.value > 0), self.value, np.inf)


@jax.jit
def all_gaps(problem: Problem, choices: Array) -> list[Array]:
    return problem.gaps(choices, problem.layout(choices))


def _descend(
    problem: Problem, angles: Array, prices: Array, stiffness: Array, sharpness: Array
) -> Lanes:
    goal = problem.goal

    def objective(angles: Array, price: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        choices = problem.space.choices(jnp.sin(angles) ** 2)
        layout = problem.layout(choices)
        informations = goal.informations(layout)
        smooth = goal.criterion._combine(goal.values(informations), sharpness)
        gaps = jnp.concatenate(problem.gaps(choices, layout))
        penalty = jnp.sum(jnp.maximum(price - stiffness * gaps, 0.0) ** 2) / (2 * stiffness)
        return jnp.log(smooth) + penalty, (choices, informations, gaps)

    scenarios = len(next(iter(goal.criterion._scenarios(goal.params).values())))
    nothing = (
        jnp.zeros(angles.shape[1]),
        jnp.zeros((scenarios, *goal.earlier.shape)),
        jnp.full(prices.shape[1], jnp.nan),
    )
    best = minimize(objective, angles, prices, nothing)
    choices, informations, gaps = best.aux
    value = jnp.where(jnp.isfinite(best.value), jax.vmap(goal.value)(informations), jnp.inf)
    return Lanes(best.x, choices, value, gaps, best.settled)


_descend_all = kernel(_descend, BALANCED)


class _Pressure(NamedTuple):
    prices: Numeric
    stiffness: float
    sharpness: float


def _solve(problem: Problem, angles: Numeric, pressure: _Pressure) -> tuple[Lanes, _Pressure]:
    """Descend, raising the price of broken constraints until they hold."""
    prices, stiffness, sharpness = pressure
    for remaining in range(_ROUNDS, -1, -1):
        found = _descend_all(problem, angles, prices, np.float64(stiffness), np.float64(sharpness))
        lanes = Lanes(*map(np.asarray, found))
        gaps = np.nan_to_num(lanes.gaps)
        balanced = np.all(np.abs(np.minimum(gaps, prices / stiffness)) <= TOLERANCE)
        sharp = sharpness >= _SHARPEST or not problem.goal.criterion._rough
        if (balanced and sharp) or not remaining:
            return lanes, _Pressure(prices, stiffness, sharpness)
        prices = np.maximum(prices - stiffness * gaps, 0.0)
        stiffness, sharpness = min(4 * stiffness, 1e7), min(8 * sharpness, _SHARPEST)
        # A bound is stationary whatever the prices, so step off it before they change.
        position = np.clip(np.sin(lanes.angles) ** 2, 1e-6, 1 - 1e-6)
        angles = np.arcsin(np.sqrt(position))
    raise AssertionError


def search(problem: Problem, starts: int, seed: int) -> Lanes:
    """The best plan found, as a single lane."""
    size, random = len(problem.space.names), np.random.default_rng(seed)
    strata = np.stack([random.permutation(starts) for _ in range(size)], axis=1)
    positions = (strata + random.uniform(0.1, 0.9, strata.shape)) / starts
    counts = [each.size for each in all_gaps.eval_shape(problem, positions[0])]
    unpriced = _Pressure(np.zeros((starts, sum(counts))), 100.0, 10.0)
    lanes, pressure = _solve(problem, np.arcsin(np.sqrt(positions)), unpriced)
    if not np.isfinite(lanes.value).any():
        # A generous range of times may be useful only in its first sliver: spread over decades.
        lanes, pressure = _solve(problem, np.arcsin(np.sqrt(1e-8**positions)), unpriced)
    if not np.isfinite(lanes.score).any():
        raise _impossible(problem, lanes, counts)
    index = int(np.argmin(lanes.score))
    best = Lanes(*(each[index] for each in lanes))
    prices = np.tile(pressure.prices[index], (starts, 1))
    return _snapped(problem, best, pressure._replace(prices=prices))


def _snapped(problem: Problem, best: Lanes, pressure: _Pressure) -> Lanes:
    """Try values that are near a bound on it: the search only creeps up to a singular optimum."""
    position = np.sin(best.angles) ** 2
    near = np.abs(position - np.round(position)) < _NEAR_BOUND
    if not near.any():
        return best
    nearest_first = np.argsort(np.argsort(np.abs(position - np.round(position))))
    counts = np.maximum(near.sum() - np.arange(len(pressure.prices)), 1)
    angles = np.where(
        nearest_first < counts[:, None], np.round(position) * math.pi / 2, best.angles
    )
    settings = (pressure.prices, np.float64(pressure.stiffness), np.float64(pressure.sharpness))
    lanes = Lanes(*map(np.asarray, _descend_all(problem, angles, *settings)))
    as_good = lanes.score <= min(best.score, lanes.score.min()) * (1 + 1e-8)
    return Lanes(*(each[np.argmax(as_good)] for each in lanes)) if as_good.any() else best


def _impossible(problem: Problem, lanes: Lanes, counts: list[int]) -> InputError:
    nearest = int(np.argmin(lanes.violation))
    if not TOLERANCE < lanes.violation[nearest] < np.inf:
        return InputError(
            f"No plan in these bounds gives a finite, positive {problem.goal.criterion._name}. It "
            "takes failures, at enough different stresses, to estimate every parameter: add a "
            "level, lengthen the test, narrow the bounds, or declare a parameter known with "
            "Model(fixed=...)."
        )
    own, shares, *asked = np.split(lanes.gaps[nearest], np.cumsum(counts)[:-1])
    names = jax.eval_shape(problem.layout, lanes.choices[nearest]).gap_names
    broken = [name for name, gap in zip(names, own, strict=True) if gap < -TOLERANCE]
    broken += ["the shares keep their bounds and sum to 1"] * bool(np.any(shares < -TOLERANCE))
    for constraint, gaps in zip(problem.constraints, asked, strict=True):
        broken += [constraint._shortfall(gaps.min())] * bool(gaps.min() < -TOLERANCE)
    return InputError(
        f"No plan in these bounds meets: {'; and '.join(dict.fromkeys(broken))}. "
        "Relax that, widen the bounds, or add units."
    )
