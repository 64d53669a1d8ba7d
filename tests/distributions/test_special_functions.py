"""Values and derivatives of the special functions. Tables are from mpmath at 60 digits."""

import functools

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import special, stats

import altjax as aj
from altjax.numerics.elementary.logs import log1mexp
from altjax.numerics.special import log_gamma
from altjax.numerics.special.extreme_value import extreme_value_log_cdf
from altjax.numerics.special.incomplete_gamma import log_incomplete_gamma

# fmt: off
# a, x; then log Q and its derivatives in a, x, aa, ax, xx, aaa, aax, axx, xxx.
UPPER_GAMMA = np.array([
    [0.01, 1e-30, -0.701274664985, 69.6349418488, -1.01632120417e+28, -9618.53159793,
     3.87742893837e+29, 9.95828904231e+57, 1998258.60622, -1.08995943539e+31, -3.86147250445e+59,
     -1.9717869667e+88],
    [0.01, 0.02, -3.40919320452, 98.5605879966, -14.3337386115, -10000.1184433, 27.4021742463,
     518.397737299, 2000003.04962, -30.8451213438, -1314.94552395, -46793.9334706],
    [0.3, 900, -905.858250944, 10.3060280051, -1.00077691616, -12.2453633189, 0.0011098811831,
     8.62285683545e-07, 75.2725365914, -2.71900146058e-09, -1.23183985676e-06, -1.9140756238e-09],
    [2.5, 2.5, -0.877358072234, 0.627211804085, -0.586907119722, -0.40194438642, 0.243025157793,
     -0.109697119291, 0.257031893681, -0.0487408653618, -0.0467065202453, 0.0559725157998],
    [10, 0.001, -2.75322785943e-37, 2.54935577824e-36, -2.75297756788e-33, -2.35795999107e-35,
     2.52159196936e-32, -2.47740451334e-29, 2.17847976238e-34, -2.3067589427e-31,
     2.24165083755e-28, -1.98164834044e-25],
    [45, 60, -3.96473302015, 0.347397215099, -0.300779635168, -0.0205737935281, 0.0146067257216,
     -0.0102604862203, 0.000627990675471, -0.000138714261196, -0.000121309511481,
     0.000240034595706],
    [1000000, 995000, -2.74958073728e-07, 1.42939898081e-09, -1.43298719632e-09, -7.1649248142e-12,
     7.18219380873e-12, -7.19950255032e-12, 3.4485109671e-14, -3.45644883742e-14,
     3.46440403363e-14, -3.47237659122e-14],
    [1000000, 1002000, -3.78081511447, 0.00237154151029, -0.00236917351938, -8.85862488153e-07,
     8.83793759267e-07, -8.81729460064e-07, 6.02218602965e-11, -5.92766501873e-11,
     5.83354825431e-11, -5.7398344483e-11],
])
# w, q; then log P(W > w) and its first three derivatives in q.
PRENTICE = np.array([
    [1.5, 0, -2.70594440082, -1.37322965969, -0.628648723023, -0.391925231374],
    [-2, 0, -0.023012909329, -0.055247862679, -0.0951320974622, -0.0861933918658],
    [40, 0, -804.608442014, -10686.6666822, -213466.666564, -5119999.99998],
    [1.5, 1e-09, -2.7059444022, -1.37322966032, -0.628648723415, -0.391925231996],
    [0, -0.0001, -0.693120584762, -0.265954446947, -0.0707308813362, -0.0464872953344],
    [6, 0.02, -21.539571891, -41.3035499837, -119.09254713, -421.131977652],
    [-0.5, 0.6, -0.499988027053, -0.247728163768, -0.099521814667, 0.02267059912],
    [30, -3, -10.1896432872, -3.39179861483, -2.23905727787, -2.20747048441],
])
# z; then the normal log survival and its first three derivatives.
NORMAL = np.array([
    [-30, -4.90671392715e-198, -1.47364613488e-196, -4.42093840464e-195, -1.32480787526e-193],
    [-7.5, -3.19089167291e-14, -2.43432053303e-13, -1.82574039977e-12, -1.3449620945e-11],
    [0, -0.69314718056, -0.797884560803, -0.636619772368, -0.218013614145],
    [3, -6.60772622151, -3.28309865493, -0.929440813215, -0.0314706728308],
    [14.9, -114.629754418, -14.966522671, -0.995613063606, -0.000573657268198],
    [15.1, -117.642971971, -15.16565661, -0.995725601374, -0.000551905694183],
    [40, -804.608442014, -40.0249688472, -0.999377331621, -3.10174403965e-05],
    [1000, -500007.826695, -1000.001, -0.999999000006, -1.9999760003e-09],
    [100000000, -5e+15, -100000000, -1, -2e-24],
])
# fmt: on


def orders(function, *modes):
    """A function's value and its derivatives by each mode in turn, traced once for all rows."""

    def extend(inner, differentiate):
        def extended(*args):
            top, lower = differentiate(lambda *a: ((f := inner(*a))[-1], f), has_aux=True)(*args)
            return *lower, top

        return extended

    return jax.vmap(functools.reduce(extend, modes, lambda *args: (function(*args),)))


def up_to_third(run, function, *args, mode=jax.grad):
    return np.column_stack(run(orders(function, mode, mode, mode), *args))


def test_incomplete_gamma_values(run):
    a = np.logspace(-2, 5, 29)[:, None]
    tails = np.array([1e-250, 1e-40, 1e-8, 0.01, 0.3, 0.5])
    x = np.hstack([special.gammaincinv(a, tails), special.gammainccinv(a, tails), a])
    x = np.maximum(x, 1e-300)
    lower, upper = run(log_incomplete_gamma, a, x)
    assert_allclose(np.exp(lower), special.gammainc(a, x), rtol=1e-10)
    assert_allclose(np.exp(upper), special.gammaincc(a, x), rtol=1e-10)


def test_incomplete_gamma_derivatives_in_both_modes(run):
    # The order in which a design gradient differentiates a Hessian.
    modes = (jax.jacrev, jax.jacfwd, jax.jacrev)
    derivatives = orders(lambda point: log_incomplete_gamma(*point)[1], *modes)
    value, first, second, third = run(derivatives, UPPER_GAMMA[:, :2])
    ours = np.column_stack(
        [value, first, second.reshape(-1, 4)[:, [0, 1, 3]], third.reshape(-1, 8)[:, [0, 1, 3, 7]]]
    )
    assert_allclose(ours, UPPER_GAMMA[:, 2:], rtol=1e-9)


def test_prentice_form_is_smooth_through_the_lognormal(run):
    w, q = PRENTICE[:, :2].T
    ours = up_to_third(run, lambda q, w: log_gamma.log_tails(w, q)[1], q, w, mode=jax.jacfwd)
    assert_allclose(ours, PRENTICE[:, 2:], rtol=1e-9)


def test_a_gamma_draw_moves_with_the_shape_as_its_quantile_does(run):
    def draw(shape):
        return jax.jvp(lambda a: aj.Gamma().sample(jax.random.key(0), 20, a, 1.0), (shape,), (1.0,))

    draws, slopes = run(draw, 2.5)
    ranks = stats.gamma(2.5).cdf(draws)
    expected = (stats.gamma(2.5 + 1e-5).ppf(ranks) - stats.gamma(2.5 - 1e-5).ppf(ranks)) / 2e-5
    assert_allclose(slopes, expected, rtol=1e-7)


def test_lognormal_derivatives_far_into_the_tail(run):
    ours = up_to_third(run, aj.Lognormal().standard_log_survival, NORMAL[:, 0])
    assert_allclose(ours[:, :3], NORMAL[:, 1:4], rtol=1e-10)
    assert_allclose(ours[:, 3], NORMAL[:, 4], rtol=1e-6)


def test_log1mexp_derivatives_at_both_ends(run):
    x = -np.array([1e-100, 1e-17, 1e-5, 0.099, 0.101, 0.7, 2.3, 2.31, 40, 700, 800, 1e300, np.inf])
    with np.errstate(over="ignore"):
        odds = 1 / np.expm1(-x)
    expected = [-np.log1p(odds), -odds, -odds * (1 + odds), -odds * (1 + odds) * (1 + 2 * odds)]
    assert_allclose(up_to_third(run, log1mexp, x).T, expected, rtol=1e-12)


def test_extreme_value_log_cdf_where_the_exponential_leaves_the_range(run):
    ours = up_to_third(run, extreme_value_log_cdf, np.array([-800.0, 800.0]))
    assert ours.tolist() == [[-800, 1, 0, 0], [0, 0, 0, 0]]
