"""A built-in distribution, retyped naively by a user, must give the built-in's answers."""

import itertools

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import typed

import altjax as aj
from altjax.compiling.kernels import kernel
from altjax.compiling.options import QUICK
from altjax.plans import Group

pytestmark = [pytest.mark.slow, pytest.mark.sweep, pytest.mark.usefixtures("usual_effort")]


def weibull(xp, t, shape, scale):
    return 1 - xp.exp(-((t / scale) ** shape))


def log_logistic(xp, t, shape, scale):
    return 1 / (1 + (t / scale) ** -shape)


def gompertz(xp, t, rate, growth):
    return 1 - xp.exp(-rate / growth * (xp.exp(growth * t) - 1))


FORMULAS = {
    "weibull": (aj.Weibull(), weibull, {"shape": 2.2, "scale": 4.0}),
    "log-logistic": (aj.LogLogistic(), log_logistic, {"shape": 3.0, "scale": 3.5}),
    "gompertz": (aj.Gompertz(), gompertz, {"rate": 0.05, "growth": 0.6}),
}
# The first scheme runs on 60 units, pooled over their groups, and the second on 20 more.
SCHEMES = {
    "none, type-2": (None, None, aj.TypeII(15)),
    "hybrid, progressive-1": (aj.Hybrid(4.0, 50), None, aj.ProgressiveTypeI(1.5, 0.1, 4.0)),
    "inspected, progressive-2": (
        aj.TypeI(4.0),
        aj.EqualTime(8),
        aj.ProgressiveTypeII([0] * 3 + [2] + [0] * 10 + [3]),
    ),
}
STRESSES = {
    "constant": lambda x: [x, 3.0],
    "step": lambda x: [aj.Profile([0, x], [0.0, 2.0])],
    "ramp": lambda x: [aj.Profile([0], [0.0], [x]), 0.0],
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
    below, information, above = (
        aj.expected_information(model, params, plan_at(x)) for x in (1.399, 1.4, 1.401)
    )
    if isinstance(model.distribution, tuple(type(each[0]) for each in FORMULAS.values())):
        gradient = (1 / np.linalg.det(above) - 1 / np.linalg.det(below)) / 0.002
    else:
        with jax.enable_x64(True):
            slope = kernel(jax.grad(lambda x: aj.gav(model, params, plan_at(x))), QUICK)
            gradient = float(slope(1.4))
    best = aj.optimize(model, params, plan_at(aj.Free(0.1, 2.8, name="x")))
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


def likelihood(model, params, plan_at, data):
    values = aj.log_likelihood(model, params, data, pointwise=True)
    return {"exact": [*values, *aj.observed_information(model, params, data).ravel()]}


WORK = [fit_and_posterior, information_and_optimum, study]
FACTORS = [list(FORMULAS), list(typed.THROUGH), list(SCHEMES), list(STRESSES), WORK]
# An orthogonal array, in which the formula and the function that it defines share a column.
CASES = [
    tuple(levels[at % 3] for levels, at in zip(FACTORS, (i, i, j, i + j, i + 2 * j), strict=True))
    for i, j in itertools.product(range(3), repeat=2)
]
CASES += [
    (formula, through, "inspected, progressive-2", "constant", likelihood)
    for (i, formula), (j, through) in itertools.product(*map(enumerate, FACTORS[:2]))
    if i != j
]


def test_the_cases_cover_every_pair():
    for first, second in itertools.combinations(range(len(FACTORS)), 2):
        pairs = {(case[first], case[second]) for case in CASES}
        assert pairs >= set(itertools.product(FACTORS[first], FACTORS[second]))


@pytest.mark.parametrize(("formula", "through", "schemes", "stress", "work"), CASES)
def test_a_twin_gives_the_built_ins_answers(formula, through, schemes, stress, work):
    built_in, cdf, own = FORMULAS[formula]
    twin = typed.typed(cdf, through, **built_in.parameters)
    models = [aj.Model(each, aj.LogLinear("x"), use={"x": 0}) for each in (built_in, twin)]
    params, (pooled, inspection, apart) = own | {"slope": -0.4}, SCHEMES[schemes]

    def plan_at(x):
        stresses = STRESSES[stress](x)
        groups = [Group(each, 0.75 / len(stresses), inspection=inspection) for each in stresses]
        groups.append(Group(stresses[0], 0.25, censoring=apart))
        return aj.plans.general(80, groups, censoring=pooled)

    needs_data = work in (fit_and_posterior, likelihood)
    data = aj.sample(models[0], params, plan_at(1.4)) if needs_data else None
    wanted, found = (work(model, params, plan_at, data) for model in models)
    for kind in wanted:
        np.testing.assert_allclose(found[kind], wanted[kind], **TOLERANCES[kind])
