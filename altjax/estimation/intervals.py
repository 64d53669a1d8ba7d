"""An estimate with its interval, and the large-sample way to get one."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arguments import require_probability
from altjax.arrays import Matrix, Numbers, Real, Shaped, Vector
from altjax.compiling.kernels import BALANCED, kernel
from altjax.display.text import Summarised, Summary, Table
from altjax.errors import unknown
from altjax.estimation.solver import Solution
from altjax.model.model import Model
from altjax.model.targets import ModeOptions, Parameter, Target
from altjax.scope.settings import own_settings

if TYPE_CHECKING:
    from altjax.plans.plan import Plan
    from altjax.plans.rules.censoring import Censoring

Side = Literal["both", "lower", "upper"]
METHOD_NAMES = {
    "wald": "Wald",
    "symmetric": "symmetric Wald",
    "likelihood": "likelihood-ratio",
    "bootstrap": "bootstrap",
    "percentile": "percentile bootstrap",
    "bootstrap-t": "bootstrap-t",
    "bca": "BCa bootstrap",
}
INTERVAL_NAMES = METHOD_NAMES | {"equal-tailed": "equal-tailed credible", "hpd": "HPD credible"}


class IntervalOptions(ModeOptions, total=False):
    """How an interval is made. Every method of `Fit` that gives an `Estimate` takes these."""

    level: float
    """The confidence level; 0.95."""
    method: str
    """`"wald"` (the default, on a scale that respects the bounds), `"symmetric"`,
    `"likelihood"`, `"bootstrap"` (random weights), or the parametric bootstrap's `"percentile"`,
    `"bootstrap-t"` or `"bca"`."""
    side: Side
    """`"both"`, or `"lower"` or `"upper"` for a one-sided bound."""
    replicates: int
    """For the bootstrap; 2,000."""
    seed: int
    """For the bootstrap; 0."""
    plan: "Plan | Censoring | None"
    """For the parametric bootstrap of censored data: the test as it was run, or its rule."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Summarised):
    """A quantity with its standard error and interval: floats, or arrays of one shape."""

    estimate: Shaped
    se: Shaped
    lower: Shaped
    upper: Shaped
    level: float
    method: str
    side: Side = "both"

    @property
    def label(self) -> str:
        """The level and method in words, such as `95% Wald interval`."""
        if self.method in ("exact", "none"):
            return "Exact value" if self.method == "exact" else "Estimate, with no interval"
        kind = "interval" if self.side == "both" else f"{self.side} bound"
        return f"{100 * self.level:g}% {INTERVAL_NAMES.get(self.method, self.method)} {kind}"

    def _summary(self) -> Summary:
        shape = np.shape(self.estimate)
        places = [",".join(map(str, place)) for place in np.ndindex(shape)]
        rows = [[place, *cells] for place, cells in zip(places, cells_of(self), strict=True)]
        return Summary(self.label, [Table(["", "estimate", "se", "lower", "upper"], rows)])


def cells_of(estimate: Estimate) -> list[list[float]]:
    """A table's row for each element."""
    columns = np.broadcast_arrays(estimate.estimate, estimate.se, estimate.lower, estimate.upper)
    return np.stack([column.ravel() for column in columns], axis=1).tolist()


def tail_scores(level: float, side: str) -> tuple[float, float]:
    """The standard normal scores of an interval's ends. An open end is infinite."""
    require_probability("level", level)
    if side not in ("both", "lower", "upper"):
        raise unknown("side", side, ("both", "lower", "upper"))
    z = NormalDist().inv_cdf((1 + level) / 2 if side == "both" else level)
    return -np.inf if side == "upper" else -z, np.inf if side == "lower" else z


def linked_with_se(
    target: Target, model: Model, u: Vector, covariance: Matrix
) -> tuple[Array, Array]:
    """A target on its link scale, with the standard error of the delta method."""

    def linked(u: Array) -> tuple[Array, Array]:
        value = target.linked(model, model.space.constrain(u))
        return value, value

    gradient, value = jax.jacfwd(linked, has_aux=True)(u)
    variance = jnp.sum(gradient[..., :, None] * covariance * gradient[..., None, :], axis=(-2, -1))
    return value, jnp.sqrt(variance)


_linked_with_se = kernel(linked_with_se)


def _each_linked(targets: tuple[Target, ...], model: Model, u: Array, covariance: Array) -> list:
    return jax.vmap(lambda *fit: [linked_with_se(each, model, *fit) for each in targets])(
        u, covariance
    )


_in_batch = kernel(_each_linked, BALANCED)


def linked_in_batch(
    targets: tuple[Target, ...], model: Model, found: Solution, size: int
) -> list[tuple[Shaped, Shaped]]:
    """`linked_with_se` of each target, for many fits. Every call of the kernel has `size`."""
    count, parts = len(found.u), []
    with own_settings():
        for first in range(0, count, size):
            filled = np.minimum(np.arange(first, first + size), count - 1)
            parts.append(_in_batch(targets, model, found.u[filled], found.covariance[filled]))
    return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)


def delta_method(target: Target, model: Model, u: Numbers, covariance: Numbers) -> Shaped:
    """`linked_with_se` as NumPy arrays. An estimated parameter needs no kernel."""
    if isinstance(target, Parameter) and target.name in model.parameter_names:
        index = model.parameter_names.index(target.name)
        return u[..., index], np.sqrt(covariance[..., index, index])
    return tuple(map(np.asarray, _linked_with_se(target, model, u, covariance)))


def wald(
    target: Target,
    linked: Real,
    linked_se: Real,
    scores: tuple[float, float],
    symmetric: bool,
) -> tuple[Shaped, Shaped, Shaped, Shaped]:
    """The estimate, its standard error and its bounds."""
    with np.errstate(over="ignore", invalid="ignore"):
        estimate = target.natural(linked)
        # A value at the edge of its range, such as reliability at time 0, does not vary.
        at_edge = np.isinf(linked) & np.isfinite(estimate)
        linked_se = np.where(at_edge, 0.0, np.where(np.isfinite(linked), linked_se, np.nan))
        se = np.where(at_edge, 0.0, target.stretch(linked) * linked_se)

        def bound(z: float) -> Shaped:
            if np.isinf(z):
                return np.full_like(se, z if symmetric else target.natural(np.float64(z)))
            return estimate + z * se if symmetric else target.natural(linked + z * linked_se)

        return estimate, se, bound(scores[0]), bound(scores[1])
