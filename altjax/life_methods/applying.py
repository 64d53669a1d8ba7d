"""Censor a complete data set, as if its test had been run under a censoring scheme."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np

from altjax import limits
from altjax.arguments import checked_seed
from altjax.arrays import Array, Floats, Indices
from altjax.compiling.kernels import kernel
from altjax.data.observations import Data
from altjax.errors import InputError, warn
from altjax.lives.tables import is_right_truncated, mode_column
from altjax.plans.rules.censoring import Censoring, Rule, holds_free
from altjax.plans.rules.firsts import FirstUnobserved
from altjax.plans.rules.pool import Cohort
from altjax.plans.rules.user_defined import as_rule, recorded, require_times
from altjax.reading.table import Source, as_data
from altjax.renaming import formerly
from altjax.scope.precision import float64, tree_as_float64
from altjax.scope.settings import replicate_key
from altjax.stress.profile import as_tuple


@formerly(censoring="rule")
@float64
def censor(
    data: Source, censoring: Censoring, *, by: str | Sequence[str] | None = None, seed: int = 0
) -> Data:
    """Censor a complete data set, as if its test had been run under a censoring scheme.

    Use this to see what a shorter test would have recorded from the same units. Tied failures count
    one by one, so a test that stops at a number of failures may stop in the middle of a tie.

    Args:
        data: The complete data, as a `Data`, a DataFrame or a dict of columns. Every unit must have
            been observed from time 0, and have failed at a known time.
        censoring: The censoring scheme, such as `aj.TypeI(1000)` or `aj.TypeII(20)`. Its times are
            in the data's unit of time.
        by: The column or columns whose levels define the test groups. By default, the groups are
            defined by the profile and by every stress column except the failure mode.
        seed: The seed of the random choices: which units are withdrawn, and which units form a set
            under first-failure censoring.

    Returns:
        The censored `Data`. Units with the same outcome share one row, with a `count`.

    Raises:
        InputError: The data are already censored or left-truncated, or the scheme does not fit the
            sizes of the groups.

    Example:
        >>> import altjax as aj
        >>> censored = aj.censor(aj.Data([5, 1, 4, 2, 3]), aj.TypeII(2))
        >>> print(censored.lower, censored.upper, censored.count)
        [1. 2. 2.] [ 1.  2. inf] [1. 1. 3.]
    """
    data, rule, root = as_data(data), as_rule(censoring, "censoring"), checked_seed(seed)
    if holds_free(rule):
        raise InputError(
            "The censoring scheme has a Free value, which only aj.optimize can choose. Replace it "
            "with a number."
        )
    if is_right_truncated(data):
        raise InputError(
            "Only complete data can be censored, and these are under right truncation: the units "
            "that failed after their limit are missing. To keep only the rows that have no limit, "
            "use data.subset(np.isinf(data.right_truncation))."
        )
    if np.any((data.lower != data.upper) & (data.count > 0)) or data.entry.any():
        raise InputError(
            "Only complete data can be censored: every unit must have failed at a known time, and "
            "been observed from time 0. To keep only the exact failures, use "
            "data.subset(data.lower == data.upper)."
        )
    limits.SIMULATED_UNITS.check("Censoring these data", data.count.sum())
    conditions = _levels(data, [*data.stress], with_profile=True)
    cause = mode_column([*data.stress])
    named = [h for h in data.stress if h != cause] if by is None else map(data.header, as_tuple(by))
    groups = _levels(data, named, with_profile=by is None)
    # Schemes assume that a group's units are in random order, but a file is usually sorted.
    source = np.random.default_rng(root).permutation(
        np.repeat(np.arange(len(data)), data.count.astype(int))
    )
    source = source[np.argsort(groups[source], kind="stable")]
    group, times = np.unique(groups[source], return_inverse=True)[1], data.lower[source]
    lives, members = _untied(times), group == np.arange(group.max() + 1)[:, None]
    has_many_groups = len(members) > max(len(lives) / 2, 1)
    if by is None and has_many_groups and (not rule.is_pooled or rule.removes):
        warn(
            f"The columns {', '.join(data.stress)} split the {len(lives)} units into "
            f"{len(members)} groups. If a column is not a stress, such as a serial number, name "
            "only the stress columns in by=."
        )
    leave, found = np.zeros((2, len(lives)))
    for index, pool in enumerate([members] if rule.is_pooled else members[:, None]):
        rule.check_groups(pool.sum(axis=1).astype(float))
        ready, inside = recorded(tree_as_float64(rule.to_run()), pool), pool.any(axis=0)
        ours = _applied(ready, lives, pool, root, np.uint32(index))
        leave[inside], found[inside] = (np.asarray(each)[inside] for each in ours)
    require_times(rule.name, leave)
    failed = lives <= leave
    seen = np.where(found > 0, found, np.minimum(lives, leave))
    seen = np.array([*map(dict(zip(lives, times, strict=True)).get, seen, seen)])
    bounds = np.stack([np.where(found > 0, 0.0, seen), np.where(failed, seen, np.inf)], axis=1)
    table = np.column_stack([group, seen, bounds, conditions[source]])
    _, first, count = np.unique(table, axis=0, return_index=True, return_counts=True)
    rows = source[first]
    stress = {name: values[rows] for name, values in data.stress.items()}
    if cause is not None:
        blank = "" if stress[cause].dtype.kind in "UO" else np.nan
        stress[cause] = np.where(failed[first], stress[cause], blank)
    return Data(
        lower=bounds[first, 0],
        upper=bounds[first, 1],
        count=count,
        stress=stress,
        profile=None if data.profile is None else data.profile[rows],
        profiles=data.profiles,
        notes=(*data.notes, f"Censored afterwards, by {rule.name} with seed {seed}."),
        time_name=data.time_name,
    )


def _levels(data: Data, headers: Iterable[str], with_profile: bool) -> Indices:
    """Number the distinct combinations of levels, and return each row's number."""
    columns = [data.stress[each] if each in data.stress else data.column(each) for each in headers]
    columns += [data.profile] if with_profile and data.profile is not None else []
    codes = [np.unique(each, return_inverse=True)[1] for each in [*columns, np.zeros(len(data))]]
    return np.unique(np.stack(codes, axis=1), axis=0, return_inverse=True)[1].ravel()


def _untied(times: Floats) -> Floats:
    """Break ties by lowering the last digits, so that a stop at the tied time still sees them."""
    order = np.argsort(times, kind="stable")
    later_ties = np.searchsorted(times[order], times, "right") - 1 - np.argsort(order)
    return times - later_ties * np.spacing(times)


@kernel
def _applied(
    rule: Rule, lives: Array, members: Array, seed: Array, index: Array
) -> tuple[Array, Array]:
    cohort = Cohort(lives, members, replicate_key(seed, index))
    leave = jnp.broadcast_to(rule.leave(cohort), lives.shape)
    hides = isinstance(rule, FirstUnobserved)
    return leave, rule.found_at(cohort, leave) if hides else jnp.zeros_like(lives)
