"""Optax's L-BFGS directions with a backtracking search, from many starts at once."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Float, Int

from altjax.arrays import Array, Scalar, Vector

S = TypeVar("S")
T = TypeVar("T")

RUNNING, STATIONARY, STUCK, NO_SLOPE = range(4)
"""How a descent ends. It is `STUCK` where no step along the gradient gains anything: at a corner,
at the limit of rounding, or because the gradient is wrong. `NO_SLOPE` is a start whose gradient is
not finite."""

_FIRST_STEP, _LONGEST_STEP = 0.1, 0.5
"""These are lengths in `x`, which varies on a scale of 1. A longer step could skip a minimum."""
_SHORTEST_STEP = 1e-10
"""A step this short changes the value by no more than rounding does."""
_SUFFICIENT_GAIN = 1e-4
"""Armijo's rule: a step must achieve this fraction of the gain that the slope predicts."""
_BACKTRACK = 4
_FLAT_GRADIENT, _SPENT_GAIN = 1e-9, 1e-14
"""A point is stationary if its gradient, or the gain that is left to expect, is below these."""
_LONGEST_MEMORY = 12
_FEW_VARIABLES = 2
"""A gradient in this many variables or fewer uses forward mode, which compiles 0.25 s sooner."""


class Minimum(NamedTuple, Generic[T]):
    """A descent's last point `x`, the `value` and `aux` there, and its `outcome` code."""

    x: Array
    value: Array
    aux: T
    outcome: Array


class _State(NamedTuple):
    best: Minimum
    gradient: Vector
    direction: Vector
    length: Scalar
    memory: optax.OptState
    taken: Array
    allowed: Array


def minimize(
    function: Callable[[Vector, S], tuple[Scalar, T]],
    starts: Float[Array, "starts size"],
    settings: S,
    no_aux: T,
    evaluations: Int[Array, " starts"],
) -> Minimum[T]:
    """Descend `function(x, setting) -> (value, aux)` from each start, with its own setting.

    `x` and the value vary on a scale of 1. `no_aux` stands for `aux` until a point with a finite
    value is found. With one evaluation, this gives the values at the starts.
    """
    lbfgs = optax.scale_by_lbfgs(memory_size=min(2 * starts.shape[1] + 1, _LONGEST_MEMORY))

    gradient_of = jax.jacfwd if starts.shape[1] <= _FEW_VARIABLES else jax.grad

    def with_value(x: Vector, setting: S) -> tuple[Scalar, tuple[Scalar, T]]:
        value, aux = function(x, setting)
        return value, (value, aux)

    def begin(start: Array, allowed: Array) -> _State:
        zeros = jnp.zeros_like(start)
        nowhere = Minimum(start, jnp.full((), jnp.inf, float), no_aux, jnp.array(RUNNING))
        return _State(nowhere, zeros, zeros, jnp.ones(()), lbfgs.init(start), jnp.array(0), allowed)

    def going(state: _State) -> Array:
        return (state.best.outcome == RUNNING) & (state.taken < state.allowed)

    def advance(state: _State, setting: S) -> _State:
        # The line search shares this one evaluation, so the objective is compiled once.
        best, step, first = state.best, state.length * state.direction, state.taken == 0
        x = best.x + step
        gradient, (value, aux) = gradient_of(with_value, has_aux=True)(x, setting)
        sloped = jnp.all(jnp.isfinite(gradient))
        lower = value <= best.value + _SUFFICIENT_GAIN * (state.gradient @ step)
        accepted = jnp.isfinite(value) & lower & (sloped | first)

        # Without positive curvature the memory would mislead: forget it, and stride farther.
        convex = (gradient - state.gradient) @ step > 0
        memory = _choose(convex, state.memory, lbfgs.init(x))
        scaled, memory = lbfgs.update(gradient, memory, x)
        stride = jnp.where(first, _FIRST_STEP, 2 * jnp.max(jnp.abs(step)))
        steepness = jnp.max(jnp.abs(gradient))
        steepest = gradient * stride / (steepness + 1e-300)
        direction = -jnp.where(convex & (scaled @ gradient > 0), scaled, steepest)  # pyright: ignore
        length = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(direction)))
        flat = (steepness < _FLAT_GRADIENT) | (convex & (-gradient @ direction < _SPENT_GAIN))
        outcome = jnp.where(sloped, jnp.where(flat, STATIONARY, RUNNING), NO_SLOPE)
        taken = state.taken + 1
        reached = Minimum(x, value, aux, outcome)
        forward = _State(reached, gradient, direction, length, memory, taken, state.allowed)

        stuck = jnp.max(jnp.abs(step)) < _SHORTEST_STEP
        kept = best._replace(outcome=jnp.where(stuck, STUCK, RUNNING))
        back = state._replace(best=kept, length=state.length / _BACKTRACK, taken=taken)
        return _choose(going(state), _choose(accepted, forward, back), state)

    # With `vmap` around the loop instead, JAX would batch the body several times over.
    return jax.lax.while_loop(
        lambda states: jnp.any(going(states)),
        lambda states: jax.vmap(advance)(states, settings),
        jax.vmap(begin)(starts, evaluations),
    ).best


def _choose(condition: Array, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
