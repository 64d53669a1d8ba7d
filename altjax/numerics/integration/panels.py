"""Panels for a composite rule, halved where its error is largest, within a fixed number."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_MOST_ROUNDS = 30
_WORTH_HALVING = 1 / 30
"""Of the largest error. Taking many panels at a time keeps the rounds few."""


class Panels(NamedTuple):
    edges: Array
    """From 0 to 1, along the last axis. Spare panels lie at 1, and have no width."""
    error: Array
    going: Array
    rounds: Array


def adapted(
    errors_of: Callable[[Array], Array], shape: tuple[int, ...], first: int, most: int, aim: float
) -> Panels:
    """Halve `first` even panels, up to `most`, until the sum of `errors_of(edges)` is within `aim`.

    The edges are constants under differentiation, so an integral over them has any derivative.
    """

    def halve(panels: Panels) -> Panels:
        lower, upper = panels.edges[..., :-1], panels.edges[..., 1:]
        errors = jax.lax.stop_gradient(errors_of(panels.edges))
        error = jnp.sum(errors, axis=-1, keepdims=True)
        wanted = (errors > _WORTH_HALVING * jnp.max(errors, axis=-1, keepdims=True)) & (error > aim)
        spare = jnp.sum(lower == 1, axis=-1, keepdims=True)
        chosen = wanted & (jnp.cumsum(wanted, axis=-1) <= spare)
        middles = jnp.where(chosen, (lower + upper) / 2, 1.0)
        edges = jnp.sort(jnp.concatenate([panels.edges, middles], axis=-1))[..., : most + 1]
        return Panels(edges, error[..., 0], jnp.any(chosen), panels.rounds + 1)

    even = jnp.broadcast_to(np.minimum(np.arange(most + 1) / first, 1.0), (*shape, most + 1))
    return jax.lax.while_loop(
        lambda panels: panels.going & (panels.rounds < _MOST_ROUNDS),
        halve,
        Panels(even, jnp.zeros(shape), jnp.array(True), jnp.array(0)),
    )
