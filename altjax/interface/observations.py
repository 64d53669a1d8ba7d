"""Data as a likelihood takes them: arrays whose first axis runs over independent blocks."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np

from altjax.arrays import Array, Indices, Numbers
from altjax.compiling.sizes import coarse_size
from altjax.errors import InputError
from altjax.model.coding import Labels
from altjax.stress.exposure import Constant, Stress
from altjax.tracing.modules import Module, changed

Index = np.ndarray | slice | tuple[slice, np.ndarray | slice]


class Lifetimes(NamedTuple):
    """What each block says of a unit's life.

    `time` is when the unit failed, was found failed or was last seen working, and its life lies
    between `lower` and `upper`. `failed` says whether it failed, and `mode` by which failure mode.
    Its observation began at the age `entry`, which is None if all units were observed from new.
    """

    time: Array
    lower: Array
    upper: Array
    failed: Array
    mode: Array | None
    entry: Numbers | None = None


class Observations(Module):
    """A subclass adds its arrays as fields. A block may be a row, a unit's path or a batch."""

    count: Numbers
    """The multiplicity of each block. A block that only pads the arrays has 0."""
    stress: Stress
    """The coded stress on each block."""
    labels: Labels = eqx.field(static=True, default=(), kw_only=True)
    """The text levels that the codes stand for, if this is a replicate that a user holds."""
    right_truncation: Numbers | None = eqx.field(default=None, kw_only=True)
    """The age after which each block's failure could not have been seen, or infinity. It is None
    if no block has such a limit."""

    def mapped(self, function: Callable[[Numbers], Numbers]) -> Self:
        """The observations with `function` applied to each array that runs over the blocks."""
        arrays = jax.tree.map(function, changed(self, stress=None))
        return changed(arrays, stress=self.stress.mapped(function))

    def take(self, index: Index) -> Self:
        """The observations of only these blocks."""
        return self.mapped(lambda each: each[index])

    def padded(self, size: int | None = None) -> Self:
        """Lengthen the arrays with copies of the first block that count for nothing.

        By default the size is rounded up, so that data sets of similar length share kernels.
        """
        given = len(self.count)
        extra = (size or coarse_size(given)) - given
        longer = self.mapped(lambda each: np.concatenate([each, each[:1].repeat(extra, axis=0)]))
        longer.count[given:] = 0
        return longer

    def lifetimes(self) -> Lifetimes:
        raise InputError(f"This call needs times to failure, which {type(self).__name__} lacks.")

    def conditions(self) -> tuple[Indices, Indices]:
        """One block at each stress level or profile, and the condition of every block."""
        stress = self.stress
        columns = stress.levels.values() if isinstance(stress, Constant) else [stress.which]
        table = np.stack([np.zeros(self.count.shape[-1]), *columns], axis=1)
        _, firsts, condition = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return firsts, condition.ravel()


O = TypeVar("O", bound=Observations)  # noqa: E741
