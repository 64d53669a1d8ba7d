"""A plan ready to be run: in whole units, and with a quadrature rule that serves its ramps."""

from dataclasses import replace
from typing import Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from altjax import limits
from altjax.arrays import Numbers, array_module
from altjax.compiling.kernels import kernel
from altjax.compiling.memory import require_room
from altjax.compiling.sizes import padded_size
from altjax.interface.batches import Stack
from altjax.interface.observations import Observations
from altjax.model.accuracy import Errors, refined
from altjax.model.parameters import Params
from altjax.model.specification import M, Specification, fineness_of, with_fineness
from altjax.plans.layout import Layout, checked_layout
from altjax.plans.plan import Plan
from altjax.plans.rules.censoring import is_rule
from altjax.plans.rules.user_defined import recorded
from altjax.stress.exposure import SHORT_RULE, Constant, Stress, Varying, has_ramp

_BYTES_PER_ROW_AND_PARAMETER, _BYTES_PER_COMPARISON = 100, 4
_AS_GOOD = 1e-10
"""Two quadrature rules that differ by less give the same data, but for rounding."""


class Experiment(eqx.Module):
    """The test that a model's `draw` simulates. A subclass may say what replicates share."""

    layout: Layout
    group: Numbers
    """The group of each unit, padded with −1."""

    @classmethod
    def of_layout(cls, layout: Layout) -> Self:
        units = layout.whole_units
        needed = working_bytes(layout, 1)
        what = f"One simulated test of {units.sum():,} units"
        require_room(needed, what, "Use fewer units, groups, steps or inspections", on_device=True)
        group = np.full(padded_size(int(units.sum())), -1, np.int32)
        group[: units.sum()] = np.repeat(np.arange(len(units)), units)
        members = group == np.arange(len(units))[:, None]
        pools = zip(layout.censorings, layout.pools, strict=True)
        censorings = tuple(recorded(rule, members[list(pool)]) for rule, pool in pools)
        changes = tuple(recorded(rule, members) for rule in layout.changes)
        return cls(replace(layout, censorings=censorings, changes=changes), group)

    @property
    def units(self) -> int:
        return int(np.sum(self.group >= 0))

    @property
    def rows(self) -> int:
        """About how many rows a run has: one for each unit, or for each inspection if more."""
        inspections = self.layout.inspections
        return max(len(self.group), 0 if inspections is None else inspections.size)

    @property
    def count(self) -> Numbers:
        """The multiplicity of each unit: 1, or 0 for padding."""
        return (self.group >= 0).astype(float)

    @property
    def stress(self) -> Stress:
        """The stress on each unit."""
        return stress_in_groups(self.layout.stress, jnp.maximum(self.group, 0))

    def for_a_study(self, true: Specification, fitted: Specification | None, fits: int) -> Self:
        """The same experiment, arranged for this number of fits.

        `fitted` is the model whose likelihood is maximised, if nothing else reads the data.
        """
        return self

    def varying(self, drawn: Observations) -> object:
        """The arrays that vary between replicates. Only these leave the kernel that draws."""
        return drawn

    def stacked(self, varying: object) -> Stack:
        """Many replicates, from the arrays that vary between them."""
        return Stack.of(None, cast("Observations", varying))


def stress_in_groups(stress: Stress, group: Numbers) -> Stress:
    """A layout's stress, for blocks in these groups."""
    if isinstance(stress, Constant):
        xp = array_module(group)
        return Constant({n: xp.asarray(each)[group, 0] for n, each in stress.levels.items()})
    return Varying(stress.start, stress.levels, stress.rates, group)


def layout_to_run(model: Specification, params: Params, plan: Plan) -> Layout:
    """A checked layout in which schemes of removal are data, so that a new one compiles nothing."""
    plan = jax.tree.map(lambda x: x.to_run() if is_rule(x) else x, plan, is_leaf=is_rule)
    layout = checked_layout(model, params, plan)
    limits.SIMULATED_UNITS.check("n", float(layout.n))
    return layout


def working_bytes(layout: Layout, parameters: int) -> float:
    """About the most memory that it takes to draw and fit one replicate."""
    inspections = 0 if layout.inspections is None else layout.inspections.size
    # Each unit is compared with each group, step and inspection.
    comparisons = float(layout.n) * (len(layout.steps) + max(layout.steps) + inspections)
    rows = float(layout.n) + inspections
    return rows * parameters * _BYTES_PER_ROW_AND_PARAMETER + comparisons * _BYTES_PER_COMPARISON


@kernel
def _ramp_errors(model: Specification, params: Params, layout: Layout) -> Errors:
    lives, end = model.life(params, layout.stress), layout.timetable()[:, -1:]
    times = lives.within_reach().quantile(jnp.linspace(0.001, 0.999, 21)[None])
    return Errors(ramp=lives.ramp_error(jnp.where(end > 0, jnp.fmin(times, end), times)))


def with_fine_ramps(model: M, params: Params, layout: Layout) -> M:
    """The model with a quadrature rule that is accurate on the plan's ramps during the test."""
    if not has_ramp(layout.stress):
        return model
    return refined(model, lambda model: (None, _ramp_errors(model, params, layout)))[0]


def suits_short_rule(model: Specification, params: Params, layout: Layout) -> bool:
    """Whether the plan has ramps that the short quadrature rule integrates accurately enough."""
    if not has_ramp(layout.stress) or fineness_of(model).ramp:
        return False
    errors = _ramp_errors(with_fineness(model, ramp=SHORT_RULE), params, layout)
    return bool(np.max(errors.ramp) < _AS_GOOD)
