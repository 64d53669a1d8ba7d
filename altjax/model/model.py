"""A distribution, the relations that accelerate it, and their parameters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx

from altjax.distributions.base import Distribution, check_definition
from altjax.errors import InputError, unknown
from altjax.model import targets
from altjax.model.fingerprints import of_distribution
from altjax.model.groups import settle
from altjax.model.parameters import ParameterSpace, Params, ParamsOrFit
from altjax.model.specification import Fineness, Specification, Term, completed
from altjax.runtime.arrays import Real, Reals, Shaped
from altjax.runtime.code import Code
from altjax.runtime.precision import float64
from altjax.stress.factors import Level
from altjax.stress.profile import At, as_tuple
from altjax.stress.relations import Relation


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
        _found: Mapping[str, Sequence[Level]] | None = None,
    ) -> None:
        if not isinstance(distribution, Distribution):
            raise InputError(
                f"{distribution!r} is not a distribution. Pass an instance, such as aj.Weibull()."
            )
        check_definition(distribution)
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
        space = ParameterSpace(self.domains, {})
        self.fixed = {name: space.checked(name, value) for name, value in (fixed or {}).items()}

    def __repr__(self) -> str:
        terms = [
            f"{t.acts_on} by {t.relation}" if t.acts_on else str(t.relation) for t in self.terms
        ]
        settings = [
            f"{name}={getattr(self, name)}" for name in ("use", "fixed") if getattr(self, name)
        ]
        return f"Model({', '.join([repr(self.distribution), *terms, *settings])})"

    def fix(self, **values: Real) -> "Model":
        """This model with more parameters known."""
        return rebuilt(self, fixed=self.fixed | values)

    @float64
    def quantile(self, params: ParamsOrFit, p: Reals, at: At = None) -> Shaped:
        """The time by which a share `p` fails, `at` levels or a `Profile`; by default at use."""
        return targets.quantile(self, p, at).value(self, completed(self, params))

    @float64
    def reliability(self, params: ParamsOrFit, time: Reals, at: At = None) -> Shaped:
        """The probability of surviving past `time`."""
        return targets.reliability(self, time, at).value(self, completed(self, params))

    @float64
    def hazard(self, params: ParamsOrFit, time: Reals, at: At = None) -> Shaped:
        """The failure rate among survivors at `time`."""
        return targets.hazard(self, time, at).value(self, completed(self, params))

    @float64
    def mean_life(self, params: ParamsOrFit, at: At = None) -> Shaped:
        """The mean life."""
        return targets.mean_life(self, at).value(self, completed(self, params))

    @float64
    def acceleration_factor(self, params: ParamsOrFit, at: At) -> Shaped:
        """How many times faster than at use a unit ages at the levels `at`."""
        return targets.acceleration_factor(self, at).value(self, completed(self, params))


def rebuilt(model: Model, **changes: Any) -> Model:
    """The model with some of its constructor's arguments changed."""
    relations: dict[Any, list[Relation]] = {None: []}
    for term in model.terms:
        relations.setdefault(term.acts_on, []).append(term.relation)
    given = model._use_given  # noqa: SLF001
    arguments = {
        "distribution": model.distribution,
        "relations": relations.pop(None),
        "use": {name: level for name, level in model.use.items() if name in given},
        "fixed": model.fixed,
        "vary": relations,
        "_found": dict(model.coding.labels) | changes.pop("_found", {}),
    }
    return Model(**(arguments | changes))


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
