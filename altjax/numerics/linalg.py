"""Cholesky factors without LAPACK. For small matrices the loop is unrolled and fuses in `vmap`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Matrix, Numbers, Real, Scalar, Vector

_TINY = 1e-290
_LEAST_PIVOT = 1e-15
_SMALL = 8
_UNROLLED = 3
"""Unrolling the elimination of a larger matrix costs more in compilation than it saves."""


def matmul(left: Numbers, right: Numbers) -> Array:
    """A matrix product; if small, as a fused sum, which beats a call to BLAS."""
    if len(left) > _SMALL:
        return jnp.matmul(left, right)
    return jnp.sum(left[:, :, None] * right[None], axis=1)


class Inverse(NamedTuple):
    """The inverse of a symmetric matrix, held as `root.T @ root` with a lower triangular `root`."""

    root: Matrix
    least_pivot: Scalar
    """As a fraction of its diagonal entry. It is near 0 if singular, and negative if indefinite."""

    @property
    def matrix(self) -> Matrix:
        return matmul(self.root.T, self.root)

    @property
    def log_det(self) -> Array:
        return 2 * jnp.sum(jnp.log(jnp.diagonal(self.root)))

    def whiten(self, vector: Numbers) -> Array:
        """The vector whose squared length is the quadratic form of `vector` in the inverse."""
        return jnp.sum(self.root * vector[..., None, :], axis=-1)

    def times(self, vector: Vector) -> Vector:
        return jnp.sum(self.root * self.whiten(vector)[:, None], axis=0)


def invert(matrix: Matrix, ridge: Real = 0.0) -> Inverse:
    """Invert a symmetric matrix whose diagonal is first scaled by 1 + `ridge`.

    A pivot that is not positive is replaced by its size, so the result is always positive
    definite and a Newton step through it always goes uphill.
    """
    size = matrix.shape[0]
    diagonal = jnp.abs(jnp.diagonal(matrix)) + _TINY
    identity = np.eye(size)
    work = jnp.concatenate([matrix + ridge * diagonal * identity, identity], axis=1)

    def eliminate(work: Array, index: int | Array) -> tuple[Array, tuple[Array, Array]]:
        row, pivot = work[index], work[index, index]
        firm = jnp.maximum(jnp.abs(pivot), _LEAST_PIVOT * diagonal[index])
        found = row[size:] / jnp.sqrt(firm), pivot / diagonal[index]
        return work - (work[:, index] / firm)[:, None] * row, found

    if size > _UNROLLED:
        _, (root, pivots) = jax.lax.scan(eliminate, work, jnp.arange(size))
        return Inverse(root, jnp.minimum(jnp.min(pivots), 1.0))
    rows, least = [], jnp.array(1.0)
    for index in range(size):
        work, (row, pivot) = eliminate(work, index)
        rows.append(row)
        least = jnp.minimum(least, pivot)
    return Inverse(jnp.stack(rows), least)
