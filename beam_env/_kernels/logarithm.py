"""A logarithm in single precision, for Monte Carlo loops.

The C library's is an opaque call inside a kernel, which would keep its loop scalar.
"""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from beam_env._kernels.jit import estrin

_LOG = (0.9994346, -0.4913433, 0.2878105, -0.1341144, 0.0313680)  # of ln(1 + x) / x on [0, 1]


def emit_log(builder: Any, x: Any) -> Any:
    """k ln 2 + ln(1 + rest), for x = 2^k (1 + rest). Within 1e-4, for a normal positive x.

    x: a float, or a vector of them.
    """
    real = x.type
    whole = ir.IntType(32)
    if isinstance(real, ir.VectorType):
        whole = ir.VectorType(whole, real.count)
    bits = builder.bitcast(x, whole)
    mantissa = builder.or_(builder.and_(bits, whole(0x7FFFFF)), whole(0x3F800000))
    rest = builder.fsub(builder.bitcast(mantissa, real), real(1.0))
    power = builder.sitofp(builder.sub(builder.ashr(bits, whole(23)), whole(127)), real)
    flags = ["contract"]
    return builder.fadd(
        builder.fmul(power, real(math.log(2)), flags=flags),
        builder.fmul(rest, estrin(builder, list(map(real, _LOG)), rest), flags=flags),
        flags=flags,
    )


def _define_log32(_context: Any, _x: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return emit_log(builder, arguments[0])

    return numba.float32(numba.float32), generate


log32: Any = intrinsic(_define_log32)
