"""What a study compiles, and that compiling less has changed none of its data."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from cases import ISMAIL, LINEAR
from seeded import CHEN, STUDIES, progressive, two_groups

import altjax as aj
from altjax.compiling.batching import Blocking
from altjax.compiling.kernel_cache import KernelCache
from altjax.compiling.threads import in_threads

FROZEN = Path(__file__).parents[1] / "frozen"
DEAR = ("shuffled twice", "own sampler", "gamma")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in DEAR)) for name in STUDIES]
)
def test_a_seed_gives_the_data_of_the_first_release(name):
    expected = json.loads((FROZEN / "seeded-studies.json").read_text())[name]
    found = aj.simulate(*STUDIES[name], 6, seed=7).estimates
    assert found == {name: pytest.approx(values, rel=1e-7) for name, values in expected.items()}


def test_the_first_releases_checkpoint_of_a_progressive_study_resumes(tmp_path):
    path = shutil.copy(FROZEN / "checkpoint-1-progressive.npz", tmp_path)
    resumed = aj.simulate(*STUDIES["own, by group"], 30, seed=7, checkpoint=path)
    whole = aj.simulate(*STUDIES["own, by group"], 30, seed=7)
    assert resumed.estimates["rate"] == pytest.approx(whole.estimates["rate"], rel=1e-7)
    with pytest.raises(aj.InputError, match="different removals"):
        aj.simulate(*CHEN, progressive([1] * 10, pooled=False), 30, seed=7, checkpoint=path)


def test_a_new_scheme_or_size_compiles_nothing(compilations):
    aj.simulate(*STUDIES["own, by group"], 10)
    compilations.clear()
    for m in (10, 15, 20, 25):
        for removals in ([m] + [0] * (m - 1), [0] * (m - 1) + [m], [1] * m):
            assert aj.simulate(*CHEN, progressive(removals, pooled=False), 40 + m).converged.all()
    assert not compilations


def test_a_new_plan_does_not_compile_the_fitter(compilations):
    aj.simulate(*STUDIES["own, by group"], 10)
    compilations.clear()
    for rule in (aj.TypeII(50), aj.Hybrid(3.0, 60), aj.ProgressiveTypeI([0.2], 0.1, 4.0)):
        aj.simulate(*CHEN, two_groups(80, rule), 10)
    assert "jit(draws)" in compilations
    assert set(compilations) <= {"jit(draws)", "jit(lay_out)"}


def test_a_replicate_started_from_the_truth_has_the_estimate_of_a_single_fit():
    study = aj.simulate(*STUDIES["own, by group"], 5)
    fit = aj.fit(CHEN[0], aj.sample(*STUDIES["own, by group"], replicate=4))
    assert {name: each[4] for name, each in study.estimates.items()} == pytest.approx(fit.params)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        aj.TypeI(4.0),
        aj.TypeII(20, pooled=False),
        aj.Hybrid(4.0, 40),
        aj.ProgressiveTypeI([1, 2], [0.1, 0.9], 6),
    ],
    ids=lambda rule: type(rule).__name__,
)
def test_survivors_that_share_a_row_give_the_likelihood_of_scipy(rule):
    from scipy import stats

    model, plan = STUDIES["gamma"][0], two_groups(60, rule)
    study = aj.simulate(model, ISMAIL, plan, 3)
    for index in range(3):
        data = aj.sample(model, ISMAIL, plan, replicate=index)
        shape, scale, factor = (each[index] for each in study.estimates.values())
        distribution = stats.gamma(
            shape, scale=scale / np.where(data.stress["group"] == "use", 1, factor)
        )
        terms = np.where(
            data.upper == np.inf, distribution.logsf(data.lower), distribution.logpdf(data.lower)
        )
        assert study.fits.log_likelihood[index] == pytest.approx(terms @ data.count, rel=1e-10)


@pytest.mark.parametrize(("count", "size"), [(10, 32), (2000, 512), (10**6, 1920)])
def test_replicates_are_divided_evenly_among_threads_in_whole_chunks(count, size):
    assert Blocking(rows=128, sets=count, workers=4).division.even_size(count) == size


def test_more_modes_of_one_family_add_little_to_a_studys_program():
    def steps(count):
        mode = aj.Model(aj.Weibull(), aj.LogLinear("x"), use={"x": 0})
        model = aj.Competing({f"m{index}": mode for index in range(count)})
        params = dict.fromkeys(model.parameter_names, 1.0)
        plan = aj.plans.two_level(20, 0, 1, 0.5, aj.TypeI(1), inspection=aj.EqualTime(2))
        with jax.enable_x64():
            rows = aj.draw(model, params, plan, jax.random.key(0))
            traced = jax.make_jaxpr(lambda p: aj.log_likelihood(model, p, rows))(params)
        return len(str(traced).splitlines())

    assert steps(6) < 1.1 * steps(2)


SCRIPT = """
import sys, jax, altjax as aj

class Own(aj.Distribution):
    parameters = {"scale": aj.positive}

    def cumulative_hazard(self, t, scale):
        return (t / scale) ** int(sys.argv[1])

misses = []
jax.monitoring.register_event_listener(lambda name, **_: misses.append("cache_misses" in name))
if sys.argv[2:]:
    aj.cache_compilation(sys.argv[2])
fit = aj.fit(aj.Model(Own()), {"time": [3.0, 4.0]}, start={"scale": 3.0})
# A study's kernels are kept whole, so they are not even traced again.
jax.monitoring.register_event_duration_secs_listener(
    lambda _, __, fun_name="": misses.append(fun_name in ("draws", "solve_from"))
)
plan = aj.plans.general(2000, [aj.plans.Group()])
study = aj.simulate(aj.Model(Own()), {"scale": 1.0}, plan, 50)
# The estimate's relative error is 1 / (power·√n).
assert abs(study.se["scale"].mean() * int(sys.argv[1]) * 2000**0.5 - 1) < 0.02
print(fit.params["scale"], sum(misses))
"""


@pytest.mark.slow
def test_the_cache_serves_python_follows_edits_and_repairs_itself(tmp_path):
    settings = {name: each for name, each in os.environ.items() if "ALTJAX" not in name}

    def run(*arguments, **more):
        command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
        done = subprocess.run(command, env=settings | more, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        scale, misses = done.stdout.split()
        return pytest.approx(float(scale)), int(misses) > 0

    assert run(1, tmp_path) == (3.5, True)
    assert run(1, ALTJAX_CACHE_DIR=str(tmp_path)) == (3.5, False)
    assert run(2, tmp_path) == (12.5**0.5, True)
    for entry in (tmp_path / "compiled").iterdir():
        entry.write_bytes(b"damaged")
    assert run(1, tmp_path)[0] == 3.5
    assert run(1, tmp_path)[0] == 3.5
    assert run(1, tmp_path) == (3.5, False)


def test_a_folder_that_cannot_hold_the_cache_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("ALTJAX_NO_CACHE", raising=False)
    (tmp_path / "file").touch()
    with pytest.warns(aj.AltjaxWarning, match="not kept.*file"):
        assert aj.cache_compilation(tmp_path / "file") is None
    with pytest.raises(aj.InputError, match="give a path"):
        aj.cache_compilation(True)
    monkeypatch.setenv("ALTJAX_NO_CACHE", "1")
    assert aj.cache_compilation(tmp_path) is None
    assert not (tmp_path / "compiled").exists()


@pytest.mark.slow
@pytest.mark.parametrize("slope", [-3.0, -40.0], ids=["short rule", "usual rule"])
def test_every_replicate_on_a_ramp_has_the_likelihood_in_closed_form(slope):
    # With so few units the estimates of the slope stray far beyond what suits the truth.
    truth, plan = {"shape": 1.5, "scale": 20.0, "slope": slope}, aj.plans.ramp(8, 0, 0.2, 6)
    study = aj.simulate(LINEAR, truth, plan, 60)
    assert np.nanmin(study.estimates["slope"]) < 2 * slope
    for index in np.flatnonzero(study.converged):
        data = aj.sample(LINEAR, truth, plan, replicate=index)
        shape, scale, found = (each[index] for each in study.estimates.values())
        growth = -0.2 * found
        age = np.expm1(growth * data.lower) / growth / scale
        log_hazard = np.log(shape / scale) + (shape - 1) * np.log(age) + growth * data.lower
        expected = np.sum(np.where(data.upper < np.inf, log_hazard, 0) - age**shape)
        assert study.fits.log_likelihood[index] == pytest.approx(expected, abs=1e-5)


def test_threads_that_want_one_cached_kernel_compile_it_once(tmp_path):
    cache, made = KernelCache(tmp_path), []

    def jitted():
        made.append(jax.jit(lambda x: 2 * x))
        return made[-1]

    inputs = [np.float32(each) for each in range(8)]
    found = in_threads(lambda x: float(cache.call("twice", jitted, (x,))), inputs, 4)
    assert ([*found], len(made)) == ([*range(0, 16, 2)], 1)
