"""What altjax raises and warns of."""

import difflib
from collections.abc import Iterable


class AltjaxError(Exception):
    """The base of every error that altjax raises on purpose."""


class InputError(AltjaxError, ValueError):
    """The data or an argument cannot be used. The message names the cause and the mend."""


class AltjaxWarning(UserWarning):
    """A result stands, but should be read with care."""


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones."""
    names = [str(each) for each in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {what} {name!r}.{hint} {choices}")
