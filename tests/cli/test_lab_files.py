"""Made-up files of kinds that laboratories keep, against Weibull fits by SciPy or `survreg`."""

import re
from pathlib import Path

import pandas as pd
import pytest

import altjax as aj

CASES = Path(__file__).parents[1] / "files" / "cases"
HEAT = "--stress temp_c:arrhenius --use temp_c=55"
SUPPLIER = "--stress Supplier:categorical --use Supplier=alpha"
RIGHT = {
    "readout_measured_temp.csv": ("", HEAT, 22_405.8, -84.67211),
    "readout_totals.csv": ("", HEAT, 22_405.8, -84.67211),
    "readout_lot_space.csv": ("", SUPPLIER, 902.514, -84.67211),
    "readouts_by_level.csv": ("", HEAT, 17_611.4, -70.65890),
    "readout_unit_first.csv": ("", HEAT, 176.114, -70.65890),
    "r_write_table.txt": ("", HEAT, 13_208.5, -75.76273),
    "blocks_side_by_side.csv": ("", "--stress Volts:power --use Volts=10", 9963.31, -102.62853),
    "left_truncated.csv": ("", "", 15.9973, -47.39831),
    "removals.csv": ("", "", 36.7953, -38.37383),
    "cracked_not_cracked.csv": ("", "", 616.902, -63.25182),
    "two_bounds_t1_t2.txt": ("", "", 616.902, -63.25182),
    "frequencies.csv": ("", "", 8.97021, -166.78057),
    "survivor_cen.txt": ("", "", 95.4012, -47.37228),
    "mode_codes.csv": ("", "", 291.745, -55.50039),
    "nevada.csv": ("", "", 8.61587, -308.76443),
    "times_and_failures.csv": ("", "", 190.05, -72.01056),
    "survived_as_upper.csv": ("", "", 417.971, -112.66314),
    "status_against_mode.csv": ("--failed 0", "", 117.139, -67.23769),
    "one_column_x.csv": ("--column time=x", "", 500.494, -62.06275),
    "failure_date_blank.csv": ("--end 2025-03-31", "", 206.568, -20.53395),
    "failures_and_lot_size.csv": ("--end 1000", HEAT, 12_760.7, -150.65286),
}


def b10_and_log_likelihood(run, path, flags):
    found = run(f"fit {flags} --quantile 0.1 --json", path).json
    return found["quantiles"][0]["estimate"], found["log_likelihood"]


@pytest.mark.parametrize("name", RIGHT)
def test_each_file_and_its_clean_copy_give_the_right_fit(run, name):
    answer, model, b10, log_likelihood = RIGHT[name]
    run(f"read {answer} --csv clean.csv", CASES / name)
    for path, flags in ((CASES / name, f"{answer} {model}"), ("clean.csv", model)):
        found = b10_and_log_likelihood(run, path, flags)
        assert found == (pytest.approx(b10, rel=2e-5), pytest.approx(log_likelihood, abs=1e-5))


@pytest.mark.parametrize(
    ("name", "hints"),
    [
        ("status_against_mode.csv", ["--failed 0"]),
        ("one_column_x.csv", ["--column time=x"]),
        ("failure_date_blank.csv", ["--end DATE"]),
        ("failures_and_lot_size.csv", ["--end TIME"]),
        ("mode_under_event.csv", ["--column mode=Event"]),
        ("year_first.csv", ["--date-order ymd", "--date-order dmy"]),
    ],
)
def test_a_file_that_needs_an_answer_gets_just_the_hints_that_fit(run, name, hints):
    asked = run("read", CASES / name, code=2).stderr
    assert re.findall(r"ive (--.*?) if ", asked) == hints


@pytest.mark.parametrize(
    ("name", "kind"), [("repairs_by_unit.csv", "repairs"), ("lumen_log.csv", "measurements")]
)
def test_what_is_not_life_data_is_refused_as_such(run, name, kind):
    refusal = run("fit", CASES / name, code=2).stderr
    assert f"repeated {kind}, which are not life data" in refusal
    assert "--" not in refusal


def test_the_year_may_come_first():
    assert aj.read(CASES / "year_first.csv", date_order="ymd").lower.tolist() == [14, 32, 80]


def test_right_truncation_survives_the_clean_copy(run):
    run("read --csv clean.csv", CASES / "right_truncated.csv")
    for path in (CASES / "right_truncated.csv", "clean.csv"):
        found = run("fit --json", path).json
        estimates = [each["estimate"] for each in found["parameters"].values()]
        assert estimates == pytest.approx([1.64624, 90.8316], rel=1e-5)
        assert found["log_likelihood"] == pytest.approx(-56.99510, abs=1e-5)


@pytest.mark.parametrize("flag", ["--column mode=Event", "--mode-column Event"])
def test_modes_are_found_under_the_header_that_the_user_names(run, flag):
    line = f"fit {flag} --mode Void --mode Erosion --json"
    found = run(line, CASES / "mode_under_event.csv").json
    assert found["roles"]["mode"] == "Event"
    shapes = [found["parameters"][f"{mode}.shape"]["estimate"] for mode in ("Void", "Erosion")]
    assert shapes == pytest.approx([0.83275, 5.09169], rel=1e-5)
    assert found["log_likelihood"] == pytest.approx(-48.41874, abs=1e-5)


def test_a_competing_model_names_the_modes_of_a_frame():
    modes = {mode: aj.Model(aj.Weibull()) for mode in ("Void", "Erosion")}
    fit = aj.fit(aj.Competing(modes, column="Event"), pd.read_csv(CASES / "mode_under_event.csv"))
    assert fit.log_likelihood == pytest.approx(-48.41874, abs=1e-5)


@pytest.mark.parametrize("header", ["Frequency", "Count", "Cycles", "Start", "Status", "Entry"])
def test_a_stress_keeps_its_column_whatever_the_header(run, header):
    table = {"Time": [30, 50, 70, 10, 15, 20], header: [1, 1, 1, 2, 2, 2]}
    pd.DataFrame(table).to_csv("lives.csv", index=False)
    line = f"fit lives.csv --dist exponential --stress {header}:power --use {header}=1 --json"
    model = aj.Model(aj.Exponential(), aj.InversePower(header), use={header: 1})
    # The mean life at the first level is 50.
    assert run(line).json["parameters"]["scale"]["estimate"] == pytest.approx(50)
    assert aj.fit(model, table).params["scale"] == pytest.approx(50)
