"""What is printed is true, and a laboratory can run it."""

import itertools

import numpy as np
import pytest
import random_plans
from cases import EXPONENTIAL, LINEAR, PlainWeibull
from plans_by_numpy import Life
from scipy import stats

import altjax as aj
from altjax import Free
from altjax.plans import Group

B10 = aj.LogQuantileVariance(0.1)
BOND = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 50})
GUESS = {"shape": 1 / 0.6, "scale": 11542.7, "activation_energy": 0.72644}
LINE = {"scale": 20.0, "slope": -2.0}
BOTH = aj.Model(aj.Weibull(), [aj.LogLinear("a"), aj.LogLinear("b")], use={"a": 0, "b": 0})
PLANE = {"shape": 2.0, "scale": 30.0, "slope_a": -2.0, "slope_b": -1.6}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        (random_plans.least_failures, range(200, 204)),
        (random_plans.few_units, range(3)),
        (random_plans.set_points, range(100, 103)),
        (random_plans.budget, range(300, 303)),
        (random_plans.four_steps, range(401, 403)),
        (random_plans.forbidden_corner, [701]),
    ],
)
@slow
@pytest.mark.usefixtures("usual_effort")
def test_a_slice_of_the_random_problems(family, seeds):
    for verdict in map(family, seeds):
        assert not verdict.broken
        assert verdict.excess < 1e-3
        assert not verdict.overclaim > 1e-6


def failing(x, end=3):
    return -np.expm1(-end / 20 * np.exp(2 * np.asarray(x)))


def at_use(levels, units):
    """The exponential's variance of log life at use: each failure tells one unit of its mean."""
    rows = np.stack([np.ones(len(levels)), levels])
    information = rows * units * failing(levels) @ rows.T
    return information[1, 1] / max(np.linalg.det(information), 1e-300)


@pytest.mark.parametrize("dial", [Free(0.1, 0.9, step=0.2), Free.among([0.15, 0.2, 0.6, 0.8])])
def test_set_points_are_the_best_of_all_that_can_be_dialled(dial, tmp_path):
    plan = aj.plans.two_level(23, dial, 1, Free(0, 1), aj.TypeI(3))
    best = aj.optimize(EXPONENTIAL, LINE, plan, B10)
    every = itertools.product(dial.set_points, range(1, 23))
    value, low, units = min((at_use([x, 1], [k, 23 - k]), x, k) for x, k in every)
    assert (best.choices["low"], best.units) == (low, (units, 23 - units))
    assert best.value == pytest.approx(value)
    assert "need not meet the constraints or use the set points" in best.certificate().note
    aj.save(best, tmp_path / "plan.json")
    data = aj.sample(EXPONENTIAL, LINE, aj.load(tmp_path / "plan.json").plan)
    assert np.sum(data.column("x") == low) == units


def test_with_few_units_the_printed_plan_beats_rounding_and_the_optimum_stays_fractional():
    def best_of(n):
        plan = aj.plans.two_level(n, Free(0.1, 1), 1, Free(0, 1), aj.TypeI(3))
        return aj.optimize(EXPONENTIAL, LINE, plan, B10)

    few, many = best_of(4), best_of(1000)
    assert few.choices == pytest.approx(many.choices, abs=1e-5)
    assert many.lab_plan is many.plan
    levels = np.linspace(0.1, 0.9, 801)
    least = min(at_use([x, 1], [k, 4 - k]) for x in levels for k in (1, 2, 3))
    assert at_use([few.lab_plan.low, 1], few.units) == pytest.approx(least, rel=5e-4)
    assert few.rounding_efficiency == pytest.approx(few.value / least, rel=5e-4)


@pytest.mark.parametrize(
    ("room", "fits"),
    [
        (
            aj.Chambers([8, 8, 5]),
            lambda units: (
                sorted(units) in ([0, 5, 15], [0, 4, 16], [0, 7, 13], [0, 8, 12])
                or (max(units) <= 8 and min(units) <= 5)
            ),
        ),
        pytest.param(aj.MaxConditions(2), lambda units: min(units) == 0, marks=slow),
    ],
)
def test_chambers_and_a_limit_on_conditions(room, fits):
    levels = [0.2, 0.5, 1.0]
    plan = aj.plans.general(20, [Group(x, Free(0, 1)) for x in levels], censoring=aj.TypeI(3))
    best = aj.optimize(EXPONENTIAL, LINE, plan, B10, constraints=room)
    every = [units for units in itertools.product(range(21), repeat=3) if sum(units) == 20]
    assert best.units == min(filter(fits, every), key=lambda units: at_use(levels, units))
    if isinstance(room, aj.Chambers):
        with pytest.raises(aj.InputError, match="Chambers, which hold 8, 8, 5"):
            aj.optimize(EXPONENTIAL, LINE, plan.with_units(22), B10, constraints=room)


@slow
def test_a_forbidden_set_point_is_inside_only_if_the_comparison_says_so():
    plan = aj.plans.two_level(40, 0.2, Free(0.4, 1, step=0.1), Free(0, 1), aj.TypeI(3))
    for where, highest in ((lambda at: at["x"] > 0.8, 0.8), (lambda at: ~(at["x"] < 0.8), 0.7)):
        best = aj.optimize(EXPONENTIAL, LINE, plan, B10, constraints=aj.Forbidden(where))
        assert best.choices["high"] == highest


@pytest.mark.parametrize(
    ("where", "words"),
    [
        (lambda at: at["x"] > 1 and at["x"] < 2, "join comparisons with &"),
        (lambda at: at["x"] - 1, "join comparisons with &"),
        (lambda at: at["y"] > 1, "Unknown stress 'y' in Forbidden"),
    ],
)
def test_a_forbidden_region_that_cannot_be_read_is_refused(where, words):
    plan = aj.plans.two_level(40, 0.2, 1, Free(0, 1))
    with pytest.raises(aj.InputError, match=words):
        aj.optimize(EXPONENTIAL, LINE, plan, constraints=aj.Forbidden(where))


@slow
def test_a_budget_holds_in_whole_units_and_no_gain_is_claimed_over_a_plan_that_breaks_it():
    plan = aj.plans.two_level(Free(10, 300), Free(50, 120), 120, Free(0, 1), aj.TypeI(183))
    best = aj.optimize(
        BOND, GUESS, plan, B10, constraints=aj.Budget(3600, per_unit=20, per_failure=600)
    )
    speed = np.exp(
        0.72644 / 8.617333262e-5 * (1 / 323.15 - 1 / (np.array([best.plan.low, 120]) + 273.15))
    )
    failures = best.units @ stats.weibull_min(1 / 0.6, scale=11542.7).cdf(183 * speed)
    assert best.cost == pytest.approx(20 * sum(best.units) + 600 * failures)
    assert best.cost <= 3600
    assert 0.99 < best.rounding_efficiency <= 1
    assert np.isnan(best.gain)
    assert "expected cost of the test is 3,600" in repr(best)


@slow
def test_the_certificate_finds_a_peak_between_its_grid_points():
    relations = [aj.Arrhenius("t"), aj.Humidity("rh"), aj.InversePower("v")]
    known = {"humidity_exponent": 1, "exponent": 3}
    model = aj.Model(aj.Weibull(), relations, use={"t": 40, "rh": 50, "v": 5}, fixed=known)
    groups = [Group({"t": t, "rh": 85, "v": 5}, Free(0, 1)) for t in (60, 85, 130)]
    plan = aj.plans.general(100, groups, censoring=aj.TypeI(1000))
    best = aj.optimize(model, {"shape": 8, "scale": 3e5, "activation_energy": 0.9}, plan, B10)
    life = Life("weibull", np.log(3e5 / (85 / 15) / 1000), np.array([-0.9]), 1 / 8)

    def unit(t):
        return life.held((1 / 313.15 - 1 / (np.asarray(t)[:, None] + 273.15)) / 8.617333262e-5)[0]

    own = np.tensordot(list(best.choices.values()), unit([60, 85, 130]), 1)
    fine = np.linspace(60, 130, 7001)
    worth = life.sensitivity(own, unit(fine), "b10")
    # Held at one level or free to vary a little, the other stresses must not coarsen the search.
    for region in (None, {"rh": (85, 85.001), "v": (5, 5.0001)}):
        found = best.certificate(region)
        assert found.efficiency_bound == pytest.approx(1 / worth.max(), rel=2e-3)
        assert found.efficiency_bound < 0.924
        assert found.peak["t"] == pytest.approx(fine[worth.argmax()], abs=0.02)


@slow
def test_a_singular_optimum_warns_and_offers_three_conditions_of_the_same_variance():
    low = {"a": Free(0, 1), "b": Free(0, 1)}
    plan = aj.plans.two_level(2000, low, {"a": 1, "b": 1}, Free(0, 1), aj.TypeI(1))
    with pytest.warns(aj.PlanWarning, match="cannot be analysed.*A plan with 3 conditions"):
        best = aj.optimize(BOTH, PLANE, plan, B10)
    assert "The 95% interval" not in repr(best)
    assert best.schedule.chance_of_no_estimate == 1
    other = best.alternative
    assert other.value == pytest.approx(best.value, rel=1e-5)
    assert not other.warnings
    # The split that best estimates the slopes runs along a line of equal life, to the edges.
    points = np.array([[*group.stress.values()] for group in other.schedule.groups])
    ends = points[points.sum(axis=1) < 2]
    assert ends @ [2, 1.6] == pytest.approx([3.6 * best.choices["low.a"]] * 2, rel=1e-3)
    assert np.all(np.isin(ends, (0, 1)).any(axis=1))
    assert aj.fit(BOTH, aj.sample(BOTH, PLANE, other.plan)).converged


@slow
def test_among_equal_plans_the_seed_does_not_decide():
    plan = aj.plans.over_region(2000, {"a": (0, 1), "b": (0, 1)}, censoring=aj.TypeI(1))
    first, *others = (aj.optimize(BOTH, PLANE, plan, B10, seed=seed) for seed in range(3))
    assert np.count_nonzero(first.units) == 3
    assert not first.warnings
    for other in others:
        assert other.choices == pytest.approx(first.choices, abs=2e-3)


@slow
@pytest.mark.usefixtures("usual_effort")
def test_the_bond_in_four_steps_escapes_its_local_optimum():
    levels, times = [Free(50, 120) for _ in range(3)], [Free(0, 183) for _ in range(3)]
    guess = aj.planning_values(BOND, 183, [(50, 0.001), (120, 0.9)], shape=1 / 0.6)
    for seed in range(3):
        plan = aj.plans.multi_step(40, [*levels, 120], times, 183)
        best = aj.optimize(BOND, guess, plan, B10, seed=seed)
        assert best.value == pytest.approx(1.36190, abs=1e-5)
        assert len(best.schedule.groups[0].stress.start) == 3
        assert "from {} of its {} starting points".format(*best.agreement) in repr(best)


@pytest.mark.parametrize(("fraction", "units"), [(0.02, [1, 9]), (0.26, [3, 7]), (0.98, [9, 1])])
def test_units_go_by_largest_remainder_and_a_small_group_keeps_one(fraction, units):
    found = aj.schedule(EXPONENTIAL, LINE, aj.plans.two_level(10, 0.1, 1, fraction, aj.TypeI(3)))
    assert [group.units for group in found.groups] == units


def test_the_chance_of_no_estimate_is_that_of_a_group_with_no_failure():
    with pytest.warns(aj.PlanWarning, match="no estimate"):
        found = aj.schedule(EXPONENTIAL, LINE, aj.plans.two_level(10, 0.1, 1, 0.6, aj.TypeI(3)))
    none = (1 - failing([0.1, 1])) ** [6, 4]
    assert found.chance_of_no_estimate == pytest.approx(1 - np.prod(1 - none))


def test_failures_at_the_middle_level_alone_give_an_estimate():
    plan = aj.plans.three_level(9, 0.1, 0.5, shares=(1, 1, 1), censoring=aj.TypeI(3))
    low, middle, high = (1 - failing([0.1, 0.3, 0.5])) ** 3
    wanted = middle * (1 - (1 - low) * (1 - high))
    assert aj.schedule(EXPONENTIAL, LINE, plan).chance_of_no_estimate == pytest.approx(wanted)


@slow
@pytest.mark.filterwarnings("ignore:.*replicates have no estimate")
@pytest.mark.parametrize(
    ("distribution", "plan"),
    [
        (PlainWeibull(), aj.plans.simple_step(12, 0.3, 1, 2.0, 3.0)),
        (aj.Weibull(), aj.plans.two_level(20, -0.4, 1, 0.6, aj.Hybrid(4, 7))),
    ],
)
def test_the_chance_of_no_estimate_is_what_a_simulation_finds(distribution, plan):
    model, params = aj.Model(distribution, aj.LogLinear("x"), use={"x": 0}), LINE | {"shape": 1.3}
    model = model.fix(shape=1.3)
    lost = sum(aj.simulate(model, params, plan, 4000).failures.values()) / 4000
    assert aj.schedule(model, params, plan).chance_of_no_estimate == pytest.approx(lost, abs=0.02)


def test_a_schedule_has_counts_and_no_step_that_does_nothing():
    plan = aj.plans.multi_step(
        27, [0.2, 0.2, 1, 0.5], [1, 2, 2 + 1e-9], censoring=aj.TypeII(fraction=0.4076)
    )
    found = aj.schedule(EXPONENTIAL, LINE, plan)
    (group,) = found.groups
    assert (group.stress.start, group.stress.levels) == (pytest.approx((0, 2)), {"x": (0.2, 0.5)})
    assert group.failures_by_step == pytest.approx(
        [27 * failing(0.2, 2), 11 - 27 * failing(0.2, 2)]
    )
    assert found.rules[0].startswith("Stop at failure 11 (near")


def test_a_sample_size_says_that_a_count_of_failures_shrinks_with_it():
    # Uncensored or not, r exponential failures give a variance of 1/r.
    plan = aj.plans.general(50, [Group()], censoring=aj.TypeII(20))
    with pytest.warns(aj.AltjaxWarning, match="19 units.*stop at failure 8, not 20"):
        assert (
            aj.sample_size(aj.Model(aj.Exponential()), {"scale": 1}, plan, B10, value=1 / 7.5) == 19
        )


@slow
def test_refining_and_a_bayesian_shortlist_keep_to_the_set_points():
    import numpyro.distributions as dist

    plan = aj.plans.two_level(12, Free(0.1, 0.9, step=0.2), 1, Free(0.1, 0.9), aj.TypeI(3))
    refined = aj.refine(aj.optimize(EXPONENTIAL, LINE, plan, B10), replicates=200).plans["refined"]
    prior = aj.Prior({"scale": dist.LogNormal(3, 0.3), "slope": dist.Normal(-2, 0.3)})
    ranking = aj.preposterior_search(
        EXPONENTIAL, prior, plan, quantile=0.1, log=True, relative_error=0.2
    )
    for each in (refined, *ranking.plans.values()):
        assert each.low in (0.1, 0.3, 0.5, 0.7, 0.9)
        assert 12 * each.low_fraction == pytest.approx(round(12 * each.low_fraction))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Free(0, 1, step=2), "2 to 100,000 set points"),
        (lambda: Free.among([3, 3]), "two or more"),
        (lambda: aj.Chambers(40), "one for each chamber"),
        (
            lambda: aj.optimize(
                LINEAR, LINE | {"shape": 1}, aj.plans.two_level(Free.among([9.5, 20]), 0, 1, 0.5)
            ),
            "whole numbers",
        ),
    ],
)
def test_bad_set_points_and_chambers_are_refused(attempt, words):
    with pytest.raises(aj.InputError, match=words):
        attempt()


@slow
def test_a_share_of_failures_is_judged_as_the_count_that_it_rounds_to():
    def best_of(n, rule):
        plan = aj.plans.two_level(n, Free(0.1, 0.9, step=0.1), 1, Free(0, 1), rule)
        limit = aj.Budget(60, per_unit=1, per_failure=1, per_time=3)
        return aj.optimize(EXPONENTIAL, LINE, plan, B10, constraints=limit)

    by_count = min(best_of(n, aj.TypeII(int(0.45 * n))).value for n in range(26, 35))
    best = best_of(Free(26, 34), aj.TypeII(fraction=0.45))
    assert best.value == pytest.approx(by_count, rel=5e-4)
    assert f"Stop at failure {int(0.45 * sum(best.units))}" in repr(best)


@slow
def test_a_spare_group_need_not_have_failures():
    dial = Free(0.2, 1, step=0.2)
    plan = aj.plans.over_region(30, {"x": dial}, points=3, censoring=aj.TypeI(3))
    limits = [aj.MinFailures(5), aj.MaxConditions(2)]
    best = aj.optimize(EXPONENTIAL, LINE, plan, B10, constraints=limits)
    every = itertools.product(itertools.combinations(dial.set_points, 2), range(1, 30))
    allowed = [(x, [k, 30 - k]) for x, k in every if min(failing(x) * [k, 30 - k]) >= 5]
    assert best.value == pytest.approx(min(at_use(*each) for each in allowed), rel=5e-4)


def test_an_optimums_standard_errors_are_those_of_the_plan_in_whole_units():
    plan = aj.plans.two_level(31, Free(0, 0.9), 1, Free(0, 1), aj.TypeI(30))
    best = aj.optimize(EXPONENTIAL, LINE, plan)
    x, units = np.array([best.choices["low"], 1.0]), np.array(best.units)
    failures = units * -np.expm1(-30 / (20 * np.exp(-2 * x)))
    information = np.einsum("g,ig,jg", failures, [x**0, x], [x**0, x])
    expected = np.sqrt(np.diag(np.linalg.inv(information))) * [20, 1]
    assert [*best.schedule.se.values()] == pytest.approx(expected, rel=1e-6)
