"""What an env can show its agent, one file each. One gives a Box, and several give a Dict."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
