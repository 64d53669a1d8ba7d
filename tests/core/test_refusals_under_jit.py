"""Under jit and vmap, whatever a plain call refuses gives NaN, and leaves its neighbours alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import ISMAIL, TWO_GROUPS, WEIBULL
from transforming import transforming

import altjax as aj
from altjax.plans import Group, general, partial, step_partial

PLAIN = {"shape": 1.5, "scale": 5.0}
POWER = aj.Model(aj.Weibull(), aj.InversePower("v"), use={"v": 1})


def gav(plan, values=ISMAIL):
    return aj.gav(TWO_GROUPS, values, plan)


CHEAP = {
    "a parameter": (lambda x: aj.Weibull().log_survival(1.0, shape=x, scale=2.0), 2.0, -2.0),
    "a probability": (lambda x: WEIBULL.quantile(PLAIN, x), 0.1, 0.0),
    "a time": (lambda x: WEIBULL.reliability(PLAIN, x), 1.0, -1.0),
    "a level": (lambda x: POWER.quantile(PLAIN | {"exponent": 2}, 0.1, at=x), 2.0, 0.0),
    "a likelihood's parameter": (
        lambda x: aj.log_likelihood(WEIBULL, {"shape": x, "scale": 1}, aj.Data([1.0], [0])),
        1.0,
        -1.0,
    ),
}
PLANS = {
    "a fraction": (lambda x: gav(partial(100, x, aj.TypeI(10))), 0.3, 1.3),
    "a count": (lambda x: gav(partial(100, 0.5, aj.TypeII(x))), 60.0, 120.0),
    "a change after the end": (lambda x: gav(step_partial(100, x, 6)), 3.0, 7.0),
    "the sum of the shares": (lambda x: gav(general(9, [Group(0, x), Group(1, 0.5)])), 0.5, 0.6),
}
CASES = [*CHEAP.values(), *(pytest.param(*each, marks=pytest.mark.slow) for each in PLANS.values())]


@pytest.mark.parametrize(("call", "good", "bad"), CASES, ids=[*CHEAP, *PLANS])
def test_a_refused_value_gives_nan(call, good, bad):
    with pytest.raises(aj.InputError):
        call(bad)
    expected = call(good)
    with transforming():
        found = np.asarray(jax.jit(jax.vmap(call))(jnp.array([good, bad])))
    assert found == pytest.approx([expected, np.nan], nan_ok=True)
