"""What a planned life test yields, in one run and on average."""

import lazy_loader

# The modules load on first use, so that a fit does not wait for them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
