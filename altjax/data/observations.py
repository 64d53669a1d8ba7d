"""`Data`: failure times, censoring times and stresses, as checked arrays."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from altjax.arguments import whole
from altjax.arrays import Floats
from altjax.data import headers, validation
from altjax.data.column import Column, Rows, as_array, as_column, without_unit
from altjax.data.conditions import described
from altjax.data.provenance import Provenance
from altjax.errors import InputError, naming_flags_too, unknown
from altjax.stress.profile import Profile

if TYPE_CHECKING:
    import pandas as pd

Values = ArrayLike | Sequence[object] | Column
# Keys in a DataFrame's attrs, for what its columns cannot say.
FRAME_STRESS, FRAME_PROFILES = "altjax_stress", "altjax_profiles"


def _read_only(values: np.ndarray) -> np.ndarray:
    values.setflags(write=False)
    return values


def _rows_of(name: str, values: Values) -> Rows:
    if isinstance(values, Column):
        return values.rows
    return Rows(range(as_array(name, values).size))


class Data:
    """Life data: the failure or censoring time of each unit, and the stress on it.

    Give `time` and `event`, or give `lower` and `upper` for units that were inspected at intervals.
    To get the data from a file or a DataFrame, use `read`. Times may be in any one unit, and all
    results are then in that unit.

    Each row is stored as two bounds on its life, in the read-only arrays `lower` and `upper`. They
    are equal for a failure at a known time. `upper` is infinite for a survivor (a right-censored
    unit, or suspension). `lower` is 0 for a unit that had failed by its first inspection
    (left-censored). Every other argument but `time` and `event` is also kept as an attribute.
    `len(data)` is the number of rows, and `data.count.sum()` is the number of units.

    Args:
        time: For each row, the time at which the unit failed or was last seen working.
        event: For each row, 1 for a failure or 0 for a survivor. By default, every unit failed.
        lower: For each row, the time at which the unit was last seen working. `None` or NaN means
            0, or the row's `entry` if it has one.
        upper: For each row, the time at which the unit was first seen to have failed. `None`, NaN
            or infinity marks a survivor.
        count: The number of identical units that each row stands for. By default, 1.
        entry: For each row, the age at which observation began, for left truncation (delayed
            entry). By default, 0: every unit was observed from new.
        right_truncation: For each row, the age after which a failure could not have been seen,
            as when only the units that failed by some date were reported. Such a row must be a
            failure. `None`, NaN or infinity means that the row has no such limit, as by default.
        stress: The stress columns by name, such as `{"temp_c": [80, 100, 120]}`. A column holds
            numbers or text, and a single value applies to every row. By default, there are none.
        profile: For each row, the name of the stress history that it followed. It is needed only
            if `profiles` holds more than one.
        profiles: The stress histories of a step-stress or ramp test: a dict of `Profile`s by name,
            or one `Profile` that every row followed. By default, each unit's stress is constant.
        notes: Sentences about the data, which are printed and saved with it. By default, none.
        time_name: The label of the times in plots, `"Time"` by default. If it states a unit, as
            `"Hours"` and `"Time (h)"` do, that is the data's `time_unit`.

    Raises:
        InputError: A value is missing or invalid, or the columns differ in length.

    Example:
        >>> import altjax as aj
        >>> aj.Data([310, 480, 500], [1, 1, 0], count=[1, 1, 8], stress={"temp_c": 85})
        Data: 10 units in 3 rows (2 failed at a known time, 8 survived)
        Stress and other columns: temp_c
        >>> aj.Data(lower=[168, 500], upper=[500, None], count=[3, 74])
        Data: 77 units in 2 rows (3 failed between inspections, 74 survived)
    """

    lower: Floats
    """The lower bound on each row's life: the time when its units were last seen working."""
    upper: Floats
    """The upper bound on each row's life, which is infinite for a survivor."""
    count: Floats
    """The number of units that each row stands for."""
    entry: Floats
    """The age at which observation of each row's units began, or 0 for new units."""
    right_truncation: Floats
    """The age after which each row's failure could not have been seen, or infinity."""
    stress: Mapping[str, np.ndarray]
    """The stress columns and any other columns by header, as floats or as text."""
    profile: NDArray[np.str_] | None
    """The name of the stress history that each row followed, or None if the rows have none."""
    profiles: Mapping[str, Profile]
    """The stress histories by name."""
    notes: tuple[str, ...]
    """Notes on how the data was read."""
    time_name: str
    """What the source calls its times, with their unit if it gives one."""

    def __init__(
        self,
        time: Values | None = None,
        event: Values | None = None,
        *,
        lower: Values | None = None,
        upper: Values | None = None,
        count: Values | None = None,
        entry: Values | None = None,
        right_truncation: Values | None = None,
        stress: Mapping[str, Values] | None = None,
        profile: Values | None = None,
        profiles: Profile | Mapping[str, Profile] | None = None,
        notes: Sequence[str] = (),
        time_name: str = "Time",
    ) -> None:
        if time is not None and lower is None and upper is None:
            self._rows = rows = _rows_of("time", time)
            events = None if event is None else as_column("event", event, rows)
            low, high = validation.bounds_from_times(as_column("time", time, rows), events)
        elif lower is not None and upper is not None and time is None and event is None:
            both = _rows_of("lower", lower), _rows_of("upper", upper)
            self._rows = rows = both[1] if len(both[0].labels) == 1 else both[0]
            low, high = validation.bounds(
                as_column("lower", lower, rows), as_column("upper", upper, rows)
            )
        else:
            raise InputError("Give time (and event), or lower and upper, but not a mix of them.")
        if not len(low):
            raise InputError("The data has no rows. Give at least one time.")
        count = as_column("count", 1 if count is None else count, rows)
        entry = as_column("entry", 0 if entry is None else entry, rows)
        self.count = _read_only(validation.counts(count))
        self.entry = _read_only(validation.entries(entry, low, high))
        self.lower, self.upper = _read_only(np.maximum(low, self.entry)), _read_only(high)
        limit = np.inf if right_truncation is None else right_truncation
        limit = as_column("right_truncation", limit, rows)
        self.right_truncation = _read_only(validation.right_truncations(limit, high))
        self._set_stress(self._as_columns({} if stress is None else stress))
        self._set_profiles(profile, profiles)
        self.notes = (notes,) if isinstance(notes, str) else tuple(notes)
        self.time_name = str(time_name)
        self._provenance = Provenance()

    @classmethod
    def from_removals(
        cls,
        time: Values,
        removals: Values,
        *,
        set_size: int = 1,
        stress: Mapping[str, Values] | None = None,
        profile: Values | None = None,
        profiles: Profile | Mapping[str, Profile] | None = None,
    ) -> Data:
        """Build progressively Type II censored data from failure times and numbers of removals.

        This is the form in which papers print such data: at each failure, a stated number of the
        surviving units is removed from the test.

        Args:
            time: The failure times, in increasing order within each group. Several groups may
                follow one another, if `stress` or `profile` tells them apart.
            removals: For each failure, the number of survivors that were removed at that time.
            set_size: For first-failure censoring, the number of units in a set. Only a set's first
                failure is observed, and `removals` counts whole sets. By default, 1.
            stress: The stress columns by name, with a value for each failure or one value for all.
                Removed units get the stress of the failure at which they were removed, so this does
                not suit removals that are pooled over groups. By default, there are no columns.
            profile: For each failure, the name of the stress history that it and its removed units
                followed. It is needed only if `profiles` holds more than one.
            profiles: A dict of `Profile`s by name, or one `Profile` that every unit followed. By
                default, each unit's stress is constant.

        Returns:
            The `Data`, with a row for each failure, then a row for each batch of survivors.

        Example:
            >>> import altjax as aj
            >>> aj.Data.from_removals([0.19, 0.78, 0.96], [0, 3, 1])
            Data: 7 units in 5 rows (3 failed at a known time, 4 survived)
        """
        failures = cls(time, stress=stress, profile=profile, profiles=profiles)
        if (given := len(_rows_of("removals", removals).labels)) != len(failures):
            raise InputError(
                f"There are {len(failures)} failure times but {given} removals. Give "
                "one for each failure, with 0 where no unit was removed."
            )
        removed = as_column("removals", removals, failures._rows)
        numbers = removed.finite_numbers()
        removed.refuse((numbers < 0) | (numbers % 1 > 0), "but it must be a count, 0 or more.")
        labels = [*failures.stress.values(), *[failures.profile] * (failures.profile is not None)]
        same = np.all([np.ones(given - 1), *(each[1:] == each[:-1] for each in labels)], axis=0)  # pyright: ignore
        for index in np.flatnonzero(same & (np.diff(failures.lower) < 0))[:1]:
            raise InputError(
                f"The time {failures.lower[index + 1]:g} follows {failures.lower[index]:g}. Give "
                "each group's failures in order, and tell the groups apart with `stress`."
            )
        survivors = whole("set_size", set_size) * (numbers + 1) - 1
        rows = np.append(np.arange(len(failures)), np.flatnonzero(survivors))
        return cls(
            failures.lower[rows],
            np.arange(len(rows)) < len(failures),
            count=np.append(np.ones(len(failures)), survivors[survivors > 0]),
            stress={name: values[rows] for name, values in failures.stress.items()},
            profile=None if failures.profile is None else failures.profile[rows],
            profiles=failures.profiles,
        )

    def _as_columns(self, stress: Mapping[str, Values]) -> dict[str, Column]:
        if not hasattr(stress, "items"):
            raise InputError(
                f'stress is a {type(stress).__name__}. Give it by name: {{"temp_c": values}}.'
            )
        named = [(str(name).strip(), values) for name, values in stress.items()]
        if len(dict(named)) < len(named):
            raise InputError(f"Two of the columns {list(stress)} have one name. Rename one.")
        return {name: as_column(name, values, self._rows) for name, values in named}

    def _set_stress(self, columns: dict[str, Column]) -> None:
        self._columns = columns
        self.stress = {
            name: _read_only(column.numbers() if column.is_numeric else column.labels())
            for name, column in columns.items()
        }

    def _set_profiles(self, profile: Values | None, profiles: object) -> None:
        column = None if profile is None else as_column("profile", profile, self._rows)
        names, self.profiles = validation.assign_profiles(column, profiles, len(self))
        self.profile = None if names is None else _read_only(names)

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        exact, survived = self.lower == self.upper, np.isinf(self.upper)
        inspected = ~exact & ~survived
        kinds = {
            "failed at a known time": exact,
            "failed by the first inspection": inspected & (self.lower == self.entry),
            "failed between inspections": inspected & (self.lower > self.entry),
            "survived": survived,
            "had delayed entry": self.entry > 0,
            "were right-truncated": np.isfinite(self.right_truncation),
        }
        totals = {kind: self.count[rows].sum() for kind, rows in kinds.items()}
        tally = ", ".join(f"{total:,.0f} {kind}" for kind, total in totals.items() if total)
        lines = [f"Data: {self.count.sum():,.0f} units in {len(self):,} rows ({tally})"]
        for label, names in (
            ("Stress and other columns", self.stress),
            ("Profiles", self.profiles),
        ):
            lines += [f"{label}: {', '.join(names)}"] if names else []
        lines += described(self, self._provenance, self.time_unit)
        return "\n".join([*lines, *self.notes]).rstrip()

    @property
    def time_unit(self) -> str | None:
        """The unit of the times, such as `"hours"`, or None if their header states none."""
        return headers.time_unit_in_words(self.time_name)

    def header(self, name: str) -> str:
        """Find the header of the stress column that a name refers to, as a model does.

        Case, spacing, a missing unit and the usual synonyms are ignored if just one column fits, so
        `"temp_c"` finds `Temp (°C)` or `Temperature`. It never finds a column in another unit, such
        as `Temp (K)`. If a stress is in both the data and a profile, the profile's is used.

        Args:
            name: The name of a stress, such as `"temp_c"`.

        Returns:
            The header as it is spelled in `stress` or in the profiles.

        Raises:
            InputError: No column fits, several do, or the one that fits is in another unit.

        Example:
            >>> import altjax as aj
            >>> aj.Data([310, 480], stress={"Temp (°C)": 85}).header("temp_c")
            'Temp (°C)'
        """
        levels = [profile.levels for profile in self.profiles.values()]
        changing = [header for each in levels if isinstance(each, dict) for header in each]
        fitting = headers.matches(str(name), [*changing, *self.stress])
        preferred = [twin for each in fitting for twin in headers.matches(each, changing) or [each]]
        if (found := headers.only_match(name, preferred)) is not None:
            return found
        if not all(isinstance(each, dict) for each in levels):
            return name  # A profile with unnamed levels serves any stress.
        raise unknown("column", name, dict.fromkeys([*self.stress, *changing]))

    def column(self, name: str) -> np.ndarray:
        """Get the value of a stress in each row.

        If the header names a physical quantity, cells such as `85C` are read as numbers.

        Args:
            name: The column's header, or a name that fits it: `"temp_c"` finds `Temp (°C)`.

        Returns:
            A read-only array of floats or of text, with one value for each row.

        Raises:
            InputError: There is no such column, a value is missing, or the stress follows a profile
                and so has no single value in a row.

        Example:
            >>> import altjax as aj
            >>> aj.Data([310, 480], stress={"Temp (°C)": [120, 85]}).column("temp_c").tolist()
            [120.0, 85.0]
        """
        return self._checked(name, bool(headers.split(self.header(name)).quantity))

    def _checked(self, name: str, as_amounts: bool) -> np.ndarray:
        header = headers.only_match(name, headers.matches(str(name), self.stress))
        if header is None:
            raise InputError(
                f"{self.header(name)!r} changes with time, so a row has no one value of it. "
                "Its levels are in `profiles`."
            )
        column, values = self._columns[header], self.stress[header]
        if as_amounts and (amounts := without_unit(column)):
            column, values = amounts, _read_only(amounts.numbers())
        if column.is_numeric:
            with naming_flags_too() if column.rows.source else nullcontext():
                column.finite_numbers()
        else:
            column.refuse(values == "", "but every row needs a level. Fill it in.")
        return values

    def subset(self, mask: ArrayLike) -> Data:
        """Select some of the rows, such as those below a stress level.

        Args:
            mask: For each row, `True` to keep it or `False` to leave it out.

        Returns:
            A new `Data` with the rows that were kept.

        Example:
            >>> import altjax as aj
            >>> data = aj.Data([310, 480, 900], stress={"temp_c": [120, 100, 80]})
            >>> data.subset(data.column("temp_c") < 120).lower.tolist()
            [480.0, 900.0]
        """
        chosen = as_array("mask", mask)
        if chosen.dtype != bool or chosen.shape != (len(self),):
            raise InputError(
                f"The mask has {chosen.size:,} values of type {chosen.dtype}. "
                f"Give True or False for each of the {len(self):,} rows."
            )
        if not chosen.any():
            raise InputError(
                "The mask is false in every row, which leaves no data. Keep at least one row."
            )
        part = Data(
            lower=Column("lower", self.lower, self._rows).take(chosen),
            upper=self.upper[chosen],
            count=self.count[chosen],
            entry=self.entry[chosen],
            right_truncation=self.right_truncation[chosen],
            stress={name: column.take(chosen) for name, column in self._columns.items()},
            profile=None if self.profile is None else self.profile[chosen],
            profiles=self.profiles,
            notes=(*self.notes, f"Kept {chosen.sum():,} of {len(self):,} rows."),
            time_name=self.time_name,
        )
        return with_provenance(part, self._provenance)

    def with_stress(self, mapping: Mapping[str, Values]) -> Data:
        """Add stress columns, or replace those of the same name, in a copy of the data.

        Args:
            mapping: The columns by name. Each has a value for each row, or one value for all rows.

        Returns:
            A new `Data`. The original is unchanged.

        Example:
            >>> import altjax as aj
            >>> data = aj.Data([310, 480], stress={"volts": [30, 20]})
            >>> data.with_stress({"field": data.column("volts") / 2}).column("field").tolist()
            [15.0, 10.0]
        """
        other = copy.copy(self)
        other._set_stress(self._columns | self._as_columns(mapping))  # noqa: SLF001
        return other

    def to_frame(self) -> pd.DataFrame:
        """Convert the data to a pandas DataFrame, which `fit` and `read` also accept.

        Returns:
            A DataFrame with the columns `time` and `event`, or `lower` and `upper` if any failure
            time is known only within an interval. Then comes `count`; then `entry`,
            `right_truncation` and `profile`, if they are used; and then the stress columns. The
            stress histories are kept in the frame's `attrs`.

        Example:
            >>> import altjax as aj
            >>> aj.Data([310, 500], [1, 0], count=[1, 9], stress={"temp_c": 85}).to_frame()
                time  event  count  temp_c
            0  310.0      1      1    85.0
            1  500.0      0      9    85.0
        """
        import pandas as pd

        exact = self.lower == self.upper
        columns: dict[str, np.ndarray] = (
            {"time": self.lower, "event": exact.astype(int)}
            if np.all(exact | np.isinf(self.upper))
            else {"lower": self.lower, "upper": self.upper}
        )
        columns["count"] = self.count.astype(np.int64)
        if self.entry.any():
            columns["entry"] = self.entry
        if np.isfinite(self.right_truncation).any():
            columns["right_truncation"] = self.right_truncation
        if self.profile is not None:
            columns["profile"] = self.profile
        if taken := [name for name in self.stress if name in columns]:
            raise InputError(f"The frame needs the name {taken[0]!r}. Rename that stress column.")
        frame = pd.DataFrame(columns | dict(self.stress), copy=True)
        frame.attrs[FRAME_STRESS] = list(self.stress)
        if self.profiles:
            frame.attrs[FRAME_PROFILES] = dict(self.profiles)
        return frame


def with_profiles(
    data: Data, profiles: Profile | Mapping[str, Profile] | None, notes: Sequence[str]
) -> Data:
    """A copy of the data with these stress histories, and with the notes added."""
    other = copy.copy(data)
    other._set_profiles(data.profile, profiles)  # noqa: SLF001
    other.notes = (*data.notes, *notes)
    return other


def with_provenance(data: Data, provenance: Provenance) -> Data:
    """Record, in place, how the data were read."""
    data._provenance = provenance  # noqa: SLF001
    return data


def row_name(data: Data, index: int) -> str:
    """What the data's source calls a row."""
    return data._rows.name(index)  # noqa: SLF001


def provenance_of(data: Data) -> Provenance:
    """How the data were read."""
    return data._provenance  # noqa: SLF001


def stress_column(data: Data, name: str, as_amounts: bool) -> np.ndarray:
    """A stress column for a relation. Cells such as `85C` are numbers only if `as_amounts`."""
    return data._checked(name, as_amounts)  # noqa: SLF001


def numbers_under(data: Data, header: str) -> Floats:
    """The number in each cell of a column, without any unit, or NaN. No cell is an error."""
    column = data._columns[header]  # noqa: SLF001
    return (without_unit(column) or column).numbers()


def header_with_unit(data: Data, name: str) -> str:
    """The column's header, with the unit that its cells carry, if they do."""
    header = data.header(name)
    column = data._columns.get(header)  # noqa: SLF001
    amounts = None if column is None else without_unit(column)
    return header if amounts is None else amounts.header


def time_unit_of(data: object) -> str | None:
    """The unit of time, if it is known. A user-defined model may read its data into any type."""
    return data.time_unit if isinstance(data, Data) else None
