"""Convert a plan to and from its saved form: its kind and that kind's arguments."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax

from altjax import plans
from altjax.arrays import NEARLY_WHOLE
from altjax.design.optimum import Optimum
from altjax.design.schedule import Schedule, schedule_for
from altjax.display.text import Summarised, Summary, summary_of
from altjax.errors import InputError, require_known
from altjax.interface.model import AbstractModel
from altjax.model.accuracy import NoInformationError
from altjax.model.specification import completed
from altjax.plans.inspection import EqualLogTime, EqualProbability, EqualTime, InspectAt
from altjax.plans.layout import checked
from altjax.plans.plan import Group, Plan
from altjax.plans.rules.censoring import NoLimitError, Rule, TypeI, TypeII, is_rule, nested
from altjax.plans.rules.combined import Earliest, Hybrid, Latest
from altjax.plans.rules.firsts import FirstFailure, FirstUnobserved
from altjax.plans.rules.progressive import ProgressiveTypeI
from altjax.plans.rules.removals import BinomialRemovals, ProgressiveTypeII
from altjax.plans.rules.user_defined import UserDefined
from altjax.saving.kinds import form_for, model_from, model_record
from altjax.saving.lives import profile_record
from altjax.saving.strict_json import Record
from altjax.saving.user_code import UserCode, user_part_from, user_record
from altjax.stress.profile import Profile, as_tuple

_KINDS: dict[str, Callable[..., Plan]] = {
    "partial": plans.partial,
    "two-level": plans.two_level,
    "three-level": plans.three_level,
    "simple-step": plans.simple_step,
    "multi-step": plans.multi_step,
    "step-partial": plans.step_partial,
    "ramp": plans.ramp,
    "general": plans.general,
}
# Each is saved under the keywords of its public constructor.
_PARTS: dict[str, tuple[type, tuple[str, ...]]] = {
    "group": (Group, ("stress", "share", "censoring", "inspection")),
    "profile": (Profile, ("start", "levels", "rates")),
    "type-1": (TypeI, ("time",)),
    "type-2": (TypeII, ("failures", "fraction", "pooled")),
    "hybrid": (Hybrid, ("time", "failures", "fraction", "pooled", "stop")),
    "progressive-type-1": (ProgressiveTypeI, ("times", "remove", "end", "of")),
    "progressive-type-2": (ProgressiveTypeII, ("removals", "pooled", "until", "stop")),
    "equal-probability": (EqualProbability, ("count",)),
    "equal-time": (EqualTime, ("count",)),
    "equal-log-time": (EqualLogTime, ("count", "first")),
    "inspect-at": (InspectAt, ("times",)),
    "earliest": (Earliest, ("rules",)),
    "latest": (Latest, ("rules",)),
    "binomial-removals": (BinomialRemovals, ("failures", "p", "pooled", "until", "stop")),
    "first-failure": (FirstFailure, ("size", "censoring")),
    "first-unobserved": (FirstUnobserved, ("failures", "censoring", "pooled")),
}
_OPTIONAL = ("until", "stop")
"""These arguments are left out if they are not set, as version 1 had no place for them."""
_IN_VERSION_1 = (TypeI, TypeII, Hybrid, ProgressiveTypeI)


@dataclass(frozen=True, eq=False, repr=False)
class SavedPlan(Summarised):
    """A plan that `load` opened, with the model and the planning values that it was made for.

    Attributes:
        model: The model that the plan was made for.
        params: The planning values, by parameter name.
        plan: The `Plan`, which can be simulated or evaluated.
        time_unit: The unit of time, such as `"hours"`, if a fit supplied it. Otherwise it is None.
    """

    model: AbstractModel
    params: dict[str, float]
    plan: Plan
    time_unit: str | None = None

    @cached_property
    def schedule(self) -> Schedule:
        """The plan in whole units: levels, inspections, and what to expect in each group."""
        found = schedule_for(self.model, self.params, self.plan, None)
        return replace(found, time_unit=self.time_unit)

    @property
    def has_schedule(self) -> bool:
        """Whether the plan has a `schedule`.

        It has none if its censoring scheme has no large-sample form, or if the model is not regular
        and so has no Fisher information.
        """
        try:
            return bool(self.schedule)
        except (NoLimitError, NoInformationError):
            return False

    def _summary(self) -> Summary:
        if self.has_schedule:
            return summary_of(self.schedule)
        return Summary(f"Plan for {self.plan.n:,} units: {self.model.title}", [repr(self.plan)])


def rules_in(plan: Plan) -> list[Rule]:
    outermost = filter(is_rule, jax.tree.leaves(plan.arguments, is_leaf=is_rule))
    return [each for rule in outermost for each in nested(rule)]


def _version_for(plan: Plan) -> int:
    """The earliest version that can hold the plan, so that older releases open what they can."""

    def is_old(rule: Rule) -> bool:
        plain = isinstance(rule, ProgressiveTypeII) and rule.until is None and rule.stop is None
        return plain or isinstance(rule, _IN_VERSION_1)

    counted = any(map(is_rule, as_tuple(plan.arguments.get("change_at"))))
    return 1 if all(map(is_old, rules_in(plan))) and not counted else 2


def group_records(timetable: Schedule) -> list[Record]:
    return [
        {
            "group": index,
            "stress": None if isinstance(group.stress, Profile) else group.stress,
            "profile": profile_record(group.stress) if isinstance(group.stress, Profile) else None,
            "units": group.units,
            "inspections": group.inspections,
            "end": group.end,
            "expected_failures": group.expected_failures,
            "failures_by_step": group.failures_by_step,
            "chance_of_no_failure": group.chance_of_no_failure,
            **({"failures_by_mode": group.failures_by_mode} if group.failures_by_mode else {}),
        }
        for index, group in enumerate(timetable.groups)
        if group.units
    ]


def plan_record(planned: Optimum | SavedPlan) -> Record:
    plan = planned.lab_plan if isinstance(planned, Optimum) else planned.plan
    kind = plan.recipe.__name__.strip("_").replace("_", "-")
    arguments = {name: _encoded(value) for name, value in plan.arguments.items()}
    pinned_model, pinned_params = plan.planned_for or (planned.model, planned.params)
    scheduled = isinstance(planned, Optimum) or planned.has_schedule
    unit = (planned.schedule if isinstance(planned, Optimum) else planned).time_unit
    versions = [form_for(model).version(model) for model in (planned.model, pinned_model)]
    return {
        "version": max(_version_for(plan), *versions),
        "model": model_record(planned.model),
        "planning_values": planned.params,
        "plan": {"kind": kind} | _as_given(arguments),
        "pinned_at": {"model": model_record(pinned_model), "planning_values": pinned_params},
        "groups": group_records(planned.schedule) if scheduled else None,
    } | ({"time_unit": unit} if unit else {})


def _encoded(value: Any) -> object:
    if isinstance(value, UserDefined):
        return user_record(value.held.rule)
    for word, (kind, keywords) in _PARTS.items():
        if type(value) is kind:
            count = getattr(value, "count", None)
            settings = {n: getattr(value if hasattr(value, n) else count, n) for n in keywords}
            settings = {n: v for n, v in settings.items() if v is not None or n not in _OPTIONAL}
            return {"kind": word} | _as_given({n: _encoded(v) for n, v in settings.items()})
    if isinstance(value, Mapping):
        # The wrapper keeps a stress that is called "kind" from being read as one.
        return {"by_stress": {name: _encoded(each) for name, each in value.items()}}
    if isinstance(value, list | tuple):
        return [_encoded(each) for each in value]
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or isinstance(value, str | int | float | list):
        return value
    raise InputError(
        f"A plan with {value!r} cannot be saved. Use numbers and the built-in censoring schemes."
    )


def _as_given(settings: Record) -> Record:
    """Round counts and separate tied times, which a search may leave but no constructor takes."""
    settings = dict(settings)
    if "n" in settings:
        settings["n"] = int(settings["n"] + NEARLY_WHOLE)
    for name in ("failures", "count"):
        if settings.get(name) is not None:
            settings[name] = round(settings[name])
    for name in {"times", "change_at"} & settings.keys():
        if any(isinstance(each, dict) for each in as_tuple(settings[name])):
            continue
        times = _separated(as_tuple(settings[name]), settings.get("end") or math.inf)
        settings[name] = times if isinstance(settings[name], list) else times[0]
    if isinstance(settings.get("start"), list):
        settings["start"] = [0.0, *_separated(settings["start"][1:], math.inf)]
    if settings.get("middle_fraction") is not None:
        settings["low_fraction"] = min(settings["low_fraction"], 1 - settings["middle_fraction"])
    return settings


def _separated(times: Sequence[float], end: float) -> list[float]:
    """The times, moved by the least that puts them strictly in order between 0 and `end`."""
    separated = [sys.float_info.min]
    for time in times:
        separated.append(max(time, math.nextafter(separated[-1], math.inf)))
    separated.append(end)
    for index in range(len(times), 0, -1):
        separated[index] = min(separated[index], math.nextafter(separated[index + 1], 0))
    return separated[1:-1]


def plan_from(record: Record, code: UserCode) -> SavedPlan:
    model, pinned = model_from(record["model"], code), record["pinned_at"]
    params = {n: float(v) for n, v in completed(model, record["planning_values"]).items()}
    arguments = dict(record["plan"])
    kind = arguments.pop("kind")
    require_known("kind of plan", kind, _KINDS)
    plan = _KINDS[kind](**{name: _decoded(value, code) for name, value in arguments.items()})
    plan = plan.pinned(model_from(pinned["model"], code), pinned["planning_values"])
    checked(model, plan)
    unit = record.get("time_unit")
    return SavedPlan(model, params, plan, None if unit is None else str(unit))


def _decoded(value: object, code: UserCode) -> Any:
    if isinstance(value, list):
        return [_decoded(each, code) for each in value]
    if not isinstance(value, dict):
        return value
    if "by_stress" in value:
        return {name: _decoded(each, code) for name, each in value["by_stress"].items()}
    if value["kind"] == "custom":
        return user_part_from(value, code.censoring, "censoring")
    require_known("part of a plan", value["kind"], _PARTS)
    kind, keywords = _PARTS[value["kind"]]
    endless = {name: math.inf for name in ("time", "end") if value.get(name, 0) is None}
    optional = () if kind is Hybrid else _OPTIONAL
    given = {n: _decoded(value[n], code) for n in keywords if n in value or n not in optional}
    return kind(*given.pop("rules", ()), **given | endless)
