"""Roots of increasing functions, such as the quantiles that have no closed form.

The method is Newton's, in log time and inside a bracket. Derivatives come from the implicit
function theorem.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.numerics.elementary.logs import slope
from altjax.numerics.solvers.loops import for_a_loop

LOG_RANGE = 700.0
"""Beyond this, exp(y) leaves float64."""
_MOST_ITERATIONS, _AT_THE_EDGE = 200, 1e-6
_SETTLED_STEP = 1e-10
"""After a Newton step this short, the next would be lost in rounding."""
_ROUNDING = 1e-15
"""Bisection stops when its step is this small, relative to the root."""
_LARGEST_MISS = 1e-5
"""A root is NaN if Newton's method still points this far from it, as it does at a jump."""
_NIL = 1e-13
"""A value this near zero is a root, however flat the function is there."""
_SURVEYED = np.sinh(np.linspace(-1, 1, 97) * np.arcsinh(LOG_RANGE / 2))


class _State(NamedTuple):
    y: Array
    value: Array
    derivative: Array
    low: Array
    high: Array
    last_step: Array
    miss: Array
    done: Array
    iteration: Array


def log_root(
    function: Callable[[Array], Array],
    guess: Array,
    *,
    undefined_below: Array | float = -np.inf,
    largest_miss: float = _LARGEST_MISS,
) -> Array:
    """Elementwise, the logarithm y at which an increasing `function(y)` crosses zero.

    Newton steps are kept inside a shrinking bracket. The result is infinite where there is no
    crossing in the range of float64, and NaN where the function jumps over zero. A NaN of the
    function counts as above the root, except left of `undefined_below`. Derivatives of any order
    come from the implicit function theorem, not from the iterations.
    """
    floor = jax.lax.stop_gradient(undefined_below)
    return jax.lax.custom_root(
        function,
        jax.lax.stop_gradient(guess),
        functools.partial(_solve, floor=floor, largest_miss=largest_miss),
        lambda linear, target: target / linear(jnp.ones_like(target)),
    )


def log_quantile(
    log_survival: Callable[[Array], Array], p: Array, largest_miss: float = _LARGEST_MISS
) -> Array:
    """Find the log time y by which a fraction `p` has failed, from the log survival at y."""

    def excess(y: Array) -> Array:
        # The log cumulative hazard is nearly straight in log time, which suits Newton's method.
        return jnp.log(-log_survival(y)) - target

    inside = (p > 0) & (p < 1)
    target = jnp.log(-jnp.log1p(-jnp.where(inside, p, 0.5)))
    # A formula may be NaN far out in both tails, so the search starts from just below the median.
    survey = jax.vmap(log_survival, out_axes=-1)
    surveyed = jax.lax.stop_gradient(survey(jnp.asarray(_SURVEYED))) + np.log(2)
    first_past = jnp.min(jnp.where(surveyed < 0, _SURVEYED, np.inf), axis=-1, keepdims=True)
    early = (surveyed >= 0) & (first_past > _SURVEYED)
    guess = jnp.max(jnp.where(early, _SURVEYED, _SURVEYED[0]), axis=-1)
    root = log_root(excess, guess + 0 * target, undefined_below=guess, largest_miss=largest_miss)
    return jnp.where(inside, root, quantile_at_ends(p, -np.inf))


def quantile_at_ends(p: Array, lowest: float) -> Array:
    """Give the quantile where there is no root to find: at a `p` of 0, 1 or NaN."""
    return jnp.where(p == 0, lowest, jnp.where(p == 1, np.inf, np.nan))


def _solve(
    function: Callable[[Array], Array], guess: Array, floor: Array | float, largest_miss: float
) -> Array:
    function = for_a_loop(function, guess)

    def advance(state: _State) -> _State:
        # Every decision reads the value that the last pass stored. XLA may compute a fresh one
        # anew for each use, with a fused multiply-add in some uses and not in others. At a root
        # their signs then differ, and one use says "arrived" while another says "bisect".
        y, value, derivative, low, high, last_step, miss, done, iteration = state
        begun = iteration > 0
        above = jnp.where(jnp.isnan(value), y >= floor, value > 0)
        low, high = jnp.where(begun & ~above, y, low), jnp.where(begun & above, y, high)
        newton = y - value / derivative
        distance, sloped = jnp.abs(newton - y), (derivative > 0) & (derivative < jnp.inf)
        trusted = sloped & (newton >= low) & (newton <= high) & (distance <= 0.9 * last_step)
        following = jnp.where(done | ~begun, y, jnp.where(trusted, newton, (low + high) / 2))
        step = jnp.where(begun, jnp.abs(following - y), last_step)
        done |= jnp.where(trusted, step <= _SETTLED_STEP, step <= _ROUNDING * (1 + jnp.abs(y)))
        miss = jnp.where(sloped & (distance < jnp.inf) & ~state.done, distance, miss)
        miss = jnp.where(jnp.abs(value) < _NIL, 0.0, miss)
        value, derivative = slope(function, following)
        return _State(following, value, derivative, low, high, step, miss, done, iteration + 1)

    edge, unknown = jnp.full_like(guess, LOG_RANGE), jnp.full_like(guess, jnp.nan)
    going = jnp.zeros(guess.shape, bool)
    first = _State(guess, unknown, unknown, -edge, edge, 2 * edge, unknown, going, jnp.array(0))
    found = jax.lax.while_loop(
        lambda state: ~jnp.all(state.done) & (state.iteration < _MOST_ITERATIONS),
        advance,
        first,
    )
    root = jnp.where(found.miss <= largest_miss, found.y, jnp.nan)
    return jnp.where(jnp.abs(found.y) > LOG_RANGE - _AT_THE_EDGE, jnp.sign(found.y) * jnp.inf, root)
