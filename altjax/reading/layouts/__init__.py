"""The ways in which laboratories arrange life data. Each file here adds its layouts."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
