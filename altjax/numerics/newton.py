"""Safeguarded Newton ascent that runs under `vmap` and tells a peak from a plateau."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from altjax.numerics.linalg import invert

RUNNING, PEAK, PLATEAU, STALLED = range(4)

Derivatives = Callable[[Array], tuple[Array, Array, Array]]


class Maximum(NamedTuple):
    x: Array
    value: Array
    covariance: Array
    """The inverse of minus the Hessian."""
    outcome: Array
    iterations: Array


class _State(NamedTuple):
    best: Maximum
    step: Array
    length: Array
    flat_steps: Array


def derivatives_of(function: Callable[[Array], Array]) -> Derivatives:
    """A function's value, gradient and Hessian from one pass, as `jax.hessian` takes it."""

    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(function)(x)
        return slope, (value, slope)

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(x)
        return value, slope, hessian

    return derivatives


def maximize(derivatives: Derivatives, start: Array, iterations: Array | int) -> Maximum:
    """Climb from `start`, in coordinates where 1 is a moderate change.

    A small gradient is not enough for a `PEAK`: a likelihood with no finite maximum flattens out
    while its Newton steps stay long. A peak needs short steps and firm, steady curvature.
    """

    def advance(state: _State) -> _State:
        # The line search shares this one evaluation, so the objective is compiled once.
        best = state.best
        x = best.x + state.length * state.step
        value, gradient, hessian = derivatives(x)
        inverse = invert(-hessian)
        step, covariance = inverse.times(gradient), inverse.matrix
        gain = jnp.sum(gradient * step)
        uphill = jnp.isfinite(value + gain) & (value >= best.value - 1e-12 * (100 + jnp.abs(value)))

        reach = 1 + jnp.max(jnp.abs(x))
        size = jnp.max(jnp.abs(step)) / reach
        variance = jnp.max(jnp.diagonal(covariance))
        condition = variance * jnp.max(jnp.abs(jnp.diagonal(hessian)))
        firm = (inverse.least_pivot > 1e-11) & (condition < 1e12) & (variance < 1e8 * reach**2)
        flat_steps = jnp.where(gain < 1e-9, state.flat_steps + 1, 0)
        # Beside a ridge the weakest curvature looks firm, but it shrinks at every step.
        steady = jnp.abs(variance / jnp.max(jnp.diagonal(best.covariance)) - 1) < 0.1
        peak = firm & steady & (size < 1e-6)
        plateau = (flat_steps > 5) | (reach > 1e7)
        outcome = jnp.where(peak, PEAK, jnp.where(plateau, PLATEAU, RUNNING))

        count = best.iterations + 1
        reached = Maximum(jnp.where(peak, x + step, x), value, covariance, outcome, count)
        forward = _State(reached, step, jnp.minimum(1.0, 2 / size), flat_steps)
        stuck = state.length * jnp.max(jnp.abs(state.step)) < 1e-13 * reach
        gave_up = jnp.where(state.flat_steps > 0, PLATEAU, STALLED)
        kept = best._replace(outcome=jnp.where(stuck, gave_up, RUNNING), iterations=count)
        back = state._replace(best=kept, length=state.length / 3)
        return jax.tree.map(lambda new, old: jnp.where(uphill, new, old), forward, back)

    def running(state: _State) -> Array:
        return (state.best.outcome == RUNNING) & (state.best.iterations < iterations)

    zero, unknown = jnp.zeros((), int), jnp.full((start.size, start.size), jnp.nan)
    nowhere = Maximum(start, jnp.full((), -jnp.inf, float), unknown, zero + RUNNING, zero)
    first = _State(nowhere, jnp.zeros_like(start), jnp.ones(()), zero)
    return jax.lax.while_loop(running, advance, first).best
