"""Two rules for the integral over the time of failure, each with a rougher one inside it.

The first spaces its nodes in probability. It serves a law with one mode, however long its tails,
with 41 nodes. It steps over the gap between two modes, so the second works in log exposure, on
panels that are halved where the density needs it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from altjax.distributions.reach import HIGHEST, LOWEST
from altjax.lives.ageing import Lives
from altjax.model.specification import fineness_of
from altjax.numerics.integration.panels import adapted
from altjax.numerics.integration.quadrature import fejer, halved, tanh_sinh
from altjax.plans.rules.pool import Stops

# In the probability of failure, the integrand has only logarithmic singularities at the ends.
_SHARES, _SHARE_WEIGHTS = tanh_sinh(41)
_ROUGH_SHARE_WEIGHTS = halved(tanh_sinh, 41)
_NODES, _WEIGHTS = fejer(15)
_ROUGH_WEIGHTS = np.insert(fejer(7)[1], np.arange(8), 0.0)
_EARLIEST = 1e-13
"""The share of a group's failures that comes before the first panel."""
_AIM = 1e-12
"""For the density alone. The score is rougher than the density, and must reach 1e-6."""
_PROBABILITY_ROUNDING = 1e-14


class Nodes(NamedTuple):
    """With a row for each group."""

    time: Float[Array, "groups nodes"]
    weight: Float[Array, "groups nodes"]
    rough: Float[Array, "groups nodes"]
    """The weights of the rougher rule. It leaves out the tails that a formula cannot reach."""


def failing_between(lives: Lives, stops: Stops, edges: Float[Array, "groups edges"]) -> Array:
    """The chance of being seen to fail between successive edges, which include the stops."""
    log_survival = jnp.maximum(lives.log_survival(edges), -1e4)
    chance = jnp.exp(log_survival[:, :-1]) * -jnp.expm1(jnp.diff(log_survival))
    return chance * _not_removed(stops.times, stops.leaving, edges)


def _not_removed(stops: Array, leaving: Array, edges: Float[Array, "groups edges"]) -> Array:
    passed = stops[:, None, :] < edges[:, 1:, None]
    return jnp.prod(jnp.where(passed, 1 - leaving[:, None, :], 1.0), axis=-1)


def _limits(lives: Lives) -> tuple[Array | float, Array | float]:
    return (LOWEST, HIGHEST) if lives.reach is None else lives.reach[:2]


def in_probability(lives: Lives, stops: Stops, edges: Float[Array, "groups edges"]) -> Nodes:
    cdf, chance, groups = lives.cdf(edges), failing_between(lives, stops, edges), len(edges)
    p = (cdf[:, :-1, None] + jnp.diff(cdf)[..., None] * _SHARES).reshape(groups, -1)
    weight = (chance[..., None] * _SHARE_WEIGHTS).reshape(groups, -1)
    rough = (chance[..., None] * _ROUGH_SHARE_WEIGHTS).reshape(groups, -1)
    lowest, highest = _limits(lives)
    # A node that a formula cannot reach keeps its weight, at the last place that it can.
    reached, used = (p >= lowest) & (p <= highest), (p > LOWEST) & (weight > 0)
    spare = jnp.clip(jnp.where(used, p, cdf[:, -1:] / 2), lowest, highest)
    time = lives.quantile(jnp.where(reached & used, p, jax.lax.stop_gradient(spare)))
    return Nodes(time, jnp.where(used, weight, 0.0), jnp.where(reached, rough, 0.0))


def on_panels(lives: Lives, stops: Stops, edges: Float[Array, "groups edges"]) -> Nodes:
    law, groups, fixed = lives.law, len(edges), jax.lax.stop_gradient
    panels = fineness_of(lives.model).panels
    lowest, highest = _limits(lives)
    failing = lives.cdf(edges[:, -1:])
    shares = jnp.concatenate([_EARLIEST * failing, jnp.ones_like(failing)], axis=1)
    ends = fixed(lives.log_exposure_at(jnp.clip(shares, lowest, highest)))
    low, high = jnp.split(ends, 2, axis=1)

    def log_exposure(time: Array) -> Array:
        inside = (time > 0) & (time < jnp.inf)
        y = jnp.clip(lives.log_exposure(jnp.where(inside, time, lives.safe_time)), low, high)
        return jnp.where(inside, y, jnp.where(time > 0, high, low))

    def rule(bounds: Array) -> tuple[Array, Array]:
        lengths = jnp.diff(bounds)[..., None]
        y = (bounds[:, :-1, None] + lengths * _NODES).reshape(groups, -1)
        return y, lengths * jnp.exp(law.log_density(y)).reshape(groups, -1, len(_NODES))

    own = log_exposure(edges)
    span = fixed(own[:, -1:]) - low

    def errors_of(places: Array) -> Array:
        bounds = low + span * places
        terms, exact = rule(bounds)[1], jnp.diff(-jnp.expm1(law.log_survival(bounds)))
        found = jnp.sum(terms * _WEIGHTS, axis=-1)
        # The exact chance shows a narrow mode that falls between the nodes.
        missed = jnp.maximum(jnp.abs(found - exact) - _PROBABILITY_ROUNDING, 0.0)
        return (missed + jnp.abs(found - jnp.sum(terms * _ROUGH_WEIGHTS, axis=-1))) / failing

    places = adapted(errors_of, (groups,), panels // 4, panels, _AIM).edges[:, 1:-1]
    cuts = low + span * jnp.where(places < 1, places, 0.0)
    bounds = jnp.sort(jnp.concatenate([own, cuts], axis=1), axis=1)
    kept = _not_removed(log_exposure(stops.times), stops.leaving, bounds)
    y, terms = rule(bounds)
    weight = (kept[..., None] * terms * _WEIGHTS).reshape(groups, -1)
    rough = (kept[..., None] * terms * _ROUGH_WEIGHTS).reshape(groups, -1)
    early = jnp.minimum(-jnp.expm1(law.log_survival(low)), failing)
    late = kept[:, -1:] * jnp.maximum(jnp.exp(law.log_survival(high)) - (1 - failing), 0.0)
    y = jnp.concatenate([y, low, jnp.where(late > 0, high, low)], axis=1)
    weight = jnp.concatenate([weight, fixed(early), fixed(late)], axis=1)
    return Nodes(lives.time_at(y), weight, jnp.pad(rough, ((0, 0), (0, 2))))
