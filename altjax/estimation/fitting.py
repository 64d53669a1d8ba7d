"""Fit one model to one data set."""

import copy
from typing import TYPE_CHECKING, overload

import jax
import numpy as np

from altjax.arrays import Floats, Indices
from altjax.cautions import warn
from altjax.compiling.kernels import kernel
from altjax.compiling.padding import coarse_size
from altjax.distributions.base import is_bounded
from altjax.errors import InputError
from altjax.estimation.bounded import is_irregular
from altjax.estimation.causes import failures_by_mode
from altjax.estimation.diagnosis import diagnose, diagnose_modes
from altjax.estimation.estimator import Estimator, checked_estimator, is_likelihood
from altjax.estimation.result import Fit
from altjax.estimation.rivals import Rival, rivals_among
from altjax.estimation.search import Ascents, Search
from altjax.estimation.solver import Objective, Solution, errors_of, require_estimable, solve
from altjax.estimation.status import FitError, Status
from altjax.intake import adapt, from_data
from altjax.model.accuracy import Errors, refined
from altjax.model.lost_tails import lost_in
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.rows import Rows, pad
from altjax.model.specification import snapshot
from altjax.reading.table import Profiles, Source, as_data
from altjax.scope.precision import float64
from altjax.stress.exposure import Constant

if TYPE_CHECKING:
    from altjax.bayes.posteriors.posterior import Posterior
    from altjax.bayes.studies.estimator import BayesEstimator

_solve, _diagnose, _diagnose_modes = kernel(solve), kernel(diagnose), kernel(diagnose_modes)
_is_irregular = kernel(is_irregular)


@overload
def fit(  # pyright: ignore[reportOverlappingOverload]
    model: Model,
    data: Source,
    *,
    estimator: "BayesEstimator",
    fixed: Params | None = None,
    profiles: Profiles = None,
) -> "Posterior": ...


@overload
def fit(
    model: Model,
    data: Source,
    *,
    estimator: Estimator | None = None,
    fixed: Params | None = None,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
    profiles: Profiles = None,
) -> Fit: ...


@float64
def fit(
    model: Model,
    data: Source,
    *,
    estimator: Estimator | None = None,
    fixed: Params | None = None,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
    profiles: Profiles = None,
) -> "Fit | Posterior":
    """Fit a model by maximum likelihood, or by another estimator.

    Args:
        model: The model.
        data: `Data` from `read`, or a pandas or polars DataFrame, or a dict of columns.
        estimator: Such as `MaximumSpacing()`. A `BayesEstimator` gives a `Posterior`.
        fixed: Parameters to hold at known values, besides the model's own.
        start: Starting values for any of the parameters. They are seldom needed. The peak that
            they lead to is kept, with a warning if there is a higher one.
        starts: How many starts to search from, keeping the highest peak. By default 1 where the
            likelihood is concave, and otherwise 8 or more, as the search finds need.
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
    estimator, unpadded = checked_estimator(estimator), from_data(model, data)
    rows = pad(unpadded, coarse_size(len(data)))
    if is_likelihood(estimator):
        search = Search.of(model, isinstance(rows.stress, Constant), start, starts)
        model, (solution, rivals) = refined(snapshot(model), lambda m: _maximum(m, rows, search))
    else:
        # A plain fit does not wait for plans and batches to be imported.
        from altjax.estimation.procedure import Sampling

        if isinstance(estimator, Sampling):
            if start is not None or starts is not None:
                raise InputError(
                    "A posterior is sampled, not searched. Leave out start and starts."
                )
            return estimator.posterior(model, data)
        model, (solution, rivals) = refined(
            snapshot(model), lambda m: _by_another(estimator, m, unpadded, start, starts)
        )
    with np.errstate(all="ignore"):
        lost = lost_in(model, model.space.constrain(solution.u), rows)
    if solution.status != Status.CONVERGED:
        status = Status(int(_diagnose(model, rows, solution.status)))
        if status == Status.SPARSE_MODE:
            raise FitError(status, _sparse_modes(model, rows))
        vague = status in (Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED)
        if vague and not is_likelihood(estimator):
            lost = f"The estimator is {estimator.label}, so for the likelihood read its objective."
        raise FitError(status, f"{_last_position(model, solution)} {lost or ''}" if vague else "")
    result = Fit(model, data, solution, rivals, copy.copy(estimator))
    for message in filter(None, [*result.warnings, lost]):
        warn(message)
    return result


def ascents_on(model: Model, rows: Rows, search: Search, objective: Objective = None) -> Ascents:
    """For one data set, whose ascents run in turn on one small kernel."""

    def ascents(indices: Indices, offsets: Floats | None) -> Solution:
        each = [None] if offsets is None else offsets
        ends = [_solve(model, rows, search.start, offset, objective) for offset in each]
        return jax.tree.map(lambda *parts: np.array(parts), *ends)

    return ascents


_Found = tuple[tuple[Solution, tuple[Rival, ...]], Errors]


def _by_another(
    estimator: Estimator, model: Model, rows: Rows, start: ParamsOrFit | None, starts: int | None
) -> _Found:
    from altjax.estimation.fitters import for_one_data_set

    fitter, rows = for_one_data_set(estimator, model, rows)
    search = fitter.search(model, rows, start, starts)
    if fitter.formula is not None:
        solution = fitter.solve_one(model, rows)
        return (solution, ()), errors_of(model, rows, solution)
    (solution, rivals), errors = _maximum(model, rows, search, fitter.objective)
    return (fitter.finished(solution), rivals), errors


def _maximum(model: Model, rows: Rows, search: Search, objective: Objective = None) -> _Found:
    ascents = ascents_on(model, rows, search, objective)
    if search.retries:
        ends = search.ends(ascents, np.arange(1))
        best = search.best(ends)
        rivals = rivals_among(model, ends, best)
    else:
        best, rivals = ascents(np.arange(1), None), ()
    solution = Solution(*(each[0] for each in best))
    if is_bounded(model.distribution) and _is_irregular(model, rows, solution.u):
        solution = solution._replace(covariance=solution.covariance * np.nan)
    return (solution, rivals), errors_of(model, rows, solution)


def _sparse_modes(model: Model, rows: Rows) -> str:
    statuses = map(Status, np.asarray(_diagnose_modes(model, rows)).tolist())
    return " ".join(
        f"The mode {name!r} has {count:g} failure{'s' * (count != 1)} ({status.name})."
        for (name, count), status in zip(
            failures_by_mode(model, rows).items(), statuses, strict=True
        )
        if status != Status.NOT_CONVERGED
    )


def _last_position(model: Model, solution: Solution) -> str:
    """Where the search left the parameters, which shows the ones that ran away."""
    with np.errstate(all="ignore"):
        values = model.space.constrain(solution.u)
    if solution.iterations == 0:
        return "The estimate was NaN, or outside a parameter's range."
    if not np.isfinite(solution.log_likelihood):
        hint = ", as when a time lies outside the support" * is_bounded(model.distribution)
        return f"The likelihood was not finite at any starting point{hint}."
    where = ", ".join(f"{name} = {values[name]:.3g}" for name in model.parameter_names)
    return f"The search ended at {where}."
