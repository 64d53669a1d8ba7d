"""What surrounds every command: its errors, its warnings, the cache and the output."""

import functools
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

import typer

from altjax.cli import cache, outputs
from altjax.cli.exits import Exit
from altjax.cli.flags import Output
from altjax.cli.outcome import Deliver, Outcome
from altjax.errors import AltjaxError, AltjaxWarning, InputError
from altjax.files import strict_json

# Where the library's advice is in Python alone, the flag that does the same.
_FLAG_FOR = {
    "percent=False": "--stress COLUMN:humidity-fraction",
    "Use Categorical(": "--stress COLUMN:categorical",
    "Give unit=": "arrhenius-c, arrhenius-k or arrhenius-f",
    "AccelerationFactor(": "--stress group:factor",
    "Model(fixed=": "--fix PARAMETER=VALUE",
    "Fix the shape": "--fix shape=VALUE",
    "Add it to the parameters": "--param PARAMETER=VALUE, --failing or --from-fit",
    "giving shape=": "--param shape=VALUE",
    "Use TypeI or": "--end",
    "use TypeI.": "--end",
    "best.certificate()": "--certificate",
    "different keep": "give --report in both runs or in neither",
}


def _with_flags(message: object) -> str:
    text = str(message)
    flags = [flag for advice, flag in _FLAG_FOR.items() if advice in text]
    return f"{text} (On the command line: {flags[0]}.)" if flags else text


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn whatever goes wrong into a line on standard error and an exit code."""
    try:
        yield
    except BrokenPipeError:
        raise typer.Exit(Exit.CLOSED_PIPE) from None
    except KeyboardInterrupt as stop:
        outputs.complain("Interrupted", str(stop) or "there is no result.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    except Exception as error:
        if os.environ.get("ALTJAX_TRACEBACK", "") not in ("", "0"):
            raise
        if isinstance(error, AltjaxError):
            outputs.complain("Error", _with_flags(error))
            bad_input = isinstance(error, InputError)
            raise typer.Exit(Exit.BAD_INPUT if bad_input else Exit.NO_ESTIMATE) from None
        advice = "Set ALTJAX_TRACEBACK=1 to see where this arose."
        outputs.complain("Error", f"{type(error).__name__}: {error}\n{advice}")
        raise typer.Exit(Exit.FAULT) from None


@contextmanager
def delivery(
    output: Output, inputs: Sequence[str | None], command: str, *, shelved: bool = False
) -> Iterator[Deliver]:
    """Run a command, which hands its outcome to the function that this yields.

    `shelved` keeps whole kernels: tracing is a third of a warm fit, and little of anything longer.
    It starts JAX's devices at once, before a user's module could set them up.
    """
    with plain_errors():
        _check(output, [each for each in inputs if each is not None])
        folder, stdout = None if output.no_cache else cache.open_folder(), sys.stdout
        # A user's own code may print, and standard output is for the result alone.
        with (
            _warnings_shown(folder) as cautions,
            redirect_stdout(sys.stderr),
            cache.enabled(folder, shelved),
        ):
            yield functools.partial(_deliver, command, output, cautions, stdout)


def _check(output: Output, inputs: list[str]) -> None:
    if output.json and output.csv == "-":
        raise InputError("--json and --csv - both want standard output. Give --csv a file.")
    files = {f"--{name}": getattr(output, name, None) for name in ("save", "report", "csv")}
    if output.csv == "-":
        del files["--csv"]
    outputs.require_writable({f: name for f, name in files.items() if name is not None}, inputs)


@contextmanager
def _warnings_shown(cache_folder: Path | None) -> Iterator[list[str]]:
    shown: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = _with_flags(message)
        if not cache.absorb(cache_folder, text) and text not in shown:
            shown.append(text)
            outputs.complain("Warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AltjaxWarning)
        warnings.filterwarnings("always", ".*persistent compilation cache")
        warnings.showwarning = show
        yield shown


def _deliver(
    command: str, output: Output, cautions: list[str], stdout: TextIO, outcome: Outcome
) -> None:
    # Files come first, so that a reader who closes the pipe early does not cost them.
    try:
        _write_files(command, output, cautions, outcome)
    finally:
        if output.json:
            text = strict_json.dumps(outcome.record | {"warnings": cautions})
        elif output.csv == "-":
            text = outputs.as_csv(outcome.rows)
        else:
            text = outputs.printable("\n\n".join(map(repr, outcome.sections))) + "\n"
        print(text, end="", file=stdout, flush=True)
    if output.csv == "-":
        for note in outcome.record.get("notes", ()):
            outputs.complain("Note", note)


def _write_files(command: str, output: Output, cautions: list[str], outcome: Outcome) -> None:
    if (path := getattr(output, "save", None)) is not None:
        from altjax.files.saved import save

        save(outcome.result, path)
    if output.csv is not None and output.csv != "-":
        outputs.write(output.csv, outputs.as_csv(outcome.rows).encode())
    if output.report is not None:
        from altjax.cli.report import page

        outputs.write(output.report, page(command, outcome, cautions).encode())
