"""Real data against R's survreg, SciPy and published values."""

import numpy as np
import pandas as pd
import pytest
from cases import reference
from shared import real_data

import altjax as aj

DISTRIBUTIONS = {
    "weibull": aj.Weibull(),
    "lognormal": aj.Lognormal(),
    "loglogistic": aj.LogLogistic(),
    "exponential": aj.Exponential(),
}
RELATIONS = {
    "arrhenius": aj.Arrhenius,
    "arrhenius-k": lambda column: aj.Arrhenius(column, unit="K"),
    "power": aj.InversePower,
    "loglinear": aj.LogLinear,
    "factor": aj.AccelerationFactor,
}


def model_of(row):
    relations = [
        RELATIONS[kind](column) for column, kind in (s.split(":") for s in row.stress.split())
    ]
    use = {k: v if v == "use" else float(v) for k, v in (s.split("=") for s in row.use.split())}
    return aj.Model(DISTRIBUTIONS[row.dist], relations, use=use)


def read_steps(name):
    return aj.read(real_data(f"{name}.csv"), profile=real_data(f"{name}.profile.csv"))


@pytest.mark.parametrize("row", reference("fits"), ids=lambda row: f"{row.data}-{row.dist}")
def test_constant_stress_matches_survreg(row):
    fit = aj.fit(model_of(row), aj.read(real_data(f"{row.data}.csv")))
    b10, params = fit.quantile(0.1), fit.params
    assert fit.log_likelihood == pytest.approx(row.log_likelihood, abs=1e-5)
    assert params.get("sigma", 1 / params.get("shape", 1)) == pytest.approx(row.sigma, rel=1e-4)
    assert b10.estimate == pytest.approx(row.b10, rel=1e-4)
    assert b10.se / b10.estimate == pytest.approx(row.se_log_b10, rel=1e-4)
    assert b10.lower == pytest.approx(row.b10 * np.exp(-1.959964 * row.se_log_b10), rel=1e-4)


@pytest.mark.parametrize("row", reference("step_fits"), ids=lambda row: row.data)
def test_step_stress_matches_direct_maximisation(row):
    fit = aj.fit(model_of(row), read_steps(row.data))
    assert fit.log_likelihood == pytest.approx(row.log_likelihood, abs=1e-5)
    assert fit.params["shape"] == pytest.approx(row.shape, rel=1e-4)
    assert fit.quantile(0.1).estimate == pytest.approx(row.b10, rel=1e-4)


def test_light_bulbs_match_the_published_line():
    model = aj.Model(aj.Exponential(), aj.LogLinear("volts"), use={"volts": 0})
    params = aj.fit(model, read_steps("light_bulb_step")).params
    assert np.log(params["scale"]) == pytest.approx(17.195178, abs=1e-5)
    assert params["slope"] == pytest.approx(-5.474331, abs=1e-5)


def test_springs_with_a_text_factor_match_survreg():
    relations = [aj.InversePower("stroke_cm"), aj.LogLinear("temp_f"), aj.Categorical("method")]
    model = aj.Model(aj.Weibull(), relations, use={"stroke_cm": 20, "temp_f": 600, "method": "New"})
    fit = aj.fit(model, pd.read_csv(real_data("spring_fatigue.csv")))
    assert fit.log_likelihood == pytest.approx(-625.756, abs=1e-3)
    assert 1 / fit.params["shape"] == pytest.approx(0.569491, abs=1e-6)
    assert fit.acceleration_factor({"method": "Old"}).estimate == pytest.approx(
        fit.params["factor[Old]"]
    )


def test_mylar_without_its_top_level_matches_meeker_and_escobar():
    data = pd.read_csv(real_data("mylar_polyurethane.csv"))
    model = aj.Model(aj.Lognormal(), aj.InversePower("kv_per_mm"), use={"kv_per_mm": 50})
    fit = aj.fit(model, data[data.kv_per_mm < data.kv_per_mm.max()])
    assert fit.log_likelihood == pytest.approx(-271.4, abs=0.05)
