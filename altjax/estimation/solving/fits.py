"""The result of fitting one model to many data sets."""

from dataclasses import dataclass

import numpy as np

from altjax.arrays import Flags, Floats, Indices
from altjax.display.text import Summarised, Summary, Table
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.search import Search, is_rivalled
from altjax.interface.model import AbstractModel
from altjax.interface.status import NOT_REGULAR, Status, count_statuses


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Summarised):
    """One fit for each data set, as arrays. A fit that failed has NaN, and its `status`."""

    model: AbstractModel
    """The model that was fitted, with any levels that it learnt from the data."""
    _solution: Solution
    _search: Search

    def __len__(self) -> int:
        return len(self.status)

    @property
    def status(self) -> Indices:
        """The code of each fit's `Status`."""
        return np.asarray(self._solution.status)

    @property
    def converged(self) -> Flags:
        """Whether each fit has an answer."""
        return self.status == Status.CONVERGED

    @property
    def rivalled(self) -> Flags:
        """Whether each likelihood is nearly as high, or higher, away from the estimate."""
        return is_rivalled(self._solution)

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind when reading these fits."""
        irregular = np.sum(self.converged & np.isnan(self._solution.covariance[:, 0, 0]))
        lacking = f"{irregular:,} fits have no standard errors. {NOT_REGULAR}"
        return self._search.warnings + [lacking] * bool(irregular and self.model.is_bounded)

    @property
    def failures(self) -> dict[Status, int]:
        """The number of fits with no answer, by cause."""
        return count_statuses(np.bincount(self.status, minlength=len(Status)))

    @property
    def estimates(self) -> dict[str, Floats]:
        """Each estimated parameter, by name."""
        params = self.model.space.constrain(self._u)
        return {name: params[name] for name in self.model.parameter_names}

    @property
    def se(self) -> dict[str, Floats]:
        """Standard errors from the observed information, by name."""
        variances = np.diagonal(self._covariance, axis1=1, axis2=2)
        se = self.model.space.stretch(self._u) * np.sqrt(variances)
        return dict(zip(self.model.parameter_names, se.T, strict=True))

    @property
    def covariance(self) -> Floats:
        """A matrix for each fit, in the order of `model.parameter_names`."""
        stretch = self.model.space.stretch(self._u)
        return stretch[:, :, None] * self._covariance * stretch[:, None, :]

    @property
    def log_likelihood(self) -> Floats:
        """The maximum of each log-likelihood."""
        return np.where(self.converged, self._solution.log_likelihood, np.nan)

    @property
    def _u(self) -> Floats:
        return np.where(self.converged[:, None], self._solution.u, np.nan)

    @property
    def _covariance(self) -> Floats:
        return np.where(self.converged[:, None, None], self._solution.covariance, np.nan)

    def _summary(self) -> Summary:
        outcomes = {Status.CONVERGED: int(self.converged.sum())} | self.failures
        table = Table(["status", "fits"], [[status.name, n] for status, n in outcomes.items()])
        notes = self._search.notes(int(self.rivalled.sum()))
        return Summary(f"{len(self):,} fits of {self.model}", [table, *notes])


def solutions_of(fits: Fits) -> Solution:
    """The fits in unconstrained parameters."""
    return fits._solution  # noqa: SLF001
