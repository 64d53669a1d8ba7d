"""Life data as a user holds it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from altjax.errors import InputError, unknown
from altjax.stress.profile import Profile


class Data:
    """Failure and survival times, with the stress on each unit.

    Give `time` (and `event`), or `lower` and `upper`. Every row is stored as a pair of bounds on
    its life: equal for a failure, `upper` infinite for a survivor, `lower` 0 for a unit that had
    failed by its first inspection.
    """

    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    count: NDArray[np.float64]
    entry: NDArray[np.float64]
    stress: Mapping[str, NDArray[Any]]
    profile: NDArray[np.str_] | None
    profiles: Mapping[str, Profile]
    notes: tuple[str, ...]

    def __init__(
        self,
        time: ArrayLike | None = None,
        event: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        stress: Mapping[str, ArrayLike] | None = None,
        profile: ArrayLike | None = None,
        profiles: Profile | Mapping[str, Profile] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        if time is not None:
            lower = np.asarray(time, dtype=float)
            upper = lower if event is None else np.where(np.asarray(event) == 1, lower, np.inf)
        if lower is None or upper is None:
            raise InputError("Give time, or lower and upper.")
        self.lower, self.upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        size = len(self.lower)
        self.count = np.ones(size) if count is None else np.asarray(count, dtype=float)
        self.entry = np.zeros(size) if entry is None else np.asarray(entry, dtype=float)
        columns = {name: np.asarray(values) for name, values in (stress or {}).items()}
        self.stress = {
            name: values.astype(float if values.dtype.kind in "biuf" else str)
            for name, values in columns.items()
        }
        if isinstance(profiles, Profile):
            profiles, profile = {"A": profiles}, ["A"] * size
        self.profiles = dict(profiles or {})
        self.profile = None if profile is None else np.asarray(profile, dtype=str)
        self.notes = tuple(notes)

    def __len__(self) -> int:
        return len(self.lower)

    def header(self, name: str) -> str:
        """The header, among the stress columns and the profiles' columns, that `name` means."""
        known = [*self.stress]
        for profile in self.profiles.values():
            known += list(profile.levels) if isinstance(profile.levels, dict) else [name]
        if name not in known:
            raise unknown("column", name, dict.fromkeys(known))
        return name

    def column(self, name: str) -> NDArray[Any]:
        """A stress column, as floats or as text, with no value missing."""
        return self.stress[self.header(name)]
