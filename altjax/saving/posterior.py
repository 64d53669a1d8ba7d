"""A posterior in the words of the saved format: its model, its data and its draws.

A prior may hold a function, so it is left out.
"""

import numpy as np

from altjax.bayes.posterior import Posterior, divergent_steps
from altjax.core import log_likelihood
from altjax.errors import InputError
from altjax.model.specification import snapshot
from altjax.saving.fit import data_from, data_record
from altjax.saving.model import OwnCode, WrongCodeError, model_from, model_record
from altjax.saving.strict_json import Record


def posterior_record(posterior: Posterior) -> Record:
    return {
        "model": model_record(posterior.model),
        "log_likelihood_at_first_draw": _at_first_draw(posterior),
        "draws": posterior.draws,
        "variables": posterior.variables,
        "diverged": divergent_steps(posterior),
        "data": data_record(posterior.data),
    }


def posterior_from(record: Record, code: OwnCode) -> Posterior:
    model, diverged = model_from(record["model"], code), np.array(record["diverged"], bool)
    draws = {name: np.array(record["draws"][name], float) for name in model.domains}
    variables = {name: np.array(each, float) for name, each in record["variables"].items()}
    shapes = [each.shape for each in draws.values()] + [
        each.shape[:2] for each in variables.values()
    ]
    if diverged.ndim != 2 or any(shape != diverged.shape for shape in shapes):
        raise InputError("Its draws are not all of one shape, chains by draws.")
    for name, values in draws.items():
        model.space.checked(name, values)
    found = Posterior(snapshot(model), None, data_from(record["data"]), draws, variables, diverged)
    stated, value = record["log_likelihood_at_first_draw"], _at_first_draw(found)
    # Names cannot show an edited function, but the likelihood does.
    if not np.isclose(value, stated, rtol=1e-8, atol=1e-6):
        gap = f"a log-likelihood of {stated:.10g}, but its contents give {value:.10g}"
        if code.distribution or code.relations:
            raise WrongCodeError(f"states {gap}. Supply the code that it was sampled with.")
        raise InputError(f"It states {gap}.")
    return found


def _at_first_draw(posterior: Posterior) -> float:
    first = {name: each[0, 0] for name, each in posterior.draws.items()}
    return float(log_likelihood(posterior.model, first, posterior.data))
