"""The fractional-random-weight bootstrap.

Each unit gets an exponential weight. No replicate loses its failures, as resampling would under
heavy censoring, and the censoring plan need not be known.
"""

from statistics import NormalDist

import equinox as eqx
import jax
import numpy as np
from jax import Array

from altjax.arrays import Floats
from altjax.cautions import warn
from altjax.compiling.batching import Blocking, concatenate, in_threads
from altjax.compiling.kernels import kernel
from altjax.estimation.batch import Fits, Stack, solutions_of
from altjax.estimation.search import Search
from altjax.estimation.solver import Solution, has_one_peak
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import Rows
from altjax.model.targets import Target
from altjax.stress.exposure import Constant


def reweighted_fits(model: Model, rows: Rows, start: Params, replicates: int, seed: int) -> Fits:
    """Each climbs from the estimate, so the interval describes the estimate's peak."""
    blocking, random = Blocking.for_rows(len(rows.count)), np.random.default_rng(seed)
    common, constant = eqx.tree_at(lambda r: r.count, rows, None), isinstance(rows.stress, Constant)
    search = Search.of(model, constant, None if constant and has_one_peak(model) else start, 1)

    def run(weights: Floats) -> Solution:
        own = eqx.tree_at(
            lambda rows: rows.count, eqx.filter(rows, False), weights, is_leaf=lambda x: x is None
        )
        return Stack.of(common, own).solve(model, search)

    sizes = (min(blocking.size, left) for left in range(replicates, 0, -blocking.size))
    blocks = (random.standard_gamma(rows.count, (size, len(rows.count))) for size in sizes)
    return Fits(model, concatenate(in_threads(run, blocks)), search)


@kernel
def _linked(target: Target, model: Model, u: Array) -> Array:
    return jax.lax.map(lambda u: target.linked(model, model.space.constrain(u)), u, batch_size=64)


def bootstrap_bounds(
    fits: Fits, model: Model, target: Target, linked: Floats, scores: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """The standard error, and bias-corrected percentile bounds."""
    if fits.failures:
        causes = ", ".join(f"{count} {status.name}" for status, count in fits.failures.items())
        warn(
            f"Of {len(fits)} bootstrap fits some had no answer ({causes}). The interval rests on "
            'the others and may be too short; compare method="likelihood".'
        )
    draws = np.asarray(_linked(target, model, solutions_of(fits).u))[fits.converged]
    if len(draws) < 2:
        unknown = np.full_like(linked, np.nan)
        return unknown, unknown, unknown
    normal, margin = NormalDist(), 0.5 / len(draws)
    below = np.clip(
        np.mean(draws < linked, 0) + np.mean(draws == linked, 0) / 2, margin, 1 - margin
    )
    bias = np.vectorize(normal.inv_cdf)(below)
    ordered = np.sort(draws, axis=0)

    def bound(z: float) -> Floats:
        if np.isinf(z):
            return np.full_like(linked, z)
        rank = np.rint(np.vectorize(normal.cdf)(2 * bias + z) * (len(draws) - 1)).astype(int)
        return np.take_along_axis(ordered, rank[None], axis=0)[0]

    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = (target.natural(bound(z)) for z in scores)
        return np.std(target.natural(draws), axis=0, ddof=1), lower, upper
