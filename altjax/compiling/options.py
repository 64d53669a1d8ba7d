"""The options that altjax gives XLA's CPU compiler. They affect only speed."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax

# On arrays this small, XLA's library fusions slow a study by up to 40% on JAX 0.12, and its newer
# emitters cannot vectorise joint sums. Only JAX 0.10 can turn those off, which doubles its rate.
_SMALL_ARRAYS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
# Splitting each sum of a few hundred rows into a tree slows a study by up to half.
_SHORT_SUMS = {"xla_disable_hlo_passes": "tree_reduction_rewriter"}
# Where the processor has AVX-512, a study takes up to 60% longer without it.
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
BATCHED = _SMALL_ARRAYS | _SHORT_SUMS | _WIDE_VECTORS
"""The options for kernels that run thousands of times."""
# XLA compiles a small loop as one function, on one thread, and the random generator has many.
_NO_HOISTING = {"xla_disable_hlo_passes": "tree_reduction_rewriter,small-while-loop-hoisting"}
_LIGHT = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
DRAWING = BATCHED | _NO_HOISTING | _LIGHT
"""The options for kernels that draw random numbers. They compile in half the time."""
BALANCED = _SMALL_ARRAYS | {"xla_backend_optimization_level": 1}
"""The options for searches and chains. The lower level saves a tenth of their compilation."""
_UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
QUICK = BALANCED | _SHORT_SUMS | _UNOPTIMISED
"""The options for kernels whose compilation takes far longer than their run. They save a third."""


class Tuning(NamedTuple):
    """The compiler's `options` for a kernel that runs on chunks, and the `weight` of its rows.

    The weight is about how many times the usual working memory a row takes. It divides a CPU's
    chunks, so that they still fit its cache.
    """

    options: Mapping[str, object]
    weight: int = 1


USUAL, FOR_DRAWS = Tuning(BATCHED), Tuning(DRAWING)
FOR_NEWTON = Tuning(BATCHED, 2)
"""For the general fitter, whose chunks wait for their slowest run."""
FOR_INTEGRALS = Tuning(BATCHED | _LIGHT, 16)
"""For a likelihood with an integral in each row. It saves a quarter of compiling and of running."""


def supported(options: Mapping[str, object]) -> dict[str, object]:
    """Select the options that this release of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    return {name: value for name, value in options.items() if _is_accepted(name, value)}


def vectorises_joint_sums() -> bool:
    """Whether one loop that takes several sums is vectorised. On JAX 0.12's CPU it is not."""
    return jax.default_backend() != "cpu" or _is_accepted("xla_cpu_use_fusion_emitters", False)


@functools.cache
def _is_accepted(name: str, value: object) -> bool:
    try:
        _nothing().compile(compiler_options={name: value})  # pyright: ignore[reportArgumentType]
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


@functools.cache
def _nothing() -> jax.stages.Lowered:
    return jax.jit(lambda: ()).lower()
