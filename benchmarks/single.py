"""One fit of the Device-A data: in a running program, and as a whole process."""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import HERE, PEER_PYTHON, require_agreement, survreg, table, timed

import altjax as aj

DEVICE_A = HERE.parents[1] / "shared" / "data" / "device_a.csv"
RUNS = 11


def process(command, **environment):
    began = time.perf_counter()
    plain = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    done = subprocess.run(
        command, env=plain | environment, check=True, capture_output=True, text=True
    )
    return time.perf_counter() - began, done.stdout


def main():
    if not DEVICE_A.exists():
        print("\nSkipped: ../shared/data/device_a.csv is not beside this checkout.")
        return
    data = aj.read(DEVICE_A)
    model = aj.Model(aj.Lognormal(), aj.Arrhenius("temp_c"), use={"temp_c": 10})
    x = 11604.51812 * (1 / (data.column("temp_c") + 273.15) - 1 / 283.15)
    sets, times = [("lognormal", data.lower, data.upper, data.count, x)], []
    # The two sides take turns, because a shared machine's speed drifts.
    for _ in range(RUNS):
        ours = timed(lambda: aj.fit(model, data), repeats=200)
        seconds, (theirs,) = survreg(sets, bare=False, repeats=200)
        times.append((ours.seconds, seconds))
    mu, sigma, energy = ours.result.params.values()
    difference = require_agreement("survreg", [mu, energy, np.log(sigma)], theirs[:3], 1e-6)
    compiled, in_r = np.median(times, axis=0)
    rows = [["`aj.fit`, compiled", compiled, "survreg", in_r, in_r / compiled, difference]]

    flags = "--dist lognormal --stress temp_c:arrhenius --use temp_c=10 --quantile 0.1 --json"
    # -P runs the installed package, not the sources in the working directory.
    command = [sys.executable, "-P", "-m", "altjax", "fit", DEVICE_A, *flags.split()]
    times = []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as cache:
            (cold, _), (warm, output) = (process(command, ALTJAX_CACHE_DIR=cache) for _ in range(2))
        script, printed = process([PEER_PYTHON, HERE / "peers" / "lifelines_script.py", DEVICE_A])
        times.append((cold, warm, script))
    b10s = json.loads(output)["quantiles"][0]["estimate"], float(printed.split()[-1])
    difference = require_agreement("lifelines", *np.log(b10s), 5e-3)
    cold, warm, script = np.median(times, axis=0)
    for work, seconds in (("first run ever", cold), ("cache warm", warm)):
        rows.append(
            [
                f"`altjax fit`, {work}",
                seconds,
                "lifelines script",
                script,
                script / seconds,
                difference,
            ]
        )
    table(
        "One fit", ["Work", "seconds", "Peer", "peer seconds", "ratio", "largest difference"], rows
    )


if __name__ == "__main__":
    main()
