"""Profile likelihood for any function of the parameters, on one data set or on many.

The maximum of the log-likelihood minus a quadratic penalty, which pulls the target toward an
anchor, lies exactly on the profile, at whatever value the target then takes. So moving the anchor
traces the curve. The penalty's slope there is the profile's, so Newton's method can place the
anchor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Flags, Floats, Indices, Matrix, Numbers, Scalar, Vector
from altjax.estimation.intervals.crossing import MOST_STEPS, PENALTY, Crossing, Points
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.rivals import labelled_like
from altjax.interface.batches import Batch
from altjax.interface.fitting import Fittable
from altjax.interface.observations import Observations
from altjax.model.parameters import edges_of
from altjax.model.target import Target
from altjax.numerics.domains import edges
from altjax.numerics.elementary.logs import Masked
from altjax.numerics.solvers.newton import MAXIMUM, PLATEAU, derivatives_of, maximize
from altjax.numerics.solvers.sums import derivatives_of_sum

_ROUNDS = 60
_RUN_OFF = 150
"""A bound is open once the log of a positive parameter has moved this far."""
_AT_A_BOUND = 17
"""This near to the unconstrained value of a bound other than 0, a quantity is within 1e-8 of it."""
_LEVEL_FOR = 1e3
"""A profile is level if its slope would need this many standard errors to reach the bound."""
_FARTHEST_START = 8
_LOOKS_BEYOND, _LOOK_GROWTH, _DEEPEST_LOOK = 7, 1.5, 3
IN_A_FIT, IN_A_STUDY = 1e-6, 1e-3
"""Tolerances in the signed root. A last Newton step, which needs no kernel, squares them."""


def _pulled(
    model: Fittable,
    observations: Observations,
    targets: tuple[Target, ...],
    index: Array,
    start: Vector,
    basis: Matrix,
    anchor: Scalar,
    se: Scalar,
    steps: Array,
) -> tuple[Vector, Scalar, Scalar, Array]:
    size, params_at = len(start), model.space.constrain_each

    def moved(x: Sequence[Scalar]) -> list[Scalar]:
        return [start[i] + sum(basis[i, j] * x[j] for j in range(i + 1)) for i in range(size)]

    def terms(x: Sequence[Scalar], masked: Masked) -> Numbers:
        return observations.count * model.log_likelihoods(params_at(moved(x)), observations, masked)

    def linked(x: Vector) -> Array:
        params = params_at(moved(jnp.unstack(x)))
        return jnp.concatenate([jnp.ravel(each.linked(model, params)) for each in targets])

    likelihood = derivatives_of_sum(terms, size)

    def derivatives(x: Vector) -> tuple[Scalar, Vector, Matrix]:
        log_likelihood, slope, curve = likelihood(x)
        at, rise, bend = derivatives_of(lambda x: linked(x)[index] / se)(x)
        pull = at - anchor / se
        curve -= PENALTY * (pull * bend + rise[:, None] * rise)
        return log_likelihood - PENALTY * pull**2 / 2, slope - PENALTY * pull * rise, curve

    best = maximize(derivatives, jnp.zeros(size), steps)
    at = linked(best.x)[index]
    log_likelihood = best.value + PENALTY * ((at - anchor) / se) ** 2 / 2
    return jnp.stack(moved(jnp.unstack(best.x))), at, log_likelihood, best.outcome


@dataclass(frozen=True)
class HalfProfiles:
    """Halves of profiles of `targets`, for `model` on `data`. Each runs from one estimate."""

    model: Fittable
    data: Batch
    targets: tuple[Target, ...]
    sets: Indices
    """The data set of each half."""
    found: Solution
    """The fit of that data set."""
    index: Indices
    """The index of each half's quantity among the elements of all the targets."""
    centre: Floats
    """The quantity's estimate, on its link scale."""
    scale: Floats
    """The standard error there, which is negative for a half that runs downward."""

    @cached_property
    def _basis(self) -> Floats:
        """The Cholesky factor of the covariance, computed so that near singularity is harmless."""
        se = np.sqrt(np.diagonal(self.found.covariance, axis1=1, axis2=2))[..., None]
        values, vectors = np.linalg.eigh(self.found.covariance / se / se.mT)
        return se * np.linalg.qr((vectors * np.sqrt(np.abs(values))[:, None]).mT).R.mT

    def points(
        self, at: Indices, u: Floats, distance: Floats, steps: Indices | int = MOST_STEPS
    ) -> Points:
        """Move the anchors of the halves `at` to these distances, and search from `u`."""
        centre, scale = self.centre[at], self.scale[at]
        per_half = (self.index[at], u, self._basis[at], centre + distance * scale, scale)
        shared, limit = (self.model, self.targets), np.full(len(at), steps)
        found = self.data.each(_pulled, shared, self.sets[at], *per_half, limit)
        moved, value, log_likelihood, outcome = map(np.asarray, found)
        # A parameter that has run toward a bound could not come back from so far out on a plateau.
        fitted, finite = self.found.u[at], np.isfinite(edges_of(self.model.space))
        reach = np.where(finite[:, None] & (outcome == PLATEAU)[:, None], _FARTHEST_START, np.inf)
        start = np.clip(moved, fitted - reach[0], fitted + reach[1])
        settled = (outcome == MAXIMUM) | (outcome == PLATEAU)
        root = np.sqrt(2 * np.maximum(self.found.log_likelihood[at] - log_likelihood, 0.0))
        return Points(distance, moved, (value - centre) / scale, root, settled, start)

    @np.errstate(all="ignore")
    def bounds(self, z: float, tolerance: float) -> Points:
        """Find where each root first reaches `z`.

        `reached` is infinite if the root never does, and NaN if the search fails.
        """
        crossing, at = Crossing.of(z, tolerance, self.found.u), np.arange(len(self.sets))
        for _ in range(_ROUNDS):
            if not len(at):
                break
            found = self.points(at, crossing.u[at], crossing.distance[at], crossing.steps[at])
            at_edge = self._have_reached_a_bound(at, found.reached)
            at_edge |= self._have_levelled_off(found, z)
            at = crossing.advance(at, found, at_edge | self._have_run_off(at, found.u))
        return crossing.ends()

    def beyond(self, ends: Points) -> Floats:
        """A distance past each bound at which the profile rises again, or NaN if none is found."""
        found, at = np.full(len(self.sets), np.nan), np.flatnonzero(ends.settled)
        distance, u = ends.distance[at], ends.u[at]
        for _ in range(_LOOKS_BEYOND):
            if not len(at):
                break
            distance, u, reached, root, settled, _ = self.points(at, u, _LOOK_GROWTH * distance)
            sound = settled & (root < _DEEPEST_LOOK * ends.root[at]) & ~self._have_run_off(at, u)
            # With a mixture's labels swapped, the same model would pass for another.
            fits = self.found.take(at)
            sound &= np.all(labelled_like(self.model, fits._replace(u=u), fits.u).u == u, axis=1)
            risen = sound & (root < ends.root[at])
            found[at[risen]] = reached[risen]
            going = sound & ~risen
            at, distance, u = at[going], distance[going], u[going]
        return found

    def linked(self, distance: Floats) -> Floats:
        """Each quantity on its link scale, at these distances."""
        return self.centre + distance * self.scale

    @np.errstate(all="ignore")
    def _have_run_off(self, at: Indices, u: Floats) -> Flags:
        ratio = self.model.space.jacobian(u) / self.model.space.jacobian(self.found.u[at])
        return np.any(np.abs(np.log(ratio)) > _RUN_OFF, axis=-1)

    def _have_levelled_off(self, found: Points, z: float) -> Flags:
        """Whether each profile of right-truncated data has reached its plateau at infinite life.

        A lognormal's ridge bends too much to be followed until a parameter has run off.
        """
        if self.data.one(0).right_truncation is None:
            return np.zeros(len(found.root), bool)
        slope = PENALTY * np.abs(found.distance - found.reached) / found.root
        return (found.reached > z) & (slope * _LEVEL_FOR < z - found.root)

    def _have_reached_a_bound(self, at: Indices, reached: Floats) -> Flags:
        """Whether each quantity is all but lost in the rounding of a bound of its range."""
        domains = [target.domain for target in self.targets]
        bounds = np.array([(each.lower, each.upper) for each in domains])
        limits = np.where(bounds == 0, [-np.inf, np.inf], [*map(edges, domains)])
        lower, upper = limits[np.minimum(self.index[at], len(domains) - 1)].T
        linked, scale = self.centre[at] + reached * self.scale[at], self.scale[at]
        return np.where(scale < 0, linked < lower + _AT_A_BOUND, linked > upper - _AT_A_BOUND)
