"""Where a prior really has weight, which NumPyro's `support` may overstate.

NumPyro's densities are not zero outside their range, so a sampler that is let out finds weight
there. A transformed distribution is therefore sampled as its base, and other composites are tested.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist
from numpyro.distributions.transforms import Transform, biject_to

from altjax.compiling.kernels import kernel
from altjax.errors import InputError
from altjax.scope.settings import key_of

_DRAWS, _BEYOND = 4096, 64
_EMPTY_STRETCH = 60
"""Weight between two neighbouring draws, over its median, that chance gives once in 1e14 times."""


def base_and_transforms(
    given: dist.Distribution,
) -> tuple[dist.Distribution, tuple[Transform, ...]]:
    """A distribution with an exact support, and what turns its values into those of `given`."""
    if isinstance(given, dist.Independent | dist.ExpandedDistribution):
        base, transforms = base_and_transforms(given.base_dist)
        if transforms:
            inner = given.shape()[: len(given.shape()) - len(given.base_dist.shape())]
            own = given.shape()[len(inner) : len(inner) + len(base.batch_shape)]
            return base.expand(inner + own), transforms
    # A subclass that states its own support, as LogNormal does, knows it.
    stated = getattr(type(given), "support", None) is not dist.TransformedDistribution.support
    if isinstance(given, dist.TransformedDistribution) and not stated:
        base, transforms = base_and_transforms(given.base_dist)
        return base, (*transforms, *given.transforms)
    return given, ()


def require_exact_support(name: str, given: dist.Distribution) -> None:
    """Raise if the density has weight where the distribution's own draws never fall."""
    while isinstance(given, dist.Independent | dist.ExpandedDistribution):
        given = given.base_dist
    plain = type(given).__module__ in (dist.Normal.__module__, dist.TruncatedNormal.__module__)
    if plain or given.shape():
        return
    if jnp.shape(biject_to(given.support)(0.0)) or _largest_weight(given) > _EMPTY_STRETCH:
        raise InputError(
            f"The prior on {name}, a {type(given).__name__}, has a density where it draws no "
            "values: its support is declared wrongly, so a posterior could leave it. Build it from "
            "parts that share one support, or apply a function to a plain distribution with "
            "aj.Prior(..., params=function)."
        )


@kernel
def _largest_weight(given: dist.Distribution) -> Array:
    chart = biject_to(given.support)
    z = jnp.sort(chart.inv(given.sample(key_of(0), (_DRAWS,))))
    beyond = (z[-1] - z[0]) * np.arange(1, _BEYOND + 1) / _BEYOND
    edges = jnp.concatenate([z[0] - beyond[::-1], z, z[-1] + beyond])
    middles = (edges[1:] + edges[:-1]) / 2
    logs = given.log_prob(chart(middles)) + chart.log_abs_det_jacobian(middles, chart(middles))
    weights = jnp.nan_to_num(jnp.exp(logs) * jnp.diff(edges), posinf=0.0)
    inside = weights[_BEYOND:-_BEYOND]
    return jnp.maximum(jnp.max(inside), jnp.sum(weights) - jnp.sum(inside)) / jnp.median(inside)
