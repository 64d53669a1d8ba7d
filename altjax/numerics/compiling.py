"""`jax.jit` with CPU compiler options that suit the kind of work."""

import functools
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from altjax.numerics.precision import is_traced

if TYPE_CHECKING:
    from altjax.numerics.shelf import Shelf

# On arrays this small, XLA's library fusions and its newer emitters cost more than they save.
_SMALL_ARRAYS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
BATCHED = _SMALL_ARRAYS | {"xla_cpu_prefer_vector_width": 512}
"""For kernels that run thousands of times."""
BALANCED = _SMALL_ARRAYS | {"xla_backend_optimization_level": 1}
QUICK = BALANCED | {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
"""For kernels whose compilation takes far longer than their run."""
_LARGEST_QUICK_ARRAY = 1024
SHELF: ContextVar["Shelf | None"] = ContextVar("shelf", default=None)
"""Where top-level kernels are kept between runs. Only the command line sets it."""


def kernel(
    function: Callable[..., Any], options: Mapping[str, Any] | None = None
) -> Callable[..., Any]:
    """Compile `function`, by default with more effort for larger arguments.

    Inside another transformation, that one's options apply.
    """
    plain = jax.jit(function)

    @functools.cache
    def tuned(small: bool) -> Callable[..., Any]:
        chosen = options or (QUICK if small else BALANCED)
        return jax.jit(function, compiler_options=_supported(tuple(chosen.items())))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves = jax.tree.leaves(args)
        # A surrounding jit shows itself by tracing an operation on a constant.
        if is_traced([*leaves, jax.lax.stop_gradient(np.zeros(()))]):
            return plain(*args)
        small = not options and all(np.size(leaf) <= _LARGEST_QUICK_ARRAY for leaf in leaves)
        if (shelf := SHELF.get()) is not None and "<" not in function.__qualname__:
            name = f"{function.__module__}.{function.__qualname__}"
            return shelf.call(name, lambda: tuned(small), args)
        return tuned(small)(*args)

    return call


@functools.cache
def _supported(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """Those of the options that this release of XLA knows. They only affect speed."""
    if jax.default_backend() != "cpu":
        return {}
    probe = jax.jit(lambda: ()).lower()

    def accepted(chosen: dict[str, Any]) -> bool:
        try:
            probe.compile(compiler_options=chosen)
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if accepted(dict(options)):
        return dict(options)
    return {name: value for name, value in options if accepted({name: value})}
