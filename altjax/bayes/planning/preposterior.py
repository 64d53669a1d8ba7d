"""The variance that a test is expected to leave, before it is run."""

from __future__ import annotations

import math
from dataclasses import dataclass

from altjax.bayes.planning.nested import Effort, mean_and_error, simulate_nested, warn_of
from altjax.bayes.planning.quantity import NamedQuantity, QuantityLike
from altjax.bayes.priors.prior import Prior, belief_of
from altjax.display.text import Summarised, Summary, Table, number
from altjax.display.waiting import show_waits
from altjax.interface.model import AbstractModel
from altjax.plans.plan import Plan
from altjax.renaming import formerly
from altjax.scope.precision import float64
from altjax.stress.profile import At


@dataclass(frozen=True, eq=False, repr=False)
class PreposteriorVariance(Summarised):
    """An expected posterior variance, as `aj.preposterior_variance` returns it.

    Attributes:
        estimate: The posterior variance of the quantity, averaged over the simulated tests. It is
            in the square of the quantity's unit, and has no unit if `log=True`.
        se: The Monte Carlo standard error of `estimate`. It includes the error from simulating the
            tests and the error from sampling their posteriors.
        prior_variance: The variance of the quantity under the prior, with no test at all.
        replicates: The number of simulated tests.
        inner_draws: The largest number of points that was used to sample one posterior.
        inner_ess: The effective sample size that at least 95% of the posteriors reached.
        warnings: The reasons, if any, to treat the estimate with caution.
        label: The name of the quantity, in words.
    """

    estimate: float
    se: float
    prior_variance: float
    replicates: int
    inner_draws: int
    inner_ess: float
    warnings: list[str]
    label: str

    def _summary(self) -> Summary:
        answer = (
            f"The test is expected to reduce the variance from {number(self.prior_variance, 3)} "
            f"to {number(self.estimate, 3)}."
        )
        after = [self.estimate, number(self.se, 2), math.sqrt(max(self.estimate, 0))]
        rows = [
            ["before the test", self.prior_variance, "", math.sqrt(self.prior_variance)],
            ["after the test", *after],
        ]
        effort = (
            f"The result is a mean over {self.replicates:,} simulated tests, and se is its Monte "
            f"Carlo standard error.\nEach posterior was sampled with up to {self.inner_draws:,} "
            f"points.\nIn 95% of them, the effective sample size was {self.inner_ess:.0f} or more."
        )
        table = Table(["", "variance", "se", "square root"], rows)
        cautions = [f"Warning: {warning}" for warning in self.warnings]
        title = f"Expected posterior variance of {self.label}"
        return Summary(title, [answer, table, effort, *cautions])


@formerly(quantity="of")
@float64
def preposterior_variance(
    model: AbstractModel,
    prior: Prior,
    plan: Plan,
    *,
    quantile: float | None = None,
    quantity: QuantityLike | None = None,
    log: bool = False,
    at: At = None,
    relative_error: float = 0.01,
    max_replicates: int = 65_536,
    seed: int = 0,
    progress: bool | None = None,
) -> PreposteriorVariance:
    """Estimate the posterior variance of a quantity that a planned test is expected to leave.

    This is the pre-posterior variance E[Var(g | data)] of the quantity g. It is found by nested
    simulation: draw true parameters from the prior, simulate the test, compute the posterior
    variance, and average. To compare plans on common random numbers, use `aj.preposterior_search`.

    There is a warning if the test removes under 1% of the prior variance, or if the posteriors are
    too far from normal to sample well. Each posterior is sampled around one mode. If it has several
    narrow, separate modes, the result can be too small, and there may be no warning.

    Args:
        model: The model.
        prior: A proper `aj.Prior` for the model's parameters.
        plan: The test plan. Any inspection times or allocations that depend on planning values are
            set at `prior.params`.
        quantile: The fraction failed, if the quantity of interest is a quantile of life. Use 0.1
            for B10. Give either this or `quantity`.
        quantity: Any other quantity of interest: the name of a parameter, or a `jax.numpy`
            function that takes the dict of parameters and returns one number.
        log: Whether to use the variance of the quantity's logarithm, which is far easier to
            estimate for a life. By default the quantity itself is used.
        at: The stress levels for `quantile`, or a `Profile`. By default, the model's use condition.
        relative_error: The simulation continues until the Monte Carlo standard error is at most
            this fraction of the estimate. The default is 0.01.
        max_replicates: The number of simulated tests at which to stop regardless,
            with a warning. The default is 65,536, and the minimum is 1,024.
        seed: The seed of the random numbers, 0 by default.
        progress: Whether to show a progress bar, and to say what a long wait is for. By default a
            terminal shows both, and a notebook shows only the second.

    Returns:
        A `PreposteriorVariance`, with the expected posterior variance as `estimate`, its Monte
        Carlo standard error as `se`, and the `prior_variance` for comparison.

    Raises:
        InputError: The prior is improper, gives invalid parameters, or gives the quantity an
            infinite variance. In the last case, try `log=True`.

    Example:
        >>> import altjax as aj
        >>> import numpyro.distributions as dist
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> plan = aj.plans.two_level(100, 80, 120, 0.7, aj.TypeI(3000))
        >>> prior = aj.Prior({
        ...     "shape": dist.LogNormal(0.7, 0.3),
        ...     "scale": dist.LogNormal(11, 1),
        ...     "activation_energy": dist.Normal(0.6, 0.2),
        ... })
        >>> found = aj.preposterior_variance(
        ...     model, prior, plan, quantile=0.1, log=True, relative_error=0.05
        ... )
        >>> print(f"{found.prior_variance:.1f} before, {found.estimate:.1f} after")
        1.1 before, 0.2 after

    References:
        Ramadan, S. Z. Effect of progressive Type-I right censoring on Bayesian statistical
        inference of simple step-stress acceleration life testing plan under Weibull life
        distribution.
    """
    show_waits(progress)
    named = NamedQuantity(quantile, quantity, log, at)
    effort = Effort(relative_error, max_replicates, seed, progress)
    run = simulate_nested(named, named.under(model, prior), belief_of(prior), [plan], effort)
    (tally,), (estimate, se) = run.tallies, mean_and_error(run.batches[0])
    return PreposteriorVariance(
        float(estimate),
        float(se),
        run.prior_variance,
        run.replicates,
        int(tally.inner_draws.max()),
        float(tally.ess.min()),
        warn_of(run, named, effort),
        named.name,
    )
