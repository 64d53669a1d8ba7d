"""Fits and plans on disk, as versioned JSON that runs no code on loading."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from altjax.atomic import replacing
from altjax.distributions.base import Distribution
from altjax.errors import InputError
from altjax.estimation.result import Fit
from altjax.files import strict_json
from altjax.files.limits import LIMITS, require_within
from altjax.files.saved_fit import fit_from, fit_record
from altjax.files.saved_model import OwnCode, WrongCodeError, own_code_of
from altjax.files.strict_json import Record
from altjax.runtime.precision import float64
from altjax.stress.profile import as_tuple
from altjax.stress.relations import Relation

if TYPE_CHECKING:
    from altjax.design.optimum import Optimum
    from altjax.files.saved_plan import SavedPlan

FIT, PLAN = "altjax-fit", "altjax-plan"
VERSIONS = {FIT: 1, PLAN: 1}
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def save(result: "Fit | Optimum | SavedPlan", path: str | os.PathLike[str]) -> None:
    """Write a fit with its data, or a plan with its model and planning values, as JSON.

    The file is replaced whole or not at all, and later releases will open it.

    Args:
        result: What `fit`, `optimize` or `load` returned.
        path: The file to write.
    """
    text, target = strict_json.dumps(_record(result)), Path(path).expanduser()
    require_within("The saved file", "bytes", len(text))
    if not isinstance(result, Fit):
        from altjax.files.saved_plan import plan_from

        # A plan that would not open again is refused now, while it can still be mended.
        pinned_model, _ = result.plan._planned_for or (result.model, None)
        ours, theirs = own_code_of(result.model), own_code_of(pinned_model)
        code = OwnCode(ours[0] or theirs[0], [*ours.relations, *theirs.relations])
        plan_from(json.loads(text), code)
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is not a plain file. Name another.")
    try:
        with replacing(target.resolve()) as file:
            file.write(text.encode("ascii"))
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Check the path.") from None


def _record(result: object) -> Record:
    if isinstance(result, Fit):
        return {"format": FIT, "version": VERSIONS[FIT]} | fit_record(result)
    # Saving a fit does not wait for the design search to be imported.
    from altjax.design.optimum import Optimum
    from altjax.files.saved_plan import SavedPlan, plan_record

    if not isinstance(result, Optimum | SavedPlan):
        raise InputError(
            f"A {type(result).__name__} cannot be saved. Pass what aj.fit or aj.optimize returned."
        )
    return {"format": PLAN, "version": VERSIONS[PLAN]} | plan_record(result)


@float64
def load(
    path: str | os.PathLike[str],
    *,
    distribution: Distribution | None = None,
    relations: Relation | Sequence[Relation] = (),
) -> "Fit | SavedPlan":
    """Open what `save` wrote: a `Fit`, or a plan with `model`, `params`, `plan` and `schedule`.

    Nothing that the file names is imported or run, so code of your own must be passed in.

    Args:
        path: The file.
        distribution: Your own distribution, if the model has one.
        relations: Your own relations, if the model has any.

    Raises:
        InputError: The file is damaged, is from a later altjax, or needs other code.
    """
    name, code = repr(str(path)), OwnCode(distribution, as_tuple(relations))
    if not isinstance(distribution, Distribution | None):
        raise InputError(f"distribution is {distribution!r}. Pass an instance of your class.")
    if not all(isinstance(each, Relation) for each in code.relations):
        raise InputError(f"relations is {relations!r}. Pass a list of aj.CustomRelation.")
    record = _read(Path(path).expanduser(), name)
    try:
        if record["format"] == FIT:
            result = fit_from(record, code)
        else:
            from altjax.files.saved_plan import plan_from

            result = plan_from(record, code)
    except WrongCodeError as error:
        raise InputError(f"{name} {error}") from None
    except _MALFORMED as error:
        cause = f"It lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{name} is damaged. {cause}. Restore it, or save it again.") from error
    _require_used(code, result, name)
    return result


def _read(path: Path, name: str) -> Record:
    try:
        with path.open("rb") as file:
            contents = file.read(LIMITS["bytes"] + 1)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    require_within(name, "bytes", len(contents))
    mend = "Give a file that aj.save or --save wrote."
    try:
        record = json.loads(contents)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON, or is damaged ({error}). {mend}") from None
    if not isinstance(record, dict) or record.get("format") not in (FIT, PLAN):
        raise InputError(f"{name} is not a saved fit or plan. {mend}")
    version, newest = record.get("version"), VERSIONS[record["format"]]
    if type(version) is not int or version < 1:
        raise InputError(f"{name} is damaged: its version is {version!r}. {mend}")
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, and this altjax reads up to {newest}. "
            "Upgrade altjax."
        )
    return record


def _require_used(code: OwnCode, result: "Fit | SavedPlan", name: str) -> None:
    pinned = None if isinstance(result, Fit) else result.plan._planned_for
    used = [own_code_of(model) for model in (result.model, *(pinned or ())[:1])]
    in_file = [piece for each in used for piece in (each.distribution, *each.relations)]
    for piece in (code.distribution, *code.relations):
        if piece is not None and piece not in in_file:
            raise InputError(
                f"{name} holds its own model, {result.model.title}, and has no use for {piece!r}. "
                "Leave that out."
            )
