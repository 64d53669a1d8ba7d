"""Nested simulation of several plans on common random numbers, until each is precise enough.

The outer loop draws true parameters and simulates the test. The draws are stratified by the
quantity, and tilted to where a pilot run found the variance to come from (`proposals.py`).
Independent batches of them give the standard error.

The inner loop estimates each test's posterior variance by importance sampling (`inner.py`). A
jackknife over the two halves of the sample removes the leading bias. The inner sample doubles, from
72 points to at most 4,608, until 95% of the posteriors have an effective sample size of 30 and that
bias is under 1%. If it never gets there, as on a long curved ridge, the user is warned.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import numpy as np

from altjax import limits
from altjax.arguments import checked_seed, require_probability, whole
from altjax.arrays import Floats, Indices, concatenate
from altjax.bayes.planning.inner import Sums, Tests, run_tests, weigh
from altjax.bayes.planning.proposals import (
    BATCH,
    NEAR,
    ROUND,
    WIDE,
    Emphasis,
    InnerPoints,
    WidePrior,
)
from altjax.bayes.planning.quantity import NamedQuantity, Quantity
from altjax.bayes.posteriors.modes import distant_modes_warning
from altjax.bayes.priors.belief import Belief
from altjax.compiling.threads import in_threads
from altjax.display.progress import progress_bar
from altjax.errors import InputError, warn
from altjax.interface.batches import Single, Stack
from altjax.interface.experiment import Experiment, with_fine_ramps
from altjax.interface.planning import experiment_of
from altjax.model.specification import completed
from altjax.plans.plan import Plan
from altjax.scope.precision import float64

LEAST_ESS = 30
"""The effective inner size that 19 in 20 simulated tests must reach."""
LARGEST_BIAS = 0.01
"""The largest bias allowed before the correction, as a fraction of the variance."""
_LEAST_REDUCTION = 0.01
_MOST_SETS = 64
_FIRST_ROUNDS = 2
_PILOT_PLANS, _SURVEYED = 7, 8
_SET_SIZE = 2 * (NEAR + WIDE)
_EQUAL_WEIGHTS_TOLERANCE = 1e-9


class Tally(NamedTuple):
    """A plan's results in each round, with the mean `bias` and the number of `inner_draws`."""

    variances: Floats
    """The weighted posterior variances."""
    means: Floats
    """Weighted means of each half's posterior mean, and of their product."""
    ess: Floats
    """The effective inner sample size that 19 in 20 simulated tests reached."""
    bias: Floats
    inner_draws: Indices

    @property
    def relative_bias(self) -> float:
        return abs(float(self.bias.mean() / self.variances.mean()))

    @property
    def is_too_small(self) -> bool:
        """Whether the inner samples are too small to trust."""
        return not (self.relative_bias <= LARGEST_BIAS and self.ess.min() >= LEAST_ESS)


class _Round:
    """One round's random numbers, which every plan shares."""

    def __init__(self, wide: WidePrior, emphasis: Emphasis, seed: np.int64, number: int) -> None:
        self.wide, self.seed, self.number = wide, seed, number
        self.truths = wide.truths(self._random(0), emphasis)
        self.points = functools.cache(self._points)

    def _points(self, index: int) -> InnerPoints:
        return self.wide.inner_points(self._random(index + 1))

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([int(self.seed), self.number, stream])

    # The float64 scope is per thread, and this may run on a worker's.
    @float64
    def run(self, experiment: Experiment) -> Tally:
        """Simulate a plan, doubling the inner sample for as long as it is too small."""
        sought, tests = self.wide.sought, self._tests(experiment)

        def sums(index: int) -> Sums:
            return Sums(*map(np.asarray, weigh(sought, self.wide.tail, tests, self.points(index))))

        total, sets = sums(0), 1
        while (tally := self._tally(total, sets)).is_too_small and sets < _MOST_SETS:
            total = functools.reduce(Sums.joined, map(sums, range(sets, 2 * sets)), total)
            sets *= 2
        return tally

    def cautions(self, experiment: Experiment) -> list[str]:
        sought, tests = self.wide.sought, self._tests(experiment)
        stack = Stack.of(None, tests.observations)
        some = [Single(stack.one(index * (BATCH + 2))) for index in range(_SURVEYED)]
        return distant_modes_warning(sought.model, self.wide.prior, some, sought.whitening)

    def _tests(self, experiment: Experiment) -> Tests:
        indices = np.arange(ROUND, dtype=np.uint32) + self.number * ROUND
        return run_tests(self.wide.sought, experiment, self.seed, indices, self.truths.z)

    def _tally(self, halves: Sums, sets: int) -> Tally:
        weight, both = self.truths.weight, halves.half(0).joined(halves.half(1))
        # Normalised weights bias a variance by O(1/size), so the halves have twice the bias.
        bias = halves.variance.mean(axis=1) - both.variance
        variances = weight * (both.variance - bias)
        if not np.isfinite(variances).all():
            raise InputError(
                "Some simulated tests have no finite posterior variance, because lives or the "
                "quantity overflow under this prior. Narrow the prior, or ask for log=True."
            )
        first, second = (halves.mean + (self.truths.quantity - self.wide.typical)[:, None]).T
        return Tally(
            variances,
            np.average([first, second, first * second], axis=1, weights=weight)[None],
            np.quantile(both.effective_size, [0.05]),
            np.array([np.mean(weight * bias)]),
            np.array([sets * _SET_SIZE]),
        )


@dataclass(frozen=True)
class NestedRun:
    """The `tallies` of some plans' nested simulation, and the quantity's `prior_variance`."""

    tallies: list[Tally]
    weights: Floats
    """The mean weight in each batch."""
    prior_variance: float
    cautions: list[str]
    """Warnings about the posteriors of the first simulated tests."""

    @functools.cached_property
    def batches(self) -> Floats:
        """The variances, as plans by batches. The weights (of mean 1) are a control variate."""
        values = np.array([tally.variances for tally in self.tallies])
        noise = self.weights - self.weights.mean()
        if np.abs(noise).max() < _EQUAL_WEIGHTS_TOLERANCE:
            return values
        return values - np.outer(values @ noise / (noise @ noise), self.weights - 1)

    @property
    def replicates(self) -> int:
        return BATCH * len(self.weights)

    @property
    def learned(self) -> Floats:
        """The fraction of the prior variance that each plan removes, precise even if it is tiny.

        It comes from the variance of the posterior means, in which the halves' errors cancel.
        """
        first, second, product = np.array([each.means.mean(axis=0) for each in self.tallies]).T
        explained = product - first * second
        return explained / (explained + self.batches.mean(axis=1))

    @property
    def relative_error(self) -> float:
        """The largest relative standard error among the plans."""
        estimate, se = mean_and_error(self.batches)
        return float(np.max(se / np.abs(estimate)))


def mean_and_error(batches: Floats) -> tuple[Floats, Floats]:
    return batches.mean(axis=-1), batches.std(axis=-1, ddof=2) / math.sqrt(batches.shape[-1])


@dataclass(frozen=True)
class Effort:
    relative_error: float
    max_replicates: int
    seed: int
    progress: bool | None

    def __post_init__(self) -> None:
        require_probability("relative_error", self.relative_error)
        whole("max_replicates", self.max_replicates, _FIRST_ROUNDS * ROUND, limits.REPLICATES)
        checked_seed(self.seed)


def simulate_nested(
    named: NamedQuantity, sought: Quantity, prior: Belief, plans: Sequence[Plan], effort: Effort
) -> NestedRun:
    seed = checked_seed(effort.seed)
    experiments = [_experiment(sought, prior, plan) for plan in plans]
    model, typical = sought.model, completed(sought.model, prior.medians)
    for experiment in experiments:
        model = with_fine_ramps(model, typical, experiment.layout)
    model = sought.target.fine_enough(model, typical)
    sought = Quantity(model, sought.variables, sought.whitening, sought.target, sought.log)
    wide = WidePrior.fitted(sought, prior)
    prior_variance = wide.prior_variance(named.name)
    # A pilot, which is then thrown away, shows which truths matter. It also compiles the kernels
    # once, where the threads would each do so.
    pilot = _Round(wide, Emphasis(), seed, 0)
    tried = experiments[:: -(-len(experiments) // _PILOT_PLANS)]
    emphasis = Emphasis.from_pilot(pilot.truths, np.array([pilot.run(b).variances for b in tried]))
    cautions = pilot.cautions(experiments[0])
    tallies: list[list[Tally]] = [[] for _ in plans]
    weights, wanted, most = [], _FIRST_ROUNDS, int(effort.max_replicates) // ROUND

    def jobs(numbers: range) -> Iterator[tuple[_Round, Experiment]]:
        for number in numbers:
            shared = _Round(wide, emphasis, seed, number + 1)
            weights.append(_by_batch(shared.truths.weight))
            yield from ((shared, experiment) for experiment in experiments)

    while True:
        numbers = range(len(weights), wanted)
        work = len(numbers) * len(plans) * ROUND
        with progress_bar("simulated tests", work, effort.progress) as advance:
            for index, tally in enumerate(in_threads(lambda job: _Round.run(*job), jobs(numbers))):
                kept = tally._replace(variances=_by_batch(tally.variances))
                tallies[index % len(plans)].append(kept)
                advance(ROUND)
        joined = list(map(concatenate, tallies))
        run = NestedRun(joined, np.concatenate(weights), prior_variance, cautions)
        shortfall = (run.relative_error / effort.relative_error) ** 2
        if shortfall <= 1 or wanted >= most:
            return run
        wanted = min(math.ceil(wanted * min(1.1 * shortfall, 4)), most)


def warn_of(run: NestedRun, named: NamedQuantity, effort: Effort) -> list[str]:
    """Issue the warnings that a nested simulation calls for, and list them."""
    found = [*run.cautions]
    if run.learned.max() < _LEAST_REDUCTION:
        found.append(
            f"The test teaches nothing: it removes under {_LEAST_REDUCTION:.0%} of the prior "
            f"variance of {named.name}, so the plan hardly matters. Either the prior is too "
            "narrow, or the test has too few failures. Check the prior's spread."
        )
    if too_small := [tally for tally in run.tallies if tally.is_too_small]:
        ess, bias = min(t.ess.min() for t in too_small), max(t.relative_bias for t in too_small)
        found.append(
            "The posteriors are too far from normal to sample well, so the variance may be too "
            f"small. Their effective sample size is {ess:.0f} (at least {LEAST_ESS} is needed), "
            f"and the bias before correction is {bias:.1%} (at most {LARGEST_BIAS:.0%} is "
            "allowed). Use a plan that can estimate every parameter, a narrower prior, or log=True."
        )
    if run.relative_error > effort.relative_error:
        found.append(
            f"After {run.replicates:,} simulated tests the standard error is still "
            f"{run.relative_error:.1%} of the estimate, which is more than relative_error allows. "
            "Raise max_replicates, or ask for log=True."
        )
    warn(*found)
    return found


def _by_batch(values: Floats) -> Floats:
    return values.reshape(-1, BATCH).mean(axis=1)


def _experiment(sought: Quantity, prior: Belief, plan: Plan) -> Experiment:
    model = sought.model
    experiment = experiment_of(
        model, completed(model, prior.medians), prior.fixed_plan(model, plan)
    )
    # Every row is paid for at each inner point, so small tests keep little of their padding.
    size = -(-experiment.units // 4) * 4 if experiment.units < 32 else len(experiment.group)
    return eqx.tree_at(lambda each: each.group, experiment, experiment.group[:size])
