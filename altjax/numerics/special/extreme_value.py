"""The smallest extreme value distribution, which turns a log cumulative hazard into a log CDF."""

import jax.numpy as jnp
from jax import Array

from altjax.numerics.elementary.logs import log1mexp

NEGLIGIBLE = -40.0
"""Below this, exp(x) vanishes beside 1 in float64."""


def extreme_value_log_cdf(z: Array) -> Array:
    """log(1 − exp(−e^z)), with finite derivatives where e^z underflows or overflows."""
    far = z < NEGLIGIBLE
    # From 7 upward the result and its derivatives are 0 to the last bit.
    return jnp.where(far, z, log1mexp(-jnp.exp(jnp.where(far | (z > 7), 7.0, z))))
