"""The extension point for estimators, and maximum likelihood."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import ClassVar, Generic, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp

from altjax import limits
from altjax.arguments import whole
from altjax.arrays import Array, Real
from altjax.errors import InputError, require_known
from altjax.interface.fitting import total_log_likelihood
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.model.parameters import Params
from altjax.reading.table import Source

R = TypeVar("R")

RESAMPLING = ("percentile", "bootstrap-t", "bca")
"""The intervals of the parametric bootstrap."""


class Sample(eqx.Module):
    """One data set, as a user-defined `Estimator` receives it.

    `time`, `failed`, `lower`, `upper`, `count`, `entry`, `right_truncation`, `mode` and each item
    of `stress` are JAX arrays with a row for each unit, in no particular order. In a simulated test
    with inspections, a row instead stands for `count` units, which may be 0. So weight each row by
    `count`.

    Attributes:
        model: The model that is being fitted.
    """

    model: AbstractModel
    _observations: Observations

    @property
    def time(self) -> Array:
        """The time at which each unit failed, was found failed, or was last seen working."""
        return self._observations.lifetimes().time

    @property
    def failed(self) -> Array:
        """Whether each unit failed. It is false for a right-censored unit."""
        return self._observations.lifetimes().failed

    @property
    def lower(self) -> Array:
        """The lower bound on each unit's life. It equals `upper` for an exact failure time."""
        return self._observations.lifetimes().lower

    @property
    def upper(self) -> Array:
        """The upper bound on each unit's life. It is infinite for a right-censored unit."""
        return self._observations.lifetimes().upper

    @property
    def count(self) -> Array:
        """The number of units that each row stands for."""
        return jnp.asarray(self._observations.count)

    @property
    def entry(self) -> Array:
        """The age at which observation of each unit began (left truncation), or 0."""
        entry = self._observations.lifetimes().entry
        return jnp.zeros(self.count.shape) if entry is None else jnp.asarray(entry)

    @property
    def right_truncation(self) -> Array:
        """The age after which each unit's failure could not have been seen, or infinity.

        An estimator that uses neither this nor `log_likelihood` is refused right-truncated data.
        """
        limits = self._observations.right_truncation
        return jnp.full(self.count.shape, jnp.inf) if limits is None else jnp.asarray(limits)

    @property
    def stress(self) -> dict[str, Array]:
        """The level of each stress on each unit at its `time`, by the name of the stress.

        Text levels are numbered, with 0 for the use level.
        """
        levels = self._observations.stress.levels_at(self.time)
        return {n: jnp.broadcast_to(levels[n], self.time.shape) for n in self.model.coding.columns}

    @property
    def mode(self) -> Array | None:
        """The index of each failure's mode among the competing modes, or −1 if it is unknown.

        It is `None` if the model has only one failure mode.
        """
        return self._observations.lifetimes().mode

    def cdf(self, params: Params) -> Array:
        """Compute each unit's probability of failing by its `time`, under its stress history.

        The probability is for a new unit, and is not conditional on any truncation.

        Args:
            params: The value of each parameter, by name. Fixed parameters may be left out.

        Returns:
            An array of probabilities, with an entry for each row.

        Example:
            >>> import altjax as aj
            >>> import jax.numpy as jnp
            >>> class CramerVonMises(aj.Estimator):  # for complete data
            ...     def objective(self, params, sample):
            ...         fitted = jnp.sort(sample.cdf(params))
            ...         positions = (jnp.arange(len(fitted)) + 0.5) / len(fitted)
            ...         return -jnp.sum((fitted - positions) ** 2)
        """
        life = self.model.life({**params, **self.model.fixed}, self._observations.stress)
        return life.cdf(self.time)

    def log_likelihood(self, params: Params) -> Array:
        """Compute the log-likelihood of this data set, as `aj.log_likelihood` does.

        Args:
            params: The value of each parameter, by name. Fixed parameters may be left out.

        Returns:
            The log-likelihood, as one number.

        Example:
            >>> import altjax as aj
            >>> class Penalised(aj.Estimator):
            ...     def objective(self, params, sample):
            ...         return sample.log_likelihood(params) - (params["shape"] - 2) ** 2
        """
        return total_log_likelihood(self.model, {**params, **self.model.fixed}, self._observations)


class Estimator:
    """The base class for a user-defined way to estimate a model's parameters.

    Subclass it, and define one of two methods with `jax.numpy`: `objective`, a number to maximise,
    or `estimate`, a formula for the parameters. Then pass an instance as `estimator=` to `aj.fit`
    or `aj.simulate`. The parametric bootstrap refits its resamples with the same estimator.

    There are no standard errors unless the subclass defines `objective` and sets the class
    attribute `curvature_gives_errors = True`. This says that minus the objective's Hessian is an
    information matrix, as it is for a penalised likelihood.

    Args:
        interval: The kind of interval that a fit gives by default, and whose coverage a simulation
            study measures. Every estimator has the parametric bootstrap's `"percentile"` and
            `"bca"`. One with standard errors also has `"wald"`, which is then the default,
            `"symmetric"` and `"bootstrap-t"`. Without standard errors, the default is no interval.
        resamples: The number of bootstrap resamples for each replicate of a simulation study, if
            `interval` is a bootstrap. The default is 999, and the least is 39. A fit's methods take
            their own `resamples`.

    Example:
        >>> import altjax as aj
        >>> import jax.numpy as jnp
        >>> class Median(aj.Estimator):
        ...     def estimate(self, sample):
        ...         return {"scale": jnp.median(sample.time) / jnp.log(2)}
        >>> found = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 9]), estimator=Median())
        >>> round(found.params["scale"], 3)
        2.885
    """

    curvature_gives_errors: ClassVar[bool] = False
    """Whether minus the Hessian of `objective` is an information, which gives standard errors."""
    interval: str | None = None
    resamples: int = 999

    def __init__(self, *, interval: str | None = None, resamples: int = 999) -> None:
        self.interval, self.resamples = (
            interval,
            whole("resamples", resamples, 39, limits.RESAMPLES),
        )
        interval_of(self)

    def objective(self, params: Params, sample: Sample) -> Real:
        """Compute the number that the estimate maximises. Define either this or `estimate`.

        It is maximised by Newton's method from several starts, so it must be smooth near its
        maximum. Write it with `jax.numpy`.

        Args:
            params: The value of each parameter, by name.
            sample: The data set, as a `Sample`.

        Returns:
            One number, which is larger for better parameters.

        Example:
            >>> import altjax as aj
            >>> import jax.numpy as jnp
            >>> class Penalised(aj.Estimator):
            ...     curvature_gives_errors = True
            ...
            ...     def objective(self, params, sample):
            ...         return sample.log_likelihood(params) - jnp.log(params["shape"])
        """
        raise NotImplementedError

    def estimate(self, sample: Sample) -> Mapping[str, Real]:
        """Compute the estimates directly from the data. Define either this or `objective`.

        Write it with `jax.numpy`. Such an estimator has no standard errors.

        Args:
            sample: The data set, as a `Sample`.

        Returns:
            A dict with one number for each estimated parameter. NaN means that there is no
            estimate.

        Example:
            >>> import altjax as aj
            >>> class TotalTime(aj.Estimator):  # for the exponential distribution
            ...     def estimate(self, sample):
            ...         failures = (sample.count * sample.failed).sum()
            ...         return {"scale": (sample.count * sample.time).sum() / failures}
        """
        raise NotImplementedError

    @property
    def label(self) -> str:
        """The estimator's name in printed results and tables. By default, it is the class name."""
        return type(self).__name__

    @property
    def intervals(self) -> tuple[str, ...]:
        """The kinds of interval that this estimator can give, with its default first, if any."""
        if self.curvature_gives_errors and defines(self, "objective"):
            return ("wald", "symmetric", *RESAMPLING)
        return ("percentile", "bca")

    def with_interval(self, interval: str) -> Self:
        """Return a copy of this estimator that gives the named kind of interval."""
        other = copy.copy(self)
        other.interval = interval
        interval_of(other)
        return other

    def __repr__(self) -> str:
        given = "" if self.interval is None else f"interval={self.interval!r}"
        return f"{type(self).__name__}({given})"


class MaximumLikelihood(Estimator):
    """Maximum likelihood, the default estimator of `aj.fit` and `aj.simulate`.

    Standard errors come from the observed information. Construct it to choose another interval.

    Args:
        interval: The kind of interval that a fit gives by default, and whose coverage a simulation
            study measures: `"wald"` (the default), `"symmetric"` (estimate ± z·se), `"likelihood"`
            (the profile likelihood), or the parametric bootstrap's `"percentile"`, `"bootstrap-t"`
            or `"bca"`.
        resamples: The number of bootstrap resamples for each replicate of a simulation study, if
            `interval` is a bootstrap. The default is 999, and the least is 39. A fit's methods take
            their own `resamples`.

    Example:
        >>> import altjax as aj
        >>> aj.MaximumLikelihood(interval="likelihood")
        MaximumLikelihood(interval='likelihood')
    """

    curvature_gives_errors = True

    def objective(self, params: Params, sample: Sample) -> Real:
        return sample.log_likelihood(params)

    @property
    def label(self) -> str:
        return "MLE" if type(self) is MaximumLikelihood else super().label

    @property
    def intervals(self) -> tuple[str, ...]:
        return super().intervals + ("likelihood",) * is_likelihood(self)


class Sampling(Estimator, Generic[R]):
    """An estimator that samples a posterior, which `fit` then returns."""

    def posterior(self, model: AbstractModel, data: Source, meant: tuple[str, ...] = ()) -> R:
        raise NotImplementedError


def defines(estimator: Estimator, method: str) -> bool:
    """Whether the estimator's class overrides this method of `Estimator`."""
    return getattr(type(estimator), method) is not getattr(Estimator, method)


def is_likelihood(estimator: Estimator) -> bool:
    """Whether it maximises the likelihood, which a subclass of `MaximumLikelihood` need not do."""
    overridden = type(estimator).objective is not MaximumLikelihood.objective
    return not overridden and not defines(estimator, "estimate")


def has_errors(estimator: Estimator) -> bool:
    """Whether the estimator gives standard errors."""
    return "wald" in estimator.intervals


def interval_of(estimator: Estimator, asked: str | None = None) -> str | None:
    """The checked kind of interval. There is none by default if all would need a bootstrap."""
    kinds, asked = estimator.intervals, asked or estimator.interval
    if asked is None:
        return None if kinds[0] in RESAMPLING else kinds[0]
    require_known(f"interval for {type(estimator).__name__}", asked, kinds)
    return asked


def checked_estimator(given: object) -> Estimator:
    """Check the argument `estimator`, whose default is maximum likelihood."""
    if given is None:
        return MaximumLikelihood()
    if not isinstance(given, Estimator):
        raise InputError(
            f"estimator is {given!r}; give an instance of a subclass of aj.Estimator, such as "
            "aj.MaximumSpacing()."
        )
    return given
