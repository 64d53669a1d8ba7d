"""Information and duration that are exact at any n, from the order statistics.

A test's information is the expected sum, over the failures that it sees, of the squared score of
the log hazard. That sum is integrated once for each rank that a life may have, on Gauss panels in
log time that are halved until two quadrature rules agree to 1e-6.

The information is linear in the probability that the life of each rank is seen to fail, which a
Markov chain gives. So a new scheme of removals costs only its chain, and no new integral. The same
chain gives the probability that the test is still running, and so its expected duration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax import limits
from altjax.arrays import Array, Flags, Floats, Indices, concatenate
from altjax.compiling.kernels import balanced_kernel, kernel
from altjax.distributions.reach import HIGHEST
from altjax.errors import InputError
from altjax.interface.experiment import with_fine_ramps
from altjax.lives.base import LifeModel
from altjax.lives.rows import EXACT, RIGHT, Rows
from altjax.model.accuracy import TOLERANCE, not_regular
from altjax.model.parameters import Params
from altjax.model.specification import fixed_at
from altjax.numerics.elementary.logs import masked
from altjax.numerics.integration.quadrature import gauss_legendre
from altjax.plans.layout import Layout, in_whole_units
from altjax.plans.rules.censoring import NotExactError, Rule, not_exact, set_times
from altjax.scope.precision import is_traced
from altjax.stress.exposure import Stress, Varying

_LEAST_LOG, _LONGEST_DIRECT = -1e4, 200
_NODES, _WEIGHTS = gauss_legendre(8)
_TAILS = 10.0 ** -np.arange(1.0, 15.0)
_MOST_HALVINGS = 6
_BLOCK = 512
"""Times in one call of a kernel, so that any number of them shares a compilation."""
_LEAST_SPREAD, _LEAST_TAIL_POWER = 1e-12, 1.001
_MEAN_SCORE_RTOL, _MEAN_SCORE_ATOL = 1e-8, 1e-20
"""These bound the square of the mean score. The first is relative to the score's variance."""


class RankProbabilities(NamedTuple):
    """By scheme, span of time and the number of lives that have ended, from 0 to n − 1."""

    next_is_seen: Floats
    """The probability that the next life to end is seen as a failure."""
    running: Floats
    """The probability that the test is still running, with units on it."""


def rank_probabilities(units: int, at_risk: Indices, goes_on: Flags) -> RankProbabilities:
    """Run the Markov chain in the number of failures seen so far.

    That number indexes the columns of `at_risk`, which has a row for each scheme, and of `goes_on`,
    which has a row for each span of time.

    Had no unit been removed, all n would have failed in turn. Removals are at random, so whether
    the next is seen depends only on how many have been: a Markov chain with no cancelling terms.
    """
    state = np.zeros(at_risk.shape)
    state[:, 0] = 1.0
    seen, running = np.zeros((2, len(at_risk), len(goes_on), units))
    occupied, counted = at_risk > 0, goes_on.T.astype(float)
    for ended in range(units):
        moving = state * at_risk / (units - ended)
        seen[..., ended], running[..., ended] = moving @ counted, (state * occupied) @ counted
        state -= moving
        state[:, 1:] += moving[:, :-1]
    return RankProbabilities(seen, running)


def ended_by(log_survival: Floats, units: Indices) -> Floats:
    """The probability of each number of ended lives. `log_survival` is groups by times."""
    from scipy.special import gammaln

    total = np.ones((log_survival.shape[1], 1))
    for logs, size in zip(log_survival[units > 0], units[units > 0], strict=True):
        k = np.arange(size + 1)
        logs = np.clip(logs, _LEAST_LOG, -1e-300)[:, None]
        ways = gammaln(size + 1) - gammaln(k + 1) - gammaln(size - k + 1)
        binomial = np.exp(ways + k * np.log(-np.expm1(logs)) + (size - k) * logs)
        total = _convolved(total, binomial)
    return total


def _convolved(left: Floats, right: Floats) -> Floats:
    """Convolve directly while that is cheap: an FFT loses a long tail's small probabilities."""
    short, long = sorted((left, right), key=lambda each: each.shape[1])
    if short.shape[1] > _LONGEST_DIRECT:
        from scipy.signal import fftconvolve

        return np.maximum(fftconvolve(left, right, axes=1), 0.0)
    total = np.zeros((len(left), left.shape[1] + right.shape[1] - 1))
    for shift, column in enumerate(short.T):
        total[:, shift : shift + long.shape[1]] += column[:, None] * long
    return total


class _Terms(NamedTuple):
    """By time and group."""

    log_density: Floats
    log_survival: Floats
    density_score: Floats
    survival_score: Floats


@balanced_kernel
def _terms(model: LifeModel, params: Params, stress: Stress, times: Array) -> _Terms:
    model = fixed_at(model, params)

    def term(kind: int) -> tuple[Array, Array]:
        rows = Rows(jnp.ones(times.shape), stress, jnp.full(times.shape, kind), times)
        slopes, values = jax.jacfwd(
            lambda u: (model.log_likelihoods(model.space.constrain(u), rows, masked),) * 2,
            has_aux=True,
        )(model.space.unconstrain(params))
        return values.T, slopes.swapaxes(0, 1)

    (density, of_density), (survival, of_survival) = term(EXACT), term(RIGHT)
    return _Terms(density, survival, of_density, of_survival)  # pyright: ignore[reportArgumentType]


@kernel
def _quantiles(model: LifeModel, params: Params, stress: Stress, fractions: Array) -> Array:
    lives = model.life(params, stress).within_reach()
    lowest, highest = (0.0, HIGHEST) if lives.reach is None else lives.reach[:2]
    return lives.quantile(jnp.clip(fractions, lowest, highest)).T


class Exact(NamedTuple):
    """The integrals of a `layout`'s groups, which hold for any schemes with the same set times."""

    layout: Layout
    by_rank: list[Floats]
    """For each pool: information in the unconstrained parameters, by span of time and rank."""
    ended: list[Floats]
    """For each pool: the probability of each number of ended lives, at each of the `times`."""
    times: Floats
    """The nodes, and then two points far in the tail."""
    weights: Floats
    spans: Floats
    """A time inside each span between the schemes' set times."""
    span_of: Indices
    """The span in which each of the `times` lies. Their quadrature weights are `weights`."""
    start: float
    """Where the nodes begin. No life has ended by then."""

    @classmethod
    def of(cls, model: LifeModel, params: Params, layout: Layout) -> "Exact":
        layout = _covered(params, layout)
        if model.may_never_fail:
            raise not_exact("a population in which some units never fail")
        model, groups = with_fine_ramps(model, params, layout), len(layout.shares)

        def in_blocks(function: object, points: Floats) -> object:
            padded = np.resize(points, -(-len(points) // _BLOCK) * _BLOCK).reshape(-1, 1, _BLOCK)
            blocks = (np.repeat(block, groups, axis=0) for block in padded)
            found = concatenate(function(model, params, layout.stress, b) for b in blocks)  # pyright: ignore
            return jax.tree.map(lambda each: each[: len(points)], found)

        # The order statistics of n lives are about equally wide in the arcsine of the cdf.
        middle = np.sin(np.linspace(0, np.pi / 2, int(np.sqrt(layout.n)) + 6)[1:-1]) ** 2
        fractions = np.sort(np.concatenate([_TAILS, middle, 1 - _TAILS]))
        quantiles = np.asarray(in_blocks(_quantiles, fractions))[:, np.asarray(layout.shares) > 0]
        edges = np.unique(quantiles[(quantiles > 0) & (quantiles < np.inf)])
        cuts = np.unique([float(time) for rule in layout.censorings for time in set_times(rule)])
        steps = layout.stress.start.ravel() if isinstance(layout.stress, Varying) else []
        jumps = [time for time in (*cuts, *steps) if edges[0] < time < edges[-1]]
        logs, far = np.log(np.union1d(edges, jumps)), edges[-1] * np.array([0.5, 1.0])
        cuts, rougher = cuts[np.isfinite(cuts)], None
        for _ in range(_MOST_HALVINGS):
            lengths = np.diff(logs)[:, None]
            nodes = np.exp(logs[:-1, None] + lengths * _NODES)
            times, weights = np.append(nodes, far), np.append(nodes * lengths * _WEIGHTS, [0, 0])
            terms = _Terms(*in_blocks(_terms, times))  # pyright: ignore[reportGeneralTypeIssues]
            found = cls._summed(layout, terms, times, weights, cuts, edges[0])
            if rougher is not None and _agree(found.by_rank, rougher.by_rank):
                _require_whole(model, layout, terms, weights)
                return found
            logs, rougher = np.union1d(logs, logs[:-1] + lengths[:, 0] / 2), found
        raise NotExactError(
            f"The exact information of {type(model.distribution).__name__} cannot be integrated "
            f"to a relative error of {TOLERANCE:g}: its density jumps, or its formula loses a tail "
            "to rounding. Run aj.check_distribution to find out which, or use "
            "aj.simulated_information."
        )

    @classmethod
    def _summed(
        cls, layout: Layout, at: _Terms, times: Floats, weights: Floats, cuts: Floats, start: float
    ) -> "Exact":
        units, span_of = layout.whole_units, np.searchsorted(cuts, times)
        mass, score = _masses(at, weights), np.nan_to_num(at.density_score - at.survival_score)
        log_survival, size = np.nan_to_num(at.log_survival.T, nan=-np.inf), score.shape[-1]
        by_rank, ended = [], []
        for pool in map(list, layout.pools):
            total = np.zeros((len(cuts) + 1, units[pool].sum(), size * size))
            for group in (each for each in pool if units[each]):
                others = ended_by(log_survival[pool], units[pool] - np.equal(pool, group))
                root = np.sqrt(units[group] * mass[:, group, None]) * score[:, group]
                squares = (root[:, :, None] * root[:, None]).reshape(len(times), -1)
                for span, part in enumerate(total):
                    part += others[span_of == span].T @ squares[span_of == span]
            by_rank.append(total.reshape(*total.shape[:2], size, size))
            ended.append(ended_by(log_survival[pool], units[pool])[:, :-1])
        spans = np.append(np.nextafter(cuts, 0), np.finfo(float).max)
        return cls(layout, by_rank, ended, times, weights, spans, span_of, start)

    def probabilities(
        self, pool: int, rule: Rule, at_risk: Indices | None = None
    ) -> RankProbabilities:
        """Run the chain for a scheme, or for similar schemes with these numbers at risk."""
        units = self.layout.whole_units[list(self.layout.pools[pool])]
        if not (total := int(units.sum())):
            return RankProbabilities(*np.zeros((2, 1, len(self.spans), 0)))
        at_risk = rule.at_risk(units.astype(float))[None] if at_risk is None else at_risk
        failures = np.arange(at_risk.shape[1])
        goes_on = np.array([rule.goes_on(failures, total, time) for time in self.spans])
        reached = goes_on.any(axis=0)
        return rank_probabilities(total, at_risk[:, reached], goes_on[:, reached])

    def probabilities_by_cell(self) -> list[RankProbabilities]:
        return [self.probabilities(*each) for each in enumerate(self.layout.censorings)]

    def information(self, of_pools: Sequence[RankProbabilities]) -> Floats:
        """For each scheme, the information matrix in the unconstrained parameters."""
        pairs = zip(of_pools, self.by_rank, strict=True)
        return np.asarray(sum(np.tensordot(c.next_is_seen, ranks, 2) for c, ranks in pairs))

    def duration(self, of_pools: Sequence[RankProbabilities]) -> Floats:
        """For each scheme, the mean time until the last unit fails or leaves."""
        running: np.ndarray = np.zeros((1, len(self.times)))
        for found, ended in zip(of_pools, self.ended, strict=True):
            in_span = self.span_of == np.arange(len(self.spans))[:, None]
            own = np.tensordot(found.running, in_span[:, None] * ended.T, 2)
            running = running + own * (1 - running)
        # Past the last node the probability is taken to go on falling as the same power of time.
        before, last = running[:, -2:].T
        with np.errstate(all="ignore"):
            power = np.log2(before / last)
            tail = np.where(power > _LEAST_TAIL_POWER, self.times[-1] * last / (power - 1), np.inf)
        return self.start + running @ self.weights + np.where(last > 0, tail, 0.0)


def _covered(params: Params, layout: Layout) -> Layout:
    if is_traced((params, layout)):
        raise InputError(
            "The exact form cannot be traced, so jit, grad and vmap do not work through it. Call "
            "it on plain numbers, or leave out exact=True to get the large-sample form."
        )
    if layout.changes:
        raise not_exact("a step at a count of failures")
    if any(layout.inspected):
        raise not_exact("inspections (at set times, the usual form is exact already)")
    layout = in_whole_units(layout)
    for rule, pool in zip(layout.censorings, layout.pools, strict=True):
        rule.at_risk(layout.whole_units[list(pool)].astype(float))
        rule.goes_on(np.arange(1), 1, 1.0)
    if layout.n > (most := limits.EXACT_UNITS.most):
        raise not_exact(f"more than {most:,} units, where the large-sample form is accurate")
    return layout


def _masses(at: _Terms, weights: Floats) -> Floats:
    """Each node's probability, or 0 where rounding loses it. `_require_whole` checks the loss."""
    sound = np.isfinite(at.density_score + at.survival_score).all(axis=-1)
    return np.where(sound, np.nan_to_num(np.exp(at.log_density)), 0.0) * weights[:, None]


def _agree(finer: Sequence[Floats], rougher: Sequence[Floats]) -> bool:
    total = np.asarray(sum(each.sum(axis=(0, 1)) for each in finer))
    spreads = np.sqrt(np.diagonal(total)) + _LEAST_SPREAD
    gaps = sum(np.abs(a - b).sum(axis=(0, 1)) for a, b in zip(finer, rougher, strict=True))
    return bool(np.all(gaps <= TOLERANCE * spreads[:, None] * spreads))


def _require_whole(model: LifeModel, layout: Layout, at: _Terms, weights: Floats) -> None:
    """Each group's probabilities must sum to 1, and its score have a mean of zero."""
    used, mass = layout.whole_units > 0, _masses(at, weights)
    if np.any(np.abs(mass.sum(axis=0) - 1)[used] > TOLERANCE):
        raise NotExactError(
            f"The exact form needs the whole {type(model.distribution).__name__} distribution, but "
            "some of its probability is lost to rounding, or lies where a ramp has left its "
            "relation's range. Use aj.simulated_information."
        )
    weighted = np.sqrt(mass[..., None]) * np.nan_to_num(at.density_score)
    mean = np.sum(np.sqrt(mass[..., None]) * weighted, axis=0)
    if np.any((mean**2 > _MEAN_SCORE_RTOL * np.sum(weighted**2, axis=0) + _MEAN_SCORE_ATOL)[used]):
        raise not_regular(model)
