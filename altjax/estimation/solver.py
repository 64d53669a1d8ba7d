"""Maximum likelihood as a pure kernel: rows in, estimates and a status out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Numbers, Real, Scalar, Vector
from altjax.compiling.kernels import kernel
from altjax.distributions.base import is_bounded, is_own
from altjax.distributions.location_scale import LogLocationScale
from altjax.errors import InputError
from altjax.estimation.bounded import UNBOUNDED, maximize_inside
from altjax.estimation.linear import fit_linear
from altjax.estimation.start import features_of, neutral_params, starting_point
from altjax.estimation.status import Status
from altjax.model.accuracy import Errors
from altjax.model.likelihood import exposures_of, log_likelihood, row_log_likelihoods, time_scale
from altjax.model.lives import Lives, effect_of
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import Rows
from altjax.model.specification import modes_of
from altjax.numerics.elementary.logs import Masked
from altjax.numerics.linalg import invert, matmul
from altjax.numerics.solvers.loops import for_a_loop
from altjax.numerics.solvers.newton import PEAK, PLATEAU, Maximum, derivatives_of, maximize
from altjax.numerics.solvers.sums import FEW_PARAMETERS, derivatives_of_sum
from altjax.stress.exposure import has_ramp
from altjax.stress.relations import LinearRelation
from altjax.tracing.programs import Program

MOST_STEPS, _STEPS_FROM_OTHER_STARTS = 200, 70
"""A chunk waits for its slowest ascent, and one that finds a peak seldom takes 50 steps."""
_BODY = 1 / (1 + np.exp(-np.linspace(-12, 12, 97)))
"""The shares failed at which a density is tested for log-concavity."""
_BENDING = 1e-4
"""The upward bend of a log density, relative to its slope, that rounding can account for."""
_VANISHED = 1e-6
"""In standard errors: 1/sigma is then zero, where nothing but an exact failure would stop it."""
_INFORMATIVE = (-30, 5)
"""Log cumulative hazards. Outside them a row lies so far in a tail that its slopes mislead."""
_LEAST_METRIC, _METRIC_RIDGE = 0.01, 1e-8
"""So a unit step moves a parameter that the data hardly see by 10 at most."""
_WIDEST_OFFSET = 3
"""In an unconstrained parameter of the distribution. Farther out, most starts lie on a plateau."""
_RAN_OFF = 10
"""An unconstrained parameter that has moved this far, to no peak, is on its way to a limit."""
_FLOAT_RANGE = 1e300

Objective = Program[Scalar] | None
"""A function of the parameters and the rows, in place of the log-likelihood."""


class Solution(NamedTuple):
    """Estimates of the unconstrained parameters."""

    u: Numbers
    covariance: Numbers
    """The inverse of the observed information."""
    log_likelihood: Numbers
    status: Numbers
    iterations: Numbers
    rival: Numbers
    """The log-likelihood at the highest other peak or limit that was found, or NaN. For a single
    ascent, that of the level limit to which it ran."""


def has_one_peak(model: Model) -> bool:
    """Whether the log-likelihood is concave under constant stress, as the fast fitter needs."""
    family = model.distribution
    return (
        isinstance(family, LogLocationScale)
        and not model.fixed
        and model.acts_on == "time"
        and all(isinstance(t.relation, LinearRelation) and not t.acts_on for t in model.terms)
        and (not is_own(family) or bool(_is_log_concave(model)))
    )


@kernel
def _is_log_concave(model: Model) -> Array:
    family = model.distribution
    assert isinstance(family, LogLocationScale)
    z = family.standard_quantile(jnp.asarray(_BODY))
    rises = jnp.diff(family.standard_log_density(z)) / jnp.diff(z)
    return jnp.all(jnp.diff(rises) <= _BENDING * jnp.max(jnp.abs(rises)))


def _has_free_location_scale(model: Model) -> bool:
    distribution = model.distribution
    fixed = any(name in model.fixed for name in distribution.parameters)
    return isinstance(distribution, LogLocationScale) and not fixed


def solve(
    model: Model, rows: Rows, given: Params, offset: Vector | None, objective: Objective = None
) -> Solution:
    """One ascent, from the start moved by `offset`; with none, by the fast fitter.

    A failure still needs `diagnose` to name its cause.
    """
    if offset is None:
        return _solve_linear(model, rows)
    return solve_from(model, rows, objective, start_of(model, rows, given), offset)


def start_of(model: Model, rows: Rows, given: Params) -> Vector:
    """The `given` unconstrained values, and any others from a pilot fit."""
    names = model.parameter_names
    pilot = starting_point(model, rows) if len(given) < len(names) else jnp.zeros(len(names))
    return jnp.stack([given.get(name, pilot[index]) for index, name in enumerate(names)])


def _solve_linear(model: Model, rows: Rows) -> Solution:
    family, neutral = model.distribution, neutral_params(model)
    assert isinstance(family, LogLocationScale)
    levels = rows.stress.levels
    lives = Lives.of(model, neutral, rows.stress)
    exposures = exposures_of(rows, lives)
    features = features_of(model, lambda params: effect_of(model, params, levels), rows)
    maximum, centring = fit_linear(family, rows, exposures, features)

    def chart(x: Vector) -> Vector:
        mu, sigma, coefficients = centring.natural(x)
        return jnp.concatenate([jnp.stack(_own_coordinates(family, mu, sigma)), coefficients])

    value = maximum.value + jnp.sum(rows.count * time_scale(rows, lives, exposures))
    maximum = maximum._replace(value=value)
    if centring.sigma is None:
        vanished = maximum.x[0] < _VANISHED * jnp.sqrt(maximum.covariance[0, 0])
        maximum = maximum._replace(outcome=jnp.where(vanished, PLATEAU, maximum.outcome))
    return _solution(model, maximum, chart)


def _own_coordinates(family: LogLocationScale, mu: Array, sigma: Array) -> list[Scalar]:
    own = family.from_location_scale(mu, sigma)
    return [domain.unconstrain(own[name]) for name, domain in family.parameters.items()]


def solve_from(
    model: Model,
    rows: Rows,
    objective: Objective,
    start: Vector,
    offset: Vector,
    steps: Real = MOST_STEPS,
) -> Solution:
    """Fit any model by Newton's method on the whole log-likelihood, or on another objective."""
    moved, size = _moving_from(model, start), len(start)

    def log_hazards(v: Vector) -> Array:
        lives = Lives.of(model, params_at(model, moved(jnp.unstack(v))), rows.stress)
        each = [-part.law.log_survival(part.log_exposure(rows.time)) for part in lives.parts]
        return jnp.log(jnp.concatenate(each))

    # In the basis chosen here, a unit step moves the rows' log cumulative hazards by about 1,
    # whatever the units of time and stress.
    origin = jnp.zeros(size)
    prepared = for_a_loop(log_hazards, origin)
    moves, values = jax.jacfwd(lambda v: (prepared(v),) * 2, has_aux=True)(origin)
    usable = (
        jnp.resize(rows.count > 0, values.shape)
        & (values > _INFORMATIVE[0])
        & (values < _INFORMATIVE[1])
        & jnp.isfinite(moves).all(axis=1)
    )
    moves = jnp.where(usable[:, None], moves, 0.0)
    metric = matmul(moves.T, moves) / jnp.maximum(jnp.sum(usable), 1)
    own = np.array([name in model.distribution.parameters for name in model.parameter_names])
    floor = jnp.where(own | (jnp.diagonal(metric) == 0), _LEAST_METRIC, 0.0)
    basis = invert(metric + jnp.diag(floor), ridge=_METRIC_RIDGE).root

    def in_basis(x: Sequence[Scalar]) -> Sequence[Real]:
        if size > FEW_PARAMETERS:
            return jnp.unstack(jnp.stack(x) @ basis)
        # The basis is triangular, and leaving out its zeros spares their derivatives.
        return [sum(x[i] * basis[i, j] for i in range(j, size)) for j in range(size)]

    def chart(x: Vector) -> Vector:
        return jnp.stack(moved(jnp.unstack(jnp.sum(x[:, None] * basis, axis=0))))

    def terms(x: Sequence[Scalar], masked: Masked) -> Numbers:
        return rows.count * row_log_likelihoods(
            model, params_at(model, moved(in_basis(x))), rows, masked
        )

    widest = _WIDEST_OFFSET / (jnp.max(jnp.abs(basis) * own, axis=1) + _METRIC_RIDGE)
    offset = widest * jnp.tanh(offset / widest)

    def params_of(x: Vector) -> Params:
        return params_at(model, moved(in_basis(jnp.unstack(x))))

    def height(x: Vector) -> Scalar:
        if objective is None:
            return log_likelihood(model, params_of(x), rows)
        return objective(params_of(x), rows)

    steps = jnp.minimum(
        steps, jnp.where(jnp.any(offset != 0), _STEPS_FROM_OTHER_STARTS, MOST_STEPS)
    )
    if is_bounded(model.distribution):
        maximum = maximize_inside(model, rows, params_of, height, offset)
        # Its stages have their own limits, so there is nothing to gain by running it again.
        maximum = maximum._replace(iterations=jnp.minimum(maximum.iterations, steps - 1))
    elif objective is None:
        maximum = maximize(derivatives_of_sum(terms, size), offset, steps)
    else:
        maximum = maximize(derivatives_of(height), offset, steps)
    found = _solution(model, maximum, chart)
    ran_off = jnp.any(own & (jnp.abs(found.u - chart(offset)) > _RAN_OFF)) & (
        (maximum.outcome != PEAK) & (maximum.outcome != UNBOUNDED)
    )
    return found._replace(status=jnp.where(ran_off, Status.NO_FINITE_MAXIMUM, found.status))


def params_at(model: Model, u: Sequence[Scalar]) -> Params:
    """`space.constrain` on separate numbers, whose derivatives then stay apart."""
    domains = model.domains
    pairs = zip(model.parameter_names, u, strict=True)
    return {name: domains[name].constrain(value) for name, value in pairs} | model.fixed


def _moving_from(model: Model, start: Vector) -> Callable[[Sequence[Real]], list[Scalar]]:
    """From steps to unconstrained parameters: in (mu, log sigma) where the family has them."""
    family, origin = model.distribution, jnp.unstack(start)

    def plain(v: Sequence[Real]) -> list[Scalar]:
        return [at + step for at, step in zip(origin, v, strict=True)]

    if not (isinstance(family, LogLocationScale) and _has_free_location_scale(model)):
        return plain
    size, params = len(family.parameters), params_at(model, origin)
    mu, sigma = family.location_scale(**{name: params[name] for name in family.parameters})

    def straightened(v: Sequence[Real]) -> list[Scalar]:
        own = _own_coordinates(family, mu + v[0], sigma * jnp.exp(v[1]) if size == 2 else sigma)
        return [*own, *plain(v)[size:]]

    return straightened


def _solution(model: Model, maximum: Maximum, chart: Callable[[Array], Array]) -> Solution:
    # The gradient is zero at a maximum, so the information changes coordinates by the Jacobian.
    u, jacobian = chart(maximum.x), jax.jacfwd(chart)(maximum.x)
    covariance = matmul(matmul(jacobian, maximum.covariance), jacobian.T)
    stretch = model.space.stretch(u)
    in_range = (
        jnp.all((stretch > 1 / _FLOAT_RANGE) & (stretch < _FLOAT_RANGE))
        & jnp.isfinite(covariance).all()
    )
    status = jnp.where(
        maximum.outcome == PEAK,
        jnp.where(in_range, Status.CONVERGED, Status.OUT_OF_RANGE),
        jnp.where(maximum.outcome == PLATEAU, Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED),
    )
    status = jnp.where(maximum.outcome == UNBOUNDED, Status.UNBOUNDED, status)
    limit = jnp.where(maximum.outcome == PLATEAU, maximum.value, jnp.nan)
    return Solution(u, covariance, maximum.value, status, maximum.iterations, limit)


@kernel
def exposure_errors(model: Model, rows: Rows, params: Params) -> Errors:
    """The relative error of the quadrature in each row's likelihood."""
    errors = Lives.of(model, params, rows.stress).quadrature_error(rows)
    return Errors(ramp=jnp.where(rows.count > 0, errors, 0.0))


def has_integrals(model: Model, rows: Rows) -> bool:
    """Whether the likelihood rests on quadrature: along a ramp, or for a cause in an interval."""
    return has_ramp(rows.stress) or (bool(modes_of(model)) and rows.upper is not None)


def ramp_error_at(model: Model, rows: Rows, u: Vector) -> Scalar:
    """The largest relative error of exposure at an estimate."""
    return jnp.max(exposure_errors(model, rows, model.space.constrain(u)).ramp)


def errors_of(model: Model, rows: Rows, solution: Solution) -> Errors:
    """Those of the quadrature behind one fit."""
    if not has_integrals(model, rows) or solution.status != Status.CONVERGED:
        return Errors()
    return exposure_errors(model, rows, model.space.constrain(solution.u))


def require_estimable(model: Model) -> None:
    """Raise unless `model` is a model with something left to estimate."""
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a model. Pass one such as aj.Model(aj.Weibull()).")
    if not model.parameter_names:
        raise InputError("Every parameter is fixed, so there is nothing to estimate. Free one.")
