"""How heavy a sample's upper tail is."""

import numpy as np

from altjax.arrays import Floats


def tail_index(logs: Floats) -> Floats:
    """Hill's estimate along the last axis, from the logs of the values.

    The variance is infinite from 0.5, and the mean from 1.
    """
    count = max(int(np.sqrt(logs.shape[-1])), 2)
    top = np.partition(logs, -count - 1, axis=-1)[..., -count - 1 :]
    with np.errstate(invalid="ignore"):
        return np.mean(top[..., 1:] - top[..., :1], axis=-1)
