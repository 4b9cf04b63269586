"""The kinds of kernel, and elementary functions that the compiler can vectorise.

The C library's exp, sin and cos are opaque calls that keep a loop scalar. These polynomials
are accurate to about 1e-14 and let a loop use the processor's full vector width.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from beam_env._kernels.fallback import otherwise
from beam_env.common.types import TWO_PI, Array

_Function = TypeVar("_Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, so kernels can still test for them.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_EXP = tuple(1 / math.factorial(power) for power in range(12))
_SIN = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(10))
_COS = tuple((-1) ** term / math.factorial(2 * term) for term in range(10))
# Abramowitz and Stegun's 4.4.49, in even powers: arctan(x) / x within 2e-8, from 0 to 1.
_ARCTAN = tuple(map(np.float32, [
    1, -0.3333314528, 0.1999355085, -0.1420889944, 0.1065626393, -0.0752896400, 0.0429096138,
    -0.0161657367, 0.0028662257,
]))  # fmt: skip

_native: Any = None  # without it, kernels run in plain Python
_dispatcher: Any = None  # without it, they are compiled by `numba.njit`
if not numba.config.DISABLE_JIT:
    with otherwise("kernels run in plain Python, which is far slower"):
        _native = importlib.import_module("beam_env._kernels.native")
    with otherwise("every process compiles its kernels anew"):
        _dispatcher = importlib.import_module("beam_env._kernels.dispatcher")


def kernel(function: _Function, unrolls: bool = True, **options: Any) -> _Function:
    """Compile on first use and cache on disk. Serial: parallel mode kills forked workers."""
    if _native is None:
        # As in machine code, the draws' integers wrap round and padding may be divided by zero.
        return np.errstate(all="ignore")(function)
    if _dispatcher is None:
        return inline(function)
    compiled = _dispatcher.Kernel(function, inline(function), unrolls, **options, **_OPTIONS)
    return cast(_Function, compiled)


def in_place(function: _Function) -> _Function:
    """A kernel that allocates nothing. Without reference counting, a call costs far less."""
    return kernel(function, _nrt=False)


def rolled(function: _Function) -> _Function:
    """An `in_place` kernel whose loops run on blocks or are short, so unrolling gains nothing."""
    return kernel(function, _nrt=False, unrolls=False)


def _helper(function: _Function, **options: Any) -> _Function:
    if _native is None:
        return function
    if _dispatcher is None:
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    return cast(_Function, _dispatcher.helper(function, **options, **_OPTIONS))


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return _helper(function, forceinline=True)


def called(function: _Function) -> _Function:
    """A helper that allocates nothing. A kernel holds only one copy of it for all its calls."""
    return _helper(function, _nrt=False)


def portable(function: _Function) -> _Function:
    """A helper that stays a plain function too, which NumPy and torch code can call."""
    if _native is not None:
        _native.register_jitable(inline="always", **_OPTIONS)(function)
    return function


def primitive(function: Callable[..., Any]) -> Any:
    """The plain form of a function. Compiled kernels call its namesake in `native`."""
    return function if _native is None else getattr(_native, function.__name__)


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
        compile_for = getattr(self._kernel, "compile", None)  # None in plain Python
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


@primitive
def zeros(shape: tuple[int, ...]) -> Array:
    """`np.zeros` of floats. Numba's compiles four functions for each use."""
    return np.zeros(shape)


@primitive
def power_of_two(whole: float) -> float:
    return 2.0**whole


@primitive
def larger(first: float, second: float) -> float:
    """`max` of two floats that are not NaN. Unlike Numba's, a loop over it vectorises."""
    return max(first, second)


@primitive
def polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Lowest power first."""
    return sum(coefficient * x**power for power, coefficient in enumerate(coefficients))


@inline
def decay(x: float) -> float:
    """exp(-x) for x >= 0, flushed to zero before it nears the slow denormal range."""
    capped = x if x < 600.0 else 600.0
    whole = np.rint(-capped / math.log(2.0))
    value = polynomial(_EXP, -capped - whole * math.log(2.0)) * power_of_two(whole)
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


@inline
def arctan32(rise: Any, run: Any) -> Any:
    """arctan(rise / run) in single precision, for run > 0. Unlike the library's, it vectorises."""
    is_steep = abs(rise) > run
    ratio = (run if is_steep else abs(rise)) / (abs(rise) if is_steep else run)
    angle = ratio * polynomial(_ARCTAN, ratio * ratio)
    angle = np.float32(math.pi / 2) - angle if is_steep else angle
    return angle if rise >= 0 else -angle
