"""Residuals, which are censored just as the data are, and conditional on any truncation."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Floats
from altjax.compiling.kernels import kernel
from altjax.data.observations import Data
from altjax.distributions.frozen import FrozenLocationScale
from altjax.lives.ageing import Lives
from altjax.lives.base import LifeModel
from altjax.lives.tables import is_right_truncated, stress_of
from altjax.model.parameters import Params
from altjax.stress.exposure import Stress

if TYPE_CHECKING:
    import pandas as pd


@kernel
def _hazards(
    model: LifeModel, params: Params, stress: Stress, times: Array
) -> tuple[Array, Array | None]:
    lives = model.life(params, stress)
    frozen, z = lives.frozen, None
    if isinstance(frozen, FrozenLocationScale) and type(lives) is Lives:
        y = jnp.where(jnp.isinf(times), jnp.inf, lives.log_exposure(times))
        z = y * frozen.precision - frozen.shift
    return -lives.log_survival(times), z


@np.errstate(all="ignore")
def _within(hazard: Floats, window: Floats) -> Floats:
    """The cumulative hazard among the units that fail before it reaches `window`."""
    fraction = np.expm1(-hazard) / np.expm1(-window)
    late = hazard - np.log(np.expm1(hazard - window) / np.expm1(-window))
    return np.where(fraction < 0.5, -np.log1p(-fraction), np.where(hazard < window, late, np.inf))


def residuals(model: LifeModel, params: Params, data: Data) -> "pd.DataFrame":
    """Tabulate each row's Cox-Snell, martingale and, where defined, standardised residuals."""
    import pandas as pd

    times = np.stack([np.maximum(data.lower, data.entry), data.upper, data.entry])
    if limited := is_right_truncated(data):
        times = np.vstack([times, data.right_truncation])
    hazards, z = _hazards(model, params, stress_of(model, data), times)
    lower, upper = np.asarray(hazards[:2] - hazards[2])
    if limited:
        window, rows = np.asarray(hazards[3] - hazards[2]), np.isfinite(data.right_truncation)
        lower, upper = (np.where(rows, _within(each, window), each) for each in (lower, upper))
    with np.errstate(invalid="ignore", over="ignore"):
        # How far past `lower` a unit exponential is expected to be, given that it is below `upper`.
        gap = upper - lower
        beyond = np.where(np.isinf(gap), 1.0, np.where(gap > 0, 1 - gap / np.expm1(gap), 0.0))
    columns = {"lower": lower, "upper": upper, "martingale": 1 - lower - beyond}
    if z is not None:
        columns |= {"z_lower": np.asarray(z[0]), "z_upper": np.asarray(z[1])}
    return pd.DataFrame(columns | {"count": data.count})
