"""Choose a plan's `Free` values."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from altjax.arguments import whole
from altjax.design.certificate import Certificate, Region, certify
from altjax.design.constraints import Constraint
from altjax.design.criteria import CriterionLike, DOptimal, TargetVariance
from altjax.design.evaluation import Goal, efficiency_of, evaluate, value_of
from altjax.design.schedule import Schedule, precision_factor, schedule_of
from altjax.design.search import Problem, search
from altjax.design.space import Space
from altjax.errors import AltjaxWarning, InputError
from altjax.estimation.result import Fit
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.specification import snapshot
from altjax.plans.layout import Layout, checked, checked_layout, in_whole_units
from altjax.plans.plan import Plan
from altjax.runtime.arrays import Floats, Shaped
from altjax.runtime.compiling import kernel
from altjax.runtime.precision import float64, tree_as_float64
from altjax.support.text import Summarised, Summary, Table, number, summary_of

_layouts = kernel(jax.vmap(Problem.layout, (None, 0)))


@dataclass(frozen=True, eq=False)
class Origin:
    """The search behind an optimum, for whatever explores around it."""

    problem: Problem
    request: dict[str, Any]
    """The arguments of `optimize`, but for the model and the planning values."""
    position: Floats
    """In the unit cube of the choices."""
    plan: Plan

    @cached_property
    @float64
    def layout(self) -> Layout:
        return checked_layout(self.problem.goal.model, self.problem.goal.params, self.plan)


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Summarised):
    """The best plan found. Printing it gives a schedule that a laboratory can follow."""

    choices: dict[str, float]
    """The value chosen for each `Free`."""
    plan: Plan
    """The plan with those values, and its shares not rounded. `simulate` rounds them."""
    value: float
    """The criterion for `plan`."""
    _origin: Origin
    warnings: list[str]
    """Empty where the search has shown that it stands at a stationary point or a bound."""

    @property
    def model(self) -> Model:
        """The model that was planned for."""
        return self._origin.problem.goal.model

    @property
    def params(self) -> dict[str, float]:
        """The planning values."""
        return {name: float(value) for name, value in self._origin.problem.goal.params.items()}

    @cached_property
    @float64
    def schedule(self) -> Schedule:
        """The plan in whole units: levels, inspections, and what to expect in each group."""
        goal = self._origin.problem.goal
        return schedule_of(goal.model, goal.params, self._origin.layout, goal.earlier)

    @property
    def units(self) -> tuple[int, ...]:
        """Whole units in each group; for a partial plan, at use and then accelerated."""
        return tuple(group.units for group in self.schedule.groups)

    @property
    def expected_failures(self) -> tuple[float, ...]:
        """In each group, with whole units."""
        return tuple(group.expected_failures for group in self.schedule.groups)

    @cached_property
    @float64
    def rounding_efficiency(self) -> float:
        """The efficiency of the plan in whole units, against `plan`."""
        return efficiency_of(
            self._origin.problem.goal, in_whole_units(self._origin.layout), self._origin.layout
        )

    @cached_property
    @float64
    def gain(self) -> float:
        """The share by which the criterion is below that of an even split among the groups."""
        groups = len(self._origin.layout.shares)
        even = self._origin.layout.with_shares(np.full(groups, 1 / groups))
        return 1 - self.value / float(value_of(self._origin.problem.goal, even))

    @float64
    def certificate(self, region: Region = None) -> Certificate:
        """A lower bound on the plan's efficiency among all plans on a region.

        `region` gives `(lowest, highest)` for each stress. The default spans the plan's levels
        and their `Free` ranges.
        """
        space, chosen = self._origin.problem.space, np.array(list(self.choices.values()))
        ends = [np.where(space.share_uses, chosen, end) for end in (space.lower, space.upper)]
        reach = jax.tree.map(np.asarray, _layouts(self._origin.problem, np.stack(ends)))
        return certify(
            self._origin.problem.goal,
            tree_as_float64(self.plan),
            self._origin.layout,
            reach,
            region,
        )

    def sensitivity(self, truth: Params | Sequence[Params]) -> Shaped:
        """What wrong planning values cost: one ratio, or an array for a list of parameter dicts.

        It is the criterion of this plan, held fixed with its inspection times, over that of the
        plan one would have chosen knowing `truth`. Parameters left out keep their planning values.
        """
        if isinstance(truth, Sequence):
            return np.array([self.sensitivity(each) for each in truth])
        request, params = self._origin.request, self.params | dict(getattr(truth, "params", truth))
        held = evaluate(
            self.model, params, self.plan, request["criterion"], earlier=request["earlier"]
        )
        return float(held) / optimize(self.model, params, **request).value

    def _summary(self) -> Summary:
        criterion, schedule = self._origin.problem.goal.criterion, summary_of(self.schedule)
        facts = [f"{criterion.label[0].upper()}{criterion.label[1:]}: {number(self.value, 6)}"]
        if isinstance(criterion, TargetVariance):
            facts[0] += f" (standard error {number(math.sqrt(self.value))})"
            if criterion.on_link_scale:
                factor = number(precision_factor(self.value), 3)
                facts.append(
                    f"Expect a 95% interval from the estimate / {factor} to it × {factor}."
                )
        if len(self.units) > 1:
            facts.append(f"Gain over an even split: {100 * self.gain:.2f}%")
        facts.append(f"Efficiency in whole units: {100 * self.rounding_efficiency:.2f}%")
        cautions = [f"Warning: {warning}" for warning in self.warnings]
        choices = Table(["choice", "value"], list(self.choices.items()))
        return Summary(schedule.title, [*cautions, choices, *schedule.parts, "\n".join(facts)])


@float64
def optimize(
    model: Model,
    params: ParamsOrFit,
    plan: Plan,
    criterion: CriterionLike | None = None,
    *,
    constraints: Constraint | Sequence[Constraint] = (),
    earlier: Fit | Plan | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> Optimum:
    """Choose the `Free` values of a plan so that a criterion is least.

    Args:
        model: The model. Its fixed parameters count as known.
        params: Planning values: a dict, or a fit.
        plan: A plan with one or more `Free` values.
        criterion: `DOptimal()` by default; or a function of a `Precision` that gives a positive
            number.
        constraints: `MinFailures`, `MaxFailures`, `Budget` or `Ordered`. They apply before
            rounding to whole units.
        earlier: A test already run, as its fit or its plan, to which this one adds units.
        starts: The number of starting points; by default 4 for each choice, from 8 to 32.
        seed: Places the starting points.

    Raises:
        InputError: No plan in the bounds meets a constraint, which the message names.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.AccelerationFactor("group"))
        >>> plan = aj.plans.partial(n=100, fraction=aj.Free(0, 1), censoring=aj.TypeI(10))
        >>> best = aj.optimize(model, {"shape": 1.5, "scale": 5, "factor": 3}, plan)
        >>> round(best.choices["fraction"], 4)
        0.5185
    """
    criterion = DOptimal() if criterion is None else criterion
    listed = tuple(constraints) if isinstance(constraints, Sequence) else (constraints,)
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"{constraint!r} is not a constraint. Pass one such as aj.MinFailures(5)."
            )
    goal = Goal.of(model, params, criterion, earlier)
    goal = goal.under(snapshot(model))
    space = Space.of(checked(model, plan, may_be_free=True))
    count = min(max(4 * len(space.names), 8), 32) if starts is None else whole("starts", starts)
    problem, best, doubt = search(Problem(goal, space, listed), count, whole("seed", seed, least=0))
    if doubt is not None:
        warnings.warn(doubt, AltjaxWarning, stacklevel=3)
    request = {"plan": plan, "criterion": criterion, "constraints": listed, "earlier": earlier}
    # A constraint, or a count of failures in each group, tells apart groups that look alike.
    distinct = listed or not getattr(plan.censoring, "is_pooled", True)
    choices = best.choices if distinct else space.without_twins(best.choices)
    chosen = jax.tree.map(float, space.fill(choices))
    chosen = chosen if chosen.planned_for else chosen.pinned(model, goal.params)
    request |= {"starts": starts, "seed": seed}
    return Optimum(
        dict(zip(space.names, choices.tolist(), strict=True)),
        chosen,
        float(best.value),
        Origin(problem, request, np.sin(best.angles) ** 2, chosen),
        [] if doubt is None else [doubt],
    )


def origin_of(optimum: Optimum) -> Origin:
    return optimum._origin  # noqa: SLF001
