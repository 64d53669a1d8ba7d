import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import isotonic_regression, minimize

from altjax.life_methods.nonparametric import turnbull

INF = np.inf


def estimate(lower, upper, count=1, entry=0, **options):
    columns = np.broadcast_arrays(*(np.asarray(x, float) for x in (lower, upper, count, entry)))
    return turnbull(*columns, **options)


def test_right_censored_data_with_ties_give_scipys_kaplan_meier():
    random = np.random.default_rng(1)
    time, censored = np.ceil(30 * random.weibull(1.5, 200)), random.random(200) < 0.4
    steps = estimate(time, np.where(censored, INF, time))
    expected = stats.ecdf(stats.CensoredData.right_censored(time, censored)).cdf
    assert_allclose(steps.right, np.unique(time[~censored]))
    assert_allclose(steps.after, expected.evaluate(steps.right))
    assert_allclose(steps.before, expected.evaluate(steps.right - 0.5))


def test_a_complete_sample_is_plotted_at_the_middle_of_each_jump():
    time, share = estimate([3, 1, 4, 2], [3, 1, 4, 2]).plotting_positions()
    assert_allclose(time, [1, 2, 3, 4])
    assert_allclose(share, [1 / 8, 3 / 8, 5 / 8, 7 / 8])


def test_late_entry_matches_r():
    # survfit(Surv(entry, time, event) ~ 1), in R's survival 3.5
    entry, time = [0, 0, 1, 2, 3, 3, 5, 6], np.array([3, 7, 4, 5, 5, 9, 8, 10])
    event = np.array([1, 0, 1, 1, 0, 1, 1, 0])
    steps = estimate(time, np.where(event, time, INF), entry=entry)
    assert_allclose(steps.right, [3, 4, 5, 8, 9])
    assert_allclose(1 - steps.after, [0.75, 0.6, 0.45, 0.3, 0.15])


def test_each_stretch_of_watching_starts_from_the_given_survival():
    steps = estimate(
        [2, 3, 7, 8], [2, 3, 7, INF], entry=[1, 1, 5, 5], survival=lambda start: 1 - start / 10
    )
    assert_allclose(steps.before, [0.1, 0.55, 0.5])
    assert_allclose(steps.after, [0.55, 1, 0.75])


def test_inspections_are_plotted_at_the_end_of_each_interval():
    steps = estimate([0, 10, 30, 40], [10, 20, 40, INF], count=[1, 3, 5, 41])
    assert_allclose(steps.plotting_positions(), [[10, 20, 40], [0.02, 0.08, 0.18]])


def test_one_shot_data_pool_shares_that_are_out_of_order():
    times = [10, 20, 30, 40]
    steps = estimate([0] * 4 + times, times + [INF] * 4, count=[1, 5, 3, 8, 9, 5, 7, 2])
    assert_allclose(steps.plotting_positions(), [times, [0.1, 0.4, 0.4, 0.8]], atol=1e-6)


def test_turnbulls_own_example_of_doubly_censored_data():
    # Deaths, losses and late entries at four ages. R's survfit gives the same.
    lower, upper = [0, 1, 2, 3, 1, 2, 3, 4, 0, 0, 0, 0], [1, 2, 3, 4, *[INF] * 4, 1, 2, 3, 4]
    steps = estimate(lower, upper, count=[12, 6, 2, 3, 3, 2, 0, 3, 2, 4, 2, 5])
    assert_allclose(1 - steps.after, [0.538, 0.295, 0.210, 0.095], atol=6e-4)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_mixed_rows_reach_the_maximum_that_a_general_optimiser_finds(seed, late):
    random = np.random.default_rng(seed)
    lower = random.integers(0, 9, 80).astype(float)
    upper = lower + random.choice([0, 1, 2, 4, INF], 80)
    upper[upper == 0] = 1
    entry = np.floor(lower * random.random(80)) * (random.random(80) < 0.5) * late
    count = random.integers(1, 4, 80)

    # Every whole time, and every gap between two, may hold probability.
    places = np.arange(0.5, 14, 0.5)
    exact = (lower == upper)[:, None] & (places == lower[:, None])
    inside = exact | (places > lower[:, None]) & (places <= upper[:, None])

    def loss(mass):
        return -count @ np.log(inside @ mass / ((places > entry[:, None]) @ mass))

    best = minimize(lambda x: loss(x**2), np.ones(len(places)), options={"gtol": 1e-8})
    steps, ours = estimate(lower, upper, count, entry), np.zeros(len(places))
    ours[np.searchsorted(places, steps.right)] = steps.after - steps.before
    ours[-1] = 1 - steps.after[-1]
    assert loss(ours) == pytest.approx(best.fun, abs=1e-6)


def test_many_one_shot_rows_give_the_isotonic_regression():
    random = np.random.default_rng(0)
    looked = np.sort(random.uniform(0, 2, 20_000))
    failed = random.weibull(2, len(looked)) < looked
    steps = estimate(np.where(failed, 0, looked), np.where(failed, looked, INF))
    expected = isotonic_regression(failed.astype(float)).x
    assert_allclose(steps.after, expected[np.searchsorted(looked, steps.right)], atol=1e-5)


@pytest.mark.parametrize(("lower", "upper"), [([5], [INF]), ([0], [5]), ([1, 2], [4, 5])])
def test_data_that_fix_no_share_have_no_points(lower, upper):
    assert estimate(lower, upper).plotting_positions()[0].size == 0
