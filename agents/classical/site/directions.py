"""One ray, on a grid of directions by levels: what a measurement says of it, and what it earns.

A direction is the ray's phase from one antenna to the next, upwards and across, in cells of the
grid. A level is the SNR in dB that a beam aimed right at the ray would have.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from beam_env.arrays import Panel
from beam_env.common.types import TWO_PI, Array

LOWEST_DB, STEP_DB, NUM_LEVELS = -5.0, 5.0, 12
LEVELS_DB = (LOWEST_DB + STEP_DB * np.arange(NUM_LEVELS)).astype(np.float32)
SNRS = 10 ** (LEVELS_DB[:, None] / 10)
TAIL = 4  # degrees of freedom of the likelihood; fewer forgive more
_CELLS_PER_BEAMWIDTH = {"line": 8, "panel": 4}


class Geometry(NamedTuple):
    """What kernels need to turn a place into a direction."""

    cells_up: int
    cells_across: int
    beam_up: float  # cells to a beamwidth; 0 for a line
    beam_across: float
    spacing: float  # wavelengths
    tilt_sine: float
    tilt_cosine: float


class Directions:
    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.sizes = panel.rows, panel.columns
        fineness = _CELLS_PER_BEAMWIDTH["line" if min(self.sizes) == 1 else "panel"]
        self.cells_per_bin = tuple(
            math.ceil(fineness * size / bins) if size > 1 else 1
            for size, bins in zip(self.sizes, panel.bins, strict=True)
        )
        up, across = (int(n) for n in np.multiply(panel.bins, self.cells_per_bin))
        self.shape = up, across
        self._is_line = up == 1
        tilt = math.radians(panel.tilt_deg)
        beams = up / panel.rows if panel.rows > 1 else 0.0, across / panel.columns
        self.geometry = Geometry(up, across, *beams, panel.spacing, math.sin(tilt), math.cos(tilt))
        rows, columns = np.indices(self.sizes)
        to_centres = np.exp(1j * np.pi * (rows / up + columns / across))
        self._to_centres = (to_centres / panel.num_antennas).astype(np.complex64)
        gains = np.abs(self.responses(panel.codebook[:, :1])) ** 2
        self._gain_spectrum = self._spectra(gains[0]).conj()
        self._rate_spectra = self._spectra(np.log2(1 + SNRS * gains)).conj()
        streets = panel.grid.density.reshape(panel.grid.shape)
        nearest = [
            np.arange(n) * size // n for n, size in zip(self.shape, streets.shape, strict=True)
        ]
        by_cell = streets[np.ix_(*nearest)].ravel()
        self.density = (by_cell / by_cell.sum()).astype(np.float32)  # where rays tend to leave

    def of_places(self, ahead: Array, left: Array, drop: Array) -> Array:
        """(2, places): the direct ray's direction, to a user `drop` metres below the site."""
        geometry = self.geometry
        scale = geometry.spacing / np.sqrt(ahead**2 + left**2 + drop**2 + 1e-9)
        rise = ahead * geometry.tilt_sine - drop * geometry.tilt_cosine
        return np.array([rise * scale * self.shape[0], left * scale * self.shape[1]])

    def beamwidths_apart(self, first: Array, second: Array) -> Array:
        """The shortest signed way from the second direction to the first, along the first axis."""
        shape = np.reshape(self.shape, (2,) + (1,) * (max(first.ndim, second.ndim) - 1))
        turns = ((first - second) / shape + 0.5) % 1 - 0.5
        sizes = np.reshape(self.sizes, shape.shape)
        return turns * sizes * (sizes > 1)

    def of_codewords(self, words: Array) -> Array:
        bins = np.array(np.divmod(words, self.panel.bins[1])) + 0.5
        return (bins.T * self.cells_per_bin).T

    def responses(self, phases: Array) -> Array:
        """(beams, cells): each beam's amplitude for a ray in each cell; 1 is a perfect aim."""
        weights = np.exp(-1j * phases.T.astype(np.float32)).reshape(-1, *self.sizes)
        weights *= self._to_centres
        if self._is_line:
            return fft.ifft(weights[:, 0], self.shape[1], norm="forward")
        return fft.ifft2(weights, self.shape, norm="forward").reshape(len(weights), -1)

    def _spectra(self, values: Array) -> Array:
        """Of (..., cells). On a line, the transform along two axes would take thrice as long."""
        values = values.reshape(*values.shape[:-1], *self.shape)
        return fft.rfft(values) if self._is_line else fft.rfft2(values)

    def _values(self, spectra: Array) -> Array:
        """(..., up, across), the inverse of `_spectra`."""
        return (
            fft.irfft(spectra, self.shape[1]) if self._is_line else fft.irfft2(spectra, self.shape)
        )

    def _at_codewords(self, spectrum: Array) -> Array:
        up, across = self.cells_per_bin
        return self._values(spectrum)[::up, ::across].ravel()

    def expected_rates(self, belief: Array) -> Array:
        """(codewords,), for a belief (levels, cells)."""
        return self._at_codewords((self._spectra(belief) * self._rate_spectra).sum(0))

    def expected_gains(self, masses: Array) -> Array:
        """(codewords,), for masses (cells,)."""
        return self._at_codewords(self._spectra(masses) * self._gain_spectrum)

    def blurred(self, values: Array, blur: Array) -> Array:
        """values: (..., cells). blur: as `blur` gives it."""
        return self._values(self._spectra(values) * blur).reshape(values.shape)

    def blur(self, beamwidths: float) -> Array:
        """The spectrum of a Gaussian blur, as `scipy.fft.rfft2` lays it out."""
        up, across = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        squares = (up * self.geometry.beam_up) ** 2 + (across * self.geometry.beam_across) ** 2
        return np.exp(-0.5 * squares * (TWO_PI * beamwidths) ** 2).astype(np.float32)


def level_of(levels_db: Array) -> Array:
    return np.rint((levels_db - LOWEST_DB) / STEP_DB).clip(0, NUM_LEVELS - 1).astype(int)


def ray_likelihoods(responses: Array, heard: Array, snrs: Array) -> Array:
    """(len(snrs), cells): of one Rayleigh ray in noise of variance 1, with Student's tails.

    responses: (beams, cells). heard: (beams,). For reported powers, both are magnitudes.
    """
    gains = (np.abs(responses) ** 2).sum(0)
    spreads = 1 + snrs[:, None] * gains.astype(float)
    explained = snrs[:, None] / spreads * np.abs(heard.conj() @ responses) ** 2
    misfit = np.maximum((np.abs(heard) ** 2).sum() - explained, 0)
    return np.exp(-(TAIL + len(heard)) * np.log(1 + misfit / TAIL)) / spreads
