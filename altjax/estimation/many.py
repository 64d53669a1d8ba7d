"""`fit_many`: from a list of data sets, or a dict of arrays, to stacks of rows."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax
import numpy as np

from altjax.arrays import Floats, Indices, Shaped
from altjax.cautions import warn
from altjax.compiling.batching import Blocking, concatenate, in_threads
from altjax.compiling.padding import padded_size
from altjax.data.observations import Data
from altjax.errors import InputError
from altjax.estimation.batch import Fits, Stack
from altjax.estimation.search import Search, survey_size
from altjax.estimation.solver import Solution, errors_of, has_integrals, require_estimable
from altjax.intake import adapt, from_data
from altjax.model.accuracy import Errors, refined
from altjax.model.groups import group_columns
from altjax.model.model import Model
from altjax.model.parameters import ParamsOrFit
from altjax.model.rows import EXACT, RIGHT, Rows, from_bounds, pad
from altjax.model.specification import modes_of, snapshot
from altjax.reading.table import Source, as_data
from altjax.scope.precision import float64
from altjax.stress.exposure import Constant

_ROLES = ("time", "event", "lower", "upper", "count", "entry")


@float64
def fit_many(
    model: Model,
    datasets: Sequence[Source] | Mapping[str, object],
    *,
    start: ParamsOrFit | None = None,
    starts: int | None = None,
) -> Fits:
    """Fit one model to many data sets, in batches. One that has no answer does not stop the rest.

    Args:
        model: The model.
        datasets: A list of `Data` or DataFrames. Faster, for sets of one size under constant
            stress: a dict of arrays with a row for each set, under the keys `time` and `event`
            (or `lower` and `upper`), `count`, `entry` and the stress columns. A column that all
            sets share may be one-dimensional.
        start: Starting values for every set, as for `fit`.
        starts: As for `fit`. By default a sample of the sets is searched as `fit` would, and one
            start serves for all if more find nothing there.
    """
    require_estimable(model)
    if isinstance(datasets, Mapping):
        columns = {name: np.asarray(each) for name, each in datasets.items()}
        fits = _fit_arrays(model, columns, start, starts)
    elif isinstance(datasets, Sequence) and not isinstance(datasets, str) and datasets:
        fits = _fit_list(model, [as_data(each) for each in datasets], start, starts)
    else:
        raise InputError("fit_many takes a list of data sets, or a dict of two-dimensional arrays.")
    for message in fits.warnings:
        warn(message)
    return fits


def _fit_stacks(
    model: Model,
    search: Search,
    stack_of: Callable[[Indices], Stack],
    groups: Sequence[Indices],
    rows: int,
) -> tuple[Search, Solution]:
    """Fit groups of sets that stack together. The result is in the order of the groups."""
    size, found = Blocking.for_rows(rows).size, []
    for group in groups:
        own, count = search, survey_size(rows)
        if search.starts > 1:
            own = stack_of(group[:: -(-len(group) // count)]).surveyed(model, search)
        blocks = np.split(group, range(size, len(group), size))
        parts = in_threads(lambda block, own=own: stack_of(block).solve(model, own), blocks)
        found.append((own, concatenate(parts)))
    searches, solutions = zip(*found, strict=True)
    return max(searches, key=lambda each: (each.swappable, each.starts)), concatenate(solutions)


def _fit_list(
    model: Model, datasets: Sequence[Data], start: ParamsOrFit | None, starts: int | None
) -> Fits:
    model = snapshot(adapt(model, datasets))
    size = padded_size(max(map(len, datasets)))
    all_rows = [pad(from_data(model, data), size) for data in datasets]
    alike = defaultdict(list)
    for index, rows in enumerate(all_rows):
        leaves, structure = jax.tree.flatten(rows)
        alike[structure, tuple(map(np.shape, leaves))].append(index)
    groups = [np.array(each) for each in alike.values()]
    constant = all(isinstance(rows.stress, Constant) for rows in all_rows)
    search, order = Search.of(model, constant, start, starts), np.argsort(np.concatenate(groups))

    def stack_of(indices: Indices) -> Stack:
        own = jax.tree.map(lambda *leaves: np.stack(leaves), *(all_rows[i] for i in indices))
        return Stack.of(eqx.filter(own, False), own)

    def under(model: Model) -> tuple[Fits, Errors]:
        used, found = _fit_stacks(model, search, stack_of, groups, size)
        solution = Solution(*(each[order] for each in found))
        errors = [
            np.max(errors_of(model, rows, Solution(*(each[index] for each in solution))).ramp)
            for index, rows in enumerate(all_rows)
            if has_integrals(model, rows)
        ]
        return Fits(model, solution, used), Errors(ramp=np.array([0.0, *errors]))

    return refined(model, under)[1]


def _fit_arrays(
    model: Model, columns: dict[str, Floats], start: ParamsOrFit | None, starts: int | None
) -> Fits:
    shapes = {name: each.shape for name, each in columns.items()}
    shape = max(shapes.values(), key=len, default=())
    if len(shape) != 2 or 0 in shape or any(s not in (shape, shape[1:]) for s in shapes.values()):
        raise InputError(f"The arrays must have the shape (sets, rows) or (rows,), not {shapes}.")

    def flattened(first: int, last: int) -> Data:
        flat = _flat({name: np.broadcast_to(v, shape)[first:last] for name, v in columns.items()})
        roles = {name: flat.pop(name) for name in _ROLES if name in flat}
        return Data(**roles, stress=flat)

    if modes_of(model):
        return _fit_list(model, [flattened(i, i + 1) for i in range(shape[0])], start, starts)
    # Levels need every set only where a group column differs between sets.
    grouped = any(shapes.get(name) == shape for name in group_columns(model.coding.relations))
    sample = flattened(0, shape[0] if grouped else 1)
    model = snapshot(adapt(model, [sample]))
    levels = model.coding.levels({n: columns[sample.header(n)] for n in model.coding.columns})
    levels = {name: each for name, each in levels.items() if np.ndim(each)}

    def stack_of(indices: Indices) -> Stack:
        # The indices are evenly spaced, and a slice spares a copy.
        chosen = slice(indices[0], indices[-1] + 1, max(np.ptp(indices[:2]), 1))

        def part(values: Floats) -> Floats:
            return values[chosen] if np.ndim(values) == 2 else values

        roles = {name: part(columns[name]) for name in _ROLES if name in columns}
        try:
            rows = _block_rows(
                roles, (len(indices), shape[1]), Constant(jax.tree.map(part, levels))
            )
        except InputError:
            for index in range(indices[-1] + 1):
                _name_the_set(index, flattened)
            raise
        own, common = eqx.partition(rows, lambda leaf: leaf.ndim == 2)
        return Stack.of(common, own)

    search = Search.of(model, True, start, starts)
    used, solution = _fit_stacks(model, search, stack_of, [np.arange(shape[0])], shape[1])
    return Fits(model, solution, used)


def _block_rows(roles: dict[str, Floats], shape: tuple[int, int], stress: Constant) -> Rows:
    """Checked rows, with an axis for the sets on the arrays that differ between them."""
    time, event = roles.get("time"), roles.get("event")
    # Plain times need two passes to check, where `Data` would take a third of the whole fit.
    if len(roles) == 2 and time is not None and event is not None and time.shape == shape:
        flags = event.dtype == bool or np.all((event == 0) | (event == 1))
        if flags and time.dtype == float and time.min() > 0 and time.max() < np.inf:
            kind = np.where(event, np.int8(EXACT), np.int8(RIGHT))
            return Rows(kind, time, np.ones(shape[1]), stress)
    data = Data(**_flat({name: np.broadcast_to(each, shape) for name, each in roles.items()}))
    lower, upper, count, entry = (
        each.reshape(shape) for each in (data.lower, data.upper, data.count, data.entry)
    )
    count = count if np.ndim(roles.get("count", 1)) == 2 else count[0]
    return from_bounds(lower, upper, count, entry, stress)


def _flat(columns: Mapping[str, np.ndarray]) -> dict[str, Shaped]:
    return {name: values.ravel() for name, values in columns.items()}


def _name_the_set(index: int, flattened: Callable[[int, int], Data]) -> None:
    try:
        flattened(index, index + 1)
    except InputError as error:
        raise InputError(f"In the data set at index {index}: {error}", *error.mends) from None
