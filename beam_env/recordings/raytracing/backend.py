"""Imports Sionna RT, after finding an LLVM library that it can use.

On a CPU, Sionna RT compiles its kernels with Dr.Jit, which needs a recent LLVM. Dr.Jit may fail to
find one, or load one that is too old, so we name the newest in an environment variable.
"""

import contextlib
import glob
import importlib.util
import os
import re
import shutil
import sys
from collections.abc import Iterator
from typing import Any

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_OLDEST_LLVM = 16  # 14 and 15 load, and then crash the process
_PATTERNS = (
    "/usr/lib*/libLLVM*.so*",
    "/usr/lib/*/libLLVM*.so*",
    "/usr/lib*/llvm*/lib*/libLLVM*.so*",
)
_REMEDY = (
    "Sionna RT needs LLVM to trace on a CPU; version 19 works, and 14 and 15 crash. Install it "
    "(Debian, Ubuntu: apt-get install libllvm19; macOS: brew install llvm). If it is in an "
    f"unusual place, set {_VARIABLE} to its library file"
)


def _version(library: str) -> int | None:
    """Return LLVM's major version from its library's file name, or None if the name has none."""
    found = re.search(r"libLLVM(?:-|\.so\.)(\d\d)", os.path.realpath(library))
    return int(found[1]) if found else None


def _choose_llvm() -> None:
    """Check the library that the user named, or on Linux choose the newest that is installed."""
    if given := os.environ.get(_VARIABLE):
        if not os.path.isfile(given) or (_version(given) or _OLDEST_LLVM) < _OLDEST_LLVM:
            raise ImportError(f"{_VARIABLE}={given} is missing or too old. {_REMEDY}")
    elif sys.platform == "linux":
        found = [(_version(file) or 0, file) for each in _PATTERNS for file in glob.glob(each)]
        if max(found, default=(0,))[0] >= _OLDEST_LLVM:
            os.environ[_VARIABLE] = max(found)[1]
        elif not shutil.which("nvidia-smi"):  # with an NVIDIA GPU, no LLVM is needed
            raise ImportError(_REMEDY)


def import_sionna() -> tuple[Any, Any]:
    """Import and return the modules `sionna.rt` and `mitsuba`.

    Raises:
        ImportError: If Sionna RT or a usable LLVM is missing. The message says how to install it.
    """
    if not (importlib.util.find_spec("sionna") and importlib.util.find_spec("mitsuba")):
        raise ImportError(
            'Ray tracing needs Sionna RT. In your clone, run: pip install ".[raytrace]"'
        )
    if "drjit" not in sys.modules:
        _choose_llvm()
    try:
        return importlib.import_module("sionna.rt"), importlib.import_module("mitsuba")
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"{_REMEDY} ({error})") from None


@contextlib.contextmanager
def overridden(owner: type, name: str, value: Any) -> Iterator[None]:
    """Set a class attribute for the length of a block, where Sionna offers no argument for it."""
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)
