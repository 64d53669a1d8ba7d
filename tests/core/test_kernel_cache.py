"""Kernels kept between runs are found again, and never for code that has changed."""

import jax
import numpy as np
import pytest
from cases import PlainWeibull

import altjax as aj
from altjax.compiling.kernel_cache import KernelCache


def refuse():
    raise AssertionError("The kernel was on the kernel_cache, and should not be traced again.")


def double():
    return jax.jit(lambda model, x: 2 * x)


def test_only_the_same_structure_finds_a_kernel(tmp_path):
    def hot(unit):
        return aj.Model(aj.Weibull(), aj.Arrhenius("t", unit=unit), use={"t": 20})

    KernelCache(tmp_path).call("double", double, (hot("C"), np.ones(2)))
    assert KernelCache(tmp_path).call("double", refuse, (hot("C"), np.arange(2.0))).tolist() == [
        0,
        2,
    ]
    for arguments in ((hot("K"), np.ones(2)), (hot("C"), np.ones(3))):
        with pytest.raises(AssertionError):
            KernelCache(tmp_path).call("double", refuse, arguments)


def test_kernels_come_back_whole_whether_or_not_they_load_ahead(tmp_path):
    def nested():
        return jax.jit(lambda unused, x: {"third": x["of"] / 3, "rest": (None, x["of"].sum())})

    inputs = [(np.ones(()), {"of": np.ones(size)}) for size in range(1, 5)]
    with jax.enable_x64():
        for arguments in inputs:
            KernelCache(tmp_path).call("nested", nested, arguments)
        kernel_cache = KernelCache(tmp_path)
        for size, arguments in 2 * list(enumerate(inputs, 1)):
            result = jax.tree.map(
                lambda x: x.tolist(), kernel_cache.call("nested", refuse, arguments)
            )
            assert result == {"third": pytest.approx([1 / 3] * size, 1e-15), "rest": (None, size)}


def test_a_users_distribution_is_known_by_what_it_computes(tmp_path):
    def model(cumulative_hazard):
        own = type("Own", (PlainWeibull,), {"cumulative_hazard": cumulative_hazard})
        return aj.Model(own()), np.ones(())

    KernelCache(tmp_path).call("double", double, model(lambda _, t, shape, scale: 2 * t))
    same, edited = model(lambda _, t, shape, scale: 2 * t), model(lambda _, t, shape, scale: 3 * t)
    assert KernelCache(tmp_path).call("double", refuse, same) == 2
    with pytest.raises(AssertionError):
        KernelCache(tmp_path).call("double", refuse, edited)


def test_code_that_calls_back_into_python_is_never_kept(tmp_path):
    class Opaque(PlainWeibull):
        def cumulative_hazard(self, t, shape, scale):
            return jax.pure_callback(np.sqrt, t, t)

    # This kernel goes into JAX's cache, from which it cannot be saved, so its shape is unique.
    assert KernelCache(tmp_path).call("double", double, (aj.Model(Opaque()), np.ones(1))) == 2
    assert not list(tmp_path.iterdir())
