"""What `altjax plan` found, in words, as a record and as plots."""

import math
import re
from collections.abc import Sequence

from altjax.cli.options.flags import Judging
from altjax.cli.options.modelling import unit_notes
from altjax.cli.running import Answer, without_warnings
from altjax.design.certificate import Region
from altjax.design.judging.criteria import Criterion, LogQuantileVariance
from altjax.design.judging.evaluation import evaluate
from altjax.design.optimum import Optimum, origin_of
from altjax.design.schedule import plan_summary, precision_factor, schedule_for, warnings_of
from altjax.display.text import Summary, Table, name_values, number, summary_of
from altjax.errors import AltjaxWarning, warn
from altjax.estimation.result import Fit
from altjax.report.contents import Plot
from altjax.saving.kinds import model_record
from altjax.saving.plan import SavedPlan, group_records
from altjax.saving.strict_json import Record

_MOST_CHOICES_PLOTTED = 4
_UNKNOWN_UNIT = re.compile("the time units of the planning values|time units")


class PlanAnswer:
    def __init__(
        self,
        found: Optimum | SavedPlan,
        criterion: Criterion,
        words: str,
        earlier: Fit | None,
        time_unit: str | None,
    ) -> None:
        self._found, self._time_unit, self._plots = found, time_unit, []
        facts = unit_notes(found.model)
        if earlier is not None:
            facts.append(
                f"The precision includes the {earlier.data.count.sum():,.0f} units of the earlier "
                "test."
            )
        self._sections, self._notes = [], [Summary("Notes", ["\n".join(facts)])] * bool(facts)
        self._record: Record = {"criterion": words, "choices": {}, "sensitivity": []}
        self._record |= dict.fromkeys(
            ("value", "gain", "rounding_efficiency", "units_needed", "certificate")
        )
        self._record |= dict.fromkeys(("cost", "starts", "starts_agreed", "alternative"))
        if isinstance(found, Optimum):
            self._schedule = found.schedule
            self._add_optimum(found)
        else:
            self._schedule = schedule_for(found.model, found.params, found.plan, earlier)
            value = evaluate(found.model, found.params, found.plan, criterion, earlier=earlier)
            self._add_evaluation(float(value), criterion, words)

    def _add_optimum(self, best: Optimum) -> None:
        self._sections.append(self._with_unit(without_warnings(summary_of(best))))
        names = ("choices", "value", "gain", "rounding_efficiency", "cost")
        self._record |= {name: getattr(best, name) for name in names}
        self._record |= dict(zip(("starts_agreed", "starts"), best.agreement, strict=True))
        if (other := best.alternative) is not None:
            groups = group_records(other.schedule)
            self._record["alternative"] = {"value": other.value, "groups": groups}
            summary = self._with_unit(summary_of(other))
            title = "An alternative plan that can be analysed"
            self._sections.append(Summary(title, [summary.title, *summary.parts]))
        for name in list(best.choices)[:_MOST_CHOICES_PLOTTED]:
            caption = f"The criterion against {name}. Where it is flat, the choice matters little."
            self._plots.append(Plot("criterion", caption, (best, name)))
        if len(best.choices) > 1:
            self._plots.append(Plot("contour", "The criterion over two choices.", (best,)))

    def _add_evaluation(self, value: float, criterion: Criterion, words: str) -> None:
        self._record["value"], cautions = value, warnings_of(self._schedule)
        lines = [
            f"The criterion is {words}.",
            f"Its value for this plan is {number(value, 6)}. A smaller value is more precise.",
        ]
        if not math.isfinite(value):
            message = "This plan cannot estimate what the criterion asks for. Add a stress level."
            cautions = [AltjaxWarning(message)]
        elif isinstance(criterion, LogQuantileVariance) and not cautions:
            lines += [
                "The 95% interval for that life is expected to span a factor of "
                f"{number(precision_factor(value), 3)} on each side of the estimate.",
                "A quantile such as B10 is the time by which that percentage of units fails.",
            ]
        warn(*cautions)
        self._sections.append(self._with_unit(plan_summary(self._schedule, [], ["\n".join(lines)])))

    def _with_unit(self, summary: Summary) -> Summary:
        """Name the saved fit's unit of time. The library was given only its values, not the fit."""
        if (unit := self._time_unit) is None:
            return summary
        parts = [_UNKNOWN_UNIT.sub(unit, p) if isinstance(p, str) else p for p in summary.parts]
        return Summary(_UNKNOWN_UNIT.sub(unit, summary.title), parts)

    def add_sample_size(self, needed: int, flags: Judging) -> None:
        self._record["units_needed"] = needed
        goal = (
            f"bring the criterion down to {flags.goal:g}"
            if flags.precision is None
            else f"give a {100 * (flags.level or 0.95):g}% interval that spans a factor of "
            f"{flags.precision:g} on each side of the estimate"
        )
        sentence = (
            f"It takes {needed:,} units to {goal}. This is by large-sample theory, with the levels "
            "and the fractions of units in the plan below."
        )
        if (units := sum(group.units for group in self._schedule.groups)) != needed:
            sentence += f" That plan is for the {units:,} units that were asked for."
            if isinstance(self._found, Optimum) and origin_of(self._found).problem.constraints:
                warn(
                    f"A plan of {needed:,} units may break the constraints. Check it with --units."
                )
        self._sections.insert(0, Summary("Sample size", [sentence]))

    def add_certificate(self, best: Optimum, region: Region) -> None:
        found = best.certificate(region)
        names = ("peak", "applies", "efficiency_bound", "note")
        self._record["certificate"] = {name: getattr(found, name) for name in names}
        self._sections.append(summary_of(found))
        caption = "If the plan is the best on the region, the curve does not rise above 1."
        self._plots.append(Plot("certificate", caption, (found,)))

    def add_sensitivity(self, best: Optimum, truths: Sequence[dict[str, float]]) -> None:
        found = [{"truth": truth, "ratio": best.sensitivity(truth)} for truth in truths]
        self._record["sensitivity"] = found
        rows = [[name_values(each["truth"]), each["ratio"]] for each in found]
        meaning = (
            "The ratio is this plan's criterion divided by that of the best plan for the true "
            "value. A ratio of 1.1 means that the criterion is 10% higher than it could have been."
        )
        table = Table(["true value", "ratio"], rows)
        self._sections.append(
            Summary("Loss of precision if a planning value is wrong", [table, meaning])
        )

    def answer(self, kind: str) -> Answer:
        found, schedule = self._found, self._schedule
        record = {
            "kind": kind,
            "model": model_record(found.model),
            "planning_values": found.params,
            "time_unit": self._time_unit,
            "units": sum(group.units for group in schedule.groups),
            "groups": group_records(schedule),
            "censoring": schedule.censoring,
            "rules": schedule.censoring,
            "expected_se": schedule.se,
            "chance_of_no_estimate": schedule.chance_of_no_estimate,
        }
        rules = {"rules": " ".join(schedule.censoring)}
        rows = [row | rules for group in record["groups"] for row in _rows(group)]
        plots = [Plot("timeline", "The test as it is to be run.", (schedule,)), *self._plots]
        if isinstance(found, Optimum) and self._time_unit:
            # The search was given only the fit's values, so it does not know their unit.
            found = SavedPlan(found.model, found.params, found.lab_plan, self._time_unit)
        return Answer([*self._sections, *self._notes], record | self._record, rows, plots, found)


def _rows(group: Record) -> list[Record]:
    """A row for each step of a group's stress."""
    constant = {name: [level] for name, level in (group["stress"] or {}).items()}
    profile = group["profile"] or {"start": [0.0], "levels": constant, "rates": None}
    ends = [*profile["start"][1:], group["end"]]
    return [
        {"group": group["group"], "units": group["units"]}
        | {"start": start, "end": min(end, group["end"])}
        | {f"level_{name}": series[step] for name, series in profile["levels"].items()}
        | {f"rate_{name}": series[step] for name, series in (profile["rates"] or {}).items()}
        | {"expected_failures": group["failures_by_step"][step]}
        | {"inspections": "; ".join(f"{t:.10g}" for t in group["inspections"] if start < t <= end)}
        for step, (start, end) in enumerate(zip(profile["start"], ends, strict=True))
    ]
