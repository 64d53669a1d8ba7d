"""A change of unit changes only the scale of the answer, and the answer is SciPy's."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from random_fits import FAMILIES, FATIGUE, FAULTS, RealGompertz, problem, verdict
from shared import real_data

import altjax as aj

UNITS, MOST = [(1.0, 1.0), (1e-6, 1e9), (1e9, 1e-6)], 64


def unit_free_answer(seed, time_unit, stress_unit):
    case = problem(seed, MOST, time_unit, stress_unit)
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = aj.fit(case.model, case.data)
            early = fit.quantile(0.05)
    except aj.FitError:
        return None
    timed = case.data.count @ (case.data.lower == case.data.upper)
    height = fit.log_likelihood + timed * np.log(time_unit)
    return [height, early.estimate / time_unit, early.se / time_unit]


@pytest.mark.slow
@pytest.mark.sweep
@pytest.mark.parametrize("family", range(FAMILIES), ids=lambda seed: problem(seed).model.title)
def test_random_problems_in_any_unit(family):
    # These seeds share their kernels.
    seeds = family + FAMILIES * np.array([0, 2, 6, 8])
    assert not FAULTS & {verdict(int(seed), MOST) for seed in seeds[:3]}
    answers = [[unit_free_answer(int(seed), *units) for units in UNITS] for seed in seeds]
    assert any(first for first, *_ in answers)
    for first, *others in answers:
        assert others == [first and pytest.approx(first, rel=1e-5, nan_ok=True)] * len(others)


@pytest.mark.slow
def test_a_real_parameter_in_hours_has_the_same_likelihood_interval():
    x = np.resize([0.0, 1.0], 60)
    lives = (
        5 * np.log1p(-np.log1p(-np.random.default_rng(1).random(60)) * 0.2 / 0.3) * np.exp(-0.7 * x)
    )
    end, model = np.quantile(lives, 0.85), aj.Model(RealGompertz(), aj.LogLinear("x"), use={"x": 0})
    found = []
    for unit in (1e3, 1e-6, 1e9):
        data = {"time": unit * np.minimum(lives, end), "event": 1 * (lives <= end), "x": x / unit}
        growth = aj.fit(model, data).estimate("growth", method="likelihood")
        found.append(unit * np.array([growth.estimate, growth.se, growth.lower, growth.upper]))
    assert found[0][0] == pytest.approx(0.396, abs=5e-4)
    assert np.array(found[1:]) == pytest.approx(np.array(found[:1] * 2), rel=1e-5)


@pytest.mark.slow
def test_a_fatigue_limit_needs_no_start():
    data = aj.read(real_data("laminate_panel.csv"))
    for unit in (1, 1e6, 1e-3):
        stressed = data.with_stress({"s": unit * data.column("stress_mpa")})
        fit = aj.fit(aj.Model(aj.Lognormal(), FATIGUE, use={"s": 270 * unit}), stressed)
        assert fit.params["limit"] / unit == pytest.approx(209.69, abs=0.01)


def test_only_a_curved_relation_is_screened():
    from altjax.lives.fitting.screening import is_curved

    straight = aj.CustomRelation(lambda s, b: b * jnp.sqrt(s), "s", {"b": aj.real})
    models = (aj.Model(aj.Weibull(), each, use={"s": 2}) for each in (straight, FATIGUE))
    assert [*map(is_curved, models)] == [False, True]
