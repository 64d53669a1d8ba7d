"""Checks on numbers that may be concrete, traced, or left free for the optimiser."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from altjax.errors import InputError
from altjax.runtime.arrays import Real
from altjax.runtime.precision import is_traced


@dataclass(frozen=True, eq=False)
class Free:
    """A number in a plan that `optimize` chooses, between two bounds.

    One `Free` object used in several places is one choice. Its key in `choices` is its place in
    the plan, such as `"low"` or `"censoring.time"`, unless it is given a `name`.
    """

    lower: float
    upper: float
    name: str | None = None

    def __post_init__(self) -> None:
        bounds = (self.lower, self.upper)
        if not all(np.ndim(each) == 0 and _is_finite(each) for each in bounds) or (
            self.lower >= self.upper
        ):
            raise InputError(
                f"Free({self.lower!r}, {self.upper!r}) needs finite bounds, the lower one first."
            )


Choosable = Real | Free
"""A number in a plan."""


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


def is_known(*values: object) -> bool:
    """Whether the values are plain numbers now, neither traced nor `Free`."""
    return not is_traced(values) and not any(isinstance(value, Free) for value in values)


def require(name: str, value: object, holds: Callable[[Any], Any], wanted: str) -> None:
    """Raise unless `holds` for every number in `value`, or throughout a `Free` range."""
    if is_traced(value):
        return
    if isinstance(value, Free):
        inside = [np.nextafter(value.lower, math.inf), np.nextafter(value.upper, -math.inf)]
        if not np.all(holds(np.array(inside, dtype=float))):
            raise InputError(
                f"{name} is Free({value.lower:g}, {value.upper:g}), but it must be {wanted}. "
                "Narrow the bounds."
            )
        return
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}, but it must be {wanted}.") from None
    wrong = ~np.asarray(holds(values))
    if wrong.any():
        raise InputError(f"{name} is {values[wrong].flat[0]:g}, but it must be {wanted}.")


def require_finite(name: str, value: object) -> None:
    require(name, value, np.isfinite, "a finite number")


def require_positive(name: str, value: object) -> None:
    require(name, value, lambda x: (x > 0) & np.isfinite(x), "a finite number above 0")


def require_not_negative(name: str, value: object) -> None:
    require(name, value, lambda x: (x >= 0) & np.isfinite(x), "a finite number, 0 or more")


def require_share(name: str, value: object) -> None:
    require(name, value, lambda x: (x >= 0) & (x <= 1), "a share from 0 to 1 (0.3 for 30%)")


def require_probability(name: str, value: object) -> None:
    require(name, value, lambda x: (x > 0) & (x < 1), "strictly between 0 and 1 (0.1 for 10%)")


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int, which must be whole and at least `least`."""
    is_number = not isinstance(value, str) and np.ndim(value) == 0
    if not (is_number and _is_finite(value) and value == int(value) and int(value) >= least):
        shown = value if is_number else repr(value)
        raise InputError(f"{name} is {shown}, but it must be a whole number, {least} or more.")
    return int(value)
