"""Awkward data get the right answer or a named diagnosis, on the fast path and the general one."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import LINEAR, WEIBULL, FiveLineGompertz, PlainWeibull
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import altjax as aj
from altjax import Status
from altjax.estimation.many import solutions_of

INF = np.inf
PLAIN = aj.Model(PlainWeibull())
PLAIN_LINEAR = aj.Model(PlainWeibull(), aj.LogLinear("x"), use={"x": 0})
both_paths = pytest.mark.parametrize("model", [WEIBULL, PLAIN], ids=["fast", "general"])
seeded = settings(derandomize=True, max_examples=15, deadline=None, database=None)

NO_ESTIMATE = [
    (Status.NO_FAILURES, aj.Data([5, 6, 7], [0, 0, 0])),
    (Status.ONLY_FAILURE_IS_LAST, aj.Data([40, 55, 61, 72, 90], [0, 0, 0, 0, 1])),
    (Status.ONLY_FAILURE_IS_LAST, aj.Data([7])),
    (Status.ALL_TIMES_EQUAL, aj.Data([3.3] * 6)),
    (Status.ALL_TIMES_EQUAL, aj.Data([2, 5, 5], [0, 1, 1], count=[4, 2, 9])),
    (Status.ONE_INTERVAL, aj.Data(lower=[10], upper=[20], count=[8])),
    (Status.ONE_INTERVAL, aj.Data(lower=[0, 10], upper=[10, INF], count=[3, 9])),
    (Status.ONE_INTERVAL, aj.Data(lower=[0, 10], upper=[10, 20], count=[3, 9])),
    (Status.NO_SURVIVORS, aj.Data(lower=[0, 0], upper=[10, 20])),
    # Fewer have failed at the later inspection, which only a shape of zero explains.
    (
        Status.NO_FINITE_MAXIMUM,
        aj.Data(lower=[0, 1, 0, 9], upper=[1, INF, 9, INF], count=[6, 4, 3, 7]),
    ),
]
NO_SLOPE = [
    (Status.ONE_STRESS_LEVEL, aj.Data([1, 2, 4, 7], stress={"x": 0.1})),
    (Status.FAILURES_IN_ONE_GROUP, aj.Data([1, 2, 4, 9], [1, 1, 1, 0], stress={"x": [1, 1, 1, 0]})),
    (Status.NO_FINITE_MAXIMUM, aj.Data([8, 2, 1], [1, 1, 0], stress={"x": [0, 1, 1]})),
]


def diagnosis(model, data):
    with pytest.raises(aj.FitError) as caught:
        aj.fit(model, data)
    return caught.value


@both_paths
def test_data_with_no_estimate_are_named(model):
    assert [diagnosis(model, data).status for _, data in NO_ESTIMATE] == [s for s, _ in NO_ESTIMATE]


@pytest.mark.parametrize("model", [LINEAR, PLAIN_LINEAR], ids=["fast", "general"])
def test_data_with_no_slope_are_named(model):
    assert [diagnosis(model, data).status for _, data in NO_SLOPE] == [s for s, _ in NO_SLOPE]


def test_batches_give_the_same_statuses_and_keep_going():
    good = aj.Data([1, 2, 3, 8, 9, 20], stress={"x": [1, 1, 1, 0, 0, 0]})
    timed = [
        (s, data)
        for s, data in NO_ESTIMATE
        if not np.any((data.lower < data.upper) & (data.upper < INF))
    ]
    doubled = [
        (
            s,
            aj.Data(
                np.tile(d.lower, 2),
                np.tile(d.upper < INF, 2),
                stress={"x": np.repeat([0, 1], len(d))},
            ),
        )
        for s, d in timed
        if s != Status.ONLY_FAILURE_IS_LAST
    ]
    cases = [*NO_SLOPE, (Status.CONVERGED, good), *doubled]
    fits = aj.fit_many(LINEAR, [data for _, data in cases])
    assert fits.status.tolist() == [status for status, _ in cases]
    assert np.array_equal(np.isfinite(fits.estimates["slope"]), fits.converged)
    assert fits.estimates["slope"][3] == pytest.approx(aj.fit(LINEAR, good).params["slope"])
    assert sum(fits.failures.values()) == len(cases) - 1


def test_the_advice_works():
    data = NO_ESTIMATE[1][1]
    assert "Fix the shape" in str(diagnosis(WEIBULL, data))
    scale = aj.fit(WEIBULL, data, fixed={"shape": 2}).params["scale"]
    assert scale == pytest.approx(np.sqrt(np.sum(data.lower**2)))


def test_a_family_that_runs_to_its_limit_is_not_called_converged():
    wearing_out = aj.Data(stats.weibull_min(3).ppf(np.arange(1, 30) / 30))
    assert diagnosis(aj.Model(aj.Lomax()), wearing_out).status == Status.NO_FINITE_MAXIMUM


def test_a_parameter_beyond_floating_point_is_named():
    data = aj.Data([1, 2, 3, 8, 9, 20], stress={"x": 50_000 + np.array([1, 1, 1, 0, 0, 0])})
    assert diagnosis(LINEAR, data).status == Status.OUT_OF_RANGE


def profile_solution(time, event, count):
    """The Weibull estimate from the one equation in the shape, by SciPy."""
    y = np.log(time) - np.log(time).max()

    def equation(shape):
        weight = count * np.exp(shape * y)
        return weight @ y / weight.sum() - 1 / shape - np.average(y, weights=count * event)

    shape = optimize.brentq(equation, 1e-3, 1e7, xtol=1e-13)
    return shape, time.max() * (count @ np.exp(shape * y) / (count @ event)) ** (1 / shape)


LADDER = -np.log1p(-np.arange(1, 41) / 41)
TIMED = {
    "survivors just after": ([100, 100.5, 101, 101.1], [1, 1, 1, 0], [1, 1, 1, 500]),
    "shape 0.2": (1e3 * LADDER**5, 1, 1),
    "shape 200": (1e3 * LADDER ** (1 / 200), 1, 1),
    "shape 200, early survivor": ([1, *1e3 * LADDER ** (1 / 200)], [0] + [1] * 40, 1),
    "heavy ties": ([1, 2, 3, 3], [1, 1, 1, 0], [900, 5000, 2, 40]),
    "a million survivors": ([3, 40, 700, 1000], [1, 1, 1, 0], [1, 1, 1, 1e6]),
}


@both_paths
@pytest.mark.parametrize("case", TIMED)
def test_extreme_but_ordinary_data(model, case):
    time, event, count = (np.array(x, float) for x in np.broadcast_arrays(*TIMED[case]))
    fit = aj.fit(model, aj.Data(time, event, count=count))
    assert list(fit.params.values()) == pytest.approx(
        profile_solution(time, event, count), rel=1e-7
    )


@both_paths
def test_intervals_a_billionth_wide_act_as_exact_times(model):
    time = 1e4 * LADDER**0.5
    upper = time * (1 + 1e-9)
    exact, narrow = aj.fit(model, aj.Data(time)), aj.fit(model, aj.Data(lower=time, upper=upper))
    assert narrow.params == pytest.approx(exact.params, rel=1e-7)
    assert narrow.se == pytest.approx(exact.se, rel=1e-5)
    widths = np.sum(np.log(upper - time))
    assert narrow.log_likelihood == pytest.approx(exact.log_likelihood + widths, abs=1e-6)


@both_paths
@pytest.mark.parametrize(
    ("lower", "upper", "count"),
    [
        ([0, 1e-3, 1, 1e4, 1e9], [1e-3, 1, 1e4, 1e9, INF], [2, 5, 9, 4, 1]),
        ([1e-200, 99, 100, 101], [99, 100, 101, 1e200], [3, 20, 30, 2]),
    ],
    ids=["decades", "sharp with open ends"],
)
def test_wide_intervals_and_no_exact_times(model, lower, upper, count):
    fit = aj.fit(model, aj.Data(lower=lower, upper=upper, count=count))

    def loss(logs):
        peer = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        with np.errstate(over="ignore", divide="ignore"):
            return -np.dot(count, np.log(peer.sf(lower) - peer.sf(upper)))

    ours = np.log(list(fit.params.values()))
    best = optimize.minimize(loss, ours + 0.003, method="Nelder-Mead", tol=1e-11)
    assert ours == pytest.approx(best.x, abs=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-8)


def three_levels(seed):
    """Simulated data in which the lowest level has no failures."""
    x = np.repeat([-5.0, 0, 5], 14)
    life = (
        np.round(
            np.log1p(4 * np.random.default_rng(seed).exponential(size=42)) * np.exp(-0.1 * x), 1
        )
        + 0.1
    )
    end = np.where(x < 0, 0.09, 2.0)
    return np.minimum(life, end), life <= end, x


@pytest.mark.parametrize(
    "distribution", [aj.Weibull(), PlainWeibull(), FiveLineGompertz()], ids=repr
)
@seeded
@given(
    seed=st.integers(0, 10),
    unit=st.sampled_from([1e-9, 1e-3, 60, 1e9]),
    origin=st.sampled_from([0, -300, 50_000]),
    order=st.permutations(range(42)),
)
def test_units_origin_order_and_counts_do_not_matter(distribution, seed, unit, origin, order):
    def fitted(time, event, x, use, count=None):
        model = aj.Model(distribution, aj.LogLinear("x"), use={"x": use})
        return aj.fit(model, aj.Data(time, event, count=count, stress={"x": x}))

    time, event, x = three_levels(seed)
    distinct, count = np.unique([time, event, x], axis=1, return_counts=True)
    plain = fitted(*distinct, -8, count)
    moved = fitted(unit * time[order], event[order], origin + x[order], origin - 8)
    shift = event.sum() * np.log(unit)
    assert moved.log_likelihood + shift == pytest.approx(plain.log_likelihood, abs=1e-7)
    ours, theirs = moved.quantile(0.1), plain.quantile(0.1)
    assert ours.estimate / unit == pytest.approx(theirs.estimate, rel=1e-7)
    assert ours.lower / unit == pytest.approx(theirs.lower, rel=1e-4)


class Haghighi(aj.Distribution):
    """As the shape grows, this formula tends to Gompertz's, and loses its digits on the way."""

    parameters = {"shape": aj.positive, "rate": aj.positive}

    def log_survival(self, t, shape, rate):
        return 1 - (1 + rate * t) ** shape


def test_a_run_along_a_plateau_ends_soon_and_a_distant_maximum_is_kept():
    model, truth = aj.Model(Haghighi()), {"shape": 3.0, "rate": 0.2}
    plan = aj.plans.general(30, [aj.plans.Group()])
    study = aj.simulate(model, truth, plan, 300)

    def slope_at_the_limit(index):
        """The score of 1/shape at the best Gompertz, which is positive if there is a maximum."""
        t = aj.sample(model, truth, plan, replicate=index).lower
        b = optimize.brentq(lambda b: np.sum(1 / b - t * np.expm1(b * t)), 1e-3, 10, xtol=1e-14)
        return np.sum((b * t) ** 2 / 2 * np.expm1(b * t) - b * t)

    slopes = np.array([*map(slope_at_the_limit, range(300))])
    np.testing.assert_array_equal(study.converged, slopes > 0)
    assert np.nanmax(study.estimates["shape"]) > 100
    assert np.median(solutions_of(study.fits).iterations[~study.converged]) < 30


@pytest.mark.slow
def test_a_second_maximum_that_the_survey_misses_is_found_in_an_imprecise_fit():
    class Lomax(aj.Distribution):
        parameters = {"shape": aj.positive, "scale": aj.positive}

        def log_survival(self, t, shape, scale):
            return -shape * jnp.log1p(t / scale)

    model = aj.Model(Lomax(), aj.AccelerationFactor("group"))
    study = (model, {"shape": 1, "scale": 1, "factor": 2}, aj.plans.partial(10, 0.5, aj.TypeI(5)))
    found = aj.simulate(*study, 1000, seed=1)
    assert "changed no estimate in 128 data sets" in str(found)
    data = aj.sample(*study, seed=1, replicate=900)

    def minus_log_likelihood(u):
        lives = stats.lomax(
            np.exp(u[0]), scale=np.exp(u[1] - u[2] * (data.stress["group"] != "use"))
        )
        return -np.where(data.upper < INF, lives.logpdf(data.lower), lives.logsf(data.lower)).sum()

    starts = np.random.default_rng(0).normal(0, 3, (12, 3))
    ends = np.array([-optimize.minimize(minus_log_likelihood, each).fun for each in starts])
    gaps = np.abs(ends - found.fits.log_likelihood[900])
    assert gaps.min() < 1e-6
    assert np.any((gaps > 1e-3) & (gaps < 3))
    assert found.fits.rivalled[900]
