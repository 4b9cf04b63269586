"""The directions in which `budgeted` looks, which are those of the codebook's beams (codewords).

Beams are rows of complex weights here, with the shape (beams, num_antennas). Their *responses* have
the shape (beams, num_codewords), and hold aᴴf for each beam f and each codeword's weights a. All is
in single precision, for speed.
"""

import functools
from typing import Any

import numpy as np

from beam_env.arrays import AntennaArray
from beam_env.common.types import Array

_LEAST_OVERLAP = 0.03  # weaker side lobes are left out, which keeps the overlaps sparse
_CODEWORDS_AT_ONCE = 256  # this bounds the memory in which the overlaps are found


class Directions:
    """Converts between beams and their responses, for any array and codebook.

    Attributes:
        num_antennas: The number of antennas.
        overlaps: A sparse matrix (codewords, codewords). It holds each codeword's power gain in the
            direction of each other one, as a fraction of its peak gain.
        shares: Shape (codewords,). The fraction of a narrow beam that each direction makes up. It
            is 1/2 in a codebook with two codewords for each beamwidth.
    """

    def __init__(self, array: AntennaArray) -> None:
        from scipy import sparse  # SciPy is slow to import, and not always needed.

        self.num_antennas = array.num_antennas
        self._codewords = np.exp(1j * array.codebook.T).astype(np.complex64, order="C")
        blocks = []
        for first in range(0, array.num_codewords, _CODEWORDS_AT_ONCE):
            responses = self.responses(self._codewords[first : first + _CODEWORDS_AT_ONCE])
            gains = np.abs(responses / self.num_antennas) ** 2
            blocks.append(sparse.csr_array(np.where(gains > _LEAST_OVERLAP, gains, 0)))
        self.overlaps = sparse.vstack(blocks, format="csr")
        self.shares = 1 / self.overlaps.sum(1)

    def responses(self, beams: Array) -> Array:
        """Return the beams' responses in all directions."""
        return (beams.conj() @ self._codewords.T).conj()

    def beams(self, responses: Array) -> Array:
        """Return the sums of the codewords with these factors, up to a common positive scale."""
        return responses @ self._codewords

    def gains(self, codeword: int) -> Array:
        """Return a codeword's power gain in each direction. Its peak is `num_antennas`."""
        return np.abs(self.responses(self._codewords[[codeword]])[0]) ** 2 / self.num_antennas


class _DftDirections(Directions):
    """The same conversions by FFTs, for a line or a panel with its DFT codebook."""

    def __init__(self, panel: Any) -> None:
        from scipy import fft

        self._fft = fft
        self._antennas = panel.rows, panel.columns
        self._layout = panel.layout
        super().__init__(panel)

    def responses(self, beams: Array) -> Array:
        """Return the beams' responses in all directions."""
        # An FFT starts at the direction 0, so first shift the beams by that of codeword 0.
        shifted = (beams * self._codewords[0].conj()).reshape(-1, *self._antennas)
        spectra = self._fft.fft(shifted, self._layout[1])
        if self._layout[0] > 1:
            spectra = self._fft.fft(spectra, self._layout[0], axis=1)
        return spectra.reshape(len(beams), -1)

    def beams(self, responses: Array) -> Array:
        """Return the sums of the codewords with these factors, up to a common positive scale."""
        rows, columns = self._antennas
        weights = self._fft.ifft(responses.reshape(-1, *self._layout))[..., :columns]
        if self._layout[0] > 1:
            weights = self._fft.ifft(weights, axis=1)[:, :rows]
        return weights.reshape(len(responses), -1) * self._codewords[0]


@functools.lru_cache(maxsize=4)
def directions_of(array: AntennaArray) -> Directions:
    """Return the directions of an array's codebook, with the fastest conversions that suit it."""
    return _DftDirections(array) if array.has_fft else Directions(array)
