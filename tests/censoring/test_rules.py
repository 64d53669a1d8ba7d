"""Each rule against a plain event-by-event simulation, and against what its definition fixes."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import ISMAIL, TWO_GROUPS, WEIBULL
from event_by_event import Rules, run, statistics

import altjax as aj
from altjax.compiling.kernels import kernel
from altjax.compiling.options import QUICK
from altjax.lives.rows import EXACT, LEFT, RIGHT
from altjax.plans import Group, general, multi_step, partial, step_partial

RUNS = 2000
R = [2, 0, 1, 0, 2, 1]
FAILURES, TIME = aj.TypeII, aj.TypeI


def planned(removals, until=math.inf):
    return lambda i, t, _: removals[i - 1] if i < len(removals) and t <= until else 0


def binomial(spare, failures, p, random=np.random.default_rng(5)):  # noqa: B008
    return lambda i, t, removed: random.binomial(spare - removed, p) if i < failures else 0


class TwiceTheThird(aj.Censoring):
    def leave(self, cohort):
        return 2 * jnp.sort(cohort.lives)[2]


def drawn(plan, runs=RUNS, model=TWO_GROUPS, params=ISMAIL):
    with jax.enable_x64():
        keys = jax.random.split(jax.random.key(1), runs)
        rows = kernel(jax.vmap(lambda key: aj.draw(model, params, plan, key)), QUICK)(keys)
        return jax.tree.map(np.asarray, rows)


def assert_alike(plan, pools):
    rows, units = drawn(plan), sum(len(rates) for rates, _ in pools)
    kind, time = rows.kind[:, :units], rows.time[:, :units]
    group = (np.concatenate([rates for rates, _ in pools]) > 1).astype(int)
    ours = statistics(group, np.where(kind == LEFT, 0, time), np.where(kind == RIGHT, np.inf, time))
    random, runs = np.random.default_rng(0), []
    for _ in range(RUNS):
        parts = (sorted(run(rates, 1.5, 5.0, rules, random)) for rates, rules in pools)
        runs.append(np.concatenate(list(parts))[:, 1:].T)
    theirs = statistics(group, *np.swapaxes(runs, 0, 1))
    error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / RUNS)
    assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4 * error)
    assert ours.std(axis=0) == pytest.approx(theirs.std(axis=0), rel=0.25, abs=0.05)


# Each is for 12 units in a pool.
SCHEMES = {
    "unified hybrid": (
        lambda **pooled: aj.Latest(
            FAILURES(4, **pooled),
            aj.Earliest(aj.Latest(FAILURES(7, **pooled), TIME(1.5)), TIME(2.5)),
        ),
        Rules(lambda d, t: d >= 4 and ((d >= 7 and t >= 1.5) or t >= 2.5), (1.5, 2.5)),
    ),
    "generalized progressive hybrid": (
        lambda **pooled: aj.ProgressiveTypeII(
            R, stop=aj.Latest(FAILURES(3), aj.Earliest(FAILURES(6), TIME(2.0))), **pooled
        ),
        Rules(lambda d, t: d >= 3 and (d >= 6 or t >= 2), (2.0,), planned(R)),
    ),
    "progressive hybrid, Type-II": (
        lambda **pooled: aj.ProgressiveTypeII(R, stop=aj.Latest(FAILURES(6), TIME(4.0)), **pooled),
        Rules(lambda d, t: d >= 6 and t >= 4, (4.0,), planned(R)),
    ),
    "adaptive": (
        lambda **pooled: aj.ProgressiveTypeII(R, until=1.2, **pooled),
        Rules(lambda d, t: d >= 6, (), planned(R, 1.2)),
    ),
    "improved adaptive": (
        lambda **pooled: aj.ProgressiveTypeII(
            R, until=1.0, stop=aj.Earliest(FAILURES(6), TIME(2.5)), **pooled
        ),
        Rules(lambda d, t: d >= 6 or t >= 2.5, (2.5,), planned(R, 1.0)),
    ),
    "binomial": (
        lambda **pooled: aj.BinomialRemovals(5, 0.3, **pooled),
        Rules(lambda d, t: d >= 5, (), binomial(7, 5, 0.3)),
    ),
    "progressive first-failure": (
        lambda **pooled: aj.FirstFailure(2, aj.ProgressiveTypeII([1, 0, 2], **pooled)),
        Rules(lambda d, t: d >= 3, (), planned([1, 0, 2]), set_size=2),
    ),
    "general progressive hybrid": (
        lambda **pooled: aj.FirstUnobserved(
            2,
            aj.ProgressiveTypeII(
                [0, 0, 3, 0, 2, 1], stop=aj.Earliest(FAILURES(6), TIME(2.5)), **pooled
            ),
        ),
        Rules(lambda d, t: d >= 6 or t >= 2.5, (2.5,), planned([0, 0, 3, 0, 2, 1]), untimed=2),
    ),
    "the earliest of a scheme and a count": (
        lambda **pooled: aj.Earliest(aj.ProgressiveTypeII(R, **pooled), FAILURES(4, **pooled)),
        Rules(lambda d, t: d >= 4, (), planned(R)),
    ),
}
CHEAP = ("generalized progressive hybrid", "binomial", "progressive first-failure")
NAMES = [pytest.param(n, marks=() if n in CHEAP else pytest.mark.slow) for n in SCHEMES]


@pytest.mark.parametrize("name", NAMES)
def test_a_pooled_rule_runs_as_it_does_event_by_event(name):
    rule, in_words = SCHEMES[name]
    assert_alike(partial(12, 0.5, rule()), [([1] * 6 + [3] * 6, in_words)])


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEMES)
def test_a_rule_in_each_group_runs_as_it_does_event_by_event(name):
    rule, in_words = SCHEMES[name]
    assert_alike(partial(24, 0.5, rule(pooled=False)), [([1] * 12, in_words), ([3] * 12, in_words)])


@pytest.mark.parametrize("name", ["adaptive", *NAMES[5:8]])
def test_a_step_at_a_count_runs_as_it_does_event_by_event(name):
    rule, in_words = SCHEMES[name]
    count = 2 if "first-failure" in name else 3
    stepped = Rules(**vars(in_words) | {"step_at_failures": {count: 3.0}})
    assert_alike(step_partial(12, FAILURES(count), censoring=rule()), [([1] * 12, stepped)])


@pytest.mark.slow
def test_removals_under_a_step_at_a_time_run_as_they_do_event_by_event():
    rule, in_words = SCHEMES["improved adaptive"]
    stepped = Rules(**vars(in_words) | {"step_at_times": {1.5: 3.0}})
    assert_alike(step_partial(12, 1.5, censoring=rule()), [([1] * 12, stepped)])


def test_each_step_at_a_count_holds_exactly_its_failures():
    model = aj.Model(aj.Weibull(), aj.LogLinear("x"), use={"x": 0})
    plan = multi_step(20, [0, 1, 2], [FAILURES(4), FAILURES(9)], censoring=FAILURES(15))
    rows = drawn(plan, 5000, model, {"shape": 1.5, "scale": 5.0, "slope": -0.7})
    by = np.sum((rows.kind == EXACT)[:, None] & (rows.time[:, None] <= rows.stress.start.mT), -1)
    assert np.all(by == [0, 4, 9])


@pytest.mark.slow
def test_a_sample_with_a_step_at_a_count_has_that_step_and_the_study_s_fit():
    plan = step_partial(30, FAILURES(10), censoring=FAILURES(24))
    data = aj.sample(TWO_GROUPS, ISMAIL, plan, seed=3, replicate=5)
    assert data.profiles["group 0"].start[1] == np.sort(data.lower)[9]
    study = aj.simulate(TWO_GROUPS, ISMAIL, plan, 8, seed=3)
    found = {name: each[5] for name, each in study.estimates.items()}
    assert found == pytest.approx(aj.fit(TWO_GROUPS, data).params, rel=1e-6)


def test_a_rule_of_one_s_own_sees_its_units_alone_and_follows_an_edit():
    class Budget(aj.Censoring):
        """Stop when the units' total time on test reaches a budget."""

        pooled = False

        def __init__(self, budget):
            self.budget = budget

        def leave(self, cohort):
            lives, n = jnp.sort(cohort.lives), len(cohort.lives)
            spent = jnp.cumsum(lives) - lives
            return jnp.max((self.budget - spent) / (n - jnp.arange(n)))

    rule, params = Budget(20.0), ISMAIL | {"factor": 1.6}
    plan = partial(22, 0.5, rule)
    for rule.budget in (16.0, 20.0):
        data = aj.sample(TWO_GROUPS, params, plan, replicate=2)
        assert np.bincount(data.stress["group"] != "use", data.lower) == pytest.approx(rule.budget)
        study = aj.simulate(TWO_GROUPS, params, plan, 4)
        assert study.estimates["shape"][2] == pytest.approx(
            aj.fit(TWO_GROUPS, data).params["shape"]
        )


def test_a_rule_of_one_s_own_nests():
    rule = aj.ProgressiveTypeII([0, 3, 0, 0, 2], stop=aj.Earliest(TwiceTheThird(), TIME(100)))
    data = aj.censor(aj.Data(np.arange(1.0, 11)), rule)
    assert data.lower.max() <= 2 * data.lower[data.lower == data.upper][2]
    assert data.count[(data.lower == 2) & np.isinf(data.upper)] == 3


@pytest.mark.parametrize(
    ("leave", "raised", "message"),
    [
        (lambda cohort: jnp.mean(cohort.lives), aj.AltjaxWarning, "Mine looks ahead"),
        (lambda cohort: jnp.min(cohort.lives) - 9, aj.InputError, "must be above 0"),
        (lambda cohort: cohort.lives[:3], aj.InputError, "one for each of the 10 units"),
        (lambda cohort: np.sort(cohort.lives)[3], aj.InputError, "jax.numpy"),
    ],
)
def test_an_unsound_rule_is_named(leave, raised, message):
    rule = type("Mine", (aj.Censoring,), {"leave": staticmethod(leave)})()
    with pytest.raises(raised, match=message):
        aj.sample(WEIBULL, {"shape": 1, "scale": 1}, general(10, [Group()], censoring=rule))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aj.Earliest(20, 3.0), "aj.TypeII"),
        (lambda: aj.Earliest(TIME(3)), "two or more"),
        (lambda: aj.Latest(aj.ProgressiveTypeII(R), TIME(3)), "stop="),
        (lambda: aj.Earliest(FAILURES(3), FAILURES(2, pooled=False)), "same `pooled`"),
        (lambda: aj.ProgressiveTypeII(R, stop=aj.BinomialRemovals(3, 0.5)), "one time for all"),
        (lambda: aj.ProgressiveTypeII(R, until=aj.Free(1, 2)), "cannot be Free"),
        (lambda: aj.BinomialRemovals(5, 30), "fraction from 0 to 1"),
        (lambda: partial(4, 0.5, aj.BinomialRemovals(5, 0.5)), "only n = 4"),
        (lambda: aj.FirstUnobserved(2, aj.ProgressiveTypeII(R)), "show its time"),
        (lambda: aj.Earliest(aj.FirstUnobserved(2), TIME(1)), "around the whole scheme"),
        (lambda: aj.sample(TWO_GROUPS, ISMAIL, partial(10, 0.5, aj.FirstFailure(2))), "sets of 2"),
        (lambda: step_partial(10, FAILURES(3), remove=0.2), "step at a count"),
        (lambda: multi_step(9, [0, 1, 2], [FAILURES(5), FAILURES(3)]), "must increase"),
        (lambda: aj.sample(TWO_GROUPS, ISMAIL, step_partial(5, FAILURES(9))), "only n = 5"),
        (
            lambda: aj.sample(
                TWO_GROUPS, ISMAIL, step_partial(9, FAILURES(3), 4, inspection=aj.EqualTime(3))
            ),
            "inspections",
        ),
        (
            lambda: aj.optimize(
                TWO_GROUPS,
                ISMAIL,
                partial(20, aj.Free(0, 1), aj.BinomialRemovals(9, 0.2)),
                aj.DOptimal(),
            ),
            "BinomialRemovals scheme has no large-sample form",
        ),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(make, message):
    with pytest.raises(aj.InputError, match=message):
        make()


def test_censoring_real_data_counts_ties_one_by_one_in_each_group():
    data = aj.Data([1, 2, 2, 2, 5, 3, 4, 4, 9], stress={"kv": [30] * 5 + [40] * 4})
    found = aj.censor(data, FAILURES(2, pooled=False)).to_frame()
    expected = [[1, 1, 1, 30], [2, 1, 1, 30], [2, 0, 3, 30], [3, 1, 1, 40], [4, 1, 1, 40]]
    assert found.to_numpy().tolist() == [*expected, [4, 0, 2, 40]]
    at_a_tie = aj.censor(data, TIME(2))
    assert at_a_tie.count[at_a_tie.lower == at_a_tie.upper].sum() == 4


def test_censoring_real_data_removes_at_random_whatever_their_order():
    lives, rule = aj.Data([1, 2, 3, 4]), aj.ProgressiveTypeII([2, 0])
    last = [aj.censor(lives, rule, seed=seed).lower.max() for seed in range(150)]
    assert np.unique(last, return_counts=True)[1] == pytest.approx([50, 50, 50], abs=20)
    with pytest.raises(aj.InputError, match="Only complete data"):
        aj.censor(aj.Data([1, 2], [1, 0]), rule)


def test_data_from_removals_give_the_exponential_s_closed_form():
    times, removals = np.array([0.19, 0.78, 0.96, 1.31, 2.78]), np.array([0, 0, 3, 0, 5])
    for size in (1, 3):
        data = aj.Data.from_removals(times, removals, set_size=size)
        scale = aj.fit(aj.Model(aj.Exponential()), data).params["scale"]
        assert scale == pytest.approx(size * (removals + 1) @ times / 5)
    with pytest.raises(aj.InputError, match="5 failure times but 1 removals"):
        aj.Data.from_removals(times, [2])


def test_removals_need_failures_in_order_and_a_serial_number_is_no_group():
    with pytest.raises(aj.InputError, match="The time 1 follows 2"):
        aj.Data.from_removals([2, 1, 3], [1, 0, 0])
    numbered = aj.Data([1, 2, 3, 4], stress={"serial": [11, 12, 13, 14]})
    with pytest.warns(aj.AltjaxWarning, match="the 4 units into 4 groups"):
        aj.censor(numbered, aj.TypeII(1, pooled=False))
