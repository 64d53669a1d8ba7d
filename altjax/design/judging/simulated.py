"""What to expect of a plan under any rule, as a mean over simulated tests."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arguments import checked_seed, whole
from altjax.arrays import Array, Floats
from altjax.errors import InputError, warn
from altjax.estimation.intervals.wald import Estimate, tail_scores
from altjax.interface.experiment import Experiment
from altjax.interface.fitting import total_log_likelihood
from altjax.interface.model import AbstractModel
from altjax.interface.planning import experiment_of
from altjax.model.accuracy import not_regular
from altjax.model.parameters import Params
from altjax.model.specification import fixed_at
from altjax.numerics.solvers.newton import derivatives_of
from altjax.numerics.tails import tail_index
from altjax.plans.layout import with_fine_ramps
from altjax.plans.plan import Plan
from altjax.scope.precision import is_traced
from altjax.scope.settings import replicate_key

R = TypeVar("R")

REPLICATES = 20_000
_LARGEST_MEAN_SCORE = 6
"""In Monte Carlo errors. A regular law's is zero."""

_Shared = tuple[AbstractModel, Params, Experiment, Array]
_SCORE_ROUNDING = 1e-9


def _derivatives(shared: _Shared, indices: Array) -> tuple[Array, Array]:
    model, params, experiment, seed = shared

    def one(index: Array) -> tuple[Array, Array]:
        drawn = model.draw(params, experiment, replicate_key(seed, index))
        at = derivatives_of(lambda u: total_log_likelihood(model, model.space.constrain(u), drawn))
        return at(jnp.asarray(model.space.unconstrain(params)))[1:]

    return jax.vmap(one)(indices)


def _durations(shared: _Shared, indices: Array) -> Array:
    model, params, experiment, seed = shared

    def one(index: Array) -> Array:
        drawn = model.draw(params, experiment, replicate_key(seed, index))
        return jnp.max((drawn.count > 0) * drawn.lifetimes().time)

    return jax.vmap(one)(indices)


def _over_runs(
    per_chunk: Callable[[_Shared, Array], R],
    model: AbstractModel,
    params: Params,
    plan: Plan,
    replicates: int,
    seed: int,
) -> R:
    if is_traced((params, plan)):
        raise InputError(
            "This figure comes by simulation, and jumps as units cross a censoring time. So jit, "
            "grad and vmap do not work through it. Call it on plain numbers."
        )
    model = fixed_at(model, params)
    experiment = experiment_of(model, params, plan)
    model, blocking = with_fine_ramps(model, params, experiment.layout), experiment.blocking
    shared = (model, params, experiment, checked_seed(seed))
    indices = np.arange(whole("replicates", replicates, least=100), dtype=np.uint32)
    return blocking.shared_out(lambda some: blocking.run(per_chunk, shared, some), indices)


def observed_informations(
    model: AbstractModel, params: Params, plan: Plan, replicates: int = REPLICATES, seed: int = 0
) -> Floats:
    """That of each simulated test at the true values, in the unconstrained parameters."""
    derivatives = _over_runs(_derivatives, model, params, plan, replicates, seed)
    scores, hessians = map(np.asarray, derivatives)
    if not np.isfinite(hessians).all():
        raise InputError(
            f"The likelihood of {model.family_name} is NaN or overflows in some "
            "simulated tests. Check it with aj.check_distribution(distribution, params)."
        )
    errors = scores.std(axis=0) / np.sqrt(len(scores))
    if np.any(np.abs(scores.mean(axis=0)) > _LARGEST_MEAN_SCORE * errors + _SCORE_ROUNDING):
        raise not_regular(model, "or a censoring rule looks ahead")
    return -(hessians + hessians.swapaxes(1, 2)) / 2


def simulated_durations(
    model: AbstractModel, params: Params, plan: Plan, replicates: int, seed: int
) -> Floats:
    durations = np.asarray(_over_runs(_durations, model, params, plan, replicates, seed))
    with np.errstate(divide="ignore"):
        logs = np.log(durations)
    if tail_index(logs) > 0.5:
        warn(
            "The duration has so long a tail that its variance, and perhaps its mean, is infinite. "
            "Trust neither figure. End the test at a time too, with aj.Earliest."
        )
    return durations


def mean_of_runs(values: Floats) -> Estimate:
    """With its Monte Carlo error."""
    mean, se = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    lower, upper = (mean + z * se for z in tail_scores(0.95, "both"))
    return Estimate(mean, se, lower, upper, 0.95, "Monte Carlo")


def warn_of_simulation(what: str, error: float) -> None:
    warn(
        f"{what} has no large-sample form, so the information comes from {REPLICATES:,} simulated "
        f"tests. The result has a Monte Carlo error of {100 * error:.2g}%. "
        "aj.simulated_information gives each entry's error, and takes more replicates."
    )
