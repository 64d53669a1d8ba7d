"""Prepare a function that a loop evaluates many times.

The traced function is rewritten, so user-defined code gains as much as built-in code does.
"""

from collections.abc import Callable
from typing import TypeVar

import jax

from altjax.numerics.solvers.log_algebra import in_logs
from altjax.tracing.jaxprs import as_function, flattened

R = TypeVar("R")


def for_a_loop(function: Callable[..., R], *examples: object) -> Callable[..., R]:
    """`function`, with its products and powers rewritten in logs."""
    closed, shape = jax.make_jaxpr(function, return_shape=True)(*examples)
    return as_function(in_logs(flattened(closed, keep_rules=True)), shape)


def without_repeats(function: Callable[..., R], *examples: object) -> Callable[..., R]:
    """A function that is never differentiated, with each of its steps taken once.

    XLA misses some of the repeats among the derivatives, and is a fifth slower on a ramp for it.
    """
    closed, shape = jax.make_jaxpr(function, return_shape=True)(*examples)
    return as_function(flattened(closed, keep_rules=False), shape)
