"""A product of spacings is the likelihood of other rows.

Each failure becomes an interval from the failure before it, and the last spacing a survivor. So
the fitters, the search and the intervals all serve as they are.
"""

from dataclasses import replace

import numpy as np

from altjax.arrays import Indices
from altjax.errors import InputError
from altjax.model.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows, take
from altjax.stress.exposure import Constant

_NARROW = 1e-4
"""In log time, or in the failures' range if that is less. A narrower spacing would lose its
digits, and is proportional to the density at its middle within 1e-8."""


def conditions_of(rows: Rows) -> tuple[Indices, Indices]:
    """One row of each stress level or profile, and each row's condition. All sets share them."""
    stress, size = rows.stress, rows.time.shape[-1]
    columns = stress.levels.values() if isinstance(stress, Constant) else [stress.which]
    table = np.stack([np.zeros(size), *columns], axis=1)
    _, firsts, condition = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return firsts, condition.ravel()


def with_ties_apart(rows: Rows) -> Rows:
    """For one data set: failures that share a row, as the first of them and then the rest."""
    tied = np.flatnonzero((rows.kind == EXACT) & (rows.count > 1))
    count = np.append(np.where(rows.kind == EXACT, 1.0, rows.count), rows.count[tied] - 1)
    return replace(take(rows, np.append(np.arange(len(rows.time)), tied)), count=count)


def spaced(rows: Rows) -> Rows:
    """For NumPy rows with any leading axes. There is one more row for each condition."""
    if rows.mode is not None:
        raise InputError(
            "Maximum spacing does not cover competing modes. Fit them by maximum likelihood."
        )
    if rows.entry is not None:
        raise InputError(
            "Maximum spacing does not cover units that entered late, since their spacings have no "
            "common start. Fit these data by maximum likelihood."
        )
    (firsts, condition), shape = conditions_of(rows), rows.time.shape
    none = len(firsts)
    key = np.where((rows.kind == EXACT) & (rows.count > 0), condition, none)
    order = np.lexsort((rows.time, key), axis=-1)
    key, time = (np.take_along_axis(each, order, -1) for each in (key, rows.time))
    first, last = np.diff(key, prepend=-1) > 0, np.diff(key, append=none + 1) > 0
    before, logs = np.roll(time, 1, axis=-1), np.where(key < none, np.log(time), np.nan)
    span = np.fmax.reduce(logs, -1, keepdims=True) - np.fmin.reduce(logs, -1, keepdims=True)
    tied = np.log(time / before) <= _NARROW * np.minimum(span, 1)
    kind = np.select([first, tied], [LEFT, EXACT], INTERVAL)
    start = np.select([first, tied], [time, (before + time) / 2], before)

    def in_place(changed: np.ndarray, others: np.ndarray, added: np.ndarray) -> np.ndarray:
        whole = np.array(np.broadcast_to(others, shape))
        kept = np.take_along_axis(whole, order, -1)
        np.put_along_axis(whole, order, np.where(key < none, changed, kept), -1)
        return np.concatenate([whole, added.astype(whole.dtype)], axis=-1)

    latest = np.zeros((*shape[:-1], none + 1))
    np.put_along_axis(latest, np.where(last, key, none), time, -1)
    failed = latest[..., :-1] > 0
    latest = np.where(failed, latest[..., :-1], rows.time[..., firsts])
    upper = rows.time if rows.upper is None else rows.upper
    return Rows(
        in_place(kind, np.asarray(rows.kind), np.where(failed, RIGHT, EMPTY)),
        in_place(start, np.asarray(rows.time), latest),
        np.concatenate([np.broadcast_to(rows.count, shape), failed], axis=-1),
        take(rows, np.append(np.arange(shape[-1]), firsts)).stress,
        in_place(time, np.asarray(upper), latest),
        kinds=(EXACT, RIGHT, LEFT, INTERVAL),
        narrow=rows.narrow,
    )
