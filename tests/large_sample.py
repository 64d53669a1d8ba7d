"""Two checks for a model that the table of combinations does not hold."""

import jax
import numpy as np
import pytest
from transforming import transforming

import altjax as aj


def agrees_with_simulation_and_differences(model, params, plan_at, replicates=600):
    """`plan_at(1.0)` is a large plan, and its argument stretches one of its numbers."""
    covariance = np.linalg.inv(aj.expected_information(model, params, plan_at(1.0)))
    study = aj.simulate(model, params, plan_at(1.0), replicates, start=params, starts=1)
    assert not study.failures
    spreads = np.sqrt(np.diag(covariance))
    found = np.array(list(study.estimates.values()))
    gaps = (np.cov(found) - covariance) / np.outer(spreads, spreads)
    assert np.abs(gaps).max() < 4 * np.sqrt(2 / replicates)
    assert np.abs((found.mean(axis=1) - [*study.truth.values()]) / spreads).max() < 0.3

    below, above = (aj.expected_information(model, params, plan_at(x)) for x in (0.9999, 1.0001))
    difference = np.log(np.linalg.det(below) / np.linalg.det(above)) / 0.0002
    with transforming():
        slope = float(jax.grad(lambda x: jax.numpy.log(aj.gav(model, params, plan_at(x))))(1.0))
    assert slope == pytest.approx(difference, rel=1e-4)
