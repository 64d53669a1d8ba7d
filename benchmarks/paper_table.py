"""A paper's simulation table, as a user would write it. `studies.py` times this whole script.

Chen lives of the user's own, in two groups under progressive Type-II censoring: 4 sample sizes,
3 schemes, and 1,000 replicates of each.
"""

import jax.numpy as jnp

import altjax as aj


class Chen(aj.Distribution):
    parameters = {"rate": aj.positive, "shape": aj.positive}

    def log_survival(self, t, rate, shape):
        return -rate * jnp.expm1(t**shape)


model = aj.Model(Chen(), aj.AccelerationFactor("group"))
truth = {"rate": 0.2, "shape": 0.7, "factor": 2.0}
for m in (10, 15, 20, 25):
    for removals in ([m] + [0] * (m - 1), [0] * (m - 1) + [m], [1] * m):
        plan = aj.plans.partial(4 * m, 0.5, aj.ProgressiveTypeII(removals, pooled=False))
        print(aj.simulate(model, truth, plan, 1000).summary()[["bias", "mse", "coverage"]])
