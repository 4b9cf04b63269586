"""Arithmetic on the phases of a beam: wrapping them, and rounding them as phase shifters do."""

import numpy as np

from beam_env.common.types import TWO_PI, Array


def wrap_phases(phases: Array) -> Array:
    """Return the same phases, in radians, within [-π, π]."""
    return phases - TWO_PI * np.rint(phases / TWO_PI)


def quantize(phases: Array, bits: int | None) -> Array:
    """Round phases to those that a phase shifter can set.

    Args:
        phases: Any shape. Radians.
        bits: The shifter's resolution. With None, the phases are returned unchanged.

    Returns:
        The nearest multiples of 2π / 2^bits, which are not wrapped.
    """
    if bits is None:
        return phases
    step = TWO_PI / 2**bits
    return np.rint(phases / step) * step
