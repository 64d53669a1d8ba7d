"""A plan in whole units and real stress levels, as a laboratory would follow it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Flags, Numbers, Real
from altjax.compiling.kernels import kernel
from altjax.data.observations import time_unit_of
from altjax.design.judging.criteria import Precision
from altjax.design.judging.evaluation import RIDGE, is_estimable
from altjax.design.judging.information import earlier_information, information
from altjax.display.text import Summarised, Summary, Table, name_values, number
from altjax.errors import Advice, PlanWarning, warn
from altjax.estimation.result import Fit
from altjax.interface.model import AbstractModel, planning_point
from altjax.interface.planning import Expected
from altjax.model.accuracy import Errors, refined
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.specification import completed, snapshot
from altjax.numerics.linalg import invert
from altjax.plans.layout import Layout, checked_layout, in_whole_units, stress_of_group
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import set_times
from altjax.scope.precision import float64
from altjax.stress.exposure import Constant
from altjax.stress.profile import Profile

_RISKY = 0.01
"""A plan gets a warning if its probability of giving no estimate is at least this."""
_FAILURES_A_PARAMETER = 4
"""With fewer failures per parameter, estimates scatter more than large-sample theory says."""
_NO_LENGTH = 1e-6
"""A step shorter than this fraction of the time so far is one that the search has removed."""
_SIMULATING = Advice("aj.simulate", "altjax simulate")
_FIXING = Advice("model.fix(...)", "--fix")
_NEGLIGIBLE_FAILING, _LEVEL_RTOL = 1e-9, 1e-7
_MOST_LEVELS_IN_A_TITLE = 4


@dataclass(frozen=True)
class GroupSchedule:
    """One group of a `Schedule`: its stress, its units and the failures to expect.

    If the test stops at a count of failures, the figures are large-sample approximations.

    Attributes:
        stress: The level of each stress by name, or a `Profile` for steps and ramps.
        units: The number of units in the group.
        inspections: The inspection times. It is empty if failures are timed exactly.
        end: The time at which the group's test ends. It is infinite if every unit runs to failure.
        expected_failures: The expected number of failures.
        failures_by_step: The expected number of failures in each step of the stress.
        chance_of_no_failure: The probability that no unit of the group fails.
        failures_by_mode: The expected number of failures by each mode, if failure modes compete.
    """

    stress: dict[str, float | str] | Profile
    units: int
    inspections: tuple[float, ...]
    end: float
    expected_failures: float
    failures_by_step: tuple[float, ...]
    chance_of_no_failure: float
    failures_by_mode: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Summarised):
    """A plan in whole units, with the results to expect from it.

    Print a schedule to get instructions that a laboratory can follow. `aj.schedule` returns one,
    and an `Optimum` has one as its `schedule`.

    Attributes:
        model: The model that the test was planned for.
        params: The planning values, by parameter name.
        groups: A `GroupSchedule` for each group, with its stress, units and expected failures.
        rules: An older name for `censoring`.
        se: The large-sample standard error to expect for each parameter, by name. It is infinite
            for a parameter that the plan cannot estimate.
        chance_of_no_estimate: The probability that the test gives no estimate because too few
            conditions have a failure. Other causes can only add to it, and `aj.simulate` counts
            them all.
        stands_alone: Whether `se` is for this test alone. It is false if an earlier test is
            included.
        has_set_end: Whether the test ends at a time set in advance. If not, each group's `end` is
            only a typical time.
        time_unit: The unit of time, such as `"hours"`, if a fit supplied it. Otherwise it is None.
    """

    model: AbstractModel
    params: dict[str, float]
    groups: tuple[GroupSchedule, ...]
    rules: tuple[str, ...]
    se: dict[str, float]
    chance_of_no_estimate: float = 0.0
    stands_alone: bool = True
    has_set_end: bool = True
    time_unit: str | None = None

    @property
    def censoring(self) -> tuple[str, ...]:
        """The censoring scheme, as sentences that say when units leave the test."""
        return self.rules

    @property
    def warnings(self) -> list[str]:
        """A list of reasons why the test may not be worth running as it is."""
        return [str(each) for each in warnings_of(self)]

    def _summary(self) -> Summary:
        return plan_summary(self, self.warnings)


def plan_summary(
    plan: Schedule,
    warnings: list[str],
    facts: Sequence[str] = (),
    tables: Sequence[str | Table] = (),
) -> Summary:
    """The printed plan. `facts` follow the instructions, and `tables` come last."""
    cautions = [f"Warning: {warning}" for warning in warnings]
    groups, notes = instructions(plan)
    if "censoring" in plan.model.observes:
        unit = plan.time_unit or "the time units of the planning values"
        notes = f"Times are in {unit}, from the start of the test.\n{notes}"
    rows = [[plan.model.label(name), plan.params[name], se] for name, se in plan.se.items()]
    precision = Table(["parameter", "planning value", "expected standard error"], rows)
    parts = [*cautions, groups, notes, *facts, _assumptions(plan), precision, *tables]
    return Summary(_headline(plan), [part for part in parts if part])


def _headline(plan: Schedule) -> str:
    """Say in one sentence how many units to test, for how long, and at which levels."""
    groups = [group for group in plan.groups if group.units]
    opening = f"Test {sum(group.units for group in groups):,} units{_duration(plan, groups)}"
    stresses = [group.stress for group in groups]
    if len(stresses) == 1 and isinstance(profile := stresses[0], Profile):
        return f"{opening}, {_profile_in_words(profile)}."
    if len(groups) > _MOST_LEVELS_IN_A_TITLE or any(isinstance(s, Profile) for s in stresses):
        return f"{opening}, in the {len(groups)} groups below."
    if not all(stresses):
        return f"{opening}."
    use = plan.model.use
    levels = [in_words(each) + " (the use condition)" * (each == use) for each in stresses]
    if len(groups) == 1:
        return f"{opening} at {levels[0]}."
    *others, last = (f"{g.units:,} at {level}" for g, level in zip(groups, levels, strict=True))
    separator = "; " if len(use) > 1 else ", "
    conjunction = " and " if len(others) == len(use) == 1 else f"{separator}and "
    return f"{opening}: {separator.join(others)}{conjunction}{last}."


def _duration(plan: Schedule, groups: Sequence[GroupSchedule]) -> str:
    ends, unit = {group.end for group in groups}, plan.time_unit or "time units"
    if "censoring" not in plan.model.observes:
        return ""
    if math.inf in ends:
        return " until all fail" * (len(ends) == 1)
    if not plan.has_set_end:
        return f" for about {number(float(f'{max(ends):.3g}'))} {unit}"
    return f" for {'up to ' * (len(ends) > 1)}{number(max(ends))} {unit}"


def _profile_in_words(profile: Profile) -> str:
    levels = profile.levels if isinstance(profile.levels, dict) else {}
    steps = [
        in_words({name: series[step] for name, series in levels.items()})
        for step in range(len(profile.start))
    ]
    if profile.rates is not None:
        return f"on a ramp that starts at {steps[0]}"
    if len(steps) > _MOST_LEVELS_IN_A_TITLE:
        return f"in the {len(steps)} steps of stress below"
    return "first " * (len(steps) > 1) + ", then ".join(f"at {step}" for step in steps)


def _assumptions(plan: Schedule) -> str:
    lines = [f"Model: {plan.model.title}."]
    if plan.model.use and "failures" in plan.model.observes:
        use = in_words(plan.model.use)
        lines.append(f"The distribution's parameters are those at the use condition, {use}.")
    if fixed := name_values({name: plan.params[name] for name in plan.model.fixed}):
        lines.append(f"Treated as known: {fixed}.")
    lines.append(
        "All figures assume the planning values below, and precision is from large-sample theory."
    )
    return "\n".join(lines)


def instructions(plan: Schedule) -> list[str | Table]:
    """The table of groups, and lines of instructions, which a data sheet repeats exactly."""
    header = ["group", "stress", "units", "expected failures", "probability of no failures"]
    rows, notes = [], []
    for index, group in enumerate(plan.groups):
        if not group.units:
            continue
        stress = in_words(group.stress)
        none = group.chance_of_no_failure
        failures = f"{group.expected_failures:.1f}"
        rows.append([str(index), stress, group.units, failures, _percent(none)])
        notes += _steps(index, group)
        if by_mode := ", ".join(f"{n:.1f} {name}" for name, n in group.failures_by_mode.items()):
            notes.append(f"Failures expected in group {index}: {by_mode}.")
        if group.inspections:
            notes.append(f"Inspect group {index} at {'; '.join(map(number, group.inspections))}.")
    risk = (
        "The probability of getting no estimate, because too few conditions have a failure, is "
        f"{_percent(plan.chance_of_no_estimate)}."
    )
    if "failures" not in plan.model.observes:
        return [Table(header[:3], [row[:3] for row in rows]), "\n".join([*notes, *plan.rules])]
    return [Table(header, rows), "\n".join([*notes, *plan.rules, risk])]


def _percent(probability: float) -> str:
    if probability < 1e-4:
        return "under 0.01%"
    return f"{100 * probability:.0f}%" if probability >= 0.0995 else f"{100 * probability:.2g}%"


def warnings_of(plan: Schedule) -> list[PlanWarning]:
    """Give the most serious reason, if any, why the test may not be worth running."""
    failures, size = sum(group.expected_failures for group in plan.groups), len(plan.se)
    are_few = failures < _FAILURES_A_PARAMETER * size
    if unknown := [name for name, se in plan.se.items() if not math.isfinite(se)]:
        message = (
            f"This plan cannot be analysed: its conditions cannot estimate {', '.join(unknown)}, "
            f"so a fit will refuse its data. Add a condition, or declare a parameter known with "
            f"{_FIXING}."
        )
    elif plan.chance_of_no_estimate >= _RISKY:
        message = (
            f"The probability that this test gives no estimate is "
            f"{_percent(plan.chance_of_no_estimate)}, because some conditions may have no "
            f"failures ({failures:.1f} are expected in all). Do not trust its large-sample "
            f"standard errors. Add units, time or stress, and check the plan with {_SIMULATING}."
        )
    elif "failures" in plan.model.observes and are_few and plan.stands_alone:
        message = (
            f"Only {failures:.1f} failures are expected, for {size} parameter{'s' * (size > 1)}, "
            f"so the large-sample standard errors may be too small. Check them with {_SIMULATING}."
        )
    else:
        return []
    return [PlanWarning(message, _FIXING, _SIMULATING)]


def in_words(levels: Mapping[str, float | str] | Profile) -> str:
    """Describe a group's stress briefly enough for a cell of a table."""
    return "see below" if isinstance(levels, Profile) else name_values(levels) or "use"


def _steps(index: int, group: GroupSchedule) -> list[str]:
    profile = group.stress
    if not isinstance(profile, Profile):
        return []
    levels = profile.levels if isinstance(profile.levels, dict) else {}
    rates = profile.rates if isinstance(profile.rates, dict) else {}
    lines = []
    for step, start in enumerate(profile.start):
        stress = in_words({name: series[step] for name, series in levels.items()})
        for name, series in rates.items():
            if series[step]:
                stress += f", {name} changing by {number(series[step])} a unit of time"
        failures = f"{group.failures_by_step[step]:.1f} failures expected"
        lines.append(f"Group {index} from {number(start)}: {stress} ({failures}).")
    return lines


def _steps_to_run(layout: Layout, group: int, end: float, failing: Numbers) -> Flags:
    """Select a group's steps, leaving out those of no length and those that change nothing."""
    stress = layout.stress
    if isinstance(stress, Constant):
        return np.array([True])
    edges = np.minimum(np.append(stress.start[group], np.inf), end)
    brief = edges[1:] * (1 - _NO_LENGTH) <= edges[:-1]
    at_the_start = edges[1:] < _NO_LENGTH * edges[np.isfinite(edges)].max()
    brief |= (failing < _NEGLIGIBLE_FAILING) & at_the_start
    rates = (stress.rates or {}).values()
    tables = [*stress.levels.values(), *rates]
    kept = np.zeros(len(brief), bool)
    for step in np.flatnonzero(~brief):
        last = np.flatnonzero(kept)[-1:]
        flat = not any(each[group, step] for each in rates)
        same = all(np.allclose(x[group, last], x[group, step], _LEVEL_RTOL, 0) for x in tables)
        kept[step] = not (len(last) and flat and same)
    return kept


class _Outlook(NamedTuple):
    expected: Expected
    variances: Numbers
    """The parameters' variances with the usual ridge, and with a larger one."""
    inspections: Numbers


@kernel
def _outlook(
    model: AbstractModel, params: Params, layout: Layout, earlier: Array, known: Array | None
) -> tuple[_Outlook, Errors]:
    matrix, errors = information(model, params, layout) if known is None else (known, Errors())

    def variances(ridge: Real) -> Array:
        return Precision(model, params, invert(matrix + earlier, ridge)).covariance.diagonal()

    inspections = jnp.zeros(0) if layout.inspections is None else layout.inspection_times()
    # The time on test is an integral that no schedule shows, so it is not compiled.
    outlook = model.expected(params, layout)._replace(time_on_test=None)
    spreads = jax.vmap(variances)(RIDGE * np.array([1.0, 10.0]))
    return _Outlook(outlook, spreads, inspections), errors


def schedule_of(
    model: AbstractModel,
    params: Params,
    layout: Layout,
    earlier: Real = 0.0,
    known: Numbers | None = None,
) -> Schedule:
    """Build the schedule of a layout.

    `earlier` is the information from an earlier test, and `known` is the layout's own in whole
    units, if a search has computed it.
    """
    layout, size = in_whole_units(layout), len(model.parameter_names)
    run, earlier = layout.with_whole_counts(), earlier + np.zeros((size, size))
    model, found = refined(
        snapshot(model), lambda model: _outlook(model, params, run, earlier, known)
    )
    outlook: _Outlook = jax.device_get(found)
    groups = tuple(_group(model, layout, outlook, index) for index in range(len(layout.shares)))
    variances, with_larger_ridge = outlook.variances
    se = np.where(is_estimable(variances, with_larger_ridge), np.sqrt(variances), np.inf)
    stands_alone, risk = not np.any(earlier), float(not np.isfinite(se).all())
    if stands_alone and not risk:
        risk = model.chance_of_no_estimate(params, layout, outlook.expected)
    values = {name: float(value) for name, value in params.items()}
    rules = _rules(layout, groups) if "censoring" in model.observes else ()
    by_name = dict(zip(model.parameter_names, se.tolist(), strict=True))
    has_set_end = all(each.timetable is not None for each in layout.censorings)
    return Schedule(model, values, groups, rules, by_name, risk, stands_alone, has_set_end)


def time_unit_among(*sources: object) -> str | None:
    """The unit of time stated by the data of any fit among the sources."""
    units = (time_unit_of(each.data) for each in sources if isinstance(each, Fit))
    return next(filter(None, units), None)


@float64
def schedule_for(model: AbstractModel, params: Params, plan: Plan, earlier: Fit | None) -> Schedule:
    """The schedule of a given plan, which may add to an earlier test. It issues no warning."""
    values = completed(model, params)
    layout = checked_layout(model, values, plan)
    found = schedule_of(model, values, layout, earlier_information(model, values, earlier))
    return replace(found, time_unit=time_unit_among(earlier))


def _group(model: AbstractModel, layout: Layout, outlook: _Outlook, index: int) -> GroupSchedule:
    units = int(layout.whole_units[index])
    end, failing = float(outlook.expected.end[index]), outlook.expected.failing[index]
    kept = _steps_to_run(layout, index, end, failing)
    failures = units * np.bincount(np.maximum(np.cumsum(kept) - 1, 0), failing)
    inspections = np.unique(outlook.inspections[index])[1:] if layout.inspected[index] else ()
    return GroupSchedule(
        stress_of_group(model, layout.stress, index, kept),
        units,
        tuple(map(float, inspections)),
        end,
        float(failures.sum()),
        tuple(failures.tolist()),
        math.exp(units * outlook.expected.log_unfailed[index]),
        {name: units * float(each[index].sum()) for name, each in outlook.expected.by_mode.items()},
    )


def _rules(layout: Layout, groups: tuple[GroupSchedule, ...]) -> tuple[str, ...]:
    rules, used = [], sum(group.units > 0 for group in groups)
    for censoring, pool in zip(layout.censorings, layout.pools, strict=True):
        if units := {index: groups[index].units for index in pool if groups[index].units}:
            who = "" if len(units) == used else f"Group {', '.join(map(str, units))}: "
            end = groups[pool[0]].end
            is_set = censoring.timetable is not None or end in map(float, set_times(censoring))
            near = "" if is_set or end == math.inf else f" (near {number(end, 3)})"
            rules.append(f"{who}{censoring.describe(units)}{near}.")
    for step, rule in enumerate(layout.changes, 1):
        moment = rule.moment(groups[0].units)
        rules.append(f"Make change {step} of the stress at {moment}; its time above is typical.")
    return tuple(rules)


@float64
def schedule(model: AbstractModel, params: ParamsOrFit, plan: Plan) -> Schedule:
    """Round a plan to whole units, and work out the results to expect from it.

    A `PlanWarning` is issued if the plan cannot estimate every parameter, if the probability of
    getting no estimate is 1% or more, or if fewer than four failures are expected for each
    parameter.

    Args:
        model: The life model. Its fixed parameters count as known.
        params: The planning values, which are your best guess of the parameters: a dict by name, or
            a fit.
        plan: A plan from `aj.plans`, with no `Free` values.

    Returns:
        A `Schedule` with each group's units, inspection times and expected failures, and the
        standard errors to expect. Print it for instructions that a laboratory can follow.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> plan = aj.plans.two_level(100, 80, 120, 0.7, aj.TypeI(3000))
        >>> schedule = aj.schedule(model, params, plan)
        >>> [(group.units, round(group.expected_failures, 1)) for group in schedule.groups]
        [(70, 22.4), (30, 30.0)]
    """
    values = planning_point(model, params)
    found = schedule_of(model, values, checked_layout(model, values, plan))
    warn(*warnings_of(found))
    return replace(found, time_unit=time_unit_among(params))


def precision_factor(log_variance: float) -> float:
    """The factor that a 95% interval spans on each side of its estimate."""
    return math.exp(min(NormalDist().inv_cdf(0.975) * math.sqrt(log_variance), 700))
