"""The `Free` values of a plan as a point in a unit cube."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import DictKey, GetAttrKey, SequenceKey

from altjax.arguments import Free
from altjax.errors import InputError
from altjax.plans.plan import Plan
from altjax.runtime.arrays import Floats, Numbers, Shaped
from altjax.runtime.precision import as_float64

_DECADES_FOR_LOG_SCALE = 2


class Space(eqx.Module):
    template: Plan
    names: tuple[str, ...] = eqx.field(static=True)
    slots: tuple[int | None, ...] = eqx.field(static=True)
    """For each leaf of the plan, the choice that fills it."""
    share_uses: tuple[int, ...] = eqx.field(static=True)
    """For each choice, the number of groups whose share it is."""
    lower: Numbers
    upper: Numbers
    free_share: Numbers
    """What the fixed shares leave."""

    @classmethod
    def of(cls, plan: Plan) -> "Space":
        with_paths, structure = jax.tree.flatten_with_path(plan)
        frees: list[Free] = []
        names, slots, share_slots, fixed_share = [], [], [], 0.0
        for path, leaf in with_paths:
            is_share = path[-1] == GetAttrKey("share")
            if not isinstance(leaf, Free):
                slots.append(None)
                fixed_share += float(leaf) if is_share else 0.0
                continue
            if leaf not in frees:
                frees.append(leaf)
                names.append(leaf.name or _name(path))
            slots.append(frees.index(leaf))
            share_slots += [slots[-1]] * is_share
        if not frees:
            raise InputError(
                "The plan has nothing to choose. Put aj.Free(lower, upper) in place of a number, "
                "or judge the plan as it is with aj.evaluate."
            )
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two Free values are named {name!r}. Rename one, or reuse one.")
        leaves = [as_float64(0 if isinstance(leaf, Free) else leaf) for _, leaf in with_paths]
        return cls(
            jax.tree.unflatten(structure, leaves),
            tuple(names),
            tuple(slots),
            tuple(share_slots.count(index) for index in range(len(frees))),
            np.array([free.lower for free in frees], float),
            np.array([free.upper for free in frees], float),
            as_float64(max(1 - fixed_share, 0.0)),
        )

    def choices(self, position: Numbers) -> Shaped:
        """The values at a position in the cube. A range of many decades is crossed in logs."""
        wide = (self.lower > 0) & (self.upper > 10**_DECADES_FOR_LOG_SCALE * self.lower)
        ratio = jnp.where(wide, self.upper / jnp.where(wide, self.lower, 1.0), 2.0)
        bent = jnp.where(wide, jnp.expm1(position * jnp.log(ratio)) / (ratio - 1), position)
        bent = jnp.where(position >= 1, 1.0, bent)
        values = self.lower * (1 - bent) + self.upper * bent
        uses = np.array(self.share_uses)
        if not uses.any():
            return values
        # Free shares are weights, scaled to fill what the fixed shares leave.
        return jnp.where(uses > 0, self.free_share * position / jnp.sum(uses * position), values)

    def share_slacks(self, choices: Array) -> Array:
        """Scaling may push a share past its own bounds, so those are constraints."""
        shares = np.flatnonzero(self.share_uses)
        return jnp.concatenate([(choices - self.lower)[shares], (self.upper - choices)[shares]])

    def without_twins(self, choices: Floats) -> Shaped:
        """The same plan, with the free shares of groups that have met given to the first."""
        groups = self.fill(choices).arguments.get("groups", ())
        slots = self.fill(np.arange(len(choices))).arguments.get("groups", ())
        choices, first_like = choices.copy(), []
        for group, slot in zip(groups, slots, strict=True):
            # Only a free share was filled with an integer.
            if not isinstance(slot.share, np.integer) or self.share_uses[slot.share] > 1:
                continue
            index, treatment = int(slot.share), (group.stress, group.inspection)
            if self.lower[index] > 0 or self.upper[index] < 1 or group.censoring is not None:
                continue
            twins = (i for i, other in first_like if eqx.tree_equal(treatment, other, rtol=1e-6))
            if (twin := next(twins, None)) is None:
                first_like.append((index, treatment))
            else:
                choices[twin], choices[index] = choices[twin] + choices[index], 0.0
        return choices

    def fill(self, choices: Numbers) -> Plan:
        leaves, structure = jax.tree.flatten(self.template)
        pairs = zip(leaves, self.slots, strict=True)
        return jax.tree.unflatten(structure, [x if i is None else choices[i] for x, i in pairs])


def _name(path: Sequence[Any]) -> str:
    def part(key: Any) -> str:
        if isinstance(key, SequenceKey):
            return f"[{key.idx}]"
        return f".{key.key if isinstance(key, DictKey) else key.name}"

    return "".join(map(part, path[1:])).lstrip(".").replace(".count.", ".")
