"""The conditions of a test as a life model sees them, and its acceleration at each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Floats, Numbers
from altjax.data.conditions import Tally, conditions_read, table_of, tally_of
from altjax.data.observations import Data, provenance_of, stress_column
from altjax.display.conditions import ConditionTable
from altjax.distributions.classic import Exponential, Weibull
from altjax.distributions.location_scale import LogLocationScale
from altjax.lives.base import LifeModel
from altjax.model.coding import group_columns
from altjax.model.parameters import Params
from altjax.model.specification import Term
from altjax.scope.settings import standard_settings


class Mechanism(NamedTuple):
    """One way to fail, at given parameters. The `mode` is empty unless several compete."""

    mode: str
    model: LifeModel
    params: Params

    @property
    def terms(self) -> list[Term]:
        """The terms that give the acceleration factor."""
        return [term for term in self.model.terms if not term.varies]

    def log_factor(self, codes: Mapping[str, Numbers]) -> Floats:
        """The log acceleration factor. NumPy computes it for built-in relations, with no kernel."""
        levels, model = self.model.coding.use | dict(codes), self.model
        with standard_settings(), np.errstate(all="ignore"):
            if model.has_user_code:
                levels = {name: jnp.asarray(each) for name, each in levels.items()}
            found = np.asarray(model.effect(self.params, levels), float)
        return found + np.zeros(np.broadcast_shapes(*map(np.shape, levels.values())))

    @property
    def scales_life(self) -> bool:
        """Whether stress multiplies every quantile of life by one factor."""
        return self.model.on_time or isinstance(self.model.distribution, Weibull | Exponential)

    def on_life(self) -> float:
        """How much log life falls for each unit of the log factor, or NaN if that is not known.

        For a factor on the hazard it is exact for a Weibull, and rough for its relatives.
        """
        family = self.model.distribution
        if self.model.on_time:
            return 1.0
        if not isinstance(family, LogLocationScale):
            return np.nan
        with standard_settings():
            return float(family.location_scale(**{n: self.params[n] for n in family.parameters})[1])


def tally_for(model: LifeModel, data: Data) -> Tally:
    """Tally the data by the model's stresses."""
    series = [each.levels for each in data.profiles.values()]
    groups, held, stepped = group_columns(model.coding.relations), {}, {}
    for name in model.coding.columns:
        header = data.header(name)
        if any(not isinstance(each, dict) or header in each for each in series):
            stepped[name] = header
        else:
            held[name] = stress_column(data, name, name not in groups)
    return tally_of(data, held, stepped)


def coded(model: LifeModel, levels: Mapping[str, np.ndarray]) -> dict[str, Floats]:
    return {name: np.asarray(model.coding.encode(name, each)) for name, each in levels.items()}


def conditions(model: LifeModel, mechanisms: Sequence[Mechanism], data: Data) -> ConditionTable:
    if not model.terms:
        return conditions_read(data, provenance_of(data), data.time_unit)
    tally, accelerated = tally_for(model, data), [each for each in mechanisms if each.terms]
    first, last = coded(model, tally.levels), coded(model, tally.ends)
    with np.errstate(over="ignore"):
        factors = {
            each.mode: (np.exp(each.log_factor(first)), np.exp(each.log_factor(last)))
            for each in accelerated
        }
    legend = dict.fromkeys(line for each in accelerated for line in _meaning(each, accelerated))
    return table_of(tally, data.time_unit, factors)._replace(legend=[*legend])


def _meaning(mechanism: Mechanism, among: Sequence[Mechanism]) -> list[str]:
    model, mode = mechanism.model, mechanism.mode
    alike = all(each.model.on_time == model.on_time for each in among)
    subject = "A mode's factor" if alike else f"The {mode} factor"
    subject = subject if mode else "The acceleration factor"
    lines = [
        f"{subject} is how many times faster units age than at the use condition."
        if model.on_time
        else f"{subject} multiplies the hazard at the use condition. It is not a ratio of lives."
    ]
    if varied := dict.fromkeys(term.varies for term in model.terms if term.varies):
        lines.append(
            f"It leaves out the change in {' and '.join(varied)} with stress"
            f"{f' for {mode}' * bool(mode)}, so each quantile of life has a ratio of its own."
        )
    return lines
