"""Polynomials whose derivatives are polynomials too."""

import functools

import jax
import jax.numpy as jnp
from jax import Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    """The polynomial with these coefficients, the constant first."""
    total = jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


@polynomial.defjvp
def _polynomial_jvp(
    coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # Differentiating Horner's rule step by step would triple the program at each order, and
    # nearly double the time of a gamma study on JAX 0.12.
    (x,), (tangent,) = primals, tangents
    derivative = tuple(power * each for power, each in enumerate(coefficients))[1:]
    return polynomial(coefficients, x), polynomial(derivative, x) * tangent
