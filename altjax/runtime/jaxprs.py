"""Take traced programs apart."""

from collections.abc import Callable, Iterable, Sequence

import jax
import jax.core
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

Atom = Var | Literal


def variables(atoms: Iterable[Atom]) -> list[Var]:
    """Each variable among them, once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def part(
    whole: Jaxpr, inputs: Sequence[Var], steps: Sequence[JaxprEqn], outputs: Sequence[Atom]
) -> Jaxpr:
    """A program of those steps that the outputs need."""
    needed, kept = set(variables(outputs)), []
    for step in reversed(steps):
        if step.effects or not needed.isdisjoint(step.outvars):
            needed.update(variables(step.invars))
            kept.append(step)
    return whole.replace(constvars=[], invars=inputs, eqns=kept[::-1], outvars=outputs)


class Evaluation:
    """A program's values, found step by step."""

    def __init__(self, closed: ClosedJaxpr, args: Sequence[Array]) -> None:
        self.jaxpr = closed.jaxpr
        inputs = [*self.jaxpr.constvars, *self.jaxpr.invars]
        self.values = dict(zip(inputs, [*closed.consts, *args], strict=True))

    def read(self, atom: Atom) -> Array:
        return atom.val if isinstance(atom, Literal) else self.values[atom]

    def take(self, step: JaxprEqn) -> Sequence[Array]:
        """The step's results, as it is written."""
        inputs = variables(step.invars)
        alone = self.jaxpr.replace(constvars=[], invars=inputs, eqns=[step], outvars=step.outvars)
        return jax.core.eval_jaxpr(alone, [], *map(self.read, inputs))

    def results(self) -> list[Array]:
        for step in self.jaxpr.eqns:
            self.values.update(zip(step.outvars, self.take(step), strict=True))
        return [*map(self.read, self.jaxpr.outvars)]


def retraced(
    closed: ClosedJaxpr, evaluation: Callable[[ClosedJaxpr, Sequence[Array]], Evaluation]
) -> ClosedJaxpr:
    """The program that another way of evaluating it gives."""
    return jax.make_jaxpr(lambda *args: evaluation(closed, args).results())(*closed.in_avals)


class _Unnesting(Evaluation):
    def take(self, step: JaxprEqn) -> Sequence[Array]:
        if step.primitive.name in ("jit", "pjit"):
            return _Unnesting(step.params["jaxpr"], [*map(self.read, step.invars)]).results()
        return super().take(step)


def unnested(closed: ClosedJaxpr) -> ClosedJaxpr:
    """With the steps of each `jit` inside it written out."""
    return retraced(closed, _Unnesting)
