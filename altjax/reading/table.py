"""From a table of cells, a DataFrame or a dict of columns to life data."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Protocol

from altjax.data import headers, observations
from altjax.data.column import Column, amount_in, without_unit
from altjax.data.observations import Data, with_profiles, with_provenance
from altjax.data.provenance import Provenance
from altjax.errors import InputError, warn
from altjax.reading import evidence, layouts, naming  # noqa: F401
from altjax.reading.attempt import attempt
from altjax.reading.cells import Cells, frame_cells, is_frame
from altjax.reading.hints import Trials
from altjax.reading.options import Options
from altjax.reading.profiles import as_profiles
from altjax.reading.totals import without_totals
from altjax.stress.profile import Profile

_CELLS_LOOKED_AT = 200


class DataFrame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> object: ...


Source = Data | DataFrame | Mapping[str, object]
Profiles = Profile | DataFrame | Mapping[str, object] | None


def as_data(source: object, profiles: Profiles = None, stresses: Collection[str] = ()) -> Data:
    """Life data from a `Data`, a pandas or polars DataFrame, or a dict of columns.

    `profiles` is a `Profile`, a dict of them by name, or a table of steps. The columns named in
    `stresses` are not taken for other roles.
    """
    if isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data is the path {str(source)!r}. Read it first: aj.read({str(source)!r})."
        )
    if isinstance(profiles, str | os.PathLike):
        raise InputError(
            f"profiles is the path {str(profiles)!r}. Read it with the data: "
            f"aj.read(data, profiles={str(profiles)!r})."
        )
    if isinstance(source, Data):
        if profiles is None:
            return source
        return with_profiles(source, *as_profiles(profiles, Options(), []))
    if not is_frame(source):
        raise InputError(
            f"The data is a {type(source).__name__}. Give a DataFrame, a dict of columns, "
            "aj.Data(time, event) or aj.read(path)."
        )
    try:
        return from_frame(source, profiles, Options(stresses=stresses))
    except InputError as error:
        if not error.advice:
            raise
        where = "Those options belong to aj.read(table, ...). Use its result in place of the table."
        raise InputError(f"{error} {where}", *error.advice) from None


def from_frame(frame: object, profiles: object, options: Options) -> Data:
    """Life data from a DataFrame or a dict of columns."""
    kept = getattr(frame, "attrs", {}) if hasattr(frame, "iloc") else {}
    profiles = kept.get(observations.FRAME_PROFILES) if profiles is None else profiles
    stresses = [*options.stresses, *kept.get(observations.FRAME_STRESS, ())]
    return from_cells(frame_cells(frame), profiles, replace(options, stresses=stresses))


def from_cells(cells: Cells, profiles: object, options: Options) -> Data:
    """Life data from cells, with notes on each choice made in reading them."""
    cells = _tidied(cells, options)
    trials = Trials(cells, profiles, options)
    try:
        result = attempt(cells, profiles, options)
    except InputError as error:
        raise trials.asked(error) from None
    data, table, doubts = result
    warn(*(trials.warning(doubt, result) for doubt in doubts if doubt.header is None))
    if_unused = {
        each.header: trials.warning(each, result) for each in reversed(doubts) if each.header
    }
    conditions = tuple(h for h in data.stress if evidence.is_condition(table.others[h]))
    return with_provenance(data, Provenance(dict(table.roles), conditions, if_unused))


def _tidied(cells: Cells, options: Options) -> Cells:
    """The cells with their numbers read and their totals left out, whatever the layout is."""
    wanted = [*options.stresses, *filter(None, [options.columns.get("stress")])]
    stresses = {
        header
        for name in wanted
        for header in cells.columns
        if header == name
        or (name not in cells.columns and headers.key(header) == headers.key(name))
    } - {*options.columns.values()} | {*filter(None, [options.columns.get("stress")])}
    columns = {h: c if h in stresses else _as_times(c) for h, c in cells.columns.items()}
    cells = replace(cells, columns=columns, stresses=stresses)
    cells.set_decimal(options.decimal)
    return without_totals(cells)


def _as_times(column: Column) -> Column:
    """Turn cells such as `310 h` into numbers, and move their unit to the header."""
    if not any(map(amount_in, column.texts[:_CELLS_LOOKED_AT])):
        return column
    found = without_unit(column)
    if found is not None and headers.time_unit(found.header) and naming.names_a_time(found.header):
        return found
    return column
