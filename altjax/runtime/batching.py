"""Run a per-chunk kernel over many replicates, on all cores and local devices.

Replicates are vectorised in chunks that fit the cache. One call loops over a block of chunks,
whose shape is fixed so that any number of replicates shares one compilation.
"""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from altjax.runtime.compiling import BATCHED, kernel

T = TypeVar("T")
R = TypeVar("R")

_ROWS_PER_CHUNK = {"cpu": 5_000}
_ROWS_PER_CHUNK_ON_ACCELERATORS = 2_000_000


@dataclass(frozen=True)
class Blocking:
    """Replicates in a chunk, and chunks in a block."""

    lanes: int
    chunks: int

    @classmethod
    def for_rows(cls, rows: int, lanes: int | None = None, platform: str = "") -> "Blocking":
        """The shape for replicates of this many rows."""
        platform = platform or jax.default_backend()
        budget = _ROWS_PER_CHUNK.get(platform, _ROWS_PER_CHUNK_ON_ACCELERATORS)
        most = 128 if platform == "cpu" else 32_768
        per_device = min(max(16 * budget // rows, 1), 16) if platform == "cpu" else 1
        return cls(
            lanes or min(max(budget // rows, 1), most), per_device * jax.local_device_count()
        )

    @property
    def size(self) -> int:
        return self.lanes * self.chunks

    def run(self, per_chunk: Callable[[Any, Any], Any], shared: Any, each: Any) -> Any:
        """`per_chunk(shared, chunk)` over up to one block of replicates, joined as NumPy arrays."""
        count = len(jax.tree.leaves(each)[0])

        def split(values: np.ndarray) -> np.ndarray:
            if count < self.size:
                values = values[np.minimum(np.arange(self.size), count - 1)]
            return values.reshape(self.chunks, self.lanes, *values.shape[1:])

        def join(values: jax.Array) -> np.ndarray:
            return np.asarray(values).reshape(self.size, *values.shape[2:])[:count]

        # The scope is per thread, and this may be a worker's.
        with jax.enable_x64(True):
            return jax.tree.map(join, _compiled(per_chunk)(shared, jax.tree.map(split, each)))


def over_chunks(per_chunk: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """The pure function that a block runs, with its chunks sharded over the local devices."""

    def block(shared: Any, chunks: Any) -> Any:
        return jax.lax.map(lambda chunk: per_chunk(shared, chunk), chunks)

    if jax.local_device_count() == 1:
        return block
    mesh, split = Mesh(np.array(jax.local_devices()), ("chunks",)), PartitionSpec("chunks")
    specs = (PartitionSpec(), split)
    return jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)


@functools.cache
def _compiled(per_chunk: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return kernel(over_chunks(per_chunk), BATCHED)


def available_workers() -> int:
    """Threads to feed blocks with: two a core, since each waits on the others for Python's lock.

    Where JAX itself spreads the work over devices, there is one.
    """
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 2 * (cores or 1)


def in_threads(
    job: Callable[[T], R], items: Iterable[T], workers: int | None = None
) -> Iterator[R]:
    """`map` over threads, in order, with few results held at once."""
    workers = workers or available_workers()
    with ThreadPoolExecutor(workers) as pool:
        yield from in_order(
            lambda item: pool.submit(copy_context().run, job, item), items, 2 * workers
        )


def in_order(submit: Callable[[T], "Future[R]"], items: Iterable[T], ahead: int) -> Iterator[R]:
    """The results of submitted jobs, in order, with at most `ahead` of them outstanding."""
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def concatenate(parts: Iterable[T]) -> T:
    """Join pytrees of NumPy arrays along their first axis."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
