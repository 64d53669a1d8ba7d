"""What the reader found out about a table, beyond its values."""

from collections.abc import Mapping
from typing import NamedTuple

from altjax.errors import AltjaxWarning


class Provenance(NamedTuple):
    """How a table became `Data`. It is empty for data that were built from arrays."""

    roles: Mapping[str, str] = {}
    """The source's header for each role, under the names that `read` takes in `columns`."""
    conditions: tuple[str, ...] = ()
    """The headers of the columns that seem to name a stress or a lot."""
    warnings: Mapping[str, AltjaxWarning] = {}
    """By header, the warning to give if a model leaves that column unused."""
