"""Competing failure modes."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from cases import LINEAR, WEIBULL, FiveLineGompertz, PlainWeibull, reference
from large_sample import agrees_with_simulation_and_differences
from scipy import integrate, optimize, stats
from shared import real_data

import altjax as aj
from altjax.estimation.solving import newton
from altjax.plans import Group, general, simple_step, two_level

TABLE = pd.DataFrame(reference("mode_fits"))
BOTH = aj.Competing({"wear": LINEAR, "arc": LINEAR})
PARAMS = {"wear.shape": 3.0, "wear.scale": 10.0, "wear.slope": -0.5}
PARAMS |= {"arc.shape": 0.7, "arc.scale": 40.0, "arc.slope": -1.5}
LINE = {"shape": 3.0, "scale": 10.0, "slope": -0.5}
WEAR, ARC = stats.weibull_min(3, scale=10), stats.weibull_min(0.7, scale=40)
EXPONENTIAL = aj.Model(aj.Exponential(), aj.LogLinear("x"), use={"x": 0})
PLAN = two_level(60, 0.5, 1.5, 0.5, aj.TypeI(8))


@pytest.mark.parametrize("name", TABLE["data"].unique())
@pytest.mark.slow
def test_real_data_give_the_reference_fit(name):
    rows, model, steps = TABLE[TABLE["data"] == name], WEIBULL, None
    if name == "solar_lighting":
        model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_k"), use={"temp_k": 293})
        steps = real_data("modes/solar_lighting.profile.csv")
    data = aj.read(real_data(f"modes/{name}.csv"), profile=steps)
    found = aj.fit(aj.Competing(dict.fromkeys(rows["mode"], model)), data)
    assert found.log_likelihood == pytest.approx(rows["log_likelihood"].sum(), abs=1e-5)
    expected = rows[list(model.parameter_names)].to_numpy().ravel()
    assert list(found.params.values()) == pytest.approx(expected, rel=1e-4)
    if name == "device_g":
        assert found.reliability(100).estimate == pytest.approx(0.691, abs=5e-4)
    with pytest.warns(aj.AltjaxWarning, match="names several failure modes, and this fit ignores"):
        aj.fit(model, data)


def test_an_interval_has_its_cause_s_share_under_a_step():
    def distributions(t):
        rates = np.exp([0.5, 1.5]) if t > 4 else np.ones(2)
        ages = min(t, 4) + rates * max(t - 4, 0)
        return rates * [WEAR.pdf(ages[0]), ARC.pdf(ages[1])], [WEAR.sf(ages[0]), ARC.sf(ages[1])]

    def by(mode, t):
        densities, survivals = distributions(t)
        return densities[mode] * survivals[1 - mode]

    def chance(mode, lower, upper):
        return integrate.quad(lambda t: by(mode, t), lower, upper, points=[4], epsrel=1e-11)[0]

    modes = ["wear", "Arc", "arc", "", "wear", "?", ""]
    bounds = {"lower": [2, 0, 3, 3, 5, 1, 7], "upper": [6, 3, 9, 5, 5, 1, np.inf]}
    data = aj.Data(**bounds, stress={"Failure mode": modes}, profiles=aj.Profile([0, 4], [0, 1]))
    expected = [chance(0, 2, 6), integrate.quad(lambda t: by(1, t), 0, 3)[0], chance(1, 3, 9)]
    expected += [
        chance(0, 3, 5) + chance(1, 3, 5),
        by(0, 5),
        by(0, 1) + by(1, 1),
        np.prod(distributions(7)[1]),
    ]
    found = aj.log_likelihood(BOTH, PARAMS, data, pointwise=True)
    assert found == pytest.approx(np.log(expected), abs=1e-6)


def test_estimates_of_the_unit_and_of_each_mode():
    b10 = optimize.brentq(lambda t: WEAR.sf(t) * ARC.sf(t) - 0.9, 0.1, 9)
    assert BOTH.quantile(PARAMS, 0.1) == pytest.approx(b10)
    assert BOTH.quantile(PARAMS, 0.1, mode="wear") == pytest.approx(WEAR.ppf(0.1))
    assert BOTH.reliability(PARAMS, 5, without="wear") == pytest.approx(ARC.sf(5))
    mean = integrate.quad(lambda t: WEAR.sf(t) * ARC.sf(t), 0, 99)[0]
    assert BOTH.mean_life(PARAMS) == pytest.approx(mean)
    for time in (6, None):
        share = integrate.quad(lambda t: WEAR.pdf(t) * ARC.sf(t), 0, time or 99)[0]
        failed = 1 - WEAR.sf(time or 99) * ARC.sf(time or 99)
        assert BOTH.share(PARAMS, "wear", time) == pytest.approx(share / failed, rel=1e-6)


@pytest.mark.slow
def test_a_mode_s_interval_is_that_of_its_own_fit_and_the_fit_can_be_saved(tmp_path):
    data = aj.sample(BOTH, PARAMS, PLAN)
    found = aj.fit(BOTH, data)
    alone = aj.Data(data.lower, data.stress["mode"] == "arc", stress={"x": data.stress["x"]})
    ours, theirs = found.quantile(0.1, mode="arc"), aj.fit(LINEAR, alone).quantile(0.1)
    assert [ours.lower, ours.upper] == pytest.approx([theirs.lower, theirs.upper], rel=1e-6)
    assert 0 < found.share("wear", 5).lower < found.share("wear", 5).upper < 1
    aj.save(found, tmp_path / "fit.json")
    assert str(aj.load(tmp_path / "fit.json")) == str(found)
    for plot in (aj.plot.probability, aj.plot.life_stress, aj.plot.residuals):
        assert plot(found).lines


def test_a_shared_parameter_and_unknown_causes_give_the_exponential_s_closed_form():
    model = aj.Competing({"a": EXPONENTIAL, "b": EXPONENTIAL}, shared="slope")
    columns = {"x": [0, 0, 0, 1, 1, 1, 1], "mode": ["a", "b", "", "a", "a", "unknown", ""]}
    found = aj.fit(model, aj.Data([4, 6, 10, 1, 1, 1, 2], [1, 1, 0, 1, 1, 1, 0], stress=columns))
    rate, faster = 2 / 20, 3 / 5
    expected = {"a.scale": 4 / 3 / rate, "b.scale": 4 / rate, "slope": np.log(rate / faster)}
    assert found.params == pytest.approx(expected)
    times = np.outer([1, 2], found.data.lower)
    many = aj.fit_many(model, {"time": times, "event": found.data.upper < np.inf, **columns})
    assert many.estimates["b.scale"] == pytest.approx([4 / rate, 8 / rate])


def test_a_mode_that_no_stress_moves_has_its_mean_at_each_level():
    model = aj.Competing({"wear": EXPONENTIAL, "shock": aj.Model(aj.Exponential())})
    params = {"wear.scale": 20.0, "wear.slope": -1.0, "shock.scale": 30.0}
    assert model.mean_life(params, [0, 0.5, 1], mode="shock").tolist() == pytest.approx([30] * 3)


@pytest.mark.slow
def test_a_sparse_mode_is_named_and_so_is_one_that_rules_at_use():
    model = aj.Competing({"a": EXPONENTIAL, "b": EXPONENTIAL})
    columns = {"x": [1, 1, 2, 2, 2], "mode": ["a", "b", "a", "b", ""]}

    def data(count):
        return aj.Data([9, 9, 1, 1, 1], [1, 1, 1, 1, 0], count=count, stress=columns)

    with pytest.raises(aj.FitError, match=r"mode 'b' has 2 failures \(FAILURES_IN_ONE_GROUP"):
        aj.fit(model, data([3, 0, 3, 2, 1]))
    with pytest.warns(
        aj.AltjaxWarning, match="'b' dominates at the use condition.*only 3 of the 45"
    ):
        aj.fit(model, data([2, 2, 40, 1, 1]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aj.Competing({"a": LINEAR}), "two or more"),
        (lambda: aj.Competing({"a": LINEAR, "b": aj.Weibull()}), "aj.Model for each"),
        (lambda: aj.Competing({"a": LINEAR, "b": WEIBULL}, shared="slope"), "two or more modes"),
        (lambda: aj.fit(BOTH, aj.Data([1, 2], stress={"x": 1})), "no column 'mode'"),
        (lambda: aj.fit(BOTH, aj.Data([1], stress={"x": 1, "mode": "rust"})), "mode 'rust'"),
        (lambda: aj.compare([BOTH, LINEAR], aj.Data([1])), "cannot be compared"),
        (lambda: aj.simulate(LINEAR, LINE, PLAN, fit_model=BOTH), "the true model has none"),
        (lambda: aj.gav(BOTH, PARAMS, PLAN, exact=True), "no exact form for competing"),
        (lambda: LINEAR.quantile(LINE, 0.1, mode="a"), "one mode"),
        (lambda: BOTH.quantile(PARAMS, 0.1, without=["wear", "arc"]), "leaves no mode"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(make, message):
    with pytest.raises(aj.InputError, match=message):
        make()


OWN = aj.Model(FiveLineGompertz(), aj.LogLinear("x"), use={"x": 0}, acts_on="hazard")
CASES = {
    "inspected, with unknown causes": (
        aj.Competing({"wear": LINEAR, "arc": LINEAR}, masked=0.2),
        PARAMS,
        lambda x: two_level(3000, 0.5 * x, 1.5, 0.5, aj.TypeI(8 * x), inspection=aj.EqualTime(5)),
    ),
    "a step, with one's own distribution on the hazard": (
        aj.Competing({"wear": OWN, "arc": EXPONENTIAL}, shared="slope"),
        {"wear.rate": 0.05, "wear.growth": 0.3, "arc.scale": 15.0, "slope": -1.0},
        lambda x: simple_step(1000, 0, 1, 4 * x, 8),
    ),
}


@pytest.mark.slow
@pytest.mark.usefixtures("usual_effort")
@pytest.mark.sweep
@pytest.mark.parametrize("name", CASES)
def test_information_agrees_with_simulation_and_its_gradient_with_differences(name):
    agrees_with_simulation_and_differences(*CASES[name])


@pytest.mark.slow
def test_the_best_plan_for_the_unit_s_life_is_that_of_the_closed_form():
    model = aj.Competing({"a": EXPONENTIAL, "b": EXPONENTIAL})
    params = {"a.scale": 500.0, "a.slope": -1.0, "b.scale": 2000.0, "b.slope": -2.0}
    at_use = np.array([1 / 500, 1 / 2000])

    def failures(x, units):
        rates = at_use * np.exp(np.array([1, 2]) * x)
        return units * rates / rates.sum() * -np.expm1(-5 * rates.sum())

    def variance(point):
        low, share = point
        each = 9 / failures(low, 100 * share) + low**2 / failures(3, 100 - 100 * share)
        return (at_use / at_use.sum()) ** 2 @ each / (3 - low) ** 2

    expected = optimize.minimize(variance, [1, 0.7], bounds=[(0, 2.5), (0.1, 0.99)], tol=1e-12)
    plan = two_level(100, aj.Free(0, 2.5), 3, aj.Free(0, 1), aj.TypeI(5))
    best = aj.optimize(model, params, plan, aj.LogQuantileVariance(0.1))
    assert best.value == pytest.approx(expected.fun, rel=1e-5)
    group = best.schedule.groups[1]
    assert [*group.failures_by_mode.values()] == pytest.approx(failures(3, group.units))


@pytest.mark.slow
def test_bayes_is_conjugate_for_each_mode():
    model = aj.Competing(dict.fromkeys("ab", aj.Model(aj.Exponential())))
    prior = aj.Prior(
        {"a.scale": dist.InverseGamma(3.0, 4.0), "b.scale": dist.InverseGamma(3.0, 4.0)}
    )
    params, plan = {"a.scale": 2.0, "b.scale": 4.0}, general(20, [Group()], censoring=aj.TypeII(15))
    data, estimator = aj.sample(model, params, plan), aj.BayesEstimator(prior)
    counts = np.array([np.sum(data.stress["mode"] == mode) for mode in "ab"])
    means = (4 + data.lower.sum()) / (2 + counts)
    study = aj.simulate(model, params, plan, 2, estimator=estimator)
    assert [each[0] for each in study.estimates.values()] == pytest.approx(means, rel=0.005)
    share = aj.fit(model, data, estimator=estimator).share("a").estimate
    assert share == pytest.approx((3 + counts[0]) / 21, abs=0.01)


@pytest.mark.slow
def test_modes_in_a_partial_test_have_each_exponential_s_information():
    mode = aj.Model(aj.Exponential(), aj.AccelerationFactor("group"))
    values = {"a.scale": 2.0, "a.factor": 3.0, "b.scale": 6.0, "b.factor": 1.0}
    found = aj.expected_information(
        aj.Competing({"a": mode, "b": mode}), values, aj.plans.partial(80, 0.5)
    )
    # That of a log factor is the number of accelerated units that fail by its mode.
    assert [9 * found[1, 1], found[3, 3]] == pytest.approx([40 * 0.9, 40 * 0.1])


@pytest.mark.slow
def test_a_pre_posterior_variance_outlasts_quantiles_beyond_floating_point():
    import numpyro.distributions as dist

    values = {"a.shape": 0.77, "a.scale": 90.6, "b.shape": 1.53, "b.scale": 7.7}
    distributions = {name: dist.LogNormal(np.log(value), 0.3) for name, value in values.items()}
    prior = aj.Prior(
        distributions | {"a.slope": dist.Normal(-4.71, 0.4), "b.slope": dist.Normal(-1.23, 0.4)}
    )
    asked = {"quantile": 0.1, "log": True, "relative_error": 0.05}
    model, plan = aj.Competing({"a": LINEAR, "b": LINEAR}), simple_step(35, 0, 1, 5.0, 6.0)
    found = aj.preposterior_variance(model, prior, plan, **asked)
    assert found.prior_variance == pytest.approx(0.423, rel=0.03)
    assert 0 < found.estimate < 0.423


def test_a_batch_of_one_mode_warns_that_it_ignores_the_others():
    data = aj.Data([1.0, 2.0, 4.0], stress={"mode": ["wear", "arc", "wear"]})
    with pytest.warns(aj.AltjaxWarning, match="ignores it"):
        aj.fit_many(aj.Model(aj.Exponential()), [data, data])


@pytest.mark.slow
def test_rounding_at_the_end_of_a_test_loses_no_panel():
    heat = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
    truth = {"wear.shape": 3, "wear.scale": 9e3, "wear.activation_energy": 0.4}
    truth |= {"arc.shape": 1, "arc.scale": 6e4, "arc.activation_energy": 0.7}
    for low in np.linspace(61.8, 61.81, 16):
        plan = two_level(200, low, 120, 0.835, aj.TypeI(2000))
        found = aj.schedule(aj.Competing({"wear": heat, "arc": heat}), truth, plan).groups[0]
        faster = np.exp(np.array([0.4, 0.7]) / 8.617333262e-5 * (1 / 313.15 - 1 / (273.15 + low)))
        hazard = np.sum((2000 * faster / [9e3, 6e4]) ** [3, 1])
        assert found.expected_failures == pytest.approx(167 * -np.expm1(-hazard))


def _separable(count):
    """Simulated failures by modes of two families, one of which has a stress."""
    random, still = np.random.default_rng(0), aj.Model(aj.Lognormal())
    modes = {f"m{i}": still if i % 3 == 1 else LINEAR for i in range(count)}
    x = random.random(30 * count)
    time = np.exp(-x) * random.weibull(1.5, len(x))
    return aj.Competing(modes), {"time": time, "x": x, "mode": np.resize([*modes], len(x))}


def test_modes_that_share_nothing_are_fitted_apart_to_the_joint_maximum():
    model, table = _separable(3)
    apart, joint = aj.fit(model, table), aj.fit(model, table, starts=2)
    assert apart.log_likelihood == pytest.approx(joint.log_likelihood, abs=1e-9)
    assert apart.params == pytest.approx(joint.params, rel=1e-7)
    np.testing.assert_allclose(apart.covariance, joint.covariance, rtol=1e-4, atol=1e-9)
    lives = stats.CensoredData.right_censored(table["time"], table["mode"] != "m1")
    sigma, _, median = stats.lognorm.fit(lives, floc=0)
    found = apart.params["m1.mu"], apart.params["m1.sigma"]
    assert found == pytest.approx((np.log(median), sigma), abs=1e-3)


def test_a_failure_of_unknown_cause_keeps_the_modes_together():
    model, table = _separable(3)
    assert model.is_concave_for(model.prepare(model.read(table)))
    table["mode"] = np.where(np.arange(90) == 5, "?", table["mode"])
    assert not model.is_concave_for(model.prepare(model.read(table)))


@pytest.mark.parametrize("work", [newton.solve_directly, lambda model, rows: model.start(rows)])
def test_each_family_of_modes_is_compiled_once(work):
    def loops(count):
        model, table = _separable(count)
        with jax.enable_x64():
            return str(jax.make_jaxpr(work)(model, model.prepare(model.read(table)))).count(
                "while["
            )

    assert loops(6) == loops(2) > 0


@pytest.mark.slow
def test_modes_of_one_family_keep_their_places_around_another():
    lognormal = aj.Model(aj.Lognormal(), aj.LogLinear("x"), use={"x": 0})
    model = aj.Competing({"wear": LINEAR, "rust": lognormal, "arc": LINEAR, "seal": LINEAR})
    params = PARAMS | {"rust.mu": 2.0, "rust.sigma": 0.5, "rust.slope": -1.0}
    params |= {"seal.shape": 1.5, "seal.scale": 20.0, "seal.slope": 0.0}
    lives = {
        "wear": stats.weibull_min(3, scale=10 * np.exp(-0.5)),
        "rust": stats.lognorm(0.5, scale=np.exp(1.0)),
        "arc": stats.weibull_min(0.7, scale=40 * np.exp(-1.5)),
        "seal": stats.weibull_min(1.5, scale=20),
    }

    def density(t, mode):
        return np.prod([x.pdf(t) if name == mode else x.sf(t) for name, x in lives.items()])

    bounds = {"lower": [0] * 4 + [2] * 4, "upper": [3] * 4 + [2] * 4}
    data = aj.Data(**bounds, stress={"mode": [*lives] * 2, "x": [1] * 8})
    expected = [integrate.quad(density, 0, 3, mode, epsrel=1e-11)[0] for mode in lives]
    expected += [density(2, mode) for mode in lives]
    found = aj.log_likelihood(model, params, data, pointwise=True)
    assert found == pytest.approx(np.log(expected), abs=1e-7)


@pytest.mark.slow
@pytest.mark.sweep
@pytest.mark.parametrize(
    "settings",
    [{}, {"acts_on": "hazard"}, {"vary": {"shape": aj.LogLinear("x")}}],
    ids=["on time", "on the hazard", "on the shape too"],
)
def test_a_user_defined_mode_has_its_share_at_one_condition_and_at_many(settings):
    mode = aj.Model(PlainWeibull(), aj.LogLinear("x"), use={"x": 0}, **settings)
    model = aj.Competing({"wear": mode, "arc": LINEAR})
    # With no effect of stress on the wear, the three kinds of model are the same.
    params = dict.fromkeys(model.parameter_names, 0.0) | PARAMS | {"wear.slope": 0.0}

    def chance_and_share(x):
        arc = stats.weibull_min(0.7, scale=40 * np.exp(-1.5 * x))
        chance = integrate.quad(lambda t: WEAR.pdf(t) * arc.sf(t), 0, 6, epsrel=1e-11)[0]
        return chance, chance / (1 - WEAR.sf(6) * arc.sf(6))

    chances, shares = np.transpose([*map(chance_and_share, (0, 0.5, 1))])
    assert model.share(params, "wear", 6) == pytest.approx(shares[0], rel=1e-6)
    assert model.share(params, "wear", 6, at={"x": [0, 0.5, 1]}) == pytest.approx(shares, rel=1e-6)
    data = aj.Data(lower=[0] * 3, upper=[6] * 3, stress={"mode": ["wear"] * 3, "x": [0, 0.5, 1]})
    found = aj.log_likelihood(model, params, data, pointwise=True)
    assert found == pytest.approx(np.log(chances), abs=1e-6)


@pytest.mark.slow
def test_a_user_defined_mode_under_stress_has_the_fit_of_the_built_in():
    data = aj.sample(BOTH, PARAMS, PLAN)
    mode = aj.Model(PlainWeibull(), aj.LogLinear("x"), use={"x": 0})
    found = aj.fit(aj.Competing({"wear": mode, "arc": LINEAR}), data)
    assert found.params == pytest.approx(aj.fit(BOTH, data).params, rel=1e-6)
