"""What a model consists of. `Model` builds one, and the rest of this package computes from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx

from altjax.arrays import Real, Shaped
from altjax.distributions.base import Composite, Distribution, is_own, name_of
from altjax.errors import InputError
from altjax.model.coding import Coding
from altjax.model.fingerprints import is_own_relation, of_distribution
from altjax.model.parameters import ParameterSpace, Params
from altjax.numerics.domains import Domain
from altjax.stress.factors import Categorical, parts
from altjax.stress.relations import Relation
from altjax.tracing.code import Code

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


class Mode(NamedTuple):
    label: str
    terms: tuple[int, ...]
    """Their places among the model's."""
    acts_on: str


class Modes(NamedTuple):
    each: tuple[Mode, ...]
    column: str
    masked: float
    kept: tuple[int, ...] | None = None
    """For an estimate of life with the others removed."""


class Specification(eqx.Module):
    """A distribution, relations with their roles, a use condition, and known parameters."""

    _code: Code[Distribution]
    _roles: tuple[tuple[str | None, tuple[str, ...]], ...] = eqx.field(static=True)
    """Each `Term` but for its relation."""
    _fineness: Fineness = eqx.field(static=True)
    _action: str = eqx.field(static=True)
    _modes: Modes | None = eqx.field(static=True)
    coding: Coding
    fixed: dict[str, Real]

    @property
    def distribution(self) -> Distribution:
        """The law of life at use."""
        return self._code.source

    @property
    def acts_on(self) -> str:
        """What stress multiplies: `"time"`, or the `"hazard"`."""
        return self._action

    @property
    def terms(self) -> tuple[Term, ...]:
        pairs = zip(self.coding.relations, self._roles, strict=True)
        return tuple(Term(relation, *role) for relation, role in pairs)

    @property
    def title(self) -> str:
        """The model in a few words."""
        if modes := modes_of(self):
            each = (f"{mode.label}, {mode_of(self, i).title}" for i, mode in enumerate(modes))
            return f"Competing modes: {'; '.join(each)}"
        terms = [
            f"{t.acts_on + ' by ' if t.acts_on else ''}{type(t.relation).__name__}"
            f"({', '.join(t.relation.columns)})"
            for t in self.terms
        ]
        life = f"{name_of(self.distribution)} life"
        where = " on the hazard" * (self.acts_on == "hazard")
        return f"{life} with {', '.join(terms)}{where}" if terms else life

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


def modes_of(model: Specification) -> tuple[Mode, ...]:
    """None, unless modes compete."""
    return () if model._modes is None else model._modes.each  # noqa: SLF001


def competition_of(model: Specification) -> Modes:
    assert model._modes is not None  # noqa: SLF001
    return model._modes  # noqa: SLF001


def with_competition(model: M, **changes: Any) -> M:
    return _with(model, _modes=competition_of(model)._replace(**changes))


def mode_of(model: Specification, index: int) -> Specification:
    """One mode, for use inside a kernel. Its terms keep the names that the whole model gives."""
    mode, coding, terms = modes_of(model)[index], model.coding, model.terms
    coding = Coding(tuple(coding.code[place] for place in mode.terms), coding.labels, coding.use)
    roles = tuple(terms[place][1:] for place in mode.terms)
    known = {n: model.fixed[n] for _, names in roles for n in names if n in model.fixed}
    part = part_of(model, index)
    return _with(part, _roles=roles, _action=mode.acts_on, coding=coding, fixed=part.fixed | known)


def part_of(model: Specification, index: int) -> Specification:
    """A part of a composite distribution, under no stress."""
    whole = model.distribution
    assert isinstance(whole, Composite)
    code, fixed = Code(whole.parts[index], of_distribution), whole.own(index, model.fixed)
    return Specification(code, (), fineness_of(model), "time", None, Coding((), (), {}), fixed)


def with_fixed(model: M, params: Params) -> M:
    """With more parameters held, and no check of them."""
    return _with(model, fixed={**params, **model.fixed})


def on_time(model: M) -> M:
    return _with(model, _action="time")


def scales_time(model: Specification) -> bool:
    """Whether stress does nothing but change how fast a unit ages."""
    plain = model.acts_on == "time" and not modes_of(model)
    return plain and not any(term.acts_on for term in model.terms)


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
