"""Each kind of plan's large-sample variances against the spread of simulated estimates."""

import sys

import numpy as np
from common import ISMAIL, LINEAR, TWO_GROUPS, table

import altjax as aj
from altjax import plans

N, REPLICATES = 4000, 1500
LINE = {"shape": 1.5, "scale": 40.0, "slope": -1.0}
END = aj.TypeI(15)
PLANS = {
    "partial, Type-I": plans.partial(N, 0.4, aj.TypeI(5)),
    "partial, pooled Type-II": plans.partial(N, 0.4, aj.TypeII(fraction=0.6)),
    "step-stress partial": plans.step_partial(N, 3, 5),
    "two-level, Type-II in each group": plans.two_level(
        N, 0.5, 2, 0.7, aj.TypeII(fraction=0.5, pooled=False)
    ),
    "two-level, hybrid": plans.two_level(N, 0.5, 2, 0.7, aj.Hybrid(15, fraction=0.4)),
    "two-level, progressive Type-II": plans.two_level(
        N, 0.5, 2, 0.7, aj.ProgressiveTypeII([0] * 399 + [1200] + [0] * 1599 + [800])
    ),
    "two-level, progressive Type-I of survivors": plans.two_level(
        N, 0.5, 2, 0.7, aj.ProgressiveTypeI([3, 8], 0.2, 15, of="survivors")
    ),
    "three-level 4:2:1, inspected": plans.three_level(
        N, 0.5, 2, shares=(4, 2, 1), censoring=END, inspection=aj.EqualProbability(4)
    ),
    "simple step, removals": plans.simple_step(N, 0.1, 3, 25, 26.5, remove=0.2),
    "three steps, inspected": plans.multi_step(
        N, [0, 1, 3], [16, 24], 26, inspection=aj.EqualTime(13)
    ),
    "ramp and hold": plans.ramp(N, 0, 0.1, 40, hold_at=3),
}


def main():
    rows, allowed = [], 4 * np.sqrt(2 / REPLICATES)
    for name, plan in PLANS.items():
        model, params = (TWO_GROUPS, ISMAIL) if "partial" in name else (LINEAR, LINE)
        model = model.fix(shape=1.5) if "ramp" in name else model
        covariance = np.linalg.inv(aj.expected_information(model, params, plan))
        study = aj.simulate(model, params, plan, REPLICATES)
        simulated = np.cov(list(study.estimates.values()))
        ratios = np.diag(simulated) / np.diag(covariance)
        rows.append([name, ", ".join(f"{ratio:.2f}" for ratio in ratios)])
        if not np.all(np.abs(ratios - 1) < allowed):
            sys.exit(f"{name}: the variances are {ratios} times their large-sample values")
    title = f"Simulated over large-sample variance (n = {N:,}; Monte Carlo error {allowed / 4:.2f})"
    table(title, ["Plan", "ratio for each parameter"], rows)


if __name__ == "__main__":
    main()
