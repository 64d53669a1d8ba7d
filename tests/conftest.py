"""Compiling is most of the tests' time, so each kernel is compiled once, with little effort."""

import gc
import os
from pathlib import Path

import jax
import pytest

from altjax.compiling import options

USUAL_EFFORT = dict(options.BALANCED)
GROUPS = {
    "a Weibull in two groups": (
        "core/test_precision.py",
        "estimators/test_spacings.py",
        "simulation/test_studies.py",
        "simulation/test_surroundings.py",
    ),
    "a Weibull on a line": ("estimation/test_hard_cases.py", "estimation/test_inference.py"),
    "an exponential on a line": ("design/test_optimize.py", "design/test_printed_plans.py"),
    "an exponential alone": ("estimators/test_bayes.py", "estimators/test_intervals.py"),
    "the step tests of Ramadan": ("bayes/",),
    "the bundled examples": ("cli/",),
}
"""The files that share each model. One worker runs a group, and any other file is its own."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not item.get_closest_marker("sweep"):
            file = item.path.relative_to(Path(__file__).parent).as_posix()
            group = next((name for name, files in GROUPS.items() if file.startswith(files)), file)
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session", autouse=True)
def shared_compilation(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    # CI names a folder, which its other steps share.
    folder = Path(os.environ.get("ALTJAX_CACHE_DIR") or folder) / "compiled"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # Recording where each operation was traced slows compilation, and no test reads it.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # Design searches and chains run too briefly here to repay the optimising of machine code.
    options.BALANCED["xla_backend_optimization_level"] = 0
    # Tracing makes millions of long-lived objects, which frequent collections only walk over.
    gc.set_threshold(200_000, 50, 100)
    yield
    # pytest's last collections would outlast the time that xdist gives a worker to exit.
    gc.freeze()


@pytest.fixture(autouse=True)
def little_effort_in_sweeps(request, monkeypatch):
    """A case with a model of its own runs its studies too briefly to repay their optimising."""
    if request.node.get_closest_marker("sweep") and "usual_effort" not in request.fixturenames:
        for each in (options.BATCHED, options.DRAWING, options.FOR_INTEGRALS.options):
            monkeypatch.setitem(each, "xla_backend_optimization_level", 0)


@pytest.fixture
def usual_effort(monkeypatch):
    """Compile as users do, for tests that run long or that look for a fault of optimisation."""
    for name, value in USUAL_EFFORT.items():
        monkeypatch.setitem(options.BALANCED, name, value)


@pytest.fixture
def compilations():
    """The names of the programs that are traced and lowered, whether or not a cache has them."""
    seen = []

    def listener(event, seconds, fun_name="", **details):
        seen.extend([fun_name] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listener)
