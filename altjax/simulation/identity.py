"""Whether a checkpoint belongs to the study that is to resume it.

Settings and numbers are compared in every case. Everything else, such as the kind of a censoring
scheme or a user's code, is held as digests, which only the same altjax and JAX can compare. After
an upgrade, stored replicates are run again and compared instead.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from enum import Enum
from pathlib import Path

import jax
import numpy as np

from altjax.arrays import Floats, concatenate
from altjax.estimation.estimator import Estimator, interval_of
from altjax.interface.status import Status
from altjax.plans.rules.removals import RemovalScheme
from altjax.simulation.executors import run_blocks
from altjax.simulation.job import Job, Records
from altjax.simulation.procedure import cost_of, resamples_of
from altjax.simulation.tally import Tally
from altjax.tracing.code import Code
from altjax.tracing.programs import Program

_PROBES, _FITS_IN_A_REPLAY = 16, 20_000
_SETTINGS_RTOL, _ESTIMATES_RTOL = 1e-10, 1e-5
_DEFINED = "defined_"
PROBE = "first replicates"


class Replay(Enum):
    """How stored replicates compare with those that the study gives now."""

    SAME = 0
    CORRECTED = 1
    """Most agree, as when an earlier release lost some estimates or found other intervals."""
    DIFFERENT = 2
    UNKNOWN = 3


class Identity:
    """The `settings`, `digests` and `numbers` that define a study."""

    def __init__(self, job: Job, names: list[str], variants: Sequence[Estimator]) -> None:
        scenario, search = job.scenario, job.procedure.search
        self.settings: dict[str, object] = {
            "seed": int(scenario.seed),
            "quantities": names,
            "level": float(job.procedure.setting.level),
            "estimator": [each.label for each in variants],
            # Released files store the kind of interval under this key.
            "method": ", ".join(interval_of(each) or "none" for each in variants),
            "resamples": resamples_of(variants),
            "keep": job.keep,
            "start": {name: float(value) for name, value in search.start.items()},
            "starts": None if search.automatic else search.starts,
        }
        self._job, self._cost = job, cost_of(variants, len(names))
        self.numbers, self.digests = _numbers(job), {"build": _build()}
        layout = scenario.experiment.layout
        parts = {
            "models": (scenario.model, scenario.fit_model),
            "censoring_schemes": (layout.censorings, layout.changes, layout.pools),
            "inspections": layout.inspected,
            "estimator_settings": job.procedure.definition,
            "tracked_functions": job.procedure.setting.targets,
        }
        for name, part in parts.items():
            numbers: list[Floats] = [np.zeros(0)]
            self.digests[name] = hashlib.sha256(repr(_outline(part, numbers)).encode()).hexdigest()
            self.numbers[_DEFINED + name] = np.concatenate(numbers)

    def differences(
        self, settings: Mapping[str, object], digests: Mapping[str, str], stored: dict[str, Floats]
    ) -> list[str]:
        found = [name for name, value in self.settings.items() if settings.get(name) != value]
        comparable = self.is_of_build(digests)
        for name, ours in self.numbers.items():
            part = name.removeprefix(_DEFINED)
            if (name != part and not comparable) or (name == "removals" and not digests):
                continue
            tolerance = _ESTIMATES_RTOL if name == "first_replicates" else _SETTINGS_RTOL
            if not _close(stored[name], ours, tolerance) or (
                name != part and digests[part] != self.digests[part]
            ):
                found.append(part.replace("_", " "))
        return found

    def is_of_build(self, digests: Mapping[str, str]) -> bool:
        return digests.get("build") == self.digests["build"]

    def replay(self, tally: Tally, records: list[Records], probe: Floats) -> Replay:
        """Run the first stored replicates again, as many as is quick, and compare the results."""
        count = min(tally.replicates, max(_FITS_IN_A_REPLAY // self._cost, _PROBES))
        same_probe = _close(probe, self.numbers["first_replicates"], _ESTIMATES_RTOL)
        if not records and count < tally.replicates:
            return (
                Replay.UNKNOWN if same_probe else _by_means(probe, self.numbers["first_replicates"])
            )
        tallies, kept = zip(*run_blocks(self._job, range(count), None, None), strict=True)
        if not records:
            found = _by_means(_summary(tally), _summary(functools.reduce(Tally.merged, tallies)))
        else:
            found = _by_replicate(jax.tree.map(lambda x: x[:count], records[0]), concatenate(kept))
        return Replay.CORRECTED if found is Replay.SAME and not same_probe else found


def _by_means(old: Floats, new: Floats) -> Replay:
    """Compare two results of `_summary`."""
    if _close(old, new, _ESTIMATES_RTOL):
        return Replay.SAME
    estimates = slice(1 + len(old) // 2)
    same_data = _close(old[estimates], new[estimates], _ESTIMATES_RTOL)
    return Replay.CORRECTED if same_data or new[0] > old[0] else Replay.DIFFERENT


def _by_replicate(old: Records, new: Records) -> Replay:
    before, now = (each.solution.status == Status.CONVERGED for each in (old, new))
    both = before & now
    # A tolerance on the unconstrained scale, where an estimate may be near 0.
    same = np.isclose(old.solution.u, new.solution.u, _ESTIMATES_RTOL, _ESTIMATES_RTOL).all(axis=1)
    if not _close(old.tracked[both & same, :, 0], new.tracked[both & same, :, 0], _ESTIMATES_RTOL):
        return Replay.DIFFERENT
    # Another search may find another of several maxima, but not in most replicates.
    level = np.isclose(old.solution.log_likelihood, new.solution.log_likelihood, _ESTIMATES_RTOL)
    if np.sum(both & ~same & ~level) > np.sum(both) / 2:
        return Replay.DIFFERENT
    return Replay.CORRECTED if np.any(both & ~same) or np.any(before != now) else Replay.SAME


def _close(theirs: Floats, ours: Floats, tolerance: float) -> bool:
    return theirs.shape == ours.shape and np.allclose(theirs, ours, tolerance, 0, equal_nan=True)


def _flat(tree: object) -> Floats:
    return np.concatenate([[], *map(np.ravel, jax.tree.leaves(tree))], dtype=float)


def _summary(tally: Tally) -> Floats:
    """The number converged, and then the mean estimates and the mean lengths of the intervals."""
    return _flat([tally.statuses[0], tally.moments.mean[[0, 2]]])


def _numbers(job: Job) -> dict[str, Floats]:
    """The numbers that identify a study, and that every release can compare."""
    scenario, layout = job.scenario, job.scenario.experiment.layout
    first = [tally for tally, _ in run_blocks(job, range(_PROBES), 1, None)]
    rules = [(r.until, r.stop) if isinstance(r, RemovalScheme) else r for r in layout.censorings]
    plan = [layout.n, layout.shares, layout.stress, rules, layout.inspections, layout.changes]
    schemes = (r for r in layout.censorings if isinstance(r, RemovalScheme))
    return {
        "parameter_values": _flat([scenario.params, job.truth, scenario.fit_model.fixed]),
        "plan_values": _flat(plan),
        "removals": _flat([(r.awaited[r.awaited > 0], r.removed[r.awaited > 0]) for r in schemes]),
        "first_replicates": _summary(functools.reduce(Tally.merged, first)),
    }


@functools.cache
def _build() -> str:
    digest = hashlib.sha256(jax.__version__.encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _outline(thing: object, numbers: list[Floats]) -> object:
    """Describe the structure of `thing` in plain values.

    Its numbers, which rounding may change, are appended to `numbers` instead.
    """
    match thing:
        case None | bool() | str():
            return thing
        case int() | float() | np.ndarray() | np.generic() | jax.Array():
            numbers.append(np.ravel(np.asarray(thing, float)))
            return np.shape(thing)
        case Code():
            return _outline(thing.fingerprint(), numbers)
        case Program():
            return thing.steps.digest, _outline(thing.numbers, numbers)
        case type():
            return thing.__name__
        case Mapping():
            return _outline(sorted(thing.items(), key=lambda item: str(item[0])), numbers)
        case tuple() | list():
            return [_outline(each, numbers) for each in thing]
    if dataclasses.is_dataclass(thing):
        fields = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    else:
        # Fields are taken by name: the order of a NumPyro distribution's leaves varies by process.
        leaves = {id(leaf) for leaf in jax.tree.leaves(thing) if leaf is not thing}
        named = getattr(thing, "__dict__", {}).items()
        fields = {name: each for name, each in named if leaves & {*map(id, jax.tree.leaves(each))}}
    return type(thing).__name__, _outline(fields, numbers)
