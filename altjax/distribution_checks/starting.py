"""Whether a fit finds its way from the default start."""

from collections.abc import Iterator, Mapping

import numpy as np

from altjax.distribution_checks.grid import SHARES, Fault, Grid
from altjax.distribution_checks.probe import Probe
from altjax.distributions.base import defines
from altjax.estimation.solving.fitters import Fitter
from altjax.lives.model import Model
from altjax.lives.rows import from_bounds
from altjax.stress.exposure import Constant

_UNITS = 64
_NEAR_ENOUGH = 0.5
"""In log-likelihood: an ascent that is still creeping along a ridge has found its way."""


def start_faults(probe: Probe, params: Mapping[str, float], grid: Grid) -> Iterator[Fault]:
    """On evenly spaced quantiles, a fit must do as well as the true parameters."""
    y = np.interp((np.arange(_UNITS) + 0.5) / _UNITS, SHARES, grid.y)
    if not np.all(np.isfinite(np.exp(2 * np.abs(y)))):
        return
    times, model = np.exp(y), Model(probe.distribution)
    truth = probe.call("log_density", np.resize(times, len(SHARES)), **params)[:_UNITS].sum()
    rows = from_bounds(times, times, np.ones(_UNITS), np.zeros(_UNITS), Constant({}))
    heights = Fitter.of(model, rows.stress).ends(rows).log_likelihood[0]
    own = defines(probe.distribution, "starting_values")
    mend = "Correct starting_values" if own else "Define starting_values(self, shape, scale)"
    if not np.isfinite(heights[0]):
        yield Fault(
            "default start",
            "The likelihood or a derivative of it is not finite at the default start, so every "
            f"fit must search for another. {mend}, away from any point where the formula is 0/0.",
        )
    elif not np.nanmax(heights) > truth - _NEAR_ENOUGH:
        yield Fault(
            "default start",
            f"From the default start, a fit to {_UNITS} of the law's own quantiles ends "
            f"{truth - np.nanmax(heights):.3g} below the log-likelihood of these parameters. "
            f"{mend}, or give start= to each fit.",
        )
