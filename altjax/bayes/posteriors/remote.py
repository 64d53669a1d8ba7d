"""Points far out in a posterior's tails, where an expectation that does not exist shows."""

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats
from altjax.bayes.posteriors.laplace import Whitening
from altjax.model.target import Target

_DISTANCES = np.array([8.0, 24.0, 72.0, 216.0, 648.0])
"""In standard deviations."""
_REMOTE, _ALWAYS_REMOTE = 20.0, 3
"""A point is past the draws' reach where the log posterior has fallen so far. From this one of the
distances on it counts whatever the fall, since a posterior that has not fallen is improper."""


def remote_points(whitening: Whitening) -> Array:
    """The peak, and rays from it: each variable alone, and with the others following it."""
    covariance = jnp.asarray(whitening.root) @ whitening.root.T
    spreads = jnp.sqrt(jnp.diagonal(covariance))
    rays = jnp.concatenate([jnp.diag(spreads), covariance / spreads[:, None]])
    steps = _DISTANCES[:, None, None] * jnp.concatenate([rays, -rays])
    return jnp.pad(steps.reshape(-1, len(spreads)), ((1, 0), (0, 0))) + whitening.centre


def falls(log_density: Floats) -> Floats:
    """From the peak to each of `remote_points`; NaN where a point is too near, or tells nothing."""
    fall = log_density[..., :1] - log_density
    rays = (fall.shape[-1] - 1) // len(_DISTANCES)
    counts = (fall > _REMOTE) | (np.arange(fall.shape[-1]) > _ALWAYS_REMOTE * rays)
    return np.where(counts & np.isfinite(fall), fall, np.nan)


def with_logs(target: Target, linked: Floats) -> tuple[Floats, Floats]:
    """A quantity, and the log of its size, which a log link gives without overflow."""
    values = target.natural(linked)
    if np.array_equal(target.natural(np.array([0.0, 1.0])), np.exp([0.0, 1.0])):
        return values, np.where(linked < np.inf, linked, np.nan)
    return values, np.where(np.isfinite(values), np.log(np.abs(values)), np.nan)
