"""Which units a run of a progressive Type-II test takes off, and after which failures.

Survivors are taken in one random order of the units. Both ways of finding them give one answer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Real
from altjax.numerics.selection import kth_smallest
from altjax.plans.rules.pool import Cohort

_SHUFFLED_IN_ONE_ROUND = 1625


class Stages(NamedTuple):
    """In each of a `number` of stages, failures are `awaited` and then survivors `removed`."""

    awaited: Array
    removed: Array
    number: Array
    until: Real


def failures_before_removal(cohort: Cohort, stages: Stages) -> Array:
    """For each unit, the index of the one after whose failure it is removed, or −1."""
    cohort, size = cohort._replace(lives=jax.lax.stop_gradient(cohort.lives)), cohort.lives.size
    if size > _SHUFFLED_IN_ONE_ROUND:
        return _in_one_pass(cohort, stages, jax.random.permutation(cohort.key, size))
    # That permutation is in the order of these bits, so it needs no sort, and padding leaves it.
    bits = jax.random.bits(jax.random.split(cohort.key)[1], (size,), jnp.uint32)
    return _by_selection(cohort, stages, bits.astype(int) * size + np.arange(size))


def _by_selection(cohort: Cohort, stages: Stages, turns: Array) -> Array:
    """Each stage looks at every unit, which is the faster way for a small test."""

    def stage(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        working, removed_after = state
        failing = cohort.nth_failing(stages.awaited[index], working)
        working &= cohort.lives > cohort.lives[failing]
        due = (stages.removed[index] > 0) & (cohort.lives[failing] <= stages.until)
        last = jnp.where(due, kth_smallest(turns, working, stages.removed[index]), -1)
        taken = working & (turns <= last)
        return working & ~taken, jnp.where(taken, failing, removed_after)

    first = cohort.inside, jnp.full(cohort.lives.shape, -1, jnp.int32)
    return jax.lax.fori_loop(0, stages.number, stage, first)[1]


class _Pass(NamedTuple):
    lives_seen: Array
    turns_seen: Array
    stage: Array
    failures: Array
    """The number so far in this stage."""
    to_remove: Array
    failing: Array
    """The unit whose failure ended the last stage."""


def _in_one_pass(cohort: Cohort, stages: Stages, by_turn: Array) -> Array:
    """Walk through the units in order of life and in order of turn, one of them at each step."""
    lives, inside, size = cohort.lives, cohort.inside, len(by_turn)
    by_life, turns = jnp.argsort(lives), jnp.argsort(by_turn)

    def step(now: _Pass, _: None) -> tuple[_Pass, tuple[Array, Array]]:
        removing = (now.to_remove > 0) & (now.turns_seen < size)
        unit = jnp.where(removing, by_turn[now.turns_seen], by_life[now.lives_seen])
        working = inside[unit] & ((now.stage == 0) | (lives[unit] > lives[now.failing]))
        taken = removing & working
        fails = ~removing & working & (turns[unit] >= now.turns_seen) & (now.lives_seen < size)
        ends = fails & (now.failures + 1 == stages.awaited[now.stage]) & (now.stage < stages.number)
        due = stages.removed[now.stage] * (lives[unit] <= stages.until)
        following = _Pass(
            now.lives_seen + ~removing,
            now.turns_seen + removing,
            now.stage + ends,
            jnp.where(ends, 0, now.failures + fails),
            jnp.where(ends, due, now.to_remove - taken),
            jnp.where(ends, unit, now.failing),
        )
        return following, (unit, jnp.where(taken, now.failing, -1))

    _, (units, after) = jax.lax.scan(step, _Pass(*jnp.zeros(6, int)), length=2 * size)
    return jnp.full(size, -1).at[units].max(after)
