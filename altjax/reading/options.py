"""What a user can say about a table, and how the reader asks for it."""

import json
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from altjax.errors import Advice, InputError

Named = Mapping[str, str | None]


class Blank(str):
    """A value that only the user knows, such as the end of the test. It prints as its name."""


@dataclass(frozen=True)
class Options:
    """What the user has said about a table, which is then not guessed."""

    columns: Named = field(default_factory=dict)
    codes: Mapping[str, Sequence[object]] = field(default_factory=dict)
    """The status codes given as `failed`, `censored` and `left`."""
    decimal: str | None = None
    layout: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    end: str | None = None
    """The time or the date at which the units that were still running were last seen."""
    stresses: Collection[str] = ()
    """The names of the columns that a model will use, which are not taken for other roles."""

    def names(self, *roles: str) -> bool:
        """Whether the user named a column for any of these roles."""
        return any(self.columns.get(role) for role in roles)


class Reading(NamedTuple):
    """One way to read a table: described in `words`, and selected by `columns` and `settings`."""

    words: str
    columns: Named = {}
    settings: Mapping[str, str] = {}
    """Any of `layout`, `date_order`, `end`, `failed` and `censored`."""

    @property
    def advice(self) -> Advice:
        python = [f"columns={_as_python(self.columns)}"] * bool(self.columns)
        python += [f"{name}={_as_python(value)}" for name, value in self.settings.items()]
        flags = [f"--column {_quoted(f'{role}={h or str()}')}" for role, h in self.columns.items()]
        flags += [f"--{n.replace('_', '-')} {_quoted(value)}" for n, value in self.settings.items()]
        return Advice(", ".join(python), " ".join(flags))

    def applied_to(self, options: Options) -> Options:
        settings = dict(self.settings)
        codes = {name: [settings.pop(name)] for name in ("failed", "censored") if name in settings}
        columns = {**options.columns, **self.columns}
        return replace(options, columns=columns, codes={**options.codes, **codes}, **settings)

    def then(self, other: "Reading") -> "Reading":
        """This reading, with the answer to a further question."""
        words = ", and ".join(filter(None, [self.words, other.words]))
        settings = {**self.settings, **other.settings}
        return Reading(words, {**self.columns, **other.columns}, settings)


def _as_python(value: object) -> str:
    if isinstance(value, Blank):
        return value
    return json.dumps(value, ensure_ascii=False).replace(": null", ": None")


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w=.-]+", text):
        return text
    return f'"{text}"' if not re.search(r'["$`\\!]', text) else shlex.quote(text)


def option(role: str, header: str | None) -> Advice:
    """How to give a column a role."""
    return Reading("", {role: header}).advice


class Question(InputError):
    """The table cannot be read without an answer. `readings` lists them, the likeliest first."""

    def __init__(self, text: str = "", *readings: Reading) -> None:
        super().__init__(text)
        self.readings = readings


class Doubt(NamedTuple):
    """A reason to think that a table was misread, which the user hears as a warning."""

    text: str
    readings: Sequence[Reading] = ()
    """The other ways to read the table, the likeliest first."""
    dismissal: Reading | None = None
    """How the user can say that the table was read rightly."""
    header: str | None = None
    """The column in doubt. There is no warning if the model uses it."""
    is_grave: bool = False
    """Whether the evidence is so strong that a reading with this doubt is never suggested."""
