"""NumPyro's No-U-Turn sampler, compiled once for all data sets of about one size."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import HMCState, hmc

from altjax.bayes.posteriors.laplace import LogPosterior, Whitening
from altjax.compiling.kernels import kernel
from altjax.compiling.options import BALANCED
from altjax.scope.settings import replicate_key

_DEEPEST_START = 100
_DEEPEST = 1e6


@functools.lru_cache(maxsize=16)
def chain_kernel(warmup: int, draws: int) -> Callable[..., tuple[Array, Array]]:
    """A function that runs one chain, and gives its points and which of its steps diverged."""

    def chain(
        density: LogPosterior, whitening: Whitening, acceptance: float, seed: Array, index: Array
    ) -> tuple[Array, Array]:
        top = density(whitening.centre)

        def potential(x: Array) -> Array:
            depth = top - density(whitening.out(x))
            # Where the density falls very steeply the momentum overflows, and a dense kinetic
            # energy can come out as minus infinity. NUTS would accept that step and never return.
            return jnp.where(depth < _DEEPEST, depth, jnp.inf)

        start_key, key = jax.random.split(replicate_key(seed, index))
        # Chains start far apart, so that R-hat is informative, but where the density is not tiny.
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
