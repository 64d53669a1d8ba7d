"""From a table of columns to life data."""

from typing import Any

from altjax.data.observations import Data


def as_data(source: Any) -> Data:
    """Life data from a `Data`, a pandas or polars DataFrame, or a dict of columns."""
    if isinstance(source, Data):
        return source
    columns = {name: source[name] for name in source}
    names = ("time", "event", "lower", "upper", "count", "entry", "profile")
    roles = {name: columns.pop(name) for name in names if name in columns}
    if "upper" in roles:
        roles["upper"] = roles["upper"].fillna(float("inf"))
    return Data(**roles, stress=columns)
