import numpy as np
import pytest

from altjax.cli.commands import benchmark


@pytest.mark.slow
def test_each_chunk_size_is_timed_and_agrees_with_the_cpu(run):
    found = run("benchmark --chunk-size 8 --chunk-size 32 --seconds 0.05 --json").json
    assert (found["platform"], found["agrees"]) == ("cpu", True)
    assert [each["chunk_size"] for each in found["runs"]] == [8, 32] * 2
    for work, best in found["best_chunk_size"].items():
        runs = [each for each in found["runs"] if each["work"] == work]
        assert best == max(runs, key=lambda each: each["replicates_per_second"])["chunk_size"]


@pytest.mark.slow
def test_a_device_that_differs_from_the_cpu_is_reported(run, monkeypatch):
    monkeypatch.setattr(benchmark, "_on_the_cpu", lambda: [np.ones((6, 256))] * 2)
    failed = run("benchmark --chunk-size 32 --seconds 0.05", code=1, prints=True)
    assert "Do not rely on this device" in failed.stderr
    assert "They agree" not in failed.stdout


def test_a_bad_chunk_size_is_refused(run):
    assert "--chunk-size" in run("benchmark --chunk-size 0", code=2).stderr
