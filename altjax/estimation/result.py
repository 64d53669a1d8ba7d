"""A fitted model, and what can be estimated from it."""

import copy
import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import NDArray

from altjax.arguments import whole
from altjax.arrays import Reals
from altjax.cautions import warn
from altjax.compiling.kernels import kernel
from altjax.compiling.padding import coarse_size
from altjax.data.observations import Data
from altjax.display.text import Summarised, Summary, Table, number
from altjax.errors import InputError, unknown
from altjax.estimation.batch import Fits
from altjax.estimation.bootstrap import bootstrap_bounds, reweighted_fits
from altjax.estimation.bounded import NOT_REGULAR
from altjax.estimation.causes import failures_by_mode, warnings_on_modes
from altjax.estimation.estimator import (
    RESAMPLING,
    Estimator,
    MaximumLikelihood,
    has_errors,
    interval_of,
    is_likelihood,
)
from altjax.estimation.intervals import (
    METHOD_NAMES,
    Estimate,
    IntervalOptions,
    cells_of,
    delta_method,
    tail_scores,
    wald,
)
from altjax.estimation.profile import Profiler
from altjax.estimation.residuals import residuals
from altjax.estimation.rivals import Rival, notes_on, warnings_of
from altjax.estimation.solver import Solution
from altjax.estimation.status import Status
from altjax.intake import from_data, unused_columns
from altjax.model import targets
from altjax.model.likelihood import log_likelihood
from altjax.model.model import Model
from altjax.model.parameters import OfParams
from altjax.model.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows, pad
from altjax.numerics.domains import Domain, real
from altjax.scope.precision import float64
from altjax.stress.factors import AccelerationFactor
from altjax.stress.profile import At

if TYPE_CHECKING:
    import pandas as pd

    from altjax.estimation.rerun import Rerun
    from altjax.plans.plan import Plan
    from altjax.plans.rules.censoring import Censoring

_MAY_BE_ENDLESS = (
    "The data do not show that so large a share of the units will ever fail, so the quantile's "
    "upper bound is infinite. Ask for a smaller share, or for the reliability at a time."
)

_log_likelihood = kernel(log_likelihood)
_NO_BOUNDS = 'none, as this fit has no standard errors. Ask for method="percentile" or "bca".'


@dataclass(frozen=True, eq=False)
class Peak:
    """A fit as kernels take it: in unconstrained parameters, with its data as rows."""

    model: Model
    data: Data
    solution: Solution
    """Its height is that of the estimator's objective."""
    estimator: Estimator
    _reruns: dict[tuple[int, int, int], tuple["Plan | Censoring | None", "Rerun"]] = field(
        default_factory=dict
    )

    @cached_property
    def rows(self) -> Rows:
        return pad(from_data(self.model, self.data), coarse_size(len(self.data)))

    def model_for(self, target: targets.Target) -> Model:
        return target.fine_enough(self.model, self.model.space.constrain(self.solution.u))

    @cached_property
    @float64
    def log_likelihood(self) -> float:
        params = self.model.space.constrain(self.solution.u)
        return float(_log_likelihood(self.model, params, self.rows))

    @cached_property
    @float64
    def on_modes(self) -> list[str]:
        params = self.model.space.constrain(self.solution.u)
        return warnings_on_modes(self.model, params, self.data, lambda: self.rows)

    @property
    def is_irregular(self) -> bool:
        return has_errors(self.estimator) and bool(np.isnan(self.solution.covariance).any())

    @property
    def covariance(self) -> NDArray[np.float64]:
        """For a use that cannot do without one."""
        if self.is_irregular:
            raise InputError(f"This needs the fit's standard errors. {NOT_REGULAR}")
        if not has_errors(self.estimator):
            raise InputError(
                f"A fit by {self.estimator.label} has no standard errors, which this needs. Fit by "
                "maximum likelihood."
            )
        return np.asarray(self.solution.covariance)

    def require_likelihood(self, what: str) -> None:
        if not is_likelihood(self.estimator):
            raise InputError(
                f"{what} needs the likelihood's maximum, and this fit is by "
                f"{self.estimator.label}. Fit by maximum likelihood."
            )

    def rerun(self, plan: "Plan | Censoring | None", replicates: int, seed: int) -> "Rerun":
        """The parametric bootstrap. The last is kept, for the next quantity."""
        from altjax.estimation.rerun import Rerun

        if (key := (id(plan), replicates, seed)) not in self._reruns:
            at = (self.model, self.estimator, self.solution.u, self.rows, plan, replicates, seed)
            self._reruns.clear()
            self._reruns[key] = plan, Rerun.of(*at)
        return self._reruns[key][1]

    def profiler(self, target: targets.Target, index: int, linked: float, se: float) -> Profiler:
        self.require_likelihood("A profile")
        if self.is_irregular:
            raise InputError(NOT_REGULAR)
        return Profiler(self.model_for(target), self.rows, self.solution, target, index, linked, se)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted model, as `fit` returns it.

    `at` is a dict of levels (a bare level for a model with one stress), or a `Profile`; its
    default is the use condition. Probabilities, times and levels may be arrays, and broadcast.
    Intervals take the keywords `level`, `method` and `side`: see `estimate`. Where modes compete,
    estimates of life also take `mode` or `without`.
    """

    model: Model
    data: Data
    _solution: Solution
    rivals: tuple[Rival, ...] = ()
    """The other peaks that the search found, and any limit above the estimate, highest first."""
    estimator: Estimator = field(default_factory=MaximumLikelihood)
    _bootstraps: dict[tuple[int, int], Fits] = field(default_factory=dict)

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, fixed ones included."""
        return {
            name: float(each) for name, each in self.model.space.constrain(self._solution.u).items()
        }

    @property
    def se(self) -> dict[str, float]:
        """The standard error of each estimated parameter."""
        se = self.model.space.stretch(self._solution.u) * np.sqrt(
            np.diag(self._solution.covariance)
        )
        return dict(zip(self.model.parameter_names, se.tolist(), strict=True))

    @property
    def covariance(self) -> NDArray[np.float64]:
        """The inverse of the observed information, in the order of `model.parameter_names`."""
        stretch = self.model.space.stretch(self._solution.u)
        return stretch[:, None] * self._solution.covariance * stretch

    @property
    def log_likelihood(self) -> float:
        """At the estimate, with densities on the time scale."""
        return self._height if is_likelihood(self.estimator) else self._peak.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.model.parameter_names) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of units as the sample size."""
        penalty = len(self.model.parameter_names) * math.log(self.data.count.sum())
        return penalty - 2 * self.log_likelihood

    @property
    def status(self) -> Status:
        """Always `CONVERGED`: a fit with no answer raises `FitError`, which has its status."""
        return Status(int(self._solution.status))

    @property
    def converged(self) -> bool:
        """True, as for a converged entry of a batch."""
        return self.status == Status.CONVERGED

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind when reading this fit."""
        params, found = self.params, self._of_objective(warnings_of(self.rivals, self._height))
        found += self._peak.on_modes + [NOT_REGULAR] * self._peak.is_irregular
        for term in self.model.terms:
            if isinstance(term.relation, AccelerationFactor) and not term.acts_on:
                (name,) = term.names
                if params[name] <= 1 and name not in self.model.fixed:
                    found.append(
                        f"The estimated {name} is {number(params[name], 4)}, not above 1: the "
                        f"accelerated group did not fail sooner. Check which level of "
                        f"{term.relation.column} is the use condition."
                    )
        return found

    @float64
    def estimate(
        self,
        what: str | OfParams,
        *,
        domain: Domain = real,
        **options: Unpack[IntervalOptions],
    ) -> Estimate:
        """A parameter, or any function of the dict of parameters that JAX can differentiate.

        Args:
            what: A parameter's name, or the function.
            domain: The function's range, such as `aj.positive`, which a Wald interval respects.
            **options: `level` (0.95); `method`, one of `"wald"` (on a scale that respects the
                bounds), `"symmetric"` (estimate ± z·se), `"likelihood"`, `"bootstrap"` (random
                weights), and the parametric bootstrap's `"percentile"`, `"bootstrap-t"` and
                `"bca"`; `side`, one of `"both"`, `"lower"` and `"upper"`; for a bootstrap,
                `replicates` (2,000) and `seed` (0); and for a parametric one of censored data,
                `plan`: the test as it was run, or its censoring rule alone.
        """
        target = targets.of(self.model, what, domain)
        if callable(what):
            domain.check("The function's value at the estimate", np.asarray(what(self.params)))
        return self._interval(target, options)

    @float64
    def quantile(self, p: Reals, at: At = None, **options: Unpack[IntervalOptions]) -> Estimate:
        """The time by which a share `p` fails: 0.1 gives B10."""
        return self._interval(targets.quantile(self.model, p, at), options)

    @float64
    def reliability(
        self, time: Reals, at: At = None, **options: Unpack[IntervalOptions]
    ) -> Estimate:
        """The probability of surviving past `time`."""
        return self._interval(targets.reliability(self.model, time, at), options)

    @float64
    def hazard(self, time: Reals, at: At = None, **options: Unpack[IntervalOptions]) -> Estimate:
        """The failure rate among survivors at `time`."""
        return self._interval(targets.hazard(self.model, time, at), options)

    @float64
    def mean_life(self, at: At = None, **options: Unpack[IntervalOptions]) -> Estimate:
        """The mean life. Where it is infinite, its bounds are NaN."""
        return self._interval(targets.mean_life(self.model, at), options)

    @float64
    def acceleration_factor(self, at: At, **options: Unpack[IntervalOptions]) -> Estimate:
        """How many times faster than at use a unit ages at the levels `at`."""
        return self._interval(targets.acceleration_factor(self.model, at), options)

    @float64
    def share(
        self,
        mode: str,
        /,
        time: Reals | None = None,
        at: At = None,
        **options: Unpack[IntervalOptions],
    ) -> Estimate:
        """Where modes compete: one's share of the failures by `time`, or of them all."""
        return self._interval(targets.share(self.model, mode, time, at), options)

    @float64
    def residuals(self) -> "pd.DataFrame":
        """A row for each row of the data.

        `lower` and `upper` bound the Cox-Snell residual, a unit exponential if the model holds;
        they are equal for an exact failure. `martingale` is 1 less its expected value. A
        log-location-scale model also has `z_lower` and `z_upper`, the standardised residual.
        """
        return residuals(self.model, self.model.space.constrain(self._solution.u), self.data)

    def summary(self, **options: Unpack[IntervalOptions]) -> Summary:
        """The data, the parameters with their intervals, and the likelihood, for printing."""
        model, rows = self.model, self._peak.rows
        estimates = {name: self.estimate(name, **options) for name in model.parameter_names}
        kinds = {EXACT: "failed", INTERVAL: "interval", LEFT: "left-censored", RIGHT: "survived"}
        counts = {word: rows.count[rows.kind == kind].sum() for kind, word in kinds.items()}
        tally = ", ".join(f"{count:,.0f} {word}" for word, count in counts.items() if count)
        facts = [f"{self.data.count.sum():,.0f} units: {tally}"]
        if by_mode := failures_by_mode(model, rows):
            unknown_cause = rows.count[rows.failed].sum() - sum(by_mode.values())
            by_mode |= {"of unknown cause": unknown_cause} if unknown_cause else {}
            facts.append("Failures: " + ", ".join(f"{n:,.0f} {x}" for x, n in by_mode.items()))
        if not is_likelihood(self.estimator):
            facts.append(f"Estimator: {self.estimator.label}")
        if model.terms:
            facts.append(f"Use condition: {model.coding.describe(model.coding.use)}")
        if model.fixed:
            facts.append(
                "Fixed: " + ", ".join(f"{n} = {number(v)}" for n, v in model.fixed.items())
            )
        if unused := unused_columns(model, self.data):
            facts.append(f"Columns not used: {', '.join(map(repr, unused))}")
        table = [[name, *cells_of(each)[0]] for name, each in estimates.items()]
        first = next(iter(estimates.values()))
        closing = (
            f"Bounds: {_NO_BOUNDS if first.method == 'none' else first.label}\n"
            f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )
        header = ["parameter", "estimate", "se", "lower", "upper"]
        cautions = [f"Warning: {warning}" for warning in self.warnings]
        parts = ["\n".join(facts), Table(header, table), closing]
        notes = self._of_objective(notes_on(self.rivals, self._height))
        return Summary(model.title, [*cautions, *parts, *notes])

    def _summary(self) -> Summary:
        if self.estimator.interval not in RESAMPLING:
            return self.summary()
        # Printing must not ask for a plan.
        plain = copy.copy(self.estimator)
        plain.interval = None
        return replace(self, estimator=plain).summary()

    @property
    def _height(self) -> float:
        return float(self._solution.log_likelihood)

    def _of_objective(self, remarks: list[str]) -> list[str]:
        if is_likelihood(self.estimator):
            return remarks
        return [re.sub("(log-)?likelihood", "objective", each) for each in remarks]

    @cached_property
    def _peak(self) -> Peak:
        return Peak(self.model, self.data, self._solution, self.estimator)

    def _method(self, options: IntervalOptions) -> str:
        method = options.get("method")
        if method is not None and method not in METHOD_NAMES:
            raise unknown("method", method, METHOD_NAMES)
        if method != "bootstrap" or not is_likelihood(self.estimator):
            method = interval_of(self.estimator, method) or "none"
        if self._peak.is_irregular and method not in ("percentile", "bca"):
            if "method" in options:
                raise InputError(NOT_REGULAR)
            method = "none"
        if options.get("plan") is not None and method not in RESAMPLING:
            raise InputError(f"`plan` is for a parametric bootstrap: {', '.join(RESAMPLING)}.")
        return method

    def _may_be_endless(
        self, target: targets.Target, method: str, level: float, side: str
    ) -> NDArray[np.bool_]:
        """Where a quantile asks for more failures than the data show that there will ever be."""
        found = targets.ceiling_of(self.model, self.params, target)
        if found is None or side == "lower" or method not in ("wald", "symmetric", "likelihood"):
            return np.array(False)
        options: IntervalOptions = {"level": level, "method": method}
        options["side"] = "both" if side == "both" else "lower"
        return np.asarray(self._interval(found[0], options).lower <= found[1])

    def _interval(self, target: targets.Target, options: IntervalOptions) -> Estimate:
        for name in options.keys() - IntervalOptions.__optional_keys__:
            raise unknown("option", name, sorted(IntervalOptions.__optional_keys__))
        level, side = options.get("level", 0.95), options.get("side", "both")
        target = targets.of_modes(self.model, target, options)
        method, scores = self._method(options), tail_scores(level, side)
        solution, model = self._solution, self._peak.model_for(target)
        linked, linked_se = delta_method(target, model, solution.u, solution.covariance)
        target.check(model, model.space.constrain(solution.u), linked)
        estimate, se, lower, upper = wald(target, linked, linked_se, scores, method == "symmetric")
        endless = self._may_be_endless(target, method, level, side) & np.isfinite(estimate)
        if endless.any():
            upper = np.where(endless, np.inf, upper)
            warn(_MAY_BE_ENDLESS)
        if method == "likelihood":
            lower, upper = np.array(lower), np.array(upper)
            for index in np.flatnonzero(se > 0).tolist():
                at = (index, np.ravel(linked)[index], np.ravel(linked_se)[index])
                reach = (scores[0], np.inf if np.ravel(endless)[index] else scores[1])
                bounds = np.array([self._peak.profiler(target, *at).bound(z) for z in reach])
                with np.errstate(over="ignore"):
                    lower.flat[index], upper.flat[index] = target.natural(bounds)
        elif method == "bootstrap":
            replicates = whole("replicates", options.get("replicates", 2000), least=100)
            key = (replicates, whole("seed", options.get("seed", 0), least=0))
            if key not in self._bootstraps:
                self._bootstraps[key] = reweighted_fits(
                    self.model, self._peak.rows, self.params, *key
                )
            se, lower, upper = bootstrap_bounds(
                self._bootstraps[key], model, target, linked, scores
            )
        elif method in RESAMPLING:
            rerun = self._peak.rerun(
                options.get("plan"), options.get("replicates", 2000), options.get("seed", 0)
            )
            se, lower, upper = rerun.bounds(method, target, linked, linked_se, scores)
        values = [float(x) if np.ndim(x) == 0 else x for x in (estimate, se, lower, upper)]
        return Estimate(values[0], values[1], values[2], values[3], level, method, side)


def peak_of(fit: Fit) -> Peak:
    return fit._peak  # noqa: SLF001
