"""Simulated coverage of each kind of 95% interval for B10 at use."""

import warnings

import numpy as np
from common import LINEAR, seo_values, table

import altjax as aj

REPLICATES = 1000
METHODS = {"symmetric": {}, "wald": {}, "likelihood": {}, "bootstrap": {"replicates": 1000}}


def main():
    params, rows = seo_values(0.01, 0.9), []
    truth = LINEAR.quantile(params, 0.1)
    warnings.simplefilter("ignore", aj.AltjaxWarning)
    for n in (20, 60):
        plan, fits = aj.plans.two_level(n, 0.65, 1, 0.7, aj.TypeI(1)), []
        study = aj.simulate(LINEAR, params, plan, REPLICATES)
        for index in np.flatnonzero(study.converged):
            fits.append(aj.fit(LINEAR, aj.sample(LINEAR, params, plan, replicate=index)))
        failures = sum(
            group.expected_failures for group in aj.schedule(LINEAR, params, plan).groups
        )
        for method, options in METHODS.items():
            intervals = [fit.quantile(0.1, method=method, **options) for fit in fits]
            lower, upper = np.array([[each.lower, each.upper] for each in intervals]).T
            shares = [(lower <= truth) & (truth <= upper), lower > truth, upper < truth]
            rows.append(
                [n, failures, len(fits), method, *(f"{100 * s.mean():.1f}%" for s in shares)]
            )
    header = ["n", "expected failures", "fits", "method", "covers", "too high", "too low"]
    table("Coverage (Monte Carlo error about 0.7 points near 95%)", header, rows)


if __name__ == "__main__":
    main()
