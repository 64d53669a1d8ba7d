"""Choose among plans by their expected posterior variance."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jax import Array
from scipy.special import stdtrit

from altjax.arrays import Floats
from altjax.bayes.planning.large_sample import PosteriorVariance
from altjax.bayes.planning.nested import Effort, mean_and_error, simulate_nested, warn_of
from altjax.bayes.planning.proposals import BATCH
from altjax.bayes.planning.quantity import NamedQuantity, QuantityLike
from altjax.bayes.posteriors.importance import sobol
from altjax.bayes.priors.prior import Prior, belief_of
from altjax.compiling.kernels import kernel
from altjax.design.constraints.statistical import Candidate, Constraint, Constraints, bound_to
from altjax.design.judging.evaluation import Goal
from altjax.design.optimum import optimize, origin_of
from altjax.design.search.problem import Point
from altjax.display.text import Summarised, Summary, Table, number
from altjax.display.waiting import show_waits
from altjax.errors import InputError
from altjax.interface.model import AbstractModel
from altjax.plans.layout import TOLERANCE, Layout, checked_layout, in_whole_units
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import holds_free
from altjax.renaming import formerly
from altjax.scope.precision import float64
from altjax.simulation.grid import Plans, by_label
from altjax.stress.profile import At

if TYPE_CHECKING:
    import pandas as pd


_SHOWN = 10
_DRAWS_FOR_CONSTRAINTS = 256
ConstraintsByPlan = Constraints | Callable[[Plan], Constraints]

_SHORTLIST = 8
_SCREENED = 128
_LEAST_DISTANCE = 0.15
"""The least distance between two shortlisted plans, as a fraction of a free value's range."""


@dataclass(frozen=True, eq=False, repr=False)
class PreposteriorRanking(Summarised):
    """Plans in order of expected posterior variance, as `aj.preposterior_search` returns them.

    Print it for the ten best plans. `best` is the first plan, `tied` lists the plans that may be as
    good, and `table` has every figure.

    Attributes:
        plans: The plans by label, with the best first.
        excluded: The labels of the plans that were left out because they violate a constraint.
        prior_variance: The variance of the quantity under the prior, with no test at all.
        replicates: The number of simulated tests of each plan.
        warnings: The reasons, if any, to treat the ranking with caution.
        label: The name of the quantity, in words.
    """

    plans: dict[Hashable, Plan]
    excluded: list[Hashable]
    prior_variance: float
    replicates: int
    warnings: list[str]
    _columns: dict[str, Floats]
    """The columns of `table`, by name."""
    label: str

    @property
    def best(self) -> Plan:
        """The plan with the smallest estimated expected posterior variance."""
        return next(iter(self.plans.values()))

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each plan, with the best first.

        `variance` is the expected posterior variance, and `excess` is that less the variance of the
        best plan. `variance_se` and `excess_se` are their Monte Carlo standard errors. The plans
        share their random numbers, so an excess is far more precise than a variance.
        """
        import pandas as pd

        return pd.DataFrame(self._columns, index=pd.Index(list(self.plans)))

    @property
    def tied(self) -> list[Hashable]:
        """The labels of the best plan and of all that are within Monte Carlo error of it.

        The threshold allows for the number of comparisons, so that the plan that is truly best is
        among them with about 95% confidence or more.
        """
        bar = stdtrit(self.replicates // BATCH - 2, 1 - 0.05 / max(len(self.plans) - 1, 2))
        close = self._columns["excess"] <= bar * self._columns["excess_se"]
        return [label for label, tied in zip(self.plans, close, strict=True) if tied]

    def _summary(self) -> Summary:
        tied, count = self.tied, len(self.plans)
        rows = [
            [str(label), *(each[index] for each in self._columns.values()), "yes" * (label in tied)]
            for index, label in enumerate(list(self.plans)[:_SHOWN])
        ]
        answer = [f"The best plan is the one labelled {next(iter(self.plans))}."]
        if len(tied) > 1:
            answer.append(f"{len(tied):,} plans cannot be told apart within Monte Carlo error.")
        notes = [
            "variance: the expected posterior variance. excess: that less the best plan's.",
            "_se: a Monte Carlo standard error. tied: within Monte Carlo error of the best.",
            f"With no test, the variance is {number(self.prior_variance, 3)}.",
            f"Plans compared: {count:,}, with {self.replicates:,} simulated tests each."
            + f" The best {_SHOWN} are shown." * (count > _SHOWN),
        ]
        if self.excluded:
            notes.append(f"Plans left out for violating a constraint: {len(self.excluded):,}.")
        table = Table(["plan", *self._columns, "tied"], rows)
        cautions = [f"Warning: {warning}" for warning in self.warnings]
        title = f"Plans by expected posterior variance of {self.label}"
        return Summary(title, ["\n".join(answer), table, "\n".join(notes), *cautions])


@formerly(quantity="of")
@float64
def preposterior_search(
    model: AbstractModel,
    prior: Prior,
    plans: Plans,
    *,
    quantile: float | None = None,
    quantity: QuantityLike | None = None,
    log: bool = False,
    at: At = None,
    constraints: ConstraintsByPlan = (),
    relative_error: float = 0.02,
    max_replicates: int = 65_536,
    seed: int = 0,
    progress: bool | None = None,
) -> PreposteriorRanking:
    """Rank plans by the posterior variance of a quantity that each is expected to leave.

    Every plan is judged by nested simulation, as in `aj.preposterior_variance`, on common random
    numbers. The smallest of many estimates tends to be a little too low, so quote a fresh
    `aj.preposterior_variance`, with another seed, for the plan that you choose.

    Args:
        model: The model.
        prior: A proper `aj.Prior` for the model's parameters.
        plans: A list of plans, which are labelled 0, 1 and so on, or a dict of plans by label. It
            may also be one plan with `aj.Free` values. Then the large-sample criterion
            `aj.PosteriorVariance` is optimised first, and its optimum is ranked with up to seven
            other good plans.
        quantile: The fraction failed, if the quantity of interest is a quantile of life. Use 0.1
            for B10. Give either this or `quantity`.
        quantity: Any other quantity of interest: the name of a parameter, or a `jax.numpy`
            function that takes the dict of parameters and returns one number.
        log: Whether to use the variance of the quantity's logarithm, which is far easier to
            estimate for a life. By default the quantity itself is used.
        at: The stress levels for `quantile`, or a `Profile`. By default, the model's use condition.
        constraints: A constraint such as `aj.MaxFailures(10)`, or a list of them, which must hold
            on average over the prior. For a list or dict of plans, it may also be a function that
            takes a plan and returns its constraints. By default there are none.
        relative_error: The simulation continues until the Monte Carlo standard error is at most
            this fraction of each plan's estimate. The default is 0.02.
        max_replicates: The number of simulated tests of each plan at which to stop regardless,
            with a warning. The default is 65,536, and the minimum is 1,024.
        seed: The seed of the random numbers, 0 by default.
        progress: Whether to show a progress bar, and to say what a long wait is for. By default a
            terminal shows both, and a notebook shows only the second.

    Returns:
        A `PreposteriorRanking`, with the `best` plan, the labels of those `tied` with it, and a
        `table` of every plan's expected posterior variance.

    Raises:
        InputError: No plan meets the constraints, or the prior is improper, gives invalid
            parameters, or gives the quantity an infinite variance.

    Example:
        >>> import altjax as aj
        >>> import numpyro.distributions as dist
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> prior = aj.Prior({
        ...     "shape": dist.LogNormal(0.7, 0.3),
        ...     "scale": dist.LogNormal(11, 1),
        ...     "activation_energy": dist.Normal(0.6, 0.2),
        ... })
        >>> plans = {
        ...     low: aj.plans.two_level(100, low, 120, 0.7, aj.TypeI(3000)) for low in (80, 110)
        ... }
        >>> ranking = aj.preposterior_search(
        ...     model, prior, plans, quantile=0.1, log=True, relative_error=0.05
        ... )
        >>> list(ranking.plans)
        [80, 110]

    References:
        Ramadan, S. Z. Effect of progressive Type-I right censoring on Bayesian statistical
        inference of simple step-stress acceleration life testing plan under Weibull life
        distribution.
    """
    show_waits(progress)
    asked = {"quantile": quantile, "quantity": quantity, "log": log, "at": at}
    criterion = PosteriorVariance(prior, **asked)
    named = NamedQuantity(quantile, quantity, log, at)
    effort = Effort(relative_error, max_replicates, seed, progress)
    sought, belief = named.under(model, prior), belief_of(prior)
    if isinstance(plans, Plan) and holds_free(plans):
        found = shortlist(model, prior, criterion, plans, constraints, int(seed))
        kept = given = {label: belief.fixed_plan(model, plan) for label, plan in found.items()}
    else:
        given = {label: belief.fixed_plan(model, plan) for label, plan in by_label(plans).items()}
        finer = PosteriorVariance(prior, **asked, draws=_DRAWS_FOR_CONSTRAINTS)
        kept = allowed(model, prior, finer, given, constraints)
    run = simulate_nested(named, sought, belief, list(kept.values()), effort)
    order = np.argsort(run.batches.mean(axis=1), kind="stable")
    batches, labels, columns = run.batches[order], list(kept), {}
    for name, values in (("variance", batches), ("excess", batches - batches[0])):
        columns[name], columns[f"{name}_se"] = mean_and_error(values)
    return PreposteriorRanking(
        {labels[index]: kept[labels[index]] for index in order},
        [label for label in given if label not in kept],
        run.prior_variance,
        run.replicates,
        warn_of(run, named, effort),
        columns,
        named.name,
    )


@kernel
def _slacks(goal: Goal, layout: Layout, constraints: tuple[Constraint, ...]) -> list[Array]:
    candidate = Candidate(layout, goal.expected(layout), {}, {})
    return [each.slacks(candidate) for each in constraints]


def allowed(
    model: AbstractModel,
    prior: Prior,
    criterion: PosteriorVariance,
    plans: dict[Hashable, Plan],
    constraints: ConstraintsByPlan,
) -> dict[Hashable, Plan]:
    """Select the plans that meet the constraints on average over the prior."""
    if not callable(constraints) and not bound_to(model, constraints):
        return plans
    goal, kept, misses = Goal.of(model, prior, criterion), {}, []
    for label, plan in plans.items():
        listed = bound_to(model, constraints(plan) if callable(constraints) else constraints)
        layout = in_whole_units(checked_layout(model, goal.params, plan))
        units = np.round(layout.n * layout.shares)
        slacks = [
            float(np.min(each, initial=1.0)) if constraint.has_room_for(units) else -1.0
            for constraint, each in zip(listed, _slacks(goal, layout, listed), strict=True)
        ]
        if all(slack >= -TOLERANCE for slack in slacks):
            kept[label] = plan
        else:
            misses.append((min(slacks), listed[int(np.argmin(slacks))]))
    if not kept:
        slack, constraint = max(misses, key=lambda miss: miss[0])
        raise InputError(
            f"No plan meets this constraint: {constraint.shortfall(slack)}. Relax it, or add plans."
        )
    return kept


def shortlist(
    model: AbstractModel,
    prior: Prior,
    criterion: PosteriorVariance,
    plan: Plan,
    constraints: ConstraintsByPlan,
    seed: int,
) -> dict[str, Plan]:
    """The large-sample optimum, and then the best plans that differ from it and from each other.

    The criterion errs when failures are few, so the true best may lie some way from its optimum.
    """
    if callable(constraints):
        raise InputError(
            "Constraints that depend on the plan are for a list of plans. With Free values, give "
            "the constraints themselves."
        )
    best = optimize(model, prior.params, plan, criterion, constraints=constraints, seed=seed)
    origin = origin_of(best)
    # The box is sampled a little beyond its faces, since good plans often lie on them.
    spread = sobol(_SCREENED, len(best.choices), seed)
    screened = filter(None, origin.runnable(np.clip(1.2 * spread - 0.1, 0, 1)))
    taken = [origin.chosen]
    for point in sorted(screened, key=lambda point: point.score):
        distance = min(np.abs(point.position - each.position).max() for each in taken)
        if distance >= _LEAST_DISTANCE and len(taken) < _SHORTLIST:
            taken.append(point)

    def label(point: Point) -> str:
        pairs = zip(best.choices, point.plan.choices, strict=True)
        return ", ".join(f"{name} = {value:.5g}" for name, value in pairs)

    return {label(point): origin.plan_at(point, pinned=False) for point in taken}
