"""The chance that a test leaves the parameters with no estimate, for want of failures.

A cell is a step of a group. There is no finite estimate if the cells with failures leave a
direction in which life can grow in some of the others and shrink in none.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Flags, Floats, Indices
from altjax.compiling.kernels import kernel
from altjax.distributions.classic import Exponential
from altjax.estimation.solver import solve
from altjax.estimation.status import Status
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.specification import fixed_at, modes_of
from altjax.plans.experiment import Experiment
from altjax.plans.layout import Layout
from altjax.scope.settings import replicate_key
from altjax.stress.exposure import Varying

_NEGLIGIBLE, _MOST_RUNS, _UNITS_DRAWN = 1e-5, 20_000, 2_000_000
_WORTH_FITTING, _FITTED = 0.005, 256
_CERTAIN = 1e-9
"""A cell that is less likely than this to have no failure is taken to have one."""
_MOST_DOUBTFUL = 10
"""Every subset of these cells is tried. Beyond them the likeliest are taken to have a failure."""
_SAME = 1e-5
"""Conditions that differ by less, against their distance from use, are one."""


def chance_of_no_estimate(
    model: Model, params: Params, layout: Layout, failing: Floats, features: Floats
) -> float:
    """For a layout in whole units. Other causes, such as a shape that few times cannot show, add.

    `failing` has a unit's chance of failing in each step of each group. `features` has the slopes
    of log life there, at two points that differ on a ramp.
    """
    units = np.rint(layout.n * layout.shares)
    cells = units[:, None] * failing > 0
    if not cells.any():
        return 1.0
    spans = np.max(np.abs(features[cells]), axis=(0, 1))
    features = features[cells][..., spans > 0] / spans[spans > 0]

    def are_lost(patterns: Flags) -> Flags:
        distinct, places = np.unique(patterns, axis=0, return_inverse=True)
        return np.array([_runs_away(features, each) for each in distinct])[places.ravel()]

    patterns, chances = _if_independent(np.nonzero(cells)[0], failing[cells], units)
    likely = chances > _CERTAIN
    chance = min(float(chances[likely] @ are_lost(patterns[likely])), 1.0)
    if modes_of(model):
        return chance
    # A count of failures ties the units together, so such a rule is run.
    is_counted = any(rule.timetable is None for rule in (*layout.censorings, *layout.changes))
    # Unless the law has no memory, a step with no failures still shows in the later ones.
    may_show = isinstance(layout.stress, Varying) and not isinstance(
        model.distribution, Exponential
    )
    if chance < _NEGLIGIBLE or not (is_counted or (may_show and chance > _WORTH_FITTING)):
        return chance
    experiment = Experiment.of_layout(layout)
    count = np.clip(_UNITS_DRAWN // len(experiment.group), 250, _MOST_RUNS)
    found = _cells_with_failures(model, params, experiment, np.arange(count, dtype=np.uint32))
    lost = np.flatnonzero(are_lost(np.asarray(found)[:, cells])).astype(np.uint32)
    chance = len(lost) / count if is_counted else chance
    if not (may_show and len(lost) and chance > _WORTH_FITTING):
        return chance
    has_none = np.asarray(_have_no_estimate(model, params, experiment, np.resize(lost, _FITTED)))
    return chance * float(has_none[: len(lost)].mean())


def _if_independent(group: Indices, failing: Floats, units: Floats) -> tuple[Flags, Floats]:
    """Each set of cells that may be those with failures, and its chance."""
    none = np.maximum(1 - failing, 0) ** units[group]
    doubtful = [i for i in np.argsort(-none)[:_MOST_DOUBTFUL] if none[i] > _CERTAIN]
    subsets = np.ones((2 ** len(doubtful), len(none)), bool)
    subsets[:, doubtful] = np.arange(len(subsets))[:, None] >> np.arange(len(doubtful)) & 1
    elsewhere = (~subsets * failing) @ (group[:, None] == np.arange(len(units)))
    chances = np.prod(np.maximum(1 - elsewhere, 0) ** units, axis=1).reshape((2,) * len(doubtful))
    # By inclusion and exclusion, from "in no other cells" to "in exactly these".
    for axis in range(len(doubtful)):
        chances = np.diff(chances, axis=axis, prepend=0.0)
    return subsets, chances.ravel()


@kernel
def _cells_with_failures(
    model: Model, params: Params, experiment: Experiment, runs: Array
) -> Array:
    group, groups = experiment.group, len(experiment.layout.steps)

    def one(run: Array) -> Array:
        lives, leave, stress, _ = experiment.fates(model, params, replicate_key(np.int64(0), run))
        starts = jnp.asarray(stress.start if isinstance(stress, Varying) else np.zeros((groups, 1)))
        step = jnp.sum(starts[group, 1:] < lives[:, None], axis=1)
        return jnp.zeros(starts.shape, bool).at[group, step].max((group >= 0) & (lives <= leave))

    return jax.lax.map(one, runs, batch_size=50)


@kernel
def _have_no_estimate(model: Model, params: Params, experiment: Experiment, runs: Array) -> Array:
    model, truth = fixed_at(model, params), model.space.unconstrain(params)
    start = dict(zip(model.parameter_names, truth, strict=True))

    def one(run: Array) -> Array:
        rows = experiment.draw(model, params, replicate_key(np.int64(0), run))
        return solve(model, rows, start, jnp.zeros_like(truth)).status != Status.CONVERGED

    return jax.lax.map(one, runs, batch_size=16)


def _runs_away(features: Floats, failed: Flags) -> bool:
    size = features.shape[-1]
    held = np.concatenate([features[failed].reshape(-1, size), np.zeros((size, size))])
    _, strengths, directions = np.linalg.svd(held, full_matrices=False)
    free = directions[strengths < _SAME]
    if not len(free):
        return False
    unfailed = features[~failed].reshape(-1, size) @ free.T
    unfailed = np.where(np.abs(unfailed) < _SAME, 0.0, unfailed)
    if len(free) == 1:
        return not (unfailed > 0).any() or not (unfailed < 0).any()
    if not unfailed.size or np.linalg.matrix_rank(unfailed, _SAME) < len(free):
        return True
    from scipy.optimize import nnls

    # No direction is open if the survivors' features balance, with positive weights.
    return not math.isclose(nnls(unfailed.T, -unfailed.sum(axis=0))[1], 0, abs_tol=_SAME)
