"""Read the data that the flags describe."""

import re
from collections.abc import Collection, Sequence

from altjax.cli.options import values
from altjax.cli.options.flags import Reading
from altjax.data.observations import Data
from altjax.display.text import Caveat, Summary
from altjax.errors import InputError
from altjax.limits import IN_A_FILE
from altjax.reading.read import read


def read_data(file: str, flags: Reading, stresses: Collection[str] = ()) -> Data:
    """Read the file. The columns named in `stresses` are not taken for other roles."""
    if file == flags.profiles == "-":
        raise InputError("The data and --profiles cannot both be standard input. Name one file.")
    columns = values.once_each("--column", map(_role, flags.column or ()))
    skip_rows = [row for text in flags.skip_rows or () for row in _rows(text)]
    # Every other flag is an argument of `read`, under the same name.
    others = {n: each for n, each in vars(flags).items() if n not in ("column", "skip_rows")}
    return read(file, columns=columns, skip_rows=skip_rows, _stresses=stresses, **others)


def around(sections: Sequence[Summary], notes: Sequence[str]) -> list[Summary]:
    """Put any doubts about the file before the answer, and the other notes on reading after it."""
    caveats = [note for note in notes if isinstance(note, Caveat)]
    rest = [note for note in notes if not isinstance(note, Caveat)]
    before = [Summary("Check how the file was read", ["\n".join(caveats)])] * bool(caveats)
    return [*before, *sections, Summary("How the file was read", ["\n".join(rest)])]


def _role(text: str) -> tuple[str, str]:
    role, equals, header = text.partition("=")
    if not equals:
        raise InputError(f"--column is {text!r}. Write it as ROLE=HEADER, such as time=Hours.")
    return role.strip(), header


def _rows(text: str) -> list[int]:
    rows: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"([1-9]\d{0,8})(?:\.\.(\d{1,9}))?", part.strip())
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else ()
        if not span or span[-1] > IN_A_FILE["rows"]:
            raise InputError(
                f"--skip-rows has {part!r}, which is not a row or a rising range of rows. Give "
                "row numbers from 1, such as 41 or 3,7..9."
            )
        rows += span
    return rows
