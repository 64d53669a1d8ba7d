"""Fits, plans and posteriors on disk, as versioned JSON that runs no code on loading."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from altjax.display.waiting import running
from altjax.distributions.base import Distribution
from altjax.errors import Advice, InputError, warn
from altjax.estimation.estimator import Estimator
from altjax.estimation.result import Fit
from altjax.limits import IN_A_FILE, require_within
from altjax.saving import strict_json
from altjax.saving.fit import fit_from, fit_record
from altjax.saving.kinds import user_code_of
from altjax.saving.strict_json import Record
from altjax.saving.user_code import UserCode, WrongCodeError
from altjax.scope.precision import float64
from altjax.stress.profile import as_tuple
from altjax.stress.relations import Relation
from altjax.writing.atomic import expanded, replacing

if TYPE_CHECKING:
    from altjax.bayes.posteriors.posterior import Posterior
    from altjax.design.optimum import Optimum
    from altjax.plans.plan import Plan
    from altjax.plans.rules.censoring import Censoring
    from altjax.saving.plan import SavedPlan

FIT, PLAN, POSTERIOR = "altjax-fit", "altjax-plan", "altjax-posterior"
VERSIONS = {FIT: 4, PLAN: 2, POSTERIOR: 3}
"""The newest version of each format. A file gets the earliest version that can hold it."""
_SAVING = Advice(
    "Pass what aj.fit, aj.optimize or aj.posterior returned", "Keep it with --json, and drop --save"
)
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@running("save")
def save(
    result: Fit | Optimum | SavedPlan | Posterior | Plan, path: str | os.PathLike[str]
) -> None:
    """Save a fit, a posterior or a plan to a JSON file, which `load` opens.

    A fit or a posterior is saved with its model and all its data, and a plan with its model and
    planning values. A posterior's prior is not saved. User-defined code, such as a distribution, is
    saved only by name, and must be passed to `load`. Later releases of altjax will open the file.

    Args:
        result: What `fit`, `optimize`, `posterior` or `load` returned. To save any other plan, pass
            `plan.pinned(model, params)`, which attaches a model and planning values to it.
        path: The file to write. An existing file is replaced, but is left intact if writing fails.

    Raises:
        InputError: The result cannot be saved, or the file cannot be written.

    Example:
        >>> import altjax as aj
        >>> import tempfile
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> fit = aj.fit(model, aj.example())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     aj.save(fit, f"{folder}/fit.json")
    """
    result = _with_its_values(result)
    record = _record(result)
    text, target = strict_json.dumps(record), expanded(path)
    require_within("The saved file", "bytes", len(text))
    if record["format"] == PLAN:
        from altjax.saving.plan import plan_from, rules_in

        # A plan that would not open again is refused now, while it can still be fixed.
        rules = [each.held.rule for each in rules_in(result.plan) if hasattr(each, "held")]  # pyright: ignore
        plan_from(json.loads(text), _user_code_in(result)._replace(censoring=rules))
    if record.get("groups") and not result.schedule.stands_alone:  # pyright: ignore
        warn("The file holds the new test alone, without the earlier test that it adds to.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is not a plain file. Name another.")
    try:
        with replacing(target) as file:
            file.write(text.encode("ascii"))
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Check the path.") from None


def _with_its_values(result: Any) -> Fit | Optimum | SavedPlan | Posterior:
    if not hasattr(result, "planned_for"):
        return result
    from altjax.saving.plan import SavedPlan

    if result.planned_for is None:
        raise InputError(
            "A Plan cannot be saved without its model and planning values. Pass "
            "plan.pinned(model, params)."
        )
    model, params = result.planned_for
    return SavedPlan(model, {name: float(value) for name, value in params.items()}, result)


def _record(result: object) -> Record:
    if isinstance(result, Fit):
        return {"format": FIT} | fit_record(result)
    # Saving a fit does not wait for the design search to be imported.
    from altjax.design.optimum import Optimum
    from altjax.saving.plan import SavedPlan, plan_record

    if isinstance(result, Optimum | SavedPlan):
        return {"format": PLAN} | plan_record(result)
    from altjax.bayes.posteriors.posterior import Posterior
    from altjax.saving.posterior import posterior_record

    if isinstance(result, Posterior):
        return {"format": POSTERIOR} | posterior_record(result)
    raise InputError(f"A {type(result).__name__} cannot be saved. {_SAVING}.", _SAVING)


def _user_code_in(result: Fit | Optimum | SavedPlan | Posterior) -> UserCode:
    """The user-defined code in the result's model, and in the model attached to its plan."""
    plan = getattr(result, "plan", None)
    pinned = plan.planned_for[0] if plan and plan.planned_for else result.model
    one, other = user_code_of(result.model), user_code_of(pinned)
    return UserCode([*one.distributions, *other.distributions], [*one.relations, *other.relations])


@float64
def load(
    path: str | os.PathLike[str],
    *,
    distribution: Distribution | Sequence[Distribution] | None = None,
    relations: Relation | Sequence[Relation] = (),
    censoring: Censoring | Sequence[Censoring] = (),
    estimator: Estimator | None = None,
) -> Fit | SavedPlan | Posterior:
    """Open a fit, a posterior or a plan that `save` wrote.

    Nothing that the file names is imported or run. So if the result uses user-defined code, you
    must pass that code in. With built-in parts alone, the path is enough.

    Args:
        path: The JSON file to open.
        distribution: An instance of the model's user-defined distribution, or a list if it has
            several. By default, none.
        relations: The model's user-defined life-stress relations. By default, none.
        censoring: The plan's user-defined censoring scheme, or a list if it has several, with the
            settings that it was saved with. By default, none.
        estimator: The fit's user-defined estimator, with the settings that it was saved with. By
            default, none.

    Returns:
        A `Fit`, a `Posterior`, or a saved plan. A saved plan has the attributes `model`, `params`
        (the planning values), `plan` and `schedule` (the plan in whole units).

    Raises:
        InputError: The file is damaged, was written by a later altjax, or needs user-defined code
            other than what was passed.

    Example:
        >>> import altjax as aj
        >>> import tempfile
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     aj.save(aj.fit(model, aj.example()), f"{folder}/fit.json")
        ...     fit = aj.load(f"{folder}/fit.json")
        >>> round(fit.quantile(0.1).estimate)
        24192
    """
    name = repr(str(path))
    distributions = () if distribution is None else as_tuple(distribution)
    code = UserCode(distributions, as_tuple(relations), as_tuple(censoring), estimator)
    if not all(isinstance(each, Distribution) for each in distributions):
        raise InputError(f"distribution is {distribution!r}. Pass an instance of your class.")
    if not all(isinstance(each, Relation) for each in code.relations):
        raise InputError(f"relations is {relations!r}. Pass a list of aj.CustomRelation.")
    record = _read(expanded(path), name)
    try:
        if record["format"] == FIT:
            result = fit_from(record, code)
        elif record["format"] == POSTERIOR:
            from altjax.saving.posterior import posterior_from

            result = posterior_from(record, code)
        else:
            from altjax.saving.plan import plan_from

            result = plan_from(record, code)
    except WrongCodeError as error:
        raise InputError(f"{name} {error}", *error.advice) from None
    except _MALFORMED as error:
        cause = f"It lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{name} is damaged. {cause}. Restore it, or save it again.") from error
    _require_used(code, result, name)
    return result


def _read(path: Path, name: str) -> Record:
    try:
        with path.open("rb") as file:
            contents = file.read(IN_A_FILE["bytes"] + 1)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    require_within(name, "bytes", len(contents))
    advice = Advice("Give a file that aj.save wrote.", "Give a file that --save wrote.")
    try:
        record = json.loads(contents)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON, or is damaged ({error}). {advice}", advice) from None
    if not isinstance(record, dict) or record.get("format") not in (FIT, PLAN, POSTERIOR):
        raise InputError(f"{name} is not a saved fit or plan. {advice}", advice)
    version, newest = record.get("version"), VERSIONS[record["format"]]
    if type(version) is not int or version < 1:
        raise InputError(f"{name} is damaged: its version is {version!r}. {advice}", advice)
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, and this altjax reads up to {newest}. "
            "Upgrade altjax."
        )
    return record


def _require_used(code: UserCode, result: Fit | SavedPlan | Posterior, name: str) -> None:
    used = _user_code_in(result)
    for piece in (*code.distributions, *code.relations):
        if piece not in (*used.distributions, *used.relations):
            raise InputError(
                f"{name} holds its own model, {result.model.title}, and has no use for {piece!r}. "
                "Leave that out."
            )
