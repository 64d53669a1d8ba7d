"""Bayes estimates for every replicate of a study, by importance sampling.

Newton's method finds the mode of each replicate's posterior. Of the 1,152 points in a set, 1,024
are a Sobol net under Student's t with 4 degrees of freedom at that mode, shifted at random for each
replicate. The others come from a distribution three times as wide and from the prior, which bounds
the weights. While the effective sample size is below 300, the sample is drawn again about its
weighted mean and covariance, with 2, 8 and then 32 sets. Replicates that stay below 300 are counted
as `thin`. The posteriors of 8 replicates are also searched for a second, distant mode.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Indices, Numbers
from altjax.bayes.posteriors.credible import credible_bounds
from altjax.bayes.posteriors.importance import (
    BITS,
    proposal_density,
    shifted_points,
    sobol,
    without_lost,
)
from altjax.bayes.posteriors.laplace import LogPosterior, Whitening
from altjax.bayes.posteriors.losses import Loss, estimate_under
from altjax.bayes.posteriors.modes import distant_modes_warning, modes_from, posterior_whitening
from altjax.bayes.posteriors.remote import falls, remote_points, with_logs
from altjax.bayes.posteriors.tilting import tilted_log_means
from altjax.bayes.priors.belief import Belief
from altjax.bayes.priors.variables import Variables
from altjax.compiling.cores import ROWS_IN_THE_CACHE
from altjax.errors import InputError
from altjax.estimation.resampling.scenario import SAMPLER
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.search import Search, require_no_search
from altjax.interface.batches import Stack
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.status import Status
from altjax.model.target import Target
from altjax.scope.settings import replicate_key
from altjax.simulation.procedure import POSTERIORS_IN_A_BLOCK, Findings, Setting

NEAR, WIDE = 1024, 64
"""The numbers of points in a set: near the mode, and from each of the two wide distributions."""
LEAST_ESS = 300
_SETS = (1, 2, 8, 32)
"""The numbers of sets that are tried in turn, while the effective sample size is too low."""
_WIDENING, _NEWTON_STEPS, _POOL, _PILOTS = 3.0, 60, 8192, 8


class Sampler(NamedTuple):
    """What all replicates share."""

    variables: Variables
    targets: tuple[Target, ...]
    net: Numbers
    pool: Numbers | None
    """Draws from the prior, unless it is improper. They are in order, to be picked by strata."""
    seed: np.int64


class Points(NamedTuple):
    """Importance samples by replicate, with the points along the last axis.

    Each point `z` has a `log_weight`, and the targets on their link scales in `linked`. The far
    points that test the tails have a `remote_log_density`, and the targets in `remote_linked`.
    """

    z: Floats
    log_weight: Floats
    linked: Floats
    remote_log_density: Floats
    remote_linked: Floats


def _points(
    model: AbstractModel,
    observations: Observations,
    sampler: Sampler,
    replicate: Array,
    number: Array,
    *whitening: Array,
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
    z = jnp.concatenate([*parts, remote_points(near)])
    sizes = (NEAR, from_wide, 2 * WIDE - from_wide)
    posterior = LogPosterior(model, variables, observations)

    def at(z: Array) -> tuple[Array, Array, Array]:
        params, log_prior = variables.complete(model, z), variables.log_density(model, z)
        linked = jnp.stack([target.linked(model, params) for target in sampler.targets])
        proposal = proposal_density(near, wide, log_prior, sizes, z)
        return posterior(z), proposal, linked

    log_density, proposal, linked = jax.vmap(at, out_axes=-1)(z)
    drawn = sum(sizes)
    log_weight = jnp.where(log_density > -jnp.inf, log_density - jnp.log(proposal), -jnp.inf)
    ours = (z[:drawn].T, log_weight[:drawn], linked[:, :drawn])
    return Points(*ours, log_density[drawn:], linked[:, drawn:])  # pyright: ignore


@dataclass(frozen=True)
class Weighing:
    """The `Procedure` of a Bayes study."""

    setting: Setting
    search: Search
    """A placeholder, because a posterior needs no search from several starts."""
    sampler: Sampler
    typical: Whitening
    """The whitening of one replicate's posterior, from which every other mode is sought."""
    variants: tuple[tuple[Loss, str], ...]
    warnings: list[str]

    @classmethod
    def of(
        cls, prior: Belief, variants: Sequence[tuple[Loss, str]], setting: Setting
    ) -> "Weighing":
        require_no_search(setting.starts)
        scenario, variables = setting.scenario, prior.variables
        pool = prior.reference[0][:_POOL]
        pool = None if variables.unsampleable else pool[np.argsort(pool[:, 0])]
        net = (sobol(NEAR, variables.size, 0) * 2**BITS).astype(np.uint32)
        sampler = Sampler(variables, setting.targets, net, pool, scenario.seed)
        search, first = Search({}, 0, 1, 0, True), scenario.stack(range(_PILOTS))
        pilots = [first.take(slice(index, index + 1)) for index in range(_PILOTS)]
        typical = _first_posterior(scenario.fit_model, prior, pilots)
        warnings = distant_modes_warning(scenario.fit_model, prior, pilots, typical)
        return cls(setting, search, sampler, typical, tuple(variants), warnings)

    @property
    def definition(self) -> object:
        return self.sampler.variables, self.variants

    @property
    def block(self) -> int:
        return POSTERIORS_IN_A_BLOCK * jax.local_device_count()

    def findings(self, data: Stack, span: range) -> Findings:
        model, targets = self.setting.scenario.fit_model, self.setting.targets
        variables, starts = self.sampler.variables, np.tile(self.typical.centre, (data.sets, 1))
        near, has_mode, _ = modes_from(
            model, variables, data, data.every, self.typical, starts, _NEWTON_STEPS
        )
        proper = has_mode | (self.sampler.pool is not None)
        # Each replicate's points are vectorised, so on a CPU one replicate fills the cache.
        data = replace(data, blocking=replace(data.blocking, rows=ROWS_IN_THE_CACHE, asked=None))
        figures = np.full((len(self.variants), len(targets), 4, len(span)), np.nan)
        caveats, sizes = np.zeros(figures[:, :, 0].shape, bool), np.where(proper, 0.0, np.nan)
        for stage, sets in enumerate(_SETS):
            pending = np.flatnonzero(sizes < LEAST_ESS)
            numbers = sum(_SETS[:stage]) + np.arange(sets)
            for first in range(0, len(pending), self.block // sets):
                part = pending[first : first + self.block // sets]
                ours = Whitening(*(each[part] for each in near))
                points = self._drawn(data, span, part, ours, numbers)
                weights = np.exp(points.log_weight - points.log_weight.max(axis=1, keepdims=True))
                weights /= weights.sum(axis=1, keepdims=True)
                sizes[part] = 1 / np.sum(weights**2, axis=1)
                tilted = partial(self._tilted, data, part, ours)
                figures[..., part], caveats[..., part] = self._figures(points, weights, tilted)
                for index in np.flatnonzero(sizes[part] < LEAST_ESS):
                    moved = _refitted(ours.root[index], points.z[index], weights[index])
                    for whole, one in zip(near, moved, strict=True):
                        whole[part[index]] = one
        lost = np.where(proper, Status.NOT_CONVERGED, Status.NO_FINITE_MAXIMUM)
        status = np.where(sizes > 0, Status.CONVERGED, lost)
        flags = {
            "thin": np.full(caveats[..., 0].size, np.sum(sizes < LEAST_ESS)),
            "no_expectation": np.sum(caveats & (sizes > 0), axis=-1).ravel(),
        }
        solution = _as_solution(model, figures[0], status)
        return Findings(solution, figures.reshape(-1, 4, len(span)), flags)

    def _drawn(
        self, data: Stack, span: range, sets: Indices, near: Whitening, numbers: Indices
    ) -> Points:
        """Draw several sets of points for each of these replicates, and join them."""
        which, number = np.divmod(np.arange(len(sets) * len(numbers)), len(numbers))
        shared = (self.setting.scenario.fit_model, self.sampler)
        indices = (each.astype(np.uint32) for each in (span.start + sets[which], numbers[number]))
        each = (*indices, *(part[which] for part in near))
        found = data.each(_points, shared, sets[which], *each)

        def joined(values: Floats) -> Floats:
            by_set = values.reshape(len(sets), len(numbers), *values.shape[1:])
            return np.moveaxis(by_set, 1, -2).reshape(len(sets), *values.shape[1:-1], -1)

        return Points(*map(joined, found[:3]), *(each[:: len(numbers)] for each in found[3:]))

    def _tilted(
        self, data: Stack, sets: Indices, near: Whitening, target: int, a: float, among: Indices
    ) -> Floats:
        shared = (self.setting.scenario.fit_model, self.sampler.variables, self.sampler.targets)
        ours, elements = Whitening(*(each[among] for each in near)), np.full(len(among), target)
        return tilted_log_means(*shared, a, data, sets[among], ours, elements)

    def _figures(
        self, points: Points, weights: Floats, tilted: Callable[[int, float, Indices], Floats]
    ) -> tuple[Floats, Floats]:
        """Return the `figures` of `Findings`, and whether each expectation may not exist."""
        shape = (len(self.variants), len(self.setting.targets))
        figures, caveats = np.empty((*shape, 4, len(weights))), np.empty((*shape, len(weights)))
        best = np.nan_to_num(weights).argmax(axis=1)[:, None]
        fall = falls(points.remote_log_density)
        for index, target in enumerate(self.setting.targets):
            # A point with no weight may have no value either.
            linked = points.linked[:, index]
            counts = without_lost(weights, np.isnan(linked)) > 0
            linked = np.where(counts, linked, np.take_along_axis(linked, best, 1))
            values, logs = with_logs(target, linked)
            mean = np.sum(weights * values, axis=1, keepdims=True)
            spread = np.sqrt(np.sum(weights * (values - mean) ** 2, axis=1))
            bounds = credible_bounds(linked, weights, target.natural, self.setting.level)
            remote = (*with_logs(target, points.remote_linked[:, index]), fall)
            losses = {loss for loss, _ in self.variants}
            sample = (values, logs, weights, remote, partial(tilted, index))
            found = {loss: estimate_under(loss, *sample) for loss in losses}
            for variant, (loss, interval) in enumerate(self.variants):
                figures[variant, index] = found[loss][0], spread, *bounds[interval]
                caveats[variant, index] = found[loss][1]
        return figures, caveats


def _first_posterior(model: AbstractModel, prior: Belief, pilots: Sequence[Stack]) -> Whitening:
    """Whiten by the first pilot whose posterior has a mode. With an improper prior, some do not."""
    for pilot in pilots[1:]:
        with contextlib.suppress(InputError):
            return posterior_whitening(model, prior, pilot)
    return posterior_whitening(model, prior, pilots[0])


def _refitted(root: Numbers, z: Floats, weights: Floats) -> Whitening:
    """Fit a whitening to the weighted points.

    The previous `root` counts as a few more points, in case very few have any weight.
    """
    z, weights = z[:, weights > 0], weights[weights > 0]
    offsets, fraction = z - (z @ weights)[:, None], len(z) / (len(z) + 1 / np.sum(weights**2))
    both = np.hstack([np.sqrt((1 - fraction) * weights) * offsets, np.sqrt(fraction) * root])
    # QR is used, since squaring could lose the weakest direction to rounding.
    root = np.linalg.qr(both.T).R.T
    root = root * np.sign(np.diagonal(root))
    return Whitening(z @ weights, root, np.linalg.inv(root))


def _as_solution(model: AbstractModel, figures: Floats, status: Indices) -> Solution:
    """The estimates and posterior deviations of the parameters, in the form of fits."""
    domains = [model.domains[name] for name in model.parameter_names]
    u = np.stack([each.unconstrain(figures[i, 0]) for i, each in enumerate(domains)], axis=1)
    spreads = figures[: len(domains), 1].T / model.space.jacobian(u)
    covariance = np.where(np.eye(len(domains)), spreads[:, None] ** 2, np.nan)
    unknown = np.full(len(u), np.nan)
    return Solution(u, covariance, unknown, status, np.zeros(len(u), int), unknown)
