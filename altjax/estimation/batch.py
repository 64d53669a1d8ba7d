"""Many fits of one model at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from altjax.estimation.diagnosis import diagnose
from altjax.estimation.search import Ascents, Search, is_rivalled
from altjax.estimation.solver import Solution, solve
from altjax.estimation.status import Status
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import Rows
from altjax.runtime.arrays import Floats, Indices
from altjax.runtime.batching import Blocking
from altjax.support.text import Summarised, Summary, Table

T = TypeVar("T")

_ROLES = ("time", "event", "lower", "upper", "count", "entry")


def solve_each(
    model: Model, rows_of: Callable[[T], Rows], chunk: T, start: Params, offsets: Array | None
) -> Solution:
    """One ascent on `rows_of(member)` for every member of a chunk, with each failure's cause."""
    solution = jax.vmap(lambda member, x: solve(model, rows_of(member), start, x))(chunk, offsets)
    named = jax.vmap(lambda member, status: diagnose(model, rows_of(member), status))
    status = jax.lax.cond(
        jnp.any(solution.status != Status.CONVERGED),
        named,
        lambda _, status: status,
        chunk,
        solution.status,
    )
    return solution._replace(status=status)


def _solve_chunk(shared: tuple[Model, Rows, Params], chunk: tuple[Rows, Array | None]) -> Solution:
    (model, common, start), (own, offsets) = shared, chunk
    return solve_each(model, lambda member: eqx.combine(member, common), own, start, offsets)


class Stack(NamedTuple):
    """Data sets of one shape: the arrays that all share, and the rest with an axis for the sets."""

    common: Rows
    own: Rows

    @property
    def sets(self) -> int:
        return len(jax.tree.leaves(self.own)[0])

    def rows(self, index: int) -> Rows:
        return eqx.combine(jax.tree.map(lambda each: each[index], self.own), self.common)

    def ascents(self, model: Model, start: Params) -> Ascents:
        blocking, shared = Blocking.for_rows(len(self.rows(0).time)), (model, self.common, start)

        def block(indices: Indices, offsets: Floats) -> Solution:
            own = jax.tree.map(lambda each: each[indices], self.own)
            return blocking.run(_solve_chunk, shared, (own, offsets))

        def run(indices: Indices, offsets: Floats | None) -> Solution:
            if offsets is None:
                # The fast fitter takes all the sets in order, and a copy would slow it.
                return blocking.run(_solve_chunk, shared, (self.own, None))
            return blocking.shared_out(block, indices, offsets)

        return run

    def solve(self, model: Model, search: Search) -> Solution:
        return search.run(self.ascents(model, search.start), self.sets)


def count_statuses(counts: Indices) -> dict[Status, int]:
    """The failed fits by cause, from the number that ended with each status."""
    return {status: int(counts[status]) for status in list(Status)[1:] if counts[status]}


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Summarised):
    """One fit for each data set, as arrays. A fit that failed has NaN, and its `status`."""

    model: Model
    _solution: Solution
    _search: Search

    def __len__(self) -> int:
        return len(self.status)

    @property
    def status(self) -> NDArray[np.int64]:
        """The code of each fit's `Status`."""
        return np.asarray(self._solution.status)

    @property
    def converged(self) -> NDArray[np.bool_]:
        """Whether each fit has an answer."""
        return self.status == Status.CONVERGED

    @property
    def rivalled(self) -> NDArray[np.bool_]:
        """Whether each likelihood is nearly as high, or higher, away from the estimate."""
        return is_rivalled(self._solution)

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind when reading these fits."""
        return self._search.warnings

    @property
    def failures(self) -> dict[Status, int]:
        """The number of fits with no answer, by cause."""
        return count_statuses(np.bincount(self.status, minlength=len(Status)))

    @property
    def estimates(self) -> dict[str, NDArray[np.float64]]:
        """Each estimated parameter, by name."""
        params = self.model.space.constrain(self._u)
        return {name: params[name] for name in self.model.parameter_names}

    @property
    def se(self) -> dict[str, NDArray[np.float64]]:
        """Standard errors from the observed information, by name."""
        variances = np.diagonal(self._solution.covariance, axis1=1, axis2=2)
        se = self.model.space.stretch(self._u) * np.sqrt(variances)
        return dict(zip(self.model.parameter_names, se.T, strict=True))

    @property
    def covariance(self) -> NDArray[np.float64]:
        """A matrix for each fit, in the order of `model.parameter_names`."""
        stretch = self.model.space.stretch(self._u)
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
        notes = self._search.notes(int(self.rivalled.sum()))
        return Summary(f"{len(self):,} fits of {self.model}", [table, *notes])


def solutions_of(fits: Fits) -> Solution:
    """The fits in unconstrained parameters."""
    return fits._solution  # noqa: SLF001
