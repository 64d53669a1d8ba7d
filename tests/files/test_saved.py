import json
import math
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import altjax as aj
from altjax import plans
from altjax.saving import plan as saved_plan
from altjax.saving.plan import SavedPlan

FROZEN = Path(__file__).parents[1] / "frozen"
VOLTS = aj.Model(aj.Weibull(), aj.InversePower("volts"), use={"volts": 1})
VALUES = {"shape": 2.0, "scale": 80.0, "exponent": 1.0}


def every_part():
    """A plan with each rule that the format has a word for."""
    ramp = aj.Profile([0, 5], {"volts": [1, 3]}, {"volts": [0.4, 0]})
    removals = aj.ProgressiveTypeI([2, 4], [0.1, 0.2], 30, of="survivors")
    groups = [
        plans.Group(ramp, 0.125, censoring=aj.TypeI(math.inf)),
        plans.Group(2, 0.125, censoring=aj.TypeII(4)),
        plans.Group(2, 0.125, censoring=aj.Hybrid(9, fraction=0.5, pooled=False, stop="last")),
        plans.Group(3, 0.125, censoring=aj.ProgressiveTypeII([2, 0, 5])),
        plans.Group(3, 0.125, censoring=removals, inspection=aj.InspectAt([1, 7])),
        plans.Group(4, 0.125, inspection=aj.EqualTime(3)),
        plans.Group(4, 0.125, inspection=aj.EqualLogTime(3, 2)),
        plans.Group({"volts": 5}, 0.125, inspection=aj.EqualProbability(2)),
    ]
    return plans.general(80, groups, censoring=aj.TypeI(20))


def same(plan, other):
    ours, theirs = (
        jax.tree.flatten((each.recipe.__name__, each.arguments)) for each in (plan, other)
    )
    return ours == theirs


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture
def reopened(path, monkeypatch):
    """Save and load a plan, without compiling the schedule that the file lists for its readers."""
    monkeypatch.setattr(saved_plan.SavedPlan, "schedule", SimpleNamespace(groups=()))

    def round_trip(plan):
        aj.save(SavedPlan(VOLTS, VALUES, plan), path)
        return aj.load(path).plan

    return round_trip


def test_the_frozen_fit_opens_with_its_closed_form():
    # Exponential lives: 2 failures in 100 hours in lot "b", and 3 in 30 hours in lot "a".
    fit = aj.load(FROZEN / "fit-v1.json")
    assert fit.params == pytest.approx({"scale": 50, "factor": 5})
    assert fit.se == pytest.approx(
        {"scale": 50 / math.sqrt(2), "factor": 5 * math.sqrt(1 / 2 + 1 / 3)}
    )
    median = fit.quantile(0.5, at="a")
    assert (median.estimate, median.se) == pytest.approx(10 * math.log(2) * np.array([1, 3**-0.5]))
    assert fit.data.upper.tolist() == [10, 30, math.inf, 5, 20]


def test_the_frozen_step_fit_opens_with_every_relation():
    fit = aj.load(FROZEN / "fit-steps-v1.json")
    assert [type(term.relation).__name__ for term in fit.model.terms] == [
        *("InversePower", "Arrhenius", "Eyring", "Humidity", "LogLinear"),
        *("Categorical", "Interaction"),
    ]
    # Only the voltage leaves use. Doubled from time 10, it makes exposures of 4, 20 and 50.
    assert fit.params["scale"] == pytest.approx((4 + (20 - 2) + 50) / 2)
    assert fit.data.entry.tolist() == [0, 2, 0]


def test_the_frozen_plans_open():
    assert same(aj.load(FROZEN / "plan-general-v1.json").plan, every_part())
    saved = aj.load(FROZEN / "plan-v1.json")
    # At 4 V the scale is 20, so half of those that fail by 20 have done so by this time.
    halfway = 20 * math.sqrt(-math.log(1 - (1 - math.exp(-1)) / 2))
    under_other_values = aj.schedule(saved.model, saved.params | {"scale": 5}, saved.plan)
    assert under_other_values.groups[1].inspections == pytest.approx((halfway, 20))


def test_a_fit_comes_back_whole_but_only_with_the_code_it_was_made_with(path):
    class Rayleigh(aj.Distribution):
        parameters = {"scale": aj.positive}

        def cumulative_hazard(self, t, scale):
            return (t / scale) ** 2

    def relation(function):
        return aj.CustomRelation(lambda x, b: -b * function(x), "x", {"b": aj.real})

    root = relation(jnp.sqrt)
    data = aj.Data(
        lower=[9, 0, 12, 2, 3],
        upper=[9, 8, None, 4, 3],
        count=[1, 2, 3, 1, 1],
        stress={"x": [1, 1, 1, 9, 9], "unused": [1, None, 2, 3, 4], "note": ["µ", "", "a", "", ""]},
        notes=["Made up."],
    )
    fit = aj.fit(aj.Model(Rayleigh(), root, use={"x": 0}), data)
    aj.save(fit, path)
    loaded = aj.load(path, distribution=Rayleigh(), relations=[root])
    assert loaded.covariance == pytest.approx(fit.covariance, rel=1e-12)
    assert loaded.quantile(0.1).lower == pytest.approx(fit.quantile(0.1).lower, rel=1e-12)
    assert loaded.data.to_frame().equals(data.to_frame())
    assert loaded.data.notes == ("Made up.",)
    for code, words in [
        ({}, "one user-defined relation on x"),
        ({"relations": root}, "needs the distribution Rayleigh"),
        ({"relations": root, "distribution": aj.Exponential()}, "not Exponential"),
        ({"relations": relation(jnp.log1p), "distribution": Rayleigh()}, "it was fitted with"),
    ]:
        with pytest.raises(aj.InputError, match=words):
            aj.load(path, **code)


@pytest.mark.parametrize(
    "plan",
    [
        every_part(),
        plans.three_level(30, 2, 4, shares="equal-failures", censoring=aj.TypeI(9)),
        plans.three_level(30, 2, 4, middle=3, low_fraction=0.5, middle_fraction=0.2),
        plans.simple_step(30, 2, 4, 5, remove=0.1, of="survivors"),
        plans.multi_step(30, [2, 3, 4], [5, 7], 9, remove=[0.1, 0.2]),
        plans.step_partial(30, 5, censoring=aj.ProgressiveTypeI([2], 0.1, math.inf)),
        plans.ramp(30, 0, 0.5, 9, hold_at=4),
    ],
)
def test_each_kind_of_plan_comes_back_as_it_was(reopened, plan):
    assert same(reopened(plan), plan)


def test_a_plan_on_the_edge_of_its_search_range_can_be_saved(reopened):
    plan = plans.multi_step(30, [2, 3, 4, 5], [1, 2, 3], 9)
    values = plan.arguments | {"n": 30.7, "change_at": (0.0, 9.0, 9.0)}
    loaded = reopened(plans.Plan(values, plan.recipe))
    assert loaded.n == 30
    assert loaded.change_at == pytest.approx((0, 9, 9), abs=1e-14)


def edited(**changes):
    return json.dumps(json.loads((FROZEN / "fit-v1.json").read_text()) | changes)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (lambda: edited(version=5), "version 5.*Upgrade altjax"),
        (lambda: edited(version="1"), "its version is '1'"),
        (lambda: edited()[:200], "not JSON, or is damaged"),
        (lambda: "[" * 100_000, "not JSON, or is damaged"),
        (lambda: "[1]", "not a saved fit or plan"),
        (lambda: edited(data={}), "damaged. It lacks 'lower'"),
        (lambda: edited(model=None), "damaged"),
        (lambda: edited().replace("[10.0, 30.0", "[11.0, 30.0"), "damaged.*log-likelihood"),
        (lambda: edited().replace('"se": ', '"se": -'), "damaged.*standard error"),
        (lambda: edited().replace('"exponential"', '"os:getcwd"'), "Unknown distribution"),
        (lambda: (FROZEN / "plan-v1.json").read_text().replace('"n": 40', '"n": -4'), "n is -4"),
    ],
)
def test_later_and_damaged_files_are_refused(path, contents, words):
    path.write_text(contents())
    with pytest.raises(aj.InputError, match=words):
        aj.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(aj.InputError, match="No space left"):
        aj.save(aj.load(FROZEN / "fit-v1.json"), path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]
