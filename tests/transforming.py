"""The setting for a test's own `jit`, `grad` and `vmap`."""

from contextlib import contextmanager

import jax


@contextmanager
def transforming():
    """Use float64, and spare the optimising of programs that will run only once or twice."""
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        with jax.enable_x64():
            yield
    finally:
        jax.config.update("jax_disable_most_optimizations", False)
