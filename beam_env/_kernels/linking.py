"""Has LLVM optimise a kernel once, as a whole, so that it compiles sooner.

A kernel is a compiled function that Python calls, and its helpers are the compiled functions that
it calls in turn. Numba optimises every helper and makes machine code of it, and then does both
again for each caller on the way up. Only the outermost machine code ever runs. So here a helper
stays in LLVM's intermediate representation (IR), which its callers link in.

A function's *linkage* tells LLVM how to treat it when modules are joined. `linkonce_odr` means that
all copies of that name are the same (the one-definition rule), so LLVM may keep one, or drop it if
it is unused. A helper is handed to its callers with this linkage, so in a kernel it marks the
helpers that were linked in.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import binding
from llvmlite.binding import Linkage
from numba.core import config
from numba.core.codegen import JITCodeLibrary

_OURS = ("_ZN8beam_env", "_ZN6agents")  # how the mangled names of our functions start
_PYTHON_WRAPPER = "_ZN7cpython"  # the same for an entry from Python, which only a kernel has
# What this module relies on in Numba. Without any of it, kernels compile in the usual way.
_INTERNALS = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
_FIRST_NUMBA = (0, 62)  # the first version whose pass managers come with a builder


def _make_private(helper: Any) -> None:
    """Give a kernel its own copy of a helper.

    With a shared copy, the code that runs would depend on what the process had compiled before, and
    so would its rounding. Our helpers are inlined only if they were marked `inline`.
    """
    helper.linkage = Linkage.internal
    if helper.name.startswith(_OURS) and b"alwaysinline" not in b" ".join(helper.attributes):
        helper.add_function_attribute("noinline")


class _Library(JITCodeLibrary):
    """Numba's container for one function's code, which puts off optimising for a helper."""

    _shared_module: Any

    def _module_passes(self) -> tuple[Any, Any]:
        """Return LLVM's passes for a whole kernel, and the builder that they run with."""
        return self._codegen._module_pass_manager()

    def _optimize_functions(self, ll_module: Any) -> None:
        """Optimise each function lightly, since the whole kernel is optimised later.

        This step cannot be skipped, or fewer loops would be vectorised in the end.
        """
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=min(config.OPT, 1))
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Optimise a kernel with all its helpers. For a helper, only keep its IR for callers."""
        functions = [each for each in self._final_module.functions if not each.is_declaration]
        if any(each.name.startswith(_PYTHON_WRAPPER) for each in functions):
            for function in functions:
                if function.linkage == Linkage.linkonce_odr:  # a helper that was linked in
                    _make_private(function)
            passes, builder = self._module_passes()
            passes.run(self._final_module, builder)
            return
        # Callers link in `_shared_module`. Deleting it first raises if Numba has renamed it, and
        # the dispatcher then compiles in the usual way.
        del self._shared_module
        self._shared_module = self._final_module.clone()
        for function in functions:
            if function.linkage == Linkage.external:
                self._shared_module.get_function(function.name).linkage = Linkage.linkonce_odr
            function.linkage = Linkage.available_externally  # for which LLVM emits no code


class _RolledLibrary(_Library):
    """A `_Library` that unrolls no loop."""

    def _module_passes(self) -> tuple[Any, Any]:
        """Build passes that neither unroll nor interleave loops. Returns their builder too."""
        tuning = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.slp_vectorization = False
        tuning.loop_unrolling = False
        tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        return builder.getModulePassManager(), builder


@contextlib.contextmanager
def whole_kernels(target_context: Any, unrolls: bool) -> Iterator[None]:
    """Within this block, have Numba compile into the libraries above.

    This patches an object that all of Numba shares, so the caller must hold Numba's compiler lock.

    Args:
        target_context: Numba's context for the processor.
        unrolls: Whether LLVM may unroll the kernel's loops.
    """
    # This compiles Numba's runtime. It comes before the patch, since that must be machine code.
    target_context.refresh()
    codegen = target_context.codegen()
    usual = getattr(codegen, "_library_class", None)
    has_internals = all(hasattr(usual, name) for name in _INTERNALS)
    if usual is not JITCodeLibrary or not has_internals or numba.version_info.short < _FIRST_NUMBA:
        yield
        return
    codegen._library_class = _Library if unrolls else _RolledLibrary
    try:
        yield
    finally:
        codegen._library_class = usual
