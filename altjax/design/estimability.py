"""The chance that a test leaves the parameters with no estimate, for want of failures.

A cell is a step of a group. There is no finite estimate if the cells with failures leave a
direction in which life can grow in some of the others and shrink in none.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from altjax.runtime.arrays import Flags, Floats, Indices

_CERTAIN = 1e-9
"""A cell that is less likely than this to have no failure is taken to have one."""
_MOST_DOUBTFUL = 10
"""Every subset of these cells is tried. Beyond them the likeliest are taken to have a failure."""
_SAME = 1e-5
"""Conditions that differ by less, against their distance from use, are one."""


class Cells(NamedTuple):
    group: Indices
    failing: Floats
    """The chance that a unit of the group fails in the cell."""
    features: Floats
    """Cell by point by parameter: the slopes of log life. A ramp's two points differ."""


def chance_of_no_estimate(cells: Cells, units: Floats, counted: Sequence[Sequence[int]]) -> float:
    """`counted` has the pools of groups that run until a count of failures.

    Other causes, such as too few distinct times to show a shape, can only add to this.
    """
    spans = np.max(np.abs(cells.features), axis=(0, 1))
    features = cells.features[..., spans > 0] / spans[spans > 0]
    none = np.maximum(1 - cells.failing, 0) ** units[cells.group]
    doubtful = [i for i in np.argsort(-none)[:_MOST_DOUBTFUL] if none[i] > _CERTAIN]
    subsets = np.ones((2 ** len(doubtful), len(none)), bool)
    subsets[:, doubtful] = np.arange(len(subsets))[:, None] >> np.arange(len(doubtful)) & 1
    chances = np.array([_only_within(subset, cells, units, counted) for subset in subsets])
    # By inclusion and exclusion, from "in no other cells" to "in exactly these".
    chances = chances.reshape((2,) * len(doubtful))
    for axis in range(len(doubtful)):
        chances = np.diff(chances, axis=axis, prepend=0.0)
    pairs = zip(subsets, chances.ravel(), strict=True)
    lost = sum(p for failed, p in pairs if p > _CERTAIN and _runs_away(features, failed))
    return min(float(lost), 1.0)


def _only_within(
    subset: Flags, cells: Cells, units: Floats, counted: Sequence[Sequence[int]]
) -> float:
    inside, outside = (
        np.bincount(cells.group, cells.failing * each, len(units)).astype(float)
        for each in (subset, ~subset)
    )
    chance = float(np.prod(np.maximum(1 - outside, 0) ** units))
    for pool in map(list, counted):
        if chance > 0 and outside[pool].any():
            # Given the pool's total, by Bayes's rule.
            count = round(float(units[pool] @ (inside + outside)[pool]))
            spared = _chance_of_total(
                count, units[pool], inside[pool] / (1 - outside[pool] + 1e-300)
            )
            chance *= spared / _chance_of_total(count, units[pool], (inside + outside)[pool])
    return chance


def _chance_of_total(count: int, units: Floats, failing: Floats) -> float:
    from scipy.stats import binom

    each = binom.pmf(np.arange(count + 1), units[:, None], np.clip(failing, 0, 1)[:, None])
    rest = functools.reduce(
        lambda a, b: np.convolve(a, b)[: count + 1], each[1:], np.eye(1, count + 1)[0]
    )
    return float(each[0] @ rest[::-1])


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
