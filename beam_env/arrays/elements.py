"""Radiation patterns of a single antenna element, which the env's argument `element` names.

A pattern takes the zenith and the azimuth in radians, in the array's own frame, where broadside is
a zenith of π/2 and an azimuth of 0. It returns the amplitude relative to the peak.
"""

from collections.abc import Callable

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common.types import Array


def _tr38901(zenith: Array, azimuth: Array) -> Array:
    """The element of 3GPP TR 38.901, table 7.3-1: 65° wide at half power, with a 30 dB floor."""
    squared_offset = ((zenith - np.pi / 2) ** 2 + wrap_phases(azimuth) ** 2) / np.radians(65) ** 2
    # The loss in dB is a parabola, and the factor 12 makes it 3 dB at half of the width.
    return 10 ** (-np.minimum(12 * squared_offset, 30) / 20)


def _isotropic(zenith: Array, azimuth: Array) -> Array:
    """An element that radiates equally in all directions."""
    return np.ones(np.broadcast_shapes(np.shape(zenith), np.shape(azimuth)))


def _dipole(zenith: Array, azimuth: Array) -> Array:
    """A short vertical dipole, whose directivity is 1.5."""
    # The ones of `_isotropic` only broadcast the result to the azimuth's shape.
    return np.abs(np.sin(zenith)) * _isotropic(zenith, azimuth)


# Each name gives the element's pattern and its peak gain in dBi.
ELEMENTS: dict[str, tuple[Callable[[Array, Array], Array], float]] = {
    "tr38901": (_tr38901, 8.0),
    "isotropic": (_isotropic, 0.0),
    "dipole": (_dipole, 10 * float(np.log10(1.5))),
}
