"""A block may hold several readings. Expected values are those of the analysis of variance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from regression import Responses

import altjax as aj
from altjax.interface.model import AbstractModel
from altjax.plans import Group, general
from altjax.stress.exposure import Constant

BATCHES, READINGS = 20, 3
TRUTH = {"mean": 4.0, "between": 2.0, "within": 0.5}


class Batches(AbstractModel):
    """The readings of a batch share a normal effect, so only whole batches are independent."""

    kind = "batch"

    @property
    def base_domains(self):
        return {"mean": aj.real, "between": aj.positive, "within": aj.positive}

    def prepare(self, data):
        y = np.reshape(data["y"], (-1, READINGS))
        return Responses(np.ones(len(y)), Constant({}), y)

    def log_likelihoods(self, params, observations, masked):
        centre, within = observations.y.mean(axis=-1), params["within"]
        spread = jnp.hypot(params["between"], within / READINGS**0.5)
        scatter = norm.logpdf(observations.y, centre[..., None], within).sum(axis=-1)
        overlap = norm.logpdf(0, 0, within / READINGS**0.5)
        return norm.logpdf(centre, params["mean"], spread) + scatter - overlap

    def start(self, observations):
        centre = jnp.average(observations.y[:, 0], weights=observations.count)
        return {"mean": centre, "between": 1.0, "within": 1.0}

    def draw(self, params, experiment, key):
        errors = jax.random.normal(key, (len(experiment.count), 1 + READINGS))
        y = params["mean"] + params["between"] * errors[:, :1] + params["within"] * errors[:, 1:]
        return Responses(experiment.count, experiment.stress, y)

    def table_of(self, observations, note):
        return {"y": observations.y[observations.count > 0].ravel()}


def by_analysis_of_variance(y):
    batches = y.reshape(-1, READINGS)
    within = batches.var(axis=1, ddof=1).mean()
    return y.mean(), np.sqrt(batches.mean(axis=1).var() - within / READINGS), np.sqrt(within)


@pytest.mark.slow
def test_a_fit_a_bootstrap_and_a_study_count_batches():
    plan = general(BATCHES, [Group()])
    data = aj.sample(Batches(), TRUTH, plan, replicate=3)
    fit, wanted = aj.fit(Batches(), data), by_analysis_of_variance(data["y"])
    assert [*fit.params.values()] == pytest.approx(wanted)
    assert fit.bic == pytest.approx(3 * np.log(BATCHES) - 2 * fit.log_likelihood)
    assert aj.log_likelihood(Batches(), fit, data, pointwise=True).shape == (BATCHES,)
    # Under exponential weights on n values, the mean has the variance s² / (n + 1).
    spread = data["y"].reshape(-1, READINGS).mean(axis=1).std() / np.sqrt(BATCHES + 1)
    assert fit.estimate("mean", method="bootstrap").se == pytest.approx(spread, rel=0.05)
    study = aj.simulate(Batches(), TRUTH, plan, 10)
    assert [each[3] for each in study.estimates.values()] == pytest.approx(wanted)
    with pytest.raises(aj.InputError, match="expected information, which a batch model does not"):
        aj.expected_information(Batches(), TRUTH, plan)
