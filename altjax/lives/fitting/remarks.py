"""What the summary of a life model's fit says of its data and its estimates."""

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array
from altjax.compiling.kernels import kernel
from altjax.data.conditions import roles_in_words
from altjax.data.observations import Data, provenance_of, row_name
from altjax.display.text import counted
from altjax.lives.base import LifeModel
from altjax.lives.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows
from altjax.lives.tables import mode_column
from altjax.model.parameters import Params

_KINDS = {EXACT: "failed", INTERVAL: "interval-censored", LEFT: "left-censored", RIGHT: "survived"}


def tally(model: LifeModel, data: Data) -> list[str]:
    rows = model.prepare(data)
    counts = {word: rows.count[rows.kind == kind].sum() for kind, word in _KINDS.items()}
    listed = ", ".join(f"{count:,.0f} {word}" for word, count in counts.items() if count)
    if limited := data.count[np.isfinite(data.right_truncation)].sum():
        listed += f"; {limited:,.0f} right-truncated"
    return [f"{counted(data.count.sum(), 'unit')}: {listed}"]


def headers_by_role(model: LifeModel, data: Data) -> dict[str, str]:
    """The roles that the reader found, and the column from which competing modes are taken."""
    stresses = {data.header(name) for name in model.coding.columns}
    used = {*data.stress} - {*model.unused_columns(data)} - stresses
    mode = {"mode": used.pop()} if used and model.failure_modes else {}
    return {**provenance_of(data).roles, **mode}


def roles(model: LifeModel, data: Data) -> list[str]:
    given = headers_by_role(model, data) if provenance_of(data).roles else {}
    stresses = {name: data.header(name) for name in model.coding.columns}
    # Whoever built the data from arrays named the columns, so only a match by synonym is news.
    return roles_in_words(given, {n: h for n, h in stresses.items() if given or h != n})


def ignored_modes(model: LifeModel, data: Data) -> list[str]:
    header = mode_column(model.unused_columns(data))
    labels = () if header is None else data.stress[header][np.isfinite(data.upper)]
    if len({str(each) for each in labels} - {"", "nan"}) < 2:
        return []
    return [
        f"The column {header!r} names several failure modes, and this fit ignores it: it takes "
        "all failures as one mode. If they differ in shape or in how stress acts, the "
        "estimates at the use condition are biased. Fit them with aj.Competing."
    ]


@kernel
def _outside(model: LifeModel, params: Params, rows: Rows) -> Array:
    """Whether each row lies before the support, and whether it lies past it."""
    found = jnp.zeros((2, len(rows.time)), bool)
    for end in model.life(params, rows.stress).ends(rows):
        found = found.at[int(end.is_upper)].max(end.binds & ~(end.margin > 0))
    return found


def outside_the_support(model: LifeModel, params: Params, data: Data) -> str:
    if not model.is_bounded:
        return ""
    early, late = np.asarray(_outside(model, params, model.prepare(data)))
    if not len(rows := np.flatnonzero(early | late)):
        return ""
    row, others = int(rows[0]), f", and so do {len(rows) - 1:,} more" * (len(rows) > 1)
    time, side = (data.upper[row], "shortest") if early[row] else (data.lower[row], "longest")
    return (
        f"The time {time:g} in {row_name(data, row)} lies outside the support of "
        f"{model.family_name}{others}: it is at or beyond the {side} possible life. Check that "
        "row and its unit, or choose a distribution whose support holds it."
    )
