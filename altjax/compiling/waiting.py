"""Wait for a compilation, and tell the user what the wait is for."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from altjax.scope.precision import once_per_call

ONE_AT_A_TIME = threading.RLock()
"""Without this lock, each thread that wants a kernel would compile its own."""
PATIENCE = 2.0
"""The user is told after this many seconds of compiling within one call."""
_NOTICE = (
    "altjax is compiling, once for each new kind of model or plan. Calls like this one will "
    "then start at once."
)
_ADVICE = " aj.cache_compilation() keeps the compiled code between runs."


@dataclass
class _Wait:
    """The time that one public call has spent compiling, and whether the user has been told."""

    seconds: float = 0.0
    wishes: list[bool | None] = field(default_factory=list)
    told: bool = False

    def tell(self, advise: bool) -> None:
        with suppress(OSError, ValueError, AttributeError):
            watched = sys.stderr.isatty() or "ipykernel" in sys.modules
            show = next(iter(self.wishes), None)
            if not self.told and (watched if show is None else show):
                self.told = True
                sys.stderr.write(f"{_NOTICE}{_ADVICE * advise}\n")


def _new_wait(_: None) -> _Wait:
    return _Wait()


def tell_of_compiling(show: bool | None) -> None:
    """Choose whether the current call announces a long compilation.

    With `None`, it does so only in a terminal or a notebook. The outermost call's choice wins.
    """
    once_per_call(_new_wait, None).wishes.append(show)


@contextmanager
def compiling(advise: bool) -> Iterator[None]:
    """Time one compilation. With `advise`, the notice also recommends the cache."""
    wait, began = once_per_call(_new_wait, None), time.monotonic()
    timer = threading.Timer(max(PATIENCE - wait.seconds, 0.0), wait.tell, [advise])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        wait.seconds += time.monotonic() - began
