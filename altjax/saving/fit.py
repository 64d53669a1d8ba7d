"""Convert a fit to and from its saved form: its model, its data and its estimates."""

import dataclasses
import math

import numpy as np

from altjax.arguments import require_positive
from altjax.errors import AltjaxError, InputError
from altjax.estimation.estimator import Estimator, MaximumLikelihood, has_errors
from altjax.estimation.result import Fit, findings_of, state_of
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.rivals import Rival
from altjax.interface.status import Status
from altjax.life_methods.spacings import MaximumSpacing
from altjax.model.accuracy import with_finer_ramps
from altjax.model.parameters import edges_of
from altjax.model.specification import completed, snapshot
from altjax.saving.kinds import form_for, model_from, model_record
from altjax.saving.review import review_from, review_record
from altjax.saving.strict_json import Record
from altjax.saving.user_code import UserCode, WrongCodeError, user_part_from, user_record

_ESTIMATORS = {"maximum-likelihood": MaximumLikelihood, "maximum-spacing": MaximumSpacing}
_EIGENVALUE_TOLERANCE = 1e-9
LIKELIHOOD_RTOL, LIKELIHOOD_ATOL = 1e-8, 1e-6
"""A loaded file must give the log-likelihood that it states, within these tolerances."""


def fit_record(fit: Fit) -> Record:
    params, held = fit.params, state_of(fit).on_bound
    inside = [name not in held for name in fit.se]
    covariance = state_of(fit).solution.covariance[np.ix_(inside, inside)]
    # Standard errors and correlations stay within floating point where a covariance would overflow.
    spread, order = np.sqrt(np.diag(covariance)), [name for name in fit.se if name not in held]
    estimator, form = _estimator_record(fit), form_for(fit.model)
    version = 3 if held else 2 if estimator else form.version(fit.model)
    return {
        "version": 4 if form.is_right_truncated(fit.data) else version,
        "model": model_record(fit.model),
        **estimator,
        "log_likelihood": fit.log_likelihood,
        "parameters": {name: {"estimate": params[name], "se": se} for name, se in fit.se.items()},
        **({"on_bound": held} if held else {}),
        "correlation": {"order": order, "matrix": covariance / spread / spread[:, None]},
        **({"rivals": [*map(dataclasses.asdict, fit.rivals)]} if fit.rivals else {}),
        **review_record(findings_of(fit).review),
        "data": form.data_record(fit.data),
    }


def _estimator_record(fit: Fit) -> Record:
    """The entries that describe the estimator. Plain maximum likelihood needs none."""
    estimator = fit.estimator
    if type(estimator) is MaximumLikelihood and estimator.interval is None:
        return {}
    words = [word for word, kind in _ESTIMATORS.items() if type(estimator) is kind]
    settings = {"interval": estimator.interval, "resamples": estimator.resamples}
    record = {"kind": words[0]} | settings if words else user_record(estimator)
    return {"estimator": record, "objective": float(state_of(fit).solution.log_likelihood)}


def _estimator_from(record: Record | None, code: UserCode) -> Estimator:
    if record is None:
        return MaximumLikelihood()
    if record["kind"] == "custom":
        return user_part_from(record, [code.estimator] if code.estimator else [], "estimator")
    return _ESTIMATORS[record["kind"]](interval=record["interval"], resamples=record["resamples"])


def fit_from(record: Record, code: UserCode) -> Fit:
    model = model_from(record["model"], code)
    names, saved = model.parameter_names, record["parameters"]
    params = completed(model, {name: each["estimate"] for name, each in saved.items()})
    u = np.array([model.domains[name].unconstrain(params[name]) for name in names])
    estimator = _estimator_from(record.get("estimator"), code)
    held = np.isin(names, record.get("on_bound", []))
    lower, upper = edges_of(model.space)
    u = np.where(held, np.where(u - lower < upper - u, lower, upper), u)
    covariance, inside = np.full((len(u), len(u)), np.nan), np.array(names)[~held].tolist()
    se = [saved[name]["se"] for name in inside]
    # A model that is not regular has no standard errors either.
    if has_errors(estimator) and not (model.is_bounded and se[:1] == [None]):
        require_positive("A standard error", se)
        spread, covariance = (
            np.array(se) / model.space.jacobian(u)[~held],
            np.zeros_like(covariance),
        )
        correlation = _correlation(record["correlation"], inside)
        covariance[np.ix_(~held, ~held)] = correlation * spread * spread[:, None]
    maximum = np.array(record.get("objective", record["log_likelihood"]), float)
    rivals = tuple(map(_rival_from, record.get("rivals", ())))
    highest = max((each.log_likelihood for each in rivals), default=np.nan)
    status = np.array(Status.CONVERGED)
    solution = Solution(u, covariance, maximum, status, np.array(0), np.array(highest))
    data = form_for(model).data_from(record["data"])
    fit = Fit(snapshot(model), data, solution, rivals, estimator, review_from(record))
    stated: float = record["log_likelihood"]
    # A user-defined estimator may give an estimate at which the likelihood is 0.
    unlikely = stated is None and not math.isfinite(state_of(fit).log_likelihood)
    return fit if unlikely else _with_same_likelihood(fit, float(stated), code)


def _rival_from(record: Record) -> Rival:
    # JSON has null for a parameter that ran to infinity.
    params = {str(n): math.inf if v is None else float(v) for n, v in record["params"].items()}
    return Rival(params, float(record["log_likelihood"] or math.inf), bool(record["is_peak"]))


def _correlation(record: Record, names: list[str]) -> np.ndarray:
    order = [record["order"].index(name) for name in names]
    matrix = np.array(record["matrix"], float, ndmin=2)[np.ix_(order, order)]
    symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not symmetric or np.any(np.linalg.eigvalsh(matrix) < -_EIGENVALUE_TOLERANCE):
        raise InputError("Its correlations do not form a valid correlation matrix.")
    return matrix


def _with_same_likelihood(fit: Fit, stated: float, code: UserCode) -> Fit:
    """Check the log-likelihood, which reveals an edited number or a changed function."""
    found = state_of(fit).log_likelihood
    if math.isclose(found, stated, rel_tol=LIKELIHOOD_RTOL, abs_tol=LIKELIHOOD_ATOL):
        return fit
    # The file does not say which quadrature rule its ramps needed.
    if fit.model.needs_quadrature(state_of(fit).observations) and (
        finer := with_finer_ramps(fit.model)
    ):
        return _with_same_likelihood(dataclasses.replace(fit, model=finer), stated, code)
    advice = "Supply the code that it was fitted with, or refit."
    raise wrong_likelihood(stated, found, code, advice)


def wrong_likelihood(stated: float, found: float, code: UserCode, advice: str) -> AltjaxError:
    """The error for a log-likelihood that is not as stated. `advice` is for user-defined code."""
    gap = f"a log-likelihood of {stated:.10g}, but its contents give {found:.10g}"
    if code.distributions or code.relations:
        return WrongCodeError(f"states {gap}. {advice}")
    return InputError(f"It states {gap}.")
