"""A dict of arrays, with a row for each data set, becomes stacks of rows."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import numpy as np

from altjax.arrays import Numbers
from altjax.data.observations import Data
from altjax.errors import InputError
from altjax.interface.batches import Stack
from altjax.lives.base import L
from altjax.lives.rows import EXACT, RIGHT, Rows, from_bounds
from altjax.model.groups import group_columns
from altjax.stress.exposure import Constant

_ROLES = ("time", "event", "lower", "upper", "count", "entry")
Columns = Mapping[str, np.ndarray]


def read_arrays(
    model: L, columns: Columns, shape: tuple[int, int]
) -> tuple[L, Callable[[slice], Stack[Rows]]]:
    """This is far quicker than reading each set as a table."""

    # Levels need every set only where a group column differs between sets.
    groups = group_columns(model.coding.relations)
    grouped = any(name in columns and columns[name].shape == shape for name in groups)
    sample = flattened(columns, shape, slice(None if grouped else 1))
    model = model.adapted([sample])
    levels = model.coding.levels({n: columns[sample.header(n)] for n in model.coding.columns})
    levels = {name: each for name, each in levels.items() if np.ndim(each)}

    def rows_of(some: slice) -> Rows:
        def part(values: Numbers) -> Numbers:
            return values[some] if np.ndim(values) == 2 else values

        roles = {name: part(columns[name]) for name in _ROLES if name in columns}
        stress = Constant(jax.tree.map(part, levels))
        if plain := _plain_rows(roles, stress):
            return plain
        data = flattened({name: columns[name] for name in roles}, shape, some)
        flat = (data.lower, data.upper, data.count, data.entry)
        lower, upper, count, entry = (each.reshape(-1, shape[1]) for each in flat)
        count = count if np.ndim(roles.get("count", 1)) == 2 else count[0]
        return from_bounds(lower, upper, count, entry, stress)

    def stack(some: slice) -> Stack[Rows]:
        try:
            rows = rows_of(some)
        except InputError:
            for index in range(shape[0])[: some.stop]:
                _name_the_set(columns, shape, index)
            raise
        # A row of lives has no axis of its own, so only those that vary between sets have two.
        return Stack.of(*eqx.partition(rows, lambda leaf: leaf.ndim < 2))

    return model, stack


def flattened(columns: Columns, shape: tuple[int, int], some: slice) -> Data:
    """Some of the sets, end to end in one table."""
    flat = {name: np.broadcast_to(each, shape)[some].ravel() for name, each in columns.items()}
    roles: dict = {name: flat.pop(name) for name in _ROLES if name in flat}
    return Data(**roles, stress=flat)


def _plain_rows(roles: Mapping[str, Numbers], stress: Constant) -> Rows | None:
    """Plain times need two passes to check, where `Data` would take a third of the whole fit."""
    time, event = roles.get("time"), roles.get("event")
    if len(roles) != 2 or time is None or event is None or time.ndim != 2:
        return None
    flags = event.dtype == bool or np.all((event == 0) | (event == 1))
    if not (flags and time.dtype == float and time.min() > 0 and time.max() < np.inf):
        return None
    kind = np.where(event, np.int8(EXACT), np.int8(RIGHT))
    return Rows(np.ones(time.shape[1]), stress, kind, time)


def _name_the_set(columns: Columns, shape: tuple[int, int], index: int) -> None:
    try:
        flattened(columns, shape, slice(index, index + 1))
    except InputError as error:
        raise InputError(f"In the data set at index {index}: {error}", *error.mends) from None
