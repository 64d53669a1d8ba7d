"""Expected information: the expectation of the log-likelihood's Hessian under a plan."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.errors import InputError
from altjax.estimation.result import Fit
from altjax.estimation.solver import require_estimable
from altjax.likelihood import row_log_likelihoods
from altjax.model.model import Model, Params
from altjax.numerics.compiling import kernel
from altjax.numerics.precision import Numeric, float64
from altjax.plans.layout import Layout, checked_layout
from altjax.plans.outcomes import outcomes
from altjax.plans.plan import Plan


def information(model: Model, params: Params, layout: Layout) -> Array:
    """The plan's information in the unconstrained parameters, as the variance of the score.

    This equals `hessian_information`, is never indefinite, and needs one derivative fewer, which
    halves the compilation of a design gradient.
    """
    model = model._at(params)
    rows = outcomes(layout, model._lives(params, layout.stress))
    scores = jax.jacfwd(lambda u: row_log_likelihoods(model, model._constrain(u), rows))(
        model._unconstrain(params)
    )
    weights = layout.n * layout.shares[:, None] * rows.count
    return jnp.sum(weights[..., None, None] * scores[..., :, None] * scores[..., None, :], (0, 1))


def hessian_information(model: Model, params: Params, layout: Layout) -> Array:
    """The plan's information in the unconstrained parameters, as minus the expected Hessian."""
    model = model._at(params)
    # The rows depend on the plan and the parameters, but are constants inside the Hessian.
    rows = outcomes(layout, model._lives(params, layout.stress))
    weights = layout.n * layout.shares[:, None] * rows.count

    def expected_log_likelihood(u: Array) -> Array:
        return jnp.sum(weights * row_log_likelihoods(model, model._constrain(u), rows))

    return -jax.hessian(expected_log_likelihood)(model._unconstrain(params))


@kernel
def _natural_information(model: Model, params: Params, layout: Layout) -> Array:
    stretch = model._stretch(model._unconstrain(params))
    matrix = hessian_information(model, params, layout) / stretch[:, None] / stretch
    return (matrix + matrix.T) / 2


_information = kernel(information)


def planning_point(model: Model, params: Any) -> dict[str, Numeric]:
    """Checked planning values, from a dict or a fit."""
    require_estimable(model)
    values = model._complete(params)
    for name, value in values.items():
        if np.ndim(value):
            raise InputError(
                f"{name} has {np.size(value)} values, but a planning value is one number. For a "
                "set of draws use aj.Averaged or aj.Worst; for a table of answers, jax.vmap."
            )
    return values


@float64
def expected_information(model: Model, params: Params | Fit, plan: Plan) -> Numeric:
    """The Fisher matrix that a plan is expected to yield, in the order of `model.parameter_names`.

    It comes from deterministic quadrature. `jax.grad`, `jit` and `vmap` work through it, in the
    plan's values and in the parameters.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Exponential(), aj.AccelerationFactor("group"))
        >>> plan = aj.plans.partial(n=100, fraction=0.25)
        >>> aj.expected_information(model, {"scale": 1, "factor": 5}, plan).round(6)
        array([[100.,  -5.],
               [ -5.,   1.]])
    """
    values = planning_point(model, params)
    return _natural_information(model, values, checked_layout(model, values, plan))


def earlier_information(model: Model, params: Params, earlier: Fit | Plan | None) -> Numeric:
    """What a test already run contributes: observed for a fit, expected for a plan."""
    names = model.parameter_names
    if earlier is None:
        return np.zeros((len(names), len(names)))
    if not isinstance(earlier, Fit):
        return _information(model, params, checked_layout(model, params, earlier))
    theirs = earlier.model
    same = (theirs.distribution, theirs.parameter_names, theirs.use)
    if same != (model.distribution, names, model.use):
        raise InputError(f"The earlier fit is of {theirs}, not {model}. Plan with earlier.model.")
    return np.linalg.inv(earlier._solution.covariance)
