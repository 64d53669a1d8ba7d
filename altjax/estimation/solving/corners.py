"""Maxima at a corner of the likelihood, where Newton's method cannot settle.

A corner arises where an end of the support passes a time of inspection. A search that needs no
derivatives finishes the run. Its estimate has no standard errors.
"""

import numpy as np

from altjax.arrays import Array, Floats, Indices, Vector, is_finite, stacked
from altjax.compiling.kernels import kernel
from altjax.estimation.solving.newton import Objective, Solution, objective_at
from altjax.estimation.solving.runs import redone
from altjax.interface.batches import Batch
from altjax.interface.fitting import Fittable, shows_no_estimate
from altjax.interface.observations import Observations
from altjax.interface.status import Status

_FIRST_STEP, _FARTHEST, _LEAST_FALL = 0.01, 1.0, 1e-4
"""In unconstrained parameters. A run that stalled at a corner is already near it."""
_ROUNDS, _SETTLED, _EVALUATIONS = 8, 1e-8, 3000


def with_corners_tried(
    model: Fittable, objective: Objective, data: Batch, found: Solution
) -> Solution:
    """Finish the fits that stopped short, where they did so beside a maximum."""

    def finished(sets: Indices) -> Solution:
        return stacked(_finished(model, objective, data.one(at), found.take(at)) for at in sets)

    stalled = (found.status == Status.NOT_CONVERGED) & is_finite(found.log_likelihood)
    return redone(found, np.asarray(stalled), finished)


def _finished(
    model: Fittable, objective: Objective, observations: Observations, run: Solution
) -> Solution:
    if _shows_no_estimate(model, observations):
        return run
    from scipy.optimize import minimize

    def loss(u: Floats) -> float:
        return float(
            np.nan_to_num(-_objective_value(model, observations, objective, u), nan=np.inf)
        )

    u, least, identity = np.asarray(run.u), -float(run.log_likelihood), np.eye(len(run.u))
    for _ in range(_ROUNDS):
        # A simplex can collapse along a corner, so it is made afresh until that gains nothing.
        options = {"xatol": _SETTLED, "fatol": _SETTLED**2, "maxfev": _EVALUATIONS}
        options["initial_simplex"] = np.vstack([u, u + _FIRST_STEP * identity])  # pyright: ignore
        with np.errstate(all="ignore"):
            best = minimize(loss, u, method="Nelder-Mead", options=options)
        u, gain, least = best.x, least - best.fun, best.fun
        if not np.max(np.abs(u - run.u)) < _FARTHEST:
            break
        if gain < _SETTLED:
            # Beside an end at which the density is infinite, a step across it has no likelihood.
            steps = np.vstack([identity, -identity])
            inside = all(loss(u + _SETTLED**0.5 * step) < least + 1 for step in steps)
            if inside and all(loss(u + _FARTHEST * step) > least + _LEAST_FALL for step in steps):
                unknown, status = run.covariance * np.nan, np.array(Status.CONVERGED)
                return Solution(u, unknown, np.array(-least), status, run.iterations, run.rival)
            break
    return run


@kernel
def _objective_value(
    model: Fittable, observations: Observations, objective: Objective, u: Vector
) -> Array:
    return objective_at(model, observations, objective, model.space.constrain(u))


_shows_no_estimate = kernel(shows_no_estimate)
