"""A distribution, the relations that accelerate it, and their parameters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import equinox as eqx

from altjax.arrays import Real, Reals, Shaped
from altjax.distributions.base import Distribution, check_definition
from altjax.errors import InputError, unknown
from altjax.model import targets
from altjax.model.fingerprints import of_distribution
from altjax.model.groups import settle
from altjax.model.parameters import ParameterSpace, Params, ParamsOrFit
from altjax.model.specification import Fineness, Specification, Term, completed, modes_of
from altjax.model.targets import ModeOptions
from altjax.scope.precision import float64
from altjax.stress.factors import Level
from altjax.stress.profile import At, as_tuple
from altjax.stress.relations import Relation
from altjax.tracing.code import Code


class Model(Specification):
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
        acts_on: What the relations multiply: `"time"`, so that a unit ages faster, or the
            `"hazard"` at its true age.

    Example:
        >>> import altjax as aj
        >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 25})
        >>> model.parameter_names
        ('shape', 'scale', 'activation_energy')
    """

    _use_given: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        distribution: Distribution,
        relations: Relation | Sequence[Relation] | None = (),
        *,
        use: Mapping[str, Real | str] | None = None,
        fixed: Params | None = None,
        vary: Mapping[str, Relation | Sequence[Relation]] | None = None,
        acts_on: str = "time",
        _found: Mapping[str, Sequence[Level]] | None = None,
    ) -> None:
        if not isinstance(distribution, Distribution):
            raise InputError(
                f"{distribution!r} is not a distribution. Pass an instance, such as aj.Weibull()."
            )
        check_definition(distribution)
        if use is not None and not isinstance(use, Mapping):
            raise InputError(f'use is {use!r}; give a dict by column, such as {{"temp_c": 25}}.')
        if acts_on not in ("time", "hazard"):
            raise unknown("value of acts_on", acts_on, ("time", "hazard"))
        self._action, self._modes = acts_on, None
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
        space = ParameterSpace(self.domains, {})
        self.fixed = {name: space.checked(name, value) for name, value in (fixed or {}).items()}

    def __repr__(self) -> str:
        terms = [
            f"{t.acts_on} by {t.relation}" if t.acts_on else str(t.relation) for t in self.terms
        ]
        settings = [
            f"{name}={getattr(self, name)}" for name in ("use", "fixed") if getattr(self, name)
        ]
        settings += [f"acts_on={self.acts_on!r}"] * (self.acts_on != "time")
        return f"Model({', '.join([repr(self.distribution), *terms, *settings])})"

    @property
    def given_use(self) -> dict[str, Any]:
        """The use levels that were given, and not inferred."""
        return {name: level for name, level in self.use.items() if name in self._use_given}

    def arguments(self) -> dict[str, Any]:
        """Those of its constructor."""
        relations: dict[Any, list[Relation]] = {None: []}
        for term in self.terms:
            relations.setdefault(term.acts_on, []).append(term.relation)
        settings = {"use": self.given_use, "fixed": self.fixed, "acts_on": self.acts_on}
        own = {"distribution": self.distribution, "relations": relations.pop(None)}
        return own | settings | {"vary": relations}

    def fix(self, **values: Real) -> "Model":
        """This model with more parameters known."""
        return rebuilt(self, fixed=self.fixed | values)

    @float64
    def quantile(
        self, params: ParamsOrFit, p: Reals, at: At = None, **modes: Unpack[ModeOptions]
    ) -> Shaped:
        """The time by which a share `p` fails, `at` levels or a `Profile`; by default at use."""
        return self._value(targets.quantile(self, p, at), params, modes)

    @float64
    def reliability(
        self, params: ParamsOrFit, time: Reals, at: At = None, **modes: Unpack[ModeOptions]
    ) -> Shaped:
        """The probability of surviving past `time`."""
        return self._value(targets.reliability(self, time, at), params, modes)

    @float64
    def hazard(
        self, params: ParamsOrFit, time: Reals, at: At = None, **modes: Unpack[ModeOptions]
    ) -> Shaped:
        """The failure rate among survivors at `time`."""
        return self._value(targets.hazard(self, time, at), params, modes)

    @float64
    def mean_life(self, params: ParamsOrFit, at: At = None, **modes: Unpack[ModeOptions]) -> Shaped:
        """The mean life."""
        return self._value(targets.mean_life(self, at), params, modes)

    @float64
    def acceleration_factor(
        self, params: ParamsOrFit, at: At, **modes: Unpack[ModeOptions]
    ) -> Shaped:
        """How many times faster than at use a unit ages at the levels `at`."""
        return self._value(targets.acceleration_factor(self, at), params, modes)

    def _value(self, target: targets.Target, params: ParamsOrFit, modes: ModeOptions) -> Shaped:
        for name in modes.keys() - ModeOptions.__optional_keys__:
            raise unknown("option", name, sorted(ModeOptions.__optional_keys__))
        return targets.of_modes(self, target, modes).value(self, completed(self, params))


def rebuilt(model: Model, **changes: Any) -> Model:
    """The model with some of its constructor's arguments changed."""
    found = dict(model.coding.labels) | changes.pop("_found", {})
    kind: Any = type(model) if modes_of(model) else Model
    return kind(**(model.arguments() | changes), _found=found)


def _listed(relations: Relation | Sequence[Relation] | None) -> list[Relation]:
    listed = [] if relations is None else list(as_tuple(relations))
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
