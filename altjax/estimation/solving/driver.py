"""The loop over many data sets, for `fit_many`, the bootstrap and every kind of study."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from altjax.compiling.batching import Blocking
from altjax.compiling.threads import in_threads
from altjax.interface.batches import Stack
from altjax.scope.settings import standard_settings

R = TypeVar("R")


class DataSets(ABC):
    """A numbered series of data sets, which are made a block at a time."""

    blocking: Blocking

    @abstractmethod
    def stack(self, span: range) -> Stack: ...

    def fetch(self, span: range) -> Callable[[], Stack]:
        """The driver calls this in order, and calls the result on any thread."""
        return functools.partial(self.stack, span)


@dataclass(frozen=True)
class Sliced(DataSets):
    """Data sets that are in memory."""

    take: Callable[[slice], Stack]
    blocking: Blocking

    def stack(self, span: range) -> Stack:
        return replace(self.take(slice(span.start, span.stop, span.step)), blocking=self.blocking)


def spans(whole: range, size: int) -> Iterator[range]:
    return (whole[first : first + size] for first in range(0, len(whole), size))


def in_blocks(
    work: Callable[[Stack, range], R],
    sets: DataSets,
    span: range,
    size: int | None = None,
    workers: int | None = None,
) -> Iterator[R]:
    """Yield `work` on each block of the sets in `span`, in order. Few are held at once."""

    def run(job: tuple[Callable[[], Stack], range]) -> R:
        with standard_settings():
            return work(job[0](), job[1])

    jobs = ((sets.fetch(part), part) for part in spans(span, size or sets.blocking.size))
    return in_threads(run, jobs, workers or sets.blocking.workers)
