"""Starting values that share their median with a pilot Weibull fit."""

import math

from altjax.arrays import Real
from altjax.distributions.base import Distribution


def weibull_median(shape: Real, scale: Real) -> Real:
    """The median life under the pilot fit."""
    return scale * math.log(2) ** (1 / shape)


def with_weibull_median(
    distribution: Distribution, weibull_shape: Real, weibull_scale: Real, **shapes: Real
) -> dict[str, Real]:
    """The given shape parameters, and the `scale` that gives the Weibull's median."""
    median = weibull_median(weibull_shape, weibull_scale)
    return {**shapes, "scale": median / distribution.quantile(0.5, scale=1.0, **shapes)}
