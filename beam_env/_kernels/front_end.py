"""Two shortcuts through Numba's front end, which turns Python's bytecode into typed code.

They skip work that our kernels do not need. That shortens the first run, and leaves the machine
code the same.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba.core.compiler import Compiler as UsualCompiler

from beam_env._kernels.fallback import otherwise

# These passes serve array expressions, closures and `with` blocks, which our kernels do without.
_IDLE_PASSES = ("NopythonRewrites", "InlineClosureLikes", "WithLifting")
_operator_types: dict[Any, Any] = {}  # the signature for each operator and its operands' types


class Compiler(UsualCompiler):
    """Numba's compiler, without the passes that have nothing to do in our kernels."""

    def define_pipelines(self) -> list[Any]:
        pipelines: list[Any] = super().define_pipelines()
        with otherwise("kernels take longer to compile"):
            for each in pipelines:
                each.passes = [step for step in each.passes if step[0].__name__ not in _IDLE_PASSES]
                each.finalize()
        return pipelines


@contextlib.contextmanager
def remembered_operators(typing_context: Any) -> Iterator[None]:
    """Within this block, remember the result type of each operator for each set of operand types.

    Numba would try dozens of an operator's overloads at every `+` or `*` in a kernel. This patches
    an object that all of Numba shares, so the caller must hold Numba's compiler lock.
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
        del typing_context.resolve_function_type  # which uncovers the class's own method
