"""The kinds of number that pass between users, the host and kernels."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray


class _HasArray(Protocol):
    def __array__(self) -> np.ndarray: ...


Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Numbers = Array | np.ndarray
"""An array that is NumPy's on the host, and JAX's inside a kernel."""
Real = float | Numbers
"""A number or an array of them, known or traced."""
Reals = Real | Sequence[float] | Sequence[Sequence[float]] | _HasArray
"""The same as a user may give it: also in a list or a DataFrame's column."""
Shaped = Any
"""For results alone: a number or an array, NumPy's or JAX's, as the arguments decide. A union
would make every caller test which."""

# Inside kernels. The size is that of the vector of parameters.
Scalar = Float[Array, ""]
Vector = Float[Array, " size"]
Matrix = Float[Array, "size size"]
