"""Estimates from right-truncated data that the likelihood does not bound.

Such a likelihood levels off as life grows. A Wald interval sees only the curvature at the maximum,
so it has two ends even where that plateau is nearly as high, or higher.
"""

import numpy as np

from altjax.arrays import stacked
from altjax.estimation.intervals.profile import IN_A_STUDY, HalfProfiles
from altjax.estimation.intervals.wald import tail_scores
from altjax.estimation.solving.newton import Solution
from altjax.interface.batches import Single
from altjax.interface.fitting import Fittable
from altjax.interface.observations import Observations
from altjax.model.target import target_of
from altjax.numerics.domains import HalfClosed


def open_ended_warnings(model: Fittable, observations: Observations, found: Solution) -> list[str]:
    """Warn if the 95% likelihood interval of any parameter is open at either end."""
    names = model.parameter_names
    # A bound that a parameter may take has a warning of its own.
    places = [i for i, name in enumerate(names) if not isinstance(model.domains[name], HalfClosed)]
    if not places:
        return []
    index, targets = np.repeat(places, 2), tuple(target_of(model, name) for name in names)
    centre, se = np.asarray(found.u)[index], np.sqrt(np.diag(found.covariance))[index]
    sets, scale = np.zeros_like(index), np.resize([-1, 1], len(index)) * se
    fits = stacked([found]).take(sets)
    halves = HalfProfiles(model, Single(observations), targets, sets, fits, index, centre, scale)
    is_open = np.isinf(halves.bounds(tail_scores(0.95, "both")[1], IN_A_STUDY).reached)
    if not is_open.any():
        return []
    listed = ", ".join(dict.fromkeys(names[i] for i in index[is_open]))
    return [
        f"Under right truncation these data do not bound {listed}: the 95% likelihood interval is "
        "open at one end or both. Wald intervals hide this, and may be far too short. Prefer "
        "likelihood intervals."
    ]
