"""The fast fitter, for a log-location-scale law whose location is linear in the parameters.

In the coordinates (1/sigma, location/sigma) the usual laws have a concave log-likelihood. Each
row depends on two numbers only, so autodiff runs per row in those two, and the chain rule through
the linear predictor is applied outside the sum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from altjax.distributions.laws import StandardLaw
from altjax.distributions.location_scale import LogLocationScale
from altjax.model.likelihood import Exposures, row_terms
from altjax.model.rows import Rows
from altjax.numerics.linalg import invert
from altjax.numerics.logs import masked_forward
from altjax.numerics.newton import Maximum, maximize
from altjax.runtime.arrays import Matrix, Real, Scalar, Vector

_CONSTANT = 1e-11
"""A feature whose spread is this share of its size varies by rounding alone."""
_LINE_RIDGE = 1e-9
"""Gives confounded features a least-squares line too. The fit then names the fault."""
_FARTHEST_OUTLIER = 6
"""In spreads. An outlier must not start so far out that its term overflows."""
_LEAST_SPREAD = 1e-7
"""Below this the times all lie on the line, and their spread says nothing of sigma."""
_LEAST_FAILING, _MEDIAN_DRAG = 1e-3, 0.55
"""The line starts at the share failed if few have, and near the median if all have."""
_MOST_STEPS = 100
"""A concave likelihood needs about ten."""


class Centring(NamedTuple):
    """Coordinates that are centred, scaled, and measured from a least-squares line."""

    centres: Array
    spreads: Array
    line: Array
    """Log life at the centre, then its slope in each scaled feature."""
    residual_spread: Array
    sigma: Real | None
    """The family's constant sigma, if it has one."""

    def natural(self, x: Array) -> tuple[Array, Array, Array]:
        """mu at use, sigma, and the features' coefficients in the log acceleration."""
        if self.sigma is None:
            sigma, shifts = self.residual_spread / x[0], x[1:]
        else:
            sigma, shifts = jnp.asarray(self.sigma), x
        line = self.line + sigma * shifts
        coefficients = -line[1:] / self.spreads
        return line[0] + jnp.sum(coefficients * self.centres), sigma, coefficients


def standardise(features: Sequence[Array], share: Array) -> tuple[Array, Array, list[Array]]:
    """Centres, spreads and scaled features. One that is constant to rounding becomes zero."""
    centres, spreads, scaled = [], [], []
    for feature in features:
        centre = jnp.sum(share * feature)
        spread = jnp.sqrt(jnp.sum(share * (feature - centre) ** 2))
        varies = spread > _CONSTANT * jnp.abs(centre)
        centres.append(centre)
        spreads.append(jnp.where(varies, spread, 1.0))
        scaled.append((feature - centre) * jnp.where(varies, 1 / spreads[-1], 0.0))
    return jnp.array(centres), jnp.array(spreads), scaled


def gram(columns: Sequence[Array], weight: Array) -> Array:
    pairs = [(i, j) for i in range(len(columns)) for j in range(i + 1)]
    return _symmetric(len(columns), [jnp.sum(weight * columns[i] * columns[j]) for i, j in pairs])


def _symmetric(size: int, lower: Sequence[Array]) -> Array:
    def place(i: int, j: int) -> int:
        return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)

    return jnp.array([[lower[place(i, j)] for j in range(size)] for i in range(size)])


def fit_linear(
    family: LogLocationScale,
    rows: Rows,
    exposures: Exposures,
    features: Sequence[Array],
    shrink: float = 0.0,
) -> tuple[Maximum, Centring]:
    """Maximise the sum of `row_terms` when log exposure is `exposures` plus a linear predictor.

    `shrink` is the weight of a pull toward the start, which gives any data a finite answer.
    """
    sigma = None
    if len(family.parameters) == 1:
        _, sigma = family.location_scale(**dict.fromkeys(family.parameters, 1.0))
    y, width, entry = exposures
    share = jnp.divide(rows.count, jnp.sum(rows.count))
    centres, spreads, scaled = standardise(features, share)
    columns = [jnp.ones(()), *scaled]

    typical = y if width is None else y + width - jnp.minimum(width / 2, 2.0)
    moments = jnp.stack([jnp.sum(share * typical * column) for column in columns])
    line = invert(gram(columns, share) + _LINE_RIDGE * jnp.eye(len(columns))).times(moments)
    fitted = sum(line[i] * column for i, column in enumerate(columns))
    residual = jnp.where(share > 0, typical - fitted, 0.0)
    spread = jnp.maximum(
        jnp.sqrt(jnp.sum(share * residual**2)), jnp.max(jnp.abs(residual)) / _FARTHEST_OUTLIER
    )
    spread = jnp.where(spread > _LEAST_SPREAD, spread, 1.0)
    centred = Exposures(y - fitted, width, None if entry is None else entry - fitted)

    failing = jnp.clip(jnp.sum(jnp.where(rows.failed, share, 0.0)), _LEAST_FAILING, 1.0)
    first_shift = -family.standard_quantile(failing * (1 - _MEDIAN_DRAG * failing))
    start = jnp.zeros(len(columns)).at[0].set(first_shift)
    start = start if sigma is not None else jnp.concatenate([failing[None] ** 0.5, start])

    def terms(precision: Array, shift: Array) -> Array:
        return row_terms(StandardLaw(family, precision, shift), rows, centred, masked_forward)

    def derivatives(x: Vector) -> tuple[Scalar, Vector, Matrix]:
        shifts = x[-len(columns) :]
        shift = sum((shifts[i] * column for i, column in enumerate(columns)), jnp.zeros_like(y))
        one = jnp.ones_like(shift)

        def by_shift(precision: Array, shift: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda shift: terms(precision, shift), (shift,), (one,))

        precision = x[0] / spread if sigma is None else 1 / jnp.asarray(sigma)
        (value, slope), (_, curve) = jax.jvp(lambda s: by_shift(precision, s), (shift,), (one,))
        gradient = [slope * column for column in columns]
        lower = [[curve * a * b for b in columns[: i + 1]] for i, a in enumerate(columns)]
        if sigma is None:

            def by_precision(precision: Array) -> tuple[Array, Array]:
                return jax.jvp(lambda a: by_shift(a, shift), (precision,), (1 / spread,))[1]

            (own, cross), (own_curve, _) = jax.jvp(by_precision, (precision,), (1 / spread,))
            gradient = [own, *gradient]
            lower = [
                [own_curve],
                *([cross * a, *row] for a, row in zip(columns, lower, strict=True)),
            ]
        per_row = [value, *gradient, *(entry for row in lower for entry in row)]
        total, *sums = [jnp.sum(rows.count * each) for each in per_row]
        found = total, jnp.stack(sums[: x.size]), _symmetric(x.size, sums[x.size :])
        return _shrunk(found, x, start, shrink, sigma is None) if shrink else found

    return maximize(derivatives, start, _MOST_STEPS), Centring(
        centres, spreads, line, spread, sigma
    )


def _shrunk(
    found: tuple[Array, Array, Array], x: Array, start: Array, weight: float, has_precision: bool
) -> tuple[Array, Array, Array]:
    def pull(x: Array) -> Array:
        barrier = jnp.log(x[0]) if has_precision else 0.0
        return weight * (barrier - jnp.sum((x - start) ** 2) / 2)

    value, gradient, hessian = found
    return value + pull(x), gradient + jax.grad(pull)(x), hessian + jax.hessian(pull)(x)
