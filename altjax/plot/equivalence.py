"""The sensitivity function of the general equivalence theorem."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from altjax.design.certificate import GRID_POINTS, Certificate
from altjax.design.optimum import Optimum, origin_of
from altjax.design.search.problem import UNUSED
from altjax.display.text import summary_of
from altjax.errors import InputError, require_known
from altjax.plot.canvas import BLUE, GREY, INK, RED, axes, expect, finish
from altjax.plot.life import stress_axis
from altjax.plot.observed import is_factor
from altjax.scope.precision import float64

_OWN: dict[str, Any] = {"color": RED, "clip_on": False, "zorder": 4, "label": "the plan's levels"}


@float64
def certificate(
    result: Optimum | Certificate, stress: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """What a unit at each level is worth. A best plan keeps this at 1 on its levels, else below.

    Two stresses give contours. With more, or with `stress` named, the curve is the largest value
    over the other stresses.

    Args:
        result: An `Optimum`, or its `certificate(region)`.
        stress: The column along the x axis.
        ax: The axes to draw on.
    """
    expect(result, Optimum, Certificate, source="aj.optimize, or its certificate()")
    found = result.certificate() if isinstance(result, Optimum) else result
    if not found.applies:
        raise InputError(f"The equivalence theorem does not apply to this plan. {found.note}")
    levels, worth, size = found.levels, found.sensitivity, found.grid_size
    if stress is not None:
        require_known("stress", stress, levels)
    own = np.arange(size, len(worth))
    if isinstance(result, Optimum):
        own = own[origin_of(result).layout.shares > UNUSED]
    grids = {name: np.unique(values[:size]) for name, values in levels.items()}
    # A factor has its own few levels, and a stress that is held has one.
    grids = {name: grid for name, grid in grids.items() if len(grid) > 1 or name == stress} or grids
    amounts = [name for name, grid in grids.items() if len(grid) in GRID_POINTS]
    ax, title = axes(ax), summary_of(found).title
    if stress is None and len(amounts) == len(grids) == 2:
        x, y = grids.values()
        surface = worth[:size].reshape(len(x), len(y)).T
        ax.contourf(x, y, surface, 10, cmap="Blues", alpha=0.6, gid="sensitivity")
        ax.clabel(ax.contour(x, y, surface, 10, colors=INK, linewidths=0.5), fontsize="x-small")
        ax.plot(*(levels[name][own] for name in grids), "o", **_OWN)
        return finish(ax, amounts[0], amounts[1], f"Sensitivity. {title}", found.note)

    column = stress or (amounts or list(grids))[0]
    grid, highest = grids[column], np.full(len(grids[column]), -np.inf)
    np.maximum.at(highest, np.searchsorted(grid, levels[column][:size]), worth[:size])
    place: Any = np.asarray
    if isinstance(result, Optimum) and is_factor(result.model, column):
        place = stress_axis(ax, result.model, column, grid)
    elif column not in amounts:
        ax.set_xticks(grid)
    label = "sensitivity" + ", at its largest over the other stresses" * (len(grids) > 1)
    style = "-" if column in amounts else "s"
    ax.plot(place(grid), highest, style, color=BLUE, markersize=9, label=label, gid="sensitivity")
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.plot(place(levels[column][own]), worth[own], "o", **_OWN)
    ax.set_ylim(0, 1.1 * max(worth.max(), 1))
    return finish(ax, column, "Worth of a unit, against the plan's average", title, found.note)
