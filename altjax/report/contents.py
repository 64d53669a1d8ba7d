"""What a report is asked to draw."""

from collections.abc import Mapping
from typing import NamedTuple


class Plot(NamedTuple):
    """A function of `altjax.plot`, by name so that only a report loads Matplotlib."""

    function: str
    caption: str
    arguments: tuple[object, ...]
    keywords: Mapping[str, object] = {}
