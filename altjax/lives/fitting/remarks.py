"""What the summary of a life model's fit says of its data and its estimates."""

from typing import TYPE_CHECKING

import numpy as np

from altjax.data.observations import Data
from altjax.display.text import number
from altjax.lives.base import LifeModel
from altjax.lives.rows import EXACT, INTERVAL, LEFT, RIGHT
from altjax.lives.tables import mode_column
from altjax.model.parameters import Params
from altjax.stress.factors import AccelerationFactor

if TYPE_CHECKING:
    pass

_KINDS = {EXACT: "failed", INTERVAL: "interval", LEFT: "left-censored", RIGHT: "survived"}


def tally(model: LifeModel, data: Data) -> list[str]:
    rows = model.prepare(data)
    counts = {word: rows.count[rows.kind == kind].sum() for kind, word in _KINDS.items()}
    listed = ", ".join(f"{count:,.0f} {word}" for word, count in counts.items() if count)
    return [f"{data.count.sum():,.0f} units: {listed}"]


def ignored_modes(model: LifeModel, data: Data) -> list[str]:
    header = mode_column(model.unused_columns(data))
    labels = () if header is None else data.stress[header][np.isfinite(data.upper)]
    if len({str(each) for each in labels} - {"", "nan"}) < 2:
        return []
    return [
        f"The column {header!r} names several failure modes, and this fit ignores it: it takes "
        "all failures as one mode. If they differ in shape or in how stress acts, the "
        "estimates at use are biased. Fit them with aj.Competing."
    ]


def reversed_groups(model: LifeModel, params: Params) -> list[str]:
    factors = (term for term in model.terms if isinstance(term.relation, AccelerationFactor))
    return [
        f"The estimated {name} is {number(params[name], 4)}, not above 1: the accelerated group "
        f"did not fail sooner. Check which level of {relation.columns[0]} is the use condition."
        for relation, varies, (name,) in factors
        if not varies and params[name] <= 1 and name not in model.fixed
    ]
