"""JAX's compiled code, kept between runs. No fault here may stop a run or be printed."""

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from altjax.support.atomic import expanded

MOST_BYTES = 256_000_000
_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def open_folder() -> Path | None:
    """The cache, unless it is turned off or cannot be made private: it holds machine code."""
    if os.environ.get("ALTJAX_NO_CACHE", "") not in ("", "0"):
        return None
    try:
        folder = _parent() / "compiled"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        return folder if _made_private(folder) else None
    except (OSError, RuntimeError):
        return None


def _parent() -> Path:
    if chosen := os.environ.get("ALTJAX_CACHE_DIR"):
        return expanded(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return (Path(base) if os.path.isabs(base) else Path.home() / usual) / "altjax"


def _made_private(folder: Path) -> bool:
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode):
        return False
    if os.name == "nt":
        return True
    if status.st_uid != os.geteuid():
        return False
    if status.st_mode & 0o077:
        folder.chmod(0o700)
        # Someone else may have put them there.
        for entry in _entries(folder):
            entry.unlink()
    return not folder.stat().st_mode & 0o077


@contextmanager
def enabled(folder: Path | None, whole_kernels: bool) -> Iterator[None]:
    if folder is None:
        yield
        return
    import jax

    from altjax.runtime.compiling import KERNEL_CACHE
    from altjax.runtime.kernel_cache import KernelCache

    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX's own cap needs a lock file, which a read-only folder refuses. `trim` does without.
    jax.config.update("jax_compilation_cache_max_size", -1)
    token = KERNEL_CACHE.set(KernelCache(folder) if whole_kernels else None)
    try:
        yield
    finally:
        KERNEL_CACHE.reset(token)
        trim(folder)


def absorb(folder: Path | None, warning: str) -> bool:
    """Whether a warning is about the cache. JAX never replaces a bad entry, so it is removed."""
    found = _COMPLAINT.match(warning)
    if found and folder and found[1] == "reading":
        with suppress(OSError):
            _remove(each for each in _entries(folder) if each.name.startswith(f"{found[2]}-"))
    return found is not None


def trim(folder: Path) -> None:
    """Remove the entries that have lain unused the longest, until the rest fit."""
    with suppress(OSError):
        statuses, total = {entry: entry.stat() for entry in _entries(folder)}, 0
        last_used = {entry: max(each.st_atime, each.st_mtime) for entry, each in statuses.items()}
        for entry in sorted(statuses, key=last_used.__getitem__, reverse=True):
            total += statuses[entry].st_size
            if total > MOST_BYTES:
                _remove([entry])


def _entries(folder: Path) -> list[Path]:
    return list(folder.glob("*-cache"))


def _remove(entries: Iterable[Path]) -> None:
    for entry in entries:
        with suppress(OSError):
            entry.unlink()
