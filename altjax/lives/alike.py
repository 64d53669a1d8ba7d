"""Failure modes that differ only in their parameters, and so can share one traced program."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array
from altjax.lives.ageing import Lives
from altjax.model.specification import Specification
from altjax.numerics.solvers.sums import FEW_PARAMETERS
from altjax.tracing.modules import changed


def alike(modes: Sequence[Specification]) -> list[list[int]]:
    """Group the indices of the modes whose models differ only in their parameters' names."""
    groups: dict[object, list[int]] = {}
    for index, mode in enumerate(modes):
        nameless = changed(mode, _roles=tuple(term.varies for term in mode.terms))
        groups.setdefault(jax.tree.structure(nameless), []).append(index)
    return [*groups.values()]


class Family(NamedTuple):
    """Failure modes, at these `indices`, that differ from the mode `like` only in `values`."""

    like: Lives
    indices: list[int]
    values: list[Array]
    """Each of the parameters, with a first axis for the modes."""

    def mapped(self, function: Callable[..., Array], *each: object) -> Array:
        """Stack `function(mode, *each)` over the modes, and over the first axis of `each`."""
        like = self.like

        def of_one(values: list[Array], *own: object) -> Array:
            params = dict(zip(like.model.domains, values, strict=True))
            mode = cast("Lives", like.model.life(params, like.stress))
            return function(replace(mode, reach=like.reach), *own)

        return jax.vmap(of_one)(self.values, *each)

    def others(self) -> list[Array]:
        """For each mode, the `values` of the family's other modes."""
        size = len(self.indices)

        def rolled(values: Array) -> Array:
            # Indexing would do, but its derivative is a scatter, which is slow on a CPU.
            repeated = jnp.concatenate([values] * (size + 1))
            return repeated.reshape(size, size + 1, *values.shape[1:])[:, 1:size]

        return [*map(rolled, self.values)]


def families_of(modes: Sequence[Lives]) -> list[Family]:
    def family(indices: list[int]) -> Family:
        each = ([modes[i].params[name] for name in modes[i].model.domains] for i in indices)
        values = [jnp.stack(jnp.broadcast_arrays(*x)) for x in zip(*each, strict=True)]
        return Family(modes[indices[0]], indices, values)

    models = [mode.model for mode in modes]
    if sum(len(each.parameter_names) for each in models) <= FEW_PARAMETERS:
        # A few parameters are differentiated one by one, which is faster with separate modes.
        return [family([index]) for index in range(len(modes))]
    return [*map(family, alike(models))]


def by_mode(families: Sequence[Family], results: Sequence[Array]) -> Array:
    """Join the families' results, in the order of the modes."""
    shape = jnp.broadcast_shapes(*(each.shape[1:] for each in results))
    joined = jnp.concatenate([jax.vmap(lambda x: jnp.broadcast_to(x, shape))(x) for x in results])
    order = np.argsort([index for family in families for index in family.indices])
    return joined if np.all(np.diff(order) == 1) else jnp.stack([joined[at] for at in order])
