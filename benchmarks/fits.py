"""Batched fits and simulation against R, lifelines, SurPyval and hand-written C."""

import ctypes
import subprocess
import tempfile

import jax
import numpy as np
from common import (
    HERE,
    ISMAIL,
    TWO_GROUPS,
    Gompertz,
    peer,
    require_agreement,
    survreg,
    table,
    timed,
)

import altjax as aj

SETS, FOR_PYTHON_PEERS = 20_000, 30
GROUP = np.repeat([0.0, 1.0], 50)
RANDOM = np.random.default_rng(0)
FACTOR = aj.AccelerationFactor("group")


def censored(life, end):
    return {"time": np.minimum(life, end), "event": life <= end, "group": GROUP}


def inspected(life, looks):
    edges = np.array([0, *looks, np.inf])
    cells = np.searchsorted(edges, life) - 1 + (len(edges) - 1) * GROUP.astype(int)
    count = np.stack([np.bincount(row, minlength=2 * len(edges) - 2) for row in cells])
    bounds = {"lower": np.tile(edges[:-1], 2), "upper": np.tile(edges[1:], 2)}
    return bounds | {"count": count, "group": np.repeat([0.0, 1.0], len(edges) - 1)}


def in_r(family, data):
    lower = data.get("lower", data.get("time"))
    upper = data["upper"] if "upper" in data else np.where(data["event"], lower, np.inf)
    columns = np.broadcast_arrays(lower, upper, data.get("count", 1.0), data["group"])
    seconds, fits = survreg([(family, *each) for each in zip(*columns, strict=True)], bare=True)
    return seconds, fits[:, :3]


def as_survreg(fits):
    """Intercept, slope and log sigma, on the scale that R fits."""
    found, slope = fits.estimates, -np.log(fits.estimates["factor"])
    if "mu" in found:
        return np.stack([found["mu"], slope, np.log(found["sigma"])], axis=1)
    if "theta" in found:
        return np.stack(
            [-np.log(found["theta"]) / found["shape"], -slope, -np.log(found["shape"])], axis=1
        )
    return np.stack([np.log(found["scale"]), slope, -np.log(found["shape"])], axis=1)


def in_c(data):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-shared", "-fPIC"]
        source = HERE / "peers" / "newton.c"
        subprocess.run(["cc", *flags, "-c", source, "-o", f"{folder}/newton.o"], check=True)
        # Linked without -ffast-math, which would turn off subnormals for this whole process.
        subprocess.run(
            ["cc", "-shared", f"{folder}/newton.o", "-o", f"{folder}/newton.so", "-lm"], check=True
        )
        library = ctypes.CDLL(f"{folder}/newton.so")
    arrays = [data["time"], data["event"].astype(float), GROUP, np.empty((SETS, 9))]
    pointers = [each.ctypes.data_as(ctypes.c_void_p) for each in arrays]
    return timed(lambda: library.fit_all(ctypes.c_long(SETS), 100, *pointers)).seconds, arrays[3][
        :, :3
    ]


def in_python(task, data):
    some = {name: data[name][:FOR_PYTHON_PEERS].astype(float) for name in ("time", "event")}
    answer = peer(task, **some, x=GROUP)
    return answer["seconds"] * SETS / FOR_PYTHON_PEERS, np.array(answer["estimates"])


def row(work, ours, name, seconds, difference):
    rates = [f"{SETS / ours.seconds:,.0f}", f"{ours.cores:.1f}", ours.first - ours.seconds, name]
    return [work, *rates, SETS / seconds, seconds / ours.seconds, difference]


def batch(model, data):
    def work():
        fits = aj.fit_many(model, data)
        return fits, fits.covariance

    timing = timed(work)
    return timing._replace(result=timing.result[0])


def main():
    weibull = 5 * RANDOM.weibull(1.5, (SETS, 100)) / 3**GROUP
    data, rows = censored(weibull, 10), []
    ours, (r_seconds, r_estimates) = batch(TWO_GROUPS, data), in_r("weibull", data)
    # The Python packages stop their searches early, so they agree less closely.
    peers = {
        "survreg.fit": (r_seconds, r_estimates, 1e-6),
        "lifelines": (*in_python("lifelines_weibull", data), 5e-3),
        "SurPyval": (*in_python("surpyval_weibull", data), 5e-3),
        "C": (*in_c(data), 1e-6),
    }
    for name, (seconds, theirs, tolerance) in peers.items():
        difference = require_agreement(
            name, as_survreg(ours.result)[: len(theirs)], theirs, tolerance
        )
        rows.append(row("Weibull", ours, name, seconds, difference))

    plan = aj.plans.partial(100, 0.5, aj.TypeI(10))
    study = timed(lambda: aj.simulate(TWO_GROUPS, ISMAIL, plan, SETS).summary())
    samples = [aj.sample(TWO_GROUPS, ISMAIL, plan, replicate=index) for index in range(50)]
    _, theirs = survreg([("weibull", d.lower, d.upper, d.count, GROUP) for d in samples], bare=True)
    first = as_survreg(aj.simulate(TWO_GROUPS, ISMAIL, plan, 50))
    difference = require_agreement("simulate", first, theirs[:, :3], 1e-6)
    rows.append(row("`simulate`, Weibull", study, "survreg.fit", r_seconds, difference))

    lognormal = np.exp(RANDOM.normal(1.3, 0.8, (SETS, 100))) / 3**GROUP
    frechet = 2 / RANDOM.exponential(size=(SETS, 100)) / 3.5**GROUP
    others = {
        "Lognormal": (aj.Lognormal(), "lognormal", censored(lognormal, 10)),
        "Inverse Weibull, Type-II": (
            aj.InverseWeibull(),
            "frechet",
            censored(frechet, np.sort(frechet)[:, 74:75]),
        ),
        "Weibull, 5 inspections": (aj.Weibull(), "weibull", inspected(weibull, [1, 2, 4, 7, 10])),
    }
    for work, (distribution, family, data) in others.items():
        ours, (seconds, theirs) = batch(aj.Model(distribution, FACTOR), data), in_r(family, data)
        difference = require_agreement(work, as_survreg(ours.result), theirs, 1e-6)
        rows.append(row(work, ours, "survreg.fit", seconds, difference))

    data = censored(np.log1p(6 * RANDOM.exponential(size=(SETS, 100))) / 0.3 / 3**GROUP, 10)
    ours, (seconds, theirs) = (
        batch(aj.Model(Gompertz(), FACTOR), data),
        in_python("lifelines_gompertz", data),
    )
    logs = np.log(list(ours.result.estimates.values())).T[: len(theirs)]
    rows.append(
        row(
            "Five-line Gompertz",
            ours,
            "lifelines",
            seconds,
            require_agreement("Gompertz", logs, theirs, 5e-3),
        )
    )

    header = [
        "Work",
        "fits/s",
        "cores",
        "compile s",
        "Peer (1 core)",
        "peer fits/s",
        "ratio",
        "largest difference",
    ]
    table(f"Batched fits on {jax.default_backend()}, JAX {jax.__version__}", header, rows)


if __name__ == "__main__":
    main()
