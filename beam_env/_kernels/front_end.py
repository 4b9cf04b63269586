"""Spare Numba's front end the work that our kernels do not need. The machine code is the same."""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba.core.compiler import Compiler as UsualCompiler

from beam_env._kernels.fallback import otherwise

# For array expressions and closures, which kernels do not use. They would work without them.
_IDLE_PASSES = ("NopythonRewrites", "InlineClosureLikes", "WithLifting")
_operator_types: dict[Any, Any] = {}


class Compiler(UsualCompiler):
    def define_pipelines(self) -> list[Any]:
        pipelines: list[Any] = super().define_pipelines()
        with otherwise("kernels take longer to compile"):
            for each in pipelines:
                each.passes = [step for step in each.passes if step[0].__name__ not in _IDLE_PASSES]
                each.finalize()
        return pipelines


@contextlib.contextmanager
def remembered_operators(typing_context: Any) -> Iterator[None]:
    """Type each use of an operator once. Numba tries dozens of its overloads every time.

    Hold Numba's compiler lock meanwhile, so that nobody else's functions are affected.
    """
    resolve = typing_context.resolve_function_type

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        operator = getattr(function, "typing_key", function)
        if keywords or getattr(operator, "__module__", None) != "_operator":
            return resolve(function, arguments, keywords)
        key = operator, *arguments
        if _operator_types.get(key) is None:
            _operator_types[key] = resolve(function, arguments, keywords)
        return _operator_types[key]

    typing_context.resolve_function_type = resolve_once
    try:
        yield
    finally:
        del typing_context.resolve_function_type
