import numpy as np
import pytest

import altjax as aj
from altjax.reading.table import as_data

INF, NAN = np.inf, np.nan


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": [5, -2]}, r"row 1 .*'time' is -2, but a time cannot be negative"),
        ({"time": [5, NAN]}, r"row 1 .*is missing"),
        ({"time": [5, None]}, r"row 1 .*is missing"),
        ({"time": [INF], "event": [0]}, "finite time"),
        ({"time": [5, "soon"]}, "'soon', which is not a number"),
        ({"time": [0, 5]}, "fail at time 0"),
        ({"time": np.array([3], dtype="timedelta64[h]")}, "not a number"),
        ({"time": np.ma.array([1, 2], mask=[0, 1])}, "is missing"),
        ({"time": [[1, 2], [3, 4]]}, "shape"),
        ({"time": []}, "no rows"),
        ({"time": [1, 2], "event": [1, 2]}, "'event' is 2, but it must be 1"),
        ({"time": [1, 2], "event": [1]}, "event has 1 values, but the data has 2 rows"),
        ({"time": [1, 2], "count": [1, 1.5]}, "is 1.5, but a count"),
        ({"time": [1, 2], "count": [-1, -1]}, "is -1, .*1 more row"),
        ({"time": [1, 2], "entry": [0, 2]}, r"is 2, which is not below the row's time \(2\)"),
        ({"time": [1, 2], "entry": -1}, "entry time must be"),
        ({"time": [1, 2], "stress": {"x": [1, 2, 3]}}, "x has 3 values"),
        ({"time": [1], "lower": [1], "upper": [2]}, "not a mix"),
        ({"lower": [1]}, "lower and upper"),
        ({"lower": [7], "upper": [3]}, r"is 7, which is above 'upper' \(3\)"),
        ({"lower": [None], "upper": [None]}, "no time either"),
        ({"lower": [0], "upper": [0]}, "fail at time 0"),
        ({"lower": [INF], "upper": [INF]}, "must be finite"),
        ({"lower": [0], "upper": [3], "entry": [3]}, "not below"),
        ({"lower": [2], "upper": [5], "entry": [3]}, "not below"),
        ({"time": [1], "profile": ["B"], "profiles": {"A": aj.Profile([0], [1])}}, "is 'B', but"),
        ({"time": [1, 2], "profile": ["A", "B"], "profiles": aj.Profile([0], [1])}, "several"),
        ({"time": [1], "profiles": dict.fromkeys("AB", aj.Profile([0], [1]))}, "do not say which"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(aj.InputError, match=message):
        aj.Data(**given)


def test_every_kind_of_row_becomes_bounds():
    data = aj.Data(
        lower=[4, None, 2, 6, 0, 0, 3],
        upper=[4, 3, 5, None, 8, NAN, 9],
        entry=[0, 0, 0, 1, 2, 0, 3],
        count=[1, 2, 3, 4, 0, 1, 1],
    )
    assert data.lower.tolist() == [4, 0, 2, 6, 2, 0, 3]
    assert data.upper.tolist() == [4, 3, 5, INF, 8, INF, 9]
    assert "12 units in 7 rows (1 failed at a known time, 3 failed by the first" in repr(data)


def test_arrays_are_read_only_copies():
    time = np.array([1.0, 2.0])
    data = aj.Data(time, [True, False], stress={"x": time, "lot": "a", "kv": 3})
    time[0] = 9
    assert data.lower.tolist() == data.column("x").tolist() == [1, 2]
    assert (data.column("lot").tolist(), data.column("kv").tolist()) == (["a", "a"], [3, 3])
    arrays = [data.lower, data.upper, data.count, data.entry, *data.stress.values()]
    assert not any(array.flags.writeable for array in arrays)


def test_a_bad_cell_matters_only_when_its_column_is_used():
    data = aj.Data([1, 2, 3], stress={"kv": ["30", "3O", "32"], "lot": ["a", "b", None]})
    assert data.stress["kv"].dtype == np.float64
    with pytest.raises(aj.InputError, match=r"row 1 .*'kv' is '3O'"):
        data.column("kv")
    with pytest.raises(aj.InputError, match=r"row 2 .*'lot' is missing"):
        data.subset([False, True, True]).column("lot")
    assert data.subset([True, False, True]).column("kv").tolist() == [30, 32]


@pytest.mark.parametrize("mask", [[0, 1], [True], [False, False]])
def test_subset_takes_only_a_mask_that_keeps_rows(mask):
    with pytest.raises(aj.InputError, match="mask"):
        aj.Data([1, 2]).subset(mask)


def test_with_stress_leaves_the_original():
    data = aj.Data([1, 2], stress={"x": [1, 2]})
    assert list(data.with_stress({"y": 5}).stress) == ["x", "y"]
    assert list(data.stress) == ["x"]


@pytest.mark.parametrize("upper", [[4, INF], [5, INF]])
def test_a_frame_round_trips(upper):
    data = aj.Data(
        lower=[4, 6],
        upper=upper,
        count=[2, 3],
        entry=[1, 0],
        stress={"cycles": [0, 1], "state": ["wet", "dry"]},
        profiles=aj.Profile([0, 5], {"volts": [1, 2]}),
    )
    back = as_data(data.to_frame())
    for name in ("lower", "upper", "count", "entry", "profile", "stress"):
        np.testing.assert_equal(getattr(back, name), getattr(data, name))
    assert back.profiles == data.profiles


def with_headers(*headers, profiles=None):
    return aj.Data([1], stress=dict.fromkeys(headers, 1), profiles=profiles)


@pytest.mark.parametrize(
    ("name", "headers"),
    [
        ("temp", ["temp", "Temp"]),
        ("temp_c", ["TEMP C", "Temp (K)"]),
        ("temp", ["Temp (°C)", "Volts"]),
        ("temp_c", ["Temperature [deg C]", "Temperature [K]"]),
        ("temp_c", ["Celsius"]),
        ("temp_c", ["Oven temp ℃"]),
        ("temp_c", ["Temp"]),
        ("volts", ["Voltage (V)"]),
        ("volts", ["V"]),
        ("kv", ["Voltage (kV)"]),
        ("rh_percent", ["RH"]),
        ("rh_percent", ["Humidity (%)"]),
        ("stroke_cm", ["Centimeters", "Fahrenheit"]),
        ("kv_per_mm", ["Field (kV/mm)"]),
    ],
)
def test_a_name_finds_its_header(name, headers):
    assert with_headers(*headers).header(name) == headers[0]


@pytest.mark.parametrize(
    ("name", "headers", "message"),
    [
        ("temp_c", ["Temp (K)"], "different units"),
        ("temp_c", ["Fahrenheit"], "different units"),
        ("volts", ["Voltage (kV)"], "different units"),
        ("volts", ["Volts (kV)"], "different units"),
        ("volts", ["kV"], "different units"),
        ("temp", ["Temp (°C)", "Temp (K)"], "could mean"),
        ("ambient_temp", ["junction_temp"], "Unknown column"),
        ("temp_c", ["phase_c"], "Unknown column"),
        ("group_a", ["group_b"], "Unknown column"),
    ],
)
def test_a_doubtful_name_is_refused(name, headers, message):
    with pytest.raises(aj.InputError, match=message):
        with_headers(*headers).header(name)


@pytest.mark.parametrize("name", ["Volts", "volts", "voltage"])
def test_a_profile_wins_over_a_column_of_the_same_stress(name):
    data = with_headers("Volts", profiles=aj.Profile([0], {"Voltage (V)": [2]}))
    assert data.header(name) == "Voltage (V)"
