"""What a command found, in every form that it can be asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from altjax.display.text import Summary
from altjax.report.contents import Plot
from altjax.saving.strict_json import Record


@dataclass(frozen=True)
class Answer:
    sections: Sequence[Summary]
    """For the terminal and the report."""
    record: Record
    """For --json."""
    rows: Sequence[Record]
    """For --csv."""
    plots: Sequence[Plot]
    """For --report."""
    result: Any = None
    """For --save."""


def without_warnings(summary: Summary) -> Summary:
    """Those go to standard error, and to the head of a report."""
    parts = [part for part in summary.parts if not str(part).startswith("Warning: ")]
    return Summary(summary.title, parts)
