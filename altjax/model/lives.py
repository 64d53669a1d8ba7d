"""The distribution of life in clock time, under given stress."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from altjax.distributions.laws import Law
from altjax.numerics.logs import log_probability, slope
from altjax.numerics.precision import Numeric
from altjax.numerics.quadrature import mean_of
from altjax.stress.exposure import Constant, LogRate, Stress


@dataclass(frozen=True)
class Lives:
    """A unit survives to a time as one at use would survive to its exposure."""

    law: Law
    stress: Stress
    log_rate: LogRate

    def log_exposure(self, time: Numeric) -> Array:
        return self.stress.log_exposure(self.log_rate, time)

    def log_survival(self, time: Numeric) -> Array:
        """Defined at times 0 and infinity too, with finite derivatives."""
        inside = (time > 0) & (time < jnp.inf)
        y = self.log_exposure(jnp.where(inside, time, _stand_in(self.stress)))
        value = log_probability(inside, type(self.law).log_survival, self.law, y)
        return jnp.where(inside, value, jnp.where(time > 0, -jnp.inf, 0.0))

    def survival(self, time: Numeric) -> Array:
        return jnp.exp(self.log_survival(time))

    def cdf(self, time: Numeric) -> Array:
        return -jnp.expm1(self.log_survival(time))

    def log_hazard(self, time: Numeric) -> Array:
        y = self.log_exposure(time)
        _, change = slope(self.law.log_survival, y)
        return jnp.log(-change) + self.log_rate(self.stress.levels_at(time)) - y

    def quantile(self, p: Numeric) -> Array:
        return self.stress.time_at(self.log_rate, self.law.log_quantile(p))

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


def _stand_in(stress: Stress) -> float:
    """A time at which the stress is sure to be in range: a falling ramp may leave it by 1."""
    return 1.0 if isinstance(stress, Constant) or stress.rates is None else 1e-12
