"""A digest of all that a kernel's machine code depends on, and of nothing else.

It follows the names that the kernel uses into other kernels, helpers, records and constants. So an
edit recompiles just the kernels that it can change, wherever and whenever the files were written.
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
_NATIVE = f"{__package__}.native"  # the cache takes a digest of all of it


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _PACKAGES and module != _NATIVE


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _parts(function: FunctionType) -> Iterator[str]:
    codes = list(_code_objects(function.__code__))
    for code in codes:
        constants = [
            each
            for each in code.co_consts
            if not isinstance(each, CodeType) and (each is None or each is not function.__doc__)
        ]
        yield repr((code.co_code, code.co_names, code.co_varnames, code.co_argcount))
        yield describe_value(tuple(constants))
    yield describe_value(function.__defaults__)
    yield describe_value(tuple(cell.cell_contents for cell in function.__closure__ or ()))
    names = sorted({name for code in codes for name in code.co_names})
    for name in filter(function.__globals__.__contains__, names):
        value = function.__globals__[name]
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            value = {each: vars(value)[each] for each in names if each in vars(value)}
        yield describe_value(value)


def describe_value(value: Any) -> str:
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
    """Call it once the function's module is whole, since it looks up the names in it."""
    text = "\n".join([function.__module__, function.__qualname__, *_parts(function)])
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def module_digest(name: str) -> str:
    return hashlib.sha256(inspect.getsource(sys.modules[name]).encode()).hexdigest()


def describe_type(numba_type: Any) -> str:
    """An argument's type with the order of its records' fields, which its name leaves out."""
    members = getattr(numba_type, "types", ())
    record = describe_value(getattr(numba_type, "instance_class", None))
    return repr((str(numba_type), record, *map(describe_type, members)))
