"""Reverse-mode design gradients against finite differences."""

import jax
import numpy as np
import pytest
from cases import PlainWeibull

import altjax as aj
from altjax.compiling.kernels import kernel
from altjax.compiling.options import QUICK
from altjax.plans import Group

pytestmark = [pytest.mark.slow, pytest.mark.sweep]

DISTRIBUTIONS = [
    (aj.Weibull(), (1.6, 3)),
    (aj.Exponential(), (3,)),
    (aj.Lognormal(), (1, 0.8)),
    (aj.LogLogistic(), (2, 3)),
    (aj.InverseWeibull(), (1.5, 3)),
    (aj.Gamma(), (2, 1.5)),
    (aj.GeneralizedGamma(), (1, 0.7, 0.6)),
    (aj.Lomax(), (2, 5)),
    (aj.BurrXII(), (2, 1.5, 3)),
    (aj.Gompertz(), (0.1, 0.4)),
    (aj.GeneralizedExponential(), (2, 2)),
    (aj.ExponentiatedWeibull(), (1.3, 1.6, 2.5)),
    (aj.BirnbaumSaunders(), (0.8, 2.5)),
    (PlainWeibull(), (1.6, 3)),
]
AT = {
    **{"n": 90.0, "share": 0.2, "level": 0.7, "change": 1.3, "rate": 0.3, "end": 3.5},
    **{"removal": 1.0, "removed": 0.1, "failing": 0.6, "look": 0.9},
}


def with_every_kind_of_value(n, share, level, change, rate, end, removal, removed, failing, look):
    groups = [
        Group(level, share, censoring=aj.TypeII(fraction=failing)),
        Group(aj.Profile([0, change], [0.0, 1.0], [0.0, rate]), 0.4),
        Group(1.5, 0.4 - share, inspection=aj.InspectAt([look, 2.0])),
        Group(level, 0.2, inspection=aj.EqualProbability(3)),
    ]
    return aj.plans.general(n, groups, censoring=aj.ProgressiveTypeI(removal, removed, end))


def with_every_kind_of_row(share, level, end, look, **others):
    """A plan reaches a distribution only through its quantiles and the likelihood of its rows."""
    groups = [Group(level, share), Group(1.5, inspection=aj.InspectAt([look, 2.0]))]
    return aj.plans.general(90, groups, censoring=aj.TypeI(end))


@pytest.mark.parametrize(
    ("distribution", "own"), DISTRIBUTIONS, ids=[type(each).__name__ for each, _ in DISTRIBUTIONS]
)
def test_the_gradient_in_each_free_value(distribution, own):
    # One distribution has a closed form for everything, and the other for nothing.
    in_full = isinstance(distribution, aj.Weibull | PlainWeibull)
    plan = with_every_kind_of_value if in_full else with_every_kind_of_row
    model = aj.Model(distribution, aj.LogLinear("x"), use={"x": 0})
    params = dict(zip(model.parameter_names, (*own, -0.6), strict=True))

    def gav(values):
        return aj.gav(model, params, plan(**values))

    with jax.enable_x64(True):
        # One compilation serves the differences too, and lets n be a fraction.
        both = kernel(jax.value_and_grad(gav), QUICK)
        value, gradient = both(AT)
        for name, at in AT.items():
            below, above = (both(AT | {name: at * each})[0] for each in (0.999, 1.001))
            wanted = np.log(above / below) / 0.002
            assert float(at * gradient[name] / value) == pytest.approx(
                wanted, rel=1e-4, abs=1e-5
            ), name
