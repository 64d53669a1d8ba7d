"""Turnbull's nonparametric estimate of a life distribution, which generalises Kaplan-Meier's.

All probability lies in the innermost intervals, which contain no other end of any row's bounds.
The log-likelihood is concave in their cumulative hazards, even under left truncation. It is
maximised by alternating EM and iterative convex minorant steps, because EM alone takes thousands.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.errors import warn

_MOST_ROUNDS = 2000
_MOST_HALVINGS = 20
_TOLERANCE = 1e-7
_LEAST_CURVATURE = 1e-9


class Steps(NamedTuple):
    """The fraction failed just `before` and just `after` each interval from `left` to `right`.

    The data do not determine the estimate inside an interval. For an exact failure the two ends are
    equal.
    """

    left: Floats
    right: Floats
    before: Floats
    after: Floats

    def plotting_positions(self) -> tuple[Floats, Floats]:
        """Return times and fractions: mid-jump at an exact failure, else at an interval's end."""
        fraction = np.where(self.left == self.right, (self.before + self.after) / 2, self.after)
        inside = (fraction > 0) & (fraction < 1)
        return self.right[inside], fraction[inside]


def turnbull(
    lower: Floats,
    upper: Floats,
    count: Floats,
    entry: Floats | None = None,
    survival: Callable[[Floats], Floats] = np.ones_like,
) -> Steps:
    """Compute the nonparametric maximum-likelihood estimate, from bounds as `Data` holds them.

    Data cannot tell how many units fail while no unit is under observation. So each unbroken period
    of observation is estimated separately, starting from the `survival` at its first entry time.
    """
    entry = np.zeros_like(lower) if entry is None else entry
    # An exact failure is the interval from the number just below its time.
    lower = np.maximum(np.where(lower == upper, np.nextafter(lower, 0), lower), entry)
    order = np.argsort(entry, kind="stable")
    order = order[count[order] > 0]
    if not len(order):
        return Steps(*np.empty((4, 0)))
    breaks = 1 + np.flatnonzero(entry[order[1:]] > np.maximum.accumulate(lower[order[:-1]]))
    starts = entry[order[np.append(0, breaks)]]
    at_starts = survival(starts) if starts.any() else np.ones(1)
    periods = []
    for rows, working in zip(np.split(order, breaks), at_starts, strict=True):
        left, right, hazard = _hazards(lower[rows], upper[rows], count[rows], entry[rows])
        failed = 1 - working * np.exp(-np.cumsum(np.append(0.0, hazard)))
        left = np.where(left == np.nextafter(right, 0), right, left)
        periods.append((left, right, failed[:-1], failed[1:]))
    return Steps(*map(np.concatenate, zip(*periods, strict=True)))


def turnbull_right_truncated(
    lower: Floats, upper: Floats, count: Floats, limit: Floats, survival: Callable[[Floats], Floats]
) -> Steps:
    """Compute the estimate under right truncation, which is Lynden-Bell's for exact times.

    In reversed time, right truncation is left truncation. Data cannot tell how many units fail
    after the last limit, so the estimate starts there from the `survival` function.
    """
    times = np.unique(np.concatenate([lower, upper, limit, [0.0, np.inf]]))[::-1]

    def rank(time: Floats) -> Floats:
        # Ranks reverse time without rounding. Infinity gets the rank 0.
        return np.searchsorted(-times, -time).astype(float)

    def edge(time: Floats) -> Floats:
        # Reversal swaps an interval's open and closed ends, and half a rank swaps them back.
        return np.where(time > 0, np.maximum(rank(time) - 0.5, 0.0), np.inf)

    def time_of(ranks: Floats) -> Floats:
        return times[np.minimum(np.ceil(ranks), len(times) - 1).astype(int)]

    def failed_by(ranks: Floats) -> Floats:
        fraction = np.ones(len(ranks))
        fraction[ranks > 0] -= survival(time_of(ranks[ranks > 0]))
        return fraction

    first, last = (np.where(lower == upper, rank(each), edge(each)) for each in (upper, lower))
    left, right, before, after = turnbull(first, last, count, edge(limit), failed_by)
    steps = Steps(time_of(right)[::-1], time_of(left)[::-1], 1 - after[::-1], 1 - before[::-1])
    if not len(left):
        return steps
    # Units that failed before every step are survivors in reversed time, and have no step there.
    early = (count > 0) & (lower == 0) & (upper <= steps.left[0]) & (limit >= steps.right[0])
    if not early.any():
        return steps
    return Steps(*map(np.append, (0.0, upper[early].min(), 0.0, steps.before[0]), steps))


def _hazards(
    lower: Floats, upper: Floats, count: Floats, entry: Floats
) -> tuple[Floats, Floats, Floats]:
    """The innermost intervals, and the rise of the cumulative hazard across each."""
    failed = np.isfinite(upper)
    lefts, rights = np.unique(lower), np.unique(np.append(upper[failed], entry[entry > 0]))
    below = np.searchsorted(lefts, rights) - 1
    innermost = np.diff(below, prepend=-1) > 0
    left, right = lefts[below[innermost]], rights[innermost]
    size = len(right)
    entered, first, stop = (np.searchsorted(right, t, "right") for t in (entry, lower, upper))
    surviving = _covering(entered, first, count, size)
    # Only a period's last intervals can have no known survivor. All units fail in the first such.
    live = int(np.count_nonzero(surviving > 0))
    hazard, informative = np.full(size, np.inf), failed & (stop <= live)
    spans, which = np.unique(first[informative] * (size + 1) + stop[informative], False, True)
    failures = np.bincount(which, count[informative]).astype(float)
    hazard[:live] = _Likelihood(*np.divmod(spans, size + 1), failures, surviving[:live]).maximum()
    holds_failure = _covering(first[failed], stop[failed], count[failed], size) > 0
    return left[holds_failure], right[holds_failure], hazard[holds_failure]


def _covering(first: Indices, stop: Indices, weights: Floats, size: int) -> Floats:
    """For each place, the sum of the weights whose range from `first` up to `stop` includes it."""
    changes = np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1)
    return np.cumsum(changes, dtype=float)[:size]


class _Likelihood(NamedTuple):
    """Groups of `failures`, each within a range of intervals, and the units `surviving` each."""

    first: Indices
    stop: Indices
    failures: Floats
    surviving: Floats

    def maximum(self) -> Floats:
        possible = self._spread(self.failures)
        hazard = np.log1p(self._spread(self.failures / (self.stop - self.first)) / self.surviving)
        hazard = np.where(possible > 0, hazard, 0.0)
        if np.all(self.stop - self.first == 1):
            return hazard  # The product-limit estimate.
        for _ in range(_MOST_ROUNDS):
            hazard = self._minorant_step(hazard)
            gain = self._spread(self.failures / np.expm1(self._within(hazard)))
            factor = (gain + possible) / (self.surviving + possible)
            if np.all(np.where(hazard > 0, np.abs(factor - 1), factor - 1) < _TOLERANCE):
                return hazard
            hazard = hazard * factor
        warn(
            f"The nonparametric estimate did not converge in {_MOST_ROUNDS:,} iterations, so the "
            "plotted points are approximate."
        )
        return hazard

    def _spread(self, weights: Floats) -> Floats:
        return _covering(self.first, self.stop, weights, len(self.surviving))

    def _within(self, hazard: Floats) -> Floats:
        total = np.cumsum(np.append(0.0, hazard))
        return total[self.stop] - total[self.first]

    def _minorant_step(self, hazard: Floats) -> Floats:
        """Newton's step in the cumulative hazard with a diagonal Hessian, kept increasing."""
        from scipy.optimize import isotonic_regression

        size, within = len(hazard), self._within(hazard)
        odds = 1 / np.expm1(within)
        slope = -np.diff(self._spread(self.failures * odds) - self.surviving, append=0.0)
        bend = self.failures * odds * (1 + odds)
        curvature = sum(np.bincount(end, bend, size + 1) for end in (self.first, self.stop))
        weights = np.maximum(curvature, _LEAST_CURVATURE)[1:]
        aim = isotonic_regression(np.cumsum(hazard) + slope / weights, weights=weights).x
        step = np.diff(np.maximum(aim, 0.0), prepend=0.0) - hazard
        for _ in range(_MOST_HALVINGS):
            # The gain is summed from small terms, so that rounding cannot hide it.
            with np.errstate(all="ignore"):
                ratios = np.log1p(-odds * np.expm1(-self._within(step)))
            gain = self.failures @ ratios - self.surviving @ step
            if gain >= 0 and np.all(self._within(hazard + step) > 0):
                return hazard + step
            step = step / 2
        return hazard
