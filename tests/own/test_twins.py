"""A built-in distribution, retyped naively by a user, must give the built-in's answers."""

import itertools

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import typed
from sweeps import thinned

import altjax as aj
from altjax.compiling.kernels import QUICK, kernel
from altjax.plans.plan import Group

pytestmark = [pytest.mark.twins, pytest.mark.slow]


def weibull(xp, t, shape, scale):
    return 1 - xp.exp(-((t / scale) ** shape))


def log_logistic(xp, t, shape, scale):
    return 1 / (1 + (t / scale) ** -shape)


def gompertz(xp, t, rate, growth):
    return 1 - xp.exp(-rate / growth * (xp.exp(growth * t) - 1))


LAWS = {
    "weibull": (aj.Weibull(), weibull, {"shape": 2.2, "scale": 4.0}),
    "log-logistic": (aj.LogLogistic(), log_logistic, {"shape": 3.0, "scale": 3.5}),
    "gompertz": (aj.Gompertz(), gompertz, {"rate": 0.05, "growth": 0.6}),
}
UNITS = 60
RULES = {
    "none": (None, None),
    "type-1": (aj.TypeI(4.0), None),
    "type-2": (aj.TypeII(45), None),
    "hybrid": (aj.Hybrid(4.0, 50), None),
    "progressive-1": (aj.ProgressiveTypeI(1.5, 0.1, 4.0), None),
    "progressive-2": (aj.ProgressiveTypeII([0] * 9 + [6] + [0] * 34 + [9]), None),
    "inspected": (aj.TypeI(4.0), aj.EqualTime(8)),
}
STRESSES = {
    "constant": lambda x: [Group(x, 0.5), Group(3.0, 0.5)],
    "step": lambda x: [Group(aj.Profile([0, x], [0.0, 2.0]))],
    "ramp": lambda x: [Group(aj.Profile([0], [0.0], [x]), 0.5), Group(0.0, 0.5)],
}


# Results by how nearly they must agree. An error is taken at the last step but one of an ascent,
# and rounding parts two chains, whose summaries then agree within Monte Carlo error.
TOLERANCES = {
    "exact": {"rtol": 1e-6},
    "error": {"rtol": 1e-4},
    "choice": {"rtol": 0, "atol": 1e-3},
    "sampled": {"rtol": 0, "atol": 0.15},
}


def fit_and_posterior(model, params, plan_at, data):
    fit = aj.fit(model, data)
    found = [fit.quantile(0.1, method=each) for each in ("wald", "likelihood")]
    found += [fit.reliability(2.0, at=1.0), fit.hazard(2.0), fit.mean_life()]
    prior = {n: dist.LogNormal(np.log(v), 0.25) for n, v in params.items() if n != "slope"}
    prior = aj.Prior(prior | {"slope": dist.Normal(0, 1)})
    draws = aj.posterior(model, prior, data, chains=2, warmup=400).draws
    return {
        "exact": [fit.log_likelihood, *fit.params.values(), *(each.estimate for each in found)],
        "error": [[each.se, each.lower, each.upper] for each in found],
        "sampled": [[draws[n].mean() / se, draws[n].std() / se] for n, se in fit.se.items()],
    }


def information_and_optimum(model, params, plan_at, data):
    with jax.enable_x64(True):
        gradient = float(kernel(jax.grad(lambda x: aj.gav(model, params, plan_at(x))), QUICK)(1.4))
    best = aj.optimize(model, params, plan_at(aj.Free(0.1, 2.8, name="x")))
    information = aj.expected_information(model, params, plan_at(1.4))
    spreads = np.sqrt(np.diag(information))
    correlations = information / spreads / spreads[:, None]
    return {
        "exact": [*spreads, *(2 + correlations.ravel())],
        "error": [gradient, best.value],
        "choice": best.choices["x"],
    }


def study(model, params, plan_at, data):
    found = aj.simulate(model, params, plan_at(1.4), 200, quantiles=0.1)
    assert found.converged.mean() > 0.95
    return {"exact": [found.status, *found.estimates.values()], "error": [*found.se.values()]}


WORK = [fit_and_posterior, information_and_optimum, study]
# A difference matrix: shifted by 0, 1 and 2, any two of its columns show all nine pairs.
DIFFERENCES = ["0000", "0011", "0102", "0120", "0212", "0221"]
FACTORS = [list(LAWS), list(typed.THROUGH), list(STRESSES), WORK]
CASES = [
    (rule, *(levels[(int(digit) + shift) % 3] for levels, digit in zip(FACTORS, row, strict=True)))
    for rule, row in zip(RULES, DIFFERENCES, strict=False)
    for shift in range(3)
]
INSPECTED = [("inspected", *each) for each in zip(*FACTORS, strict=True)]


def test_the_cases_cover_every_pair():
    for first, second in itertools.combinations(zip(*CASES, strict=True), 2):
        assert len(set(zip(first, second, strict=True))) == len(set(first)) * len(set(second))


@pytest.mark.parametrize(("rule", "law", "through", "stress", "work"), thinned(CASES + INSPECTED))
def test_a_twin_gives_the_built_ins_answers(rule, law, through, stress, work):
    built_in, cdf, own = LAWS[law]
    twin = typed.typed(cdf, through, **built_in.parameters)
    models = [aj.Model(each, aj.LogLinear("x"), use={"x": 0}) for each in (built_in, twin)]
    params, (censoring, inspection) = own | {"slope": -0.4}, RULES[rule]

    def plan_at(x):
        groups = STRESSES[stress](x)
        return aj.plans.general(UNITS, groups, censoring=censoring, inspection=inspection)

    data = aj.sample(models[0], params, plan_at(1.4)) if work is fit_and_posterior else None
    wanted, found = (work(model, params, plan_at, data) for model in models)
    for kind in wanted:
        np.testing.assert_allclose(found[kind], wanted[kind], **TOLERANCES[kind])
