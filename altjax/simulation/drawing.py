"""One simulated run of a test."""

from typing import Any

import jax
import numpy as np
from jax import Array

from altjax.arguments import checked_seed, whole
from altjax.compiling.kernels import kernel
from altjax.data.observations import Data
from altjax.design.judging.information import planning_point
from altjax.errors import InputError
from altjax.model.model import Model
from altjax.model.parameters import Params, ParamsOrFit
from altjax.model.rows import EMPTY, INTERVAL, LEFT, RIGHT, Rows
from altjax.model.specification import competition_of, modes_of
from altjax.plans.experiment import Experiment
from altjax.plans.layout import stress_of_group, with_fine_ramps
from altjax.plans.plan import Plan
from altjax.scope.precision import float64
from altjax.scope.settings import replicate_key
from altjax.stress.exposure import Constant


@kernel
def _sample(
    model: Model, params: Params, experiment: Experiment, seed: Array, index: Array
) -> tuple[Rows, Array]:
    return experiment.draw_by_group(model, params, replicate_key(seed, index))


@float64
def sample(
    model: Model, params: ParamsOrFit, plan: Plan, *, seed: int = 0, replicate: int = 0
) -> Data:
    """One simulated data set: the same as replicate number `replicate` of `simulate`."""
    values = planning_point(model, params)
    experiment = Experiment.of(model, values, plan)
    model = with_fine_ramps(model, values, experiment.layout)
    index = np.uint32(whole("replicate", replicate, least=0))
    rows, group = jax.tree.map(
        np.asarray, _sample(model, values, experiment, checked_seed(seed), index)
    )
    live = rows.kind != EMPTY
    kind, time, group = rows.kind[live], rows.time[live], group[live]
    if not np.all((time > 0) & (time < np.inf)):
        raise InputError(
            f"{type(model.distribution).__name__} drew a life of 0, infinity or NaN at these "
            "parameters: its formula is undefined there, or a tail runs past the range of floating "
            "point. Test it with aj.check_distribution(distribution, params)."
        )
    upper = time if rows.upper is None else np.where(kind == INTERVAL, rows.upper[live], time)
    columns: dict[str, Any] = {
        "lower": np.where(kind == LEFT, 0.0, time),
        "upper": np.where(kind == RIGHT, np.inf, upper),
        "count": rows.count[live],
        "notes": [f"Simulated data: seed {seed}, replicate {replicate}."],
    }
    causes = {}
    if rows.mode is not None:
        labels = np.array([*(mode.label for mode in modes_of(model)), "unknown"])
        causes = {
            competition_of(model).column: np.where(kind == RIGHT, "", labels[rows.mode[live]])
        }
    if isinstance(rows.stress, Constant):
        levels = rows.stress.levels.items()
        stress = {n: model.coding.decode(n, each[live]) for n, each in levels}
        return Data(**columns, stress=stress | causes)
    groups = range(len(experiment.layout.shares))
    profiles: Any = {f"group {g}": stress_of_group(model, rows.stress, g) for g in groups}
    return Data(
        **columns, stress=causes, profile=np.array(list(profiles))[group], profiles=profiles
    )
