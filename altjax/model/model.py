"""A distribution, the relations that accelerate it, and their parameters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.distributions.base import Distribution
from altjax.distributions.laws import Law, StandardLaw, law_of
from altjax.errors import InputError, unknown
from altjax.model import targets
from altjax.model.accuracy import Fineness
from altjax.model.coding import Coding
from altjax.model.fingerprints import is_own_relation, of_distribution
from altjax.model.groups import settle
from altjax.model.lives import Lives
from altjax.numerics.domains import Domain
from altjax.runtime.code import Code
from altjax.runtime.precision import Numeric, as_float64, float64
from altjax.stress.exposure import Constant, LogRate, Stress
from altjax.stress.factors import Categorical, Level, parts
from altjax.stress.relations import Levels, Relation

Params = Mapping[str, Numeric]


class Term(NamedTuple):
    """A relation in a model, with the model's names for its parameters."""

    relation: Relation
    acts_on: str | None
    """A parameter of the distribution, or `None` for the rate of ageing."""
    names: tuple[str, ...]


class Model(eqx.Module):
    """A life distribution and how stress acts on it. Its parameters are those at use.

    Args:
        distribution: The law of life, such as `Weibull()`.
        relations: One life-stress relation, a list of them, or none. Where two have a parameter
            of the same name, each gets its column appended: `exponent_volts`.
        use: The use level of each stress.
        fixed: Parameters that are known, and so are not estimated.
        vary: Parameters of the distribution that depend on stress too, each with its relation:
            `{"shape": LogLinear("x")}` makes the shape proportional to exp(shape_slope·x).
            This needs constant stress.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 25})
        >>> model.parameter_names
        ('shape', 'scale', 'activation_energy')
    """

    _code: Code[Distribution]
    _roles: tuple[tuple[str | None, tuple[str, ...]], ...] = eqx.field(static=True)
    """Each `Term` but for its relation."""
    _fineness: Fineness = eqx.field(static=True)
    coding: Coding
    fixed: dict[str, Numeric]
    _use_given: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        distribution: Distribution,
        relations: Relation | Sequence[Relation] | None = (),
        *,
        use: Mapping[str, Any] | None = None,
        fixed: Params | None = None,
        vary: Mapping[str, Relation | Sequence[Relation]] | None = None,
        _found: Mapping[str, Sequence[Level]] | None = None,
    ) -> None:
        if not isinstance(distribution, Distribution):
            raise InputError(
                f"{distribution!r} is not a distribution. Pass an instance, such as aj.Weibull()."
            )
        distribution._check_definition()
        if use is not None and not isinstance(use, Mapping):
            raise InputError(f'use is {use!r}; give a dict by column, such as {{"temp_c": 25}}.')
        roles: list[tuple[Relation, str | None]] = [(each, None) for each in _listed(relations)]
        for name, given in (vary or {}).items():
            if name not in distribution.parameters:
                raise unknown("parameter in `vary`", name, distribution.parameters)
            roles += [(each, name) for each in _listed(given)]
        self._code, self._fineness = Code(distribution, of_distribution), Fineness()
        self.coding = settle([relation for relation, _ in roles], use or {}, _found or {})
        terms = _named(self.coding.relations, [role for _, role in roles], distribution)
        self._roles = tuple(term[1:] for term in terms)
        self._use_given = tuple(use or ())
        self.fixed = {name: self._checked(name, value) for name, value in (fixed or {}).items()}

    def __repr__(self) -> str:
        terms = [
            f"{t.acts_on} by {t.relation}" if t.acts_on else str(t.relation) for t in self.terms
        ]
        settings = [
            f"{name}={getattr(self, name)}" for name in ("use", "fixed") if getattr(self, name)
        ]
        return f"Model({', '.join([repr(self.distribution), *terms, *settings])})"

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
        return tuple(name for name in self.domains if name not in self.fixed)

    def fix(self, **values: Numeric) -> "Model":
        """This model with more parameters known."""
        return self._rebuilt(fixed=self.fixed | values)

    @float64
    def quantile(self, params: Params, p: Numeric, at: Any = None) -> Numeric:
        """The time by which a share `p` fails, `at` levels or a `Profile`; by default at use."""
        return targets.quantile(self, p, at).value(self, self._complete(params))

    @float64
    def reliability(self, params: Params, time: Numeric, at: Any = None) -> Numeric:
        """The probability of surviving past `time`."""
        return targets.reliability(self, time, at).value(self, self._complete(params))

    @float64
    def hazard(self, params: Params, time: Numeric, at: Any = None) -> Numeric:
        """The failure rate among survivors at `time`."""
        return targets.hazard(self, time, at).value(self, self._complete(params))

    @float64
    def mean_life(self, params: Params, at: Any = None) -> Numeric:
        """The mean life."""
        return targets.mean_life(self, at).value(self, self._complete(params))

    @float64
    def acceleration_factor(self, params: Params, at: Any) -> Numeric:
        """How many times faster than at use a unit ages at the levels `at`."""
        return targets.acceleration_factor(self, at).value(self, self._complete(params))

    # What follows is for the other layers of the package.

    def _with(self, **fields: object) -> "Model":
        changed = object.__new__(Model)
        vars(changed).update(vars(self) | fields)
        return changed

    def _kept(self, *, sealed: bool = True) -> "Model":
        """This model for a result to hold, out of the reach of later edits to a user's code."""
        if not (self.distribution._is_own or any(map(is_own_relation, self.coding.relations))):
            return self
        keep, coding = Code.sealed if sealed else Code.copied, self.coding
        coding = Coding(tuple(map(keep, coding.code)), coding.labels, coding.use)
        return self._with(_code=keep(self._code), coding=coding)

    def _rebuilt(self, **changes: Any) -> "Model":
        relations: dict[Any, list[Relation]] = {None: []}
        for term in self.terms:
            relations.setdefault(term.acts_on, []).append(term.relation)
        arguments = {
            "distribution": self.distribution,
            "relations": relations.pop(None),
            "use": {name: level for name, level in self.use.items() if name in self._use_given},
            "fixed": self.fixed,
            "vary": relations,
            "_found": dict(self.coding.labels) | changes.pop("_found", {}),
        }
        return Model(**(arguments | changes))

    def _checked(self, name: str, value: Numeric) -> Numeric:
        domains = self.domains
        if name not in domains:
            raise unknown("parameter", name, domains)
        domains[name].check(name, value)
        return as_float64(value)

    def _complete(self, params: Any) -> dict[str, Numeric]:
        """Checked values of all parameters, from a dict or a fit. Fixed ones may be left out."""
        fitted = getattr(params, "model", None)
        if isinstance(fitted, Model) and (fitted.title, fitted.use) != (self.title, self.use):
            raise InputError(
                f"The fit's parameters belong to {fitted}, not to {self}. Use fit.model, or pass "
                "fit.params if the same numbers are meant."
            )
        params = getattr(params, "params", params)
        if not isinstance(params, Mapping):
            raise InputError(f"The parameters are {params!r}; give a dict by name, or a fit.")
        for relation in parts(self.coding.relations):
            if isinstance(relation, Categorical) and len(relation.levels) < 2:
                raise InputError(f"List the levels: Categorical({relation.column!r}, [...]).")
        values = self.fixed | {name: self._checked(name, value) for name, value in params.items()}
        if missing := [name for name in self.domains if name not in values]:
            raise InputError(
                f"No value is given for {', '.join(missing)}. Add it to the parameters."
            )
        return {name: values[name] for name in self.domains}

    def _at(self, params: Params) -> "Model":
        """This model with its fixed parameters at the values in `params`."""
        if not self.fixed:
            return self
        return self._with(fixed={name: params[name] for name in self.fixed})

    def _constrain(self, u: Numeric) -> dict[str, Numeric]:
        """All parameters, from the unconstrained estimated ones along the last axis of `u`."""
        place = {name: index for index, name in enumerate(self.parameter_names)}
        return {
            name: domain.constrain(u[..., place[name]]) if name in place else self.fixed[name]
            for name, domain in self.domains.items()
        }

    def _unconstrain(self, params: Params) -> Array:
        domains = self.domains
        values = [domains[n].unconstrain(jnp.asarray(params[n])) for n in self.parameter_names]
        return jnp.stack(values, axis=-1)

    def _stretch(self, u: Numeric) -> Numeric:
        """The derivative of each estimated parameter in its unconstrained form."""
        domains, xp = self.domains, np if isinstance(u, np.ndarray) else jnp
        slopes = [domains[name].stretch(u[..., i]) for i, name in enumerate(self.parameter_names)]
        return xp.stack(slopes, axis=-1)

    def _effect(self, params: Params, levels: Levels, acts_on: str | None = None) -> Numeric:
        """The log acceleration at these levels, or its like for one parameter."""
        effects = (
            term.relation.log_acceleration(levels, self.coding.use, [params[n] for n in term.names])
            for term in self.terms
            if term.acts_on == acts_on
        )
        return sum(effects, 0.0)

    def _law(self, params: Params, stress: Stress) -> Law:
        at_use = law_of(self.distribution, params)
        varied = {term.acts_on for term in self.terms if term.acts_on}
        if not varied:
            return at_use
        if not isinstance(stress, Constant):
            raise InputError(
                f"{', '.join(varied)} varies with stress, which has no meaning under cumulative "
                "exposure. Leave out `vary`, or use constant stress."
            )
        moved = dict(params)
        for name in varied:
            domain = self.distribution.parameters[name]
            shift = self._effect(params, stress.levels, name)
            moved[name] = domain.constrain(domain.unconstrain(jnp.asarray(params[name])) - shift)
        law = law_of(self.distribution, moved)
        if isinstance(law, StandardLaw) and isinstance(at_use, StandardLaw) and varied == {"shape"}:
            # The location stays put, or an inverse Weibull would depend on the unit of time.
            shift = at_use.shift / at_use.precision * law.precision
            return StandardLaw(law.distribution, law.precision, shift)
        return law

    def _lives(self, params: Params, stress: Stress) -> Lives:
        return Lives(self._law(params, stress), stress, self._log_rate(params))

    def _log_rate(self, params: Params) -> LogRate:
        return LogRate(lambda levels: self._effect(params, levels), self._fineness.ramp)


def _listed(relations: Any) -> list[Relation]:
    many = isinstance(relations, list | tuple)
    listed = list(relations) if many else [] if relations is None else [relations]
    for relation in listed:
        if not isinstance(relation, Relation):
            raise InputError(
                f'{relation!r} is not a relation. Pass one such as aj.Arrhenius("temp_c"), '
                "or wrap a function in aj.CustomRelation."
            )
    return listed


def _named(
    relations: Sequence[Relation], roles: Sequence[str | None], distribution: Distribution
) -> tuple[Term, ...]:
    plain = [
        [f"{role}_{name}" if role else name for name in relation.parameters]
        for relation, role in zip(relations, roles, strict=True)
    ]
    counts = Counter([*distribution.parameters, *(name for names in plain for name in names)])
    terms = tuple(
        Term(each, role, tuple("_".join([n, *each.columns]) if counts[n] > 1 else n for n in names))
        for each, role, names in zip(relations, roles, plain, strict=True)
    )
    for name, count in Counter(name for term in terms for name in term.names).items():
        if count > 1:
            raise InputError(f"Two relations both have the parameter {name}. Remove one.")
    return terms
