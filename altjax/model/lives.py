"""The distribution of life in clock time, under given stress."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array

from altjax.distributions.base import is_own
from altjax.distributions.laws import Law, StandardLaw, law_of
from altjax.distributions.reach import Reach, reach_of, rough_log_quantile
from altjax.errors import InputError
from altjax.model.parameters import Params
from altjax.model.specification import Specification, fineness_of
from altjax.numerics.logs import log_probability, slope
from altjax.numerics.mean import mean_of
from altjax.runtime.arrays import Real, Shaped
from altjax.stress.exposure import Constant, LogRate, Stress, has_ramp
from altjax.stress.relations import Levels


@dataclass(frozen=True)
class Lives:
    """A unit survives to a time as one at use would survive to its exposure."""

    law: Law
    stress: Stress
    log_rate: LogRate
    panels: int
    """For an integral over the time of failure: see `Fineness`."""
    reach: Reach | None = None

    @classmethod
    def of(cls, model: Specification, params: Params, stress: Stress) -> "Lives":
        log_rate = log_rate_of(model, params)
        return cls(_law(model, params, stress), stress, log_rate, fineness_of(model).panels)

    def within_reach(self) -> "Lives":
        """For an expectation: with a user's law ended where its tails are lost to rounding."""
        if self.reach is not None or not is_own(self.law.distribution):
            return self
        return replace(self, reach=reach_of(self.law))

    def ramp_error(self, time: Real) -> Array:
        """The relative error of the exposure at each time, as a finer rule shows it."""
        if not has_ramp(self.stress):
            return jnp.zeros(())
        finer = replace(self.log_rate, fineness=self.log_rate.fineness + 1)
        gap = jnp.abs(self.stress.log_exposure(finer, time) - self.log_exposure(time))
        # An exposure that is not finite is no fault of the rule's, and shows by itself.
        return jax.lax.stop_gradient(jnp.where(jnp.isfinite(gap), gap, 0.0))

    def log_exposure(self, time: Real) -> Array:
        return self.stress.log_exposure(self.log_rate, time)

    def log_survival(self, time: Real) -> Array:
        """Defined at times 0 and infinity too, with finite derivatives."""
        inside = (time > 0) & (time < jnp.inf)
        y = self.log_exposure(jnp.where(inside, time, self.safe_time))
        begun = time > 0
        if self.reach is not None:
            begun &= ~(inside & self.reach.before(y))
            inside &= begun & ~self.reach.past(y)
        value = log_probability(inside, type(self.law).log_survival, self.law, y)
        return jnp.where(inside, value, jnp.where(begun, -jnp.inf, 0.0))

    def survival(self, time: Real) -> Array:
        return jnp.exp(self.log_survival(time))

    def cdf(self, time: Real) -> Array:
        return -jnp.expm1(self.log_survival(time))

    def log_hazard(self, time: Real) -> Array:
        y = self.log_exposure(time)
        _, change = slope(self.law.log_survival, y)
        return jnp.log(-change) + self.log_rate(self.stress.levels_at(time)) - y

    def quantile(self, p: Real) -> Array:
        return self.stress.time_at(self.log_rate, self.log_exposure_at(p))

    def log_exposure_at(self, p: Real) -> Array:
        """The log exposure by which a share `p` has failed."""
        return (
            self.law.log_quantile(p)
            if self.reach is None
            else rough_log_quantile(self.law, jnp.asarray(p))
        )

    def log_quantile(self, p: Real) -> Array:
        if isinstance(self.stress, Constant):
            return self.law.log_quantile(p) - self.log_rate(self.stress.levels)
        return jnp.log(self.quantile(p))

    def sample(self, key: Array, size: tuple[int, ...]) -> Array:
        return self.stress.time_at(self.log_rate, self.law.log_sample(key, size))

    def log_mean(self) -> Array:
        if isinstance(self.stress, Constant):
            return jnp.log(self.law.mean()) - self.log_rate(self.stress.levels)
        quartiles = jax.lax.stop_gradient(self.log_quantile(jnp.array([0.25, 0.75])))
        return jnp.log(mean_of(lambda _, y: self.log_survival(jnp.exp(y)), (), quartiles))

    @property
    def safe_time(self) -> float:
        """A time at which the stress is sure to be in range: a falling ramp may leave it by 1."""
        return 1e-12 if has_ramp(self.stress) else 1.0


def effect_of(
    model: Specification, params: Params, levels: Levels, acts_on: str | None = None
) -> Shaped:
    """The log acceleration at these levels, or its like for one parameter."""
    effects = (
        term.relation.log_acceleration(levels, model.coding.use, [params[n] for n in term.names])
        for term in model.terms
        if term.acts_on == acts_on
    )
    return sum(effects, 0.0)


def log_rate_of(model: Specification, params: Params) -> LogRate:
    return LogRate(lambda levels: effect_of(model, params, levels), fineness_of(model).ramp)


def _law(model: Specification, params: Params, stress: Stress) -> Law:
    at_use = law_of(model.distribution, params)
    varied = {term.acts_on for term in model.terms if term.acts_on}
    if not varied:
        return at_use
    if not isinstance(stress, Constant):
        raise InputError(
            f"{', '.join(varied)} varies with stress, which has no meaning under cumulative "
            "exposure. Leave out `vary`, or use constant stress."
        )
    moved = dict(params)
    for name in varied:
        domain = model.distribution.parameters[name]
        shift = effect_of(model, params, stress.levels, name)
        moved[name] = domain.constrain(domain.unconstrain(jnp.asarray(params[name])) - shift)
    law = law_of(model.distribution, moved)
    if isinstance(law, StandardLaw) and isinstance(at_use, StandardLaw) and varied == {"shape"}:
        # The location stays put, or an inverse Weibull would depend on the unit of time.
        shift = at_use.shift / at_use.precision * law.precision
        return StandardLaw(law.distribution, law.precision, shift)
    return law
