"""A model in which only the scale of life is unknown, so that one number settles it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Numbers
from altjax.compiling.kernels import kernel
from altjax.distributions.laws import law_of
from altjax.errors import InputError, Mend
from altjax.lives.base import require_lives
from altjax.lives.model import Model

_POINTS, _ZOOMS = 129, 6
_WIDE = np.sinh(np.linspace(-1, 1, _POINTS) * np.arcsinh(300))
_SHARES = np.array([1e-4, 0.1, 0.5, 0.9, 0.999])
_FIXING = Mend("model.fix(name=value)", "--fix PARAMETER=VALUE")


def require_scale_only(model: Model, purpose: str) -> None:
    require_lives(model, purpose)
    names = model.parameter_names
    if len(names) != 1 or names[0] not in model.distribution.parameters:
        raise InputError(
            f"{purpose} needs the shape and the acceleration to be known, and the scale of life "
            f"unknown. This model leaves open: {', '.join(names) or 'nothing'}. Give all but the "
            f"scale with {_FIXING}.",
            _FIXING,
        )


def crossing(function: Callable[[Floats], Numbers], wanted: float, grid: Floats) -> float:
    """Where a monotone function of a vector takes a value, within a grid; NaN if nowhere."""
    for _ in range(_ZOOMS):
        sides = np.sign(np.asarray(function(grid)) - wanted)
        changes = np.flatnonzero(sides[:-1] * sides[1:] <= 0)
        if not len(changes):
            return np.nan
        grid = np.linspace(grid[changes[0]], grid[changes[0] + 1], len(grid))
    return float(grid[len(grid) // 2])


def params_where(
    model: Model, function: Callable[[Floats], Numbers], wanted: float
) -> dict[str, float]:
    """`function` takes a vector of values of the one parameter, unconstrained."""
    u, (name,) = np.array([crossing(function, wanted, _WIDE)]), model.parameter_names
    if np.isnan(u).any():
        raise InputError(f"No value of {name} fits. Check the times, and the known parameters.")
    moves = np.asarray(_quantile_slopes(model, u))
    if np.any(moves > 0) and np.any(moves < 0):
        raise InputError(
            f"{name} lengthens some lives and shortens others, so it is no scale of life. Give "
            f"it with {_FIXING}, and leave the scale open.",
            _FIXING,
        )
    return {name: float(value) for name, value in model.space.constrain(u).items()}


@kernel
def _quantile_slopes(model: Model, u: Array) -> Array:
    def quantiles(u: Array) -> Array:
        return law_of(model.distribution, model.space.constrain(u)).log_quantile(_SHARES)

    return jax.jvp(quantiles, (u,), (jnp.ones(1),))[1]
