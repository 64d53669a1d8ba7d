"""Replicates of a test, drawn in blocks: for a study, and for a parametric bootstrap."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from altjax.arrays import Indices, Numbers, Shaped
from altjax.compiling.batching import Blocking
from altjax.estimation.batch import Stack
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.specification import with_fineness
from altjax.plans.experiment import Experiment
from altjax.scope.settings import replicate_key
from altjax.stress.exposure import SHORT_RULE

RESAMPLES, SAMPLER = np.uint32(2**32 - 1), np.uint32(2**32 - 2)
"""Streams of a replicate's key that its data leave alone."""


class Scenario(NamedTuple):
    model: Model
    params: Params
    experiment: Experiment
    fit_model: Model
    seed: np.int64
    short_rule: bool = False
    """Whether ramps are first integrated by the short rule."""

    def as_run(self, model: Model) -> Model:
        return with_fineness(model, ramp=SHORT_RULE) if self.short_rule else model

    def drawn(self, blocking: Blocking, span: range) -> Stack:
        """The data of these replicates."""
        shared = (self.as_run(self.model), self.params, self.experiment, self.seed)
        indices = np.arange(span.start, span.stop).astype(np.uint32)
        own = blocking.shared_out(lambda some: blocking.run(draws, shared, some), indices)
        return Stack(*self.experiment.stacked(**own), blocking)

    def redrawn(self, blocking: Blocking, u: Numbers, replicate: Indices, number: Indices) -> Stack:
        """Resamples by replicate and number, each drawn from the fitted model at its `u`."""
        shared = (self.fit_model, self.experiment, self.seed)
        each = (np.asarray(u), replicate.astype(np.uint32), number.astype(np.uint32))
        own = blocking.shared_out(lambda *some: blocking.run(_redraws, shared, some), *each)
        return Stack(*self.experiment.stacked(**own), blocking)


def draws(shared: tuple[Model, Params, Experiment, Array], indices: Array) -> dict[str, Shaped]:
    """The kernel that draws a chunk of replicates: the arrays in which they differ."""
    model, params, experiment, seed = shared
    rows = jax.vmap(lambda index: experiment.draw(model, params, replicate_key(seed, index)))(
        indices
    )
    return experiment.differing(rows)


def _redraws(shared: tuple[Model, Experiment, Array], chunk: tuple) -> dict[str, Shaped]:
    model, experiment, seed = shared

    def one(u: Array, replicate: Array, number: Array) -> dict[str, Shaped]:
        key = jax.random.fold_in(replicate_key(seed, replicate), RESAMPLES)
        rows = experiment.draw(model, model.space.constrain(u), jax.random.fold_in(key, number))
        return experiment.differing(rows)

    return jax.vmap(one)(*chunk)
