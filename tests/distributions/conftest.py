import jax
import pytest

from altjax.compiling.kernels import kernel
from altjax.compiling.options import QUICK


@pytest.fixture(scope="session")
def run():
    """Calls a function as one float64 program. These are tiny, so optimising them is waste."""

    def call(function, *args):
        with jax.enable_x64(True):
            compiled = kernel(function, QUICK)
            return jax.device_get(compiled(*args))

    return call
