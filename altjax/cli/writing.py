"""Write to the terminal and to files, keeping a user's text as text."""

import csv
import io
import math
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from altjax.errors import InputError
from altjax.support.atomic import replacing

# Control characters but the newline, marks that reorder a line, and bytes that did not decode.
_UNPRINTABLE = re.compile("[\0-\t\v-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with whatever a terminal would obey spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def complain(label: str, message: object) -> None:
    with suppress(OSError):
        print(f"{label}: {printable(str(message))}", file=sys.stderr, flush=True)


def as_csv(rows: Sequence[Mapping[str, object]]) -> str:
    header, text = list(dict.fromkeys(name for row in rows for name in row)), io.StringIO()
    lines = [header, *([row.get(name) for name in header] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, line) for line in lines)
    return text.getvalue()


def _csv_cell(value: object) -> Any:
    if isinstance(value, str):
        # A spreadsheet runs a cell that begins with one of these, and may split cells at a ";".
        return re.sub(r"(^|[;\n])(?=\s*[=+\-@])", r"\1'", printable(value))
    return None if isinstance(value, float) and math.isnan(value) else value


def require_writable(outputs: Mapping[str, str], inputs: Iterable[str]) -> None:
    """Raise, before any work, if a file cannot be written or would replace one in use."""
    taken = {_identity(each): "an input" for each in inputs}
    for flag, name in outputs.items():
        path = Path(name).expanduser()
        if name == "-" or (path.exists() and not path.is_file()):
            raise InputError(f"{flag} is {name!r}, which is not a plain file. Name one.")
        if other := taken.get(_identity(name)):
            raise InputError(f"{flag} {name!r} would overwrite {other}. Name another file.")
        folder = path.resolve().parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {name!r}. Give {flag} a file in a writable folder.")
        taken[_identity(name)] = f"the file of {flag}"


def _identity(name: str) -> object:
    """The same for two names of one file, be it through a link or through standard input."""
    path = Path(name).expanduser()
    try:
        status = os.fstat(sys.stdin.fileno()) if name == "-" else path.stat()
    except (OSError, ValueError, AttributeError):
        return path.resolve()
    return status.st_dev, status.st_ino


def write(name: str, contents: bytes) -> None:
    try:
        with replacing(Path(name).expanduser().resolve()) as file:
            file.write(contents)
    except OSError as error:
        raise InputError(f"Cannot write {name!r}: {error.strerror}. Name another file.") from None
