"""Float64 for every call, without touching JAX's global settings."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar, cast

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Numbers
from altjax.display.waiting import running
from altjax.errors import InputError
from altjax.scope.refusals import nan_if_invalid
from altjax.scope.settings import standard_settings

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")

_ANSWERS: ContextVar[dict[object, tuple[object, object]] | None] = ContextVar(
    "answers", default=None
)


def is_traced(tree: object) -> bool:
    """Whether any value in `tree` belongs to a running `jit`, `grad` or `vmap`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def in_float64() -> bool:
    """Whether JAX computes in float64 on this thread."""
    return bool(jax.enable_x64.value)


def as_float64(value: object) -> Numbers:
    """Convert to float64, so that 1 and 1.0 share a compiled kernel."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    return np.asarray(value, dtype=np.float64)


def tree_as_float64(tree: T) -> T:
    """`as_float64` on every leaf."""
    return jax.tree.map(as_float64, tree)


def to_numpy(tree: T) -> T:
    """Turn JAX arrays into NumPy arrays and scalars, and leave tracers be."""

    def convert(leaf: object) -> object:
        concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        return np.asarray(leaf)[()] if concrete else leaf

    return jax.tree.map(convert, tree)


def _refuse_tracers(tree: object) -> None:
    if is_traced(tree):
        raise InputError(
            "altjax computes in float64, but this jit, grad or vmap runs in float32 and would "
            "round the result. Add this line at the start of your program:\n\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


@contextmanager
def one_call() -> Iterator[None]:
    """Mark the span of a public call, within which user-defined code is assumed not to change."""
    token = _ANSWERS.set({}) if _ANSWERS.get() is None else None
    try:
        yield
    finally:
        if token is not None:
            _ANSWERS.reset(token)


def once_per_call(question: Callable[[S], T], subject: S) -> T:
    """`question(subject)`, remembered until the running public call ends."""
    answers, key = _ANSWERS.get(), (question, id(subject))
    if answers is None:
        return question(subject)
    if key not in answers:
        # Holding the subject keeps its id from passing to another object.
        answers[key] = (subject, question(subject))
    return cast(T, answers[key][1])


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run a public call in float64, under altjax's own settings, and return NumPy values."""

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> T:
        narrow = not in_float64()
        if narrow:
            _refuse_tracers((args, kwargs))
        with standard_settings(), one_call(), running(function.__qualname__):
            result = to_numpy(nan_if_invalid(function, *args, **kwargs))
        if narrow:
            # A jit traces even a call whose arguments are all constants.
            _refuse_tracers(result)
        return result

    return scoped
