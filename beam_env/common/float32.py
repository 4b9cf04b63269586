"""exp and log in single precision, for Monte Carlo loops that gain from twice the vector width.

NumPy's are opaque calls inside a kernel, which would keep its loop scalar.
"""

import math

import numpy as np

from beam_env.common.jit import inline, polynomial

# A Python float would widen a whole loop to double precision.
ZERO = np.float32(0)
HALF = np.float32(0.5)
ONE = np.float32(1)
TWO = np.float32(2)
_LN2 = np.float32(math.log(2))
_LOG2E = np.float32(1 / math.log(2))
_EXP = tuple(np.float32(1 / math.factorial(power)) for power in range(6))
_LOG = tuple(np.float32(c) for c in (0.9994346, -0.4913433, 0.2878105, -0.1341144, 0.0313680))


@inline
def exp32(x: np.float32) -> np.float32:
    """2^k exp(x − k ln 2), with k = round(x / ln 2). Within 4e-6 of itself, for |x| < 87."""
    whole = np.rint(x * _LOG2E)
    value = polynomial(_EXP, x - whole * _LN2)
    return value * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@inline
def log32(x: np.float32) -> np.float32:
    """k ln 2 + ln(1 + rest), for x = 2^k (1 + rest). Within 1e-4, for a normal positive x."""
    bits = np.float32(x).view(np.int32)
    rest = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32) - ONE
    return np.float32(np.int32((bits >> 23) - 127)) * _LN2 + rest * polynomial(_LOG, rest)
