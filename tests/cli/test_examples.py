"""The bundled data sets, and the recipe that makes them. Run this file to write them again."""

import math
import random
from pathlib import Path

import pytest

import altjax as aj

FOLDER = Path(aj.__file__).parent / "examples"
OVEN_TRUTH = [
    "SIMULATED data that come from no real test",
    "True model: Weibull with shape 2 and scale 60000 hours at 40 C",
    "True relation: Arrhenius with activation energy 0.6 eV",
]
STEPS = [(0, 30), (200, 40), (300, 50), (400, 60)]


def oven_rows():
    """Hours, whether failed, count and temperature, for a test that stops at 3,000 hours."""
    draw = random.Random(1)
    for celsius, units in ((80, 40), (100, 20), (120, 20)):
        slowing = math.exp(0.6 / 8.617333262e-5 * (1 / (celsius + 273.15) - 1 / 313.15))
        lives = [60_000 * slowing * math.sqrt(-math.log(draw.random())) for _ in range(units)]
        failures = sorted(round(life, 1) for life in lives if life < 3000)
        yield from ((life, True, 1, celsius) for life in failures)
        if len(failures) < units:
            yield 3000, False, units - len(failures), celsius


def constant():
    rows = (f"{hours},{failed:d},{n},{celsius}" for hours, failed, n, celsius in oven_rows())
    return [*(f"# {line}" for line in OVEN_TRUTH), "hours,event,count,temp_c", *rows]


def messy():
    lines = [f"\ufeff{OVEN_TRUTH[0]};;;;", *(f"{line};;;;" for line in OVEN_TRUTH[1:]), ";;;;"]
    lines.append("Hours ;STATUS;Qty;Temp (°C);Remarks")
    for hours, failed, count, celsius in oven_rows():
        time = f"{hours:,.1f}".translate(str.maketrans(",.", ".,"))
        status = "Suspended" if not failed else "failed " if len(lines) % 7 == 0 else "Failed"
        lines.append(f"{time};{status};{count};{celsius};{'' if failed else 'end of test'}")
        lines += [] if failed else [";;;;"]
    return lines


def step():
    draw, lives = random.Random(2), []
    for _ in range(40):
        left = 4000 * (-math.log(draw.random())) ** (1 / 1.5)
        for (start, volts), end in zip(STEPS, (200, 300, 400, 450), strict=True):
            rate = (volts / 20) ** 3
            if 0 < left <= rate * (end - start):
                lives.append(round(start + left / rate, 1))
            left -= rate * (end - start)
    return [
        f"# {OVEN_TRUTH[0]}",
        "# True model: Weibull with shape 1.5 and scale 4000 hours at 20 V",
        "# True relation: inverse power with exponent 3",
        "# The stress is in the example step-profile",
        "hours,event,count",
        *(f"{life},1,1" for life in sorted(lives)),
        f"450,0,{40 - len(lives)}",
    ]


def step_profile():
    rows = (f"{start},{volts}" for start, volts in STEPS)
    return ["# The steps of the SIMULATED example step", "start,volts", *rows]


RECIPES = {"constant": constant, "messy": messy, "step": step, "step-profile": step_profile}


def contents(name):
    return "".join(f"{line}\n" for line in RECIPES[name]()).encode()


@pytest.mark.parametrize("name", RECIPES)
def test_each_example_is_what_its_recipe_makes(run, name):
    assert run("example", name).stdout == contents(name).decode()


def test_the_default_pipes_into_a_fit_that_covers_the_truth(run):
    flags = "--stress temp_c:arrhenius --use temp_c=40 --json"
    found = run(f"fit - {flags}", stdin=run("example").stdout).json
    for name, truth in {"shape": 2, "scale": 60_000, "activation_energy": 0.6}.items():
        assert found["parameters"][name]["lower"] < truth < found["parameters"][name]["upper"]
    assert all(line in "\n".join(found["notes"]) for line in OVEN_TRUTH)
    messy = run(f"fit - {flags}", stdin=run("example messy").stdout).json
    assert messy["parameters"] == found["parameters"]
    assert all(line in "\n".join(messy["notes"]) for line in OVEN_TRUTH)


def test_the_step_example_covers_its_truth(run):
    run("example step --output lives.csv")
    run("example step-profile --output steps.csv")
    found = run("fit lives.csv --profile steps.csv --stress volts:power --use volts=20 --json").json
    for name, truth in {"shape": 1.5, "scale": 4000, "exponent": 3}.items():
        assert found["parameters"][name]["lower"] < truth < found["parameters"][name]["upper"]


def test_an_example_never_replaces_other_data(run):
    Path("lives.csv").write_text("time\n1\n")
    assert "exists" in run("example --output lives.csv", code=2).stderr
    assert Path("lives.csv").read_text() == "time\n1\n"


if __name__ == "__main__":
    for name in RECIPES:
        (FOLDER / f"{name}.csv").write_bytes(contents(name))
