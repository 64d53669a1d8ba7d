"""A drawn replicate becomes `Data`."""

import functools
from collections.abc import Mapping

import numpy as np

from altjax.data.observations import Data
from altjax.errors import InputError
from altjax.lives.base import LifeModel
from altjax.lives.rows import EMPTY, INTERVAL, LEFT, RIGHT, Rows
from altjax.plans.layout import stress_of_group
from altjax.stress.exposure import Constant


def as_table(model: LifeModel, rows: Rows, note: str, more: Mapping[str, np.ndarray] = {}) -> Data:
    """`more` has further columns, with an entry for each row."""
    live = np.flatnonzero(rows.kind != EMPTY)
    rows, columns = rows.take(live), {name: each[live] for name, each in more.items()}
    if not np.all((rows.time > 0) & (rows.time < np.inf)):
        raise InputError(
            f"{model.family_name} drew a life of 0, infinity or NaN at these "
            "parameters: its formula is undefined there, or a tail runs past the range of floating "
            "point. Test it with aj.check_distribution(distribution, params)."
        )
    kind, stress = rows.kind, rows.stress
    upper = rows.time if rows.upper is None else np.where(kind == INTERVAL, rows.upper, rows.time)
    lower, upper = np.where(kind == LEFT, 0.0, rows.time), np.where(kind == RIGHT, np.inf, upper)
    table = functools.partial(Data, lower=lower, upper=upper, count=rows.count, notes=[note])
    if isinstance(stress, Constant):
        levels = {name: model.coding.decode(name, each) for name, each in stress.levels.items()}
        return table(stress=levels | columns)
    groups = range(len(stress.start))
    profiles: dict = {f"group {index}": stress_of_group(model, stress, index) for index in groups}
    return table(stress=columns, profile=np.array([*profiles])[stress.which], profiles=profiles)
