"""The base of the pytrees whose methods are called too often to have each access wrapped."""

from typing import TYPE_CHECKING, TypeVar

import equinox as eqx

T = TypeVar("T", bound=eqx.Module)


class Module(eqx.Module):
    """A module with plain methods. Equinox wraps a method at each access, which slows a fit."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__


def changed(module: T, **fields: object) -> T:
    """A copy with these fields replaced. Its constructor does not run, so nothing is checked."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module) | fields)
    return copy
