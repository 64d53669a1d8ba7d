"""Time and peak memory as the replicates, the units and the rows grow."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from common import ISMAIL, TWO_GROUPS, table

import altjax as aj


def study(n, replicates):
    plan = aj.plans.partial(n, 0.5, aj.TypeI(10))
    return lambda warm: aj.simulate(TWO_GROUPS, ISMAIL, plan, 1 if warm else replicates, keep=False)


def one_fit(rows):
    group = np.arange(rows) % 2
    life = 5 * np.random.default_rng(0).weibull(1.5, rows) / 3**group
    data = aj.Data(np.minimum(life, 10), life <= 10, stress={"group": group})
    return lambda warm: aj.fit(TWO_GROUPS, data)


def measure(work, *sizes):
    """Each size gets a fresh process, since peak memory never falls."""
    command = [sys.executable, __file__, work.__name__, *map(str, sizes)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main():
    rows = []
    for n, replicates in [(100, 10**5), (100, 10**6), (100, 10**7), (1000, 10**5), (10_000, 10**4)]:
        seconds, megabytes = measure(study, n, replicates)
        rows.append([n, replicates, seconds, 1e9 * seconds / n / replicates, megabytes])
    table(
        "`simulate` with `keep=False`", ["n", "replicates", "seconds", "ns a unit", "peak MB"], rows
    )
    sizes = {size: measure(one_fit, size) for size in (10**4, 10**5, 10**6, 4 * 10**6)}
    rows = [[size, seconds, 1e9 * seconds / size, peak] for size, (seconds, peak) in sizes.items()]
    table("One fit, compiled", ["rows", "seconds", "ns a row", "peak MB"], rows)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(main())
    run = globals()[sys.argv[1]](*map(int, sys.argv[2:]))
    run(True)
    began = time.perf_counter()
    run(False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(json.dumps([time.perf_counter() - began, peak]))
