"""The kinds of env, which we call *families*. `base.py` explains their records.

Each file here registers one family, and all of them are imported with this package.
"""

import importlib
import pkgutil

from beam_env.envs.families.base import FAMILIES, Family, family_named, register_family

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["FAMILIES", "Family", "family_named", "register_family"]
