"""Small made-up files of the kinds that laboratories keep, against Weibull fits by SciPy."""

import csv
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import altjax as aj
from altjax.cli.app import app

CASES = Path(__file__).parent / "cases"
PLAIN = aj.Model(aj.Weibull())
HEAT = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 55})


@pytest.mark.parametrize(
    ("name", "model", "b10", "log_likelihood"),
    [
        ("readouts.csv", HEAT, 422_902, -21.2200),
        ("two_counts.csv", PLAIN, 970.36, -30.3895),
        ("count_name.csv", PLAIN, 449.74, -54.7449),
        (
            "remarks.csv",
            aj.Model(aj.Weibull(), aj.InversePower("stress"), use={"stress": 250}),
            9.4247e7,
            -76.4331,
        ),
        (
            "no_break_space.csv",
            aj.Model(aj.Weibull(), aj.Categorical("Lot"), use={"Lot": "line A"}),
            320.6,
            -38.3154,
        ),
        (
            "shift_jis.csv",
            aj.Model(aj.Weibull(), aj.Arrhenius("temp", "F"), use={"temp": 104}),
            4028,
            None,
        ),
        ("reliasoft_intervals.csv", PLAIN, 25.378, -32.3157),
        ("dates.csv", PLAIN, 18.186, -15.7250),
        ("blank_status.csv", PLAIN, 348.14, -24.5223),
        ("wide.csv", HEAT, 7076.2, -67.9890),
        ("unit_in_cell.csv", HEAT, 6905.5, -20.3257),
        ("tab_aligned.txt", PLAIN, 245.09, -16.3945),
    ],
)
@pytest.mark.filterwarnings("ignore:.*names several failure modes")
def test_each_file_and_its_clean_copy_give_the_right_fit(
    name, model, b10, log_likelihood, tmp_path
):
    clean = tmp_path / "clean.csv"
    assert CliRunner().invoke(app, ["read", str(CASES / name), "--csv", str(clean)]).exit_code == 0
    for path in (CASES / name, clean):
        fit = aj.fit(model, aj.read(path))
        assert fit.model.quantile(fit, 0.1) == pytest.approx(b10, rel=2e-4)
        assert log_likelihood is None or fit.log_likelihood == pytest.approx(
            log_likelihood, abs=1e-4
        )


def test_each_hint_for_an_ambiguous_table_gives_what_it_says():
    asked = CliRunner().invoke(app, ["read", str(CASES / "seen_once.csv")])
    hints = re.findall(r"ive (--.*) if .*: (\d+) units, (\d+) failed", asked.stderr, re.M)
    assert (asked.exit_code, [each[1:] for each in hints]) == (2, [("30", "21"), ("120", "33")])
    for flags, units, _ in hints:
        line = ["read", str(CASES / "seen_once.csv"), "--csv", "-", *shlex.split(flags)]
        rows = csv.DictReader(CliRunner().invoke(app, line).stdout.splitlines())
        assert sum(int(row["count"]) for row in rows) == int(units)
    fit = aj.fit(PLAIN, aj.read(CASES / "seen_once.csv", layout="groups"))
    assert (PLAIN.quantile(fit, 0.1), fit.log_likelihood) == pytest.approx(
        (224.05, -47.1819), rel=3e-5
    )


def test_a_unit_that_cannot_be_read_is_not_taken_for_celsius_in_silence():
    data = aj.read(CASES / "shift_jis.csv", encoding="gb18030")
    with pytest.warns(aj.AltjaxWarning, match="cannot be read, and is taken to be C"):
        aj.fit(aj.Model(aj.Weibull(), aj.Arrhenius("temp"), use={"temp": 104}), data, meant="unit")


def test_a_unit_in_the_cells_is_held_against_the_models():
    data = aj.read({"Hours": [9, 7, 2, 3], "Temp": ["185F", "185F", "257 °F", "257F"]})
    with pytest.raises(aj.InputError, match="is in F"):
        aj.fit(aj.Model(aj.Weibull(), aj.Arrhenius("Temp"), use={"Temp": 55}), data)
    labelled = aj.Model(aj.Exponential(), aj.AccelerationFactor("Temp"), use={"Temp": "185F"})
    assert aj.fit(labelled, data.subset([True, True, False, True])).params[
        "factor"
    ] == pytest.approx(8 / 3)


def test_csv_with_names_beyond_ascii_is_marked_for_excel(tmp_path):
    CliRunner().invoke(
        app, ["read", str(CASES / "shift_jis.csv"), "--csv", str(tmp_path / "c.csv")]
    )
    assert (
        (tmp_path / "c.csv")
        .read_bytes()
        .startswith("\ufefftime (h),event,count,Temp (°F)".encode())
    )
