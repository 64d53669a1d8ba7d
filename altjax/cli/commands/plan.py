"""`altjax plan`."""

import warnings
from dataclasses import replace

from altjax.arguments import Free, require, whole
from altjax.cli.commands.plan_answer import PlanAnswer
from altjax.cli.options import criteria, values
from altjax.cli.options import plans as ready_made
from altjax.cli.options.assumptions import assume, load_fit
from altjax.cli.options.flags import Judging, Searching, Setup
from altjax.cli.running import Answer
from altjax.design.optimum import Optimum, optimize
from altjax.design.sizing import sample_size
from altjax.errors import AltjaxWarning, InputError
from altjax.model.specification import completed
from altjax.saving.kinds import user_code_of
from altjax.saving.plan import SavedPlan

# The best fractions and levels do not depend on the size, so any size serves to find them.
_TRIAL_UNITS = 100


def run(kind: str, setup: Setup, judging: Judging, searching: Searching) -> Answer:
    arranging = setup.arranging
    ready_made.check_flags(kind, arranging)
    _check_flags(kind, judging, searching)
    units = _units(setup, judging, searching)
    assumed = assume(setup)
    model, params = assumed.model, assumed.params
    # A slip may make the search fail, so the values are checked before it too.
    assumed.check()
    criterion, criterion_words = criteria.criterion_of(judging, model, params)
    constraints = criteria.constraints_of(searching, model, stepped=kind.startswith("step"))
    region = criteria.region_of(searching.region, model)
    truths = [values.assignments("--sensitivity", [text]) for text in searching.sensitivity or ()]
    for truth in truths:
        completed(model, params | truth)
    earlier = None
    if judging.earlier is not None:
        earlier = load_fit("--earlier", judging.earlier, user_code_of(model))
    draft = ready_made.Draft(model, units, arranging, setup.stopping, region, searching.points)

    def settle(draft: ready_made.Draft) -> Optimum | SavedPlan:
        plan = ready_made.build_plan(kind, draft)
        if not ready_made.open_choices(plan):
            why = "needs something to choose. Give a range, or drop it."
            searching.refuse(searching.given, why)
            return SavedPlan(model, params, plan.pinned(model, params), assumed.time_unit)
        search = {"starts": searching.starts, "seed": searching.seed or 0, "earlier": earlier}
        return optimize(model, params, plan, criterion, constraints=constraints, **search)

    def size(found: Optimum | SavedPlan) -> int:
        level = 0.95 if judging.level is None else judging.level
        wanted = {"precision": judging.precision, "goal": judging.goal, "level": level}
        return sample_size(model, params, found.plan, criterion, earlier=earlier, **wanted)

    if arranging.units is None:
        with warnings.catch_warnings():
            # Warnings about a plan of the trial size would not hold for the printed plan.
            warnings.simplefilter("ignore", AltjaxWarning)
            needed = size(settle(draft))
        found = settle(replace(draft, units=needed))
    else:
        found = settle(draft)
        needed = None if judging.precision is None and judging.goal is None else size(found)

    assumed.check(found.plan)
    result = PlanAnswer(found, criterion, criterion_words, earlier, assumed.time_unit)
    if needed is not None:
        result.add_sample_size(needed, judging)
    if isinstance(found, Optimum):
        if searching.certificate:
            ends = {column: (span.lower, span.upper) for column, span in region.items()}
            result.add_certificate(found, ends or None)
        if truths:
            result.add_sensitivity(found, truths)
    return result.answer(kind)


def _check_flags(kind: str, judging: Judging, searching: Searching) -> None:
    if kind != "region":
        searching.refuse(["points"], f"does not apply to a {kind} plan. Drop it.")
        if not searching.certificate:
            searching.refuse(["region"], "is for a region plan, or for --certificate. Drop it.")
    if judging.precision is None:
        judging.refuse(["level"], "is for --precision. Add that, or drop it.")
        return
    judging.refuse(["goal"], "and --precision both set the goal. Keep one.")
    if judging.quantile is None:
        raise InputError(
            "--precision applies to the interval of a quantile. Add --quantile, or use --goal."
        )
    require("--precision", judging.precision, lambda factor: factor > 1, "a factor above 1")


def _units(setup: Setup, judging: Judging, searching: Searching) -> int | Free:
    flags = setup.arranging
    if flags.units is None:
        if judging.precision is None and judging.goal is None:
            raise InputError("The plan has no size. Give --units, or --precision to find it.")
        why = "makes the best plan depend on its size. Add --units."
        setup.stopping.refuse(["failures"], why)
        judging.refuse(["earlier"], why)
        searching.refuse(["min_failures", "max_failures", "budget", "chamber"], why)
        return _TRIAL_UNITS
    if len(flags.units) > 1:
        raise InputError(f"--units is given {len(flags.units)} times, but a plan has one size.")
    units = values.amount("--units", flags.units[0], "units")
    return units if isinstance(units, Free) else whole("--units", units)
