"""Expected information under a plan: by quadrature, or as a mean over simulated tests."""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from altjax import limits
from altjax.arguments import checked_seed, whole
from altjax.arrays import Array, FloatOrArray, Floats, Matrix, Numbers, Real
from altjax.compiling.batching import Blocking
from altjax.compiling.kernels import kernel
from altjax.errors import InputError, warn
from altjax.estimation.intervals.wald import Estimate, tail_scores
from altjax.estimation.result import Fit, state_of
from altjax.interface.experiment import Experiment, with_fine_ramps
from altjax.interface.fitting import total_log_likelihood
from altjax.interface.model import AbstractModel, planning_point
from altjax.interface.planning import Outcomes, experiment_of
from altjax.model.accuracy import Errors, not_regular, refined
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.specification import fixed_at
from altjax.numerics.elementary.logs import masked
from altjax.numerics.selection import tail_index
from altjax.numerics.solvers.newton import derivatives_of
from altjax.plans.layout import Layout, checked_layout
from altjax.plans.plan import Plan
from altjax.scope.precision import float64, is_traced
from altjax.scope.settings import replicate_key

_WEIGHTLESS = 1e-12
"""An outcome this unlikely has no bearing on whether a quadrature rule is fine enough."""
_identity = attrgetter("family", "parameter_names", "use", "title")
_DIAGONAL_ROUNDING = 1e-18
R = TypeVar("R")

REPLICATES = 20_000
_LARGEST_MEAN_SCORE = 6
"""The mean score is zero for a regular distribution. This limit is in Monte Carlo errors."""

_Shared = tuple[AbstractModel, Params, Experiment, Array]
_SCORE_ROUNDING = 1e-9


def information(model: AbstractModel, params: Params, layout: Layout) -> tuple[Matrix, Errors]:
    """The plan's information in the unconstrained parameters, as the variance of the score.

    This equals minus the expected Hessian, is never indefinite, and needs one derivative fewer,
    which halves the compilation of a design gradient.
    """
    model = fixed_at(model, params)
    return _score_variance(model, params, layout, model.outcomes(params, layout))


def _score_variance(
    model: AbstractModel, params: Params, layout: Layout, found: Outcomes
) -> tuple[Array, Errors]:
    outcomes, units = found.observations, layout.n * layout.shares[:, None]
    scores = jax.jacfwd(
        lambda u: model.log_likelihoods(model.space.constrain(u), outcomes, masked)
    )(model.space.unconstrain(params))

    def squares(weights: Numbers, scores: Array) -> Array:
        products = weights[..., None, None] * scores[..., :, None] * scores[..., None, :]
        return jnp.sum(products, (0, 1))

    matrix = squares(units * outcomes.count, scores)
    held, scores, units, count = jax.lax.stop_gradient((matrix, scores, units, outcomes.count))
    mean = jnp.sum((units * count)[..., None] * scores, (0, 1)) / jnp.sqrt(jnp.sum(units))
    ramp = model.quadrature_errors(params, outcomes)
    mean_score = jnp.max(jnp.abs(mean) / _spreads(held))
    gap = _relative(squares(units * (count - found.rough), scores), held)
    # Doubling the nodes roughly squares the error, unless they miss a feature altogether. The mean
    # score, which must be zero, shows that, and errs by up to 100 times less than the matrix.
    error = jnp.maximum(gap * jnp.sqrt(gap), jnp.minimum(gap, 100 * mean_score))
    return matrix, Errors(jnp.max(jnp.where(count > _WEIGHTLESS, ramp, 0.0)), error, mean_score)


def _spreads(matrix: Real) -> Array:
    """The roots of the diagonal, raised where a parameter's score is only rounding."""
    diagonal = jnp.diagonal(matrix)
    return jnp.sqrt(diagonal + _DIAGONAL_ROUNDING * jnp.max(diagonal) + _WEIGHTLESS**2)


def _relative(gap: Real, matrix: Real) -> Array:
    spreads = _spreads(matrix)
    return jnp.max(jnp.abs(gap) / spreads[:, None] / spreads)


@kernel
def _natural_information(
    model: AbstractModel, params: Params, layout: Layout
) -> tuple[Matrix, Errors]:
    """Minus the expected Hessian. The score's variance is a second estimate, and so a check."""
    model = fixed_at(model, params)
    # The outcomes depend on the plan and the parameters, but are constants inside the Hessian.
    found = model.outcomes(params, layout)
    weights = layout.n * layout.shares[:, None] * found.observations.count
    u = model.space.unconstrain(params)

    def expected_log_likelihood(u: Array) -> Array:
        each = model.log_likelihoods(model.space.constrain(u), found.observations, masked)
        return jnp.sum(weights * each)

    matrix = -jax.hessian(expected_log_likelihood)(u)
    variance, errors = _score_variance(model, *jax.lax.stop_gradient((params, layout, found)))
    gap = _relative(jax.lax.stop_gradient(matrix) - variance, variance)
    jacobian = model.space.jacobian(u)
    matrix = matrix / jacobian[:, None] / jacobian
    # An irregular distribution has a gap at any number of nodes. It must not hide the mean score.
    is_irregular = errors.mean_score > gap / 100
    failures = jnp.where(is_irregular, errors.failures, jnp.maximum(errors.failures, gap))
    return (matrix + matrix.T) / 2, errors._replace(failures=failures)


_information = kernel(information)


def accurate_information(model: AbstractModel, params: Params, layout: Layout) -> Array:
    """Compute `information` with quadrature rules that are fine enough."""
    return refined(model, lambda model: _information(model, params, layout))[1]


@float64
def expected_information(
    model: AbstractModel, params: ParamsOrFit, plan: Plan, *, exact: bool = False
) -> Numbers:
    """Compute the expected Fisher information matrix of a plan.

    The matrix comes from numerical integration, which is refined until its relative error is within
    1e-6. `jax.grad`, `jax.jit` and `jax.vmap` work through this function, in the plan's numbers and
    in the parameters, if JAX is in 64-bit mode. If the censoring scheme has no large-sample form,
    the matrix is simulated instead, and a warning gives its Monte Carlo error.

    Args:
        model: The life model. Its fixed parameters count as known.
        params: The planning values, which are your best guess of the parameters: a dict by name, or
            a fit.
        plan: A plan from `aj.plans`, with no `Free` values.
        exact: If true, use the exact information for the plan's whole units (up to 5,000), which
            JAX cannot trace. By default, a scheme that counts failures uses its large-sample limit.

    Returns:
        The information of all the plan's units together, with rows and columns in the order of
        `model.parameter_names`. Its inverse is the large-sample covariance of the estimates.

    Raises:
        InputError: The integration cannot reach that accuracy, or the distribution does not meet
            the regularity conditions. Under `jit` or `vmap` the result is NaN instead.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> plan = aj.plans.two_level(100, 80, 120, 0.7, aj.TypeI(3000))
        >>> information = aj.expected_information(model, params, plan)
        >>> information.shape, round(float(information[0, 0]), 1)
        ((3, 3), 26.0)
    """
    values = planning_point(model, params)
    layout = checked_layout(model, values, plan)
    if exact:
        return _in_natural_units(model, values, model.exact_information(values, layout))
    if what := layout.without_limit:
        found = mean_of_runs(observed_informations(model, values, plan))
        warn_of_simulation(what, float(_relative(found.se, found.estimate)))
        return _in_natural_units(model, values, found.estimate)
    return refined(model, lambda model: _natural_information(model, values, layout))[1]


@float64
def simulated_information(
    model: AbstractModel,
    params: ParamsOrFit,
    plan: Plan,
    *,
    replicates: int = REPLICATES,
    seed: int = 0,
) -> Estimate:
    """Estimate a plan's Fisher information matrix by simulation.

    The estimate is the mean observed information of simulated tests. It works for every censoring
    scheme and any number of units.

    Args:
        model: The life model. Its fixed parameters count as known.
        params: The true parameter values to simulate from: a dict by name, or a fit.
        plan: A plan from `aj.plans`, with no `Free` values.
        replicates: The number of simulated tests, at least 100. The default is 20,000.
        seed: The random seed. The default is 0.

    Returns:
        An `Estimate`. Its `estimate` is the matrix, in the order of `model.parameter_names`, and
        its `se` is the Monte Carlo standard error of each entry.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> plan = aj.plans.two_level(100, 80, 120, 0.7, aj.TypeI(3000))
        >>> found = aj.simulated_information(model, params, plan, replicates=1000)
        >>> found.estimate.shape
        (3, 3)
    """
    values = planning_point(model, params)
    found = observed_informations(model, values, plan, replicates, seed)
    return mean_of_runs(_in_natural_units(model, values, found))


def _in_natural_units(model: AbstractModel, params: Params, matrix: FloatOrArray) -> Floats:
    jacobian = model.space.jacobian(np.asarray(model.space.unconstrain(params)))
    return matrix / jacobian[:, None] / jacobian


def earlier_information(
    model: AbstractModel, params: Params, earlier: Fit | Plan | None
) -> Numbers:
    """The information from a test already run: observed for a fit, expected for a plan."""
    names = model.parameter_names
    if earlier is None:
        return np.zeros((len(names), len(names)))
    if not isinstance(earlier, Fit):
        return accurate_information(model, params, checked_layout(model, params, earlier))
    theirs = earlier.model
    if _identity(theirs) != _identity(model):
        raise InputError(
            f"The earlier fit has the model {theirs}, but the plan is for {model}. They must be "
            "the same, so plan with earlier.model."
        )
    return np.linalg.inv(state_of(earlier).covariance)


def _derivatives(shared: _Shared, indices: Array) -> tuple[Array, Array]:
    model, params, experiment, seed = shared

    def one(index: Array) -> tuple[Array, Array]:
        drawn = model.draw(params, experiment, replicate_key(seed, index))
        at = derivatives_of(lambda u: total_log_likelihood(model, model.space.constrain(u), drawn))
        return at(jnp.asarray(model.space.unconstrain(params)))[1:]

    return jax.vmap(one)(indices)


def _durations(shared: _Shared, indices: Array) -> Array:
    model, params, experiment, seed = shared

    def one(index: Array) -> Array:
        drawn = model.draw(params, experiment, replicate_key(seed, index))
        return jnp.max((drawn.count > 0) * drawn.lifetimes().time)

    return jax.vmap(one)(indices)


def _over_runs(
    per_chunk: Callable[[_Shared, Array], R],
    model: AbstractModel,
    params: Params,
    plan: Plan,
    replicates: int,
    seed: int,
) -> R:
    if is_traced((params, plan)):
        raise InputError(
            "This result is computed by simulation, and jumps as units cross a censoring time, so "
            "jit, grad and vmap do not work through it. Call the function with plain numbers."
        )
    model = fixed_at(model, params)
    experiment = experiment_of(model, params, plan)
    model = with_fine_ramps(model, params, experiment.layout)
    shared = (model, params, experiment, checked_seed(seed))
    indices = np.arange(whole("replicates", replicates, 100, limits.RESAMPLES), dtype=np.uint32)
    return Blocking(experiment.rows, len(indices)).run(per_chunk, shared, indices)


def observed_informations(
    model: AbstractModel, params: Params, plan: Plan, replicates: int = REPLICATES, seed: int = 0
) -> Floats:
    """Each simulated test's information at the true values, in the unconstrained parameters."""
    derivatives = _over_runs(_derivatives, model, params, plan, replicates, seed)
    scores, hessians = map(np.asarray, derivatives)
    if not np.isfinite(hessians).all():
        raise InputError(
            f"The likelihood of {model.family_name} is NaN or overflows in some "
            "simulated tests. Check it with aj.check_distribution(distribution, params)."
        )
    errors = scores.std(axis=0) / np.sqrt(len(scores))
    if np.any(np.abs(scores.mean(axis=0)) > _LARGEST_MEAN_SCORE * errors + _SCORE_ROUNDING):
        raise not_regular(model, "or a censoring scheme looks ahead")
    return -(hessians + hessians.swapaxes(1, 2)) / 2


def simulated_durations(
    model: AbstractModel, params: Params, plan: Plan, replicates: int, seed: int
) -> Floats:
    """Simulate the length of each test, and warn if the lengths have a very long tail."""
    durations = np.asarray(_over_runs(_durations, model, params, plan, replicates, seed))
    with np.errstate(divide="ignore"):
        logs = np.log(durations)
    if tail_index(logs) > 0.5:
        warn(
            "The duration has so long a tail that its variance, and perhaps its mean, is infinite. "
            "Do not trust the estimate or its standard error. Give the test a time limit too, as "
            "in aj.Earliest(censoring, aj.TypeI(time))."
        )
    return durations


def mean_of_runs(values: Floats) -> Estimate:
    """The mean over simulated tests, with its Monte Carlo error."""
    mean, se = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    lower, upper = (mean + z * se for z in tail_scores(0.95, "both"))
    return Estimate(mean, se, lower, upper, 0.95, "Monte Carlo")


def warn_of_simulation(what: str, error: float) -> None:
    """Warn that the information was simulated, and give its relative Monte Carlo error."""
    warn(
        f"{what} has no large-sample form, so the information comes from {REPLICATES:,} simulated "
        f"tests. The result has a Monte Carlo error of {100 * error:.2g}%. "
        "aj.simulated_information gives each entry's error, and takes more replicates."
    )
