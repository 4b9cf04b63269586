"""An array that is known by its elements' measured responses over azimuth."""

import functools
import hashlib
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray, Grid, unit_rows
from beam_env.arrays.phases import wrap_phases
from beam_env.common.jit import TWO_PI, Array

_ALL_ROUND = np.radians(300)  # a pattern this wide is continued across its gap at the back
_STREET_SPREAD = np.radians(50)  # users are mostly in front


def _between(at: Array, angles: Array, values: Array) -> Array:
    """Linear interpolation of each column, over the rows in which it was measured."""
    known = np.isfinite(values)
    return np.stack(
        [np.interp(at, angles[k], column[k]) for column, k in zip(values.T, known.T, strict=True)],
        -1,
    )


class Pattern:
    """Element responses (angles, num_antennas) over azimuths in radians. NaN is a gap.

    Its scale makes the mean power of the elements 1 in the best direction.
    """

    def __init__(self, azimuth: Array, responses: Array, source: str = "arrays") -> None:
        kept = np.isfinite(responses).any(1)
        azimuth, responses = wrap_phases(azimuth[kept]), responses[kept]
        order = np.lexsort((np.nansum(np.abs(responses), 1), azimuth.round(9)))
        self.azimuth, self.responses, self.source = azimuth[order], responses[order], source
        # The phase that all elements share wanders by row, and would make neighbours cancel.
        steps = np.angle(np.nansum(self.responses[1:] * self.responses[:-1].conj(), 1))
        self._common = np.append(0, np.cumsum(steps))
        aligned = _between(
            self.azimuth, self.azimuth, self.responses * np.exp(-1j * self._common)[:, None]
        )
        self._aligned = aligned / np.sqrt((np.abs(aligned) ** 2).mean(1).max())

    def __call__(self, azimuth: Array) -> Array:
        """Outside the measured range there is no response."""
        angles, aligned, common = self.azimuth, self._aligned, self._common
        if np.ptp(angles) >= _ALL_ROUND:
            angles = np.concatenate([angles[-1:] - TWO_PI, angles, angles[:1] + TWO_PI])
            aligned, common = (np.concatenate([v[-1:], v, v[:1]]) for v in (aligned, common))
        at = wrap_phases(np.asarray(azimuth, float))
        turn = (
            np.exp(1j * np.interp(at, angles, common))
            * (at >= angles[0] - 1e-9)
            * (at <= angles[-1] + 1e-9)
        )
        return _between(at, angles, aligned) * turn[..., None]

    def digest(self) -> str:
        return hashlib.sha256(self.azimuth.tobytes() + self.responses.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __deepcopy__(self, memo: Any) -> "Pattern":
        return self


class MeasuredArray(AntennaArray):
    """Its codewords match the elements' phases at evenly spaced azimuths. It ignores elevation."""

    def __init__(self, pattern: Pattern, num_codewords: int) -> None:
        self._pattern, self.num_codewords = pattern, num_codewords
        self.num_antennas = pattern.responses.shape[1]

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        return self._pattern(np.broadcast_arrays(zenith, azimuth)[1])

    def _spread(self, count: int) -> Array:
        low, high = self._pattern.azimuth[[0, -1]]
        return low + (high - low) * (np.arange(count) + 0.5) / count

    @functools.cached_property
    def codebook(self) -> Array:
        return np.angle(self._pattern(self._spread(self.num_codewords))).T.copy()

    @functools.cached_property
    def steering(self) -> Array:
        unit = unit_rows(self._pattern(self._spread(self.num_codewords))).T
        return np.array([unit.real, unit.imag], order="C")

    @functools.cached_property
    def grid(self) -> Grid:
        angles = self._spread(int(np.clip(8 * self.num_antennas, 256, 2048)))
        responses = self._pattern(angles)
        density = (np.abs(responses) ** 2).sum(1) / (1 + (angles / _STREET_SPREAD) ** 4) + 1e-9
        step_deg = 1.0, float(np.degrees(angles[1] - angles[0]))
        return Grid(
            (1, len(angles)), False, step_deg, unit_rows(responses), density / density.sum()
        )


shared_measured_array = functools.lru_cache(maxsize=8)(MeasuredArray)
