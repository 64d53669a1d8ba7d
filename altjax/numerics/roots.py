"""Roots of increasing functions, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from altjax.numerics.logs import slope

LOG_RANGE = 700.0
_MAX_ITERATIONS = 200

_State = tuple[Array, Array, Array, Array, Array, Array]


def log_root(function: Callable[[Array], Array], guess: Array) -> Array:
    """Elementwise, the logarithm y at which an increasing `function(y)` crosses zero.

    Newton steps are kept inside a shrinking bracket. The result is infinite where there is no
    crossing in the range of float64. Derivatives of any order come from the implicit function
    theorem, not from the iterations.
    """
    return jax.lax.custom_root(
        function, guess, _solve, lambda linear, target: target / linear(jnp.ones_like(target))
    )


def _solve(function: Callable[[Array], Array], guess: Array) -> Array:
    def advance(state: _State) -> _State:
        y, low, high, last_step, done, iteration = state
        value, derivative = slope(function, y)
        # A NaN comes of overflow, which happens outward from the guess.
        above = jnp.where(jnp.isnan(value), y > guess, value > 0)
        low, high = jnp.where(above, low, y), jnp.where(above, y, high)
        newton = y - value / derivative
        trusted = (newton >= low) & (newton <= high) & (derivative > 0) & (derivative < jnp.inf)
        trusted &= jnp.abs(newton - y) <= 0.9 * last_step
        following = jnp.where(trusted, newton, (low + high) / 2)
        step = jnp.abs(following - y)
        arrived = step <= jnp.where(trusted, 1e-10, 1e-15 * (1 + jnp.abs(y)))
        return jnp.where(done, y, following), low, high, step, done | arrived, iteration + 1

    edge = jnp.full_like(guess, LOG_RANGE)
    start = (guess, -edge, edge, 2 * edge, jnp.zeros(guess.shape, bool), jnp.array(0))
    y, *_ = jax.lax.while_loop(
        lambda state: ~jnp.all(state[4]) & (state[5] < _MAX_ITERATIONS), advance, start
    )
    return jnp.where(jnp.abs(y) > LOG_RANGE - 1e-6, jnp.sign(y) * jnp.inf, y)
