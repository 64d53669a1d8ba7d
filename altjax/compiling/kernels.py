"""`jax.jit` with CPU compiler options that suit the kind of work, and a bound on its memory."""

import functools
import gc
import math
import threading
import weakref
from collections.abc import Callable, Hashable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

import jax

from altjax.compiling.cache import for_a_compilation
from altjax.compiling.memory import explaining_exhaustion
from altjax.compiling.options import BALANCED, QUICK, supported
from altjax.scope.precision import is_traced
from altjax.scope.refusals import unchecked
from altjax.scope.settings import under_jit

if TYPE_CHECKING:
    from altjax.compiling.kernel_cache import KernelCache

R = TypeVar("R")
V = TypeVar("V", bound=Callable)

_LARGEST_QUICK_ARRAY = 1024
_MOST_VERSIONS = 32
"""The most versions kept of one kernel: enough for each built-in distribution at two data sizes."""
KERNEL_CACHE: ContextVar["KernelCache | None"] = ContextVar("kernel_cache", default=None)
"""Where every top-level kernel is kept whole. Only the command line sets it."""


def kernel(
    function: Callable[..., R], options: Mapping[str, object] = {}, *, kept_whole: bool = False
) -> "Kernel[R]":
    """Compile `function`, by default with more effort for larger arguments.

    Inside another transformation, the outer options apply. With `kept_whole`, a cache on disk
    saves the tracing too. The function's name must then be unique, and its results plain arrays.
    """
    return Kernel(function, options, kept_whole)


def balanced_kernel(function: Callable[..., R]) -> "Kernel[R]":
    return kernel(function, BALANCED)


class Kernel(Generic[R]):
    """A function with a compiled version for each structure and shape of its arguments."""

    def __init__(
        self, function: Callable[..., R], options: Mapping[str, object], kept_whole: bool
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options, self._kept_whole = function, options, kept_whole
        self._versions, self._name = _Versions(), f"{function.__module__}.{function.__qualname__}"

    def __call__(self, *args: object) -> R:
        leaves, structure = jax.tree.flatten(args)
        if is_traced(leaves) or under_jit():
            signature = (structure, _shapes(leaves), "nested")
            return self._versions.get(signature, lambda: self._jitted(None))(*args)
        version = functools.partial(self._version, leaves, structure)
        kernel_cache = None if self._kept_whole or "<" in self._name else KERNEL_CACHE.get()
        with explaining_exhaustion():
            if kernel_cache:
                found = kernel_cache.call(self._name, version, args)
            else:
                found = version()(*args)
            # A run that failed raises here. NumPy, on reading its result, would abort Python.
            return jax.block_until_ready(found)

    def memory(self, *args: object) -> int:
        """The bytes that a call would take on each device, as the compiler reports them."""
        with explaining_exhaustion():
            return self._version(*jax.tree.flatten(args)).memory(args)

    def _version(self, leaves: list[object], structure: Hashable) -> "_OnFirstUse":
        shapes = _shapes(leaves)

        def make() -> _OnFirstUse:
            small = all(math.prod(shape) <= _LARGEST_QUICK_ARRAY for shape in shapes)
            options = self._options or (QUICK if small else BALANCED)
            jitted = functools.partial(self._jitted, options)
            return _OnFirstUse(jitted, self._name if self._kept_whole else None)

        return self._versions.get((structure, shapes), make)

    def _jitted(self, options: Mapping[str, object] | None) -> jax.stages.Wrapped:
        # JAX keeps machine code for as long as the function lives, so each version has its own.
        function = self._function
        fresh = unchecked()(functools.wraps(function)(lambda *args: function(*args)))
        return jax.jit(fresh, compiler_options=supported(options) if options else None)


def _shapes(leaves: list[object]) -> tuple[tuple[int, ...], ...]:
    return tuple(getattr(leaf, "shape", ()) for leaf in leaves)


class _OnFirstUse:
    """A jitted function whose first call, which compiles, is made alone and is announced."""

    def __init__(self, jitted: Callable[[], jax.stages.Wrapped], kept_as: str | None) -> None:
        # It is made late, since trying its options compiles too.
        self._jitted, self._kept_as = functools.cache(jitted), kept_as
        self._ready: Callable[..., object] | None = None
        self._memory: int | None = None

    def lower(self, *args: object) -> jax.stages.Lowered:
        return self._jitted().lower(*args)

    def memory(self, args: tuple[object, ...]) -> int:
        if self._memory is None:
            with for_a_compilation():
                # JAX keeps this compilation for the call that follows.
                used = self.lower(*args).compile().memory_analysis()
                parts = ("argument", "output", "temp")
                self._memory = sum(getattr(used, f"{each}_size_in_bytes", 0) for each in parts)
        return self._memory

    def __call__(self, *args: object) -> Any:
        if self._ready is None:
            with for_a_compilation() as folder:
                if self._ready is None:
                    return self._first(folder, args)
        return self._ready(*args)

    def _first(self, folder: Path | None, args: tuple[object, ...]) -> object:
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

    def get(self, signature: Hashable, make: Callable[[], V]) -> V:
        with self._lock:
            found = self.kept.pop(signature, None)
            if found is None:
                self._make_room()
                found = make()
            self.kept[signature] = found
            return cast("V", found)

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
