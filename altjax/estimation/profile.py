"""Profile likelihood for any function of the parameters.

The maximum of the log-likelihood minus a spring that pulls the target toward some value lies
exactly on the profile, at whatever value the target then takes. So no constraint is needed:
moving the spring's anchor traces the curve.
"""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Flags, Floats, Numbers
from altjax.cautions import warn
from altjax.compiling.kernels import kernel
from altjax.distributions.base import is_own
from altjax.distributions.location_scale import LogLocationScale
from altjax.estimation.solver import Solution
from altjax.model.likelihood import log_likelihood
from altjax.model.model import Model
from altjax.model.rows import Rows
from altjax.model.targets import Target
from altjax.numerics.solvers.newton import PEAK, PLATEAU, derivatives_of, maximize

STIFFNESS = 10.0  # times the curvature of the profile at its peak
FARTHEST = 1e4  # standard errors
STOPPED = 1e-6  # standard errors
_LOOKS_BEYOND = 6  # out to 11 times the distance of the bound


@kernel
def _pulled(
    model: Model,
    rows: Rows,
    target: Target,
    index: Array,
    start: Array,
    basis: Array,
    spring: Array,
) -> tuple[Array, Array, Array, Array]:
    anchor, se = spring

    def linked(x: Array) -> Array:
        return target.linked(model, model.space.constrain(start + basis @ x)).ravel()[index]

    def energy(x: Array) -> Array:
        return STIFFNESS / 2 * ((linked(x) - anchor) / se) ** 2

    def objective(x: Array) -> Array:
        return log_likelihood(model, model.space.constrain(start + basis @ x), rows) - energy(x)

    best = maximize(derivatives_of(objective), jnp.zeros_like(start), 500)
    settled = (best.outcome == PEAK) | (best.outcome == PLATEAU)
    return start + basis @ best.x, linked(best.x), best.value + energy(best.x), settled


@dataclass(frozen=True)
class Point:
    """A point on a profile."""

    distance: float
    """Of the anchor from the estimate, in standard errors, with sign."""
    u: Numbers
    linked: float
    root: float
    """The signed square root of twice the fall in log-likelihood."""
    settled: bool = True


@dataclass(frozen=True)
class Profiler:
    """The profile of one element of a target, on its link scale."""

    model: Model
    rows: Rows
    solution: Solution
    target: Target
    index: int
    linked: float
    se: float

    @property
    def peak(self) -> Point:
        return Point(0.0, self.solution.u, self.linked, 0.0)

    @cached_property
    def _basis(self) -> Floats:
        return np.linalg.cholesky(self.solution.covariance)

    def move(self, origin: Point, distance: float) -> Point:
        """The point for an anchor at `distance`, searched for from `origin`."""
        spring = np.array([self.linked + distance * self.se, self.se])
        arguments = (self.target, np.array(self.index), origin.u, self._basis, spring)
        u, linked, value, settled = map(np.asarray, _pulled(self.model, self.rows, *arguments))
        fall = max(float(self.solution.log_likelihood - value), 0.0)
        root = float(np.copysign(np.sqrt(2 * fall), distance))
        return Point(distance, u, float(linked), root, bool(settled))

    def bound(self, z: float) -> float:
        """Where the signed root reaches `z`: infinite if it never does."""
        from scipy.optimize import brentq

        if np.isinf(z) or z == 0:
            return z or self.linked
        inner, stride = self.peak, z * 0.6
        while abs(stride) > 1e-3:
            outer = self.move(inner, inner.distance + stride)
            if not outer.settled:
                stride /= 4
            elif abs(outer.root) >= abs(z):
                ends = (inner.distance, outer.distance)
                distance = brentq(lambda d, a=inner: self.move(a, d).root - z, *ends, xtol=1e-8)
                self._look_beyond(outer, z)
                return self.move(inner, distance).linked  # pyright: ignore[reportArgumentType]
            elif abs(outer.distance) > FARTHEST or self._out_of_range(outer):
                # A function with a least or a greatest value stops there, however it is pulled.
                stopped = abs(outer.linked - inner.linked) < STOPPED * self.se
                return outer.linked if stopped and abs(outer.distance) > FARTHEST else z * np.inf
            else:
                inner, stride = outer, stride * 1.5
        warn(
            "A likelihood-ratio bound could not be found and is NaN: the likelihood is irregular "
            'there. Try method="bootstrap", or fix a parameter.'
        )
        return np.nan

    def _look_beyond(self, point: Point, z: float) -> None:
        """A profile that need not be concave may rise again, outside the interval."""
        law = self.model.distribution
        if isinstance(law, LogLocationScale) and not is_own(law):
            return
        for _ in range(_LOOKS_BEYOND):
            point = self.move(point, 1.5 * point.distance)
            if not point.settled or abs(point.root) > 3 * abs(z) or self._out_of_range(point):
                return
            if abs(point.root) < abs(z):
                warn(
                    f"The likelihood rises again {'below' if z < 0 else 'above'} this interval: "
                    f"the data do not rule out {float(self.target.natural(point.linked)):.3g} "
                    "either. The bounds are those of the piece around the estimate."
                )
                return

    def _out_of_range(self, point: Point) -> bool:
        return bool(has_run_off(self.model, point.u, self.solution.u))


def has_run_off(model: Model, u: Numbers, estimate: Numbers) -> Flags:
    """Whether a positive parameter has moved by so many decades that a bound is open."""
    with np.errstate(all="ignore"):
        ratio = model.space.stretch(u) / model.space.stretch(estimate)
        return np.any(np.abs(np.log(ratio)) > 150, axis=-1)
