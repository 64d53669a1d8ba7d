"""Likelihood-ratio bounds for many data sets at once, by the spring of `profile`.

The spring's force at a point is the profile's slope there, so Newton's method places the anchor.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Floats, Matrix, Numbers, Scalar, Vector
from altjax.estimation.batch import Stack, for_each
from altjax.estimation.profile import FARTHEST, STIFFNESS, STOPPED, has_run_off
from altjax.estimation.solver import Solution, params_at
from altjax.estimation.status import Status
from altjax.model.likelihood import row_log_likelihoods
from altjax.model.model import Model
from altjax.model.rows import Rows
from altjax.model.targets import Target
from altjax.numerics.elementary.logs import Masked
from altjax.numerics.solvers.newton import PEAK, PLATEAU, derivatives_of, maximize
from altjax.numerics.solvers.sums import derivatives_of_sum

_ROUNDS, _STEPS = 40, 60
_NEAR = 1e-3
"""In the signed root. One more step of Newton's, which needs no kernel, squares this."""
_FASTEST_GROWTH = 3


def _pulled(
    model: Model,
    rows: Rows,
    targets: tuple[Target, ...],
    index: Array,
    start: Vector,
    basis: Matrix,
    anchor: Scalar,
    se: Scalar,
) -> tuple[Vector, Scalar, Scalar, Array]:
    size = len(start)

    def moved(x: Sequence[Scalar]) -> list[Scalar]:
        return [start[i] + sum(basis[i, j] * x[j] for j in range(i + 1)) for i in range(size)]

    def terms(x: Sequence[Scalar], masked: Masked) -> Numbers:
        return rows.count * row_log_likelihoods(model, params_at(model, moved(x)), rows, masked)

    def linked(x: Vector) -> Array:
        params = params_at(model, moved(jnp.unstack(x)))
        return jnp.stack([each.linked(model, params) for each in targets])

    likelihood = derivatives_of_sum(terms, size)

    def derivatives(x: Vector) -> tuple[Scalar, Vector, Matrix]:
        height, slope, curve = likelihood(x)
        at, rise, bend = derivatives_of(lambda x: linked(x)[index] / se)(x)
        pull = at - anchor / se
        return (
            height - STIFFNESS * pull**2 / 2,
            slope - STIFFNESS * pull * rise,
            curve - STIFFNESS * (pull * bend + rise[:, None] * rise),
        )

    best = maximize(derivatives, jnp.zeros(size), _STEPS)
    at, settled = linked(best.x)[index], (best.outcome == PEAK) | (best.outcome == PLATEAU)
    height = best.value + STIFFNESS * ((at - anchor) / se) ** 2 / 2
    return jnp.stack(moved(jnp.unstack(best.x))), at, height, settled


_PULLED = for_each(_pulled)


def likelihood_bounds(
    model: Model,
    data: Stack,
    found: Solution,
    targets: tuple[Target, ...],
    linked: Floats,
    se: Floats,
    z: float,
) -> Floats:
    """On the link scale, by side, target and set: infinite if open, and NaN if not found.

    Each is the end of the piece around the estimate. `linked` and `se` are by target and set.
    """
    usable = (found.status == Status.CONVERGED) & (se > 0) & np.isfinite(linked + se)
    side, index, sets = np.nonzero(np.broadcast_to(usable, (2, *usable.shape)))
    sign, centre, scale = 2.0 * side - 1, linked[index, sets], se[index, sets]
    values, vectors = np.linalg.eigh(found.covariance[sets])
    basis = np.linalg.qr((vectors * np.sqrt(np.abs(values))[:, None]).mT).R.mT
    # Distances are of the anchor, outward, in standard errors.
    inner, outer, u = np.zeros(len(sets)), np.full(len(sets), np.inf), found.u[sets]
    distance, bound = np.full(len(sets), z * (1 + 1 / STIFFNESS)), np.full(len(sets), np.nan)
    open_, last = np.arange(len(sets)), np.zeros(len(sets))
    for _ in range(_ROUNDS):
        if not len(at := open_):
            break
        anchor = centre[at] + sign[at] * distance[at] * scale[at]
        each = (index[at], u[at], basis[at], anchor, scale[at])
        moved, value, height, settled = data.each(
            _PULLED, (model, data.common, targets), sets[at], *each
        )
        reached = sign[at] * (value - centre[at]) / scale[at]
        root = np.sqrt(2 * np.maximum(found.log_likelihood[sets[at]] - height, 0.0))
        slope = STIFFNESS * (distance[at] - reached) / root
        aim, inside = reached + (z - root) / slope, settled & (root < z)
        near = settled & (np.abs(root - z) < _NEAR) & (slope > 0)
        endless = inside & (
            (distance[at] > FARTHEST) | has_run_off(model, moved, found.u[sets[at]])
        )
        stopped = inside & (np.abs(reached - last[at]) < STOPPED) & (distance[at] > 10 * z)
        bound[at] = np.select([near, stopped, endless], [aim, reached, np.inf], np.nan)
        last[at] = np.where(inside, reached, last[at])
        # An ascent that does not settle is tried again nearer, and bounds nothing.
        outer[at] = np.where(settled & ~inside, distance[at], outer[at])
        inner[at] = np.where(inside, distance[at], inner[at])
        u[at] = np.where((inside | (settled & (root < z + 0.5)))[:, None], moved, u[at])
        newton = np.fmin(aim + z * slope / STIFFNESS, _FASTEST_GROWTH * distance[at])
        halfway = (inner[at] + np.fmin(outer[at], _FASTEST_GROWTH * 2 * distance[at])) / 2
        proposed = np.where((newton > inner[at]) & (newton < outer[at]), newton, halfway)
        distance[at] = np.where(settled, proposed, (inner[at] + distance[at]) / 2)
        open_ = at[~(near | stopped | endless)]
    bounds = np.where(se == 0, linked, np.full((2, 1, 1), np.nan))
    bounds[side, index, sets] = centre + sign * bound * scale
    return bounds
