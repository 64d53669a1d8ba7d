"""Fit, plan and simulate accelerated life tests."""

import lazy_loader

# The exports are listed in __init__.pyi and load on first use, so `altjax --help` needs no JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
