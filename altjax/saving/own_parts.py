"""A file names a user's code and gives its plain settings, but never holds the code."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from altjax.distributions.base import Distribution
from altjax.errors import AltjaxError, InputError, Mend
from altjax.estimation.estimator import Estimator
from altjax.plans.rules.censoring import Censoring
from altjax.saving import strict_json
from altjax.saving.strict_json import Record
from altjax.stress.relations import Relation

T = TypeVar("T")
LIKELIHOOD_RTOL, LIKELIHOOD_ATOL = 1e-8, 1e-6
"""A loaded file must give the log-likelihood that it states, within these tolerances."""


class OwnCode(NamedTuple):
    """What a caller supplies, since a file names a user's code but never brings it in."""

    distributions: Sequence[Distribution]
    relations: Sequence[Relation]
    censoring: Sequence[Censoring] = ()
    estimator: Estimator | None = None


class WrongCodeError(AltjaxError):
    """The file is sound, but the caller's code is missing or is not what it was saved with."""


def wrong_likelihood(stated: float, found: float, code: OwnCode, advice: str) -> AltjaxError:
    """The error for a log-likelihood that is not as stated. `advice` is for user-defined code."""
    gap = f"a log-likelihood of {stated:.10g}, but its contents give {found:.10g}"
    if code.distributions or code.relations:
        return WrongCodeError(f"states {gap}. {advice}")
    return InputError(f"It states {gap}.")


def own_record(part: object) -> Record:
    plain = bool | int | float | str
    settings = {n: v for n, v in getattr(part, "__dict__", {}).items() if isinstance(v, plain)}
    return {"kind": "custom", "name": type(part).__name__, "settings": settings}


def own_from(record: Record, given: Sequence[T], argument: str) -> T:
    for part in given:
        if strict_json.dumps(own_record(part)) == strict_json.dumps(record):
            return part
    settings = ", ".join(f"{name} = {value!r}" for name, value in record["settings"].items())
    mend = Mend(f"{argument}={record['name']}(...)", f"{argument}= to aj.load, in Python")
    raise WrongCodeError(
        f"needs your own {record['name']}{settings and ', with '}{settings}. Supply it: {mend}.",
        mend,
    )
