"""The standard normal distribution in log space."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from altjax.numerics.series import LOG_ROOT_TWO_PI, polynomial

_ASYMPTOTIC_FROM = 15.0
_MILLS_SERIES = tuple(float(math.prod(range(-1, -2 * k, -2))) for k in range(12))


def normal_log_density(z: Array) -> Array:
    """The log density at z."""
    return -z * z / 2 - LOG_ROOT_TWO_PI


def _far_hazard(z: Array) -> Array:
    z = jnp.where(z > _ASYMPTOTIC_FROM, z, _ASYMPTOTIC_FROM)
    return z / polynomial(_MILLS_SERIES, (1 / z) ** 2)


@jax.custom_jvp
def normal_log_survival(z: Array) -> Array:
    """log P(Z > z). Unlike `log_ndtr`, it keeps its second derivative far into the tail."""
    far = z > _ASYMPTOTIC_FROM
    tail = erfc(jnp.abs(z) / math.sqrt(2)) / 2
    upper = jnp.log(jnp.where(far, 1 / _far_hazard(z), tail))
    return jnp.where(z > 0, upper + jnp.where(far, normal_log_density(z), 0.0), jnp.log1p(-tail))


@normal_log_survival.defjvp
def _normal_log_survival_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (z,), (tangent,) = primals, tangents
    value = normal_log_survival(z)
    far = z > _ASYMPTOTIC_FROM
    near_hazard = jnp.exp(jnp.where(far, 0.0, normal_log_density(z) - value))
    return value, -tangent * jnp.where(far, _far_hazard(z), near_hazard)
