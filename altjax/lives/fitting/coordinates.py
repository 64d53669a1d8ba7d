"""The coordinates in which a life model's likelihood is maximised.

The fast path (`linear.py`) is for log-concave log-location-scale distributions under constant
stress, with linear relations, no fixed parameter and no right truncation. The general path is for
every model. Its coordinates are scaled so that a unit step moves the rows' log cumulative hazards
by about 1.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Real, Scalar, Vector
from altjax.compiling.kernels import kernel
from altjax.distributions.base import is_user_defined
from altjax.distributions.location_scale import LogLocationScale
from altjax.distributions.wrappers import Threshold, swaps_in
from altjax.interface.fitting import Chart, Fittable
from altjax.lives.base import LifeModel
from altjax.lives.fitting.linear import fit_linear
from altjax.lives.fitting.start import features_of, neutral_params
from altjax.lives.likelihood import exposures_of, time_scale
from altjax.lives.rows import Rows
from altjax.model.parameters import Params
from altjax.numerics.solvers.newton import PLATEAU, Maximum
from altjax.stress.exposure import Constant, Stress
from altjax.stress.relations import LinearRelation

_BODY = 1 / (1 + np.exp(-np.linspace(-12, 12, 97)))
"""The fractions failed at which a density is tested for log-concavity."""
_BENDING = 1e-4
"""The upward bend of a log density, relative to its slope, that rounding can account for."""
_VANISHED = 1e-6
"""In standard errors: 1/sigma is then zero, where nothing but an exact failure would stop it."""
_INFORMATIVE = (-30, 5)
"""Log cumulative hazards. Outside them a row lies so far in a tail that its slopes mislead."""


def is_concave(model: LifeModel, stress: Stress) -> bool:
    family = model.location_scale_family
    return (
        family is not None
        and isinstance(stress, Constant)
        and not model.fixed
        and all(isinstance(term.relation, LinearRelation) for term in model.terms)
        and (not is_user_defined(family) or bool(_is_log_concave(model)))
    )


@kernel
def _is_log_concave(model: LifeModel) -> Array:
    family = model.distribution
    assert isinstance(family, LogLocationScale)
    z = family.standard_quantile(jnp.asarray(_BODY))
    rises = jnp.diff(family.standard_log_density(z)) / jnp.diff(z)
    return jnp.all(jnp.diff(rises) <= _BENDING * jnp.max(jnp.abs(rises)))


def maximize_directly(model: LifeModel, rows: Rows) -> tuple[Maximum, Chart]:
    family, neutral = model.distribution, neutral_params(model)
    assert isinstance(family, LogLocationScale)
    assert rows.right_truncation is None
    levels = rows.stress.levels
    lives = model.life(neutral, rows.stress)
    exposures = exposures_of(rows, lives)
    features = features_of(model, lambda params: model.effect(params, levels), rows)
    maximum, centring = fit_linear(family, rows, exposures, features)

    def chart(x: Vector) -> Vector:
        mu, sigma, coefficients = centring.natural(x)
        return jnp.concatenate([jnp.stack(_family_coordinates(family, mu, sigma)), coefficients])

    value = maximum.value + jnp.sum(rows.count * time_scale(rows, lives, exposures))
    maximum = maximum._replace(value=value)
    if centring.sigma is None:
        vanished = maximum.x[0] < _VANISHED * jnp.sqrt(maximum.covariance[0, 0])
        maximum = maximum._replace(outcome=jnp.where(vanished, PLATEAU, maximum.outcome))
    return maximum, chart


def _family_coordinates(family: LogLocationScale, mu: Real, sigma: Real) -> list[Scalar]:
    own = family.from_location_scale(mu, sigma)
    return [each.unconstrain(jnp.asarray(own[name])) for name, each in family.parameters.items()]


def log_cumulative_hazards(model: LifeModel, params: Params, rows: Rows) -> Array:
    """Return the values by which the size of a step is measured, for each mode and row."""
    lives = model.life(params, rows.stress)
    logs = jnp.log(
        -lives.of_each(lambda x: x.frozen.log_survival(x.log_exposure(rows.time)))
    ).ravel()
    usable = jnp.resize(rows.count > 0, logs.shape) & (logs > _INFORMATIVE[0])
    return jnp.where(usable & (logs < _INFORMATIVE[1]), logs, jnp.nan)


def steps_from(model: LifeModel, start: Vector) -> Callable[[Sequence[Real]], list[Scalar]]:
    """Steps are in mu and log sigma, where the family has them and both are free.

    With a threshold they keep the middle and the width of the lives, which the data determine best.
    """
    whole, plain = model.distribution, Fittable.steps_from(model, start)
    family = whole.parts[0] if type(whole) is Threshold else whole
    if not isinstance(family, LogLocationScale) or whole.parameters.keys() & model.fixed.keys():
        return plain
    size, params = len(family.parameters), model.space.constrain_each(jnp.unstack(start))
    mu, sigma = family.location_scale(**{name: params[name] for name in family.parameters})

    def straightened(v: Sequence[Real]) -> list[Scalar]:
        shift, widening = v[0], v[1] if size == 2 else 0.0
        if family is not whole:
            ahead = params["threshold"] * jnp.exp(-mu)
            shift = jnp.log((1 + ahead) * jnp.exp(v[0]) - ahead * jnp.exp(v[size]))
            widening -= shift
        own = _family_coordinates(
            family, mu + shift, sigma * jnp.exp(widening) if size == 2 else sigma
        )
        return [*own, *plain(v)[size:]]

    return straightened


def label_swaps(model: LifeModel) -> list[Floats]:
    names, found = model.parameter_names, []
    movable = set(names) - {term.varies for term in model.terms}
    for pairs, weight in swaps_in(model.distribution):
        if movable >= {*pairs, weight}:
            swap = np.eye(len(names))[[names.index(pairs.get(name, name)) for name in names]]
            swap[names.index(weight)] *= -1
            found.append(swap)
    return found
