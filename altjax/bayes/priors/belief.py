"""A prior as the samplers and planners use it: its variables, and draws of them."""

from dataclasses import dataclass
from functools import cached_property, partial

import jax
import jax.core
import numpy as np

from altjax.arrays import Array, Floats
from altjax.bayes.priors.variables import Values, Variables
from altjax.compiling.kernels import kernel
from altjax.compiling.options import DRAWING
from altjax.errors import InputError
from altjax.interface.model import AbstractModel
from altjax.plans.layout import checked
from altjax.plans.plan import Plan
from altjax.scope.precision import float64
from altjax.scope.settings import replicate_key

BLOCK = 8192
"""The number of points in one call of a kernel, so that all sizes share one compilation."""
_REFERENCE_BLOCKS = 8


@partial(kernel, options=DRAWING)
def _draw_block(variables: Variables, seed: Array, index: Array) -> tuple[Array, Values]:
    z = variables.draw(replicate_key(seed, index), BLOCK)
    return z, jax.vmap(variables.params)(z)


values_at = kernel(lambda each, z: (jax.vmap(each.values)(z), jax.vmap(each.params)(z)))


@dataclass(frozen=True, eq=False)
class Belief:
    variables: Variables

    def __reduce__(self) -> tuple[type["Belief"], tuple[Variables]]:
        # The draws are many, and easily made again.
        return Belief, (self.variables,)

    def draw(self, size: int, seed: int | np.integer) -> tuple[Floats, dict[str, Floats]]:
        """Draw unconstrained points, and return them with the parameters at each."""
        indices = np.arange(-(-size // BLOCK), dtype=np.uint32)
        # Draws are constants, even where a user's jit surrounds the call.
        with jax.core.eval_context():
            blocks = [_draw_block(self.variables, np.int64(seed), index) for index in indices]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *blocks)

    @cached_property
    @float64
    def reference(self) -> tuple[Floats, dict[str, Floats]]:
        """The draws by which the prior is checked and scaled."""
        return self.draw(_REFERENCE_BLOCKS * BLOCK, 0)

    @cached_property
    @float64
    def medians(self) -> dict[str, float]:
        """The parameters with every variable at its median."""
        self.require_proper()
        with jax.core.eval_context():
            _, params = values_at(self.variables, np.median(self.reference[0], axis=0)[None])
        return {name: float(np.asarray(value)[0]) for name, value in params.items()}

    def require_proper(self) -> None:
        if names := self.variables.unsampleable:
            raise InputError(
                f"The prior on {', '.join(names)} is improper or cannot be sampled, so no test "
                "can be simulated from it. Give a proper prior, which may be wide."
            )
        if not np.isfinite(self.reference[0]).all():
            raise InputError(
                "The prior's draws are not all finite and inside its range, so it is improper, "
                "invalid or too diffuse to sample. Check its numbers, or narrow it."
            )

    def fixed_plan(self, model: AbstractModel, plan: Plan) -> Plan:
        """Fix the plan's inspections and allocation at the medians, before any truth is drawn."""
        checked(model, plan)
        return plan if plan.planned_for is not None else plan.pinned(model, self.medians)
