"""A study among awkward files, streams and limits."""

import os
import stat
import sys

import pytest
from cases import ISMAIL, TWO_GROUPS

import altjax as aj
from altjax.compiling import memory

PLAN = aj.plans.partial(100, 0.5, aj.TypeI(10))
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX modes, links and limits")


def study(replicates=20, plan=PLAN, **options):
    return aj.simulate(TWO_GROUPS, ISMAIL, plan, replicates, **options)


@posix
def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    aj.simulate_grid(TWO_GROUPS, ISMAIL, PLAN, 20, checkpoint="~/grid")
    study(checkpoint="~/one.npz")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["grid", "one.npz"]


@posix
def test_a_private_file_behind_a_link_stays_both(tmp_path):
    real, link = tmp_path / "real.npz", tmp_path / "link.npz"
    study(checkpoint=real)
    real.chmod(0o600)
    link.symlink_to(real)
    study(40, checkpoint=link)
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    with pytest.raises(aj.InputError, match="holds 40 replicates"):
        study(checkpoint=real)


def test_a_checkpoint_that_cannot_be_written_does_not_cost_the_study(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.warns(aj.AltjaxWarning, match="No space left"):
        assert study(checkpoint=tmp_path / "study.npz").replicates == 20
    assert not list(tmp_path.iterdir())


def test_no_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert study().replicates == study(progress=True).replicates == 20


@posix
@pytest.mark.parametrize("limit", ["ulimit", "cgroup", "device"])
def test_the_memory_guard_counts_inspections_and_every_limit(limit, tmp_path, monkeypatch):
    if limit == "ulimit":
        monkeypatch.setattr("resource.getrlimit", lambda _: (10**9, -1))
    elif limit == "device":
        monkeypatch.setattr(memory, "device_memory", lambda: 10**9)
    else:
        (tmp_path / "job" / "step").mkdir(parents=True)
        (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
        (tmp_path / "job" / "memory.max").write_text(f"{10**9}\n")
        (tmp_path / "own").write_text("0::/job/step\n")
        monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
        monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    inspected = aj.plans.partial(200_000, 0.5, aj.TypeI(10), inspection=aj.EqualTime(1000))
    with pytest.raises(aj.InputError, match=r"may use 1\.0 GB"):
        study(plan=inspected, workers=1)
