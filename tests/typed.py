"""Distributions typed as papers print them, with no care for rounding.

Each formula takes the array module first, so that SciPy's side of a test can run it in NumPy's
long doubles and complex numbers, apart from altjax and JAX.
"""

import inspect

import jax.numpy as jnp

import altjax as aj

THROUGH = {
    "log_cdf": lambda cdf: jnp.log(cdf),
    "log_survival": lambda cdf: jnp.log(1 - cdf),
    "cumulative_hazard": lambda cdf: -jnp.log(1 - cdf),
}


def typed(cdf, through="log_survival", **domains):
    """A distribution from the formula of its CDF. Parameters are positive, but for `domains`."""
    names = list(inspect.signature(cdf).parameters)[2:]
    members = {
        "parameters": dict.fromkeys(names, aj.positive) | domains,
        through: lambda self, t, **params: THROUGH[through](cdf(jnp, t, **params)),
    }
    return type(cdf.__name__, (aj.Distribution,), members)()


def chen(xp, t, b, rate):
    return 1 - xp.exp(rate * (1 - xp.exp(t**b)))


def lindley(xp, t, theta):
    return 1 - (1 + theta + theta * t) / (1 + theta) * xp.exp(-theta * t)


def power_lindley(xp, t, a, theta):
    return lindley(xp, t**a, theta)


def nadarajah_haghighi(xp, t, a, rate):
    return 1 - xp.exp(1 - (1 + rate * t) ** a)


def marshall_olkin(xp, t, tilt, rate):
    return (1 - xp.exp(-rate * t)) / (1 - (1 - tilt) * xp.exp(-rate * t))


def alpha_power(xp, t, a, rate):
    return (a ** (1 - xp.exp(-rate * t)) - 1) / (a - 1)


def inverted_kumaraswamy(xp, t, a, b):
    return (1 - (1 + t) ** -a) ** b


def half_logistic(xp, t, power, scale):
    return ((1 - xp.exp(-t / scale)) / (1 + xp.exp(-t / scale))) ** power


def burr_x(xp, t, power, rate):
    return (1 - xp.exp(-((rate * t) ** 2))) ** power


def inverse_lindley(xp, t, theta):
    return (1 + theta / (1 + theta) / t) * xp.exp(-theta / t)


def mixture(xp, t, weight, shape_1, scale_1, shape_2, scale_2):
    early, late = xp.exp(-((t / scale_1) ** shape_1)), xp.exp(-((t / scale_2) ** shape_2))
    return 1 - weight * early - (1 - weight) * late
