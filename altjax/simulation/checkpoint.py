"""A study's progress on disk: a NumPy archive of plain arrays, which runs no code on loading."""

import itertools
import json
import os
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from altjax.arrays import concatenate
from altjax.errors import Advice, InputError, warn
from altjax.estimation.estimator import Estimator
from altjax.estimation.solving.newton import Solution
from altjax.interface.status import Status
from altjax.simulation.identity import PROBE, Identity, Replay
from altjax.simulation.job import Job, Records
from altjax.simulation.tally import Moments, Tally
from altjax.writing.atomic import expanded, replacing

FORMAT = "altjax-checkpoint"
VERSION = 4
_SECONDS_BETWEEN_WRITES = 2.0
_FLAG = "count_of_"
_SAME_REPORT = "Give --report in both runs or in neither"
_RESTORE = "Use the settings of that study"
_SHOWN_AS = {"method": "interval"}
"""The arguments whose settings are stored under another key, as released files have them."""
_GIVEN_UP = (Status.NO_FINITE_MAXIMUM, Status.NOT_CONVERGED)


class Checkpoint:
    """The file of one study. It is only ever replaced as a whole, never edited in place."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        job: Job,
        names: list[str],
        variants: Sequence[Estimator],
    ) -> None:
        self.path, self._next_write = Path(os.path.realpath(os.path.expanduser(path))), 0.0
        self._fault: OSError | None = None
        if self.path.is_dir() or not os.access(self.path.parent, os.W_OK):
            raise InputError(
                f"Cannot write a checkpoint at {self.path}. Name a file in a folder that exists."
            )
        self._identity, self._search = Identity(job, names, variants), job.procedure.search

    def load(self, replicates: int) -> tuple[Tally | None, list[Records]]:
        """Read the tally and the records that an earlier run saved, if there was one."""
        if not self.path.exists():
            return None, []
        try:
            with np.load(self.path, allow_pickle=False) as archive:
                stored = {name: archive[name] for name in archive.files}
            header = json.loads(str(stored["header"]))
            if header["format"] != FORMAT:
                raise KeyError(FORMAT)
            if header["version"] > VERSION:
                raise self._refusal("was written by a later altjax", "Upgrade altjax")
            _upgrade(header["version"], header["settings"], stored)
            identity, digests = self._identity, header.get("digests", {})
            differing = identity.differences(header["settings"], digests, stored)
            moments = Moments(*(stored[name] for name in Moments._fields))
            statuses = np.pad(stored["statuses"], (0, len(Status) - len(stored["statuses"])))
            flags = {n.removeprefix(_FLAG): stored[n] for n in stored if n.startswith(_FLAG)}
            tally = Tally(statuses, moments, int(stored["rivalled"]), flags)
            records = []
            if identity.settings["keep"]:
                solution = Solution(*(stored[name] for name in Solution._fields))
                records = [Records(solution, stored["tracked"], stored["bounds"])]
        except InputError:
            raise
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            raise self._refusal("is not an altjax checkpoint, or is damaged", "Remove it") from None
        unsearched = header["version"] == 1 and self._search.retries > 0
        if {*differing} <= {PROBE} and not identity.is_of_build(digests):
            replay = identity.replay(tally, records, stored["first_replicates"])
            solver_changed = replay is Replay.CORRECTED and self._search.retries > 0
            # Version 1 files whose first replicates agree resume, with the warning below.
            if (unsearched and differing) or (solver_changed and not unsearched):
                return self._set_aside()
            if replay in (Replay.DIFFERENT, Replay.CORRECTED) and not solver_changed:
                differing = [PROBE]
            elif replay is Replay.UNKNOWN and not digests and len(identity.numbers["removals"]):
                warn(
                    f"The checkpoint {self.path} is from a release that did not record the "
                    "removals. Its first replicates agree with this study's, but check that the "
                    "scheme is the same."
                )
        if differing:
            undo = _SAME_REPORT if "keep" in differing else _RESTORE
            shown = ", ".join(_SHOWN_AS.get(name, name) for name in differing)
            cause = f"belongs to another study (different {shown})"
            raise self._refusal(cause, _RESTORE, Advice(_RESTORE, undo))
        if tally.replicates > replicates:
            cause = f"holds {tally.replicates} replicates, but only {replicates} were asked for"
            raise self._refusal(cause, f"Ask for {tally.replicates} or more")
        lost = tally.statuses[list(_GIVEN_UP)].sum()
        if unsearched and (lost or self._search.starts > 1):
            maxima = "this likelihood has several maxima, so some fits may have missed the highest"
            doubt = f"{lost:,} of its replicates have no estimate" if lost else maxima
            warn(
                f"The checkpoint {self.path} is from a release that tried one start only, and "
                f"{doubt}. Remove the file to fit them again from more starting values."
            )
        return tally, records

    def _set_aside(self) -> tuple[None, list[Records]]:
        """Keep an earlier release's file whose results cannot be continued, and begin again."""
        names = (self.path.with_name(f"{self.path.name}.old{n or ''}") for n in itertools.count())
        kept = self.path.rename(next(name for name in names if not name.exists()))
        warn(
            f"The checkpoint {self.path} has other estimates than this study gives. Either the "
            "release that wrote it missed the maximum in some replicates, or your code has "
            f"changed. The file is kept as {kept}, and the study runs again from its seed."
        )
        return None, []

    def save(self, tally: Tally, records: list[Records], *, now: bool = False) -> None:
        """Write the file, unless it was written a moment ago."""
        began = time.monotonic()
        if began < self._next_write and not now:
            return
        header = {"format": FORMAT, "version": VERSION, "settings": self._identity.settings}
        header["digests"] = self._identity.digests
        arrays: dict[str, Any] = {"header": json.dumps(header), "statuses": tally.statuses}
        arrays |= self._identity.numbers | tally.moments._asdict() | {"rivalled": tally.rivalled}
        arrays |= {_FLAG + name: counts for name, counts in tally.flags.items()}
        if records:
            solution, tracked, bounds = concatenate(records)
            arrays |= solution._asdict() | {"tracked": tracked, "bounds": bounds}
        try:
            with replacing(self.path) as file:
                np.savez(file, **arrays)
            self._fault = None
        except OSError as error:
            # The study in memory is worth more than its file, so it goes on.
            if self._fault is None:
                warn(
                    f"Cannot write the checkpoint {self.path}: {error.strerror or error}. The "
                    "study goes on and tries again, but an interruption loses what is not saved."
                )
            self._fault = error
        # Writing takes a twentieth of the time at most, however large the file grows.
        self._next_write = began + max(_SECONDS_BETWEEN_WRITES, 20 * (time.monotonic() - began))

    def _refusal(self, cause: str, fix: str, *advice: Advice) -> InputError:
        return InputError(
            f"The checkpoint {self.path} {cause}. The file has not been changed. {fix}, or name "
            "another file.",
            *advice,
        )


def _upgrade(version: int, settings: dict[str, object], stored: dict[str, np.ndarray]) -> None:
    """Add what the earlier versions of the format lack."""
    kept = np.size(stored.get("status", 0))
    if version == 1:
        settings |= {"start": {}, "starts": None}
        stored |= {"rivalled": np.array(0), "rival": np.full(kept, np.nan)}
    if version < 3:
        settings |= {"estimator": ["MLE"], "resamples": 0}
        stored["n"] = np.full(stored["mean"].shape, stored["n"])
        stored["bounds"] = np.full((kept, stored["mean"].shape[1], 2), np.nan)


def checkpoint_folder(path: str | os.PathLike[str]) -> Path:
    """Make the folder for the checkpoints of several studies."""
    folder, argument = expanded(path), Advice("checkpoint", "--checkpoint")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder} for {argument}: {error.strerror}. Name another.",
            argument,
        ) from None
    return folder
