"""The fitter for any estimator. User-defined code is traced here, on an example of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from altjax import limits
from altjax.arrays import Array, Vector
from altjax.errors import InputError, require_all_known
from altjax.estimation.estimator import Estimator, Sample, defines, has_errors, is_likelihood
from altjax.estimation.solving.fitters import Fitter
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.search import AUTOMATIC, Search, Starts
from altjax.interface.batches import Batch, Shared, Stack
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.status import Status
from altjax.model.parameters import Params
from altjax.stress.exposure import Stress
from altjax.tracing.jaxprs import flattened, variables
from altjax.tracing.modules import changed
from altjax.tracing.programs import Program, written_for_jax


@singledispatch
def fitter_for(
    estimator: Estimator,
    model: AbstractModel,
    stress: Stress,
    example: Callable[[], Observations],
    starts: Starts,
) -> Fitter:
    """Make an estimator's fitter. An estimator that needs a special one registers it here."""
    name = type(estimator).__name__
    if is_likelihood(estimator):
        return Fitter.of(model, stress, starts)
    observations = example()
    blocks = len(observations.count)
    if defines(estimator, "estimate"):
        if starts != AUTOMATIC:
            raise InputError(
                f"{name} computes its estimate by a formula, so it takes no start or starts. "
                "Leave them out."
            )
        with written_for_jax(f"{name}.estimate"):
            formula = Program.of(lambda data: _estimate(estimator, model, data), observations)
        _require_use_of_limits(name, partial(_estimate, estimator, model), observations)
        search = replace(Search.of(model, False, Starts(number=1)), retries=0)
        return _ByFormula(model, search, blocks=blocks, has_errors=False, formula=formula)
    if not defines(estimator, "objective"):
        raise InputError(f"{name} must define objective(params, sample) or estimate(sample).")
    with written_for_jax(f"{name}.objective"):
        params = dict.fromkeys(model.domains, np.float64(1))
        objective = Program.of(lambda *at: _objective(estimator, model, *at), params, observations)
    _require_use_of_limits(name, partial(_objective, estimator, model), params, observations)
    search = Search.of(model, False, starts)
    return _UserDefined(model, search, objective, blocks=blocks, has_errors=has_errors(estimator))


def _require_use_of_limits(
    name: str, function: Callable[..., Array], *arguments: *tuple[*tuple[Params, ...], Observations]
) -> None:
    """Refuse an estimator that would take right-truncated data for a complete sample."""
    *others, observations = arguments
    if observations.right_truncation is None:
        return

    def of_limits(limits: Array, others: list[Params], observations: Observations) -> Array:
        return function(*others, changed(observations, right_truncation=limits))

    traced = jax.make_jaxpr(of_limits)(observations.right_truncation, others, observations)
    steps = flattened(traced, keep_rules=False).jaxpr
    if steps.invars[0] not in variables(each for step in steps.eqns for each in step.invars):
        raise InputError(
            f"The data are under right truncation, which {name} ignores, so its estimate of life "
            "would be too short. Make it use sample.right_truncation or sample.log_likelihood, or "
            "fit by maximum likelihood."
        )


def one_by_one(observations: Observations) -> Observations:
    """The observations with each block repeated as often as it counts."""
    limits.SIMULATED_UNITS.check("A user-defined estimator", float(observations.count.sum()))
    counts = np.asarray(observations.count, int)
    repeated = observations.take(np.repeat(np.arange(len(counts)), counts))
    return changed(repeated, count=np.ones(counts.sum()))


@dataclass(frozen=True, kw_only=True)
class _UserDefined(Fitter):
    blocks: int
    """A user's code gets this many blocks, and none of the padding behind them."""
    has_errors: bool

    def arranged(self, observations: Observations) -> Observations:
        return one_by_one(observations)

    def prepared(self, data: Stack) -> Stack:
        return data.blocks(slice(self.blocks))

    def _is_checked(self, data: Stack) -> bool:
        # The quadrature rule was fixed when the code was traced.
        return False

    def _finished(self, data: Batch, found: Solution) -> Solution:
        if self.has_errors:
            return super()._finished(data, found)
        return found._replace(covariance=found.covariance * np.nan)


@dataclass(frozen=True, kw_only=True)
class _ByFormula(_UserDefined):
    formula: Program[Vector]

    @property
    def definition(self) -> object:
        return self.formula

    def suited_to(self, observations: Observations) -> Self:
        return self

    @property
    def _direct(self) -> tuple[Callable[..., Solution], Shared]:
        return _by_formula, (self.model, self.formula)


def _by_formula(
    model: AbstractModel, observations: Observations, formula: Program[Vector]
) -> Solution:
    u, nan = formula(observations), jnp.full((), jnp.nan)
    status = jnp.where(jnp.isfinite(u).all(), Status.CONVERGED, Status.NOT_CONVERGED)
    return Solution(u, jnp.full((len(u), len(u)), nan), nan, status, jnp.zeros((), int), nan)


def _objective(
    estimator: Estimator, model: AbstractModel, params: Params, observations: Observations
) -> Array:
    value = jnp.asarray(estimator.objective(params, Sample(model, observations)), float)
    if value.ndim:
        raise InputError(
            f"{type(estimator).__name__}.objective gives an array of shape {value.shape}. It must "
            "give one number: sum it."
        )
    return value


def _estimate(estimator: Estimator, model: AbstractModel, observations: Observations) -> Vector:
    found, names = estimator.estimate(Sample(model, observations)), model.parameter_names
    require_all_known("parameter", found if isinstance(found, dict) else (), model.domains)
    if not isinstance(found, dict) or any(n not in found or jnp.ndim(found[n]) for n in names):
        raise InputError(
            f"{type(estimator).__name__}.estimate must return a dict with one number for each of "
            f"{', '.join(names)}."
        )
    return jnp.stack([model.domains[n].unconstrain(jnp.asarray(found[n], float)) for n in names])
