"""Convert a posterior to and from its saved form: its model, its data and its draws.

A prior may hold a function, so it is left out.
"""

import dataclasses

import numpy as np

from altjax.bayes.posteriors.credible import INTERVALS
from altjax.bayes.posteriors.losses import GeneralEntropy, Linex, SquaredError
from altjax.bayes.posteriors.posterior import Posterior, divergent_steps, findings_of, warnings_of
from altjax.errors import InputError, require_known
from altjax.model.specification import snapshot
from altjax.pure_functions import log_likelihood
from altjax.saving.fit import LIKELIHOOD_ATOL, LIKELIHOOD_RTOL, wrong_likelihood
from altjax.saving.kinds import form_for, model_from, model_record
from altjax.saving.review import review_from, review_record
from altjax.saving.strict_json import Record
from altjax.saving.user_code import UserCode

_LOSSES = {"squared-error": SquaredError, "linex": Linex, "general-entropy": GeneralEntropy}


def posterior_record(posterior: Posterior) -> Record:
    answers, loss = {}, posterior.loss
    if loss is not None:
        word = next(word for word, kind in _LOSSES.items() if isinstance(loss, kind))
        answers = {"loss": {"kind": word} | vars(loss), "interval": posterior.interval}
    form = form_for(posterior.model)
    version = 2 if answers else form.version(posterior.model)
    return {
        "version": 3 if form.is_right_truncated(posterior.data) else version,
        **answers,
        "model": model_record(posterior.model),
        "log_likelihood_at_first_draw": _at_first_draw(posterior),
        "draws": posterior.draws,
        "variables": posterior.variables,
        "diverged": divergent_steps(posterior),
        **({"warnings": [*cautions]} if (cautions := warnings_of(posterior)) else {}),
        **review_record(findings_of(posterior).review),
        "data": form.data_record(posterior.data),
    }


def posterior_from(record: Record, code: UserCode) -> Posterior:
    model, diverged = model_from(record["model"], code), np.array(record["diverged"], bool)
    draws = {name: np.array(record["draws"][name], float) for name in model.domains}
    variables = {name: np.array(each, float) for name, each in record["variables"].items()}
    shapes = [each.shape for each in draws.values()]
    shapes += [each.shape[:2] for each in variables.values()]
    if diverged.ndim != 2 or any(shape != diverged.shape for shape in shapes):
        raise InputError("Its draws are not all of one shape (chains by draws).")
    for name, values in draws.items():
        model.space.checked(name, values)
    data = form_for(model).data_from(record["data"])
    cautions = tuple(map(str, record.get("warnings", ())))
    found = Posterior(snapshot(model), None, data, draws, variables, diverged, _cautions=cautions)
    found = dataclasses.replace(found, _review=review_from(record))
    if settings := dict(record.get("loss", {})):
        require_known("interval", record["interval"], INTERVALS)
        loss = _LOSSES[settings.pop("kind")](**settings)
        found = dataclasses.replace(found, loss=loss, interval=record["interval"])
    stated, value = record["log_likelihood_at_first_draw"], _at_first_draw(found)
    # A changed function keeps its name, but changes the likelihood.
    if not np.isclose(value, stated, rtol=LIKELIHOOD_RTOL, atol=LIKELIHOOD_ATOL):
        raise wrong_likelihood(stated, value, code, "Supply the code that it was sampled with.")
    return found


def _at_first_draw(posterior: Posterior) -> float:
    first = {name: each[0, 0] for name, each in posterior.draws.items()}
    return float(log_likelihood(posterior.model, first, posterior.data))
