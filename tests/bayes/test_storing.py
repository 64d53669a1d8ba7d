"""Priors and posteriors in pickles, and posteriors in files that hold no code."""

import json
import pickle
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from cases import EXPONENTIAL
from matplotlib.figure import Figure
from scipy import stats

import altjax as aj

FROZEN = Path(__file__).parents[1] / "frozen" / "posterior-v1.json"


def conjugate(**options):
    prior = aj.Prior({"rate": dist.Gamma(3, 200)}, lambda rate: {"scale": 1 / rate})
    data = {"time": [20, 30, 50, 100, 100], "event": [1, 1, 1, 0, 0]}
    return aj.posterior(aj.Model(aj.Exponential()), prior, data, **options)


def test_priors_pickle():
    priors = [
        aj.Prior({"u": dist.Normal()}, lambda u: {"scale": jnp.exp(u), "slope": 0.0}),
        aj.Prior.from_intercept(EXPONENTIAL, dist.Normal(), slope=dist.Normal()),
    ]
    for prior in priors:
        again = pickle.loads(pickle.dumps(prior))
        np.testing.assert_array_equal(again.sample(3)["scale"], prior.sample(3)["scale"])


def test_a_posterior_comes_back_from_a_pickle_and_from_a_file(tmp_path):
    posterior = conjugate()
    aj.save(posterior, tmp_path / "posterior.json")
    loaded = aj.load(tmp_path / "posterior.json")
    for again in (pickle.loads(pickle.dumps(posterior)), loaded):
        assert str(again) == str(posterior)
        np.testing.assert_array_equal(again.variables["rate"], posterior.variables["rate"])
    assert loaded.prior is None
    assert aj.plot.prior_posterior(loaded, "scale", ax=Figure().subplots()).has_data()


def test_a_frozen_posterior_opens_and_an_edited_one_is_refused(tmp_path):
    median = stats.invgamma(6, scale=500).median()
    assert aj.load(FROZEN).estimate("scale").estimate == pytest.approx(median, rel=0.1)
    record = json.loads(FROZEN.read_text())
    record["data"]["lower"][-1] = 200
    (tmp_path / "edited.json").write_text(json.dumps(record))
    with pytest.raises(aj.InputError, match="is damaged"):
        aj.load(tmp_path / "edited.json")
