import numpy as np
import pandas as pd
import polars as pl
import pytest

import altjax as aj
from altjax.reading.table import as_data

INF = np.inf


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame])
def test_frames_are_recognised_as_files_are(make):
    data = as_data(make({"Hours": [5, 7], "Status": ["F", "S"], "Qty": [1, 4], "lot": ["a", None]}))
    assert (data.upper.tolist(), data.count.tolist()) == ([5, INF], [1, 4])
    assert data.stress["lot"].tolist() == ["a", ""]
    assert as_data(make({"lower": [1, 2], "upper": [3, None]})).upper.tolist() == [3, INF]
    assert as_data(make({"time": [1, 2], "censored": [False, True]})).upper.tolist() == [1, INF]


def test_a_pandas_row_is_named_by_its_index():
    frame = pd.DataFrame({"time": pd.array([1, None], dtype="Int64")}, index=["u1", "u2"])
    with pytest.raises(aj.InputError, match="index u2, column 'time' is missing"):
        as_data(frame)


@pytest.mark.parametrize(
    ("header", "codes", "options"),
    [
        ("event", [1, 0], {}),
        ("Failed?", ["Yes", "No"], {}),
        ("status", ["T", "F"], {}),
        ("status", ["WAHR", "FALSCH"], {}),
        ("Event (S/F)", ["F", "S"], {}),
        ("status", ["F", "S"], {}),
        ("Censored", ["F", "T"], {}),
        ("Censored", [0, 1], {"failed": 0}),
        ("Censored", ["0.0", "1.0"], {"censored": "1"}),
        ("Status (1=failed)", [1, 0], {}),
        ("Zustand", ["FAILED", "right-censored"], {}),
        ("status", [2, 1], {"failed": 2}),
        ("status", ["crack", "fine"], {"failed": "Crack"}),
        ("d", [1, 0], {"columns": {"event": "d"}}),
    ],
)
def test_status_codes(header, codes, options):
    assert aj.read({"time": [5, 7], header: codes}, **options).upper.tolist() == [5, INF]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"Censored": [1, 0, 1]}, {}, "--failed 1"),
        ({"Result": [1, 0, 1]}, {}, "--failed 1"),
        ({"Status (0=failed)": [1, 0, 1]}, {}, "--failed 1"),
        ({"status": [1, 2, 1]}, {}, "--failed"),
        ({"status": ["F", "S", "?"]}, {}, r"row 2 .*is '\?'"),
        ({"status": ["crack", "S", "crakc"]}, {"failed": "crack"}, "'crakc'"),
        ({"status": [1, 0, 11]}, {"failed": 1}, "is 11"),
        ({"status": [0, 1, 2]}, {"failed": 2}, "not a known status"),
        ({"status": ["F", "", "S"]}, {}, "needs a status"),
        ({"status": ["F", "Interval", "S"]}, {}, "only one time"),
        ({"d": [1, 0, 1]}, {}, "--column event=d"),
        ({"N": [1, 2, 3]}, {}, "--column count=N"),
        ({"Frequency": [10, 10, 20]}, {}, "--column count="),
        ({"Cycles": [10, 10, 20]}, {}, "could be 'Hours' or 'Cycles'"),
        ({"start": [1, 1, 1]}, {}, "--column entry=start"),
        ({"Entry (days)": [1, 1, 1]}, {}, "different units of time"),
        ({}, {"failed": 1}, "no status column"),
        ({}, {"columns": {"tiem": "Hours"}}, "Did you mean 'time'"),
    ],
)
def test_what_is_doubtful_is_refused(columns, options, message):
    with pytest.raises(aj.InputError, match=message):
        aj.read({"Hours": [5, 7, 9], **columns}, **options)


def test_stresses_are_not_taken_for_roles():
    stress = {"Frequency (Hz)": [1, 5], "T": [80, 90], "group": [0, 1], "Start": ["May", "June"]}
    assert list(as_data({"Hours": [5, 7], **stress}).stress) == list(stress)


def test_a_status_shapes_the_bounds():
    lower, upper = [4, 6, 3, 2, None], [4, 6, 3, 5, 8]
    for codes in (["Exact", "Right", "Left", "Interval", "S"], [1, 0, 2, 3, 0]):
        data = as_data({"lower": lower, "upper": upper, "status": codes})
        assert (data.lower.tolist(), data.upper.tolist()) == ([4, 6, 0, 2, 8], [4, INF, 3, 5, INF])
    with pytest.raises(aj.InputError, match="does not fit"):
        as_data({"lower": [1, 2], "upper": [1, 5], "status": ["F", "S"]})


def test_numbers_of_failures_are_not_taken_for_status_codes():
    frame = {"lower": [0, 5, 10], "upper": [5, 10, None], "Failures": [3, 1, 0]}
    with pytest.raises(aj.InputError, match="not a known status"):
        as_data(frame)
    assert aj.read(frame, columns={"count": "Failures"}).count.tolist() == [3, 1, 0]


@pytest.mark.parametrize("header", ["Count (n)", "No. of units", "Freq", "Device count"])
def test_count_names(header):
    assert as_data({"time": [5, 7], header: [1, 4]}).count.tolist() == [1, 4]


def test_start_and_stop_are_not_guessed():
    frame = {"start": [0, 2], "stop": [4, 5], "event": [1, 1]}
    with pytest.raises(aj.InputError, match='"entry": "start"'):
        as_data(frame)
    assert aj.read(frame, columns={"entry": "start", "time": "stop"}).entry.tolist() == [0, 2]


def test_levels_differing_in_case_are_one():
    data = as_data({"time": [1, 2, 3], "method": ["New", " NEW", "Old"]})
    assert data.column("method").tolist() == ["New", "New", "Old"]
    assert "'NEW' as 'New'" in repr(data)


@pytest.mark.parametrize(
    ("timing", "columns"),
    [
        ({"Start (h)": [0, 10, 30]}, None),
        ({"Duration": [10, 20, None]}, None),
        ({"From": [0, 10, 30], "To": [10, 30, 70]}, None),
        ({"Time": [0, 10, 30]}, None),
        ({"Time": [10, 20, 5]}, None),
        ({"Time": [10, 20, 40]}, {"duration": "Time"}),
        ({"Time": [10, 30, 40]}, {"end": "Time"}),
    ],
)
def test_profile_tables(timing, columns):
    steps = pd.DataFrame({"Step": [1, 2, 3], **timing, "volts": [2, 3, 4]})
    data = aj.read({"time": [5]}, profile=steps, columns=columns)
    assert data.profiles == {"A": aj.Profile([0, 10, 30], {"volts": [2, 3, 4]})}


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"Time": [10, 20], "volts": [1, 2]}, '"duration": "Time"'),
        ({"start": [10, 20], "volts": [1, 2]}, "starts at 0"),
        ({"start": [0, 0], "volts": [1, 2]}, "row 1 .*after the one before"),
        ({"start": [0, 20], "end": [10, 30], "volts": [1, 2]}, "does not agree"),
        ({"start": [0, 20], "volts": [1, None]}, "row 1 .*'volts' is missing"),
        ({"Start (min)": [0, 20], "volts": [1, 2]}, "different units of time"),
        ({"start": [0], "volts": [1], "Rate (V/s)": [1]}, "different units of time"),
        ({"start": [0, 20]}, "no stress column"),
    ],
)
def test_bad_profile_tables(steps, message):
    with pytest.raises(aj.InputError, match=message):
        as_data({"Hours": [5]}, steps)


def test_named_profiles_and_ramps_attach_to_data():
    steps = {"profile": [1, 1, 2], "start": [0, 5, 0], "kv": [0, 5, 3], "kv_rate": [1, None, 0]}
    data = as_data(aj.Data([1, 2], profile=[2.0, 1.0]), pl.DataFrame(steps))
    assert data.profile.tolist() == ["2", "1"]
    assert data.profiles["1"] == aj.Profile([0, 5], {"kv": [0, 5]}, {"kv": [1, 0]})


def test_a_path_is_sent_to_read():
    with pytest.raises(aj.InputError, match=r"aj\.read\('life\.csv'\)"):
        as_data("life.csv")
