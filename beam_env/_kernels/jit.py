"""Compilation settings, and elementary functions that the compiler can vectorise.

The C library's exp, sin and cos are opaque calls that keep a loop scalar. These polynomials
are accurate to about 1e-14 and let a loop use the processor's full vector width.
"""

import gc
import importlib
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import memset, unpack_tuple
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import _empty_nd_impl

from beam_env._kernels import cache, front_end, linking
from beam_env.common.types import TWO_PI, Array

_Function = TypeVar("_Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, so kernels can still test for them.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_EXP = tuple(1 / math.factorial(power) for power in range(12))
_SIN = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(10))
_COS = tuple((-1) ** term / math.factorial(2 * term) for term in range(10))


class _Kernel(CPUDispatcher):
    """A function that Python calls as machine code, and that other kernels take in as a helper."""

    def __init__(self, function: Any, unrolls: bool = True, **options: Any) -> None:
        options |= {"nopython": True, "no_cfunc_wrapper": True, **_OPTIONS}
        super().__init__(function, {}, options, pipeline_class=front_end.Compiler)
        self._cache = cache.KernelCache(function, options | {"unrolls": unrolls})
        self._unrolls = unrolls
        self._helper = inline(function)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._helper)

    def compile(self, signature: Any) -> Any:
        # Compiling makes millions of objects, and a search among them for garbage adds a tenth.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            with (
                global_compiler_lock,
                self._cache.claims,
                linking.whole_kernels(self.targetctx, self._unrolls),
                front_end.remembered_operators(self.typingctx),
            ):
                return super().compile(signature)
        finally:
            if was_collecting:
                if not gc.get_freeze_count():  # this ages them unsearched, for a full collection
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use and cache on disk. Serial: parallel mode kills forked workers."""
    return function if numba.config.DISABLE_JIT else cast(_Function, _Kernel(function, **options))


def in_place(function: _Function) -> _Function:
    """A kernel that allocates nothing. Without reference counting, a call costs far less."""
    return kernel(function, _nrt=False)


def rolled(function: _Function) -> _Function:
    """An `in_place` kernel whose loops run on blocks or are short, so unrolling gains nothing."""
    return kernel(function, _nrt=False, unrolls=False)


def _helper(function: _Function, **options: Any) -> _Function:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(_Function, numba.njit(**options, pipeline_class=front_end.Compiler)(function))


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return _helper(function, forceinline=True)


def called(function: _Function) -> _Function:
    """A helper that allocates nothing. A kernel holds only one copy of it for all its calls."""
    return _helper(function, _nrt=False)


def portable(function: _Function) -> _Function:
    """A helper that stays a plain function too, which NumPy and torch code can call."""
    return cast(_Function, register_jitable(inline="always", **_OPTIONS)(function))


class Bound:
    """A kernel with the arguments after `rows` fixed, called without Numba's look at their types.

    That look costs more than a step's arithmetic. Further arguments must keep the types and
    layouts of the first call, so pass only arrays that the caller made for the purpose.
    """

    __slots__ = ("_entry", "_fixed", "_kernel")

    def __init__(self, function: Any, *fixed: Any) -> None:
        self._kernel = function
        self._fixed = fixed
        self._entry = self._compile

    def _compile(self, *arguments: Any) -> Any:
        compile_for = getattr(self._kernel, "compile", None)  # None with NUMBA_DISABLE_JIT
        self._entry = (
            compile_for(tuple(map(numba.typeof, arguments))) if compile_for else self._kernel
        )
        return self._entry(*arguments)

    def __call__(self, rows: Array, *more: Any) -> Any:
        return self._entry(rows, *self._fixed, *more)

    def __reduce__(self) -> tuple[Any, ...]:
        function = getattr(self._kernel, "py_func", self._kernel)
        return _bound_by_name, (function.__module__, function.__name__, *self._fixed)


def _bound_by_name(module: str, name: str, *fixed: Any) -> Bound:
    return Bound(getattr(importlib.import_module(module), name), *fixed)


def _define_zeros(_context: Any, shape: Any) -> Any:
    """`np.zeros` of floats, for a tuple of sizes. Numba's compiles four functions for each use."""
    array_type = numba.types.Array(numba.float64, len(shape), "C")

    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = _empty_nd_impl(target, builder, array_type, unpack_tuple(builder, arguments[0]))
        memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    return array_type(numba.types.UniTuple(numba.intp, len(shape))), generate


zeros: Any = intrinsic(_define_zeros)


def _define_power_of_two(_context: Any, _whole: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real = ir.DoubleType()
        bits = ir.IntType(64)
        # Adding 2^52 leaves the biased exponent in the low bits.
        biased = builder.bitcast(builder.fadd(arguments[0], real(2.0**52 + 1023)), bits)
        return builder.bitcast(builder.shl(biased, bits(52)), real)

    return numba.float64(numba.float64), generate


_power_of_two: Any = intrinsic(_define_power_of_two)


def _define_larger(_context: Any, _first: Any, _second: Any) -> Any:
    """`max` of two floats that are not NaN. Unlike Numba's, a loop over it vectorises."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real = ir.DoubleType()
        maximum = builder.module.declare_intrinsic(
            "llvm.maxnum", [real], ir.FunctionType(real, [real, real])
        )
        return builder.call(maximum, arguments, fastmath=["nnan", "nsz"])

    return numba.float64(numba.float64, numba.float64), generate


larger: Any = intrinsic(_define_larger)


def estrin(builder: Any, terms: list[Any], x: Any) -> Any:
    """Write a polynomial's instructions by Estrin's scheme: each of Horner's waits for the last."""
    flags = ["contract"]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        sums = [builder.fadd(a, builder.fmul(b, x, flags=flags), flags=flags) for a, b in pairs]
        terms = sums + terms[2 * len(sums) :]
        x = builder.fmul(x, x, flags=flags)
    return terms[0]


def _define_polynomial(_context: Any, coefficients: Any, _x: Any) -> Any:
    """Lowest power first."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return estrin(builder, unpack_tuple(builder, arguments[0]), arguments[1])

    return coefficients.dtype(coefficients, coefficients.dtype), generate


polynomial: Any = intrinsic(_define_polynomial)


@inline
def decay(x: float) -> float:
    """exp(-x) for x >= 0, flushed to zero before it nears the slow denormal range."""
    capped = x if x < 600.0 else 600.0
    whole = np.rint(-capped / math.log(2.0))
    value = polynomial(_EXP, -capped - whole * math.log(2.0)) * _power_of_two(whole)
    return value if x < 600.0 else 0.0


@inline
def scaled(factor: float, value: complex) -> complex:
    """factor × value. Numba would compile a product of two complex numbers for it."""
    return complex(factor * value.real, factor * value.imag)


@inline
def wrap(phase: float) -> float:
    """The same phase in [-π, π]."""
    return phase - TWO_PI * np.rint(phase / TWO_PI)


@inline
def cos_sin(phase: float) -> tuple[float, float]:
    """Cosine and sine of a phase of moderate size."""
    half = 0.5 * wrap(phase)
    cosine = polynomial(_COS, half * half)
    sine = half * polynomial(_SIN, half * half)
    return cosine * cosine - sine * sine, 2 * sine * cosine
