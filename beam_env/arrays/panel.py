"""An ideal panel of columns by rows. A line is a panel of one row."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from beam_env._kernels.blocks import WIDTH
from beam_env._kernels.jit import Bound
from beam_env.arrays import line
from beam_env.arrays.base import LOBE_EDGE, AntennaArray, Grid
from beam_env.arrays.elements import ELEMENTS
from beam_env.arrays.folding import folded_steering
from beam_env.arrays.phases import wrap_phases
from beam_env.arrays.tables import BeamTable, Factors
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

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

    def seen(self, zenith: Array, azimuth: Array) -> tuple[Array, Array, Array]:
        """The phase from row to row and from column to column, and the element's amplitude."""
        tilt, ahead = math.radians(self.tilt_deg), np.sin(zenith) * np.cos(azimuth)
        x = ahead * math.cos(tilt) - np.cos(zenith) * math.sin(tilt)
        y = np.sin(zenith) * np.sin(azimuth)
        z = ahead * math.sin(tilt) + np.cos(zenith) * math.cos(tilt)
        amplitude = ELEMENTS[self.element][0](np.arccos(np.clip(z, -1, 1)), np.arctan2(y, x))
        return TWO_PI * self.spacing * z, TWO_PI * self.spacing * y, amplitude

    def element_amplitude(self, zenith: Array, azimuth: Array) -> Array:
        return self.seen(zenith, azimuth)[2]

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        up, across, amplitude = (part[..., None] for part in self.seen(zenith, azimuth))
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

    @shared_property
    def codebook(self) -> Array:
        return self._dft(self.bins)

    @shared_property
    def steering(self) -> Array:
        return np.stack([np.cos(self.codebook), np.sin(self.codebook)]) / self.num_antennas**0.5

    @shared_property
    def grid(self) -> Grid:
        from scipy.ndimage import gaussian_filter

        fineness = _CELLS_PER_BIN[1 if min(self.bins) == 1 else 2]
        up, across = (count * fineness if count > 1 else 1 for count in self.bins)
        zenith = np.radians(np.linspace(60, 150, max(31, 4 * up)))[:, None]
        azimuth = np.linspace(-np.pi, np.pi, max(720, 8 * across), endpoint=False) + 1e-3
        by_row, by_column, amplitude = np.broadcast_arrays(*self.seen(zenith, azimuth))
        weights = amplitude**2 / (1 + ((zenith - _STREET_ZENITH) / _STREET_SPREAD) ** 2) ** 2
        cells = line.nearest_bin(by_row, up) * across + line.nearest_bin(by_column, across)
        density = np.bincount(cells.ravel(), weights.ravel(), up * across).reshape(up, across)
        density = gaussian_filter(density, (0.5, across / 64), mode="wrap").ravel()
        step_deg = math.degrees(1 / self.spacing / up), math.degrees(1 / self.spacing / across)
        return Grid(
            (up, across), True, step_deg, self._factors(up, across), density / density.sum()
        )

    def _factors(self, up: int, across: int) -> Factors:
        """A panel's groups of antennas are its rows. A line is cut into runs of about 2√N."""
        points = np.arange(up * across)
        if self.rows > 1:
            size = self.columns
            kinds = points // across
            outer_angles = line.angle_grid(up)
        else:
            size = min(WIDTH * max(math.isqrt(self.columns) // 8, 1), self.columns)
            # From run to run the phase moves by size × θ, which repeats along the grid.
            period = across // math.gcd(across, size)
            kinds = points % period
            outer_angles = size * line.angle_grid(across)[:period]
        outer = np.exp(1j * np.outer(outer_angles, np.arange(math.ceil(self.num_antennas / size))))
        inner = np.exp(1j * np.outer(line.angle_grid(across)[points % across], np.arange(size)))
        return Factors(outer, inner / math.sqrt(self.num_antennas), kinds, self.num_antennas)

    def _gains_apart(self, axis: int, phases: Array) -> Array:
        """The power gain along one axis, relative to the peak, this far in θ from a beam's aim."""
        turns = wrap_phases(phases) / TWO_PI
        return (np.sinc((self.rows, self.columns)[axis] * turns) / np.sinc(turns)) ** 2

    def _bins_of_points(self) -> tuple[Array, Array]:
        """(2, points) each: the bin that a grid point lies in on each axis, and its place there."""
        indices = np.indices(self.grid.shape).reshape(2, -1)
        return np.divmod(indices, np.floor_divide(self.grid.shape, self.bins)[:, None])

    @shared_property
    def owners(self) -> Array:
        return np.ravel_multi_index(tuple(self._bins_of_points()[0]), self.bins)

    @shared_property
    def lobe(self) -> tuple[int, int]:
        up, across = (
            (self._gains_apart(axis, TWO_PI * np.arange(size) / size) > LOBE_EDGE).sum()
            for axis, size in enumerate(self.grid.shape)
        )
        return max(int(up) - 1, 1), max(int(across) - 1, 1)

    def gain_table(self, bits: int | None = None) -> BeamTable:
        """Points that lie alike in their bins have the same gains, shifted round the codebook."""
        if bits is not None:
            return super().gain_table(bits)
        by_axis = []
        for axis, (size, count) in enumerate(zip(self.grid.shape, self.bins, strict=True)):
            # Two turns of the codebook hold each of its shifts in one piece.
            aims = np.tile(line.angle_grid(count), 2)
            by_axis.append(
                self._gains_apart(axis, line.angle_grid(size)[: size // count, None] - aims)
            )
        values = self.num_antennas * np.einsum("ai,bj->abij", *by_axis)
        bins, places = self._bins_of_points()
        shifts = -bins % np.array(self.bins)[:, None]
        starts = np.ravel_multi_index((*places, *shifts), values.shape)
        sheets = values.reshape(-1, *values.shape[2:])
        return BeamTable(sheets.astype(np.float32), starts, self.bins)

    def sweep(self, num_beams: int) -> Array:
        divisors = [count for count in range(1, self.rows + 1) if num_beams % count == 0]
        up = min(divisors, key=lambda count: abs(count**2 * self.columns - num_beams * self.rows))
        return _outer(
            line.sweep_beams(self.rows, self.bins[0], up),
            line.sweep_beams(self.columns, self.bins[1], num_beams // up),
        )

    @shared_property
    def folded(self) -> Array | None:
        folds = self.rows == 1 and self.columns % 2 == self.num_codewords % 2 == 0
        return folded_steering(self.columns, self.num_codewords) if folds else None

    @property
    def has_fft(self) -> bool:
        return self.bins[0] >= self.rows and self.bins[1] >= self.columns

    @shared_property
    def _first_weights(self) -> Array:
        return np.exp(-1j * self.codebook[:, 0])

    def powers_by_fft(self, channels: Array) -> Array:
        turned = (channels * self._first_weights).reshape(-1, self.rows, self.columns)
        spectra = np.fft.fft(turned, self.bins[1])
        if self.bins[0] > 1:
            spectra = np.fft.fft(spectra, self.bins[0], axis=1)
        return (spectra.real**2 + spectra.imag**2).reshape(len(channels), -1)

    def superposer(self, theta: Array, gains: Array, vectors: Array) -> Bound:
        return Bound(line.superpose, theta, gains, vectors)


shared_panel = functools.lru_cache(maxsize=16)(Panel)  # so that envs share the tables
