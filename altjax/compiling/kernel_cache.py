"""Compiled kernels on disk, found by their arguments' structure.

JAX's own cache is keyed by the traced program, so a short run still pays for tracing. This one
is keyed by what determines that program: altjax's files, and the traced programs of a user's
distribution and relations. A kernel that holds any other code of a user's is not kept.

With JAX's cache alone, a warm `altjax fit` or a paper's table takes a fifth to two fifths longer.
"""

import functools
import hashlib
import io
import math
import os
import pickle
import platform
import types
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from altjax.compiling.cache import for_a_compilation
from altjax.tracing.code import Key
from altjax.writing.atomic import replacing

_KNOWN_PACKAGES = ("altjax", "builtins", "copyreg", "equinox", "jax", "jaxlib", "numpy")
_LOADED_AHEAD = 2
"""A plain fit takes one kernel for the estimates and one for their intervals; a study, one to
draw and one to fit."""


class _KeyPickler(pickle.Pickler):
    def reducer_override(self, obj: object, /) -> Any:
        if isinstance(obj, Key):
            if type(obj.fingerprint) is object:
                raise pickle.PicklingError("This code has no fingerprint, so it cannot be cached.")
            return tuple, ([obj.fingerprint],)
        is_code = isinstance(obj, type | types.FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
            raise pickle.PicklingError("A user's code may have changed since it was compiled.")
        return NotImplemented


def _sources(folder: str) -> Iterator[tuple[str, int, int]]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            yield entry.path, entry.stat().st_size, entry.stat().st_mtime_ns
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry.path)


@functools.cache
def _surroundings() -> str:
    """A digest of everything but the arguments that machine code depends on."""
    sources = sorted(_sources(str(Path(__file__).parents[1])))
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    processor = [platform.node(), platform.machine()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor += [line for line in lines if line.startswith(("flags", "Features"))][:1]
    runtime = jax.devices()[0].client.platform_version
    versions = (jax.__version__, jaxlib.version.__version__, np.__version__, runtime)
    settings += [("devices", str(jax.local_device_count()))]
    return hashlib.sha256(repr((sources, settings, processor, versions)).encode()).hexdigest()[:32]


class KernelCache:
    """A folder that only its user can write to, since its files are run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ready: dict[Path, Callable[..., object]] = {}
        # Linking machine code frees the interpreter, so the likely kernels load during imports.
        loader = ThreadPoolExecutor(1)
        self._ahead = {path: loader.submit(_load, path) for path in self._last_used()}
        loader.shutdown(wait=False)

    def call(self, name: str, jitted: Callable[[], Any], args: tuple[object, ...]) -> Any:
        """Compute `jitted()(*args)` through the cache. A fault in the cache is never raised."""
        key = _key(name, args)
        if key is None:
            return jitted()(*args)
        path = self._folder / _file_name(key)
        if path not in self._ready:
            with for_a_compilation():
                if path not in self._ready:
                    return self._first(path, jitted, args)
        return self._ready[path](*args)

    def _first(self, path: Path, jitted: Callable[[], Any], args: tuple[object, ...]) -> object:
        with suppress(Exception):
            loaded = self._ahead[path].result() if path in self._ahead else _load(path)
            result = jax.block_until_ready(loaded(*args))
            self._ready[path] = loaded
            with suppress(OSError):
                os.utime(path)
            return result
        compiled = self._ready[path] = _compiled_afresh(jitted().lower(*args))
        with suppress(Exception):
            _store(compiled, path)
        return compiled(*args)

    def _last_used(self) -> list[Path]:
        try:
            usable = sorted(self._folder.glob(_file_name("*")), key=os.path.getmtime)
        except OSError:
            return []
        return usable[-_LOADED_AHEAD:]


kernel_cache_in = functools.cache(KernelCache)


def _file_name(key: str) -> str:
    return f"kernel-{_surroundings()}-{key}-cache"


def _store(compiled: jax.stages.Compiled, path: Path) -> None:
    # Equinox's tree structures do not survive pickling, so the arguments' is only counted.
    code, arguments, results = serialize(compiled)
    content = pickle.dumps((code, arguments.num_leaves, results.num_leaves, pickle.dumps(results)))
    with replacing(path) as file:
        file.write(hashlib.sha256(content).digest() + content)


def _load(path: Path) -> Callable[..., object]:
    stored = path.read_bytes()
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        raise ValueError(f"{path} is damaged.")
    code, inputs, outputs, results = pickle.loads(stored[32:])
    trees = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure([0] * outputs)
    with jax.enable_x64():
        flat = deserialize_and_load(code, *trees)
    # Unpickling the results' structure imports its classes, so it waits for the calling thread.
    return lambda *args: pickle.loads(results).unflatten(flat(*jax.tree.leaves(args)))


def _compiled_afresh(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Keep the kernel out of JAX's cache: one that was loaded from there cannot be saved again."""
    setting = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, setting)
    jax.config.update(setting, math.inf)
    try:
        return lowered.compile()
    finally:
        jax.config.update(setting, before)


def _key(name: str, args: tuple[object, ...]) -> str | None:
    leaves, structure = jax.tree.flatten(args)
    shapes = [(np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves]
    written = io.BytesIO()
    try:
        _KeyPickler(written).dump((name, structure, shapes))
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return None
    return hashlib.sha256(written.getvalue()).hexdigest()
