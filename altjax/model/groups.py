"""Settle the levels of a model's group columns, from its arguments and from data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from altjax.arrays import Real
from altjax.errors import InputError, Mend, require_all_known, unknown
from altjax.model.coding import Coding
from altjax.model.fingerprints import of_relation
from altjax.scope.precision import as_float64
from altjax.stress.factors import AccelerationFactor, Categorical, Level, label, parts, with_levels
from altjax.stress.relations import Relation
from altjax.tracing.code import Code

DEFAULT_GROUPS = ("use", "accelerated")
_MOST_LEVELS = 50


def group_columns(relations: Sequence[Relation]) -> list[str]:
    """The columns whose values are read as levels rather than amounts."""
    kinds = AccelerationFactor | Categorical
    grouping = (each for each in parts(relations) if isinstance(each, kinds))
    return list(dict.fromkeys(column for each in grouping for column in each.columns))


def settle(
    relations: Sequence[Relation],
    use: Mapping[str, Real | str],
    found: Mapping[str, Sequence[Level]],
) -> Coding:
    """The coding for a use condition, given the levels `found` in data, if any."""
    columns = tuple(dict.fromkeys(name for each in relations for name in each.columns))
    require_all_known("stress in `use`", use, columns)
    use, levels = dict(use), {}
    for column in group_columns(relations):
        on_column = [each for each in parts(relations) if column in each.columns]
        use[column], levels[column] = _levels(column, on_column, use.get(column), found.get(column))
    for column in columns:
        if use.get(column) is None:
            raise InputError(
                f"The use condition lacks {column}. A distribution's parameters are those at use, "
                f"so give its level: {_use(column)}",
                _use(column),
            )
    labels = tuple((name, each) for name, each in levels.items() if isinstance(use[name], str))
    settled = tuple(Code(with_levels(each, levels), of_relation) for each in relations)
    encode = Coding(settled, labels, {}).encode
    coding = Coding(settled, labels, {n: as_float64(encode(n, use[n])) for n in columns})
    for name, code in coding.use.items():
        if np.ndim(code):
            raise InputError(f"The use level of {name} is {use[name]!r}; give a single level.")
        coding.check(name, code)
    return coding


def _levels(
    column: str, relations: Sequence[Relation], use: Any, found: Sequence[Level] | None
) -> tuple[Any, tuple[Any, ...]]:
    """A column's use level, and all its levels with that one first."""
    listed = (r.levels for r in relations if isinstance(r, Categorical) and r.levels[1:])
    levels = list(next(listed, ()) or found or ())
    two_groups = any(isinstance(each, AccelerationFactor) for each in relations)
    only_groups = all(isinstance(each, AccelerationFactor | Categorical) for each in relations)
    if two_groups and len(levels) > 2:
        mend = Mend(f"Categorical({column!r})", f"--stress {column}:categorical")
        raise InputError(
            f"AccelerationFactor takes two groups, but {column} has {len(levels)}: "
            f"{', '.join(map(label, levels[:8]))}. Use {mend} for more.",
            mend,
        )
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"{column} has {len(levels)} levels, and a factor may have {_MOST_LEVELS}. "
            "Merge levels, or use a relation such as LogLinear for an amount of stress."
        )
    if use is None and two_groups:
        named = [each for each in levels if label(each).lower() in ("use", "0")]
        if len(levels) == 2 and not named:
            raise InputError(
                f"Which level of {column} is the use condition, {label(levels[0])} or "
                f"{label(levels[1])}? Give {_use(column)}",
                _use(column),
            )
        use = named[0] if named else "use" if not levels or isinstance(levels[0], str) else 0.0
    if use is None:
        return None, tuple(levels)
    matching = [each for each in levels if label(each) == label(use)]
    if levels and not matching and only_groups and not (two_groups and len(levels) == 1):
        raise unknown(f"use level of {column}", use, map(label, levels))
    use = matching[0] if matching else use
    first = [use] if matching or only_groups else []
    ordered = [*first, *(each for each in levels if each != use)]
    if isinstance(use, str) and two_groups and len(ordered) == 1:
        ordered.append(next(each for each in DEFAULT_GROUPS[::-1] if each != use))
    # A lone use level is no list of levels: the data may still supply one.
    return use, tuple(ordered) if levels or two_groups or isinstance(use, str) else ()


def _use(column: str) -> Mend:
    return Mend(f"use={{{column!r}: ...}}", f"--use {column}=...")
