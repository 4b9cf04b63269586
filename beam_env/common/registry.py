"""Parts by name: the built-in ones, a user's registered ones, and `module:factory`."""

import functools
import importlib
import os
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from beam_env.common import checks, inputs

_Part = TypeVar("_Part")


def look_for_modules_in(folder: str) -> None:
    """Neither an installed command nor a reused worker looks in the user's folder by itself."""
    if folder not in sys.path:
        sys.path.append(folder)


def import_factory(what: str, name: str) -> Any:
    module, _, attribute = name.partition(":")
    look_for_modules_in(os.getcwd())
    try:
        factory = functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(
            f"Cannot load the {what} {name!r}: {error}. Write module:factory, with the module "
            "in this folder or installed"
        ) from None
    if file := getattr(sys.modules.get(module), "__file__", None):
        inputs.note_read(Path(file))
    return factory


class Registry:
    """Every module of `package` is imported on first use, so a new file only has to register."""

    def __init__(self, what: str, package: str) -> None:
        self._what, self._package = what, package
        self._parts: dict[str, Any] = {}

    def register(self, name: str) -> Callable[[_Part], _Part]:
        """A decorator that makes a class or factory available under `name`."""

        def add(part: _Part) -> _Part:
            if not self._is_ours(part) and self._is_ours(self.parts.get(name)):
                raise ValueError(f"The {self._what} {name!r} is built in. Choose another name")
            self._parts[name] = part
            return part

        return add

    def _is_ours(self, part: Any) -> bool:
        return getattr(part, "__module__", "").startswith(self._package)

    @functools.cached_property
    def parts(self) -> dict[str, Any]:
        for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
            importlib.import_module(f"{self._package}.{module.name}")
        return self._parts

    def find(self, source: Any) -> Any:
        if isinstance(source, str):
            if ":" not in source:
                return self.parts[checks.choice(self._what, source, sorted(self.parts))]
            source = import_factory(self._what, source)
        if not callable(source):
            raise ValueError(
                f"The {self._what} must be a name, a class or 'module:factory', got {source!r}. "
                "Pass the class, not an instance: every env makes its own"
            )
        return source

    def checked(self, _argument: str, source: Any) -> Any:
        """A name that a user registered becomes its factory, since workers would not know it."""
        part = self.find(source)
        is_portable = isinstance(source, str) and (":" in source or self._is_ours(part))
        return source if is_portable else part
