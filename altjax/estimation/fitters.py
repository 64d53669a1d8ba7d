"""An estimator as kernels run it, for data sets of one shape."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Vector
from altjax.cautions import warn
from altjax.compiling.kernels import kernel
from altjax.compiling.padding import coarse_size
from altjax.errors import InputError, unknown
from altjax.estimation.batch import Stack, for_each
from altjax.estimation.estimator import (
    Estimator,
    MaximumSpacing,
    Sample,
    defines,
    has_errors,
    is_likelihood,
)
from altjax.estimation.search import Search
from altjax.estimation.solver import Solution, has_integrals
from altjax.estimation.spacings import conditions_of, spaced, with_ties_apart
from altjax.estimation.status import Status
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.rows import EXACT, Rows, pad, take
from altjax.stress.exposure import Constant
from altjax.tracing.programs import Program, written_for_jax

_FEW_SPACINGS = 3


def _by_formula(model: Model, rows: Rows, formula: Program[Vector]) -> Solution:
    u, nan = formula(rows), jnp.full((), jnp.nan)
    status = jnp.where(jnp.isfinite(u).all(), Status.CONVERGED, Status.NOT_CONVERGED)
    return Solution(u, jnp.full((len(u), len(u)), nan), nan, status, jnp.zeros((), int), nan)


_BY_FORMULA, _one_by_formula = for_each(_by_formula), kernel(_by_formula)


@dataclass(frozen=True)
class Fitter:
    """Maximum likelihood, unless it has one of the others."""

    spacings: bool = False
    objective: Program[Array] | None = None
    formula: Program[Vector] | None = None
    rows: int | None = None
    """A user's code gets this many rows, and none of the padding behind them."""
    has_errors: bool = True

    @classmethod
    def of(cls, estimator: Estimator, model: Model, example: Rows) -> "Fitter":
        """A user's code is traced now, on rows like these."""
        name, size = type(estimator).__name__, len(example.time)
        if defines(estimator, "estimate"):
            with written_for_jax(f"{name}.estimate"):
                formula = Program.of(lambda rows: _estimate(estimator, model, rows), example)
            return cls(formula=formula, rows=size, has_errors=False)
        if is_likelihood(estimator):
            return cls()
        if _is_spacing(estimator):
            return cls(spacings=True)
        if not defines(estimator, "objective"):
            raise InputError(f"{name} must define objective(params, sample) or estimate(sample).")
        with written_for_jax(f"{name}.objective"):
            params = dict.fromkeys(model.domains, np.float64(1))
            objective = Program.of(lambda *at: _objective(estimator, model, *at), params, example)
        return cls(objective=objective, rows=size, has_errors=has_errors(estimator))

    def search(
        self, model: Model, rows: Rows, start: ParamsOrFit | None, starts: int | None
    ) -> Search:
        if self.formula is not None:
            if start is not None or starts is not None:
                raise InputError("This estimator has no search, so it takes no start or starts.")
            return Search.of(model, False, None, 1)
        concave = isinstance(rows.stress, Constant) and self.objective is None
        return Search.of(model, concave, start, starts)

    def prepared(self, data: Stack) -> Stack:
        if self.spacings:
            return data.holding(spaced(data.rows))
        if self.rows is None:
            return data
        own = data.holding(take(data.rows, np.arange(self.rows)))
        return own._replace(objective=self.objective)

    def solve(self, model: Model, data: Stack, search: Search) -> Solution:
        data = self.prepared(data)
        if self.formula is not None:
            shared = (model, data.common, self.formula)
            return data.named(model, data.each(_BY_FORMULA, shared))
        checked = has_integrals(model, data.rows) and self.objective is None
        return self.finished((data.solve_on_ramps if checked else data.solve)(model, search))

    def solve_one(self, model: Model, rows: Rows) -> Solution:
        """By the formula."""
        return Solution(*map(np.asarray, _one_by_formula(model, rows, self.formula)))

    def finished(self, found: Solution) -> Solution:
        """Without a curvature that is no covariance."""
        return found if self.has_errors else found._replace(covariance=found.covariance * np.nan)


def for_one_data_set(estimator: Estimator, model: Model, rows: Rows) -> tuple[Fitter, Rows]:
    """The fitter, and the rows as it takes them."""
    if not _is_spacing(estimator):
        source = np.repeat(np.arange(len(rows.time)), np.asarray(rows.count, int))
        by_unit = replace(take(rows, source), count=np.ones(len(source)))
        return Fitter.of(estimator, model, by_unit), by_unit
    failures = np.bincount(conditions_of(rows)[1], rows.count * (rows.kind == EXACT))
    if np.count_nonzero(failures) > 1 and failures[failures > 0].mean() < _FEW_SPACINGS:
        warn(
            "Spacings are taken within each stress level, and the levels have under "
            f"{_FEW_SPACINGS} failures each. The estimate is then biased, however many levels "
            "there are. Prefer maximum likelihood."
        )
    rows = spaced(with_ties_apart(rows))
    return Fitter(spacings=True), pad(rows, coarse_size(len(rows.time)))


def _is_spacing(estimator: Estimator) -> bool:
    own = defines(estimator, "objective") or defines(estimator, "estimate")
    return isinstance(estimator, MaximumSpacing) and not own


def _objective(estimator: Estimator, model: Model, params: Params, rows: Rows) -> Array:
    value = jnp.asarray(estimator.objective(params, Sample(model, rows)), float)
    if value.ndim:
        raise InputError(
            f"{type(estimator).__name__}.objective gives an array of shape {value.shape}. It must "
            "give one number: sum it."
        )
    return value


def _estimate(estimator: Estimator, model: Model, rows: Rows) -> Vector:
    found, names = estimator.estimate(Sample(model, rows)), model.parameter_names
    for name in found.keys() - model.domains.keys() if isinstance(found, dict) else ():
        raise unknown("parameter", name, model.domains)
    if not isinstance(found, dict) or any(n not in found or jnp.ndim(found[n]) for n in names):
        raise InputError(
            f"{type(estimator).__name__}.estimate must return a dict with one number for each of "
            f"{', '.join(names)}."
        )
    return jnp.stack([model.domains[n].unconstrain(jnp.asarray(found[n], float)) for n in names])
