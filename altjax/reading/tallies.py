"""Tables that count failures at each time: beside survivors, or beside the units on test."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from altjax.arrays import Floats, Indices
from altjax.cautions import warn
from altjax.data import headers, validation
from altjax.data.column import Column
from altjax.display.text import Doubt
from altjax.errors import AltjaxWarning, InputError
from altjax.reading import evidence, roles
from altjax.reading.cells import Cells
from altjax.reading.options import AmbiguousTableError, Options, Reading, Table, option
from altjax.reading.tally_columns import (
    LAYOUTS,
    ROW,
    TAKEN_OFF,
    Tally,
    from_lot_columns,
    from_readout_columns,
    from_rows,
)

_STILL_ON = re.compile(r"ontest|intest|risk|entering|remaining")
_SEVERAL = re.compile(
    r"failures|fails|rejects|deaths|defects|^(number|num|no|n|qty|count|total|cum|new)"
)
_MOST_KEYS = 8


class _Rows(NamedTuple):
    """For each row: failures from `since` to its time, and survivors taken off then."""

    since: Floats
    failed: Floats
    removed: Floats


def read(cells: Cells, options: Options, notes: list[str]) -> Table | None:
    by_column = from_readout_columns(cells, options)
    tally = by_column or from_lot_columns(cells, options) or from_rows(cells.columns, options)
    if tally is None:
        return None
    others = {header: _filled_down(each, tally.time) for header, each in tally.others.items()}
    tally = tally._replace(others=others)
    series, readings = _series(tally, options.layout)
    if by_column and not options.layout and len(readings) > 1:
        readings.pop("groups", None)
    layouts = [options.layout] if options.layout else _likeliest(tally, series, readings)
    if not options.layout and not by_column and _could_be_status(tally, options):
        layouts = _against_status(tally, series, layouts)
    if layouts == ["rows"]:
        return None
    if "rows" not in layouts and layouts not in (["counts"], ["groups"]):
        _require_conditions(tally)
    if len(layouts) > 1:
        words = LAYOUTS | {"rows": f"{tally.failures.header!r} is a status, not a count"}
        raise AmbiguousTableError(
            f"The counts under {tally.failures.header!r} fit more than one layout.",
            *(Reading(words[each], {}, {"layout": each}) for each in layouts),
        )
    if not layouts or layouts[0] not in readings:
        raise InputError(
            f"The counts under {tally.failures.header!r} do not add up"
            f"{f' as {layouts[0]}' if layouts else ''}: more units fail than are on test, a total "
            "falls, or the number on test rises. Correct them, or add a column that tells the "
            "lots apart."
        )
    counted = (each.header for each in (tally.on_test, tally.survivors) if each is not None)
    note = (
        f"Layout {layouts[0]!r}: {LAYOUTS[layouts[0]]}. Times are in {tally.time.header!r}, and "
        f"failures in {tally.failures.header!r}, beside {' and '.join(map(repr, counted))}."
    )
    rows = readings[layouts[0]]
    are_tied = not options.layout and np.any(
        (rows.failed > 1) & (rows.since == tally.time.numbers())
    )
    notes.append(
        Doubt(f"{note} If they are inspections, the layout is 'readouts'.") if are_tied else note
    )
    table = _table(tally, rows, None if layouts[0] in ("counts", "groups") else series, notes)
    misgivings = dict(_other_counts(tally, series))
    for header in misgivings.keys() - table.others.keys():
        warn(misgivings[header])
    return table._replace(misgivings=misgivings)


def _other_counts(tally: Tally, series: Indices) -> Iterator[tuple[str, AltjaxWarning]]:
    """Columns that could count units which left the test, and say nothing that the others do."""
    failures, units = _counts(tally.failures), _counts(tally.on_test or tally.failures)
    totals = _running(failures, tally, series)
    told = (
        totals,
        failures - _previous(failures, tally, series, 0.0),
        units - failures,
        units - totals,
    )
    for header, column in tally.others.items():
        is_plain = evidence.is_serial(column) or evidence.is_remark(column)
        if is_plain or evidence.is_condition(column) or not evidence.is_whole(column):
            continue
        values = np.nan_to_num(column.numbers())
        is_few = (
            values.min() < 10 and values.any() and (not tally.on_test or np.all(values <= units))
        )
        if is_few and not any(np.array_equal(values, each) for each in told):
            mend = option("survivors", header)
            message = (
                f"Column {header!r} is not used, but it could count units. If they were taken "
                f"off, give {mend}. If they failed, add them to {tally.failures.header!r}. If "
                "neither, drop it."
            )
            yield header, AltjaxWarning(message, mend)


def _counts(column: Column) -> Floats:
    """An empty cell is none."""
    return validation.counts(
        column.holding(np.where(column.missing(), 0.0, column.readable_numbers()))
    )


def _filled_down(column: Column, time: Column) -> Column:
    """A condition that is merged over its readouts fills only the first."""
    missing = column.missing()
    if not evidence.is_condition(column) or missing[0] or not missing.any():
        return column
    if np.any(missing[1:] & ~(np.diff(time.numbers()) > 0)):
        return column
    return column.holding(
        column.raw()[np.maximum.accumulate(np.where(missing, 0, np.arange(len(column))))]
    )


def _require_conditions(tally: Tally) -> None:
    """A row whose condition is lost would start a lot of its own, with units that never were."""
    for column in filter(evidence.is_condition, tally.others.values()):
        missing = column.missing()
        column.refuse(missing & ~missing.all(), "but it tells the lots apart. Fill it in.")
        if column.is_numeric:
            column.readable_numbers()


def _candidate_series(tally: Tally) -> Iterator[Indices]:
    """Ways to sort the rows into lots: by the conditions, and as few other columns as it takes."""
    size, time = len(tally.time), validation.times(tally.time)
    conditions = [each for each in tally.others.values() if evidence.is_condition(each)]
    rest = [c for c in tally.others.values() if c not in conditions and not c.missing().any()]
    keys = (more for count in range(4) for more in combinations(rest[:_MOST_KEYS], count))
    for series in (evidence.series_of([*conditions, *more], size) for more in keys):
        if len(np.unique(np.stack([series, time]), axis=1).T) == size:
            yield series
    # Lots with no name follow one another, and each starts its times anew.
    within = evidence.series_of(conditions, size)
    yield np.cumsum(np.append(0, (np.diff(time) <= 0) | (np.diff(within) != 0)))


def _series(tally: Tally, layout: str | None) -> tuple[Indices, dict[str, _Rows]]:
    """The lots, and each layout that the arithmetic allows."""
    first = None
    for series in _candidate_series(tally):
        found = _readings(tally, series)
        first = first or (series, found)
        is_followed = series.max() + 1 < len(series)
        if is_followed and found.keys() & ({layout} if layout else {"readouts", "cumulative"}):
            return series, found
    assert first is not None
    return first


def _previous(values: Floats, tally: Tally, series: Indices, first: float) -> Floats:
    """Each row's value at its lot's readout before."""
    order = np.lexsort((tally.time.numbers(), series))
    earlier = np.where(np.diff(series[order], prepend=-1) == 0, np.roll(values[order], 1), first)
    return earlier[np.argsort(order)]


def _following(values: Floats, tally: Tally, series: Indices) -> Floats:
    """And at the readout after; NaN for the last."""
    order = np.lexsort((tally.time.numbers(), series))
    later = np.where(np.diff(series[order], append=-1) == 0, np.roll(values[order], -1), np.nan)
    return later[np.argsort(order)]


def _running(values: Floats, tally: Tally, series: Indices) -> Floats:
    order = np.lexsort((tally.time.numbers(), series))
    totals, is_first = np.cumsum(values[order]), np.diff(series[order], prepend=-1) != 0
    before = (totals - values[order])[is_first][np.cumsum(is_first) - 1]
    return (totals - before)[np.argsort(order)]


def _readings(tally: Tally, series: Indices) -> dict[str, _Rows]:
    time, failures = validation.times(tally.time), _counts(tally.failures)
    since = _previous(time, tally, series, 0.0)
    since = since if tally.lower is None else np.nan_to_num(tally.lower.readable_numbers())
    beside = None if tally.survivors is None else _counts(tally.survivors)
    found = {}
    if tally.on_test is not None:
        units = validation.counts(tally.on_test)
    else:
        assert beside is not None
        is_inspected = tally.lower is not None or re.search(
            "read|inspect", tally.time.header.lower()
        )
        units, found["counts"] = (
            failures + beside,
            _Rows(since if is_inspected else time, failures, beside),
        )
        if tally.survivors is not None and TAKEN_OFF.search(headers.key(tally.survivors.header)):
            found["readouts"] = _Rows(since, failures, beside)
    new = {"readouts": failures, "cumulative": failures - _previous(failures, tally, series, 0.0)}
    for layout, failed in new.items():
        earlier = _running(failed, tally, series) - failed
        if tally.on_test is None:
            entering = failed + units - failures
        elif np.all(np.nan_to_num(_following(units, tally, series) - units) == 0):
            entering = units - earlier
            if beside is not None and not np.array_equal(units - failures, beside):
                entering -= _running(beside, tally, series) - beside
        elif np.all(
            np.nan_to_num(_following(units + failed, tally, series) - units) == 0
        ) and np.any(np.nan_to_num(_following(units, tally, series) - units + failed) != 0):
            entering = units + failed
        else:
            entering = units
        removed = entering - failed - np.nan_to_num(_following(entering, tally, series))
        if failed.min() >= 0 and removed.min() >= 0:
            found.setdefault(layout, _Rows(since, failed, removed))
    if np.all(failures <= units):
        found["groups"] = _Rows(0 * time, failures, units - failures)
    if tally.on_test is not None and beside is not None:
        # A third column must be the rest of the units, or those taken off.
        goes_on = ~np.isnan(_following(units, tally, series))
        rest = np.array_equal(units - failures, beside)
        if rest and np.any((_following(units, tally, series) != units)[goes_on]):
            found.pop("cumulative", None)
        found = {
            n: r
            for n, r in found.items()
            if rest or np.array_equal(r.removed[goes_on], beside[goes_on])
        }
    return found


def _is_chained(tally: Tally, series: Indices, rows: _Rows) -> bool:
    """Whether the numbers on test fall by just the failures, which separate groups would not."""
    given = tally.on_test or tally.survivors
    assert given is not None
    units = _counts(given)
    drops = units - _following(units, tally, series)
    return bool(np.any((drops > 0) & (rows.removed == 0)))


def _likeliest(tally: Tally, series: Indices, readings: Mapping[str, _Rows]) -> list[str]:
    """The layouts that the table leaves open, without those that give the same units."""
    names = {
        role: headers.key(c.header) if c else ""
        for role, c in zip(
            ("failures", "units"), (tally.failures, tally.on_test or tally.survivors), strict=True
        )
    }
    followed = [name for name in ("readouts", "cumulative") if name in readings]
    chained = [name for name in followed if _is_chained(tally, series, readings[name])]
    if "counts" in readings and TAKEN_OFF.search(names["units"]):
        return ["counts"]
    if re.search("cum", names["failures"]) or names["failures"].startswith("new"):
        return ["cumulative" if "cum" in names["failures"] else "readouts"]
    if chained:
        left = sorted(chained, key=lambda name: np.count_nonzero(readings[name].removed))
        fewest = np.count_nonzero(readings[left[0]].removed)
        left = [name for name in left if np.count_nonzero(readings[name].removed) == fewest]
    elif followed and (tally.lower is not None or _STILL_ON.search(names["units"])):
        left = followed
    elif "counts" in readings and not followed and not readings["counts"].removed.all():
        left = ["counts"]
    else:
        left = list(readings)
    distinct: dict[bytes, str] = {}
    for name in left:
        rows = readings[name]
        distinct.setdefault(np.stack([rows.since * (rows.failed > 0), *rows[1:]]).tobytes(), name)
    return list(distinct.values())


def _could_be_status(tally: Tally, options: Options) -> bool:
    is_flag = bool(np.nanmax(tally.failures.numbers()) <= 1) and tally.survivors is None
    return is_flag and not options.columns.get("failures") and not options.columns.get("on_test")


def _against_status(tally: Tally, series: Indices, layouts: list[str]) -> list[str]:
    """Beside a count, 0 and 1 may also be the status of all the units in the row."""
    assert tally.on_test is not None
    units, failures = tally.on_test.numbers(), np.nan_to_num(tally.failures.numbers())
    following = _following(units, tally, series)
    goes_on = ~np.isnan(following)
    is_several = _SEVERAL.search(headers.key(tally.failures.header)) is not None
    is_count = roles.has_name_of(tally.on_test.header, "count") or len(tally.on_test.header) == 1
    if not is_count and units.max() > 1 and not evidence.is_serial(tally.on_test):
        return layouts
    # As a status, these rows would say that many units failed at one moment.
    crowds = np.any((failures == 1) & (units > 1))
    steady = np.all((following <= units)[goes_on])
    if (
        not layouts
        or not steady
        or not (crowds or (is_several and goes_on.any() and units.max() > 1))
    ):
        return ["rows"]
    is_exact = goes_on.any() and np.array_equal(following[goes_on], (units - failures)[goes_on])
    if len(layouts) == 1 and is_exact and crowds and units.min() >= 10:
        return layouts
    return [*layouts, "rows"] if is_several or units[failures == 1].max() >= 5 else ["rows"]


def _table(tally: Tally, rows: _Rows, series: Indices | None, notes: list[str]) -> Table:
    time, size = tally.time.numbers(), len(tally.time)
    count = np.stack([rows.failed, rows.removed], axis=1).ravel()
    kept = np.flatnonzero(count > 0)
    if not len(kept):
        raise InputError(f"The table under {tally.failures.header!r} counts no units.")
    origin = np.repeat(np.arange(size), 2)[kept]
    place = tally.time.take(origin)
    bounds = {"lower": (rows.since, time), "upper": (time, np.full(size, np.inf))}
    given = {
        role: place.holding(np.stack(pair, axis=1).ravel()[kept]) for role, pair in bounds.items()
    }
    others = {}
    for header, column in tally.others.items():
        # A unit's life spans its lot's rows, so only what they share describes it.
        if series is not None and evidence.series_of([column], size).max() > 0:
            pairs = np.unique(np.stack([series, column.levels()[1]]), axis=1)
            if pairs.shape[1] > series.max() + 1:
                notes.append(f"{header!r} changes between a lot's readouts, and is left out.")
                continue
        others |= {} if header == ROW else {header: column.take(origin)}
    return Table(given | {"count": place.holding(count[kept]).named("count")}, others)
