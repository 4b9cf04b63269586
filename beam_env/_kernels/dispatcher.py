"""Numba's dispatcher, with our cache and our shortcuts through its compiler.

A dispatcher is the object that `numba.njit` returns. It compiles its function for the types of each
call's arguments, and then runs the machine code. Ours keeps that code in the cache of `cache.py`,
and compiles sooner through `front_end.py` and `linking.py`.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher

from beam_env._kernels import cache, front_end, linking
from beam_env._kernels.fallback import otherwise
from beam_env.common.garbage import without_collection


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Drop the options that this version of Numba does not know, since it would refuse them.

    Only the private options can disappear, and those do no more than save time.
    """
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def helper(function: Any, **options: Any) -> Any:
    """Compile a function that only kernels can call, which spares it an entry from Python."""
    options = _known(options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True})
    return numba.njit(**options, pipeline_class=front_end.Compiler)(function)


@contextlib.contextmanager
def _without_garbage_searches() -> Iterator[None]:
    """Keep the garbage collector from searching the objects that compiling makes.

    There are millions of them, and the searches would add a tenth to the time.
    """
    with without_collection() as was_collecting:
        try:
            yield
        finally:
            # Freezing and thawing moves them to the oldest generation, which only the rare full
            # collection searches. If the program has frozen objects itself, they must stay so.
            if was_collecting and not gc.get_freeze_count():
                gc.freeze()
                gc.unfreeze()


class Kernel(CPUDispatcher):
    """A function that Python calls as machine code.

    Args:
        function: The Python function.
        inlined: The same function as an inlined helper. Another kernel that calls this one gets
            that helper instead, and so stays one self-contained piece of machine code.
        unrolls: Whether LLVM may unroll its loops.
        **options: Numba's compiler options.
    """

    def __init__(self, function: Any, inlined: Any, unrolls: bool, **options: Any) -> None:
        options = _known(options | {"nopython": True, "no_cfunc_wrapper": True})
        # The empty dictionary is Numba's `locals`, which would fix the types of variables.
        super().__init__(function, {}, options, pipeline_class=front_end.Compiler)
        self._cache = cache.KernelCache(function, options | {"unrolls": unrolls})
        self._unrolls = unrolls
        self._inlined = inlined

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes this object for, when it meets it in another kernel."""
        return numba.typeof(self._inlined)

    def compile(self, signature: Any) -> Any:
        """Load or compile the machine code for these argument types, and return its entry."""
        with _without_garbage_searches(), global_compiler_lock:
            # `otherwise` warns and leaves the block if Numba lacks a private name. `claims`
            # releases the cache's lock afterwards, and the last two are the shortcuts.
            with (
                otherwise("kernels take longer to compile"),
                self._cache.claims,
                linking.whole_kernels(self.targetctx, self._unrolls),
                front_end.remembered_operators(self.typingctx),
            ):
                return super().compile(signature)
            # This is reached only if a shortcut failed, so compile in Numba's usual way.
            with self._cache.claims:
                return super().compile(signature)
