"""`jax.jit` with CPU compiler options that suit the kind of work."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax

from altjax.numerics.precision import is_traced

# XLA's library fusions cost more than they save on sums over a hundred rows.
_SMALL_ARRAYS = {"xla_cpu_experimental_ynn_fusion_type": ""}
BATCHED = _SMALL_ARRAYS | {"xla_cpu_prefer_vector_width": 512}
"""For kernels that run thousands of times."""
QUICK = _SMALL_ARRAYS | {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
"""For kernels whose compilation takes far longer than their run."""


def kernel(function: Callable[..., Any], options: Mapping[str, Any] = QUICK) -> Callable[..., Any]:
    """Compile `function`. Inside another transformation, that one's options apply."""
    plain = jax.jit(function)

    @functools.cache
    def tuned() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=_supported(tuple(options.items())))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return (plain if is_traced((args, jax.lax.stop_gradient(0.0))) else tuned())(*args)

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
