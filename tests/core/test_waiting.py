"""What a long call tells the user. Each wait here lasts until it is noticed, so none is timed."""

import io
import sys
import threading

import jax.numpy as jnp
import pytest

import altjax as aj
from altjax.compiling.kernel_cache import KernelCache
from altjax.compiling.kernels import KERNEL_CACHE, kernel
from altjax.display import waiting
from altjax.display.progress import progress_bar
from altjax.scope.precision import float64


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal = is_terminal

    def isatty(self):
        return self.is_terminal


@pytest.fixture
def screen(monkeypatch):
    def attached(*, is_terminal=True):
        monkeypatch.setattr(sys, "stderr", Screen(is_terminal))
        return sys.stderr

    monkeypatch.setattr(waiting, "PATIENCE", 0.0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    return attached


def linger(looks=3):
    """Wait until the watcher has looked at the current call this many times."""
    wait, seen = waiting._WAIT.get(), threading.Semaphore(0)

    def look():
        type(wait).look(wait)
        seen.release()

    wait.look = look
    assert all(seen.acquire(timeout=60) for _ in range(looks))


@float64
def slow_call(progress=None):
    waiting.show_waits(progress)
    linger()
    with waiting.doing("counting sheep"):
        linger()


@pytest.mark.parametrize(
    ("is_terminal", "progress", "is_told"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_each_long_activity_is_named_once_to_those_who_watch(
    screen, is_terminal, progress, is_told
):
    shown = screen(is_terminal=is_terminal)
    slow_call(progress)
    lines = ["altjax is still running slow_call.", "altjax is counting sheep."]
    assert shown.getvalue().splitlines() == lines * is_told


def test_a_call_that_ends_in_time_says_nothing(screen, monkeypatch):
    shown = screen()
    monkeypatch.setattr(waiting, "PATIENCE", 1000.0)
    slow_call()
    assert not shown.getvalue()


def test_a_notebook_is_told_what_its_hidden_bar_counts(screen, monkeypatch):
    shown = screen(is_terminal=False)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    with progress_bar("replicates", 20_000, None):
        linger()
    assert shown.getvalue() == "altjax is working through 20,000 replicates.\n"


def test_a_bar_that_shows_needs_no_notice(screen):
    shown = screen()
    with progress_bar("replicates", 20_000, True):
        linger()
    assert "Replicates" in shown.getvalue()
    assert "altjax is" not in shown.getvalue()


def slow_to_trace(x):
    linger()
    return jnp.cos(x)


@pytest.mark.parametrize("is_kept_whole", [False, True], ids=["Python", "the command line"])
def test_a_compilation_is_announced(screen, tmp_path, is_kept_whole):
    shown, token = screen(), KERNEL_CACHE.set(KernelCache(tmp_path) if is_kept_whole else None)
    try:
        assert kernel(slow_to_trace)(0.0) == 1
    finally:
        KERNEL_CACHE.reset(token)
    assert shown.getvalue().count("altjax is compiling") == 1


def test_reading_is_announced(screen):
    class SlowPath:
        def __fspath__(self):
            linger()
            return "no such file.csv"

    shown = screen()
    with pytest.raises(aj.InputError):
        aj.read(SlowPath())
    assert shown.getvalue() == "altjax is reading the data.\n"
