"""Kernels kept between runs are found again, and never for a user's code."""

import jax
import numpy as np
import pytest
from cases import PlainWeibull

import altjax as aj
from altjax.numerics.shelf import Shelf


def refuse():
    raise AssertionError("The kernel was on the shelf, and should not be traced again.")


def double():
    return jax.jit(lambda model, x: 2 * x)


def test_only_the_same_structure_finds_a_kernel(tmp_path):
    def hot(unit):
        return aj.Model(aj.Weibull(), aj.Arrhenius("t", unit=unit), use={"t": 20})

    Shelf(tmp_path).call("double", double, (hot("C"), np.ones(2)))
    assert Shelf(tmp_path).call("double", refuse, (hot("C"), np.arange(2.0))).tolist() == [0, 2]
    for arguments in ((hot("K"), np.ones(2)), (hot("C"), np.ones(3))):
        with pytest.raises(AssertionError):
            Shelf(tmp_path).call("double", refuse, arguments)


def test_a_users_distribution_is_never_kept(tmp_path):
    assert Shelf(tmp_path).call("double", double, (aj.Model(PlainWeibull()), np.ones(()))) == 2
    assert not list(tmp_path.iterdir())
