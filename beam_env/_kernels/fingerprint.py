"""A digest of all that a kernel's machine code depends on, and of nothing else.

A kernel is an inner loop that Numba compiles, and the cache names its file by this digest. The
digest covers the kernel's bytecode, and follows the names that it uses into other kernels, helpers,
named tuples and constants. It leaves out comments, the text of docstrings, line numbers and file
dates. So an edit recompiles just the kernels that it can change.
"""

import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGES = ("beam_env", "agents")
_NATIVE = f"{__package__}.native"  # not followed, since the cache digests its whole source


def _is_ours(module: str | None) -> bool:
    """Tell whether the digest should follow names into this module."""
    return (module or "").partition(".")[0] in _PACKAGES and module != _NATIVE


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _is_docstring(constant: Any, function: FunctionType) -> bool:
    return constant is not None and constant is function.__doc__


def _parts(function: FunctionType) -> Iterator[str]:
    """Yield texts for a function's bytecode, constants, defaults, closure and global names."""
    codes = list(_code_objects(function.__code__))
    for code in codes:
        constants = [
            each
            for each in code.co_consts
            if not isinstance(each, CodeType) and not _is_docstring(each, function)
        ]
        yield repr((code.co_code, code.co_names, code.co_varnames, code.co_argcount))
        yield describe_value(tuple(constants))
    yield describe_value(function.__defaults__)
    yield describe_value(tuple(cell.cell_contents for cell in function.__closure__ or ()))
    names = sorted({name for code in codes for name in code.co_names})
    for name in filter(function.__globals__.__contains__, names):
        value = function.__globals__[name]
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            # For a use such as `draws.NOISE`, take only the attributes that the code names.
            value = {each: vars(value)[each] for each in names if each in vars(value)}
        yield describe_value(value)


def describe_value(value: Any) -> str:
    """Return a text that changes whenever a value changes, and is the same in every process.

    Our own functions are described by their code, and those of other packages only by name.
    """
    if hasattr(value, "py_func"):  # a kernel, or a helper of one
        return function_digest(value.py_func) + describe_value(value.targetoptions)
    if isinstance(value, FunctionType) and _is_ours(value.__module__):
        return function_digest(value)
    if isinstance(value, dict):
        return describe_value(tuple(sorted(value.items())))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(describe_value, value)))
    if isinstance(value, tuple | list):
        return repr((getattr(value, "_fields", None), *map(describe_value, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
    if inspect.isclass(value) or inspect.isroutine(value) or isinstance(value, ModuleType):
        names = (getattr(value, name, None) for name in ("__module__", "__name__", "_fields"))
        return repr(tuple(names))
    return repr(value)


@functools.cache
def function_digest(function: FunctionType) -> str:
    """Return the SHA-256 of a function and all that it uses.

    Call it only after the function's module has been imported in full, since it looks up the
    module's names and its result is cached.
    """
    text = "\n".join([function.__module__, function.__qualname__, *_parts(function)])
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def module_digest(name: str) -> str:
    """Return the SHA-256 of the whole source of an imported module."""
    return hashlib.sha256(inspect.getsource(sys.modules[name]).encode()).hexdigest()


def describe_type(numba_type: Any) -> str:
    """Describe a Numba type. Its own name would leave out the order of a named tuple's fields."""
    members = getattr(numba_type, "types", ())
    record = describe_value(getattr(numba_type, "instance_class", None))
    return repr((str(numba_type), record, *map(describe_type, members)))
