"""Matplotlib plots of results. Each takes a result and `ax=None`, and returns the axes."""

import lazy_loader

# The exports load on first use, so only `prior_posterior` needs NumPyro.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
