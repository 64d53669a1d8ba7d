"""Models in which only the scale of life is unknown, and its lower bound if no unit failed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arguments import require_level
from altjax.arrays import Array, ArrayLike, Floats, Numbers, Real
from altjax.compiling.kernels import kernel
from altjax.data.observations import Data
from altjax.display.text import Summarised, Summary, counted, name_values, number
from altjax.distributions.frozen import freeze
from altjax.errors import Advice, InputError
from altjax.estimation.intervals.wald import Estimate
from altjax.estimation.quantities import Quantities, Quantity
from altjax.estimation.review import Findings
from altjax.interface.fitting import errors_of, total_log_likelihood
from altjax.lives.base import require_lives
from altjax.lives.model import Model
from altjax.lives.rows import Rows
from altjax.model.accuracy import Errors, refined
from altjax.model.doubts import Meant, Review, checked_meant
from altjax.model.specification import snapshot, use_condition
from altjax.reading.table import Profiles, Source
from altjax.scope.precision import float64
from altjax.stress.profile import At

_POINTS, _ZOOMS = 129, 6
_WIDE = np.sinh(np.linspace(-1, 1, _POINTS) * np.arcsinh(300))
_FRACTIONS = np.array([1e-4, 0.1, 0.5, 0.9, 0.999])
_FIXING = Advice("model.fix(name=value)", "--fix PARAMETER=VALUE")


def require_scale_only(model: Model, purpose: str) -> None:
    """Raise unless the model's only unknown parameter belongs to its distribution."""
    require_lives(model, purpose)
    names = model.parameter_names
    if len(names) != 1 or names[0] not in model.distribution.parameters:
        raise InputError(
            f"{purpose} needs the shape and the acceleration to be known, and the scale of life "
            f"to be unknown. This model's unknown parameters are: {', '.join(names) or 'none'}. "
            f"Fix every parameter except the scale, with {_FIXING}.",
            _FIXING,
        )


def assumptions(model: Model) -> list[str]:
    """The lines of a summary that state the use condition and the fixed parameters."""
    known = name_values({model.label(name): value for name, value in model.fixed.items()})
    caveat = [f"The result holds only if these assumed values are right: {known}"] if known else []
    return [*use_condition(model), *caveat]


def crossing(function: Callable[[Floats], Numbers], wanted: float, grid: Floats) -> float:
    """Find where a vectorised monotone function equals `wanted`, or NaN if not within `grid`."""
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
    """Find the value of the model's only unknown parameter at which `function` equals `wanted`.

    `function` takes a vector of values of that parameter, on the unconstrained scale.
    """
    u, (name,) = np.array([crossing(function, wanted, _WIDE)]), model.parameter_names
    if np.isnan(u).any():
        raise InputError(
            f"No value of {name} gives the required probability or life. Check the times, their "
            "unit, and the values of the fixed parameters."
        )
    moves = np.asarray(_quantile_slopes(model, u))
    if np.any(moves > 0) and np.any(moves < 0):
        raise InputError(
            f"{name} lengthens some lives and shortens others, so it is not a scale of life. Fix "
            f"it with {_FIXING}, and leave the scale unknown instead.",
            _FIXING,
        )
    return {name: float(value) for name, value in model.space.constrain(u).items()}


@kernel
def _quantile_slopes(model: Model, u: Array) -> Array:
    def quantiles(u: Array) -> Array:
        return freeze(model.distribution, model.space.constrain(u)).log_quantile(_FRACTIONS)

    return jax.jvp(quantiles, (u,), (jnp.ones(1),))[1]


@dataclass(frozen=True, eq=False, repr=False)
class LifeBound(Summarised):
    """Lower confidence bounds on life from a test with no failures, as `life_bound` returns them.

    The methods `quantile`, `reliability` and `mean_life` each return an `Estimate`, of which only
    `lower` is informative. Without failures there is no finite estimate, so `estimate` and `se` are
    NaN.

    Attributes:
        model: The model, with every parameter fixed except the scale of life.
        data: The data, in which every unit survived.
        level: The one-sided confidence level of the bounds.
        params: The parameters at the bound. Under them, the probability that every unit survives
            the test is 1 − `level`.
    """

    model: Model
    data: Data
    level: float
    params: dict[str, float]
    _review: Review = field(default_factory=Review)

    def quantile(self, p: ArrayLike, at: At = None) -> Estimate:
        """Compute a lower bound on the time by which a fraction `p` of units fails.

        Args:
            p: The fraction failed, between 0 and 1, or an array of them. Use 0.1 for the B10 life.
            at: The stress levels, such as `{"temp_c": 60}`, or a `Profile`. By default, the model's
                use condition.

        Returns:
            An `Estimate` whose `lower` is the bound, in the data's unit of time.

        Example:
            >>> import altjax as aj
            >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
            >>> model = model.fix(shape=2, activation_energy=0.6)
            >>> data = aj.Data([1000], [0], count=[96], stress={"temp_c": 120})  # made-up data
            >>> bound = aj.life_bound(model, data, level=0.9)
            >>> round(float(bound.quantile(0.1).lower), -3)
            193000.0
        """
        bound = self.model.quantile(self.params, p, at)
        return self._from(bound, math.inf, self._quantities.quantile(p, at))

    def reliability(self, time: ArrayLike, at: At = None) -> Estimate:
        """Compute a lower bound on the probability that a unit survives past `time`.

        Args:
            time: The time, or an array of times, in the data's unit of time.
            at: The stress levels, such as `{"temp_c": 60}`, or a `Profile`. By default, the model's
                use condition.

        Returns:
            An `Estimate` whose `lower` is the bound, between 0 and 1.

        Example:
            >>> import altjax as aj
            >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
            >>> model = model.fix(shape=2, activation_energy=0.6)
            >>> data = aj.Data([1000], [0], count=[96], stress={"temp_c": 120})  # made-up data
            >>> bound = aj.life_bound(model, data, level=0.9)
            >>> round(float(bound.reliability(50_000).lower), 3)
            0.993
        """
        bound = self.model.reliability(self.params, time, at)
        return self._from(bound, 1.0, self._quantities.reliability(time, at))

    def mean_life(self, at: At = None) -> Estimate:
        """Compute a lower bound on the mean life (MTTF).

        Args:
            at: The stress levels, such as `{"temp_c": 60}`, or a `Profile`. By default, the model's
                use condition.

        Returns:
            An `Estimate` whose `lower` is the bound, in the data's unit of time.

        Example:
            >>> import altjax as aj
            >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
            >>> model = model.fix(shape=2, activation_energy=0.6)
            >>> data = aj.Data([1000], [0], count=[96], stress={"temp_c": 120})  # made-up data
            >>> bound = aj.life_bound(model, data, level=0.9)
            >>> round(float(bound.mean_life().lower), -3)
            528000.0
        """
        bound = self.model.mean_life(self.params, at)
        return self._from(bound, math.inf, self._quantities.mean_life(at))

    @property
    def _quantities(self) -> Quantities:
        return Quantities(self.model, self.data)

    @property
    def _findings(self) -> Findings:
        return Findings(self.model, self.data, self.params, {}, self._review)

    def _from(self, bound: Real, upper: float, quantity: Quantity) -> Estimate:
        if quantity.at is not None:
            self._findings.check(quantity.at)
        lower = np.asarray(bound)[()]
        unknown, top = (np.full(np.shape(lower), each)[()] for each in (math.nan, upper))
        found = Estimate(unknown, unknown, lower, top, self.level, "no-failure", "lower")
        return quantity.described(found)

    def _summary(self) -> Summary:
        model, (name,) = self.model, self.model.parameter_names
        unit, findings = model.unit_of(name, self._quantities.unit), self._findings
        unit = "" if unit is None else f" {unit.removeprefix('in ')}"
        units = self.data.count.sum()
        none = (
            "The one unit survived"
            if units == 1
            else f"None of the {counted(units, 'unit')} failed"
        )
        facts = [
            f"With {100 * self.level:g}% confidence, life is at least as long as it would be with "
            f"{model.label(name)} = {number(self.params[name])}{unit}.",
            f"{none}, so life has a lower bound but no estimate.",
            *findings.columns(),
            *assumptions(model),
        ]
        cautions = [f"Warning: {warning}" for warning in findings.warnings()]
        return Summary(model.title, [*cautions, "\n".join(facts), *findings.table()])


def findings_of(bound: LifeBound) -> Findings:
    """What the checks and the table of conditions need of a bound."""
    return bound._findings  # noqa: SLF001


@kernel
def _log_likelihoods(model: Model, rows: Rows, u: Array) -> Array:
    return jax.lax.map(
        lambda u: total_log_likelihood(model, model.space.constrain(u[None]), rows), u
    )


@float64
def life_bound(
    model: Model,
    data: Source,
    *,
    level: float = 0.95,
    profiles: Profiles = None,
    meant: Meant = None,
) -> LifeBound:
    """Compute exact lower confidence bounds on life from a test in which no unit failed.

    `aj.fit` has no estimate for such data. The bounds come from the scale of life under which every
    unit would have survived with a probability of only 1 − `level`. For an exponential distribution
    this is the chi-square bound, and for a Weibull it is the Weibayes bound. Any distribution,
    stress history and mix of running times is allowed.

    If one or more units failed, use `aj.fit`, and ask for `side="lower"` with
    `interval="likelihood"`. That bound is approximate, so after a narrowly passed qualification
    test it may disagree with the test's exact confidence.

    Args:
        model: The model, with every parameter fixed except the scale of life. Use `model.fix` to
            give the shape and the acceleration.
        data: The data, as a `Data`, a DataFrame or a dict of columns. Every unit must be a survivor
            (a suspension).
        level: The one-sided confidence level.
        profiles: For a table from a step-stress or ramp test, the stress history: one `Profile`, a
            dict of them by name, or a table of steps. By default, stress is constant.
        meant: The name of a check whose warning you accept, or a list of them, such as
            `"extrapolation"`. A result that does not seem physical gives a warning, which names its
            check. By default every check is made.

    Returns:
        A `LifeBound`, whose methods `quantile`, `reliability` and `mean_life` give the bounds.

    Raises:
        InputError: A unit failed, or the scale of life is not the model's only unknown parameter.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> model = model.fix(shape=2, activation_energy=0.6)
        >>> data = aj.Data([1000], [0], count=[96], stress={"temp_c": 120})  # made-up data
        >>> bound = aj.life_bound(model, data, level=0.9)
        >>> round(float(bound.quantile(0.1).lower), -3)  # B10 at 40 °C
        193000.0
    """
    require_level(level)
    review, purpose = Review(checked_meant(meant)), "A bound from a test with no failures"
    require_lives(model, purpose)
    data = model.read(data, profiles)
    model = snapshot(model.adapted([data]))
    if failures := data.count[np.isfinite(data.upper)].sum():
        raise InputError(
            f"{failures:,.0f} of the units failed, so life has an estimate. Use aj.fit, and ask "
            'for side="lower" and interval="likelihood".'
        )
    require_scale_only(model, purpose)
    rows = model.prepare(data).padded()

    def under(model: Model) -> tuple[dict[str, float], Errors]:
        # With only survivors, the likelihood is the probability that all units survive.
        found = params_where(model, lambda u: _log_likelihoods(model, rows, u), math.log1p(-level))
        return found, errors_of(model, found, rows)

    model, params = refined(model, under)
    bound = LifeBound(model, data, level, params, review)
    return replace(bound, _review=findings_of(bound).issued())
