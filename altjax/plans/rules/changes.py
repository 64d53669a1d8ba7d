"""Steps whose times a rule sets as the test runs, such as a step at the tenth failure."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Numbers, Real
from altjax.stress.exposure import Stress, Varying


def so_far(stress: Stress, changes: Sequence[Real]) -> Varying:
    """One profile with its first changes at these times, and then no more.

    A rule cannot foresee, so the time of the next change can be read from lives under this.
    """
    assert isinstance(stress, Varying)
    steps = np.minimum(np.arange(stress.start.shape[1]), len(changes))
    start = jnp.array([0.0, *changes], float)[None, steps]
    levels: dict[str, Numbers] = {
        name: jnp.asarray(table)[:, steps] for name, table in stress.levels.items()
    }
    return Varying(start, levels, None, stress.which)
