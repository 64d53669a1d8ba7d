"""Where a formula loses a tail to rounding, told apart from a true jump in its survival."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from altjax.arrays import Flags
from altjax.distribution_checks.grid import BODY, LOG_ODDS, LOG_SURVIVALS, Grid

_SOUND = 1e-7
"""A tail's probability is sound to this relative error, which leaves room for the other checks."""
_FAINT, _FEWEST_FAINT = 1e-11, 10
"""Rounding grows through many faint errors on its way out. A jump comes all at once."""
_LOST = 1e-3
"""An error that a note is worth, if it comes before the end of the grid."""


class Loss(NamedTuple):
    """A tail that rounding spoils."""

    tail: str
    points: Flags
    """Which of the grid's are spoilt."""
    share: float
    time: float
    worst: float

    @property
    def is_fault(self) -> bool:
        return self.share > BODY

    @property
    def is_notable(self) -> bool:
        return self.worst > _LOST

    def __str__(self) -> str:
        side = "before" if self.tail == "lower" else "after"
        return (
            f"The formula loses its {self.tail} tail to rounding: {side} t = {self.time:.3g}, "
            f"where {self.share:.1g} of lives lie, it has fewer than 7 digits. Nearly equal "
            "numbers cancel there, as in 1 - exp(-x) or log(1 - F). Data and plans that do not "
            "need that tail are unaffected. To mend it, write 1 - exp(-x) as -expm1(-x), "
            "log(1 - x) as log1p(-x), and (1 + t)**a as exp(a*log1p(t)); or define both log_cdf "
            "and log_survival."
        )


def losses(grid: Grid) -> Iterator[Loss]:
    wanted = np.stack([np.log(-np.expm1(LOG_SURVIVALS)), LOG_SURVIVALS])
    found = np.stack([np.log(-np.expm1(grid.log_survival)), grid.log_survival])
    errors = np.nan_to_num(np.abs(found - wanted), nan=np.inf)
    for tail, error, side in zip(("lower", "upper"), errors, (-1, 1), strict=True):
        outward = np.flatnonzero(grid.usable & (side * LOG_ODDS > 0))[::side]
        spoilt = np.logical_or.accumulate(error[outward] > _SOUND)
        if spoilt.any() and np.sum(error[outward[~spoilt]] > _FAINT) >= _FEWEST_FAINT:
            first = outward[spoilt][0]
            share = float(np.exp(-np.logaddexp(0.0, abs(LOG_ODDS[first]))))
            points = side * LOG_ODDS >= side * LOG_ODDS[first]
            yield Loss(tail, points, share, float(np.exp(grid.y[first])), error[outward].max())
