"""An ideal panel of columns by rows. A line is a panel of one row."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from beam_env.arrays import line
from beam_env.arrays.base import AntennaArray, Grid
from beam_env.arrays.elements import ELEMENTS
from beam_env.arrays.folding import folded_steering
from beam_env.arrays.phases import wrap_phases
from beam_env.common.jit import TWO_PI, Array, Bound

_CELLS_PER_BIN = {1: 4, 2: 2}  # along each axis, for a line and for a plane
_STREET_ZENITH, _STREET_SPREAD = math.radians(98), math.radians(8)  # seen from a lamp post


def _outer(upwards: Array, across: Array) -> Array:
    """Phases (rows × columns, beams) for every pair of a vertical and a horizontal beam."""
    pairs = upwards[:, None, :, None] + across[None, :, None, :]
    return wrap_phases(pairs.reshape(len(upwards) * len(across), -1))


@dataclass(frozen=True)
class Panel(AntennaArray):
    """Antenna n = row × columns + column. Columns count to the left of the facing direction,
    and rows upwards. The codebook is a DFT with `bins` beams upwards and across."""

    columns: int
    rows: int
    bins: tuple[int, int]
    spacing: float = 0.5  # wavelengths
    tilt_deg: float = 0.0  # downwards
    element: str = "tr38901"

    def __post_init__(self) -> None:
        vars(self).update(
            num_antennas=self.columns * self.rows,
            num_codewords=math.prod(self.bins),
            is_line=self.rows == 1,
            wraps=True,
            peak_gain_dbi=ELEMENTS[self.element][1],
        )

    def _seen(self, zenith: Array, azimuth: Array) -> tuple[Array, Array, Array]:
        """The phase from row to row and from column to column, and the element's amplitude."""
        tilt, ahead = math.radians(self.tilt_deg), np.sin(zenith) * np.cos(azimuth)
        x = ahead * math.cos(tilt) - np.cos(zenith) * math.sin(tilt)
        y = np.sin(zenith) * np.sin(azimuth)
        z = ahead * math.sin(tilt) + np.cos(zenith) * math.cos(tilt)
        amplitude = ELEMENTS[self.element][0](np.arccos(np.clip(z, -1, 1)), np.arctan2(y, x))
        return TWO_PI * self.spacing * z, TWO_PI * self.spacing * y, amplitude

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        up, across, amplitude = (part[..., None] for part in self._seen(zenith, azimuth))
        by_row = amplitude * np.exp(1j * up * np.arange(self.rows))
        product = by_row[..., None] * np.exp(1j * across * np.arange(self.columns))[..., None, :]
        return product.reshape(*product.shape[:-2], -1)

    @property
    def layout(self) -> tuple[int, int]:
        return self.bins

    @property
    def beamwidth(self) -> float:
        return self.bins[1] / self.columns

    def _dft(self, shape: tuple[int, int]) -> Array:
        return _outer(line.codebook(self.rows, shape[0]), line.codebook(self.columns, shape[1]))

    @functools.cached_property
    def codebook(self) -> Array:
        return self._dft(self.bins)

    @functools.cached_property
    def steering(self) -> Array:
        return np.stack([np.cos(self.codebook), np.sin(self.codebook)]) / self.num_antennas**0.5

    @functools.cached_property
    def grid(self) -> Grid:
        from scipy.ndimage import gaussian_filter

        fineness = _CELLS_PER_BIN[1 if min(self.bins) == 1 else 2]
        up, across = (count * fineness if count > 1 else 1 for count in self.bins)
        responses = np.exp(1j * self._dft((up, across)).T) / math.sqrt(self.num_antennas)
        zenith = np.radians(np.linspace(60, 150, max(31, 4 * up)))[:, None]
        azimuth = np.linspace(-np.pi, np.pi, max(720, 8 * across), endpoint=False) + 1e-3
        by_row, by_column, amplitude = np.broadcast_arrays(*self._seen(zenith, azimuth))
        weights = amplitude**2 / (1 + ((zenith - _STREET_ZENITH) / _STREET_SPREAD) ** 2) ** 2
        cells = line.nearest_bin(by_row, up) * across + line.nearest_bin(by_column, across)
        density = np.bincount(cells.ravel(), weights.ravel(), up * across).reshape(up, across)
        density = gaussian_filter(density, (0.5, across / 64), mode="wrap").ravel()
        step_deg = math.degrees(1 / self.spacing / up), math.degrees(1 / self.spacing / across)
        return Grid((up, across), True, step_deg, responses.copy(), density / density.sum())

    def sweep(self, num_beams: int) -> Array:
        divisors = [count for count in range(1, self.rows + 1) if num_beams % count == 0]
        up = min(divisors, key=lambda count: abs(count**2 * self.columns - num_beams * self.rows))
        return _outer(
            line.sweep_beams(self.rows, self.bins[0], up),
            line.sweep_beams(self.columns, self.bins[1], num_beams // up),
        )

    @functools.cached_property
    def folded(self) -> Array | None:
        folds = self.rows == 1 and self.columns % 2 == self.num_codewords % 2 == 0
        return folded_steering(self.columns, self.num_codewords) if folds else None

    def superposer(self, theta: Array, gains: Array, vectors: Array) -> Bound:
        return Bound(line.superpose, theta, gains, vectors)


shared_panel = functools.lru_cache(maxsize=16)(Panel)  # so that envs share the tables
