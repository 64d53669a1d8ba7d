"""The `altjax` command."""

import gc
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from altjax.cli.writing import Exit


def main() -> NoReturn:
    """Run the command line, and end the process."""
    # Importing and tracing make a million objects and little garbage, so collecting only delays.
    gc.disable()
    # XLA logs from C++ straight to standard error. What matters also arrives as an exception.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # Recording where each operation was traced slows compilation, and only a profiler reads it.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    code = Exit.OK
    try:
        from altjax.cli.app import app

        app(prog_name="altjax")
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        code = Exit.INTERRUPTED
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    # Every file is closed by now, and tearing down JAX takes longer than a warm fit.
    os._exit(code)
