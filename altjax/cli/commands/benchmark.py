"""`altjax benchmark`: this machine's speed by chunk size, and its results against the CPU's."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax import limits, plans
from altjax.arguments import require_positive, whole
from altjax.arrays import Array, Floats, Real
from altjax.cli.options.flags import Benchmarking
from altjax.cli.running import Answer
from altjax.compiling.batching import Blocking, division_here
from altjax.compiling.threads import available_workers
from altjax.display.text import Summary, Table
from altjax.distributions.base import Distribution
from altjax.distributions.classic import Weibull
from altjax.errors import warn
from altjax.lives.model import Model
from altjax.numerics.domains import positive
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import TypeI
from altjax.plans.rules.removals import ProgressiveTypeII
from altjax.simulation.result import Study
from altjax.simulation.study import simulate
from altjax.stress.factors import AccelerationFactor

_UNITS, _CHECKED = 100, 256
_TOLERANCE = 1e-6
"""The largest relative difference allowed. Another device's rounding stays far below it."""


class _Chen(Distribution):
    """Chen's distribution, written as a user would write it."""

    parameters = {"rate": positive, "shape": positive}

    def log_survival(self, t: Real, rate: Array, shape: Array) -> Array:
        return -rate * jnp.expm1(t**shape)


class _Work(NamedTuple):
    distribution: Distribution
    params: dict[str, float]
    plan: Plan

    def study(self, replicates: int, chunk_size: int | None, keep: bool = True) -> Study:
        distribution, params, plan = self
        model = Model(distribution, AccelerationFactor("group"))
        return simulate(
            model, params, plan, replicates, chunk_size=chunk_size, keep=keep, progress=False
        )

    def results(self, chunk_size: int | None) -> Floats:
        study = self.study(_CHECKED, chunk_size)
        return np.array([*study.estimates.values(), *study.se.values()])

    def rate(self, chunk_size: int, seconds: float) -> float:
        """Replicates a second, from the first of ever longer runs that lasts half the time."""
        replicates = chunk_size * available_workers()
        while True:
            began = time.perf_counter()
            self.study(replicates, chunk_size, keep=False)
            if (took := time.perf_counter() - began) > seconds / 2:
                return replicates / took
            replicates = int(replicates * min(seconds / took, 8))


_WORK = {
    "Weibull, Type-I": _Work(
        Weibull(),
        {"shape": 1.5, "scale": 5.0, "factor": 3.0},
        plans.partial(_UNITS, 0.5, TypeI(10)),
    ),
    "Chen by log_survival, step, progressive Type-II": _Work(
        _Chen(),
        {"rate": 0.2, "shape": 0.7, "factor": 2.0},
        plans.step_partial(_UNITS, 1.0, censoring=ProgressiveTypeII([1] * (_UNITS // 2))),
    ),
}


def run(flags: Benchmarking) -> Answer:
    seconds = 1.0 if flags.seconds is None else flags.seconds
    require_positive("--seconds", seconds)
    rows = division_here().rows_for(_UNITS, 1)
    usual = Blocking(rows, limits.REPLICATES.most).division.chunk_size
    asked = flags.chunk_size or (usual // 4, usual, 4 * usual)
    sizes = [whole("--chunk-size", each, limit=limits.CHUNK_SIZE) for each in asked]
    rows = []
    for (name, work), reference in zip(_WORK.items(), _on_the_cpu(), strict=True):
        for size in dict.fromkeys(sizes):
            began = time.perf_counter()
            results = work.results(size)
            first = time.perf_counter() - began
            row = {
                "work": name,
                "chunk_size": size,
                "first_call_seconds": first,
                "replicates_per_second": work.rate(size, seconds),
                "difference": _difference(results, reference),
            }
            rows.append(row)
    return _answer(rows, usual)


def _difference(results: Floats, reference: Floats) -> float:
    """The largest relative difference. An estimate that only one side has counts as 1."""
    lone = np.isnan(results) != np.isnan(reference)
    return float(np.max(np.where(lone, 1.0, np.nan_to_num(np.abs(results / reference - 1)))))


def _answer(rows: Sequence[dict], usual: int) -> Answer:
    devices, agrees = jax.local_devices(), all(row["difference"] <= _TOLERANCE for row in rows)
    if not agrees:
        warn(
            f"Results here differ from the CPU's by more than {_TOLERANCE:g}. Do not rely on this "
            "device: set JAX_PLATFORMS=cpu."
        )
    by_speed = sorted(rows, key=lambda row: row["replicates_per_second"])
    best = {row["work"]: row["chunk_size"] for row in by_speed}
    header = ["work", "chunk size", "first call, s", "replicates/s", "difference"]
    notes = [
        f"Simulated tests of {_UNITS} units are drawn, fitted and summarised. The first call is "
        "mostly compilation.",
        "The difference is the largest relative difference from the CPU's results, over the "
        f"estimates and standard errors of {_CHECKED} replicates.{' They agree.' * agrees}",
        *(f"Fastest for {name}: a chunk size of {best[name]:,}." for name in _WORK),
        f"The default chunk size here is {usual:,}. To use another, give altjax simulate "
        "--chunk-size, or aj.simulate chunk_size=.",
    ]
    table = Table(header, [[*row.values()] for row in rows])
    title = f"altjax on {len(devices)} × {devices[0].device_kind}, JAX {jax.__version__}"
    record = {
        "platform": devices[0].platform,
        "devices": len(devices),
        "agrees": agrees,
        "default_chunk_size": usual,
        "best_chunk_size": best,
        "runs": rows,
    }
    return Answer([Summary(title, [table, "\n".join(notes)])], record, rows, [])


def _on_the_cpu() -> list[Floats]:
    """Compute the CPU's results in a new process, since JAX cannot change platform once started."""
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "ALTJAX_NO_CACHE": "1"}
    command = [sys.executable, "-P", "-m", __name__]
    printed = subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True).stdout
    return [np.array(each) for each in json.loads(printed)]


if __name__ == "__main__":
    print(json.dumps([work.results(None).tolist() for work in _WORK.values()]))
