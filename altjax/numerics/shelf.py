"""Compiled kernels on disk, found by their arguments' structure.

JAX's own cache is keyed by the traced program, so a short run still pays for tracing. This one
is keyed by what determines that program, which is only safe when all the code is altjax's own.
"""

import functools
import hashlib
import io
import math
import os
import pickle
import platform
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from altjax.atomic import replacing

_KNOWN_PACKAGES = ("altjax", "builtins", "copyreg", "equinox", "jax", "jaxlib", "numpy")


class _OwnCodePickler(pickle.Pickler):
    def reducer_override(self, obj: object, /) -> Any:
        is_code = isinstance(obj, type | types.FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
            raise pickle.PicklingError("A user's code may have changed since it was compiled.")
        return NotImplemented


@functools.cache
def _surroundings() -> tuple[object, ...]:
    """Everything but the arguments that machine code depends on."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    sources = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    processor = [platform.node(), platform.machine()]
    with suppress(OSError):
        processor += [
            line
            for line in Path("/proc/cpuinfo").read_text().splitlines()
            if line.startswith(("flags", "Features"))
        ][:1]
    device = jax.devices()[0]
    return sources, settings, processor, jax.__version__, device.client.platform_version


class Shelf:
    """A folder that only its user can write to, since its files are run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[str, Callable[..., Any]] = {}

    def call(self, name: str, jitted: Callable[[], Any], args: tuple[Any, ...]) -> Any:
        """`jitted()(*args)`. No fault of the shelf's reaches the caller."""
        key = _key(name, args)
        if key is None:
            return jitted()(*args)
        if key in self._loaded:
            return self._loaded[key](*args)
        path = self._folder / f"kernel-{key}-cache"
        with suppress(Exception):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                code, results = pickle.loads(stored[32:])
                compiled = deserialize_and_load(code, jax.tree.structure((args, {})), results)
                result = jax.block_until_ready(compiled(*args))
                self._loaded[key] = compiled
                return result
        compiled = self._loaded[key] = _compiled_afresh(jitted().lower(*args))
        with suppress(Exception), replacing(path) as file:
            # Equinox's tree structures do not survive pickling, so the arguments' is left out.
            code, _, results = serialize(compiled)
            content = pickle.dumps((code, results))
            file.write(hashlib.sha256(content).digest() + content)
        return compiled(*args)


def _compiled_afresh(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Keep the kernel out of JAX's cache: one that was loaded from there cannot be saved again."""
    setting = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, setting)
    jax.config.update(setting, math.inf)
    try:
        return lowered.compile()
    finally:
        jax.config.update(setting, before)


def _key(name: str, args: tuple[Any, ...]) -> str | None:
    leaves, structure = jax.tree.flatten(args)
    shapes = [(np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves]
    written = io.BytesIO()
    try:
        _OwnCodePickler(written).dump((name, structure, shapes, _surroundings()))
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return None
    return hashlib.sha256(written.getvalue()).hexdigest()
