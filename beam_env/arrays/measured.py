"""An array that is described by measurements of its antennas, in place of an ideal geometry.

A `Pattern` holds each antenna's complex response over one cut in azimuth, and interpolates between
the measured angles. `MeasuredArray` builds a codebook and a grid of directions on it. Angles are in
radians, and an azimuth of 0 is where the array faces.
"""

import functools
import hashlib
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray, Grid, unit_rows
from beam_env.arrays.phases import wrap_phases
from beam_env.arrays.tables import FactoredResponses
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

# A pattern that spans this much is taken to go all around, and is interpolated across its gap.
_ALL_ROUND = np.radians(300)
# Users are mostly in front of the array. The grid's prior falls to a half at this azimuth.
_USER_SPREAD = np.radians(50)
_TOLERANCE = 1e-9  # Azimuths that differ by less, in radians, count as the same.


def _interpolate(wanted: Array, angles: Array, values: Array) -> Array:
    """Interpolate each column of `values` linearly to the wanted angles, skipping its NaNs."""
    columns = []
    for column in values.T:
        is_known = np.isfinite(column)
        columns.append(np.interp(wanted, angles[is_known], column[is_known]))
    return np.stack(columns, -1)


def _first_of_range(azimuth: Array) -> int:
    """Return the index at which the measured range starts, among sorted azimuths in [-π, π].

    That is 0, unless the range crosses ±180°. It then starts after the largest gap.
    """
    gaps = np.diff(azimuth, prepend=azimuth[-1] - TWO_PI)  # gaps[0] is the one across ±180°.
    usual_step = np.quantile(gaps[gaps > _TOLERANCE], 0.5, method="lower")
    # To be the range's edge, a gap must be too wide to interpolate across, and clearly wider than
    # both the gap across ±180° and the usual step.
    least_gap = max(TWO_PI - _ALL_ROUND, 2 * gaps[0], 1.5 * usual_step)
    return int(gaps.argmax()) if gaps.max() > least_gap + _TOLERANCE else 0


class Pattern:
    """The measured responses of an array's antennas over azimuth. Call it to interpolate them.

    Two patterns are equal if their measurements are, so one can be a cache's key.

    Args:
        azimuth: Shape (angles,). Radians, in any order.
        responses: Shape (angles, num_antennas), complex, at any scale. NaN marks a missing value.
        source: Where the measurements came from, such as a file's name, for messages.
    """

    def __init__(self, azimuth: Array, responses: Array, source: str = "arrays") -> None:
        has_values = np.isfinite(responses).any(1)
        azimuth = wrap_phases(azimuth[has_values])
        responses = responses[has_values]
        # Sort by azimuth. Ties go by strength, so that the order of the input does not matter.
        order = np.lexsort((np.nansum(np.abs(responses), 1), azimuth.round(9)))
        order = np.roll(order, -_first_of_range(azimuth[order]))
        self.azimuth = azimuth[order]
        self.responses = responses[order]
        self.source = source

        # `_rising` holds the same azimuths, continued past π where the range crosses it.
        has_wrapped = self.azimuth < self.azimuth[0] - 1e-6
        self._rising = np.where(has_wrapped, self.azimuth + TWO_PI, self.azimuth)

        # The phase that all antennas have in common wanders from one measured angle to the next, so
        # interpolated neighbours could cancel. We interpolate that phase, `_common`, apart from the
        # responses without it, `_aligned`.
        steps = np.angle(np.nansum(self.responses[1:] * self.responses[:-1].conj(), 1))
        self._common = np.append(0, np.cumsum(steps))
        aligned = self.responses * np.exp(-1j * self._common)[:, None]
        aligned = _interpolate(self._rising, self._rising, aligned)  # This fills in the NaNs.
        # Scale the antennas' mean power to 1 in the strongest direction.
        self._aligned = aligned / np.sqrt((np.abs(aligned) ** 2).mean(1).max())

    def __call__(self, azimuth: Array) -> Array:
        """Interpolate the responses.

        Args:
            azimuth: Any shape. Radians.

        Returns:
            Shape (..., num_antennas), complex, and zero outside the measured range. The antennas'
            mean power is 1 in the strongest direction.
        """
        angles, aligned, common = self._rising, self._aligned, self._common
        if np.ptp(angles) >= _ALL_ROUND:
            # Close the circle, by repeating each end's measurement beyond the other end.
            angles = np.concatenate([angles[-1:] - TWO_PI, angles, angles[:1] + TWO_PI])
            aligned = np.concatenate([aligned[-1:], aligned, aligned[:1]])
            common = np.concatenate([common[-1:], common, common[:1]])
        wanted = wrap_phases(np.asarray(azimuth, float))
        if self._rising[-1] > np.pi:
            wanted = np.where(wanted < angles[0] - _TOLERANCE, wanted + TWO_PI, wanted)
        is_in_range = (wanted >= angles[0] - _TOLERANCE) & (wanted <= angles[-1] + _TOLERANCE)
        common_factor = np.exp(1j * np.interp(wanted, angles, common)) * is_in_range
        return _interpolate(wanted, angles, aligned) * common_factor[..., None]

    def spread(self, count: int) -> Array:
        """Return the azimuths at the centres of `count` equal parts of the measured range."""
        low, high = self._rising[[0, -1]]
        return low + (high - low) * (np.arange(count) + 0.5) / count

    def digest(self) -> str:
        """Return a hash of the measurements, which is the same in every process."""
        return hashlib.sha256(self.azimuth.tobytes() + self.responses.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __deepcopy__(self, memo: Any) -> "Pattern":
        return self  # A pattern never changes.


class MeasuredArray(AntennaArray):
    """An array with a measured pattern, which ignores elevation.

    Args:
        pattern: The antennas' responses over azimuth.
        num_codewords: The size of the codebook. Its beams match the antennas' phases at evenly
            spaced azimuths.
    """

    def __init__(self, pattern: Pattern, num_codewords: int) -> None:
        self._pattern = pattern
        self.num_codewords = num_codewords
        self.num_antennas = pattern.responses.shape[1]

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        """Return the complex pattern, (..., num_antennas), at these azimuths in radians."""
        # The zenith only gives the result its shape.
        return self._pattern(np.broadcast_arrays(zenith, azimuth)[1])

    @shared_property
    def codebook(self) -> Array:
        """The pattern's phases at evenly spaced azimuths, (num_antennas, num_codewords)."""
        return np.angle(self._pattern(self._pattern.spread(self.num_codewords))).T.copy()

    @shared_property
    def steering(self) -> Array:
        """The unit-norm response at each codeword's azimuth, (2, num_antennas, num_codewords).

        Axis 0 holds the real and the imaginary part.
        """
        unit = unit_rows(self._pattern(self._pattern.spread(self.num_codewords))).T
        return np.array([unit.real, unit.imag], order="C")

    @shared_property
    def grid(self) -> Grid:
        """One row of evenly spaced azimuths, on which trackers hold their probabilities."""
        # Eight points for each antenna put several in each beam. The limit bounds a tracker's work.
        num_points = int(np.clip(8 * self.num_antennas, 256, 2048))
        angles = self._pattern.spread(num_points)
        responses = self._pattern(angles)
        # A ray is likelier to matter where the antennas are strong, and in front of the array.
        power = (np.abs(responses) ** 2).sum(1)
        density = power / (1 + (wrap_phases(angles) / _USER_SPREAD) ** 4) + 1e-9
        return Grid(
            shape=(1, num_points),
            wraps=False,
            step_deg=(1.0, float(np.degrees(angles[1] - angles[0]))),  # One row has no real step.
            # The response at each point, scaled to unit norm and stored in full.
            factors=FactoredResponses.of(unit_rows(responses)),
            density=density / density.sum(),
        )


# Equal arguments give the same object, so that envs share its cached tables.
shared_measured_array = functools.lru_cache(maxsize=8)(MeasuredArray)
