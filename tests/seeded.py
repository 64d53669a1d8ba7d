"""Studies whose data the first release drew. `frozen/seeded-studies.json` has its estimates."""

import jax
import jax.numpy as jnp

import altjax as aj

FACTOR = aj.AccelerationFactor("group")
WEIBULL, TRUTH = aj.Model(aj.Weibull(), FACTOR), {"shape": 1.5, "scale": 5.0, "factor": 3.0}


class Chen(aj.Distribution):
    parameters = {"rate": aj.positive, "shape": aj.positive}

    def log_survival(self, t, rate, shape):
        return -rate * jnp.expm1(t**shape)


class Erlang(aj.Distribution):
    """Its draws depend on the size of the array that they are drawn in."""

    parameters = {"scale": aj.positive}

    def log_survival(self, t, scale):
        return jnp.log1p(t / scale) - t / scale

    def sample(self, key, size, scale):
        return scale * jax.random.exponential(key, (2, *size)).sum(axis=0)


def two_groups(n, rule):
    return aj.plans.partial(n, 0.5, rule)


def progressive(removals, pooled=True):
    units = (len(removals) + sum(removals)) * (1 if pooled else 2)
    return two_groups(units, aj.ProgressiveTypeII(removals, pooled=pooled))


CHEN = aj.Model(Chen(), FACTOR), {"rate": 0.2, "shape": 0.7, "factor": 2.0}
STUDIES = {
    "type-1": (WEIBULL, TRUTH, two_groups(30, aj.TypeI(5))),
    "type-2": (WEIBULL, TRUTH, two_groups(300, aj.TypeII(211))),
    "one at each failure": (WEIBULL, TRUTH, progressive([1] * 50)),
    "uneven": (WEIBULL, TRUTH, progressive([3, 0, 0, 7, 1, 0, 0, 0, 2] + [0] * 21)),
    "shuffled twice": (WEIBULL, TRUTH, progressive([0] * 9 + [600] + [0] * 489 + [600])),
    "own, by group": (*CHEN, progressive([10] + [0] * 9, pooled=False)),
    "own sampler": (
        aj.Model(Erlang(), FACTOR),
        {"scale": 2.0, "factor": 3.0},
        two_groups(50, aj.TypeI(6)),
    ),
    "gamma": (
        aj.Model(aj.Gamma(), FACTOR),
        TRUTH,
        two_groups(60, aj.ProgressiveTypeI([1, 2], 0.1, 6)),
    ),
}
