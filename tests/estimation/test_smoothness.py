"""Answers that must not jump as a label, a step or a removal is passed."""

import numpy as np
import pytest
from cases import EXPONENTIAL, ISMAIL, TWO_GROUPS
from scipy import optimize, stats
from shared import real_data

import altjax as aj
from altjax.plans import partial

pytestmark = pytest.mark.slow
MIXED = aj.Model(aj.Mixture(aj.Exponential(), aj.Exponential()))


@pytest.mark.parametrize("method", ["percentile", "bootstrap"])
def test_resamples_keep_the_labels_of_their_fit(method):
    random = np.random.default_rng(0)
    data = {"time": np.r_[random.exponential(1, 60), random.exponential(100, 140)]}
    fit = aj.fit(MIXED, data, start={"first.scale": 100, "second.scale": 1, "weight": 0.7})
    found = fit.estimate("first.scale", method=method, replicates=199)
    assert [found.lower, found.upper] == pytest.approx([97.7, 137.1], rel=0.06)


def test_swapping_the_labels_of_a_nested_mixture_leaves_the_model():
    model = aj.Model(aj.LimitedFailure(aj.Mixture(aj.Weibull(), aj.Weibull())))
    (swap,), u = model.label_swaps(), np.linspace(-1, 1, 6)
    first, second = (model.reliability(model.space.constrain(x), 0.8) for x in (u, u @ swap))
    assert first == pytest.approx(second)
    assert not np.allclose(u, u @ swap)
    assert not model.fix(weight=0.3).label_swaps()


def days(hours, levels, column, count=3650):
    start = (24 * np.arange(count)[:, None] + [0, hours]).ravel()
    return aj.Profile(start=start, levels={column: levels * count})


@pytest.mark.parametrize(("hours", "levels"), [(8, [45, 10]), (16, [10, 45])])
def test_a_quantile_under_cycles_has_survreg_s_interval_at_the_same_exposure(hours, levels):
    heat = aj.Model(aj.Lognormal(), aj.Arrhenius("temp_c"), use={"temp_c": 10})
    fit = aj.fit(heat, aj.read(real_data("device_a.csv")))
    b10 = fit.quantile(0.1, at=days(hours, levels, "temp_c"))
    assert [b10.lower, b10.upper] == pytest.approx([7081, 12956], abs=24)
    assert b10.se / b10.estimate == pytest.approx(np.log(12956 / 7081) / 3.92, rel=0.01)


def test_the_likelihood_interval_of_a_quantile_under_cycles():
    failures, on_test = np.array([6, 9]), np.array([9000.0, 1800.0])
    data = aj.Data(on_test / failures, count=failures, stress={"x": [0, 1]})
    fit, cycles = aj.fit(EXPONENTIAL, data), days(8, [1, 0], "x", 100)

    def signed_fall(t):
        """The two rates must use up the hazard of the median by the time t."""
        hot = 8 * (t // 24) + min(t % 24, 8)

        def loss(part):
            rates = np.log(2) * np.array([(1 - part) / (t - hot), part / hot])
            return on_test @ rates - failures @ np.log(rates)

        least = optimize.minimize_scalar(loss, bounds=(1e-6, 1 - 1e-6), method="bounded").fun
        return least + fit.log_likelihood - stats.chi2(1).ppf(0.95) / 2

    found = fit.quantile(0.5, at=cycles, method="likelihood")
    ends = [optimize.brentq(signed_fall, found.estimate, far) for far in (30, 2000)]
    assert [found.lower, found.upper] == pytest.approx(ends, rel=1e-5)
    with pytest.warns(aj.AltjaxWarning, match="near a change of stress"):
        aj.evaluate(
            EXPONENTIAL, fit, aj.plans.two_level(9, 0, 1, 0.5), aj.LogQuantileVariance(0.5, cycles)
        )


REMOVALS = [0] * 24 + [50] + [0] * 25
ADAPTIVE = aj.ProgressiveTypeII(REMOVALS, until=1.2)


def test_the_gav_of_an_adaptive_scheme_is_that_of_simulated_tests():
    found = [aj.gav(TWO_GROUPS, ISMAIL, partial(100, pi, ADAPTIVE)) for pi in (0.40, 0.41, 0.47)]
    # Each is from 100,000 simulated tests.
    assert found == pytest.approx([1.763e-3, 1.746e-3, 1.702e-3], rel=0.015)


@pytest.mark.parametrize(
    "scheme",
    [
        ADAPTIVE,
        aj.ProgressiveTypeII(REMOVALS, until=1.2, stop=aj.Earliest(aj.TypeII(40), aj.TypeI(2.4))),
        aj.Latest(aj.TypeII(25), aj.Earliest(aj.TypeII(35), aj.TypeI(1.2))),
    ],
    ids=["adaptive", "adaptive hybrid", "generalised hybrid"],
)
def test_no_scheme_that_mixes_counts_and_times_jumps(scheme):
    logs = np.log(
        [
            aj.gav(TWO_GROUPS, ISMAIL, partial(100, pi, scheme))
            for pi in np.linspace(0.25, 0.75, 101)
        ]
    )
    assert np.abs(np.diff(logs, 2)).max() < 0.02
