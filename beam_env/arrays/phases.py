"""Phase shifters."""

import numpy as np

from beam_env.common.types import TWO_PI, Array


def wrap_phases(phases: Array) -> Array:
    return phases - TWO_PI * np.rint(phases / TWO_PI)


def quantize(phases: Array, bits: int | None) -> Array:
    """Round to the nearest of 2^bits phases, multiples of 2π / 2^bits. None leaves them."""
    if bits is None:
        return phases
    step = TWO_PI / 2**bits
    return np.rint(phases / step) * step
