"""Bayes estimates for every replicate of a study, by the importance sampler of `inner`.

Each replicate's points are a randomly shifted Sobol net under a heavy-tailed law at its peak, with
a few from a wider law and from the prior. A thin sample is drawn again, larger, about its own mean.
"""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Floats, Indices, Numbers
from altjax.bayes.planning.inner import proposal_density
from altjax.bayes.planning.proposals import BITS, shifted_points, sobol
from altjax.bayes.posteriors.chains import posterior_whitening
from altjax.bayes.posteriors.credible import credible_bounds
from altjax.bayes.posteriors.laplace import Whitening, laplace, log_posterior
from altjax.bayes.posteriors.losses import Loss, estimate_under
from altjax.bayes.posteriors.remote import falls, remote_points, with_logs
from altjax.bayes.priors.belief import Belief
from altjax.bayes.priors.variables import Variables
from altjax.compiling.batching import Blocking
from altjax.errors import InputError
from altjax.estimation.batch import Stack, for_each
from altjax.estimation.procedure import Findings, Setting
from altjax.estimation.scenario import SAMPLER
from altjax.estimation.search import Search
from altjax.estimation.solver import Solution
from altjax.estimation.status import Status
from altjax.model.model import Model
from altjax.model.rows import Rows
from altjax.model.targets import Target
from altjax.scope.settings import replicate_key

NEAR, WIDE = 1024, 64
"""In one set of points: those near the peak, and those from each of the two wide laws."""
LEAST_ESS = 300
_SETS = (1, 2, 8, 32)
"""Drawn in turn, for as long as a sample is thin."""
_WIDENING, _NEWTON_STEPS, _POOL, _PILOTS = 3.0, 60, 8192, 8
_BLOCK = 128


class Sampler(NamedTuple):
    """What all replicates share."""

    variables: Variables
    targets: tuple[Target, ...]
    net: Numbers
    pool: Numbers | None
    """Draws from the prior, unless it is improper. They are in order, to be picked by strata."""
    seed: np.int64


class Points(NamedTuple):
    """By replicate, with the points along the last axis."""

    z: Floats
    log_weight: Floats
    linked: Floats
    remote_log_density: Floats
    remote_linked: Floats


def _peak(
    model: Model, rows: Rows, variables: Variables, typical: Whitening
) -> tuple[Whitening, Array]:
    density = functools.partial(log_posterior, model, variables, rows)
    return laplace(density, typical, jnp.asarray(typical.centre), _NEWTON_STEPS)


def _points(
    model: Model, rows: Rows, sampler: Sampler, replicate: Array, number: Array, *whitening: Array
) -> Points:
    near = Whitening(*whitening)
    variables, pool, size = sampler.variables, sampler.pool, len(near.centre)
    key = jax.random.fold_in(replicate_key(sampler.seed, replicate), SAMPLER)
    shifts = jax.random.bits(jax.random.fold_in(key, number), (3, size), jnp.uint32) >> (32 - BITS)
    wide = Whitening(near.centre, _WIDENING * near.root, near.inverse / _WIDENING)
    from_wide = 2 * WIDE if pool is None else WIDE
    parts = [near.out(shifted_points(sampler.net, shifts[0]))]
    parts += [wide.out(shifted_points(sampler.net[:from_wide], shifts[1]))]
    if pool is not None:
        parts += [jnp.reshape(pool, (WIDE, -1, size))[:, shifts[2, 0] % (len(pool) // WIDE)]]
    z, sizes = (
        jnp.concatenate([*parts, remote_points(near)]),
        (NEAR, from_wide, 2 * WIDE - from_wide),
    )

    def at(z: Array) -> tuple[Array, Array, Array]:
        params, log_prior = variables.complete(model, z), variables.log_density(model, z)
        linked = jnp.stack([target.linked(model, params) for target in sampler.targets])
        proposal = proposal_density(near, wide, log_prior, sizes, z)
        return log_posterior(model, variables, rows, z), proposal, linked

    log_density, proposal, linked = jax.vmap(at, out_axes=-1)(z)
    drawn = sum(sizes)
    log_weight = jnp.where(log_density > -jnp.inf, log_density - jnp.log(proposal), -jnp.inf)
    ours = (z[:drawn].T, log_weight[:drawn], linked[:, :drawn])
    return Points(*ours, log_density[drawn:], linked[:, drawn:])  # pyright: ignore


_PEAKS, _POINTS = for_each(_peak), for_each(_points)


@dataclass(frozen=True)
class Weighing:
    setting: Setting
    search: Search
    """Of no use but to say that there is none."""
    sampler: Sampler
    typical: Whitening
    """Of one replicate's posterior. Every other's peak is sought from there."""
    variants: tuple[tuple[Loss, str], ...]

    @classmethod
    def of(
        cls, prior: Belief, variants: Sequence[tuple[Loss, str]], setting: Setting
    ) -> "Weighing":
        if setting.start is not None or setting.starts is not None:
            raise InputError("A posterior is sampled, not searched. Leave out start and starts.")
        scenario, variables = setting.scenario, prior.variables
        pool = prior.reference[0][:_POOL]
        pool = None if variables.unsampleable else pool[np.argsort(pool[:, 0])]
        net = (sobol(NEAR, variables.size, 0) * 2**BITS).astype(np.uint32)
        sampler = Sampler(variables, setting.targets, net, pool, scenario.seed)
        search, pilots = Search({}, 0, 1, 0, True), scenario.drawn(setting.blocking, range(_PILOTS))
        typical = _first_posterior(scenario.fit_model, prior, pilots)
        return cls(setting, search, sampler, typical, tuple(variants))

    @property
    def block(self) -> int:
        return _BLOCK * jax.local_device_count()

    def findings(self, span: range) -> Findings:
        scenario, targets, _, blocking, *_ = self.setting
        model, data = scenario.fit_model, scenario.drawn(blocking, span)
        shared = (model, data.common, self.sampler.variables, self.typical)
        near, peaked = data.each(_PEAKS, shared)
        near, proper = Whitening(*map(np.array, near)), peaked | (self.sampler.pool is not None)
        data = data._replace(blocking=Blocking(1, self.block, blocking.workers))
        figures = np.full((len(self.variants), len(targets), 4, len(span)), np.nan)
        doubts, sizes = np.zeros(figures[:, :, 0].shape, bool), np.where(proper, 0.0, np.nan)
        for stage, sets in enumerate(_SETS):
            thin, numbers = np.flatnonzero(sizes < LEAST_ESS), sum(_SETS[:stage]) + np.arange(sets)
            for first in range(0, len(thin), self.block // sets):
                part = thin[first : first + self.block // sets]
                ours = Whitening(*(each[part] for each in near))
                points = self._drawn(data, span, part, ours, numbers)
                weights = np.exp(points.log_weight - points.log_weight.max(axis=1, keepdims=True))
                weights /= weights.sum(axis=1, keepdims=True)
                sizes[part] = 1 / np.sum(weights**2, axis=1)
                figures[..., part], doubts[..., part] = self._figures(points, weights)
                for index in np.flatnonzero(sizes[part] < LEAST_ESS):
                    moved = _refitted(ours.root[index], points.z[index], weights[index])
                    for whole, one in zip(near, moved, strict=True):
                        whole[part[index]] = one
        lost = np.where(proper, Status.NOT_CONVERGED, Status.NO_FINITE_MAXIMUM)
        status = np.where(sizes > 0, Status.CONVERGED, lost)
        flags = {
            "thin": np.full(doubts[..., 0].size, np.sum(sizes < LEAST_ESS)),
            "no_expectation": np.sum(doubts & (sizes > 0), axis=-1).ravel(),
        }
        solution = _as_solution(model, figures[0], status)
        return Findings(solution, figures.reshape(-1, 4, len(span)), flags)

    def _drawn(
        self, data: Stack, span: range, sets: Indices, near: Whitening, numbers: Indices
    ) -> Points:
        """Each of these replicates' points, from several sets of them."""
        which, number = np.divmod(np.arange(len(sets) * len(numbers)), len(numbers))
        shared = (self.setting.scenario.fit_model, data.common, self.sampler)
        indices = (each.astype(np.uint32) for each in (span.start + sets[which], numbers[number]))
        each = (*indices, *(part[which] for part in near))
        found: Points = data.each(_POINTS, shared, sets[which], *each)

        def joined(values: Floats) -> Floats:
            by_set = values.reshape(len(sets), len(numbers), *values.shape[1:])
            return np.moveaxis(by_set, 1, -2).reshape(len(sets), *values.shape[1:-1], -1)

        return Points(*map(joined, found[:3]), *(each[:: len(numbers)] for each in found[3:]))

    def _figures(self, points: Points, weights: Floats) -> tuple[Floats, Floats]:
        """As `Findings` has them, and whether each estimate's expectation is in doubt."""
        shape = (len(self.variants), len(self.setting.targets))
        figures, doubts = np.empty((*shape, 4, len(weights))), np.empty((*shape, len(weights)))
        best, fall = (
            np.nan_to_num(weights).argmax(axis=1)[:, None],
            falls(points.remote_log_density),
        )
        for index, target in enumerate(self.setting.targets):
            # A point with no weight may have no value either.
            linked = points.linked[:, index]
            linked = np.where(weights > 0, linked, np.take_along_axis(linked, best, 1))
            values, logs = with_logs(target, linked)
            mean = np.sum(weights * values, axis=1, keepdims=True)
            spread = np.sqrt(np.sum(weights * (values - mean) ** 2, axis=1))
            bounds = credible_bounds(linked, weights, target.natural, self.setting.level)
            remote = (*with_logs(target, points.remote_linked[:, index]), fall)
            losses = {loss for loss, _ in self.variants}
            found = {loss: estimate_under(loss, values, logs, weights, remote) for loss in losses}
            for variant, (loss, interval) in enumerate(self.variants):
                figures[variant, index] = found[loss][0], spread, *bounds[interval]
                doubts[variant, index] = found[loss][1]
        return figures, doubts


def _first_posterior(model: Model, prior: Belief, pilots: Stack) -> Whitening:
    """Under an improper prior, some replicates may have none."""
    for index in range(1, pilots.sets):
        with contextlib.suppress(InputError):
            return posterior_whitening(model, prior, pilots.rows_of(index))
    return posterior_whitening(model, prior, pilots.rows_of(0))


def _refitted(root: Numbers, z: Floats, weights: Floats) -> Whitening:
    """To the weighted points. The last `root` counts as a few more, in case they are very few."""
    z, weights = z[:, weights > 0], weights[weights > 0]
    offsets, share = z - (z @ weights)[:, None], len(z) / (len(z) + 1 / np.sum(weights**2))
    both = np.hstack([np.sqrt((1 - share) * weights) * offsets, np.sqrt(share) * root])
    # By QR, since squaring could lose the weakest direction to rounding.
    root = np.linalg.qr(both.T).R.T
    root = root * np.sign(np.diagonal(root))
    return Whitening(z @ weights, root, np.linalg.inv(root))


def _as_solution(model: Model, figures: Floats, status: Indices) -> Solution:
    """The estimates and posterior deviations of the parameters, in the form of fits."""
    domains = [model.domains[name] for name in model.parameter_names]
    u = np.stack([each.unconstrain(figures[i, 0]) for i, each in enumerate(domains)], axis=1)
    spreads = figures[: len(domains), 1].T / model.space.stretch(u)
    covariance = np.where(np.eye(len(domains)), spreads[:, None] ** 2, np.nan)
    unknown = np.full(len(u), np.nan)
    return Solution(u, covariance, unknown, status, np.zeros(len(u), int), unknown)
