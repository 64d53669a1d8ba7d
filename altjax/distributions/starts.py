"""Starting values that share their median with a pilot Weibull fit."""

import math

from altjax.distributions.base import Distribution
from altjax.runtime.precision import Numeric


def weibull_median(shape: Numeric, scale: Numeric) -> Numeric:
    """The median life under the pilot fit."""
    return scale * math.log(2) ** (1 / shape)


def with_weibull_median(
    distribution: Distribution, weibull_shape: Numeric, weibull_scale: Numeric, **shapes: Numeric
) -> dict[str, Numeric]:
    """The given shape parameters, and the `scale` that gives the Weibull's median."""
    median = weibull_median(weibull_shape, weibull_scale)
    return {**shapes, "scale": median / distribution.quantile(0.5, scale=1.0, **shapes)}
