"""Ordinary slips give a warning that names their cause, and sound tests give none.

`test_reference_fits.py` fits the sound tests at their use levels, where any warning is an error.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import LINEAR, reference
from shared import real_data

import altjax as aj


def model_of(relation, **use):
    return aj.Model(aj.Weibull(), [relation(name) for name in use], use=use)


OVEN = model_of(aj.Arrhenius, temp_c=40)
KNOWN = OVEN.fix(shape=2, activation_energy=0.7)
REQUIRED = {"reliability": 0.99, "time": 50_000, "duration": 1000}


def warned(call, *args, **kwargs):
    """The result, and the words of each warning by the check that it names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **kwargs)
    found = [(str(each.message).split('meant="')[1].split('"')[0], each) for each in caught]
    assert len({str(each.message) for each in caught}) == len(caught)
    return result, {check: str(each.message) for check, each in found[::-1]}


def example(column="temp_c", change=lambda levels: levels):
    frame = pd.DataFrame(aj.example().to_frame().to_dict("list"))
    return frame.assign(**{column: change(frame.pop("temp_c"))})


def with_cell(row, value):
    return lambda levels: levels.mask(levels.index == row, value)


@pytest.mark.parametrize(
    ("use", "change", "check", "words"),
    [
        (40, lambda c: c + 273.15, "unit", "in kelvin, .* write 80, 100 and 120"),
        (40, lambda c: c * 1.8 + 32, "unit", "in Fahrenheit, .* write 80, 100 and 120"),
        (313.15, lambda c: c, "unit", "use level 313.15 .* in kelvin, .* write 40"),
        (131, lambda c: c, "harsh-use", "may be 55, in Fahrenheit"),
        (-100, lambda c: c, "extrapolation", "temp_c = -100"),
        (40, with_cell(3, 800), "lone-level", "800 of temp_c, in .* 3, .* may be 80,"),
        (40, with_cell(3, 8), "lone-level", "may be 80, written with a slipped decimal point"),
        (40, with_cell(3, 353), "lone-level", "in kelvin"),
        (40, with_cell(3, 260), "lone-level", "Check that value"),
        (40, lambda c: c.replace(120, 1200), "lone-level", "other rows, .* may be 120,"),
        (40, lambda c: 200 - c, "direction", "activation_energy is -0.* does not get shorter"),
    ],
)
def test_a_slip_in_a_temperature_is_named(use, change, check, words):
    model, data = model_of(aj.Arrhenius, temp_c=use), example(change=change)
    fit, found = warned(aj.fit, model, data)
    assert re.search(words, found[check])
    assert found[check] in fit.warnings
    assert f"Warning: {found[check]}" in str(fit)
    assert warned(aj.fit, model, data, meant=check)[1].keys() == found.keys() - {check}
    assert not aj.fit(model, data, meant=[*found]).warnings


def real(name):
    return pd.read_csv(real_data(f"{name}.csv"))


@pytest.mark.parametrize(
    ("name", "model", "change", "check", "words"),
    [
        ("device_a", (aj.Arrhenius, "temp_c", 10), (11, 400), "direction", "the level 400"),
        ("tantalum_capacitor", (aj.Arrhenius, "temp_c", 25), None, "direction", "'volts'"),
        ("tantalum_capacitor", (aj.InversePower, "volts", 35), None, "unused-column", "'temp_c'"),
        ("circuit_board_humidity", (aj.Humidity, "rh_percent", 0.4), None, "unit", "write 40"),
        ("circuit_board_humidity", (aj.LogLinear, "rh_percent", 40), (0, 0.495), "unit", "49.5"),
        ("insulating_fluid", (aj.InversePower, "kv", 5), None, "extrapolation", "kv = 5"),
        ("insulating_fluid", (aj.InversePower, "kv", 20_000), None, "harsh-use", "may be 20,"),
    ],
)
def test_a_slip_in_real_data_is_named(name, model, change, check, words):
    (relation, column, use), data = model, real(name)
    if change:
        data[column] = with_cell(*change)(data[column].astype(float))
    assert words in warned(aj.fit, model_of(relation, **{column: use}), data)[1][check]


def test_the_reference_values_for_modes_and_hazards_raise_no_doubt():
    steps = real_data("modes/solar_lighting.profile.csv")
    data = aj.read(real_data("modes/solar_lighting.csv"), profiles=steps)
    rows = [row for row in reference("mode_fits") if row.data == "solar_lighting"]
    mode = model_of(aj.Arrhenius, temp_k=293)
    params = {f"{row.mode}.{name}": getattr(row, name) for row in rows for name in mode.domains}
    assert not aj.Competing({row.mode: mode for row in rows}).doubts(params, {}, data)

    model = aj.Model(aj.Weibull(), aj.AccelerationFactor("group"), acts_on="hazard")
    for row in reference("hazard_fits"):
        data = aj.read(real_data(f"{row.data}.csv"))
        if "step" in row.data:
            steps = aj.Profile([0, 96 if "bulb" in row.data else 500], ["use", "accelerated"])
            data = aj.Data(lower=data.lower, upper=data.upper, count=data.count, profiles=steps)
        params = {"shape": 1.0, "scale": 1.0, "factor": row.factor}
        assert not model.adapted([data]).doubts(params, {}, data)


def checks(model, params, se, **stress):
    size = len(next(iter(stress.values())))
    data = aj.Data(np.random.default_rng(0).exponential(size=size), stress=stress)
    return [each.check for each in model.doubts({"shape": 1, "scale": 1} | params, se, data)]


def test_a_weak_effect_of_the_wrong_sign_beside_another_stress_is_no_slip():
    relations = [aj.Arrhenius("temp_c"), aj.InversePower("volts")]
    model = aj.Model(aj.Weibull(), relations, use={"temp_c": 40, "volts": 5})
    params = {"activation_energy": 0.7, "exponent": -0.5}
    stress = {"temp_c": [85, 85, 125, 125], "volts": [6, 8, 6, 8]}
    assert not checks(model, params, {"activation_energy": 0.1, "exponent": 0.4}, **stress)
    assert checks(model, params, {"activation_energy": 0.1, "exponent": 0.2}, **stress) == [
        "direction"
    ]
    assert not checks(LINEAR, {"slope": 2.0}, {"slope": 0.1}, x=[0, 1, 1])


def test_harmless_columns_and_levels_are_no_slip():
    ovens, random = np.repeat([85.0, 105, 125], 20), np.random.default_rng(1)
    harmless = {
        "temp_k": ovens + 273.15,
        "lot": ovens // 10,
        "ambient_rh": random.uniform(30, 60, 60),
        "leakage_ma": ovens * random.uniform(0.5, 2, 60),
        "volts": np.tile([5.0, 5.1], 30),
    }
    params = {"activation_energy": 0.7}
    assert not checks(OVEN, params, {}, temp_c=ovens, **harmless)
    assert not checks(OVEN, params, {}, temp_c=ovens + random.normal(size=60))
    assert not checks(OVEN, params, {}, temp_c=[40, *[150, 160, 170] * 9])
    assert not checks(OVEN, params, {}, temp_c=[50, 60, 150] * 9)
    assert checks(OVEN, params, {}, temp_c=ovens, volts=ovens // 9) == ["unused-column"]
    assert "unit" in checks(model_of(aj.Arrhenius, temp_k=313), params, {}, temp_k=ovens)


def test_the_levels_of_profiles_are_checked():
    def found(profile):
        data = aj.Data([5, 15, 25, 35], profiles=profile)
        params = {"shape": 1, "scale": 1, "activation_energy": 0.7}
        return [each.check for each in OVEN.doubts(params, {}, data)]

    starts = [0, 10, 20, 30]
    assert not found(aj.Profile([0], {"temp_c": 25}, rates={"temp_c": 3}))
    assert found(aj.Profile(starts, {"temp_c": [80, 100, 120, 1400]})) == ["lone-level"]
    assert found(aj.Profile(starts, {"temp_c": 85, "volts": [5, 6, 7, 8]})) == ["unused-column"]


@pytest.mark.parametrize(
    ("energy", "check", "words"),
    [
        (7, "size", "0.7 eV, written"),
        (67.5, "size", "0.7 eV, in kJ/mol"),
        (-0.7, "direction", "be 0.7"),
    ],
)
def test_an_assumed_value_is_checked(energy, check, words):
    model = KNOWN.fix(activation_energy=energy)
    test, found = warned(aj.qualification, model, **REQUIRED, at=60)
    assert words in found[check]
    assert found[check] in str(test)
    assert "Warning" not in str(aj.qualification(model, **REQUIRED, at=60, meant=[*found]))


def test_a_bound_is_checked():
    data = aj.Data([1000], [0], count=[96], stress={"temp_c": 398})
    bound, found = warned(aj.life_bound, KNOWN, data)
    assert "124.85" in found["unit"]
    assert found["unit"] in str(bound)
    aj.life_bound(KNOWN, data, meant=[*found])


def test_levels_that_are_asked_for_later_are_checked():
    fit = aj.fit(OVEN, aj.example())
    fit.quantile(0.1, at=25), fit.quantile(0.1, at=120)
    assert warned(fit.quantile, 0.1, at=328)[1].keys() == {"unit", "harsh-use"}
    assert warned(fit.quantile, 0.1, at=-100)[1].keys() == {"extrapolation"}
    aj.fit(OVEN, aj.example(), meant="harsh-use").quantile(0.1, at=150)


def test_a_comparison_warns_once_and_a_bootstrap_not_again():
    cold = model_of(aj.Arrhenius, temp_c=-100)
    comparison, found = warned(aj.compare, {"a": cold, "b": cold.fix(shape=2)}, aj.example())
    assert found.keys() == {"extrapolation"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        aj.compare({"a": cold, "b": cold.fix(shape=2)}, aj.example())
        comparison.fits["a"].quantile(0.1, interval="bootstrap", resamples=100)
    assert len(caught) == 1
    assert all(fit.warnings for fit in comparison.fits.values())


def test_a_saved_fit_prints_as_it_did(tmp_path):
    model, data = model_of(aj.Arrhenius, temp_c=131), example(change=with_cell(3, 8))
    fit, found = warned(aj.fit, model, data, meant="harsh-use")
    assert "lone-level" in found
    aj.save(fit, tmp_path / "fit.json")
    loaded = aj.load(tmp_path / "fit.json")
    assert str(loaded) == str(fit)
    loaded.quantile(0.1, at=150)


def test_an_unknown_check_is_refused():
    with pytest.raises(aj.InputError, match="Did you mean 'extrapolation'"):
        aj.fit(OVEN, aj.example(), meant="extrapolate")


OVENS = np.repeat([85.0, 105, 125], 20)


@pytest.mark.parametrize(
    "header", ["Vin", "%RH", "I (A)", "V", "voltage2", "Vibration (Grms)", "dT"]
)
def test_a_stress_that_is_left_out_is_known_by_many_names_and_despite_a_blank(header):
    levels = np.append(np.nan, OVENS[1:] // 9)
    found = checks(OVEN, {"activation_energy": 0.7}, {}, temp_c=OVENS, **{header: levels})
    assert found == ["unused-column"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: c.replace(80, 8), "may be 80,"),
        (lambda c: c.mask(c.index >= len(c) - 2, 12), "may be 120,"),
    ],
)
def test_a_slipped_decimal_point_in_several_rows_is_named(change, words):
    assert words in warned(aj.fit, OVEN, example(change=change))[1]["lone-level"]


@pytest.mark.parametrize(
    ("model", "steps", "words"),
    [
        (OVEN, [6, 80, 100, 120], "may be 60,"),
        (OVEN, [60, 80, 10, 120], "may be 100,"),
        (model_of(aj.InversePower, volts=2), [2, 3, 40, 5, 6, 7], "may be 4,"),
        (OVEN, [25, 80, 100, 150], None),
        (OVEN, [60, 100, 60, 100], None),
    ],
)
def test_a_slipped_decimal_point_in_a_step_is_named(model, steps, words):
    starts = 10.0 * np.arange(len(steps))
    data = aj.Data(starts + 5, profiles=aj.Profile(starts, steps))
    params = dict(zip(model.parameter_names, [1, 1, 0.7], strict=True))
    found = [each.words for each in model.doubts(params, {}, data)]
    assert [words in each for each in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("at", "words"), [(350, "write 76.85"), (400, "kelvin"), (850, "write 85")]
)
def test_a_test_far_too_hot_for_an_ordinary_product_is_doubted(at, words):
    model = KNOWN.fix(activation_energy=0.4)
    assert words in warned(aj.qualification, model, **REQUIRED, at=at)[1]["unit"]
    hot = model_of(aj.Arrhenius, temp_c=105).fix(shape=2, activation_energy=0.4)
    assert not warned(aj.qualification, hot, **REQUIRED, at=350)[1]


@pytest.mark.parametrize(
    ("exponent", "use", "tested", "found"),
    [
        (2.7, 90, 85, []),
        (27, 60, 85, ["size"]),
        (2.7, 60, 850, ["unit"]),
        (2.7, 60, 0.85, ["unit"]),
    ],
)
def test_a_power_of_humidity_is_checked_as_pecks_model(exponent, use, tested, found):
    relations = [aj.Arrhenius("temp_c"), aj.InversePower("rh")]
    model = aj.Model(aj.Weibull(), relations, use={"temp_c": 30, "rh": use})
    params = {"activation_energy": 0.4, "exponent": exponent}
    assert checks(model, params, {}, temp_c=[110], rh=[tested])[:1] == found


@pytest.mark.parametrize(
    ("name", "use", "levels"), [("volts", -1, [-2, -2.5, -3]), ("inv_temp", 3.2, [2.8, 2.6, 2.5])]
)
def test_a_stress_may_get_harsher_as_it_falls(name, use, levels):
    model = model_of(aj.LogLinear, **{name: use})
    assert not checks(model, {"slope": 3.0}, {"slope": 0.1}, **{name: levels})


def test_a_profile_that_is_asked_for_later_is_checked():
    profile = aj.Profile([0, 100], {"temp_c": [313.15, 333.15]})
    assert "in kelvin" in warned(aj.fit(OVEN, aj.example()).quantile, 0.1, at=profile)[1]["unit"]
