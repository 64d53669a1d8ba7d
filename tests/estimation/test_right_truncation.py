"""Right truncation: the likelihood, the fit and its intervals, and what is refused."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from cases import LINEAR, WEIBULL, PlainWeibull
from matplotlib.figure import Figure
from scipy import optimize, stats

import altjax as aj
from altjax.data.observations import provenance_of, with_provenance
from altjax.data.provenance import Provenance
from altjax.life_methods.nonparametric import turnbull_right_truncated

FROZEN = Path(__file__).parents[1] / "frozen"
HOURS = np.repeat([8.0, 21, 37, 52, 66, 74, 89, 97, 113], [1, 1, 2, 1, 2, 2, 1, 1, 1])
DISTINCT, COUNTS = np.unique(HOURS, return_counts=True)
RETURNS = aj.Data(DISTINCT, count=COUNTS, right_truncation=120)
POWER_LAW = np.array([9.0, 100, 110, 115, 118, 119])
"""Failures that crowd toward their limit of 120, as under a power law."""
INF = np.inf


def weibull_log_likelihood(shape, scale, times=HOURS):
    life = stats.weibull_min(shape, scale=scale)
    return np.sum(life.logpdf(times) - life.logcdf(120))


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(aj.errors.AltjaxWarning, match="right truncation .* do not bound scale:"):
        return aj.fit(WEIBULL, RETURNS)


def axes():
    return Figure().subplots()


# The likelihood

LOWER = np.array([3.0, 4, 0, 2.5, 5, 6, 3, 7, 2.5, 8])
UPPER = np.array([3.0, 4, 3, 4.5, 5, INF, 6, 7, 2.5, 8])
ENTRY = np.array([0.0, 2, 0, 0, 1, 2, 2.5, 0, 2.2, 7.9999])
LIMIT = np.array([5.0, 9, 6, 4.5, INF, INF, 12, 7, 2.8, 8.0001])
X = np.array([0.0, 1, 0.5, 1, 0, 0.5, 1, 0, 0.5, 1])
EVERY_ROW = {"lower": LOWER, "upper": UPPER, "count": np.arange(1, 11), "right_truncation": LIMIT}
STEPS, RAMP = aj.Profile([0, 4.2], {"x": [0, 1]}), aj.Profile([0], {"x": [0]}, {"x": [0.1]})
LINE, BASE = {"use": {"x": 0}}, {"shape": 1.7, "scale": 9.0, "slope": -0.4}
FASTER = np.exp(0.4 * X)


def weibull(t, shape=1.7, scale=9.0):
    return np.exp(-((t / scale) ** shape))


def on_x(distribution, **settings):
    return aj.Model(distribution, aj.LogLinear("x"), **LINE, **settings)


CASES = {
    "Weibull": (LINEAR, BASE, None, lambda t: weibull(t * FASTER)),
    "steps": (LINEAR, BASE, STEPS, lambda t: weibull(t + np.expm1(0.4) * np.maximum(t - 4.2, 0))),
    "a ramp": (LINEAR, BASE, RAMP, lambda t: weibull(np.expm1(0.04 * t) / 0.04)),
    "user-defined": (on_x(PlainWeibull()), BASE, None, lambda t: weibull(t * FASTER)),
    "a varying shape": (
        on_x(aj.Weibull(), vary={"shape": aj.LogLinear("x")}),
        BASE | {"shape_slope": 0.3},
        None,
        lambda t: weibull(t * FASTER, 1.7 * np.exp(0.3 * X)),
    ),
    "stress on the hazard": (
        on_x(aj.LogLogistic(), acts_on="hazard"),
        BASE,
        None,
        lambda t: (1 + (t / 9) ** 1.7) ** -FASTER,
    ),
    "a threshold": (
        on_x(aj.Threshold(aj.Weibull())),
        BASE | {"threshold": 2.1},
        None,
        lambda t: weibull(np.where((t * FASTER).real > 2.1, t * FASTER - 2.1, 0)),
    ),
    "limited failure": (
        on_x(aj.LimitedFailure(aj.Weibull())),
        BASE | {"share": 0.3},
        None,
        lambda t: 0.7 + 0.3 * weibull(t * FASTER),
    ),
    "a mixture": (
        on_x(aj.Mixture(aj.Exponential(), aj.Weibull())),
        {"first.scale": 2.0, "second.shape": 1.7, "second.scale": 9.0, "weight": 0.2},
        None,
        lambda t: 0.2 * np.exp(-t * FASTER / 2) + 0.8 * weibull(t * FASTER),
    ),
}


def by_definition(survival, entry):
    def at(time):
        return np.where(np.isinf(time), 0.0, survival(np.where(np.isinf(time), 1.0, time)))

    # A complex step gives the density without a difference.
    density = -survival(LOWER + 1e-30j).imag / 1e-30
    row = np.where(LOWER == UPPER, density, at(LOWER) - at(UPPER))
    return EVERY_ROW["count"] * np.log(row / (at(entry) - at(LIMIT)))


def require_same_slopes(model, params, data):
    """Forward and reverse mode must agree with a central difference."""
    with jax.enable_x64():
        names, at = list(params), jnp.array([*params.values()])

        def total(values):
            return aj.log_likelihood(model, dict(zip(names, values, strict=True)), data)

        steps = 1e-5 * np.diag(at)
        differences = [(total(at + h) - total(at - h)) / (2 * h.sum()) for h in steps]
        for mode in (jax.jacfwd, jax.jacrev):
            assert mode(total)(at) == pytest.approx(np.array(differences), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "case", [x if x == "Weibull" else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)
def test_every_kind_of_row_is_divided_by_the_probability_of_its_window(case):
    model, params, profile, survival = CASES[case]
    params, stress = {"slope": -0.4} | params, {"stress": {"x": X}} if profile is None else {}
    for entry in (0 * ENTRY, ENTRY):
        data = aj.Data(**EVERY_ROW, entry=entry, profiles=profile, **stress)
        found = aj.log_likelihood(model, params, data, pointwise=True)
        assert found == pytest.approx(by_definition(survival, entry), rel=1e-9, abs=1e-12)
    # The derivatives of the other cases take long to compile, and share this code.
    if case in ("Weibull", "stress on the hazard", "a threshold"):
        require_same_slopes(model, params, data)


@pytest.mark.slow
def test_competing_modes_are_conditioned_on_a_failure_of_any_mode():
    model = aj.Competing({"wear": WEIBULL, "shock": aj.Model(aj.Exponential())})
    params = {"wear.shape": 2.0, "wear.scale": 9.0, "shock.scale": 20.0}
    time, entry, limit = np.array([[3.0, 5, 6], [0, 2, 1], [4, 8, INF]])
    data = aj.Data(
        time, entry=entry, right_truncation=limit, stress={"mode": ["wear", "shock", ""]}
    )
    start, end, at = (np.exp(-((t / 9) ** 2) - t / 20) for t in (entry, limit, time))
    hazards = np.array([2 * 3 / 81, 1 / 20, 2 * 6 / 81 + 1 / 20])
    found = aj.log_likelihood(model, params, data, pointwise=True)
    assert found == pytest.approx(np.log(hazards * at / (start - end)), rel=1e-12)
    require_same_slopes(model, params, data)


def test_windows_far_in_either_tail_keep_their_digits():
    data = aj.Data([2, 30.5], entry=[0, 30], right_truncation=[3, 31], stress={"x": 0})
    # So far below the scale, a Weibull is a power law.
    early = aj.log_likelihood(LINEAR, {"shape": 9, "scale": 1e90, "slope": 0}, data, pointwise=True)
    expected = 9 * np.array([2.0**8 / 3**9, 30.5**8 / (31**9 - 30**9)])
    assert early == pytest.approx(np.log(expected), rel=1e-11)
    late = aj.log_likelihood(LINEAR, {"shape": 1, "scale": 0.01, "slope": 0}, data, pointwise=True)
    assert late == pytest.approx(np.log(100) - np.array([200, 50]), rel=1e-11)


@pytest.mark.slow
def test_a_threshold_beyond_the_limit_makes_a_row_impossible():
    model, params, *_ = CASES["a threshold"]
    data = aj.Data([1.0], right_truncation=2, stress={"x": 0})
    assert aj.log_likelihood(model, params, data) == -INF


# The fit and its intervals


def test_the_fit_is_scipys(fit):
    assert fit.params == pytest.approx({"shape": 1.64624, "scale": 90.8316}, rel=3e-6)
    assert fit.log_likelihood == pytest.approx(-56.99510, abs=5e-6)
    assert "12 failed; 12 right-truncated" in str(fit)
    at, steps = np.array([*fit.params.values()]), np.diag([1e-4, 1e-2])

    def curvature(a, b):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        corners = [i * j * weibull_log_likelihood(*at + i * a + j * b) for i, j in signs]
        return -sum(corners) / (4 * a.sum() * b.sum())

    information = [[curvature(a, b) for a in steps] for b in steps]
    assert np.asarray(fit.covariance) == pytest.approx(np.linalg.inv(information), rel=1e-5)


def test_likelihood_intervals_reach_the_power_law(fit):
    level = fit.log_likelihood - stats.chi2(1).ppf(0.95) / 2

    def power_law(shape):
        return np.sum(stats.powerlaw(shape, scale=120).logpdf(HOURS))

    def profile(scale):
        return -optimize.minimize_scalar(
            lambda shape: -weibull_log_likelihood(shape, scale), bounds=(0.3, 6)
        ).fun

    scale, shape = (fit.estimate(name, interval="likelihood") for name in ("scale", "shape"))
    assert power_law(1.1) > level
    assert scale.upper == INF
    assert profile(scale.lower) == pytest.approx(level, abs=1e-6)
    assert power_law(shape.lower) == pytest.approx(level, abs=1e-6)


@pytest.mark.slow
def test_a_lognormal_has_no_upper_bounds_either():
    with pytest.warns(aj.errors.AltjaxWarning, match="do not bound mu, sigma:"):
        found = aj.fit(aj.Model(aj.Lognormal()), RETURNS)
    assert all(found.estimate(name, interval="likelihood").upper == INF for name in found.se)


def test_resamples_with_no_maximum_keep_their_place_in_the_bootstrap(fit):
    with pytest.warns(aj.errors.AltjaxWarning, match="right truncation, .* no finite maximum"):
        scale, shape = (
            fit.estimate(name, interval="bootstrap", resamples=400) for name in ("scale", "shape")
        )
    assert 40 < scale.lower < 90 < scale.upper == INF
    assert 0.4 < shape.lower < 1.6 < shape.upper < 4


def test_failures_that_look_like_a_power_law_have_no_estimate():
    with pytest.raises(aj.FitError, match="likely cause is right truncation") as caught:
        aj.fit(WEIBULL, aj.Data(POWER_LAW, right_truncation=120))
    assert caught.value.status == aj.Status.NO_FINITE_MAXIMUM


@pytest.mark.slow
def test_the_fraction_that_ever_fails_has_no_estimate():
    with pytest.raises(aj.FitError, match=r"right truncation.*`share`") as caught:
        aj.fit(aj.Model(aj.LimitedFailure(aj.Weibull())), RETURNS)
    assert caught.value.status == aj.Status.NO_FINITE_MAXIMUM


@pytest.mark.slow
def test_many_fits_take_limits_from_arrays_and_from_lists(fit):
    times, limits = np.tile(HOURS, (3, 1)), np.array([[INF], [120], [120]]) + 0 * HOURS
    times[2] = np.resize(POWER_LAW, 12)
    shape, _, scale = stats.weibull_min.fit(HOURS, floc=0)
    tables = [aj.Data(t, right_truncation=limit) for t, limit in zip(times, limits, strict=True)]
    for sets in ({"time": times, "event": np.ones(12), "right_truncation": limits}, tables):
        fits = aj.fit_many(WEIBULL, sets)
        assert fits.estimates["shape"][:2] == pytest.approx([shape, 1.64624], rel=1e-5)
        assert fits.estimates["scale"][:2] == pytest.approx([scale, 90.8316], rel=1e-5)
        assert fits.status[2] == aj.Status.NO_FINITE_MAXIMUM


def test_a_limit_far_beyond_the_failures_changes_nothing_and_gets_no_warning():
    found = aj.fit(WEIBULL, aj.Data(DISTINCT, count=COUNTS, right_truncation=1e6))
    shape, _, scale = stats.weibull_min.fit(HOURS, floc=0)
    assert found.params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-5)
    assert not found.warnings


def test_fits_with_and_without_the_limits_are_of_different_data(fit):
    with pytest.raises(aj.InputError, match="different data"):
        aj.likelihood_ratio(aj.fit(WEIBULL, aj.Data(DISTINCT, count=COUNTS)), fit)


@pytest.mark.slow
def test_the_posterior_is_that_of_a_grid_and_is_saved(tmp_path):
    prior = aj.Prior({"shape": dist.LogNormal(0.5, 0.3), "scale": dist.LogNormal(4.5, 0.6)})
    found = aj.posterior(WEIBULL, prior, RETURNS, chains=2, draws=1000, warmup=300)
    shape, scale = np.meshgrid(np.linspace(-1, 2, 120), np.linspace(3, 8, 200))
    life = stats.weibull_min(np.exp(shape)[..., None], scale=np.exp(scale)[..., None])
    logs = np.sum(life.logpdf(HOURS) - life.logcdf(120), axis=-1)
    weights = np.exp(logs + stats.norm.logpdf(shape, 0.5, 0.3) + stats.norm.logpdf(scale, 4.5, 0.6))
    # The Monte Carlo error is about 0.015, and ignoring the limit would subtract 0.25.
    expected = np.average(scale, weights=weights)
    assert np.log(found.draws["scale"]).mean() == pytest.approx(expected, abs=0.05)
    aj.save(found, tmp_path / "posterior.json")
    assert json.loads((tmp_path / "posterior.json").read_text())["version"] == 3
    assert np.all(aj.load(tmp_path / "posterior.json").data.right_truncation == 120)


# Estimators, residuals and plots


class Mean(aj.Estimator):
    def estimate(self, sample):
        return {"shape": 1.0, "scale": jnp.mean(sample.time)}


class Distance(aj.Estimator):
    def objective(self, params, sample):
        return -jnp.sum((sample.cdf(params) - 0.5) ** 2)


class PowerLaw(aj.Estimator):
    def estimate(self, sample):
        logs = jnp.log(sample.right_truncation / sample.time)
        return {"shape": 1 / jnp.mean(logs), "scale": 1 + jnp.sum(sample.entry)}


def test_a_user_defined_estimator_sees_the_limits():
    found = aj.fit(WEIBULL, RETURNS, estimator=PowerLaw())
    assert found.params == pytest.approx({"shape": 1 / np.log(120 / HOURS).mean(), "scale": 1})


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: aj.fit(WEIBULL, RETURNS, estimator=Mean()),
        lambda fit: aj.fit(WEIBULL, RETURNS, estimator=Distance()),
        lambda fit: aj.fit(WEIBULL, RETURNS, estimator=aj.MaximumSpacing()),
        lambda fit: fit.quantile(0.1, interval="percentile"),
        lambda fit: fit.quantile(0.1, interval="bca", plan=aj.TypeI(120)),
        lambda fit: aj.goodness_of_fit(fit),
        lambda fit: aj.censor(RETURNS, aj.TypeII(3)),
    ],
)
def test_what_cannot_allow_for_the_limits_is_refused_by_name(call, fit):
    with pytest.raises(aj.InputError, match="right truncation"):
        call(fit)


def test_residuals_are_conditional_on_the_window():
    data = aj.Data(**EVERY_ROW, entry=ENTRY, stress={"x": X})
    with jax.enable_x64():
        table = LINEAR.residuals(BASE, data)
    start, end = weibull(ENTRY * FASTER), weibull(LIMIT * FASTER)
    with np.errstate(divide="ignore"):
        for name, time in {"lower": LOWER, "upper": UPPER}.items():
            expected = -np.log((weibull(time * FASTER) - end) / (start - end))
            assert table[name].to_numpy() == pytest.approx(expected, rel=1e-9)


def test_the_nonparametric_estimate_is_lynden_bells():
    time, limit = np.array([[1.0, 2, 3, 3, 5, 6], [3, 7, 4, 7, 5, 7]])
    steps = turnbull_right_truncated(time, time, np.ones(6), limit, lambda t: 0.6 + 0 * t)
    distinct, failures = np.unique(time, return_counts=True)
    at_risk = np.sum((time <= distinct[:, None]) & (distinct[:, None] <= limit), axis=1)
    before = 0.4 * np.cumprod((1 - failures / at_risk)[::-1])[::-1]
    assert steps.left.tolist() == steps.right.tolist() == distinct.tolist()
    assert steps.before == pytest.approx(before)
    assert steps.after == pytest.approx([*before[1:], 0.4])


def test_intervals_and_rows_without_a_limit_join_the_nonparametric_estimate():
    # Half of the complete group fails by 2, and a quarter of those in both groups by 1.
    lower, upper, count = np.array([[0.0, 1, 2, 0, 1], [1, 2, INF, 1, 2], [2, 2, 4, 1, 7]])
    limit = np.array([INF, INF, INF, 2, 2])
    steps = turnbull_right_truncated(lower, upper, count, limit, np.zeros_like)
    assert np.array(steps.plotting_positions()) == pytest.approx(np.array([[1, 2], [0.125, 0.5]]))


def test_plotted_points_are_scaled_by_the_fitted_fraction_at_the_limit(fit):
    seen = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"]).cdf(120)
    expected = seen * (np.cumsum(COUNTS) - COUNTS / 2) / 12
    plots = [aj.plot.probability(fit, ax=axes()), aj.plot.reliability(fit, ax=axes())]
    for ax, fractions in zip(plots, (expected, 1 - expected), strict=True):
        (points,) = (line for line in ax.lines if line.get_gid().startswith("points"))
        assert points.get_xydata() == pytest.approx(np.column_stack([DISTINCT, fractions]))
        assert "right-truncated" in ax.get_xlabel()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Under right truncation these data do not bound")
def test_data_truncated_on_both_sides_get_only_the_plots_that_are_right():
    time = np.array([5.0, 8, 9, 11, 12, 13, 15, 18, 30])
    found = aj.fit(
        LINEAR.fix(slope=0), aj.Data(time, entry=2, right_truncation=30, stress={"x": 0})
    )
    with pytest.raises(aj.InputError, match=r"both left truncation .* and right truncation"):
        aj.plot.probability(found, ax=axes())
    ax = aj.plot.reliability(found, ax=axes())
    assert len(ax.lines) == 1
    assert "no nonparametric points" in ax.get_xlabel()
    assert "right-truncated" in aj.plot.life_stress(found, ax=axes()).get_xlabel()
    # The failure at the limit has an infinite residual, which cannot be drawn.
    assert len(aj.plot.residuals(found, ax=axes()).lines[1].get_xdata()) == 8


# Saving


def test_only_right_truncated_data_need_the_new_version(fit, tmp_path):
    path, plain = tmp_path / "fit.json", aj.Data(DISTINCT, count=COUNTS, right_truncation=INF)
    aj.save(fit, path)
    assert json.loads(path.read_text())["version"] == 4
    assert aj.load(path).se == pytest.approx(fit.se)
    read = Provenance({"time": "Hours"}, ("Lot",))
    aj.save(aj.fit(WEIBULL, with_provenance(plain, read)), path)
    record = json.loads(path.read_text())
    assert record["version"] == 1
    assert "right_truncation" not in record["data"]
    assert provenance_of(aj.load(path).data) == read


def test_the_frozen_samples_open():
    opened = aj.load(FROZEN / "fit-right-truncated-v4.json")
    assert opened.log_likelihood == pytest.approx(-56.99510, abs=5e-6)
    sampled = aj.load(FROZEN / "posterior-right-truncated-v3.json")
    assert sampled.data.right_truncation.tolist() == [120] * 8 + [INF]
