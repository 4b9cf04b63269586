"""The decorators that compile our inner loops, and elementary functions for use in them.

A *kernel* is a function that Numba compiles to machine code, and that Python calls. It is marked
`kernel`, `in_place` or `rolled`. A *helper* is called only by kernels and other helpers, and is
marked `inline` or `called`. A *primitive* has hand-written LLVM instructions in `native.py`.

The compiler cannot vectorise a loop that calls the C library's exp, sin or cos. `decay` and
`cos_sin` are polynomials that it can vectorise, and are accurate to about 1e-14.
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

# LLVM may fuse and reorder arithmetic. The flags that would let it assume no NaN and no infinity
# are left out, so kernels can still test for those. A division by zero gives infinity, as in NumPy.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
# The Taylor series of exp(x), and in powers of x² those of sin(x) / x and cos(x).
_EXP = tuple(1 / math.factorial(power) for power in range(12))
_SIN = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(10))
_COS = tuple((-1) ** term / math.factorial(2 * term) for term in range(10))
# arctan(x) / x in powers of x², within 2e-8 from 0 to 1 (Abramowitz and Stegun, 4.4.49).
_ARCTAN = tuple(map(np.float32, [
    1, -0.3333314528, 0.1999355085, -0.1420889944, 0.1065626393, -0.0752896400, 0.0429096138,
    -0.0161657367, 0.0028662257,
]))  # fmt: skip

# These two modules use private names of Numba's, and so may fail to import with a later version.
_native: Any = None  # without it, kernels run in plain Python
_dispatcher: Any = None  # without it, `numba.njit` compiles them, and nothing is cached
if not numba.config.DISABLE_JIT:
    # If an import fails, `otherwise` warns of this consequence and goes on.
    with otherwise("kernels run in plain Python, which is far slower"):
        _native = importlib.import_module("beam_env._kernels.native")
    with otherwise("every process compiles its kernels anew"):
        _dispatcher = importlib.import_module("beam_env._kernels.dispatcher")


def kernel(function: _Function, unrolls: bool = True, **options: Any) -> _Function:
    """Compile a function on its first call, and keep the machine code on disk.

    Kernels use one thread, because Numba's parallel mode kills worker processes that are forked.

    Args:
        function: The function, in the subset of Python that Numba compiles.
        unrolls: Whether LLVM may unroll its loops, which takes longer to compile.
        **options: Further options of `numba.njit`.

    Returns:
        The kernel, which other kernels can call too.
    """
    if _native is None:
        # Kernels overflow integers on purpose in their hashes, and divide by the zeros that pad
        # their arrays. Machine code is silent about both, so NumPy must be too.
        return np.errstate(all="ignore")(function)
    if _dispatcher is None:
        return inline(function)
    compiled = _dispatcher.Kernel(function, inline(function), unrolls, **options, **_OPTIONS)
    return cast(_Function, compiled)


def in_place(function: _Function) -> _Function:
    """Compile a kernel that allocates no array.

    It then needs no counting of references to its arguments, so a call costs far less.
    """
    return kernel(function, _nrt=False)  # NRT is Numba's runtime, which allocates and counts


def rolled(function: _Function) -> _Function:
    """Compile an `in_place` kernel without unrolling its loops, so that it compiles sooner.

    It suits loops that are short or run over the vectors of `blocks.py`, since those gain nothing
    from unrolling.
    """
    return kernel(function, _nrt=False, unrolls=False)


def _helper(function: _Function, **options: Any) -> _Function:
    if _native is None:
        return function
    if _dispatcher is None:
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    return cast(_Function, _dispatcher.helper(function, **options, **_OPTIONS))


def inline(function: _Function) -> _Function:
    """Compile a small helper, whose code is copied into each place that calls it."""
    return _helper(function, forceinline=True)


def called(function: _Function) -> _Function:
    """Compile a helper that allocates no array. A kernel holds one copy for all its calls."""
    return _helper(function, _nrt=False)


def portable(function: _Function) -> _Function:
    """Let kernels call a function that also stays plain Python, for NumPy and torch code."""
    if _native is not None:
        _native.register_jitable(inline="always", **_OPTIONS)(function)
    return function


def primitive(function: Callable[..., Any]) -> Any:
    """Replace a function by the one of the same name in `native.py`, for kernels to call.

    The decorated function says what the primitive means, and runs only if nothing is compiled.
    """
    return function if _native is None else getattr(_native, function.__name__)


class Bound:
    """A kernel with most of its arguments fixed, which is much cheaper to call.

    `Bound(kernel, *fixed)(rows, *more)` calls `kernel(rows, *fixed, *more)`, where `rows` lists the
    rows of a batch to work on. Numba normally looks up the type of every argument in every call,
    which costs more than the arithmetic of an env's step. This does so in the first call only.

    So `rows` and `more` must always have the types and memory layouts of that first call. Pass only
    arrays that our own code made for the purpose, and never one that came from a user.
    """

    __slots__ = ("_entry", "_fixed", "_kernel")

    def __init__(self, function: Any, *fixed: Any) -> None:
        self._kernel = function
        self._fixed = fixed
        self._entry = self._compile

    def _compile(self, *arguments: Any) -> Any:
        """Serve the first call: find the machine code for these types, and keep it."""
        compile_for = getattr(self._kernel, "compile", None)  # None in plain Python
        if compile_for:
            self._entry = compile_for(tuple(map(numba.typeof, arguments)))
        else:
            self._entry = self._kernel
        return self._entry(*arguments)

    def __call__(self, rows: Array, *more: Any) -> Any:
        return self._entry(rows, *self._fixed, *more)

    def __reduce__(self) -> tuple[Any, ...]:
        function = getattr(self._kernel, "py_func", self._kernel)
        return _bound_by_name, (function.__module__, function.__name__, *self._fixed)


def _bound_by_name(module: str, name: str, *fixed: Any) -> Bound:
    """Rebuild a `Bound` that was pickled or copied. Machine code cannot be pickled."""
    return Bound(getattr(importlib.import_module(module), name), *fixed)


@primitive
def zeros(shape: tuple[int, ...]) -> Array:
    """`np.zeros` of float64. Numba's own version compiles four functions for each use."""
    return np.zeros(shape)


@primitive
def power_of_two(whole: float) -> float:
    """2 to the power of a whole number from -1022 to 1023, which is given as a float."""
    return 2.0**whole


@primitive
def larger(first: float, second: float) -> float:
    """`max` of two floats that are not NaN. Unlike Numba's, a loop over it can be vectorised."""
    return max(first, second)


@primitive
def polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Evaluate a polynomial whose coefficients start with the lowest power."""
    return sum(coefficient * x**power for power, coefficient in enumerate(coefficients))


@inline
def decay(x: float) -> float:
    """exp(-x) for x >= 0. From x = 600 on it is 0, since denormal numbers are slow to work with.

    It is 2^k exp(-x − k ln 2), where the whole number k leaves a rest that is near 0.
    """
    capped = x if x < 600.0 else 600.0
    whole = np.rint(-capped / math.log(2.0))
    value = polynomial(_EXP, -capped - whole * math.log(2.0)) * power_of_two(whole)
    return value if x < 600.0 else 0.0


@inline
def scaled(factor: float, value: complex) -> complex:
    """factor × value. For `*`, Numba would compile a full product of two complex numbers."""
    return complex(factor * value.real, factor * value.imag)


@inline
def wrap(phase: float) -> float:
    """The same phase in [-π, π]."""
    return phase - TWO_PI * np.rint(phase / TWO_PI)


@inline
def cos_sin(phase: float) -> tuple[float, float]:
    """Return the cosine and the sine of a phase. Accuracy falls as the phase grows large.

    It sums the series of half the phase, which converge sooner, and then doubles the angle.
    """
    half = 0.5 * wrap(phase)
    cosine = polynomial(_COS, half * half)
    sine = half * polynomial(_SIN, half * half)
    return cosine * cosine - sine * sine, 2 * sine * cosine


@inline
def arctan32(rise: Any, run: Any) -> Any:
    """arctan(rise / run) in single precision, for run > 0, in a form that can be vectorised.

    The polynomial holds for ratios up to 1, so a steeper one uses arctan(r) = π/2 − arctan(1/r).
    """
    is_steep = abs(rise) > run
    ratio = (run if is_steep else abs(rise)) / (abs(rise) if is_steep else run)
    angle = ratio * polynomial(_ARCTAN, ratio * ratio)
    angle = np.float32(math.pi / 2) - angle if is_steep else angle
    return angle if rise >= 0 else -angle
