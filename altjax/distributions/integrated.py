"""The survival function of a distribution that defines only its density, or only its hazard.

Each integral runs from the time to an end of the support. It uses a double-exponential quadrature
rule with 93 nodes, in a variable that maps the support onto the whole real line. The nodes crowd
near the time itself, where the integrand is largest. The error is estimated by repeating the sum
with every other node. There is no finer rule to fall back on, so the value is NaN if the two sums
disagree.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Real
from altjax.numerics.elementary.logs import log1mexp, log_sum, masked, slope

_STEPS, _STRIDE = np.linspace(-3.7, 2.05, 93, retstep=True)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(_STRIDE * np.pi / 2 * np.cosh(_STEPS) * _DISTANCES)
_LOG_ROUGH = np.resize([np.log(2), -np.inf], len(_STEPS))
"""Adding this to the log weights gives the rule with every other node."""
_CONFIRMED = 3e-4
"""The largest gap allowed between the two sums. Doubling the nodes roughly squares the error."""
_WHOLE = 1e-5

InLogs = Callable[[Array, Mapping[str, Real]], Array]
Support = tuple[Real, Real]


def _to_real_line(t: Array, support: Support) -> Array:
    lower, upper = support
    bounded = jnp.isfinite(upper)
    return jnp.log(t - lower) - jnp.log(jnp.where(bounded, upper - t, 1.0))


def _along(function: InLogs, x: Array, support: Support, params: Mapping[str, Real]) -> Array:
    """Compute the log integrand in the mapped variable. Where a formula fails, it counts as 0."""

    def integrand(x: Array, lower: Real, span: Real, params: Mapping[str, Real]) -> Array:
        squeeze = jnp.where(bounded, jax.nn.softplus(x), 0.0)
        t = jnp.exp(x - squeeze) * span + lower
        return function(t, params) + jnp.log(span) + x - 2 * squeeze

    bounded = jnp.isfinite(support[1])
    arguments = (x, support[0], jnp.where(bounded, support[1] - support[0], 1.0), params)
    live = jnp.abs(integrand(*jax.lax.stop_gradient(arguments))) < 1e100
    return jnp.where(live, masked(live, integrand, *arguments), -jnp.inf)


def _log_integral(
    function: InLogs, x: Array, side: int, support: Support, params: Mapping[str, Real]
) -> tuple[Array, Array]:
    """Integrate to the lower (`side` −1) or upper end, and say whether the check passed."""
    # The nodes are on the last axis, since only a sum along that one is vectorised on a CPU.
    x, support, params = jax.tree.map(
        lambda each: each[..., None] if jnp.ndim(each) else each, (x, support, dict(params))
    )
    terms = _along(function, x + side * _DISTANCES, support, params) + _LOG_WEIGHTS
    total = log_sum(terms, axis=-1)
    rough = log_sum(jax.lax.stop_gradient(terms) + _LOG_ROUGH, axis=-1)
    return total, (jnp.abs(rough - total) < _CONFIRMED) | (total < -700)


def _spread(t: Real, support: Support, params: Mapping[str, Real]) -> tuple[Array, Array, Array]:
    t, lower, upper, *_ = jnp.broadcast_arrays(t, *support, *params.values())
    inside = (t > lower) & (t < upper)
    safe = jnp.where(inside, t, jnp.where(jnp.isfinite(upper), (lower + upper) / 2, lower + 1))
    return _to_real_line(safe, support), inside, t >= upper


def from_hazard(log_hazard: InLogs, t: Real, support: Support, params: Mapping[str, Real]) -> Array:
    """Compute the log survival by integrating the hazard."""
    x, inside, past = _spread(t, support, params)
    total, sound = _log_integral(log_hazard, x, -1, support, params)
    # An overflow at the time itself would otherwise count as no hazard at all.
    past |= inside & (log_hazard(jnp.asarray(t), params) == jnp.inf)
    value = -jnp.exp(total) * jnp.where(sound, 1.0, np.nan)
    return jnp.where(past, -jnp.inf, jnp.where(inside, value, 0.0))


def from_density(
    log_density: InLogs, t: Real, support: Support, params: Mapping[str, Real]
) -> tuple[Array, Array]:
    """Compute the log CDF and the log survival by integrating the density."""
    x, inside, past = _spread(t, support, params)
    below, below_sound = _log_integral(log_density, x, -1, support, params)
    above, above_sound = _log_integral(log_density, x, 1, support, params)
    held = jax.lax.stop_gradient((support, params))
    log_integrand, rise = slope(lambda x: _along(log_density, x, *held), jax.lax.stop_gradient(x))
    whole = jnp.abs(jnp.logaddexp(below, above)) < _WHOLE
    # The integral across the mode may miss it between nodes. The one away from the mode cannot.
    early = jnp.where(whole | (log_integrand == -jnp.inf), below < above, rise > 0)
    early = jnp.where((below == -jnp.inf) & (above == -jnp.inf), x < 0, early)
    smaller = jnp.where(early, below, above)
    # If both integrals are accurate and do not sum to 1, the function is not a density.
    improper = below_sound & above_sound & ~whole & (jnp.minimum(below, above) > -7)
    sound = jnp.where(early, below_sound, above_sound) & ~improper
    smaller = smaller * jnp.where(sound, 1.0, np.nan)
    some = smaller > -700
    larger = jnp.where(some | ~sound, masked(some, log1mexp, smaller), 0.0)
    log_cdf, log_survival = jnp.where(early, smaller, larger), jnp.where(early, larger, smaller)
    return (
        jnp.where(inside, log_cdf, jnp.where(past, 0.0, -jnp.inf)),
        jnp.where(inside, log_survival, jnp.where(past, -jnp.inf, 0.0)),
    )
