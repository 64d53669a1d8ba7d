"""Sums over rows, with their first and second derivatives, as Newton's method takes them."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from altjax.arrays import Matrix, Numbers, Real, Scalar, Vector
from altjax.compiling.options import vectorises_joint_sums
from altjax.numerics.elementary.logs import Masked, masked, masked_forward
from altjax.numerics.solvers.loops import for_a_loop, without_repeats
from altjax.numerics.solvers.newton import Derivatives, derivatives_of

FEW_PARAMETERS = 5
"""Up to here, each second derivative gets code of its own. That code grows as the square."""

Terms = Callable[[Sequence[Scalar], Masked], Numbers]
"""Each row's term, from the parameters and the way to mask derivatives."""


def sums_of(terms: Sequence[Real]) -> Sequence[Scalar]:
    """Sum each of the terms, in one loop if the compiler can vectorise it.

    Separate sums repeat the work that they share, so on JAX 0.10 one loop makes a study up to a
    third faster. JAX 0.12 takes that loop one element at a time, and is three times slower with it.
    """
    whole = jnp.broadcast_arrays(*terms)
    if not vectorises_joint_sums():
        return [*map(jnp.sum, whole)]

    def add(totals: Sequence[Scalar], more: Sequence[Scalar]) -> list[Scalar]:
        return [*map(jax.lax.add, totals, more)]

    return jax.lax.reduce([*whole], [0.0] * len(whole), add, range(whole[0].ndim))


def symmetric(size: int, lower: Sequence[Scalar]) -> Matrix:
    """Build a symmetric matrix from its lower triangle, which is given row by row."""

    def place(i: int, j: int) -> int:
        return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)

    entries = [lower[place(i, j)] for i in range(size) for j in range(size)]
    return jnp.stack(entries).reshape(size, size)


def derivatives_of_sum(terms: Terms, size: int) -> Derivatives:
    """Make a function that gives the value, gradient and Hessian of the sum of the terms.

    Up to `FEW_PARAMETERS` parameters are differentiated row by row in forward mode, and then
    summed. JAX then knows which parts of the formula each parameter does not affect, and nothing
    is stored between two passes. More parameters use reverse mode.
    """
    few = size <= FEW_PARAMETERS
    masking = masked_forward if few else masked
    prepared = for_a_loop(lambda *x: terms(x, masking), *[jnp.zeros(())] * size)
    if not few:
        return derivatives_of(lambda x: jnp.sum(prepared(*jnp.unstack(x))))

    def derivatives(x: Vector) -> tuple[Scalar, Vector, Matrix]:
        at, value, gradient, lower = jnp.unstack(x), 0.0, [], []
        for i in range(size):
            row = [_along(_along(prepared, i), j)(*at) for j in range(i + 1)]
            value, slope = row[0][0]
            gradient.append(slope)
            lower += [curve for _, (_, curve) in row]
        total, *sums = sums_of([value, *gradient, *lower])
        return total, jnp.stack(sums[:size]), symmetric(size, sums[size:])

    return without_repeats(derivatives, jnp.zeros(size))


def _along(function: Callable[..., object], index: int) -> Callable[..., tuple]:
    """The function's result, and its derivative in one argument."""

    def both(*x: Scalar) -> tuple:
        def moved(value: Scalar) -> object:
            return function(*x[:index], value, *x[index + 1 :])

        return jax.jvp(moved, (x[index],), (jnp.ones(()),))

    return both
