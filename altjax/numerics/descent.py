"""Optax's L-BFGS directions with a backtracking search, from many starts at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

_LONGEST_STEP = 0.5


class Minimum(NamedTuple):
    x: Array
    value: Array
    aux: Any
    settled: Array


class _State(NamedTuple):
    best: Minimum
    gradient: Array
    direction: Array
    length: Array
    memory: Any
    taken: Array


def minimize(
    function: Callable[[Array, Array], tuple[Array, Any]],
    starts: Array,
    settings: Array,
    no_aux: Any,
    iterations: int = 600,
) -> Minimum:
    """Descend `function(x, setting) -> (value, aux)` from each start, with its own setting.

    `x` and the value vary on a scale of 1. `no_aux` stands for `aux` until a point with a finite
    value is found.
    """
    lbfgs = optax.scale_by_lbfgs(memory_size=min(2 * starts.shape[1] + 1, 12))

    def begin(start: Array) -> _State:
        zeros = jnp.zeros_like(start)
        nowhere = Minimum(start, jnp.full((), jnp.inf, float), no_aux, jnp.array(False))
        return _State(nowhere, zeros, zeros, jnp.ones(()), lbfgs.init(start), jnp.array(0))

    def going(state: _State) -> Array:
        return ~state.best.settled & (state.taken < iterations)

    def advance(state: _State, setting: Array) -> _State:
        # The line search shares this one evaluation, so the objective is compiled once.
        best, step = state.best, state.length * state.direction
        x = best.x + step
        (value, aux), gradient = jax.value_and_grad(function, has_aux=True)(x, setting)
        # A singular plan has a value but no slope.
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0.0)
        accepted = jnp.isfinite(value) & (value <= best.value + 1e-4 * (state.gradient @ step))

        # Without positive curvature the memory would mislead: forget it, and stride farther.
        convex = (gradient - state.gradient) @ step > 0
        memory = _choose(convex, state.memory, lbfgs.init(x))
        scaled, memory = lbfgs.update(gradient, memory, x)
        stride = jnp.where(state.taken == 0, 0.1, 2 * jnp.max(jnp.abs(step)))
        steepest = gradient * stride / (jnp.max(jnp.abs(gradient)) + 1e-300)
        direction = -jnp.where(convex & (scaled @ gradient > 0), scaled, steepest)  # pyright: ignore
        length = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(direction)))
        settled = (jnp.max(jnp.abs(gradient)) < 1e-9) | (convex & (-gradient @ direction < 1e-14))
        taken = state.taken + 1
        forward = _State(
            Minimum(x, value, aux, settled), gradient, direction, length, memory, taken
        )

        stuck = best._replace(settled=jnp.max(jnp.abs(step)) < 1e-10)
        back = state._replace(best=stuck, length=state.length / 4, taken=taken)
        return _choose(going(state), _choose(accepted, forward, back), state)

    # With `vmap` around the loop instead, JAX would batch the body several times over.
    return jax.lax.while_loop(
        lambda states: jnp.any(going(states)),
        lambda states: jax.vmap(advance)(states, settings),
        jax.vmap(begin)(starts),
    ).best


def _choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
