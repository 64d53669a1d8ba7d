"""Compiled views of a distribution, for `check_distribution` to examine with NumPy."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Numbers, Real
from altjax.compiling.kernels import kernel
from altjax.compiling.options import QUICK
from altjax.distributions.base import Distribution
from altjax.distributions.frozen import freeze
from altjax.model.parameters import Params
from altjax.numerics.elementary.logs import slope
from altjax.numerics.integration.mean import mean_of
from altjax.scope.settings import key_of

SIZE = 4096
"""Every array of times has this length, so that each function compiles once."""
FEW = 128
"""The length for quantiles and means, which may cost a search or an integral each."""
LOG_TIME_RANGE = 690.0
DIFFERENTIATED = ("log_survival", "log_cdf", "log_density")
_BISECTIONS = 62


class Derivatives(NamedTuple):
    """Derivatives in each unconstrained parameter and, last, in log time. A row is one time."""

    forward: Numbers
    """The first derivatives of each of `DIFFERENTIATED`."""
    reverse: Numbers
    """The gradient of their sum."""
    hessian: Numbers
    """The Hessian of their sum."""


class Probe:
    """Evaluates one distribution. Log time is `y`."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        self._compiled: dict[str, Callable[..., object]] = {}

    def _run(self, name: str, function: Callable, /, *args: object, **params: object) -> Any:
        if name not in self._compiled:
            self._compiled[name] = kernel(lambda args, params: function(*args, **params), QUICK)
        return jax.tree.map(np.asarray, self._compiled[name](args, params))

    def _traced_log_survival(self, params: Params, y: Array) -> Array:
        return self.distribution.log_survival(jnp.exp(y), **params)

    def call(self, method: str, /, *args: Real, **params: Real) -> Any:
        """One of the distribution's methods, with each parameter spread to the argument's shape."""
        shape = np.shape(args[0]) if args else FEW
        spread = {name: np.broadcast_to(value, shape) for name, value in params.items()}
        return self._run(method, getattr(self.distribution, method), *args, **spread)

    def log_survival(self, y: Floats, params: Params) -> Floats:
        return self.call("log_survival", np.exp(y), **params)

    def log_hazard(self, y: Floats, params: Params) -> Floats:
        """Derive the log hazard from the slope of the log survival, ignoring any override."""

        def implied(y: Array, params: dict[str, Array]) -> Array:
            _, change = slope(lambda y: self._traced_log_survival(params, y), y)
            return jnp.log(-change) - y

        return self._run("log_hazard", implied, y, params)

    def log_times(self, log_survivals: Floats, params: Params) -> Floats:
        """Find where the log survival falls to each level, by bisection and not by `quantile`."""
        low, high = np.full(SIZE, -LOG_TIME_RANGE), np.full(SIZE, LOG_TIME_RANGE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            value = self.log_survival(middle, params)
            # A NaN is caused by overflow, which happens far from a time of 1.
            passed = np.where(np.isnan(value), middle > 0, value <= log_survivals)
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return high

    def sample(self, params: Params) -> Floats:
        draw = functools.partial(self.distribution.sample, size=SIZE)
        return self._run("sample", draw, key_of(0), **params)

    def integrated_mean(self, log_quartiles: Floats, params: Params) -> Floats:
        """The mean by quadrature, whether or not `mean` is overridden."""
        mean = functools.partial(mean_of, self._traced_log_survival)
        return self._run("integral", mean, params, log_quartiles)

    def unconstrain(self, params: Params) -> Floats:
        domains = self.distribution.parameters
        return np.array([domain.unconstrain(params[name]) for name, domain in domains.items()])

    def constrain(self, free: Numbers) -> dict[str, Any]:
        domains = self.distribution.parameters.items()
        return {name: domain.constrain(free[i]) for i, (name, domain) in enumerate(domains)}

    def quantile_slopes(self, p: Floats, params: Params) -> Floats:
        """The log quantile's reverse-mode gradient in each unconstrained parameter and then p."""

        def log_quantile(point: Array) -> Array:
            return freeze(self.distribution, self.constrain(point)).log_quantile(point[-1])

        points = np.column_stack([np.tile(self.unconstrain(params), (len(p), 1)), p])
        return self._run("quantile_slopes", jax.vmap(jax.grad(log_quantile)), points)

    def derivatives(self, y: Floats, params: Params) -> Derivatives:
        """Differentiate as a fit does: in forward over reverse mode, and in log time."""

        def total(point: Array) -> tuple[Array, Array]:
            frozen = freeze(self.distribution, self.constrain(point))
            values = jnp.stack([getattr(frozen, method)(point[-1]) for method in DIFFERENTIATED])
            return jnp.sum(values), values

        def gradient(point: Array) -> tuple[tuple[Array, Array], Array]:
            reverse, values = jax.grad(total, has_aux=True)(point)
            return (reverse, values), reverse

        def row(point: Array) -> Derivatives:
            (hessian, forward), reverse = jax.jacfwd(gradient, has_aux=True)(point)
            return Derivatives(forward, reverse, hessian)

        points = np.column_stack([np.tile(self.unconstrain(params), (SIZE, 1)), y])
        return self._run("derivatives", jax.vmap(row), points)
