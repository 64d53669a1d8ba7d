"""What a fit says of failure modes: one that has too few, one that rules at use, one ignored."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.compiling.kernels import kernel
from altjax.data.observations import Data
from altjax.intake import mode_column, unused_columns
from altjax.model.hazards import Competition
from altjax.model.lives import Lives
from altjax.model.model import Model
from altjax.model.parameters import Params
from altjax.model.rows import LEFT, RIGHT, Rows
from altjax.model.specification import modes_of

_EARLY = 0.1
"""The mode that rules is the one with most of the failures up to this quantile at use."""
_RARE = 0.2


def rows_of_mode(rows: Rows, index: int) -> Rows:
    """For a start or a diagnosis: with the failures by other modes as survivors."""
    if rows.mode is None:
        return rows
    other = rows.failed & (rows.mode != index) & (rows.mode >= 0)
    time = jnp.where(other & (rows.kind == LEFT), rows.time / 2, rows.time)
    return replace(
        rows, kind=jnp.where(other, RIGHT, rows.kind), time=time, mode=None, survivors=None
    )


def failures_by_mode(model: Model, rows: Rows) -> dict[str, float]:
    counts = rows.count * rows.failed
    return {m.label: float(counts @ (rows.mode == i)) for i, m in enumerate(modes_of(model))}


@kernel
def _early_shares(model: Model, params: Params) -> Array:
    lives = Lives.of(model, params, model.coding.stress(None))
    assert isinstance(lives, Competition)
    chances = lives.failing_by_mode(0.0, lives.quantile(_EARLY * lives.ever_failing()))
    return (chances / jnp.sum(chances)).ravel()


def warnings_on_modes(
    model: Model, params: Params, data: Data, rows: Callable[[], Rows]
) -> list[str]:
    if not modes_of(model):
        header = mode_column(unused_columns(model, data))
        labels = () if header is None else data.stress[header][np.isfinite(data.upper)]
        if len({str(each) for each in labels} - {"", "nan"}) < 2:
            return []
        return [
            f"The column {header!r} names several failure modes, and this fit ignores it: it takes "
            "all failures as one mode. If they differ in shape or in how stress acts, the "
            "estimates at use are biased. Fit them with aj.Competing."
        ]
    counts = failures_by_mode(model, rows())
    if not model.terms or not sum(counts.values()):
        return []
    shares = np.asarray(_early_shares(model, params))
    name, count = [*counts.items()][shares.argmax()]
    if count / sum(counts.values()) >= min(_RARE, shares.max() / 2):
        return []
    return [
        f"The mode {name!r} rules at use, with {100 * shares.max():.0f}% of the early failures, "
        f"but had only {count:g} of the {sum(counts.values()):g} on test. Life at use rests on "
        "those. Test nearer the use condition, or at a stress that brings that mode out."
    ]
