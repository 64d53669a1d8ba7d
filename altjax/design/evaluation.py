"""What a given plan is worth."""

import bisect
import math
from statistics import NormalDist

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from altjax.arguments import require, require_positive, require_probability
from altjax.design.criteria import (
    RIDGE,
    Criterion,
    CriterionLike,
    DOptimal,
    LogQuantileVariance,
    bind,
)
from altjax.design.information import earlier_information, information, planning_point
from altjax.errors import InputError
from altjax.estimation.result import Fit
from altjax.model.accuracy import Errors, refined
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.plans.layout import Layout, checked_layout
from altjax.plans.outcomes import Expected, expected
from altjax.plans.plan import Plan
from altjax.runtime.arrays import Numbers, Real, Shaped
from altjax.runtime.compiling import kernel
from altjax.runtime.precision import as_float64, float64


class Goal(eqx.Module):
    """What plans are judged by."""

    model: Model
    params: Params
    criterion: Criterion
    earlier: Numbers
    """Information that is in hand already."""

    @classmethod
    def of(
        cls,
        model: Model,
        params: ParamsOrFit,
        criterion: CriterionLike,
        earlier: Fit | Plan | None = None,
    ) -> "Goal":
        values = planning_point(model, params)
        bound = bind(criterion, model, values)
        return cls(model, values, bound, earlier_information(model, values, earlier))

    def under(self, model: Model) -> "Goal":
        return Goal(model, self.params, self.criterion, self.earlier)

    def informations(self, layout: Layout) -> tuple[Array, Errors]:
        """The plan's own information in each scenario, and its errors."""
        scenarios = self.criterion.scenarios(self.params)
        return jax.vmap(lambda params: information(self.model, params, layout))(scenarios)

    def expected(self, layout: Layout) -> Expected:
        """What to expect of the test, on average over the scenarios."""
        scenarios = self.criterion.scenarios(self.params)
        each = jax.vmap(lambda p: expected(layout, Lives.of(self.model, p, layout.stress)))(
            scenarios
        )
        return jax.tree.map(lambda values: jnp.mean(values, axis=0), each)

    def values(self, informations: Array, ridge: Real = RIDGE) -> Array:
        scenarios = self.criterion.scenarios(self.params)
        return self.criterion.values(self.model, scenarios, informations + self.earlier, ridge)

    def value(self, informations: Array) -> Array:
        """The criterion: infinite where the plan cannot estimate what it asks for."""
        values, stiffer = jax.vmap(self.values, (None, 0))(informations, RIDGE * jnp.array([1, 10]))
        # A variance that only the ridge keeps finite changes with the ridge, or is absurd.
        estimable = (stiffer > 0.9 * values) & (values < 1e250)
        return jnp.where(jnp.all(estimable), self.criterion.combine(values, None), jnp.inf)


@kernel
def _value(goal: Goal, layout: Layout, scale: Array) -> tuple[Array, Errors]:
    informations, errors = goal.informations(layout)
    return goal.value(scale * informations), errors


def value_of(goal: Goal, layout: Layout, scale: Real = 1.0) -> Array:
    """The criterion for `scale` copies of a plan."""
    copies = as_float64(scale)
    return refined(goal.model, lambda model: _value(goal.under(model), layout, copies))[1]


def efficiency_of(goal: Goal, layout: Layout, reference: Layout) -> float:
    value, wanted = (float(value_of(goal, each)) for each in (layout, reference))
    if not math.isfinite(wanted):
        raise InputError("The reference plan cannot estimate what the criterion asks for.")
    doubled = eqx.tree_at(lambda goal: goal.earlier, goal, 2 * goal.earlier)
    degree = math.log2(wanted / float(value_of(doubled, reference, 2)))
    return (wanted / value) ** (1 / degree)


@float64
def evaluate(
    model: Model,
    params: ParamsOrFit,
    plan: Plan,
    criterion: CriterionLike,
    *,
    earlier: Fit | Plan | None = None,
) -> Shaped:
    """A criterion's value for a plan: infinite if the plan cannot estimate what it asks for.

    `earlier` adds the information of a test already run. `jax.grad`, `jit` and `vmap` work
    through this, in the plan's values and in the parameters.
    """
    goal = Goal.of(model, params, criterion, earlier)
    return value_of(goal, checked_layout(model, goal.params, plan))


def gav(model: Model, params: ParamsOrFit, plan: Plan) -> Shaped:
    """The generalised asymptotic variance: 1 over the determinant of the expected information."""
    return evaluate(model, params, plan, DOptimal())


@float64
def efficiency(
    model: Model, params: ParamsOrFit, plan: Plan, reference: Plan, criterion: CriterionLike
) -> float:
    """What `plan` is worth against `reference`: at 0.8, it needs 1/0.8 times its units to match."""
    goal = Goal.of(model, params, criterion)
    return efficiency_of(goal, *(checked_layout(model, goal.params, p) for p in (plan, reference)))


@float64
def sample_size(
    model: Model,
    params: ParamsOrFit,
    plan: Plan,
    criterion: CriterionLike,
    *,
    value: float | None = None,
    factor: float | None = None,
    level: float = 0.95,
    earlier: Fit | Plan | None = None,
) -> int:
    """The fewest units with which a plan reaches a precision, in the large-sample theory.

    Args:
        model: The model.
        params: The planning values.
        plan: The plan. Its shares stay as they are, and so does a Type-II rule's share of failures.
        criterion: What precision is measured by.
        value: The value that the criterion must not exceed.
        factor: Or, for `LogQuantileVariance`, the widest interval wanted: from the estimate
            divided by `factor` to the estimate times `factor`.
        level: The confidence level of that interval.
        earlier: A test already run. The answer is then the number of units to add.
    """
    if (value is None) == (factor is None):
        raise InputError("Give the goal as value=... or as factor=..., one of the two.")
    if factor is not None:
        if not isinstance(getattr(criterion, "criterion", criterion), LogQuantileVariance):
            raise InputError("factor is for LogQuantileVariance. For other criteria give value.")
        require("factor", factor, lambda factor: factor > 1, "above 1")
        require_probability("level", level)
        value = (math.log(factor) / NormalDist().inv_cdf((1 + level) / 2)) ** 2
    require_positive("value", value)
    goal = Goal.of(model, params, criterion, earlier)
    layout = checked_layout(model, goal.params, plan)

    def enough(n: int) -> bool:
        return bool(value_of(goal, layout, n / layout.n) <= as_float64(value))

    most = 10**12
    if not enough(most):
        raise InputError("No number of units reaches that goal with this plan. Change the plan.")
    return bisect.bisect_left(range(most), True, key=enough)
