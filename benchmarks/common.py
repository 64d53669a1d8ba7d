"""Timing, tables and calls to the other packages."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import altjax as aj
from altjax.display.text import number

# Some of the published plans expect few failures, which is not what is measured here.
warnings.simplefilter("ignore", aj.PlanWarning)

HERE = Path(__file__).parent
PEER_PYTHON = os.environ.get("PEER_PYTHON", sys.executable)
"""The interpreter that has lifelines and SurPyval."""

TWO_GROUPS = aj.Model(aj.Weibull(), aj.AccelerationFactor("group"))
ISMAIL = {"shape": 1.5, "scale": 5.0, "factor": 3.0}
LINEAR = aj.Model(aj.Weibull(), aj.LogLinear("x"), use={"x": 0})

# A cache left by an earlier run would hide the time to compile.
jax.config.update("jax_enable_compilation_cache", False)


class Gompertz(aj.Distribution):
    parameters = {"rate": aj.positive, "growth": aj.positive}

    def log_survival(self, t, rate, growth):
        return -rate / growth * jnp.expm1(growth * t)


class Timing(NamedTuple):
    result: object
    first: float
    seconds: float
    cores: float


def timed(function, repeats=5):
    """The first call, and then the median of the next."""
    walls, cpus = [], []
    for _ in range(repeats + 1):
        wall, cpu = time.perf_counter(), time.process_time()
        result = function()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return Timing(result, walls[0], float(np.median(walls[1:])), sum(cpus[1:]) / sum(walls[1:]))


def table(title, header, rows):
    def line(cells):
        return "| " + " | ".join(c if isinstance(c, str) else number(c, 3) for c in cells) + " |"

    print(f"\n### {title}\n", line(header), "|---" * len(header) + "|", *map(line, rows), sep="\n")
    sys.stdout.flush()


def require_agreement(what, ours, theirs, tolerance):
    """The largest difference between two sets of estimates, which must be small."""
    worst = float(np.max(np.abs(np.asarray(ours) - theirs)))
    if not worst <= tolerance:
        sys.exit(f"{what}: the estimates differ by {worst:.2g}")
    return f"{worst:.0e}"


def call(program, **inputs):
    """Run another package in its own process, with JSON in and out."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "inputs.json"
        path.write_text(json.dumps(inputs, default=lambda array: array.tolist()))
        output = subprocess.run([*program, path], check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(output.stdout.splitlines()[-1])


def peer(task, **inputs):
    return call([PEER_PYTHON, HERE / "peers" / "python_peers.py", task], **inputs)


def survreg(sets, *, bare, repeats=1):
    """Fit data sets in R. Each is (distribution, lower, upper, count, x).

    Gives the seconds for one pass, and for each set: intercept, slope, log sigma, log-likelihood,
    the largest standard error, and whether R warned.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder) / "sets.bin", Path(folder) / "fits.bin"
        codes = ["weibull", "lognormal", "loglogistic", "exponential", "frechet"]
        blocks = [
            np.concatenate([[codes.index(name), len(columns[0])], *columns])
            for name, *columns in sets
        ]
        np.concatenate([[len(sets)], *blocks]).tofile(source)
        script = HERE / "peers" / "survreg.R"
        subprocess.run(
            ["Rscript", script, source, result, str(int(bare)), str(repeats)], check=True
        )
        values = np.fromfile(result)
    return values[0], values[1:].reshape(len(sets), 6)


def seo_values(p_use, p_high):
    return aj.planning_values(LINEAR, 1.0, [(0, p_use), (1, p_high)], shape=1.0)


def seo_optimum(q, p_use, p_high, inspections, n=300):
    scheme = None if inspections == "continuous" else aj.EqualProbability(int(inspections))
    plan = aj.plans.two_level(n, aj.Free(0, 1), 1, aj.Free(0, 1), aj.TypeI(1), inspection=scheme)
    return aj.optimize(LINEAR, seo_values(p_use, p_high), plan, aj.LogQuantileVariance(q))
