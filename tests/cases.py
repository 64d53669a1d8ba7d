"""Models that many tests share, so that they share compiled kernels too."""

from pathlib import Path

import jax.numpy as jnp
import pandas as pd

import altjax as aj

WEIBULL = aj.Model(aj.Weibull())
TWO_GROUPS = aj.Model(aj.Weibull(), aj.AccelerationFactor("group"))
INVERSE_WEIBULL = aj.Model(aj.InverseWeibull(), aj.AccelerationFactor("group"))
LINEAR = aj.Model(aj.Weibull(), aj.LogLinear("x"), use={"x": 0})
EXPONENTIAL = aj.Model(aj.Exponential(), aj.LogLinear("x"), use={"x": 0})
ISMAIL = {"shape": 1.5, "scale": 5.0, "factor": 3.0}


class FiveLineGompertz(aj.Distribution):
    parameters = {"rate": aj.positive, "growth": aj.positive}

    def log_survival(self, t, rate, growth):
        return -rate / growth * jnp.expm1(growth * t)


class PlainWeibull(aj.Distribution):
    """A Weibull that declares no structure, and so takes the general path."""

    parameters = {"shape": aj.positive, "scale": aj.positive}

    def cumulative_hazard(self, t, shape, scale):
        return (t / scale) ** shape


def reference(name):
    """The rows of a table of expected values that were computed without altjax."""
    return list(pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv").itertuples())
