"""Numba's dispatcher, with our cache and our shortcuts through its compiler."""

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
    """The private options only save time, and Numba would refuse one that it has dropped."""
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def helper(function: Any, **options: Any) -> Any:
    """A function that only kernels can call."""
    options = _known(options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True})
    return numba.njit(**options, pipeline_class=front_end.Compiler)(function)


@contextlib.contextmanager
def _unsearched() -> Iterator[None]:
    """Compiling makes millions of objects, and a search among them for garbage adds a tenth."""
    with without_collection() as was_collecting:
        try:
            yield
        finally:
            # This ages them unsearched, for a full collection.
            if was_collecting and not gc.get_freeze_count():
                gc.freeze()
                gc.unfreeze()


class Kernel(CPUDispatcher):
    """A function that Python calls as machine code, and that other kernels take in as `inlined`."""

    def __init__(self, function: Any, inlined: Any, unrolls: bool, **options: Any) -> None:
        options = _known(options | {"nopython": True, "no_cfunc_wrapper": True})
        super().__init__(function, {}, options, pipeline_class=front_end.Compiler)
        self._cache = cache.KernelCache(function, options | {"unrolls": unrolls})
        self._unrolls = unrolls
        self._inlined = inlined

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._inlined)

    def compile(self, signature: Any) -> Any:
        with _unsearched(), global_compiler_lock:
            with (
                otherwise("kernels take longer to compile"),
                self._cache.claims,
                linking.whole_kernels(self.targetctx, self._unrolls),
                front_end.remembered_operators(self.typingctx),
            ):
                return super().compile(signature)
            with self._cache.claims:
                return super().compile(signature)
