"""Finds an exchangeable part, such as a tracker or a channel, from what a user passes.

The user can pass the name of a built-in part, a name that they have registered, a string of the
form `module:factory`, or the class or factory itself.
"""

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
    """Let imports find the modules in a folder.

    Neither an installed command nor a reused worker process looks in the user's folder by itself.
    """
    if folder not in sys.path:
        sys.path.append(folder)


def import_factory(what: str, name: str) -> Any:
    """Import what a string of the form `module:factory` names.

    Args:
        what: The kind of thing, for the message, such as "agent".
        name: The string. The module may lie in the current folder, and the factory may have dots.

    Returns:
        The class or function.

    Raises:
        ValueError: If it cannot be imported.
    """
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
    """The parts of one kind, by name.

    Args:
        what: The kind of part, for messages, such as "tracker".
        package: The package of the built-in parts. All its modules are imported on first use, so
            a new file there only has to register its part.
    """

    def __init__(self, what: str, package: str) -> None:
        self._what, self._package = what, package
        self._parts: dict[str, Any] = {}

    def register(self, name: str) -> Callable[[_Part], _Part]:
        """Return a decorator that makes a class or factory available under `name`."""

        def add(part: _Part) -> _Part:
            if not self._is_ours(part) and self._is_ours(self.parts.get(name)):
                raise ValueError(f"The {self._what} {name!r} is built in. Choose another name")
            self._parts[name] = part
            return part

        return add

    def _is_ours(self, part: Any) -> bool:
        """Tell whether a class or factory is built in, by the module that defines it."""
        return getattr(part, "__module__", "").startswith(self._package)

    @functools.cached_property
    def parts(self) -> dict[str, Any]:
        """All parts by name, both the built-in ones and those that a user has registered."""
        for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
            importlib.import_module(f"{self._package}.{module.name}")
        return self._parts

    def find(self, source: Any) -> Any:
        """Return the class or factory for a name, for `module:factory`, or for itself."""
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
        """Check an env argument that names a part, and return the value to keep in the settings.

        A name that a user registered is replaced by its factory, since a worker process would not
        know that name. The first parameter is the argument's name, which every such check is given.
        """
        part = self.find(source)
        is_portable = isinstance(source, str) and (":" in source or self._is_ours(part))
        return source if is_portable else part
