"""An array that is known by its elements' measured responses over azimuth."""

import functools
import hashlib
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray, Grid, unit_rows
from beam_env.arrays.phases import wrap_phases
from beam_env.arrays.tables import Factors
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

_ALL_ROUND = np.radians(300)  # a pattern this wide is continued across its gap at the back
_STREET_SPREAD = np.radians(50)  # users are mostly in front


def _between(at: Array, angles: Array, values: Array) -> Array:
    """Linear interpolation of each column, over the rows in which it was measured."""
    known = np.isfinite(values)
    return np.stack(
        [np.interp(at, angles[k], column[k]) for column, k in zip(values.T, known.T, strict=True)],
        -1,
    )


def _first_of_range(azimuth: Array) -> int:
    """Where the measured range starts among sorted azimuths: not at 0 if it crosses 180°."""
    gaps = np.diff(azimuth, prepend=azimuth[-1] - TWO_PI)
    usual = np.quantile(gaps[gaps > 1e-9], 0.5, method="lower")
    is_edge = gaps.max() > max(TWO_PI - _ALL_ROUND, 2 * gaps[0], 1.5 * usual) + 1e-9
    return int(gaps.argmax()) if is_edge else 0


class Pattern:
    """Element responses (angles, num_antennas) over azimuths in radians. NaN is a gap.

    Its scale makes the mean power of the elements 1 in the best direction.
    """

    def __init__(self, azimuth: Array, responses: Array, source: str = "arrays") -> None:
        kept = np.isfinite(responses).any(1)
        azimuth, responses = wrap_phases(azimuth[kept]), responses[kept]
        order = np.lexsort((np.nansum(np.abs(responses), 1), azimuth.round(9)))
        order = np.roll(order, -_first_of_range(azimuth[order]))
        self.azimuth, self.responses, self.source = azimuth[order], responses[order], source
        self._rising = self.azimuth + TWO_PI * (self.azimuth < self.azimuth[0] - 1e-6)
        # The phase that all elements share wanders by row, and would make neighbours cancel.
        steps = np.angle(np.nansum(self.responses[1:] * self.responses[:-1].conj(), 1))
        self._common = np.append(0, np.cumsum(steps))
        aligned = _between(
            self._rising, self._rising, self.responses * np.exp(-1j * self._common)[:, None]
        )
        self._aligned = aligned / np.sqrt((np.abs(aligned) ** 2).mean(1).max())

    def __call__(self, azimuth: Array) -> Array:
        """Outside the measured range there is no response."""
        angles, aligned, common = self._rising, self._aligned, self._common
        if np.ptp(angles) >= _ALL_ROUND:
            angles = np.concatenate([angles[-1:] - TWO_PI, angles, angles[:1] + TWO_PI])
            aligned, common = (np.concatenate([v[-1:], v, v[:1]]) for v in (aligned, common))
        at = wrap_phases(np.asarray(azimuth, float))
        if self._rising[-1] > np.pi:
            at = at + TWO_PI * (at < angles[0] - 1e-9)
        turn = (
            np.exp(1j * np.interp(at, angles, common))
            * (at >= angles[0] - 1e-9)
            * (at <= angles[-1] + 1e-9)
        )
        return _between(at, angles, aligned) * turn[..., None]

    def spread(self, count: int) -> Array:
        """Azimuths at even steps over the measured range."""
        low, high = self._rising[[0, -1]]
        return low + (high - low) * (np.arange(count) + 0.5) / count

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

    @shared_property
    def codebook(self) -> Array:
        return np.angle(self._pattern(self._pattern.spread(self.num_codewords))).T.copy()

    @shared_property
    def steering(self) -> Array:
        unit = unit_rows(self._pattern(self._pattern.spread(self.num_codewords))).T
        return np.array([unit.real, unit.imag], order="C")

    @shared_property
    def grid(self) -> Grid:
        angles = self._pattern.spread(int(np.clip(8 * self.num_antennas, 256, 2048)))
        responses = self._pattern(angles)
        density = (np.abs(responses) ** 2).sum(1) / (
            1 + (wrap_phases(angles) / _STREET_SPREAD) ** 4
        ) + 1e-9
        step_deg = 1.0, float(np.degrees(angles[1] - angles[0]))
        factors = Factors.of(unit_rows(responses))
        return Grid((1, len(angles)), False, step_deg, factors, density / density.sum())


shared_measured_array = functools.lru_cache(maxsize=8)(MeasuredArray)
