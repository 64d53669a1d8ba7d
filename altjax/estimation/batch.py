"""Many fits of one model at once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from altjax.data.observations import Data
from altjax.data.table import as_data
from altjax.errors import InputError
from altjax.estimation.diagnosis import diagnose
from altjax.estimation.solver import Solution, require_estimable, solve
from altjax.estimation.status import Status
from altjax.model.groups import group_columns
from altjax.model.model import Model
from altjax.rows import EXACT, RIGHT, Rows, adapt, from_bounds, from_data, pad
from altjax.runtime.batching import Blocking, concatenate, in_threads
from altjax.runtime.padding import padded_size
from altjax.runtime.precision import Numeric, float64
from altjax.stress.exposure import Constant
from altjax.text import Summarised, Summary, Table

_ROLES = ("time", "event", "lower", "upper", "count", "entry")


def solve_lanes(
    model: Model, rows_of: Callable[[Any], Rows], lanes: Any, start: Numeric = None
) -> Solution:
    """Fit `rows_of(lane)` for every lane of a chunk, and name the cause of each failure."""
    solution = jax.vmap(lambda lane: solve(model, rows_of(lane), start))(lanes)
    named = jax.vmap(lambda lane, status: diagnose(model, rows_of(lane), status))
    status = jax.lax.cond(
        jnp.any(solution.status != Status.CONVERGED),
        named,
        lambda _, status: status,
        lanes,
        solution.status,
    )
    return solution._replace(status=status)


def solve_chunk(shared: tuple[Model, Rows, Numeric], own: Rows) -> Solution:
    """Fit a chunk whose rows are split into the arrays that all lanes share and the rest."""
    model, common, start = shared
    return solve_lanes(model, lambda lane: eqx.combine(lane, common), own, start)


def count_statuses(counts: Numeric) -> dict[Status, int]:
    """The failed fits by cause, from the number that ended with each status."""
    return {status: int(counts[status]) for status in list(Status)[1:] if counts[status]}


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Summarised):
    """One fit for each data set, as arrays. A fit that failed has NaN, and its `status`."""

    model: Model
    _solution: Solution

    def __len__(self) -> int:
        return len(self.status)

    @property
    def status(self) -> NDArray[np.int64]:
        """The code of each fit's `Status`."""
        return self._solution.status

    @property
    def converged(self) -> NDArray[np.bool_]:
        """Whether each fit has an answer."""
        return self.status == Status.CONVERGED

    @property
    def failures(self) -> dict[Status, int]:
        """The number of fits with no answer, by cause."""
        return count_statuses(np.bincount(self.status, minlength=len(Status)))

    @property
    def estimates(self) -> dict[str, NDArray[np.float64]]:
        """Each estimated parameter, by name."""
        params = self.model._constrain(self._u)
        return {name: params[name] for name in self.model.parameter_names}

    @property
    def se(self) -> dict[str, NDArray[np.float64]]:
        """Standard errors from the observed information, by name."""
        variances = np.diagonal(self._solution.covariance, axis1=1, axis2=2)
        se = self.model._stretch(self._u) * np.sqrt(variances)
        return dict(zip(self.model.parameter_names, se.T, strict=True))

    @property
    def covariance(self) -> NDArray[np.float64]:
        """A matrix for each fit, in the order of `model.parameter_names`."""
        stretch = self.model._stretch(self._u)
        return stretch[:, :, None] * self._solution.covariance * stretch[:, None, :]

    @property
    def log_likelihood(self) -> NDArray[np.float64]:
        """The maximum of each log-likelihood."""
        return np.where(self.converged, self._solution.log_likelihood, np.nan)

    @property
    def _u(self) -> NDArray[np.float64]:
        return np.where(self.converged[:, None], self._solution.u, np.nan)

    def _summary(self) -> Summary:
        outcomes = {Status.CONVERGED: int(self.converged.sum())} | self.failures
        table = Table(["status", "fits"], [[status.name, n] for status, n in outcomes.items()])
        return Summary(f"{len(self):,} fits of {self.model}", [table])


@float64
def fit_many(model: Model, datasets: Sequence[Any] | Mapping[str, Any]) -> Fits:
    """Fit one model to many data sets, in batches. One that has no answer does not stop the rest.

    Args:
        model: The model.
        datasets: A list of `Data` or DataFrames. Faster, for sets of one size under constant
            stress: a dict of arrays with a row for each set, under the keys `time` and `event`
            (or `lower` and `upper`), `count`, `entry` and the stress columns. A column that all
            sets share may be one-dimensional.
    """
    require_estimable(model)
    if isinstance(datasets, Mapping):
        return _fit_arrays(model, {name: np.asarray(each) for name, each in datasets.items()})
    if not isinstance(datasets, Sequence) or isinstance(datasets, str) or not datasets:
        raise InputError("fit_many takes a list of data sets, or a dict of two-dimensional arrays.")
    return _fit_list(model, [as_data(each) for each in datasets])


def _fit_list(model: Model, datasets: Sequence[Data]) -> Fits:
    model = adapt(model, datasets)
    size = padded_size(max(map(len, datasets)))
    all_rows = [pad(from_data(model, data), size) for data in datasets]
    alike = defaultdict(list)
    for index, rows in enumerate(all_rows):
        leaves, structure = jax.tree.flatten(rows)
        alike[structure, tuple(map(np.shape, leaves))].append(index)
    blocking = Blocking.for_rows(size)
    blocks = [
        indices[first : first + blocking.size]
        for indices in alike.values()
        for first in range(0, len(indices), blocking.size)
    ]

    def run(indices: list[int]) -> Solution:
        own = jax.tree.map(lambda *leaves: np.stack(leaves), *(all_rows[i] for i in indices))
        return blocking.run(solve_chunk, (model, eqx.filter(own, False), None), own)

    order = np.argsort(np.concatenate(blocks))
    return Fits(model, jax.tree.map(lambda each: each[order], concatenate(in_threads(run, blocks))))


def _fit_arrays(model: Model, columns: dict[str, Numeric]) -> Fits:
    shapes = {name: each.shape for name, each in columns.items()}
    shape = max(shapes.values(), key=len, default=())
    if len(shape) != 2 or 0 in shape or any(s not in (shape, shape[1:]) for s in shapes.values()):
        raise InputError(f"The arrays must have the shape (sets, rows) or (rows,), not {shapes}.")

    def flattened(first: int, last: int) -> Data:
        flat = _flat({name: np.broadcast_to(v, shape)[first:last] for name, v in columns.items()})
        roles = {name: flat.pop(name) for name in _ROLES if name in flat}
        return Data(**roles, stress=flat)

    # Levels need every set only where a group column differs between sets.
    grouped = any(shapes.get(name) == shape for name in group_columns(model.coding.relations))
    sample = flattened(0, shape[0] if grouped else 1)
    model = adapt(model, [sample])
    levels = model.coding.levels({n: columns[sample.header(n)] for n in model.coding.columns})
    levels = {name: each for name, each in levels.items() if np.ndim(each)}
    blocking = Blocking.for_rows(shape[1])

    def run(first: int) -> Solution:
        def part(values: Numeric) -> Numeric:
            return values[first : first + blocking.size] if np.ndim(values) == 2 else values

        roles = {name: part(columns[name]) for name in _ROLES if name in columns}
        stress = Constant(jax.tree.map(part, levels))
        try:
            rows = _block_rows(roles, (min(blocking.size, shape[0] - first), shape[1]), stress)
        except InputError:
            for index in range(first, min(first + blocking.size, shape[0])):
                _name_the_set(index, flattened)
            raise
        own, common = eqx.partition(rows, lambda leaf: leaf.ndim == 2)
        return blocking.run(solve_chunk, (model, common, None), own)

    return Fits(model, concatenate(in_threads(run, range(0, shape[0], blocking.size))))


def _block_rows(roles: dict[str, Numeric], shape: tuple[int, int], stress: Constant) -> Rows:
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


def _flat(columns: Mapping[str, Numeric]) -> dict[str, Numeric]:
    return {name: values.ravel() for name, values in columns.items()}


def _name_the_set(index: int, flattened: Callable[[int, int], Data]) -> None:
    try:
        flattened(index, index + 1)
    except InputError as error:
        raise InputError(f"In the data set at index {index}: {error}") from None
