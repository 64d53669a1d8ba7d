"""Optimal plans against published values and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import EXPONENTIAL, ISMAIL, LINEAR, TWO_GROUPS, FiveLineGompertz, reference
from scipy import optimize

import altjax as aj
from altjax import Free

B10 = aj.LogQuantileVariance(0.1)


def seo_values(p_use, p_high):
    return aj.planning_values(LINEAR, 1.0, [({"x": 0}, p_use), ({"x": 1}, p_high)], shape=1.0)


def seo_optimum(q, p_use, p_high, inspections):
    scheme = None if inspections == "continuous" else aj.EqualProbability(int(inspections))
    plan = aj.plans.two_level(300, Free(0, 1), 1, Free(0, 1), aj.TypeI(1.0), inspection=scheme)
    return aj.optimize(LINEAR, seo_values(p_use, p_high), plan, aj.LogQuantileVariance(q))


@pytest.mark.slow
def test_all_of_seos_plans():
    for row in reference("inspection_plans"):
        best = seo_optimum(row.q, row.p_use, row.p_high, row.inspections)
        assert 300 * best.value == pytest.approx(row.variance, rel=2e-5 if row.low else 1e-3), row
        assert best.choices == pytest.approx(
            {"low": row.low, "low_fraction": row.low_fraction}, abs=1e-3
        ), row


# Seo's tables 3 to 5. The first has 1.0457 where the paper prints 1.0373.
SENSITIVITIES = {
    (0.01, 3): """1.0843 1.1112 1.1374 1.1436 1.1027  1.0209 1.0341 1.0446 1.0416 0.9964
        1.0075 1.0027 1 0.9962 0.9700  1.0448 1.0352 1.0352 1.0457 1.0462
        1.0824 1.0774 1.0896 1.1091 1.1253""",
    (0.1, 3): """1.0191 1.0437 1.0843 1.1229 1.2031  0.9868 1.0035 1.0316 1.0576 1.1058
        0.9803 0.9864 1 1.0131 1.0340  1.0556 1.0481 1.0483 1.0539 1.0689
        1.1770 1.1554 1.1469 1.1446 1.1671""",
    (0.1, 10): """1.0476 1.0631 1.0842 1.0997 1.1193  1.0100 1.0187 1.0311 1.0399 1.0489
        0.9989 0.9980 1 1.0023 1.0048  1.0712 1.0566 1.0469 1.0447 1.0493
        1.1892 1.1594 1.1378 1.1316 1.1387""",
}


@pytest.mark.parametrize(("q", "inspections"), SENSITIVITIES)
@pytest.mark.slow
def test_seos_sensitivity_tables(q, inspections):
    truths = [
        seo_values(d, h)
        for d in (0.003, 0.005, 0.01, 0.02, 0.03)
        for h in (0.7, 0.8, 0.9, 0.95, 0.99)
    ]
    printed = [float(cell) for cell in SENSITIVITIES[q, inspections].split()]
    assert seo_optimum(q, 0.01, 0.9, inspections).sensitivity(truths) == pytest.approx(
        printed, abs=0.005
    )


@pytest.mark.slow
def test_the_certificate_is_tight_at_regular_and_singular_optima():
    regular = seo_optimum(0.1, 0.01, 0.9, "continuous").certificate()
    assert regular.efficiency_bound > 0.9999
    assert regular.sensitivity[-2:] == pytest.approx(1, abs=1e-5)
    singular = seo_optimum(0.1, 0.1, 0.5, "continuous")
    assert singular.units == (300, 0)
    assert singular.certificate().efficiency_bound > 0.999


@pytest.mark.slow
def test_meeker_and_escobars_adhesive_bond():
    model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 50})
    params = aj.planning_values(model, 183, [(50, 0.001), (120, 0.9)], shape=1 / 0.6)
    best = aj.optimize(
        model, params, aj.plans.two_level(300, Free(50, 120), 120, Free(0, 1), aj.TypeI(183)), B10
    )
    assert best.choices["low"] == pytest.approx(94.652, abs=1e-3)
    assert best.units == (212, 88)
    assert np.sqrt(best.value) == pytest.approx(0.37940, abs=5e-6)
    assert best.expected_failures[1] == pytest.approx(0.9 * 88)

    three = aj.plans.three_level(
        300,
        Free(50, 120),
        120,
        low_fraction=Free(0, 1),
        middle_fraction=0.2,
        censoring=aj.TypeI(183),
    )
    compromise = aj.optimize(model, params, three, B10)
    levels = [group.stress["temp_c"] for group in compromise.schedule.groups]
    assert levels == pytest.approx([91.386, 105.153, 120], abs=1e-3)
    assert np.sqrt(compromise.value) == pytest.approx(0.39536, abs=5e-6)
    efficiency = (0.37940 / 0.39536) ** 2
    assert aj.efficiency(model, params, compromise.plan, best.plan, B10) == pytest.approx(
        efficiency, abs=1e-4
    )
    assert 0.85 < compromise.certificate().efficiency_bound <= efficiency
    wanted = 300 * (1.959964 * 0.37940 / np.log(1.5)) ** 2
    assert aj.sample_size(model, params, best.plan, B10, factor=1.5) == np.ceil(wanted)
    assert "temp_c = 105.15" in repr(compromise)


@pytest.mark.parametrize(("low", "high", "latest"), [(1, 3, 1000), (2, 2.5, 1000), (1, 3, 1e7)])
@pytest.mark.slow
def test_exponential_simple_step_closed_form(low, high, latest):
    plan = aj.plans.simple_step(50, low, high, Free(0, latest))
    best = aj.optimize(EXPONENTIAL, {"scale": 100, "slope": -1}, plan, B10)
    xi = low / (high - low)
    assert best.choices["change_at"] == pytest.approx(
        100 * np.exp(-low) * np.log((1 + 2 * xi) / xi), rel=1e-5
    )
    assert 50 * best.value == pytest.approx((1 + 2 * xi) ** 2)
    assert not best.certificate().applies


def test_the_result_of_a_partial_plan():
    best = aj.optimize(TWO_GROUPS, ISMAIL, aj.plans.partial(100, Free(0, 1), aj.TypeI(2)))
    failing = -np.expm1(-((np.array([2, 6]) / 5) ** 1.5))
    assert best.units == (38, 62)
    assert best.expected_failures == pytest.approx(failing * [38, 62])
    assert best.schedule.groups[0].chance_of_no_failure == pytest.approx((1 - failing[0]) ** 38)
    even, rounded = (
        aj.gav(TWO_GROUPS, ISMAIL, aj.plans.partial(100, f, aj.TypeI(2))) for f in (0.5, 0.62)
    )
    assert best.gain == pytest.approx(1 - best.value / even)
    assert best.rounding_efficiency == pytest.approx((best.value / rounded) ** (1 / 3))
    assert best.certificate().efficiency_bound > 0.9999


LINE = {"scale": 20.0, "slope": -2.0}
TWO = aj.plans.two_level(100, Free(0.1, 1), 1, Free(0, 1), aj.TypeI(3))


def covariance(low, share, n=100, end=3, scale=20.0, slope=-2.0, extra=0):
    """Of (log scale, slope) for the exponential: each failure tells one unit about its log mean."""
    x = np.array([low, 1])
    failures = n * np.array([share, 1 - share]) * -np.expm1(-end / scale * np.exp(-slope * x))
    design = np.stack([np.ones(2), x])
    return np.linalg.inv(design * failures @ design.T + extra)


def scipy_minimum(function, bounds=((0.1, 0.9), (0.01, 0.99)), constraints=()):
    start = np.mean(bounds, axis=1)
    options = {"bounds": bounds, "constraints": [{"type": "ineq", "fun": c} for c in constraints]}
    best = optimize.minimize(
        lambda v: np.log(function(*v)), start, method="SLSQP", tol=1e-13, **options
    )
    return np.exp(best.fun), best.x


def simplex_minimum(function):
    """For a criterion with corners, or a minimum on a bound."""
    bounds = ((0.1, 0.9), (0.01, 1 - 1e-9))
    return optimize.minimize(
        lambda v: function(*v), [0.4, 0.7], method="Nelder-Mead", bounds=bounds, tol=1e-12
    ).fun


def at_use(*args, **kwargs):
    return covariance(*args, **kwargs)[0, 0]


SLOPES = np.array([-1.0, -2.0, -4.0])
CRITERIA = {
    "A": (aj.AOptimal(), lambda *v: np.diag(covariance(*v)) @ [400, 1]),
    "reliability over a region": (
        aj.ReliabilityVariance(2.0, at=np.array([0, 0.1]), weights=[3, 1]),
        lambda *v: sum(
            w * (h * np.exp(-h)) ** 2 * (np.array([1, x]) @ covariance(*v) @ [1, x])
            for w, x, h in ((0.75, 0, 0.1), (0.25, 0.1, 0.1 * np.exp(0.2)))
        ),
    ),
    "own": (
        lambda precision: (
            precision.covariance[1, 1] + precision.variance(lambda p: jnp.log(p["scale"]))
        ),
        lambda *v: np.trace(covariance(*v)),
    ),
    "averaged": (
        aj.Averaged(B10, {"slope": SLOPES}),
        lambda *v: np.mean([at_use(*v, slope=s) for s in SLOPES]),
    ),
    "worst": (
        aj.Worst(B10, [{"scale": 200, "slope": -8}, {"scale": 70, "slope": -2.5}]),
        lambda *v: max(at_use(*v, scale=200, slope=-8), at_use(*v, scale=70, slope=-2.5)),
    ),
}


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.slow
def test_criteria_match_a_direct_search(name):
    criterion, direct = CRITERIA[name]
    best = aj.optimize(EXPONENTIAL, LINE, TWO, criterion)
    assert best.value == pytest.approx(direct(*best.choices.values()))
    assert best.value == pytest.approx(simplex_minimum(direct), rel=1e-5)


@pytest.mark.slow
def test_adding_units_to_a_test_already_run():
    earlier = aj.fit(
        EXPONENTIAL, aj.Data([1, 2, 3, 4, 9, 11], stress={"x": [1, 1, 1, 1, 0.5, 0.5]})
    )
    known = np.array([[6, 5], [5, 4.5]])
    best = aj.optimize(EXPONENTIAL, LINE, TWO, B10, earlier=earlier)
    assert best.value == pytest.approx(
        simplex_minimum(lambda *v: at_use(*v, extra=known)), rel=1e-6
    )
    assert best.certificate().efficiency_bound > 0.999


def test_least_failures_binds_or_is_named_as_impossible():
    best = aj.optimize(EXPONENTIAL, LINE, TWO, B10, constraints=aj.MinFailures(16))

    def with_units(at_low):
        """The low level can fall no further than where it expects 16 failures."""
        least = np.log(-np.log1p(-16 / at_low) / 0.15) / 2
        found = optimize.minimize_scalar(
            lambda low: at_use(low, at_low / 100), bounds=(least, 1), options={"xatol": 1e-10}
        )
        return found.fun, found.x, at_low / 100

    most = int(100 - 16 / -np.expm1(-0.15 * np.exp(2)))
    value, *point = min(map(with_units, range(50, most + 1)))
    assert best.value == pytest.approx(value, rel=1e-5)
    assert list(best.choices.values()) == pytest.approx(point, abs=1e-4)
    assert min(best.expected_failures) >= 16
    with pytest.raises(aj.InputError, match="MinFailures, at least 40 expected failures"):
        aj.optimize(EXPONENTIAL, LINE, TWO, B10, constraints=aj.MinFailures(40))


@pytest.mark.slow
def test_an_order_keeps_its_gap_or_is_named_as_impossible():
    plan = aj.plans.two_level(100, Free(0, 1), Free(0, 1), Free(0, 1), aj.TypeI(0.3))
    values = {"scale": 200.0, "slope": -8.0}

    def best_with(*names, gap):
        return aj.optimize(EXPONENTIAL, values, plan, B10, constraints=aj.Ordered(*names, gap=gap))

    best = best_with("low", "high", gap=0.7)
    value, point = scipy_minimum(
        lambda low, share: at_use(low, share, end=0.3, **values), ((0, 0.3), (0.01, 0.99))
    )
    assert point[0] == pytest.approx(0.3)
    assert best.value == pytest.approx(value, rel=1e-5)
    assert best.choices == pytest.approx(
        {"low": 0.3, "high": 1, "low_fraction": point[1]}, abs=1e-4
    )
    with pytest.raises(aj.InputError, match="Ordered, low < high with a gap of 2"):
        best_with("low", "high", gap=2)
    with pytest.raises(aj.InputError, match="Unknown choice 'top'"):
        best_with("low", "top", gap=0.7)


@pytest.mark.slow
def test_a_budget_trades_units_against_time():
    plan = aj.plans.two_level(Free(10, 500), Free(0.1, 1), 1, Free(0, 1), aj.TypeI(Free(0.1, 50)))
    best = aj.optimize(
        EXPONENTIAL, LINE, plan, B10, constraints=aj.Budget(1000, per_unit=5, per_time=100)
    )
    fractional, _ = scipy_minimum(
        lambda low, share, end: at_use(low, share, n=200 - 20 * end, end=end),
        ((0.1, 0.9), (0.01, 0.99), (1, 9)),
    )
    n, (low, share, end) = sum(best.units), (best.plan.low, best.units[0], best.plan.censoring.time)
    assert best.value == pytest.approx(at_use(low, share / n, n=n, end=end))
    assert fractional <= best.value <= fractional * 1.001
    assert best.rounding_efficiency == pytest.approx(fractional / best.value, rel=1e-5)
    assert (best.choices["n"], best.cost) == (n, pytest.approx(5 * n + 100 * end))
    assert 999.99 < 5 * n + 100 * end <= 1000


@pytest.mark.slow
def test_two_stresses_over_a_region_find_the_factorial():
    model = aj.Model(aj.Exponential(), [aj.LogLinear("a"), aj.LogLinear("b")], use={"a": 0, "b": 0})
    plan = aj.plans.over_region(40, {"a": (1, 2), "b": (3, 5)})
    best = aj.optimize(model, {"scale": 1, "slope_a": -1, "slope_b": -1}, plan)
    corners = sorted((g.stress["a"], g.stress["b"], g.units) for g in best.schedule.groups)
    assert corners == [(1, 3, 10), (1, 5, 10), (2, 3, 10), (2, 5, 10)]
    assert best.certificate().efficiency_bound > 0.9999


@pytest.mark.slow
def test_spare_groups_end_with_no_units():
    plan = aj.plans.over_region(100, {"x": (0.1, 1)}, points=4, censoring=aj.TypeI(3))
    best = aj.optimize(EXPONENTIAL, LINE, plan, B10)
    assert np.count_nonzero(best.units) == 2
    assert aj.evaluate(EXPONENTIAL, LINE, best.plan, B10) == pytest.approx(scipy_minimum(at_use)[0])


@pytest.mark.slow
def test_free_inspections_come_out_in_order_at_the_optimum():
    times = aj.InspectAt([Free(0, 9)])
    plan = aj.plans.general(
        10, [aj.plans.Group()], censoring=aj.TypeI(Free(0, 9)), inspection=times
    )
    best = aj.optimize(aj.Model(aj.Exponential()), {"scale": 1}, plan)

    def variance(*t):
        t = np.array([0, *t])
        return 1 / (
            np.sum(np.diff(t * np.exp(-t)) ** 2 / -np.diff(np.exp(-t)))
            + t[-1] ** 2 * np.exp(-t[-1])
        )

    _, point = scipy_minimum(variance, ((0.1, 1.9), (2, 5)))
    assert best.schedule.groups[0].inspections == pytest.approx(point, abs=1e-4)


def test_a_known_shape_plans_as_an_exponential():
    plan = aj.plans.two_level(100, 0.4, 1, 0.7, aj.TypeI(3))
    assert aj.evaluate(LINEAR.fix(shape=1), LINE, plan, B10) == pytest.approx(at_use(0.4, 0.7))


def test_a_plan_that_cannot_estimate_is_infinite():
    for fraction in (0, 1):
        assert aj.gav(TWO_GROUPS, ISMAIL, aj.plans.partial(100, fraction, aj.TypeI(2))) == np.inf


@pytest.mark.slow
def test_the_five_line_gompertz_is_planned_for_simulated_and_fitted():
    model = aj.Model(FiveLineGompertz(), aj.AccelerationFactor("group"))
    params = {"rate": 0.05, "growth": 0.3, "factor": 3.0}
    best = aj.optimize(model, params, aj.plans.partial(2000, Free(0, 1), aj.TypeI(5)))
    assert 1 / 3 < best.choices["fraction"] < 2 / 3
    study = aj.simulate(model, params, best.plan, 1000)
    assert np.linalg.det(np.cov(list(study.estimates.values()))) == pytest.approx(
        best.value, rel=0.25
    )
    fit = aj.fit(model, aj.sample(model, params, best.plan, replicate=3))
    assert fit.params == pytest.approx({name: each[3] for name, each in study.estimates.items()})
