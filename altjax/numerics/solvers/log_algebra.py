"""Rewrite a traced formula by the rules of logarithms, so that products and powers cancel.

Formulas for life are products and powers of time, and the likelihood takes their log. As written,
each derivative of each power is a new power, which a CPU computes one element at a time. In logs
most of them cancel: a user-defined Weibull is left with one exponential, like the built-in one.
Its study is then three times as fast on JAX 0.12, and five times on JAX 0.10.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal, Var

from altjax.arrays import Array, Real
from altjax.numerics.elementary.partials import logarithm
from altjax.tracing.jaxprs import Atom, ClosedJaxpr, part, variables

_Mask = Array | np.ndarray | bool

_LOG_OF_ZERO = -1e100
"""This is finite, so that a power of 0 has derivatives of 0, and not NaN."""
_OF_ZERO = -1e70
"""A log below this is that of 0, or of a power of it."""
_OF_ONE_FACTOR = ("neg", "sqrt", "integer_pow", "pow", "convert_element_type", "broadcast_in_dim")


class _Signed(NamedTuple):
    """A number as the log of its size, and its sign."""

    log: Real
    negative: _Mask = False


def in_logs(closed: ClosedJaxpr) -> ClosedJaxpr:
    """Rewrite a program. Its results change only by rounding, or where a product overflowed."""
    return jax.make_jaxpr(lambda *args: _InLogs(closed, args).results())(*closed.in_avals)


class _InLogs:
    """One evaluation of a program."""

    def __init__(self, closed: ClosedJaxpr, args: Sequence[Array]) -> None:
        self._jaxpr, inputs = closed.jaxpr, [*closed.jaxpr.constvars, *closed.jaxpr.invars]
        self._values = dict(zip(inputs, [*closed.consts, *args], strict=True))
        self._makers = {step.outvars[0]: step for step in closed.jaxpr.eqns if _is_plain(step)}
        self._known: dict[Var, _Signed] = {}

    def results(self) -> list[Array]:
        for step in self._jaxpr.eqns:
            self._values.update(zip(step.outvars, self._take(step), strict=True))
        return [*map(self._read, self._jaxpr.outvars)]

    def _read(self, atom: Atom) -> Array:
        return atom.val if isinstance(atom, Literal) else self._values[atom]

    def _take(self, step: JaxprEqn) -> Sequence[Array]:
        name, result = step.primitive.name if _is_plain(step) else None, step.outvars[:1]
        # XLA has cheap forms for the powers that are written as numbers, such as 2 and 1/2.
        if name == "pow" and not isinstance(step.invars[1], Literal):
            log, negative = self._signed(result[0])
            value = _choose(negative, -1.0, 1.0) * jnp.exp(log)
        elif name == "log" and self._is_simpler_in_logs(step.invars[0]):
            log, negative = self._signed(step.invars[0])
            if self._has_leaf(step.invars[0]):
                log = jnp.where(log < _OF_ZERO, -np.inf, jnp.where(log > -_OF_ZERO, np.inf, log))
            value = _choose(negative is not False and negative & (log > -np.inf), np.nan, 0.0) + log
        else:
            inputs = variables(step.invars)
            alone = part(self._jaxpr, inputs, [step], step.outvars)
            return jax.core.eval_jaxpr(alone, [], *map(self._read, inputs))
        return [jnp.broadcast_to(value, _shape(result[0]))]

    def _factors(self, atom: Atom) -> Sequence[Atom] | None:
        """List the factors whose logs give the atom's log, or `None` if it must be computed."""
        step = None if isinstance(atom, Literal) else self._makers.get(atom)
        name = step and step.primitive.name
        if step is None or name not in ("exp", "mul", "div", *_OF_ONE_FACTOR):
            return None
        return [] if name == "exp" else step.invars[: 1 if name in _OF_ONE_FACTOR else 2]

    def _is_simpler_in_logs(self, atom: Atom) -> bool:
        """Whether the atom's log follows from others. If not, tracking its sign is wasted work."""
        is_known = not isinstance(atom, Literal) and atom in self._known
        return is_known or self._factors(atom) is not None

    def _has_leaf(self, atom: Atom) -> bool:
        factors = self._factors(atom)
        return factors is None or any(map(self._has_leaf, factors))

    def _cost(self, atom: Atom) -> int:
        """Count the logs of arrays that must still be computed to get the atom's log."""
        if not _shape(atom) or (not isinstance(atom, Literal) and atom in self._known):
            return 0
        factors = self._factors(atom)
        return 1 if factors is None else sum(map(self._cost, factors))

    def _signed(self, atom: Atom) -> _Signed:
        if isinstance(atom, Literal):
            return _taken(np.asarray(atom.val))
        if atom not in self._known:
            factors = self._factors(atom)
            # If neither factor's log is known, one log of the product is cheaper than two.
            whole = factors is None or (len(factors) == 2 and self._cost(atom) > 1)
            self._known[atom] = _taken(self._read(atom)) if whole else self._derived(atom)
        return self._known[atom]

    def _derived(self, result: Var) -> _Signed:
        step = self._makers[result]
        name, (first, *others) = step.primitive.name, step.invars
        if name == "exp":
            return _Signed(self._read(first))
        log, negative = self._signed(first)
        if name in ("mul", "div"):
            other = self._signed(others[0])
            log = log + other.log if name == "mul" else log - other.log
            return _Signed(log, _differ(negative, other.negative))
        if name in ("pow", "integer_pow", "sqrt"):
            power = self._read(others[0]) if others else step.params.get("y", 0.5)
            if negative is False:
                return _Signed(power * log)
            imaginary = negative & (power % 1 != 0) & (jnp.abs(log) < -_OF_ZERO)
            undefined = _choose(imaginary, np.nan, 0.0)
            return _Signed(power * log + undefined, negative & (power % 2 == 1))
        return _Signed(log, _differ(negative, name == "neg"))


def _is_plain(step: JaxprEqn) -> bool:
    """Whether a step uses only float64, and leaves each axis where NumPy would broadcast it."""
    if len(step.outvars) != 1:
        return False
    size, axes = len(_shape(step.outvars[0])), step.params.get("broadcast_dimensions", ())
    types = {getattr(each.aval, "dtype", None) for each in (*step.invars, *step.outvars)}
    return types == {np.dtype(float)} and tuple(axes) == tuple(range(size - len(axes), size))


def _shape(atom: Atom) -> tuple[int, ...]:
    return getattr(atom.aval, "shape", ())


def _taken(value: Array | np.ndarray) -> _Signed:
    if isinstance(value, np.ndarray) and not value.ndim:
        return _Signed(np.log(np.abs(value)) if value else _LOG_OF_ZERO, bool(value < 0))
    zero = value == 0
    log = logarithm(jnp.where(zero, 1.0, value * jnp.where(value < 0, -1.0, 1.0)))
    return _Signed(log + jnp.where(zero, _LOG_OF_ZERO, 0.0), value < 0)


def _differ(one: _Mask, other: _Mask) -> _Mask:
    return other if one is False else one if other is False else one ^ other


def _choose(mask: _Mask, if_true: float, if_false: float) -> Real:
    return if_false if mask is False else jnp.where(mask, if_true, if_false)
