"""Expected information against closed forms, quadrature by SciPy, and large simulations."""

import jax
import numpy as np
import pytest
from cases import EXPONENTIAL, INVERSE_WEIBULL, ISMAIL, LINEAR, TWO_GROUPS, reference
from scipy import integrate, stats
from transforming import transforming

import altjax as aj
from altjax.compiling.kernels import kernel
from altjax.plans import Group

PARAMS = {"shape": 1.5, "scale": 40.0, "slope": -1.0}


def partial_case(row):
    weibull = row.dist == "weibull"
    params = {
        "shape": row.shape,
        "scale" if weibull else "theta": row.scale_or_theta,
        "factor": row.factor,
    }
    censoring = (
        aj.TypeI(row.end_or_failing) if weibull else aj.TypeII(round(row.end_or_failing * row.n))
    )
    model = TWO_GROUPS if weibull else INVERSE_WEIBULL
    return model, params, lambda fraction: aj.plans.partial(row.n, fraction, censoring)


@pytest.mark.parametrize(
    "row", reference("partial_plans"), ids=lambda row: f"{row.dist}-{row.Index}"
)
@pytest.mark.slow
def test_partial_plans_match_scipy(row):
    model, params, plan = partial_case(row)
    matrix = aj.expected_information(model, params, plan(0.3))
    assert 1 / np.linalg.det(matrix) == pytest.approx(row.gav_at_30, rel=1e-6)
    assert aj.gav(model, params, plan(0.3)) == pytest.approx(row.gav_at_30, rel=1e-6)
    with transforming():
        slope = float(jax.grad(lambda fraction: aj.gav(model, params, plan(fraction)))(0.3))
    assert slope == pytest.approx(row.gav_slope_at_30, rel=1e-6)
    best = aj.optimize(model, params, plan(aj.Free(0, 1)), aj.DOptimal())
    assert best.choices["fraction"] == pytest.approx(row.best_fraction, abs=1e-4)
    assert best.value == pytest.approx(row.best_gav, rel=1e-6)


def test_information_is_the_variance_of_the_score():
    point, total = np.array(list(ISMAIL.values())), 0

    def outer_score(method, t, accelerated):
        def log_probability(p):
            return getattr(stats.weibull_min, method)(t, p[0], scale=p[1] / p[2] ** accelerated)

        score = [
            (log_probability(point + h) - log_probability(point - h)) / 2e-5
            for h in 1e-5 * np.eye(3)
        ]
        return np.outer(score, score) * np.exp(log_probability(point))

    for accelerated, units in ((0, 70), (1, 30)):
        failures = integrate.quad_vec(
            lambda t, a=accelerated: outer_score("logpdf", t, a), 0, 4, epsrel=1e-8
        )
        total += units * (failures[0] + outer_score("logsf", 4, accelerated))
    ours = aj.expected_information(TWO_GROUPS, ISMAIL, aj.plans.partial(100, 0.3, aj.TypeI(4)))
    assert ours == pytest.approx(total, rel=1e-6)
    assert TWO_GROUPS.parameter_names == ("shape", "scale", "factor")


@pytest.mark.slow
def test_exponential_closed_form_under_jit_vmap_and_grad():
    model = aj.Model(aj.Exponential(), aj.AccelerationFactor("group"))

    def ours(scale, fraction, end):
        plan = aj.plans.partial(50, fraction, aj.TypeI(end))
        return aj.expected_information(model, {"scale": scale, "factor": 3.0}, plan)

    def closed_form(scale, fraction, end):
        use, hot = (
            50 * (1 - fraction) * -np.expm1(-end / scale),
            50 * fraction * -np.expm1(-3 * end / scale),
        )
        return np.array([[(use + hot) / scale**2, -hot / scale / 3], [-hot / scale / 3, hot / 9]])

    points = np.array([[5, 0.3, 2], [1e-3, 0.9, 1], [1e6, 0.5, 1], [5, 0, 2]], float)
    with transforming():
        values = np.asarray(jax.jit(jax.vmap(ours))(*points.T))
        slopes = jax.device_get(jax.jacrev(ours, argnums=(0, 1, 2))(*points[0]))
    assert values == pytest.approx(np.array([closed_form(*p) for p in points]), rel=1e-9, abs=1e-20)
    for slope, h in zip(slopes, 1e-20j * np.eye(3), strict=True):
        assert slope == pytest.approx(closed_form(*(points[0] + h)).imag * 1e20, rel=1e-8)


def test_ismails_large_sample_variances():
    matrix = aj.expected_information(TWO_GROUPS, ISMAIL, aj.plans.partial(100, 0.5, aj.TypeI(10)))
    assert np.diag(np.linalg.inv(matrix)) == pytest.approx([0.014696, 0.24289, 0.16539], rel=5e-5)


def test_progressive_type_two_has_the_exponentials_information():
    plan = aj.plans.general(20, [Group()], censoring=aj.ProgressiveTypeII([3, 0, 5, 0, 0, 6]))
    assert aj.expected_information(aj.Model(aj.Exponential()), {"scale": 2}, plan) == pytest.approx(
        6 / 4
    )


N = 60_000
KINDS = {
    "type-2 and hybrid by group": lambda v: aj.plans.general(
        N,
        [
            Group(v, 0.4, censoring=aj.TypeII(9000)),
            Group(1.5, 0.3, censoring=aj.Hybrid(5 * v, fraction=0.9)),
            Group(2, 0.3, censoring=aj.Hybrid(1, 12_000, stop="last")),
        ],
    ),
    "progressive type-2": lambda v: aj.plans.two_level(
        N, v, 2, 0.6 * v, aj.ProgressiveTypeII([0] * 5999 + [18_000] + [0] * 23_999 + [12_000])
    ),
    "equal failures, inspected, survivors removed": lambda v: aj.plans.three_level(
        N,
        0.8 * v,
        2,
        shares="equal-failures",
        censoring=aj.ProgressiveTypeI([3 * v], 0.3 * v, 9, of="survivors"),
        inspection=aj.EqualProbability(3),
    ),
    "steps with removals": lambda v: aj.plans.multi_step(
        N, [0.1 * v, 1, 3], [20 * v, 23], 24 * v, remove=[0.2 * v, 0.1]
    ),
    "ramp and hold beside an inspected step": lambda v: aj.plans.general(
        N,
        [
            Group(aj.Profile([0, 3], [0, 3], [v, 0]), 0.5),
            Group(aj.Profile([0, 8], [0, 0.5 * v]), 0.5, inspection=aj.EqualLogTime(4, 3 * v)),
        ],
        censoring=aj.TypeI(30 * v),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
@pytest.mark.sweep
@pytest.mark.usefixtures("usual_effort")
def test_every_kind_of_plan_agrees_with_simulation_and_finite_differences(kind):
    plan = KINDS[kind]
    fit = aj.fit(LINEAR, aj.sample(LINEAR, PARAMS, plan(1.0), seed=1))
    covariance = np.linalg.inv(aj.expected_information(LINEAR, PARAMS, plan(1.0)))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    assert np.abs(whiten @ [fit.params[name] - PARAMS[name] for name in PARAMS]).max() < 3.5
    assert whiten @ fit.covariance @ whiten.T == pytest.approx(np.eye(3), abs=0.04)

    with jax.enable_x64(True):
        gav = kernel(jax.value_and_grad(lambda v: aj.gav(LINEAR, PARAMS, plan(v))))
        (value, slope), (up, _), (down, _) = jax.device_get(
            [gav(v) for v in (1.0, 1 + 1e-5, 1 - 1e-5)]
        )
    assert value == pytest.approx(np.linalg.det(covariance), rel=1e-6)
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5)


@pytest.mark.slow
def test_ready_made_profiles_have_the_exponentials_information():
    params = {"scale": 30.0, "slope": -0.8}

    def by_quadrature(level, end):
        def grow(t, state):
            hazard, v = np.exp(0.8 * level(t)) / 30, np.array([1 / 30, level(t)])
            return [-hazard * state[0], *(hazard * state[0] * np.outer(v, v)).ravel()]

        path = integrate.solve_ivp(grow, (0, end), [1, 0, 0, 0, 0], rtol=1e-11, atol=1e-14)
        return 10 * path.y[1:, -1].reshape(2, 2)

    ramp = aj.plans.ramp(10, 0.5, 0.1, 20, hold_at=2)
    expected = by_quadrature(lambda t: min(0.5 + 0.1 * t, 2), 20)
    assert aj.expected_information(EXPONENTIAL, params, ramp) == pytest.approx(expected, rel=1e-7)

    model = aj.Model(aj.Exponential(), aj.AccelerationFactor("group"))
    ours = aj.gav(model, {"scale": 30, "factor": 4}, aj.plans.step_partial(10, 12, 20))
    first, second = 10 * -np.expm1(-0.4), 10 * np.exp(-0.4) * -np.expm1(-32 / 30)
    assert ours == pytest.approx((30 * 4) ** 2 / (first * second))
