"""lifelines and SurPyval. Run as `python_peers.py TASK INPUTS.json`; prints JSON."""

import json
import sys
import time
import warnings

import numpy as np


def each_set(fit_one, inputs):
    sets = list(zip(np.array(inputs["time"]), np.array(inputs["event"]), strict=True))
    x = np.array(inputs["x"])
    fit_one(*sets[0], x)
    began = time.perf_counter()
    estimates = [[float(value) for value in fit_one(*each, x)] for each in sets]
    return {"seconds": time.perf_counter() - began, "estimates": estimates}


def lifelines_weibull(inputs):
    import pandas as pd
    from lifelines import WeibullAFTFitter

    def fit_one(time, event, x):
        frame = pd.DataFrame({"time": time, "event": event, "x": x})
        params = WeibullAFTFitter().fit(frame, "time", "event").params_
        return params["lambda_", "Intercept"], params["lambda_", "x"], -params["rho_", "Intercept"]

    return each_set(fit_one, inputs)


def lifelines_gompertz(inputs):
    import autograd.numpy as anp
    import pandas as pd
    from lifelines.fitters import ParametricRegressionFitter

    class Gompertz(ParametricRegressionFitter):
        _fitted_parameter_names = ["rate_", "growth_"]

        def _cumulative_hazard(self, params, times, columns):
            log_rate = anp.dot(columns["rate_"], params["rate_"][:1])
            log_growth = anp.dot(columns["growth_"], params["growth_"])
            return anp.exp(log_rate) * anp.expm1(anp.exp(log_growth) * times)

    def fit_one(time, event, x):
        frame = pd.DataFrame({"time": time, "event": event, "x": x})
        start = {"rate_": np.array([-1.0]), "growth_": np.array([-1.0, 0.0])}
        regressors = {"rate_": "1", "growth_": "1 + x"}
        params = (
            Gompertz()
            .fit(frame, "time", "event", regressors=regressors, initial_point=start)
            .params_
        )
        growth = params["growth_", "Intercept"]
        return params["rate_", "Intercept"] + growth, growth, params["growth_", "x"]

    return each_set(fit_one, inputs)


def surpyval_weibull(inputs):
    import surpyval

    def fit_one(time, event, x):
        scale, shape, coefficient = surpyval.WeibullAFT.fit(time, x[:, None], c=1 - event).params
        return np.log(scale), -coefficient, -np.log(shape)

    return each_set(fit_one, inputs)


def surpyval_plan(inputs):
    import surpyval
    from surpyval.test_planning import accelerated_test_plan

    seconds = []
    for _ in range(inputs["repeats"]):
        began = time.perf_counter()
        plan = accelerated_test_plan(surpyval.Weibull, surpyval.life_models.Power, **inputs["plan"])
        seconds.append(time.perf_counter() - began)
    return {"seconds": seconds, "low": float(plan.stresses[0])}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with open(sys.argv[2]) as file:
        print(json.dumps(globals()[sys.argv[1]](json.load(file))))
