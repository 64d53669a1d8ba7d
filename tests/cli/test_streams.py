"""Output as Windows and pdfTeX need it. Windows is simulated."""

import errno
import io
import sys

import pytest

import altjax as aj
from altjax.cli import writing
from altjax.compiling import memory
from altjax.writing.latex import as_latex


def test_data_are_utf_8_whatever_the_stream_s_encoding():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", "backslashreplace")
    writing.to_stream(stream, "Łódź\n", is_data=True)
    assert stream.buffer.getvalue() == "Łódź\n".encode()


def test_an_invalid_argument_is_a_closed_pipe():
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with pytest.raises(BrokenPipeError):
        writing.to_stream(Closed(), "text", is_data=False)


def test_the_memory_guard_needs_nothing_of_posix(monkeypatch):
    memory.require_room(2e8, "This", "Ask for less")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr("os.sysconf", raising=False)
    with pytest.raises(aj.InputError, match="GB of memory"):
        memory.require_room(1e15, "This", "Ask for less")


def test_labels_become_ascii_that_pdftex_knows():
    assert as_latex("β ≤ 2, Łódź_1") == r"$\beta$ $\leq$ 2, \L{}\'{o}d\'{z}\_1"
    with pytest.warns(aj.AltjaxWarning, match="pdfTeX cannot set"):
        assert as_latex("温") == "{[}U+6E29{]}"
