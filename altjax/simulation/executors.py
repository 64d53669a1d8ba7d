"""Where a study's blocks run: on this machine's cores, or on a Dask cluster."""

import functools
import math
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, cast

from altjax.compiling.threads import in_order
from altjax.errors import InputError
from altjax.estimation.solving.driver import in_blocks, spans
from altjax.scope.precision import one_call
from altjax.simulation.job import Job, Records
from altjax.simulation.tally import Tally

if TYPE_CHECKING:
    from dask.distributed import Client


_BLOCKS_PER_TASK = 8


Result = tuple[Tally, Records | None]


def run_blocks(
    job: Job, replicates: range, workers: int | None, client: "Client | None"
) -> Iterator[Result]:
    """Run the replicates in blocks, and yield each block's result in order."""
    if client is not None:
        return _on_cluster(job, replicates, client)
    return in_blocks(job.run, job.scenario, replicates, job.procedure.block, workers)


def _on_cluster(job: Job, replicates: range, client: "Client") -> Iterator[Result]:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client is {client!r}; pass a dask.distributed.Client.")
    import cloudpickle

    # As bytes, a job is rebuilt once on each worker, so a user's classes compile once there.
    payload = cloudpickle.dumps(job)
    tasks = spans(replicates, job.procedure.block * _BLOCKS_PER_TASK)
    ahead = max(4 * sum(cast("dict[str, int]", client.nthreads()).values()), 64)
    # Dask's futures have the same methods, but are not the standard library's.
    submit = cast("Callable[..., Future[list[Result]]]", client.submit)
    for results in in_order(lambda span: submit(_task, payload, span, pure=False), tasks, ahead):
        yield from results


@functools.lru_cache(maxsize=8)
def _rebuilt(payload: bytes) -> Job:
    return pickle.loads(payload)


@one_call()
def _task(payload: bytes, span: range) -> list[Result]:
    from dask.distributed import get_worker

    job, worker = _rebuilt(payload), get_worker()
    job.scenario.require_room(worker.state.nthreads, worker.memory_manager.memory_limit or math.inf)
    return list(run_blocks(job, span, 1, None))
