"""Expected information: the expectation of the log-likelihood's Hessian under a plan."""

from operator import attrgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Floats, Matrix, Numbers, Shaped
from altjax.compiling.kernels import kernel
from altjax.design.exact import exact_information
from altjax.design.judging.simulated import (
    REPLICATES,
    mean_of_runs,
    observed_informations,
    warn_of_simulation,
)
from altjax.errors import InputError
from altjax.estimation.intervals import Estimate
from altjax.estimation.result import Fit, peak_of
from altjax.estimation.solver import require_estimable
from altjax.model.accuracy import Errors, refined
from altjax.model.likelihood import row_log_likelihoods
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.specification import code_of, completed, fixed_at
from altjax.plans.layout import Layout, checked_layout
from altjax.plans.outcomes import Outcomes, outcomes
from altjax.plans.plan import Plan
from altjax.scope.precision import float64

_WEIGHTLESS = 1e-12
"""An outcome this unlikely has no bearing on whether a rule is fine enough."""


def information(model: Model, params: Params, layout: Layout) -> tuple[Matrix, Errors]:
    """The plan's information in the unconstrained parameters, as the variance of the score.

    This equals minus the expected Hessian, is never indefinite, and needs one derivative fewer,
    which halves the compilation of a design gradient.
    """
    model = fixed_at(model, params)
    lives = Lives.of(model, params, layout.stress)
    return _score_variance(model, params, layout, outcomes(layout, lives))


def _score_variance(
    model: Model, params: Params, layout: Layout, found: Outcomes
) -> tuple[Array, Errors]:
    rows, units = found.rows, layout.n * layout.shares[:, None]
    scores = jax.jacfwd(lambda u: row_log_likelihoods(model, model.space.constrain(u), rows))(
        model.space.unconstrain(params)
    )

    def squares(weights: Numbers, scores: Array) -> Array:
        return jnp.sum(
            weights[..., None, None] * scores[..., :, None] * scores[..., None, :], (0, 1)
        )

    matrix = squares(units * rows.count, scores)
    held, scores, units, count = jax.lax.stop_gradient((matrix, scores, units, rows.count))
    mean = jnp.sum((units * count)[..., None] * scores, (0, 1)) / jnp.sqrt(jnp.sum(units))
    ramp = Lives.of(model, params, rows.stress).quadrature_error(rows)
    mean_score = jnp.max(jnp.abs(mean) / _spreads(held))
    gap = _relative(squares(units * (count - found.rough), scores), held)
    # Doubling a rule about squares its error, unless it has missed a feature altogether. The mean
    # score, which must be zero, shows that, and errs by up to 100 times less than the matrix.
    error = jnp.maximum(gap * jnp.sqrt(gap), jnp.minimum(gap, 100 * mean_score))
    return matrix, Errors(jnp.max(jnp.where(count > _WEIGHTLESS, ramp, 0.0)), error, mean_score)


def _spreads(matrix: Array) -> Array:
    """The roots of the diagonal, raised where a parameter's score is only rounding."""
    diagonal = jnp.diagonal(matrix)
    return jnp.sqrt(diagonal + 1e-18 * jnp.max(diagonal) + _WEIGHTLESS**2)


def _relative(gap: Array, matrix: Array) -> Array:
    spreads = _spreads(matrix)
    return jnp.max(jnp.abs(gap) / spreads[:, None] / spreads)


@kernel
def _natural_information(model: Model, params: Params, layout: Layout) -> tuple[Matrix, Errors]:
    """Minus the expected Hessian. The score's variance is a second estimate, and so a check."""
    model = fixed_at(model, params)
    # The rows depend on the plan and the parameters, but are constants inside the Hessian.
    found = outcomes(layout, Lives.of(model, params, layout.stress))
    weights, u = (
        layout.n * layout.shares[:, None] * found.rows.count,
        model.space.unconstrain(params),
    )

    def expected_log_likelihood(u: Array) -> Array:
        return jnp.sum(weights * row_log_likelihoods(model, model.space.constrain(u), found.rows))

    matrix = -jax.hessian(expected_log_likelihood)(u)
    variance, errors = _score_variance(model, *jax.lax.stop_gradient((params, layout, found)))
    gap = _relative(jax.lax.stop_gradient(matrix) - variance, variance)
    stretch = model.space.stretch(u)
    matrix = matrix / stretch[:, None] / stretch
    # An irregular law has a gap that no rule closes, which must not hide its mean score.
    failures = jnp.where(
        errors.mean_score > gap / 100, errors.failures, jnp.maximum(errors.failures, gap)
    )
    return (matrix + matrix.T) / 2, errors._replace(failures=failures)


_information = kernel(information)


def accurate_information(model: Model, params: Params, layout: Layout) -> Array:
    """`information` by rules that are fine enough."""
    return refined(model, lambda model: _information(model, params, layout))[1]


def planning_point(model: Model, params: ParamsOrFit) -> dict[str, Shaped]:
    """Checked planning values, from a dict or a fit."""
    require_estimable(model)
    values = completed(model, params)
    for name, value in values.items():
        if np.ndim(value):
            raise InputError(
                f"{name} has {np.size(value)} values, but a planning value is one number. For a "
                "set of draws use aj.Averaged or aj.Worst; for a table of answers, jax.vmap."
            )
    return values


@float64
def expected_information(
    model: Model, params: ParamsOrFit, plan: Plan, *, exact: bool = False
) -> Shaped:
    """The Fisher matrix that a plan is expected to yield, in the order of `model.parameter_names`.

    It comes from deterministic quadrature, refined until its error is within 1e-6. `jax.grad`,
    `jit` and `vmap` work through it, in the plan's values and in the parameters.

    Under a rule that counts failures it is the large-sample limit. With `exact=True` it is exact
    for the plan's whole units, from the order statistics, and cannot be traced. A rule with no
    large-sample form gets `simulated_information`, and a warning that gives the error.

    Raises:
        InputError: That error cannot be reached, or the law is not regular. Under `jit` or `vmap`
            the result is NaN instead.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Exponential(), aj.AccelerationFactor("group"))
        >>> plan = aj.plans.partial(n=100, fraction=0.25)
        >>> aj.expected_information(model, {"scale": 1, "factor": 5}, plan).round(6)
        array([[100.,  -5.],
               [ -5.,   1.]])
    """
    values = planning_point(model, params)
    layout = checked_layout(model, values, plan)
    if exact:
        return _in_natural_units(model, values, exact_information(model, values, layout))
    if what := layout.without_limit:
        found = mean_of_runs(observed_informations(model, values, plan))
        warn_of_simulation(what, float(_relative(found.se, found.estimate)))
        return _in_natural_units(model, values, found.estimate)
    return refined(model, lambda model: _natural_information(model, values, layout))[1]


@float64
def simulated_information(
    model: Model, params: ParamsOrFit, plan: Plan, *, replicates: int = REPLICATES, seed: int = 0
) -> Estimate:
    """The Fisher matrix under any rule and at any n: the mean information of simulated tests.

    The result's `estimate` is the matrix, and its `se` each entry's Monte Carlo error.
    """
    values = planning_point(model, params)
    found = observed_informations(model, values, plan, replicates, seed)
    return mean_of_runs(_in_natural_units(model, values, found))


def _in_natural_units(model: Model, params: Params, matrix: Floats) -> Floats:
    stretch = model.space.stretch(model.space.unconstrain(params))
    return matrix / stretch[:, None] / stretch


def earlier_information(model: Model, params: Params, earlier: Fit | Plan | None) -> Shaped:
    """What a test already run contributes: observed for a fit, expected for a plan."""
    names = model.parameter_names
    if earlier is None:
        return np.zeros((len(names), len(names)))
    if not isinstance(earlier, Fit):
        return accurate_information(model, params, checked_layout(model, params, earlier))
    theirs = earlier.model
    if any(f(theirs) != f(model) for f in (code_of, attrgetter("parameter_names", "use", "title"))):
        raise InputError(f"The earlier fit is of {theirs}, not {model}. Plan with earlier.model.")
    return np.linalg.inv(peak_of(earlier).covariance)
