"""What a test with no failures shows: lower bounds on life."""

import math
from dataclasses import dataclass

import jax
import numpy as np

from altjax.arguments import require_probability
from altjax.arrays import Array, Real, Reals
from altjax.compiling.kernels import kernel
from altjax.data.observations import Data
from altjax.display.text import Summarised, Summary, name_values, number
from altjax.errors import InputError
from altjax.estimation.intervals.wald import Estimate
from altjax.interface.fitting import errors_of, total_log_likelihood
from altjax.life_methods.scale_only import params_where, require_scale_only
from altjax.lives.base import require_lives
from altjax.lives.model import Model
from altjax.lives.rows import Rows
from altjax.model.accuracy import Errors, refined
from altjax.model.specification import snapshot, use_condition
from altjax.reading.table import Profiles, Source, as_data
from altjax.scope.precision import float64
from altjax.stress.profile import At


@dataclass(frozen=True, eq=False, repr=False)
class LifeBound(Summarised):
    """The shortest life that a test with no failures leaves credible.

    Each method gives an `Estimate` with only its `lower` bound: there is no finite estimate.
    """

    model: Model
    """The model, with every parameter fixed except the scale of life."""
    data: Data
    """The data, in which every unit survived."""
    level: float
    """The confidence level of the bounds."""
    params: dict[str, float]
    """The parameters under which the probability that every unit survives is 1 − `level`."""

    def quantile(self, p: Reals, at: At = None) -> Estimate:
        """The time by which a share `p` fails."""
        return self._from(self.model.quantile(self.params, p, at), math.inf)

    def reliability(self, time: Reals, at: At = None) -> Estimate:
        """The probability of surviving past `time`."""
        return self._from(self.model.reliability(self.params, time, at), 1.0)

    def mean_life(self, at: At = None) -> Estimate:
        """The mean life."""
        return self._from(self.model.mean_life(self.params, at), math.inf)

    def _from(self, bound: Real, upper: float) -> Estimate:
        lower = np.asarray(bound)[()]
        unknown, top = (np.full(np.shape(lower), each)[()] for each in (math.nan, upper))
        return Estimate(unknown, unknown, lower, top, self.level, "no-failure", "lower")

    def _summary(self) -> Summary:
        model, (name,) = self.model, self.model.parameter_names
        facts = [f"{self.data.count.sum():,.0f} units, and none failed: life has no estimate."]
        facts += use_condition(model)
        if known := name_values(model.fixed):
            facts.append(f"The bound is only as good as what is taken as known: {known}")
        facts.append(
            f"With {100 * self.level:g}% confidence, life is at least as long as with "
            f"{name} = {number(self.params[name])}."
        )
        return Summary(model.title, ["\n".join(facts)])


@kernel
def _log_chances(model: Model, rows: Rows, u: Array) -> Array:
    return jax.lax.map(
        lambda u: total_log_likelihood(model, model.space.constrain(u[None]), rows), u
    )


@float64
def life_bound(
    model: Model, data: Source, *, level: float = 0.95, profiles: Profiles = None
) -> LifeBound:
    """Exact one-sided bounds on life from a test in which nothing failed.

    The model must have every parameter fixed but the scale of life. For an exponential this is the
    chi-square bound, and for a Weibull the Weibayes bound. `data` and `profiles` are as for `fit`.

    Example:
        >>> import altjax as aj
        >>> data = {"time": [1000], "event": [0], "count": [23]}
        >>> bound = aj.life_bound(aj.Model(aj.Exponential()), data, level=0.9)
        >>> round(float(bound.mean_life().lower))
        9989
    """
    require_probability("level", level)
    purpose = "A bound from a test with no failures"
    require_lives(model, purpose)
    data = as_data(data, profiles)
    model = snapshot(model.adapted([data]))
    if failures := data.count[np.isfinite(data.upper)].sum():
        raise InputError(
            f"{failures:,.0f} of the units failed, so life has an estimate. Use aj.fit, and ask "
            'for side="lower" and method="likelihood".'
        )
    require_scale_only(model, purpose)
    rows = model.prepare(data).padded()

    def under(model: Model) -> tuple[dict[str, float], Errors]:
        # With only survivors, the likelihood is the chance of what was seen.
        found = params_where(model, lambda u: _log_chances(model, rows, u), math.log1p(-level))
        return found, errors_of(model, found, rows)

    model, params = refined(model, under)
    return LifeBound(model, data, level, params)
