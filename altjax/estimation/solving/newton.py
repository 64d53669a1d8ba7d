"""Maximum likelihood as pure kernels, which take observations and give estimates."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Indices, Numbers, Real, Scalar, Vector
from altjax.interface.fitting import Chart, Fittable, total_log_likelihood
from altjax.interface.observations import Observations
from altjax.interface.status import Status
from altjax.model.parameters import Params
from altjax.numerics.elementary.logs import Masked
from altjax.numerics.linalg import invert, matmul
from altjax.numerics.solvers import newton
from altjax.numerics.solvers.loops import for_a_loop
from altjax.numerics.solvers.newton import PEAK, PLATEAU, UNBOUNDED, Maximum
from altjax.numerics.solvers.sums import FEW_PARAMETERS, derivatives_of_sum
from altjax.tracing.programs import Program

MOST_STEPS, _STEPS_FROM_OTHER_STARTS = 200, 70
"""A chunk waits for its slowest run, and one that finds a maximum seldom takes 50 steps."""
_LEAST_METRIC, _METRIC_RIDGE = 0.01, 1e-8
"""So a unit step moves a parameter that the data hardly see by 10 at most."""
_WIDEST_OFFSET = 3
"""The most that a start moves a unit-free parameter. Farther out, most lie on a plateau."""
_RAN_OFF = 10
"""An unconstrained parameter that has moved this far, to no maximum, is on its way to a limit."""
_FLOAT_RANGE = 1e300

Objective = Program[Scalar] | None
"""A function of the parameters and the observations, to maximise in place of the log-likelihood."""


class Solution(NamedTuple):
    """Where a search ended. In a batch, each array has a first axis for the data sets."""

    u: Numbers
    """The estimates of the unconstrained parameters."""
    covariance: Numbers
    """The inverse of the observed information, or NaN if there are no standard errors."""
    log_likelihood: Numbers
    """The value at `u` of the function that was maximised."""
    status: Numbers
    """The code of the `Status`."""
    iterations: Numbers
    """The number of times that the function was evaluated."""
    rival: Numbers
    """The log-likelihood at the highest other maximum or limit that was found, or NaN. For a
    single run, it is that of the plateau on which the run ended."""

    def take(self, index: int | Indices) -> "Solution":
        return Solution(*(each[index] for each in self))


def solve_directly(model: Fittable, observations: Observations) -> Solution:
    """Fit a model whose likelihood is concave."""
    return _solution(model, *model.maximize_directly(observations))


def start_of(model: Fittable, observations: Observations, given: Params) -> Vector:
    """The `given` unconstrained values, with the model's own start for the others."""
    pilot, names = model.space.unconstrain(model.start(observations)), model.parameter_names
    return jnp.stack([given.get(name, pilot[index]) for index, name in enumerate(names)])


def solve_from(
    model: Fittable,
    observations: Observations,
    objective: Objective,
    start: Vector,
    offset: Vector,
    steps: Real = MOST_STEPS,
) -> Solution:
    """Maximise by Newton's method, from the start moved by `offset`."""
    moved, size, params_at = model.steps_from(start), len(start), model.space.constrain_each

    # In the basis chosen here, a unit step moves the model's gauge by about 1, in any units.
    origin = jnp.zeros(size)
    gauge = for_a_loop(
        lambda v: model.gauge(params_at(moved(jnp.unstack(v))), observations), origin
    )
    moves, values = jax.jacfwd(lambda v: (gauge(v),) * 2, has_aux=True)(origin)
    usable = jnp.isfinite(values) & jnp.isfinite(moves).all(axis=1)
    moves = jnp.where(usable[:, None], moves, 0.0)
    metric = matmul(moves.T, moves) / jnp.maximum(jnp.sum(usable), 1)
    own = np.array([name in model.unit_free for name in model.parameter_names])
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
        params = params_at(moved(in_basis(x)))
        return observations.count * model.log_likelihoods(params, observations, masked)

    widest = _WIDEST_OFFSET / (jnp.max(jnp.abs(basis) * own, axis=1) + _METRIC_RIDGE)
    offset = widest * jnp.tanh(offset / widest)

    def params_of(x: Vector) -> Params:
        return params_at(moved(in_basis(jnp.unstack(x))))

    def height(x: Vector) -> Scalar:
        if objective is None:
            return total_log_likelihood(model, params_of(x), observations)
        return objective(params_of(x), observations)

    most = jnp.where(jnp.any(offset != 0), _STEPS_FROM_OTHER_STARTS, MOST_STEPS)
    steps = jnp.minimum(steps, most)
    if model.is_bounded:
        maximum = model.maximize_inside(observations, params_of, height, offset)
        # Its stages have their own limits, so there is nothing to gain by running it again.
        maximum = maximum._replace(iterations=jnp.minimum(maximum.iterations, steps - 1))
    elif objective is None:
        maximum = newton.maximize(derivatives_of_sum(terms, size), offset, steps)
    else:
        maximum = newton.maximize(newton.derivatives_of(height), offset, steps)
    found = _solution(model, maximum, chart)
    ran_off = jnp.any(own & (jnp.abs(found.u - chart(offset)) > _RAN_OFF))
    ran_off &= (maximum.outcome != PEAK) & (maximum.outcome != UNBOUNDED)
    return found._replace(status=jnp.where(ran_off, Status.NO_FINITE_MAXIMUM, found.status))


def _solution(model: Fittable, maximum: Maximum, chart: Chart) -> Solution:
    # The gradient is zero at a maximum, so the information changes coordinates by the Jacobian.
    u, jacobian = chart(maximum.x), jax.jacfwd(chart)(maximum.x)
    covariance = matmul(matmul(jacobian, maximum.covariance), jacobian.T)
    stretch = model.space.stretch(u)
    in_range = jnp.all((stretch > 1 / _FLOAT_RANGE) & (stretch < _FLOAT_RANGE))
    in_range &= jnp.isfinite(covariance).all()
    at_peak = jnp.where(in_range, Status.CONVERGED, Status.OUT_OF_RANGE)
    status = jnp.where(maximum.outcome == PLATEAU, Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED)
    status = jnp.where(maximum.outcome == PEAK, at_peak, status)
    status = jnp.where(maximum.outcome == UNBOUNDED, Status.UNBOUNDED, status)
    limit = jnp.where(maximum.outcome == PLATEAU, maximum.value, jnp.nan)
    return Solution(u, covariance, maximum.value, status, maximum.iterations, limit)
