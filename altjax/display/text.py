"""Summaries that read well in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import SupportsFloat


def number(value: SupportsFloat, digits: int = 5) -> str:
    """A number to `digits` significant figures, with thousands separated."""
    value = float(value)
    if math.isfinite(value) and 1000 <= abs(value) < 1e10:
        whole_digits = int(math.log10(abs(value))) + 1
        return f"{value:,.{0 if value.is_integer() else max(digits - whole_digits, 0)}f}"
    return f"{value:.{digits}g}"


def counted(count: SupportsFloat, noun: str) -> str:
    """A whole number and its noun, such as `1 unit` or `1,200 units`."""
    return f"{float(count):,.0f} {noun}{'s' * (float(count) != 1)}"


def rounded(levels: Mapping[str, float | str], digits: int) -> dict[str, float | str]:
    """The levels, with each number rounded to `digits` significant figures."""
    return {n: v if isinstance(v, str) else float(f"{v:.{digits}g}") for n, v in levels.items()}


def in_words(levels: Mapping[str, float | str], named: bool = True) -> str:
    """Levels as `temp_c = 40, method = New`, or without their names."""
    shown = {n: v if isinstance(v, str) else f"{v:.6g}" for n, v in levels.items()}
    return ", ".join(f"{name} = {level}" if named else level for name, level in shown.items())


def name_values(values: Mapping[str, SupportsFloat | str]) -> str:
    """Values as `shape = 1.5, scale = 12,000`, with the digits that a table gives them."""
    return ", ".join(f"{n} = {v if isinstance(v, str) else number(v)}" for n, v in values.items())


def with_symbol(name: str, symbol: str) -> str:
    """Put a symbol after a name, unless standard output has an encoding that cannot print it."""
    try:
        symbol.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError):
        return name
    return f"{name} ({symbol})" if symbol else name


def cell_text(value: object) -> str:
    return number(value) if isinstance(value, float | int) else str(value)


@dataclass(frozen=True)
class Table:
    """Rows under a header. The first column is a label."""

    header: Sequence[str]
    """The name of each column."""
    rows: Sequence[Sequence[object]]
    """The cells of each row, as numbers or text."""

    def __str__(self) -> str:
        lines = [list(self.header), *([cell_text(value) for value in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for label, *cells in lines
        )

    def html(self) -> str:
        """The table as HTML, with all text escaped."""

        def line(tag: str, cells: Sequence[object]) -> str:
            inner = "".join(f"<{tag}>{html.escape(cell_text(cell))}</{tag}>" for cell in cells)
            return f"<tr>{inner}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True, repr=False)
class Summary:
    """A printable summary: a title, followed by paragraphs and tables."""

    title: str
    """The heading of the summary."""
    parts: Sequence[str | Table]
    """The paragraphs and tables, in the order in which they are shown."""

    def __repr__(self) -> str:
        return "\n\n".join([self.title, *map(str, self.parts)])

    def _repr_html_(self) -> str:
        return self.html()

    def html(self) -> str:
        """The summary as HTML, with all text escaped."""
        parts = [
            part.html()
            if isinstance(part, Table)
            else "<p>" + html.escape(part).replace("\n", "<br>") + "</p>"
            for part in self.parts
        ]
        # The classes keep a notebook from typesetting text between two dollar signs.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><strong>{html.escape(self.title)}</strong></p>{''.join(parts)}</div>"


class Summarised:
    """A result that prints, and shows in a notebook, as its summary."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().html()


def summary_of(result: Summarised) -> Summary:
    return result._summary()  # noqa: SLF001


class Caveat(str):
    """A note of something that was assumed, which a reader should check before the result."""
