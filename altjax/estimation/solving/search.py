"""From single runs to the estimate: which starts are tried, and which maximum is kept.

Every engine searches through here, so a data set gets the same starts whichever of them fits it.

There are 8 starts for each of the distribution's parameters after the first. Where they find
several maxima, up to three more rounds follow, until there are 10 starts for each maximum and three
reach the best. A single fit with three or more parameters also starts from points along any
weakly determined direction.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from altjax import limits
from altjax.arguments import whole
from altjax.arrays import Floats, Indices, concatenate
from altjax.errors import InputError
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.runs import (
    SAME_VALUE,
    beside,
    column_of,
    is_contested,
    is_maximum,
    is_unconfirmed,
    log_generalised_variance,
    other_maxima,
    redone,
    same_place,
    values_of,
)
from altjax.interface.fitting import Fittable
from altjax.interface.status import Status
from altjax.model.parameters import Params, ParamsOrFit
from altjax.numerics.domains import edges

Runner = Callable[[Indices, Floats], Solution]
"""Maximises once on each listed data set, from its start moved by a row of offsets."""
From = Callable[[Params], Runner]
"""Makes the runner that starts at these unconstrained values, or at a pilot fit's if missing."""
Naming = Callable[[Indices, Solution], Solution]
"""Names the cause of each failed run on these data sets."""

_ROUNDED_VALUE = 1e-2
"""Far out on a plateau, rounding can raise a run's log-likelihood by this much."""
_REJECTED = 8.0
"""A maximum this far below a flat limit of the likelihood is no estimate: the data reject it."""
_RADII = (0.2, 2.0, 0.6, 0.2)
"""The offsets' sizes, in turn. An offset of 1 moves the log cumulative hazard by about 1."""
_WEAK, _ALONG_A_RIDGE = 0.1, np.array([-4.0, 2.0, 4.0])
"""A unit-free parameter with a larger variance is moved this far, and the others follow it."""
_MOST_ROUNDS, _STARTS_A_PARAMETER = 4, 8
_SURVEYED_ROWS, _FEWEST_SURVEYED, _MOST_SURVEYED = 25_600, 16, 128
_FIRST_SURVEYED = 8
_NEAR_THE_MEDIAN = 1.5
"""A log generalised variance within this of a survey's median is no sign of a second maximum."""
_MOST_RUNS_HELD = 65_536
_HOPELESS = (Status.NO_FAILURES, Status.NO_SURVIVORS)


class Starts(NamedTuple):
    """The starting `values` and the `number` of starts that the user asked for, if any."""

    values: ParamsOrFit | None = None
    number: int | None = None


AUTOMATIC = Starts()


def require_no_search(starts: Starts) -> None:
    if starts != AUTOMATIC:
        raise InputError(
            "A posterior is sampled, not searched, so it needs no starting values. Leave out "
            "start and starts."
        )


@dataclass(frozen=True)
class Search:
    """How a model's likelihood is searched."""

    start: dict[str, np.float64]
    """Unconstrained values for any of the parameters. The others come from a pilot fit."""
    size: int
    """The number of parameters."""
    starts: int
    """The number of starts that are tried on every data set."""
    retries: int
    """The number of starts in each further round. With 0, the likelihood is maximised directly."""
    automatic: bool
    """Whether `starts` is the default, which may be raised, or lowered by a survey."""
    surveyed: int = 0
    """The number of data sets in the survey that lowered `starts` to 1, or 0 if none did."""
    largest_log_variance: float = np.inf
    """The log generalised variance past which a fit is unlike those surveyed, and is searched."""
    swappable: bool = False
    """Whether a survey found one maximum at several places, as a mixture's labels give."""
    truth: dict[str, np.float64] | None = None
    """In a study whose likelihood has one maximum, the start that spares the pilot fit."""

    @classmethod
    def of(cls, model: Fittable, concave: bool, asked: Starts) -> "Search":
        given, starts = _unconstrained(model, asked.values), asked.number
        usual = _usual_starts(model)
        count = (
            (1 if concave else usual)
            if starts is None
            else whole("starts", starts, 1, limits.STARTS)
        )
        fast = concave and not given and count == 1
        return cls(given, len(model.parameter_names), count, 0 if fast else usual, starts is None)

    def without_concavity(self, model: Fittable) -> "Search":
        """The search for data that spoil the concavity of a likelihood, if it had any."""
        usual = _usual_starts(model)
        return replace(self, starts=usual if self.automatic else self.starts, retries=usual)

    def knowing(self, model: Fittable, truth: Params) -> "Search":
        """Adapt the search to data drawn from `truth`, unless the user has asked for another."""
        usual = self.automatic and self.retries and not self.start
        return replace(self, truth=_unconstrained(model, truth)) if usual else self

    def local(self) -> "Search":
        """The search that tries further starts only where the first finds no maximum."""
        return Search({}, self.size, 1, self.retries, automatic=False)

    def after_survey(self, from_start: From, count: int) -> "Search":
        """Adapt the search to a batch: use one start if more add nothing on `count` data sets."""
        runner = from_start(self.truth or self.start)
        # A distribution with many parameters often has many maxima. A few sets are enough to show
        # that, so they are searched first.
        in_two, log_variances = count > _FIRST_SURVEYED and self.starts > _STARTS_A_PARAMETER, []
        for sample in np.split(np.arange(count), [_FIRST_SURVEYED] * in_two):
            ends = self._run_from(runner, sample, range(self.starts))
            first = column_of(ends, np.zeros_like(sample))
            if not self.automatic or is_contested(ends, first).any():
                if self.truth:
                    ends = self._run_from(from_start(self.start), sample, range(self.starts))
                return self._in_full(ends)
            log_variances.extend(log_generalised_variance(first)[is_maximum(first)])
        largest = -np.inf
        if log_variances:
            largest = max(np.median(log_variances) + _NEAR_THE_MEDIAN, *log_variances)
        return replace(self, starts=1, surveyed=count, largest_log_variance=float(largest))

    def _in_full(self, surveyed: Solution) -> "Search":
        # Among several maxima the true values would lead to the nearest, which `fit` cannot know.
        best = column_of(surveyed, self._chosen(surveyed))
        level = is_maximum(surveyed) & ~other_maxima(surveyed, best) & is_maximum(best)[:, None]
        swappable = bool(np.any(level & ~same_place(surveyed, best)))
        return replace(self, swappable=swappable, truth=None)

    @property
    def warnings(self) -> list[str]:
        """The warnings that a batch gives about its search."""
        if not self.swappable or self.start:
            return []
        return [
            "Several sets of parameters give the same maximum, as when a mixture's parts swap "
            "places, so a parameter need not mean the same in every fit. Give start= to hold the "
            "labels, or use quantities that do not depend on them, such as quantiles."
        ]

    def notes(self, rivalled: int) -> list[str]:
        """The notes in a batch's summary. `rivalled` counts fits with a competing maximum."""
        found = [f"Warning: {warning}" for warning in self.warnings]
        if rivalled:
            found.append(
                f"In {rivalled:,} fits the likelihood is nearly as high, or higher, away from the "
                "estimate: it has another local maximum, or rises toward a limit."
            )
        if self.surveyed:
            found.append(
                f"A search from {self.retries} starts changed no estimate in {self.surveyed} "
                "data sets. So more starting values were tried only for fits that failed or had "
                "unusually large standard errors, and a rare second maximum may have been missed. "
                f"Give starts={self.retries} to try them for every fit."
            )
        return found

    @property
    def lone_start(self) -> dict[str, np.float64] | None:
        """The true values, if one run from them settles most data sets."""
        return self.truth if self.starts == 1 else None

    def run(self, from_start: From, sets: int, named: Naming, first: Solution | None) -> Solution:
        """The estimate for each of the data sets from 0 up to `sets`.

        `first` holds the direct fits, or the runs from `lone_start`, if the search has either.
        """
        if first is not None and not self.retries:
            return first
        runner = from_start(self.start)
        searched = functools.partial(self.searched, runner, named)
        if first is None:
            found = searched(np.arange(sets))
        else:
            found = redone(first, ~is_maximum(first), searched)
        # A second maximum that is too rare for the survey tends to occur where the first is flat.
        doubted = is_maximum(found) & (log_generalised_variance(found) > self.largest_log_variance)
        if self.truth and doubted.any():
            # These are surveyed as the first sets were, so a pilot fit seldom has to be compiled.
            some = np.flatnonzero(doubted)
            ends = self._run_from(from_start(self.truth), some, range(self.retries))
            doubted[some] = is_contested(ends, found.take(some))
        in_full = replace(self, starts=self.retries)
        return redone(found, doubted, functools.partial(in_full.searched, runner, named))

    def searched(self, runner: Runner, named: Naming, indices: Indices) -> Solution:
        """The estimates for these data sets, from `starts` runs and any further rounds."""
        most = max(_MOST_RUNS_HELD // (self.starts + _MOST_ROUNDS * self.retries), 1)

        def in_parts(among: Indices, ends_of: Callable[[Indices], Solution]) -> Solution:
            parts = np.array_split(among, -(-len(among) // most))
            return concatenate(self.best(ends_of(part)) for part in parts)

        if self.starts > 1:
            return in_parts(indices, lambda part: self.ends(runner, part))
        # A cause such as "no failures" spares the search.
        found = named(indices, column_of(self._run_from(runner, indices, range(1)), 0 * indices))

        def continued(part: Indices) -> Solution:
            first = jax.tree.map(lambda each: each[part, None], found)
            return self._continued(runner, indices[part], first)

        return redone(found, ~is_maximum(found), lambda lost: in_parts(lost, continued))

    def ends(self, runner: Runner, indices: Indices) -> Solution:
        """Where each run ended, as data sets by starts. One that was not needed is NaN."""
        return self._continued(runner, indices, self._run_from(runner, indices, range(self.starts)))

    def along_ridge(self, model: Fittable, ends: Solution) -> Floats:
        """Further starts for one data set, far out along a poorly determined direction.

        A family of three or more parameters often has a limit there, beyond a dip.
        """
        best, names = self.best(ends).take(0), model.parameter_names
        unit_free = np.array([name in model.unit_free for name in names])
        if model.search_size < 3 or not self.automatic or self.start or not is_maximum(best):
            return np.zeros((0, self.size))
        variances = np.diagonal(best.covariance) * unit_free
        weak = np.flatnonzero(variances > _WEAK)
        steps = _ALONG_A_RIDGE[:, None, None] * best.covariance[weak] / variances[weak, None]
        return np.asarray(best.u) + steps.reshape(-1, self.size)

    def best(self, ends: Solution) -> Solution:
        """Each data set's estimate, with the value of its highest other maximum or limit."""
        chosen = column_of(ends, self._chosen(ends))
        values = np.where(other_maxima(ends, chosen), values_of(ends), np.nan)
        return chosen._replace(rival=np.fmax.reduce(values, axis=1))

    def _continued(self, runner: Runner, indices: Indices, ends: Solution) -> Solution:
        """Add rounds of starts for the data sets that have no maximum or may have a higher one."""
        retried = self.starts >= self.retries
        rounds = _MOST_ROUNDS if self.automatic else 1
        for last in range(2 if retried else 1, rounds + 1):
            chosen = column_of(ends, self._chosen(ends))
            lost = ~is_maximum(chosen) & ~np.isin(chosen.status, _HOPELESS)
            wanted = is_unconfirmed(ends, chosen) if retried else lost
            if not wanted.any():
                break
            turns = range(ends.status.shape[1], last * self.retries)
            more, retried = self._run_from(runner, indices[wanted], turns), True
            ends = jax.tree.map(lambda old, new, at=wanted: beside(old, new, at), ends, more)
        return ends

    def _run_from(self, runner: Runner, indices: Indices, turns: range) -> Solution:
        # Runs from one offset take about as many steps, so they share a chunk.
        offsets = np.repeat(_offsets(self.size, turns.stop)[turns.start :], len(indices), axis=0)
        found, shape = runner(np.tile(indices, len(turns)), offsets), (len(turns), len(indices))
        return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]).swapaxes(0, 1), found)

    def _chosen(self, ends: Solution) -> Indices:
        """Choose the highest maximum, or the highest end if there is none or the data reject it."""
        values, at_maximum = values_of(ends), is_maximum(ends)
        maxima = np.where(at_maximum, values, -np.inf)
        top = maxima.max(axis=1, keepdims=True)
        limit = np.fmax.reduce(ends.rival, axis=1, keepdims=True)
        stands = np.isfinite(top) & ~(limit > top + _REJECTED)
        # Of equal values the earliest is kept, so rounding does not decide between them.
        highest = values >= values.max(axis=1, keepdims=True) - SAME_VALUE
        levelled = ends.rival >= values.max(axis=1, keepdims=True) - _ROUNDED_VALUE
        highest = np.where(levelled.any(axis=1, keepdims=True), levelled, highest)
        chosen = np.argmax(np.where(stands, maxima >= top - SAME_VALUE, highest), axis=1)
        # A given start decides which maximum is kept, unless `starts` was given too.
        return np.where(at_maximum[:, 0] & bool(self.start) & self.automatic, 0, chosen)


def _usual_starts(model: Fittable) -> int:
    return _STARTS_A_PARAMETER * max(model.search_size - 1, 1)


def survey_size(rows: int) -> int:
    """How many data sets of this many rows a batch is surveyed on."""
    return min(max(_SURVEYED_ROWS // rows, _FEWEST_SURVEYED), _MOST_SURVEYED)


def _offsets(size: int, count: int) -> Floats:
    """Zero for the first start, and then opposite pairs. A longer list extends a shorter one."""
    # The legacy generator is the one whose stream NumPy promises to keep.
    draws = np.random.RandomState(0).normal(size=(count // 2, 1, size))
    draws /= np.sqrt(np.mean(draws**2, axis=2, keepdims=True))
    pairs = draws * np.resize(_RADII, count // 2)[:, None, None] * np.array([[1], [-1]])
    return np.concatenate([np.zeros((1, size)), pairs.reshape(-1, size)])[:count]


def _unconstrained(model: Fittable, start: object) -> dict[str, np.float64]:
    start = getattr(start, "params", start)
    if start is None:
        return {}
    if not isinstance(start, Mapping):
        raise InputError(f"start is {start!r}; give a dict of parameters by name, or a fit.")
    values = {name: model.space.checked(name, value) for name, value in start.items()}
    for name, value in values.items():
        if np.ndim(value):
            raise InputError(f"start gives {name} several values. Give one, or increase `starts`.")
    free = (name for name in model.parameter_names if name in values)
    u = {name: np.float64(model.domains[name].unconstrain(values[name])) for name in free}
    # A run that started on a bound would be held there.
    return {name: x for name, x in u.items() if x not in edges(model.domains[name])}
