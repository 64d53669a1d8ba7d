"""Refuse a study that cannot fit in memory before it starts."""

import contextlib
import math
import os
from pathlib import Path

from altjax.errors import InputError

_WORKING_BYTES_PER_ROW_AND_PARAMETER = 100


def _installed() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def _require(needed: float, what: str, mend: str) -> None:
    if needed > (installed := _installed()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{installed / 1e9:,.1f} GB. {mend}."
        )


def require_room_to_work(units: float, parameters: int, at_once: int) -> None:
    needed = units * parameters * at_once * _WORKING_BYTES_PER_ROW_AND_PARAMETER
    mend = "Use fewer units or workers, a smaller chunk_size, or expected_information"
    _require(needed, f"Fitting {at_once:,} at a time of {units:,.0f} units each", mend)


def require_room_to_keep(replicates: int, parameters: int, tracked: int) -> None:
    # The blocks and their join exist side by side for a moment.
    needed = 2 * 8 * replicates * (parameters + parameters**2 + 4 + 2 * tracked)
    mend = "Pass keep=False to keep only the summary, which takes no more as replicates grow"
    _require(needed, f"Keeping {replicates:,} replicates", mend)
