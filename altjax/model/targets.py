"""Functions of the parameters that are estimated, planned for or tracked in a study."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.errors import InputError, unknown
from altjax.numerics.checks import require_not_negative, require_positive, require_probability
from altjax.numerics.compiling import kernel
from altjax.numerics.domains import Domain, positive, real
from altjax.numerics.logs import masked
from altjax.numerics.precision import Numeric, as_float64
from altjax.stress.exposure import Constant, Stress

if TYPE_CHECKING:
    from altjax.model.model import Model, Params


class Target(eqx.Module):
    """A quantity, with a link scale on which it is unbounded and its estimate is near normal."""

    def linked(self, model: "Model", params: "Params") -> Array:
        raise NotImplementedError

    def natural(self, linked: Numeric) -> Numeric:
        """From the link scale; increasing."""
        return self._domain().constrain(linked)

    def stretch(self, linked: Numeric) -> Numeric:
        """The derivative of `natural`."""
        return self._domain().stretch(linked)

    def value(self, model: "Model", params: "Params") -> Array:
        return _value(self, model, params)

    def _domain(self) -> Domain:
        return positive


@kernel
def _value(target: Target, model: "Model", params: "Params") -> Array:
    return target.natural(target.linked(model, params))


class Parameter(Target):
    name: str = eqx.field(static=True)
    domain: Domain = eqx.field(static=True)

    def linked(self, model: "Model", params: "Params") -> Array:
        return self.domain.unconstrain(jnp.asarray(params[self.name]))

    def _domain(self) -> Domain:
        return self.domain


@dataclass(frozen=True, eq=False)
class Fresh:
    """A user's function under a new identity, so no kernel is reused after its globals change."""

    call: Callable[..., Any]


class _Named(dict[str, Numeric]):
    def __missing__(self, name: str) -> Numeric:
        raise unknown("parameter", name, self)


class Function(Target):
    function: Fresh = eqx.field(static=True)
    domain: Domain = eqx.field(static=True, default=real)

    def linked(self, model: "Model", params: "Params") -> Array:
        try:
            value = self.function.call(_Named(params))
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "A function of the parameters must be differentiable by JAX: write it with "
                "jax.numpy, not numpy or math, and with jnp.where in place of `if`."
            ) from error
        return self.domain.unconstrain(jnp.asarray(value, dtype=float))

    def _domain(self) -> Domain:
        return self.domain


class Quantile(Target):
    p: Numeric
    stress: Stress

    def linked(self, model: "Model", params: "Params") -> Array:
        return model._lives(params, self.stress).log_quantile(self.p)


class Reliability(Target):
    """Linked by minus the log cumulative hazard, so that its bounds stay within 0 to 1."""

    time: Numeric
    stress: Stress

    def linked(self, model: "Model", params: "Params") -> Array:
        hazard = -model._lives(params, self.stress).log_survival(self.time)
        return -masked((hazard > 0) & (hazard < jnp.inf), jnp.log, hazard)

    def natural(self, linked: Numeric) -> Numeric:
        return positive.constrain(-positive.constrain(-linked))

    def stretch(self, linked: Numeric) -> Numeric:
        return positive.constrain(-linked - positive.constrain(-linked))


class Hazard(Target):
    time: Numeric
    stress: Stress

    def linked(self, model: "Model", params: "Params") -> Array:
        return model._lives(params, self.stress).log_hazard(self.time)


class MeanLife(Target):
    stress: Stress

    def linked(self, model: "Model", params: "Params") -> Array:
        return model._lives(params, self.stress).log_mean()


class Acceleration(Target):
    stress: Constant

    def linked(self, model: "Model", params: "Params") -> Array:
        return jnp.asarray(model._effect(params, self.stress.levels))


def _stress(model: "Model", at: Any, values: Numeric = 0.0) -> Stress:
    stress = model.coding.stress(at)
    if isinstance(stress, Constant):
        shapes = [np.shape(each) for each in (values, *stress.levels.values())]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(
                f"The values and the stress levels have shapes {shapes}, which do not broadcast. "
                "For every combination, give one of them as a column: levels[:, None]."
            ) from None
    return stress


def quantile(model: "Model", p: Numeric, at: Any = None) -> Quantile:
    require_probability("The quantile's probability", p)
    return Quantile(as_float64(p), _stress(model, at, as_float64(p)))


def reliability(model: "Model", time: Numeric, at: Any = None) -> Reliability:
    require_not_negative("time", time)
    return Reliability(as_float64(time), _stress(model, at, as_float64(time)))


def hazard(model: "Model", time: Numeric, at: Any = None) -> Hazard:
    require_positive("time", time)
    return Hazard(as_float64(time), _stress(model, at, as_float64(time)))


def mean_life(model: "Model", at: Any = None) -> MeanLife:
    return MeanLife(_stress(model, at))


def acceleration_factor(model: "Model", at: Any) -> Acceleration:
    stress = _stress(model, at)
    if not isinstance(stress, Constant):
        raise InputError("An acceleration factor belongs to a level, not a profile. Give levels.")
    return Acceleration(stress)


def of(
    model: "Model", what: str | Callable[[Mapping[str, Any]], Any], domain: Domain = real
) -> Target:
    """The target for a parameter's name, or for a function of the dict of parameters."""
    if callable(what):
        return Function(Fresh(what), domain)
    if what not in model.domains:
        raise unknown("parameter", what, model.domains)
    return Parameter(what, model.domains[what])
