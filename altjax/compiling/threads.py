"""Work on several threads, with results in order."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

import jax

T = TypeVar("T")
R = TypeVar("R")

_ON_A_WORKER = ContextVar("on_a_worker", default=False)


def available_workers() -> int:
    """Count the threads that run blocks: two for each core, since they wait for Python's lock.

    Where JAX itself spreads the work over devices, there is one thread.
    """
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 2 * (cores or 1)


def idle_workers(workers: int | None = None) -> int:
    """Count the threads that the caller may use. A worker starts no others."""
    return 1 if _ON_A_WORKER.get() else workers or available_workers()


def in_threads(
    job: Callable[[T], R], items: Iterable[T], workers: int | None = None
) -> Iterator[R]:
    """`map` over threads, in order, with few results held at once."""
    workers, items = idle_workers(workers), iter(items)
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
