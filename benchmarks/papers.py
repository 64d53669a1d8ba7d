"""Recompute every simulation table of Ismail, of Ismail and Al Tamimi, and of Seo."""

import numpy as np
from common import ISMAIL, LINEAR, TWO_GROUPS, seo_optimum, seo_values, table

import altjax as aj

REPLICATES = 20_000
COLUMNS = ["n", "quantity", "mean", "mean_se", "variance", "mse", "coverage", "length", "failed"]


def show(title, model, params, plan, sizes):
    found = aj.simulate_grid(model, params, plan, REPLICATES, n=sizes, method="symmetric")
    rows = [[n, name, f"{mean:.4f}", *rest] for n, name, mean, *rest in found[COLUMNS].to_numpy()]
    table(title, COLUMNS, rows)


def ismail():
    for number, params in enumerate([ISMAIL, {"shape": 0.7, "scale": 4, "factor": 2}], start=1):
        plan = aj.plans.partial(100, 0.5, aj.TypeI(10))
        show(f"Ismail, table {number}: {params}", TWO_GROUPS, params, plan, [25, 30, 50, 75, 100])


def ismail_and_al_tamimi():
    model = aj.Model(aj.InverseWeibull(), aj.AccelerationFactor("group"))
    for number, shape in ((1, 1), (3, 1.5), (5, 0.8)):
        for fraction, remark in (
            (0.75, "r = 0.75n, as stated"),
            (1, "r = n, which the print matches"),
        ):
            params = {"shape": shape, "theta": 2, "factor": 3.5}
            plan = aj.plans.partial(100, 0.3, aj.TypeII(fraction=fraction))
            title = f"Ismail and Al Tamimi, table {number}: {params}, {remark}"
            show(title, model, params, plan, [20, 25, 30, 45, 50, 75, 100])


def seo_rows(plan, q, names):
    params = seo_values(0.01, 0.9)

    def quantities(p):
        log_quantile = np.log(p["scale"]) + np.log(-np.log1p(-q)) / p["shape"]
        return {
            "b0": np.log(p["scale"]),
            "b1": p["slope"],
            "sigma": 1 / p["shape"],
            "y_q": log_quantile,
        }

    for n in (40, 100, 200):
        study = aj.simulate(LINEAR, params, plan.with_units(n), REPLICATES)
        for name in names:
            values, truth = (
                quantities(study.estimates)[name][study.converged],
                quantities(params)[name],
            )
            error = values.std(ddof=1) / np.sqrt(len(values))
            spread = [
                values.std(ddof=1),
                (values.mean() - truth) / error,
                np.mean((values - truth) ** 2),
            ]
            yield [
                n,
                name,
                f"{truth:.4f}",
                f"{values.mean():.4f}",
                *spread,
                REPLICATES - len(values),
            ]


def seo():
    header = ["n", "quantity", "true", "mean", "sd", "T", "MSE", "failed"]
    rows = [
        [q, *row]
        for q in (0.01, 0.1)
        for row in seo_rows(seo_optimum(q, 0.01, 0.9, 3).plan, q, ["b0", "b1", "sigma", "y_q"])
    ]
    table("Seo, table 7", ["q", *header], rows)
    plans = {f"optimal, k = {k}": seo_optimum(0.1, 0.01, 0.9, k).plan for k in (3, 5, "continuous")}
    plans["standard"] = aj.plans.two_level(
        300, 0.5, 1, 0.5, aj.TypeI(1), inspection=aj.EqualTime(3)
    )
    rows = []
    for name, plan in plans.items():
        variance = 300 * aj.evaluate(
            LINEAR, seo_values(0.01, 0.9), plan, aj.LogQuantileVariance(0.1)
        )
        rows += [[name, *row, np.sqrt(variance / row[0])] for row in seo_rows(plan, 0.1, ["y_q"])]
    table("Seo, table 8", ["plan", *header, "large-sample sd"], rows)


if __name__ == "__main__":
    ismail()
    ismail_and_al_tamimi()
    seo()
