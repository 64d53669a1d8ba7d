"""One use of every dependency. CI runs this on the oldest and the newest of them too."""

import pickle
import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import openpyxl
import pytest
from cases import ISMAIL, TWO_GROUPS
from matplotlib.figure import Figure
from scipy import stats

import altjax as aj

pytestmark = [pytest.mark.quick_pass, pytest.mark.slow]


def altjax(*arguments, given=None):
    command = [sys.executable, "-m", "altjax", *arguments]
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_command_line(tmp_path):
    assert "simulate" in altjax("--help")
    for command in ("fit", "compare", "plan", "simulate"):
        assert "--json" in altjax(command, "--help")
    flags = ["--stress", "temp_c:arrhenius", "--use", "temp_c=40", "--quantile", "0.1"]
    report = tmp_path / "fit.html"
    assert "B10" in altjax("fit", "-", *flags, "--report", str(report), given=altjax("example"))
    assert "<img" in report.read_text()


def test_files(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Hours"], [20], [30]]:
        book.active.append(row)
    book.save(tmp_path / "lives.xlsx")
    (tmp_path / "lives.csv").write_bytes("time,Температура печи\n20,1\n30,2\n".encode("cp1251"))
    for name in ("lives.xlsx", "lives.csv"):
        assert aj.read(tmp_path / name).to_frame().time.tolist() == [20, 30]


def test_a_plan_and_its_study():
    best = aj.optimize(TWO_GROUPS, ISMAIL, aj.plans.partial(100, aj.Free(0, 1), aj.TypeI(10)))
    assert best.choices["fraction"] == pytest.approx(0.518526, abs=1e-5)
    study = aj.simulate(TWO_GROUPS, ISMAIL, best.plan, 2000, progress=True)
    assert study.summary().coverage.tolist() == pytest.approx([0.95] * 3, abs=0.025)


def test_a_posterior():
    prior = aj.Prior({"rate": dist.Gamma(3, 200)}, lambda rate: {"scale": 1 / rate})
    prior = pickle.loads(pickle.dumps(prior))
    found = aj.posterior(aj.Model(aj.Exponential()), prior, {"time": np.array([20, 30, 50])})
    assert found.params["scale"] == pytest.approx(stats.invgamma(6, scale=300).median(), rel=0.04)
    assert aj.plot.prior_posterior(found, "scale", ax=Figure().subplots()).has_data()
