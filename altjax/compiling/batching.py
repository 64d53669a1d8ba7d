"""Run a per-chunk kernel over many replicates, on all cores and local devices.

Replicates are vectorised in chunks that fit the cache. One call loops over a block of chunks,
whose shape is fixed so that any number of replicates shares one compilation.
"""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from altjax.compiling.kernels import kernel
from altjax.compiling.options import BATCHED, DRAWING
from altjax.scope.settings import standard_settings

T = TypeVar("T")
R = TypeVar("R")

_CHUNK_ON_A_CPU, _CHUNK_ON_AN_ACCELERATOR = (4_096, 128), (2_000_000, 32_768)
"""The most rows in a chunk, and the most replicates."""
_CHUNKS = 60
"""The most chunks in a block on a CPU. With so many, Python's work between blocks is negligible."""
_ON_A_WORKER = ContextVar("on_a_worker", default=False)


@dataclass(frozen=True)
class Blocking:
    """How replicates of so many `rows` are divided into chunks and blocks, for `workers` threads.

    The sizes follow the machine on which they are read, which may be a Dask worker's.
    """

    rows: int
    workers: int
    asked: int | None = None
    """The user's chunk size, if any."""

    @classmethod
    def for_rows(
        cls, rows: int, chunk_size: int | None = None, workers: int | None = None
    ) -> "Blocking":
        return cls(rows, workers or available_workers(), chunk_size)

    @property
    def chunk_size(self) -> int:
        """The number of replicates that are vectorised together."""
        on_cpu = jax.default_backend() == "cpu"
        budget, most = _CHUNK_ON_A_CPU if on_cpu else _CHUNK_ON_AN_ACCELERATOR
        return self.asked or min(max(budget // self.rows, 1), most)

    @property
    def chunks(self) -> int:
        """The number of chunks in a block, over all devices."""
        fitting = _CHUNKS * _CHUNK_ON_A_CPU[0] // (self.rows * self.chunk_size)
        per_device = min(max(fitting, 1), _CHUNKS) if jax.default_backend() == "cpu" else 1
        return per_device * jax.local_device_count()

    @property
    def size(self) -> int:
        return self.chunk_size * self.chunks

    def even_size(self, count: int) -> int:
        """The length of the slices that divide so many replicates among the idle threads."""
        workers = 1 if _ON_A_WORKER.get() else self.workers
        return min(self.size, -(-count // (workers * self.chunk_size)) * self.chunk_size)

    def shared_out(self, job: Callable[..., T], *arrays: np.ndarray) -> T:
        """Run `job` on slices of the arrays, at most a block long, on all the idle threads."""
        size = self.even_size(count := len(arrays[0]))
        slices = [[each[at : at + size] for each in arrays] for at in range(0, count, size)]
        parts = list(in_threads(lambda part: job(*part), slices, self.workers))
        return concatenate(parts) if len(parts) > 1 else parts[0]

    def run(self, per_chunk: Callable[..., R], shared: object, each: object) -> R:
        """Run `per_chunk(shared, chunk)` on up to one block, and join the results in NumPy."""
        return self._run(_compiled(per_chunk), shared, each)

    def draw(self, per_chunk: Callable[..., R], shared: object, each: object) -> R:
        """Run a kernel that draws data on up to one block, with the options for drawing."""
        return self._run(_compiled_to_draw(per_chunk), shared, each)

    def _run(self, block: Callable[..., R], shared: object, each: object) -> R:
        count = len(jax.tree.leaves(each)[0])

        def split(values: np.ndarray) -> np.ndarray:
            if count < self.size:
                # Only the last chunk in use is filled up, since later ones are skipped.
                given, values = values, np.zeros((self.size, *values.shape[1:]), values.dtype)
                values[:count], values[count : count + self.chunk_size] = given, given[-1]
            return values.reshape(self.chunks, self.chunk_size, *values.shape[1:])

        def join(values: jax.Array) -> np.ndarray:
            return np.asarray(values).reshape(self.size, *values.shape[2:])[:count]

        chunks = jax.tree.map(split, each), np.arange(self.chunks) * self.chunk_size < count
        # The scope is per thread, and this may be a worker's.
        with standard_settings():
            return jax.tree.map(join, block(shared, chunks))


def over_chunks(per_chunk: Callable[..., R]) -> Callable[..., R]:
    """The pure function that a block runs, with its chunks sharded over the local devices.

    Each chunk comes with a flag. One that only fills the block up is skipped.
    """

    def block(shared: object, chunks: object) -> R:
        # Under jit the one trace serves both the call and the shapes of the blanks.
        work = jax.jit(lambda chunk: per_chunk(shared, chunk), inline=True)

        def blanks(chunk: object) -> R:
            return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), work.eval_shape(chunk))

        return jax.lax.map(lambda pair: jax.lax.cond(pair[1], work, blanks, pair[0]), chunks)

    if jax.local_device_count() == 1:
        return block
    mesh, split = Mesh(np.array(jax.local_devices()), ("chunks",)), PartitionSpec("chunks")
    specs = (PartitionSpec(), split)
    return jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)


def _block_kernel(per_chunk: Callable[..., R], options: Mapping[str, object]) -> Callable[..., R]:
    return kernel(functools.wraps(per_chunk)(over_chunks(per_chunk)), options, kept_whole=True)


_compiled = functools.cache(functools.partial(_block_kernel, options=BATCHED))
_compiled_to_draw = functools.cache(functools.partial(_block_kernel, options=DRAWING))


def available_workers() -> int:
    """Count the threads that run blocks: two for each core, since they wait for Python's lock.

    Where JAX itself spreads the work over devices, there is one thread.
    """
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 2 * (cores or 1)


def in_threads(
    job: Callable[[T], R], items: Iterable[T], workers: int | None = None
) -> Iterator[R]:
    """`map` over threads, in order, with few results held at once."""
    workers, items = 1 if _ON_A_WORKER.get() else workers or available_workers(), iter(items)
    first = list(itertools.islice(items, 2))
    items = itertools.chain(first, items)
    if workers == 1 or len(first) < 2:
        yield from map(job, items)
        return

    def on_a_worker(item: T) -> R:
        _ON_A_WORKER.set(True)
        return job(item)

    with ThreadPoolExecutor(workers) as pool:
        yield from in_order(
            lambda item: pool.submit(copy_context().run, on_a_worker, item), items, 2 * workers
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


def stacked(parts: Iterable[T]) -> T:
    """Join pytrees of arrays along a new first axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *parts)


def padded_size(size: int) -> int:
    """Round a size up to one of 32, 40, 48, 56, ... 128, 144, ..., which wastes few rows."""
    if size <= 32:
        return 32
    step = max(8, 1 << ((size - 1).bit_length() - 4))
    return -(-size // step) * step


def coarse_size(size: int) -> int:
    """Round a size up to 64, 256, 1024 or 4096. In one fit, compiling costs more than padding."""
    return next((step for step in (64, 256, 1024, 4096) if size <= step), padded_size(size))


def study_size(size: int) -> int:
    """Round a size up to 128, 256, 512 or 1024, so that short studies share their kernels."""
    return next((step for step in (128, 256, 512, 1024) if size <= step), padded_size(size))
