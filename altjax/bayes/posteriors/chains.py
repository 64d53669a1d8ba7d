"""NumPyro's No-U-Turn sampler, compiled once for all data sets of about one size."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState, hmc

from altjax.bayes.posteriors.laplace import LogPosterior, Whitening, laplace
from altjax.bayes.priors.belief import Belief
from altjax.compiling.kernels import BALANCED, QUICK, kernel
from altjax.errors import InputError
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.scope.settings import replicate_key

_STARTS = 48
_NEWTON_STEPS = 500
_DEEPEST_START = 100
_DEEPEST = 1e6
_NORMAL_QUARTILE_RANGE = 1.349


def _peak(density: LogPosterior, wide: Whitening, starts: Array) -> tuple[Whitening, Array, Array]:
    heights = jax.lax.map(density, starts)
    return *laplace(density, wide, starts[jnp.argmax(heights)], _NEWTON_STEPS), jnp.max(heights)


_find_peak = kernel(_peak, QUICK)


def posterior_whitening(
    model: AbstractModel, prior: Belief, observations: Observations
) -> Whitening:
    """Coordinates in which the posterior is roughly a standard normal, whatever the units."""
    z = prior.reference[0]
    with np.errstate(invalid="ignore"):
        lower, centre, upper = np.nan_to_num(np.quantile(z, [0.25, 0.5, 0.75], axis=0), posinf=0)
    scale = np.where(upper > lower, (upper - lower) / _NORMAL_QUARTILE_RANGE, 1.0)
    # Most draws from a vague prior are absurd, so try near its centre and near 0 as well.
    nudges = np.random.default_rng(0).normal(size=(_STARTS, len(centre)))
    starts = np.vstack([z[:_STARTS], centre + nudges * scale / 10, centre + nudges, 3 * nudges])
    wide = Whitening(centre, np.diag(scale), np.diag(1 / scale))
    density = LogPosterior(model, prior.variables, observations)
    whitening, peaked, height = _find_peak(density, wide, starts)
    if not np.isfinite(height):
        raise InputError(
            "The data have no probability anywhere that the prior was tried. Check the prior's "
            "numbers, and that it is in the data's units of time and stress."
        )
    if prior.variables.unsampleable and not peaked:
        raise InputError(
            "The posterior has no peak: these data do not pin down what the improper prior on "
            f"{', '.join(prior.variables.unsampleable)} leaves open. Give a proper prior."
        )
    return jax.tree.map(np.asarray, whitening)


@functools.lru_cache(maxsize=16)
def chain_kernel(warmup: int, draws: int) -> Callable[..., tuple[Array, Array]]:
    """A function that runs one chain, and gives its points and which of its steps diverged."""

    def chain(
        density: LogPosterior, whitening: Whitening, acceptance: float, seed: Array, index: Array
    ) -> tuple[Array, Array]:
        top = density(whitening.centre)

        def potential(x: Array) -> Array:
            depth = top - density(whitening.out(x))
            # Far down a cliff the momentum overflows, and a dense kinetic energy can then come out
            # as minus infinity. NUTS would accept that step, and the chain would never return.
            return jnp.where(depth < _DEEPEST, depth, jnp.inf)

        start_key, key = jax.random.split(replicate_key(seed, index))
        # Chains start far apart, so that R-hat means something, but where the density is sane.
        distances = jnp.array([2, 0.5, 0])[:, None]
        starts = distances * jax.random.normal(start_key, whitening.centre.shape)
        depths = jax.lax.map(potential, starts)
        start = starts[jnp.argmax(depths < _DEEPEST_START)]
        begin, step = hmc(potential, algo="NUTS")
        state = begin(start, warmup, dense_mass=True, target_accept_prob=acceptance, rng_key=key)

        def advance(state: HMCState, _: None) -> tuple[HMCState, tuple[Array, Array]]:
            state = step(state)
            return state, (state.z, state.diverging)

        _, (x, diverged) = jax.lax.scan(advance, state, length=warmup + draws)
        return whitening.out(x[warmup:]), diverged[warmup:]

    return kernel(chain, BALANCED)
