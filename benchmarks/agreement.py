"""A thousand seeded random problems, many of them awkward, against R's survreg."""

import sys
from collections import Counter

import numpy as np
from common import survreg, table
from scipy.optimize import linprog

import altjax as aj

FAMILIES = {
    "weibull": (aj.Weibull(), lambda random, n: np.log(random.exponential(size=n))),
    "lognormal": (aj.Lognormal(), lambda random, n: random.normal(size=n)),
    "loglogistic": (aj.LogLogistic(), lambda random, n: random.logistic(size=n)),
    "exponential": (aj.Exponential(), lambda random, n: np.log(random.exponential(size=n))),
}


def problem(seed):
    random = np.random.default_rng(seed)
    family, n = list(FAMILIES)[seed % 4], int(np.exp(random.uniform(np.log(4), np.log(64))))
    x = random.choice(np.linspace(0, 1, random.integers(2, 6)), n)
    sigma = 1 if family == "exponential" else np.exp(random.uniform(np.log(0.02), np.log(4)))
    life = np.exp(
        random.uniform(-12, 12)
        + sigma * (FAMILIES[family][1](random, n) - random.uniform(0, 5) * x)
    )
    end = np.quantile(life, random.uniform(0.1, 1)) * np.exp(
        sigma * random.normal(0, 0.5, n) * random.integers(2)
    )
    lower, upper = np.minimum(life, end), np.where(life <= end, life, np.inf)
    looks = np.concatenate(
        [[0], np.quantile(life, np.sort(random.uniform(0, 1, random.integers(2, 8)))), [np.inf]]
    )
    cell, grouped = (
        np.searchsorted(looks, life),
        random.uniform(size=n) < random.choice([0, 0, 0.5, 1]),
    )
    lower, upper = np.where(grouped, looks[cell - 1], lower), np.where(grouped, looks[cell], upper)
    count = np.where(np.isinf(upper), random.choice([1, 1, 100]), 1) * random.integers(1, 3, n)
    return family, lower, upper, count, x


def has_finite_maximum(family, lower, upper, count, x):
    """Decided by linear programming, since survreg reports some runaways as converged.

    The log-likelihood is concave in (1/sigma, coefficients/sigma). It has a finite maximum unless
    some direction leaves every exact residual alone, and narrows no row's interval.
    """
    centre = np.mean(np.log(np.where(lower > 0, lower, upper)))

    def moves(times, rows):
        return np.stack([np.log(times[rows]) - centre, -np.ones(rows.sum()), -x[rows]], axis=1)

    narrowing = np.concatenate([moves(lower, lower > 0), -moves(upper, upper < np.inf)])
    if np.any(lower == upper):
        # A density needs a positive sigma.
        narrowing = np.concatenate([narrowing, [[-1, 0, 0]]])
    if family == "exponential":
        narrowing = narrowing[:, 1:]
    if np.linalg.matrix_rank(narrowing) < narrowing.shape[1]:
        return False
    widest = linprog(narrowing.sum(axis=0), narrowing, np.zeros(len(narrowing)), bounds=(-1, 1))
    return widest.fun > -1e-7


def main():
    problems, outcomes, wrong = [problem(seed) for seed in range(1000)], Counter(), []
    _, fits = survreg(problems, bare=False)
    for seed, (case, theirs) in enumerate(zip(problems, fits[:, 3].tolist(), strict=True)):
        family, lower, upper, count, x = case
        model = aj.Model(FAMILIES[family][0], aj.LogLinear("x"), use={"x": 0})
        data = aj.Data(lower=lower, upper=upper, count=count, stress={"x": x})
        exists = has_finite_maximum(*case)
        try:
            lead = aj.fit(model, data).log_likelihood - theirs
        except aj.FitError:
            ours, right = "a diagnosis", not exists
        else:
            ours = "the same maximum" if abs(lead) < 1e-6 else "a maximum"
            ours = "a higher maximum" if lead >= 1e-6 else ours
            right = exists and not lead < -1e-6
        in_r = "an estimate" if np.isfinite(theirs) else "a warning or an error"
        outcomes["yes" if exists else "no", in_r, ours] += 1
        wrong += [] if right else [seed]
    header = ["finite maximum exists", "survreg gives", "altjax gives", "problems"]
    table("Random problems", header, [[*key, n] for key, n in sorted(outcomes.items())[::-1]])
    if wrong:
        sys.exit(f"altjax is wrong, or behind survreg, for the seeds {wrong}")


if __name__ == "__main__":
    main()
