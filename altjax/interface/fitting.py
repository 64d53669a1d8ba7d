"""What the engines ask of a model in order to fit it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Generic, Self, TypeVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, ArrayLike, Floats, Real, Scalar, Vector, stacked
from altjax.compiling.kernels import kernel
from altjax.display.conditions import ConditionTable
from altjax.errors import InputError, require_all_known
from altjax.interface.batches import Stack
from altjax.interface.observations import O, Observations
from altjax.interface.status import Status
from altjax.model.accuracy import Errors
from altjax.model.doubts import Doubt
from altjax.model.parameters import Params
from altjax.model.specification import Specification, refusal
from altjax.numerics.domains import real
from altjax.numerics.elementary.logs import Masked, masked
from altjax.numerics.solvers.newton import Maximum
from altjax.reading.table import Profiles, Source
from altjax.stress.exposure import Stress

if TYPE_CHECKING:
    import pandas as pd

D = TypeVar("D")
Chart = Callable[[Vector], Vector]
"""A map from a solver's coordinates to the unconstrained parameters."""


class Fittable(Specification, Generic[D, O]):
    """A likelihood for data of type `D`, which it holds as observations of type `O`.

    A kind of model must define the three abstract methods. The others have defaults.
    """

    @abstractmethod
    def prepare(self, data: D, /) -> O:
        """Turn checked data into NumPy arrays. `self.coding.levels` codes the stresses."""

    @abstractmethod
    def log_likelihoods(self, params: Params, observations: O, masked: Masked, /) -> Array:
        """The log-likelihood of one copy of each block, in the shape of `observations.count`.

        It is a pure JAX function. Call `masked(mask, function, *args)` for a branch that may
        overflow where it is not used, since the engines pass the cheapest form that is safe.
        """

    @abstractmethod
    def start(self, observations: O, /) -> Params:
        """Rough estimates of the parameters, as a pure JAX function that weights by `count`."""

    # These read a user's data.

    def read(self, source: Source, profiles: Profiles = None, /) -> D:
        """Check a user's table. By default the data are its columns, as a dict of arrays."""
        if profiles is not None:
            raise refusal(self, "stress profiles")
        table = cast("Mapping[str, ArrayLike]", source)
        names = getattr(table, "columns", table)
        require_all_known("column", self.coding.columns, names)
        return cast("D", {name: np.asarray(table[name]) for name in names})

    def adapted(self, datasets: Sequence[D], /) -> Self:
        """The model with whatever it learns from the data, such as the levels of a factor."""
        return self

    def read_arrays(
        self, columns: Mapping[str, np.ndarray], shape: tuple[int, int], /
    ) -> tuple[Self, Callable[[slice], Stack[O]]]:
        """Read `fit_many`'s arrays. Return the model, and a function that stacks some sets."""
        whole = {name: np.broadcast_to(each, shape) for name, each in columns.items()}
        sets = [self.read({n: each[i] for n, each in whole.items()}) for i in range(shape[0])]
        model = self.adapted(sets)
        return model, lambda some: Stack.of(None, stacked(map(model.prepare, sets[some])))

    def size_of(self, data: D, /) -> float:
        """The number of blocks, each with its multiplicity. BIC takes it as the sample size."""
        return float(self.prepare(data).count.sum())

    def same_data(self, first: D, second: D, /) -> bool:
        return bool(eqx.tree_equal(first, second))

    def require_comparable(self, other: Specification, /) -> None:
        """Raise unless the other model's likelihood describes the same observations."""
        if other.kind != self.kind:
            first, second = sorted([self.kind, other.kind])
            raise InputError(
                f"A {first} model and a {second} model describe different data, so they cannot "
                "be compared. Compare models of one kind."
            )

    # These guide the solver.

    def gauge(self, params: Params, observations: O, /) -> Array:
        """Numbers that a moderate step of the parameters moves by about 1, or NaN to ignore.

        The solver measures its steps by them, so that no unit of time or stress affects it.
        """
        values = self.log_likelihoods(params, observations, masked)
        return jnp.where(observations.count > 0, values, jnp.nan)

    @property
    def unit_free(self) -> Collection[str]:
        """The parameters for which 1 is a moderate change on the unconstrained scale."""
        return [name for name, domain in self.base_domains.items() if domain != real]

    @property
    def search_size(self) -> int:
        """The number of parameters among which local maxima may arise. It sets the starts."""
        return len(self.base_domains.keys() - self.fixed.keys())

    def steps_from(self, start: Vector, /) -> Callable[[Sequence[Real]], list[Scalar]]:
        """A map from steps to the unconstrained parameters, which may straighten a ridge."""
        origin = jnp.unstack(start)
        return lambda steps: [at + step for at, step in zip(origin, steps, strict=True)]

    def label_swaps(self, /) -> Sequence[Floats]:
        """The symmetric matrices that move the unconstrained parameters to an equal model."""
        return ()

    def is_concave(self, stress: Stress, /) -> bool:
        """Whether the likelihood has one maximum, which `maximize_directly` then finds."""
        return False

    def is_concave_for(self, observations: O, /) -> bool:
        """Whether this data set's likelihood is concave, even if `is_concave` is false."""
        return False

    def maximize_directly(self, observations: O, /) -> tuple[Maximum, Chart]:
        raise NotImplementedError

    is_bounded = False
    """Whether the likelihood is 0 in part of the space. If so, the next two methods are used."""

    def maximize_inside(
        self,
        observations: O,
        params_at: Callable[[Vector], Params],
        objective: Callable[[Vector], Scalar],
        start: Vector,
        /,
    ) -> Maximum:
        raise NotImplementedError

    def is_irregular(self, observations: O, u: Vector, /) -> Array:
        """Whether the usual large-sample theory fails at this estimate."""
        raise NotImplementedError

    def is_proper(self, params: Params, observations: O, /) -> Array:
        """Whether parameters on a bound of their range still give a distribution."""
        return jnp.array(True)

    def needs_quadrature(self, observations: O, /) -> bool:
        """Whether the likelihood is an integral, whose quadrature rule may need refining."""
        return False

    def quadrature_errors(self, params: Params, observations: O, /) -> Array:
        """The relative error in each block's likelihood."""
        return jnp.zeros(())

    # These tell the user about a fit.

    def diagnose(self, observations: O, status: Array, /) -> Array:
        """The solver's status, made specific where the data show a known pattern."""
        return status

    def explain(self, observations: O, status: Status, /) -> str:
        """What to add to the advice of a fit that ended with this status."""
        return ""

    def impossible(self, params: Params, data: D, /) -> str:
        """Name the observations that have no probability at these parameters, if any have none."""
        return ""

    def lost_in(self, params: Params, observations: O, /) -> str | None:
        """A warning, if rounding spoils the likelihood of any block."""
        return None

    def data_warnings(self, data: D, /) -> list[str]:
        """Warnings about fitting this model to these data, whatever the estimate."""
        return []

    def estimate_warnings(self, params: Params, data: D, /) -> list[str]:
        """Warnings about an estimate."""
        return []

    def doubts(self, params: Params, se: Mapping[str, float], data: D, /) -> list[Doubt]:
        """Reasons to think that a result is not physical. Parameters with no `se` were assumed."""
        return []

    def doubts_at(self, params: Params, data: D, stress: Stress, /) -> list[Doubt]:
        """Reasons to think that the data say little of life under this stress."""
        return []

    def conditions(self, params: Params, data: D, /) -> ConditionTable | None:
        """The table of the test's conditions, with the acceleration at each."""
        return None

    def roles(self, data: D, /) -> list[str]:
        """The lines of a summary that say which column played which role."""
        return []

    def tally(self, data: D, /) -> list[str]:
        """The lines of a summary that describe the data."""
        return [f"{self.size_of(data):,.0f} independent observations"]

    def unused_columns(self, data: D, /) -> list[str]:
        return []

    def residuals(self, params: Params, data: D, /) -> pd.DataFrame:
        raise refusal(self, "residuals")


def total_log_likelihood(model: Fittable, params: Params, observations: Observations) -> Scalar:
    return jnp.sum(observations.count * model.log_likelihoods(params, observations, masked))


def errors_of(model: Fittable, params: Params, observations: Observations) -> Errors:
    """The errors of the quadrature behind a likelihood."""
    needed = model.needs_quadrature(observations)
    return _errors(model, params, observations) if needed else Errors()


@kernel
def _errors(model: Fittable, params: Params, observations: Observations) -> Errors:
    errors = model.quadrature_errors(params, observations)
    return Errors(ramp=jnp.where(observations.count > 0, errors, 0.0))


def shows_no_estimate(model: Fittable, observations: Observations) -> Array:
    """Whether the pattern of the data rules out an estimate, as when no unit has failed."""
    return model.diagnose(observations, jnp.array(Status.NOT_CONVERGED)) != Status.NOT_CONVERGED
