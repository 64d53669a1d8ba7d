"""Optimal plans against SurPyval, and all of Seo's against their reference values."""

import time

import numpy as np
import pandas as pd
from common import HERE, peer, require_agreement, seo_optimum, table, timed

import altjax as aj

SURPYVAL = {
    "life_params": {"a": 1e6, "n": -2.0},
    "shape": 2.0,
    "use_stress": 10.0,
    "high_stress": 60.0,
    "n": 40,
    "censor_time": 1000.0,
}


def main():
    model = aj.Model(aj.Weibull(), aj.InversePower("volts"), use={"volts": 10})
    plan = aj.plans.two_level(40, aj.Free(10, 60), 60, aj.Free(0, 1), aj.TypeI(1000))
    params, optimize = {"shape": 2, "scale": 1e4, "exponent": 2}, aj.optimize
    ours = timed(lambda: optimize(model, params, plan, aj.LogQuantileVariance(0.1)), repeats=20)
    theirs = peer("surpyval_plan", plan=SURPYVAL, repeats=10)
    require_agreement("SurPyval", ours.result.choices["low"] / theirs["low"], 1, 1e-3)

    reference = pd.read_csv(HERE.parent / "tests" / "reference" / "inspection_plans.csv")
    began = time.perf_counter()
    found = [seo_optimum(r.q, r.p_use, r.p_high, r.inspections) for r in reference.itertuples()]
    seo = time.perf_counter() - began
    ratios = np.array([300 * best.value for best in found]) / reference.variance
    choices = [[best.choices["low"], best.choices["low_fraction"]] for best in found]
    differences = [
        require_agreement("variances", ratios[reference.low > 0], 1, 2e-5),
        require_agreement(
            "variances with the low level at use", ratios[reference.low == 0], 1, 1e-3
        ),
        require_agreement("choices", choices, reference[["low", "low_fraction"]].to_numpy(), 1e-3),
    ]
    pairs = {
        "Two-level optimum, first call": (ours.first, theirs["seconds"][0]),
        "Two-level optimum, compiled": (ours.seconds, np.median(theirs["seconds"])),
        f"Seo's {len(found)} plans with compilation, against 10 of SurPyval's": (
            seo,
            sum(theirs["seconds"]),
        ),
    }
    rows = [[work, a, b, b / a] for work, (a, b) in pairs.items()]
    table("Planning", ["Work", "seconds", "SurPyval seconds", "ratio"], rows)
    for what, difference in zip(
        ("variance", "the same at use", "choices"), differences, strict=True
    ):
        print(f"\nLargest difference from Seo's recomputed plans, {what}: {difference}")


if __name__ == "__main__":
    main()
