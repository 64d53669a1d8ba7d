"""Cox-Snell residuals, which are unit exponentials if the model holds."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from altjax.errors import InputError
from altjax.estimation.result import Fit
from altjax.lives.tables import stress_of
from altjax.plot import observed
from altjax.plot.canvas import BLUE, INK, axes, finish
from altjax.plot.life import chosen_stress, stress_axis
from altjax.plot.observed import draw_rows, expect_life_fit, last_levels
from altjax.plot.scales import log_axis, log_limits
from altjax.scope.precision import float64
from altjax.stress.exposure import Varying

_RESIDUAL = "Cox-Snell residual"


@float64
def residuals(fit: Fit, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a fit's Cox-Snell residuals, to check the model.

    A unit's Cox-Snell residual is its fitted cumulative hazard at its time. If the model holds, the
    residuals are a censored sample from the exponential distribution with mean 1. By default, the
    plot shows their nonparametric cumulative hazard (from the Kaplan-Meier or Turnbull estimate) on
    log axes. Look for points that leave the diagonal. Under left or right truncation, the hazard is
    that of the units that could have been seen.

    Args:
        fit: The result of `aj.fit`.
        against: The name of a stress to plot the residuals against instead. A trend in that plot
            suggests that the life-stress relation is wrong. It needs constant-stress data, and it
            draws a random 2,000 rows if there are more.
        ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.

    Returns:
        The axes, which you can label, restyle or save with `ax.figure.savefig`.

    Example:
        >>> import altjax as aj
        >>> import matplotlib.pyplot as plt
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> fit = aj.fit(model, aj.example())  # simulated data
        >>> ax = aj.plot.residuals(fit, against="temp_c")
        >>> plt.close(ax.figure)

    References:
        Cox and Snell (1968), A general definition of residuals, Journal of the Royal Statistical
        Society B 30, 248-275.
    """
    expect_life_fit(fit)
    model, table = fit.model, fit.residuals()
    lower, upper, count = (table[name].to_numpy() for name in ("lower", "upper", "count"))
    if against is not None:
        column, stress = chosen_stress(model, against), stress_of(model, fit.data)
        if isinstance(stress, Varying):
            raise InputError(
                "Under steps or ramps a unit's residual grows with the stress it reaches, even if "
                "the model holds. Leave out `against`."
            )
        ax, levels = axes(ax), last_levels(fit, stress)[column]
        place = stress_axis(ax, model, column, np.unique(levels))
        note = draw_rows(ax, place(levels), lower, upper)
        ax.axhline(np.log(2), color=INK, linewidth=1, label="median, if the model holds")
        return finish(ax, fit.data.header(column), _RESIDUAL, model.title, note)

    # The residuals are conditional on any truncation, so they are not truncated themselves.
    entry, limit = np.zeros_like(lower), np.full_like(lower, np.inf)
    residual, fraction = observed.positions(fit, None, lower, upper, count, entry, limit)
    if not len(residual):
        raise InputError(
            "The nonparametric estimate of the fraction failed is only ever 0 or 1 for these "
            "residuals, so there are no points to draw. Try against=..., or aj.plot.probability."
        )
    ax, hazard = axes(ax), -np.log1p(-fraction)
    limits = log_limits(np.append(residual, hazard))
    log_axis(ax, "x")
    log_axis(ax, "y")
    ax.plot(limits, limits, color=INK, linewidth=1, label="expected if the model holds")
    ax.plot(residual, hazard, "o", color=BLUE, markersize=3.5, label="residuals")
    ax.set(xlim=limits, ylim=limits)
    return finish(ax, _RESIDUAL, "Nonparametric cumulative hazard", model.title, loc="upper left")
