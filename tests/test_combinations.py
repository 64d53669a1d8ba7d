"""Every pair of model, plan, censoring and call works, or is refused by name."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from combinations import PAGE, REFUSALS, page, pairwise_cover, refused_only_by

import altjax as aj

B10 = aj.LogQuantileVariance(0.1)


def near(found, truth, se, within=4.5):
    assert all(abs(found[name] - truth[name]) < within * se[name] for name in se)


def fit(model, truth, plan_at, path):
    data = aj.sample(model, truth, plan_at(0.5))
    found = aj.fit(model, data, starts=1)
    near(found.params, truth, found.se)
    name = model.parameter_names[-1]
    wald = found.estimate(name)
    rerun = {"method": "percentile", "replicates": 99, "plan": plan_at(0.5)}
    for other in (found.estimate(name, method="likelihood"), found.estimate(name, **rerun)):
        assert [other.lower, other.upper] == pytest.approx(
            [wald.lower, wald.upper], abs=1.5 * wald.se
        )
    aj.save(found, path / "fit.json")
    assert aj.load(path / "fit.json").se == pytest.approx(found.se)
    assert aj.plot.probability(found).has_data()
    plt.close("all")


def spacings(model, truth, plan_at, path):
    data = aj.sample(model, truth, plan_at(0.5))
    found = aj.fit(model, data, estimator=aj.MaximumSpacing(), starts=1)
    near(found.params, truth, found.se)


def information(model, truth, plan_at, path, **exact):
    found = aj.expected_information(model, truth, plan_at(0.5), **exact)
    simulated = aj.simulated_information(model, truth, plan_at(0.5), replicates=400, seed=1)
    # A large-sample form is off by about 1 in the number of failures.
    allowed = 4.5 * simulated.se + (0 if exact else 0.02) * np.outer(*[np.diag(found) ** 0.5] * 2)
    assert np.all(np.abs(found - simulated.estimate) < allowed + 1e-9)


def exact(*scenario):
    information(*scenario, exact=True)


def optimize(model, truth, plan_at, path):
    best = aj.optimize(model, truth, plan_at(aj.Free(0.1, 0.9, name="x")), B10, starts=2)
    around = np.clip(best.choices["x"] + np.array([-0.03, 0.03]), 0.1, 0.9)
    values = [aj.evaluate(model, truth, plan_at(x), B10) for x in (best.choices["x"], *around)]
    assert values[0] == pytest.approx(min(values), rel=1e-4)


def study(model, truth, plan_at, path):
    found = aj.simulate(model, truth, plan_at(0.5), 200, start=truth, starts=1)
    assert found.converged.mean() > 0.95
    assert found.summary()["coverage"].to_numpy() == pytest.approx(0.95, abs=0.07)


def prior_around(model, truth):
    def around(name, value):
        if name == "share":
            return dist.Beta(30 * value, 30 * (1 - value))
        return dist.Normal(value, 0.2) if value < 0 else dist.LogNormal(np.log(value), 0.2)

    return aj.Prior({name: around(name, truth[name]) for name in model.parameter_names})


def posterior(model, truth, plan_at, path):
    data = aj.sample(model, truth, plan_at(0.5))
    found = aj.posterior(model, prior_around(model, truth), data, chains=1, draws=150, warmup=100)
    near(found.params, truth, found.se)
    assert all(0.02 < found.se[name] / abs(truth[name]) < 0.4 for name in found.se)


def pre_posterior(model, truth, plan_at, path):
    asked = {"quantile": 0.1, "log": True, "relative_error": 0.2}
    found = aj.preposterior_variance(model, prior_around(model, truth), plan_at(0.5), **asked)
    assert 0.01 * found.prior_variance < found.estimate < found.prior_variance


def run(cell, path):
    with warnings.catch_warnings():
        expected = "no large-sample form|chains disagree|effective sample size|steps diverged"
        warnings.filterwarnings("ignore", f".*({expected})")
        globals()[cell.call.replace("-", "_")](*cell.scenario(), path)


@pytest.mark.slow
@pytest.mark.sweep
@pytest.mark.parametrize("cell", pairwise_cover(), ids=str)
def test_every_pair_works(cell, tmp_path):
    run(cell, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("refusal", REFUSALS, ids=lambda each: "; ".join(each.parts))
def test_what_is_not_built_is_refused_by_name(refusal, tmp_path):
    with pytest.raises(aj.InputError, match=refusal.words):
        run(refused_only_by(refusal)[0], tmp_path)


def test_the_manual_has_the_table():
    assert PAGE.read_text("utf-8") == page()
