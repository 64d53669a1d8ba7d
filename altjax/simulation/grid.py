"""A study for every combination of parameters, plan and sample size."""

import itertools
import os
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from altjax.design.information import planning_point
from altjax.errors import InputError
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.plans.layout import checked
from altjax.plans.plan import Plan
from altjax.runtime.precision import one_call
from altjax.runtime.waiting import tell_of_compiling
from altjax.simulation.study import simulate
from altjax.stress.profile import as_tuple
from altjax.support.atomic import expanded
from altjax.support.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

Plans = Plan | Sequence[Plan] | Mapping[Any, Plan]


def by_label(plans: Plans) -> dict[Hashable, Plan]:
    labelled: dict[Hashable, Plan]
    labelled = dict(plans) if isinstance(plans, Mapping) else dict(enumerate(as_tuple(plans)))
    if not labelled:
        raise InputError("There are no plans. Give a list of them, or a dict by name.")
    return labelled


@one_call()
def simulate_grid(
    model: Model,
    params: Params | Sequence[Params],
    plans: Plans,
    replicates: int = 10_000,
    *,
    n: int | Sequence[int] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Simulate every combination, and give one tidy table.

    Scenarios use common random numbers, and share a compiled kernel when only values differ.

    Args:
        model: The true model.
        params: A dict of true parameters, or a list of them.
        plans: A plan, a list of plans, or a dict of them by label.
        replicates: For each scenario.
        n: Sample sizes, in place of each plan's own. Give a Type-II rule as a fraction, so that
            it scales.
        checkpoint: A folder, which gets a file for each scenario.
        progress: Show a progress bar; by default, in a terminal.
        **options: Passed to `simulate`.

    Returns:
        A row for each scenario and quantity: `scenario`, `plan`, `n`, `true_<parameter>`, and
        `quantity`, then the columns of `Study.summary`.
    """
    import pandas as pd

    tell_of_compiling(progress)
    points = [planning_point(model, each) for each in as_tuple(params)]
    sized = [
        (label, plan if size is None else plan.with_units(size))
        for label, plan in by_label(plans).items()
        for size in as_tuple(n)
        if checked(model, plan)
    ]
    scenarios, tables = list(itertools.product(points, sized)), []
    if not scenarios:
        raise InputError("The grid is empty. Give one or more sets of parameters and sample sizes.")
    if checkpoint is not None:
        checkpoint = expanded(checkpoint)
        try:
            checkpoint.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {checkpoint}: {error.strerror}. Name another."
            ) from None
    with progress_bar("Scenarios", len(scenarios), progress) as advance:
        for index, (values, (label, plan)) in enumerate(scenarios):
            file = None if checkpoint is None else Path(checkpoint) / f"scenario-{index}.npz"
            settings = options | {"keep": False, "checkpoint": file, "progress": False}
            table = simulate(model, values, plan, replicates, **settings).summary().reset_index()
            keys = {"scenario": index, "plan": label, "n": int(plan.n)}
            keys |= {f"true_{name}": float(value) for name, value in values.items()}
            tables.append(pd.concat([pd.DataFrame([keys] * len(table)), table], axis=1))
            advance(1)
    joined = pd.concat(tables, ignore_index=True)
    causes = [name for name in joined.columns if name.startswith(("failed_", "rivalled"))]
    joined[causes] = joined[causes].fillna(0).astype(int)
    return joined
