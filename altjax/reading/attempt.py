"""One pass from cells to `Data`, under one set of options."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from altjax.data import headers
from altjax.data.column import Column
from altjax.data.observations import Data
from altjax.errors import Advice, InputError
from altjax.reading import naming, repeats
from altjax.reading.cells import Cells, without
from altjax.reading.evidence import Times
from altjax.reading.layout import Table, arranged
from altjax.reading.lives import bounds_of
from altjax.reading.options import Doubt, Options
from altjax.reading.profiles import as_profiles
from altjax.reading.unused import Unused

_FOR_DATES = Advice("time_unit and date_order", "--time-unit and --date-order")
_CELLS_LOOKED_AT = 200


class Attempt(NamedTuple):
    """The `data`, the `table` that they came from, and the `doubts` about that reading."""

    data: Data
    table: Table
    doubts: list[Doubt]


def attempt(cells: Cells, profiles: object, options: Options) -> Attempt:
    """Read the cells, which are left as they were, so that other options can be tried on them."""
    cells = replace(cells, notes=[*cells.notes], doubts=[*cells.doubts])
    table = _with_profile(arranged(cells, options), options, has_steps=profiles is not None)
    given = table.given
    times = [given[role].header for role in naming.TIMES if role in given]
    _require_one_time_unit(table, times)
    _require_options_to_apply(table, options, has_steps=profiles is not None)
    lower, upper, uses_end = bounds_of(table, cells, options)
    failed = np.isfinite(upper.numbers())
    ends = Times(
        np.where(failed, upper.numbers(), lower.numbers()), given.get("count"), table.others
    )
    unknown = without(table.others, [*cells.stresses, table.roles.get("mode")])
    if "unit" not in table.roles:
        cells.doubts += repeats.check(table, options, ends.times, failed)
    order = {header: place for place, header in enumerate(cells.columns)}
    in_order = sorted(table.others, key=lambda header: order.get(header, -1))
    stress = {header: _one_spelling(table.others[header], cells.notes) for header in in_order}
    histories, profile_notes = as_profiles(profiles, options, times)
    data = Data(
        lower=lower,
        upper=upper,
        count=given.get("count"),
        entry=given.get("entry"),
        right_truncation=given.get("right_truncation"),
        stress=stress,
        profile=given.get("profile"),
        profiles=histories,
        notes=cells.notes + profile_notes,
        time_name=_time_name(table, times),
    )
    cells.doubts += Unused(unknown, given, options.columns, ends, ~failed).doubts()
    if options.end is not None and not uses_end and "end" not in table.settings:
        text = f"An end was given ({options.end}), but it is not used: every unit has its own time."
        cells.doubts.append(Doubt(text, is_grave=True))
    named = {r: h for r in ("unit", "lot", "mode") if (h := _named(r, options, table))}
    return Attempt(data, table._replace(roles={**named, **table.roles}), cells.doubts)


def _named(role: str, options: Options, table: Table) -> str | None:
    name = options.columns.get(role)
    return next(iter(headers.matches(name, table.others)), None) if name else None


def _with_profile(table: Table, options: Options, *, has_steps: bool) -> Table:
    """The table with the role `profile`, which any layout may have."""
    usual = (h for h in table.others if has_steps and naming.has_name_of(h, "profile"))
    header = (
        _named("profile", options, table) if "profile" in options.columns else next(usual, None)
    )
    if header is None or "profile" in table.given:
        return table
    given, roles = (
        table.given | {"profile": table.others[header]},
        {**table.roles, "profile": header},
    )
    return table._replace(given=given, others=without(table.others, [header]), roles=roles)


def _require_options_to_apply(table: Table, options: Options, *, has_steps: bool) -> None:
    if (options.time_unit or options.date_order) and "time_unit" not in table.settings:
        raise InputError(
            f"{_FOR_DATES} are for a table of dates, but this table was not read as one. Times are "
            "never converted, so leave these options out.",
            _FOR_DATES,
        )
    if not has_steps and options.names(*naming.STEP_ROLES):
        advice = Advice("profiles=FILE", "--profiles FILE")
        raise InputError(
            "The roles start, duration and end belong to a profile's table. Give it with "
            f"{advice}, or use the roles time, lower, upper and entry.",
            advice,
        )
    for role, name in options.columns.items():
        is_free = role in (*naming.IN_ANY_LAYOUT, "mode") or role in table.roles
        if name and not is_free and headers.matches(name, table.others):
            raise InputError(
                f"The column {name!r} was given the role {role}, but a table with the columns "
                f"{dict(table.roles)} has no such role. Leave that role out, or name the layout."
            )


def _require_one_time_unit(table: Table, times: list[str]) -> None:
    """Refuse times whose units differ from column to column, or from row to row."""
    headers.require_one_time_unit(times)
    for column in (each for each in table.others.values() if not each.is_numeric):
        labels, places = column.levels()
        units = {headers.time_unit(f"({x})") for x in labels[:_CELLS_LOOKED_AT] if x}
        is_worded = "unit" in column.header.lower() or max(map(len, labels)) > 1
        if len(units) > 1 and None not in units and is_worded:
            column.refuse(
                places != places[0],
                f"but the first row's is {column.shown(0)}. Convert the times to one unit.",
            )


def _time_name(table: Table, times: list[str]) -> str:
    header = table.given["time"].header if "time" in table.given else None
    if header is not None and headers.key(header) != "time":
        return header
    # A column such as `Unit` may give the unit of the times.
    stated = [c.levels()[0] for h, c in table.others.items() if naming.is_named(h, "unit of time")]
    times = times + [f"({labels[0]})" for labels in stated if len(labels) == 1]
    header = next(filter(headers.time_unit_in_words, times), "")
    unit = headers.short_time_unit(header)
    return "Time" if unit is None else f"Time ({unit})"


def _one_spelling(column: Column, notes: list[str]) -> Column:
    """Merge levels that differ only in case or spacing, such as `New` and `NEW`."""
    if column.is_numeric:
        return column
    labels, places = column.levels()
    first: dict[str, str] = {}
    spelled = [first.setdefault(" ".join(label.casefold().split()), label) for label in labels]
    changed = [(old, new) for old, new in zip(labels, spelled, strict=True) if old != new]
    if not changed:
        return column
    examples = ", ".join(f"{old!r} as {new!r}" for old, new in changed[:3])
    notes.append(f"Letter case and spacing are ignored in {column.header!r}: read {examples}.")
    return column.holding(np.array(spelled, dtype=object)[places])
