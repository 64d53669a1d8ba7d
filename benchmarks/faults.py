"""Plant small faults in a copy of the source, one at a time, and see whether the tests notice.

    python benchmarks/faults.py        # all of them
    python benchmarks/faults.py 3 7    # some

Each fault lists the tests that should notice it, since the whole suite would take too long.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Fault(NamedTuple):
    what: str
    file: str
    right: str
    wrong: str
    tests: str


FAULTS = [
    Fault(
        "The mean drops its power-law tail",
        "numerics/integration/mean.py",
        "return (body + tail) *",
        "return (body + 0 * tail) *",
        "distributions/test_extension.py",
    ),
    Fault(
        "The Burr XII density has the wrong power",
        "distributions/burr.py",
        "inside -= tail * jnp.logaddexp",
        "inside -= (tail + 0.001) * jnp.logaddexp",
        "distributions/test_built_in.py -k Burr",
    ),
    Fault(
        "A failure at a change of stress falls in the later step",
        "stress/exposure.py",
        "[self.which, 1:] < jnp.asarray(value)",
        "[self.which, 1:] <= jnp.asarray(value)",
        "estimation/test_every_history.py -k change",
    ),
    Fault(
        "The reader misses a total that stands beside subtotals",
        "reading/totals.py",
        "_agrees(together, 2 * whole)",
        "_agrees(together, 3 * whole)",
        "files/test_layouts.py",
    ),
    Fault(
        "A group with a small fraction of the units gets none",
        "plans/allocation.py",
        "exact > 0.01)",
        "exact > 1)",
        "design/test_printed_plans.py -k units",
    ),
    Fault(
        "An adaptive scheme removes units after its time, not before",
        "plans/rules/taking_off.py",
        "cohort.lives[failing] <= stages.until",
        "cohort.lives[failing] >= stages.until",
        "censoring/test_rules.py -k adaptive",
    ),
    Fault(
        "Late entry has the wrong sign",
        "lives/likelihood.py",
        "terms -= jnp.where(late",
        "terms += jnp.where(late",
        "estimation/test_every_history.py",
    ),
    Fault(
        "Known causes keep their whole weight when some causes are masked",
        "lives/planning/outcomes.py",
        "[(1 - unknown) * each for",
        "[each for",
        "models/test_competing.py -k 'unknown'",
    ),
    Fault(
        "BIC counts rows, not units",
        "lives/base.py",
        "return float(data.count.sum())",
        "return float(len(data.count))",
        "estimation/test_inference.py -k bic",
    ),
    Fault(
        "The bootstrap's weights ignore the counts",
        "estimation/resampling/ways.py",
        "standard_gamma(count, (",
        "standard_gamma(count > 0, (",
        "estimation/test_inference.py -k boot",
    ),
    Fault(
        "BCa's acceleration has the wrong sign",
        "estimation/resampling/bounds.py",
        "[..., None] / 6",
        "[..., None] / -6",
        "estimators/test_intervals.py -k bca",
    ),
    Fault(
        "The profile's height keeps its penalty",
        "estimation/intervals/profile.py",
        "log_likelihood = best.value + PENALTY *",
        "log_likelihood = best.value + 0 * PENALTY *",
        "interface/test_regression.py estimation/test_inference.py -k 'likelihood or profile'",
    ),
    Fault(
        "A criterion's weights are not normalised",
        "design/judging/criteria.py",
        "jnp.sum(self.weights * values) / jnp.sum(self.weights)",
        "jnp.sum(self.weights * values)",
        "design/test_optimize.py -k region",
    ),
    Fault(
        "MaxFailures is a lower bound",
        "design/constraints/statistical.py",
        "return 1 - self._ratios(candidate, if_left_out=0.0)",
        "return self._ratios(candidate, if_left_out=0.0) - 1",
        "bayes/test_search.py",
    ),
    Fault(
        "Merged moments drop the spread between blocks",
        "simulation/tally.py",
        "self.m2 + other.m2 + cross,",
        "self.m2 + other.m2,",
        "simulation/test_studies.py -k 'moments or summary'",
    ),
    Fault(
        "A checkpoint's settings leave out the number of resamples",
        "simulation/identity.py",
        '"resamples": resamples_of(variants),',
        '"resamples": 0,',
        "estimators/test_intervals.py -k checkpoint",
    ),
    Fault(
        "The key of a kernel on disk leaves out the user's code",
        "compiling/kernel_cache.py",
        "return tuple, ([obj.fingerprint],)",
        "return tuple, ([],)",
        "core/test_kernel_cache.py simulation/test_compiling.py -k 'cache'",
    ),
    Fault(
        "The prior's density drops its Jacobian",
        "bayes/priors/variables.py",
        "total += jnp.sum(bijection.log_abs",
        "total += 0 * jnp.sum(bijection.log_abs",
        "bayes/test_posterior.py",
    ),
    Fault(
        "A saved model forgets that stress acts on the hazard",
        "saving/lives.py",
        'acts_on=record.get("acts_on", "time")',
        'acts_on="time"',
        "files/test_saved_parts.py",
    ),
    Fault(
        "The command line drops the step of a range",
        "cli/options/values.py",
        "name, step=spacing)",
        "name)",
        "cli/test_laboratory.py",
    ),
]


def verdict(fault, cache):
    """The first test that fails under the fault, if any does."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "docs", "notebooks"))
        (Path(folder) / "shared").symlink_to(ROOT.parent / "shared")
        source = copy / "altjax" / fault.file
        if (text := source.read_text()).count(fault.right) != 1:
            sys.exit(f"{fault.file} must hold {fault.right!r} once. Bring the fault up to date.")
        source.write_text(text.replace(fault.right, fault.wrong))
        command = f"{sys.executable} -m pytest -q -x -m 'slow or not slow' {fault.tests}"
        settings = {"ALTJAX_CACHE_DIR": cache} | os.environ | {"PYTHONPATH": str(copy)}
        options = {"cwd": copy / "tests", "env": settings, "capture_output": True, "text": True}
        printed = subprocess.run(command, shell=True, **options).stdout
    failed = re.search(r"^FAILED ([^\s\[]+)", printed, re.MULTILINE)
    return failed[1] if failed else f"MISSED ({printed.splitlines()[-1]})"


if __name__ == "__main__":
    numbers, missed = [*map(int, sys.argv[1:])] or range(1, len(FAULTS) + 1), False
    print("\n### Planted faults\n\n| | Fault | First test to fail |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(2) as pool:
        verdicts = pool.map(lambda number: verdict(FAULTS[number - 1], cache), numbers)
        for number, found in zip(numbers, verdicts, strict=True):
            print(f"| {number} | {FAULTS[number - 1].what} | {found} |", flush=True)
            missed |= found.startswith("MISSED")
    sys.exit(missed)
