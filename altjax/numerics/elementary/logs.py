"""Log-space arithmetic whose derivatives stay finite."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from altjax.arrays import Array, Real
from altjax.numerics.elementary.polynomial import polynomial

_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(1, 11))
_ATANH_SERIES = tuple(1 / k for k in range(1, 13, 2))


@jax.custom_jvp
def _cut(mask: Array, value: Array) -> Array:
    # The compiler drops this choice, and still shares work between branches. It is here so that
    # under vmap the value is batched wherever its tangent is, which JAX takes for granted.
    return jnp.where(mask, value, value)


@_cut.defjvp
def _cut_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _cut(*primals), jnp.where(primals[0], tangents[1], 0.0)


def masked(mask: Real, function: Callable[..., Array], *args: object) -> Array:
    """`function(*args)`, with derivatives only where `mask` holds.

    Elsewhere the function may overflow. Cutting the derivative at the inputs as well as at the
    output keeps its NaNs out of every order of derivative, with no need for a safe stand-in value.
    """

    def cut(value: Real) -> Array:
        shape = jnp.broadcast_shapes(jnp.shape(mask), jnp.shape(value))
        return _cut(mask, jnp.broadcast_to(jnp.asarray(value, float), shape))

    return cut(function(*jax.tree.map(cut, args)))


def masked_forward(mask: Real, function: Callable[..., Array], *args: object) -> Array:
    """A cheaper `masked` for forward mode alone, where a NaN cannot flow back to the inputs."""
    value = function(*args)
    return jnp.where(mask, value, jax.lax.stop_gradient(value))


Masked = Callable[..., Array]


def branch(
    mask: Real, if_true: Callable[..., Array], if_false: Callable[..., Array], *args: object
) -> Array:
    """An elementwise choice of function that is safe to differentiate."""
    where_true = masked(mask, if_true, *args)
    return jnp.where(mask, where_true, masked(jnp.logical_not(mask), if_false, *args))


@jax.custom_jvp
def log1mexp(x: Real) -> Array:
    """log(1 - exp(x)) for x ≤ 0, accurate at both ends."""
    # Short series stand in for `expm1` and `log1p`, which cost more on the CPU.
    p = jnp.exp(x)
    complement = jnp.where(x > -0.1, -x * polynomial(_EXPM1_SERIES, x), 1 - p)
    ratio = p / (2 - p)
    small = -2 * ratio * polynomial(_ATANH_SERIES, ratio * ratio)
    return jnp.where(p < 0.1, small, jnp.log(complement))


@log1mexp.defjvp
def _log1mexp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # In log space: the square of 1/expm1(-x) overflows at one end and is inf/inf at the other.
    (x,), (tangent,) = primals, tangents
    value = log1mexp(x)
    return value, -tangent * jnp.exp(x - value)


def slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """An elementwise function's values and derivatives."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def log_probability(
    mask: Real, function: Callable[..., Array], *args: object, masked: Masked = masked
) -> Array:
    """A log probability, `masked` also where it has saturated at 0 or minus infinity.

    The value is kept. Only its derivative, which is zero or beyond float64 there, is cut.
    """
    forward = masked is masked_forward
    value = function(*(args if forward else jax.lax.stop_gradient(args)))
    live = mask & (value < -1e-250) & (value > -1e250)
    return masked(live, lambda: value) if forward else masked(live, function, *args)


def log_sum(logs: Array, axis: int = 0) -> Array:
    """Log Σ exp along an axis, with finite derivatives where every term is infinite."""
    top = jax.lax.stop_gradient(jnp.max(logs, axis, keepdims=True))
    finite = jnp.isfinite(top)
    scaled = jnp.exp(jnp.where(finite, logs - jnp.where(finite, top, 0.0), 0.0))
    total = jnp.sum(scaled, axis, keepdims=True)
    return jnp.squeeze(top + jnp.where(finite, jnp.log(total), 0.0), axis)
