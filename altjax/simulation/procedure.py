"""Estimators at work in a study: from a block of replicates to estimates and intervals.

Estimators that differ only in their interval or their loss are variants of one procedure, and
share its fits, resamples and draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import NamedTuple, Protocol

import jax
import numpy as np

from altjax.arrays import Floats, Indices
from altjax.estimation.estimator import RESAMPLING, Estimator, Sampling, interval_of
from altjax.estimation.intervals.linking import Linking
from altjax.estimation.intervals.profile import IN_A_STUDY, HalfProfiles
from altjax.estimation.intervals.wald import tail_scores, wald
from altjax.estimation.resampling.bootstrap import Bootstrap
from altjax.estimation.resampling.bounds import resampled_bounds
from altjax.estimation.resampling.scenario import Scenario
from altjax.estimation.resampling.ways import RerunInStudy
from altjax.estimation.solving.boundary import released
from altjax.estimation.solving.fitters import Fitter
from altjax.estimation.solving.newton import Solution
from altjax.estimation.solving.search import Search, Starts
from altjax.interface.batches import Stack
from altjax.interface.status import Status
from altjax.model.parameters import on_bound
from altjax.model.target import Target

POSTERIORS_IN_A_BLOCK = 128
"""The replicates for each device. They are few, since each returns over a thousand points."""
_FITS_IN_A_POSTERIOR = 80
_FITS_IN_A_PROFILE = 5
"""The cost of a likelihood-ratio interval for one quantity."""


class Setting(NamedTuple):
    """What a study asks of its estimators: a `scenario`, a confidence `level` and any `starts`."""

    scenario: Scenario
    targets: tuple[Target, ...]
    """The estimated parameters, and then the tracked quantities."""
    level: float
    starts: Starts


class Findings(NamedTuple):
    solution: Solution
    """The estimates of the parameters, by the first variant."""
    figures: Floats
    """By variant and quantity: the estimate, its standard error and its bounds, by replicate."""
    flags: dict[str, Indices]
    """For each caveat by name, how often it arose for each variant and quantity."""


class Procedure(Protocol):
    @property
    def setting(self) -> Setting: ...

    @property
    def search(self) -> Search: ...

    @property
    def block(self) -> int:
        """The number of replicates to process at a time."""
        ...

    @property
    def definition(self) -> object:
        """What the estimates depend on besides the data, for a checkpoint to compare."""
        ...

    @property
    def warnings(self) -> list[str]: ...

    def findings(self, data: Stack, span: range) -> Findings: ...


@singledispatch
def procedure_of(first: Estimator, variants: Sequence[Estimator], setting: Setting) -> Procedure:
    """Choose the procedure for these variants. An estimator may register a special one here."""
    scenario = setting.scenario
    fitter = scenario.fitter(first, setting.starts)
    if fitter.search.starts > 1:
        # A search among several maxima goes far from the true values, where the short quadrature
        # rule has not been checked.
        setting = setting._replace(scenario=replace(scenario, short_rule=False))
        fitter = replace(fitter, model=scenario.fit_model)
    return Maximising(setting, fitter, tuple(map(interval_of, variants)), resamples_of(variants))


def cost_of(variants: Sequence[Estimator], quantities: int) -> int:
    """About how many fits' worth of work a replicate takes."""
    if isinstance(variants[0], Sampling):
        return _FITS_IN_A_POSTERIOR
    methods = {*map(interval_of, variants)}
    profiles = _FITS_IN_A_PROFILE * quantities * ("likelihood" in methods)
    return 1 + profiles + resamples_of(variants)


def sets_of(variants: Sequence[Estimator], replicates: int) -> int:
    """The most data sets that a study could work on at once."""
    if isinstance(variants[0], Sampling):
        return min(replicates, POSTERIORS_IN_A_BLOCK * jax.local_device_count())
    return replicates * max(resamples_of(variants), 1)


def resamples_of(variants: Sequence[Estimator]) -> int:
    return max(each.resamples * (interval_of(each) in RESAMPLING) for each in variants)


def _settings(estimator: Estimator) -> dict[str, object]:
    return {n: v for n, v in vars(estimator).items() if n not in ("interval", "loss", "resamples")}


def share_work(first: Estimator, second: Estimator) -> bool:
    ours, theirs = _settings(first), _settings(second)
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
    methods: tuple[str | None, ...]
    resamples: int

    @property
    def search(self) -> Search:
        return self.fitter.search

    @property
    def definition(self) -> object:
        return self.fitter.definition

    @property
    def warnings(self) -> list[str]:
        return self.search.warnings

    @property
    def block(self) -> int:
        blocking = self.setting.scenario.blocking
        return max(4 * blocking.size // self.resamples, 4) if self.resamples else blocking.size

    def findings(self, data: Stack, span: range) -> Findings:
        targets, tails = self.setting.targets, tail_scores(self.setting.level, "both")
        found, derived = self.fitter.solve_and_derive(data, self._linking.derived)
        (linked, se), flags = self._linking.joined(found, derived), {}
        bounds: dict[str | None, Floats] = {None: np.full((2, *linked.shape), np.nan)}
        at_bound = on_bound(self.fitter.model.space, found.u).any(axis=1)
        if count := np.sum(at_bound & (found.status == Status.CONVERGED)):
            flags["on_bound"] = np.full(len(self.methods) * len(targets), count)
        if "likelihood" in self.methods:
            inside = released(self.setting.scenario.fit_model, data, found)
            at = (linked, se) if inside is found else self._linked(inside)
            bounds["likelihood"] = self._profiled(data, inside, *at, tails[1])
        if self.resamples:
            resampled, lost = self._resampled(span, found, linked, se)
            bounds |= resampled
            uses = np.isin(np.array(self.methods, str), RESAMPLING)
            flags["lost_resamples"] = np.repeat(lost * uses, len(targets))
        figures = np.empty((len(self.methods), len(targets), 4, len(span)))
        for variant, method in zip(figures, self.methods, strict=True):
            symmetric = method == "symmetric"
            for index, target in enumerate(targets):
                variant[index] = wald(target, linked[index], se[index], tails, symmetric)
                if method in bounds:
                    variant[index, 2:] = target.natural(bounds[method][:, index])
        return Findings(found, figures.reshape(-1, 4, len(span)), flags)

    def _linked(self, found: Solution) -> tuple[Floats, Floats]:
        """Each quantity on its link scale, and its standard error there, by replicate."""
        return self._linking.of(found, self.setting.scenario.blocking)

    @property
    def _linking(self) -> Linking:
        return Linking(self.setting.targets, self.setting.scenario.fit_model)

    def _profiled(
        self, data: Stack, found: Solution, linked: Floats, se: Floats, z: float
    ) -> Floats:
        """The likelihood-ratio bounds on the link scale, by side, quantity and replicate."""
        scenario, targets, *_ = self.setting
        usable = (found.status == Status.CONVERGED) & (se > 0) & np.isfinite(linked + se)
        side, index, sets = np.nonzero(np.broadcast_to(usable, (2, *usable.shape)))
        at = (sets, found.take(sets), index, linked[index, sets], (2 * side - 1) * se[index, sets])
        halves = HalfProfiles(scenario.fit_model, data, targets, *at)
        bounds = np.where(se == 0, linked, np.full((2, 1, 1), np.nan))
        bounds[side, index, sets] = halves.linked(halves.bounds(z, IN_A_STUDY).reached)
        return bounds

    def _resampled(
        self, span: range, found: Solution, linked: Floats, se: Floats
    ) -> tuple[dict[str | None, Floats], int]:
        """The bounds of each bootstrap method, and the number of resamples with no estimate."""
        scenario, _, level, *_ = self.setting
        kept = np.flatnonzero(found.status == Status.CONVERGED)
        bounds = {m: np.full((2, *linked.shape), np.nan) for m in self.methods if m in RESAMPLING}
        if not len(kept):
            return {**bounds}, 0
        u, blocking = np.asarray(found.u[kept]), scenario.blocking
        way = RerunInStudy(u, self.resamples, blocking, scenario, span.start + kept)
        bootstrap = Bootstrap.run(way, self.fitter, "bca" in bounds)
        resamples = bootstrap.resamples(*self._linked(bootstrap.solution), "bca" in bounds)
        for method, whole in bounds.items():
            at = (linked[:, kept], se[:, kept], resamples, tail_scores(level, "both"))
            whole[..., kept] = resampled_bounds(str(method), *at)
        return {**bounds}, int(np.sum(~bootstrap.converged))
