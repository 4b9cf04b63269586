"""The families of env, one file each. Nothing outside this folder asks which one an env is."""

import importlib
import pkgutil

from beam_env.envs.families.base import FAMILIES, Family, family_named, register_family

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["FAMILIES", "Family", "family_named", "register_family"]
