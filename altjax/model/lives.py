"""The distribution of life in clock time, under given stress."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array

from altjax.distributions.laws import Law
from altjax.distributions.reach import Reach, reach_of, rough_log_quantile
from altjax.numerics.logs import log_probability, slope
from altjax.numerics.mean import mean_of
from altjax.runtime.precision import Numeric
from altjax.stress.exposure import Constant, LogRate, Stress, has_ramp


@dataclass(frozen=True)
class Lives:
    """A unit survives to a time as one at use would survive to its exposure."""

    law: Law
    stress: Stress
    log_rate: LogRate
    reach: Reach | None = None

    def within_reach(self) -> "Lives":
        """For an expectation: with a user's law ended where its tails are lost to rounding."""
        if self.reach is not None or not self.law.distribution._is_own:
            return self
        return replace(self, reach=reach_of(self.law))

    def ramp_error(self, time: Numeric) -> Array:
        """The relative error of the exposure at each time, as a finer rule shows it."""
        if not has_ramp(self.stress):
            return jnp.zeros(())
        finer = replace(self.log_rate, fineness=self.log_rate.fineness + 1)
        gap = jnp.abs(self.stress.log_exposure(finer, time) - self.log_exposure(time))
        # An exposure that is not finite is no fault of the rule's, and shows by itself.
        return jax.lax.stop_gradient(jnp.where(jnp.isfinite(gap), gap, 0.0))

    def log_exposure(self, time: Numeric) -> Array:
        return self.stress.log_exposure(self.log_rate, time)

    def log_survival(self, time: Numeric) -> Array:
        """Defined at times 0 and infinity too, with finite derivatives."""
        inside = (time > 0) & (time < jnp.inf)
        y = self.log_exposure(jnp.where(inside, time, self.safe_time))
        begun = time > 0
        if self.reach is not None:
            begun &= ~(inside & self.reach.before(y))
            inside &= begun & ~self.reach.past(y)
        value = log_probability(inside, type(self.law).log_survival, self.law, y)
        return jnp.where(inside, value, jnp.where(begun, -jnp.inf, 0.0))

    def survival(self, time: Numeric) -> Array:
        return jnp.exp(self.log_survival(time))

    def cdf(self, time: Numeric) -> Array:
        return -jnp.expm1(self.log_survival(time))

    def log_hazard(self, time: Numeric) -> Array:
        y = self.log_exposure(time)
        _, change = slope(self.law.log_survival, y)
        return jnp.log(-change) + self.log_rate(self.stress.levels_at(time)) - y

    def quantile(self, p: Numeric) -> Array:
        return self.stress.time_at(self.log_rate, self.log_exposure_at(p))

    def log_exposure_at(self, p: Numeric) -> Array:
        """The log exposure by which a share `p` has failed."""
        return self.law.log_quantile(p) if self.reach is None else rough_log_quantile(self.law, p)

    def log_quantile(self, p: Numeric) -> Array:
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
