"""A user's JAX settings change nothing."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

PROGRAM = """
import json, sys
import jax, numpy as np, numpyro.distributions as dist
import altjax as aj

if sys.argv[1] == "mesh":
    jax.set_mesh(jax.make_mesh((2,), ("x",)))
model = aj.Model(aj.Gompertz(), aj.AccelerationFactor("group"))
params = {"rate": 0.2, "growth": 0.5, "factor": 2}
plan = aj.plans.partial(30, 0.5, aj.ProgressiveTypeII([3] + [0] * 26))
data = aj.sample(model, params, plan, seed=2**40 + 1)
fit = aj.fit(model, data)
found = [*data.lower, *fit.params.values(), fit.quantile([0.1, 0.5]).upper[1]]
found += [*aj.simulate(model, params, plan, 4, starts=1).estimates["rate"]]
found += [aj.gav(model, params, plan), *aj.Gamma().quantile([0.5], 2, 1)]
found += [*aj.Prior({"scale": dist.LogNormal()}).sample(2)["scale"]]
with jax.enable_x64(True):
    height = jax.jit(lambda x: aj.log_likelihood(model, params | {"rate": x}, data))
    found += [jax.grad(height)(0.2)]
print(json.dumps([float(each) for each in found]))
"""
HOSTILE = {
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_DISABLE_JIT": "1",
    "JAX_THREEFRY_PARTITIONABLE": "0",
    "JAX_RANDOM_SEED_OFFSET": "5",
    "JAX_DEFAULT_PRNG_IMPL": "rbg",
    "JAX_DEBUG_NANS": "1",
    "JAX_NUM_CPU_DEVICES": "2",
}


@pytest.mark.slow
def test_results_are_the_same_under_other_settings_and_a_mesh():
    def results(mesh, settings):
        command = [sys.executable, "-c", PROGRAM, mesh]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-4000:]
        return json.loads(done.stdout)

    np.testing.assert_allclose(results("mesh", HOSTILE), results("none", {}), rtol=1e-9)
