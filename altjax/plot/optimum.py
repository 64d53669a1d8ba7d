"""Plots of an optimum: the criterion around it, and the sensitivity of the equivalence theorem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from altjax.arrays import Array, Floats, Numbers
from altjax.compiling.kernels import kernel
from altjax.compiling.options import BALANCED
from altjax.design.certificate import GRID_POINTS, Certificate
from altjax.design.optimum import Optimum, origin_of
from altjax.design.search.problem import UNUSED, Problem
from altjax.display.text import in_words, number, rounded, summary_of
from altjax.errors import InputError, require_known
from altjax.plans.layout import TOLERANCE
from altjax.plot.canvas import BLUE, GREY, INK, RED, axes, expect, finish, literal
from altjax.plot.life import stress_axis
from altjax.plot.observed import is_factor
from altjax.plot.scales import log_axis
from altjax.scope.precision import float64

_VISIBLE_ERROR = 1e-3
"""Plots reuse the optimum's quadrature rules. A plan with a larger error is left blank."""
_BATCH = 32
_RATIOS = (1.0, 1.02, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
_BARRED = "breaks a constraint"
_VEIL = (0.8, 0.8, 0.8, 0.8)
_PLAN_LEVELS: dict[str, Any] = {
    "color": RED,
    "clip_on": False,
    "zorder": 4,
    "label": "the plan's levels",
}


@float64
def criterion(optimum: Optimum, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the design criterion against one of the choices that `optimize` made.

    A flat curve means that the choice matters little. The curve is dotted where the plan breaks a
    constraint. It is blank where the plan is invalid, or its criterion cannot be computed
    accurately.

    The other choices are held at the optimum, and are not optimised again. When the choice is a
    fraction of the units, the other free fractions are rescaled so that all still sum to 1.

    Args:
        optimum: The result of `aj.optimize`.
        name: The choice on the x axis, which is a key of `optimum.choices`. By default, the first.
        ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.

    Returns:
        The axes, which you can label, restyle or save with `ax.figure.savefig`.

    Example:
        >>> import altjax as aj
        >>> import matplotlib.pyplot as plt
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> free = aj.plans.two_level(100, aj.Free(50, 120), 120, aj.Free(0, 1), aj.TypeI(3000))
        >>> best = aj.optimize(model, params, free, aj.LogQuantileVariance(0.1))
        >>> ax = aj.plot.criterion(best, "low_fraction")
        >>> plt.close(ax.figure)
    """
    expect(optimum, Optimum, source="aj.optimize")
    name = next(iter(optimum.choices)) if name is None else name
    grid = _grid(optimum, name, 255)
    values, slack = _section(optimum, {name: grid})
    ax, best = axes(ax), optimum.choices[name]
    if _is_wide(grid):
        log_axis(ax, "x")
    ax.plot(grid, np.where(slack >= 0, values, np.nan), color=BLUE, gid="criterion")
    if np.any(slack < 0):
        ax.plot(grid, values, ":", color=GREY, zorder=1, label=_BARRED)
    ax.plot(best, optimum.value, "o", color=RED, clip_on=False, label=_best(optimum, [name]))
    # Near a bound the criterion may be infinite, which would flatten the part that matters.
    low, high = np.nanmin(values), min(np.nanmax(values), 3 * optimum.value)
    margin = 0.06 * (high - low) or 0.06 * high
    ax.set(xlim=grid[[0, -1]], ylim=(low - margin, high + margin))
    return finish(ax, name, _title(optimum), optimum.model.title, _held(optimum, [name]))


@float64
def contour(
    optimum: Optimum, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot contours of the design criterion over two of the choices that `optimize` made.

    A star marks the optimum. Each contour is labelled with the criterion as a multiple of its value
    there, so the plans inside "×1.1" are within 10% of the best. Plans that break a constraint are
    shaded grey.

    The other choices are held at the optimum, and are not optimised again. When a fraction of the
    units is varied, the other free fractions are rescaled so that all still sum to 1.

    Args:
        optimum: The result of `aj.optimize`, with two or more choices.
        x: The choice on the x axis, which is a key of `optimum.choices`. By default, the first that
            is not `y`.
        y: The choice on the y axis. By default, the first that is not `x`.
        ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.

    Returns:
        The axes, which you can label, restyle or save with `ax.figure.savefig`.

    Example:
        >>> import altjax as aj
        >>> import matplotlib.pyplot as plt
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> free = aj.plans.two_level(100, aj.Free(50, 120), 120, aj.Free(0, 1), aj.TypeI(3000))
        >>> best = aj.optimize(model, params, free, aj.LogQuantileVariance(0.1))
        >>> ax = aj.plot.contour(best, "low", "low_fraction")
        >>> plt.close(ax.figure)
    """
    expect(optimum, Optimum, source="aj.optimize")
    spare = (name for name in optimum.choices if name not in (x, y))
    names = [next(spare, "") if name is None else name for name in (x, y)]
    if "" in names or names[0] == names[1]:
        raise InputError(
            f"A contour needs two different choices, and this plan has {', '.join(optimum.choices)}"
            ". For one choice, use aj.plot.criterion."
        )
    grids = [_grid(optimum, name, 63) for name in names]
    values, slack = _section(optimum, dict(zip(names, np.meshgrid(*grids), strict=True)))
    ax = axes(ax)
    for which, grid in zip("xy", grids, strict=True):
        if _is_wide(grid):
            log_axis(ax, which)
    # The reciprocal stays smooth where the criterion runs off to infinity.
    ratio, levels = np.ma.masked_invalid(optimum.value / values), 1 / np.array(_RATIOS[::-1])
    shades = colormaps["Blues"](np.linspace(0.05, 0.65, len(levels) - 1))
    ax.contourf(*grids, ratio, [*levels[:-1], max(ratio.max(), 1) + 1], colors=shades)
    lines = ax.contour(*grids, ratio, levels[:-1], colors=INK, linewidths=0.5, gid="contours")
    best = [optimum.choices[name] for name in names]
    star = {"color": RED, "markersize": 12, "clip_on": False, "zorder": 5}
    handles: list[object] = [*ax.plot(*best, "*", label=_best(optimum, names), **star)]
    if np.any(slack < 0):
        bounds = [np.nanmin(slack) - 1, 0]
        ax.contourf(*grids, slack, bounds, colors=[_VEIL], gid="barred")
        ax.contour(*grids, slack, [0], colors=RED, linewidths=1)
        handles.append(Patch(facecolor=_VEIL, edgecolor=RED, label=_BARRED))
    ax.clabel(lines, fmt={level: f"×{1 / level:.3g}" for level in levels}, fontsize="x-small")
    title = f"{_title(optimum)}, relative to the optimum"
    corner = "lower right" if best[1] > np.median(grids[1]) else "upper right"
    return finish(ax, names[0], names[1], title, _held(optimum, names), handles=handles, loc=corner)


class _Section(NamedTuple):
    values: Numbers
    """NaN where the choices make no plan, or one that cannot estimate what is asked."""
    slack: Numbers
    """Negative where a constraint is broken."""


def _judge(problem: Problem, choices: Array) -> _Section:
    layout = problem.layout(choices)
    own, *asked = problem.slacks(choices, layout)
    informations, errors = problem.goal.informations(layout)
    value, error = problem.goal.value(informations), jnp.max(jnp.stack(errors))
    valid = jnp.all(own > -10 * TOLERANCE) & jnp.isfinite(value) & (error < _VISIBLE_ERROR)
    slack = jnp.min(jnp.concatenate(asked), initial=1.0) + 10 * TOLERANCE
    return _Section(jnp.where(valid, value, jnp.nan), jnp.where(valid, slack, jnp.nan))


_judge_batch = kernel(jax.vmap(_judge, (None, 0)), BALANCED)


def _section(optimum: Optimum, varied: dict[str, Floats]) -> _Section:
    """The criterion where some choices take these values and the rest are held."""
    problem = origin_of(optimum).problem
    space, shape = problem.space, next(iter(varied.values())).shape
    columns = [np.broadcast_to(varied.get(n, v), shape).ravel() for n, v in optimum.choices.items()]
    choices, uses = np.stack(columns, axis=1), np.array(space.share_uses)
    moved = np.isin(space.names, list(varied))
    left = space.free_share - choices[:, moved] @ uses[moved]
    if uses[moved].any():
        if not (others := ~moved & (uses > 0)).any():
            raise InputError(
                f"The fractions of units must sum to 1, which leaves {' and '.join(varied)} no "
                "room to vary. Name another choice."
            )
        weights = choices[0, others] + 1e-100
        choices[:, others] = np.maximum(left, 0)[:, None] * weights / (weights @ uses[others])
    batches = np.resize(choices, (-(-len(choices) // _BATCH), _BATCH, len(uses)))
    found = np.concatenate([_judge_batch(problem, batch) for batch in batches], axis=1)
    found = np.where(left > -TOLERANCE, found[:, : len(choices)], np.nan)
    return _Section(*found.reshape(2, *shape))


def _grid(optimum: Optimum, name: str, size: int) -> Floats:
    """Values across a choice's range, with the optimum among them."""
    space = origin_of(optimum).problem.space
    require_known("choice", name, space.names)
    low, high = [bounds[space.names.index(name)] for bounds in (space.lower, space.upper)]
    # Points lie closer toward the bounds, where a criterion changes fastest.
    even = np.linspace(0, 1, size)
    along = (even + np.sin(even * np.pi / 2) ** 2) / 2
    wide = _is_wide(np.array([low, high]))
    grid = low * (high / low) ** along if wide else low * (1 - along) + high * along
    return np.union1d(grid, optimum.choices[name])


def _is_wide(values: Floats) -> bool:
    return bool(0 < 100 * values[0] < values[-1])


def _title(optimum: Optimum) -> str:
    name = origin_of(optimum).problem.goal.criterion.label
    return name[0].upper() + name[1:]


def _best(optimum: Optimum, names: list[str]) -> str:
    return literal("optimum: " + ", ".join(f"{n} = {number(optimum.choices[n], 4)}" for n in names))


def _held(optimum: Optimum, names: list[str]) -> str:
    space = origin_of(optimum).problem.space
    shares = [name for name, uses in zip(space.names, space.share_uses, strict=True) if uses]
    rescaled = shares if set(shares) & set(names) else []
    held = {n: v for n, v in optimum.choices.items() if n not in names + rescaled}
    listed = in_words(rounded(held, 4)) if len(held) <= 3 else "the other choices"
    notes = [f"Held at the optimum: {listed}."] * bool(held)
    notes += ["The other fractions of units are rescaled so that all sum to 1."] * bool(rescaled)
    return " ".join(notes)


@float64
def certificate(
    result: Optimum | Certificate, stress: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the sensitivity function of the general equivalence theorem, to check a plan.

    The sensitivity at a stress level is how much a unit tested there would improve the criterion,
    relative to the plan's average unit. An optimal plan has a sensitivity of 1 at its own levels,
    which are marked, and at most 1 everywhere else. Where it exceeds 1, moving units to that level
    would improve the plan.

    One stress gives a curve, and two give contours. With more stresses, or with `stress` named, the
    curve shows the largest value over the other stresses.

    Args:
        result: The result of `aj.optimize`, or the `Certificate` from its `certificate(region)`.
            A `Certificate` shows the text levels of a categorical stress as 0, 1 and so on, with
            the use level first.
        stress: The name of the stress on the x axis. By default, the first continuous stress that
            varies.
        ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.

    Returns:
        The axes, which you can label, restyle or save with `ax.figure.savefig`.

    Raises:
        InputError: The theorem does not apply to the plan, as for steps, ramps, or a test that
            stops at a pooled number of failures.

    Example:
        >>> import altjax as aj
        >>> import matplotlib.pyplot as plt
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 40})
        >>> params = {"shape": 2, "scale": 60_000, "activation_energy": 0.6}
        >>> free = aj.plans.two_level(100, aj.Free(50, 120), 120, aj.Free(0, 1), aj.TypeI(3000))
        >>> best = aj.optimize(model, params, free, aj.LogQuantileVariance(0.1))
        >>> ax = aj.plot.certificate(best)
        >>> plt.close(ax.figure)

    References:
        Whittle (1973), Some general points in the theory of optimal experimental design, Journal of
        the Royal Statistical Society B 35, 123-130.
    """
    expect(result, Optimum, Certificate, source="aj.optimize, or its certificate()")
    found = result.certificate() if isinstance(result, Optimum) else result
    if not found.applies:
        raise InputError(f"The equivalence theorem does not apply to this plan. {found.note}")
    levels, sensitivity, size = found.levels, found.sensitivity, found.grid_size
    if stress is not None:
        require_known("stress", stress, levels)
    planned = np.arange(size, len(sensitivity))
    if isinstance(result, Optimum):
        planned = planned[origin_of(result).layout.shares > UNUSED]
    grids = {name: np.unique(values[:size]) for name, values in levels.items()}
    # A factor has its own few levels, and a stress that is held has one.
    grids = {name: grid for name, grid in grids.items() if len(grid) > 1 or name == stress} or grids
    amounts = [name for name, grid in grids.items() if len(grid) in GRID_POINTS]
    ax, title = axes(ax), summary_of(found).title
    if stress is None and len(amounts) == len(grids) == 2:
        x, y = grids.values()
        surface = sensitivity[:size].reshape(len(x), len(y)).T
        ax.contourf(x, y, surface, 10, cmap="Blues", alpha=0.6, gid="sensitivity")
        ax.clabel(ax.contour(x, y, surface, 10, colors=INK, linewidths=0.5), fontsize="x-small")
        ax.plot(*(levels[name][planned] for name in grids), "o", **_PLAN_LEVELS)
        return finish(ax, amounts[0], amounts[1], f"Sensitivity. {title}", found.note)

    column = stress or (amounts or list(grids))[0]
    grid, highest = grids[column], np.full(len(grids[column]), -np.inf)
    np.maximum.at(highest, np.searchsorted(grid, levels[column][:size]), sensitivity[:size])
    place: Callable[[Floats], Floats] = np.asarray
    if isinstance(result, Optimum) and is_factor(result.model, column):
        place = stress_axis(ax, result.model, column, grid)
    elif column not in amounts:
        ax.set_xticks(grid)
    label = "sensitivity" + ", at its largest over the other stresses" * (len(grids) > 1)
    style = "-" if column in amounts else "s"
    ax.plot(place(grid), highest, style, color=BLUE, markersize=9, label=label, gid="sensitivity")
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.plot(place(levels[column][planned]), sensitivity[planned], "o", **_PLAN_LEVELS)
    ax.set_ylim(0, 1.1 * max(sensitivity.max(), 1))
    y_label = "Sensitivity (the plan's average unit is 1)"
    return finish(ax, column, y_label, title, found.note)
