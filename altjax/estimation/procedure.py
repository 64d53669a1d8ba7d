"""Estimators at work in a study: from a block of replicates to estimates and intervals.

Estimators that differ only in their interval or their loss are variants of one procedure, and
share its fits, resamples and draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from altjax.arrays import Floats, Indices, Numbers
from altjax.compiling.batching import Blocking
from altjax.compiling.padding import padded_size
from altjax.data.observations import Data
from altjax.estimation.batch import Stack
from altjax.estimation.estimator import RESAMPLING, Estimator, interval_of
from altjax.estimation.fitters import Fitter
from altjax.estimation.intervals import linked_in_batch, tail_scores, wald
from altjax.estimation.scenario import Scenario
from altjax.estimation.search import Search, survey_size
from altjax.estimation.solver import Solution
from altjax.estimation.status import Status
from altjax.model.model import Model
from altjax.model.parameters import ParamsOrFit
from altjax.model.rows import take
from altjax.model.targets import Target
from altjax.plans.experiment import causes_of

if TYPE_CHECKING:
    from altjax.bayes.posteriors.posterior import Posterior

_FITS_IN_A_POSTERIOR = 80
_FITS_IN_A_PROFILE = 5
"""For each quantity."""


class Setting(NamedTuple):
    """What a study asks of its estimators."""

    scenario: Scenario
    targets: tuple[Target, ...]
    """The estimated parameters, and then the tracked quantities."""
    level: float
    blocking: Blocking
    start: ParamsOrFit | None = None
    starts: int | None = None


class Findings(NamedTuple):
    solution: Solution
    figures: Floats
    """By variant and quantity: the estimate, its standard error and its bounds, by replicate."""
    flags: dict[str, Indices]
    """By name, a count of doubts for each variant and quantity."""


class Procedure(Protocol):
    @property
    def setting(self) -> Setting: ...

    @property
    def search(self) -> Search: ...

    @property
    def block(self) -> int:
        """The replicates to take at a time."""
        ...

    def findings(self, span: range) -> Findings: ...


class Sampling(Estimator):
    """An estimator that samples a posterior, and so brings its own procedure."""

    def procedure(self, variants: Sequence[Estimator], setting: Setting) -> Procedure:
        raise NotImplementedError

    def posterior(self, model: Model, data: Data) -> "Posterior":
        raise NotImplementedError


def procedure_of(variants: Sequence[Estimator], setting: Setting) -> Procedure:
    if isinstance(variants[0], Sampling):
        return variants[0].procedure(variants, setting)
    return Maximising.of(variants, setting)


def cost_of(variants: Sequence[Estimator], quantities: int) -> int:
    """About how many fits' worth of work a replicate takes."""
    if isinstance(variants[0], Sampling):
        return _FITS_IN_A_POSTERIOR
    methods = {*map(interval_of, variants)}
    profiles = _FITS_IN_A_PROFILE * quantities * ("likelihood" in methods)
    return 1 + profiles + resamples_of(variants)


def resamples_of(variants: Sequence[Estimator]) -> int:
    return max(each.resamples * (interval_of(each) in RESAMPLING) for each in variants)


def share_work(first: Estimator, second: Estimator) -> bool:
    ours, theirs = (
        {n: v for n, v in vars(each).items() if n not in ("interval", "loss", "resamples")}
        for each in (first, second)
    )
    alike = type(first) is type(second) and ours.keys() == theirs.keys()
    alike &= len({resamples_of([first]), resamples_of([second])} - {0}) < 2
    return alike and all(
        v is theirs[n] or (isinstance(v, int | float | str) and v == theirs[n])
        for n, v in ours.items()
    )


@dataclass(frozen=True)
class Maximising:
    """Estimators that give one estimate of the parameters, from which all else follows."""

    setting: Setting
    fitter: Fitter
    search: Search
    methods: tuple[str | None, ...]
    resamples: int

    @classmethod
    def of(cls, variants: Sequence[Estimator], setting: Setting) -> "Maximising":
        scenario, blocking = setting.scenario, setting.blocking
        model, experiment = scenario.fit_model, scenario.experiment
        example = experiment.blank(len(causes_of(scenario.model)))
        if not any(experiment.layout.inspected):
            example = take(example, np.arange(experiment.units))
        fitter = Fitter.of(variants[0], model, example)
        search = fitter.search(model, example, setting.start, setting.starts)
        search = search.knowing(model, scenario.params) if model is scenario.model else search
        if search.starts > 1:
            sample = scenario.drawn(blocking, range(survey_size(padded_size(experiment.units))))
            search = fitter.prepared(sample).surveyed(scenario.as_run(model), search)
        # A search among several peaks goes far from the truth, where the short rule is untried.
        scenario = scenario._replace(short_rule=scenario.short_rule and search.starts == 1)
        methods, resamples = tuple(map(interval_of, variants)), resamples_of(variants)
        return cls(setting._replace(scenario=scenario), fitter, search, methods, resamples)

    @property
    def block(self) -> int:
        blocking = self.setting.blocking
        return max(4 * blocking.size // self.resamples, 4) if self.resamples else blocking.size

    def solve(self, data: Stack) -> Solution:
        scenario = self.setting.scenario
        return self.fitter.solve(scenario.as_run(scenario.fit_model), data, self.search)

    def findings(self, span: range) -> Findings:
        scenario, targets, level, blocking, *_ = self.setting
        data, tails = scenario.drawn(blocking, span), tail_scores(level, "both")
        found = self.solve(data)
        linked, se = self._linked(found)
        bounds: dict[str | None, Floats] = {None: np.full((2, *linked.shape), np.nan)}
        flags = {}
        if "likelihood" in self.methods:
            from altjax.estimation.profiles import likelihood_bounds

            arguments = (scenario.fit_model, data, found, targets, linked, se, tails[1])
            bounds["likelihood"] = likelihood_bounds(*arguments)
        if self.resamples:
            resampled, lost = self._resampled(span, found, linked, se)
            bounds |= resampled
            uses = np.isin(np.array(self.methods, str), RESAMPLING)
            flags["lost_resamples"] = np.repeat(lost * uses, len(targets))
        figures = np.empty((len(self.methods), len(targets), 4, len(span)))
        for variant, method in zip(figures, self.methods, strict=True):
            for index, target in enumerate(targets):
                variant[index] = wald(
                    target, linked[index], se[index], tails, method == "symmetric"
                )
                if method in bounds:
                    variant[index, 2:] = target.natural(bounds[method][:, index])
        return Findings(found, figures.reshape(-1, 4, len(span)), flags)

    def _linked(self, found: Solution) -> tuple[Floats, Floats]:
        """Each quantity on its link scale, and its standard error there, by replicate."""
        scenario, targets, _, blocking, *_ = self.setting
        linked, se = (
            np.transpose(found.u),
            np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2)).T,
        )
        if extra := targets[len(linked) :]:
            more = linked_in_batch(extra, scenario.fit_model, found, blocking.size)
            linked, se = np.concatenate([[linked, se], np.swapaxes(more, 0, 1)], axis=1)
        return linked, se

    def _resampled(
        self, span: range, found: Solution, linked: Floats, se: Floats
    ) -> tuple[dict[str | None, Floats], int]:
        """The bounds of each bootstrap method, and the number of resamples with no estimate."""
        from altjax.estimation.resampling import Resamples, resampled_bounds, scores_of

        scenario, _, level, blocking, *_ = self.setting
        kept = np.flatnonzero(found.status == Status.CONVERGED)
        bounds = {m: np.full((2, *linked.shape), np.nan) for m in self.methods if m in RESAMPLING}
        if not len(kept):
            return {**bounds}, 0
        parent, number = np.divmod(np.arange(len(kept) * self.resamples), self.resamples)

        def block(parent: Indices, number: Indices) -> tuple[Numbers, ...]:
            u = found.u[kept[parent]]
            data = scenario.redrawn(blocking, u, span.start + kept[parent], number)
            again = self.solve(data)
            lost = again.status != Status.CONVERGED
            values, errors = (np.where(lost, np.nan, each).T for each in self._linked(again))
            scores = scores_of(scenario.fit_model, data, u) if "bca" in bounds else u
            return values, errors, scores, lost

        *parts, lost = blocking.shared_out(block, parent, number)
        values, errors, scores = (
            np.reshape(each, (len(kept), self.resamples, -1)) for each in parts
        )
        resamples = Resamples(np.moveaxis(values, 2, 0), np.moveaxis(errors, 2, 0), scores)
        for method, whole in bounds.items():
            at = (linked[:, kept], se[:, kept], resamples, tail_scores(level, "both"))
            whole[..., kept] = resampled_bounds(str(method), *at)
        return {**bounds}, int(lost.sum())
