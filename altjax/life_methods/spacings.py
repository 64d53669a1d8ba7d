"""Maximum product of spacings, computed as the likelihood of a transformed data set.

Each failure becomes an interval that starts at the previous failure, and the last spacing becomes a
survivor. The fitters, the search and the intervals of maximum likelihood then apply unchanged.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Numbers, array_module
from altjax.errors import InputError, warn
from altjax.estimation.estimator import RESAMPLING, Estimator, defines
from altjax.estimation.solving.fitters import Fitter
from altjax.estimation.solving.search import Starts
from altjax.estimation.solving.user_defined import fitter_for
from altjax.interface.batches import Stack
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.lives.base import require_lives
from altjax.lives.rows import EMPTY, EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.stress.exposure import Stress

_NARROW = 1e-4
"""The width below which a spacing counts as a tie: in log time, or as a fraction of the failures'
range if that is less. A narrower spacing would lose its digits, and it is proportional to the
density at its middle within 1e-8."""
_FEW_SPACINGS = 3


class MaximumSpacing(Estimator):
    """The maximum product of spacings (MPS) estimator, for `estimator=` in `fit` and `simulate`.

    Within each stress level or profile, the m exact failure times cut the probability scale into
    m + 1 spacings, of which the last is the survival probability at the last failure. The estimator
    maximises the sum of their logs, plus the usual log-likelihood of every censored unit. The
    spacing of a tie, or one narrower than 1e-4 in log time, is replaced by the density at its
    middle.

    Standard errors come from the curvature of that sum. The fit's `log_likelihood` is the ordinary
    log-likelihood at the estimate. Left truncation (delayed entry), right truncation and competing
    failure modes are not supported. `fit` warns if the stress levels average fewer than three
    failures each, because the estimate is then biased.

    Args:
        interval: The kind of confidence interval that a fit gives by default, and whose coverage a
            study measures: `"wald"` (the default), `"symmetric"`, or the parametric bootstrap's
            `"percentile"`, `"bootstrap-t"` or `"bca"`. There is no likelihood-ratio interval.
        resamples: The number of bootstrap resamples for each replicate of a study.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> fit = aj.fit(model, aj.example(), estimator=aj.MaximumSpacing())  # simulated data
        >>> round(fit.params["activation_energy"], 1)
        0.7

    References:
        Cheng and Amin (1983), Estimating parameters in continuous univariate distributions with a
        shifted origin, Journal of the Royal Statistical Society B 45, 394-403.
    """

    curvature_gives_errors = True

    @property
    def label(self) -> str:
        """The estimator's name in tables."""
        return "MPS"

    @property
    def intervals(self) -> tuple[str, ...]:
        """The kinds of interval that the estimator can give, with the default first."""
        return ("wald", "symmetric", *RESAMPLING)


@fitter_for.register
def _(
    estimator: MaximumSpacing,
    model: AbstractModel,
    stress: Stress,
    example: Callable[[], Observations],
    starts: Starts,
) -> Fitter:
    if defines(estimator, "objective") or defines(estimator, "estimate"):
        return fitter_for.dispatch(Estimator)(estimator, model, stress, example, starts)
    require_lives(model, "Maximum spacing")
    return _Spacings.of(model, stress, starts)


class _Spacings(Fitter):
    def arranged(self, observations: Observations) -> Observations:
        rows = observations
        assert isinstance(rows, Rows)
        failures = np.bincount(rows.conditions()[1], rows.count * (rows.kind == EXACT))
        if np.count_nonzero(failures) > 1 and failures[failures > 0].mean() < _FEW_SPACINGS:
            warn(
                "Spacings are taken within each stress level, and the levels have under "
                f"{_FEW_SPACINGS} failures each on average. The estimate is then biased, however "
                "many levels there are. Prefer maximum likelihood."
            )
        return super().arranged(spaced(with_ties_apart(rows)))

    def prepared(self, data: Stack) -> Stack:
        rows = spaced(data.whole)
        own = {id(each) for each in (rows.kind, rows.time, rows.count, rows.upper)}
        return Stack(*eqx.partition(rows, lambda x: id(x) not in own and x.ndim < 3), data.blocking)


def with_ties_apart(rows: Rows) -> Rows:
    """Split each row of tied failures, in one data set, into its first failure and the rest."""
    tied = np.flatnonzero((rows.kind == EXACT) & (rows.count > 1))
    count = np.append(np.where(rows.kind == EXACT, 1.0, rows.count), rows.count[tied] - 1)
    return replace(rows.take(np.append(np.arange(len(rows.time)), tied)), count=count)


def spaced(rows: Rows) -> Rows:
    """Transform rows so that their likelihood is the product of spacings.

    The arrays may have leading axes, and stay on an accelerator if they are on one. One row is
    added for each condition.
    """
    if rows.mode is not None:
        raise InputError(
            "Maximum spacing does not cover competing modes. Fit them by maximum likelihood."
        )
    if rows.right_truncation is not None:
        raise InputError(
            "Maximum spacing does not cover right truncation, since the spacings have no common "
            "end. Fit these data by maximum likelihood."
        )
    if rows.entry is not None:
        raise InputError(
            "Maximum spacing does not cover units that entered late (left truncation), since their "
            "spacings have no common start. Fit these data by maximum likelihood."
        )
    (firsts, condition), shape = rows.conditions(), rows.time.shape
    none, xp = len(firsts), array_module(rows.time)
    key = xp.where((rows.kind == EXACT) & (rows.count > 0), condition, none)
    order = xp.lexsort((rows.time, key), axis=-1)
    key, time = (xp.take_along_axis(each, order, -1) for each in (key, rows.time))
    first, last = xp.diff(key, prepend=-1) > 0, xp.diff(key, append=none + 1) > 0
    before, logs = xp.roll(time, 1, axis=-1), xp.log(time)
    span = xp.max(logs, -1, keepdims=True, where=key < none, initial=-np.inf)
    span -= xp.min(logs, -1, keepdims=True, where=key < none, initial=np.inf)
    tied = xp.log(time / before) <= _NARROW * xp.minimum(span, 1)
    kind = xp.select([first, tied], [LEFT, EXACT], INTERVAL)
    start = xp.select([first, tied], [time, (before + time) / 2], before)

    def in_place(changed: Numbers, others: Numbers, added: Numbers) -> Numbers:
        whole = xp.broadcast_to(others, shape)
        kept = xp.take_along_axis(whole, order, -1)
        whole = _placed(whole, order, xp.where(key < none, changed, kept))
        return xp.concatenate([whole, added.astype(whole.dtype)], axis=-1)

    latest = _placed(xp.zeros((*shape[:-1], none + 1)), xp.where(last, key, none), time)
    failed = latest[..., :-1] > 0
    latest = xp.where(failed, latest[..., :-1], rows.time[..., firsts])
    upper = rows.time if rows.upper is None else rows.upper
    return Rows(
        xp.concatenate([xp.broadcast_to(rows.count, shape), failed], axis=-1),
        rows.stress.mapped(lambda each: np.append(each, each[firsts])),
        in_place(kind, xp.asarray(rows.kind), xp.where(failed, RIGHT, EMPTY)),
        in_place(start, xp.asarray(rows.time), latest),
        in_place(time, xp.asarray(upper), latest),
        kinds=(EXACT, RIGHT, LEFT, INTERVAL),
        narrow=rows.narrow,
    )


def _placed(whole: Numbers, places: Numbers, values: Numbers) -> Numbers:
    """A copy of `whole` with these values at these places along its last axis."""
    if isinstance(whole, jax.Array):
        return jnp.put_along_axis(whole, places, values.astype(whole.dtype), -1, inplace=False)
    np.put_along_axis(whole := np.array(whole), np.asarray(places), values, -1)
    return whole
