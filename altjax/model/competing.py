"""A model of several failure modes, each with its own distribution and relations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from altjax.arguments import require
from altjax.arrays import Reals, Shaped
from altjax.distributions.wrappers import FirstOf
from altjax.errors import InputError, unknown
from altjax.model import targets
from altjax.model.fingerprints import of_distribution
from altjax.model.groups import settle
from altjax.model.model import Model, rebuilt
from altjax.model.parameters import ParameterSpace, Params, ParamsOrFit
from altjax.model.specification import Fineness, Mode, Modes, completed, modes_of
from altjax.numerics.domains import Domain
from altjax.scope.precision import float64
from altjax.stress.factors import Level, label
from altjax.stress.profile import At, as_tuple
from altjax.tracing.code import Code

T = TypeVar("T")
Shared = str | Sequence[str] | Mapping[str, Sequence[str]]


class Competing(Model):
    """A unit fails by the first of several independent modes. It serves wherever a `Model` does.

    Parameters are named by mode, as in `"wear.shape"`. Estimates of life are the unit's, unless
    you give `mode="wear"` for one mode alone, or `without="wear"` for life with it removed.

    Args:
        modes: A `Model` for each mode, by the label that the data give it.
        column: The data's column of those labels. A failure with none, or with `unknown` or `?`,
            has an unknown cause.
        shared: Parameters that modes have in common, which keep their plain names: a list, or a
            dict that names the modes for each.
        fixed: Known parameters, besides those that the modes fix.
        masked: For plans and studies, the share of failures whose cause will not be found.

    Example:
        >>> import altjax as aj
        >>> modes = {"wear": aj.Model(aj.Weibull()), "shock": aj.Model(aj.Exponential())}
        >>> aj.Competing(modes).parameter_names
        ('wear.shape', 'wear.scale', 'shock.scale')
    """

    def __init__(
        self,
        modes: Mapping[Any, Model],
        *,
        column: str = "mode",
        shared: Shared = (),
        fixed: Params | None = None,
        masked: float = 0.0,
        _found: Mapping[str, Sequence[Level]] | None = None,
    ) -> None:
        named = _checked(modes)
        require("masked", masked, lambda share: (share >= 0) & (share < 1), "from 0 to under 1")
        use, found = (
            _common(named, lambda m: m.given_use),
            _common(named, lambda m: dict(m.coding.labels)),
        )
        found = dict(found) | dict(_found or {})
        named = {
            name: rebuilt(model, use={c: use[c] for c in model.use if c in use}, _found=found)
            for name, model in named.items()
        }
        law = FirstOf(
            {n: model.distribution for n, model in named.items()}, _sharing(named, shared)
        )
        roles, records, known = [], [], {}
        for index, (name, model) in enumerate(named.items()):
            places = tuple(range(len(roles), len(roles) + len(model.terms)))
            roles += [
                (t.acts_on, tuple(law.name_of(index, n) for n in t.names)) for t in model.terms
            ]
            records.append(Mode(name, places, model.acts_on))
            for own, value in model.fixed.items():
                if known.setdefault(law.name_of(index, own), value) != value:
                    raise InputError(f"The modes share {own}, but fix it at different values.")
        relations = [term.relation for model in named.values() for term in model.terms]
        self._code, self._fineness, self._roles = (
            Code(law, of_distribution),
            Fineness(),
            tuple(roles),
        )
        self.coding, self._use_given = settle(relations, use, found), tuple(use)
        self._action, self._modes = "time", Modes(tuple(records), str(column), float(masked))
        space = ParameterSpace(self.domains, {})
        self.fixed = {n: space.checked(n, v) for n, v in (known | dict(fixed or {})).items()}

    def __repr__(self) -> str:
        shared = f", shared={self.shared}" if self.shared else ""
        return f"Competing({self.modes}{shared})"

    @property
    def _law(self) -> FirstOf:
        assert isinstance(self.distribution, FirstOf)
        return self.distribution

    @property
    def domains(self) -> dict[str, Domain]:
        """The range of every parameter: mode by mode, and then those that are shared."""
        found, places = super().domains, range(len(modes_of(self)))
        own = (name for i in places for name in found if name.startswith(self._law.name_of(i, "")))
        return {name: found[name] for name in own} | found

    @property
    def shared(self) -> dict[str, tuple[str, ...]]:
        """The modes that share each parameter."""
        return dict(self._law.shared)

    @property
    def modes(self) -> dict[str, Model]:
        """Each mode as a model of its own, with plain names for its parameters."""
        found, terms = {}, self.terms
        for index, mode in enumerate(modes_of(self)):
            by_role: dict[Any, list] = {None: []}
            for place in mode.terms:
                by_role.setdefault(terms[place].acts_on, []).append(terms[place].relation)
            columns = {name for place in mode.terms for name in terms[place].relation.columns}
            use = {name: level for name, level in self.given_use.items() if name in columns}
            settings = {"use": use, "acts_on": mode.acts_on, "_found": dict(self.coding.labels)}
            model = Model(self._law.parts[index], by_role.pop(None), vary=by_role, **settings)
            names = {own: self._law.name_of(index, own) for own in model.domains}
            found[mode.label] = model.fix(
                **{o: self.fixed[n] for o, n in names.items() if n in self.fixed}
            )
        return found

    def arguments(self) -> dict[str, Any]:
        assert self._modes is not None
        settings = {"column": self._modes.column, "masked": self._modes.masked}
        return {"modes": self.modes, "shared": self.shared, "fixed": self.fixed, **settings}

    @float64
    def share(
        self, params: ParamsOrFit, mode: str, /, time: Reals | None = None, at: At = None
    ) -> Shaped:
        """The mode's share of the failures that come by `time`; by default, of them all."""
        return targets.share(self, mode, time, at).value(self, completed(self, params))


def _checked(modes: object) -> dict[str, Model]:
    if not isinstance(modes, Mapping) or len(modes) < 2:
        raise InputError('Competing takes a dict of two or more models: {"wear": model, ...}.')
    named = {label(name): model for name, model in modes.items()}
    for name, model in named.items():
        if not isinstance(model, Model) or isinstance(model, Competing):
            raise InputError(f"The mode {name!r} is {model!r}. Give an aj.Model for each mode.")
    if len({name.strip().casefold() for name in named} - {""}) < len(modes):
        raise InputError(f"The modes {list(modes)} need labels that differ in more than case.")
    return named


def _common(
    modes: Mapping[str, Model], settings_of: Callable[[Model], Mapping[str, T]]
) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, model in modes.items():
        for column, value in settings_of(model).items():
            if found.setdefault(column, value) != value:
                raise InputError(
                    f"The mode {name!r} has {value!r} for {column}, and another {found[column]!r}. "
                    "Give all modes one use condition, with the same levels."
                )
    return found


def _sharing(modes: Mapping[str, Model], shared: Shared) -> dict[str, tuple[str, ...]]:
    found, every = {}, dict.fromkeys(name for model in modes.values() for name in model.domains)
    for name in shared if isinstance(shared, Mapping) else as_tuple(shared):
        if name not in every:
            raise unknown("shared parameter", name, every)
        having = [mode for mode, model in modes.items() if name in model.domains]
        chosen = (
            tuple(map(label, as_tuple(shared[name]))) if isinstance(shared, Mapping) else having
        )
        for mode in set(chosen) - set(having):
            raise unknown(f"mode with the parameter {name}", mode, having)
        if len(chosen) < 2 or len({modes[mode].domains[name] for mode in chosen}) > 1:
            raise InputError(f"To be shared, {name} must be in two or more modes, with one range.")
        found[name] = tuple(chosen)
    return found
