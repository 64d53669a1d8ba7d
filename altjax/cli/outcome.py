"""What a command found, in every form that it can be asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from altjax.files.strict_json import Record
from altjax.text import Summary


class Plot(NamedTuple):
    """A function of `altjax.plot`, by name so that only a report loads Matplotlib."""

    function: str
    caption: str
    arguments: tuple[Any, ...]
    keywords: Record = {}


@dataclass(frozen=True)
class Outcome:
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


Deliver = Callable[[Outcome], None]
