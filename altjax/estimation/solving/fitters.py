"""Maximum likelihood on one data set or on a stack of them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Indices, Numbers, Vector, is_nan
from altjax.compiling import devices
from altjax.compiling.batching import Run
from altjax.compiling.kernels import kernel
from altjax.compiling.options import FOR_INTEGRALS, FOR_NEWTON
from altjax.display.waiting import doing
from altjax.estimation.solving import newton
from altjax.estimation.solving.boundary import with_bounds_tried
from altjax.estimation.solving.corners import with_corners_tried
from altjax.estimation.solving.newton import MOST_STEPS, Objective, Solution
from altjax.estimation.solving.rivals import Rival, labelled_like, rivals_among
from altjax.estimation.solving.runs import has_changed, is_maximum, redone
from altjax.estimation.solving.search import AUTOMATIC, Runner, Search, Starts
from altjax.interface.batches import Batch, Shared, Single, Stack
from altjax.interface.fitting import errors_of
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.status import Status
from altjax.model.accuracy import TOLERANCE, with_finer_ramps
from altjax.model.parameters import Params, on_bound
from altjax.model.specification import fineness_of
from altjax.scope.settings import standard_settings
from altjax.stress.exposure import SHORT_RULE, Stress

B = TypeVar("B", bound=Batch)
T = TypeVar("T")
Derive = Callable[[Solution, Run[T]], T]
"""Computes arrays with an entry for each estimate. It runs its kernels by its second argument."""

_USUAL_STEPS, _MORE_PATIENT = 11, 4
"""Most runs from a good start take fewer steps, and nearly all a few times as many."""
_FEW_PILOTS = 32
"""Up to this many pilot starts are quicker one at a time, on a kernel that compiles quickly."""
_SHORT_RULE_TOLERANCE = 1e-9
"""This is strict, so that the estimates are those that `fit` finds with the usual rule."""

_start_of = kernel(newton.start_of, kept_whole=True)


@dataclass(frozen=True)
class Fitter:
    """A model and the search for its estimates. A subclass estimates in another way."""

    model: AbstractModel
    search: Search
    objective: Objective = None
    origins: Floats | None = None
    """For resamples: the unconstrained estimate that each set of the next stack was made from."""
    patience: int = 1
    """The multiple of the usual number of steps after which a run in a chunk is cut off."""

    @classmethod
    def of(cls, model: AbstractModel, stress: Stress, starts: Starts = AUTOMATIC) -> Self:
        return cls(model, Search.of(model, model.is_concave(stress), starts))

    @property
    def definition(self) -> object:
        """Any code that the estimates depend on, besides the model's."""
        return self.objective

    def suited_to(self, observations: Observations) -> Self:
        """The fitter for data like these. Under right truncation no likelihood is concave."""
        if observations.right_truncation is None:
            return self
        return replace(self, search=self.search.without_concavity(self.model))

    def arranged(self, observations: Observations) -> Observations:
        """A user's data set, in the form that this fitter takes."""
        return observations.padded()

    def prepared(self, data: Stack) -> Stack:
        """A stack, as this fitter takes it."""
        return data

    def surveyed(self, sample: Stack) -> Self:
        """The fitter for a batch of which these sets are a sample."""
        from_start = functools.partial(self._runner, self.prepared(sample))
        with doing(f"searching {sample.sets} data sets from several starting points"):
            return replace(self, search=self.search.after_survey(from_start, sample.sets))

    def solve(self, data: Stack) -> Solution:
        """Each set's estimate, or the reason that it has none."""
        return self.solve_and_derive(data, _nothing)[0]

    def solve_and_derive(self, data: Stack, derive: Derive[T]) -> tuple[Solution, T]:
        """Do as `solve`, and derive more from each estimate before it leaves an accelerator."""
        return self._solved(self.prepared(data), derive)

    def solve_near(self, data: Stack, origins: Floats) -> Solution:
        """Maximise each set from its origin, and label a mixture's parts as in the origin."""
        found = replace(self, search=self.search.local(), origins=origins).solve(data)
        return labelled_like(self.model, found, origins)

    def solve_one(self, observations: Observations) -> tuple[Solution, tuple[Rival, ...]]:
        """The estimate for arranged observations, and the other maxima that were found."""
        data, fitter = Single(observations), self.suited_to(observations)
        if not fitter.search.retries:
            return self._finished(data, self._directly(data, data.every)).take(0), ()
        is_plain = self.objective is None and self.search.automatic and not self.search.start
        if is_plain and self.model.is_concave_for(observations):
            found = self._directly(data, data.every)
            if is_maximum(found)[0]:
                return found.take(0), ()
        best = fitter.search.best(ends := fitter.ends(observations))
        return self._finished(data, best).take(0), rivals_among(self.model, ends, best)

    def ends(self, observations: Observations) -> Solution:
        """Where the run from each start ended."""
        data = Single(observations)
        ends = self.search.ends(self._runner(data, self.search.start), data.every)
        if not len(starts := self.search.along_ridge(self.model, ends)):
            return ends
        more = self._runs(data, np.zeros(len(starts), int), starts, np.zeros_like(starts))
        # So far out, rounding may inflate the likelihood. A limit found there is reported, but
        # it does not reject a maximum.
        more = more._replace(rival=more.rival * np.nan)
        return jax.tree.map(lambda old, new: np.hstack([old, new[None]]), ends, more)

    def _solved(self, data: Stack, derive: Derive[T]) -> tuple[Solution, T]:
        """Most sets need one run. It comes to the host in one transfer, with all that it gives."""
        if (first := self._first_runs(data)) is None:
            found = self._searched(data, None)
            if self._is_checked(data):
                found = self._refined(data, found, self._errors(data, found, data.every))
            return found, derive(found, data.blocking.run)
        errors = None
        if self._is_checked(data):
            errors = data.each_kept(_quadrature_error, (self.model,), first.u)
        first, errors, derived = devices.fetched((first, errors, derive(first, data.blocking.keep)))
        found = self._searched(data, first)
        if errors is not None:
            again = functools.partial(self._errors, data, found)
            found = self._refined(data, found, redone(errors, has_changed(first, found), again))
        changed, run = has_changed(first, found), data.blocking.run
        return found, redone(derived, changed, lambda sets: derive(found.take(sets), run))

    def _first_runs(self, data: Stack) -> Solution | None:
        """Start the one run on every set that the search begins with, if it needs no pilot fit."""
        if not self.search.retries:
            return data.each_kept(*self._direct)
        if (lone := self.search.lone_start) is None:
            return None
        data, starts = self._for_newton(data), self._starts(data, lone, data.every)
        steps = _steps(data, offsets := np.zeros_like(starts), self.patience)
        shared = (self.model, self.objective)
        return data.each_kept(newton.solve_from, shared, starts, offsets, steps)

    def _is_checked(self, data: Stack) -> bool:
        """Whether the likelihood is an integral, whose rule is checked at each estimate."""
        return self.model.needs_quadrature(data.form)

    def _errors(self, data: Stack, found: Solution, sets: Indices) -> Numbers:
        return data.each(_quadrature_error, (self.model,), sets, found.u[sets])

    def _refined(self, data: Stack, found: Solution, errors: Numbers) -> Solution:
        """Solve again with a finer quadrature rule wherever this one may have erred."""
        model = self.model
        converged, finer = found.status == Status.CONVERGED, with_finer_ramps(model)
        if fineness_of(model).ramp == SHORT_RULE:
            doubtful = ~(converged & (errors < _SHORT_RULE_TOLERANCE) & is_nan(found.rival))
        else:
            doubtful = converged & (errors > TOLERANCE)
        if finer is None:
            return found._replace(status=np.where(doubtful, Status.NOT_CONVERGED, found.status))

        def again(sets: Indices) -> Solution:
            origins = None if self.origins is None else self.origins[sets]
            fitter = replace(self, model=finer, origins=origins)
            return fitter._solved(data.take(sets), _nothing)[0]  # noqa: SLF001

        return redone(found, np.asarray(doubtful), again)

    def _searched(self, data: Batch, first: Solution | None) -> Solution:
        fitter = self
        if first is not None and (lone := self.search.lone_start) is not None:
            starts = self._starts(data, lone, data.every)
            first = self._runs(data, data.every, starts, np.zeros_like(starts), first)
            # Only hard cases are run again, and their runs are long.
            fitter = replace(self, patience=_MORE_PATIENT)
        named = functools.partial(self._diagnosed, data)
        found = self.search.run(functools.partial(fitter._runner, data), data.sets, named, first)  # noqa: SLF001
        return self._finished(data, named(data.every, found))

    def _finished(self, data: Batch, found: Solution) -> Solution:
        """Settle the fits beside an end of the support, which may have no standard errors."""
        if not self.model.is_bounded:
            return found
        found = with_corners_tried(self.model, self.objective, data, found)
        irregular = data.each(_is_irregular, (self.model,), data.every, found.u)[:, None, None]
        return found._replace(covariance=np.where(irregular, np.nan, found.covariance))

    def _diagnosed(self, data: Batch, sets: Indices, found: Solution) -> Solution:
        """Name the cause of each failure, where the data show one."""
        status = np.array(found.status)
        if (failed := status != Status.CONVERGED).any():
            status[failed] = data.each(diagnosis, (self.model,), sets[failed], status[failed])
        return found._replace(status=status)

    @property
    def _direct(self) -> tuple[Callable[..., Solution], Shared]:
        """The kernel that estimates with no search, and its shared arguments."""
        return newton.solve_directly, (self.model,)

    def _directly(self, data: Batch, sets: Indices) -> Solution:
        return data.each(*self._direct, sets)

    def _runner(self, data: Batch, given: Params) -> Runner:
        def run(sets: Indices, offsets: Floats | None) -> Solution:
            if offsets is None:
                return self._directly(data, sets)
            distinct, places = np.unique(sets, return_inverse=True)
            return self._runs(data, sets, self._starts(data, given, distinct)[places], offsets)

        return run

    def _runs(
        self,
        data: Batch,
        sets: Indices,
        starts: Floats,
        offsets: Floats,
        begun: Solution | None = None,
    ) -> Solution:
        def held(sets: Indices, starts: Floats) -> Solution:
            return self._maximized(data, sets, starts, np.zeros_like(starts))

        found = self._maximized(data, sets, starts, offsets, begun)
        return with_bounds_tried(self.model, self.objective, data, sets, starts, found, held)

    def _starts(self, data: Batch, given: Params, sets: Indices) -> Floats:
        if self.origins is None:
            return self._pilots(data, given, sets)
        starts = self.origins[sets]
        held = on_bound(self.model.space, starts)
        if (some := held.any(axis=1)).any():
            starts[some] = np.where(held[some], self._pilots(data, {}, sets[some]), starts[some])
        return starts

    def _pilots(self, data: Batch, given: Params, sets: Indices) -> Floats:
        names = self.model.parameter_names
        if len(given) == len(names):
            return np.tile(np.array([given[name] for name in names]), (len(sets), 1))
        if isinstance(data, Stack) and len(sets) <= _FEW_PILOTS:
            with standard_settings():
                return np.array([_start_of(self.model, data.one(at), given) for at in sets])
        return np.asarray(data.each(newton.start_of, (self.model, given), sets))

    def _for_newton(self, data: B) -> B:
        is_integral = self.model.needs_quadrature(data.form)
        return data.tuned(FOR_INTEGRALS if is_integral else FOR_NEWTON)

    def _maximized(
        self,
        data: Batch,
        sets: Indices,
        starts: Floats,
        offsets: Floats,
        begun: Solution | None = None,
    ) -> Solution:
        """A chunk waits for its slowest run, so slow ones are cut off, and redone together."""
        data, shared = self._for_newton(data), (self.model, self.objective)
        steps = _steps(data, offsets, self.patience)
        found = begun or data.each(newton.solve_from, shared, sets, starts, offsets, steps)

        def again(slow: Indices) -> Solution:
            longer = replace(self, patience=self.patience * _MORE_PATIENT)
            return longer._maximized(data, sets[slow], starts[slow], offsets[slow])  # noqa: SLF001

        cut_off = (found.iterations >= steps) & (steps < MOST_STEPS)
        return redone(found, np.asarray(cut_off & (found.status != Status.CONVERGED)), again)


def _steps(data: Batch, offsets: Floats, patience: int) -> Indices:
    """The number of steps after which each run is cut off."""
    usual = np.where(offsets.any(axis=1), 2 * _USUAL_STEPS, _USUAL_STEPS)
    is_last = patience > _MORE_PATIENT or not data.waits(len(offsets))
    return np.full_like(usual, MOST_STEPS) if is_last else usual * patience


def _nothing(found: Solution, run: Run[None]) -> None:
    return None


def diagnosis(model: AbstractModel, observations: Observations, status: Array) -> Array:
    return model.diagnose(observations, status)


def _is_irregular(model: AbstractModel, observations: Observations, u: Vector) -> Array:
    return model.is_irregular(observations, u)


def _quadrature_error(model: AbstractModel, observations: Observations, u: Vector) -> Array:
    return jnp.max(errors_of(model, model.space.constrain(u), observations).ramp)
