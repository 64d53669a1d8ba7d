"""A plan in whole units and natural levels, as a laboratory would follow it."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jax import Array

from altjax.design.criteria import RIDGE, Precision
from altjax.design.information import information, planning_point
from altjax.model.accuracy import Errors, refined
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.specification import snapshot
from altjax.numerics.linalg import invert
from altjax.plans.layout import Layout, checked_layout, in_whole_units
from altjax.plans.outcomes import Expected, expected
from altjax.plans.plan import Plan
from altjax.runtime.arrays import Real, Shaped
from altjax.runtime.compiling import kernel
from altjax.runtime.precision import float64
from altjax.stress.exposure import Constant
from altjax.stress.profile import Profile
from altjax.support.text import Summarised, Summary, Table, number


@dataclass(frozen=True)
class GroupSchedule:
    """One group of a `Schedule`. Under a count of failures, the figures are large-sample ones."""

    stress: dict[str, Any] | Profile
    units: int
    inspections: tuple[float, ...]
    """Empty where failures are timed exactly."""
    end: float
    expected_failures: float
    failures_by_step: tuple[float, ...]
    chance_of_no_failure: float


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Summarised):
    """What to do, and what to expect of it."""

    model: Model
    params: dict[str, float]
    groups: tuple[GroupSchedule, ...]
    rules: tuple[str, ...]
    """When units leave the test, in words."""
    se: dict[str, float]
    """The standard error to expect of each parameter; infinite if it cannot be estimated."""

    def _summary(self) -> Summary:
        used = {index: group for index, group in enumerate(self.groups) if group.units}
        header = ["group", "stress", "units", "expected failures", "chance of none"]
        rows, notes = [], list(self.rules)
        for index, group in used.items():
            varying = isinstance(group.stress, Profile)
            stress = "see below" if varying else _in_words(group.stress)
            chance = (
                f"{group.chance_of_no_failure:.2g}"
                if group.chance_of_no_failure > 1e-6
                else "<1e-06"
            )
            rows.append([str(index), stress, group.units, f"{group.expected_failures:.1f}", chance])
            notes += _steps(index, group)
            if group.inspections:
                notes.append(
                    f"Inspect group {index} at {'; '.join(map(number, group.inspections))}."
                )
        precision = [[name, self.params[name], se] for name, se in self.se.items()]
        parts = [
            Table(header, rows),
            "\n".join(notes),
            Table(["parameter", "planning value", "expected se"], precision),
        ]
        return Summary(
            f"Plan for {sum(g.units for g in self.groups):,} units: {self.model.title}", parts
        )


def _in_words(levels: Any) -> str:
    shown = (f"{n} = {v if isinstance(v, str) else number(v)}" for n, v in levels.items())
    return ", ".join(shown) or "use"


def _steps(index: int, group: GroupSchedule) -> list[str]:
    profile = group.stress
    if not isinstance(profile, Profile):
        return []
    lines = []
    for step, start in enumerate(profile.start):
        levels, rates = (
            {name: series[step] for name, series in table.items()}
            if isinstance(table, dict)
            else {}
            for table in (profile.levels, profile.rates)
        )
        rising = "".join(
            f", {n} changing by {number(r)} a unit of time" for n, r in rates.items() if r
        )
        failures = f"{group.failures_by_step[step]:.1f} failures expected"
        lines.append(
            f"Group {index} from {number(start)}: {_in_words(levels)}{rising} ({failures})."
        )
    return lines


def stress_of_group(model: Model, layout: Layout, group: int) -> dict[str, Any] | Profile:
    """A group's stress as a user would write it."""
    stress, decode = layout.stress, model.coding.decode
    if isinstance(stress, Constant):
        return {name: decode(name, levels[group, 0]) for name, levels in stress.levels.items()}
    kept = _steps_kept(layout, group)
    levels = {name: decode(name, table[group, kept]) for name, table in stress.levels.items()}
    rates = stress.rates and {name: table[group, kept] for name, table in stress.rates.items()}
    return Profile(stress.start[group, kept], levels, rates or None)


def _steps_kept(layout: Layout, group: int) -> Shaped:
    """The steps that last any time."""
    if isinstance(layout.stress, Constant):
        return np.array([True])
    return np.diff(layout.stress.start[group], append=np.inf) > 0


@kernel
def _outlook(
    model: Model, params: Params, layout: Layout, earlier: Array
) -> tuple[tuple[Expected, Array, Array | None], Errors]:
    matrix, errors = information(model, params, layout)

    def variances(ridge: Real) -> Array:
        return Precision(model, params, invert(matrix + earlier, ridge)).covariance.diagonal()

    inspections = None if layout.inspections is None else layout.inspection_times()
    outlook = expected(layout, Lives.of(model, params, layout.stress))
    return (outlook, jax.vmap(variances)(RIDGE * np.array([1.0, 10.0])), inspections), errors


def schedule_of(model: Model, params: Params, layout: Layout, earlier: Real = 0.0) -> Schedule:
    layout, groups = in_whole_units(layout), []
    size = len(model.parameter_names)
    earlier = earlier + np.zeros((size, size))
    model, found = refined(snapshot(model), lambda model: _outlook(model, params, layout, earlier))
    outlook, (variances, stiffer), inspections = jax.tree.map(np.asarray, found)
    for index, units in enumerate(np.rint(layout.n * layout.shares).astype(int).tolist()):
        failures = units * outlook.failing[index, _steps_kept(layout, index)]
        groups.append(
            GroupSchedule(
                stress_of_group(model, layout, index),
                units,
                tuple(np.unique(inspections[index])[1:].tolist())
                if layout.inspected[index]
                else (),
                float(outlook.end[index]),
                float(failures.sum()),
                tuple(failures.tolist()),
                math.exp(units * outlook.log_unfailed[index]),
            )
        )
    rules = []
    for censoring, pool in zip(layout.censorings, layout.pools, strict=True):
        who = "" if len(pool) == len(groups) else f"Group {', '.join(map(str, pool))}: "
        end = groups[pool[0]].end
        unset = censoring.timetable is None and math.isfinite(end)
        rules.append(f"{who}{censoring.describe()}{f' (near {number(end, 3)})' if unset else ''}.")
    se = np.where((stiffer > 0.9 * variances) & (variances < 1e250), np.sqrt(variances), np.inf)
    values = {name: float(value) for name, value in params.items()}
    by_name = dict(zip(model.parameter_names, se.tolist(), strict=True))
    return Schedule(model, values, tuple(groups), tuple(rules), by_name)


@float64
def schedule(model: Model, params: ParamsOrFit, plan: Plan) -> Schedule:
    """A plan in whole units, with its inspection times, expected failures and precision."""
    values = planning_point(model, params)
    return schedule_of(model, values, checked_layout(model, values, plan))


def precision_factor(log_variance: float) -> float:
    """What a 95% interval multiplies and divides its estimate by."""
    return math.exp(min(NormalDist().inv_cdf(0.975) * math.sqrt(log_variance), 700))
