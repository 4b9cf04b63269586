"""The grid on which the agent "mapped" describes the user's strongest ray, and its maths.

A ray's *direction* is its phase step from one antenna to the next, along the array's two axes:
upwards and across. Each axis divides the full 2π into *cells*, several to a beamwidth, and
directions are measured in cells. A beamwidth is the distance from a narrow beam's peak to its first
null, and a *bin* is the group of cells that belongs to one beam of the codebook (codeword).

A ray's *level* is the SNR in dB that a beam aimed right at it would have. A belief about the ray is
an array (levels, cells), with the cells numbered across first.

The codewords are shifted copies of one pattern, so sums over the cells for all codewords are
circular correlations, which are computed by FFT.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from beam_env.arrays import Panel
from beam_env.common.types import TWO_PI, Array

# The grid of levels.
LOWEST_DB = -5.0
STEP_DB = 5.0
NUM_LEVELS = 12
LEVELS_DB = (LOWEST_DB + STEP_DB * np.arange(NUM_LEVELS)).astype(np.float32)
SNRS = 10 ** (LEVELS_DB[:, None] / 10)  # the same as linear ratios, of shape (levels, 1)
# The noise is taken to follow a complex Student-t law with this shape parameter, which is half its
# real degrees of freedom. Its heavy tails keep one stray measurement from ruling out a ray.
TAIL = 4
_CELLS_PER_BEAMWIDTH = {"line": 8, "panel": 4}


class GridGeometry(NamedTuple):
    """The numbers with which compiled code turns a position into a direction on the grid."""

    cells_up: int  # the cells of the upward axis
    cells_across: int  # the cells of the horizontal axis
    beam_up: float  # the cells in one beamwidth upwards; 0 for an array of one row
    beam_across: float  # the cells in one beamwidth across
    spacing: float  # between antennas, in wavelengths
    tilt_sine: float  # of the array's downward tilt
    tilt_cosine: float  # of the same angle


class Directions:
    """The grid of directions for one array.

    Args:
        panel: An ideal linear or planar array, with its DFT codebook.

    Attributes:
        panel: That array.
        sizes: The number of antennas upwards and across.
        cells_per_bin: The number of cells from one codeword to the next, along each axis.
        shape: The number of cells along each axis.
        geometry: The same sizes, in the form that compiled code takes.
        density: Shape (cells,). The probability of each cell for a ray of which nothing is known.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.sizes = panel.rows, panel.columns
        fineness = _CELLS_PER_BEAMWIDTH["line" if min(self.sizes) == 1 else "panel"]
        # `panel.bins` is the number of codewords along each axis.
        self.cells_per_bin = tuple(
            math.ceil(fineness * size / bins) if size > 1 else 1
            for size, bins in zip(self.sizes, panel.bins, strict=True)
        )
        up, across = (int(n) for n in np.multiply(panel.bins, self.cells_per_bin))
        self.shape = up, across
        self._is_line = up == 1
        tilt = math.radians(panel.tilt_deg)
        self.geometry = GridGeometry(
            cells_up=up,
            cells_across=across,
            beam_up=up / panel.rows if panel.rows > 1 else 0.0,
            beam_across=across / panel.columns,
            spacing=panel.spacing,
            tilt_sine=math.sin(tilt),
            tilt_cosine=math.cos(tilt),
        )
        # An FFT gives a pattern at the cells' edges. These factors shift it to their centres.
        rows, columns = np.indices(self.sizes)
        to_centres = np.exp(1j * np.pi * (rows / up + columns / across))
        self._to_centres = (to_centres / panel.num_antennas).astype(np.complex64)
        # The spectra of the first codeword's gain, and of its rate at each level.
        gains = np.abs(self.responses(panel.codebook[:, :1])) ** 2
        self._gain_spectrum = self._spectra(gains[0]).conj()
        self._rate_spectra = self._spectra(np.log2(1 + SNRS * gains)).conj()
        # The prior over a ray's direction. Users are on streets, so it favours the directions in
        # which streets usually lie. The array gives it on a grid of its own.
        streets = panel.grid.density.reshape(panel.grid.shape)
        # For each cell along each axis, the index of the point of that grid that it falls on.
        nearest = [
            np.arange(n) * size // n for n, size in zip(self.shape, streets.shape, strict=True)
        ]
        by_cell = streets[np.ix_(*nearest)].ravel()
        self.density = (by_cell / by_cell.sum()).astype(np.float32)

    def of_places(self, ahead: Array, left: Array, drop: Array) -> Array:
        """Find the direction of the direct ray to users at given positions.

        Args:
            ahead: The distance of each user ahead of the base station, in metres.
            left: The distance to its left, in metres.
            drop: The distance below it, in metres.

        Returns:
            Shape (2, users), in cells upwards and across. They are not wrapped into the grid.
        """
        geometry = self.geometry
        # A phase step, in turns, is the spacing in wavelengths times the direction's cosine along
        # the axis.
        scale = geometry.spacing / np.sqrt(ahead**2 + left**2 + drop**2 + 1e-9)
        rise = ahead * geometry.tilt_sine - drop * geometry.tilt_cosine  # along the tilted array
        return np.array([rise * scale * self.shape[0], left * scale * self.shape[1]])

    def beamwidths_apart(self, first: Array, second: Array) -> Array:
        """The difference `first` − `second` in beamwidths, taken the short way around the grid.

        Both are directions in cells, with (upwards, across) as their first axis, and so is the
        result. It is 0 along an axis with only one antenna.
        """
        shape = np.reshape(self.shape, (2,) + (1,) * (max(first.ndim, second.ndim) - 1))
        turns = ((first - second) / shape + 0.5) % 1 - 0.5
        sizes = np.reshape(self.sizes, shape.shape)
        return turns * sizes * (sizes > 1)

    def of_codewords(self, codewords: Array) -> Array:
        """The directions (2, codewords), in cells, at which these codewords aim."""
        bins = np.array(np.divmod(codewords, self.panel.bins[1])) + 0.5
        return (bins.T * self.cells_per_bin).T

    def responses(self, phases: Array) -> Array:
        """Compute the patterns of beams.

        Args:
            phases: Shape (num_antennas, beams), in radians.

        Returns:
            Shape (beams, cells). Each beam's complex amplitude for a ray at the centre of each
            cell. A narrow beam that is aimed right at the ray has a magnitude of 1.
        """
        weights = np.exp(-1j * phases.T.astype(np.float32)).reshape(-1, *self.sizes)
        weights *= self._to_centres
        if self._is_line:
            return fft.ifft(weights[:, 0], self.shape[1], norm="forward")
        return fft.ifft2(weights, self.shape, norm="forward").reshape(len(weights), -1)

    def _spectra(self, values: Array) -> Array:
        """The real FFT of values (..., cells). For one row, a 2D FFT would take thrice as long."""
        values = values.reshape(*values.shape[:-1], *self.shape)
        return fft.rfft(values) if self._is_line else fft.rfft2(values)

    def _values(self, spectra: Array) -> Array:
        """The inverse of `_spectra`, of shape (..., cells upwards, cells across)."""
        if self._is_line:
            return fft.irfft(spectra, self.shape[1])
        return fft.irfft2(spectra, self.shape)

    def _at_codewords(self, spectrum: Array) -> Array:
        """The values of a correlation, given as its spectrum, at the shifts of the codewords."""
        up, across = self.cells_per_bin
        return self._values(spectrum)[::up, ::across].ravel()

    def expected_rates(self, belief: Array) -> Array:
        """Each codeword's expected rate in bit/s/Hz, under a belief (levels, cells)."""
        return self._at_codewords((self._spectra(belief) * self._rate_spectra).sum(0))

    def expected_gains(self, masses: Array) -> Array:
        """Each codeword's gain, summed over the cells with the weights `masses` (cells,)."""
        return self._at_codewords(self._spectra(masses) * self._gain_spectrum)

    def blurred(self, values: Array, blur: Array) -> Array:
        """Smooth values (..., cells) over the directions, with a filter from the method `blur`."""
        return self._values(self._spectra(values) * blur).reshape(values.shape)

    def blur(self, beamwidths: float) -> Array:
        """The spectrum of a Gaussian filter with this standard deviation, for `blurred`."""
        up, across = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        squares = (up * self.geometry.beam_up) ** 2 + (across * self.geometry.beam_across) ** 2
        return np.exp(-0.5 * squares * (TWO_PI * beamwidths) ** 2).astype(np.float32)


def level_of(levels_db: Array) -> Array:
    """The index of the nearest level of the grid, for each SNR in dB."""
    return np.rint((levels_db - LOWEST_DB) / STEP_DB).clip(0, NUM_LEVELS - 1).astype(int)


def ray_likelihoods(responses: Array, heard: Array, snrs: Array) -> Array:
    """Compute the likelihood of a measurement y for a single Rayleigh-fading ray in each cell.

    With the beams' responses s in that cell and noise of variance 1, y has the covariance
    Σ = I + snr s sᴴ. The likelihood is (1 + yᴴΣ⁻¹y / TAIL) ** −(TAIL + beams) / |Σ|. Where only
    powers are reported, magnitudes take the place of y and s.

    Args:
        responses: Shape (beams, cells). The responses s.
        heard: Shape (beams,). The measurement y.
        snrs: Shape (levels,). The linear SNRs to try.

    Returns:
        Shape (levels, cells), up to a constant factor.
    """
    gains = (np.abs(responses) ** 2).sum(0)
    determinants = 1 + snrs[:, None] * gains.astype(float)  # |Σ|
    # By the Sherman-Morrison formula, yᴴΣ⁻¹y = ‖y‖² − snr |yᴴs|² / |Σ|.
    explained = snrs[:, None] / determinants * np.abs(heard.conj() @ responses) ** 2
    misfit = np.maximum((np.abs(heard) ** 2).sum() - explained, 0)  # yᴴΣ⁻¹y
    return np.exp(-(TAIL + len(heard)) * np.log(1 + misfit / TAIL)) / determinants
