"""A censoring rule from the text of one flag."""

import itertools

import altjax
from altjax.arguments import Free
from altjax.cli.options.calls import made
from altjax.cli.options.own_code import instance
from altjax.errors import InputError
from altjax.plans.rules.censoring import Censoring
from altjax.plans.rules.user_defined import as_rule

_RULES = ("TypeI", "TypeII", "Hybrid", "Earliest", "Latest", "ProgressiveTypeI")
_RULES += ("ProgressiveTypeII", "BinomialRemovals", "FirstFailure", "FirstUnobserved")


def rule(flag: str, text: str) -> Censoring:
    if ":" in text and "(" in text:
        raise InputError(
            f"{flag} cannot nest MODULE:NAME. Build the whole rule there, and name it."
        )
    if ":" in text:
        return instance(flag, text, Censoring)
    numbers, stem = itertools.count(), flag.strip("-").replace("-", "_")

    def free(lower: float, upper: float, step: float | None = None) -> Free:
        return Free(lower, upper, f"{stem}[{next(numbers)}]", step=step)

    makers = {name: getattr(altjax, name) for name in _RULES} | {"Free": free}
    return as_rule(made(flag, text, makers, "Earliest(TypeII(20), TypeI(3))"), flag)
