"""Tell the user what a long call is doing.

Code names its work with `doing`. While any call is open, one thread looks in ten times a second,
and writes a line for each activity that has kept the user waiting.
"""

import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field

PATIENCE = 2.0
"""The user is told after waiting for this many seconds."""
_TICK = 0.1


@dataclass(eq=False)
class _Wait:
    """One outermost call."""

    began: float = field(default_factory=time.monotonic)
    context: Context = field(default_factory=copy_context)
    """A notebook finds the cell to write to in the caller's context."""
    activities: list[str | None] = field(default_factory=list)
    """What the call's threads are doing, the latest last. `None` is work that shows itself."""
    ticks: Counter[str] = field(default_factory=Counter)
    told: set[str | None] = field(default_factory=set)
    wishes: list[bool | None] = field(default_factory=list)

    def look(self) -> None:
        if (activity := next(reversed(self.activities[:]), None)) is None:
            self.told.add(None)
            return
        self.ticks[activity] += 1
        is_first = not self.told and time.monotonic() - self.began >= PATIENCE
        if is_first:
            self._tell(self.ticks.most_common(1)[0][0])
        elif self.ticks[activity] * _TICK >= PATIENCE and activity not in self.told:
            self._tell(activity)

    def _tell(self, activity: str) -> None:
        self.told.add(activity)
        with suppress(OSError, ValueError, AttributeError):
            is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
            wish = next(iter(self.wishes), None)
            if is_watched if wish is None else wish:
                self.context.run(sys.stderr.write, f"altjax is {activity}.\n")


class _Watcher:
    """The open calls. Its thread ends when there are none, so a quick call seldom starts one."""

    def __init__(self) -> None:
        self._open: set[_Wait] = set()
        self._is_running, self._lock = False, threading.Lock()

    def add(self, wait: _Wait) -> None:
        with self._lock:
            self._open.add(wait)
            if not self._is_running:
                # No thread can start while Python shuts down.
                with suppress(RuntimeError):
                    threading.Thread(target=self._watch, daemon=True).start()
                    self._is_running = True

    def remove(self, wait: _Wait) -> None:
        with self._lock:
            self._open.discard(wait)

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK)
            with self._lock:
                if not (waits := [*self._open]):
                    self._is_running = False
                    return
            for wait in waits:
                wait.look()


_WAIT: ContextVar[_Wait | None] = ContextVar("wait", default=None)
_WATCHER = _Watcher()
if hasattr(os, "register_at_fork"):
    # A child process has no watching thread, and may have been given the lock while it was held.
    os.register_at_fork(after_in_child=_WATCHER.__init__)


@contextmanager
def doing(activity: str | None) -> Iterator[None]:
    """Name the work in a block, in words that complete "altjax is".

    Give `None` for work that shows its own progress.
    """
    with _waiting() as wait:
        wait.activities.append(activity)
        try:
            yield
        finally:
            wait.activities.remove(activity)


@contextmanager
def running(name: str) -> Iterator[None]:
    """Mark a public call. Its name describes any work in it that has no name of its own."""
    if _WAIT.get() is not None:
        yield
        return
    with doing(f"still running {name}"):
        yield


def show_waits(show: bool | None) -> None:
    """Choose whether the current call says what it is doing.

    With `None`, it does so only in a terminal or a notebook. The outermost call's choice wins.
    """
    if (wait := _WAIT.get()) is not None:
        wait.wishes.append(show)


@contextmanager
def _waiting() -> Iterator[_Wait]:
    if (wait := _WAIT.get()) is not None:
        yield wait
        return
    token = _WAIT.set(wait := _Wait())
    _WATCHER.add(wait)
    try:
        yield wait
    finally:
        _WATCHER.remove(wait)
        _WAIT.reset(token)
