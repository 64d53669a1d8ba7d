"""JAX's compiled code, kept between runs. No fault here may stop a run.

JAX finds an entry by the traced program, so an edit to a user's code never meets a stale one.
"""

from __future__ import annotations

import atexit
import functools
import os
import re
import stat
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from altjax.display.waiting import doing
from altjax.errors import InputError, warn
from altjax.writing.atomic import expanded

MOST_BYTES = 256_000_000
_ONE_AT_A_TIME = threading.RLock()
"""Without this lock each thread would compile its own kernel, and change the warning filters."""
_COMPILING = "compiling, as it does once for each new kind of model or plan"
_ADVICE = ". aj.cache_compilation() keeps the compiled code between runs"
_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")
_OF_THE_COMMAND: ContextVar[tuple[Path | None] | None] = ContextVar("of_the_command", default=None)
"""While a command runs, this holds its cache folder, or `(None,)` if it has no cache."""
_chosen: list[Path] = []
"""The folders that Python has turned on, the present one last."""


def cache_compilation(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, so that later runs and notebooks need not compile it again.

    altjax compiles for a few seconds the first time that it meets each kind of model or plan. Call
    this function at the start of a script to spend that time only once. Setting the environment
    variable `ALTJAX_CACHE_DIR` has the same effect, and the command line caches by default.

    Entries are looked up by what the code computes, so it is safe to edit a user-defined
    distribution. When Python exits, the least recently used entries are removed to keep the cache
    within 256 MB. This function turns on JAX's persistent cache for the whole process, so it also
    applies to your own `jax.jit` functions.

    Args:
        folder: The folder in which to make the cache, as a subfolder called `compiled`. By
            default it is `ALTJAX_CACHE_DIR` if that is set, and otherwise `altjax` in your cache
            folder (`~/.cache/altjax` on Linux). The command line uses the same default.

    Returns:
        The path of the cache. It is `None` if the environment variable `ALTJAX_NO_CACHE` is set,
        or, with a warning, if altjax cannot make a folder that only you can write to.

    Example:
        >>> import altjax as aj
        >>> folder = aj.cache_compilation()  # doctest: +SKIP
    """
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"folder is {folder!r}; give a path, or nothing for the usual place.")
    opened = open_folder(folder)
    if opened is not None:
        _point_jax_at(opened)
        if opened not in _chosen:
            atexit.register(trim, opened)
        _chosen.append(opened)
    elif not _turned_off():
        warn(
            f"Compiled code is not kept: {folder or 'the cache folder'} cannot hold a folder that "
            "only you can write to. Name another, in aj.cache_compilation or ALTJAX_CACHE_DIR."
        )
    return opened


def open_folder(parent: str | os.PathLike[str] | None = None) -> Path | None:
    """Open the cache, unless it is turned off or cannot be made private: it holds machine code."""
    if _turned_off():
        return None
    try:
        folder = (_parent() if parent is None else expanded(parent)).absolute() / "compiled"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        return folder if _made_private(folder) else None
    except (OSError, RuntimeError):
        return None


def _turned_off() -> bool:
    return os.environ.get("ALTJAX_NO_CACHE", "") not in ("", "0")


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


def _point_jax_at(folder: Path) -> None:
    # The command line's help must not import JAX.
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX's own cap needs a lock file, which a read-only folder refuses. `trim` does without.
    jax.config.update("jax_compilation_cache_max_size", -1)
    # JAX settles on a cache, or on none, when it first compiles.
    reset_cache()


@contextmanager
def for_a_command(folder: Path | None) -> Iterator[None]:
    """Use the cache that a command's flags chose, whatever the environment says."""
    token = _OF_THE_COMMAND.set((folder,))
    if folder is not None:
        _point_jax_at(folder)
    try:
        yield
    finally:
        _OF_THE_COMMAND.reset(token)
        if folder is not None:
            trim(folder)


@contextmanager
def for_a_compilation() -> Iterator[Path | None]:
    """Let one thread compile, name the wait, and yield the cache in use."""
    with _ONE_AT_A_TIME, _in_use() as folder:
        is_off_by_default = not (_OF_THE_COMMAND.get() or _chosen or _turned_off())
        with doing(_COMPILING + _ADVICE * is_off_by_default):
            yield folder


@contextmanager
def _in_use() -> Iterator[Path | None]:
    """Yield the cache in use. In Python, its bad entries are removed silently."""
    if (of_the_command := _OF_THE_COMMAND.get()) is not None:
        yield of_the_command[0]
        return
    _follow_the_environment()
    if not _chosen:
        yield None
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("always", _COMPLAINT.pattern)
        show = warnings.showwarning

        def unless_absorbed(message: Warning | str, *details: object) -> None:
            if not absorb(_chosen[-1], str(message)):
                show(message, *details)  # pyright: ignore[reportArgumentType]

        warnings.showwarning = unless_absorbed
        yield _chosen[-1]


@functools.cache
def _follow_the_environment() -> None:
    import jax

    already_set = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    if os.environ.get("ALTJAX_CACHE_DIR") and not already_set:
        cache_compilation()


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
