"""Studies off the built-in path: a whole table against R, first calls, and compiled rates."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import HERE, ISMAIL, LINEAR, TWO_GROUPS, survreg, table, timed

import altjax as aj

ROUNDS = 5
FACTOR = aj.AccelerationFactor("group")


class OwnWeibull(aj.Distribution):
    parameters = {"shape": aj.positive, "scale": aj.positive}

    def log_survival(self, t, shape, scale):
        return -((t / scale) ** shape)


class NadarajahHaghighi(aj.Distribution):
    parameters = {"shape": aj.positive, "rate": aj.positive}

    def log_survival(self, t, shape, rate):
        return 1 - (1 + rate * t) ** shape


def two_groups(rule, n=100):
    return aj.plans.partial(n, 0.5, rule)


ONE_EACH = aj.ProgressiveTypeII([1] * 50)
HAGHIGHI = aj.Model(NadarajahHaghighi(), FACTOR)
STUDIES = {
    "Built-in Weibull, Type-I": (TWO_GROUPS, ISMAIL, two_groups(aj.TypeI(10)), 100_000),
    "A user's Weibull by `log_survival`, Type-I": (
        aj.Model(OwnWeibull(), FACTOR),
        ISMAIL,
        two_groups(aj.TypeI(10)),
        50_000,
    ),
    "Weibull, step-stress partial": (TWO_GROUPS, ISMAIL, aj.plans.step_partial(100, 3, 6), 50_000),
    "Weibull, progressive Type-II": (TWO_GROUPS, ISMAIL, two_groups(ONE_EACH), 50_000),
    "A user's Nadarajah-Haghighi, step, progressive Type-II": (
        HAGHIGHI,
        {"shape": 0.25, "rate": 10.0, "factor": 2.0},
        aj.plans.step_partial(100, 0.5, censoring=ONE_EACH),
        20_000,
    ),
    "The same, where one replicate in eight has no estimate": (
        HAGHIGHI,
        {"shape": 0.7, "rate": 1.0, "factor": 2.0},
        aj.plans.step_partial(100, 0.6, censoring=ONE_EACH),
        3_000,
    ),
    "Gamma, Type-I": (
        aj.Model(aj.Gamma(), FACTOR),
        {"shape": 2.0, "scale": 2.5, "factor": 3.0},
        two_groups(aj.TypeI(10)),
        10_000,
    ),
    "Weibull, one ramp": (
        LINEAR,
        {"shape": 1.5, "scale": 20.0, "slope": -3.0},
        aj.plans.ramp(100, 0, 0.2, 6),
        20_000,
    ),
}


def seconds_of(command, **settings):
    clean = {name: value for name, value in os.environ.items() if "ALTJAX" not in name}
    began = time.perf_counter()
    subprocess.run(command, env=clean | settings, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def first_call(name):
    """In a process of its own, once JAX has started."""
    command = [sys.executable, __file__, name]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def with_range(ours, theirs, ratios):
    return [
        np.median(ours),
        np.median(theirs),
        np.median(ratios),
        f"{min(ratios):.3g}–{max(ratios):.3g}",
    ]


def whole_processes():
    script, names = [sys.executable, HERE / "paper_table.py"], list(STUDIES)
    rounds = []
    with tempfile.TemporaryDirectory() as cache:
        seconds_of(script, ALTJAX_CACHE_DIR=cache)
        for _ in range(ROUNDS):
            cold, in_r = seconds_of(script), seconds_of(["Rscript", HERE / "peers/paper_table.R"])
            warm = seconds_of(script, ALTJAX_CACHE_DIR=cache)
            rounds.append([cold, in_r, warm, first_call(names[0]), first_call(names[1])])
    cold, in_r, warm, built_in, own = np.array(rounds).T
    rows = [
        ["The table, nothing cached, against R", *with_range(cold, in_r, in_r / cold)],
        ["The table, with the cache on", *with_range(warm, in_r, in_r / warm)],
        ["First `simulate`: own over built-in", *with_range(own, built_in, own / built_in)],
    ]
    table("With compilation", ["Work", "Seconds", "Peer's seconds", "Ratio", "Range"], rows)


def survreg_rate():
    group = np.repeat([0.0, 1.0], 50)
    lives = 5 * np.random.default_rng(0).weibull(1.5, (2000, 100)) / 3**group
    sets = [
        ("weibull", np.minimum(life, 10), np.where(life <= 10, life, np.inf), np.ones(100), group)
        for life in lives
    ]
    return len(sets) / survreg(sets, bare=True)[0]


def compiled():
    rows = []
    for name, study in STUDIES.items():
        ours, theirs = [], []
        # In full, since a rare replicate may need a kernel of its own.
        aj.simulate(*study)
        for _ in range(ROUNDS):
            began = time.perf_counter()
            failed = sum(aj.simulate(*study).failures.values())
            ours.append(study[3] / (time.perf_counter() - began))
            theirs.append(survreg_rate())
        ratios = np.divide(ours, theirs)
        rows.append([name, study[3], failed, *with_range(ours, theirs, ratios)])
    header = ["Work", "Replicates", "Failed", "Replicates/s", "survreg.fit's", "Ratio", "Range"]
    table("Compiled", header, rows)


def growth():
    rows = []
    for n in (100, 1000):
        plan, replicates = two_groups(aj.TypeII(3 * n // 4), n), 5_000_000 // n
        took = timed(lambda: aj.simulate(TWO_GROUPS, ISMAIL, plan, replicates), 3)  # noqa: B023
        rows.append([f"Type-II at n = {n:,}: nanoseconds a unit", took.seconds * 200])
    lot = np.repeat(np.arange(50), 10)
    data = {"time": np.random.default_rng(0).weibull(2, 500) * (1 + lot / 50), "lot": lot}
    model = aj.Model(aj.Weibull(), aj.Categorical("lot"), use={"lot": 0})
    rows.append(["First fit of 50 groups: seconds", timed(lambda: aj.fit(model, data), 1).first])
    table("Growth", ["Work", "Cost"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        study = STUDIES[sys.argv[1]]
        print(timed(lambda: aj.simulate(*study[:3], 1000), 1).first)
    else:
        whole_processes()
        compiled()
        growth()
