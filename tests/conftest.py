"""Compiling is most of the tests' time, so the workers of one run share what they compile."""

import gc
import os
from pathlib import Path

import jax
import pytest
from sweeps import COSTLIEST


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(name in item.name for name in COSTLIEST):
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture(scope="session", autouse=True)
def shared_compilation(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    # CI names a folder, which its other steps share.
    folder = Path(os.environ.get("ALTJAX_CACHE_DIR") or folder) / "compiled"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # Recording where each operation was traced slows compilation, and no test reads it.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # Tracing makes millions of long-lived objects, which frequent collections only walk over.
    gc.set_threshold(200_000, 50, 100)
    yield
    # pytest's last collections would outlast the time that xdist gives a worker to exit.
    gc.freeze()


@pytest.fixture
def compilations():
    """The names of the programs that are traced and lowered, whether or not a cache has them."""
    seen = []

    def listener(event, seconds, fun_name="", **details):
        seen.extend([fun_name] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listener)
