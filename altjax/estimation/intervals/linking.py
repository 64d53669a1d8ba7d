"""The quantities of many fits on their link scales, with standard errors by the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Matrix, Numbers, Vector
from altjax.compiling.batching import Blocking, Run
from altjax.estimation.intervals.wald import delta_method, is_estimated, linked_with_se
from altjax.estimation.solving.newton import Solution
from altjax.model.specification import Specification
from altjax.model.target import Target

Derived = list[tuple[Numbers, Numbers]]
"""For each target that is not an estimated parameter: its value and standard error, by fit."""


@dataclass(frozen=True)
class Linking:
    """The `targets` of a `model`. Those that are estimated parameters come first."""

    targets: Sequence[Target]
    model: Specification
    with_se: bool = True

    def of(self, found: Solution, blocking: Blocking) -> tuple[Floats, Floats]:
        """The values and their standard errors, by target, element and fit."""
        return self.joined(found, self.derived(found, blocking.run))

    def derived(self, found: Solution, run: Run[Derived]) -> Derived:
        others = tuple(each for each in self.targets if not is_estimated(each, self.model))
        fits = (found.u, found.covariance if self.with_se else None)
        return run(_linked, (others, self.model), fits) if others else []

    def joined(self, found: Solution, derived: Derived) -> tuple[Floats, Floats]:
        """Do as `of`, given the values that take a kernel."""
        parameters = self.targets[: len(self.targets) - len(derived)]
        parts = [delta_method(each, self.model, found.u, found.covariance) for each in parameters]
        linked, se = (np.moveaxis(np.array(x), 1, -1) for x in zip(*parts, *derived, strict=True))
        return linked, se


def _linked(
    shared: tuple[tuple[Target, ...], Specification], chunk: tuple[Array, Array | None]
) -> Derived:
    targets, model = shared

    def one(target: Target, u: Vector, covariance: Matrix | None) -> tuple[Numbers, Numbers]:
        if covariance is not None:
            return linked_with_se(target, model, u, covariance)
        linked = target.linked(model, model.space.constrain(u))
        return linked, linked * jnp.nan

    return jax.vmap(lambda *fit: [one(each, *fit) for each in targets])(*chunk)
