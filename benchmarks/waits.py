"""Ordinary requests on simulated data, each timed as a whole process with nothing cached.

python benchmarks/waits.py [request]
"""

import sys
import warnings

import jax.numpy as jnp
import numpy as np

import altjax as aj

ROUNDS = 3
GROUP = aj.AccelerationFactor("group")
HEAT = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})


class Chen(aj.Distribution):
    parameters = {"rate": aj.positive, "power": aj.positive}

    def cumulative_hazard(self, t, rate, power):
        return rate * jnp.expm1(t**power)


def reference():
    """A built-in Weibull's first study."""
    aj.simulate(
        aj.Model(aj.Weibull(), GROUP),
        {"shape": 1.5, "scale": 5, "factor": 3},
        aj.plans.partial(100, 0.5, aj.TypeI(10)),
        1000,
    )


def first_optimum():
    plan = aj.plans.two_level(300, aj.Free(40, 120), 120, aj.Free(0, 1), aj.TypeI(2000))
    aj.optimize(
        HEAT,
        {"shape": 1.7, "scale": 3e5, "activation_energy": 0.7},
        plan,
        aj.LogQuantileVariance(0.1),
    )


def set_points():
    model = aj.Model(
        aj.Lognormal(),
        [aj.Arrhenius("temp_c"), aj.InversePower("j")],
        use={"temp_c": 105, "j": 0.5},
    )
    region = {"temp_c": aj.Free(200, 300, step=10), "j": aj.Free(1, 3, step=0.5)}
    plan = aj.plans.over_region(60, region, points=3, censoring=aj.TypeI(500))
    values = {"mu": 15.5, "sigma": 0.5, "activation_energy": 0.8, "exponent": 2.0}
    aj.optimize(model, values, plan, aj.LogQuantileVariance(0.001), constraints=aj.MinFailures(5))


def bayes_study():
    import numpyro.distributions as dist

    values = {"rate": 0.2, "power": 0.7, "factor": 2.0}
    prior = aj.Prior({name: dist.Gamma(2.0, 2.0 / value) for name, value in values.items()})
    plan = aj.plans.partial(60, 0.5, aj.ProgressiveTypeII([1] * 15, pooled=False))
    aj.simulate(aj.Model(Chen(), GROUP), values, plan, 1000, estimator=aj.BayesEstimator(prior))


def hazard_alone():
    class PowerHazard(aj.Distribution):
        parameters = {"rho": aj.positive, "nu": aj.Domain(-1, np.inf)}

        def hazard(self, t, rho, nu):
            return rho * t**nu

    plan = aj.plans.partial(120, 0.5, aj.TypeII(80))
    aj.simulate(aj.Model(PowerHazard(), GROUP), {"rho": 0.5, "nu": 0.4, "factor": 2.0}, plan, 200)


def inspected_modes():
    values = {
        "a.shape": 3,
        "a.scale": 9e3,
        "a.activation_energy": 0.4,
        "b.shape": 1,
        "b.scale": 6e4,
        "b.activation_energy": 0.7,
    }
    plan = aj.plans.two_level(120, 80, 120, 0.6, aj.TypeI(2000), inspection=aj.EqualTime(8))
    aj.simulate(aj.Competing({"a": HEAT, "b": HEAT}), values, plan, 200)


def six_modes():
    random, mode = np.random.default_rng(0), aj.Model(aj.Weibull(), aj.LogLinear("x"), use={"x": 0})
    x = random.random(360)
    data = {
        "time": np.exp(-x) * random.weibull(1.5, 360),
        "x": x,
        "mode": [f"m{i % 6}" for i in range(360)],
    }
    aj.fit(aj.Competing({f"m{i}": mode for i in range(6)}), data)


def mixture_plan():
    values = {
        "weight": 0.4,
        "first.shape": 2,
        "first.scale": 0.5,
        "second.shape": 4,
        "second.scale": 2.5,
        "factor": 2,
    }
    model = aj.Model(aj.Mixture(aj.Weibull(), aj.Weibull()), GROUP)
    aj.optimize(model, values, aj.plans.partial(200, aj.Free(0, 1), aj.TypeI(2)))


REQUESTS = {
    "A built-in Weibull's first study": reference,
    "A two-level optimum": first_optimum,
    "An optimum at set points of two stresses, with `MinFailures`": set_points,
    "A Bayes study of a user's distribution": bayes_study,
    "A study of a distribution given by its hazard": hazard_alone,
    "A study of two competing modes under inspection": inspected_modes,
    "A fit of six competing modes": six_modes,
    "An optimum for a mixture": mixture_plan,
}


def main():
    # A request that is being timed must not import these.
    from common import HERE, table
    from studies import seconds_of, with_range

    commands = [[sys.executable, __file__, each.__name__] for each in REQUESTS.values()]
    commands.append(["Rscript", HERE / "peers/paper_table.R"])
    *ours, in_r = np.array([[*map(seconds_of, commands)] for _ in range(ROUNDS)]).T
    rows = [[name, *with_range(x, in_r, x / in_r)] for name, x in zip(REQUESTS, ours, strict=True)]
    header = ["Request", "Seconds", "R's seconds for the table", "Multiple", "Range"]
    table("From a cold start", header, rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        warnings.simplefilter("ignore")
        globals()[sys.argv[1]]()
    else:
        main()
