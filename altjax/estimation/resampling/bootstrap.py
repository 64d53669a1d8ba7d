"""The bootstrap loop, which takes the method of resampling as an argument."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import jax
import numpy as np

from altjax.arrays import Array, Flags, Floats, Vector, concatenate
from altjax.compiling.batching import Blocking
from altjax.display.waiting import doing
from altjax.errors import warn
from altjax.estimation.resampling.bounds import Resamples
from altjax.estimation.solving.driver import DataSets, in_blocks
from altjax.estimation.solving.fitters import Fitter
from altjax.estimation.solving.newton import Solution
from altjax.interface.batches import Stack
from altjax.interface.fitting import total_log_likelihood
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.status import Status, count_statuses


@dataclass(frozen=True)
class Resampling(DataSets):
    """A way to resample. Set `i * each + j` is resample j of the fit whose estimate is `u[i]`."""

    u: Floats
    """The unconstrained estimates, with a row for each fit that is resampled."""
    each: int
    """The number of resamples of each fit."""
    blocking: Blocking
    """How the resamples are divided into chunks and blocks."""
    tolerable_loss: ClassVar[float] = 0.01
    """A user is warned if a larger fraction of the resamples has no estimate."""

    @property
    def is_right_truncated(self) -> bool:
        """Whether the sets are right-truncated, so that a fit may put life at infinity."""
        return False

    def origins(self, span: range) -> Floats:
        """The estimate that each of these sets was made from."""
        return self.u[np.arange(span.start, span.stop) // self.each]


@dataclass(frozen=True)
class Bootstrap:
    """The `solution` of fitting `model` to every resample that `resampling` makes."""

    resampling: Resampling
    model: AbstractModel
    solution: Solution
    known_scores: Floats | None
    """Each resample's score, if it was computed during the run."""

    @classmethod
    def run(cls, resampling: Resampling, fitter: Fitter, with_scores: bool = False) -> Self:
        """Each resample starts from its fit, so an interval describes that local maximum.

        BCa needs scores. Taking them now spares making the resamples again.
        """

        def work(data: Stack, span: range) -> tuple[Solution, Floats | None]:
            scores = _scores(resampling, fitter.model, data, span) if with_scores else None
            return fitter.solve_near(data, resampling.origins(span)), scores

        count = len(resampling.u) * resampling.each
        found = in_blocks(
            work, resampling, range(count), resampling.blocking.division.even_size(count)
        )
        with doing("fitting bootstrap resamples"):
            return cls(resampling, fitter.model, *concatenate(found))

    @property
    def converged(self) -> Flags:
        return np.asarray(self.solution.status == Status.CONVERGED)

    def resamples(self, linked: Floats, se: Floats, with_scores: bool) -> Resamples:
        """Arrange the values that `Linking` gives for `solution` by fit and resample."""
        shape = (len(self.resampling.u), self.resampling.each)
        values, errors = (np.where(self.converged, each, np.nan) for each in (linked, se))
        if self._at_infinity.any() and self.converged.any():
            # Leaving these out would cut off the tail of long lives. A quantity that lies well
            # beyond all its other values has run off too, and any other has settled at its limit.
            least, most = (f.reduce(values, -1, keepdims=True) for f in (np.fmin, np.fmax))
            margin = (most - least) / 2
            beyond = [linked < least - margin, linked > most + margin]
            limits = np.select(beyond, [-np.inf, np.inf], linked)
            values = np.where(self._at_infinity, limits, values)
        values, errors = (each.reshape(*each.shape[:-1], *shape) for each in (values, errors))
        return Resamples(values, errors, self._scores.reshape(*shape, -1) if with_scores else None)

    def warn_of_losses(self, consequence: str) -> None:
        if count := np.count_nonzero(self._at_infinity):
            warn(
                f"Under right truncation, {count} of {len(self.converged)} resamples had no finite "
                "maximum. They count at the limit that their fits ran to, so a bound may be "
                "infinite, and the standard error leaves them out. Prefer a likelihood interval."
            )
        if np.mean(~self.converged & ~self._at_infinity) > self.resampling.tolerable_loss:
            statuses = self.solution.status[~self._at_infinity]
            lost = count_statuses(np.bincount(statuses, minlength=len(Status)))
            causes = ", ".join(f"{count} {status.name}" for status, count in lost.items())
            warn(
                f"Of {len(self.converged)} resamples, {sum(lost.values())} had no estimate "
                f"({causes}). {consequence}"
            )

    @property
    def _at_infinity(self) -> Flags:
        ran_off = np.asarray(self.solution.status == Status.NO_FINITE_MAXIMUM)
        return ran_off & self.resampling.is_right_truncated

    @cached_property
    def _scores(self) -> Floats:
        if self.known_scores is not None:
            return self.known_scores
        work = functools.partial(_scores, self.resampling, self.model)
        return concatenate(in_blocks(work, self.resampling, range(len(self.converged))))


def _scores(resampling: Resampling, model: AbstractModel, data: Stack, span: range) -> Floats:
    return np.asarray(data.each(_score, (model,), data.every, resampling.origins(span)))


def _score(model: AbstractModel, observations: Observations, u: Vector) -> Array:
    constrain = model.space.constrain
    return jax.jacfwd(lambda u: total_log_likelihood(model, constrain(u), observations))(u)
