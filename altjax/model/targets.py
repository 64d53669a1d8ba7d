"""Functions of the parameters that are estimated, planned for or tracked in a study."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arguments import require_not_negative, require_positive, require_probability
from altjax.arrays import Real, Reals, Shaped
from altjax.cautions import warn
from altjax.compiling.kernels import kernel
from altjax.distributions.base import may_never_fail
from altjax.errors import InputError, unknown
from altjax.model.accuracy import Errors, refined
from altjax.model.lives import Lives, effect_of
from altjax.model.lost_tails import lost_tail
from altjax.model.parameters import OfParams, Params
from altjax.model.rows import RIGHT
from altjax.model.specification import (
    M,
    Specification,
    fineness_of,
    modes_of,
    scales_time,
    with_competition,
    with_fineness,
)
from altjax.numerics.domains import Domain, positive, real, unit_interval
from altjax.numerics.elementary.logs import masked
from altjax.scope.precision import as_float64, is_traced
from altjax.stress.exposure import Constant, Stress, has_ramp
from altjax.stress.factors import label
from altjax.stress.profile import At, as_tuple
from altjax.tracing.programs import Program, written_for_jax

_SHARES = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
"""The quantiles whose ratios must agree for there to be an acceleration factor."""


class ModeOptions(TypedDict, total=False):
    """Where modes compete, an estimate of life takes one of these."""

    mode: str | Sequence[str]
    """Life if only this mode, or these, could fail a unit."""
    without: str | Sequence[str]
    """Life with this mode, or these, removed."""


class Target(eqx.Module):
    """A quantity, with a link scale on which it is unbounded and its estimate is near normal."""

    def linked(self, model: Specification, params: Params) -> Array:
        raise NotImplementedError

    def natural(self, linked: Real) -> Shaped:
        """From the link scale; increasing."""
        return self._domain().constrain(linked)

    def stretch(self, linked: Real) -> Shaped:
        """The derivative of `natural`."""
        return self._domain().stretch(linked)

    def value(self, model: Specification, params: Params) -> Array:
        if self._on_ramp:
            _, found = refined(model, lambda model: _value_on_ramp(self, model, params))
        else:
            found = _value(self, model, params)
        self.check(model, params, found)
        return found

    def fine_enough(self, model: M, params: Params) -> M:
        """The model with a rule for ramps that serves this target."""
        if not self._on_ramp:
            return model
        return refined(model, lambda model: _value_on_ramp(self, model, params))[0]

    def check(self, model: Specification, params: Params, values: Real) -> None:
        """Say why, if any of the values is NaN or is spoilt by rounding."""
        if is_traced(values):
            return
        if isinstance(self, Quantile | MeanLife) and np.isposinf(values).any():
            _explain_endless(self, model, params)
        if np.isnan(values).any():
            self._undefined(type(model.distribution).__name__)
        elif isinstance(self, Reliability | Hazard) and (
            lost := lost_tail(model, params, self.stress, self.time, RIGHT)
        ):
            warn(lost)

    def _undefined(self, law: str) -> None:
        warn(
            f"The {type(self).__name__.lower()} is NaN at some of the points asked for: they lie "
            f"in a tail that the formula of {law} loses to rounding, or on a ramp that has left "
            "its relation's range. aj.check_distribution shows how far a formula reaches."
        )

    @property
    def _on_ramp(self) -> bool:
        return has_ramp(getattr(self, "stress", None))

    def _domain(self) -> Domain:
        return positive


@kernel
def _value(target: Target, model: Specification, params: Params) -> Array:
    return target.natural(target.linked(model, params))


@kernel
def _value_on_ramp(target: Target, model: Specification, params: Params) -> tuple[Array, Errors]:
    finer = with_fineness(model, ramp=fineness_of(model).ramp + 1)
    linked = target.linked(model, params)
    gap = jax.lax.stop_gradient(jnp.abs(target.linked(finer, params) - linked))
    return target.natural(linked), Errors(ramp=jnp.where(jnp.isfinite(gap), gap, 0.0))


class Parameter(Target):
    name: str = eqx.field(static=True)
    domain: Domain = eqx.field(static=True)

    def linked(self, model: Specification, params: Params) -> Array:
        return self.domain.unconstrain(jnp.asarray(params[self.name]))

    def _domain(self) -> Domain:
        return self.domain


class _Named(dict[str, Real]):
    def __missing__(self, name: str) -> Shaped:
        raise unknown("parameter", name, self)


class Function(Target):
    program: Program[Array]
    names: tuple[str, ...] = eqx.field(static=True)
    domain: Domain = eqx.field(static=True)

    @classmethod
    def of(cls, function: OfParams, names: tuple[str, ...], domain: Domain) -> "Function":
        def call(*values: Array) -> Array:
            return jnp.asarray(function(_Named(zip(names, values, strict=True))), float)

        with written_for_jax("A function of the parameters"):
            return cls(Program.of(call, *np.zeros(len(names))), names, domain)

    def linked(self, model: Specification, params: Params) -> Array:
        return self.domain.unconstrain(self.program(*(params[name] for name in self.names)))

    def _undefined(self, law: str) -> None:
        """A user's function may be NaN where it has no meaning."""

    def _domain(self) -> Domain:
        return self.domain


class Quantile(Target):
    p: Real
    stress: Stress

    def linked(self, model: Specification, params: Params) -> Array:
        return Lives.of(model, params, self.stress).log_quantile(self.p)


class Reliability(Target):
    """Linked by minus the log cumulative hazard, so that its bounds stay within 0 to 1."""

    time: Real
    stress: Stress

    def linked(self, model: Specification, params: Params) -> Array:
        hazard = -Lives.of(model, params, self.stress).log_survival(self.time)
        return -masked((hazard > 0) & (hazard < jnp.inf), jnp.log, hazard)

    def natural(self, linked: Real) -> Shaped:
        return positive.constrain(-positive.constrain(-linked))

    def stretch(self, linked: Real) -> Shaped:
        return positive.constrain(-linked - positive.constrain(-linked))


class Hazard(Target):
    time: Real
    stress: Stress

    def linked(self, model: Specification, params: Params) -> Array:
        return Lives.of(model, params, self.stress).log_hazard(self.time)


class MeanLife(Target):
    stress: Stress

    def linked(self, model: Specification, params: Params) -> Array:
        if not isinstance(self.stress, Constant) or (
            model.acts_on == "time" and not modes_of(model)
        ):
            return Lives.of(model, params, self.stress).log_mean()
        names = list(self.stress.levels)

        def one(*levels: Array) -> Array:
            return Lives.of(
                model, params, Constant(dict(zip(names, levels, strict=True)))
            ).log_mean()

        return jnp.vectorize(one)(*self.stress.levels.values()) if names else one()

    def _undefined(self, law: str) -> None:
        raise InputError(
            f"The mean life cannot be integrated to 1e-6. It rests on a tail that the formula of "
            f"{law} loses to rounding, or on a ramp that leaves its relation's range while units "
            "still work. Write the formula with log1p and expm1, or ask for a quantile."
        )


class Acceleration(Target):
    """Life at use over life under the stress, where that is the same for every quantile."""

    stress: Constant

    def linked(self, model: Specification, params: Params) -> Array:
        if scales_time(model):
            return jnp.asarray(effect_of(model, params, self.stress.levels))
        axes = max(map(np.ndim, jax.tree.leaves((params, self.stress))))
        at_use, stressed = (
            Lives.of(model, params, stress).log_quantile(_SHARES.reshape(-1, *[1] * axes))
            for stress in (Constant(model.coding.use), self.stress)
        )
        ratios = at_use - stressed
        return jnp.mean(ratios, axis=0) * jnp.where(jnp.ptp(ratios, axis=0) < 1e-8, 1.0, np.nan)

    def _undefined(self, law: str) -> None:
        raise InputError(
            "There is no one acceleration factor: under `vary`, stress on the hazard or competing "
            f"modes, the shape of {law} changes with stress. So early and late failures are sped "
            "up differently. Ask for the ratio of one "
            "quantile, such as fit.estimate(lambda p: fit.model.quantile(p, 0.1) / "
            "fit.model.quantile(p, 0.1, at=...), domain=aj.positive)."
        )


class Share(Target):
    """A mode's share of the failures by a time."""

    index: int = eqx.field(static=True)
    time: Real
    stress: Stress

    def linked(self, model: Specification, params: Params) -> Array:
        lives: Any = Lives.of(model, params, self.stress)
        chances = lives.failing_by_mode(0.0, self.time)
        others = jnp.sum(jnp.delete(chances, self.index, axis=0), axis=0)
        return jnp.log(chances[self.index]) - jnp.log(others)

    @property
    def _on_ramp(self) -> bool:
        """It is an integral too, and is refined in the same way."""
        return True

    def _domain(self) -> Domain:
        return unit_interval


class OfModes(Target):
    """A quantity of the life that some of the modes would give by themselves."""

    target: Target
    kept: tuple[int, ...] = eqx.field(static=True)

    def linked(self, model: Specification, params: Params) -> Array:
        return self.target.linked(with_competition(model, kept=self.kept), params)

    def natural(self, linked: Real) -> Shaped:
        return self.target.natural(linked)

    def stretch(self, linked: Real) -> Shaped:
        return self.target.stretch(linked)

    def check(self, model: Specification, params: Params, values: Real) -> None:
        self.target.check(with_competition(model, kept=self.kept), params, values)

    @property
    def _on_ramp(self) -> bool:
        return self.target._on_ramp  # noqa: SLF001


class _Ceiling(Target):
    """The share that ever fails, for each element of a quantile."""

    quantile: Quantile

    def linked(self, model: Specification, params: Params) -> Array:
        share = Lives.of(model, params, self.quantile.stress).ever_failing()
        shape = jax.eval_shape(lambda: self.quantile.linked(model, params)).shape
        return jnp.broadcast_to(unit_interval.unconstrain(share), shape)

    def _domain(self) -> Domain:
        return unit_interval


def ceiling_of(model: Specification, params: Params, target: Target) -> tuple[Target, Real] | None:
    """For a quantile where some units never fail: the share that does, and the one asked for."""
    if isinstance(target, OfModes):
        found = ceiling_of(with_competition(model, kept=target.kept), params, target.target)
        return found and (OfModes(found[0], target.kept), found[1])
    if not isinstance(target, Quantile) or not may_never_fail(model.distribution):
        return None
    return (_Ceiling(target), target.p) if _ever_failing(model, params, target.stress) < 1 else None


@kernel
def _ever_failing(model: Specification, params: Params, stress: Stress) -> Array:
    return jnp.min(Lives.of(model, params, stress).ever_failing())


def share_ever_failing(model: Specification, params: Params, at: At = None) -> float:
    if not may_never_fail(model.distribution):
        return 1.0
    return float(_ever_failing(model, params, _stress(model, at)))


def _explain_endless(target: "Quantile | MeanLife", model: Specification, params: Params) -> None:
    if is_traced(params) or (share := float(_ever_failing(model, params, target.stress))) == 1:
        return
    what = "mean life" if isinstance(target, MeanLife) else "quantile of a larger share"
    warn(
        f"Only {100 * share:.3g}% of the units ever fail under this model, so the {what} is "
        "infinite. Ask for a smaller share, or for the reliability at a time."
    )


def _place_of(model: Specification, mode: object) -> int:
    labels = [each.label for each in modes_of(model)]
    if not labels:
        raise InputError("This model has one mode of failure. For several, use aj.Competing.")
    if not isinstance(mode, str | int | float) or label(mode) not in labels:
        raise unknown("mode", mode, labels)
    return labels.index(label(mode))


def of_modes(model: Specification, target: Target, options: Mapping[str, Any]) -> Target:
    """The target for the modes that `ModeOptions` name, if they name any."""
    only, without = options.get("mode"), options.get("without")
    if only is None and without is None:
        return target
    if (only is not None and without is not None) or isinstance(
        target, Parameter | Function | Share
    ):
        raise InputError("Give one of `mode` and `without`, and only for an estimate of life.")
    named = {_place_of(model, each) for each in as_tuple(without if only is None else only)}
    kept = tuple(i for i in range(len(modes_of(model))) if (i in named) == (only is not None))
    if not kept:
        raise InputError("That leaves no mode by which a unit could fail. Keep one.")
    return OfModes(target, kept)


def share(model: Specification, mode: str, time: Reals | None = None, at: At = None) -> Share:
    index = _place_of(model, mode)
    if time is not None:
        require_positive("time", time)
    by = as_float64(np.inf if time is None else time)
    return Share(index, by, _stress(model, at, by))


def _stress(model: Specification, at: At, values: Real = 0.0) -> Stress:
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


def quantile(model: Specification, p: Reals, at: At = None) -> Quantile:
    require_probability("The quantile's probability", p)
    return Quantile(as_float64(p), _stress(model, at, as_float64(p)))


def reliability(model: Specification, time: Reals, at: At = None) -> Reliability:
    require_not_negative("time", time)
    return Reliability(as_float64(time), _stress(model, at, as_float64(time)))


def hazard(model: Specification, time: Reals, at: At = None) -> Hazard:
    require_positive("time", time)
    return Hazard(as_float64(time), _stress(model, at, as_float64(time)))


def mean_life(model: Specification, at: At = None) -> MeanLife:
    return MeanLife(_stress(model, at))


def acceleration_factor(model: Specification, at: At) -> Acceleration:
    stress = _stress(model, at)
    if not isinstance(stress, Constant):
        raise InputError("An acceleration factor belongs to a level, not a profile. Give levels.")
    return Acceleration(stress)


def of(model: Specification, what: str | OfParams, domain: Domain = real) -> Target:
    """The target for a parameter's name, or for a function of the dict of parameters."""
    if callable(what):
        return Function.of(what, tuple(model.domains), domain)
    if what not in model.domains:
        raise unknown("parameter", what, model.domains)
    return Parameter(what, model.domains[what])
