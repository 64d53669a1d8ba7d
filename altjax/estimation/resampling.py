"""The parametric bootstrap's intervals: percentile, t, and Efron's BCa.

Arrays are on the quantity's link scale, with the resamples along their last axis, and NaN for one
that has no estimate.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from altjax.arrays import Floats, Numbers, Vector
from altjax.estimation.batch import Stack, for_each
from altjax.model.likelihood import log_likelihood
from altjax.model.model import Model
from altjax.model.rows import Rows

_LEAST_KEPT = 0.5
"""With a smaller share of its resamples left, there is no interval."""


class Resamples(NamedTuple):
    linked: Floats
    se: Floats
    scores: Floats | None
    """Of each resample, at the values that it was drawn with. Parameters are the last axis."""


def _score(model: Model, rows: Rows, u: Vector) -> Array:
    return jax.jacfwd(lambda u: log_likelihood(model, model.space.constrain(u), rows))(u)


_SCORES = for_each(_score)


def scores_of(model: Model, data: Stack, u: Numbers) -> Floats:
    return data.each(_SCORES, (model, data.common), None, u)


def resampled_bounds(
    method: str, linked: Floats, se: Floats, found: Resamples, tails: tuple[float, float]
) -> tuple[Floats, Floats]:
    """`tails` are normal scores, and an infinite one leaves its end open."""
    values, z = found.linked, np.array([each for each in tails if np.isfinite(each)])
    if method == "bootstrap-t":
        pivots = (values - linked[..., None]) / found.se
        bounds = linked[..., None] - se[..., None] * _quantiles(pivots, ndtr(-z))
    elif method == "bca":
        kept = np.sum(~np.isnan(values), axis=-1, keepdims=True)
        below = np.sum((values < linked[..., None]) + (values == linked[..., None]) / 2, axis=-1)
        bias = ndtri(np.clip(below[..., None], 0.5, kept - 0.5) / kept)
        stretch = np.maximum(1 - _acceleration(values, found.scores) * (bias + z), 1e-9)
        bounds = _quantiles(values, ndtr(bias + (bias + z) / stretch))
    else:
        bounds = _quantiles(values, ndtr(z))
    ends = iter(np.moveaxis(bounds, -1, 0))
    lower, upper = (next(ends) if np.isfinite(t) else np.full(linked.shape, t) for t in tails)
    return lower, upper


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """The (B + 1)·share-th of B values, interpolated."""
    ordered, kept = np.sort(values, axis=-1), np.sum(~np.isnan(values), axis=-1, keepdims=True)
    place = np.clip((kept + 1) * shares - 1, 0, np.maximum(kept - 1, 0))
    usable = (kept >= _LEAST_KEPT * values.shape[-1]) & ~np.isnan(place)
    place = np.where(usable, place, 0)
    low, high = (np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil))
    return np.where(usable, np.where(high == low, low, low + (high - low) * (place % 1)), np.nan)


def _acceleration(values: Floats, scores: Floats | None) -> Floats:
    """A sixth of the skewness of the score, in the direction that best predicts the estimate.

    A jackknife would not do: leaving a unit out of a censored test gives a test of another plan.
    """
    assert scores is not None
    centred = np.nan_to_num(scores - np.nanmean(scores, axis=-2, keepdims=True))
    scaled = centred / np.maximum(centred.std(axis=-2, keepdims=True), 1e-300)
    usable = np.isfinite(values)
    centre = np.sum(np.where(usable, values, 0), -1, keepdims=True) / usable.sum(-1, keepdims=True)
    direction = np.linalg.pinv(scaled) @ np.where(usable, values - centre, 0.0)[..., None]
    along = (scaled @ direction)[..., 0]
    skewness = np.mean(along**3, axis=-1) / np.mean(along**2, axis=-1) ** 1.5
    return np.nan_to_num(skewness)[..., None] / 6
