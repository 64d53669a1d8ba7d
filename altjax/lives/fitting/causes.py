"""Fits, starts, diagnoses and warnings for competing modes, from each mode's own failures."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from altjax.arrays import Real
from altjax.compiling.kernels import kernel
from altjax.distributions.base import Composite
from altjax.estimation.solving.newton import solve_directly
from altjax.interface.status import Status
from altjax.lives.alike import alike
from altjax.lives.base import LifeModel
from altjax.lives.rows import LEFT, RIGHT, Rows
from altjax.model.parameters import Params
from altjax.numerics.solvers.newton import MAXIMUM, STALLED, Maximum

R = TypeVar("R")

_EARLY = 0.1
"""The dominant mode is the one with most of the failures up to this quantile at use."""
_RARE = 0.2


def rows_of_mode(rows: Rows, index: int | Array) -> Rows:
    """Return the rows with other modes' failures as survivors, for a start or a diagnosis."""
    if rows.mode is None:
        return rows
    other = rows.failed & (rows.mode != index) & (rows.mode >= 0)
    time = jnp.where(other & (rows.kind == LEFT), rows.time / 2, rows.time)
    kind = jnp.where(other, RIGHT, rows.kind)
    return replace(rows, kind=kind, time=time, mode=None, survivors=None)


def _for_each_mode(
    work: Callable[[LifeModel, Rows], R], modes: Sequence[LifeModel], rows: Rows
) -> list[R]:
    """Apply `work` to each mode and its rows. Modes that differ only in names share one program.

    The results must not depend on the names of the parameters.
    """
    found: dict[int, R] = {}
    for indices in alike(modes):
        leaves = [*map(jnp.array, zip(*(jax.tree.leaves(modes[i]) for i in indices), strict=True))]

        def one(each: tuple[Array, list[Array]], like: LifeModel = modes[indices[0]]) -> R:
            return work(jax.tree.structure(like).unflatten(each[1]), rows_of_mode(rows, each[0]))

        results = jax.lax.map(one, (np.array(indices), leaves))
        found |= {i: jax.tree.map(itemgetter(at), results) for at, i in enumerate(indices)}
    return [found[index] for index in range(len(modes))]


def _names_in(whole: Composite, index: int, mode: LifeModel) -> list[str]:
    """The whole model's name for each of a mode's parameters."""
    return [whole.name_of(index, n) if n in mode.base_domains else n for n in mode.domains]


def maximize_by_mode(
    names: Sequence[str], whole: Composite, modes: Sequence[LifeModel], rows: Rows
) -> Maximum:
    """Fit each concave mode by itself, in the unconstrained parameters with these `names`.

    With exact times, known causes and no shared parameter, the likelihood is a product over modes.
    """
    found = _for_each_mode(solve_directly, modes, rows)
    stacked = [name for index, mode in enumerate(modes) for name in _names_in(whole, index, mode)]
    order = np.array([stacked.index(name) for name in names])
    covariance = jnp.block(
        [[a.covariance if a is b else np.zeros((len(a.u), len(b.u))) for b in found] for a in found]
    )
    has_converged = jnp.all(jnp.stack([each.status for each in found]) == Status.CONVERGED)
    return Maximum(
        jnp.concatenate([each.u for each in found])[order],
        jnp.sum(jnp.stack([each.log_likelihood for each in found])),
        covariance[np.ix_(order, order)],
        jnp.where(has_converged, MAXIMUM, STALLED),
        jnp.max(jnp.stack([each.iterations for each in found])),
    )


def start_by_mode(whole: Composite, modes: Sequence[LifeModel], rows: Rows) -> Params:
    """Find starting values mode by mode. A shared parameter takes the first mode's value."""

    def start(mode: LifeModel, rows: Rows) -> list[Real]:
        own = {**mode.fixed, **mode.start(rows)}
        return [own[name] for name in mode.domains]

    found = {}
    for index, values in reversed([*enumerate(_for_each_mode(start, modes, rows))]):
        found |= dict(zip(_names_in(whole, index, modes[index]), values, strict=True))
    return found


@kernel
def diagnose_modes(modes: tuple[LifeModel, ...], rows: Rows) -> Array:
    """The pattern that each mode's own failures show, or `NOT_CONVERGED` if they show none."""
    unnamed = jnp.array(Status.NOT_CONVERGED)
    return jnp.stack(_for_each_mode(lambda mode, own: mode.diagnose(own, unnamed), modes, rows))


def failures_by_mode(model: LifeModel, rows: Rows) -> dict[str, float]:
    counts = rows.count * rows.failed
    return {name: float(counts @ (rows.mode == i)) for i, name in enumerate(model.failure_modes)}


def tally_of_modes(model: LifeModel, rows: Rows) -> str:
    by_mode = failures_by_mode(model, rows)
    if unknown_cause := rows.count[rows.failed].sum() - sum(by_mode.values()):
        by_mode["of unknown cause"] = float(unknown_cause)
    return "Failures by mode: " + ", ".join(f"{n:,.0f} {name}" for name, n in by_mode.items())


@kernel
def _early_fractions(model: LifeModel, params: Params) -> Array:
    lives = model.life(params, model.coding.stress(None))
    failing = lives.failing_by_mode(0.0, lives.quantile(_EARLY * lives.ever_failing()))
    return (failing / jnp.sum(failing)).ravel()


def rare_dominant_mode(model: LifeModel, params: Params, rows: Rows) -> list[str]:
    counts = failures_by_mode(model, rows)
    if not model.terms or not (total := sum(counts.values())):
        return []
    fractions = np.asarray(_early_fractions(model, params))
    name, count = [*counts.items()][fractions.argmax()]
    if count / total >= min(_RARE, fractions.max() / 2):
        return []
    return [
        f"The mode {name!r} dominates at the use condition, where it causes "
        f"{100 * fractions.max():.0f}% of the early failures, but it caused only {count:g} of the "
        f"{total:g} failures in the test. The estimates of life at the use condition depend on "
        "those few. Test nearer the use condition, or at a stress that provokes that mode."
    ]
