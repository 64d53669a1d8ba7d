"""Whether a plan could have yielded a data set, judged by what all of its runs have in common."""

from dataclasses import replace

import numpy as np

from altjax.arrays import Floats, Numbers
from altjax.errors import InputError
from altjax.estimation.spacings import conditions_of
from altjax.model.rows import EXACT, INTERVAL, RIGHT, Rows
from altjax.stress.exposure import Constant, Varying

_RUNS_COMPARED = 99
_CLOSE = 1e-3
"""A laboratory rounds the times of a plan."""
_SURVIVORS = "the count of survivors"


def require_same_test(rows: Rows, again: Rows) -> None:
    """What is the same in every run of a plan must be so in the data too."""
    count = np.broadcast_to(again.count, again.time.shape)
    ours, theirs = rows.count.sum(), count[0].sum()
    if ours != theirs:
        raise _another_test(f"{theirs:g} units, and the data {ours:g}")
    if not _same(_conditions(rows, rows.count, again), _conditions(again, count[0], again)):
        raise _another_test("other stresses than the data, or other numbers of units at them")
    sets = min(len(count), _RUNS_COMPARED)
    runs = [_signs(_one_of(again, index)) for index in range(sets)]
    for name, ours in _signs(rows).items():
        theirs = [run[name] for run in runs if run[name] is not None]
        # A sign that is 0 in every run may be luck, where the data have it once.
        lucky = name == _SURVIVORS and ours == 1 and not any(theirs)
        alike = len(theirs) > sets / 2 and all(each == theirs[0] for each in theirs)
        if alike and ours is not None and ours != theirs[0] and not lucky:
            raise _another_test(f"{theirs[0]} for {name} in every run, and the data {ours}")
    _require_same_times(rows, again)


def _one_of(again: Rows, index: int) -> Rows:
    own = again.stress.start.ndim == 3 if isinstance(again.stress, Varying) else False
    arrays = {n: getattr(again, n) for n in ("kind", "time", "count", "upper")}
    arrays = {n: x[index] if np.ndim(x) == 2 else x for n, x in arrays.items()}
    stress = replace(again.stress, start=again.stress.start[index]) if own else again.stress  # pyright: ignore
    return replace(again, stress=stress, **arrays)


def _signs(rows: Rows) -> dict[str, object]:
    """What a rule may fix, whatever the lives are. `None` is for one that says nothing here."""
    kind, time, count, stress = rows.kind, rows.time, rows.count, rows.stress
    failures, left = (
        np.sort(np.repeat(time[kind == EXACT], count[kind == EXACT].astype(int))),
        kind == RIGHT,
    )
    inspected, tied = count[rows.failed & (kind != EXACT)].sum(), np.any(np.diff(failures) == 0)
    at_a_failure = left & np.isin(time, failures)
    sizes = np.bincount(np.unique(time[at_a_failure], return_inverse=True)[1], count[at_a_failure])
    changes = stress.start[:, 1:].ravel() if isinstance(stress, Varying) else np.zeros(0)
    steps = np.searchsorted(failures, changes[np.isin(changes, failures)], "right")
    # Rounded times tie by chance, and hide at which failure a unit left.
    return {
        "the count of timed failures": len(failures) if count[left].any() or inspected else None,
        _SURVIVORS: int(count[left].sum()),
        "the count of failures that are not timed": int(inspected),
        "the sizes of the removals at failures": None
        if tied
        else sorted(sizes.astype(int).tolist()),
        "the failures at which units are removed": None
        if tied or len(conditions_of(rows)[0]) > 1
        else np.searchsorted(failures, np.unique(time[at_a_failure]), "right").tolist(),
        "the removals in each group": None if tied else _schemes(rows),
        "the failures that set off a step": None if tied or not len(steps) else steps.tolist(),
    }


def _schemes(rows: Rows) -> list[list[int]]:
    """For each condition, how many left at each of its own failures; with no trailing zeros."""
    condition, found = conditions_of(rows)[1], []
    for own in (condition == each for each in np.unique(condition[rows.count > 0])):
        failures, left = np.sort(rows.time[own & (rows.kind == EXACT)]), own & (rows.kind == RIGHT)
        removed = (rows.time[left] == failures[:, None]) @ rows.count[left]
        found.append(np.trim_zeros(removed, "b").astype(int).tolist())
    return sorted(found)


def _require_same_times(rows: Rows, again: Rows) -> None:
    """Times that recur from run to run were set beforehand, and the data must keep to them."""
    count = np.broadcast_to(again.count, again.time.shape)
    ends = np.max(np.where(count > 0, again.time, 0.0), axis=1)
    last = rows.time[rows.count > 0].max()
    if np.sum(ends == ends.max()) > 1 and last > ends.max() * (1 + _CLOSE):
        raise _another_test(f"an end at {ends.max():g}, and the data run to {last:g}")
    failures = rows.time[rows.kind == EXACT]
    for words, ours, theirs, may_be_empty in (
        ("survivors leave", rows.time[rows.kind == RIGHT], _at(again, again.kind == RIGHT), False),
        (
            "inspections",
            _at(rows, rows.kind == INTERVAL, upper=True),
            _at(again, again.kind == INTERVAL, upper=True),
            True,
        ),
    ):
        ours, (times, runs) = np.unique(ours[ours > 0]), _recurring(theirs)
        apart = np.abs(ours[:, None] / times - 1) > _CLOSE
        strays = ours[apart.all(axis=1) & ~np.isin(ours, failures)]
        if len(strays) and len(times) and np.isin(theirs[theirs > 0], times).all():
            raise _another_test(f"{words} at {_listed(times)}, and the data at {_listed(ours)}")
        missed = apart.all(axis=0) & (runs == len(theirs))
        # An inspection that found no failure leaves no row, so only an interval across it tells.
        if np.any(missed & _spanned(rows, times) if may_be_empty else missed):
            raise _another_test(f"{words} at {_listed(times)}, and the data at {_listed(ours)}")


def _spanned(rows: Rows, times: Floats) -> Numbers:
    upper = _at(rows, rows.kind == INTERVAL, upper=True)[:, None]
    return np.any((rows.time[:, None] * (1 + _CLOSE) < times) & (times < upper), axis=0)


def _at(rows: Rows, among: Numbers, *, upper: bool = False) -> Floats:
    return np.where(among, rows.upper if upper and rows.upper is not None else rows.time, 0.0)


def _recurring(times: Floats) -> tuple[Floats, Floats]:
    """Those that are in several runs, and in how many."""
    ordered = np.sort(times, axis=1)
    distinct, runs = np.unique(ordered[np.diff(ordered, prepend=0) > 0], return_counts=True)
    return distinct[runs > 1], runs[runs > 1].astype(float)


def _listed(times: Floats) -> str:
    return ", ".join(f"{each:g}" for each in times[:6]) + ", ..." * (len(times) > 6) or "none"


def _conditions(rows: Rows, count: Numbers, planned: Rows) -> Floats:
    """Each condition's stresses and units. A profile stands as its ends and its last change."""
    (firsts, condition), stress = conditions_of(rows), rows.stress
    names, units = sorted(stress.levels), np.bincount(condition, count)
    if isinstance(stress, Constant):
        columns = [stress.levels[name][firsts] for name in names]
    else:
        which = stress.which[firsts]
        columns = [stress.levels[name][which, 0] for name in names]
        # Steps that a rule times differ from run to run, and the last may never come.
        if isinstance(planned.stress, Varying) and planned.stress.start.ndim == 2:
            columns += [
                table[which, -1] for table in (stress.start, *(stress.levels[n] for n in names))
            ]
    table = np.column_stack([*columns, units])[units > 0]
    return table[np.lexsort(table.T)]


def _same(ours: Floats, theirs: Floats) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-3, atol=0)


def _another_test(difference: str) -> InputError:
    return InputError(
        f"The plan is not that of the fit's data: it has {difference}. Give the test as it was run."
    )
