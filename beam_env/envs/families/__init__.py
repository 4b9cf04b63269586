"""The kinds of env, which we call *families*. `base.py` explains their records.

Each file here registers one family, and all of them are imported with this package.
"""

import importlib
import pkgutil

from beam_env.envs.families.base import FAMILIES, Family, family_named, register_family

# Messages and the manual list the families in the order of import, which starts with the paper's.
importlib.import_module(f"{__name__}.single")
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["FAMILIES", "Family", "family_named", "register_family"]
