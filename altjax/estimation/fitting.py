"""Fit one model to one data set."""

from __future__ import annotations

import copy
import functools
from typing import Any, TypeVar, overload

import numpy as np

from altjax.arrays import is_finite
from altjax.compiling.kernels import kernel
from altjax.errors import warn
from altjax.estimation.estimator import Estimator, Sampling, checked_estimator, is_likelihood
from altjax.estimation.result import Fit, findings_of, with_review
from altjax.estimation.solving.fitters import diagnosis
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.rivals import Rival
from altjax.estimation.solving.search import Starts, require_no_search
from altjax.estimation.solving.user_defined import fitter_for, one_by_one
from altjax.interface.fitting import errors_of
from altjax.interface.model import A, AbstractModel, require_estimable
from altjax.interface.status import FitError, Status
from altjax.model.accuracy import Errors, refined
from altjax.model.doubts import Meant, Review, checked_meant
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.specification import snapshot
from altjax.reading.table import Profiles, Source
from altjax.scope.precision import float64

R = TypeVar("R")
_diagnosis = kernel(diagnosis)


@overload
def fit(  # pyright: ignore[reportOverlappingOverload]
    model: AbstractModel,
    data: Source,
    *,
    estimator: Sampling[R],
    fixed: Params | None = None,
    profiles: Profiles = None,
    meant: Meant = None,
) -> R: ...


@overload
def fit(
    model: A,
    data: Source,
    *,
    estimator: Estimator | None = None,
    fixed: Params | None = None,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
    profiles: Profiles = None,
    meant: Meant = None,
) -> Fit[A]: ...


@float64
def fit(
    model: AbstractModel,
    data: Source,
    *,
    estimator: Estimator | None = None,
    fixed: Params | None = None,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
    profiles: Profiles = None,
    meant: Meant = None,
) -> Fit | Any:
    """Fit a model to one data set, by maximum likelihood or by another estimator.

    No starting values are needed. Where the likelihood may have several local maxima, the search
    runs from several starts and keeps the highest maximum.

    Args:
        model: The model, which is an `aj.Model` or an `aj.Competing`.
        data: The failure times and stresses: a `Data` from `aj.read`, a pandas or polars DataFrame,
            or a dict of columns. A table has the columns `time` and `event` (1 for a failure, and 0
            for a censored unit, or suspension), or else `lower` and `upper`. It has a column for
            each stress, and may have `count`, and `entry` for left truncation (delayed entry).
        estimator: How to estimate the parameters, such as `aj.MaximumSpacing()`. The default is
            maximum likelihood.
        fixed: Parameters to hold at known values, such as `{"shape": 2}`. By default, only those
            that the model already fixes are held.
        start: Starting values for any of the parameters, as a dict or a fit. By default, they are
            found from the data. The maximum that they lead to is kept, with a warning if there is a
            higher one. If `starts` is given too, the highest maximum is kept.
        starts: The number of starting points to search from. The default is 1 if the log-likelihood
            is concave, and otherwise 8 or more, as the search requires.
        profiles: For a table from a step-stress or ramp test: the `Profile` that all units
            followed, or a dict of profiles by the names in the table's `profile` column. By
            default, stresses are constant. A `Data` holds its own profiles.
        meant: The name of a check whose warning you accept, or a list of them, such as
            `"extrapolation"`. A result that does not seem physical gives a warning, which names its
            check. By default every check is made.

    Returns:
        A `Fit`. Print it for a summary, and use methods such as `quantile` and `reliability` for
        estimates with confidence intervals. With a `BayesEstimator`, the result is a `Posterior`.

    Raises:
        FitError: There is no finite estimate, as when no unit failed. The message gives the cause
            and the fix, and `status` names the cause.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> fit = aj.fit(model, aj.example())
        >>> round(fit.params["activation_energy"], 2)
        0.64
        >>> round(fit.quantile(0.1).estimate)  # B10 at 40 °C, in hours
        24192
    """
    require_estimable(model)
    review = Review(checked_meant(meant))
    checked = model.read(data, profiles)
    model = model.adapted([checked])
    model = model.fix(**fixed) if fixed else model
    require_estimable(model)
    estimator, observations = checked_estimator(estimator), model.prepare(checked)
    asked = Starts(start, starts)
    if isinstance(estimator, Sampling):
        require_no_search(asked)
        return estimator.posterior(model, checked, review.meant)

    def solve(model: AbstractModel) -> tuple[tuple[Solution, tuple[Rival, ...]], Errors]:
        example = functools.partial(one_by_one, observations)
        fitter = fitter_for(estimator, model, observations.stress, example, asked)
        arranged = padded if is_likelihood(estimator) else fitter.arranged(observations)
        solution, rivals = fitter.solve_one(arranged)
        if solution.status != Status.CONVERGED:
            return (solution, rivals), Errors()
        return (solution, rivals), errors_of(model, model.space.constrain(solution.u), arranged)

    padded = observations.padded()
    model, (solution, rivals) = refined(snapshot(model), solve)
    with np.errstate(all="ignore"):
        lost = model.lost_in(model.space.constrain(solution.u), padded)
    if solution.log_likelihood == -np.inf:
        with np.errstate(all="ignore"):
            impossible = model.impossible(model.space.constrain(solution.u), checked)
        if impossible:
            raise FitError(Status.NOT_CONVERGED, impossible)
    if solution.status != Status.CONVERGED:
        status = Status(int(_diagnosis(model, padded, solution.status)))
        if status not in (Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED):
            raise FitError(status, model.explain(padded, status))
        if not is_likelihood(estimator):
            lost = f'Here "likelihood" means the objective of the estimator {estimator.label}.'
        details = [_last_position(model, solution), model.explain(padded, status), lost]
        raise FitError(status, " ".join(filter(None, details)))
    result = Fit(model, checked, solution, rivals, copy.copy(estimator), review)
    result = with_review(result, review := findings_of(result).issued())
    warn(*filter(None, [*result.warnings[len(review.warnings or ()) :], lost]))
    return result


def _last_position(model: AbstractModel, solution: Solution) -> str:
    """Say where the search ended, which shows the parameters that diverged."""
    with np.errstate(all="ignore"):
        values = model.space.constrain(solution.u)
    if solution.iterations == 0:
        return "The estimate was NaN, or outside a parameter's range."
    if not is_finite(solution.log_likelihood):
        return "The likelihood was not finite at any starting point."
    where = ", ".join(f"{name} = {values[name]:.3g}" for name in model.parameter_names)
    return f"The search ended at {where}."
