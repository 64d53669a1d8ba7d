"""Each relation's acceleration factor, against its formula."""

import numpy as np
import pytest
from scipy.constants import physical_constants

import altjax as aj

K = physical_constants["Boltzmann constant in eV/K"][0]
ARRHENIUS = np.exp(0.7 / K * (1 / 298.15 - 1 / 373.15))
CASES = [
    (aj.Arrhenius("t"), 25, 100, ARRHENIUS),
    (aj.Arrhenius("temp_k"), 298.15, 373.15, ARRHENIUS),
    (aj.Arrhenius("t", unit="F"), 77, 212, ARRHENIUS),
    (aj.Eyring("t"), 25, 100, ARRHENIUS * 373.15 / 298.15),
    (aj.InversePower("v"), 2, 5, 2.5**0.7),
    (aj.LogLinear("x"), 2, 5, np.exp(-2.1)),
    (aj.Humidity("rh"), 20, 75, 12**0.7),
    (aj.Humidity("rh", percent=False), 0.2, 0.75, 12**0.7),
    (aj.AccelerationFactor("site"), "field", "accelerated", 0.7),
    (aj.Categorical("lot", ["b", "a"]), "a", "b", 0.7),
]


@pytest.mark.parametrize(("relation", "use", "level", "factor"), CASES, ids=str)
def test_acceleration_factor(relation, use, level, factor):
    model = aj.Model(aj.Exponential(), relation, use={relation.column: use})
    params = dict.fromkeys(model.parameter_names, 0.7)
    assert model.acceleration_factor(params, level) == pytest.approx(factor)
    assert model.acceleration_factor(params, use) == 1


def test_an_interaction_with_a_factor_gives_each_level_its_own_line():
    volts, lot = np.tile([2.0, 8.0], 4), np.repeat(["a", "b"], 4)
    time = np.array([100, 10, 60, 30, 50, 1, 70, 4.0])
    power, factor = aj.InversePower("volts"), aj.Categorical("lot")
    relations = [power, factor, aj.Interaction(power, factor)]
    model = aj.Model(aj.Exponential(), relations, use={"volts": 2, "lot": "a"})
    fit = aj.fit(model, {"time": time, "volts": volts, "lot": lot})
    assert fit.params == pytest.approx(
        {
            "scale": 80,
            "exponent": 1,
            "factor[b]": 80 / 60,
            "interaction[b]": np.log(24) / np.log(4) - 1,
        }
    )


def test_parameters_of_one_name_are_told_apart_by_column():
    model = aj.Model(
        aj.Weibull(), [aj.InversePower("a"), aj.InversePower("b")], use={"a": 1, "b": 1}
    )
    assert model.parameter_names == ("shape", "scale", "exponent_a", "exponent_b")


def test_a_text_factor_finds_its_levels_in_the_data():
    model = aj.Model(aj.Exponential(), aj.Categorical("lot"), use={"lot": "b"})
    fit = aj.fit(model, {"time": [1, 3, 7, 9, 3, 5], "lot": list("aabbcc")})
    assert fit.params == pytest.approx({"scale": 8, "factor[a]": 4, "factor[c]": 2})
