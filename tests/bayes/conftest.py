"""Models and priors that the tests share, so that they share compiled kernels too."""

import numpyro.distributions as dist
import pytest

import altjax as aj


@pytest.fixture(scope="session")
def volts():
    return aj.Model(aj.Weibull(), aj.LogLinear("volts"), use={"volts": 1})


@pytest.fixture(scope="session")
def direct(volts):
    """Ramadan's direct prior."""
    return aj.Prior.from_intercept(volts, dist.Normal(16, 0.1), slope=dist.Normal(-2, 0.5), shape=1)


@pytest.fixture(scope="session")
def step():
    """Ramadan's test."""

    def plan(change_at=1000, low=2.83, remove=0.0):
        return aj.plans.simple_step(20, low, 4, change_at, 6000, remove=remove)

    return plan


@pytest.fixture(scope="session")
def exponential():
    return aj.Model(aj.Exponential())


@pytest.fixture(scope="session")
def gamma():
    """The conjugate prior for an exponential life."""
    return aj.Prior({"rate": dist.Gamma(4, 300)}, lambda rate: {"scale": 1 / rate})
