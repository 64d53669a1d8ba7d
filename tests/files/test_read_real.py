import numpy as np
import pandas as pd
import pytest
from shared import real_data

import altjax as aj


def rows(data, names):
    return sorted(zip(data.lower, data.upper, data.count, *map(data.column, names), strict=True))


def test_clean_files_agree_with_pandas():
    paths = [path for path in real_data("").glob("*.csv") if ".profile" not in path.name]
    assert paths
    for path in paths:
        steps = path.with_suffix(".profile.csv")
        data = aj.read(path, profile=steps if steps.exists() else None)
        frame = pd.read_csv(path)
        if "time" in frame:
            frame["lower"] = frame.pop("time")
            frame["upper"] = frame["lower"].where(frame.pop("event") == 1)
        frame["upper"] = frame["upper"].fillna(np.inf)
        for name in frame:
            read = data.column(name) if name in data.stress else getattr(data, name)
            assert read.tolist() == frame[name].tolist(), (path.name, name)
        if steps.exists():
            assert list(data.profiles["A"].start) == pd.read_csv(steps)["start"].tolist()


@pytest.mark.parametrize(
    ("published", "twin"),
    [
        ("DeviceA.txt", "device_a.csv"),
        ("ICDevice2.txt", "ic_device.csv"),
        ("NewSpring.txt", "spring_fatigue.csv"),
        ("PrintedCircuitBoard.txt", "circuit_board_humidity.csv"),
    ],
)
def test_published_files_give_their_twins_rows(published, twin):
    clean = aj.read(real_data(twin))
    data = aj.read(real_data(f"as_published/{published}"))
    assert rows(data, clean.stress) == rows(clean, clean.stress)


def test_the_published_step_test_needs_one_option():
    lives, steps = (real_data(f"as_published/StepStress{part}.csv") for part in ("Data", "Table"))
    with pytest.raises(aj.InputError, match=r"'Censored'.*--failed 1"):
        aj.read(lives, profile=steps)
    data = aj.read(lives, profile=steps, failed=1)
    clean = aj.read(
        real_data("reliasoft_voltage_step.csv"),
        profile=real_data("reliasoft_voltage_step.profile.csv"),
    )
    assert rows(data, []) == rows(clean, [])
    assert data.profiles["A"].start == clean.profiles["A"].start
    assert data.profiles["A"].levels[data.header("volts")] == clean.profiles["A"].levels["volts"]
