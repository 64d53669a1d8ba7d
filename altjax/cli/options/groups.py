"""Flags that commands share, declared once as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar, dataclass_transform

import typer
from typer.core import TyperCommand

from altjax.errors import InputError

T = TypeVar("T")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def option(metavar: str | None, help: str) -> Any:
    """A flag. It is None unless given, so that one which does not apply can be refused."""
    return dataclasses.field(default=None, metadata={"metavar": metavar, "help": help})


@dataclass_transform()
def group_of_flags(cls: type[T]) -> type[T]:
    """A dataclass with only a constructor, since making its other methods delays every command."""
    return dataclasses.dataclass(cls, eq=False, repr=False)


@group_of_flags
class Flags:
    """A group of flags, under one heading of the help."""

    heading: ClassVar[str]

    @property
    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]

    def refuse(self, names: Iterable[str], why: str) -> None:
        """Raise if any of these flags was given. `why` continues "--flag ..."."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag(name)} {why}")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each `Flags` argument spread into options, as Typer needs them."""
    signature = inspect.signature(command)
    groups = {
        name: each.annotation
        for name, each in signature.parameters.items()
        if isinstance(each.annotation, type) and issubclass(each.annotation, Flags)
    }

    @functools.wraps(command)
    def spread(**values: object) -> None:
        for name, group in groups.items():
            given = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**{n: None if v in ([], ()) else v for n, v in given.items()})
        command(**values)

    parameters = [each for name, each in signature.parameters.items() if name not in groups]
    for group in groups.values():
        parameters += [_parameter(field, group.heading) for field in dataclasses.fields(group)]
    vars(spread)["__signature__"] = signature.replace(parameters=parameters)
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread


def _parameter(field: dataclasses.Field[object], heading: str) -> inspect.Parameter:
    declared = typer.Option(
        None, flag(field.name), show_default=False, rich_help_panel=heading, **field.metadata
    )
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(field.name, kind, default=declared, annotation=field.type)


class Command(TyperCommand):
    """Plain-text help under headings, and no flag silently overridden by its own repeat."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, met = self.make_parser(ctx).parse_args(args=list(args))
        for each, count in Counter(met).items():
            if count > 1 and not each.multiple:
                ctx.fail(f"{each.opts[0]} is given {count} times, but takes one value.")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            other = "Arguments" if each.param_type_name == "argument" else "Help"
            if row := each.get_help_record(ctx):
                sections.setdefault(getattr(each, "rich_help_panel", None) or other, []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
