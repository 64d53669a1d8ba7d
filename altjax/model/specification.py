"""What a model consists of. `Model` builds one, and the rest of this package computes from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx

from altjax.distributions.base import Distribution, is_own
from altjax.errors import InputError
from altjax.model.coding import Coding
from altjax.model.fingerprints import is_own_relation
from altjax.model.parameters import ParameterSpace, Params
from altjax.numerics.domains import Domain
from altjax.runtime.arrays import Real, Shaped
from altjax.runtime.code import Code
from altjax.stress.factors import Categorical, parts
from altjax.stress.relations import Relation

M = TypeVar("M", bound="Specification")


class Term(NamedTuple):
    """A relation in a model, with the model's names for its parameters."""

    relation: Relation
    acts_on: str | None
    """A parameter of the distribution, or `None` for the rate of ageing."""
    names: tuple[str, ...]


class Fineness(NamedTuple):
    """How fine a model's rules of quadrature are."""

    ramp: int = 0
    """As `LogRate` takes it."""
    panels: int = 0
    """For the integral over the time of failure; 0 for the rule that needs none."""


class Specification(eqx.Module):
    """A distribution, relations with their roles, a use condition, and known parameters."""

    _code: Code[Distribution]
    _roles: tuple[tuple[str | None, tuple[str, ...]], ...] = eqx.field(static=True)
    """Each `Term` but for its relation."""
    _fineness: Fineness = eqx.field(static=True)
    coding: Coding
    fixed: dict[str, Real]

    @property
    def distribution(self) -> Distribution:
        """The law of life at use."""
        return self._code.source

    @property
    def terms(self) -> tuple[Term, ...]:
        pairs = zip(self.coding.relations, self._roles, strict=True)
        return tuple(Term(relation, *role) for relation, role in pairs)

    @property
    def title(self) -> str:
        """The model in a few words."""
        terms = [
            f"{t.acts_on + ' by ' if t.acts_on else ''}{type(t.relation).__name__}"
            f"({', '.join(t.relation.columns)})"
            for t in self.terms
        ]
        life = f"{type(self.distribution).__name__} life"
        return f"{life} with {', '.join(terms)}" if terms else life

    @property
    def use(self) -> dict[str, Any]:
        """The use level of each stress."""
        return {name: self.coding.decode(name, code) for name, code in self.coding.use.items()}

    @property
    def domains(self) -> dict[str, Domain]:
        """The range of every parameter, fixed ones included."""
        domains = dict(self.distribution.parameters)
        for term in self.terms:
            domains.update(zip(term.names, term.relation.parameters.values(), strict=True))
        return domains

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters that are estimated, in the order of every matrix's rows."""
        return self.space.names

    @property
    def space(self) -> ParameterSpace:
        """The map between the parameters and an unconstrained vector."""
        return ParameterSpace(self.domains, self.fixed)


def _with(model: M, **fields: object) -> M:
    changed = object.__new__(type(model))
    vars(changed).update(vars(model) | fields)
    return changed


def fineness_of(model: Specification) -> Fineness:
    return model._fineness  # noqa: SLF001


def with_fineness(model: M, **levels: int) -> M:
    return _with(model, _fineness=fineness_of(model)._replace(**levels))


def fixed_at(model: M, params: Params) -> M:
    """The model with its fixed parameters at the values in `params`."""
    return (
        _with(model, fixed={name: params[name] for name in model.fixed}) if model.fixed else model
    )


def code_of(model: Specification) -> Code[Distribution]:
    """The distribution, compared by what it computes."""
    return model._code  # noqa: SLF001


def snapshot(model: M, *, sealed: bool = True) -> M:
    """The model for a result to hold, out of the reach of later edits to a user's code."""
    if not (is_own(model.distribution) or any(map(is_own_relation, model.coding.relations))):
        return model
    keep, coding = Code.sealed if sealed else Code.copied, model.coding
    coding = Coding(tuple(map(keep, coding.code)), coding.labels, coding.use)
    return _with(model, _code=keep(code_of(model)), coding=coding)


def _outline(model: Specification) -> tuple[object, ...]:
    return model.title, model.use, set(model.domains)


def completed(model: Specification, params: object) -> dict[str, Shaped]:
    """Checked values of all parameters, from a dict or a fit. Fixed ones may be left out."""
    fitted, space = getattr(params, "model", None), model.space
    if isinstance(fitted, Specification) and _outline(fitted) != _outline(model):
        raise InputError(
            f"The fit's parameters belong to {fitted}, not to {model}. Use fit.model, or pass "
            "fit.params if the same numbers are meant."
        )
    params = getattr(params, "params", params)
    if not isinstance(params, Mapping):
        raise InputError(f"The parameters are {params!r}; give a dict by name, or a fit.")
    for relation in parts(model.coding.relations):
        if isinstance(relation, Categorical) and len(relation.levels) < 2:
            raise InputError(f"List the levels: Categorical({relation.column!r}, [...]).")
    values = model.fixed | {name: space.checked(name, value) for name, value in params.items()}
    space.require_all(values)
    return {name: values[name] for name in space.domains}
