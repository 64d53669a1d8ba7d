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

from altjax.runtime.cache import for_a_compilation
from altjax.runtime.precision import is_traced
from altjax.runtime.settings import under_jit
from altjax.runtime.waiting import compiling

if TYPE_CHECKING:
    from altjax.runtime.kernel_cache import KernelCache

R = TypeVar("R")

# On arrays this small, XLA's library fusions and its newer emitters cost more than they save.
_SMALL_ARRAYS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
# Splitting each sum into a tree doubles the code, and gains nothing on a few hundred rows.
_SHORT_SUMS = {"xla_disable_hlo_passes": "tree_reduction_rewriter"}
BATCHED = _SMALL_ARRAYS | _SHORT_SUMS | {"xla_cpu_prefer_vector_width": 512}
"""For kernels that run thousands of times."""
BALANCED = _SMALL_ARRAYS | {"xla_backend_optimization_level": 1}
QUICK = (
    BALANCED
    | _SHORT_SUMS
    | {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
)
"""For kernels whose compilation takes far longer than their run."""
_LARGEST_QUICK_ARRAY = 1024
_MOST_VERSIONS = 32
"""Of one kernel: enough to compare every built-in distribution on two sizes of data."""
KERNEL_CACHE: ContextVar["KernelCache | None"] = ContextVar("kernel_cache", default=None)
"""Where top-level kernels are kept between runs. Only the command line sets it."""


def kernel(
    function: Callable[..., R], options: Mapping[str, object] | None = None
) -> Callable[..., R]:
    """Compile `function`, by default with more effort for larger arguments.

    Inside another transformation, that one's options apply.
    """
    versions = _Versions()

    def jitted(chosen: Mapping[str, object] | None) -> Callable[..., R]:
        # JAX keeps machine code for as long as the function lives, so each version has its own.
        own = functools.wraps(function)(lambda *args: function(*args))
        return jax.jit(own, compiler_options=_supported(tuple(chosen.items())) if chosen else None)

    @functools.wraps(function)
    def call(*args: object) -> R:
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        nested = is_traced(leaves) or under_jit()

        def make() -> Callable[..., R]:
            small = all(math.prod(shape) <= _LARGEST_QUICK_ARRAY for shape in shapes)
            return (
                jitted(None)
                if nested
                else _OnFirstUse(jitted(options or (QUICK if small else BALANCED)))
            )

        def version() -> Callable[..., R]:
            return versions.get((structure, shapes, nested), make)

        if (
            not nested
            and (kernel_cache := KERNEL_CACHE.get()) is not None
            and "<" not in function.__qualname__
        ):
            return kernel_cache.call(
                f"{function.__module__}.{function.__qualname__}", version, args
            )
        return version()(*args)

    return call


class _OnFirstUse:
    """A jitted function whose first call, which compiles, is made alone and is announced."""

    _compiler = threading.RLock()
    """Without it, each thread that wants a kernel would compile its own."""

    def __init__(self, jitted: Callable[..., object]) -> None:
        self._jitted, self._used = jitted, False
        self.lower = jitted.lower  # pyright: ignore[reportFunctionMemberAccess]

    def __call__(self, *args: object) -> Any:
        if self._used:
            return self._jitted(*args)
        with self._compiler, for_a_compilation() as uncached, compiling(advise=uncached):
            result, self._used = self._jitted(*args), True
        return result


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
            surplus = {each: (len(each.kept) + 1) // 2 for each in self._everyone}
        elif len(self.kept) >= _MOST_VERSIONS:
            surplus = {self: 1}
        else:
            return
        for each, count in surplus.items():
            each.kept = dict(list(each.kept.items())[count:])
        # Traced programs refer to one another in cycles.
        gc.collect()


def _short_of_mappings() -> bool:
    """Each kernel takes hundreds of memory mappings, and XLA crashes when Linux allows no more."""
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > 0.6 * allowed
    except (OSError, ValueError):
        return False


@functools.cache
def _supported(options: tuple[tuple[str, object], ...]) -> dict[str, Any]:
    """Those of the options that this release of XLA knows. They only affect speed."""
    if jax.default_backend() != "cpu":
        return {}
    probe = jax.jit(lambda: ()).lower()

    def accepted(chosen: dict[str, object]) -> bool:
        try:
            probe.compile(compiler_options=chosen)  # pyright: ignore[reportArgumentType]
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if accepted(dict(options)):
        return dict(options)
    return {name: value for name, value in options if accepted({name: value})}
