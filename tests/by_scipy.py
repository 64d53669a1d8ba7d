"""A partially accelerated test worked out in SciPy from the formula of a CDF.

A unit is at use until `change` and then ages `factor` times as fast: a `change` of 0 is the
accelerated group, and one of infinity the group at use. `values` end with the factor.
"""

from itertools import pairwise

import numpy as np
from scipy import integrate, optimize


def exposure(t, change, factor):
    return np.minimum(t, change) + factor * np.maximum(t - change, 0)


def log_density(cdf, t, change, values):
    *own, factor = values
    age = exposure(t, change, factor)
    # A complex step gives the density with no loss of digits.
    density = cdf(np, age * (1 + 1e-30j), *own).imag / (1e-30 * age)
    return np.log(density * np.where(t > change, factor, 1))


def log_survival(cdf, t, change, values):
    return np.log(1 - cdf(np, exposure(t, change, values[-1]), *values[:-1]))


def log_likelihood(cdf, data, change, values):
    terms = (each(cdf, data.lower, change, values) for each in (log_density, log_survival))
    return np.sum(np.where(data.lower == data.upper, *terms))


def maximum(cdf, data, change, start):
    """The parameters and the log-likelihood at the top nearest `start`."""

    def loss(logs):
        return np.nan_to_num(-log_likelihood(cdf, data, change, np.exp(logs)), nan=1e9, neginf=1e9)

    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 2000 * len(start), "adaptive": True}
    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, np.log(start), method="Nelder-Mead", options=options)
    return np.exp(found.x), -found.fun


def unit_information(cdf, change, end, values):
    values = np.array(values, float)

    def weighted_squares(function, t):
        def at(values):
            return function(cdf, t, change, values)

        rises = [at(values + step) - at(values - step) for step in np.diag(1e-4 * values)]
        score = np.array(rises) / (2e-4 * values[:, None])
        return np.nan_to_num(score[:, None] * score * np.exp(at(values)), posinf=0, neginf=0)

    def in_logs(y):
        return weighted_squares(log_density, np.exp(y)) * np.exp(y)

    edges = np.union1d(end * np.geomspace(1e-10, 1, 24), [change] if 0 < change < end else [])
    with np.errstate(all="ignore"):
        failing = [
            integrate.fixed_quad(in_logs, *span, n=40)[0] for span in pairwise(np.log(edges))
        ]
        return sum(failing) + weighted_squares(log_survival, np.array([end]))[..., 0]
