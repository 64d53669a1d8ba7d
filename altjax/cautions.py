"""Every warning is issued here, and points at the line of the user's code that led to it."""

import sys
import warnings

from altjax.errors import AltjaxWarning

_LIBRARIES = {"altjax", "equinox", "jax", *sys.stdlib_module_names}


def warn(caution: str | AltjaxWarning) -> None:
    """Issue a warning from the nearest frame that belongs to the user."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(AltjaxWarning(caution) if isinstance(caution, str) else caution, stacklevel=level)
