"""The rewritten formulas, sums and order statistics, against the plain ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import altjax as aj
from altjax.numerics.selection import kth_smallest
from altjax.numerics.solvers.loops import for_a_loop
from altjax.numerics.solvers.sums import derivatives_of_sum

X = np.array([-3.0, -0.5, 0.0, 1e-3, 0.5, 1.0, 7.0, np.inf, np.nan])
FORMULAS = {
    "power": lambda xp, a: (X / a) ** a,
    "power of a negated product": lambda xp, a: (-X * a) ** (a - 2),
    "log of a power": lambda xp, a: xp.log(-a * xp.abs(X) ** (1 / a) / -2),
    "log of signed factors": lambda xp, a: xp.log(xp.exp(a) * X**3 * (a - 2.5)),
    "log of a root": lambda xp, a: xp.log(xp.sqrt(X * a) / a**2),
    "log of a reciprocal": lambda xp, a: xp.log(a / xp.abs(X)),
    "two unknowns": lambda xp, a: xp.log((X + a) * (X - 0.75 * a)),
    "another axis": lambda xp, a: xp.log(xp.broadcast_to((a * X)[:, None], (9, 9))),
}


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64(True), np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_keeps_its_values_signs_and_limits(name):
    prepared = jax.jit(lambda a: for_a_loop(lambda a: FORMULAS[name](jnp, a), a)(a))
    for a in (0.7, 2.5 + 1e-9, 3.0, 4.0):
        expected = FORMULAS[name](np, np.float64(a))
        assert np.asarray(prepared(a)) == pytest.approx(expected, rel=1e-13, nan_ok=True)


@pytest.mark.parametrize("size", [3, 7])
def test_the_derivatives_of_a_sum_are_those_in_closed_form(size):
    random = np.random.default_rng(size)
    bases, x = random.uniform(0.5, 2, (size, 20)), random.normal(size=size)
    bases[0, 0], x[0] = 0.0, 1.5

    def terms(x, _):
        return jnp.prod(jnp.stack([base**power for base, power in zip(bases, x, strict=True)]), 0)

    found = jax.jit(lambda x: derivatives_of_sum(terms, size)(x))(x)
    each, logs = np.prod(bases[:, 1:] ** x[:, None], axis=0), np.log(bases[:, 1:])
    for ours, exact in zip(found, (each.sum(), logs @ each, logs * each @ logs.T), strict=True):
        assert np.asarray(ours) == pytest.approx(exact, rel=1e-12)


def test_order_statistics_are_those_of_a_sort():
    random = np.random.default_rng(0)
    keys = random.integers(0, 2 ** random.integers(2, 63, (300, 1)), (300, 40))
    among = random.random((300, 40)) < 0.7
    ranks = random.integers(1, among.sum(axis=1) + 1)
    expected = [np.sort(k[a])[r - 1] for k, a, r in zip(keys, among, ranks, strict=True)]
    assert jax.jit(jax.vmap(kth_smallest))(keys, among, ranks).tolist() == expected


def test_fifty_groups_have_the_estimates_in_closed_form():
    random, lot = np.random.default_rng(0), np.repeat(np.arange(50), 10)
    life = random.exponential(random.uniform(1, 3, 50)[lot])
    data = {"time": np.minimum(life, 4), "event": life < 4, "lot": [f"L{i:02}" for i in lot]}
    model = aj.Model(aj.Exponential(), aj.Categorical("lot"), use={"lot": "L00"})
    fit = aj.fit(model, data)
    failures = np.bincount(lot, data["event"])
    means = np.bincount(lot, data["time"]) / failures
    factors = means[0] / means[1:]
    assert list(fit.params.values()) == pytest.approx([means[0], *factors])
    se = factors * np.sqrt(1 / failures[0] + 1 / failures[1:])
    assert list(fit.se.values())[1:] == pytest.approx(se)
