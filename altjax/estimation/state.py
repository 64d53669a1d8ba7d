"""A fit as kernels take it: in unconstrained parameters, with its data as observations."""

from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np

from altjax.arrays import Floats, Indices, is_nan, stacked
from altjax.compiling.kernels import kernel
from altjax.errors import InputError
from altjax.estimation.estimator import Estimator, has_errors, is_likelihood
from altjax.estimation.intervals.open_ended import open_ended_warnings
from altjax.estimation.intervals.profile import HalfProfiles
from altjax.estimation.resampling.bootstrap import Bootstrap
from altjax.estimation.solving.boundary import released
from altjax.estimation.solving.newton import Solution
from altjax.interface.batches import Single
from altjax.interface.fitting import total_log_likelihood
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.status import NOT_REGULAR
from altjax.model.parameters import Params, on_bound
from altjax.model.target import Target
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import Censoring
from altjax.plans.rules.user_defined import as_rule, user_rules
from altjax.scope.precision import float64

_log_likelihood = kernel(total_log_likelihood)


@dataclass(frozen=True, eq=False)
class FitState:
    """The `solution` of fitting `model` to `data` by `estimator`, in unconstrained parameters."""

    model: AbstractModel
    data: object
    solution: Solution
    estimator: Estimator
    _bootstraps: dict[bool, tuple[tuple[object, ...], Bootstrap]] = field(default_factory=dict)

    @property
    def params(self) -> Params:
        return self.model.space.constrain(self.solution.u)

    @cached_property
    def observations(self) -> Observations:
        return self.model.prepare(self.data).padded()

    @cached_property
    @float64
    def log_likelihood(self) -> float:
        return float(_log_likelihood(self.model, self.params, self.observations))

    @cached_property
    @float64
    def estimate_warnings(self) -> list[str]:
        return self.model.data_warnings(self.data) + self.model.estimate_warnings(
            self.params, self.data
        )

    @cached_property
    @float64
    def open_ended_warnings(self) -> list[str]:
        truncated = self.observations.right_truncation is not None
        if not truncated or self.is_irregular or not is_likelihood(self.estimator):
            return []
        return open_ended_warnings(self.model, self.observations, self.inside)

    @property
    def on_bound(self) -> list[str]:
        """The parameters whose estimates are on a bound of their range."""
        held = on_bound(self.model.space, self.solution.u)
        return [name for name, flag in zip(self.model.parameter_names, held, strict=True) if flag]

    @cached_property
    def inside(self) -> Solution:
        """The solution from which profiles start, with any estimate on a bound moved inside."""
        return released(self.model, Single(self.observations), stacked([self.solution])).take(0)

    @property
    def is_irregular(self) -> bool:
        return has_errors(self.estimator) and bool(is_nan(self.solution.covariance).any())

    @property
    def covariance(self) -> Floats:
        """The covariance of the unconstrained estimates. This raises if the fit has none."""
        if self.is_irregular:
            raise InputError(f"This needs the fit's standard errors. {NOT_REGULAR}")
        if self.on_bound:
            raise InputError(
                f"This needs the fit's standard errors, and {self.on_bound[0]} has none: its "
                "estimate is on a bound. Fix it there, and fit again."
            )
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

    def bootstrap(
        self, parametric: bool, resamples: int, seed: int, plan: Plan | Censoring | None = None
    ) -> Bootstrap:
        """Run a bootstrap. The last one of each kind is kept, to serve the next quantity."""
        from altjax.estimation.resampling.ways import by_rerunning, by_weights

        # The key holds the plan, so that its id cannot pass to another.
        key, kept = (resamples, seed, id(plan), plan), self._bootstraps.get(parametric)
        if kept is None or kept[0][:-1] != key[:-1] or _may_have_changed(plan):
            at = (self.model, self.observations, np.asarray(self.solution.u), resamples, seed)
            found = by_rerunning(*at, self.estimator, plan) if parametric else by_weights(*at)
            self._bootstraps[parametric] = kept = key, found
        return kept[1]

    def profiles(
        self, target: Target, index: Indices, centre: Floats, scale: Floats
    ) -> HalfProfiles:
        self.require_likelihood("A profile")
        if self.is_irregular:
            raise InputError(NOT_REGULAR)
        model, sets = target.fine_enough(self.model, self.params), np.zeros(len(index), int)
        found, data = stacked([self.inside]).take(sets), Single(self.observations)
        return HalfProfiles(model, data, (target,), sets, found, index, centre, scale)


def _may_have_changed(plan: Plan | Censoring | None) -> bool:
    """Whether the plan holds a user-defined censoring scheme, which can be edited in place."""
    leaves = jax.tree.leaves(plan, is_leaf=lambda node: isinstance(node, Censoring))
    return any(user_rules(as_rule(each)) for each in leaves if isinstance(each, Censoring))
