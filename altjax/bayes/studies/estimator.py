"""Bayes estimates, as an estimator for `fit` and `simulate`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import cast

from altjax.bayes.posteriors.credible import INTERVALS
from altjax.bayes.posteriors.losses import Loss, SquaredError, checked_loss
from altjax.bayes.posteriors.posterior import Posterior
from altjax.bayes.posteriors.sampling import posterior
from altjax.bayes.priors.prior import Prior, checked_prior
from altjax.bayes.studies.batched import Weighing
from altjax.errors import InputError
from altjax.estimation.estimator import Estimator, Sampling, interval_of
from altjax.interface.model import AbstractModel
from altjax.reading.table import Source
from altjax.simulation.procedure import Setting, procedure_of


class BayesEstimator(Sampling[Posterior]):
    """An estimator that minimises the posterior expected loss, and gives a credible interval.

    Pass it as `estimator` to `aj.fit` or `aj.simulate`. Each quantity is estimated separately, so
    the estimate of B10 is not the B10 of the estimated parameters.

    `aj.fit` samples with NUTS, and returns a `Posterior` that uses this loss and interval by
    default. `aj.simulate` uses importance sampling, with 1,152 points for each replicate. It draws
    up to 32 times as many where the effective sample size is below 300, and the study's `thin`
    column counts the replicates that stay below that.

    Args:
        prior: An `aj.Prior`. It may be improper if the data make the posterior proper.
        loss: `aj.SquaredError()`, `aj.Linex(a)` or `aj.GeneralEntropy(q)`. The default is squared
            error, which gives the posterior mean.
        interval: `"equal-tailed"`, the default, or `"hpd"` for the shortest (highest posterior
            density) interval.

    Example:
        >>> import altjax as aj
        >>> import numpyro.distributions as dist
        >>> prior = aj.Prior({
        ...     "shape": dist.LogNormal(0.7, 0.3),
        ...     "scale": dist.LogNormal(11, 1),
        ...     "activation_energy": dist.Normal(0.6, 0.2),
        ... })
        >>> aj.BayesEstimator(prior, loss=aj.Linex(0.5), interval="hpd").label
        'Bayes, LINEX(0.5)'
    """

    def __init__(
        self, prior: Prior, *, loss: Loss | None = None, interval: str | None = None
    ) -> None:
        if not isinstance(prior, Prior):
            raise InputError(f"{type(prior).__name__} is not a prior. Make one with aj.Prior.")
        self.prior, self.interval = prior, interval
        self.loss = SquaredError() if loss is None else checked_loss(loss)
        interval_of(self)

    def __repr__(self) -> str:
        return f"BayesEstimator(loss={self.loss!r}, interval={interval_of(self)!r})"

    @property
    def label(self) -> str:
        return "Bayes" if isinstance(self.loss, SquaredError) else f"Bayes, {self.loss.label}"

    @property
    def intervals(self) -> tuple[str, ...]:
        return INTERVALS

    def posterior(
        self, model: AbstractModel, data: Source, meant: tuple[str, ...] = ()
    ) -> Posterior:
        found = posterior(model, self.prior, data, meant=meant)
        return dataclasses.replace(found, loss=self.loss, interval=str(interval_of(self)))


@procedure_of.register
def _(first: BayesEstimator, variants: Sequence[Estimator], setting: Setting) -> Weighing:
    belief = checked_prior(setting.scenario.fit_model, first.prior, for_planning=False)
    asked = [(cast("BayesEstimator", each).loss, str(interval_of(each))) for each in variants]
    return Weighing.of(belief, asked, setting)
