"""The modes of a posterior: the one that samplers start from, and any that they would miss."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Floats, Numbers, is_finite
from altjax.bayes.posteriors.laplace import LogPosterior, Whitening, laplace
from altjax.bayes.priors.belief import Belief
from altjax.compiling.kernels import kernel
from altjax.compiling.options import QUICK
from altjax.errors import InputError
from altjax.interface.batches import Batch
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations

_STARTS, _STARTS_IN_A_SURVEY, _NEWTON_STEPS = 48, 6, 500
_NORMAL_QUARTILE_RANGE = 1.349
_LEAST_MASS = 0.01
"""A mode with a smaller fraction of the posterior has no bearing on a 95% interval."""
_APART = 5.0
"""A sampler passes freely between modes that are fewer standard deviations apart than this."""


class Mode(NamedTuple):
    """The normal approximation at a mode, and the fraction of the posterior that lies there."""

    whitening: Whitening
    mass: float

    def distances(self, z: Numbers) -> Floats:
        """The distance of each point from the mode, in standard deviations."""
        return np.linalg.norm(self.whitening.into(z), axis=-1)


def _mode(
    density: LogPosterior, wide: Whitening, starts: Array, count: Array
) -> tuple[Whitening, Array, Array]:
    """The mode that the best of the first `count` starts leads to, and the density there."""

    def better(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        value = density(starts[index])
        return jnp.where(value > best[1], index, best[0]), jnp.maximum(value, best[1])

    index, value = jax.lax.fori_loop(0, count, better, (jnp.zeros_like(count), -jnp.inf))
    return *laplace(density, wide, starts[index], _NEWTON_STEPS), value


_find_mode = kernel(_mode, QUICK)


def _starts(prior: Belief) -> tuple[Whitening, Floats]:
    """Coordinates as wide as the prior, and points to search from."""
    z = prior.reference[0]
    with np.errstate(invalid="ignore"):
        lower, centre, upper = np.nan_to_num(np.quantile(z, [0.25, 0.5, 0.75], axis=0), posinf=0)
    scale = np.where(upper > lower, (upper - lower) / _NORMAL_QUARTILE_RANGE, 1.0)
    # Most draws from a diffuse prior are absurd, so try near its centre and near 0 as well.
    nudges = np.random.default_rng(0).normal(size=(_STARTS, len(centre)))
    starts = np.vstack([z[:_STARTS], centre + nudges * scale / 10, centre + nudges, 3 * nudges])
    return Whitening(centre, np.diag(scale), np.diag(1 / scale)), starts


def posterior_whitening(
    model: AbstractModel, prior: Belief, observations: Observations
) -> Whitening:
    """Coordinates in which the posterior is roughly a standard normal, whatever the units."""
    (wide, starts), density = _starts(prior), LogPosterior(model, prior.variables, observations)
    whitening, has_mode, value = _find_mode(density, wide, starts, np.array(len(starts)))
    if not is_finite(value):
        raise InputError(
            "The data have zero probability at every point of the prior that was tried. Check the "
            "prior's numbers, and that it is in the data's units of time and stress."
        )
    if prior.variables.unsampleable and not has_mode:
        raise InputError(
            f"The posterior has no mode. The prior on {', '.join(prior.variables.unsampleable)} is "
            "improper, and these data do not determine the parameters. Give a proper prior."
        )
    return jax.tree.map(np.asarray, whitening)


def modes_of(
    model: AbstractModel,
    prior: Belief,
    observations: Observations,
    first: Whitening,
    count: int = _STARTS,
) -> list[Mode]:
    """The distant modes that hold some of the posterior, largest first.

    They are sought from `count` draws of the prior, and from as many points around `first`.
    """
    (wide, starts), density = _starts(prior), LogPosterior(model, prior.variables, observations)
    around = np.random.default_rng(1).normal(size=(count, len(first.centre)))
    around = first.out(around * np.geomspace(3, 300, count)[:, None])

    def search(start: Numbers) -> tuple[Whitening, Array, Array]:
        return _find_mode(density, wide, np.broadcast_to(start, starts.shape), np.array(1))

    found: list[Mode] = []
    for start in (first.centre, *starts[:count], *around):
        whitening, has_mode, _ = jax.tree.map(np.asarray, search(start))
        if has_mode and all(each.distances(whitening.centre) > _APART for each in found):
            volume = np.sum(np.log(np.abs(np.diagonal(whitening.root))))
            found.append(Mode(whitening, float(search(whitening.centre)[2] + volume)))
    logs = np.array([each.mass for each in found])
    masses = np.exp(logs - np.logaddexp.reduce(logs))
    kept = (index for index in np.argsort(-masses) if masses[index] > _LEAST_MASS)
    return [found[index]._replace(mass=float(masses[index])) for index in kept]


def missed_modes(modes: list[Mode], z: Floats) -> list[Mode]:
    """Select the modes that the draws `z` seldom visit, if there are several."""
    if len(modes) < 2:
        return []
    nearest = np.argmin([each.distances(z) for each in modes], axis=0)
    visits = np.bincount(nearest, minlength=len(modes)) / len(z)
    return [each for each, seen in zip(modes, visits, strict=True) if seen < each.mass / 4]


def second_mode_warning(model: AbstractModel, prior: Belief, mode: Mode) -> str:
    params = prior.variables.complete(model, mode.whitening.centre)
    where = ", ".join(f"{name} = {float(params[name]):.4g}" for name in model.parameter_names)
    return (
        f"The posterior has another mode, which the draws miss. It is at {where}, and holds about "
        f"{mode.mass:.0%} of the posterior, so estimates and intervals may be far off. Narrow the "
        "prior to one mode. If the modes only swap a mixture's labels, order its parts."
    )


def distant_modes_warning(
    model: AbstractModel, prior: Belief, tests: Batch, typical: Whitening
) -> list[str]:
    """Warn if the posterior of any of a few simulated tests has distant modes.

    Each such posterior is sampled around one mode only. A second mode that is rare among the tests
    can be missed.
    """
    each = (
        modes_of(model, prior, tests.one(at), typical, _STARTS_IN_A_SURVEY) for at in tests.every
    )

    def parameters(z: Numbers) -> Floats:
        return np.array([*prior.variables.complete(model, z).values()], float)

    def differ(first: Mode, *others: Mode) -> bool:
        """Modes of the prior's variables do no harm if they give the model the same parameters."""
        centre, root, _ = first.whitening
        middle = parameters(centre)
        spreads = np.linalg.norm([parameters(centre + step) - middle for step in root.T], axis=0)
        return any(
            np.any(np.abs(parameters(x.whitening.centre) - middle) > spreads) for x in others
        )

    several = sum(len(modes) > 1 and differ(*modes) for modes in each)
    return [
        f"The posterior has modes that lie far apart in {several} of {tests.sets} surveyed "
        "simulated tests. Each posterior is sampled around one mode, so the results may be far "
        "off. Narrow the prior to one mode, or make it order a mixture's components."
    ] * bool(several)
