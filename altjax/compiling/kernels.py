"""`jax.jit` with CPU compiler options that suit the kind of work, and a bound on its memory."""

import functools
import gc
import math
import threading
import weakref
from collections.abc import Callable, Hashable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import jax

from altjax.compiling.cache import could_be_turned_on, for_a_compilation
from altjax.compiling.memory import explaining_exhaustion
from altjax.compiling.options import BALANCED, QUICK, supported
from altjax.compiling.waiting import ONE_AT_A_TIME, compiling
from altjax.scope.precision import is_traced
from altjax.scope.refusals import unchecked
from altjax.scope.settings import under_jit

if TYPE_CHECKING:
    from altjax.compiling.kernel_cache import KernelCache

R = TypeVar("R")

_LARGEST_QUICK_ARRAY = 1024
_MOST_VERSIONS = 32
"""The most versions kept of one kernel: enough for each built-in distribution at two data sizes."""
KERNEL_CACHE: ContextVar["KernelCache | None"] = ContextVar("kernel_cache", default=None)
"""Where every top-level kernel is kept whole. Only the command line sets it."""


def kernel(
    function: Callable[..., R], options: Mapping[str, object] = {}, *, kept_whole: bool = False
) -> Callable[..., R]:
    """Compile `function`, by default with more effort for larger arguments.

    Inside another transformation, the outer options apply. With `kept_whole`, a cache on disk
    saves the tracing too. The function's name must then be unique, and its results plain arrays.
    """
    versions, name = _Versions(), f"{function.__module__}.{function.__qualname__}"

    def jitted(chosen: Mapping[str, object] | None) -> Callable[..., R]:
        # JAX keeps machine code for as long as the function lives, so each version has its own.
        fresh = unchecked()(functools.wraps(function)(lambda *args: function(*args)))
        return jax.jit(fresh, compiler_options=supported(chosen) if chosen else None)

    @functools.wraps(function)
    def call(*args: object) -> R:
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        nested = is_traced(leaves) or under_jit()

        def make() -> Callable[..., R]:
            small = all(math.prod(shape) <= _LARGEST_QUICK_ARRAY for shape in shapes)
            if nested:
                return jitted(None)
            chosen = options or (QUICK if small else BALANCED)
            return _OnFirstUse(functools.partial(jitted, chosen), name if kept_whole else None)

        def version() -> Callable[..., R]:
            return versions.get((structure, shapes, nested), make)

        if nested:
            return version()(*args)
        kernel_cache = None if kept_whole or "<" in name else KERNEL_CACHE.get()
        with explaining_exhaustion():
            found = kernel_cache.call(name, version, args) if kernel_cache else version()(*args)
            # A run that failed raises here. NumPy, on reading its result, would abort Python.
            return jax.block_until_ready(found)

    return call


def balanced_kernel(function: Callable[..., R]) -> Callable[..., R]:
    return kernel(function, BALANCED)


class _OnFirstUse:
    """A jitted function whose first call, which compiles, is made alone and is announced."""

    def __init__(self, jitted: Callable[[], Callable], kept_as: str | None) -> None:
        # It is made late, since trying its options compiles too.
        self._jitted, self._kept_as = functools.cache(jitted), kept_as
        self._ready: Callable[..., object] | None = None

    def lower(self, *args: object) -> jax.stages.Lowered:
        return self._jitted().lower(*args)  # pyright: ignore[reportFunctionMemberAccess]

    def __call__(self, *args: object) -> Any:
        if self._ready is None:
            with ONE_AT_A_TIME:
                if self._ready is None:
                    return self._first(args)
        return self._ready(*args)

    def _first(self, args: tuple[object, ...]) -> object:
        with for_a_compilation() as folder, compiling(could_be_turned_on()):
            run = self._jitted()
            if self._kept_as and folder and [each.platform for each in jax.devices()] == ["cpu"]:
                run = _through_cache(folder, self._kept_as, run)
            result, self._ready = run(*args), run
        return result


def _through_cache(folder: Path, name: str, jitted: Callable[..., R]) -> Callable[..., R]:
    from altjax.compiling.kernel_cache import kernel_cache_in

    return lambda *args: kernel_cache_in(folder).call(name, lambda: jitted, args)


class _Versions:
    """The versions of one kernel that stay in memory. Those unused the longest make room."""

    _everyone: ClassVar[weakref.WeakSet["_Versions"]] = weakref.WeakSet()
    _lock = threading.Lock()

    def __init__(self) -> None:
        self.kept: dict[Hashable, Callable] = {}
        with self._lock:
            self._everyone.add(self)

    def get(self, signature: Hashable, make: Callable[[], Callable]) -> Callable:
        with self._lock:
            found = self.kept.pop(signature, None)
            if found is None:
                self._make_room()
                found = make()
            self.kept[signature] = found
            return found

    def _make_room(self) -> None:
        if _short_of_mappings():
            for each in self._everyone:
                each.kept = dict(list(each.kept.items())[(len(each.kept) + 1) // 2 :])
            # Traced programs refer to one another in cycles. A collection takes seconds.
            gc.collect()
        elif len(self.kept) >= _MOST_VERSIONS:
            del self.kept[next(iter(self.kept))]


def _short_of_mappings() -> bool:
    """Each kernel takes hundreds of memory mappings, and XLA crashes when Linux allows no more."""
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > 0.6 * allowed
    except (OSError, ValueError):
        return False
