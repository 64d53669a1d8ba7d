"""The kinds of number that pass between users, the host and kernels."""

from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray

ROUNDING = 1e-9
"""The rounding error allowed where a number should be whole, or fractions should sum to 1."""
NEARLY_WHOLE = 1e-6
"""A count that a search has found is whole, or on a set point, if it is this close to one."""


class _HasArray(Protocol):
    def __array__(self) -> np.ndarray: ...


Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Numbers = Array | np.ndarray
"""An array that is NumPy's on the host, and JAX's inside a kernel."""
Real = float | Numbers
"""A number or an array of them, known or traced."""
ArrayLike = Real | Sequence[float] | Sequence[Sequence[float]] | _HasArray
"""Numbers as a user may give them: singly, or in an array, a list or a DataFrame's column."""
FloatOrArray = float | Floats
"""A result: one number, or an array in the shape of the arguments."""
N = TypeVar("N", bound=Real)
Same = TypeVar("Same", bound=Numbers)
"""`N` and `Same` annotate a function that returns the kind of number or array that it is given."""
Tree = TypeVar("Tree")

# Inside kernels. The size is that of the vector of parameters.
Scalar = Float[Array, ""]
Vector = Float[Array, " size"]
Matrix = Float[Array, "size size"]


def as_figure(values: Real) -> FloatOrArray:
    return float(values) if np.ndim(values) == 0 else np.asarray(values)


def is_nan(values: Real) -> Flags:
    """`np.isnan` on the host, for JAX arrays too, which NumPy's annotations do not accept."""
    return np.isnan(np.asarray(values))


def is_finite(values: Real) -> Flags:
    """`np.isfinite` on the host, for JAX arrays too."""
    return np.isfinite(np.asarray(values))


def array_module(*values: object) -> ModuleType:
    """`jax.numpy` if any of the values is a JAX array, and otherwise NumPy."""
    return jnp if any(isinstance(each, Array) for each in values) else np


def concatenate(parts: Iterable[Tree]) -> Tree:
    """Join pytrees of NumPy arrays along their first axis."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def stacked(parts: Iterable[Tree]) -> Tree:
    """Join pytrees of arrays along a new first axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *parts)
