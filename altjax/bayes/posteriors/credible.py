"""Credible intervals from weighted draws, which lie along the last axis."""

from collections.abc import Callable

import numpy as np

from altjax.arrays import Floats

INTERVALS = ("equal-tailed", "hpd")
_SPLITS = np.linspace(0, 1, 41)
"""The ways tried of dividing what an interval leaves out between its two tails."""


def credible_bounds(
    linked: Floats, weights: Floats, natural: Callable[[Floats], Floats], level: float
) -> dict[str, Floats]:
    """Both kinds, with the ends along the first axis. The HPD interval is the shortest one."""
    order = np.argsort(linked, axis=-1)
    ordered = np.take_along_axis(linked, order, -1).reshape(-1, order.shape[-1])
    weights = np.take_along_axis(np.broadcast_to(weights, order.shape), order, -1)
    middles = (np.cumsum(weights, axis=-1) - weights / 2).reshape(ordered.shape)
    shares = np.append((1 - level) * _SPLITS, (1 - level) * _SPLITS + level)
    points = np.array([np.interp(shares, *each) for each in zip(middles, ordered, strict=True)])
    ends = natural(points).reshape(*order.shape[:-1], 2, -1)
    lengths = np.nan_to_num(ends[..., 1, :] - ends[..., 0, :], nan=np.inf)
    shortest = np.take_along_axis(ends, lengths.argmin(axis=-1)[..., None, None], -1)[..., 0]
    found = (ends[..., len(_SPLITS) // 2], shortest)
    return {kind: np.moveaxis(each, -1, 0) for kind, each in zip(INTERVALS, found, strict=True)}
