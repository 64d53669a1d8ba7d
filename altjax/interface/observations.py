"""Data as a likelihood takes them: arrays whose first axis runs over independent blocks."""

from typing import NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np

from altjax.arrays import Array, Indices, Numbers
from altjax.errors import InputError
from altjax.model.specification import changed
from altjax.stress.exposure import Constant, Stress

Index = np.ndarray | slice | tuple[slice, np.ndarray | slice]
Labels = tuple[tuple[str, tuple[str, ...]], ...]


class Lifetimes(NamedTuple):
    """What a block says of a unit's life, as `Sample` documents it."""

    time: Array
    lower: Array
    upper: Array
    failed: Array
    mode: Array | None


class Observations(eqx.Module):
    """A subclass adds its arrays as fields. A block may be a row, a unit's path or a batch."""

    count: Numbers
    """The multiplicity of each block. A block that only pads the arrays has 0."""
    stress: Stress
    """The coded stress on each block."""
    labels: Labels = eqx.field(static=True, default=(), kw_only=True)
    """On a replicate that a user holds, this has the text that the codes stand for."""

    def take(self, index: Index) -> Self:
        """These of the blocks."""
        arrays = jax.tree.map(lambda each: each[index], changed(self, stress=None))
        return changed(arrays, stress=self.stress.take(index))

    def padded(self, size: int) -> Self:
        """Lengthen the arrays with copies of the first block that count for nothing."""
        given = np.arange(size) < len(self.count)
        longer = self.take(np.arange(size) * given)
        return changed(longer, count=longer.count * given)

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
