"""Fit one model to one data set."""

import warnings
from typing import Any

import numpy as np
from jax import Array

from altjax.data.table import as_data
from altjax.errors import AltjaxWarning
from altjax.estimation.diagnosis import diagnose
from altjax.estimation.result import Fit
from altjax.estimation.solver import Solution, is_linear, require_estimable, solve, solve_from
from altjax.estimation.start import starting_point
from altjax.estimation.status import FitError, Status
from altjax.model.model import Model, Params
from altjax.rows import Rows, adapt, from_data, pad
from altjax.runtime.compiling import kernel
from altjax.runtime.padding import coarse_size
from altjax.runtime.precision import Numeric, float64

_RESTARTS = 8

_solve, _solve_from = kernel(solve), kernel(solve_from)
_starting_point, _diagnose = kernel(starting_point), kernel(diagnose)


@float64
def fit(
    model: Model,
    data: Any,
    *,
    fixed: Params | None = None,
    start: Params | None = None,
    profiles: Any = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        model: The model.
        data: `Data` from `read`, or a pandas or polars DataFrame, or a dict of columns.
        fixed: Parameters to hold at known values, besides the model's own.
        start: Starting values for any of the parameters. They are seldom needed.
        profiles: For a DataFrame of step-stress data, a `Profile` or a dict of them by name.

    Raises:
        FitError: There is no finite estimate. Its `status` and message say why.

    Example:
        >>> import altjax as aj
        >>> data = {"time": [20, 30, 50, 100], "event": [1, 1, 1, 0]}
        >>> round(aj.fit(aj.Model(aj.Exponential()), data).params["scale"], 3)
        66.667
    """
    require_estimable(model)
    data = as_data(data, profiles) if profiles is not None else as_data(data)
    model = adapt(model, [data])
    model = model.fix(**fixed) if fixed else model
    require_estimable(model)
    rows = pad(from_data(model, data), coarse_size(len(data)))
    if start is None and is_linear(model, rows):
        solution = _as_numpy(_solve(model, rows))
    else:
        solution = _search(model, rows, start or {})
    if solution.status != Status.CONVERGED:
        status = Status(int(_diagnose(model, rows, solution.status)))
        vague = status in (Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED)
        raise FitError(status, _last_position(model, solution) if vague else "")
    result = Fit(model, data, solution)
    for message in result.warnings:
        warnings.warn(message, AltjaxWarning, stacklevel=3)
    return result


def _as_numpy(solution: tuple[Array, ...]) -> Solution:
    return Solution(*map(np.asarray, solution))


def _search(model: Model, rows: Rows, given: Params) -> Solution:
    """Newton's method from the start and, if that fails, from points around it."""
    start = np.array(_starting_point(model, rows))
    for name, value in given.items():
        value = model._checked(name, value)
        if name not in model.fixed:
            start[model.parameter_names.index(name)] = model.domains[name].unconstrain(value)
    best = _as_numpy(_solve_from(model, rows, start))
    own = np.array([name in model.distribution.parameters for name in model.parameter_names])
    for nudge in np.random.default_rng(0).normal(size=(_RESTARTS, len(start))):
        if best.status == Status.CONVERGED:
            break
        other = _as_numpy(_solve_from(model, rows, start + own * nudge))
        # A local peak below a plateau found earlier is not the maximum.
        slack = (
            1e-9
            if other.status == Status.CONVERGED and best.status == Status.NOT_CONVERGED
            else -1e-6
        )
        if other.log_likelihood + slack > best.log_likelihood:
            best = other
    return best


def _last_position(model: Model, solution: Solution) -> str:
    """Where the search left the parameters, which shows the ones that ran away."""
    with np.errstate(all="ignore"):
        values: Numeric = model._constrain(solution.u)
    if not np.isfinite(solution.log_likelihood):
        return "The likelihood was not finite at any starting point."
    where = ", ".join(f"{name} = {values[name]:.3g}" for name in model.parameter_names)
    return f"The search ended at {where}."
