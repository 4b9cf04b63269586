"""Patterns of one antenna: amplitudes relative to the peak, in the array's own frame."""

from collections.abc import Callable

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common.types import Array


def _tr38901(zenith: Array, azimuth: Array) -> Array:
    squared = ((zenith - np.pi / 2) ** 2 + wrap_phases(azimuth) ** 2) / np.radians(65) ** 2
    return 10 ** (-np.minimum(12 * squared, 30) / 20)


def _isotropic(zenith: Array, azimuth: Array) -> Array:
    return np.ones(np.broadcast_shapes(np.shape(zenith), np.shape(azimuth)))


def _dipole(zenith: Array, azimuth: Array) -> Array:
    """A short vertical dipole."""
    return np.abs(np.sin(zenith)) * _isotropic(zenith, azimuth)


# The pattern, and its peak gain in dBi.
ELEMENTS: dict[str, tuple[Callable[[Array, Array], Array], float]] = {
    "tr38901": (_tr38901, 8.0),
    "isotropic": (_isotropic, 0.0),
    "dipole": (_dipole, 10 * float(np.log10(1.5))),
}
