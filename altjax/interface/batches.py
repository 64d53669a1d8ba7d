"""One data set or many, in the forms on which kernels run."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar, cast

import equinox as eqx
import jax
import numpy as np

from altjax.arrays import Indices, Numbers, stacked
from altjax.compiling import devices
from altjax.compiling.batching import Blocking
from altjax.compiling.devices import Chosen
from altjax.compiling.kernels import kernel
from altjax.compiling.options import Tuning
from altjax.interface.observations import O

R = TypeVar("R")
Place = TypeVar("Place", int, Indices)
Shared = tuple[object, ...]
"""The model, and then the other arguments that all sets share."""


class Batch(ABC, Generic[O]):
    """Data sets of one shape. Code that is written against this serves a fit and a study alike."""

    @property
    @abstractmethod
    def sets(self) -> int: ...

    @property
    @abstractmethod
    def form(self) -> O:
        """Observations with the structure of these sets, whose values are not to be read."""

    @abstractmethod
    def one(self, index: int) -> O: ...

    @abstractmethod
    def waits(self, count: int) -> bool:
        """Whether, among `count` runs, some would wait for slower ones in their chunk."""

    @abstractmethod
    def each(self, work: Callable[..., R], shared: Shared, at: Indices, *own: Numbers) -> R:
        """Stack `work(model, observations, *others, *own)` over the sets listed in `at`."""

    def tuned(self, tuning: Tuning) -> Self:
        """The same sets, for a kernel that needs this tuning when it runs on chunks."""
        return self

    @property
    def every(self) -> Indices:
        return np.arange(self.sets)


@dataclass(frozen=True)
class Single(Batch[O]):
    """One data set. Its runs take turns on a small kernel, which is quick to compile."""

    observations: O

    @property
    def sets(self) -> int:
        return 1

    @property
    def form(self) -> O:
        return self.observations

    def one(self, index: int) -> O:
        return self.observations

    def waits(self, count: int) -> bool:
        return False

    def each(self, work: Callable[..., R], shared: Shared, at: Indices, *own: Numbers) -> R:
        run, (model, *others) = _alone(work), shared
        runs = zip(at, *own, strict=True)
        return stacked(run(model, self.observations, *others, *each) for _, *each in runs)


@dataclass(frozen=True)
class Stack(Batch[O]):
    """Many data sets, which run in vectorised chunks.

    Each array is in one of `common` and `own`, and is `None` in the other.
    """

    common: O | None
    """The arrays that all sets share."""
    own: O
    """The arrays that differ between sets, with a first axis for the sets."""
    blocking: Blocking
    places: Indices | None = None
    """Which of the sets in `own` the stack holds, if not all. They are gathered only when needed,
    since on an accelerator each new length would compile."""

    @classmethod
    def of(cls, common: O | None, own: O) -> Self:
        blocks = own.count.shape[1] if common is None or common.count is None else len(common.count)
        return cls(common, own, Blocking(blocks, len(jax.tree.leaves(own)[0])))

    @property
    def sets(self) -> int:
        return len(jax.tree.leaves(self.own)[0] if self.places is None else self.places)

    @property
    def whole(self) -> O:
        return cast("O", eqx.combine(self.common, self._gathered()))

    @property
    def form(self) -> O:
        return cast("O", eqx.combine(self.common, self.own))

    def one(self, index: int) -> O:
        own = jax.tree.map(lambda each: each[self._placed(index)], self.own)
        return cast("O", eqx.combine(self.common, devices.fetched(own)))

    def on_the_host(self) -> Self:
        return replace(self, own=devices.fetched(self.own))

    def take(self, indices: slice | Indices) -> Self:
        return replace(self, places=self._placed(self.every[indices]))

    def blocks(self, index: np.ndarray | slice) -> Self:
        """The same sets, with only these of their blocks."""
        common = None if self.common is None else self.common.take(index)
        own = self._gathered().take((slice(None), index))
        return replace(self, common=common, own=own, places=None)

    def tuned(self, tuning: Tuning) -> Self:
        return replace(self, blocking=self.blocking.tuned(tuning))

    def waits(self, count: int) -> bool:
        return count > self.blocking.division.least_chunk

    def each(self, work: Callable[..., R], shared: Shared, at: Indices, *own: Numbers) -> R:
        chunks = (self._chosen(at), *map(np.asarray, own))
        return self.blocking.run(_per_chunk(work), (self.common, *shared), chunks)

    def each_kept(self, work: Callable[..., R], shared: Shared, *own: Numbers) -> R:
        """Do as `each` on every set, but leave the results on an accelerator."""
        chunks = (self._chosen(self.every), *own)
        return self.blocking.keep(_per_chunk(work), (self.common, *shared), chunks)

    def _placed(self, at: Place) -> Place:
        return at if self.places is None else cast("Place", self.places[at])

    def _chosen(self, at: Indices) -> object:
        return jax.tree.map(functools.partial(Chosen, at=self._placed(at)), self.own)

    def _gathered(self) -> O:
        if self.places is None:
            return self.own
        return cast("O", jax.tree.map(lambda each: each[:], self._chosen(self.every)))


_alone = functools.cache(kernel)


@functools.cache
def _per_chunk(work: Callable[..., R]) -> Callable[[tuple, tuple], R]:
    @functools.wraps(work)
    def per_chunk(shared: tuple, chunk: tuple) -> R:
        common, model, *others = shared
        one = jax.vmap(lambda own, *each: work(model, eqx.combine(common, own), *others, *each))
        return one(*chunk)

    per_chunk.__qualname__ += " for each"
    return per_chunk
