"""`altjax simulate`."""

import dataclasses
import gc
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from altjax import limits
from altjax.arguments import whole
from altjax.cli.options import plans as ready_made
from altjax.cli.options import user_code, values
from altjax.cli.options.assumptions import SHAPING, Assumed, amended, assume, code_named
from altjax.cli.options.estimators import estimators
from altjax.cli.options.flags import CREDIBLE_INTERVALS, Choosing, Setup, Studying
from altjax.cli.options.groups import flag
from altjax.cli.options.modelling import planning_facts, time_note
from altjax.cli.running import Answer
from altjax.display.text import Summary, summary_of
from altjax.errors import InputError, require_known, warn
from altjax.estimation.estimator import RESAMPLING, Estimator, Sampling, interval_of
from altjax.estimation.result import Fit
from altjax.lives.model import Model, rebuilt
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import TypeII
from altjax.plans.rules.removals import BinomialRemovals
from altjax.report.contents import Plot
from altjax.saving.files import load
from altjax.saving.kinds import model_record
from altjax.saving.plan import SavedPlan, rules_in
from altjax.saving.strict_json import Record
from altjax.simulation.checkpoint import checkpoint_folder
from altjax.simulation.grid import joined
from altjax.simulation.result import Study, run_of
from altjax.simulation.study import simulate, with_method
from altjax.simulation.table import FORMATS, described, paper_table
from altjax.writing.atomic import expanded

Scene = tuple[Assumed, list[Plan]]
"""The true model and its values, and a plan for each size."""


def run(source: str, setup: Setup, flags: Studying, choosing: Choosing, plotted: bool) -> Answer:
    if flags.progress:
        flags.refuse(["no_progress"], "and --progress clash. Keep one.")
    sizes = [whole("--units", values.number("--units", n)) for n in setup.arranging.units or ()]
    values.once_each("--units", ((str(size), None) for size in sizes))
    described = _from_flags if source in ready_made.KINDS else _from_file
    truth, plans = described(source, sizes, setup)
    model, params, time_unit = truth.model, truth.params, truth.time_unit
    fitted = None if flags.fit_dist is None else _fitted_as(model, flags.fit_dist)
    settings: dict[str, Any] = {"replicates": 10_000, "seed": 0, "level": 0.95}
    settings |= {name: getattr(flags, name) for name in settings if name in flags.given}
    chosen = _estimators_with_intervals(choosing, flags)
    options: dict[str, Any] = {
        "quantiles": flags.quantile or (),
        "fit_model": fitted,
        "keep": plotted,
        "progress": False if flags.no_progress else flags.progress,
        "workers": flags.workers,
        "chunk_size": flags.chunk_size,
    }
    truth.check(plans[0])
    if not gc.isenabled():
        # A study may run for hours, so it does collect garbage, but not among the modules.
        gc.freeze()
        gc.enable()
    try:
        studies = [
            simulate(model, params, plan, estimator=each, checkpoint=file, **settings, **options)
            for plan in plans
            for each, file in zip(chosen, _checkpoints(flags, plan, len(chosen)), strict=True)
        ]
    except KeyboardInterrupt:
        if flags.checkpoint is None:
            raise KeyboardInterrupt(
                "there is no result. Add --checkpoint FOLDER to keep progress next time."
            ) from None
        raise KeyboardInterrupt("run the same command again to resume.") from None
    record = {"model": model_record(model), "fit_model": model_record(fitted or model)}
    record |= {"true_values": params, "time_unit": time_unit} | settings
    record |= dict.fromkeys(("interval", "method"), interval_of(chosen[0]) or "none")
    facts = [*planning_facts(model, params), time_note(time_unit), f"Seed: {settings['seed']}"]
    assumed = Summary("What is assumed", ["\n".join(facts)])
    answer = _outcome(studies, record, assumed, named=bool(choosing.given))
    return answer if flags.table is None else _as_a_paper(answer, studies, flags.table)


def _estimators_with_intervals(choosing: Choosing, flags: Studying) -> list[Estimator]:
    """Give the credible --interval to Bayes, and the confidence interval to the others."""
    named = flags.interval or ()
    credible = _at_most_one([kind for kind in named if kind in CREDIBLE_INTERVALS])
    confidence = _at_most_one([kind for kind in named if kind not in CREDIBLE_INTERVALS])
    chosen = estimators(choosing, credible)
    if flags.table is not None:
        require_known("format for --table", flags.table, FORMATS)
    if confidence not in RESAMPLING:
        why = "is for a bootstrap. Add --interval percentile, bootstrap-t or bca, or drop it."
        flags.refuse(["resamples"], why)
    if confidence is not None and all(isinstance(each, Sampling) for each in chosen):
        raise InputError(
            f"--interval {confidence} does not apply to --estimator bayes. Give equal-tailed or "
            "hpd."
        )
    chosen = [e if isinstance(e, Sampling) else with_method(e, confidence) for e in chosen]
    for each in chosen if flags.resamples is not None else ():
        each.resamples = whole("--resamples", flags.resamples, 39, limits.RESAMPLES)
    return chosen


def _at_most_one(kinds: list[str]) -> str | None:
    if len(kinds) > 1:
        raise InputError(
            f"--interval is given as {' and '.join(kinds)}, which apply to the same estimators. "
            "Give at most one for --estimator bayes, and one for the others."
        )
    return kinds[0] if kinds else None


def _as_a_paper(answer: Answer, studies: list[Study], format: str) -> Answer:
    import pandas as pd

    def rows(study: Study) -> pd.DataFrame:
        units, estimator = int(study.plan.n), study.estimator
        keys = {"estimator": estimator.label, "interval": interval_of(estimator) or "none"}
        keys |= {f"true_{name}": value for name, value in study.params.items()}
        return study.summary().reset_index().assign(scenario=units, plan=0, n=units, **keys)

    table = paper_table(described(joined([*map(rows, studies)]), studies[0]), format)
    return dataclasses.replace(answer, sections=[Summary(str(table), [])])


def _from_flags(kind: str, sizes: list[int], setup: Setup) -> Scene:
    choose_first = "optimise the plan with altjax plan --save FILE, and simulate that file"
    if kind == "region":
        raise InputError(f"A region plan has no set levels to simulate. First {choose_first}.")
    ready_made.check_flags(kind, setup.arranging)
    if not sizes:
        raise InputError("The plan has no size. Give --units.")
    assumed = assume(setup)
    drafts = (
        ready_made.Draft(assumed.model, size, setup.arranging, setup.stopping) for size in sizes
    )
    plans = [ready_made.build_plan(kind, draft) for draft in drafts]
    for name in ready_made.open_choices(plans[0]):
        culprit = "--censoring" if name.startswith("rule[") else flag(name)
        raise InputError(
            f"{culprit} is open: it has a range, or was left out. Give it one number, or "
            f"{choose_first}."
        )
    return assumed, plans


def _from_file(path: str, sizes: list[int], setup: Setup) -> Scene:
    modelling, assuming, arranging, stopping = setup
    if not expanded(path).exists():
        named = ", ".join(kind for kind in ready_made.KINDS if kind != "region")
        raise InputError(f"{path!r} is neither a file nor a kind of plan. The kinds are {named}.")
    why = "does not apply: a saved plan brings its own model and test. Drop it, or plan again."
    modelling.refuse(SHAPING, why)
    for group, allowed in ((assuming, "param"), (arranging, "units"), (stopping, None)):
        group.refuse([name for name in group.given if name != allowed], why)
    code = code_named(modelling)
    saved = load(path, distribution=code.distributions, relations=code.relations)
    if isinstance(saved, Fit):
        raise InputError(
            f"{path!r} is a fit, not a plan. Give a kind of plan, and --from-fit {path}."
        )
    if not isinstance(saved, SavedPlan):
        raise InputError(
            f"{path!r} is a posterior, not a plan. Give a file from altjax plan --save."
        )
    if any(size != saved.plan.n for size in sizes) and _stops_at_a_count(saved.plan):
        warn(
            "The plan stops at a count of failures, which --units leaves as it is. To scale the "
            "count with the size, make the plan with --failure-fraction."
        )
    plans = [saved.plan.with_units(size) for size in sizes] or [saved.plan]
    assert isinstance(saved.model, Model)
    return amended(saved.model, saved.params, setup)._replace(time_unit=saved.time_unit), plans


def _stops_at_a_count(plan: Plan) -> bool:
    counting = (each for each in rules_in(plan) if isinstance(each, TypeII | BinomialRemovals))
    return any(each.failures is not None for each in counting)


def _fitted_as(model: Model, name: str) -> Model:
    distribution = user_code.distribution(name, "--fit-dist")
    if model.failure_modes:
        raise InputError("--fit-dist does not apply to competing modes. Use fit_model= in Python.")
    # A shape of one distribution is not the shape of another.
    affected = model.distribution.parameters.keys() & {
        *model.fixed,
        *(t.varies for t in model.terms),
    }
    if affected and distribution != model.distribution:
        raise InputError(
            f"{', '.join(affected)} is fixed or varies in the true model, and means something "
            f"else in {name}. Drop --fit-dist, or --fix and --vary."
        )
    return rebuilt(model, distribution=distribution)


def _checkpoints(flags: Studying, plan: Plan, count: int) -> Sequence[Path | None]:
    """Name a checkpoint file for each estimator."""
    if flags.checkpoint is None:
        return [None] * count
    folder = checkpoint_folder(flags.checkpoint)
    return [folder / f"units-{plan.n:.0f}{f'-{i}' * (i > 0)}.npz" for i in range(count)]


def _outcome(studies: list[Study], record: Record, assumed: Summary, *, named: bool) -> Answer:
    sections, records, rows, plots = [], [], [], []
    for study in studies:
        units, summary = int(study.plan.n), summary_of(study)
        sections.append(Summary(f"{units:,} units, {summary.title}", summary.parts))
        columns = run_of(study).tally.columns(run_of(study).job.truth)
        quantities = {
            name: {statistic: float(each[index]) for statistic, each in columns.items()}
            for index, name in enumerate(study.truth)
        }
        failed = sum(study.failures.values())
        counts = {"converged": study.replicates - failed, "failed": failed}
        causes = {status.name.lower(): count for status, count in study.failures.items()}
        keys = {"units": units}
        if named:
            keys |= {"estimator": study.estimator.label, "method": interval_of(study.estimator)}
        entry = keys | counts | {"failed_by_cause": causes, "quantities": quantities}
        if named:
            entry["interval"] = entry["method"]
        for name, each in run_of(study).tally.caveats().items():
            entry[name] = dict(zip(quantities, each.tolist(), strict=True))
        records.append(entry)
        for name, statistics in quantities.items():
            rows.append(keys | {"quantity": name} | statistics | counts)
            plots.append(
                Plot("sampling", f"The estimates of {name}, with {units:,} units.", (study, name))
            )
    return Answer([*sections, assumed], record | {"studies": records}, rows, plots)
