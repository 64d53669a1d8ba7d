"""The ways of resampling: by random weights, or by running the test again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np

from altjax import limits
from altjax.arguments import checked_seed, whole
from altjax.arrays import Array, Floats, Indices
from altjax.compiling.batching import Blocking
from altjax.compiling.devices import BYTES_PER_DRAWN_ROW
from altjax.compiling.memory import require_room
from altjax.estimation.estimator import Estimator
from altjax.estimation.resampling.bootstrap import Bootstrap, Resampling
from altjax.estimation.resampling.scenario import RESAMPLES, Scenario
from altjax.estimation.solving.fitters import Fitter
from altjax.interface.batches import Stack
from altjax.interface.experiment import Experiment, with_fine_ramps
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.planning import experiment_of
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import Censoring
from altjax.scope.settings import replicate_key
from altjax.tracing.modules import changed

_FEWEST_REWEIGHTED, _FEWEST_RERUN = 100, 99


@dataclass(frozen=True)
class Reweighted(Resampling):
    """The fractional-random-weight bootstrap, in which each block gets an exponential weight.

    No resample loses its failures under heavy censoring, and the plan need not be known.
    """

    observations: Observations
    random: np.random.Generator
    tolerable_loss: ClassVar[float] = 0.0

    @property
    def is_right_truncated(self) -> bool:
        return self.observations.right_truncation is not None

    def stack(self, span: range) -> Stack:
        count = self.observations.count
        weights = self.random.standard_gamma(count, (len(span), len(count)))
        varying = changed(eqx.filter(self.observations, False), count=weights)
        return Stack(changed(self.observations, count=None), varying, self.blocking)

    def fetch(self, span: range) -> Callable[[], Stack]:
        # The weights are one random stream, so they are drawn now, in order.
        drawn = self.stack(span)
        return lambda: drawn


@dataclass(frozen=True)
class Rerun(Resampling):
    """One fit's test, run again. Resample i is replicate i of `simulate` with the same seed."""

    runs: Stack

    def stack(self, span: range) -> Stack:
        return self.runs.take(slice(span.start, span.stop))


@dataclass(frozen=True)
class RerunInStudy(Resampling):
    """The test of each of a study's replicates, run again under that replicate's fit."""

    scenario: Scenario
    replicates: Indices

    def stack(self, span: range) -> Stack:
        fit, number = np.divmod(np.arange(span.start, span.stop), self.each)
        scenario, indices = self.scenario, np.array([self.replicates[fit], number], np.uint32)
        shared = (scenario.fit_model, scenario.experiment, scenario.seed)
        return scenario.drawn(_redraws, shared, self.u[fit], *indices)


def _redraws(shared: tuple[AbstractModel, Experiment, Array], chunk: tuple[Array, ...]) -> object:
    model, experiment, seed = shared

    def one(u: Array, replicate: Array, number: Array) -> object:
        key = jax.random.fold_in(replicate_key(seed, replicate), RESAMPLES)
        key = jax.random.fold_in(key, number)
        return experiment.varying(model.draw(model.space.constrain(u), experiment, key))

    return jax.vmap(one)(*chunk)


def by_weights(
    model: AbstractModel, observations: Observations, u: Floats, resamples: int, seed: int
) -> Bootstrap:
    count = whole("resamples", resamples, _FEWEST_REWEIGHTED, limits.RESAMPLES)
    random = np.random.default_rng(whole("seed", seed, 0, None))
    blocking = Blocking(len(observations.count), count)
    way = Reweighted(u[None], count, blocking, observations, random)
    return Bootstrap.run(way, Fitter.of(model, observations.stress).suited_to(observations))


def by_rerunning(
    model: AbstractModel,
    observations: Observations,
    u: Floats,
    resamples: int,
    seed: int,
    estimator: Estimator,
    given: Plan | Censoring | None,
) -> Bootstrap:
    """The parametric bootstrap, for as much of the plan as the user has given."""
    params, count = (
        model.space.constrain(u),
        whole("resamples", resamples, _FEWEST_RERUN, limits.RESAMPLES),
    )
    model, plan = model.plan_behind(observations, given)
    experiment = experiment_of(model, params, plan).for_a_study(model, None, count)
    model = with_fine_ramps(model, params, experiment.layout)
    blocking = Blocking(experiment.rows, count)
    scenario = Scenario(model, params, experiment, model, checked_seed(seed), blocking)
    needed = count * blocking.rows * BYTES_PER_DRAWN_ROW
    require_room(needed, f"Keeping {count:,} resamples", "Ask for fewer resamples")
    runs = scenario.stack(range(count)).on_the_host()
    model.require_same_test(observations, runs, experiment.layout)
    return Bootstrap.run(
        Rerun(u[None], count, blocking, runs), scenario.unsurveyed_fitter(estimator)
    )
