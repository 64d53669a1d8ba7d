"""JSON that any parser accepts."""

import json
import math
from collections.abc import Mapping
from typing import Any

Record = dict[str, Any]


def dumps(value: object) -> str:
    """ASCII text, with null for every number that is infinite or undefined."""
    return _laid_out(_plain(value), "\n") + "\n"


def _plain(value: Any) -> object:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _laid_out(value: object, margin: str) -> str:
    """Indented, but with a list of numbers on one line: data may have a million rows."""
    inner = margin + "  "
    if value and isinstance(value, dict):
        entries = (f"{json.dumps(key)}: {_laid_out(each, inner)}" for key, each in value.items())
        return "{" + inner + f",{inner}".join(entries) + margin + "}"
    if value and isinstance(value, list) and isinstance(value[0], dict | list):
        entries = (_laid_out(each, inner) for each in value)
        return "[" + inner + f",{inner}".join(entries) + margin + "]"
    return json.dumps(value, allow_nan=False)
