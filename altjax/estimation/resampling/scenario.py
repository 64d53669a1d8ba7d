"""The replicates of a test, for a study or a parametric bootstrap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from altjax.compiling.batching import Blocking
from altjax.compiling.devices import BYTES_PER_DRAWN_ROW
from altjax.compiling.memory import require_room
from altjax.compiling.options import FOR_DRAWS
from altjax.compiling.sizes import padded_size
from altjax.estimation.estimator import Estimator
from altjax.estimation.solving.driver import DataSets
from altjax.estimation.solving.fitters import Fitter
from altjax.estimation.solving.search import AUTOMATIC, Starts, survey_size
from altjax.estimation.solving.user_defined import fitter_for
from altjax.interface.batches import Shared, Stack
from altjax.interface.experiment import Experiment, working_bytes
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.model.parameters import Params
from altjax.model.specification import with_fineness
from altjax.scope.settings import replicate_key
from altjax.stress.exposure import SHORT_RULE

RESAMPLES, SAMPLER = np.uint32(2**32 - 1), np.uint32(2**32 - 2)
"""The random streams of a replicate's key that drawing its data does not use."""


@dataclass(frozen=True)
class Scenario(DataSets):
    """The `experiment` under `model` and `params`, drawn from `seed` and fitted by `fit_model`."""

    model: AbstractModel
    params: Params
    experiment: Experiment
    fit_model: AbstractModel
    seed: np.int64
    blocking: Blocking
    """How the replicates are divided into chunks and blocks."""
    short_rule: bool = False
    """Whether ramps are first integrated by the short quadrature rule."""

    def as_run(self, model: AbstractModel) -> AbstractModel:
        return with_fineness(model, ramp=SHORT_RULE) if self.short_rule else model

    def require_room(self, threads: int, allowed: float = math.inf) -> None:
        """Raise unless this machine can draw and fit a block on each of so many threads."""
        blocking, parameters = self.blocking, len(self.fit_model.parameter_names)
        at_once = threads * blocking.division.least_chunk * jax.local_device_count()
        padding = len(self.experiment.group) / self.experiment.units
        working = at_once * padding * working_bytes(self.experiment.layout, parameters)
        held = threads * blocking.size * blocking.rows * BYTES_PER_DRAWN_ROW
        what = f"Fitting {at_once:,} at a time of {self.experiment.units:,} units each"
        advice = "Use fewer units, inspections or workers, or a smaller chunk_size"
        require_room(working + held, what, advice, on_device=True, allowed=allowed)

    def stack(self, span: range) -> Stack:
        shared = (self.as_run(self.model), self.params, self.experiment, self.seed)
        return self.drawn(draws, shared, np.arange(span.start, span.stop).astype(np.uint32))

    def drawn(self, per_chunk: Callable[..., object], shared: Shared, *each: np.ndarray) -> Stack:
        """Run a kernel that draws one data set for each element of the arrays."""
        varying = self.blocking.tuned(FOR_DRAWS).keep(per_chunk, shared, each)
        return replace(self.experiment.stacked(varying), blocking=self.blocking)

    def unsurveyed_fitter(self, estimator: Estimator, starts: Starts = AUTOMATIC) -> Fitter:
        stress = self.experiment.layout.stress
        return fitter_for(estimator, self.fit_model, stress, self._example, starts)

    def fitter(self, estimator: Estimator, starts: Starts = AUTOMATIC) -> Fitter:
        """The fitter for the study. The first replicates show how many starts the others need."""
        model, fitter = self.fit_model, self.unsurveyed_fitter(estimator, starts)
        search = fitter.search.knowing(model, self.params) if model is self.model else fitter.search
        fitter = replace(fitter, model=self.as_run(model), search=search)
        if search.starts == 1:
            return fitter
        return fitter.surveyed(self.stack(range(survey_size(padded_size(self.experiment.units)))))

    def _example(self) -> Observations:
        run, experiment = self.stack(range(1)).one(0), self.experiment
        by_unit = len(run.count) == len(experiment.group) and not any(experiment.layout.inspected)
        return run.take(slice(experiment.units)) if by_unit else run


def draws(shared: tuple[AbstractModel, Params, Experiment, Array], chunk: tuple[Array]) -> object:
    """The kernel that draws a chunk of replicates, and gives the arrays in which they differ."""
    model, params, experiment, seed = shared
    drawn = jax.vmap(lambda index: model.draw(params, experiment, replicate_key(seed, index)))
    return experiment.varying(drawn(*chunk))
