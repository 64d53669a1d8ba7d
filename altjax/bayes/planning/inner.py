"""The inner loop: the posterior variance after one simulated test, by importance sampling.

Newton's method finds the posterior's mode. Most points are a randomised Sobol net under a Student t
that is fitted there, so the sample narrows with the posterior. The rest come from the prior and its
tail (`WidePrior`), which bounds the weights. The sample has two independent halves, from which
`nested.py` estimates the bias. It is built on one mode, so it misses other narrow, separate modes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Numbers
from altjax.bayes.planning.proposals import NEAR, ROUND, WIDE, InnerPoints
from altjax.bayes.planning.quantity import Quantity
from altjax.bayes.posteriors.importance import proposal_density, without_lost
from altjax.bayes.posteriors.laplace import LogPosterior, Whitening, laplace
from altjax.compiling.batching import Blocking
from altjax.compiling.kernels import balanced_kernel, kernel
from altjax.compiling.options import BATCHED
from altjax.interface.experiment import Experiment
from altjax.interface.observations import Observations
from altjax.scope.settings import replicate_key

R = TypeVar("R")

_NEWTON_STEPS = 25


class Tests(NamedTuple):
    """The `observations` of simulated tests on a leading axis, and the quantity's `true_value`."""

    observations: Observations
    whitening: Whitening
    """The normal approximation at the posterior's mode."""
    true_value: Numbers


class Sums(NamedTuple):
    """Weighted sums over an inner sample, with the two halves along the last axis."""

    log_scale: Numbers
    """The log of the factor by which the weights were divided."""
    weight: Numbers
    weight_squared: Numbers
    """The sum of the squared weights, as `weight` is that of the weights."""
    first: Numbers
    """The weighted sum of the quantity less its true value, to keep a small variance accurate."""
    second: Numbers
    """The weighted sum of the square of that difference."""

    def rescaled(self, log_scale: Numbers) -> "Sums":
        factor = np.exp(self.log_scale - log_scale)
        weight, squared, first, second = (factor * each for each in self[1:])
        return Sums(log_scale, weight, factor * squared, first, second)

    def joined(self, other: "Sums") -> "Sums":
        log_scale = np.maximum(self.log_scale, other.log_scale)
        parts = zip(self.rescaled(log_scale)[1:], other.rescaled(log_scale)[1:], strict=True)
        return Sums(log_scale, *(mine + theirs for mine, theirs in parts))

    def half(self, index: int) -> "Sums":
        return Sums(*(each[..., index] for each in self))

    @property
    def mean(self) -> Numbers:
        return self.first / self.weight

    @property
    def variance(self) -> Numbers:
        return self.second / self.weight - self.mean**2

    @property
    def effective_size(self) -> Numbers:
        return self.weight**2 / self.weight_squared


def _in_chunks(function: Callable[..., R], each: tuple[object, ...], rows: int) -> R:
    """`vmap` in chunks that fit the cache. A power of two leaves no remainder to compile."""
    chunk_size = 1 << int(math.log2(Blocking(rows, ROUND).division.chunk_size))
    return jax.lax.map(lambda one: function(*one), each, batch_size=min(chunk_size, ROUND))


@balanced_kernel
def run_tests(
    sought: Quantity, experiment: Experiment, seed: Array, indices: Array, z: Array
) -> Tests:
    """Simulate a test under each of the true values `z`, and find the mode of its posterior."""
    model, variables = sought.model, sought.variables

    def one(index: Array, truth: Array) -> Tests:
        drawn = model.draw(variables.complete(model, truth), experiment, replicate_key(seed, index))
        density = LogPosterior(model, variables, drawn)
        # The truth is only a handy start: the weights correct for wherever the search ends.
        whitening, _ = laplace(density, sought.whitening, truth, _NEWTON_STEPS)
        return Tests(drawn, whitening, sought.value(truth))

    return _in_chunks(one, (indices, z), len(experiment.group))


def _weigh(sought: Quantity, tail: Whitening, tests: Tests, points: InnerPoints) -> Sums:
    model, variables = sought.model, sought.variables

    def one(test: Tests, points: InnerPoints) -> Sums:
        posterior = LogPosterior(model, variables, test.observations)

        def at(z: Array) -> tuple[Array, Array, Array]:
            log_prior, sizes = variables.log_density(model, z), (NEAR, WIDE // 2, WIDE // 2)
            proposal = proposal_density(test.whitening, tail, log_prior, sizes, z)
            return posterior(z), proposal, sought.value(z)

        z = jnp.concatenate([test.whitening.out(points.near), points.wide], axis=1)
        log_density, proposal, value = jax.vmap(jax.vmap(at))(z)
        log_scale = jnp.max(log_density, axis=1)
        weight = jnp.exp(log_density - log_scale[:, None]) / proposal
        weight = without_lost(weight, sought.is_lost(value))
        offset = jnp.where(weight > 0, value - test.true_value, 0.0)
        terms = (weight, weight**2, weight * offset, weight * offset * offset)
        return Sums(log_scale, *(jnp.sum(each, axis=1) for each in terms))

    return _in_chunks(one, (tests, points), tests.observations.count.shape[-1] * NEAR // 4)


weigh = kernel(_weigh, BATCHED)
"""The sums over one set of inner points for each test."""
