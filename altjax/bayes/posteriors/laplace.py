"""Centred and scaled coordinates, and the normal approximation to a posterior in them."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Numbers, Real, Same
from altjax.bayes.priors.variables import Variables
from altjax.interface.fitting import total_log_likelihood
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.numerics.linalg import invert, matmul
from altjax.numerics.solvers.newton import MAXIMUM, derivatives_of, maximize


class Whitening(NamedTuple):
    """The map z = `centre` + `root`·x, with `root` lower triangular, on NumPy or JAX arrays."""

    centre: Numbers
    root: Numbers
    inverse: Numbers
    """The inverse of `root`."""

    @classmethod
    def of(cls, points: Numbers, weights: Numbers | None = None) -> "Whitening":
        """The whitening in which these points have mean 0 and unit covariance."""
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
        root = np.linalg.cholesky(covariance)
        return cls(np.average(points, axis=0, weights=weights), root, np.linalg.inv(root))

    def out(self, x: Same) -> Same:
        return cast("Same", self.centre + _times(self.root, x))

    def into(self, z: Same) -> Same:
        return cast("Same", _times(self.inverse, z - self.centre))


def _times(matrix: Numbers, x: Numbers) -> Real:
    return sum(x[..., i, None] * matrix[:, i] for i in range(len(matrix)))


class LogPosterior(NamedTuple):
    """The log posterior density, up to a constant. It is minus infinity where it is undefined."""

    model: AbstractModel
    variables: Variables
    observations: Observations

    def __call__(self, z: Numbers) -> Array:
        model, variables, observations = self
        total = variables.log_density(model, z)
        total += total_log_likelihood(model, variables.complete(model, z), observations)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def laplace(
    log_density: Callable[[Array], Array],
    whitening: Whitening,
    start: Array,
    iterations: Array | int,
) -> tuple[Whitening, Array]:
    """Return the normal approximation at the mode near `start`, and whether a mode was found."""
    derivatives = derivatives_of(lambda x: log_density(whitening.out(x)))
    top = maximize(derivatives, whitening.into(start), iterations)
    usable = jnp.all(jnp.isfinite(top.covariance))
    covariance = jnp.where(usable, top.covariance, jnp.eye(len(start)))
    inverse = invert(covariance).root
    root = jnp.tril(matmul(covariance, inverse.T))
    found = Whitening(
        whitening.out(top.x), matmul(whitening.root, root), matmul(inverse, whitening.inverse)
    )
    return found, top.outcome == MAXIMUM
