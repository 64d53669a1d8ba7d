"""Many fits of one model at once."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from altjax.arrays import Floats, Indices, Numbers, Shaped
from altjax.compiling.batching import Blocking
from altjax.compiling.kernels import kernel
from altjax.display.text import Summarised, Summary, Table
from altjax.distributions.base import is_bounded
from altjax.estimation.bounded import NOT_REGULAR, is_irregular
from altjax.estimation.diagnosis import diagnose
from altjax.estimation.search import Ascents, Search, is_rivalled, redone
from altjax.estimation.solver import (
    MOST_STEPS,
    Objective,
    Solution,
    ramp_error_at,
    solve,
    solve_from,
    start_of,
)
from altjax.estimation.status import Status
from altjax.model.accuracy import TOLERANCE, with_finer_ramps
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import Rows
from altjax.model.specification import fineness_of
from altjax.scope.settings import own_settings
from altjax.stress.exposure import SHORT_RULE

_USUAL_STEPS, _MORE_PATIENT = 11, 4
"""Most ascents from a good start take fewer steps, and nearly all a few times as many."""
_FEW_PILOTS = 32
"""So few run sooner in turn, on a kernel that is quick to compile."""
_SHORT_RULE_TOLERANCE = 1e-9
"""Strict, so that the estimates are those that `fit` finds with the usual rule."""


def for_each(work: Callable[..., object]) -> Callable[[tuple, tuple], object]:
    """A kernel that does `work` on the rows of each data set in a chunk."""

    @functools.wraps(work)
    def per_chunk(shared: tuple, chunk: tuple) -> object:
        model, common, *same = shared
        return jax.vmap(lambda own, *each: work(model, eqx.combine(own, common), *same, *each))(
            *chunk
        )

    per_chunk.__qualname__ += " for each"
    return per_chunk


# They are apart so that each compiles only when it is needed, and whatever the data came from.
_FAST_FITS, _STARTS, _ASCENTS = map(for_each, (solve, start_of, solve_from))
_DIAGNOSES, _RAMP_ERRORS, _IRREGULAR = map(for_each, (diagnose, ramp_error_at, is_irregular))
_START = kernel(start_of, kept_whole=True)


class Stack(NamedTuple):
    """Data sets of one shape: the arrays that all share, and the rest with an axis for the sets."""

    common: Rows
    own: Rows
    blocking: Blocking
    objective: Objective = None

    @classmethod
    def of(cls, common: Rows, own: Rows) -> "Stack":
        return cls(common, own, Blocking.for_rows(eqx.combine(own, common).time.shape[-1]))

    @property
    def sets(self) -> int:
        return len(jax.tree.leaves(self.own)[0])

    @property
    def rows(self) -> Rows:
        return eqx.combine(self.own, self.common)

    def rows_of(self, index: int) -> Rows:
        return eqx.combine(self._own_of(index), self.common)

    def holding(self, rows: Rows) -> "Stack":
        """With other rows for the same sets."""
        own = [rows.kind, rows.time, rows.count, rows.upper, rows.entry, rows.mode]
        ids = {id(each) for each in own if np.ndim(each) == 2}
        mine, common = eqx.partition(rows, lambda leaf: id(leaf) in ids or leaf.ndim == 3)
        return self._replace(common=common, own=mine)

    def ascents(self, model: Model, start: Params) -> Ascents:
        """From these unconstrained values, and a pilot fit for any that are missing."""
        names = model.parameter_names

        def run(indices: Indices, offsets: Floats | None) -> Solution:
            if offsets is None:
                return self.each(_FAST_FITS, (model, self.common, {}, None), indices)
            if len(start) == len(names):
                starts = np.tile(np.array([start[name] for name in names]), (len(indices), 1))
            else:
                sets, places = np.unique(indices, return_inverse=True)
                starts = self._pilots(model, start, sets)[places]
            return self._climbed(model, indices, starts, offsets)

        return run

    def solve(self, model: Model, search: Search) -> Solution:
        """Each set's estimate, or the cause of its having none."""
        named, every = functools.partial(self._named, model), np.arange(self.sets)
        found = named(every, search.run(functools.partial(self.ascents, model), self.sets, named))
        if not is_bounded(model.distribution):
            return found
        irregular = self.each(_IRREGULAR, (model, self.common), every, found.u)
        return found._replace(
            covariance=np.where(irregular[:, None, None], np.nan, found.covariance)
        )

    def solve_on_ramps(self, model: Model, search: Search) -> Solution:
        """`solve`, and again with a finer rule for each set on which this one may have erred."""
        found, finer = self.solve(model, search), with_finer_ramps(model)
        errors = self.each(_RAMP_ERRORS, (model, self.common), np.arange(self.sets), found.u)
        converged = found.status == Status.CONVERGED
        if fineness_of(model).ramp == SHORT_RULE:
            doubtful = ~(converged & (errors < _SHORT_RULE_TOLERANCE) & np.isnan(found.rival))
        else:
            doubtful = converged & (errors > TOLERANCE)
        if finer is None:
            return found._replace(status=np.where(doubtful, Status.NOT_CONVERGED, found.status))

        def again(sets: Indices) -> Solution:
            return self._replace(own=self._own_of(sets)).solve_on_ramps(finer, search)

        return redone(found, doubtful, again)

    def surveyed(self, model: Model, search: Search) -> Search:
        """The search for a batch of which these sets are a sample."""
        return search.after_survey(functools.partial(self.ascents, model), self.sets)

    def _own_of(self, sets: int | slice | Indices) -> Rows:
        return jax.tree.map(lambda values: values[sets], self.own)

    def _pilots(self, model: Model, start: Params, sets: Indices) -> Floats:
        if len(sets) > _FEW_PILOTS:
            return self.each(_STARTS, (model, self.common, start), sets)
        with own_settings():
            return np.array([_START(model, rows, start) for rows in map(self.rows_of, sets)])

    def _climbed(
        self, model: Model, indices: Indices, starts: Floats, offsets: Floats, patience: int = 1
    ) -> Solution:
        """A chunk waits for its slowest ascent, so slow ones are cut off, and redone together."""
        usual = np.where(offsets.any(axis=1), 2 * _USUAL_STEPS, _USUAL_STEPS)
        last = patience > _MORE_PATIENT or len(indices) <= self.blocking.chunk_size
        steps = np.full_like(usual, MOST_STEPS) if last else usual * patience
        shared = (model, self.common, self.objective)
        found = self.each(_ASCENTS, shared, indices, starts, offsets, steps)

        def again(slow: Indices) -> Solution:
            longer = patience * _MORE_PATIENT
            return self._climbed(model, indices[slow], starts[slow], offsets[slow], longer)

        cut_off = (found.iterations >= steps) & (steps < MOST_STEPS)
        return redone(found, cut_off & (found.status != Status.CONVERGED), again)

    def named(self, model: Model, found: Solution) -> Solution:
        """With the cause of each failure, where the data show one."""
        return self._named(model, np.arange(self.sets), found)

    def _named(self, model: Model, indices: Indices, found: Solution) -> Solution:
        status = np.array(found.status)
        if (failed := status != Status.CONVERGED).any():
            shared = (model, self.common)
            status[failed] = self.each(_DIAGNOSES, shared, indices[failed], status[failed])
        return found._replace(status=status)

    def each(
        self, kernel: Callable, shared: tuple, indices: Indices | None = None, *each: Numbers
    ) -> Shaped:
        """A kernel from `for_each` on the listed sets, or on all, each with its own arguments."""
        indices = np.arange(self.sets) if indices is None else indices

        def block(indices: Indices, *each: Floats) -> Shaped:
            # A slice spares a copy.
            chosen = (
                slice(indices[0], indices[-1] + 1) if np.all(np.diff(indices) == 1) else indices
            )
            return self.blocking.run(kernel, shared, (self._own_of(chosen), *each))

        return self.blocking.shared_out(block, indices, *map(np.asarray, each))


def count_statuses(counts: Indices) -> dict[Status, int]:
    """The failed fits by cause, from the number that ended with each status."""
    return {status: int(counts[status]) for status in list(Status)[1:] if counts[status]}


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Summarised):
    """One fit for each data set, as arrays. A fit that failed has NaN, and its `status`."""

    model: Model
    _solution: Solution
    _search: Search

    def __len__(self) -> int:
        return len(self.status)

    @property
    def status(self) -> NDArray[np.int64]:
        """The code of each fit's `Status`."""
        return np.asarray(self._solution.status)

    @property
    def converged(self) -> NDArray[np.bool_]:
        """Whether each fit has an answer."""
        return self.status == Status.CONVERGED

    @property
    def rivalled(self) -> NDArray[np.bool_]:
        """Whether each likelihood is nearly as high, or higher, away from the estimate."""
        return is_rivalled(self._solution)

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind when reading these fits."""
        irregular = np.sum(self.converged & np.isnan(self._solution.covariance[:, 0, 0]))
        lacking = f"{irregular:,} fits have no standard errors. {NOT_REGULAR}"
        return self._search.warnings + [lacking] * bool(
            irregular and is_bounded(self.model.distribution)
        )

    @property
    def failures(self) -> dict[Status, int]:
        """The number of fits with no answer, by cause."""
        return count_statuses(np.bincount(self.status, minlength=len(Status)))

    @property
    def estimates(self) -> dict[str, NDArray[np.float64]]:
        """Each estimated parameter, by name."""
        params = self.model.space.constrain(self._u)
        return {name: params[name] for name in self.model.parameter_names}

    @property
    def se(self) -> dict[str, NDArray[np.float64]]:
        """Standard errors from the observed information, by name."""
        variances = np.diagonal(self._covariance, axis1=1, axis2=2)
        se = self.model.space.stretch(self._u) * np.sqrt(variances)
        return dict(zip(self.model.parameter_names, se.T, strict=True))

    @property
    def covariance(self) -> NDArray[np.float64]:
        """A matrix for each fit, in the order of `model.parameter_names`."""
        stretch = self.model.space.stretch(self._u)
        return stretch[:, :, None] * self._covariance * stretch[:, None, :]

    @property
    def log_likelihood(self) -> NDArray[np.float64]:
        """The maximum of each log-likelihood."""
        return np.where(self.converged, self._solution.log_likelihood, np.nan)

    @property
    def _u(self) -> NDArray[np.float64]:
        return np.where(self.converged[:, None], self._solution.u, np.nan)

    @property
    def _covariance(self) -> NDArray[np.float64]:
        return np.where(self.converged[:, None, None], self._solution.covariance, np.nan)

    def _summary(self) -> Summary:
        outcomes = {Status.CONVERGED: int(self.converged.sum())} | self.failures
        table = Table(["status", "fits"], [[status.name, n] for status, n in outcomes.items()])
        notes = self._search.notes(int(self.rivalled.sum()))
        return Summary(f"{len(self):,} fits of {self.model}", [table, *notes])


def solutions_of(fits: Fits) -> Solution:
    """The fits in unconstrained parameters."""
    return fits._solution  # noqa: SLF001
