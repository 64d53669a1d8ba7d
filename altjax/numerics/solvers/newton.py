"""Maximisation by Newton's method, which runs under `vmap` and tells a maximum from a plateau.

Each step uses a modified Cholesky factor of the Hessian, so it points uphill, and is shortened by
backtracking until the value does not fall. A run has converged only when the step is below 1e-6 in
scaled coordinates, and the curvature is clearly negative and has stopped changing. A small gradient
is not enough: where no finite maximum exists, a likelihood flattens while the steps stay long.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from altjax.arrays import Array, Matrix, Scalar, Vector
from altjax.numerics.linalg import invert

RUNNING, MAXIMUM, PLATEAU, STALLED, UNBOUNDED = range(5)
"""The outcomes of a search. Only one that is held within bounds ends as `UNBOUNDED`."""

_LEAST_PIVOT, _WORST_CONDITION = 1e-11, 1e12
"""Past these, rounding decides the sign of the weakest curvature."""
_LARGEST_VARIANCE = 1e8
"""A variance above this times the squared distance travelled belongs to a plateau."""
_SETTLED_STEP = 1e-6
"""Newton's method squares the error, so after this step the point is exact to rounding."""
_STEADY = 0.1
"""Near a ridge the weakest curvature looks adequate, but shrinks by more than this at each step."""
_NO_GAIN, _MOST_FLAT_STEPS = 1e-9, 5
"""This many steps that gain so little, and yet stay long, mark a plateau."""
_SLIGHT_GAIN, _NO_SHORTER, _FLATTER = 3e-6, 0.999, 1.5
"""Six steps that grow no shorter, with fading curvature and a slight gain, mark a plateau too.

Steps shrink long before a maximum, so one that lay farther on would be within about 1e-10 of the
plateau. This ends a run before rounding in a user's formula can keep it wandering.
"""
_FARTHEST = 1e7
"""No finite maximum lies this far from the start, where 1 is a moderate change."""
_LONGEST_STEP = 2
"""A multiple of the distance travelled, so divergence shows soon and no first step overflows."""
_BACKTRACK, _SHORTEST_STEP = 3, 1e-13
"""A failed step is cut by this factor, until it is lost in rounding."""
_ROUNDING, _LEAST_SIZE = 1e-12, 100
"""The relative error of a sum, and the size assumed for its terms if the sum is near zero."""

Derivatives = Callable[[Vector], tuple[Scalar, Vector, Matrix]]


class Maximum(NamedTuple):
    """The point `x` where a search ended, its `value`, the `outcome` and the `iterations` used."""

    x: Vector
    value: Scalar
    covariance: Matrix
    """The inverse of minus the Hessian."""
    outcome: Array
    iterations: Array


class _State(NamedTuple):
    best: Maximum
    step: Vector
    length: Scalar
    flat_steps: Array
    fading_steps: Array


def derivatives_of(function: Callable[[Vector], Scalar]) -> Derivatives:
    """Make a function that gives the value, gradient and Hessian in one pass."""

    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(function)(x)
        return slope, (value, slope)

    def derivatives(x: Vector) -> tuple[Scalar, Vector, Matrix]:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(x)
        return value, slope, hessian

    return derivatives


def maximize(derivatives: Derivatives, start: Vector, iterations: Array | int) -> Maximum:
    """Maximise from `start`, in coordinates where 1 is a moderate change."""

    def advance(state: _State) -> _State:
        # The line search shares this one evaluation, so the objective is compiled once.
        best = state.best
        x = best.x + state.length * state.step
        value, gradient, hessian = derivatives(x)
        inverse = invert(-hessian)
        step, covariance = inverse.times(gradient), inverse.matrix
        gain = jnp.sum(gradient * step)
        uphill = jnp.isfinite(value + gain)
        uphill &= value >= best.value - _ROUNDING * (_LEAST_SIZE + jnp.abs(value))

        reach = 1 + jnp.max(jnp.abs(x))
        stride, last_stride = jnp.max(jnp.abs(step)), jnp.max(jnp.abs(state.step))
        size = stride / reach
        variance = jnp.max(jnp.diagonal(covariance))
        condition = variance * jnp.max(jnp.abs(jnp.diagonal(hessian)))
        firm = (inverse.least_pivot > _LEAST_PIVOT) & (condition < _WORST_CONDITION)
        firm &= variance < _LARGEST_VARIANCE * reach**2
        flat_steps = jnp.where(gain < _NO_GAIN, state.flat_steps + 1, 0)
        growth = variance / jnp.max(jnp.diagonal(best.covariance))
        converged = firm & (jnp.abs(growth - 1) < _STEADY) & (size < _SETTLED_STEP)
        fades = (stride > _NO_SHORTER * last_stride) & (growth > _FLATTER)
        fading_steps = jnp.where(fades, state.fading_steps + 1, 0)
        plateau = (flat_steps > _MOST_FLAT_STEPS) | (reach > _FARTHEST)
        plateau |= (fading_steps > _MOST_FLAT_STEPS) & (gain < _SLIGHT_GAIN)
        outcome = jnp.where(converged, MAXIMUM, jnp.where(plateau, PLATEAU, RUNNING))

        count = best.iterations + 1
        reached = Maximum(jnp.where(converged, x + step, x), value, covariance, outcome, count)
        length = jnp.minimum(1.0, _LONGEST_STEP / size)
        forward = _State(reached, step, length, flat_steps, fading_steps)
        stuck = state.length * last_stride < _SHORTEST_STEP * reach
        gave_up = jnp.where(state.flat_steps > 0, PLATEAU, STALLED)
        kept = best._replace(outcome=jnp.where(stuck, gave_up, RUNNING), iterations=count)
        back = state._replace(best=kept, length=state.length / _BACKTRACK)
        return jax.tree.map(lambda new, old: jnp.where(uphill, new, old), forward, back)

    def running(state: _State) -> Array:
        return (state.best.outcome == RUNNING) & (state.best.iterations < iterations)

    zero, unknown = jnp.zeros((), int), jnp.full((start.size, start.size), jnp.nan)
    nowhere = Maximum(start, jnp.full((), -jnp.inf, float), unknown, zero + RUNNING, zero)
    first = _State(nowhere, jnp.zeros_like(start), jnp.ones(()), zero, zero)
    return jax.lax.while_loop(running, advance, first).best
