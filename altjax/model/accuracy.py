"""Quadrature that checks itself: a kernel reports its errors, and runs again with finer rules.

If an error is above 1e-6, a finer rule is compiled and run. If the finest rule is not enough, the
call raises. This also works under `jax.grad`. Under `jit` or `vmap` no error can be read in time,
so a finer rule is chosen beforehand for user-defined code, and an inaccurate result becomes NaN.

- The integral over the time of failure starts with 41 tanh-sinh nodes in probability. Its error is
  estimated from every other node, from the mean of the score, and by comparing the Hessian with the
  variance of the score. The finer rules have 48, and then 256, adaptive panels in log exposure.
- The exposure along a ramp starts with 41 tanh-sinh nodes. Its error is estimated from a rule that
  is twice as fine. The finest rule has 2,561 nodes.
- The probability that a competing mode causes a failure in an interval starts with 31 nodes, and is
  refined with the ramps. Its error is the gap between the sum over the modes and the unit's own.

A score whose mean is not zero shows that the model is not regular. The tails of a user's formula
are used as far as its quantile and survival functions agree, and the rest counts towards the error.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import concrete_or_error
from jax.typing import ArrayLike

from altjax.errors import InputError
from altjax.model.fingerprints import is_user_relation
from altjax.model.specification import Fineness, M, Specification, fineness_of, with_fineness
from altjax.scope.settings import under_jit

T = TypeVar("T")

TOLERANCE = 1e-6
"""The relative error that a ramp's exposure and an information matrix may have."""
_LARGEST_MEAN_SCORE = 1e-4
"""In standard deviations. A regular model's mean score is zero, apart from quadrature error."""
_RAMP_LEVELS = (0, 2, 4, 6)
_PANELS = (0, 48, 256)
_CHECK_THE_FORMULA = (
    " A formula that jumps, or loses a tail to rounding, has the same effect: test it with "
    "aj.check_distribution(distribution, params)."
)


class NoInformationError(InputError):
    """A plan's expected information does not exist, or cannot be integrated."""


class Errors(NamedTuple):
    """Estimates of a result's errors, as arrays of any shape."""

    ramp: ArrayLike = 0.0
    """The relative error of the exposure along a ramp."""
    failures: ArrayLike = 0.0
    """The relative error of the integral over the time of failure."""
    mean_score: ArrayLike = 0.0
    """The mean of the score in standard deviations, which should be zero."""


def refined(model: M, compute: Callable[[M], tuple[T, Errors]]) -> tuple[M, T]:
    """Return the model with quadrature rules that are fine enough for `compute`, and the result.

    Under `jit` or `vmap` the rules are set beforehand, and a result that is not accurate is NaN.
    """
    # Under `jit` the loop could read no error, and its result would be traced for nothing.
    traced = None
    while not under_jit():
        traced = compute(model)
        try:
            finer = _finer(model, traced[1])
        except jax.errors.ConcretizationTypeError:
            break
        if finer is None:
            return model, traced[0]
        model = finer
    ramp = _RAMP_LEVELS[1] if any(map(is_user_relation, model.coding.relations)) else 0
    panels = 0 if model.is_well_behaved else _PANELS[1]
    fineness = Fineness(*map(max, fineness_of(model), (ramp, panels)))
    if traced is None or fineness != fineness_of(model):
        traced = compute(model := with_fineness(model, **fineness._asdict()))
    result, errors = traced
    fine = jnp.maximum(jnp.max(errors.ramp), jnp.max(errors.failures)) <= TOLERANCE
    # Multiplying by NaN makes the derivatives NaN too.
    spoiler = jnp.where(fine & (jnp.max(errors.mean_score) <= _LARGEST_MEAN_SCORE), 1.0, np.nan)
    return model, jax.tree.map(lambda each: each * spoiler, result)


def with_likely_panels(model: M) -> M:
    """Give a multimodal model the adaptive quadrature rule at once, to save a compilation."""
    if model.is_multimodal and not fineness_of(model).panels:
        return with_fineness(model, panels=_PANELS[1])
    return model


def with_finer_ramps(model: M) -> M | None:
    """Return the model with the next finer rule for ramps, or `None` if it has the finest."""
    level = next((each for each in _RAMP_LEVELS if each > fineness_of(model).ramp), None)
    return None if level is None else with_fineness(model, ramp=level)


def _finer(model: M, errors: Errors) -> M | None:
    # Under `grad` alone the values are known. Under `jit` or `vmap` this raises.
    ramp, failures, mean_score = (float(np.max(concrete_or_error(np.asarray, x))) for x in errors)
    if ramp > TOLERANCE:
        if finer := with_finer_ramps(model):
            return finer
        raise InputError(
            f"The exposure along a ramp cannot be integrated to a relative error of {TOLERANCE:g}: "
            f"the error stays near {ramp:.0e}. The relation jumps, or becomes infinite, at some "
            "level on the ramp. Begin a new step of the profile at that level, or keep the ramp "
            "away from it."
        )
    name, check = model.family_name, _CHECK_THE_FORMULA * model.has_user_code
    if np.isnan(failures):
        raise InputError(
            f"The expected information is not finite for {name} under this plan: the likelihood "
            "is NaN or overflows where units may fail, or the failures lie too close together to "
            f"integrate. Check the planning values and the stresses.{check}"
        )
    if mean_score > max(_LARGEST_MEAN_SCORE, 100 * failures):
        raise not_regular(model)
    if failures <= TOLERANCE:
        return None
    if panels := next((each for each in _PANELS if each > fineness_of(model).panels), None):
        return with_fineness(model, panels=panels)
    raise NoInformationError(
        f"The expected information of {name} cannot be integrated to a relative error of "
        f"{TOLERANCE:g}: the error stays near {failures:.0e}. The model is not regular, or is "
        "nearly so, or its density changes too abruptly. An estimated threshold, for instance, "
        "needs a Weibull shape well above 2. Evaluate plans with aj.simulate, or treat such a "
        f"parameter as known with model.fix.{check}"
    )


def not_regular(model: Specification, also: str = "") -> InputError:
    return NoInformationError(
        f"{model.family_name} is not regular in this model: its score does not "
        "have mean zero, as when a parameter or the stress moves an end of the support or a jump "
        f"in the density{also and ', '}{also}. The expected information therefore does not "
        "give the variance of the estimates. Hold that parameter at a known value with model.fix, "
        "or evaluate plans with aj.simulate."
    )
