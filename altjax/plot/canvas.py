"""What every plot shares: its axes, its colours, and text that is shown as it was written."""

import textwrap
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes

from altjax.errors import InputError
from altjax.plot.fonts import cover

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, RED, *_, SKY = COLOURS
INK, GREY = "#222222", "#808080"
DASHES = ("-", "--", ":", "-.")


def axes(ax: Axes | None) -> Axes:
    """The axes to draw on. Only when none are given is pyplot loaded, to make a figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or leave it out.")
    return ax


def expect(given: object, *kinds: type, source: str) -> None:
    """Raise unless a plot was given the kind of result that it draws."""
    if not isinstance(given, kinds):
        raise InputError(f"This plot takes the result of {source}, not a {type(given).__name__}.")


def literal(text: str) -> str:
    """Text that Matplotlib neither typesets between `$` signs nor hides for its leading `_`."""
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def finish(ax: Axes, x: str, y: str, title: str, note: str = "", /, **legend: Any) -> Axes:
    """Label the axes literally, put a `note` under the x label, and add a legend if one is due."""
    ax.set_xlabel(literal("\n".join([x, *textwrap.wrap(note, 70)])))
    ax.set_ylabel(literal(y))
    ax.set_title(literal(textwrap.fill(title, 64)), fontsize="medium")
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    if "handles" in legend or ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "title_fontsize": "small", "framealpha": 0.85} | legend)
    cover(ax)
    return ax
