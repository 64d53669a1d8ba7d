"""Checkpoints, devices and clusters give the same study."""

import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import altjax as aj

SETUP = """
import altjax as aj
MODEL, PARAMS = aj.Model(aj.Exponential()), {"scale": 2.0}
PLAN = aj.plans.general(10, [aj.plans.Group()], censoring=aj.TypeI(1.0))
"""
MODEL, PARAMS = aj.Model(aj.Exponential()), {"scale": 2.0}
PLAN = aj.plans.general(10, [aj.plans.Group()], censoring=aj.TypeI(1.0))
FROZEN = Path(__file__).parents[1] / "frozen" / "checkpoint-1.npz"


def study(replicates, **options):
    return aj.simulate(MODEL, PARAMS, PLAN, replicates, **options)


def assert_same(ours, theirs):
    assert ours.estimates["scale"] == pytest.approx(
        theirs.estimates["scale"], rel=1e-10, nan_ok=True
    )
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), rtol=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_study_resumes_to_the_same_result(tmp_path, name):
    path = tmp_path / "study.npz"
    code = f"""{SETUP}
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
aj.simulate(MODEL, PARAMS, PLAN, 10**9, keep=False, checkpoint={str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as process:
        try:
            while not path.exists() and process.poll() is None:
                time.sleep(0.02)
            process.send_signal(getattr(signal, name))
            assert process.wait(120) != 0
        finally:
            process.kill()
    with np.load(path) as stored:
        replicates = int(stored["statuses"].sum()) + 3000
    resumed = study(replicates, keep=False, checkpoint=path)
    pd.testing.assert_frame_equal(
        resumed.summary(), study(replicates, keep=False).summary(), rtol=1e-9
    )


def test_a_frozen_checkpoint_of_version_1_opens_and_extends(tmp_path):
    path = shutil.copy(FROZEN, tmp_path)
    with np.load(path) as stored:
        assert stored["statuses"].sum() == 50
    assert_same(study(50, seed=7, checkpoint=path), study(50, seed=7))
    assert_same(study(5000, seed=7, checkpoint=path), study(5000, seed=7))


def test_another_study_or_another_file_is_refused_and_left_intact(tmp_path):
    path = Path(shutil.copy(FROZEN, tmp_path))
    longer = aj.plans.general(10, [aj.plans.Group()], censoring=aj.TypeI(1.1))
    attempts = {
        "different seed": lambda: study(99, seed=8, checkpoint=path),
        "different level": lambda: study(99, seed=7, level=0.9, checkpoint=path),
        "different parameter values": lambda: aj.simulate(
            MODEL, {"scale": 3}, PLAN, 99, seed=7, checkpoint=path
        ),
        "different plan values": lambda: aj.simulate(
            MODEL, PARAMS, longer, 99, seed=7, checkpoint=path
        ),
        "holds 50 replicates": lambda: study(20, seed=7, checkpoint=path),
    }
    for cause, attempt in attempts.items():
        with pytest.raises(aj.InputError, match=cause):
            attempt()
        assert path.read_bytes() == FROZEN.read_bytes()
    for content in (b"", b"time,event\n1,1\n", FROZEN.read_bytes()[:900]):
        path.write_bytes(content)
        with pytest.raises(aj.InputError, match="not an altjax checkpoint"):
            study(99, seed=7, checkpoint=path)
        assert path.read_bytes() == content


def with_rule(rule):
    return aj.plans.general(10, [aj.plans.Group()], censoring=rule)


def late_removals(failure):
    """The test nearly always ends before either scheme removes a unit."""
    removals = [2 * (index == failure) for index in range(8)]
    return with_rule(aj.ProgressiveTypeII(removals, stop=aj.TypeI(0.5)))


def test_a_frozen_checkpoint_of_version_4_is_checked_by_replay_and_extends(tmp_path):
    path = shutil.copy(FROZEN.with_name("checkpoint-4.npz"), tmp_path)
    with pytest.raises(aj.InputError, match="different removals"):
        aj.simulate(MODEL, PARAMS, late_removals(7), 600, checkpoint=path)
    resumed = aj.simulate(MODEL, PARAMS, late_removals(5), 600, checkpoint=path)
    assert_same(resumed, aj.simulate(MODEL, PARAMS, late_removals(5), 600))


def test_a_released_checkpoint_is_refused_under_other_removals(tmp_path):
    path = shutil.copy(FROZEN.with_name("checkpoint-3-late-removals.npz"), tmp_path)
    with pytest.raises(aj.InputError, match="different first replicates"):
        aj.simulate(MODEL, PARAMS, late_removals(7), 600, checkpoint=path)
    assert aj.simulate(MODEL, PARAMS, late_removals(5), 600, checkpoint=path).replicates == 600


def test_a_change_that_the_first_replicates_do_not_show_is_refused(tmp_path):
    class Patient(aj.Censoring):
        def __init__(self, most):
            self.most = most

        def leave(self, cohort):
            return jnp.asarray(self.most)

    def capped(most):
        return {"track": {"capped": lambda p: jnp.minimum(p["scale"], most)}, "keep": False}

    path = tmp_path / "study.npz"
    aj.simulate(MODEL, PARAMS, with_rule(Patient(30.0)), 50, checkpoint=path, **capped(9.0))
    with pytest.raises(aj.InputError, match="different tracked functions"):
        aj.simulate(MODEL, PARAMS, with_rule(Patient(30.0)), 99, checkpoint=path, **capped(8.0))
    with pytest.raises(aj.InputError, match="censoring schemes"):
        aj.simulate(MODEL, PARAMS, with_rule(Patient(25.0)), 99, checkpoint=path, **capped(9.0))
    longer = aj.simulate(
        MODEL, PARAMS, with_rule(Patient(30.0)), 10**5, checkpoint=path, **capped(9.0)
    )
    assert longer.replicates == 10**5


def test_a_checkpoint_never_unpickles(tmp_path):
    np.savez(tmp_path / "pickled.npz", header=np.array([{"format": "altjax-checkpoint"}]))
    with pytest.raises(aj.InputError, match="not an altjax checkpoint"):
        study(99, checkpoint=tmp_path / "pickled.npz")


def test_several_devices_give_the_same_estimates(tmp_path):
    code = f"""{SETUP}
import jax, numpy
assert jax.local_device_count() == 3
study = aj.simulate(MODEL, PARAMS, PLAN, 9000)
numpy.save({str(tmp_path / "scale.npy")!r}, study.estimates["scale"])
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, check=True
    )
    assert np.load(tmp_path / "scale.npy") == pytest.approx(
        study(9000).estimates["scale"], rel=1e-10, nan_ok=True
    )


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker_with_a_users_distribution():
    from dask.distributed import Client, LocalCluster

    class Rayleigh(aj.LogLocationScale):
        parameters = {"scale": aj.positive}

        def standard_log_survival(self, z):
            return -(np.e**z)

        def location_scale(self, scale):
            return aj.positive.unconstrain(scale), 0.5

        def from_location_scale(self, mu, sigma):
            return {"scale": aj.positive.constrain(mu)}

    class Killer:
        """A client that kills a worker once it is busy with the study."""

        def __init__(self, client):
            self.client, self.nthreads, self.submitted = client, client.nthreads, 0
            self.victim = next(iter(client.run(os.getpid).values()))

        def submit(self, *args, **kwargs):
            future = self.client.submit(*args, **kwargs)
            self.submitted += 1
            if self.submitted == 5:
                while not all(self.client.processing().values()):
                    time.sleep(0.01)
                os.kill(self.victim, signal.SIGKILL)
            return future

    model = aj.Model(Rayleigh())
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        killer = Killer(client)
        remote = aj.simulate(model, PARAMS, PLAN, 100_000, client=killer)
        assert killer.victim not in client.run(os.getpid).values()
    assert_same(remote, aj.simulate(model, PARAMS, PLAN, 100_000))


@pytest.mark.slow
def test_every_estimator_runs_on_a_worker_with_other_devices_than_the_client():
    import numpyro.distributions as dist
    from dask.distributed import Client, LocalCluster

    estimators = [
        aj.MaximumLikelihood(interval="likelihood"),
        aj.MaximumSpacing(interval="percentile", resamples=39),
        aj.BayesEstimator(aj.Prior({"scale": dist.LogNormal(0.5, 1.0)})),
    ]
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(**options, host="127.0.0.1", env={"JAX_NUM_CPU_DEVICES": "3"}) as cluster,
        Client(cluster) as client,
    ):
        assert client.submit(jax.local_device_count).result() == 3
        for each in estimators:
            remote, local = (study(30, estimator=each, client=where) for where in (client, None))
            assert_same(remote, local)


def test_a_prior_has_the_same_outline_in_every_process():
    code = """
import numpyro.distributions as dist
from altjax.simulation.identity import _outline
numbers = []
print(_outline([dist.Gamma(2.0, 0.4), dist.TruncatedNormal(1.0, 3.0, low=0.5)], numbers), numbers)
"""
    run = functools.partial(subprocess.check_output, [sys.executable, "-c", code], text=True)
    (found,) = {run(env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}
    assert all(value in found for value in ("0.4", "3.", "0.5"))
