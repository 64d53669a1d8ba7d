"""Fixed quadrature rules, so that integrals are deterministic and differentiable."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from altjax.numerics.logs import masked

Rule = tuple[NDArray[np.float64], NDArray[np.float64]]


def tanh_sinh(size: int) -> Rule:
    """Nodes and weights on (0, 1) for integrands that may be singular at either end."""
    steps = np.linspace(-3.0, 3.0, size)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.cosh(steps) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def gauss_legendre(size: int) -> Rule:
    """Nodes and weights on (0, 1) for smooth integrands."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def mean_of(
    log_survival: Callable[[Any, Array], Array], params: Any, log_quartiles: Array
) -> Array:
    """The integral of a survival function over time: infinite if the tail is too heavy.

    `log_survival(params, y)` takes log time. Nodes crowd around the quartiles and thin out to
    e^±250 times them; past that the tail is taken to follow a power law.
    """
    first, third = jax.lax.stop_gradient(log_quartiles)
    width = third - first
    steps, spacing = jnp.linspace(-1, 1, 4001, retstep=True)
    reach = jnp.arcsinh(250 / width)
    y = (first + third) / 2 + width * jnp.sinh(reach * steps)
    weights = (width * reach * spacing * jnp.cosh(reach * steps)).at[-1].multiply(0.5)

    def log_integrand(params: Any) -> Array:
        return log_survival(params, y) + y

    live = log_integrand(jax.lax.stop_gradient(params)) > first - 100
    logs = jnp.where(live, masked(live, log_integrand, params), first - 100)
    decay = jnp.where(live[-1], (logs[-2] - logs[-1]) / (y[-1] - y[-2]), 1.0)
    tail = jnp.where(decay > 1e-9, jnp.exp(logs[-1]) / decay, jnp.inf)
    return jnp.sum(jnp.where(live, weights * jnp.exp(logs), 0.0)) + tail
