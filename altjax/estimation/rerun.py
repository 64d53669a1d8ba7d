"""A fit's own test, run again under the fitted model: the parametric bootstrap of one data set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from altjax.arguments import checked_seed, whole
from altjax.arrays import Floats, Numbers, Shaped
from altjax.cautions import warn
from altjax.errors import InputError, Mend
from altjax.estimation.batch import Stack, count_statuses
from altjax.estimation.estimator import Estimator
from altjax.estimation.intervals import linked_in_batch
from altjax.estimation.procedure import Maximising, Setting
from altjax.estimation.resampling import Resamples, resampled_bounds, scores_of
from altjax.estimation.same_test import require_same_test
from altjax.estimation.scenario import Scenario
from altjax.estimation.solver import Solution
from altjax.estimation.spacings import conditions_of
from altjax.estimation.status import Status
from altjax.model.model import Model
from altjax.model.rows import EXACT, INTERVAL, Rows
from altjax.model.specification import with_competition
from altjax.model.targets import Target
from altjax.plans.experiment import Experiment
from altjax.plans.inspection import InspectAt
from altjax.plans.layout import stress_of_group, with_fine_ramps
from altjax.plans.plan import Group, Plan, general
from altjax.plans.rules.censoring import Censoring
from altjax.plans.rules.user_defined import as_rule
from altjax.stress.exposure import Constant, Varying

_PLAN = Mend(
    "plan=, the test as it was run, or its rule alone, such as aj.TypeI(100)",
    '--rule, such as "TypeI(100)"',
)
_TOLERABLE_LOSS = 0.01


@dataclass(frozen=True)
class Rerun:
    """Resample i is replicate i of `simulate` at the estimate, with the same seed."""

    model: Model
    u: Numbers
    data: Stack
    solution: Solution

    @classmethod
    def of(
        cls,
        model: Model,
        estimator: Estimator,
        u: Numbers,
        rows: Rows,
        plan: Plan | Censoring | None,
        replicates: int,
        seed: int,
    ) -> "Rerun":
        params, count = model.space.constrain(u), whole("replicates", replicates, least=99)
        if rows.entry is not None:
            raise InputError(
                "No plan has units that enter late, so this test cannot be run again. For an "
                'interval, use method="bootstrap" or "likelihood".'
            )
        if rows.mode is not None:
            failures = rows.count * rows.failed
            model = with_competition(
                model, masked=float(failures @ (rows.mode < 0) / failures.sum())
            )
        if isinstance(plan, Censoring | None):
            plan = _plan_of(model, rows, plan)
        experiment = Experiment.of(model, params, plan)
        experiment = experiment.for_a_study(model.distribution, None, count)
        model = with_fine_ramps(model, params, experiment.layout)
        scenario = Scenario(model, params, experiment, model, checked_seed(seed))
        data = scenario.drawn(experiment.blocking, range(count))
        require_same_test(rows, data.rows)
        procedure = Maximising.of([estimator], Setting(scenario, (), 0.95, experiment.blocking))
        return cls(model, u, data, procedure.solve(data))

    @property
    def converged(self) -> Shaped:
        return self.solution.status == Status.CONVERGED

    def warn_of_losses(self, consequence: str) -> None:
        if np.mean(~self.converged) > _TOLERABLE_LOSS:
            lost = count_statuses(np.bincount(self.solution.status, minlength=len(Status)))
            causes = ", ".join(f"{count} {status.name}" for status, count in lost.items())
            message = f"Of {self.data.sets} resamples some had no estimate ({causes}). "
            warn(message + consequence)

    @cached_property
    def _scores(self) -> Floats:
        return scores_of(self.model, self.data, np.tile(self.u, (self.data.sets, 1)))

    def bounds(
        self, method: str, target: Target, linked: Floats, se: Floats, tails: tuple[float, float]
    ) -> tuple[Floats, Floats, Floats]:
        """The standard error, and the bounds."""
        self.warn_of_losses("The interval rests on the others, and may be too short.")
        (found,) = linked_in_batch((target,), self.model, self.solution, self.data.blocking.size)
        values, errors = (np.where(self.converged, np.moveaxis(x, 0, -1), np.nan) for x in found)
        resamples = Resamples(values, errors, self._scores if method == "bca" else None)
        with np.errstate(all="ignore"):
            bounds = resampled_bounds(method, np.asarray(linked), np.asarray(se), resamples, tails)
            spread = np.std(target.natural(values[..., self.converged]), axis=-1, ddof=1)
            return spread, target.natural(bounds[0]), target.natural(bounds[1])


def _plan_of(model: Model, rows: Rows, rule: Censoring | None) -> Plan:
    """The data's own groups. Data alone do not show by what rule they were censored."""
    if rule is None and np.any((rows.kind != EXACT) & (rows.count > 0)):
        raise InputError(
            "The data are censored, and to run their test again needs the rule that censored "
            f"them. Give {_PLAN}.",
            _PLAN,
        )
    firsts, condition = conditions_of(rows)
    units, stress = np.bincount(condition, rows.count), rows.stress
    failed, inspected = rows.time[rows.kind == EXACT], rows.failed & (rows.kind != EXACT)
    if isinstance(stress, Varying) and np.isin(stress.start, failed).any():
        warn(
            "The stress changes just at a failure. The test is run again with that time fixed; if "
            "a count of failures set it, give the whole plan, with change_at=aj.TypeII(count)."
        )

    def inspection(group: int) -> InspectAt | None:
        """An inspection that found nothing leaves no trace, so the groups pool theirs."""
        hidden = rule is not None and as_rule(rule).hides_failures
        if hidden or not inspected.any() or np.any((condition == group) & (rows.kind == EXACT)):
            return None
        assert rows.upper is not None
        return InspectAt(np.union1d(rows.time[inspected], rows.upper[rows.kind == INTERVAL]))

    if isinstance(stress, Constant):
        stress = Constant({name: each[:, None] for name, each in stress.levels.items()})
    else:
        firsts = stress.which[firsts]
    shares = units / units.sum()
    groups = [
        Group(stress_of_group(model, stress, first) or None, shares[i], inspection=inspection(i))
        for i, first in enumerate(firsts)
    ]
    return general(units.sum(), groups, censoring=rule)
