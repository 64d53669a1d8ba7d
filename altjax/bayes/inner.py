"""The posterior variance after one simulated test, by importance sampling.

Most points come from a heavy-tailed law fitted to that posterior's peak, so the sample follows the
posterior however narrow it is. The rest come from the wide law, which bounds the weights.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.bayes.frame import Frame, laplace, log_posterior
from altjax.bayes.proposals import NEAR, WIDE, InnerPoints, student_log_density
from altjax.bayes.question import Question
from altjax.numerics.precision import Numeric
from altjax.rows import Rows
from altjax.simulation.drawing import Bench, replicate_key

_NEWTON_STEPS = 25


class Setting(NamedTuple):
    """What all replicates of a plan share."""

    question: Question
    bench: Bench
    tail: Frame
    seed: Numeric

    def rows(self, index: Array, truth: Array) -> Rows:
        model, variables = self.question.model, self.question.variables
        key = replicate_key(self.seed, index)
        return self.bench.draw(model, variables.complete(model, truth), key)


class Sums(NamedTuple):
    """Weighted sums over an inner sample, with the two halves along the last axis."""

    log_scale: Numeric
    """What the weights were divided by."""
    weight: Numeric
    weight_squared: Numeric
    first: Numeric
    """Of the quantity less its true value, which keeps the digits of a small variance."""
    second: Numeric

    def rescaled(self, log_scale: Numeric) -> "Sums":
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
    def mean(self) -> Numeric:
        return self.first / self.weight

    @property
    def variance(self) -> Numeric:
        return self.second / self.weight - self.mean**2

    @property
    def effective_size(self) -> Numeric:
        return self.weight**2 / self.weight_squared


def peaks(setting: Setting, chunk: tuple[Array, Array]) -> tuple[Rows, Frame, Array]:
    """For each index and truth: the simulated test, its posterior's frame, and the true value."""
    question = setting.question

    def one(index: Array, truth: Array) -> tuple[Rows, Frame, Array]:
        rows = setting.rows(index, truth)
        density = functools.partial(log_posterior, question.model, question.variables, rows)
        # The truth is only a handy start: the weights correct for wherever the search ends.
        frame, _ = laplace(density, question.frame, truth, _NEWTON_STEPS)
        return rows, frame, question.quantity(truth)

    return jax.vmap(one)(*chunk)


def weigh(setting: Setting, chunk: tuple[Rows, Frame, Array, InnerPoints]) -> Sums:
    """The sums over one set of inner points for each simulated test."""
    question = setting.question
    model, variables = question.model, question.variables

    def one(rows: Rows, frame: Frame, true_value: Array, points: InnerPoints) -> Sums:
        def at(z: Array) -> tuple[Array, Array]:
            log_densities = jnp.stack(
                [
                    student_log_density(frame, z) + math.log(NEAR),
                    student_log_density(setting.tail, z) + math.log(WIDE / 2),
                    variables.log_density(model, z) + math.log(WIDE / 2),
                ]
            )
            proposal = jax.nn.logsumexp(log_densities)
            return log_posterior(model, variables, rows, z) - proposal, question.quantity(z)

        z = jnp.concatenate([frame.out(points.near), points.wide], axis=1)
        log_weight, value = jax.vmap(jax.vmap(at))(z)
        log_scale = jnp.max(log_weight, axis=1)
        weight = jnp.exp(log_weight - log_scale[:, None])
        offset = jnp.where(weight > 0, value - true_value, 0.0)
        terms = (weight, weight**2, weight * offset, weight * offset * offset)
        return Sums(log_scale, *(jnp.sum(each, axis=1) for each in terms))

    return jax.vmap(one)(*chunk)
