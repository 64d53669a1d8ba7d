"""Flags that are written as Python writes a call, such as `Earliest(TypeII(20), TypeI(3))`.

The text is parsed and never run: only the listed names, numbers and lists are understood.
"""

import ast
from collections.abc import Callable, Mapping

from altjax.errors import InputError, require_known

_LONGEST_LIST = 1_000_000


def made(flag: str, text: str, makers: Mapping[str, Callable[..., object]], example: str) -> object:
    misread = InputError(
        f'{flag} is {text!r}. Write it as a call, as Python would, in quotes: "{example}". It may '
        "hold numbers, True, False, and lists such as [5] + [0]*4."
    )

    def value(node: ast.expr) -> object:
        match node:
            case ast.Constant(bool() | int() | float() | str() as constant):
                return constant
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
            case ast.List(items) | ast.Tuple(items):
                return [*map(value, items)]
            case ast.BinOp(left, ast.Add() | ast.Mult() as operator, right):
                return joined(value(left), operator, value(right))
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name(), name), arguments, keywords):
                require_known(f"name in {flag}", name, makers)
                given = [*map(value, arguments)], {str(k.arg): value(k.value) for k in keywords}
                try:
                    return makers[name](*given[0], **given[1])
                except InputError:
                    raise
                except (TypeError, ValueError) as error:
                    raise InputError(f"{flag} has wrong arguments for {name}: {error}") from None
        raise misread

    def joined(left: object, operator: ast.operator, right: object) -> list:
        match left, operator, right:
            case list(), ast.Add(), list():
                return left + right
            case list(), ast.Mult(), int() if len(left) * right <= _LONGEST_LIST:
                return left * right
        raise misread

    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise misread from None
    if not isinstance(tree, ast.Call):
        raise misread
    return value(tree)
