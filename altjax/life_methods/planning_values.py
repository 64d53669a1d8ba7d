"""Parameters from what an engineer can guess: the share that fails by some time."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arguments import require_positive, require_probability
from altjax.arrays import Array, Reals
from altjax.compiling.kernels import kernel
from altjax.errors import InputError, Mend
from altjax.lives.base import require_lives
from altjax.lives.fitting.start import neutral_params
from altjax.lives.model import Model
from altjax.numerics.linalg import invert
from altjax.numerics.solvers.newton import maximize
from altjax.scope.precision import as_float64, float64
from altjax.stress.exposure import Constant
from altjax.stress.profile import Condition

_MOST_STEPS = 200
_TOLERANCE = 1e-9
_LEAST_PIVOT = 1e-13


@kernel
def _match(model: Model, stress: Constant, p: Array, time: Array) -> tuple[Array, Array]:
    start = model.space.unconstrain(neutral_params(model))

    def misses(x: Array) -> tuple[Array, Array]:
        # In log time the equations are linear, or nearly, whatever the unit.
        miss = model.life(model.space.constrain(start + x), stress).log_quantile(p) - jnp.log(time)
        return miss, miss

    def gauss_newton(x: Array) -> tuple[Array, Array, Array]:
        jacobian, miss = jax.jacfwd(misses, has_aux=True)(x)
        return -miss @ miss / 2, -miss @ jacobian, -jacobian.T @ jacobian

    best = maximize(gauss_newton, jnp.zeros_like(start), _MOST_STEPS)
    solved = (best.value > -_TOLERANCE) & (invert(best.covariance).least_pivot > _LEAST_PIVOT)
    return best.x + start, solved & (jnp.max(best.covariance) < 1e100)


@float64
def planning_values(
    model: Model, time: Reals, failing: Sequence[tuple[Condition, float]], **given: float
) -> dict[str, float]:
    """The parameters under which given shares fail by a time.

    Args:
        model: The model.
        time: The time, or one for each condition.
        failing: Pairs of a condition and the share that fails there. It takes one pair for each
            parameter that is neither given nor fixed.
        **given: Values for the other parameters, usually the shape. A plan still has to estimate
            these; to declare one known, fix it in the model.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.LogLinear("x"), use={"x": 0})
        >>> values = aj.planning_values(model, 1.0, [({"x": 0}, 0.01), ({"x": 1}, 0.9)], shape=1)
        >>> round(values["slope"], 4)
        -5.4342
    """
    require_lives(model, "planning_values")
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in failing):
        raise InputError('failing must be a list of pairs, such as [({"temp_c": 50}, 0.001), ...].')
    rest = model.fix(**given)
    unknowns = rest.parameter_names
    if len(unknowns) != len(failing) or not unknowns:
        mend = Mend("shape=...", "--param shape=VALUE")
        raise InputError(
            f"There are {len(failing)} failure probabilities for {len(unknowns)} parameters "
            f"({', '.join(unknowns)}). Make the numbers equal, for instance by giving {mend}",
            mend,
        )
    for _, p in failing:
        require_probability("A failure probability", p)
    require_positive("time", time)
    if np.size(time) not in (1, len(failing)):
        raise InputError(f"time has {np.size(time)} values. Give one, or one for each condition.")
    levels = [model.coding.levels(condition) for condition, _ in failing]
    stress = Constant({name: np.array([each[name] for each in levels]) for name in levels[0]})
    u, solved = _match(rest, stress, as_float64([p for _, p in failing]), as_float64(time))
    if not solved:
        raise InputError(
            f"No single choice of {', '.join(unknowns)} gives these failure probabilities. The "
            "conditions must differ, and at one condition a later time needs a larger share."
        )
    return {name: float(value) for name, value in rest.space.constrain(np.asarray(u)).items()}
