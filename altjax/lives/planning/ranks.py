"""Which failures a rule sees, exactly, in terms of the ranks of the lives.

Had no unit been removed, all n would have failed in turn. Removals are at random, so whether the
next of those is seen depends only on how many have been: a Markov chain with no cancelling terms.
"""

from typing import NamedTuple

import numpy as np

from altjax.arrays import Flags, Floats, Indices

_LEAST_LOG, _LONGEST_DIRECT = -1e4, 200


class Chances(NamedTuple):
    """By scheme, span of time and the number of lives that have ended, from 0 to n − 1."""

    next_is_seen: Floats
    running: Floats
    """That the test is still on, with units on it."""


def chances(units: int, at_risk: Indices, goes_on: Flags) -> Chances:
    """`at_risk` is schemes by failures seen so far, and `goes_on` spans of time by the same."""
    state = np.zeros(at_risk.shape)
    state[:, 0] = 1.0
    seen, running = np.zeros((2, len(at_risk), len(goes_on), units))
    occupied, counted = at_risk > 0, goes_on.T.astype(float)
    for ended in range(units):
        moving = state * at_risk / (units - ended)
        seen[..., ended], running[..., ended] = moving @ counted, (state * occupied) @ counted
        state -= moving
        state[:, 1:] += moving[:, :-1]
    return Chances(seen, running)


def ended_by(log_survival: Floats, units: Indices) -> Floats:
    """The chance of each number of ended lives, at each time. The argument is groups by times."""
    from scipy.special import gammaln

    total = np.ones((log_survival.shape[1], 1))
    for logs, size in zip(log_survival[units > 0], units[units > 0], strict=True):
        k = np.arange(size + 1)
        logs = np.clip(logs, _LEAST_LOG, -1e-300)[:, None]
        ways = gammaln(size + 1) - gammaln(k + 1) - gammaln(size - k + 1)
        binomial = np.exp(ways + k * np.log(-np.expm1(logs)) + (size - k) * logs)
        total = _convolved(total, binomial)
    return total


def _convolved(left: Floats, right: Floats) -> Floats:
    """Directly while that is cheap, since an FFT loses the small chances that a long tail needs."""
    short, long = sorted((left, right), key=lambda each: each.shape[1])
    if short.shape[1] > _LONGEST_DIRECT:
        from scipy.signal import fftconvolve

        return np.maximum(fftconvolve(left, right, axes=1), 0.0)
    total = np.zeros((len(left), left.shape[1] + right.shape[1] - 1))
    for shift, column in enumerate(short.T):
        total[:, shift : shift + long.shape[1]] += column[:, None] * long
    return total
