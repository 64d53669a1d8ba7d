"""Ramadan's whole search beside plain NumPy, and the accuracy of the Bayesian methods.

Run `python benchmarks/bayes.py`. It prints Markdown, and fails if two methods disagree.
"""

import itertools
import os
import resource
import sys
import time
import warnings

# Threads make these thin matrix products slower, which would flatter altjax.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import numpyro.distributions as dist

import altjax as aj

CHANGES = range(1000, 5501, 500)
LOWS = (1.5, 1.67, 1.83, 2.0, 2.17, 2.33, 2.5, 2.67, 2.83, 3.0)
GRID = list(itertools.product((0.0, 0.1, 0.2, 0.3), CHANGES, LOWS))
UNITS, HIGH, END = 20, 4.0, 6000.0
OUTER, INNER, CHUNKS = 200, 2000, 30

MODEL = aj.Model(aj.Weibull(), aj.LogLinear("volts"), use={"volts": 1})
DIRECT = aj.Prior.from_intercept(MODEL, dist.Normal(16, 0.1), slope=dist.Normal(-2, 0.5), shape=1)


def plan_at(remove, change_at, low, n=UNITS):
    return aj.plans.simple_step(n, low, HIGH, change_at, END, remove=remove)


def timed(function, *args, **kwargs):
    """The result, and the seconds that it took on the clock and on the processor."""
    start = np.array([time.perf_counter(), time.process_time()])
    result = function(*args, **kwargs)
    return result, np.array([time.perf_counter(), time.process_time()]) - start


def by_rows(times, failed, a, b, change_at, low, shape=1.0):
    """The Weibull step-stress log-likelihood, summed over units: what altjax evaluates."""
    total, first, second = 0.0, np.exp(-a - b * low), np.exp(-a - b * HIGH)
    for time_, fails in zip(times.T[..., None], failed.T[..., None], strict=True):
        late = np.maximum(time_ - change_at, 0)
        log_age = np.log((time_ - late) * first + late * second)
        log_rate = np.where(late > 0, -a - b * HIGH, -a - b * low)
        total += fails * (np.log(shape) + log_rate + (shape - 1) * log_age)
        total -= np.exp(shape * log_age)
    return total


def by_sufficient_statistics(times, failed, a, b, change_at, low):
    """The same by a shortcut that only holds at shape 1: four totals, and one matrix product."""
    late = np.maximum(times - change_at, 0)
    totals = np.stack([failed & (late == 0), failed & (late > 0), times - late, late]).sum(axis=2)
    log_scales = np.stack([a + b * low, a + b * HIGH])
    return totals.T @ -np.concatenate([log_scales, np.exp(-log_scales)])


def numpy_variance(remove, change_at, low, log_likelihood, chunks, seed):
    """Plain nested simulation: truths from the prior, and posteriors by reweighting prior draws."""
    random, means = np.random.default_rng(seed), []
    for _ in range(chunks):
        a, b = random.normal(16, 0.1, (OUTER, 1)), random.normal(-2, 0.5, (OUTER, 1))
        first, second = np.exp(a + b * low), np.exp(a + b * HIGH)
        age = random.exponential(size=(OUTER, UNITS))
        working = age * first > change_at
        lives = np.where(working, change_at + (age - change_at / first) * second, age * first)
        removed = working & (np.cumsum(working, axis=1) <= round(UNITS * remove))
        leave = np.where(removed, change_at, END)
        a, b = random.normal(16, 0.1, INNER), random.normal(-2, 0.5, INNER)
        weight = log_likelihood(np.minimum(lives, leave), lives <= leave, a, b, change_at, low)
        weight -= weight.max(axis=1, keepdims=True)
        quantile = -np.log(0.9) * np.exp(a + b)
        total, one, two = (np.exp(weight, out=weight) @ quantile[:, None] ** [0, 1, 2]).T
        means.append(np.mean(two / total - (one / total) ** 2))
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(chunks)


def table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, cells))} |")
    print(flush=True)


def whole_search():
    plans = {point: plan_at(*point) for point in GRID}
    small = (MODEL, DIRECT, [plan_at(*GRID[0])])
    cold, warm = (timed(aj.preposterior_search, *small, quantile=0.1)[1] for _ in range(2))
    ranking, ours = timed(aj.preposterior_search, MODEL, DIRECT, plans, quantile=0.1, progress=True)
    unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    found = ranking.table.loc[GRID]
    variance, se = found.variance.to_numpy(), found.variance_se.to_numpy()

    def search(points, *how):
        return np.array([numpy_variance(*each, *how, seed) for seed, each in enumerate(points)]).T

    (plain, plain_se), shortcut = timed(search, GRID, by_sufficient_statistics, CHUNKS)
    few = GRID[::80]
    (rowwise, _), general = timed(search, few, by_rows, 4)
    assert np.allclose(rowwise, search(few, by_sufficient_statistics, 4)[0], rtol=1e-8)
    scores = (variance - plain) / np.hypot(se, plain_se)
    ratio = np.mean(plain / variance)
    # The plans share their random numbers in altjax, so its error does not average away.
    assert abs(ratio - 1) < 3 * np.mean(se / variance), "NumPy and altjax disagree"

    error, plain_error = (np.sqrt(np.mean((each / variance) ** 2)) for each in (se, plain_se))
    needed = (plain_error / error) ** 2
    times = {
        "altjax": ours,
        "NumPy, the same likelihood": general * needed * len(GRID) / len(few) * CHUNKS / 4,
        "NumPy, sufficient statistics (shape 1 only)": shortcut * needed,
    }
    print(f"## The search over {len(GRID)} plans, at a standard error of {error:.2%}\n")
    table(
        ["Method", "Clock (s)", "Processor (s)", "Clock ratio", "Processor ratio"],
        [[name, *(f"{x:,.1f}" for x in (*each, *each / ours))] for name, each in times.items()],
    )
    print(
        f"Compiling took {(cold - warm)[0]:.1f} s more, and peak memory was {peak:.2f} GB. "
        "NumPy, on one thread, "
        f"ran to a standard error of {plain_error:.2%}, and its times are scaled by {needed:.1f} "
        f"to match; the same likelihood was timed on {len(few)} plans. Its estimates average "
        f"{ratio:.3f} of altjax's, and {np.mean(abs(scores) < 3):.1%} are within 3 combined "
        f"standard errors. The best (removed, change, low) is {next(iter(ranking.plans))}, and "
        f"{len(ranking.tied)} plans are tied.\n"
    )


def large_sample_error():
    print("## The large-sample criterion, against nested simulation\n")
    rows = []
    for n, change_at, low in (
        (20, 1000, 2.83),
        (20, 5500, 2),
        (200, 1000, 2.83),
        (2000, 1000, 2.83),
    ):
        plan, cells = plan_at(0, change_at, low, n), []
        for log in (False, True):
            asked = {"quantile": 0.1, "log": log}
            nested = aj.preposterior_variance(MODEL, DIRECT, plan, relative_error=0.02, **asked)
            smooth = aj.evaluate(MODEL, DIRECT, plan, aj.PosteriorVariance(DIRECT, **asked))
            ratio = smooth / nested.estimate
            cells.append(f"{ratio - 1:+.1%} ± {ratio * nested.se / nested.estimate:.1%}")
        rows.append([f"{n:,}", change_at, low, *cells])
    table(["Units", "Change", "Low", "Error for B10", "Error for log B10"], rows)


def against_nuts(count=200):
    prior = aj.Prior.from_intercept(
        MODEL, dist.Normal(16, 0.3), slope=dist.Normal(-2, 0.1), shape=dist.LogNormal(0.3, 0.3)
    )
    plan, variances, doubted = plan_at(0.1, 3000, 3), [], 0
    for seed, data in enumerate(prior.predictive(MODEL, plan, count)):
        with warnings.catch_warnings(action="ignore", category=aj.AltjaxWarning):
            posterior = aj.posterior(MODEL, prior, data, chains=1, warmup=400, seed=seed)
        doubted += bool(posterior.warnings)
        b10 = posterior.draws["scale"] * (-np.log(0.9)) ** (1 / posterior.draws["shape"])
        variances.append([b10.var(ddof=1), np.log(b10).var(ddof=1)])
    print(f"## Unknown shape, against NUTS on {count} simulated tests ({doubted} with a warning)\n")
    rows = []
    for log, each in zip((False, True), np.transpose(variances), strict=True):
        nested = aj.preposterior_variance(MODEL, prior, plan, quantile=0.1, log=log)
        mean, se = each.mean(), each.std(ddof=1) / np.sqrt(count)
        assert abs(mean - nested.estimate) < 3 * np.hypot(se, nested.se), "NUTS disagrees"
        cells = (f"{nested.estimate:.4g} ± {nested.se:.2g}", f"{mean:.4g} ± {se:.2g}")
        rows.append(["log B10" if log else "B10", *cells])
    table(["Variance of", "Nested", "NUTS"], rows)


def spread_over_seeds(count=60):
    arguments = (MODEL, DIRECT, plan_at(0, 1000, 2.83))
    runs = [
        aj.preposterior_variance(*arguments, quantile=0.1, relative_error=0.02, seed=seed)
        for seed in range(count)
    ]
    estimates, errors = np.array([(run.estimate, run.se) for run in runs]).T
    print(f"## The standard error, against the spread over {count} seeds\n")
    shares = (f"{each / estimates.mean():.2%}" for each in (errors.mean(), estimates.std(ddof=1)))
    table(["Mean", "Standard error", "Spread"], [[f"{estimates.mean():.4g}", *shares]])


def main():
    whole_search()
    large_sample_error()
    against_nuts()
    spread_over_seeds()


if __name__ == "__main__":
    main()
