"""What the engines ask of a model in order to plan and simulate its tests."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp

from altjax.arrays import Array, Floats
from altjax.distributions.location_scale import LogLocationScale
from altjax.errors import InputError
from altjax.interface.batches import Stack
from altjax.interface.experiment import Experiment, layout_to_run
from altjax.interface.fitting import D, Fittable
from altjax.interface.observations import O, Observations
from altjax.interface.repeating import groups_of, require_same_conditions
from altjax.model.parameters import Params
from altjax.model.specification import Specification, refusal
from altjax.plans.layout import Layout, in_whole_units
from altjax.plans.plan import Plan, general
from altjax.plans.rules.censoring import Censoring


class Outcomes(NamedTuple):
    """What one unit in each group can yield. An expectation over the test is a sum over these."""

    observations: Observations
    """Its `count` holds probabilities, with a row for each group that sums to 1."""
    rough: Array
    """The same under a coarser quadrature rule on these nodes. They are equal for an exact sum."""


class Expected(NamedTuple):
    """What to expect of one unit in each group."""

    failing: Array
    """The probability of failing on test, with a column for each step; padded in front."""
    log_unfailed: Array
    """The log probability that no unit fails, divided by the number of units."""
    end: Array
    """The time at which the group's test ends."""
    time_on_test: Array | None
    """The time until the unit fails or leaves. Only a budget needs it, so a schedule drops it."""
    inspections: Array
    """The number of inspections."""
    by_mode: Mapping[str, Array] = {}
    """`failing` for each mode, where they compete. An `OrderedDict` keeps its order under jit."""


class Plannable(Fittable[D, O]):
    """A model that can be simulated, if it defines `draw`, and planned for, with `outcomes`."""

    def draw(self, params: Params, experiment: Experiment, key: Array, /) -> O:
        """One run of a test, as a pure JAX function whose arrays have fixed shapes."""
        raise refusal(self, "a way to simulate data")

    def outcomes(self, params: Params, layout: Layout, /) -> Outcomes:
        """The nodes and weights over which the score's variance gives the information."""
        raise refusal(self, "expected information")

    def experiment(self, params: Params, layout: Layout, /) -> Experiment:
        """Make the experiment that `draw` takes, from a layout in whole units."""
        return Experiment.of_layout(layout)

    def table_of(self, observations: O, note: str, /) -> D:
        """A drawn replicate as the data that `sample` returns."""
        raise refusal(self, "a table for simulated data")

    def expected(self, params: Params, layout: Layout, /) -> Expected:
        """What schedules print and constraints limit. By default no unit fails or takes time."""
        none = jnp.zeros(len(layout.steps))
        return Expected(jnp.zeros((len(none), max(layout.steps))), none, none, none, none)

    def chance_of_no_estimate(self, params: Params, layout: Layout, expected: Expected, /) -> float:
        """The probability that a test in whole units leaves some parameter with no estimate."""
        return 0.0

    def exact_information(self, params: Params, layout: Layout, /) -> Floats:
        """The information at the plan's own size, where `outcomes` gives only its limit."""
        raise refusal(self, "a form of the information that is exact in small samples")

    def plan_behind(self, observations: O, plan: Plan | Censoring | None, /) -> tuple[Self, Plan]:
        """The model and the plan that repeat a test, from as much of it as the user gives."""
        if isinstance(plan, Censoring | None):
            plan = general(*groups_of(self, observations), censoring=plan)
        return self, plan

    def require_same_test(self, observations: O, runs: Stack[O], layout: Layout, /) -> None:
        """Raise if these runs of a plan show that it cannot have yielded the observations."""
        require_same_conditions(observations, runs.one(0), not layout.changes)

    def require_fit_to(self, true: Specification, /) -> None:
        """Raise if this model cannot be fitted to the data that a study draws from `true`."""
        if true.kind != self.kind:
            raise InputError(
                f"fit_model is a {self.kind} model, and the true model a {true.kind} model. Give "
                "both of one kind."
            )

    def meanings_shared_with(self, true: Specification, /) -> Collection[str]:
        """The parameters that have a true value when data from another model are fitted."""
        return self.domains if (self.family, self.terms) == (true.family, true.terms) else ()

    @property
    def location_scale_family(self) -> LogLocationScale | None:
        """The family, if log life is a line in the stresses plus a constant spread."""
        return None


def experiment_of(model: Plannable, params: Params, plan: Plan) -> Experiment:
    return model.experiment(params, in_whole_units(layout_to_run(model, params, plan)))
