"""What the commands say was read, and their warnings that a result is not physical."""

from pathlib import Path

import pytest

import altjax as aj
from altjax.cli.options.flags import Modelling
from altjax.model.doubts import EVERY_CHECK

MODEL = "--stress temp_c:arrhenius --use temp_c=40"
VALUES = f"{MODEL} --param shape=2 --param scale=60000 --param activation_energy"
TEST = "--units 100 --low 80 --high 120 --low-fraction 0.7 --end 3000"


def test_fit_and_compare_give_the_conditions_and_the_roles(run, oven):
    by_level = aj.example().to_frame().groupby("temp_c")["count"].sum()
    for command in ("fit", "compare --dist weibull"):
        found = run(f"{command} {oven} --json").json
        units = {row["levels"]["temp_c"]: row["units"] for row in found["conditions"]}
        assert units == by_level.to_dict()
        assert round(found["conditions"][0]["acceleration_factor"]) == 14
        assert (found["time_unit"], found["stresses"]) == ("hours", {"temp_c": "temp_c"})
        line = f"{found['roles']['time']!r} gives the time"
        assert line in run(f"{command} {oven}").stdout


@pytest.mark.parametrize("command", ["fit", "compare --dist weibull"])
def test_csv_gives_the_unit_of_time_last(run, oven, command):
    header, *rows = run(f"{command} {oven} --quantile 0.1 --csv -").stdout.splitlines()
    assert header.endswith(",time_unit")
    assert {row.rpartition(",")[2] for row in rows} == {"hours"}


def test_a_saved_plan_keeps_the_unit_of_its_fit(run, oven):
    run(f"fit {oven} --save fit.json")
    run(f"plan two-level --from-fit fit.json {TEST.replace('0.7', '0.5..0.9')} --save plan.json")
    assert "3,000 hours" in str(aj.load("plan.json"))
    assert run("simulate plan.json --replicates 20 --json").json["time_unit"] == "hours"


def test_read_gives_the_conditions_and_the_roles(run):
    run("example step-profile --output steps.csv")
    run("example step --output step.csv")
    found = run("read step.csv --profiles steps.csv --json").json
    assert (
        sum(row["units"] for row in found["conditions"]) == found["conditions"][0]["on_test"] == 40
    )
    printed = run("read step.csv --profiles steps.csv").stdout
    assert f"{found['roles']['time']!r} gives the time" in printed
    assert "on test  failures  survivors" in printed


@pytest.mark.parametrize(
    ("line", "checks"),
    [
        ("fit oven.csv --stress temp_c:arrhenius --use temp_c=313", ["unit", "harsh-use"]),
        (f"fit oven.csv {MODEL} --quantile 0.1 --at 150", ["harsh-use"]),
        (
            f"compare oven.csv {MODEL} --dist weibull --dist exponential --quantile 0.1 --at -100",
            ["extrapolation"],
        ),
        (
            f"qualify {MODEL} --fix shape=2 --fix activation_energy=7 --required-reliability 0.99 "
            "--mission 50000 --at 125 --duration 1000",
            ["size", "extrapolation"],
        ),
        (f"plan two-level {VALUES}=0.06 {TEST.replace('3000', '90000')}", ["size"]),
        (
            f"simulate two-level {VALUES}=0.06 {TEST.replace('3000', '90000')} --replicates 50",
            ["size"],
        ),
    ],
    ids=["use", "at", "compare", "qualify", "plan", "simulate"],
)
def test_a_warning_names_the_flag_that_accepts_it(run, oven, line, checks):
    found = run(f"{line} --json").json["warnings"]
    assert [each.split("--meant ")[1] for each in found] == [f"{each}." for each in checks]
    accepted = run(line, *(f"--meant={each}" for each in checks))
    assert "Warning" not in accepted.stderr + accepted.stdout


def test_a_report_shows_the_warning_and_the_conditions(run, oven):
    run(f"fit {oven.replace('=40', '=-100')} --report fit.html")
    page = Path("fit.html").read_text("utf-8")
    assert page.count("--meant extrapolation") == 1
    assert "<th>acceleration factor</th>" in page


def test_the_help_names_every_check():
    text = Modelling.__dataclass_fields__["meant"].metadata["help"]
    assert all(check in text for check in EVERY_CHECK)
