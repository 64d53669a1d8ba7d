"""Quadrature beside an end of the support, where the score is singular.

Within a margin m of an end, the probability behaves as m^k. A parameter that moves the end has a
score like 1/m, so for k a little above 2 much of the information lies nearer the end than floating
point can tell. Panels in log m reach down to a cut, and what is left is extrapolated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Real
from altjax.distributions.base import is_bounded
from altjax.distributions.laws import GeneralLaw
from altjax.lives.ageing import Lives
from altjax.numerics.integration.quadrature import fejer

_NODES, _WEIGHTS = fejer(15)
_LOG_CUT, _PANELS = np.log(1e-8), 5
"""The cut is relative to the time of the end."""
_WIDTH = 0.01
"""The zone's width, as a fraction of the way from the end to the median."""
_SPACING = 1.0
_STEPS = _SPACING * np.arange(3)
_FROM_MOMENTS = np.linalg.inv(np.vander(_STEPS, increasing=True))


class Zone(NamedTuple):
    """Nodes beside an end, with a row for each group. They count only where the end `exists`."""

    exists: Array
    inner: Array
    """The log exposure at which the usual panels take over."""
    time: Array
    weight: Array
    rough: Array
    """The weights of the same rule with its cut one panel farther from the end."""


def end_zones(lives: Lives, stop: Array) -> tuple[Zone, ...]:
    """Those of the lower end and of the upper, if the life has one mode and states a support."""
    law = lives.at_use.law
    if not (isinstance(law, GeneralLaw) and is_bounded(law.distribution)):
        return ()
    lower, upper = law.distribution.support(**law.params)
    fixed = jax.lax.stop_gradient
    middle = fixed(lives.quantile(jnp.minimum(lives.cdf(stop), lives.ever_failing()) / 2))
    return _zone(lives, lower, 1, middle, stop), _zone(lives, upper, -1, middle, stop)


def _zone(lives: Lives, end: Real, inward: int, middle: Array, stop: Array) -> Zone:
    fixed, exists = jax.lax.stop_gradient, (end > 0) & (end < jnp.inf)
    at = lives.at_use.time_at(jnp.log(jnp.where(exists, end, 1.0)) + jnp.zeros_like(stop))
    widest = fixed(jnp.log(_WIDTH * jnp.abs(middle / at - 1)))
    exists &= (widest > _LOG_CUT + 1) & (at * (1 - (inward < 0) * jnp.exp(widest)) < stop)
    at, widest = jnp.where(exists, at, middle), jnp.where(exists, widest, _LOG_CUT + 1)
    length = (widest - _LOG_CUT) / _PANELS

    def time_at(log_margin: Real) -> Array:
        return at * (1 + inward * jnp.exp(log_margin))

    def tail(cut: Real) -> tuple[Array, Array]:
        """Three nodes that stand for all margins below the cut, and their weights."""
        y = lives.log_exposure(time_at(cut + np.array([0.0, _SPACING])))
        logs = lives.law.log_cdf(y) if inward > 0 else lives.law.log_survival(y)
        logs = jnp.where(exists & (logs > -600), logs, np.array([-700.0, -690.0]))
        k = (logs[:, 1:] - logs[:, :1]) / _SPACING
        # Above a power of 2, one node has the mean of 1/m². Below it the end must not move, the
        # score is linear in log m, and three nodes have the mean of any quadratic in it.
        steep = k > 2
        lone = jnp.log(jnp.where(steep, 1 - 2 / k, 1.0)) / 2
        quadratic = jnp.hstack([jnp.ones_like(k), -1 / k, 2 / k**2]) @ _FROM_MOMENTS
        weights = jnp.exp(logs[:, :1]) * jnp.where(steep, np.eye(3)[0], quadratic)
        return time_at(cut + jnp.where(steep, lone, _STEPS)), weights

    margins = _LOG_CUT + length * (np.arange(_PANELS)[:, None] + _NODES).ravel()
    time = time_at(margins)
    y = lives.log_exposure(time)
    log_density = lives.law.log_density(y) + lives.log_pace(time) - y
    weight = length * np.tile(_WEIGHTS, _PANELS) * at * jnp.exp(log_density + margins)
    (near, fine), (far, coarse) = tail(_LOG_CUT), tail(_LOG_CUT + length)
    rough = weight * (np.arange(weight.shape[1]) >= len(_NODES))
    weights = jnp.hstack([weight, fine, 0 * coarse]), jnp.hstack([rough, 0 * fine, coarse])
    inner = lives.log_exposure(time_at(widest))
    return Zone(exists, inner, jnp.hstack([time, near, far]), *weights)
