"""Refuse work that cannot fit in memory before it starts."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import jax

from altjax.errors import InputError

_SURE_TO_FIT = 1e8
"""The memory limits are not looked up for work that needs fewer bytes than this."""
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class OutOfMemoryError(InputError, MemoryError):
    """The work needs more memory than the process may use."""


def _host_memory() -> list[tuple[float, float]]:
    """Each limit on this process, with how much of it is in use."""
    import psutil

    used = psutil.Process().memory_info()
    found: list[tuple[float, float]] = [(psutil.virtual_memory().total, used.rss)]
    with contextlib.suppress(ImportError):
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                found.append((soft, taken))
    for file in _cgroup_limit_files():
        with contextlib.suppress(ValueError, OSError):
            found.append((int(file.read_text()), used.rss))
    return found


def _cgroup_limit_files() -> Iterator[Path]:
    """List the limit files of the process's control group and its parents, in cgroups v1 and v2."""
    lines = ["0::/"]
    with contextlib.suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, place = line.split(":", 2)
        innermost = Path(place.lstrip("/"))
        for group in (innermost, *innermost.parents):
            if not controllers:
                yield _CGROUPS / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


def device_memory() -> float | None:
    """An accelerator's own memory. A CPU has none apart from the host's."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")


def require_room(
    needed: float, what: str, advice: str, *, on_device: bool = False, allowed: float = math.inf
) -> None:
    """Raise unless `needed` bytes are free. `allowed` is any further limit, such as Dask's."""
    if needed < min(_SURE_TO_FIT, allowed):
        return
    device = device_memory() if on_device else None
    limits = [(device, 0.0)] if device else [*_host_memory(), (allowed, 0.0)]
    limit, used = min(limits, key=lambda each: each[0] - each[1])
    if needed > limit - used:
        raise OutOfMemoryError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{limit / 1e9:,.1f} GB{f', with {used / 1e9:,.1f} GB in use' * bool(used)}. {advice}."
        )


@contextlib.contextmanager
def explaining_exhaustion() -> Iterator[None]:
    """Turn XLA's failure to allocate into an error that says what to do."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
            raise
        raise OutOfMemoryError(
            "The computation ran out of memory. Use fewer units, steps, inspections or points at "
            f"a time, or a smaller chunk_size. XLA reported: {str(error).splitlines()[0]}"
        ) from None
